//! Workers that are threads of the driver, and share one copy of each broadcast.

use std::sync::Arc;
use std::time::Duration;

use super::pool::Pool;
use super::slots::{KillHandle, Worker, WorkerFactory, WorkerLost};
use crate::driver::{Engine, JobSpec, Task};
use crate::error::Error;
use crate::worker::{Eviction, TaskOutput, TaskRunner, WorkerCache};

pub(super) fn start_pool(count: usize, shutdown: Duration) -> Result<Arc<dyn Engine>, Error> {
    Pool::start(Box::new(Thread::default()), count, shutdown)
}

#[derive(Clone, Default)]
struct Thread(Arc<WorkerCache>);

impl WorkerFactory for Thread {
    fn start_worker(&self) -> Result<Box<dyn Worker>, Error> {
        Ok(Box::new(self.clone()))
    }

    fn shared_cache(&self) -> Option<&WorkerCache> {
        Some(&self.0)
    }
}

impl Worker for Thread {
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost> {
        let runner =
            TaskRunner { cache: Arc::clone(&self.0), source: Arc::<JobSpec>::clone(&task.job) };
        Ok(runner.run_on_this_thread(task.spec, &task.rows))
    }

    fn evict(&mut self, eviction: Eviction) -> Result<(), Error> {
        self.0.evict(eviction)
    }

    fn close(&mut self) -> Result<(), Error> {
        self.0.close()
    }

    fn is_alive(&mut self) -> bool {
        true
    }

    fn kill_handle(&self) -> Option<KillHandle> {
        None
    }
}
