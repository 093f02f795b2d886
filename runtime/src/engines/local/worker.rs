//! What the pool needs of a worker, whether that is a process or a thread of the driver.

use std::sync::Arc;
use std::time::Duration;

use crate::driver::Task;
use crate::error::{Error, ErrorKind};
use crate::worker::{Eviction, TaskOutput, WorkerCache};

/// Starts workers of one kind.
pub(super) trait WorkerFactory: Send + Sync {
    /// Starts one worker, and returns each of its threads.
    fn start_worker(&self, threads: usize) -> Result<Vec<Box<dyn WorkerThread>>, Error>;

    /// The one cache of workers that share the driver's memory, from which it evicts by itself.
    fn shared_cache(&self) -> Option<&WorkerCache> {
        None
    }
}

/// One thread of a worker. The worker ends when all its threads are closed or dropped.
pub(super) trait WorkerThread: Send {
    /// The outer error says how the worker died.
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost>;
    /// Returns when the values have been dropped. A handle's eviction has a rising `number`.
    fn evict(&mut self, eviction: Eviction, number: Option<u64>) -> Result<(), Error>;
    /// Returns when the thread has dropped all that it holds, or was killed after `limit`.
    fn close(self: Box<Self>, limit: Option<Duration>) -> Result<(), Error>;
    fn is_alive(&self) -> bool;
    /// Ends the worker from another thread, if it can be ended.
    fn kill_handle(&self) -> Option<KillHandle>;
}

pub(super) type KillHandle = Arc<dyn Fn(Kill) + Send + Sync>;

/// When to kill a worker of which one thread is stuck.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kill {
    Now,
    /// Once each of its other threads is closed, or stuck too.
    AfterOthers,
}

pub(super) struct WorkerLost(pub(super) String);

/// In the text of a [`WorkerLost`], what comes before the end of the worker's output.
pub(super) const STDERR_FOLLOWS: &str = "; the end of its standard error:\n";

pub(super) fn too_slow(work: &str, limit: Duration) -> Error {
    let message = format!(
        "the worker did not {work} within {limit:?}, so it was killed, or left behind if it is a thread"
    );
    Error::new(ErrorKind::Worker, message).with_help(
        "look for a `Drop` or a UDF that blocks; `Limits::shutdown` gives a `Drop` more time",
    )
}
