//! The life of a worker process on an executor. `shim.py` describes the messages.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufReader, PipeReader, PipeWriter, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use std::{fs, iter, thread};

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, BooleanArray, ListBuilder, RecordBatch,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int64Type};
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;

use super::protocol::{self, BatchStatus, Released, TaskDescription, TaskKind, UdfLocation};
use super::{failure, files};
use crate::arrow::ColumnBatch;
use crate::error::{Error, ErrorKind};
use crate::limits::Limits;
use crate::shared::HandleKey;
use crate::sys::{WorkerPipes, build_id, lock};
use crate::udf::Batch;
use crate::wire::Snapshot;
use crate::worker::{
    Eviction, Resource, ResourceSource, TaskRunner, TaskSpec, WorkerCache, locate_panics, panicked,
    watch_lifeline,
};

const HELLO: u8 = 0xA0;
const RESULTS: u8 = 0xA1;
const FAILURE: u8 = 0xA2;
const TASK_ENDED: u8 = 0xA3;

/// Results of `map` go back in pieces that any gRPC message can hold.
const PIECE: usize = 1 << 20;
/// A worker runs one task at a time, and decodes its UDF anew for each, as Spark does.
const JOB: u64 = 0;

/// How long a batch may run on after its task has ended.
const GRACE: Duration = Duration::from_secs(2);

static HAS_TASK: AtomicBool = AtomicBool::new(false);

enum Request {
    Task { description: Vec<u8>, attempt: u64 },
    Batch(Result<RecordBatch, ArrowError>),
    EndOfTask,
}

pub(crate) fn serve(pipes: WorkerPipes) -> io::Result<Infallible> {
    let WorkerPipes { requests, mut replies, lifeline, .. } = pipes;
    // Spark ends a worker by ending its shim. It may still drop what it holds, which can be the
    // output of earlier jobs, unless it is stuck in a task that was cancelled.
    let linger = || {
        thread::sleep(if HAS_TASK.load(Ordering::Relaxed) {
            GRACE
        } else {
            Limits::default().shutdown
        })
    };
    watch_lifeline(lifeline, linger)?;
    locate_panics(|_| {});
    // Reading ahead overlaps the pipe with the work, and the shim never blocks in a write.
    let (sender, queue) = channel();
    let read = move || read_requests(BufReader::new(requests), &sender);
    thread::Builder::new().name("udf-requests".into()).spawn(read)?;

    let program = std::env::args_os().next().map(PathBuf::from).unwrap_or_default();
    let files =
        Arc::new(SessionFiles { folder: program.with_file_name(""), ..SessionFiles::default() });
    let runner = TaskRunner::for_process(Arc::<SessionFiles>::clone(&files));
    let ending = answer_requests(&queue, &mut replies, &runner, &files);
    HAS_TASK.store(false, Ordering::Relaxed);
    ending.map_err(|ending| runner.finish(ending))
}

fn answer_requests(
    queue: &Receiver<Request>,
    replies: &mut PipeWriter,
    runner: &TaskRunner,
    files: &SessionFiles,
) -> io::Result<Infallible> {
    reply(replies, HELLO, &[])?;
    let mut task = Err(Error::new(ErrorKind::Worker, "a batch came before its task"));
    for request in queue {
        HAS_TASK.store(!matches!(request, Request::EndOfTask), Ordering::Relaxed);
        let outcome = match request {
            Request::Task { description, attempt } => {
                task = RunningTask::begin(&description, attempt, runner, files);
                Ok(())
            }
            Request::Batch(batch) => {
                let task = task.as_ref().map_err(Error::clone);
                task.and_then(|task| task.run(&batch.map_err(unreadable)?, replies))
            }
            Request::EndOfTask => match runner.cache.evict(Eviction::Job(JOB)) {
                Ok(()) => Ok(reply(replies, TASK_ENDED, &[])?),
                failure => failure,
            },
        };
        if let Err(error) = outcome {
            eprintln!("error: {error:?}");
            reply(replies, FAILURE, failure::to_text(&error).as_bytes())?;
        }
        let _ = io::stdout().flush();
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

fn read_requests(mut pipe: BufReader<PipeReader>, queue: &Sender<Request>) -> io::Result<()> {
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

fn reply(pipe: &mut PipeWriter, kind: u8, bytes: &[u8]) -> io::Result<()> {
    let mut header = [kind; 9];
    header[1..].copy_from_slice(&(bytes.len() as u64).to_le_bytes());
    pipe.write_all(&header)?;
    pipe.write_all(bytes)
}

fn reply_with_results(pipe: &mut PipeWriter, results: ArrayRef) -> Result<(), Error> {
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
    runner: &'a TaskRunner,
    files: &'a SessionFiles,
}

impl<'a> RunningTask<'a> {
    fn begin(
        description: &[u8],
        attempt: u64,
        runner: &'a TaskRunner,
        files: &'a SessionFiles,
    ) -> Result<Self, Error> {
        let TaskDescription { build, site, udf, context, read_by_builders, kind } =
            protocol::decode(description)?;
        build_id::adopt(build);
        files.evict(&runner.cache, |key, loaded| files.is_marked(key, loaded.round));
        read_by_builders.into_iter().try_for_each(|key| files.check_alive(key))?;
        files.context.store(context, Ordering::Relaxed);
        files.fetches.store(0, Ordering::Relaxed);
        if !matches!(kind, TaskKind::Probe | TaskKind::Release { .. }) {
            files.identity.get_or_init(|| RandomState::new().hash_one(0) | 1);
        }
        *lock(&files.udf) = match udf {
            UdfLocation::Inline(bytes) => Arc::new(bytes),
            UdfLocation::File(name) => files.read(&name)?,
        };
        Ok(RunningTask { site, kind, attempt, runner, files })
    }

    fn run(&self, batch: &RecordBatch, replies: &mut PipeWriter) -> Result<(), Error> {
        match &self.kind {
            TaskKind::Probe => {
                reply_with_results(replies, Arc::new(BooleanArray::new_null(batch.num_rows())))
            }
            TaskKind::Release { context } => {
                self.files.evict(&self.runner.cache, |_, loaded| loaded.context == *context);
                let outcome = lock(&self.files.failures).remove(context).map_or(Ok(()), Err);
                let released: Released = (self.files.identity.get().copied().unwrap_or(0), outcome);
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

    fn columns(&self, mut columns: ColumnBatch, replies: &mut PipeWriter) -> Result<(), Error> {
        let decoded = self.runner.udf(JOB).map_err(|error| self.explain(error))?;
        catch_unwind(AssertUnwindSafe(|| decoded.udf.run(Batch::Columns(&mut columns))))
            .map_err(|payload| panicked(&self.site, &*payload))?;
        columns.finish()?.into_iter().try_for_each(|piece| reply_with_results(replies, piece))
    }

    fn map(
        &self,
        batch: &RecordBatch,
        result_limit: usize,
        replies: &mut PipeWriter,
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
            let file =
                name.map(|name| self.files.read(&String::from_utf8_lossy(name))).transpose()?;
            let rows = file.as_ref().map_or(inline.unwrap_or_default(), |file| file);
            let first_row = *first_row as usize;
            let output = self.runner.run(TaskSpec { job: JOB, first_row, result_limit }, rows);
            let (elapsed, results) = match output {
                Ok(output) if output.results.len() < (i32::MAX as usize) - PIECE => {
                    (Ok(output.elapsed), output.results)
                }
                Ok(_) => (Err(self.results_too_large(first_row)), Vec::new()),
                Err(error) => (Err(self.explain(error)), Vec::new()),
            };
            let broadcast_fetches = self.files.fetches.swap(0, Ordering::Relaxed);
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

/// The session's files, which Spark puts beside the program.
#[derive(Default)]
struct SessionFiles {
    folder: PathBuf,
    udf: Mutex<Arc<Vec<u8>>>,
    /// The token of the running task's context.
    context: AtomicU64,
    /// The broadcasts and the worker state in the cache.
    loaded: Mutex<BTreeMap<HandleKey, Loaded>>,
    fetches: AtomicU64,
    /// Tells this worker from others, once it has had a UDF.
    identity: OnceLock<u64>,
    /// For each context, the first of its values whose `Drop` panicked.
    failures: Mutex<BTreeMap<u64, Error>>,
}

#[derive(Clone, Copy)]
struct Loaded {
    /// How many `unpersist` markers there were when it was read.
    round: u64,
    /// The context whose task read it.
    context: u64,
}

impl SessionFiles {
    fn evict(&self, cache: &WorkerCache, is_evicted: impl Fn(HandleKey, Loaded) -> bool) {
        let loaded = lock(&self.loaded).clone();
        for (key, loaded) in loaded.into_iter().filter(|(key, loaded)| is_evicted(*key, *loaded)) {
            lock(&self.loaded).remove(&key);
            if let Err(error) = cache.evict(Eviction::Handle(key)) {
                lock(&self.failures).entry(loaded.context).or_insert(error);
            }
        }
    }

    /// Whether the broadcast was destroyed, or unpersisted again after `round` times.
    fn is_marked(&self, key: HandleKey, round: u64) -> bool {
        self.has(&files::destroyed(key)) || self.has(&files::unpersisted(key, round))
    }

    fn check_alive(&self, key: HandleKey) -> Result<(), Error> {
        if self.has(&files::destroyed(key)) {
            return Err(protocol::decode(&self.read(&files::destroyed(key))?)?);
        }
        Ok(())
    }

    fn has(&self, name: &str) -> bool {
        self.folder.join(name).exists()
    }

    fn read(&self, name: &str) -> Result<Arc<Vec<u8>>, Error> {
        fs::read(self.folder.join(name)).map(Arc::new).map_err(|error| {
            Error::new(ErrorKind::Worker, format!("an executor cannot read `{name}`: {error}"))
        })
    }
}

impl ResourceSource for SessionFiles {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error> {
        let Resource::Handle(key) = resource else {
            return Ok(Arc::<Vec<u8>>::clone(&lock(&self.udf)));
        };
        self.check_alive(key)?;
        if !self.has(&files::broadcast(key)) {
            let message = format!("{key} was never sent to this Spark session");
            return Err(Error::new(ErrorKind::Usage, message).with_help(
                "capture the handle itself, not its bytes, and use the UDF in its context's session",
            ));
        }
        let round = (0..).take_while(|round| self.has(&files::unpersisted(key, *round))).count();
        let context = self.context.load(Ordering::Relaxed);
        lock(&self.loaded).insert(key, Loaded { round: round as u64, context });
        self.fetches.fetch_add(u64::from(!key.is_worker_state()), Ordering::Relaxed);
        Ok(self.read(&files::broadcast(key))?)
    }
}
