//! Workers that are threads of the driver, and share one copy of each broadcast.

use std::sync::Arc;

use super::pool::{KillHandle, Pool, Worker, WorkerFactory, WorkerLost};
use crate::driver::{Engine, JobSpec, Task};
use crate::error::Error;
use crate::worker::{Eviction, TaskOutput, TaskRunner, WorkerCache};

pub(super) fn start_pool(count: usize) -> Result<Arc<dyn Engine>, Error> {
    Ok(Pool::start(Box::new(Thread::default()), count)?)
}

#[derive(Clone, Default)]
struct Thread(Arc<WorkerCache>);

impl WorkerFactory for Thread {
    fn start_worker(&self) -> Result<Box<dyn Worker>, Error> {
        Ok(Box::new(self.clone()))
    }

    fn evict_everywhere(&self, eviction: Eviction) {
        self.0.evict(eviction);
    }
}

impl Worker for Thread {
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost> {
        let runner =
            TaskRunner { cache: Arc::clone(&self.0), source: Arc::<JobSpec>::clone(&task.job) };
        Ok(runner.run_on_this_thread(task.spec, &task.rows))
    }

    fn evict(&mut self, _: Eviction) {}

    fn is_alive(&mut self) -> bool {
        true
    }

    fn kill_handle(&self) -> Option<KillHandle> {
        None
    }
}
