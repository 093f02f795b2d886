//! The life of a worker process.

use std::convert::Infallible;
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::{process, thread};

use super::link::DriverLink;
use super::output::{IN_TEST, TEST_STARTED};
use super::protocol::{self, Connection, ToDriver, ToWorker};
use crate::error::Error;
use crate::sys::{WorkerPipes, build_id, lock, threads};
use crate::worker::{
    Eviction, TaskOutput, TaskRunner, WorkerCache, locate_panics, panicked, watch_lifeline,
};

pub(crate) fn serve(pipes: WorkerPipes, engine: &str) -> io::Result<Infallible> {
    let WorkerPipes { requests, replies, lifeline, more } = pipes;
    watch_lifeline(lifeline, || {})?;
    if engine == IN_TEST {
        writeln!(io::stdout(), "\n{TEST_STARTED}")?;
    }
    let link = DriverLink::new(1 + more.len());
    let runner = TaskRunner::for_process(Arc::new(link.clone()));
    let server = Arc::new(Server { link: link.clone(), runner, last_eviction: Mutex::default() });
    // With `panic = "abort"`, nothing can catch a panic, so it is sent at once.
    locate_panics(move |info| {
        if cfg!(panic = "abort") {
            link.report_abort(panicked("it", info.payload()));
        }
    });

    let mut others = Vec::new();
    for (number, (requests, replies)) in (1..).zip(more) {
        let (server, connection) = (Arc::clone(&server), Connection::new(requests, replies));
        let thread = thread::Builder::new().name(format!("udf-worker-{number}"));
        let thread = thread.stack_size(threads::main_stack_size());
        others.push(thread.spawn(move || server.serve_thread(number, connection))?);
    }
    let mut connection = Connection::new(requests, replies);
    connection.send(&ToDriver::Hello(build_id::own()), &[])?;
    let own = server.serve_thread(0, connection);
    let endings: Vec<_> = others.into_iter().flat_map(thread::JoinHandle::join).collect();
    let is_failure = |ending: &io::Error| {
        !matches!(ending.kind(), ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe)
    };
    Err(endings.into_iter().find(is_failure).unwrap_or(own))
}

/// What the threads of the process share.
struct Server {
    link: DriverLink,
    runner: TaskRunner,
    /// The number of the latest eviction of a handle.
    last_eviction: Mutex<u64>,
}

impl Server {
    /// Answers requests until there are no more, and says why that is.
    fn serve_thread(&self, thread: usize, mut connection: Connection) -> io::Error {
        let serve = move || {
            let ending = loop {
                let outcome;
                (connection, outcome) = self.answer(thread, connection);
                if let Err(ending) = outcome {
                    break self.runner.finish(ending);
                }
            };
            let _ = io::stdout().flush();
            let _ = connection.send(&ToDriver::Closed, &[]);
            ending
        };
        // The driver would wait for ever for a thread that had ended alone.
        catch_unwind(AssertUnwindSafe(serve)).unwrap_or_else(|_| process::exit(101))
    }

    fn answer(&self, thread: usize, mut connection: Connection) -> (Connection, io::Result<()>) {
        let (mut connection, (reply, payload)) = match connection.receive() {
            Ok((ToWorker::Run(spec), rows)) => {
                self.link.lend(thread, connection, true, || match self.runner.run(spec, &rows) {
                    Ok(TaskOutput { results, elapsed }) => {
                        (ToDriver::Finished(Ok(elapsed)), results)
                    }
                    Err(error) => (ToDriver::Finished(Err(error)), Vec::new()),
                })
            }
            Ok((ToWorker::Evict(eviction, number), _)) => {
                let evict = || (ToDriver::Evicted(self.evict(eviction, number)), Vec::new());
                self.link.lend(thread, connection, false, evict)
            }
            Ok((ToWorker::Fetched(_), _)) => return (connection, Err(protocol::garbled())),
            Err(error) => return (connection, Err(error)),
        };
        let _ = io::stdout().flush();
        let sent = connection.send(&reply, &payload);
        (connection, sent)
    }

    /// A thread that hears late of an eviction must not drop the copy that was fetched since.
    fn evict(&self, eviction: Eviction, number: Option<u64>) -> Result<(), Error> {
        let Some(number) = number else { return self.runner.cache.evict(eviction) };
        let mut last = lock(&self.last_eviction);
        if number > *last {
            *last = number;
            return self.runner.cache.evict(eviction);
        }
        drop(last);
        WorkerCache::drop_thread_values()
    }
}
