//! What one batch adds to accumulators, and how that reaches the driver.
//!
//! A worker sums a batch's additions apart from all others, and appends them to the batch's
//! results. The driver accepts one copy of each batch's results, however often the batch ran. So
//! the additions count exactly once, and no engine knows of them.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Mutex;
use std::thread::LocalKey;

use super::accumulate::Accumulate;
use super::handles::HandleState;
use super::key::{HandleKey, HandleKind};
use crate::sys::{Global, lock};
use crate::wire::{self, WireError, check_value};

/// A value that accumulates, of any type.
pub(super) trait Sum: Any + Send {
    fn encode(&self, limit: usize) -> Result<Vec<u8>, WireError>;
    fn add_encoded(&mut self, bytes: &[u8]) -> Result<(), WireError>;
}

impl<T: Accumulate> Sum for T {
    fn encode(&self, limit: usize) -> Result<Vec<u8>, WireError> {
        wire::encode(self, limit)
    }

    fn add_encoded(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        self.accumulate(wire::decode_checked(bytes, |sent, value: &T| check_value(sent, value))?);
        Ok(())
    }
}

/// The value of an accumulator's [`HandleState`]. Only the driver's has the sum.
pub(super) struct Total(pub(super) Option<Mutex<Box<dyn Sum>>>);

/// The accumulator that an error is about, and the error.
pub(crate) type AdditionError = (HandleKey, WireError);

#[derive(Default)]
pub(crate) struct Additions(Vec<(HandleKey, Box<dyn Sum>)>);

thread_local! {
    static OWN_RUNNING: RefCell<Option<Additions>> = const { RefCell::new(None) };
}

/// The additions of the batch that this thread is running.
static RUNNING: Global<LocalKey<RefCell<Option<Additions>>>> = Global::new(OWN_RUNNING);

/// Returns false if this thread is running no batch.
#[inline(always)]
pub(super) fn add_to_batch<T: Accumulate>(key: HandleKey, value: T) -> bool {
    // Outside a notebook this is `RUNNING`, which could be reached only through a pointer.
    let left = OWN_RUNNING.try_with(|running| add_to_sum(running, key, value));
    left.is_ok_and(|left| left.is_none_or(|value| add_first(key, value)))
}

/// Gives the value back if the batch has no such sum yet.
#[inline(always)]
fn add_to_sum<T: Accumulate>(
    running: &RefCell<Option<Additions>>,
    key: HandleKey,
    value: T,
) -> Option<T> {
    let mut running = running.borrow_mut();
    let sums = running.as_mut().map_or(&mut [][..], |Additions(sums)| sums);
    let found =
        sums.iter_mut().find(|(known, _)| (known.id, known.context) == (key.id, key.context));
    match found.and_then(|(_, sum)| (&mut **sum as &mut dyn Any).downcast_mut::<T>()) {
        Some(sum) => sum.accumulate(value),
        None => return Some(value),
    }
    None
}

#[cold]
fn add_first<T: Accumulate>(key: HandleKey, value: T) -> bool {
    RUNNING.with(|running| {
        let Some(value) = add_to_sum(running, key, value) else { return true };
        running.borrow_mut().as_mut().map(|it| it.0.push((key, Box::new(value)))).is_some()
    })
}

impl Additions {
    /// Runs a batch, which must not unwind, and returns what it added on this thread.
    pub(crate) fn record<R>(batch: impl FnOnce() -> R) -> (R, Additions) {
        let outer = RUNNING.replace(Some(Additions::default()));
        let result = batch();
        (result, RUNNING.replace(outer).unwrap_or_default())
    }

    /// Appends each sum, then its key and length, and at the very end how many there are.
    pub(crate) fn append_to(
        self,
        results: &mut Vec<u8>,
        limit: usize,
    ) -> Result<(), AdditionError> {
        for (key, sum) in &self.0 {
            let bytes = sum.encode(limit).map_err(|error| (*key, error))?;
            results.extend_from_slice(&bytes);
            results
                .extend([key.context, key.id, bytes.len() as u64].map(u64::to_le_bytes).concat());
        }
        results.extend((self.0.len() as u64).to_le_bytes());
        Ok(())
    }
}

/// Takes what [`Additions::append_to`] wrote off a batch's results, and adds it to the totals.
pub(crate) fn commit(results: &mut Vec<u8>) -> Result<(), AdditionError> {
    for _ in 0..pop_number(results) {
        let [length, id, context] = [(); 3].map(|()| pop_number(results));
        let key = HandleKey { kind: HandleKind::Accumulator, context, id };
        let start = results.len().saturating_sub(length as usize);
        // With no handle left, nobody can ask for the total.
        if let Ok(state) = HandleState::find(key)
            && let Some(Total(Some(total))) = state.value.downcast_ref()
        {
            lock(total).add_encoded(&results[start..]).map_err(|error| (key, error))?;
        }
        results.truncate(start);
    }
    Ok(())
}

/// Results that are too short are reported when their rows are read.
fn pop_number(bytes: &mut Vec<u8>) -> u64 {
    let number = bytes.last_chunk().copied().map_or(0, u64::from_le_bytes);
    bytes.truncate(bytes.len().saturating_sub(size_of::<u64>()));
    number
}
