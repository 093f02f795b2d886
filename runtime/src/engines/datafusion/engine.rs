//! The driver's side: makes functions for a session, and runs the tasks of `map`.

use std::num::NonZero;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::prelude::SessionContext;

use super::cluster::{Cluster, NewCluster};
use super::function::{Description, Function, Host};
use super::worker::Worker;
use crate::driver::{BatchPolicy, Context, Engine, EnginesByContext, JobSpec, OutputType, Task};
use crate::error::{Error, ErrorKind};
use crate::limits::Limits;
use crate::shared::HandleKey;
use crate::sys::{lock, warn};
use crate::worker::{Eviction, ResourceSource};

pub(super) struct DataFusionEngine {
    /// The context's end takes it, since the session's functions hold this engine in turn.
    session: Mutex<Option<SessionContext>>,
    /// Even with a cluster, the planner in this process runs calls whose arguments are constant.
    worker: Arc<Worker>,
    cluster: Option<Arc<dyn Cluster>>,
    shutdown: Duration,
}

static ENGINES: EnginesByContext<DataFusionEngine> = EnginesByContext::new();

impl DataFusionEngine {
    pub(super) fn start(session: &SessionContext, limits: Limits) -> Context {
        let engine = DataFusionEngine {
            session: Mutex::new(Some(session.clone())),
            worker: Arc::new(Worker::new(limits.shutdown)),
            cluster: session.copied_config().get_extension::<NewCluster>().map(|new| new.0()),
            shutdown: limits.shutdown,
        };
        ENGINES.start_context(engine, limits)
    }

    pub(super) fn of(context: &Context) -> Result<Arc<DataFusionEngine>, Error> {
        ENGINES.find(context).ok_or_else(|| {
            Error::new(ErrorKind::Usage, "an expression needs a context that runs on DataFusion")
                .with_help("make it with `Context::datafusion`, or use `map`, which runs anywhere")
        })
    }

    pub(super) fn function(
        self: Arc<Self>,
        name: &str,
        job: JobSpec,
        output: OutputType,
    ) -> Result<Function, Error> {
        let description = Description::new(name, &job, output("DataFusion", job.site)?);
        let host = Driver { engine: self, job: Arc::new(job), id: description.id };
        // Later, when a plan is encoded, DataFusion would discard the error.
        if let Some(cluster) = &host.engine.cluster {
            cluster.publish(&description, &host.job)?;
        }
        Ok(Function::new(description, Arc::new(host)))
    }

    fn session(&self) -> SessionContext {
        lock(&self.session).clone().expect("only a context that has not ended needs its session")
    }

    fn clear(&self) -> Result<(), Error> {
        let on_cluster = self.cluster.iter().try_for_each(|cluster| cluster.clear(self.shutdown));
        self.worker.clear().and(on_cluster)
    }
}

impl Engine for DataFusionEngine {
    fn batch_policy(&self) -> BatchPolicy {
        let running = thread::available_parallelism().map_or(1, NonZero::get);
        let here = BatchPolicy {
            running,
            first_rows: 1,
            time: Duration::from_millis(10),
            bytes: 256 << 10,
        };
        self.cluster.as_ref().map_or(here, |cluster| cluster.batch_policy())
    }

    fn submit(&self, task: Task) {
        if let Some(cluster) = &self.cluster {
            return cluster.submit(self.session(), task);
        }
        let Task { job, spec, rows, reply, .. } = task;
        let runner = self.worker.runner(job);
        let complete = move |outcome| drop(reply.send((spec.first_row, outcome)));
        let run = move || runner.run_on_this_thread(spec, &rows);
        if let Err(error) = self.worker.threads.spawn(run, complete.clone()) {
            complete(Err(error));
        }
    }

    fn end_job(&self, job: &JobSpec, _: Duration) -> Result<(), Error> {
        match &self.cluster {
            Some(cluster) => cluster.withdraw(job.id),
            None => self.worker.cache.evict(Eviction::Job(job.id)),
        }
    }

    fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        let on_cluster = self.cluster.iter().try_for_each(|cluster| cluster.evict_handle(key));
        self.worker.evict_handle(key).and(on_cluster)
    }

    fn shut_down(&self) -> Result<(), Error> {
        let session = lock(&self.session).take();
        session.map_or(Ok(()), |_| self.clear())
    }

    fn register(
        self: Arc<Self>,
        name: &str,
        job: JobSpec,
        output: OutputType,
    ) -> Result<(), Error> {
        let (session, is_aggregate) = (self.session(), job.is_aggregate);
        let function = self.function(name, job, output)?;
        // SQL lowers the case of a name that has no quotes.
        let lowered = Some(name.to_ascii_lowercase()).filter(|lowered| lowered != name);
        let function = Function { aliases: lowered.into_iter().collect(), ..function };
        if is_aggregate {
            session.register_udaf(AggregateUDF::from(function));
        } else {
            session.register_udf(ScalarUDF::from(function));
        }
        Ok(())
    }
}

/// The host of a function in the process that made it.
struct Driver {
    engine: Arc<DataFusionEngine>,
    job: Arc<JobSpec>,
    id: u64,
}

impl Driver {
    /// A worker that has built its state needs none of the builder's broadcasts, but must fail like
    /// any other once one is destroyed.
    fn check_alive(&self) -> Result<(), Error> {
        let alive = self.job.handles.iter().try_for_each(|state| state.check_alive());
        alive.map_err(|error| error.with_detail(format!(": {} needs it", self.job.site)))
    }
}

impl Host for Driver {
    fn worker(&self) -> Result<(Arc<Worker>, Arc<dyn ResourceSource>), Error> {
        self.check_alive()?;
        Ok((Arc::clone(&self.engine.worker), Arc::<JobSpec>::clone(&self.job)))
    }

    #[cfg(feature = "ballista")]
    fn encode(&self, description: &Description) -> Result<Vec<u8>, Error> {
        self.check_alive()?;
        let cluster = self.engine.cluster.as_ref().ok_or_else(|| {
            let message = format!("{} comes from a context that has no cluster", self.job.site);
            Error::new(ErrorKind::OtherContext, message)
                .with_help("make the context from the session that runs the query")
        })?;
        cluster.publish(description, &self.job)
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let DataFusionEngine { worker, cluster, .. } = &*self.engine;
        let outcome = if Arc::strong_count(&self.engine) == 1 {
            // This function has outlived its context, and may have loaded values since.
            self.engine.clear()
        } else {
            let withdrawn = cluster.iter().try_for_each(|cluster| cluster.withdraw(self.job.id));
            worker.cache.evict(Eviction::Job(self.id)).and(withdrawn)
        };
        if let Err(error) = outcome {
            warn(format_args!("what {} held may not have been dropped: {error:?}", self.job.site));
        }
    }
}
