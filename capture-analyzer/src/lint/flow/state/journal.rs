//! Storage whose changes can be undone, so that a branch costs what it changes and no more.

/// An index into a [`Journal`].
pub type Slot = usize;

#[derive(Default)]
pub struct Journal<T> {
    values: Vec<T>,
    /// Whether each slot can outlive the call that made it.
    is_heap: Vec<bool>,
    /// What each change replaced.
    undo: Vec<(Slot, T)>,
}

/// A moment to come back to.
#[derive(Clone, Copy)]
pub struct Checkpoint {
    slots: usize,
    undo: usize,
}

impl<T: Clone + Default> Journal<T> {
    /// Adds the variables of a call, and returns the first.
    pub fn push_frame(&mut self, variables: usize) -> Slot {
        let first = self.values.len();
        self.values.resize_with(first + variables, T::default);
        self.is_heap.resize(first + variables, false);
        first
    }

    pub fn allocate(&mut self, value: T) -> Slot {
        self.values.push(value);
        self.is_heap.push(true);
        self.values.len() - 1
    }

    pub fn get(&self, slot: Slot) -> &T {
        &self.values[slot]
    }

    /// A change that is never undone, for a slot whose old value nothing can see again.
    pub fn initialize(&mut self, slot: Slot, value: T) -> T {
        std::mem::replace(&mut self.values[slot], value)
    }

    pub fn set(&mut self, slot: Slot, value: T) {
        let old = self.initialize(slot, value);
        self.undo.push((slot, old));
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { slots: self.values.len(), undo: self.undo.len() }
    }

    /// Each slot that was set since `checkpoint`, in order, with what it held then. The variables
    /// of later calls are left out.
    pub fn changes_since(&self, checkpoint: Checkpoint) -> Vec<(Slot, &T)> {
        let changes = self.undo[checkpoint.undo..].iter().map(|(slot, old)| (*slot, old));
        let mut changes: Vec<_> =
            changes.filter(|(slot, _)| checkpoint.had(*slot) || self.is_heap[*slot]).collect();
        changes.sort_by_key(|(slot, _)| *slot);
        changes.dedup_by_key(|(slot, _)| *slot);
        changes
    }

    pub fn rewind(&mut self, checkpoint: Checkpoint) {
        for (slot, value) in self.undo.drain(checkpoint.undo..).rev() {
            self.values[slot] = value;
        }
    }
}

impl Checkpoint {
    /// Whether the slot existed then.
    pub fn had(self, slot: Slot) -> bool {
        slot < self.slots
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_are_listed_once_and_undone() {
        let mut journal = Journal::<u8>::default();
        let outer = journal.allocate(1);
        let checkpoint = journal.checkpoint();
        let (variable, heap) = (journal.push_frame(1), journal.allocate(7));
        for slot in [outer, variable, heap, outer] {
            journal.set(slot, 9);
        }
        assert_eq!(journal.changes_since(checkpoint), [(outer, &1), (heap, &7)]);
        journal.rewind(checkpoint);
        assert_eq!(journal.values, [1, 0, 7]);
    }
}
