//! Shares batches among a fixed number of workers, and runs them again when a worker dies.
//!
//! Each worker has a slot, and a thread of the driver that carries its batches to it.

use std::collections::VecDeque;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::driver::{BatchPolicy, Cancel, Engine, JobSpec, Task};
use crate::error::{Error, ErrorKind};
use crate::shared::HandleKey;
use crate::sys::lock;
use crate::worker::{Eviction, TaskOutput};

/// As Spark's `spark.task.maxFailures`.
const ATTEMPTS: usize = 4;
/// How long a batch may run on after its job has failed or was dropped.
const GRACE: Duration = Duration::from_secs(2);

/// Starts workers of one kind.
pub(super) trait WorkerFactory: Send + Sync {
    fn start_worker(&self) -> Result<Box<dyn Worker>, Error>;

    /// Evicts at once, where the workers share the driver's memory.
    fn evict_everywhere(&self, _: Eviction) {}
}

pub(super) trait Worker: Send {
    /// The outer error says how the worker died.
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost>;
    fn evict(&mut self, eviction: Eviction);
    fn is_alive(&mut self) -> bool;
    /// Ends the worker from another thread, if it can be ended.
    fn kill_handle(&self) -> Option<KillHandle>;
}

pub(super) type KillHandle = Arc<dyn Fn() + Send + Sync>;

pub(super) struct WorkerLost(pub(super) String);

pub(super) struct Pool {
    factory: Box<dyn WorkerFactory>,
    state: Mutex<State>,
    /// One for each slot.
    wake: Vec<Condvar>,
    this: Weak<Pool>,
}

#[derive(Default)]
struct State {
    slots: Vec<WorkerSlot>,
    queue: VecDeque<Task>,
    /// The slots with no task, longest idle first, so that work reaches every worker.
    idle: VecDeque<usize>,
    is_closing: bool,
}

#[derive(Default)]
struct WorkerSlot {
    evictions: Vec<Eviction>,
    next: Option<Task>,
    running: Option<u64>,
    /// Whether the job of the running batch has ended.
    is_cancelled: bool,
    kill_handle: Option<KillHandle>,
    /// Counts the threads that have had this slot. One that is left behind gives it up.
    generation: u64,
    thread: Option<JoinHandle<()>>,
}

impl Pool {
    pub(super) fn start(factory: Box<dyn WorkerFactory>, size: usize) -> Result<Arc<Pool>, Error> {
        let wake = (0..size).map(|_| Condvar::new()).collect();
        let state =
            State { slots: (0..size).map(|_| WorkerSlot::default()).collect(), ..State::default() };
        let pool =
            Arc::new_cyclic(|this| Pool { factory, state: state.into(), wake, this: this.clone() });
        let (sender, started) = channel();
        for index in 0..size {
            pool.start_slot(&mut lock(&pool.state), index, sender.clone());
        }
        drop(sender);
        let outcomes: Vec<_> = started.iter().collect();
        outcomes.into_iter().collect::<Result<(), _>>().inspect_err(|_| pool.shut_down())?;
        Ok(pool)
    }

    fn start_slot(&self, state: &mut State, index: usize, started: Sender<Result<(), Error>>) {
        let slot = &mut state.slots[index];
        *slot = WorkerSlot { generation: slot.generation + 1, ..WorkerSlot::default() };
        let Some(pool) = self.this.upgrade() else {
            return;
        };
        let mut owner = SlotThread { pool, index, generation: slot.generation, worker: None };
        let report = started.clone();
        let spawned = thread::Builder::new()
            .name(format!("udf-worker-{index}"))
            .stack_size(8 << 20)
            .spawn(move || {
                let outcome = owner.worker().map(drop);
                owner.mark_idle();
                let _ = report.send(outcome);
                drop(report);
                owner.serve();
            });
        match spawned {
            Ok(thread) => slot.thread = Some(thread),
            Err(error) => {
                let message = format!("a thread for a worker did not start: {error}");
                let _ = started.send(Err(Error::new(ErrorKind::Worker, message)));
            }
        }
    }

    fn evict_everywhere(&self, eviction: Eviction) {
        self.factory.evict_everywhere(eviction);
        lock(&self.state).slots.iter_mut().for_each(|slot| slot.evictions.push(eviction));
        self.wake.iter().for_each(Condvar::notify_one);
    }

    /// Gives queued tasks to idle slots.
    fn assign(&self, state: &mut State) {
        while !state.queue.is_empty()
            && let Some(index) = state.idle.pop_front()
        {
            state.slots[index].next = state.queue.pop_front();
            self.wake[index].notify_one();
        }
    }

    fn replace_stuck_workers(&self, job_id: u64) {
        let mut state = lock(&self.state);
        for index in 0..state.slots.len() {
            let slot = &state.slots[index];
            if slot.running == Some(job_id) && !state.is_closing {
                log::warn!(
                    "worker {index} is replaced, as it is stuck in job {job_id}, which has ended"
                );
                slot.kill_handle.iter().for_each(|kill| kill());
                self.start_slot(&mut state, index, channel().0);
            }
        }
    }
}

impl Engine for Pool {
    fn batch_policy(&self) -> BatchPolicy {
        let running = self.wake.len() * 2;
        BatchPolicy { running, first_rows: 1, time: Duration::from_millis(4), bytes: 256 << 10 }
    }

    fn submit(&self, task: Task) {
        let mut state = lock(&self.state);
        state.queue.push_back(task);
        self.assign(&mut state);
    }

    fn end_job(&self, job: &JobSpec, cancel: Cancel) {
        let job_id = job.id;
        let mut state = lock(&self.state);
        // The caller holds the job, so no handle is released under the lock.
        state.queue.retain(|task| task.job.id != job_id);
        let mut is_running = false;
        let State { slots, idle, .. } = &mut *state;
        for (index, slot) in slots.iter_mut().enumerate() {
            if slot.next.take_if(|task| task.job.id == job_id).is_some() {
                idle.push_back(index);
            }
            if slot.running == Some(job_id) {
                (slot.is_cancelled, is_running) = (true, true);
            }
        }
        self.assign(&mut state);
        drop(state);
        self.evict_everywhere(Eviction::Job(job_id));

        let pool = self.this.clone();
        let after_grace = move || {
            thread::sleep(GRACE);
            pool.upgrade().inspect(|pool| pool.replace_stuck_workers(job_id));
        };
        if is_running
            && (cancel == Cancel::AtOnce || thread::Builder::new().spawn(after_grace).is_err())
        {
            self.replace_stuck_workers(job_id);
        }
    }

    fn evict_broadcast(&self, key: HandleKey) -> Result<(), Error> {
        self.evict_everywhere(Eviction::Broadcast(key));
        Ok(())
    }

    fn shut_down(&self) {
        let mut state = lock(&self.state);
        state.is_closing = true;
        let mut threads = Vec::new();
        for slot in &mut state.slots {
            match (slot.running, &slot.kill_handle) {
                // A thread in the middle of a UDF cannot be stopped, so nobody waits for it.
                (Some(_), None) => continue,
                (Some(_), Some(kill)) => kill(),
                (None, _) => {}
            }
            threads.extend(slot.thread.take());
        }
        drop(state);
        self.wake.iter().for_each(Condvar::notify_one);
        threads.retain(|other| other.thread().id() != thread::current().id());
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

/// The thread of one slot.
struct SlotThread {
    pool: Arc<Pool>,
    index: usize,
    generation: u64,
    worker: Option<Box<dyn Worker>>,
}

impl SlotThread {
    fn serve(&mut self) {
        while let Some((evictions, task)) = self.wait() {
            if let Some(worker) = &mut self.worker {
                evictions.into_iter().for_each(|eviction| worker.evict(eviction));
            }
            if let Some(task) = task {
                let outcome = self.run(&task);
                let Task { job, spec, reply, .. } = task;
                if self.is_cancelled() {
                    // The batch may have decoded its UDF after the eviction.
                    self.pool.factory.evict_everywhere(Eviction::Job(job.id));
                }
                // With the job go its handles, which must not outlast the job that returns.
                drop(job);
                self.mark_idle();
                let _ = reply.send((spec.first_row, outcome));
            }
        }
    }

    fn wait(&self) -> Option<(Vec<Eviction>, Option<Task>)> {
        let mut state = self.state()?;
        loop {
            let is_closing = state.is_closing;
            let slot = &mut state.slots[self.index];
            if slot.next.is_some() || !slot.evictions.is_empty() {
                slot.running = slot.next.as_ref().map(|task| task.job.id);
                return Some((std::mem::take(&mut slot.evictions), slot.next.take()));
            }
            if is_closing {
                return None;
            }
            state = self.pool.wake[self.index].wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn run(&mut self, task: &Task) -> Result<TaskOutput, Error> {
        let (site, first_row) = (task.job.site, task.spec.first_row);
        let mut attempt = 1;
        loop {
            task.job.count_sent(&task.rows);
            let how = match self.worker().map(|worker| worker.run(task)) {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(WorkerLost(how))) => how,
                Err(error) if attempt == ATTEMPTS => return Err(error),
                Err(error) => error.to_string(),
            };
            self.worker = None;
            if attempt == ATTEMPTS || self.is_cancelled() {
                let message = format!(
                    "{site} failed {attempt} times on the batch that starts at row {first_row}; \
                     the last time, {how}"
                );
                return Err(Error::new(ErrorKind::Worker, message).with_help(
                    "look for a row on which the UDF aborts, exits or runs out of memory",
                ));
            }
            log::warn!("the batch at row {first_row} of {site} runs again: {how}");
            task.job.metrics.add(|report| report.retries += 1);
            attempt += 1;
        }
    }

    /// The slot's worker, or a new one if that has died.
    fn worker(&mut self) -> Result<&mut Box<dyn Worker>, Error> {
        self.worker.take_if(|worker| !worker.is_alive());
        let worker = self.worker.take().map_or_else(|| self.pool.factory.start_worker(), Ok)?;
        match self.state().filter(|state| !state.is_closing) {
            Some(mut state) => state.slots[self.index].kill_handle = worker.kill_handle(),
            None => return Err(Error::new(ErrorKind::Worker, "the job has ended")),
        }
        Ok(self.worker.insert(worker))
    }

    fn mark_idle(&self) {
        if let Some(mut state) = self.state() {
            let slot = &mut state.slots[self.index];
            (slot.running, slot.is_cancelled) = (None, false);
            state.idle.push_back(self.index);
            self.pool.assign(&mut state);
        }
    }

    fn is_cancelled(&self) -> bool {
        self.state().is_none_or(|state| state.slots[self.index].is_cancelled)
    }

    /// `None` once another thread has the slot.
    fn state(&self) -> Option<MutexGuard<'_, State>> {
        Some(lock(&self.pool.state))
            .filter(|state| state.slots[self.index].generation == self.generation)
    }
}
