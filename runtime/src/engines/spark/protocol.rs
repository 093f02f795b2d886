//! What the driver tells a worker through Spark, and what it hears back. The shim reads none of it.

use std::collections::BTreeSet;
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
    pub(super) kind: TaskKind,
    /// Those in the UDF and in the rows. A worker finds them for itself.
    #[serde(skip)]
    pub(super) broadcasts: BTreeSet<HandleKey>,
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
    /// Drops the broadcasts of the context with this token. The first row of each batch is answered
    /// with a [`Released`].
    Release { context: u64 },
    /// Reads Spark's columns, which have these names, and writes one of this type.
    Column { output: ColumnType, names: Vec<Option<String>> },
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
        let (site, broadcasts) = (job.site.to_string(), job.handles.keys().collect());
        TaskDescription { build: build_id::on_the_wire(), site, udf, kind, broadcasts }
    }

    /// A task that runs no UDF.
    pub(super) fn without_udf(name: &str, kind: TaskKind) -> TaskDescription {
        let (site, udf) = (name.to_owned(), UdfLocation::Inline(Vec::new()));
        TaskDescription {
            build: build_id::on_the_wire(),
            site,
            udf,
            kind,
            broadcasts: BTreeSet::new(),
        }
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
