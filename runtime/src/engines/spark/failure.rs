//! Carries an [`Error`] through Spark, which knows only the text of a Python exception.

use spark_connect::SparkError;

use super::files;
use crate::error::{Error, ErrorKind};
use crate::worker::error_text::{find_marked, mark};

pub(super) const HOW_TO_BUILD: &str = "build the same sources and features for the executors, as \
    in `cargo build --release --target x86_64-unknown-linux-musl`, with `udf_runtime::init()` \
    first in `main`, and name that file in `SparkOptions::program`";

/// How Python prints the shim's exception, up to its text.
const START: &str = "UdfError: ";
/// The server cuts a message at 2,048 characters, of which its own words take some.
const LONGEST_MESSAGE: usize = 1000;

/// A failure of a UDF keeps its kind and its text. Any other has the kind [`ErrorKind::Spark`].
impl From<SparkError> for Error {
    fn from(error: SparkError) -> Error {
        // The client would repeat the error's class before the server's message, which has it.
        let has_class = error.message.starts_with('[');
        let text = if has_class { error.message } else { error.to_string() };
        if text.contains(&format!("No module named '{}", files::SHIM_PREFIX)) {
            return in_another_session();
        }
        find_marked(&text, START).unwrap_or_else(|| Error::new(ErrorKind::Spark, text))
    }
}

fn in_another_session() -> Error {
    let message = "a UDF's column is used in another Spark session than that of its context";
    Error::new(ErrorKind::OtherContext, message)
        .with_help("make a context for the `DataFrame`'s session, and call `column` on that")
}

/// The text of the exception that the shim raises.
pub(super) fn to_text(error: &Error) -> String {
    let text = format!("{error:?}");
    let kept = match text.char_indices().find(|(start, _)| *start >= LONGEST_MESSAGE) {
        Some((end, _)) => format!("{}… (the executor's log has the rest)", &text[..end]),
        None => text,
    };
    mark(error.kind(), &kept)
}
