//! One pass of the lint: from selected files to the findings that are reported.

mod code_levels;
mod passes;

use foldhash::HashMap;

use crate::lint::levels::{self, Level, Levels};
use crate::lint::load::{Overlay, load};
use crate::lint::rules::Finding;
use crate::lint::rules::{self, Checker, RULES};
use crate::lint::semantic::Model;
use crate::lint::source::{FileId, Site};
use crate::lint::support::problem::Problem;
use crate::lint::syntax;
use crate::lint::workspace::{Selection, Workspace};
use code_levels::CodeLevels;

pub struct Report {
    pub model: Model,
    /// By file and position. None is allowed.
    pub findings: Vec<(Level, Finding)>,
    pub problems: Vec<Problem>,
}

/// `flags` are the levels from the command line.
pub fn run(
    workspace: &mut Workspace,
    selection: &Selection,
    overlay: &Overlay,
    flags: &Levels,
) -> Report {
    let mut problems = Vec::new();
    let files = load(workspace, selection, overlay, syntax::lower, &mut problems);
    let model = Model::new(workspace, files);
    let checker = Checker { model: &model, workspace };
    let in_code = CodeLevels::new(&model, &mut problems);

    let level_of = |finding: &Finding| {
        let sites = [Some(finding.primary.site), finding.udf, finding.inner];
        let configured =
            checker.settings(finding.primary.site.file).map(|settings| &settings.levels);
        let default = rules::named(finding.rule).map_or(Level::Warn, |rule| rule.level);
        levels::decide(finding.rule, default, |name| {
            let in_code = in_code.get(name, sites.into_iter().flatten());
            in_code.or(flags.get(name)).or_else(|| configured?.get(name))
        })
    };
    let is_selected = |file: FileId| model.files[file].is_selected;
    let mut findings: Vec<(Level, Finding)> = (passes::find(checker).into_iter())
        .filter(|finding| is_selected(finding.primary.site.file))
        .map(|it| Finding {
            fix: it.fix.filter(|fix| fix.by_file().all(|it| is_selected(it.0))),
            ..it
        })
        .map(|finding| (level_of(&finding), finding))
        .collect();
    keep_most_specific(&mut findings);
    findings.retain(|(level, _)| *level != Level::Allow);
    let key = |finding: &Finding| {
        let Site { file, span } = finding.primary.site;
        (&model.source(file).name, span.start, finding.rule, finding.subject)
    };
    findings.sort_by_key(|(_, finding)| key(finding));
    // A function that is run by itself and for each of its callers shows its faults each time.
    findings.dedup_by_key(|(_, finding)| key(finding));
    Report { model, findings, problems }
}

/// Of the findings about one capture, keeps those of the rule that comes first in [`RULES`]. A
/// warning gives way to a rule that is denied, so that it cannot hide a failure.
fn keep_most_specific(findings: &mut Vec<(Level, Finding)>) {
    let rank = |finding: &Finding| RULES.iter().position(|rule| rule.name == finding.rule);
    findings.sort_by_cached_key(|(_, finding)| rank(finding));
    let mut chosen = HashMap::default();
    for (level, finding) in findings.iter().filter(|(_, finding)| finding.subject.is_some()) {
        let candidate = (*level, finding.rule);
        let best = chosen.entry((finding.udf, finding.subject)).or_insert(candidate);
        if (best.0, *level) == (Level::Warn, Level::Deny) {
            *best = candidate;
        }
    }
    findings.retain(|(_, finding)| {
        chosen.get(&(finding.udf, finding.subject)).is_none_or(|best| best.1 == finding.rule)
    });
}
