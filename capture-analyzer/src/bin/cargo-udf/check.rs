//! What the flags of `cargo udf check` ask for.

use capture_analyzer::lint::apply::{self, FixedFile};
use capture_analyzer::lint::check::{self, Report};
use capture_analyzer::lint::levels::{Level, Levels};
use capture_analyzer::lint::load::Overlay;
use capture_analyzer::lint::report::{self, count};
use capture_analyzer::lint::rules;
use capture_analyzer::lint::support::problem::{Problem, Result};
use capture_analyzer::lint::support::terminal;
use capture_analyzer::lint::workspace::Workspace;

use crate::arguments::CheckOptions;

/// Returns whether a finding is denied.
pub fn run(options: &CheckOptions, flags: &Levels, problems: &mut Vec<Problem>) -> Result<bool> {
    let mut workspace = Workspace::new(rules::names());
    let mut selection = workspace.select(&options.targets, problems)?;
    workspace.add_background(&mut selection);
    let mut check = |overlay: &Overlay| check::run(&mut workspace, &selection, overlay, flags);

    let mut report = check(&Overlay::default());
    if options.diff {
        show(&apply::in_memory(&report, check)?)?;
        problems.append(&mut report.problems);
        return Ok(is_denied(&report));
    } else if options.fix {
        let changes = apply::in_memory(&report, &mut check)?;
        changes.iter().try_for_each(|file| options.permissions.check(&file.source.path))?;
        let mut made = Vec::new();
        for file in changes {
            match apply::write(file.source, &file.text) {
                Ok(()) => made.push(file),
                Err(problem) => problems.push(problem),
            }
        }
        terminal::note(format_args!("made {}", describe(&made)));
        if !made.is_empty() {
            report = check(&Overlay::default());
        }
    }
    report.problems.append(problems);
    report::print(&report, options.format, options.has_color())?;
    problems.append(&mut report.problems);
    let is_denied = is_denied(&report);
    // The process is about to end, and freeing the trees would only take time.
    std::mem::forget(report);
    Ok(is_denied)
}

fn show(changes: &[FixedFile]) -> Result<()> {
    terminal::print(|output| {
        let mut patches = changes.iter().map(|file| apply::diff(file.source, &file.text));
        patches.try_for_each(|patch| output.write_all(patch.as_bytes()))
    })?;
    terminal::note(format_args!("`--fix` would make {}", describe(changes)));
    Ok(())
}

/// "3 fixes in 2 files".
fn describe(files: &[FixedFile]) -> String {
    let in_files = count(files.len(), "file", "files");
    format!("{} in {in_files}", count(files.iter().map(|file| file.fixes).sum(), "fix", "fixes"))
}

fn is_denied(report: &Report) -> bool {
    report.findings.iter().any(|(level, _)| *level == Level::Deny)
}
