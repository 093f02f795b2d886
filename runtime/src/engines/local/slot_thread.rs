//! The thread of the driver that brings one slot's work to its worker, and replaces the worker when
//! it dies.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Sender;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::{mem, thread};

use super::slots::{Activity, PendingEviction, Reply, Slots, State, WorkerSlot};
use super::worker::{STDERR_FOLLOWS, WorkerLost, WorkerThread};
use crate::driver::Task;
use crate::error::{Error, ErrorKind};
use crate::sys::{lock, warn};
use crate::worker::{Eviction, TaskOutput, panicked};

/// How often a batch may end a process that runs nothing else. As Spark's `spark.task.maxFailures`.
const ATTEMPTS: usize = 4;

/// The death of a worker with several threads does not say which batch caused it, if any did. So it
/// counts against none, and a batch that has met this many goes on in a process of its own.
const SHARED_ATTEMPTS: usize = 2;

/// Gives the slot a new thread and a new worker.
pub(super) fn start(slots: &Arc<Slots>, state: &mut State, index: usize, started: Reply) {
    let WorkerSlot { successor, mut evictions, next, generation, .. } =
        mem::take(&mut state.slots[index]);
    // The successor may hold what they evict, but nobody should wait for it to start.
    evictions.iter_mut().for_each(|pending| pending.reply = None);
    let generation = generation + 1;
    state.slots[index] = WorkerSlot { successor, evictions, generation, ..WorkerSlot::default() };
    next.into_iter().for_each(|task| state.queue.push_front(task));
    state.idle.retain(|idle| *idle != index);
    let mut owner = SlotThread { slots: Arc::clone(slots), index, generation, worker: None };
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
        Ok(thread) => state.slots[index].thread = Some(thread),
        Err(error) => {
            let message = format!("a thread for a worker did not start: {error}");
            let _ = started.send(Err(Error::new(ErrorKind::Worker, message)));
        }
    }
}

struct SlotThread {
    slots: Arc<Slots>,
    index: usize,
    generation: u64,
    worker: Option<Box<dyn WorkerThread>>,
}

enum Work {
    TakeOver(Box<dyn WorkerThread>),
    Evict(PendingEviction),
    Run(Task),
    Close(Sender<(usize, Result<(), Error>)>),
}

/// How a run went, unless its worker died or did not start.
type Attempt = Result<Result<Result<TaskOutput, Error>, WorkerLost>, Error>;

impl SlotThread {
    fn serve(&mut self) {
        while let Some(work) = self.wait() {
            match work {
                Work::TakeOver(successor) => self.take_over(successor),
                Work::Evict(pending) => self.evict(pending),
                Work::Run(task) => self.complete(task),
                Work::Close(closed) => {
                    // The pool kills a worker that takes too long.
                    let outcome = self.worker.take().map_or(Ok(()), |worker| worker.close(None));
                    return drop(closed.send((self.index, outcome)));
                }
            }
        }
    }

    fn wait(&self) -> Option<Work> {
        let mut state = self.state()?;
        loop {
            let slot = &mut state.slots[self.index];
            if let Some(Ok(successor)) = slot.successor.take() {
                return Some(Work::TakeOver(successor));
            }
            if let Some(pending) = slot.evictions.pop_front() {
                if let Eviction::Job(job) = pending.eviction {
                    slot.activity = Activity::DroppingCaptures(job);
                    // Any one thread of a worker can do it, so the job waits for no busy one.
                    for other in &mut state.slots[self.slots.of_same_worker(self.index)] {
                        other
                            .evictions
                            .retain(|it| !(it.is_awaited(job) && pending.is_awaited(job)));
                    }
                }
                return Some(Work::Evict(pending));
            }
            if let Some(task) = slot.next.take() {
                slot.activity = Activity::Running(task.job.id);
                slot.jobs.insert(task.job.id);
                return Some(Work::Run(task));
            }
            if let Some(closed) = &state.closing {
                return Some(Work::Close(closed.clone()));
            }
            state = self.slots.wake[self.index].wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Leaves a worker that is dead, or that has a stuck thread and will be killed.
    fn take_over(&mut self, successor: Box<dyn WorkerThread>) {
        let kill_handle = successor.kill_handle();
        self.worker.replace(successor).into_iter().for_each(|old| self.dismiss(old));
        self.state().into_iter().for_each(|mut state| {
            state.slots[self.index].kill_handle.clone_from(&kill_handle);
        });
    }

    /// Lets a worker that is no longer needed drop what it holds.
    fn dismiss(&self, worker: Box<dyn WorkerThread>) {
        if worker.is_alive()
            && let Err(error) = worker.close(Some(self.slots.shutdown))
        {
            lock(&self.slots.state).failure.get_or_insert(error);
        }
    }

    fn evict(&mut self, PendingEviction { eviction, number, reply }: PendingEviction) {
        let outcome = self.worker.as_mut().map_or(Ok(()), |worker| worker.evict(eviction, number));
        let Some(mut state) = self.state() else { return };
        state.slots[self.index].activity = Activity::Nothing;
        let unheard = match reply {
            Some(reply) => reply.send(outcome).map_or_else(|unsent| unsent.0, Ok),
            None => outcome,
        };
        state.failure = state.failure.take().or(unheard.err());
    }

    fn complete(&mut self, task: Task) {
        let (first_row, reply) = (task.spec.first_row, task.reply.clone());
        // A panic of the program's logger, or of a value's `Drop`, must not leave the job waiting.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let outcome = self.run(&task);
            if let Some(cache) = self.slots.factory.shared_cache().filter(|_| self.is_cancelled()) {
                // The batch may have decoded its UDF after the eviction.
                cache.evict(Eviction::Job(task.job.id))?;
            }
            // With the job go its handles, which must not outlast the call that returns.
            drop(task);
            outcome
        }));
        let outcome = outcome.unwrap_or_else(|payload| {
            // The worker may be in the middle of a message.
            self.worker = None;
            Err(panicked("the driver's thread for a worker", &*payload))
        });
        self.mark_idle();
        let _ = reply.send((first_row, outcome));
    }

    fn run(&mut self, task: &Task) -> Result<TaskOutput, Error> {
        let (site, first_row) = (task.job.site, task.spec.first_row);
        let shared = if self.slots.threads > 1 { SHARED_ATTEMPTS } else { 0 };
        let (slots, mut isolation, mut attempt) = (Arc::clone(&self.slots), None, 1);
        loop {
            task.job.count_sent(task.rows.len());
            let outcome = if shared > 0 && attempt > shared {
                isolation.get_or_insert_with(|| slots.isolate(task.job.id));
                self.run_alone(task)
            } else {
                self.worker().map(|worker| worker.run(task))
            };
            let is_last = attempt == shared + ATTEMPTS;
            let how = match outcome {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(WorkerLost(how))) => how,
                Err(error) if is_last => return Err(error),
                Err(error) => format!("{error:?}"),
            };
            self.worker = None;
            if is_last || self.is_cancelled() {
                let alone = if shared > 0 { ", in a process of its own" } else { "" };
                let message = format!(
                    "{site} failed {ATTEMPTS} times on the batch that starts at row \
                     {first_row}{alone}; the last time, {how}"
                );
                return Err(Error::new(ErrorKind::Worker, message).with_help(
                    "look for a row on which the UDF aborts, exits or runs out of memory",
                ));
            }
            // What the worker printed has been passed on already.
            let how = how.split(STDERR_FOLLOWS).next().unwrap_or_default();
            warn(format_args!("the batch at row {first_row} of {site} runs again: {how}"));
            task.job.metrics.add(|report| report.retries += 1);
            attempt += 1;
        }
    }

    /// Runs the task in a new worker of one thread, which then ends.
    fn run_alone(&self, task: &Task) -> Attempt {
        if self.is_cancelled() {
            return Err(job_has_ended());
        }
        let mut worker = self.slots.factory.start_worker(1)?.remove(0);
        self.watch(&*worker)?;
        let outcome = worker.run(task);
        self.dismiss(worker);
        Ok(outcome)
    }

    /// The slot's worker, or a new one if that has died.
    fn worker(&mut self) -> Result<&mut Box<dyn WorkerThread>, Error> {
        let alive = self.worker.take().filter(|worker| worker.is_alive());
        let worker = alive.map_or_else(|| self.new_worker(), Ok)?;
        self.watch(&*worker)?;
        Ok(self.worker.insert(worker))
    }

    /// Of the slots that need the same worker, the first starts it and gives the others their threads.
    fn new_worker(&self) -> Result<Box<dyn WorkerThread>, Error> {
        let Slots { factory, threads, starting, wake, .. } = &*self.slots;
        let _starting = lock(&starting[self.index / threads]);
        let given = self.state().ok_or_else(job_has_ended)?.slots[self.index].successor.take();
        if let Some(worker) = given.transpose()?.filter(|worker| worker.is_alive()) {
            return Ok(worker);
        }
        let mut started = factory.start_worker(*threads);
        let mut next = || started.as_mut().map(|all| all.remove(0)).map_err(|error| error.clone());
        // Dropping the last thread of a worker waits for its end, so that is done outside the lock.
        let (own, mut unused) = (next(), Vec::new());
        let mut state = self.state().ok_or_else(job_has_ended)?;
        // A slot that has closed takes over nothing, and would keep the worker from ending.
        if state.closing.is_none() {
            for index in self.slots.of_same_worker(self.index).filter(|index| *index != self.index)
            {
                unused.push(state.slots[index].successor.replace(next()));
                wake[index].notify_one();
            }
        }
        drop(state);
        own
    }

    /// Lets the pool kill the worker. Nothing would stop a batch that started on a new worker after
    /// the context has ended, so that is an error.
    fn watch(&self, worker: &dyn WorkerThread) -> Result<(), Error> {
        let is_wanted = |state: &MutexGuard<State>| {
            state.closing.is_none() || !state.slots[self.index].is_cancelled
        };
        let mut state = self.state().filter(is_wanted).ok_or_else(job_has_ended)?;
        state.slots[self.index].kill_handle = worker.kill_handle();
        Ok(())
    }

    fn mark_idle(&self) {
        if let Some(mut state) = self.state() {
            let slot = &mut state.slots[self.index];
            (slot.activity, slot.is_cancelled) = (Activity::Nothing, false);
            state.idle.push_back(self.index);
            self.slots.assign(&mut state);
        }
    }

    fn is_cancelled(&self) -> bool {
        self.state().is_none_or(|state| state.slots[self.index].is_cancelled)
    }

    /// `None` once another thread has the slot.
    fn state(&self) -> Option<MutexGuard<'_, State>> {
        Some(lock(&self.slots.state))
            .filter(|state| state.slots[self.index].generation == self.generation)
    }
}

fn job_has_ended() -> Error {
    Error::new(ErrorKind::Worker, "the job has ended")
}
