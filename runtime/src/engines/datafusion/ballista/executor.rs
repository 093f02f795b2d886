//! What an executor process has loaded, and when it lets go.
//!
//! Ballista has no way for a client to call an executor. So an executor that holds a handle's value
//! lists the store every second, and drops the value once the handle's objects have changed.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::super::worker::Worker;
use super::map_task::TaskReply;
use super::message::{Delivery, HELD, Location, MOST_ROWS_INLINE, handle_name};
use super::store::Store;
use crate::error::Error;
use crate::limits::Limits;
use crate::shared::{HandleKey, HandleKind};
use crate::sys::{lock, warn};
use crate::wire::Snapshot;
use crate::worker::{Eviction, Resource, ResourceSource, TaskOutput, TaskSpec};

pub(super) const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// Nothing says when a query has ended, or that a client has died.
const IDLE_UDF: Duration = Duration::from_secs(60);
const IDLE_CONTEXT: Duration = Duration::from_secs(30 * 60);

pub(super) struct Executor {
    id: u64,
    /// By the prefix of their objects.
    contexts: Mutex<BTreeMap<String, Arc<Loaded>>>,
}

/// What this executor has of one context.
struct Loaded {
    /// Each context has its own threads. Only the thread that built a `PerThread` value can drop
    /// it, and that must not wait for another context's work.
    worker: Arc<Worker>,
    store: Store,
    prefix: String,
    executor: u64,
    last_use: Mutex<Instant>,
    /// When each decoded UDF was last used.
    udfs: Mutex<BTreeMap<u64, Instant>>,
    /// The objects that each handle had when it was fetched.
    handles: Mutex<BTreeMap<HandleKey, Vec<String>>>,
}

impl Executor {
    pub(super) fn new() -> Executor {
        Executor { id: RandomState::new().hash_one(0), contexts: Mutex::default() }
    }

    /// Notes that the UDF with this id is in use.
    pub(super) fn source(&self, delivery: &Arc<Delivery>, udf: u64) -> Result<Arc<Source>, Error> {
        let (mut contexts, now) = (lock(&self.contexts), Instant::now());
        if !contexts.contains_key(&delivery.prefix) {
            let loaded = Loaded {
                worker: Arc::new(Worker::new(Limits::default().shutdown)),
                store: Store::open(&delivery.store)?,
                prefix: delivery.prefix.clone(),
                executor: self.id,
                last_use: Mutex::new(now),
                udfs: Mutex::default(),
                handles: Mutex::default(),
            };
            contexts.insert(delivery.prefix.clone(), Arc::new(loaded));
        }
        let loaded = Arc::clone(&contexts[&delivery.prefix]);
        *lock(&loaded.last_use) = now;
        lock(&loaded.udfs).insert(udf, now);
        Ok(Arc::new(Source { loaded, delivery: Arc::clone(delivery), fetches: AtomicU64::new(0) }))
    }

    /// The task decodes its own copy of the captures, so it can drop them before it replies.
    pub(super) fn run_task(
        &self,
        spec: TaskSpec,
        delivery: &Arc<Delivery>,
        rows: &Location,
        results_name: &str,
    ) -> Result<TaskReply, Error> {
        let spec = TaskSpec { job: RandomState::new().hash_one(0), ..spec };
        let source = self.source(delivery, spec.job)?;
        let Loaded { worker, store, .. } = &*source.loaded;
        let runner = worker.runner(source.clone());
        let rows = rows.read(store, &"a batch of rows")?;
        let TaskOutput { results, elapsed } = worker.threads.run(move || {
            let output = runner.run_on_this_thread(spec, &rows.whole()?);
            let dropped = runner.cache.evict(Eviction::Job(spec.job));
            output.and_then(|output| dropped.map(|()| output))
        })??;
        let results = if results.len() <= MOST_ROWS_INLINE {
            Location::Inline(results)
        } else {
            store.put(results_name, &results).map(|()| Location::Object(results_name.into()))?
        };
        Ok(TaskReply {
            results,
            elapsed,
            broadcast_fetches: source.fetches.load(Ordering::Relaxed),
        })
    }

    /// Drops what is no longer wanted.
    pub(super) fn sweep(&self) {
        let mut contexts = lock(&self.contexts);
        contexts.retain(|_, it| {
            Arc::strong_count(it) > 1 || !lock(&it.udfs).is_empty() || !lock(&it.handles).is_empty()
        });
        let all: Vec<_> = contexts.values().cloned().collect();
        drop(contexts);
        for loaded in all {
            let is_gone = lock(&loaded.last_use).elapsed() > IDLE_CONTEXT;
            if let Err(error) = loaded.sweep_udfs(is_gone).and(loaded.sweep_handles(is_gone)) {
                warn(format_args!("{error:?}"));
            }
        }
    }

    /// Drops everything, and tells the clients so.
    pub(super) fn clear(&self) -> Result<(), Error> {
        let contexts = std::mem::take(&mut *lock(&self.contexts));
        let clear = |loaded: Arc<Loaded>| loaded.worker.clear().and(loaded.sweep_handles(true));
        contexts.into_values().map(clear).fold(Ok(()), Result::and)
    }
}

impl Loaded {
    fn sweep_udfs(&self, is_gone: bool) -> Result<(), Error> {
        let mut idle = Vec::new();
        lock(&self.udfs).retain(|id, last_use| {
            let goes = is_gone || last_use.elapsed() > IDLE_UDF;
            idle.extend(goes.then_some(*id));
            !goes
        });
        idle.into_iter()
            .map(|id| self.worker.cache.evict(Eviction::Job(id)))
            .fold(Ok(()), Result::and)
    }

    fn sweep_handles(&self, is_gone: bool) -> Result<(), Error> {
        let handles = lock(&self.handles).clone();
        let names = if is_gone || handles.is_empty() { Vec::new() } else { self.store.names()? };
        let has_changed =
            |(key, objects): &(_, _)| is_gone || self.objects_of(*key, &names) != *objects;
        let evict = |(key, _): (HandleKey, _)| {
            lock(&self.handles).remove(&key);
            self.worker.evict_handle(key)?;
            if key.is_worker_state() { self.store.delete(&self.held_name(key)) } else { Ok(()) }
        };
        handles.into_iter().filter(has_changed).map(evict).fold(Ok(()), Result::and)
    }

    /// Those of `names` that the client has written for this handle.
    fn objects_of(&self, key: HandleKey, names: &[String]) -> Vec<String> {
        let value = handle_name(&self.prefix, key);
        names
            .iter()
            .filter(|name| name.starts_with(&value) && !name.contains(HELD))
            .cloned()
            .collect()
    }

    fn held_name(&self, key: HandleKey) -> String {
        format!("{}{HELD}{:016x}", handle_name(&self.prefix, key), self.executor)
    }
}

pub(super) struct Source {
    loaded: Arc<Loaded>,
    delivery: Arc<Delivery>,
    fetches: AtomicU64,
}

impl Source {
    pub(super) fn worker(&self) -> Arc<Worker> {
        Arc::clone(&self.loaded.worker)
    }
}

impl ResourceSource for Source {
    fn fetch(&self, resource: Resource) -> Result<Arc<dyn Snapshot>, Error> {
        let Loaded { store, prefix, handles, .. } = &*self.loaded;
        let Resource::Handle(key) = resource else {
            return self.delivery.udf.read(store, &"the UDF with its captures");
        };
        // Listed first, so that a later change is not missed.
        let objects = self.loaded.objects_of(key, &store.names()?);
        let value = store.get(&handle_name(prefix, key), &key)?;
        if key.is_worker_state() {
            store.put(&self.loaded.held_name(key), &Vec::new())?;
        }
        lock(handles).insert(key, objects);
        log::debug!("this executor has fetched {key}");
        self.fetches.fetch_add(u64::from(key.kind == HandleKind::Broadcast), Ordering::Relaxed);
        Ok(value)
    }
}
