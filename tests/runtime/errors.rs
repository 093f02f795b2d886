//! How an error prints.

use std::error::Error as _;

use udf_runtime::{Context, udf};

#[test]
#[udf(allow(use_after_destroy))]
fn each_cause_is_printed_once() {
    let ctx = Context::in_process().unwrap();
    let tables = vec![ctx.broadcast(1).unwrap()];
    tables[0].destroy().unwrap();
    #[udf]
    let count = || tables.len();
    let error = ctx.map(&count, [()]).unwrap_err();

    let (message, cause) =
        ("Task not serializable", "Attempted to use Broadcast(0) after it was destroyed");
    assert!(
        error.to_string().starts_with(message)
            && error.source().unwrap().to_string().starts_with(cause)
    );
    // This is what anyhow prints.
    let chain =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| (*error).source());
    let chain: String = chain.map(ToString::to_string).collect();
    let mut narrated = String::new();
    miette::NarratableReportHandler::new().render_report(&mut narrated, &error).unwrap();
    for text in [chain, narrated, format!("{error:?}")] {
        assert_eq!([message, cause].map(|part| text.matches(part).count()), [1, 1], "{text}");
        assert!(text.contains("name the fields of `tables` that it does read"), "{text}");
    }
}
