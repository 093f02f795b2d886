//! Carries an [`Error`] through DataFusion, and back.

use std::iter::successors;

use datafusion::error::DataFusionError;

use crate::error::{Error, ErrorKind};
use crate::worker::error_text::find_marked;

/// A failure of a UDF keeps its kind and its text. Any other has the kind [`ErrorKind::Engine`].
impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Error {
        let mut chain = successors(Some(&error as &dyn std::error::Error), |it| (*it).source());
        let text = error.to_string();
        (chain.find_map(|cause| cause.downcast_ref().cloned()))
            .or_else(|| from_text(&text))
            .unwrap_or_else(|| Error::new(ErrorKind::Engine, text))
    }
}

/// Lets `?` pass the error on in a function that returns DataFusion's `Result`.
impl From<Error> for DataFusionError {
    fn from(error: Error) -> DataFusionError {
        DataFusionError::External(Box::new(error))
    }
}

/// Ballista passes on only an error's text. This starts on a line of its own, which shows
/// [`from_text`] how often it has been quoted since.
#[cfg(feature = "ballista")]
pub(super) fn as_text(error: Error) -> DataFusionError {
    let marked = crate::worker::error_text::mark(error.kind(), &format!("{error:?}"));
    DataFusionError::Execution(format!("\n{marked}"))
}

fn from_text(text: &str) -> Option<Error> {
    let mut unquoted =
        successors(Some(text.to_owned()), |text| Some(unescape(text)).filter(|it| it != text));
    unquoted.find_map(|text| find_marked(&text, "\n"))
}

/// Undoes what `Debug` does to a string.
fn unescape(text: &str) -> String {
    let (mut plain, mut letters) = (String::new(), text.chars());
    while let Some(letter) = letters.next() {
        plain.extend(match letter {
            '\\' => match letters.next() {
                Some('n') => Some('\n'),
                Some('r') => Some('\r'),
                Some('t') => Some('\t'),
                Some('0') => Some('\0'),
                Some('u') => {
                    let digits: String =
                        letters.by_ref().skip(1).take_while(|it| *it != '}').collect();
                    u32::from_str_radix(&digits, 16).ok().and_then(char::from_u32)
                }
                other => other,
            },
            _ => Some(letter),
        });
    }
    plain
}

#[cfg(all(test, feature = "ballista"))]
mod tests {
    use super::*;

    #[test]
    fn an_error_survives_however_often_it_is_quoted() {
        let sent = Error::new(ErrorKind::Failed, "\"C:\\new\"\t\u{7}é").with_help("two\nlines");
        let mut error = as_text(sent.clone());
        for _ in 0..4 {
            let quoted = DataFusionError::Execution(format!("a task failed: {error:?}"));
            assert_eq!(format!("{:?}", Error::from(error)), format!("{sent:?}"));
            error = quoted;
        }
    }
}
