//! The rules. Each file has one: its explanation, its check and its advice.

mod broadcast_in_loop;
mod broadcast_value_captured;
mod destroyed_capture;
mod driver_only_state;
mod finding;
mod large_capture;
mod lost_mutation;
mod messages;
mod missing_init;
mod mutated_after_broadcast;
mod program;
mod rule;
mod skipped_field_read;
mod unmarked_function;
mod unserializable_capture;
mod untracked_broadcast;
mod use_after_destroy;
mod wide_capture;

use crate::lint::levels::RuleNames;
use crate::lint::support::problem::{Problem, Result};
pub use finding::{Finding, Label};
pub use program::{Program, Summary, transitive_callers};
pub use rule::{Check, Checker, Rule};

/// Where several rules fit one capture, the earliest here is the one that is reported.
pub static RULES: [&Rule; 14] = [
    &use_after_destroy::RULE,
    &destroyed_capture::RULE,
    &unserializable_capture::RULE,
    &broadcast_value_captured::RULE,
    &wide_capture::RULE,
    &large_capture::RULE,
    &mutated_after_broadcast::RULE,
    &lost_mutation::RULE,
    &driver_only_state::RULE,
    &skipped_field_read::RULE,
    &broadcast_in_loop::RULE,
    &missing_init::RULE,
    &unmarked_function::RULE,
    &untracked_broadcast::RULE,
];

/// In code a rule's name has `_` for `-`, so either is taken everywhere.
pub fn named(name: &str) -> Result<&'static Rule> {
    let found = RULES.iter().find(|rule| rule.name == name.replace('_', "-"));
    found.copied().ok_or_else(|| Problem::unknown("rule", name, RULES.map(|rule| rule.name)))
}

pub fn names() -> RuleNames {
    RuleNames(RULES.map(|rule| rule.name).into())
}
