//! The handle to a total that UDFs add to.

use std::any::Any;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::accumulate::Accumulate;
use super::additions::{Total, add_to_batch};
use super::handles::{AnyValue, DriverCopy, HandleSet, HandleState};
use super::key::{HandleKey, HandleKind};
use super::resolve::deserialize_handle;
use crate::error::{Error, ErrorKind};
use crate::sys::lock;
use crate::wire::{Snapshot, enable_checks};

/// A handle to a total that UDFs add to, and the driver reads.
///
/// ```
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let ctx = Context::in_process()?;
///     let bad_rows = ctx.accumulator(0_u64)?;
///     #[udf]
///     let parse = |text: &str| text.parse::<i32>().inspect_err(|_| bad_rows.add(1)).ok();
///
///     assert_eq!(ctx.map(&parse, ["7", "x"].map(String::from))?, [Some(7), None]);
///     assert_eq!(bad_rows.total(), 1);
///     Ok(())
/// }
/// ```
///
/// What a batch of rows adds comes back with its results. So it counts exactly once, even if a
/// worker dies and the batch runs again, and it counts in the order of the rows. A job that fails
/// has counted only the batches before the one that failed.
pub struct Accumulator<T> {
    state: Arc<HandleState>,
    total: Arc<Total>,
    value: PhantomData<fn(T) -> T>,
}

impl<T: Accumulate> Accumulator<T> {
    /// Adds `value` to the total. On the driver, as in [`Udf::call`](crate::Udf::call), that
    /// happens at once.
    ///
    /// # Panics
    ///
    /// On a worker, if the thread is not running rows, as in a thread that the UDF started. That
    /// fails the job, since the addition would belong to no batch.
    #[inline]
    #[track_caller]
    pub fn add(&self, value: T) {
        if self.total.0.is_some() {
            self.with_total(|total| total.accumulate(value));
        } else if !add_to_batch(self.state.key, value) {
            self.refuse(
                "was added to outside a batch of rows, where it could not count exactly once",
                "call `add` on the UDF's own thread, not in another thread or in a `Drop` that \
                 runs after the job",
            );
        }
    }

    /// The initial value, with all that has been added so far.
    ///
    /// # Panics
    ///
    /// On a worker, which fails the job.
    #[must_use]
    #[track_caller]
    pub fn total(&self) -> T {
        self.with_total(|total| total.clone())
    }

    #[track_caller]
    pub(crate) fn new(key: HandleKey, initial: T) -> Self {
        enable_checks::<T>();
        let total = Arc::new(Total(Some(Mutex::new(Box::new(initial)))));
        let (value, driver) = (Arc::<Total>::clone(&total), DriverCopy::new(None, |_| Ok(())));
        let state = HandleState::new(key, value, HandleSet::default(), Some(driver));
        Accumulator { state, total, value: PhantomData }
    }

    #[track_caller]
    fn with_total<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let Some(total) = &self.total.0 else {
            self.refuse(
                "was asked for its `total` on a worker, which has only a part of it",
                "call `total` on the driver, after the job; to use it in a later UDF, capture the number",
            )
        };
        let mut total = lock(total);
        match (&mut **total as &mut dyn Any).downcast_mut() {
            Some(total) => work(total),
            None => {
                self.refuse("holds another type", "decode it as the type that it was made with")
            }
        }
    }

    #[cold]
    #[track_caller]
    fn refuse(&self, problem: &str, help: &str) -> ! {
        let message = format!("{} {problem}", self.state.key);
        Error::new(ErrorKind::Usage, message).with_help(help).raise()
    }
}

impl<T> Clone for Accumulator<T> {
    fn clone(&self) -> Self {
        Accumulator { state: Arc::clone(&self.state), total: Arc::clone(&self.total), ..*self }
    }
}

impl<T> Debug for Accumulator<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.state.key)
    }
}

/// Writes the id, never the total.
impl<T> Serialize for Accumulator<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.state.serialize(serializer)
    }
}

/// Finds the accumulator by its id, on the driver or on a worker of its context.
impl<'de, T> Deserialize<'de> for Accumulator<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let decode = |_: &dyn Snapshot| Ok(Arc::new(Total(None)) as AnyValue);
        let (state, total) = deserialize_handle(deserializer, HandleKind::Accumulator, decode)?;
        Ok(Accumulator { state, total, value: PhantomData })
    }
}
