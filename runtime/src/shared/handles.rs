//! What the clones of a handle share, and how a key finds it again.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::thread::LocalKey;

use serde::{Serialize, Serializer};

use super::key::{HandleKey, HandleKind};
use crate::error::{Error, ErrorKind};
use crate::sys::{Global, lock, warn};
use crate::wire::{Snapshot, WireError};

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

pub(crate) struct HandleState {
    pub(crate) key: HandleKey,
    pub(crate) value: AnyValue,
    /// The handles inside the value, and those inside theirs.
    pub(crate) nested: HandleSet,
    pub(crate) destroyed_at: OnceLock<&'static Location<'static>>,
    /// `None` in a worker's copy.
    pub(crate) driver: Option<DriverCopy>,
}

/// Has the workers of one context drop their copies.
pub(crate) type Evict = Arc<dyn Fn(HandleKey) -> Result<(), Error> + Send + Sync>;

/// What only the driver has.
pub(crate) struct DriverCopy {
    pub(crate) made_at: &'static Location<'static>,
    /// What a worker fetches: a broadcast's value, until `destroy`, or a builder.
    pub(crate) snapshot: Mutex<Option<Arc<dyn Snapshot>>>,
    /// Encodes the value again, to learn why it cannot be sent.
    pub(crate) encode: fn(&AnyValue) -> Result<(), WireError>,
    /// For a builder, the name and the size of each capture.
    pub(crate) captures: Vec<(String, usize)>,
    /// The contexts whose workers have fetched the snapshot, by their tokens.
    fetched_by: Mutex<BTreeMap<u64, Evict>>,
}

impl DriverCopy {
    #[track_caller]
    pub(crate) fn new(
        snapshot: Option<Arc<dyn Snapshot>>,
        encode: fn(&AnyValue) -> Result<(), WireError>,
    ) -> DriverCopy {
        let (made_at, snapshot) = (Location::caller(), Mutex::new(snapshot));
        DriverCopy { made_at, snapshot, encode, captures: Vec::new(), fetched_by: Mutex::default() }
    }
}

/// The driver's handles, of every context.
static LIVE_HANDLES: Global<Mutex<BTreeMap<HandleKey, Weak<HandleState>>>> =
    Global::new(Mutex::new(BTreeMap::new()));

impl HandleState {
    /// A worker's copy, or with `driver` the original, which [`HandleState::find`] then finds.
    pub(crate) fn new(
        key: HandleKey,
        value: AnyValue,
        nested: HandleSet,
        driver: Option<DriverCopy>,
    ) -> Arc<HandleState> {
        let state =
            Arc::new(HandleState { key, value, nested, destroyed_at: OnceLock::new(), driver });
        if state.driver.is_some() {
            lock(&LIVE_HANDLES).insert(key, Arc::downgrade(&state));
        }
        state
    }

    /// The driver's state for this key, unless it is destroyed or released.
    pub(crate) fn find(key: HandleKey) -> Result<Arc<HandleState>, Error> {
        let found = lock(&LIVE_HANDLES).get(&key).and_then(Weak::upgrade);
        let state = found.ok_or_else(|| {
            let message = format!(
                "Attempted to use {key} after it was destroyed or released: \
                 no handle to it is left in this process"
            );
            Error::new(ErrorKind::Destroyed, message)
                .with_help("bytes hold only its id; keep a handle for as long as they are decoded")
        })?;
        state.check_alive()?;
        Ok(state)
    }

    /// The bytes that a worker of `context` gets when it asks for `key`. `evict` takes them back.
    pub(crate) fn snapshot_for(
        context: u64,
        evict: &Evict,
        key: HandleKey,
    ) -> Result<Arc<dyn Snapshot>, Error> {
        if !key.works_in(context) {
            return Err(other_context(key, None));
        }
        let state = HandleState::find(key)?;
        let snapshot = state.driver.as_ref().and_then(|driver| {
            // Noted first, so that a concurrent `destroy` either sees it or denies the snapshot.
            lock(&driver.fetched_by).entry(context).or_insert_with(|| Arc::clone(evict));
            lock(&driver.snapshot).clone()
        });
        snapshot.ok_or_else(|| state.destroyed_error())
    }

    #[inline]
    pub(crate) fn check_alive(&self) -> Result<(), Error> {
        if self.destroyed_at.get().is_none() { Ok(()) } else { Err(self.destroyed_error()) }
    }

    #[cold]
    pub(crate) fn destroyed_error(&self) -> Error {
        let mut message = format!("Attempted to use {} after it was destroyed", self.key);
        if let Some((driver, destroyed_at)) = self.driver.as_ref().zip(self.destroyed_at.get()) {
            message += &format!(" (made at {}, destroyed at {destroyed_at})", driver.made_at);
        }
        Error::new(ErrorKind::Destroyed, message).with_help(
            "move `destroy` below the last use, or call `unpersist`, \
             which frees the workers' copies and keeps the broadcast usable",
        )
    }

    /// Writes the key, if this handle and those in its value can be sent, and notes that it is.
    pub(crate) fn serialize<S: Serializer>(
        self: &Arc<HandleState>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        self.check_sendable().map_err(|error| error.raise(serde::ser::Error::custom))?;
        self.record();
        (self.key.context, self.key.id).serialize(serializer)
    }

    fn check_sendable(&self) -> Result<(), WireError> {
        self.check_alive()?;
        let Some(driver) = &self.driver else { return Ok(()) };
        let destroyed = self.nested.iter().try_for_each(|held| held.check_alive());
        let has_failed = self.key.is_worker_state() && lock(&driver.snapshot).is_none();
        if destroyed.is_err() || has_failed {
            (driver.encode)(&self.value)?;
        }
        Ok(destroyed?)
    }

    /// Tells the innermost [`HandleSet::collect`] on this thread.
    pub(crate) fn record(self: &Arc<HandleState>) {
        COLLECTED.with_borrow_mut(|set| set.iter_mut().for_each(|set| set.add(self)));
    }

    pub(crate) fn evict_on_workers(&self) -> Result<(), Error> {
        // A value's `Drop` is the user's code, so it runs after the lock is released.
        let contexts = self.driver.as_ref().map(|driver| lock(&driver.fetched_by).clone());
        contexts.iter().flatten().map(|(_, evict)| evict(self.key)).fold(Ok(()), Result::and)
    }
}

impl Drop for HandleState {
    fn drop(&mut self) {
        if self.driver.is_some() {
            lock(&LIVE_HANDLES).remove(&self.key);
            if self.destroyed_at.get().is_none()
                && let Err(error) = self.evict_on_workers()
            {
                warn(format_args!("the workers may not have dropped {}: {error:?}", self.key));
            }
        }
    }
}

fn other_context(key: HandleKey, made_at: Option<&Location>) -> Error {
    let made_at = made_at.map(|at| format!(" (made at {at})")).unwrap_or_default();
    let help = match key.kind {
        HandleKind::Accumulator => "make the accumulator with the context that runs the job",
        _ => "broadcast the value again, with the context that runs the job",
    };
    Error::new(ErrorKind::OtherContext, format!("{key}{made_at} belongs to another context"))
        .with_help(help)
}

/// A set of handles, which keeps them from being released.
#[derive(Default)]
pub(crate) struct HandleSet(BTreeMap<HandleKey, Arc<HandleState>>);

thread_local! {
    static OWN_COLLECTED: RefCell<Option<HandleSet>> = const { RefCell::new(None) };
}

static COLLECTED: Global<LocalKey<RefCell<Option<HandleSet>>>> = Global::new(OWN_COLLECTED);

impl HandleSet {
    /// Runs `work`, and returns each handle that it encoded or decoded on this thread.
    pub(crate) fn collect<T>(work: impl FnOnce() -> T) -> (T, HandleSet) {
        struct Restore(Option<HandleSet>);
        impl Drop for Restore {
            fn drop(&mut self) {
                COLLECTED.replace(self.0.take());
            }
        }
        let _outer = Restore(COLLECTED.replace(Some(HandleSet::default())));
        let result = work();
        (result, COLLECTED.take().unwrap_or_default())
    }

    /// Makes these count for the enclosing [`HandleSet::collect`] too.
    pub(crate) fn record(&self) {
        self.iter().for_each(HandleState::record);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<HandleState>> {
        self.0.values()
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = HandleKey> {
        self.0.keys().copied()
    }

    pub(crate) fn contains(&self, key: HandleKey) -> bool {
        self.0.contains_key(&key)
    }

    pub(crate) fn check_context(&self, context: u64) -> Result<(), Error> {
        self.iter().find(|state| !state.key.works_in(context)).map_or(Ok(()), |foreign| {
            Err(other_context(foreign.key, foreign.driver.as_ref().map(|driver| driver.made_at)))
        })
    }

    fn add(&mut self, state: &Arc<HandleState>) {
        if !self.contains(state.key) {
            let reached = state.nested.iter().chain([state]);
            self.0.extend(reached.map(|state| (state.key, Arc::clone(state))));
        }
    }
}
