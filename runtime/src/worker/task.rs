//! What a worker is asked to do, and what it asks for in turn.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::shared::HandleKey;
use crate::wire::Snapshot;

/// A task is one batch of one job. The rows travel beside this.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct TaskSpec {
    pub(crate) job: u64,
    pub(crate) first_row: usize,
    pub(crate) result_limit: usize,
}

pub(crate) struct TaskOutput {
    /// The encoded results, and after them what the rows added to accumulators.
    pub(crate) results: Vec<u8>,
    /// The time that the rows took, without fetching or decoding the UDF.
    pub(crate) elapsed: Duration,
}

/// What a worker asks for when it lacks it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Resource {
    Udf,
    /// A broadcast's value, or a builder of worker state.
    Handle(HandleKey),
}

/// What a worker should drop from its cache.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Eviction {
    Job(u64),
    Handle(HandleKey),
    Everything,
}

/// Where a worker gets the bytes that it lacks. A large snapshot is read while it is decoded.
pub(crate) trait ResourceSource: Send + Sync {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error>;
}
