//! `cargo udf`: the flags and the exit codes. The work is done in [`capture_analyzer::lint`].

#![forbid(unsafe_code)]

mod arguments;
mod check;

use std::env;
use std::process::ExitCode;

use capture_analyzer::captures::Closures;
use capture_analyzer::lint::support::problem::{Problem, Result};
use capture_analyzer::lint::support::{terminal, threads};
use capture_analyzer::lint::{listing, report};
use clap::{CommandFactory, FromArgMatches};
use clap_complete::Shell;

use arguments::{Arguments, Command, ListFormat};

/// Parsing makes and frees many small blocks. With the system's allocator, that is a third of a check.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let mut problems = Vec::new();
    let result = match threads::on_large_stack(|| run(&mut problems)) {
        Ok(Ok(result)) => result,
        Ok(Err(_)) => Err(Problem::new("cargo udf crashed", "this is a bug; please report it")),
        Err(cause) => {
            Err(Problem::new(format!("cannot start a thread: {cause}"), "raise `ulimit -v`"))
        }
    };
    let is_denied = result.map_err(|problem| problems.push(problem)) == Ok(true);
    problems.sort();
    problems.dedup();
    problems.iter().for_each(terminal::note);
    ExitCode::from(if problems.is_empty() { u8::from(is_denied) } else { 2 })
}

/// Returns whether a finding is denied. What had to be left out is added to `problems`.
fn run(problems: &mut Vec<Problem>) -> Result<bool> {
    // cargo passes the name of the subcommand on, and a direct call has none.
    let mut arguments: Vec<_> = env::args_os().collect();
    if arguments.get(1).is_some_and(|first| first == "udf") {
        arguments.remove(1);
    }
    let matches = Arguments::command().get_matches_from(arguments);
    match Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command {
        Command::Check(options) => {
            let flags = options.levels(matches.subcommand_matches("check").unwrap_or(&matches))?;
            return check::run(&options, &flags, problems);
        }
        Command::Explain(options) => report::explain::print(options.rule.as_deref(), options.all)?,
        Command::Captures(options) => {
            let (mut workspace, selection) = options.sources.select(problems)?;
            let format = match options.format {
                ListFormat::Human => listing::Format::Human,
                ListFormat::Json => listing::Format::Json,
            };
            let wanted = if options.all_closures { Closures::All } else { Closures::Marked };
            listing::print(&mut workspace, &selection, wanted, format, problems)?;
        }
        Command::Completions { shell } => {
            terminal::print(|output| output.write_all(completions(shell).as_bytes()))?;
        }
    }
    Ok(false)
}

fn completions(shell: Shell) -> String {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "cargo-udf", &mut script);
    // For bash it spells the hyphen in two ways, and so would find no subcommand's flags.
    String::from_utf8_lossy(&script).replace("cargo__subcmd__udf", "cargo__udf")
}
