//! Runs tasks, and fetches what they need.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use super::cache::{DecodedUdf, WorkerCache, drop_each};
use super::process::panicked;
use super::task::{Resource, ResourceSource, TaskOutput, TaskSpec};
use crate::error::Error;
use crate::shared::additions::Additions;
use crate::shared::{
    Decode, HandleKey, HandleKind, HandleSet, HandleState, PROCESS_RESOLVER, Resolver,
    THREAD_RESOLVER,
};
use crate::udf::{Batch, EncodedBatch, SentValue, table};
use crate::wire::Snapshot;

/// A worker's cache, and the source of what the cache lacks.
#[derive(Clone)]
pub(crate) struct TaskRunner {
    pub(crate) cache: Arc<WorkerCache>,
    pub(crate) source: Arc<dyn ResourceSource>,
}

impl Resolver for TaskRunner {
    fn resolve(&self, key: HandleKey, decode: Decode) -> Result<Arc<HandleState>, Error> {
        let load = |snapshot: &dyn Snapshot| {
            let (value, nested) = HandleSet::collect(|| decode(snapshot));
            let value =
                value.map_err(|error| SentValue::FetchedValue(key).cannot_be_read(&error))?;
            Ok(HandleState::new(key, value, nested, None))
        };
        // A worker needs nothing of an accumulator but its key.
        if key.kind == HandleKind::Accumulator {
            return load(&Vec::new());
        }
        self.cache.handle(key, || load(&*self.source.fetch(Resource::Handle(key))?))
    }
}

impl TaskRunner {
    /// The runner of a worker process, which resolves the handles that any of its threads decodes.
    pub(crate) fn for_process(source: Arc<dyn ResourceSource>) -> TaskRunner {
        let runner = TaskRunner { cache: Arc::default(), source };
        PROCESS_RESOLVER.get_or_init(|| Arc::new(runner.clone()));
        runner
    }

    /// Drops all that a worker process and this thread of it hold, once `ending` has ended the
    /// thread's work. Returns what to exit with.
    pub(crate) fn finish(&self, ending: io::Error) -> io::Error {
        self.cache.close().map_or_else(io::Error::other, |()| ending)
    }

    pub(crate) fn run_on_this_thread(
        &self,
        spec: TaskSpec,
        rows: &[u8],
    ) -> Result<TaskOutput, Error> {
        THREAD_RESOLVER.set(Some(Arc::new(self.clone())));
        let outcome = self.run(spec, rows);
        THREAD_RESOLVER.set(None);
        outcome
    }

    pub(crate) fn run(&self, spec: TaskSpec, rows: &[u8]) -> Result<TaskOutput, Error> {
        let decoded = self.udf(spec.job)?;
        let output = Self::run_decoded(&decoded, spec, rows);
        // After an eviction on another thread, this is the last owner.
        drop_each([decoded]).and(output)
    }

    fn run_decoded(decoded: &DecodedUdf, spec: TaskSpec, rows: &[u8]) -> Result<TaskOutput, Error> {
        let TaskSpec { first_row, result_limit, .. } = spec;
        let site = decoded.udf.site();
        let mut batch =
            EncodedBatch { site, result_limit, row: first_row, results: Ok(Vec::new()) };
        let started = Instant::now();
        let run = AssertUnwindSafe(|| decoded.udf.run(Batch::Encoded(rows, &mut batch)));
        let (outcome, additions) = Additions::record(|| catch_unwind(run));
        outcome.map_err(|payload| {
            let rows = decoded.udf.options().batch_size.map_or("row", |_| "the batch from row");
            panicked(&format!("{site}, on {rows} {},", batch.row), &*payload)
        })?;
        let mut results = batch.results?;
        additions.append_to(&mut results, result_limit).map_err(|(key, error)| {
            SentValue::Addition(key).cannot_be_sent(&error, result_limit)
        })?;
        Ok(TaskOutput { results, elapsed: started.elapsed() })
    }

    pub(crate) fn udf(&self, job: u64) -> Result<Arc<DecodedUdf>, Error> {
        self.cache.udf(job, || {
            let snapshot = self.source.fetch(Resource::Udf)?;
            let bytes = snapshot.whole()?;
            let (udf, handles) = catch_unwind(|| HandleSet::collect(|| table::decode(&bytes)))
                .map_err(|payload| panicked("decoding the UDF's captures", &*payload))?;
            Ok(Arc::new(DecodedUdf { udf: udf?, handles }))
        })
    }
}
