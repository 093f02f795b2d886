//! Carries an [`Error`] through Spark, which knows only the text of a Python exception.

use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde::de::value::Error as NotAKind;
use spark_connect::SparkError;

use super::files;
use crate::error::{Error, ErrorKind};

pub(super) const HOW_TO_BUILD: &str = "build the same sources and features for the executors, as \
    in `cargo build --release --target x86_64-unknown-linux-musl`, with `udf_runtime::init()` \
    first in `main`, and name that file in `SparkOptions::program`";

/// How Python prints the shim's exception, up to the error's kind.
const START: &str = "UdfError: [udf::";
/// Spark adds its own text after the exception's.
const END: &str = " [/udf]";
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
        from_text(&text).unwrap_or_else(|| Error::new(ErrorKind::Spark, text))
    }
}

fn in_another_session() -> Error {
    let message = "a UDF's column is used in another Spark session than that of its context";
    Error::new(ErrorKind::OtherContext, message)
        .with_help("make a context for the `DataFrame`'s session, and call `column` on that")
}

/// The text of the exception that the shim raises.
pub(super) fn to_text(error: &Error) -> String {
    let text = format!("{error:?}").replace(END, " [\\/udf]");
    let kept = match text.char_indices().find(|(start, _)| *start >= LONGEST_MESSAGE) {
        Some((end, _)) => format!("{}… (the executor's log has the rest)", &text[..end]),
        None => text,
    };
    format!("[udf::{:?}] {kept}{END}", error.kind())
}

fn from_text(text: &str) -> Option<Error> {
    let (kind, rest) = text.split_once(START)?.1.split_once("] ")?;
    let kind =
        ErrorKind::deserialize(IntoDeserializer::<NotAKind>::into_deserializer(kind)).ok()?;
    let rest = rest.split_once(END).map_or(rest, |(ours, _)| ours);
    let (story, help) =
        rest.rsplit_once("\nhelp: ").map_or((rest, None), |(story, help)| (story, Some(help)));
    let chain = story.rsplit("\ncause: ").map(|message| Error::new(kind, message));
    Some(
        help.into_iter()
            .fold(chain.reduce(|cause, error| error.with_cause(cause))?, Error::with_help),
    )
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use super::*;

    #[test]
    fn an_error_keeps_its_causes_and_help_through_sparks_text() {
        let cause = Error::new(ErrorKind::Destroyed, "inner").with_help("do this");
        let sent = Error::new(ErrorKind::NotSerializable, "outer").with_cause(cause);
        let received =
            from_text(&format!("Traceback: UdfError: {} at Foo.scala", to_text(&sent))).unwrap();
        assert_eq!(format!("{received:?}"), "outer\ncause: inner\nhelp: do this");
        assert_eq!(
            (received.kind(), received.source().unwrap().to_string()),
            (sent.kind(), "inner".to_owned())
        );
    }
}
