//! The driver's end of one thread of a worker process.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::child::{EXIT_TIME, WorkerProcess};
use super::protocol::{self, Connection, ToDriver, ToWorker};
use super::worker::{KillHandle, WorkerFactory, WorkerLost, WorkerThread, too_slow};
use crate::driver::Task;
use crate::error::{Error, ErrorKind};
use crate::worker::{Eviction, Launch, ResourceSource, TaskOutput};

impl WorkerFactory for Launch {
    fn start_worker(&self, threads: usize) -> Result<Vec<Box<dyn WorkerThread>>, Error> {
        let (process, connections) = WorkerProcess::start(self, threads)?;
        let process = Arc::new(process);
        let thread = |(number, connection)| {
            let (connection, process) = (Some(connection), Arc::clone(&process));
            Box::new(ProcessThread { connection, process, number }) as _
        };
        Ok(connections.into_iter().enumerate().map(thread).collect())
    }
}

struct ProcessThread {
    /// `None` once the thread has been told to end.
    connection: Option<Connection>,
    process: Arc<WorkerProcess>,
    number: usize,
}

impl ProcessThread {
    fn connection(&mut self) -> io::Result<&mut Connection> {
        self.connection.as_mut().ok_or(io::ErrorKind::BrokenPipe.into())
    }

    fn exchange(&mut self, task: &Task) -> io::Result<Result<TaskOutput, Error>> {
        let connection = self.connection()?;
        connection.send(&ToWorker::Run(task.spec), &task.rows)?;
        loop {
            let (message, results) = connection.receive()?;
            let fetched = match message {
                ToDriver::Fetch(resource) => task.job.fetch(resource),
                ToDriver::Read { key, position, length } => (task.job.snapshot(key))
                    .and_then(|snapshot| Ok(Arc::new(snapshot.read(position, length)?) as _)),
                ToDriver::Finished(time) => {
                    return Ok(time.map(|elapsed| TaskOutput { results, elapsed }));
                }
                ToDriver::Aborting(panic) => {
                    self.end();
                    let message = format!("{} failed: {panic}", task.job.site);
                    return Ok(Err(Error::new(ErrorKind::Panicked, message)));
                }
                _ => return Err(protocol::garbled()),
            };
            match fetched {
                Ok(bytes) => {
                    let payload = bytes.in_memory().unwrap_or_default();
                    connection.send(&ToWorker::Fetched(Ok(bytes.size())), payload)?;
                }
                Err(error) => connection.send(&ToWorker::Fetched(Err(error)), &[])?,
            }
        }
    }

    fn await_eviction(&mut self, request: &ToWorker) -> io::Result<Result<(), Error>> {
        let connection = self.connection()?;
        connection.send(request, &[])?;
        match connection.receive()?.0 {
            ToDriver::Evicted(outcome) => Ok(outcome),
            ToDriver::Aborting(panic) => Ok(Err(panic)),
            _ => Err(protocol::garbled()),
        }
    }

    fn end(&mut self) -> String {
        self.connection = None;
        self.process.end().to_owned()
    }
}

impl WorkerThread for ProcessThread {
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost> {
        self.exchange(task).map_err(|_| WorkerLost(self.end()))
    }

    fn evict(&mut self, eviction: Eviction, number: Option<u64>) -> Result<(), Error> {
        // A dead worker holds nothing. Its death is reported at the next batch, or at the end.
        self.await_eviction(&ToWorker::Evict(eviction, number)).unwrap_or_else(|_| {
            self.connection = None;
            let _ = self.process.reap(EXIT_TIME);
            Ok(())
        })
    }

    fn close(mut self: Box<Self>, limit: Option<Duration>) -> Result<(), Error> {
        let (connection, process) = (self.connection.take(), &self.process);
        let close = || {
            connection.into_iter().for_each(Connection::close);
            if process.leave(self.number) { process.await_exit() } else { Ok(()) }
        };
        let Some(limit) = limit else { return close() };
        let (outcome, was_late) = process.kill_after(limit, close);
        if was_late { Err(too_slow("drop what it held", limit)) } else { outcome }
    }

    fn is_alive(&self) -> bool {
        self.process.is_alive()
    }

    fn kill_handle(&self) -> Option<KillHandle> {
        Some(self.process.kill_handle(self.number))
    }
}

impl Drop for ProcessThread {
    fn drop(&mut self) {
        self.process.leave(self.number);
    }
}
