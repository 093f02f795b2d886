//! The flags.

use std::env;
use std::ffi::OsStr;
use std::io::{self, IsTerminal};

use capture_analyzer::lint::fixes::version_control::Permissions;
use capture_analyzer::lint::levels::{Level, Levels};
use capture_analyzer::lint::listing;
use capture_analyzer::lint::report::Format;
use capture_analyzer::lint::rules::{self, RULES};
use capture_analyzer::lint::support::problem::Result;
use capture_analyzer::lint::workspace::Targets;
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
    pub format: Format,

    /// When to use colour [default: CARGO_TERM_COLOR, or auto]
    #[arg(long, value_name = "WHEN")]
    pub color: Option<ColorChoice>,

    #[command(flatten)]
    pub targets: Targets,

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

    #[command(flatten)]
    pub permissions: Permissions,
}

#[derive(Args)]
pub struct CapturesOptions {
    #[command(flatten)]
    pub targets: Targets,

    /// Also list the closures that are not marked `#[udf]`
    #[arg(long)]
    pub all_closures: bool,

    /// How to print the list
    #[arg(long, value_enum, default_value_t)]
    pub format: listing::Format,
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

impl CheckOptions {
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
