//! What the flags of `cargo udf check` ask for.

use capture_analyzer::lint::apply::{self, FixedFile};
use capture_analyzer::lint::check;
use capture_analyzer::lint::levels::Levels;
use capture_analyzer::lint::load::Overlay;
use capture_analyzer::lint::report::{self, count};
use capture_analyzer::lint::support::problem::{Problem, Result};
use capture_analyzer::lint::support::terminal;
use capture_analyzer::lint::workspace::FixPermissions;

use crate::arguments::CheckOptions;

/// Returns whether a finding is denied.
pub fn run(options: &CheckOptions, flags: &Levels, problems: &mut Vec<Problem>) -> Result<bool> {
    let (mut workspace, selection) = options.sources.select(problems)?;
    let mut check = |overlay: &Overlay| check::run(&mut workspace, &selection, overlay, flags);

    let mut report = check(&Overlay::default());
    if options.diff {
        show(&apply::in_memory(&report, check)?)?;
        problems.append(&mut report.problems);
        return Ok(report.is_denied());
    } else if options.fix {
        let changes = apply::in_memory(&report, &mut check)?;
        let CheckOptions { allow_dirty, allow_staged, allow_no_vcs, .. } = *options;
        let permissions = FixPermissions { allow_dirty, allow_staged, allow_no_vcs };
        changes.iter().try_for_each(|file| permissions.check(&file.source.path))?;
        let made = apply::write(changes, problems);
        terminal::note(format_args!("made {}", describe(&made)));
        if !made.is_empty() {
            report = check(&Overlay::default());
        }
    }
    report.problems.append(problems);
    report::print(&report, &workspace, options.format(), options.has_color())?;
    problems.append(&mut report.problems);
    let is_denied = report.is_denied();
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
