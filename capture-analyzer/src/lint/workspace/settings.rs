//! `[workspace.metadata.udf]` and `[package.metadata.udf]`.

use std::path::{Path, PathBuf};

use globset::{GlobBuilder, GlobMatcher};
use serde_json::Value;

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
    /// Takes the `metadata` of a workspace and then of a package, each with its folder.
    pub fn read(tables: [(&Path, &Value); 2], rules: &RuleNames) -> Result<Settings> {
        let mut settings = Settings::default();
        for (section, (folder, metadata)) in ["workspace", "package"].into_iter().zip(tables) {
            let Some(table) = metadata.get("udf") else { continue };
            settings.add_table(folder, table, rules).map_err(|problem| {
                let manifest = shown(&folder.join("Cargo.toml"));
                problem.at(format_args!("{manifest}: [{section}.metadata.udf]"))
            })?;
        }
        Ok(settings)
    }

    pub fn excludes(&self, file: &Path) -> bool {
        self.exclusions.iter().any(|(folder, pattern)| {
            let relative = file.strip_prefix(folder);
            relative.is_ok_and(|relative| relative.ancestors().any(|path| pattern.is_match(path)))
        })
    }

    fn add_table(&mut self, folder: &Path, table: &Value, rules: &RuleNames) -> Result<()> {
        let table =
            table.as_object().ok_or_else(|| wrong_type("udf", "a table", "{ exclude = [] }"))?;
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
                    let wrong = || wrong_type(key, "a number of bytes", "4194304");
                    self.large_capture_bytes = Some(value.as_u64().ok_or_else(wrong)?);
                }
                "levels" => {
                    let wrong =
                        || wrong_type(key, "a table of rules", "{ wide-capture = \"deny\" }");
                    for (rule, level) in value.as_object().ok_or_else(wrong)? {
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_package_overrides_its_workspace_and_each_pattern_is_relative_to_its_manifest() {
        let workspace = json!({"udf": {"exclude": ["*/made"], "large-capture-bytes": 1}});
        let package = json!({"udf": {"exclude": ["src/*.rs"], "large-capture-bytes": 2}});
        let tables = [(Path::new("/all"), &workspace), (Path::new("/all/one"), &package)];
        let settings = Settings::read(tables, &RuleNames(Vec::new())).unwrap();
        assert_eq!(settings.large_capture_bytes, Some(2));
        let files =
            ["/all/one/made/a.rs", "/all/one/src/a.rs", "/all/one/src/b/a.rs", "/all/src/a.rs"];
        assert_eq!(files.map(|it| settings.excludes(it.as_ref())), [true, true, false, false]);
    }
}
