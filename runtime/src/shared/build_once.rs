//! A value that one thread builds while the others wait.
//!
//! `OnceLock` alone would deadlock if a builder needed its own value, directly or through a builder
//! on another thread. So a table says who builds and who waits for what.

use std::ptr;
use std::sync::{Condvar, Mutex, OnceLock, PoisonError};
use std::thread::{self, ThreadId};

use crate::error::Error;
use crate::sys::{Global, lock};

pub(crate) struct BuildOnce<T>(OnceLock<T>);

/// A [`BuildOnce`], which cannot move while a thread builds it or waits for it.
type Address = usize;

struct Builds {
    building: Vec<(Address, ThreadId)>,
    waiting: Vec<(ThreadId, Address)>,
}

static BUILDS: Global<(Mutex<Builds>, Condvar)> =
    Global::new((Mutex::new(Builds { building: Vec::new(), waiting: Vec::new() }), Condvar::new()));

impl<T> Default for BuildOnce<T> {
    fn default() -> Self {
        BuildOnce(OnceLock::new())
    }
}

impl<T> BuildOnce<T> {
    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// Gives `None` if the value's builder is itself waiting for this call. After a failure, the
    /// next call builds again.
    pub(crate) fn get_or_build(
        &self,
        build: impl FnOnce() -> Result<T, Error>,
    ) -> Result<Option<&T>, Error> {
        let Some(_turn) = Turn::take(ptr::from_ref(self).addr()) else { return Ok(None) };
        if self.0.get().is_none() {
            let _ = self.0.set(build()?);
        }
        Ok(self.0.get())
    }
}

/// The right to build one value.
struct Turn(Address);

impl Turn {
    fn take(address: Address) -> Option<Turn> {
        let (this_thread, (builds, turn_ended)) = (thread::current().id(), &*BUILDS);
        let mut builds = lock(builds);
        while builds.builder_of(address).is_some() {
            if builds.waits_for(address, this_thread) {
                return None;
            }
            builds.waiting.push((this_thread, address));
            builds = turn_ended.wait(builds).unwrap_or_else(PoisonError::into_inner);
            builds.waiting.retain(|(thread, _)| *thread != this_thread);
        }
        builds.building.push((address, this_thread));
        Some(Turn(address))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        lock(&BUILDS.0).building.retain(|(address, _)| *address != self.0);
        BUILDS.1.notify_all();
    }
}

impl Builds {
    fn builder_of(&self, address: Address) -> Option<ThreadId> {
        self.building.iter().find(|(built, _)| *built == address).map(|(_, thread)| *thread)
    }

    /// Whether the value cannot be finished before `thread` goes on. The waits have no cycle, since
    /// the wait that would close one is refused.
    fn waits_for(&self, address: Address, thread: ThreadId) -> bool {
        let next = |builder: &ThreadId| {
            let (_, awaited) = self.waiting.iter().find(|(waiter, _)| waiter == builder)?;
            self.builder_of(*awaited)
        };
        std::iter::successors(self.builder_of(address), next).any(|builder| builder == thread)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn of_two_builders_that_need_each_other_one_is_refused() {
        let (cells, both_build) = ([BuildOnce::default(), BuildOnce::default()], Barrier::new(2));
        let build = |own: usize| {
            let needs_other = || {
                both_build.wait();
                Ok(cells[1 - own].get_or_build(|| unreachable!())?.is_some())
            };
            *cells[own].get_or_build(needs_other).unwrap().unwrap()
        };
        let got_other = thread::scope(|scope| {
            [0, 1].map(|own| scope.spawn(move || build(own))).map(|it| it.join().unwrap())
        });
        assert_ne!(got_other[0], got_other[1]);
    }
}
