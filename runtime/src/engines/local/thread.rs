//! Workers that are threads of the driver, and share one copy of each broadcast.

use std::sync::Arc;
use std::time::Duration;

use super::pool::Pool;
use super::worker::{KillHandle, WorkerFactory, WorkerLost, WorkerThread};
use crate::driver::{Engine, JobSpec, Task};
use crate::error::Error;
use crate::worker::{Eviction, TaskOutput, TaskRunner, WorkerCache};

pub(super) fn start_pool(count: usize, shutdown: Duration) -> Result<Arc<dyn Engine>, Error> {
    Pool::start(Box::new(Thread::default()), count, 1, shutdown)
}

#[derive(Clone, Default)]
struct Thread(Arc<WorkerCache>);

impl WorkerFactory for Thread {
    fn start_worker(&self, threads: usize) -> Result<Vec<Box<dyn WorkerThread>>, Error> {
        Ok((0..threads).map(|_| Box::new(self.clone()) as _).collect())
    }

    fn shared_cache(&self) -> Option<&WorkerCache> {
        Some(&self.0)
    }
}

impl WorkerThread for Thread {
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost> {
        let runner =
            TaskRunner { cache: Arc::clone(&self.0), source: Arc::<JobSpec>::clone(&task.job) };
        Ok(runner.run_on_this_thread(task.spec, &task.rows))
    }

    fn evict(&mut self, eviction: Eviction, _: Option<u64>) -> Result<(), Error> {
        self.0.evict(eviction)
    }

    fn close(self: Box<Self>, _: Option<Duration>) -> Result<(), Error> {
        self.0.close()
    }

    fn is_alive(&self) -> bool {
        true
    }

    fn kill_handle(&self) -> Option<KillHandle> {
        None
    }
}
