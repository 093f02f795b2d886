//! Finds the value that a decoded handle refers to.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};
use std::thread::LocalKey;

use super::handles::{AnyValue, BroadcastState, HandleKey};
use crate::error::Error;
use crate::sys::Global;
use crate::wire::WireError;

/// A worker's way to get its copy of a broadcast.
pub(crate) trait Resolver: Send + Sync {
    fn resolve(&self, key: HandleKey, decode: Decode) -> Result<Arc<BroadcastState>, Error>;
}

pub(crate) type Decode = fn(&[u8]) -> Result<AnyValue, WireError>;

/// In a worker process, any thread may decode a handle.
pub(crate) static PROCESS_RESOLVER: OnceLock<Arc<dyn Resolver>> = OnceLock::new();

/// Set while a thread of the driver's process runs a task.
pub(crate) static THREAD_RESOLVER: Global<LocalKey<ResolverCell>> = Global::new(OWN_RESOLVER);

type ResolverCell = RefCell<Option<Arc<dyn Resolver>>>;

thread_local! {
    static OWN_RESOLVER: ResolverCell = const { RefCell::new(None) };
}

/// A worker's copy of the broadcast, or else the driver's own.
pub(super) fn resolve_handle(key: HandleKey, decode: Decode) -> Result<Arc<BroadcastState>, Error> {
    let worker = THREAD_RESOLVER.with_borrow(Clone::clone).or(PROCESS_RESOLVER.get().cloned());
    let state =
        worker.map_or_else(|| BroadcastState::find(key), |worker| worker.resolve(key, decode))?;
    state.record();
    Ok(state)
}
