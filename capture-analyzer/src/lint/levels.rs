//! How seriously each rule is taken, and where that is decided.

use std::fmt::{self, Display};

use crate::lint::support::problem::{Problem, Result};

/// The name that stands for every rule whose level would be `warn`.
const WARNINGS: &str = "warnings";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Allow,
    Warn,
    Deny,
}

/// Levels from the command line or from a Cargo.toml. A later one wins.
#[derive(Default)]
pub struct Levels(Vec<(&'static str, Level)>);

/// The names of the rules, for the layers that come before the rules themselves.
pub struct RuleNames(pub Vec<&'static str>);

impl RuleNames {
    /// Finds a rule or `warnings`. In code a name has `_` for `-`, so either is taken everywhere.
    pub fn find(&self, name: &str) -> Result<&'static str> {
        let names = || self.0.iter().copied().chain([WARNINGS]);
        let found = names().find(|known| *known == name.replace('_', "-"));
        found.ok_or_else(|| Problem::unknown("rule", name, names()))
    }
}

impl Level {
    pub fn named(name: &str) -> Result<Level> {
        match name {
            "allow" => Ok(Level::Allow),
            "warn" => Ok(Level::Warn),
            "deny" => Ok(Level::Deny),
            _ => Err(Problem::unknown("level", name, ["allow", "warn", "deny"])),
        }
    }
}

impl Display for Level {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Level::Allow => "allow",
            Level::Warn => "warn",
            Level::Deny => "deny",
        })
    }
}

impl Levels {
    pub fn set(&mut self, name: &'static str, level: Level) {
        self.0.push((name, level));
    }

    pub fn get(&self, name: &str) -> Option<Level> {
        self.0.iter().rfind(|(known, _)| *known == name).map(|(_, level)| *level)
    }
}

/// The level of `rule`, where `setting` says what is set for a name.
pub fn decide(rule: &str, default: Level, setting: impl Fn(&str) -> Option<Level>) -> Level {
    match setting(rule).unwrap_or(default) {
        Level::Warn => setting(WARNINGS).unwrap_or(Level::Warn),
        level => level,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warnings_stands_only_for_rules_that_would_warn() {
        let mut levels = Levels::default();
        levels.set(WARNINGS, Level::Deny);
        levels.set("noisy", Level::Warn);
        levels.set("noisy", Level::Allow);
        let level = |rule, default| decide(rule, default, |name| levels.get(name));
        assert_eq!(level("other", Level::Warn), Level::Deny);
        assert_eq!(level("other", Level::Allow), Level::Allow);
        assert_eq!(level("noisy", Level::Deny), Level::Allow);
    }

    #[test]
    fn a_name_has_two_spellings_and_a_typo_gets_help() {
        let names = RuleNames(vec!["wide-capture"]);
        assert_eq!(names.find("wide_capture"), Ok("wide-capture"));
        let help = names.find("wide-captrue").unwrap_err().help;
        assert_eq!(help.as_deref(), Some("the nearest is `wide-capture`"));
    }
}
