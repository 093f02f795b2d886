//! What a process has decoded for DataFusion's queries, and the threads that hold worker state.

use std::sync::Arc;
use std::time::Duration;

use super::threads::{Threads, too_slow};
use crate::error::Error;
use crate::shared::{HandleKey, HandleKind};
use crate::sys::threads::run_for;
use crate::worker::{Eviction, ResourceSource, TaskRunner, WorkerCache};

/// How long a batch may run on after its job or query has ended.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Worker {
    pub(super) cache: Arc<WorkerCache>,
    pub(super) threads: Threads,
    /// How long the values may take to drop.
    shutdown: Duration,
}

impl Worker {
    pub(super) fn new(shutdown: Duration) -> Worker {
        Worker { cache: Arc::default(), threads: Threads::default(), shutdown }
    }

    pub(super) fn runner(&self, source: Arc<dyn ResourceSource>) -> TaskRunner {
        TaskRunner { cache: Arc::clone(&self.cache), source }
    }

    pub(super) fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        if key.kind == HandleKind::Broadcast {
            return self.cache.evict(Eviction::Handle(key));
        }
        // The caller may be async code, where the `Drop` of a blocking client would panic.
        let cache = Arc::clone(&self.cache);
        let evicted = run_for(self.shutdown, move || cache.evict(Eviction::Handle(key)));
        (evicted.unwrap_or_else(|| Err(too_slow(self.shutdown))))
            .and(self.threads.on_each_idle(self.shutdown, WorkerCache::drop_thread_values))
    }

    /// Drops all that it holds. It can still run UDFs afterwards.
    pub(super) fn clear(&self) -> Result<(), Error> {
        let grace = GRACE.min(self.shutdown);
        let idle = if self.threads.wait_until_idle(grace) { Ok(()) } else { Err(too_slow(grace)) };
        let cache = Arc::clone(&self.cache);
        let close = move || cache.close();
        let on_threads = self.threads.on_each_idle(self.shutdown, close.clone());
        let elsewhere = run_for(self.shutdown, close);
        on_threads.and(elsewhere.unwrap_or_else(|| Err(too_slow(self.shutdown)))).and(idle)
    }
}
