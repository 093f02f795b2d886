//! Each worker has a slot, and a thread of the driver that brings it its work and replaces it when
//! it dies.

use std::collections::{BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use crate::driver::Task;
use crate::error::{Error, ErrorKind};
use crate::sys::{lock, warn};
use crate::worker::{Eviction, TaskOutput, WorkerCache, panicked};

/// As Spark's `spark.task.maxFailures`.
const ATTEMPTS: usize = 4;

/// Starts workers of one kind.
pub(super) trait WorkerFactory: Send + Sync {
    fn start_worker(&self) -> Result<Box<dyn Worker>, Error>;

    /// The one cache of workers that share the driver's memory, from which it evicts by itself.
    fn shared_cache(&self) -> Option<&WorkerCache> {
        None
    }
}

pub(super) trait Worker: Send {
    /// The outer error says how the worker died.
    fn run(&mut self, task: &Task) -> Result<Result<TaskOutput, Error>, WorkerLost>;
    /// Returns when the values have been dropped.
    fn evict(&mut self, eviction: Eviction) -> Result<(), Error>;
    /// Returns when the worker has dropped all that it holds, and has ended.
    fn close(&mut self) -> Result<(), Error>;
    fn is_alive(&mut self) -> bool;
    /// Ends the worker from another thread, if it can be ended.
    fn kill_handle(&self) -> Option<KillHandle>;
}

pub(super) type KillHandle = Arc<dyn Fn() + Send + Sync>;

pub(super) struct WorkerLost(pub(super) String);

/// In the text of a [`WorkerLost`], what comes before the end of the worker's output.
pub(super) const STDERR_FOLLOWS: &str = "; the end of its standard error:\n";

type Reply = Sender<Result<(), Error>>;

pub(super) struct Slots {
    pub(super) factory: Box<dyn WorkerFactory>,
    pub(super) state: Mutex<State>,
    /// One for each slot.
    pub(super) wake: Vec<Condvar>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) slots: Vec<WorkerSlot>,
    pub(super) queue: VecDeque<Task>,
    /// The slots with no task, longest idle first, so that work reaches every worker.
    pub(super) idle: VecDeque<usize>,
    /// Once the context ends: where each slot says how its worker ended.
    pub(super) closing: Option<Sender<(usize, Result<(), Error>)>>,
    /// The first failure of an eviction that nobody waited for.
    pub(super) failure: Option<Error>,
}

#[derive(Default)]
pub(super) struct WorkerSlot {
    /// These come before the next task.
    pub(super) evictions: VecDeque<(Eviction, Option<Reply>)>,
    pub(super) next: Option<Task>,
    pub(super) activity: Activity,
    /// Whether the job of the running batch has ended.
    pub(super) is_cancelled: bool,
    /// The jobs whose captures the worker may hold.
    pub(super) jobs: BTreeSet<u64>,
    pub(super) kill_handle: Option<KillHandle>,
    /// Counts the threads that have had this slot. One that is left behind gives it up.
    pub(super) generation: u64,
    pub(super) thread: Option<JoinHandle<()>>,
}

/// What a worker is doing for a job, which has this id.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Activity {
    #[default]
    Nothing,
    Running(u64),
    DroppingCaptures(u64),
}

impl Slots {
    /// Gives the slot a new thread and a new worker.
    pub(super) fn start(self: &Arc<Self>, state: &mut State, index: usize, started: Reply) {
        let generation = state.slots[index].generation + 1;
        let old = std::mem::replace(
            &mut state.slots[index],
            WorkerSlot { generation, ..WorkerSlot::default() },
        );
        old.next.into_iter().for_each(|task| state.queue.push_front(task));
        state.idle.retain(|idle| *idle != index);
        let mut owner = SlotThread { slots: Arc::clone(self), index, generation, worker: None };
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

    /// Gives queued tasks to idle slots.
    pub(super) fn assign(&self, state: &mut State) {
        while !state.queue.is_empty()
            && let Some(index) = state.idle.pop_front()
        {
            state.slots[index].next = state.queue.pop_front();
            self.wake[index].notify_one();
        }
    }

    /// Replaces the workers that are stuck in `activity`, and says whether there were any.
    pub(super) fn replace(self: &Arc<Self>, activity: Activity) -> bool {
        let (mut state, mut has_replaced) = (lock(&self.state), false);
        for index in 0..state.slots.len() {
            if state.slots[index].activity == activity && state.closing.is_none() {
                state.slots[index].kill_handle.iter().for_each(|kill| kill());
                self.start(&mut state, index, channel().0);
                has_replaced = true;
            }
        }
        has_replaced
    }
}

/// The thread of one slot.
struct SlotThread {
    slots: Arc<Slots>,
    index: usize,
    generation: u64,
    worker: Option<Box<dyn Worker>>,
}

enum Work {
    Evict(Eviction, Option<Reply>),
    Run(Task),
    Close(Sender<(usize, Result<(), Error>)>),
}

impl SlotThread {
    fn serve(&mut self) {
        while let Some(work) = self.wait() {
            match work {
                Work::Evict(eviction, reply) => self.evict(eviction, reply),
                Work::Run(task) => self.complete(task),
                Work::Close(closed) => {
                    let outcome = self.worker.take().map_or(Ok(()), |mut worker| worker.close());
                    return drop(closed.send((self.index, outcome)));
                }
            }
        }
    }

    fn wait(&self) -> Option<Work> {
        let mut state = self.state()?;
        loop {
            let slot = &mut state.slots[self.index];
            if let Some((eviction, reply)) = slot.evictions.pop_front() {
                if let Eviction::Job(job) = eviction {
                    slot.activity = Activity::DroppingCaptures(job);
                }
                return Some(Work::Evict(eviction, reply));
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

    fn evict(&mut self, eviction: Eviction, reply: Option<Reply>) {
        let outcome = self.worker.as_mut().map_or(Ok(()), |worker| worker.evict(eviction));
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
        let mut attempt = 1;
        loop {
            task.job.count_sent(&task.rows);
            let how = match self.worker().map(|worker| worker.run(task)) {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(WorkerLost(how))) => how,
                Err(error) if attempt == ATTEMPTS => return Err(error),
                Err(error) => format!("{error:?}"),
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
            // What the worker printed has been passed on already.
            let how = how.split(STDERR_FOLLOWS).next().unwrap_or_default();
            warn(format_args!("the batch at row {first_row} of {site} runs again: {how}"));
            task.job.metrics.add(|report| report.retries += 1);
            attempt += 1;
        }
    }

    /// The slot's worker, or a new one if that has died.
    fn worker(&mut self) -> Result<&mut Box<dyn Worker>, Error> {
        if self.worker.take_if(|worker| !worker.is_alive()).is_some() {
            warn("a worker has died between two batches, and is replaced");
        }
        let worker = self.worker.take().map_or_else(|| self.slots.factory.start_worker(), Ok)?;
        // Nothing would stop a batch that started on a new worker after the context has ended.
        match self
            .state()
            .filter(|state| state.closing.is_none() || !state.slots[self.index].is_cancelled)
        {
            Some(mut state) => state.slots[self.index].kill_handle = worker.kill_handle(),
            None => return Err(Error::new(ErrorKind::Worker, "the job has ended")),
        }
        Ok(self.worker.insert(worker))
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
