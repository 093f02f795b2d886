//! Starts a worker process, and ends it.

use std::collections::BTreeSet;
use std::io::{self, PipeWriter};
use std::process::{Child, ExitStatus, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use super::output::{IN_TEST, OutputRelay};
use super::protocol::{Connection, ToDriver};
use super::worker::{Kill, KillHandle, STDERR_FOLLOWS};
use crate::error::{Error, ErrorKind};
use crate::sys::{Destination, WorkerPipes, build_id, lock, pipes, warn};
use crate::worker::Launch;

/// How long a new worker has to reach `init`.
const START_TIME: Duration = Duration::from_secs(30);
/// How long a worker whose pipes have closed has to exit by itself.
pub(super) const EXIT_TIME: Duration = Duration::from_secs(2);

pub(super) struct WorkerProcess {
    control: Arc<Mutex<Control>>,
    _lifeline: PipeWriter,
    stderr: Option<OutputRelay>,
    stdout: Option<OutputRelay>,
    /// How it ended, which each of its threads' batches is told.
    ending: OnceLock<String>,
}

/// What a kill handle needs. Dropping it waits for nothing.
struct Control {
    child: Child,
    /// The threads that are neither closed nor stuck.
    open: BTreeSet<usize>,
    has_stuck_thread: bool,
    /// Whether the pool has killed it or heard of its death, so that its end is no news.
    is_given_up: bool,
}

impl Control {
    fn leave(&mut self, thread: usize, kill: Option<Kill>) {
        self.open.remove(&thread);
        self.has_stuck_thread |= kill.is_some();
        if kill == Some(Kill::Now) || self.has_stuck_thread && self.open.is_empty() {
            self.is_given_up = true;
            let _ = self.child.kill();
        }
    }
}

impl WorkerProcess {
    /// Returns the process, and a connection to each of its threads.
    pub(super) fn start(launch: &Launch, threads: usize) -> Result<(Self, Vec<Connection>), Error> {
        let (process, mut connections) = Self::spawn(launch, threads).map_err(|error| {
            Error::new(ErrorKind::Worker, format!("a worker process did not start: {error}"))
                .with_help(
                    "if a limit on files or processes is reached, raise it or use fewer threads",
                )
        })?;
        let (hello, was_late) = process.kill_after(START_TIME, || connections[0].receive());
        match hello {
            Ok((ToDriver::Hello(build), _)) if build == build_id::own() => {
                log::debug!("started worker process {}", lock(&process.control).child.id());
                Ok((process, connections))
            }
            Ok((ToDriver::Hello(_), _)) => {
                let message = "a worker cannot be started: another build has replaced this program";
                Err(Error::new(ErrorKind::OtherBuild, message).with_help("run the program again"))
            }
            _ => {
                drop(connections);
                let within =
                    if was_late { format!(" within {START_TIME:?}") } else { String::new() };
                let how = process.end();
                let message =
                    format!("a worker did not reach `udf_runtime::init()`{within}: {how}");
                Err(Error::new(ErrorKind::Worker, message)
                    .with_help("call it first in `main`, or first in the test, on every path"))
            }
        }
    }

    fn spawn(launch: &Launch, threads: usize) -> io::Result<(Self, Vec<Connection>)> {
        let mut connections = Vec::new();
        let mut connect = || -> io::Result<_> {
            let ((requests, to_worker), (from_worker, replies)) = (io::pipe()?, io::pipe()?);
            connections.push(Connection::new(from_worker, to_worker));
            Ok((requests, replies))
        };
        let (requests, replies) = connect()?;
        let more = (1..threads).map(|_| connect()).collect::<Result<_, _>>()?;
        let (lifeline, _lifeline) = io::pipe()?;
        let is_test = launch.test.is_some();
        let mut command = launch.command()?;
        command.stdin(Stdio::null()).stderr(Stdio::piped());
        command.stdout(if is_test { Stdio::piped() } else { Stdio::inherit() });

        let mut child = pipes::spawn(
            command,
            WorkerPipes { requests, replies, lifeline, more },
            if is_test { IN_TEST } else { "local" },
        )?;
        let (stderr, stdout) = (child.stderr.take(), child.stdout.take());
        let open = (0..threads).collect();
        let control = Control { child, open, has_stuck_thread: false, is_given_up: false };
        let (control, ending) = (Arc::new(Mutex::new(control)), OnceLock::new());
        let mut process = WorkerProcess { control, _lifeline, stderr: None, stdout: None, ending };
        let errors = if is_test { Destination::CapturedStderr } else { Destination::Stderr };
        process.stderr = stderr.map(|pipe| OutputRelay::start(pipe, errors)).transpose()?;
        process.stdout =
            stdout.map(|pipe| OutputRelay::start(pipe, Destination::CapturedStdout)).transpose()?;
        Ok((process, connections))
    }

    /// Kills the process if `wait` takes longer than `limit`, and says whether it did.
    pub(super) fn kill_after<T>(&self, limit: Duration, wait: impl FnOnce() -> T) -> (T, bool) {
        let (done, waiting) = channel::<()>();
        let kill = self.kill_handle(0);
        let watchdog = thread::Builder::new().spawn(move || {
            let is_late = waiting.recv_timeout(limit) == Err(RecvTimeoutError::Timeout);
            is_late.then(|| kill(Kill::Now)).is_some()
        });
        let outcome = wait();
        drop(done);
        (outcome, watchdog.is_ok_and(|watchdog| watchdog.join().unwrap_or(false)))
    }

    pub(super) fn kill_handle(&self, thread: usize) -> KillHandle {
        let control = Arc::clone(&self.control);
        Arc::new(move |kill| lock(&control).leave(thread, Some(kill)))
    }

    /// Notes that a thread's connection is closed, and says whether it was the last.
    pub(super) fn leave(&self, thread: usize) -> bool {
        let mut control = lock(&self.control);
        let was_open = control.open.contains(&thread);
        control.leave(thread, None);
        was_open && control.open.is_empty()
    }

    /// Warns once of a death that no batch has met.
    pub(super) fn is_alive(&self) -> bool {
        let mut control = lock(&self.control);
        if control.is_given_up || matches!(control.child.try_wait(), Ok(None)) {
            return !control.is_given_up;
        }
        control.is_given_up = true;
        drop(control);
        warn("a worker has died, and is replaced");
        false
    }

    /// Waits for a process whose connections are all closed. The pool kills one that takes too long.
    pub(super) fn await_exit(&self) -> Result<(), Error> {
        let is_no_news = lock(&self.control).is_given_up;
        let is_clean = self.reap(Duration::MAX).is_ok_and(|status| status.success());
        let how = self.end();
        if is_clean || is_no_news { Ok(()) } else { Err(Error::new(ErrorKind::Worker, how)) }
    }

    /// Ends the worker if it has not ended, and says how it did.
    pub(super) fn end(&self) -> &str {
        lock(&self.control).is_given_up = true;
        self.ending.get_or_init(|| {
            let how = match self.reap(EXIT_TIME) {
                Ok(status) => format!("the worker ended with {status}"),
                Err(error) => format!("the worker ended, and its status is unknown: {error}"),
            };
            self.stdout.as_ref().map(OutputRelay::finish);
            match self.stderr.as_ref().map(OutputRelay::finish).filter(|tail| !tail.is_empty()) {
                Some(tail) => format!("{how}{STDERR_FOLLOWS}{tail}"),
                None => how,
            }
        })
    }

    /// Waits for the worker to exit, and kills it after `limit`.
    pub(super) fn reap(&self, limit: Duration) -> io::Result<ExitStatus> {
        let started = Instant::now();
        while started.elapsed() < limit {
            if let Some(status) = lock(&self.control).child.try_wait()? {
                return Ok(status);
            }
            thread::sleep(
                (started.elapsed() / 4)
                    .clamp(Duration::from_micros(100), Duration::from_millis(20)),
            );
        }
        let child = &mut lock(&self.control).child;
        child.kill()?;
        child.wait()
    }
}

impl Drop for WorkerProcess {
    fn drop(&mut self) {
        self.end();
    }
}
