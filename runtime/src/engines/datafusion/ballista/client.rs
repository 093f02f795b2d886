//! One context's objects in the store, and its tasks of `map`.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use datafusion::prelude::SessionContext;

use super::super::cluster::Cluster;
use super::super::function::Description;
use super::map_task::{MapTask, TaskReply};
use super::message::{
    self, Delivery, HELD, Location, MOST_CAPTURES_INLINE, MOST_ROWS_INLINE, Message, UNPERSISTED,
    handle_name,
};
use super::store::{Store, block_on};
use crate::driver::{BatchPolicy, JobSpec, Task};
use crate::error::{Error, ErrorKind};
use crate::shared::{HandleKey, HandleKind, HandleState};
use crate::sys::lock;
use crate::wire::Snapshot;
use crate::worker::{TaskOutput, panicked};

pub(super) struct Client {
    store: Arc<Store>,
    prefix: String,
    uploaded: Mutex<Uploaded>,
}

#[derive(Default)]
struct Uploaded {
    names: BTreeSet<String>,
    /// Whether any has been a builder since the last `clear`.
    had_builder: bool,
}

fn random() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

impl Client {
    pub(super) fn new(store: Arc<Store>) -> Client {
        Client { store, prefix: format!("udf-{:016x}", random()), uploaded: Mutex::default() }
    }

    fn job_prefix(&self, job: u64) -> String {
        format!("{}-job-{job}.", self.prefix)
    }

    /// Returns whether the object is new.
    fn upload(&self, name: &str, value: &dyn Snapshot) -> Result<bool, Error> {
        let mut uploaded = lock(&self.uploaded);
        if !uploaded.names.contains(name) {
            self.store.put(name, value)?;
        }
        Ok(uploaded.names.insert(name.to_owned()))
    }

    fn delete_all(&self, prefix: &str) -> Result<(), Error> {
        let (mut uploaded, mut outcome) = (lock(&self.uploaded), Ok(()));
        // After one failure, the others would only wait for the store in vain.
        uploaded.names.retain(|name| {
            let goes = name.starts_with(prefix) && outcome.is_ok();
            if goes {
                outcome = self.store.delete(name);
            }
            !goes
        });
        outcome
    }

    fn send(
        &self,
        job: &JobSpec,
        part: &str,
        bytes: &dyn Snapshot,
        most_inline: usize,
    ) -> Result<Location, Error> {
        if bytes.size() <= most_inline {
            return Ok(Location::Inline(bytes.whole()?.into_owned()));
        }
        let name = self.job_prefix(job.id) + part;
        self.upload(&name, bytes).map(|_| Location::Object(name))
    }

    fn deliver(
        &self,
        job: &JobSpec,
        handles: impl Iterator<Item = HandleKey>,
    ) -> Result<Delivery, Error> {
        for key in handles.filter(|key| key.kind != HandleKind::Accumulator) {
            let snapshot = job.snapshot(key)?;
            lock(&self.uploaded).had_builder |= key.is_worker_state();
            if self.upload(&handle_name(&self.prefix, key), &*snapshot)? {
                job.count_sent(snapshot.size());
            }
        }
        let udf = self.send(job, "captures", &*job.udf, MOST_CAPTURES_INLINE)?;
        Ok(Delivery { store: self.store.url.to_string(), prefix: self.prefix.clone(), udf })
    }

    fn map_task(&self, Task { job, spec, rows, handles, .. }: &Task) -> Result<MapTask, Error> {
        let (delivery, first) = (self.deliver(job, handles.iter().copied())?, spec.first_row);
        job.count_sent(rows.len());
        let rows = self.send(job, &format!("rows-{first}"), rows, MOST_ROWS_INLINE)?;
        let results = format!("{}results-{first}", self.job_prefix(job.id));
        let encoded = message::encode(Ok(Message::Task { spec: *spec, delivery, rows, results }))?;
        Ok(MapTask { encoded, run: None })
    }

    fn wait_for_executors(&self, limit: Duration) -> Result<(), Error> {
        let (started, is_held) =
            (Instant::now(), |name: &String| name.starts_with(&self.prefix) && name.contains(HELD));
        loop {
            let held: Vec<_> = self.store.names()?.into_iter().filter(is_held).collect();
            if held.is_empty() {
                return Ok(());
            }
            if started.elapsed() >= limit {
                held.iter().try_for_each(|name| self.store.delete(name))?;
                let message =
                    format!("an executor has not dropped its worker state within {limit:?}");
                return Err(Error::new(ErrorKind::Worker, message).with_help(
                    "its log says if it has died or a `Drop` has panicked; \
                     if a `Drop` needs longer, raise `Limits::shutdown`",
                ));
            }
            thread::sleep(Duration::from_millis(200));
        }
    }
}

fn receive(store: &Store, job: &JobSpec, reply: TaskReply) -> Result<TaskOutput, Error> {
    job.metrics.add(|report| report.broadcast_fetches += reply.broadcast_fetches);
    let results = match reply.results {
        Location::Inline(bytes) => bytes,
        Location::Object(name) => {
            let bytes = store.get(&name, &"a batch of results")?.whole()?.into_owned();
            store.delete(&name).map(|()| bytes)?
        }
    };
    Ok(TaskOutput { results, elapsed: reply.elapsed })
}

impl Cluster for Client {
    fn publish(&self, description: &Description, job: &JobSpec) -> Result<Vec<u8>, Error> {
        job.refuse_accumulators()?;
        let delivery = self.deliver(job, job.handles.keys())?;
        message::encode(Ok(Message::Function(description.clone(), delivery)))
    }

    fn withdraw(&self, job: u64) -> Result<(), Error> {
        self.delete_all(&self.job_prefix(job))
    }

    /// Each batch is a job of Ballista's, which takes some tenths of a second to go round.
    fn batch_policy(&self) -> BatchPolicy {
        BatchPolicy { running: 16, first_rows: 64, time: Duration::from_secs(1), bytes: 2 << 20 }
    }

    fn submit(&self, session: SessionContext, task: Task) {
        let (query, store) = (self.map_task(&task), Arc::clone(&self.store));
        let Task { job, spec, reply, .. } = task;
        let complete = move |outcome| drop(reply.send((spec.first_row, outcome)));
        let no_thread =
            |error| Error::new(ErrorKind::Worker, format!("a thread does not start: {error}"));
        let run = move || {
            let count_retry = || job.metrics.add(|report| report.retries += 1);
            let reply = block_on(query?.query(&session, count_retry)).map_err(no_thread)??;
            receive(&store, &job, reply)
        };
        let complete_here = complete.clone();
        let run_and_reply = move || {
            let caught = |payload: Box<_>| Err(panicked("the query of a batch", &*payload));
            complete(catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(caught));
        };
        if let Err(error) = thread::Builder::new().spawn(run_and_reply) {
            complete_here(Err(no_thread(error)));
        }
    }

    fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        let name = handle_name(&self.prefix, key);
        if HandleState::find(key).is_err() {
            return self.delete_all(&name);
        }
        if lock(&self.uploaded).names.contains(&name) {
            self.upload(&format!("{name}{UNPERSISTED}{:016x}", random()), &Vec::new())?;
        }
        Ok(())
    }

    fn clear(&self, limit: Duration) -> Result<(), Error> {
        self.delete_all(&self.prefix)?;
        let had_builder = std::mem::take(&mut lock(&self.uploaded).had_builder);
        if had_builder { self.wait_for_executors(limit) } else { Ok(()) }
    }
}
