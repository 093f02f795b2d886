//! Threads of our own, for what DataFusion's cannot do: nobody can ask one of those to drop its
//! `PerThread` values, and a client library that blocks would panic on one.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind};
use crate::sys::{lock, threads, warn};
use crate::worker::WorkerCache;

/// It returns its reply, which is sent once the thread is free for the caller's next work.
type Work = Box<dyn FnOnce() -> Box<dyn FnOnce()> + Send>;

/// A thread is started when none is idle, so one that is stuck holds up nothing else.
#[derive(Default)]
pub(super) struct Threads(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    became_idle: Condvar,
}

#[derive(Default)]
struct State {
    idle: Vec<Sender<Message>>,
    busy: usize,
    /// How often the idle threads have been called. A busy thread misses such a call.
    calls_to_idle: u64,
}

/// Work, with the way back to its thread. A thread ends when nobody has that.
struct Message(Work, Sender<Message>);

impl Threads {
    /// Has a thread call `work`, which must not unwind, and then `reply`.
    pub(super) fn spawn<T: 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
        reply: impl FnOnce(T) + Send + 'static,
    ) -> Result<(), Error> {
        let idle = lock(&self.0.state).idle.pop();
        self.give(idle.map_or_else(|| self.start(), Ok)?, work, reply);
        Ok(())
    }

    pub(super) fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, result) = channel();
        self.spawn(work, move |result| drop(sender.send(result)))?;
        result.recv().map_err(|_| Error::new(ErrorKind::Worker, "a worker thread has ended"))
    }

    /// Has each idle thread call `work`, and waits for them up to `limit`.
    pub(super) fn on_each_idle(
        &self,
        limit: Duration,
        work: impl Fn() -> Result<(), Error> + Clone + Send + 'static,
    ) -> Result<(), Error> {
        let mut state = lock(&self.0.state);
        state.calls_to_idle += 1;
        let idle = std::mem::take(&mut state.idle);
        drop(state);
        let (count, started, (sender, outcomes)) = (idle.len(), Instant::now(), channel());
        for thread in idle {
            let sender = sender.clone();
            self.give(thread, work.clone(), move |outcome| drop(sender.send(outcome)));
        }
        let next = |_| {
            let outcome = outcomes.recv_timeout(limit.saturating_sub(started.elapsed()));
            outcome.unwrap_or_else(|_| Err(too_slow(limit)))
        };
        (0..count).map(next).fold(Ok(()), Result::and)
    }

    /// Says whether all threads became idle within `limit`.
    pub(super) fn wait_until_idle(&self, limit: Duration) -> bool {
        let state = lock(&self.0.state);
        let waited = self.0.became_idle.wait_timeout_while(state, limit, |state| state.busy > 0);
        waited.unwrap_or_else(PoisonError::into_inner).0.busy == 0
    }

    fn give<T: 'static>(
        &self,
        thread: Sender<Message>,
        work: impl FnOnce() -> T + Send + 'static,
        reply: impl FnOnce(T) + Send + 'static,
    ) {
        lock(&self.0.state).busy += 1;
        let work: Work = Box::new(move || {
            let result = work();
            Box::new(move || reply(result))
        });
        let _ = thread.send(Message(work, thread.clone()));
    }

    fn start(&self) -> Result<Sender<Message>, Error> {
        let ((sender, messages), shared) = (channel(), Arc::downgrade(&self.0));
        let thread = thread::Builder::new().name("udf-worker".into());
        match thread.stack_size(threads::main_stack_size()).spawn(move || serve(messages, &shared))
        {
            Ok(_) => Ok(sender),
            Err(error) => {
                Err(Error::new(ErrorKind::Worker, format!("a thread does not start: {error}")))
            }
        }
    }
}

fn serve(messages: Receiver<Message>, shared: &Weak<Shared>) {
    for Message(work, this_thread) in messages {
        let reply = work();
        if let Some(shared) = shared.upgrade() {
            shared.become_idle(this_thread);
        }
        reply();
    }
}

impl Shared {
    /// First drops the state that was released while this thread was busy, up to the last moment.
    fn become_idle(&self, this_thread: Sender<Message>) {
        let (mut state, mut seen) = (lock(&self.state), None);
        while seen.replace(state.calls_to_idle) != Some(state.calls_to_idle) {
            drop(state);
            if let Err(error) = WorkerCache::drop_thread_values() {
                warn(format_args!("{error:?}"));
            }
            state = lock(&self.state);
        }
        state.idle.push(this_thread);
        state.busy -= 1;
        self.became_idle.notify_all();
    }
}

pub(super) fn too_slow(limit: Duration) -> Error {
    let message = format!("a worker has not dropped its values within {limit:?}");
    Error::new(ErrorKind::TimedOut, message).with_help(
        "let the context's queries end before it does; if a `Drop` needs longer, raise `Limits::shutdown`",
    )
}
