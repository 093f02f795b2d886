//! The life of a worker process.

use std::convert::Infallible;
use std::io::{self, BufReader, Write};
use std::sync::{Arc, Mutex};

use super::output::{IN_TEST, TEST_STARTED};
use super::protocol::{self, Connection, ToDriver, ToWorker};
use crate::error::{Error, ErrorKind};
use crate::sys::{WorkerPipes, build_id, lock};
use crate::worker::{
    Resource, ResourceSource, TaskOutput, TaskRunner, locate_panics, panicked, watch_lifeline,
};

pub(crate) fn serve(pipes: WorkerPipes, engine: &str) -> io::Result<Infallible> {
    let WorkerPipes { requests, replies, lifeline } = pipes;
    watch_lifeline(lifeline, || {})?;
    if engine == IN_TEST {
        writeln!(io::stdout(), "\n{TEST_STARTED}")?;
    }
    let driver = Arc::new(Mutex::new(Connection(BufReader::new(requests), replies)));
    report_panics(Arc::clone(&driver));
    let runner = TaskRunner::for_process(driver.clone());
    answer_requests(&driver, &runner).map_err(|ending| runner.finish(ending))
}

fn answer_requests(driver: &Mutex<Connection>, runner: &TaskRunner) -> io::Result<Infallible> {
    lock(driver).send(&ToDriver::Hello(build_id::own()), &[])?;
    loop {
        let (message, rows) = lock(driver).receive()?;
        match message {
            ToWorker::Run(spec) => {
                let (time, results) = match runner.run(spec, &rows) {
                    Ok(TaskOutput { results, elapsed }) => (Ok(elapsed), results),
                    Err(error) => (Err(error), Vec::new()),
                };
                let _ = io::stdout().flush();
                lock(driver).send(&ToDriver::Finished(time), &results)?;
            }
            ToWorker::Evict(eviction) => {
                let outcome = runner.cache.evict(eviction);
                let _ = io::stdout().flush();
                lock(driver).send(&ToDriver::Evicted(outcome), &[])?;
            }
            ToWorker::Fetched(_) => return Err(protocol::garbled()),
        }
    }
}

/// With `panic = "abort"`, nothing can catch a panic, so it is sent at once.
fn report_panics(driver: Arc<Mutex<Connection>>) {
    locate_panics(move |info| {
        if cfg!(panic = "abort")
            && let Ok(mut driver) = driver.try_lock()
        {
            let _ = driver.send(&ToDriver::Aborting(panicked("it", info.payload())), &[]);
        }
    });
}

/// A thread holds the connection from its request to the driver's reply.
impl ResourceSource for Mutex<Connection> {
    fn fetch(&self, resource: Resource) -> Result<Arc<Vec<u8>>, Error> {
        let mut driver = lock(self);
        match driver.send(&ToDriver::Fetch(resource), &[]).and_then(|()| driver.receive()) {
            Ok((ToWorker::Fetched(outcome), bytes)) => outcome.map(|()| Arc::new(bytes)),
            _ => Err(Error::new(ErrorKind::Worker, "this worker has lost its driver")),
        }
    }
}
