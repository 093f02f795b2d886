//! `[workspace.metadata.udf]` and `[package.metadata.udf]`.

use std::path::{Path, PathBuf};

use globset::{GlobBuilder, GlobMatcher};
use toml::Value;

use crate::lint::levels::{Level, Levels, RuleNames};
use crate::lint::support::paths::shown;
use crate::lint::support::problem::{Problem, Result};

const KEYS: [&str; 3] = ["exclude", "large-capture-bytes", "levels"];

#[derive(Default)]
pub struct Settings {
    pub levels: Levels,
    pub large_capture_bytes: Option<u64>,
    /// Each pattern, with the folder that it is relative to.
    exclusions: Vec<(PathBuf, GlobMatcher)>,
}

impl Settings {
    /// Lays the `udf` table of `[SECTION.metadata]` over these settings.
    pub fn add(
        &mut self,
        folder: &Path,
        section: &str,
        metadata: &Option<Value>,
        rules: &RuleNames,
    ) -> Result<()> {
        let Some(table) = metadata.as_ref().and_then(|metadata| metadata.get("udf")) else {
            return Ok(());
        };
        self.add_table(folder, table, rules).map_err(|problem| {
            problem
                .at(format_args!("{}: [{section}.metadata.udf]", shown(&folder.join("Cargo.toml"))))
        })
    }

    pub fn excludes(&self, file: &Path) -> bool {
        self.exclusions.iter().any(|(folder, pattern)| {
            let relative = file.strip_prefix(folder);
            relative.is_ok_and(|relative| relative.ancestors().any(|path| pattern.is_match(path)))
        })
    }

    fn add_table(&mut self, folder: &Path, table: &Value, rules: &RuleNames) -> Result<()> {
        let table =
            table.as_table().ok_or_else(|| wrong_type("udf", "a table", "{ exclude = [] }"))?;
        for (key, value) in table {
            match key.as_str() {
                "exclude" => {
                    let wrong = || wrong_type(key, "a list of paths", "[\"src/generated\"]");
                    for pattern in value.as_array().ok_or_else(wrong)? {
                        let pattern = glob(pattern.as_str().ok_or_else(wrong)?)?;
                        self.exclusions.push((folder.to_owned(), pattern));
                    }
                }
                "large-capture-bytes" => {
                    let bytes = value.as_integer().and_then(|bytes| u64::try_from(bytes).ok());
                    let wrong = || wrong_type(key, "a number of bytes", "4194304");
                    self.large_capture_bytes = Some(bytes.ok_or_else(wrong)?);
                }
                "levels" => {
                    let wrong =
                        || wrong_type(key, "a table of rules", "{ wide-capture = \"deny\" }");
                    for (rule, level) in value.as_table().ok_or_else(wrong)? {
                        let wrong = || wrong_type(rule, "a level", "\"deny\"");
                        let level = Level::named(level.as_str().ok_or_else(wrong)?)?;
                        self.levels.set(rules.find(rule)?, level);
                    }
                }
                _ if rules.find(key).is_ok() => {
                    let help =
                        format!("a level goes in the table `levels`: `levels.{key} = {value}`");
                    return Err(Problem::new(format!("unknown key `{key}`"), help));
                }
                _ => return Err(Problem::unknown("key", key, KEYS)),
            }
        }
        Ok(())
    }
}

/// A pattern for relative paths, in which only `**` crosses folders.
pub fn glob(pattern: &str) -> Result<GlobMatcher> {
    let trimmed = pattern.trim_start_matches("./").trim_matches('/');
    let glob = GlobBuilder::new(trimmed).literal_separator(true).build();
    glob.map(|glob| glob.compile_matcher()).map_err(|error| {
        Problem::new(
            error.to_string(),
            "write a path, or a pattern such as `src/**/*_generated.rs`",
        )
    })
}

fn wrong_type(key: &str, expected: &str, example: &str) -> Problem {
    Problem::new(format!("`{key}` must be {expected}"), format!("for example, `{key} = {example}`"))
}
