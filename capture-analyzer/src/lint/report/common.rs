//! What several formats print in the same way.

use crate::lint::levels::Level;
use crate::lint::rules::Finding;
use crate::lint::semantic::Model;
use crate::lint::source::Site;

/// Lines and columns count from 1, in characters. The end is just after the last character.
#[derive(serde::Serialize)]
pub struct Location<'a> {
    pub file: &'a str,
    pub line: usize,
    pub column: usize,
    pub end_line: usize,
    pub end_column: usize,
}

impl<'a> Location<'a> {
    pub fn of(model: &'a Model, site: Site) -> Location<'a> {
        let source = model.source(site.file);
        let ((line, column), (end_line, end_column)) =
            (source.line_and_column(site.span.start), source.line_and_column(site.span.end));
        Location { file: &source.name, line, column, end_line, end_column }
    }
}

/// The word that rustc, GitHub and SARIF all use.
pub fn severity(level: Level) -> &'static str {
    if level == Level::Deny { "error" } else { "warning" }
}

pub fn help_with_example(finding: &Finding) -> String {
    let example = finding.example.iter().flat_map(|example| example.lines());
    example.fold(finding.help.clone(), |help, line| help + "\n" + line)
}
