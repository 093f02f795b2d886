//! Finds the value that a decoded handle refers to.

use std::any::{Any, type_name};
use std::cell::RefCell;
use std::sync::{Arc, OnceLock};
use std::thread::LocalKey;

use serde::{Deserialize, Deserializer};

use super::handles::{AnyValue, HandleState};
use super::key::{HandleKey, HandleKind};
use crate::error::{Error, ErrorKind};
use crate::sys::Global;
use crate::wire::{Snapshot, WireError};

/// A worker's way to get its copy of a handle's state.
pub(crate) trait Resolver: Send + Sync {
    fn resolve(&self, key: HandleKey, decode: Decode) -> Result<Arc<HandleState>, Error>;
}

pub(crate) type Decode = fn(&dyn Snapshot) -> Result<AnyValue, WireError>;

/// In a worker process, any thread may decode a handle.
pub(crate) static PROCESS_RESOLVER: OnceLock<Arc<dyn Resolver>> = OnceLock::new();

/// Set while a thread of the driver's process runs a task.
pub(crate) static THREAD_RESOLVER: Global<LocalKey<ResolverCell>> = Global::new(OWN_RESOLVER);

type ResolverCell = RefCell<Option<Arc<dyn Resolver>>>;

thread_local! {
    static OWN_RESOLVER: ResolverCell = const { RefCell::new(None) };
}

/// Reads a key, and finds a worker's copy of its state, or else the driver's own. `decode` makes
/// the value, which is a `V`, from what a worker fetches.
pub(crate) fn deserialize_handle<'de, V: Any + Send + Sync, D: Deserializer<'de>>(
    deserializer: D,
    kind: HandleKind,
    decode: Decode,
) -> Result<(Arc<HandleState>, Arc<V>), D::Error> {
    let (context, id) = Deserialize::deserialize(deserializer)?;
    let key = HandleKey { kind, context, id };
    let found = resolve(key, decode).and_then(|state| {
        let value = Arc::clone(&state.value).downcast().map_err(|_| {
            let message = format!("{key} does not hold a `{}`", type_name::<V>());
            Error::new(ErrorKind::WrongType, message)
        })?;
        Ok((state, value))
    });
    found.map_err(|error| WireError::from(error).raise(serde::de::Error::custom))
}

fn resolve(key: HandleKey, decode: Decode) -> Result<Arc<HandleState>, Error> {
    let worker = THREAD_RESOLVER.with_borrow(Clone::clone).or(PROCESS_RESOLVER.get().cloned());
    let state =
        worker.map_or_else(|| HandleState::find(key), |worker| worker.resolve(key, decode))?;
    state.record();
    Ok(state)
}
