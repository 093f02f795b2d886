//! Carries an [`Error`] through an engine that keeps only the text of a task's failure.

use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde::de::value::Error as NotAKind;

use crate::error::{Error, ErrorKind};

/// An engine adds its own text before and after the error's.
const START: &str = "[udf::";
const END: &str = " [/udf]";

/// `text` is an error's `Debug` form, or the start of it.
pub(crate) fn mark(kind: ErrorKind, text: &str) -> String {
    format!("{START}{kind:?}] {}{END}", text.replace(END, " [\\/udf]"))
}

/// Finds what [`mark`] wrote in `text`, where it comes just after `before`.
pub(crate) fn find_marked(text: &str, before: &str) -> Option<Error> {
    let (kind, rest) = text.split_once(&format!("{before}{START}"))?.1.split_once("] ")?;
    let kind =
        ErrorKind::deserialize(IntoDeserializer::<NotAKind>::into_deserializer(kind)).ok()?;
    let rest = rest.split_once(END).map_or(rest, |(ours, _)| ours);
    let (story, help) =
        rest.rsplit_once("\nhelp: ").map_or((rest, None), |(story, help)| (story, Some(help)));
    let chain = story.rsplit("\ncause: ").map(|message| Error::new(kind, message));
    let error = chain.reduce(|cause, error| error.with_cause(cause))?;
    Some(help.into_iter().fold(error, Error::with_help))
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use super::*;

    #[test]
    fn an_error_keeps_its_kind_causes_and_help() {
        let cause = Error::new(ErrorKind::Destroyed, "inner").with_help("do this");
        let sent = Error::new(ErrorKind::NotSerializable, "outer").with_cause(cause);
        let text = format!("Traceback: {} at Foo.scala", mark(sent.kind(), &format!("{sent:?}")));
        let received = find_marked(&text, "Traceback: ").unwrap();
        assert_eq!(format!("{received:?}"), "outer\ncause: inner\nhelp: do this");
        assert_eq!(
            (received.kind(), received.source().unwrap().to_string()),
            (sent.kind(), "inner".to_owned())
        );
    }
}
