//! The process of `SparkOptions::shared_worker`, which has a thread for each shim that connects.
//!
//! The first shim makes the socket, in a folder that no other user can enter, and starts this
//! process. The shims keep their connections between tasks, so it lives as long as any of them.

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::serve::{Status, Worker};
use crate::limits::Limits;
use crate::sys::{WorkerPipes, pipes, threads};

/// Spark ends a shim whose task fails or stops early. The values are kept this long for the next.
const LINGER: Duration = Duration::from_secs(5);

const POLL: Duration = Duration::from_millis(100);

/// The first of the pipes is the listening socket.
pub(crate) fn serve_shared(pipes: WorkerPipes) -> io::Result<Infallible> {
    let listener = UnixListener::from(OwnedFd::from(pipes.requests));
    let (sender, arrivals) = channel();
    // Once this process is ending, one shim is turned away, and then starts another.
    let accept = move || listener.incoming().try_for_each(|stream| sender.send(stream.ok()?).ok());
    thread::Builder::new().name("udf-accept".into()).spawn(accept)?;

    let worker = Worker::of_this_process();
    let (mut connections, mut needed_at) = (Vec::new(), Instant::now());
    while needed_at.elapsed() < LINGER {
        match arrivals.recv_timeout(POLL) {
            Ok(stream) => connections.extend(Connection::start(&worker, stream).inspect_err(log)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => thread::sleep(POLL),
        }
        connections.retain(|connection| !connection.thread.is_finished());
        // Only the end of the process stops a stuck thread. That waits for the other tasks.
        let is_sound = !connections.is_empty() && !connections.iter().any(Connection::is_stuck);
        if is_sound || connections.iter().any(|connection| connection.status.is_awaited()) {
            needed_at = Instant::now();
        }
    }
    drop(arrivals);

    let give_up = || {
        thread::sleep(Limits::default().shutdown);
        pipes::exit_at_once()
    };
    thread::Builder::new().name("udf-ending".into()).spawn(give_up)?;
    connections.iter().for_each(Connection::close);
    while connections.iter().any(|it| !it.thread.is_finished() && !it.is_stuck()) {
        thread::sleep(POLL);
    }
    Err(worker.runner.finish(ErrorKind::UnexpectedEof.into()))
}

struct Connection {
    stream: UnixStream,
    status: Arc<Status>,
    thread: JoinHandle<()>,
}

impl Connection {
    fn start(worker: &Worker, stream: UnixStream) -> io::Result<Connection> {
        let (requests, mut replies) = (stream.try_clone()?, stream.try_clone()?);
        let status = Arc::new(Status::default());
        let (worker, watched) = (worker.clone(), Arc::clone(&status));
        let answer = move || {
            let Err(ending) = worker.answer(requests, &mut replies, &watched);
            if ending.kind() == ErrorKind::Other {
                log(&ending);
            }
        };
        let thread = thread::Builder::new().name("udf-worker".into());
        let thread = thread.stack_size(threads::main_stack_size()).spawn(answer)?;
        Ok(Connection { stream, status, thread })
    }

    fn is_stuck(&self) -> bool {
        self.status.left_at.get().is_some_and(|left| left.elapsed() > self.status.time_to_end())
    }

    fn close(&self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

/// If the thread has panicked, its shim is still waiting.
impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}

fn log(error: &io::Error) {
    eprintln!("udf-runtime: a thread of this worker failed: {error}");
}
