//! Shares tasks among a fixed number of workers, and ends the workers with the context.

use std::collections::BTreeSet;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Condvar};
use std::thread;
use std::time::{Duration, Instant};

use super::slot_thread;
use super::slots::{Activity, PendingEviction, Slots, State, WorkerSlot};
use super::worker::{Kill, WorkerFactory, too_slow};
use crate::driver::{BatchPolicy, Engine, JobSpec, Task};
use crate::error::Error;
use crate::shared::{HandleKey, HandleKind};
use crate::sys::{lock, warn};
use crate::worker::Eviction;

/// How long a batch may run on after its job has failed or was dropped.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Pool {
    slots: Arc<Slots>,
}

impl Pool {
    pub(super) fn start(
        factory: Box<dyn WorkerFactory>,
        workers: usize,
        threads: usize,
        shutdown: Duration,
    ) -> Result<Arc<dyn Engine>, Error> {
        let pool = Pool { slots: Arc::new(Slots::new(factory, workers, threads, shutdown)) };
        let (sender, started) = channel();
        for index in 0..workers * threads {
            slot_thread::start(&pool.slots, &mut lock(&pool.slots.state), index, sender.clone());
        }
        drop(sender);
        let outcomes: Vec<_> = started.iter().collect();
        outcomes.into_iter().collect::<Result<(), _>>().inspect_err(|_| drop(pool.shut_down()))?;
        Ok(Arc::new(pool))
    }

    /// Takes the job's tasks back. One that is running may finish within `grace`, which spares its
    /// worker and the broadcasts there.
    fn cancel(&self, job: u64, grace: Duration) {
        let mut state = lock(&self.slots.state);
        // The caller holds the job, so no handle is released under the lock.
        state.queue.retain(|task| task.job.id != job);
        let mut is_running = false;
        let State { slots, idle, .. } = &mut *state;
        for (index, slot) in slots.iter_mut().enumerate() {
            if slot.next.take_if(|task| task.job.id == job).is_some() {
                idle.push_back(index);
            }
            if slot.activity == Activity::Running(job) {
                (slot.is_cancelled, is_running) = (true, true);
            }
        }
        self.slots.assign(&mut state);
        drop(state);

        // Only a time limit may cost other jobs their running batches.
        let kill = if grace.is_zero() { Kill::Now } else { Kill::AfterOthers };
        let slots = Arc::downgrade(&self.slots);
        let give_up = move || {
            thread::sleep(grace);
            if slots.upgrade().is_some_and(|slots| replace(&slots, Activity::Running(job), kill)) {
                warn(format_args!(
                    "a worker is replaced, as it is stuck in job {job}, which has ended"
                ));
            }
        };
        if is_running && (grace.is_zero() || thread::Builder::new().spawn(give_up.clone()).is_err())
        {
            give_up();
        }
    }
}

/// Replaces the workers that are stuck in `activity`, and says whether there were any.
fn replace(slots: &Arc<Slots>, activity: Activity, when: Kill) -> bool {
    let (mut state, mut has_replaced) = (lock(&slots.state), false);
    for index in 0..state.slots.len() {
        if state.slots[index].activity == activity && state.closing.is_none() {
            state.slots[index].kill_handle.iter().for_each(|kill| kill(when));
            slot_thread::start(slots, &mut state, index, channel().0);
            has_replaced = true;
        }
    }
    has_replaced
}

impl Engine for Pool {
    fn batch_policy(&self) -> BatchPolicy {
        let running = self.slots.wake.len() * 2;
        BatchPolicy { running, first_rows: 1, time: Duration::from_millis(4), bytes: 256 << 10 }
    }

    fn submit(&self, task: Task) {
        let mut state = lock(&self.slots.state);
        state.queue.push_back(task);
        self.slots.assign(&mut state);
    }

    fn end_job(&self, job: &JobSpec, time_left: Duration) -> Result<(), Error> {
        self.cancel(job.id, if time_left.is_zero() { Duration::ZERO } else { GRACE });
        let (sender, dropped) = channel();
        let shared_cache = self.slots.factory.shared_cache();
        let mut state = lock(&self.slots.state);
        let threads = self.slots.threads;
        for (slots, wake) in state.slots.chunks_mut(threads).zip(self.slots.wake.chunks(threads)) {
            let users = slots.iter_mut().filter_map(|slot| slot.jobs.take(&job.id)).count();
            if users == 0 || shared_cache.is_some() {
                continue;
            }
            for slot in slots {
                // A job that has failed does not wait for its last batches.
                let reply = (slot.activity != Activity::Running(job.id)).then(|| sender.clone());
                let eviction = Eviction::Job(job.id);
                slot.evictions.push_back(PendingEviction { eviction, number: None, reply });
            }
            wake.iter().for_each(Condvar::notify_one);
        }
        drop(state);
        drop(sender);
        let mut outcome = shared_cache.map_or(Ok(()), |cache| cache.evict(Eviction::Job(job.id)));
        let dropping = Activity::DroppingCaptures(job.id);
        let (started, limit) = (Instant::now(), self.slots.shutdown.min(time_left.max(GRACE)));
        loop {
            match dropped.recv_timeout(limit.saturating_sub(started.elapsed())) {
                Ok(reply) => outcome = outcome.and(reply),
                Err(RecvTimeoutError::Disconnected) => return outcome,
                Err(_) if replace(&self.slots, dropping, Kill::AfterOthers) => {
                    return Err(too_slow("drop them", limit));
                }
                Err(_) => {
                    warn(format_args!("a busy worker still holds the captures of {}", job.site));
                    return outcome;
                }
            }
        }
    }

    fn evict_handle(&self, key: HandleKey) -> Result<(), Error> {
        let shared_cache = self.slots.factory.shared_cache();
        let outcome = shared_cache.map_or(Ok(()), |cache| cache.evict(Eviction::Handle(key)));
        // Only its own thread can drop a `PerThread` value.
        if shared_cache.is_none() || key.kind == HandleKind::PerThread {
            let mut state = lock(&self.slots.state);
            state.handles_evicted += 1;
            let (eviction, number) = (Eviction::Handle(key), Some(state.handles_evicted));
            for slot in &mut state.slots {
                slot.evictions.push_back(PendingEviction { eviction, number, reply: None });
            }
            self.slots.wake.iter().for_each(Condvar::notify_one);
        }
        outcome
    }

    fn shut_down(&self) -> Result<(), Error> {
        let (sender, closed) = channel();
        let mut state = lock(&self.slots.state);
        if state.closing.replace(sender).is_some() {
            return Ok(());
        }
        // The last owner of a context may be one of its own threads.
        let is_other = |slot: &WorkerSlot| {
            slot.thread.as_ref().is_some_and(|it| it.thread().id() != thread::current().id())
        };
        let mut open: BTreeSet<_> =
            (0..state.slots.len()).filter(|index| is_other(&state.slots[*index])).collect();
        drop(state);
        self.slots.wake.iter().for_each(Condvar::notify_one);

        // A batch that still runs belongs to no job, so it gets no more time than it had.
        let (started, mut outcome, mut ended) = (Instant::now(), Ok(()), Vec::new());
        for (limit, is_last) in
            [(GRACE.min(self.slots.shutdown), false), (self.slots.shutdown, true)]
        {
            while !open.is_empty()
                && let Ok((index, closed)) =
                    closed.recv_timeout(limit.saturating_sub(started.elapsed()))
            {
                if open.remove(&index) {
                    outcome = outcome.and(closed);
                    ended.push(index);
                }
            }
            let state = lock(&self.slots.state);
            for index in open.clone() {
                let slot = &state.slots[index];
                let is_running = matches!(slot.activity, Activity::Running(_));
                if is_running || is_last {
                    open.remove(&index);
                    let work = if is_running {
                        "finish a batch of a job that had ended"
                    } else {
                        "drop what it held"
                    };
                    outcome = outcome.and(Err(too_slow(work, limit)));
                    // A thread of the driver cannot be killed, so nobody waits for it.
                    let when = if is_last { Kill::Now } else { Kill::AfterOthers };
                    ended.extend(slot.kill_handle.as_ref().map(|kill| kill(when)).map(|()| index));
                }
            }
        }
        // A slot that was stuck has not taken over its thread of a new worker.
        let unused: Vec<_> = lock(&self.slots.state)
            .slots
            .iter_mut()
            .flat_map(|slot| slot.successor.take())
            .collect();
        for worker in unused.into_iter().flatten() {
            outcome = outcome.and(worker.close(Some(self.slots.shutdown)));
        }
        for index in ended {
            let thread = lock(&self.slots.state).slots[index].thread.take();
            thread.map(thread::JoinHandle::join);
        }
        // If every thread was left behind, none has emptied their cache.
        let shared_cache = self.slots.factory.shared_cache();
        let emptied = shared_cache.map_or(Ok(()), |cache| cache.evict(Eviction::Everything));
        let earlier = lock(&self.slots.state).failure.take().map_or(Ok(()), Err);
        earlier.and(outcome).and(emptied).map_err(|cause| {
            Error::new(
                cause.kind(),
                "a worker did not end cleanly, and may have lost what it had buffered",
            )
            .with_cause(cause)
        })
    }
}
