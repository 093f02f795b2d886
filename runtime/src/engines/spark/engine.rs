//! Spark as an engine. For `Context::map`, a job's batches are gathered into queries, one batch to
//! a row.

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType as ArrowType, Int64Type};
use spark_connect::functions::{collect_list, explode, r#struct};
use spark_connect::row::{Row, Value};
use spark_connect::udf::CommonInlineUserDefinedFunctionExpression as Function;
use spark_connect::{Column, DataType, Expression, col};

use super::cluster::{Cluster, column_of};
use super::files;
use super::protocol::{self, BatchStatus, TaskDescription, TaskKind};
use super::session::Session;
use super::types::{signed, spark_type, struct_of};
use crate::driver::{BatchPolicy, Context, Engine, EnginesByContext, JobSpec, OutputType, Task};
use crate::error::{Error, ErrorKind};
use crate::limits::Limits;
use crate::shared::{HandleKey, HandleKind};
use crate::sys::{lock, threads};
use crate::worker::{TaskOutput, TaskSpec, panicked};

/// The most rows in one query, in bytes. gRPC and Spark's own messages both end at 128 MiB.
const LARGEST_QUERY: usize = 32 << 20;

pub(super) struct SparkEngine {
    cluster: Arc<Cluster>,
    jobs: Arc<Mutex<BTreeMap<u64, JobQueue>>>,
    /// The token of the context, once a worker may hold one of its broadcasts, or worker state.
    to_release: Mutex<Option<u64>>,
    shutdown: Duration,
}

#[derive(Default)]
struct JobQueue {
    waiting: VecDeque<Task>,
    has_query: bool,
}

static ENGINES: EnginesByContext<SparkEngine> = EnginesByContext::new();

impl SparkEngine {
    pub(super) fn start(cluster: Cluster, limits: Limits) -> Context {
        let engine = SparkEngine {
            cluster: Arc::new(cluster),
            jobs: Arc::default(),
            to_release: Mutex::default(),
            shutdown: limits.shutdown,
        };
        ENGINES.start_context(engine, limits)
    }

    pub(super) fn of(context: &Context) -> Result<Arc<SparkEngine>, Error> {
        ENGINES.find(context).ok_or_else(|| {
            Error::new(ErrorKind::Usage, "`column` needs a context that runs on Spark")
                .with_help("make it with `Context::spark`, or use `map`, which runs anywhere")
        })
    }

    /// The job's UDF or aggregate as a function of a lazy plan, which keeps its handles alive. A
    /// function with no arguments is one for SQL, which supplies them.
    pub(super) fn function(
        self: Arc<Self>,
        job: &JobSpec,
        output: OutputType,
        mut arguments: Vec<Expression>,
    ) -> Result<Function, Error> {
        job.refuse_accumulators()?;
        let session = &self.cluster.session;
        let output = signed(output("Spark", job.site)?);
        let (data_type, names) = (spark_type(&output), arguments.iter().map(name_of).collect());
        let kind = if job.is_aggregate {
            let is_called_per_group = arguments.is_empty();
            if !is_called_per_group {
                arguments = vec![collect_rows(arguments)];
            }
            TaskKind::Groups { output, names, is_called_per_group }
        } else {
            TaskKind::Column { output, names }
        };
        job.handles.keys().try_for_each(|key| self.cluster.send_handle(job, key))?;
        let description = TaskDescription::new(job, session.upload_udf(job)?, kind);
        let name = job.site.name.unwrap_or("udf");
        let function = self.cluster.function(name, &description, arguments, data_type, None)?;
        self.note_handles(job, job.handles.keys());
        session.pin(&job.handles, Arc::<SparkEngine>::clone(&self));
        Ok(Function { deterministic: !job.options.is_nondeterministic, ..function })
    }

    fn note_handles(&self, job: &JobSpec, mut keys: impl Iterator<Item = HandleKey>) {
        if keys.any(|key| key.kind != HandleKind::Accumulator) {
            *lock(&self.to_release) = Some(job.context);
        }
    }
}

/// A group's rows, as a list of structs. A scalar UDF over that can stand beside Spark's own
/// aggregates, which a Python aggregate function cannot.
fn collect_rows(arguments: Vec<Expression>) -> Expression {
    let field = |(index, argument): (usize, _)| Column::new(argument).alias(&index.to_string());
    collect_list(r#struct(arguments.into_iter().enumerate().map(field))).expression().clone()
}

/// Spark does not tell a UDF the names of its columns, so the driver does, for error messages.
fn name_of(argument: &Expression) -> Option<String> {
    match argument {
        Expression::ColumnReference(column) => Some(column.name.clone()),
        Expression::Alias(alias) => alias.names.first().cloned(),
        Expression::Cast(cast) => name_of(&cast.child),
        _ => None,
    }
}

impl Engine for SparkEngine {
    fn batch_policy(&self) -> BatchPolicy {
        let running = 128;
        let time = Duration::from_millis(250);
        BatchPolicy { running, first_rows: 64, time, bytes: LARGEST_QUERY / running }
    }

    fn submit(&self, task: Task) {
        self.note_handles(&task.job, task.handles.iter().copied());
        lock(&self.jobs).entry(task.job.id).or_default().waiting.push_back(task);
    }

    fn flush(&self, job: &JobSpec, time_left: Duration) {
        let Some(tasks) = lock(&self.jobs).get_mut(&job.id).and_then(JobQueue::start_query) else {
            return;
        };
        let deadline = Instant::now().checked_add(time_left);
        let (id, tasks) = (job.id, Arc::new(tasks));
        let (cluster, jobs) = (Arc::clone(&self.cluster), Arc::clone(&self.jobs));
        let finish = move |tasks: &[Task], outcome| {
            // Under the lock, the job cannot flush a query of one batch on the first answer.
            if let Some(job) = lock(&jobs).get_mut(&id) {
                complete(tasks, outcome);
                job.has_query = false;
            }
        };
        let (own_tasks, own_finish) = (Arc::clone(&tasks), finish.clone());
        let query = move || {
            let outcome =
                catch_unwind(AssertUnwindSafe(|| run_query(&cluster, &own_tasks, deadline)));
            let panic = |payload: Box<_>| Err(panicked("the thread of a Spark query", &*payload));
            own_finish(&own_tasks, outcome.unwrap_or_else(panic));
        };
        if let Err(error) = thread::Builder::new().name("udf-spark".into()).spawn(query) {
            let message = format!("the thread for a Spark query did not start: {error}");
            finish(&tasks, Err(Error::new(ErrorKind::Worker, message)));
        }
    }

    /// The client interrupts only by tags, which every thread of a session shares. So a running
    /// query is left to finish, and the shim ends its workers at the job's time limit.
    /// Workers drop the captures at the end of each task.
    fn end_job(&self, job: &JobSpec, _: Duration) -> Result<(), Error> {
        let job = lock(&self.jobs).remove(&job.id);
        drop(job);
        Ok(())
    }

    fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        // A handle may drop in async code, where the client's `block_on` would panic.
        let evict_handle = || self.cluster.session.evict_handle(key);
        thread::scope(|scope| match thread::Builder::new().spawn_scoped(scope, evict_handle) {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => evict_handle(),
        })
    }

    fn shut_down(&self) -> Result<(), Error> {
        Session::release_stopped();
        let (cluster, limit) = (Arc::clone(&self.cluster), self.shutdown);
        let context = lock(&self.to_release).take();
        let Some(context) = context.filter(|_| !cluster.session.spark.is_stopped()) else {
            return Ok(());
        };
        let outcome =
            threads::run_for(limit, move || cluster.release(context)).unwrap_or_else(|| {
                let late =
                    Error::new(ErrorKind::Worker, format!("they did not answer within {limit:?}"));
                Err(late.with_help(
                    "raise `Limits::shutdown`, if the cluster is busy or a `Drop` is slow",
                ))
            });
        outcome.map_err(|cause| {
            Error::new(
                cause.kind(),
                "Spark's workers may not have dropped the context's broadcasts and worker state",
            )
            .with_cause(cause)
        })
    }

    fn register(
        self: Arc<Self>,
        name: &str,
        job: JobSpec,
        output: OutputType,
    ) -> Result<(), Error> {
        let function = Arc::clone(&self).function(&job, output, Vec::new())?;
        let function = Function { function_name: name.into(), ..function };
        Ok(self.cluster.session.spark.register_function(function)?)
    }
}

impl JobQueue {
    fn start_query(&mut self) -> Option<Vec<Task>> {
        if self.has_query || self.waiting.is_empty() {
            return None;
        }
        self.has_query = true;
        let mut bytes = 0;
        let fitting = self.waiting.iter().take_while(|task| {
            bytes += task.rows.len();
            bytes <= LARGEST_QUERY
        });
        let count = fitting.count().max(1);
        Some(self.waiting.drain(..count).collect())
    }
}

/// For each batch's first row: its status, and its results.
type Replies = BTreeMap<usize, (BatchStatus, Vec<u8>)>;

fn run_query(
    cluster: &Cluster,
    tasks: &[Task],
    deadline: Option<Instant>,
) -> Result<Replies, Error> {
    let (session, job) = (&cluster.session, &tasks[0].job);
    let mut description = TaskDescription::new(
        job,
        session.upload_udf(job)?,
        TaskKind::Map { result_limit: job.row_limit },
    );
    description.handles.extend(tasks.iter().flat_map(|task| &task.handles));
    description.handles.iter().try_for_each(|key| cluster.send_handle(job, *key))?;
    let columns =
        [("first_row", DataType::Long), ("rows", DataType::Binary), ("file", DataType::Binary)];
    let names = columns.each_ref().map(|(name, _)| (*name).to_owned());
    let rows = tasks.iter().map(|task| Ok(Row::new(names.to_vec(), values_of(session, task)?)));
    let rows = rows.collect::<Result<_, Error>>()?;
    let batches = session.spark.create_dataframe(rows, struct_of(columns))?;

    let arguments = names.iter().map(|name| col(name).expression().clone()).collect();
    let pieces = DataType::Array { element_type: Box::new(DataType::Binary), contains_null: true };
    let time_left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    let name = job.site.name.unwrap_or("udf");
    let function = cluster.function(name, &description, arguments, pieces, time_left)?;
    let query = batches.select([col("first_row"), explode(column_of(function))]);
    let mut replies = Replies::new();
    for batch in query.collect_record_batches()? {
        gather(&batch, &mut replies)?;
    }
    Ok(replies)
}

fn values_of(session: &Session, task: &Task) -> Result<Vec<Value>, Error> {
    let Task { job, spec: TaskSpec { first_row, .. }, rows, .. } = task;
    job.count_sent(rows.len());
    let index = Value::Long(*first_row as i64);
    if rows.len() <= LARGEST_QUERY {
        return Ok(vec![index, Value::Binary(rows.to_vec()), Value::Null]);
    }
    let name = files::rows(job.context, job.id, *first_row);
    session.upload(&name, rows)?;
    Ok(vec![index, Value::Null, Value::Binary(name.into())])
}

/// Spark keeps the order of one list's pieces, since nothing here is shuffled.
fn gather(batch: &RecordBatch, replies: &mut Replies) -> Result<(), Error> {
    let first_rows =
        batch.columns().first().and_then(|array| array.as_primitive_opt::<Int64Type>());
    let pieces = batch.columns().get(1).and_then(|array| cast(array, &ArrowType::Binary).ok());
    let (first_rows, pieces) = first_rows.zip(pieces).ok_or_else(unanswered)?;
    for (first_row, piece) in first_rows.values().iter().zip(pieces.as_binary::<i32>()) {
        let (first_row, piece) = (*first_row as usize, piece.ok_or_else(unanswered)?);
        match replies.get_mut(&first_row) {
            Some((_, results)) => results.extend_from_slice(piece),
            None => drop(replies.insert(first_row, (protocol::decode(piece)?, Vec::new()))),
        }
    }
    Ok(())
}

fn complete(tasks: &[Task], mut replies: Result<Replies, Error>) {
    for Task { job, spec: TaskSpec { first_row, .. }, reply, .. } in tasks {
        let found = match &mut replies {
            Ok(replies) => replies.remove(first_row).ok_or_else(unanswered),
            Err(error) => Err(error.clone()),
        };
        let outcome = found.and_then(|(status, results)| {
            job.metrics.add(|report| {
                report.broadcast_fetches += status.broadcast_fetches;
                report.retries += status.retries;
            });
            Ok(TaskOutput { results, elapsed: status.elapsed? })
        });
        // The job may have ended since.
        let _ = reply.send((*first_row, outcome));
    }
}

fn unanswered() -> Error {
    Error::new(ErrorKind::Spark, "Spark ended a query without the results of one of its batches")
}
