//! `--format json`. Its keys are a promise: add to them, and change none.

use serde::Serialize;

use super::common::{Location, help_with_example};
use crate::lint::levels::Level;
use crate::lint::rules::Finding;
use crate::lint::semantic::Model;

#[derive(Serialize)]
pub struct Object<'a> {
    rule: &'static str,
    level: String,
    #[serde(flatten)]
    location: Location<'a>,
    message: &'a str,
    help: String,
    labels: Vec<Text<'a>>,
    /// What `--fix` would put in the place of each range.
    edits: Vec<Text<'a>>,
}

#[derive(Serialize)]
struct Text<'a> {
    #[serde(flatten)]
    location: Location<'a>,
    text: &'a str,
}

impl<'a> Object<'a> {
    pub fn new(model: &'a Model, level: Level, finding: &'a Finding) -> Object<'a> {
        let at = |site, text| Text { location: Location::of(model, site), text };
        let edits =
            finding.fix.iter().flat_map(|fix| &fix.edits).map(|edit| at(edit.site, &edit.text));
        Object {
            rule: finding.rule,
            level: level.to_string(),
            location: Location::of(model, finding.primary.site),
            message: &finding.message,
            help: help_with_example(finding),
            labels: finding.labels.iter().map(|label| at(label.site, &label.text)).collect(),
            edits: edits.collect(),
        }
    }
}
