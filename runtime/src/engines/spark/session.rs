//! What a Spark session has been sent, and what it keeps alive. All its contexts share this.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{fs, io};

use spark_connect::SparkSession;

use super::protocol::{self, UdfLocation};
use super::staging::Staging;
use super::{files, torrent};
use crate::driver::{Engine, JobSpec};
use crate::error::{Error, ErrorKind};
use crate::limits::ByteSize;
use crate::shared::{HandleKey, HandleKind, HandleSet, HandleState};
use crate::sys::{lock, warn};
use crate::wire::Snapshot;

/// Larger captures become a file, since Spark sends a plan's bytes to Python for every task.
const LARGEST_INLINE_UDF: usize = 1 << 20;

/// The client reads a whole file into memory before it uploads it.
const PART: usize = 8 << 20;

/// A broadcast of this size gets a hint, once in a session.
const WORTH_SHARING: usize = 32 << 20;

static SESSIONS: Mutex<Vec<Arc<Session>>> = Mutex::new(Vec::new());

pub(super) struct Session {
    pub(super) spark: SparkSession,
    /// The executors' version of Python, once it is known.
    pub(super) python: Mutex<Option<String>>,
    /// Whether each step that is taken once a session is done, by its name.
    steps: Mutex<BTreeMap<String, Arc<Mutex<bool>>>>,
    /// The broadcasts that the cluster may have.
    broadcasts: Mutex<BTreeMap<HandleKey, Arc<Mutex<SentBroadcast>>>>,
    pinned: Mutex<BTreeMap<HandleKey, PinnedBroadcast>>,
}

/// The options that spare copies of a broadcast.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sharing {
    pub(super) shared_worker: bool,
    pub(super) peer_to_peer: bool,
}

#[derive(Default)]
struct SentBroadcast {
    is_torrent: bool,
    /// How often it was unpersisted since.
    rounds: u64,
}

/// A broadcast that a lazy plan may read, and the engine through which `destroy` reaches that plan.
type PinnedBroadcast = (Arc<HandleState>, Arc<dyn Engine>);

impl Session {
    pub(super) fn of(spark: &SparkSession) -> Arc<Session> {
        Session::release_stopped();
        let mut sessions = lock(&SESSIONS);
        let is_same = |known: &&Arc<Session>| known.spark.session_id() == spark.session_id();
        sessions.iter().find(is_same).cloned().unwrap_or_else(|| {
            let (python, steps, broadcasts, pinned) = Default::default();
            let session =
                Arc::new(Session { spark: spark.clone(), python, steps, broadcasts, pinned });
            sessions.push(Arc::clone(&session));
            session
        })
    }

    /// The client has no hook on `stop`, so this runs whenever a context is made or dropped.
    pub(super) fn release_stopped() {
        let stopped: Vec<_> =
            lock(&SESSIONS).extract_if(.., |session| session.spark.is_stopped()).collect();
        for session in stopped {
            // A value's `Drop` is the user's code, so it runs after the lock is released.
            let pinned = std::mem::take(&mut *lock(&session.pinned));
            drop(pinned);
        }
    }

    pub(super) fn pin(&self, handles: &HandleSet, engine: Arc<dyn Engine>) {
        let pinned =
            |state: &Arc<HandleState>| (state.key, (Arc::clone(state), Arc::clone(&engine)));
        // Under the lock, a concurrent `destroy` either has marked the broadcast or will unpin it.
        let alive = handles.iter().filter(|state| state.check_alive().is_ok());
        lock(&self.pinned).extend(alive.map(pinned));
    }

    /// Takes `step` unless it has succeeded before. A thread that wants the same step waits.
    pub(super) fn once(
        &self,
        name: &str,
        step: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let is_done = Arc::clone(lock(&self.steps).entry(name.to_owned()).or_default());
        let mut is_done = lock(&is_done);
        if !*is_done {
            step()?;
            *is_done = true;
        }
        Ok(())
    }

    /// Uploads the file that `write` makes.
    pub(super) fn upload_with(
        &self,
        name: &str,
        write: impl FnOnce(&Path) -> io::Result<()>,
    ) -> Result<(), Error> {
        let unwritten = |error: io::Error| {
            Error::new(ErrorKind::Spark, format!("`{name}` cannot be staged for upload: {error}"))
                .with_help("set `TMPDIR` to a folder that has room, and whose path is UTF-8")
        };
        let folder = Staging::new().map_err(unwritten)?;
        let path = folder.path().join(name);
        write(&path).map_err(unwritten)?;
        let path = path.to_str().ok_or_else(|| unwritten(io::ErrorKind::InvalidFilename.into()))?;
        log::debug!("uploading {name} to Spark");
        self.spark.add_artifact(path).map_err(|cause| {
            Error::new(ErrorKind::Spark, format!("`{name}` cannot be uploaded to Spark"))
                .with_cause(cause.into())
                .with_help("check the server's address, that it runs, and that the session is open")
        })
    }

    pub(super) fn upload(&self, name: &str, bytes: &[u8]) -> Result<(), Error> {
        self.upload_with(name, |path| fs::write(path, bytes))
    }

    /// Puts the job's UDF within the executors' reach.
    pub(super) fn upload_udf(&self, job: &JobSpec) -> Result<UdfLocation, Error> {
        if job.udf.len() <= LARGEST_INLINE_UDF {
            job.count_sent(job.udf.len());
            return Ok(UdfLocation::Inline(job.udf.to_vec()));
        }
        let name = files::captures(job.context, job.id);
        self.once(&name, || self.upload(&name, &job.udf).map(|()| job.count_sent(job.udf.len())))?;
        Ok(UdfLocation::File(name))
    }

    /// Puts a broadcast or a builder within the executors' reach, unless it is already.
    pub(super) fn send_handle(
        &self,
        job: &JobSpec,
        key: HandleKey,
        sharing: Sharing,
    ) -> Result<(), Error> {
        if key.kind == HandleKind::Accumulator {
            return Ok(());
        }
        if key.is_worker_state() {
            // Another context may have uploaded it, and may end before its last handle does.
            job.snapshot(key)?;
        }
        let name = files::broadcast(key);
        self.once(&name, || {
            // Noted first, so that a concurrent `destroy` either waits or denies the snapshot.
            let sent = Arc::clone(lock(&self.broadcasts).entry(key).or_default());
            let mut sent = lock(&sent);
            let snapshot = job.snapshot(key)?;
            sent.is_torrent = sharing.peer_to_peer && snapshot.size() >= torrent::SMALLEST;
            if sent.is_torrent {
                torrent::send(&self.spark, &name, &*snapshot)?;
            } else {
                self.upload_parts(key, &*snapshot)?;
            }
            job.count_sent(snapshot.size());
            if !sharing.shared_worker && snapshot.size() >= WORTH_SHARING {
                self.once("hint", || {
                    warn(format_args!(
                        "{key} takes {}, and each UDF call of each running task has its own \
                         copy; `SparkOptions::shared_worker` keeps one on each executor",
                        ByteSize(snapshot.size())
                    ));
                    Ok(())
                })?;
            }
            Ok(())
        })
    }

    /// The first part goes last, so a worker that has it has them all.
    fn upload_parts(&self, key: HandleKey, snapshot: &dyn Snapshot) -> Result<(), Error> {
        (0..snapshot.size().div_ceil(PART).max(1)).rev().try_for_each(|index| {
            let bytes = snapshot.read(index * PART, PART.min(snapshot.size() - index * PART))?;
            self.upload_with(&files::part(key, index), move |path| fs::write(path, bytes))
        })
    }

    /// Uploads the marker on which workers drop their copies of a broadcast, and frees its torrent.
    pub(super) fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        let found = HandleState::find(key);
        if found.is_err() {
            // A value's `Drop` is the user's code, so it runs after the lock is released.
            let unpinned = lock(&self.pinned).remove(&key);
            drop(unpinned);
        }
        let sent = lock(&self.broadcasts).get(&key).cloned();
        let Some(sent) = sent.filter(|_| !self.spark.is_stopped()) else {
            return Ok(());
        };
        let mut sent = lock(&sent);
        let free = match &found {
            Ok(_alive) => {
                self.upload(&files::unpersisted(key, sent.rounds), &[])?;
                sent.rounds += 1;
                torrent::unpersist
            }
            Err(destroyed) => {
                lock(&self.broadcasts).remove(&key);
                self.upload(&files::destroyed(key), &protocol::encode(destroyed)?)?;
                torrent::destroy
            }
        };
        if sent.is_torrent { free(&self.spark, &files::broadcast(key)) } else { Ok(()) }
    }

    /// Once a context has ended, only a lazy plan can use its broadcasts.
    pub(super) fn destroy_unpinned_torrents(&self, context: u64) -> Result<(), Error> {
        let mut unused = lock(&self.broadcasts).clone();
        unused.retain(|key, _| key.context == context && !lock(&self.pinned).contains_key(key));
        let mut torrents = unused.into_iter().filter(|(_, sent)| lock(sent).is_torrent);
        torrents.try_for_each(|(key, _)| torrent::destroy(&self.spark, &files::broadcast(key)))
    }
}
