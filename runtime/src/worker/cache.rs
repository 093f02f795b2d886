//! What a worker has decoded, so that it decodes each UDF and broadcast, and builds its
//! worker state, only once.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock};

use super::process::panicked;
use super::task::Eviction;
use crate::error::Error;
use crate::shared::{HandleKey, HandleSet, HandleState, thread_values};
use crate::sys::lock;
use crate::udf::AnyUdf;

#[derive(Default)]
pub(crate) struct WorkerCache {
    pub(super) udfs: Cache<u64, Arc<DecodedUdf>>,
    pub(super) handles: Cache<HandleKey, Arc<HandleState>>,
}

pub(crate) struct DecodedUdf {
    pub(crate) udf: Box<dyn AnyUdf>,
    pub(super) handles: HandleSet,
}

impl WorkerCache {
    /// Drops the values, all of them even if one's `Drop` panics, which is the error.
    ///
    /// Of a `PerThread`, it drops only this thread's value. Each other thread that runs tasks must
    /// be told of the eviction too.
    pub(crate) fn evict(&self, eviction: Eviction) -> Result<(), Error> {
        let removed = match eviction {
            Eviction::Job(job) => self.udfs.remove(|id, _| id == job),
            // Whatever holds the handle would keep its value in memory, so that goes too.
            Eviction::Handle(key) => {
                let udfs =
                    self.udfs.remove(|_, udf| udf.is_some_and(|udf| udf.handles.contains(key)));
                udfs.and(self.handles.remove(|id, state| {
                    id == key || state.is_some_and(|state| state.nested.contains(key))
                }))
            }
            Eviction::Everything => {
                self.udfs.remove(|_, _| true).and(self.handles.remove(|_, _| true))
            }
        };
        removed.and(catch_drops(thread_values::drop_released))
    }

    /// The last call of each thread that runs tasks.
    pub(crate) fn close(&self) -> Result<(), Error> {
        catch_drops(thread_values::drop_all).and(self.evict(Eviction::Everything))
    }
}

/// Calls `drop_next` until it ends without a panic. The first panic is the error.
fn catch_drops(mut drop_next: impl FnMut()) -> Result<(), Error> {
    let mut outcome = Ok(());
    while let Err(payload) = catch_unwind(AssertUnwindSafe(&mut drop_next)) {
        outcome = outcome.and(Err(panicked("a value's `Drop` on a worker", &*payload)));
    }
    outcome
}

/// A map in which threads that want the same missing value wait for one to load it.
pub(super) struct Cache<K, V>(Mutex<BTreeMap<K, Arc<Slot<V>>>>);

struct Slot<V> {
    value: OnceLock<V>,
    loading: Mutex<()>,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Cache(Mutex::default())
    }
}

impl<K: Ord + Copy, V: Clone> Cache<K, V> {
    pub(super) fn get_or_load(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, Error>,
    ) -> Result<V, Error> {
        let empty = || Arc::new(Slot { value: OnceLock::new(), loading: Mutex::default() });
        let slot = Arc::clone(lock(&self.0).entry(key).or_insert_with(empty));
        let _loading = lock(&slot.loading);
        if let Some(value) = slot.value.get() {
            return Ok(value.clone());
        }
        let loaded =
            load().inspect_err(|_| drop(self.remove(|id, value| id == key && value.is_none())))?;
        Ok(slot.value.get_or_init(|| loaded).clone())
    }

    fn remove(&self, is_removed: impl Fn(K, Option<&V>) -> bool) -> Result<(), Error> {
        // A value's `Drop` is the user's code, so it runs after the lock is released.
        let mut removed = Vec::new();
        lock(&self.0).retain(|key, slot| {
            let goes = is_removed(*key, slot.value.get());
            removed.extend(goes.then(|| Arc::clone(slot)));
            !goes
        });
        let mut removed = removed.into_iter();
        catch_drops(|| removed.by_ref().for_each(drop))
    }
}
