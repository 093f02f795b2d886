//! The command line of `cargo udf`. The rules' tests are in the workspace's `tests/lint`, where
//! programs can be run.

mod captures;
mod fixing;
mod formats;
mod help;
mod levels;
mod limits;
mod narrowing;
mod selection;
mod sources;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_cargo-udf");

/// It has a `destroyed-capture` at 12:5, with a fix.
const DENIED: &str = "\
use udf_runtime::{Context, Error, udf};

#[udf(capture = scope)]
fn job(ctx: &Context) -> Result<Vec<u32>, Error> {
    let table = ctx.broadcast(1)?;
    #[udf]
    let add = |x: u32| x + table.value(); // Adds one.
    ctx.map(&add, 0..3)?;
    table.destroy()?;
    #[udf]
    let double = |x: u32| x * 2;
    ctx.map(&double, 0..3)
}
";

/// What `--fix` makes of [`DENIED`].
const FIXED: &str = "\
use udf_runtime::{Context, Error, udf};

#[udf(capture = scope)]
fn job(ctx: &Context) -> Result<Vec<u32>, Error> {
    {
        let table = ctx.broadcast(1)?;
        #[udf]
        let add = |x: u32| x + table.value(); // Adds one.
        ctx.map(&add, 0..3)?;
        table.destroy()?;
    }
    #[udf]
    let double = |x: u32| x * 2;
    ctx.map(&double, 0..3)
}
";

/// It has a `large-capture` at 5:31.
const WARNED: &str = "\
#[udf_runtime::udf]
fn job() {
    let table = vec![0_u8; 2_000_000];
    #[udf]
    let look_up = |at: usize| table[at];
}
";

/// A temporary folder that the command runs in.
struct Project(TempDir);

#[derive(Debug)]
struct Run {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Project {
    fn new(files: &[(&str, &str)]) -> Project {
        // The default name starts with a dot, as those of hidden folders do.
        let project = Project(TempDir::with_prefix("udf").unwrap());
        files.iter().for_each(|(path, text)| project.write(path, text));
        project
    }

    fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), contents).unwrap();
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.current_dir(&self.0).env_remove("CARGO_TERM_COLOR");
        // A test must not find, or change, a repository that it is run from.
        command.env("GIT_CEILING_DIRECTORIES", self.0.path().parent().unwrap());
        command.env_remove("GIT_DIR").env_remove("GIT_INDEX_FILE");
        command
    }

    /// `cargo udf ARGUMENTS`, which are split at spaces.
    fn run(&self, arguments: &str) -> Run {
        Run::of(self.command(BINARY).arg("udf").args(arguments.split_whitespace()))
    }

    fn check(&self, arguments: &str) -> Run {
        self.run(&format!("check --format json {arguments}"))
    }
}

impl Run {
    fn of(command: &mut Command) -> Run {
        let Output { status, stdout, stderr } = command.output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { code: status.code().unwrap_or_else(|| panic!("{status}: {stderr}")), stdout, stderr }
    }

    fn objects(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Requires this exit code, and these findings, each as `FILE:LINE:COLUMN LEVEL`.
    #[track_caller]
    fn finds(self, code: i32, expected: &[&str]) -> Run {
        let text =
            |it: &Value| format!("{}:{}:{} {}", it["file"], it["line"], it["column"], it["level"]);
        let found: Vec<String> =
            self.objects().iter().map(|it| text(it).replace('"', "")).collect();
        assert_eq!(found, expected, "{}", self.stderr);
        assert_eq!(self.code, code, "{}", self.stderr);
        self
    }

    /// Requires exit code 2, and each of `parts` in standard error.
    #[track_caller]
    fn fails(self, parts: &[&str]) -> Run {
        assert_eq!(self.code, 2, "{self:?}");
        for part in parts {
            assert!(self.stderr.contains(part), "{part:?} is not in: {}", self.stderr);
        }
        self
    }
}

fn manifest(name: &str, rest: &str) -> String {
    format!("[package]\nname = \"{name}\"\n{rest}\n")
}
