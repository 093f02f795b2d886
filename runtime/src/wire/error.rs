//! Why a value could not be encoded or decoded, and where in it.

use std::cell::Cell;
use std::fmt::{self, Display};

use crate::error::Error;

pub(crate) type WireResult<T> = Result<T, WireError>;

/// How many levels deep a value may nest.
pub(super) const MAX_DEPTH: u32 = 512;

/// Aligned to 8, it would shift a small value in a `Result`, whose copy then stalls the processor.
#[repr(Rust, packed(4))]
pub struct WireError(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: WireErrorKind,
    /// Innermost first, since each level adds its step as the error passes.
    steps: Vec<String>,
}

#[derive(Debug)]
pub(crate) enum WireErrorKind {
    /// The words of a `Serialize` or `Deserialize` implementation.
    Refused(String),
    Malformed(&'static str),
    TooLarge,
    TooDeep,
    /// The decoded value is not the one that was encoded.
    Changed,
    /// A handle or a UDF inside the value failed.
    Runtime(Error),
}

/// A part of a value. Naming it costs nothing until there is an error.
#[derive(Clone, Copy)]
pub(super) enum Step<'a> {
    Field(&'a str),
    Member(usize),
    Element(usize),
}

thread_local! {
    static RAISED: Cell<Option<WireError>> = const { Cell::new(None) };
}

impl WireError {
    #[cold]
    pub(crate) fn new(kind: WireErrorKind) -> WireError {
        WireError(Box::new(Details { kind, steps: Vec::new() }))
    }

    #[cold]
    pub(crate) fn malformed(how: &'static str) -> WireError {
        WireError::new(WireErrorKind::Malformed(how))
    }

    #[cold]
    pub(super) fn ends_early() -> WireError {
        WireError::malformed("it ends early")
    }

    #[cold]
    pub(super) fn not_utf8() -> WireError {
        WireError::malformed("a string is not UTF-8")
    }

    pub(crate) fn kind(&self) -> &WireErrorKind {
        &self.0.kind
    }

    /// Notes that the error is in this part, such as `.table` or `[2]`, of a larger value.
    #[cold]
    pub(crate) fn under(mut self, step: fmt::Arguments) -> WireError {
        self.0.steps.push(step.to_string());
        self
    }

    #[cold]
    #[inline(never)]
    pub(super) fn in_part(self, step: Step) -> WireError {
        match step {
            Step::Field(name) => self.under(format_args!(".{name}")),
            Step::Member(index) => self.under(format_args!(".{index}")),
            Step::Element(index) => self.under(format_args!("[{index}]")),
        }
    }

    /// Whether the error is in the value itself, and not in a part of it.
    pub(crate) fn is_at_top(&self) -> bool {
        self.0.steps.is_empty()
    }

    /// The place of the error, in a value called `root`.
    pub(crate) fn path(&self, root: &str) -> String {
        const SHOWN: usize = 16;
        let steps = self.0.steps.iter().rev().map(String::as_str);
        let more = (self.0.steps.len() > SHOWN).then_some("…");
        [root].into_iter().chain(steps.take(SHOWN)).chain(more).collect()
    }

    /// Turns the error into any serde error through its `custom`, which takes only text. If that
    /// error is a `WireError`, it is this one, whole.
    pub(crate) fn raise<E>(self, custom: fn(String) -> E) -> E {
        let text = self.to_string();
        RAISED.set(Some(self));
        let error = custom(text);
        RAISED.set(None);
        error
    }

    #[cold]
    fn from_serde(message: &dyn Display) -> WireError {
        RAISED.take().unwrap_or_else(|| WireError::new(WireErrorKind::Refused(message.to_string())))
    }
}

impl From<Error> for WireError {
    fn from(error: Error) -> WireError {
        WireError::new(WireErrorKind::Runtime(error))
    }
}

impl Display for WireError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.kind() {
            WireErrorKind::Refused(message) => formatter.write_str(message),
            WireErrorKind::Malformed(how) => write!(formatter, "the encoding is malformed: {how}"),
            WireErrorKind::Changed => {
                formatter.write_str("it would arrive as another value than was sent")
            }
            WireErrorKind::TooLarge => formatter.write_str("it is larger than the limit"),
            WireErrorKind::TooDeep => write!(
                formatter,
                "it nests too deeply (past {MAX_DEPTH} levels or 1 MiB of stack), or has a cycle"
            ),
            WireErrorKind::Runtime(error) => write!(formatter, "{error:?}"),
        }
    }
}

impl fmt::Debug for WireError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        (*self.0).fmt(formatter)
    }
}

impl std::error::Error for WireError {}

impl serde::ser::Error for WireError {
    fn custom<T: Display>(message: T) -> WireError {
        WireError::from_serde(&message)
    }
}

impl serde::de::Error for WireError {
    fn custom<T: Display>(message: T) -> WireError {
        WireError::from_serde(&message)
    }
}
