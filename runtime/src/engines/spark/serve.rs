//! The life of a worker process on an executor. `shim.py` describes the messages.

use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufReader, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};
use std::{iter, thread};

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, BooleanArray, ListBuilder, RecordBatch,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int64Type};
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;

use super::failure;
use super::protocol::{self, BatchStatus, Released, TaskDescription, TaskKind};
use super::session_files::{SessionFiles, TaskFiles};
use crate::arrow::ColumnBatch;
use crate::error::{Error, ErrorKind};
use crate::limits::Limits;
use crate::shared::THREAD_RESOLVER;
use crate::sys::{WorkerPipes, build_id, lock};
use crate::udf::Batch;
use crate::worker::{
    Eviction, TaskRunner, TaskSpec, WorkerCache, locate_panics, panicked, watch_lifeline,
};

const HELLO: u8 = 0xA0;
const RESULTS: u8 = 0xA1;
const FAILURE: u8 = 0xA2;
const TASK_ENDED: u8 = 0xA3;

/// Results of `map` go back in pieces that any gRPC message can hold.
const PIECE: usize = 1 << 20;

/// How long a batch may run on after its task has ended.
const GRACE: Duration = Duration::from_secs(2);

enum Request {
    Task { description: Vec<u8>, attempt: u64 },
    Batch(Result<RecordBatch, ArrowError>),
    EndOfTask,
}

/// Serves the one shim that started this process.
pub(crate) fn serve(pipes: WorkerPipes) -> io::Result<Infallible> {
    let WorkerPipes { requests, mut replies, lifeline, .. } = pipes;
    let status = Arc::new(Status::default());
    let watched = Arc::clone(&status);
    watch_lifeline(lifeline, move || thread::sleep(watched.time_to_end()))?;
    let worker = Worker::of_this_process();
    worker.answer(requests, &mut replies, &status).map_err(|ending| worker.runner.finish(ending))
}

/// What the thread that answers one shim is doing.
#[derive(Default)]
pub(super) struct Status {
    phase: Mutex<Phase>,
    /// When the shim's requests ended.
    pub(super) left_at: OnceLock<Instant>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Idle,
    Running,
    Dropping,
}

impl Status {
    /// Spark ends a task by ending its shim. The thread may still drop what it holds, which can be
    /// the output of earlier jobs, unless it is stuck in a task that was cancelled.
    pub(super) fn time_to_end(&self) -> Duration {
        if *lock(&self.phase) == Phase::Running { GRACE } else { Limits::default().shutdown }
    }

    #[cfg(unix)]
    pub(super) fn is_awaited(&self) -> bool {
        self.left_at.get().is_none() && *lock(&self.phase) != Phase::Idle
    }
}

/// What all the tasks of a process share.
#[derive(Clone)]
pub(super) struct Worker {
    pub(super) runner: TaskRunner,
    files: Arc<SessionFiles>,
}

/// What the tasks of one shim share. They run in turn, on one thread.
struct Lane {
    runner: TaskRunner,
    files: Arc<TaskFiles>,
    /// Stands for each task's UDF in the cache. Every task decodes it anew, as in Spark.
    job: u64,
    /// Tells this lane from all others on the cluster, once it has had a UDF.
    identity: OnceLock<u64>,
}

impl Worker {
    pub(super) fn of_this_process() -> Worker {
        locate_panics(|_| {});
        let files = Arc::new(SessionFiles::beside_the_program());
        Worker { runner: TaskRunner::for_process(Arc::<SessionFiles>::clone(&files)), files }
    }

    /// Runs one shim's tasks on this thread until that shim has gone, and drops what was theirs.
    pub(super) fn answer(
        &self,
        requests: impl Read + Send + 'static,
        replies: &mut dyn Write,
        status: &Arc<Status>,
    ) -> io::Result<Infallible> {
        static LANES: AtomicU64 = AtomicU64::new(0);
        // Reading ahead overlaps the pipe with the work, and the shim never blocks in a write.
        let ((sender, queue), watched) = (channel(), Arc::clone(status));
        let read = move || {
            let _ = read_requests(BufReader::new(requests), &sender);
            watched.left_at.get_or_init(Instant::now);
        };
        thread::Builder::new().name("udf-requests".into()).spawn(read)?;

        let files = Arc::new(TaskFiles::new(Arc::clone(&self.files)));
        let cache = Arc::clone(&self.runner.cache);
        let runner = TaskRunner { cache, source: Arc::<TaskFiles>::clone(&files) };
        THREAD_RESOLVER.set(Some(Arc::new(runner.clone())));
        let job = LANES.fetch_add(1, Ordering::Relaxed);
        let lane = Lane { runner, files, job, identity: OnceLock::new() };
        let Err(ending) = answer_requests(&queue, replies, &lane, status);
        *lock(&status.phase) = Phase::Dropping;
        status.left_at.get_or_init(Instant::now);
        let dropped = lane.drop_captures().and(WorkerCache::close_thread());
        Err(dropped.map_or_else(io::Error::other, |()| ending))
    }
}

impl Lane {
    fn drop_captures(&self) -> Result<(), Error> {
        self.runner.cache.evict(Eviction::Job(self.job))
    }
}

fn answer_requests(
    queue: &Receiver<Request>,
    replies: &mut dyn Write,
    lane: &Lane,
    status: &Status,
) -> io::Result<Infallible> {
    reply(replies, HELLO, &std::process::id().to_le_bytes())?;
    let mut task = Err(Error::new(ErrorKind::Worker, "a batch came before its task"));
    for request in queue {
        let is_last = matches!(request, Request::EndOfTask);
        *lock(&status.phase) = if is_last { Phase::Dropping } else { Phase::Running };
        let outcome = match request {
            Request::Task { description, attempt } => {
                task = RunningTask::begin(&description, attempt, lane);
                Ok(())
            }
            Request::Batch(batch) => {
                let task = task.as_ref().map_err(Error::clone);
                task.and_then(|task| task.run(&batch.map_err(unreadable)?, replies))
            }
            Request::EndOfTask => match lane.drop_captures() {
                Ok(()) => Ok(reply(replies, TASK_ENDED, &[])?),
                failure => failure,
            },
        };
        if let Err(error) = outcome {
            eprintln!("error: {error:?}");
            reply(replies, FAILURE, failure::to_text(&error).as_bytes())?;
        }
        let _ = io::stdout().flush();
        if is_last {
            *lock(&status.phase) = Phase::Idle;
        }
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

fn read_requests(mut pipe: BufReader<impl Read>, queue: &Sender<Request>) -> io::Result<()> {
    let send =
        |request| queue.send(request).map_err(|_| io::Error::from(io::ErrorKind::BrokenPipe));
    loop {
        let mut header = [[0; 8]; 2];
        pipe.read_exact(header.as_flattened_mut())?;
        let [attempt, length] = header.map(u64::from_le_bytes);
        let mut description = Vec::new();
        pipe.by_ref().take(length).read_to_end(&mut description)?;
        send(Request::Task { description, attempt })?;

        let read = StreamReader::try_new(&mut pipe, None).and_then(|mut batches| {
            batches.try_for_each(|batch| Ok(send(Request::Batch(Ok(batch?)))?))
        });
        if let Err(error) = read {
            send(Request::Batch(Err(error)))?;
            // The shim must finish its write before it can read of the failure.
            return io::copy(&mut pipe, &mut io::sink()).map(drop);
        }
        send(Request::EndOfTask)?;
    }
}

fn reply(pipe: &mut dyn Write, kind: u8, bytes: &[u8]) -> io::Result<()> {
    let mut header = [kind; 9];
    header[1..].copy_from_slice(&(bytes.len() as u64).to_le_bytes());
    pipe.write_all(&header)?;
    pipe.write_all(bytes)
}

fn reply_with_results(pipe: &mut dyn Write, results: ArrayRef) -> Result<(), Error> {
    let write = || -> Result<(), ArrowError> {
        let bytes = Vec::with_capacity(results.get_buffer_memory_size() + 1024);
        let batch = RecordBatch::try_from_iter([("results", results)])?;
        let mut stream = StreamWriter::try_new(bytes, &batch.schema())?;
        stream.write(&batch)?;
        Ok(reply(pipe, RESULTS, &stream.into_inner()?)?)
    };
    write().map_err(|error| {
        Error::new(ErrorKind::Worker, format!("results cannot be sent to Spark: {error}"))
    })
}

fn unreadable(error: ArrowError) -> Error {
    Error::new(ErrorKind::WrongType, format!("a column from Spark cannot be read: {error}"))
        .with_help("if a STRING is not valid UTF-8, cast it to BINARY and take it as `&[u8]`")
}

struct RunningTask<'a> {
    site: String,
    kind: TaskKind,
    attempt: u64,
    lane: &'a Lane,
}

impl<'a> RunningTask<'a> {
    fn begin(description: &[u8], attempt: u64, lane: &'a Lane) -> Result<Self, Error> {
        let TaskDescription { build, site, udf, context, read_by_builders, kind, .. } =
            protocol::decode(description)?;
        build_id::adopt(build);
        let session = &lane.files.session;
        session.evict_marked(&lane.runner.cache);
        if let Err(error) = WorkerCache::drop_thread_values() {
            lane.files.blame_last_task(error);
        }
        read_by_builders.into_iter().try_for_each(|key| session.check_alive(key))?;
        if !matches!(kind, TaskKind::Probe | TaskKind::Release { .. }) {
            lane.identity.get_or_init(|| RandomState::new().hash_one(0) | 1);
            lane.files.begin(udf, context)?;
        }
        Ok(RunningTask { site, kind, attempt, lane })
    }

    fn run(&self, batch: &RecordBatch, replies: &mut dyn Write) -> Result<(), Error> {
        match &self.kind {
            TaskKind::Probe => {
                reply_with_results(replies, Arc::new(BooleanArray::new_null(batch.num_rows())))
            }
            TaskKind::Release { context } => {
                let Lane { runner, files, identity, .. } = self.lane;
                let outcome = files.session.release(&runner.cache, *context);
                let outcome = outcome.and(WorkerCache::drop_thread_values());
                let released: Released = (identity.get().copied().unwrap_or(0), outcome);
                let answer = protocol::encode(&released)?;
                let answers = (0..batch.num_rows()).map(|row| (row == 0).then_some(&answer));
                reply_with_results(replies, Arc::new(answers.collect::<BinaryArray>()))
            }
            TaskKind::Column { output, names } => {
                self.columns(ColumnBatch::new(&self.site, batch, names, output)?, replies)
            }
            TaskKind::Groups { output, names, .. } => {
                let groups = batch.column(0).as_list::<i32>();
                let rows = RecordBatch::from(groups.values().as_struct());
                let ends = groups.offsets().windows(2);
                let ranges = ends.map(|ends| ends[0] as usize..ends[1] as usize).collect();
                let columns = ColumnBatch::new(&self.site, &rows, names, output)?;
                self.columns(columns.in_groups(ranges), replies)
            }
            TaskKind::Map { result_limit } => self.map(batch, *result_limit, replies),
        }
    }

    fn columns(&self, mut columns: ColumnBatch, replies: &mut dyn Write) -> Result<(), Error> {
        let decoded = self.lane.runner.udf(self.lane.job).map_err(|error| self.explain(error))?;
        // After an eviction on another thread, this is the last owner of the captures.
        catch_unwind(AssertUnwindSafe(|| { decoded }.udf.run(Batch::Columns(&mut columns))))
            .map_err(|payload| panicked(&self.site, &*payload))?;
        columns
            .finish(64 << 20)?
            .into_iter()
            .try_for_each(|piece| reply_with_results(replies, piece))
    }

    fn map(
        &self,
        batch: &RecordBatch,
        result_limit: usize,
        replies: &mut dyn Write,
    ) -> Result<(), Error> {
        let binary = |index| cast(batch.column(index), &DataType::Binary).map_err(unreadable);
        let (inline, names) = (binary(1)?, binary(2)?);
        let sources = inline.as_binary::<i32>().iter().zip(names.as_binary::<i32>());
        let first_rows = batch.column(0).as_primitive::<Int64Type>().values();
        let element = Field::new("element", DataType::Binary, true);
        let mut list = ListBuilder::new(BinaryBuilder::new()).with_field(element);
        if first_rows.is_empty() {
            return reply_with_results(replies, Arc::new(list.finish()));
        }
        for (first_row, (inline, name)) in first_rows.iter().zip(sources) {
            let file = name
                .map(|name| self.lane.files.session.read(&String::from_utf8_lossy(name)))
                .transpose()?;
            let rows = file.as_deref().or(inline).unwrap_or_default();
            let first_row = *first_row as usize;
            let spec = TaskSpec { job: self.lane.job, first_row, result_limit };
            let output = self.lane.runner.run(spec, rows);
            let (elapsed, results) = match output {
                Ok(output) if output.results.len() < (i32::MAX as usize) - PIECE => {
                    (Ok(output.elapsed), output.results)
                }
                Ok(_) => (Err(self.results_too_large(first_row)), Vec::new()),
                Err(error) => (Err(self.explain(error)), Vec::new()),
            };
            let broadcast_fetches = self.lane.files.take_fetches();
            let status = BatchStatus { elapsed, broadcast_fetches, retries: self.attempt };
            let status = protocol::encode(&status)?;

            list.append_value(iter::once(&*status).chain(results.chunks(PIECE)).map(Some));
            reply_with_results(replies, Arc::new(list.finish()))?;
        }
        Ok(())
    }

    fn explain(&self, error: Error) -> Error {
        if error.kind() != ErrorKind::OtherBuild {
            return error;
        }
        Error::new(ErrorKind::OtherBuild, format!("the executors' program lacks {}", self.site))
            .with_cause(error)
            .with_help(failure::HOW_TO_BUILD)
    }

    fn results_too_large(&self, first_row: usize) -> Error {
        let site = &self.site;
        let message = format!("one batch's results of {site}, from row {first_row}, pass 2 GiB");
        Error::new(ErrorKind::TooLarge, message)
            .with_help("use `Context::column`, whose results stay on the cluster")
    }
}
