//! What a worker has decoded, so that it decodes each UDF and broadcast, and builds its
//! worker state, only once.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock};

use super::process::panicked;
use super::task::Eviction;
use crate::error::Error;
use crate::shared::{HandleKey, HandleKind, HandleSet, HandleState, thread_values};
use crate::sys::lock;
use crate::udf::AnyUdf;

/// The threads of a process share one. Any of them may evict while others run tasks.
#[derive(Default)]
pub(crate) struct WorkerCache {
    udfs: Cache<u64, Arc<DecodedUdf>>,
    handles: Cache<HandleKey, Arc<HandleState>>,
}

pub(crate) struct DecodedUdf {
    pub(crate) udf: Box<dyn AnyUdf>,
    pub(super) handles: HandleSet,
}

impl WorkerCache {
    pub(super) fn udf(
        &self,
        job: u64,
        load: impl FnOnce() -> Result<Arc<DecodedUdf>, Error>,
    ) -> Result<Arc<DecodedUdf>, Error> {
        self.udfs.get_or_load(job, load, |udf| self.has_all(&udf.handles))
    }

    pub(super) fn handle(
        &self,
        key: HandleKey,
        load: impl FnOnce() -> Result<Arc<HandleState>, Error>,
    ) -> Result<Arc<HandleState>, Error> {
        self.handles.get_or_load(key, load, |state| self.has_all(&state.nested))
    }

    /// False if one of them was evicted while the value that holds them was being decoded.
    fn has_all(&self, held: &HandleSet) -> bool {
        let slots = lock(&self.handles.0);
        held.iter().filter(|state| state.key.kind != HandleKind::Accumulator).all(|state| {
            let cached = slots.get(&state.key).and_then(|slot| slot.value.get());
            cached.is_some_and(|cached| Arc::ptr_eq(cached, state))
        })
    }

    /// Drops the values, all of them even if one's `Drop` panics, which is the error.
    ///
    /// Of a `PerThread`, it drops only this thread's value. Each other thread that runs tasks must
    /// call [`WorkerCache::drop_thread_values`] afterwards.
    pub(crate) fn evict(&self, eviction: Eviction) -> Result<(), Error> {
        let removed = match eviction {
            Eviction::Job(job) => self.udfs.remove(|id, _| id == job),
            // Whatever holds the handle would keep its value in memory, so that goes too. The
            // handle goes first, so a holder that is missed here is refused by `has_all`.
            Eviction::Handle(key) => {
                let handles = self.handles.remove(|id, state| {
                    id == key || state.is_some_and(|state| state.nested.contains(key))
                });
                handles.and(
                    self.udfs.remove(|_, udf| udf.is_some_and(|udf| udf.handles.contains(key))),
                )
            }
            Eviction::Everything => {
                self.udfs.remove(|_, _| true).and(self.handles.remove(|_, _| true))
            }
        };
        removed.and(WorkerCache::drop_thread_values())
    }

    /// Drops this thread's values of each `PerThread` that has been evicted.
    pub(crate) fn drop_thread_values() -> Result<(), Error> {
        catch_drops(thread_values::drop_released)
    }

    /// The last call of each thread that runs tasks.
    pub(crate) fn close(&self) -> Result<(), Error> {
        catch_drops(thread_values::drop_all).and(self.evict(Eviction::Everything))
    }
}

/// Drops all the values. The first panic is the error.
pub(super) fn drop_each<T>(values: impl IntoIterator<Item = T>) -> Result<(), Error> {
    let mut values = values.into_iter();
    catch_drops(|| values.by_ref().for_each(drop))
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
struct Cache<K, V>(Mutex<BTreeMap<K, Arc<Slot<V>>>>);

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
    /// A value that is loaded is returned, but stays only if it `is_kept`.
    fn get_or_load(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, Error>,
        is_kept: impl FnOnce(&V) -> bool,
    ) -> Result<V, Error> {
        let empty = || Arc::new(Slot { value: OnceLock::new(), loading: Mutex::default() });
        loop {
            let slot = Arc::clone(lock(&self.0).entry(key).or_insert_with(empty));
            let _loading = lock(&slot.loading);
            if let Some(value) = slot.value.get() {
                return Ok(value.clone());
            }
            let is_current = |slots: &BTreeMap<K, Arc<Slot<V>>>| {
                slots.get(&key).is_some_and(|current| Arc::ptr_eq(current, &slot))
            };
            // The thread that this one waited for has failed, and has given up the slot.
            if !is_current(&lock(&self.0)) {
                continue;
            }
            let loaded = load().map(|value| slot.value.get_or_init(|| value).clone());
            if !loaded.as_ref().is_ok_and(is_kept) {
                let mut slots = lock(&self.0);
                if is_current(&slots) {
                    slots.remove(&key);
                }
            }
            return loaded;
        }
    }

    fn remove(&self, is_removed: impl Fn(K, Option<&V>) -> bool) -> Result<(), Error> {
        // A value's `Drop` is the user's code, so it runs after the lock is released.
        let mut removed = Vec::new();
        lock(&self.0).retain(|key, slot| {
            let goes = is_removed(*key, slot.value.get());
            removed.extend(goes.then(|| Arc::clone(slot)));
            !goes
        });
        drop_each(removed)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::thread;

    use super::*;
    use crate::error::ErrorKind;

    fn key(id: u64) -> HandleKey {
        HandleKey { kind: HandleKind::Broadcast, context: 0, id }
    }

    fn state(id: u64, nested: HandleSet) -> Result<Arc<HandleState>, Error> {
        Ok(HandleState::new(key(id), Arc::new(()), nested, None))
    }

    #[test]
    fn after_a_failed_load_one_of_the_waiting_threads_loads_the_value_for_all() {
        let (cache, loads) = (WorkerCache::default(), AtomicUsize::new(0));
        let load = || {
            if loads.fetch_add(1, Ordering::Relaxed) > 0 {
                return state(0, HandleSet::default());
            }
            // The map and each of the four threads hold the slot.
            while Arc::strong_count(&lock(&cache.handles.0)[&key(0)]) < 5 {
                thread::yield_now();
            }
            Err(Error::new(ErrorKind::Worker, "the first load fails"))
        };
        let get = || cache.handle(key(0), load).is_ok();
        let outcomes = thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(get)).map(|thread| thread.join().unwrap())
        });
        assert_eq!(outcomes.into_iter().filter(|is_ok| *is_ok).count(), 3);
        assert!(get());
        assert_eq!(loads.into_inner(), 2);
    }

    #[test]
    fn a_value_that_is_evicted_while_its_holder_is_decoded_is_not_kept() {
        let cache = WorkerCache::default();
        let inner = cache.handle(key(0), || state(0, HandleSet::default())).unwrap();
        let load = || {
            let ((), nested) = HandleSet::collect(|| inner.record());
            cache.evict(Eviction::Handle(key(0)))?;
            state(1, nested)
        };
        drop(cache.handle(key(1), load).unwrap());
        assert_eq!(Arc::strong_count(&inner), 1);
    }
}
