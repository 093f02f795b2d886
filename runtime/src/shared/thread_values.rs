//! Values of which each thread has its own, and which only that thread may drop.
//!
//! When a [`ThreadSlot`] is dropped, its values in other threads are only *released*. A worker
//! calls [`drop_released`] between tasks, and any other thread drops them when it next builds a
//! value, or ends.

use std::any::Any;
use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::thread::LocalKey;

use crate::error::Error;
use crate::sys::Global;

/// Has one value in each thread that uses it.
pub(crate) struct ThreadSlot(Option<Arc<()>>);

struct Entry {
    slot: Weak<()>,
    /// `None` while the value is being built, or is lent.
    value: Option<Box<dyn Any>>,
}

thread_local! {
    static OWN_ENTRIES: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
}

static ENTRIES: Global<LocalKey<RefCell<Vec<Entry>>>> = Global::new(OWN_ENTRIES);

impl Default for ThreadSlot {
    fn default() -> ThreadSlot {
        ThreadSlot(Some(Arc::default()))
    }
}

impl ThreadSlot {
    /// Gives `None` if this thread is in the slot's `build` or `work` already. After a failure, the
    /// next call builds again.
    #[inline]
    pub(crate) fn with<T: Any, R>(
        &self,
        build: impl FnOnce() -> Result<T, Error>,
        work: impl FnOnce(&mut T) -> R,
    ) -> Result<Option<R>, Error> {
        let Some(mut loan) = self.0.as_ref().and_then(Loan::take) else { return Ok(None) };
        if loan.value.is_none() {
            drop_released();
            loan.value = Some(Box::new(build()?));
        }
        Ok(loan.value.as_mut().and_then(|value| value.downcast_mut()).map(work))
    }
}

impl Drop for ThreadSlot {
    fn drop(&mut self) {
        self.0 = None;
        drop_released();
    }
}

/// Holds the value outside the thread's list, so that its user may use other slots.
struct Loan<'a> {
    slot: &'a Arc<()>,
    value: Option<Box<dyn Any>>,
}

impl<'a> Loan<'a> {
    #[inline]
    fn take(slot: &'a Arc<()>) -> Option<Loan<'a>> {
        ENTRIES.with_borrow_mut(|entries| match position(entries, slot) {
            Some(index) => entries[index].value.take().map(|it| Loan { slot, value: Some(it) }),
            None => {
                entries.push(Entry { slot: Arc::downgrade(slot), value: None });
                Some(Loan { slot, value: None })
            }
        })
    }
}

/// A panic does not cost the value either, which may hold the output of earlier jobs.
impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        ENTRIES.with_borrow_mut(|entries| {
            match (position(entries, self.slot), self.value.take()) {
                (Some(index), None) => _ = entries.remove(index),
                (Some(index), value) => entries[index].value = value,
                (None, _) => {}
            }
        });
    }
}

#[inline]
fn position(entries: &[Entry], slot: &Arc<()>) -> Option<usize> {
    entries.iter().position(|entry| entry.slot.as_ptr() == Arc::as_ptr(slot))
}

/// Drops this thread's values whose slots are gone.
pub(crate) fn drop_released() {
    drop_each(|entry| entry.slot.strong_count() == 0);
}

/// Drops all this thread's values.
pub(crate) fn drop_all() {
    drop_each(|entry| entry.value.is_some());
}

fn drop_each(goes: impl Fn(&Entry) -> bool) {
    // A value's `Drop` is the user's code, so it runs while the list is not borrowed.
    let take_one = |entries: &RefCell<Vec<Entry>>| {
        let mut entries = entries.borrow_mut();
        entries.iter().position(&goes).map(|index| entries.remove(index))
    };
    while let Ok(Some(entry)) = ENTRIES.try_with(take_one) {
        drop(entry);
    }
}
