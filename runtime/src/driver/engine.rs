//! The one trait that an engine implements. An engine sees only bytes, and no UDF's types.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use super::report::Metrics;
#[cfg(feature = "_arrow")]
use crate::arrow::ColumnType;
use crate::error::Error;
use crate::shared::{Evict, HandleKey, HandleKind, HandleSet, HandleState};
use crate::udf::{CallOptions, Site};
use crate::wire::Snapshot;
use crate::worker::{Resource, ResourceSource, TaskOutput, TaskSpec};

/// Runs a context's tasks on workers.
///
/// To add an engine, implement this in a folder of `engines/`, and give `Context` a constructor
/// there. The scheduler cuts the rows into tasks and puts the results in order, and
/// `worker::TaskRunner` runs a task. So an engine only moves bytes between the two.
///
/// This whole engine runs each task as soon as it is submitted:
///
#[doc = concat!("```ignore\n", include_str!("example_engine.rs"), "```")]
pub(crate) trait Engine: Send + Sync {
    fn batch_policy(&self) -> BatchPolicy;

    /// Arranges for the task to be completed once, unless its job ends first.
    fn submit(&self, task: Task);

    /// Says that the job will submit nothing more until one of its tasks is completed.
    fn flush(&self, _: &JobSpec, _time_left: Duration) {}

    /// Drops the job's tasks, and waits until the workers have dropped its captures. `time_left` is
    /// what remains of the job's time limit.
    fn end_job(&self, job: &JobSpec, time_left: Duration) -> Result<(), Error>;

    /// Has the workers drop their copies of a handle's value, before any later task.
    fn evict_handle(&self, key: HandleKey) -> Result<(), Error>;

    /// Has the workers drop what they hold, and waits for that. A second call does nothing.
    fn shut_down(&self) -> Result<(), Error>;

    /// Makes the job's UDF or aggregate a SQL function.
    #[cfg(feature = "_arrow")]
    fn register(self: Arc<Self>, _name: &str, _: &JobSpec, _: OutputType) -> Result<(), Error> {
        let message = "`register` needs a context whose engine runs SQL";
        let help = "create the context from a SQL session, or use `map`, which runs anywhere";
        Err(Error::new(crate::error::ErrorKind::Usage, message).with_help(help))
    }
}

/// Derives the type of a UDF's column, given the names of the engine and the UDF for an error.
#[cfg(feature = "_arrow")]
pub(crate) type OutputType = fn(&str, &dyn std::fmt::Display) -> Result<ColumnType, Error>;

/// The batches that suit an engine.
#[derive(Clone, Copy)]
pub(crate) struct BatchPolicy {
    /// How many of one job's batches it takes at once.
    pub(crate) running: usize,
    /// The size of a batch before any has been timed.
    pub(crate) first_rows: usize,
    pub(crate) time: Duration,
    pub(crate) bytes: usize,
}

/// What the batches of one job share.
pub(crate) struct JobSpec {
    pub(crate) id: u64,
    pub(crate) context: u64,
    pub(crate) site: &'static Site,
    pub(crate) udf: Arc<Vec<u8>>,
    pub(crate) options: CallOptions,
    pub(crate) is_aggregate: bool,
    /// Keeps the UDF's handles from being released while the job runs.
    pub(crate) handles: HandleSet,
    pub(crate) evict: Evict,
    pub(crate) row_limit: usize,
    pub(crate) metrics: Arc<Metrics>,
}

/// One batch of rows, on its way to a worker.
pub(crate) struct Task {
    pub(crate) job: Arc<JobSpec>,
    pub(crate) spec: TaskSpec,
    pub(crate) rows: Vec<u8>,
    /// The handles in the UDF and the rows, for an engine whose workers cannot ask for them.
    #[allow(dead_code, reason = "only some engines read it")]
    pub(crate) handles: Vec<HandleKey>,
    /// Where the engine sends the task's result.
    pub(crate) reply: Sender<TaskResult>,
}

/// A task's first row, which identifies it in its job, and how it went.
pub(crate) type TaskResult = (usize, Result<TaskOutput, Error>);

impl ResourceSource for JobSpec {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error> {
        let snapshot = match resource {
            Resource::Udf => Arc::<Vec<u8>>::clone(&self.udf),
            Resource::Handle(key) => {
                let snapshot = self.snapshot(key)?;
                log::debug!("a worker fetches {key} for job {}", self.id);
                let fetches = u64::from(key.kind == HandleKind::Broadcast);
                self.metrics.add(|report| report.broadcast_fetches += fetches);
                snapshot
            }
        };
        self.count_sent(snapshot.size());
        Ok(snapshot)
    }
}

impl JobSpec {
    /// What a worker needs for this handle. The engine will be told when to evict it.
    pub(crate) fn snapshot(&self, key: HandleKey) -> Result<Arc<dyn Snapshot>, Error> {
        HandleState::snapshot_for(self.context, &self.evict, key)
    }

    pub(crate) fn count_sent(&self, bytes: usize) {
        self.metrics.add(|report| report.bytes_sent += bytes as u64);
    }
}
