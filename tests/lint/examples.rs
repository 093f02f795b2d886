//! The lint on the project's own examples.

#[path = "../../examples/story/programs.rs"]
mod programs;

use support::Package;
use udf_runtime::Context;

use crate::check;

const STORY: &str = include_str!("../../examples/story/programs.rs");

#[test]
fn the_story_is_flagged_where_it_fails() {
    udf_runtime::init();
    // The workspace excludes the original.
    let package = Package::new("story");
    package.write("src/lib.rs", STORY);
    let findings = check(&package.folder, &[]);

    let ctx = Context::local(2).unwrap();
    let story = [
        programs::use_after_destroy,
        programs::shared_scope,
        programs::exact_capture,
        programs::scoped_block,
        programs::whole_struct,
    ];
    let starts = (1..).zip(STORY.lines()).filter(|(_, line)| line.starts_with("pub fn "));
    let mut failures = Vec::new();
    for (program, (start, _)) in story.into_iter().zip(starts) {
        let mut transcript = Vec::new();
        let Err(error) = program(&ctx, &mut transcript) else { continue };
        // A job that ends adds a line for each of two names, so the transcript tells which did not.
        let ended = transcript.iter().filter(|line| !line.contains("broadcasts:")).count() / 2;
        let mut jobs = (1..).zip(STORY.lines()).skip(start).filter(|it| it.1.contains("ctx.map("));
        failures.push((jobs.nth(ended).unwrap().0, error.to_string()));
    }

    assert_eq!((findings.len(), failures.len()), (3, 3));
    for (finding, (line, error)) in findings.iter().zip(failures) {
        assert_eq!(finding.line, line, "{error}");
        let came_along = error.starts_with("Task not serializable");
        assert_eq!(finding.rule == "destroyed-capture", came_along, "{error}");
    }
}
