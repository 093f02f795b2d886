use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use super::engine::{BatchPolicy, Engine, JobSpec, Task};
use crate::error::Error;
use crate::limits::Limits;
use crate::shared::HandleKey;
use crate::worker::{Eviction, TaskRunner, WorkerCache};

#[derive(Default)]
struct Inline(Arc<WorkerCache>);

impl Engine for Inline {
    fn batch_policy(&self) -> BatchPolicy {
        BatchPolicy { running: 1, first_rows: 16, time: Duration::from_millis(10), bytes: 1 << 20 }
    }

    fn submit(&self, Task { job, spec, rows, reply, .. }: Task) {
        // The job supplies the UDF and the broadcasts that the cache lacks.
        let runner = TaskRunner { cache: Arc::clone(&self.0), source: job };
        let _ = reply.send((spec.first_row, runner.run_on_this_thread(spec, &rows)));
    }

    fn end_job(&self, job: &JobSpec, _: Duration) -> Result<(), Error> {
        self.0.evict(Eviction::Job(job.id))
    }

    fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        self.0.evict(Eviction::Handle(key))
    }

    fn shut_down(&self) -> Result<(), Error> {
        self.0.evict(Eviction::Everything)
    }
}

#[test]
#[udf_macro::udf]
fn the_example_engine_runs_a_job() -> Result<(), Error> {
    let ctx = Context::new(Arc::new(Inline::default()), Limits::default());
    let factor = ctx.broadcast(3)?;
    #[udf]
    let scale = |x: u32| x * factor.value();
    assert_eq!(ctx.map(&scale, [1, 2])?, [3, 6]);
    assert_eq!(ctx.report().broadcast_fetches, 1);
    Ok(())
}
