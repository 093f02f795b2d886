//! The handle to a value that each thread builds for itself.

use std::fmt::{self, Debug};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::builder::{BuilderUdf, WorkerState};
use super::manifest::Manifest;
use crate::error::Error;
use crate::shared::HandleKind;
use crate::shared::thread_values::ThreadSlot;

/// A handle to a value that each thread builds once and may change, such as a connection or a
/// writer. `#[udf(per_thread)]` makes one from a closure, its *builder*.
///
/// ```
/// use std::fmt::Write;
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     #[udf(per_thread)]
///     let buffer = || String::with_capacity(64);
///     #[udf]
///     let digits = |x: u64| {
///         buffer.with(|buffer| {
///             buffer.clear();
///             write!(buffer, "{x}").map_or(0, |()| buffer.len())
///         })
///     };
///
///     assert_eq!(Context::in_process()?.map(&digits, [7, 1000])?, [1, 4]);
///     Ok(())
/// }
/// ```
///
/// The value need be neither `Send`, `Sync` nor serializable. If the builder returns a `Result`,
/// the value is its `Ok`. It lives as long as a [`PerWorker`](crate::PerWorker)'s does, and is
/// dropped on the thread that built it.
pub struct PerThread<T>(WorkerState<T, ThreadSlot>);

impl<T: 'static> PerThread<T> {
    /// Lends this thread's value to `work`. The value is built on the thread's first call.
    ///
    /// # Panics
    ///
    /// If the builder panics or returns an `Err`, and if the builder or `work` calls `with` on this
    /// same state. That fails the job, and the next call tries again.
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        match self.0.shared.store.with(|| self.0.build(), work) {
            Ok(Some(result)) => result,
            Ok(None) => {
                let problem = "is needed inside its own `with`, or in order to build it";
                self.0.misuse(problem, "pass on the `&mut` that the outer `with` lends").raise()
            }
            Err(error) => error.raise(),
        }
    }

    /// Lists what the builder ships.
    ///
    /// # Errors
    ///
    /// As [`Udf::manifest`](crate::Udf::manifest).
    pub fn manifest(&self) -> Result<Manifest, Error> {
        self.0.manifest()
    }

    #[track_caller]
    pub(crate) fn new(builder: BuilderUdf<T>) -> Self {
        PerThread(WorkerState::define(HandleKind::PerThread, builder))
    }
}

impl<T> Clone for PerThread<T> {
    fn clone(&self) -> Self {
        PerThread(self.0.clone())
    }
}

impl<T> Debug for PerThread<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.0.state.key)
    }
}

/// Writes an id, never the value.
impl<T> Serialize for PerThread<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.state.serialize(serializer)
    }
}

/// Finds the state by its id, on the driver or on a worker.
impl<'de, T: 'static> Deserialize<'de> for PerThread<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        WorkerState::deserialize(HandleKind::PerThread, deserializer).map(PerThread)
    }
}
