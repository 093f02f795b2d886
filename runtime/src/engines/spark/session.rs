//! What a Spark session has been sent, and what it keeps alive. All its contexts share this.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::{fs, io};

use spark_connect::SparkSession;

use super::files;
use super::protocol::{self, UdfLocation};
use crate::driver::{Engine, JobSpec};
use crate::error::{Error, ErrorKind};
use crate::shared::{HandleKey, HandleKind, HandleSet, HandleState};
use crate::sys::lock;

/// Larger captures become a file, since Spark sends a plan's bytes to Python for every task.
const LARGEST_INLINE_UDF: usize = 1 << 20;

static SESSIONS: Mutex<Vec<Arc<Session>>> = Mutex::new(Vec::new());

pub(super) struct Session {
    pub(super) spark: SparkSession,
    /// The executors' version of Python, once it is known.
    pub(super) python: Mutex<Option<String>>,
    /// Whether each step that is taken once a session is done, by its name.
    steps: Mutex<BTreeMap<String, Arc<Mutex<bool>>>>,
    /// The broadcasts that the cluster may have, and how often each was unpersisted since.
    broadcasts: Mutex<BTreeMap<HandleKey, Arc<Mutex<u64>>>>,
    pinned: Mutex<BTreeMap<HandleKey, PinnedBroadcast>>,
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

    /// Uploads the file that `write` makes. The client takes only paths, and names files by them.
    pub(super) fn upload_with(
        &self,
        name: &str,
        write: impl FnOnce(&Path) -> io::Result<()>,
    ) -> Result<(), Error> {
        let unwritten = |error: io::Error| {
            Error::new(ErrorKind::Spark, format!("`{name}` cannot be staged for upload: {error}"))
                .with_help("set `TMPDIR` to a folder that has room, and whose path is UTF-8")
        };
        let folder = tempfile::tempdir().map_err(unwritten)?;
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

    pub(super) fn upload_handle(&self, job: &JobSpec, key: HandleKey) -> Result<(), Error> {
        if key.kind == HandleKind::Accumulator {
            return Ok(());
        }
        if key.is_worker_state() {
            // Another context may have uploaded it, and may end before its last handle does.
            job.snapshot(key)?;
        }
        let name = files::broadcast(key);
        self.once(&name, || {
            // Noted first, so that a concurrent `destroy` either sees it or denies the snapshot.
            lock(&self.broadcasts).entry(key).or_default();
            let snapshot = job.snapshot(key)?;
            self.upload(&name, &snapshot.whole()?).map(|()| job.count_sent(snapshot.size()))
        })
    }

    /// Uploads the marker on which workers drop their copies of a broadcast.
    pub(super) fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        let found = HandleState::find(key);
        if found.is_err() {
            // A value's `Drop` is the user's code, so it runs after the lock is released.
            let unpinned = lock(&self.pinned).remove(&key);
            drop(unpinned);
        }
        let rounds = lock(&self.broadcasts).get(&key).cloned();
        let Some(rounds) = rounds.filter(|_| !self.spark.is_stopped()) else {
            return Ok(());
        };
        match found {
            Ok(_alive) => {
                let mut rounds = lock(&rounds);
                self.upload(&files::unpersisted(key, *rounds), &[]).map(|()| *rounds += 1)
            }
            Err(destroyed) => {
                lock(&self.broadcasts).remove(&key);
                self.upload(&files::destroyed(key), &protocol::encode(&destroyed)?)
            }
        }
    }
}
