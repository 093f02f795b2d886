//! Which events on other threads have certainly happened.
//!
//! Threads are interpreted one after another, in an order that a real run need not have. A vector
//! clock says what each has been told, by a spawn, a message or a join.

/// What one thread knows.
#[derive(Clone, Default)]
pub struct Clock {
    thread: usize,
    /// For each thread, how many of its events are known.
    seen: Vec<u32>,
    /// When it last did something that may have waited for another thread.
    last_wait: Option<Timestamp>,
}

/// One event of one thread.
#[derive(Clone, Copy)]
pub struct Timestamp {
    thread: usize,
    tick: u32,
}

impl Timestamp {
    pub fn is_on_first_thread(self) -> bool {
        self.thread == 0
    }
}

impl Clock {
    /// The clock of a new thread that this one starts. The first thread is number 0.
    #[must_use]
    pub fn spawn(&self, thread: usize) -> Clock {
        Clock { thread, seen: self.seen.clone(), last_wait: None }
    }

    pub fn tick(&mut self) -> Timestamp {
        self.seen.resize(self.seen.len().max(self.thread + 1), 0);
        self.seen[self.thread] += 1;
        Timestamp { thread: self.thread, tick: self.seen[self.thread] }
    }

    pub fn wait(&mut self) {
        self.last_wait = Some(self.tick());
    }

    pub fn last_wait(&self) -> Option<Timestamp> {
        self.last_wait
    }

    pub fn learn(&mut self, other: &Clock) {
        // Whoever waits for a thread also waits for all that it has waited for.
        if other.last_wait.is_some() {
            self.wait();
        }
        self.seen.resize(self.seen.len().max(other.seen.len()), 0);
        for (ours, theirs) in self.seen.iter_mut().zip(&other.seen) {
            *ours = (*ours).max(*theirs);
        }
    }

    pub fn has_seen(&self, time: Timestamp) -> bool {
        self.seen.get(time.thread).is_some_and(|seen| *seen >= time.tick)
    }

    pub fn has_seen_all(&self, other: &Clock) -> bool {
        let mut times = other.seen.iter().enumerate().filter(|(_, tick)| **tick > 0);
        times.all(|(thread, &tick)| self.has_seen(Timestamp { thread, tick }))
    }

    pub fn is_spawned(&self) -> bool {
        self.thread != 0
    }

    pub fn is_own(&self, time: Timestamp) -> bool {
        self.thread == time.thread
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_sees_what_came_before_its_spawn_and_is_seen_after_its_join() {
        let mut parent = Clock::default();
        let before = parent.tick();
        let mut child = parent.spawn(1);
        let (after, inside) = (parent.tick(), child.tick());
        assert!(child.has_seen(before) && !child.has_seen(after) && !parent.has_seen(inside));
        parent.learn(&child);
        assert!(parent.has_seen(inside));
    }
}
