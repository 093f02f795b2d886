//! The one error type.

use std::cell::Cell;
use std::fmt::{self, Debug, Display};

use serde::{Deserialize, Serialize};

/// What went wrong, why, and how to fix it.
///
/// ```
/// use udf_runtime::Context;
///
/// let names = Context::in_process()?.broadcast(vec![1, 2])?;
/// names.destroy()?;
/// let error = names.try_value().unwrap_err();
/// assert!(error.to_string().contains("after it was destroyed"));
/// assert!(format!("{error:?}").contains("help: move `destroy` below the last use"));
/// # Ok::<(), udf_runtime::Error>(())
/// ```
///
/// `Display` prints the message and its help, and leaves the cause to
/// [`source`](std::error::Error::source). `Debug` prints the causes too, so that `?` in `main` and
/// `unwrap` lose nothing. The error is serializable, so a UDF may return it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Error(Box<Details>);

#[derive(Clone, Serialize, Deserialize)]
struct Details {
    kind: ErrorKind,
    message: String,
    cause: Option<Error>,
    help: Option<String>,
}

/// The classes of [`Error`], for programs that handle some of them.
///
/// ```
/// use udf_runtime::{ErrorKind, Udf};
///
/// match Udf::<u32, u32>::from_bytes(b"not a UDF").map_err(|error| error.kind()) {
///     Ok(udf) => println!("{}", udf.call(1)),
///     Err(ErrorKind::OtherBuild) => println!("serialize it again"),
///     Err(kind) => assert_eq!(kind, ErrorKind::Damaged),
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A broadcast was used after it was destroyed or released.
    Destroyed,
    /// A destroyed broadcast came along with another value, or serde refused a value.
    NotSerializable,
    /// A handle belongs to another context.
    OtherContext,
    /// A value passes one of the [`Limits`](crate::Limits).
    TooLarge,
    /// The bytes are not a whole, unchanged UDF.
    Damaged,
    /// Another build wrote the bytes, or this one lacks their UDF.
    OtherBuild,
    /// A value or a UDF does not have the type that was asked for.
    WrongType,
    /// The UDF panicked.
    Panicked,
    /// A worker could not be started, or died on every attempt.
    Worker,
    /// The job passed its time limit.
    TimedOut,
    /// The call cannot work where or as it was made.
    Usage,
    /// An `Err` failed the job: a builder's, a batch UDF's, or any UDF's in a query.
    Failed,
    /// Spark or its client reported a failure of its own.
    Spark,
    /// The file that holds a large broadcast could not be written or read, as on a full disk.
    Storage,
}

impl Error {
    /// The class of this error.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Error {
        Error(Box::new(Details { kind, message: message.to_string(), cause: None, help: None }))
    }

    pub(crate) fn with_help(mut self, help: impl Display) -> Error {
        self.0.help = Some(help.to_string());
        self
    }

    pub(crate) fn with_cause(mut self, cause: Error) -> Error {
        self.0.cause = Some(cause);
        self
    }

    /// Adds to the end of the message, which leaves its first words for people to search for.
    pub(crate) fn with_detail(mut self, detail: impl Display) -> Error {
        self.0.message = format!("{}{detail}", self.0.message);
        self
    }

    /// Panics with this error, in a method that cannot return one. A worker that catches the panic
    /// gets the error back from [`Error::raised_as`].
    #[cold]
    #[track_caller]
    pub(crate) fn raise(self) -> ! {
        let text = format!("{self:?}");
        RAISED.set(Some(self));
        panic!("{text}")
    }

    /// The error that this thread raised, if `text` is its panic's message. `culprit` met it.
    pub(crate) fn raised_as(text: &str, culprit: &str) -> Option<Error> {
        let mut error = RAISED.take().filter(|error| format!("{error:?}") == text)?;
        error.0.message = format!("{culprit} failed: {}", error.0.message);
        Some(error)
    }

    /// The help, or else the nearest cause's.
    fn nearest_help(&self) -> Option<&str> {
        self.chain().find_map(|error| error.0.help.as_deref())
    }

    fn chain(&self) -> impl Iterator<Item = &Error> {
        std::iter::successors(Some(self), |error| error.0.cause.as_ref())
    }
}

thread_local! {
    static RAISED: Cell<Option<Error>> = const { Cell::new(None) };
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0.message)?;
        self.0.help.iter().try_for_each(|help| write!(formatter, "\nhelp: {help}"))
    }
}

impl Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0.message)?;
        for cause in self.chain().skip(1) {
            write!(formatter, "\ncause: {}", cause.0.message)?;
        }
        self.nearest_help().map_or(Ok(()), |help| write!(formatter, "\nhelp: {help}"))
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.cause.as_ref().map(|cause| cause as _)
    }
}

impl miette::Diagnostic for Error {
    fn code(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(format!("udf::{:?}", self.kind())))
    }

    fn help(&self) -> Option<Box<dyn Display + '_>> {
        self.nearest_help().map(|help| Box::new(help) as _)
    }
}
