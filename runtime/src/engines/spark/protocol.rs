//! What the driver tells a worker through Spark, and what it hears back. The shim reads none of it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::failure;
use crate::arrow::ColumnType;
use crate::driver::JobSpec;
use crate::error::{Error, ErrorKind};
use crate::shared::HandleKey;
use crate::sys::build_id;
use crate::wire;

/// The same for every task of one UDF.
#[derive(Serialize, Deserialize)]
pub(super) struct TaskDescription {
    /// The driver's identity, which a worker of another build adopts.
    pub(super) build: u64,
    /// The UDF's name and position, which a build that lacks it cannot know.
    pub(super) site: String,
    pub(super) udf: UdfLocation,
    /// The token of the job's context, whose end releases what this task loads.
    pub(super) context: u64,
    /// What only the builders of worker state read. A worker that has built its values needs none
    /// of these, but must fail like any other once one is destroyed.
    pub(super) read_by_builders: Vec<HandleKey>,
    pub(super) kind: TaskKind,
}

/// Bytes travel in the query's plan if they are few, and as a file of the session otherwise.
#[derive(Serialize, Deserialize)]
pub(super) enum UdfLocation {
    Inline(Vec<u8>),
    File(String),
}

#[derive(Serialize, Deserialize)]
pub(super) enum TaskKind {
    /// Answers each row with a null, to show that the program starts.
    Probe,
    /// Drops the broadcasts and worker state of the context with this token. The first row of each
    /// batch is answered with a [`Released`].
    Release { context: u64 },
    /// Reads Spark's columns, which have these names, and writes one of this type.
    Column { output: ColumnType, names: Vec<Option<String>> },
    /// As `Column`, for an aggregate. Each row is a whole group: a list of structs, whose fields are
    /// the arguments. If Spark calls it as an aggregate function, the shim makes those lists.
    Groups { output: ColumnType, names: Vec<Option<String>>, is_called_per_group: bool },
    /// Each row is a batch of `Context::map`: its first row's index, then its bytes or its file.
    /// The answer is a list: a [`BatchStatus`], then the results in pieces.
    Map { result_limit: usize },
}

/// A number that tells the worker from any other, and whether it dropped its values cleanly.
/// The number is 0 if the worker has never had a task with a UDF, as when Spark reuses none.
pub(super) type Released = (u64, Result<(), Error>);

/// How one batch of `Context::map` went. An error comes back here, so Spark does not retry it.
#[derive(Serialize, Deserialize)]
pub(super) struct BatchStatus {
    pub(super) elapsed: Result<Duration, Error>,
    pub(super) broadcast_fetches: u64,
    pub(super) retries: u64,
}

impl TaskDescription {
    pub(super) fn new(job: &JobSpec, udf: UdfLocation, kind: TaskKind) -> TaskDescription {
        let builders = job.handles.iter().filter(|state| state.key.is_worker_state());
        let read_by_builders = builders.flat_map(|state| state.nested.keys()).collect();
        let (build, site) = (build_id::on_the_wire(), job.site.to_string());
        TaskDescription { build, site, udf, context: job.context, read_by_builders, kind }
    }

    /// A task that runs no UDF.
    pub(super) fn without_udf(name: &str, kind: TaskKind) -> TaskDescription {
        let (site, udf) = (name.to_owned(), UdfLocation::Inline(Vec::new()));
        let (build, read_by_builders) = (build_id::on_the_wire(), Vec::new());
        TaskDescription { build, site, udf, context: 0, read_by_builders, kind }
    }
}

pub(super) fn encode(message: &impl Serialize) -> Result<Vec<u8>, Error> {
    wire::encode(message, usize::MAX).map_err(|error| {
        Error::new(ErrorKind::NotSerializable, format!("a message cannot be encoded: {error}"))
    })
}

pub(super) fn decode<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> Result<T, Error> {
    wire::decode(bytes).map_err(|error| {
        let message = format!("the driver and its worker do not understand each other: {error}");
        Error::new(ErrorKind::OtherBuild, message).with_help(failure::HOW_TO_BUILD)
    })
}
