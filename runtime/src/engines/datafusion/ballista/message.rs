//! A function's form in a plan, and the names of the objects that go with it.
//!
//! The form is [`PREFIX`], the build's identity in eight bytes, and a `Result<Message, Error>`.
//! **Every version keeps the first two**: they are how it recognises another build's plan.

use std::fmt::Display;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::super::function::Description;
use super::store::Store;
use crate::error::{Error, ErrorKind};
use crate::shared::HandleKey;
use crate::sys::build_id;
use crate::wire::{self, Snapshot};
use crate::worker::TaskSpec;

const PREFIX: &[u8] = b"\x89UDF plan";

#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Function(Description, Delivery),
    /// One batch of `Context::map`, with its rows. `results` names the object for large results.
    Task {
        spec: TaskSpec,
        delivery: Delivery,
        rows: Location,
        results: String,
    },
}

/// How an executor gets a UDF and its handles.
#[derive(Serialize, Deserialize)]
pub(super) struct Delivery {
    pub(super) store: String,
    /// The start of the name of each object of the UDF's context.
    pub(super) prefix: String,
    pub(super) udf: Location,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Location {
    Inline(Vec<u8>),
    Object(String),
}

/// Ballista's messages end at 16 MiB. A task has one batch of rows, but a plan may have many
/// functions, and is sent again for each task.
pub(super) const MOST_CAPTURES_INLINE: usize = 256 << 10;
pub(super) const MOST_ROWS_INLINE: usize = 4 << 20;

impl Location {
    pub(super) fn read(
        &self,
        store: &Store,
        what: &dyn Display,
    ) -> Result<Arc<dyn Snapshot>, Error> {
        match self {
            Location::Inline(bytes) => Ok(Arc::new(bytes.clone())),
            Location::Object(name) => store.get(name, what),
        }
    }
}

/// The object that holds a broadcast's value or a builder. Two kinds of empty objects add a suffix
/// to this name.
pub(super) fn handle_name(prefix: &str, key: HandleKey) -> String {
    format!("{prefix}-{:?}-{}.value", key.kind, key.id).to_lowercase()
}

/// The client adds one for each `unpersist`.
pub(super) const UNPERSISTED: &str = ".unpersisted-";
/// An executor keeps one for as long as it has the worker state.
pub(super) const HELD: &str = ".held-by-";

/// An error is encoded too, since DataFusion's encoder of logical plans would discard it.
pub(super) fn encode(message: Result<Message, Error>) -> Result<Vec<u8>, Error> {
    Ok([PREFIX, &build_id::on_the_wire().to_le_bytes(), &to_bytes(&message)?].concat())
}

pub(super) fn is_ours(bytes: &[u8]) -> bool {
    bytes.starts_with(PREFIX)
}

/// Fails if another build wrote the bytes. `reader` is this process's role.
pub(super) fn check_build(bytes: &[u8], reader: &str) -> Result<(), Error> {
    let theirs = bytes.get(PREFIX.len()..).and_then(|rest| rest.first_chunk().copied());
    let (theirs, ours) = (theirs.map_or(0, u64::from_le_bytes), build_id::on_the_wire());
    if theirs == ours {
        return Ok(());
    }
    let message = format!(
        "{reader} refuses the plan, because another build wrote its UDF: \
         that is build {theirs:016x}, and this {ours:016x}"
    );
    Err(Error::new(ErrorKind::OtherBuild, message).with_help(
        "run the same executable as the client, the scheduler and the executors, \
         and restart them all after each build",
    ))
}

pub(super) fn decode(bytes: &[u8]) -> Result<Message, Error> {
    from_bytes(bytes.get(PREFIX.len() + size_of::<u64>()..).unwrap_or_default())?
}

pub(super) fn to_bytes(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    wire::encode(value, usize::MAX).map_err(|error| {
        Error::new(ErrorKind::NotSerializable, format!("a message cannot be encoded: {error}"))
    })
}

pub(super) fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    wire::decode(bytes).map_err(|error| {
        Error::new(ErrorKind::Damaged, format!("a message cannot be decoded: {error}"))
    })
}
