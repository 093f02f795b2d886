//! The command line.

mod captures;
mod check;
mod explain;

use std::env;
use std::ffi::OsStr;

use clap::builder::{PossibleValue, TypedValueParser};
use clap::{Arg, CommandFactory, FromArgMatches, Parser, Subcommand};
use clap_complete::Shell;

use crate::problem::{Problem, Result};
use crate::rules::RULES;
use crate::terminal;

/// How a command that ran to its end went.
#[derive(Default)]
pub struct Outcome {
    pub is_denied: bool,
    /// What it had to leave out.
    pub problems: Vec<Problem>,
}

pub fn run() -> Result<Outcome> {
    // cargo passes the name of the subcommand on, and a direct call has none.
    let mut arguments: Vec<_> = env::args_os().collect();
    if arguments.get(1).is_some_and(|first| first == "udf") {
        arguments.remove(1);
    }
    let matches = Arguments::command().get_matches_from(arguments);
    match Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command {
        Command::Check(options) => {
            check::run(&options, matches.subcommand_matches("check").unwrap_or(&matches))
        }
        Command::Explain(options) => explain::run(&options),
        Command::Captures(options) => captures::run(&options),
        Command::Completions { shell } => {
            let script = completions(shell);
            terminal::print(|output| output.write_all(script.as_bytes()))?;
            Ok(Outcome::default())
        }
    }
}

fn completions(shell: Shell) -> String {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "cargo-udf", &mut script);
    // For bash it spells the hyphen in two ways, and so would find no subcommand's flags.
    String::from_utf8_lossy(&script).replace("cargo__subcmd__udf", "cargo__udf")
}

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
  cargo udf explain use-after-destroy    See the fault, and how to mend it";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  cargo udf completions bash > ~/.local/share/bash-completion/completions/cargo-udf
  cargo udf completions zsh > ~/.zfunc/_cargo-udf
  cargo udf completions fish > ~/.config/fish/completions/cargo-udf.fish";

/// Checks what closures capture before they are sent to other machines
#[derive(Parser)]
#[command(name = "cargo-udf", bin_name = "cargo udf", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Find the faults that would fail or slow a job, without compiling
    #[command(after_help = CHECK_EXAMPLES)]
    Check(check::Options),
    /// List what each UDF ships
    #[command(after_help = CAPTURES_EXAMPLES)]
    Captures(captures::Options),
    /// List the rules, or explain one
    #[command(after_help = EXPLAIN_EXAMPLES)]
    Explain(explain::Options),
    /// Print a completion script for a shell
    #[command(after_help = COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell that will load it
        shell: Shell,
    },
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
