//! Says in the user's terms why a value cannot be sent or read.

use std::fmt::{self, Display};
use std::panic::Location;

use super::site::{CapturedPlace, Site};
use crate::error::{Error, ErrorKind};
use crate::limits::ByteSize;
use crate::shared::HandleKey;
use crate::wire::{WireError, WireErrorKind};

/// Which value is being sent, for an error message.
#[derive(Clone, Copy)]
pub(crate) enum SentValue {
    Capture(&'static Site, &'static CapturedPlace),
    Broadcast(&'static Location<'static>),
    FetchedValue(HandleKey),
    Row(&'static Site, usize),
    Result(&'static Site, usize),
    /// What a batch added to this accumulator.
    Addition(HandleKey),
}

impl SentValue {
    /// `limit` is the one that applied to this value.
    #[cold]
    pub(crate) fn cannot_be_sent(self, error: &WireError, limit: usize) -> Error {
        let path = error.path(self.root());
        match error.kind() {
            WireErrorKind::Runtime(cause) if cause.kind() == ErrorKind::Destroyed => {
                self.holds_destroyed(error, cause.clone())
            }
            WireErrorKind::Runtime(cause) if cause.kind() == ErrorKind::Storage => {
                cause.clone().with_detail(format!("; it is for {self}"))
            }
            // The builder of some worker state has said what is wrong with it.
            WireErrorKind::Runtime(cause) => {
                cause.clone().with_detail(format!("; it is needed by `{path}` in {self}"))
            }
            WireErrorKind::TooLarge => self.is_too_large(limit),
            _ => {
                let message = format!("Task not serializable: {self} fails at `{path}`: {error}");
                Error::new(ErrorKind::NotSerializable, message)
                    .with_help("leave that part out, or send it in a form that serde can write")
            }
        }
    }

    #[cold]
    pub(crate) fn cannot_be_read(self, error: &WireError) -> Error {
        let path = error.path(self.root());
        let message = format!("{self} cannot be decoded at `{path}`: {error}");
        match error.kind() {
            WireErrorKind::Runtime(error) => {
                error.clone().with_detail(format!(", at `{path}` in {self}"))
            }
            WireErrorKind::Malformed(_) => Error::new(ErrorKind::Damaged, message),
            WireErrorKind::TooDeep | WireErrorKind::TooLarge => {
                Error::new(ErrorKind::NotSerializable, message)
            }
            WireErrorKind::Changed => Error::new(ErrorKind::NotSerializable, message).with_help(
                "its `Deserialize` must give back what its `Serialize` writes: look for a serde \
                 attribute that applies to one of them only, or for untagged variants that overlap",
            ),
            WireErrorKind::Refused(_) => Error::new(ErrorKind::NotSerializable, message)
                .with_help("its `Deserialize` must accept what its `Serialize` writes"),
        }
    }

    fn holds_destroyed(self, error: &WireError, cause: Error) -> Error {
        let path = error.path(self.root());
        let (message, help) = match self {
            SentValue::Capture(site, place) if place.is_from_shared_scope => (
                format!("{site} shares a scope with `{path}`, a destroyed broadcast"),
                Some(scoped_block(site.name.unwrap_or("udf"), place.name)),
            ),
            SentValue::Capture(site, _) if error.is_at_top() => {
                return cause.with_detail(format!(": {site} captures it as `{path}`"));
            }
            _ if error.is_at_top() => return cause.with_detail(format!(": it is {self}")),
            SentValue::Capture(site, place) => (
                format!("{site} captures `{}`, and `{path}` is a destroyed broadcast", place.name),
                Some(narrower_capture(place.name, &path)),
            ),
            _ => (format!("{self} holds a destroyed broadcast at `{path}`"), None),
        };
        let error =
            Error::new(ErrorKind::NotSerializable, format!("Task not serializable: {message}"));
        help.into_iter().fold(error.with_cause(cause), Error::with_help)
    }

    fn is_too_large(self, limit: usize) -> Error {
        let limit = ByteSize(limit);
        let SentValue::Capture(site, CapturedPlace { name, .. }) = self else {
            let setting = if self.root() == "value" { "broadcast" } else { "row" };
            return Error::new(ErrorKind::TooLarge, format!("{self} passes the limit of {limit}"))
                .with_help(format!("split it, or raise `Limits::{setting}`"));
        };
        let message =
            format!("the captures of {site} pass the limit of {limit}; the largest is `{name}`");
        let help = format!("broadcast `{name}` and capture the handle, or raise `Limits::task`");
        Error::new(ErrorKind::TooLarge, message).with_help(help)
    }

    fn root(self) -> &'static str {
        match self {
            SentValue::Capture(_, place) => place.name,
            SentValue::Broadcast(_) | SentValue::FetchedValue(_) => "value",
            SentValue::Row(..) => "row",
            SentValue::Result(..) => "result",
            SentValue::Addition(_) => "sum",
        }
    }
}

fn scoped_block(udf: &str, variable: &str) -> String {
    format!(
        "put the broadcast, the UDFs that read it and its `destroy` in a block of their own:

    {{
        let {variable} = ..;
        // Define and run the UDFs that read `{variable}`, then destroy the broadcast.
    }}
    #[udf(capture = scope)]
    let {udf} = ..;

or drop `capture = scope`, and the UDF ships only what it reads"
    )
}

/// Which fields the UDF reads cannot be seen from here, but the lint can write the code.
fn narrower_capture(place: &str, path: &str) -> String {
    format!(
        "if the UDF does not read `{path}`, name the fields of `{place}` that it does read, since \
         calling a method on `{place}` or passing it on captures all of it; `cargo udf check` shows \
         the code, and `--fix` writes it; if it does read `{path}`, move `destroy` below the last use"
    )
}

impl Display for SentValue {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            SentValue::Capture(site, place) => {
                write!(formatter, "the capture `{}` of {site}", place.name)
            }
            SentValue::Broadcast(at) => write!(formatter, "the value that is broadcast at {at}"),
            SentValue::FetchedValue(key) => write!(formatter, "the value of {key}"),
            SentValue::Addition(key) => write!(formatter, "what a batch added to {key}"),
            SentValue::Row(site, index) => write!(formatter, "row {index} for {site}"),
            SentValue::Result(site, index) => {
                write!(formatter, "the result of {site} for row {index}")
            }
        }
    }
}
