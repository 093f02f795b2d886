//! A worker's end of its connections, through which it fetches what it lacks.

use std::cell::Cell;
use std::sync::{Arc, Mutex};

use super::protocol::{Connection, ToDriver, ToWorker};
use crate::error::{Error, ErrorKind};
use crate::shared::HandleKey;
use crate::sys::lock;
use crate::wire::{PIECE, Snapshot};
use crate::worker::{Resource, ResourceSource};

/// A place for the connection of each thread that runs tasks. The connection is there while the
/// driver listens to it, so a thread that a UDF has started can use it too.
#[derive(Clone)]
pub(super) struct DriverLink(Arc<[Mutex<Option<Lent>>]>);

struct Lent {
    connection: Connection,
    /// Only during a task does the driver answer requests.
    is_for_task: bool,
}

thread_local! {
    /// Which connection is this thread's.
    static OWN: Cell<Option<usize>> = const { Cell::new(None) };
}

impl DriverLink {
    pub(super) fn new(threads: usize) -> DriverLink {
        DriverLink((0..threads).map(|_| Mutex::default()).collect())
    }

    /// Lends the connection of this thread, whose number is `thread`, while it does `work`.
    pub(super) fn lend<T>(
        &self,
        thread: usize,
        connection: Connection,
        is_for_task: bool,
        work: impl FnOnce() -> T,
    ) -> (Connection, T) {
        OWN.set(Some(thread));
        *lock(&self.0[thread]) = Some(Lent { connection, is_for_task });
        let outcome = work();
        let lent = lock(&self.0[thread]).take().expect("only its own thread takes it back");
        (lent.connection, outcome)
    }

    /// Reports a panic that is about to abort the process, if it is known whose task caused it.
    pub(super) fn report_abort(&self, panic: Error) {
        if let Some(thread) = OWN.get().or((self.0.len() == 1).then_some(0))
            && let Ok(mut lent) = self.0[thread].try_lock()
            && let Some(lent) = &mut *lent
        {
            let _ = lent.connection.send(&ToDriver::Aborting(panic), &[]);
        }
    }

    /// Holds a connection from the request to the driver's reply, which is a size and some bytes.
    fn ask(&self, request: &ToDriver) -> Result<(usize, Vec<u8>), Error> {
        for place in OWN.get().map_or(&*self.0, |own| &self.0[own..=own]) {
            if let Some(Lent { connection, is_for_task: true }) = &mut *lock(place) {
                return match connection.send(request, &[]).and_then(|()| connection.receive()) {
                    Ok((ToWorker::Fetched(size), bytes)) => Ok((size?, bytes)),
                    _ => Err(Error::new(ErrorKind::Worker, "this worker has lost its driver")),
                };
            }
        }
        Err(Error::new(ErrorKind::Usage, "a worker fetches nothing between batches")
            .with_help("decode the handle in the UDF, or on a thread that the UDF waits for"))
    }
}

impl ResourceSource for DriverLink {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error> {
        let (size, bytes) = self.ask(&ToDriver::Fetch(resource))?;
        Ok(match resource {
            Resource::Handle(key) if bytes.len() < size => {
                Arc::new(DriverFile { link: self.clone(), key, size })
            }
            _ => Arc::new(bytes),
        })
    }
}

/// A snapshot that stays in the driver's file, and comes a piece at a time as it is decoded.
struct DriverFile {
    link: DriverLink,
    key: HandleKey,
    size: usize,
}

impl Snapshot for DriverFile {
    fn size(&self) -> usize {
        self.size
    }

    fn read_at(&self, start: usize, bytes: &mut [u8]) -> Result<(), Error> {
        for (piece, position) in bytes.chunks_mut(PIECE).zip((start..).step_by(PIECE)) {
            let request = ToDriver::Read { key: self.key, position, length: piece.len() };
            self.link.ask(&request)?.1.read_at(0, piece)?;
        }
        Ok(())
    }
}
