//! What the clones of a broadcast's handle share, and how an id finds it again.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::panic::Location;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::thread::LocalKey;

use crate::error::{Error, ErrorKind};
use crate::sys::{Global, lock, warn};
use crate::wire::WireError;

/// The wire form of a handle. The context's token is random, so no other context takes it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub(crate) struct HandleKey {
    pub(crate) context: u64,
    pub(crate) id: u64,
}

impl Display for HandleKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Broadcast({})", self.id)
    }
}

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

pub(crate) struct BroadcastState {
    pub(crate) key: HandleKey,
    pub(crate) value: AnyValue,
    /// The handles inside the value, and those inside theirs.
    pub(crate) nested: HandleSet,
    pub(crate) destroyed_at: OnceLock<&'static Location<'static>>,
    /// `None` in a worker's copy.
    pub(crate) driver: Option<DriverCopy>,
}

pub(crate) type Evict = Box<dyn Fn(HandleKey) -> Result<(), Error> + Send + Sync>;

/// What only the driver has.
pub(crate) struct DriverCopy {
    pub(crate) made_at: &'static Location<'static>,
    /// The value as it was when it was broadcast, until `destroy`.
    pub(crate) snapshot: Mutex<Option<Arc<Vec<u8>>>>,
    /// Encodes the value again, to learn the path to a destroyed handle in it.
    pub(crate) encode: fn(&AnyValue) -> Result<(), WireError>,
    /// Has the workers drop their copies.
    pub(crate) evict: Evict,
}

/// The driver's broadcasts, of every context.
static LIVE_BROADCASTS: Global<Mutex<BTreeMap<HandleKey, Weak<BroadcastState>>>> =
    Global::new(Mutex::new(BTreeMap::new()));

impl BroadcastState {
    pub(crate) fn register(self) -> Arc<BroadcastState> {
        let state = Arc::new(self);
        lock(&LIVE_BROADCASTS).insert(state.key, Arc::downgrade(&state));
        state
    }

    /// The driver's broadcast of this key, unless it is destroyed or released.
    pub(crate) fn find(key: HandleKey) -> Result<Arc<BroadcastState>, Error> {
        let found = lock(&LIVE_BROADCASTS).get(&key).and_then(Weak::upgrade);
        let state = found.ok_or_else(|| {
            let message = format!(
                "Attempted to use {key} after it was destroyed or released: \
                 no handle to it is left in this process"
            );
            Error::new(ErrorKind::Destroyed, message)
                .with_help("bytes hold no broadcast; keep a handle for as long as they are decoded")
        })?;
        state.check_alive()?;
        Ok(state)
    }

    /// The bytes that a worker of `context` gets when it asks for `key`.
    pub(crate) fn snapshot_for(context: u64, key: HandleKey) -> Result<Arc<Vec<u8>>, Error> {
        if key.context != context {
            return Err(other_context(key, None));
        }
        let state = BroadcastState::find(key)?;
        let snapshot = state.driver.as_ref().and_then(|driver| lock(&driver.snapshot).clone());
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

    /// Checks that this handle and those in its value are alive, and notes that it is shipped.
    pub(crate) fn ship(self: &Arc<BroadcastState>) -> Result<(), WireError> {
        self.check_alive()?;
        if let Some(destroyed) = self.nested.iter().find_map(|held| held.check_alive().err()) {
            let again = self.driver.as_ref().and_then(|driver| (driver.encode)(&self.value).err());
            return Err(again.unwrap_or_else(|| destroyed.into()).under(format_args!(".value()")));
        }
        self.record();
        Ok(())
    }

    /// Tells the innermost [`HandleSet::collect`] on this thread.
    pub(crate) fn record(self: &Arc<BroadcastState>) {
        COLLECTED.with_borrow_mut(|set| set.iter_mut().for_each(|set| set.add(self)));
    }

    pub(crate) fn evict_on_workers(&self) -> Result<(), Error> {
        self.driver.as_ref().map_or(Ok(()), |driver| (driver.evict)(self.key))
    }
}

impl Drop for BroadcastState {
    fn drop(&mut self) {
        if self.driver.is_some() {
            lock(&LIVE_BROADCASTS).remove(&self.key);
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
    Error::new(ErrorKind::OtherContext, format!("{key}{made_at} belongs to another context"))
        .with_help("broadcast the value again, with the context that runs the job")
}

/// A set of handles, which keeps their broadcasts from being released.
#[derive(Default)]
pub(crate) struct HandleSet(BTreeMap<HandleKey, Arc<BroadcastState>>);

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
        self.iter().for_each(BroadcastState::record);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<BroadcastState>> {
        self.0.values()
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = HandleKey> {
        self.0.keys().copied()
    }

    pub(crate) fn contains(&self, key: HandleKey) -> bool {
        self.0.contains_key(&key)
    }

    pub(crate) fn check_context(&self, context: u64) -> Result<(), Error> {
        self.iter().find(|state| state.key.context != context).map_or(Ok(()), |foreign| {
            Err(other_context(foreign.key, foreign.driver.as_ref().map(|driver| driver.made_at)))
        })
    }

    fn add(&mut self, state: &Arc<BroadcastState>) {
        if !self.contains(state.key) {
            let reached = state.nested.iter().chain([state]);
            self.0.extend(reached.map(|state| (state.key, Arc::clone(state))));
        }
    }
}
