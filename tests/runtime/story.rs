#[path = "../../examples/story/programs.rs"]
mod programs;

use std::error::Error as _;

use programs::Transcript;
use udf_runtime::{Context, Error};

const DESTROYED: &str = "Attempted to use Broadcast(0) after it was destroyed";
const NO_CAPTURES: &str = "capture       bytes\nbroadcasts: none";

fn run(
    program: fn(&Context, &mut Transcript) -> Result<(), Error>,
) -> (Transcript, Result<(), Error>) {
    let mut transcript = Transcript::new();
    let outcome = program(&crate::local(2), &mut transcript);
    (transcript, outcome)
}

/// `programs.rs:LINE:`, for the first line of `function` that has `code`.
fn position(function: &str, code: &str) -> String {
    let lines = include_str!("../../examples/story/programs.rs").lines().zip(1..);
    let mut lines = lines.skip_while(|(line, _)| !line.starts_with(&format!("pub fn {function}(")));
    format!("programs.rs:{}:", lines.find(|(line, _)| line.contains(code)).unwrap().1)
}

#[test]
fn a_destroyed_broadcast_fails_the_udf_that_reads_it() {
    let (transcript, outcome) = run(programs::use_after_destroy);
    assert!(transcript[0].ends_with("broadcasts: Broadcast(0)"));
    assert_eq!(transcript[1..], ["Hello, driver", "Hello, worker"]);
    let text = outcome.unwrap_err().to_string();
    assert!(text.starts_with(DESTROYED) && text.contains("`greet`"), "{text}");
    for code in ["ctx.broadcast", "let greet =", ".destroy()"] {
        assert!(text.contains(&position("use_after_destroy", code)), "{code}: {text}");
    }
}

#[test]
fn a_shared_scope_fails_the_udf_that_never_mentions_it() {
    let error = run(programs::shared_scope).1.unwrap_err();
    let text = error.to_string();
    assert!(text.starts_with("Task not serializable"), "{text}");
    assert!(text.contains("    {\n        let greeting = "), "{text}");
    assert!(error.source().unwrap().to_string().starts_with(DESTROYED));
}

#[test]
fn exact_capture_and_the_scoped_block_both_fix_that() {
    for program in [programs::exact_capture, programs::scoped_block] {
        let (transcript, outcome) = run(program);
        outcome.unwrap();
        assert_eq!(transcript[2..], [NO_CAPTURES, "DRIVER", "WORKER"]);
    }
}

#[test]
fn a_method_ships_the_handle_in_its_struct_and_a_field_does_not() {
    let (transcript, outcome) = run(programs::whole_struct);
    assert_eq!(transcript[1..], ["60", "60"]);
    let text = format!("{:?}", outcome.unwrap_err());
    assert!(text.starts_with("Task not serializable"), "{text}");
    assert!(text.contains("`model.inner.table`") && text.contains(DESTROYED), "{text}");
    let fields = text.match_indices("model.").map(|(at, _)| &text[at..]);
    assert!(fields.clone().count() > 1, "{text}");
    assert!(fields.into_iter().all(|it| it.starts_with("model.inner.table`")), "{text}");
}
