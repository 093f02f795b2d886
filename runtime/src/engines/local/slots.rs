//! Each thread of a worker has a slot, which holds its next work.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::mpsc::Sender;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::worker::{KillHandle, WorkerFactory, WorkerThread};
use crate::driver::Task;
use crate::error::Error;
use crate::sys::lock;
use crate::worker::Eviction;

pub(super) type Reply = Sender<Result<(), Error>>;

pub(super) struct Slots {
    pub(super) factory: Box<dyn WorkerFactory>,
    /// How many consecutive slots belong to each worker.
    pub(super) threads: usize,
    /// How long a worker has to drop what it holds.
    pub(super) shutdown: Duration,
    pub(super) state: Mutex<State>,
    /// One for each slot.
    pub(super) wake: Vec<Condvar>,
    /// One for each worker, held by the slot that starts it.
    pub(super) starting: Vec<Mutex<()>>,
    /// The jobs that have a batch in a process of its own, and a signal that one no longer has.
    isolated: (Mutex<BTreeSet<u64>>, Condvar),
}

#[derive(Default)]
pub(super) struct State {
    pub(super) slots: Vec<WorkerSlot>,
    pub(super) queue: VecDeque<Task>,
    /// The slots with no task, longest idle first, so that work reaches every worker.
    pub(super) idle: VecDeque<usize>,
    pub(super) handles_evicted: u64,
    /// Once the context ends: where each slot says how its worker ended.
    pub(super) closing: Option<Sender<(usize, Result<(), Error>)>>,
    /// The first failure to drop something, of those that nobody waited for.
    pub(super) failure: Option<Error>,
}

#[derive(Default)]
pub(super) struct WorkerSlot {
    /// This slot's thread of a worker that another slot has started. Taking it over comes first.
    pub(super) successor: Option<Result<Box<dyn WorkerThread>, Error>>,
    /// These come before the next task.
    pub(super) evictions: VecDeque<PendingEviction>,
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

pub(super) struct PendingEviction {
    pub(super) eviction: Eviction,
    /// Counts the evictions of handles, so that the threads of a worker do each one once.
    pub(super) number: Option<u64>,
    pub(super) reply: Option<Reply>,
}

impl PendingEviction {
    pub(super) fn is_awaited(&self, job: u64) -> bool {
        self.reply.is_some() && matches!(self.eviction, Eviction::Job(id) if id == job)
    }
}

/// What a worker's thread is doing for a job, which has this id.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Activity {
    #[default]
    Nothing,
    Running(u64),
    DroppingCaptures(u64),
}

impl Slots {
    pub(super) fn new(
        factory: Box<dyn WorkerFactory>,
        workers: usize,
        threads: usize,
        shutdown: Duration,
    ) -> Slots {
        fn defaults<T: Default>(count: usize) -> Vec<T> {
            (0..count).map(|_| T::default()).collect()
        }
        let state = Mutex::new(State { slots: defaults(workers * threads), ..State::default() });
        let (wake, starting) = (defaults(workers * threads), defaults(workers));
        Slots { factory, threads, shutdown, state, wake, starting, isolated: Default::default() }
    }

    /// The slots of the worker that has this one.
    pub(super) fn of_same_worker(&self, index: usize) -> Range<usize> {
        let first = index - index % self.threads;
        first..first + self.threads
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

    /// Waits for the right to run one of the job's batches in a process of its own. They take
    /// turns, because each such process has its own copy of the job's broadcasts.
    pub(super) fn isolate(&self, job: u64) -> Isolation<'_> {
        let (jobs, ended) = &self.isolated;
        let jobs = ended.wait_while(lock(jobs), |jobs| jobs.contains(&job));
        jobs.unwrap_or_else(PoisonError::into_inner).insert(job);
        Isolation(self, job)
    }
}

/// A job's turn, from [`Slots::isolate`].
pub(super) struct Isolation<'a>(&'a Slots, u64);

impl Drop for Isolation<'_> {
    fn drop(&mut self) {
        let (jobs, ended) = &self.0.isolated;
        lock(jobs).remove(&self.1);
        ended.notify_all();
    }
}
