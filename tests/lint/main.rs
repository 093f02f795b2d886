//! `cargo udf check` on programs that are then compiled and run. The tests of the command that
//! need no compiler are in `capture-analyzer/tests/command`.

mod advice;
mod examples;
mod explanations;
mod fixtures;
mod fuzz;
mod generator;
mod judge;
mod ordinary;

use std::path::Path;

use serde::Deserialize;

/// A line of `--format json`.
#[derive(Debug, Deserialize)]
struct Finding {
    rule: String,
    file: String,
    line: usize,
    message: String,
    help: String,
    labels: Vec<Label>,
    edits: Vec<Label>,
}

#[derive(Debug, Deserialize)]
struct Label {
    line: usize,
    text: String,
}

/// What `cargo udf check` finds from `folder`. It must be able to do its job.
#[track_caller]
fn check(folder: &Path, arguments: &[&str]) -> Vec<Finding> {
    let mut command = support::cargo_udf();
    command.args(["check", "--format", "json"]).args(arguments).current_dir(folder);
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0 | 1)), "{}: {stderr}", output.status);
    let lines = String::from_utf8(output.stdout).unwrap();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

impl Finding {
    fn is_about_destroy(&self) -> bool {
        matches!(&*self.rule, "use-after-destroy" | "destroyed-capture")
    }
}

/// Code for a generated program: the text of what a job gave, or of how it failed or panicked.
const OUTCOME: &str = r#"
fn outcome<T: std::fmt::Debug>(
    job: impl FnOnce(&udf_runtime::Context) -> Result<T, udf_runtime::Error>,
) -> Result<String, String> {
    std::panic::set_hook(Box::new(|_| {}));
    let ctx = udf_runtime::Context::in_process().unwrap();
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| job(&ctx))) {
        Ok(result) => result.map(|value| format!("{value:?}")).map_err(|error| format!("{error:?}")),
        Err(panic) => Err(panic.downcast_ref::<String>().cloned().unwrap_or_default()),
    }
}
"#;
