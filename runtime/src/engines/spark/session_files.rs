//! A worker's view of the session's files, and of what it has decoded from them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::{env, io};

use super::files;
use super::protocol::{self, UdfLocation};
use crate::error::{Error, ErrorKind};
use crate::shared::HandleKey;
use crate::sys::lock;
use crate::wire::{Snapshot, SnapshotFile};
use crate::worker::{Eviction, Resource, ResourceSource, WorkerCache};

#[derive(Default)]
pub(super) struct SessionFiles {
    folder: PathBuf,
    /// The context of the task that began last, which answers for threads that a UDF starts.
    last_context: AtomicU64,
    /// The broadcasts and the worker state in the cache.
    loaded: Mutex<BTreeMap<HandleKey, Loaded>>,
    /// For each context, the first of its values whose `Drop` panicked. An eviction holds this
    /// lock, so that no task begins with a value that is on its way out.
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
    pub(super) fn beside_the_program() -> SessionFiles {
        let program = env::args_os().next().map(PathBuf::from).unwrap_or_default();
        SessionFiles { folder: program.with_file_name(""), ..SessionFiles::default() }
    }

    /// Drops what was destroyed or unpersisted since it was read.
    pub(super) fn evict_marked(&self, cache: &WorkerCache) {
        self.evict(cache, |key, Loaded { round, .. }| {
            self.has(&files::destroyed(key)) || self.has(&files::unpersisted(key, round))
        });
    }

    /// Drops a context's values. It fails if the `Drop` of one has panicked, now or earlier.
    pub(super) fn release(&self, cache: &WorkerCache, context: u64) -> Result<(), Error> {
        self.evict(cache, |_, loaded| loaded.context == context);
        lock(&self.failures).remove(&context).map_or(Ok(()), Err)
    }

    fn evict(&self, cache: &WorkerCache, is_evicted: impl Fn(HandleKey, Loaded) -> bool) {
        let mut failures = lock(&self.failures);
        let loaded = lock(&self.loaded).clone();
        for (key, loaded) in loaded.into_iter().filter(|(key, loaded)| is_evicted(*key, *loaded)) {
            lock(&self.loaded).remove(&key);
            if let Err(error) = cache.evict(Eviction::Handle(key)) {
                failures.entry(loaded.context).or_insert(error);
            }
        }
    }

    pub(super) fn check_alive(&self, key: HandleKey) -> Result<(), Error> {
        if self.has(&files::destroyed(key)) {
            return Err(protocol::decode(&self.read(&files::destroyed(key))?)?);
        }
        Ok(())
    }

    fn has(&self, name: &str) -> bool {
        self.folder.join(name).exists()
    }

    pub(super) fn read(&self, name: &str) -> Result<Vec<u8>, Error> {
        let path = self.folder.join(name);
        fs::read(&path).map_err(|error| unreadable(&path, &error))
    }

    fn load(&self, key: HandleKey, context: u64) -> Result<Arc<dyn Snapshot>, Error> {
        self.check_alive(key)?;
        if !self.has(&files::broadcast(key)) {
            let message = format!("{key} was never sent to this Spark session");
            return Err(Error::new(ErrorKind::Usage, message).with_help(
                "capture the handle itself, not its bytes, and use the UDF in its context's session",
            ));
        }
        let round = (0..).take_while(|round| self.has(&files::unpersisted(key, *round))).count();
        lock(&self.loaded).insert(key, Loaded { round: round as u64, context });
        let part = |index| {
            let path = self.folder.join(files::part(key, index));
            Some((path.metadata().ok()?.len() as usize, path))
        };
        Ok(Arc::new(Parts((0..).map_while(part).collect())))
    }
}

/// The length and the path of each file of a broadcast. They may be too many to keep open.
struct Parts(Vec<(usize, PathBuf)>);

impl Snapshot for Parts {
    fn size(&self) -> usize {
        self.0.iter().map(|(length, _)| length).sum()
    }

    fn read_at(&self, mut position: usize, mut piece: &mut [u8]) -> Result<(), Error> {
        for (length, path) in &self.0 {
            let (here, rest) = piece.split_at_mut(length.saturating_sub(position).min(piece.len()));
            if !here.is_empty() {
                let file = File::open(path).and_then(SnapshotFile::new);
                file.map_err(|error| unreadable(path, &error))?.read_at(position, here)?;
            }
            (position, piece) = (position.saturating_sub(*length), rest);
        }
        // This fails if the parts were too short.
        Vec::new().read_at(0, piece)
    }
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    let name = path.display();
    Error::new(ErrorKind::Worker, format!("an executor cannot read `{name}`: {error}"))
}

impl ResourceSource for SessionFiles {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error> {
        let Resource::Handle(key) = resource else {
            return Err(Error::new(ErrorKind::Worker, "only a task has a UDF"));
        };
        self.load(key, self.last_context.load(Ordering::Relaxed))
    }
}

/// The same files, for a thread that runs one task at a time.
pub(super) struct TaskFiles {
    pub(super) session: Arc<SessionFiles>,
    udf: Mutex<Arc<Vec<u8>>>,
    /// The token of the task's context.
    context: AtomicU64,
    fetches: AtomicU64,
}

impl TaskFiles {
    pub(super) fn new(session: Arc<SessionFiles>) -> TaskFiles {
        let (udf, context, fetches) = Default::default();
        TaskFiles { session, udf, context, fetches }
    }

    pub(super) fn begin(&self, udf: UdfLocation, context: u64) -> Result<(), Error> {
        self.context.store(context, Ordering::Relaxed);
        self.session.last_context.store(context, Ordering::Relaxed);
        self.take_fetches();
        *lock(&self.udf) = Arc::new(match udf {
            UdfLocation::Inline(bytes) => bytes,
            UdfLocation::File(name) => self.session.read(&name)?,
        });
        Ok(())
    }

    /// Keeps the failure of a `Drop` until the end of that task's context.
    pub(super) fn blame_last_task(&self, error: Error) {
        lock(&self.session.failures).entry(self.context.load(Ordering::Relaxed)).or_insert(error);
    }

    /// How many broadcasts were read since the last call.
    pub(super) fn take_fetches(&self) -> u64 {
        self.fetches.swap(0, Ordering::Relaxed)
    }
}

impl ResourceSource for TaskFiles {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error> {
        let Resource::Handle(key) = resource else {
            return Ok(Arc::<Vec<u8>>::clone(&lock(&self.udf)));
        };
        self.fetches.fetch_add(u64::from(!key.is_worker_state()), Ordering::Relaxed);
        self.session.load(key, self.context.load(Ordering::Relaxed))
    }
}
