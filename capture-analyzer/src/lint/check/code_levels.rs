//! The levels that `#[udf(allow(..))]` and its kin set.

use crate::lint::levels::Level;
use crate::lint::rules;
use crate::lint::semantic::Model;
use crate::lint::source::{Site, Span};
use crate::lint::support::problem::Problem;

/// The levels that the code sets, file by file.
pub struct CodeLevels(Vec<Vec<Region>>);

struct Region {
    span: Span,
    name: &'static str,
    level: Level,
    /// The region around it.
    parent: Option<usize>,
}

impl CodeLevels {
    pub fn new(model: &Model, problems: &mut Vec<Problem>) -> CodeLevels {
        let names = rules::names();
        let files = model.files.iter().map(|file| {
            let mut regions: Vec<Region> = Vec::new();
            for written in &file.lowered.levels {
                let (span, parent) = (written.span, around(&regions, written.span).next());
                let name = file.source.slice(written.rule);
                match names.find(name).and_then(|name| Ok((name, Level::named(&written.level)?))) {
                    Ok((name, level)) => regions.push(Region { span, name, level, parent }),
                    Err(problem) if file.is_selected => {
                        let help = problem.help.map(|help| help.replace('-', "_"));
                        problems.push(
                            Problem { help, ..problem }.at(file.source.locate(written.rule.start)),
                        );
                    }
                    Err(_) => {}
                }
            }
            regions
        });
        CodeLevels(files.collect())
    }

    /// What the smallest region around any of `sites` sets for `name`.
    pub fn get(&self, name: &str, sites: impl Iterator<Item = Site>) -> Option<Level> {
        let innermost = sites.filter_map(|site| {
            let regions = &self.0[site.file];
            around(regions, site.span)
                .map(|index| &regions[index])
                .find(|region| region.name == name)
        });
        innermost.min_by_key(|region| region.span.range().len()).map(|region| region.level)
    }
}

/// The regions that contain `span`, innermost first.
fn around(regions: &[Region], span: Span) -> impl Iterator<Item = usize> {
    let last = regions.partition_point(|region| region.span.start <= span.start).checked_sub(1);
    std::iter::successors(last, |index| regions[*index].parent)
        .filter(move |index| regions[*index].span.contains(span))
}
