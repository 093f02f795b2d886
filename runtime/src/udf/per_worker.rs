//! The handle to a value that each worker builds for itself.

use std::fmt::{self, Debug};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::builder::{BuilderUdf, WorkerState};
use super::manifest::Manifest;
use crate::error::Error;
use crate::shared::{BuildOnce, HandleKind};

/// A handle to a value that each worker process builds once, such as a model or a connection pool.
/// `#[udf(per_worker)]` makes one from a closure, its *builder*.
///
/// ```
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let size = 1000;
///     #[udf(per_worker)] // Ships `size`, and not the table.
///     let squares = || (0..size).map(|x| x * x).collect::<Vec<usize>>();
///     #[udf]
///     let square = |x: usize| squares.value()[x];
///
///     assert_eq!(Context::in_process()?.map(&square, [2, 30])?, [4, 900]);
///     Ok(())
/// }
/// ```
///
/// The value must be `Send + Sync`, and need not be serializable. If the builder returns a
/// `Result`, the value is its `Ok`. The value outlives jobs: a worker drops it when the last handle
/// on the driver is dropped, or the context ends. One handle may be used with several contexts.
pub struct PerWorker<T>(WorkerState<T, BuildOnce<T>>);

impl<T: 'static> PerWorker<T> {
    /// This process's value, which is built on the first call. Other threads wait for it.
    ///
    /// # Panics
    ///
    /// If the builder panics, returns an `Err`, or needs this same value. That fails the job, and
    /// the next call tries again.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn value(&self) -> &T {
        match self.0.shared.store.get() {
            Some(value) => value,
            None => self.first_value(),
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
    pub(crate) fn new(builder: BuilderUdf<T>) -> Self
    where
        T: Send + Sync,
    {
        PerWorker(WorkerState::define(HandleKind::PerWorker, builder))
    }

    #[cold]
    #[track_caller]
    fn first_value(&self) -> &T {
        match self.0.shared.store.get_or_build(|| self.0.build()) {
            Ok(Some(value)) => value,
            Ok(None) => {
                let help = "a builder may read other worker state, but not in a cycle";
                self.0.misuse("is needed in order to build it", help).raise()
            }
            Err(error) => error.raise(),
        }
    }
}

impl<T> Clone for PerWorker<T> {
    fn clone(&self) -> Self {
        PerWorker(self.0.clone())
    }
}

impl<T> Debug for PerWorker<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.0.state.key)
    }
}

/// Writes an id, never the value.
impl<T> Serialize for PerWorker<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.state.serialize(serializer)
    }
}

/// Finds the state by its id, on the driver or on a worker.
impl<'de, T: Send + Sync + 'static> Deserialize<'de> for PerWorker<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        WorkerState::deserialize(HandleKind::PerWorker, deserializer).map(PerWorker)
    }
}
