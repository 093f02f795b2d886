//! The driver's end of a worker process.

use std::io::{self, BufReader, PipeWriter};
use std::process::{Child, ExitStatus, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::output::{IN_TEST, OutputRelay};
use super::pool::Pool;
use super::protocol::{self, Connection, ToDriver, ToWorker};
use super::slots::{KillHandle, STDERR_FOLLOWS, Worker, WorkerFactory, WorkerLost};
use crate::driver::{Engine, Task};
use crate::error::{Error, ErrorKind};
use crate::sys::{Destination, WorkerPipes, build_id, lock, pipes};
use crate::worker::{Eviction, Launch, ResourceSource, TaskOutput};

/// How long a new worker has to reach `init`.
const START_TIME: Duration = Duration::from_secs(30);
/// How long a worker whose pipes have closed has to exit by itself.
const EXIT_TIME: Duration = Duration::from_secs(2);
const MAX_WORKERS: usize = 4096;

pub(super) fn start_pool(count: usize, shutdown: Duration) -> Result<Arc<dyn Engine>, Error> {
    if !(1..=MAX_WORKERS).contains(&count) {
        let message = format!("a context needs from 1 to {MAX_WORKERS} workers, not {count}");
        return Err(Error::new(ErrorKind::Usage, message).with_help("one for each core is usual"));
    }
    Pool::start(Box::new(Launch::new()?), count, shutdown)
}

impl WorkerFactory for Launch {
    fn start_worker(&self) -> Result<Box<dyn Worker>, Error> {
        let mut process = Process::spawn(self).map_err(|error| {
            Error::new(ErrorKind::Worker, format!("a worker process did not start: {error}"))
        })?;
        process.await_hello()?;
        log::debug!("started worker process {}", lock(&process.child).id());
        Ok(Box::new(process))
    }
}

struct Process {
    child: Arc<Mutex<Child>>,
    /// `None` once the worker has been told to end.
    connection: Option<Connection>,
    _lifeline: PipeWriter,
    stderr: Option<OutputRelay>,
    stdout: Option<OutputRelay>,
}

impl Process {
    fn spawn(launch: &Launch) -> io::Result<Process> {
        let ((requests, to_worker), (from_worker, replies)) = (io::pipe()?, io::pipe()?);
        let (lifeline, _lifeline) = io::pipe()?;
        let is_test = launch.test.is_some();
        let mut command = launch.command()?;
        command.stdin(Stdio::null()).stderr(Stdio::piped());
        command.stdout(if is_test { Stdio::piped() } else { Stdio::inherit() });

        let mut child = pipes::spawn(
            command,
            WorkerPipes { requests, replies, lifeline },
            if is_test { IN_TEST } else { "local" },
        )?;
        let (stderr, stdout) = (child.stderr.take(), child.stdout.take());
        let child = Arc::new(Mutex::new(child));
        let connection = Some(Connection(BufReader::new(from_worker), to_worker));
        let mut process = Process { child, connection, _lifeline, stderr: None, stdout: None };
        let errors = if is_test { Destination::CapturedStderr } else { Destination::Stderr };
        process.stderr = stderr.map(|pipe| OutputRelay::start(pipe, errors)).transpose()?;
        process.stdout =
            stdout.map(|pipe| OutputRelay::start(pipe, Destination::CapturedStdout)).transpose()?;
        Ok(process)
    }

    fn await_hello(&mut self) -> Result<(), Error> {
        let (greeted, waiting) = channel::<()>();
        let kill = self.kill_handle();
        let watchdog = thread::Builder::new().spawn(move || {
            let is_late = waiting.recv_timeout(START_TIME) == Err(RecvTimeoutError::Timeout);
            kill.filter(|_| is_late).inspect(|kill| kill()).is_some()
        });
        let hello = self.connection().and_then(Connection::receive);
        drop(greeted);
        let was_late = watchdog.is_ok_and(|watchdog| watchdog.join().unwrap_or(false));
        match hello {
            Ok((ToDriver::Hello(build), _)) if build == build_id::own() => Ok(()),
            Ok((ToDriver::Hello(_), _)) => {
                let message = "a worker cannot be started: another build has replaced this program";
                Err(Error::new(ErrorKind::OtherBuild, message).with_help("run the program again"))
            }
            _ => {
                let within =
                    if was_late { format!(" within {START_TIME:?}") } else { String::new() };
                let message =
                    format!("a worker did not reach `udf_runtime::init()`{within}: {}", self.end());
                Err(Error::new(ErrorKind::Worker, message)
                    .with_help("call it first in `main`, or first in the test, on every path"))
            }
        }
    }

    fn connection(&mut self) -> io::Result<&mut Connection> {
        self.connection.as_mut().ok_or(io::ErrorKind::BrokenPipe.into())
    }

    fn exchange(&mut self, task: &Task) -> io::Result<Result<TaskOutput, Error>> {
        let connection = self.connection()?;
        connection.send(&ToWorker::Run(task.spec), &task.rows)?;
        loop {
            let (message, results) = connection.receive()?;
            match message {
                ToDriver::Fetch(resource) => match task.job.fetch(resource) {
                    Ok(bytes) => connection.send(&ToWorker::Fetched(Ok(())), &bytes)?,
                    Err(error) => connection.send(&ToWorker::Fetched(Err(error)), &[])?,
                },
                ToDriver::Finished(time) => {
                    return Ok(time.map(|elapsed| TaskOutput { results, elapsed }));
                }
                ToDriver::Aborting(panic) => {
                    self.end();
                    let message = format!("{} failed: {panic}", task.job.site);
                    return Ok(Err(Error::new(ErrorKind::Panicked, message)));
                }
                ToDriver::Hello(_) | ToDriver::Evicted(_) => return Err(protocol::garbled()),
            }
        }
    }

    fn await_eviction(&mut self, eviction: Eviction) -> io::Result<Result<(), Error>> {
        let connection = self.connection()?;
        connection.send(&ToWorker::Evict(eviction), &[])?;
        loop {
            match connection.receive()?.0 {
                ToDriver::Evicted(outcome) => return Ok(outcome),
                ToDriver::Aborting(panic) => return Ok(Err(panic)),
                ToDriver::Fetch(_) => {
                    let refusal =
                        Error::new(ErrorKind::Usage, "a worker fetches nothing between jobs");
                    connection.send(&ToWorker::Fetched(Err(refusal)), &[])?;
                }
                ToDriver::Hello(_) | ToDriver::Finished(_) => return Err(protocol::garbled()),
            }
        }
    }

    /// Ends the worker if it has not ended, and says how it did.
    fn end(&mut self) -> String {
        let how = match self.reap(EXIT_TIME) {
            Ok(status) => format!("the worker ended with {status}"),
            Err(error) => format!("the worker ended, and its status is unknown: {error}"),
        };
        self.stdout.take().as_ref().map(OutputRelay::finish);
        match self.stderr.take().as_ref().map(OutputRelay::finish).filter(|tail| !tail.is_empty()) {
            Some(tail) => format!("{how}{STDERR_FOLLOWS}{tail}"),
            None => how,
        }
    }

    /// Tells the worker to exit, and kills it after `limit`.
    fn reap(&mut self, limit: Duration) -> io::Result<ExitStatus> {
        self.connection = None;
        let started = Instant::now();
        while started.elapsed() < limit {
            if let Some(status) = lock(&self.child).try_wait()? {
                return Ok(status);
            }
            thread::sleep(
                (started.elapsed() / 4)
                    .clamp(Duration::from_micros(100), Duration::from_millis(20)),
            );
        }
        let mut child = lock(&self.child);
        child.kill()?;
        child.wait()
    }
}

impl Worker for Process {
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost> {
        self.exchange(task).map_err(|_| WorkerLost(self.end()))
    }

    fn evict(&mut self, eviction: Eviction) -> Result<(), Error> {
        // A dead worker holds nothing. Its death is reported at the next batch, or at the end.
        self.await_eviction(eviction).unwrap_or_else(|_| {
            let _ = self.reap(EXIT_TIME);
            Ok(())
        })
    }

    /// The pool kills a worker that takes too long.
    fn close(&mut self) -> Result<(), Error> {
        let is_clean = self.reap(Duration::MAX).is_ok_and(|status| status.success());
        let how = self.end();
        if is_clean { Ok(()) } else { Err(Error::new(ErrorKind::Worker, how)) }
    }

    fn is_alive(&mut self) -> bool {
        matches!(lock(&self.child).try_wait(), Ok(None))
    }

    fn kill_handle(&self) -> Option<KillHandle> {
        let child = Arc::clone(&self.child);
        Some(Arc::new(move || drop(lock(&child).kill())))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end();
    }
}
