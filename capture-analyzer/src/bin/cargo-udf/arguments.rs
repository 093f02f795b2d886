//! The flags.

use std::env;
use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use capture_analyzer::lint::levels::{Level, Levels};
use capture_analyzer::lint::report;
use capture_analyzer::lint::rules::{self, RULES};
use capture_analyzer::lint::support::problem::{Problem, Result};
use capture_analyzer::lint::workspace::{PackageSelection, Selection, Workspace};
use clap::builder::{PossibleValue, TypedValueParser};
use clap::{Arg, ArgMatches, Args, ColorChoice, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;

const EXAMPLES: &str = "\
Examples:
  cargo udf check                    Check the current package or workspace
  cargo udf captures src/main.rs     List what each UDF in a file ships
  cargo udf explain wide-capture     Read about a rule

Exit codes: 0 if nothing is denied, 1 if a finding is, 2 if the command could not do its job.";

const CHECK_EXAMPLES: &str = "\
Examples:
  cargo udf check src/jobs                     Check one folder
  cargo udf check --workspace -D warnings      Fail on any finding, as in CI
  cargo udf check -A large-capture             Leave a rule out
  cargo udf check --diff                       See the fixes, then apply them with --fix";

const CAPTURES_EXAMPLES: &str = "\
Examples:
  cargo udf captures                                   The UDFs of the current package
  cargo udf captures --all-closures --format json src  Every closure, for another program";

const EXPLAIN_EXAMPLES: &str = "\
Examples:
  cargo udf explain                      List the rules and their levels
  cargo udf explain use-after-destroy    See the fault, and how to fix it";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  cargo udf completions bash > ~/.local/share/bash-completion/completions/cargo-udf
  cargo udf completions zsh > ~/.zfunc/_cargo-udf
  cargo udf completions fish > ~/.config/fish/completions/cargo-udf.fish";

const MESSAGE_FORMATS: [&str; 5] =
    ["human", "short", "json", "json-diagnostic-short", "json-diagnostic-rendered-ansi"];

/// Checks what closures capture before they are sent to other machines
#[derive(Parser)]
#[command(name = "cargo-udf", bin_name = "cargo udf", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Find the faults that would fail or slow a job, without compiling
    #[command(after_help = CHECK_EXAMPLES)]
    Check(CheckOptions),
    /// List what each UDF ships
    #[command(after_help = CAPTURES_EXAMPLES)]
    Captures(CapturesOptions),
    /// List the rules, or explain one
    #[command(after_help = EXPLAIN_EXAMPLES)]
    Explain(ExplainOptions),
    /// Print a completion script for a shell
    #[command(after_help = COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell that will load it
        shell: Shell,
    },
}

#[derive(Args)]
pub struct CheckOptions {
    /// How to print the findings
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// As in cargo, whose messages `json` prints
    #[arg(long, value_name = "FMT", value_delimiter = ',', value_parser = MESSAGE_FORMATS)]
    #[arg(conflicts_with_all = ["format", "diff"])]
    message_format: Vec<String>,

    /// When to use colour [default: CARGO_TERM_COLOR, or auto]
    #[arg(long, value_name = "WHEN")]
    pub color: Option<ColorChoice>,

    #[command(flatten)]
    pub sources: Sources,

    /// Do not report this rule
    #[arg(short = 'A', long, value_name = "RULE", help_heading = "Levels")]
    #[arg(value_parser = RuleName, hide_possible_values = true)]
    pub allow: Vec<String>,

    /// Report this rule without failing
    #[arg(short = 'W', long, value_name = "RULE", help_heading = "Levels")]
    #[arg(value_parser = RuleName, hide_possible_values = true)]
    pub warn: Vec<String>,

    /// Fail on this rule, or with `-D warnings` on every warning
    #[arg(short = 'D', long, value_name = "RULE", help_heading = "Levels")]
    #[arg(value_parser = RuleName, hide_possible_values = true)]
    pub deny: Vec<String>,

    /// Apply the fixes that keep the program's meaning, then report what is left
    #[arg(long, help_heading = "Fixes")]
    pub fix: bool,

    /// Print what `--fix` would change, and change nothing
    #[arg(long, conflicts_with = "format", help_heading = "Fixes")]
    pub diff: bool,

    /// Fix even if there are uncommitted changes
    #[arg(long, help_heading = "Fixes")]
    pub allow_dirty: bool,

    /// Fix even if there are staged changes
    #[arg(long, help_heading = "Fixes")]
    pub allow_staged: bool,

    /// Fix even if the files are not in a git repository
    #[arg(long, help_heading = "Fixes")]
    pub allow_no_vcs: bool,
}

#[derive(Args)]
pub struct CapturesOptions {
    #[command(flatten)]
    pub sources: Sources,

    /// Also list the closures that are not marked `#[udf]`
    #[arg(long)]
    pub all_closures: bool,

    /// How to print the list
    #[arg(long, value_enum, default_value_t)]
    pub format: ListFormat,
}

#[derive(Args)]
pub struct ExplainOptions {
    /// The rule to explain [default: list the rules]
    #[arg(value_parser = RuleName, hide_possible_values = true)]
    pub rule: Option<String>,

    /// Explain every rule, as one page of Markdown
    #[arg(long, conflicts_with = "rule")]
    pub all: bool,
}

#[derive(Args)]
pub struct Sources {
    /// Files or folders, with or without a Cargo.toml [default: the current package or workspace]
    #[arg(value_name = "PATH", conflicts_with_all = ["package", "workspace", "manifest_path"])]
    paths: Vec<PathBuf>,

    /// Only this package of the workspace, or those that a glob matches
    #[arg(short, long, value_name = "NAME", help_heading = "Package selection")]
    package: Vec<String>,

    /// Every package of the workspace
    #[arg(long, alias = "all", help_heading = "Package selection")]
    workspace: bool,

    /// Leave this package out of `--workspace`, or those that a glob matches
    #[arg(long, value_name = "NAME", requires = "workspace", help_heading = "Package selection")]
    exclude: Vec<String>,

    /// Accepted as in cargo: every target is always checked
    #[arg(long, help_heading = "Package selection")]
    all_targets: bool,

    /// Accepted as in cargo: the code of every feature is always checked
    #[arg(long, help_heading = "Package selection")]
    all_features: bool,

    /// Accepted as in cargo: a bad file never stops the check
    #[arg(long, help_heading = "Package selection")]
    keep_going: bool,

    /// The Cargo.toml to start from
    #[arg(long, value_name = "PATH", help_heading = "Manifest options")]
    manifest_path: Option<PathBuf>,

    /// Do not let cargo change Cargo.lock
    #[arg(long, help_heading = "Manifest options")]
    locked: bool,

    /// Do not let cargo use the network
    #[arg(long, help_heading = "Manifest options")]
    offline: bool,

    /// Both `--locked` and `--offline`
    #[arg(long, help_heading = "Manifest options")]
    frozen: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    /// With the source, labels and help
    #[default]
    Human,
    /// One line a finding
    Short,
    /// One object a line
    Json,
    /// Annotations for GitHub Actions
    Github,
    /// SARIF 2.1.0, for code scanning
    Sarif,
    /// rustc's JSON diagnostics, for rust-analyzer
    Rustc,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum ListFormat {
    /// A closure, then one capture a line
    #[default]
    Human,
    /// One object a line
    Json,
}

impl Sources {
    pub fn select(&self, problems: &mut Vec<Problem>) -> Result<(Workspace, Selection)> {
        let mut workspace = Workspace::new(rules::names());
        let flags =
            [("--locked", self.locked), ("--offline", self.offline), ("--frozen", self.frozen)];
        workspace.cargo_flags.extend(flags.iter().filter(|it| it.1).map(|it| it.0.to_owned()));
        let packages = PackageSelection {
            packages: self.package.clone(),
            is_whole_workspace: self.workspace,
            excluded: self.exclude.clone(),
            manifest_path: self.manifest_path.clone(),
        };
        let selection = match &self.paths[..] {
            [] => workspace.select_packages(&packages, problems)?,
            paths => workspace.select_paths(paths, problems),
        };
        Ok((workspace, selection))
    }
}

impl CheckOptions {
    pub fn format(&self) -> report::Format {
        match (self.message_format.last().map(String::as_str), self.format) {
            (Some("human"), _) | (None, Format::Human) => report::Format::Human,
            (Some("short"), _) | (None, Format::Short) => report::Format::Short,
            (Some(_), _) => report::Format::Cargo,
            (None, Format::Json) => report::Format::Json,
            (None, Format::Github) => report::Format::Github,
            (None, Format::Sarif) => report::Format::Sarif,
            (None, Format::Rustc) => report::Format::Rustc,
        }
    }

    /// As in rustc, the last flag that names a rule wins.
    pub fn levels(&self, matches: &ArgMatches) -> Result<Levels> {
        let mut flags = Vec::new();
        for (names, level) in
            [(&self.allow, Level::Allow), (&self.warn, Level::Warn), (&self.deny, Level::Deny)]
        {
            let positions = matches.indices_of(&level.to_string()).into_iter().flatten();
            flags.extend(positions.zip(names).map(|(position, name)| (position, name, level)));
        }
        flags.sort_by_key(|(position, ..)| *position);
        let mut levels = Levels::default();
        for (_, name, level) in flags {
            levels.set(rules::names().find(name)?, level);
        }
        Ok(levels)
    }

    pub fn has_color(&self) -> bool {
        if matches!(self.format(), report::Format::Rustc | report::Format::Cargo) {
            return self.message_format.iter().any(|format| format.ends_with("ansi"));
        }
        let configured = || ColorChoice::from_str(&env::var("CARGO_TERM_COLOR").ok()?, true).ok();
        match self.color.or_else(configured).unwrap_or_default() {
            ColorChoice::Auto => {
                let is_refused = env::var_os("NO_COLOR").is_some_and(|it| !it.is_empty())
                    || env::var_os("TERM").is_some_and(|it| it == "dumb");
                !is_refused && io::stdout().is_terminal()
            }
            choice => choice == ColorChoice::Always,
        }
    }
}

/// Offers the rules to a shell. It refuses nothing, since a name has two spellings.
#[derive(Clone)]
struct RuleName;

impl TypedValueParser for RuleName {
    type Value = String;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&Arg>,
        value: &OsStr,
    ) -> clap::error::Result<String> {
        Ok(value.to_string_lossy().into_owned())
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(RULES.iter().map(|rule| PossibleValue::new(rule.name))))
    }
}
