//! The formats that give a finding one line of text.

use super::common::{Location, help_with_example, severity};
use crate::lint::levels::Level;
use crate::lint::rules::Finding;
use crate::lint::semantic::Model;
use crate::lint::support::escape::one_line;
use crate::lint::support::paths::in_repository;

pub fn short(model: &Model, level: Level, finding: &Finding) -> String {
    let Location { file, line, column, .. } = Location::of(model, finding.primary.site);
    let text = format!(
        "{file}:{line}:{column}: {}[{}]: {}",
        severity(level),
        finding.rule,
        finding.message
    );
    one_line(&text).into_owned()
}

/// A workflow command. A line break in it could start another, so all are escaped.
pub fn github(model: &Model, level: Level, finding: &Finding) -> String {
    let data = |text: &str| {
        one_line(
            &text
                .replace('%', "%25")
                .replace('\r', "%0D")
                .replace('\n', "%0A")
                .replace('\t', "    "),
        )
        .into_owned()
    };
    let site = finding.primary.site;
    let Location { line, column, end_line, end_column, .. } = Location::of(model, site);
    let file =
        data(&in_repository(&model.source(site.file).path)).replace(':', "%3A").replace(',', "%2C");
    // GitHub takes columns only for an annotation of one line.
    let end = if end_line == line {
        format!("col={column},endColumn={end_column}")
    } else {
        format!("endLine={end_line}")
    };
    let message = data(&format!("{}\nhelp: {}", finding.message, help_with_example(finding)));
    format!("::{} file={file},line={line},{end},title={}::{message}", severity(level), finding.rule)
}
