//! Storage whose changes can be undone, so that a branch costs what it changes and no more.

pub struct Journal<T> {
    values: Vec<T>,
    /// What each change replaced.
    undo: Vec<(usize, T)>,
}

/// A moment to come back to.
#[derive(Clone, Copy)]
pub struct Moment {
    values: usize,
    undo: usize,
}

impl<T> Default for Journal<T> {
    fn default() -> Self {
        Journal { values: Vec::new(), undo: Vec::new() }
    }
}

impl<T: Clone + Default> Journal<T> {
    /// Adds `count` slots, and returns the first.
    pub fn grow(&mut self, count: usize) -> usize {
        let first = self.values.len();
        self.values.resize_with(first + count, T::default);
        first
    }

    pub fn get(&self, slot: usize) -> &T {
        &self.values[slot]
    }

    /// For a slot whose old value nothing can see again.
    pub fn initialize(&mut self, slot: usize, value: T) {
        self.values[slot] = value;
    }

    pub fn set(&mut self, slot: usize, value: T) {
        self.undo.push((slot, std::mem::replace(&mut self.values[slot], value)));
    }

    pub fn now(&self) -> Moment {
        Moment { values: self.values.len(), undo: self.undo.len() }
    }

    /// Each slot that was set since `moment`, in order, with what it holds now.
    pub fn changes_since(&self, moment: Moment) -> Vec<(usize, T)> {
        let mut slots: Vec<usize> =
            self.undo[moment.undo..].iter().map(|(slot, _)| *slot).collect();
        slots.sort_unstable();
        slots.dedup();
        slots.into_iter().map(|slot| (slot, self.values[slot].clone())).collect()
    }

    pub fn rewind(&mut self, moment: Moment) {
        for (slot, value) in self.undo.drain(moment.undo..).rev() {
            self.values[slot] = value;
        }
    }

    pub fn into_values(self) -> Vec<T> {
        self.values
    }
}

impl Moment {
    /// Whether the slot existed then.
    pub fn knew(self, slot: usize) -> bool {
        slot < self.values
    }
}
