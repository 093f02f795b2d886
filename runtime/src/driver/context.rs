//! The driver's connection to an engine.

use std::hash::{BuildHasher, RandomState};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::aggregation;
use super::engine::Engine;
use super::job::Job;
use super::report::Report;
use super::state::ContextState;
use super::stream::Stream;
#[cfg(feature = "_arrow")]
use crate::arrow::ColumnType;
use crate::error::Error;
use crate::limits::Limits;
use crate::shared::{Accumulate, Accumulator, Broadcast, HandleKey, HandleKind, HandleSet};
use crate::sys::{Origin, warn};
use crate::udf::{Aggregate, SentValue, Udf};
use crate::wire;

/// Runs UDFs on workers, and makes the broadcasts that they read.
///
/// ```
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let ctx = Context::in_process()?;
///     let factor = 3;
///     #[udf]
///     let scale = |x: u64| x * factor;
///     assert_eq!(ctx.map(&scale, 1..=3)?, [3, 6, 9]);
///     Ok(())
/// }
/// ```
///
/// Threads may share one. Dropping it ends its workers, as [`close`](Context::close) does.
#[derive(Debug)]
pub struct Context(pub(crate) ContextState);

impl Context {
    /// Takes a snapshot of `value`, which each worker fetches when it first needs it.
    ///
    /// A snapshot of more than 8 MiB is kept in a file without a name, in [`std::env::temp_dir`].
    ///
    /// # Errors
    ///
    /// If serde refuses the value, it passes [`Limits::broadcast`], it holds a handle that is
    /// destroyed or belongs to another context, or the disk is full.
    #[track_caller]
    pub fn broadcast<T>(&self, value: T) -> Result<Broadcast<T>, Error>
    where
        T: Serialize + DeserializeOwned + Send + Sync + 'static,
    {
        let ContextState { token, limits, origin, next_broadcast, .. } = &self.0;
        origin.check("context")?;
        let sent = SentValue::Broadcast(Location::caller());
        let (snapshot, nested) =
            HandleSet::collect(|| wire::encode_snapshot(&value, limits.broadcast));
        let snapshot = snapshot.map_err(|error| sent.cannot_be_sent(&error, limits.broadcast))?;
        nested.check_context(*token)?;
        let id = next_broadcast.fetch_add(1, Ordering::Relaxed);
        let key = HandleKey { kind: HandleKind::Broadcast, context: *token, id };
        Ok(Broadcast::new(key, value, snapshot, nested))
    }

    /// Makes a total that this context's UDFs can add to. It starts at `initial`.
    ///
    /// # Errors
    ///
    /// If the context was made by another copy of this library.
    #[track_caller]
    pub fn accumulator<T: Accumulate>(&self, initial: T) -> Result<Accumulator<T>, Error> {
        self.0.origin.check("context")?;
        let id = self.0.next_accumulator.fetch_add(1, Ordering::Relaxed);
        let key = HandleKey { kind: HandleKind::Accumulator, context: self.0.token, id };
        Ok(Accumulator::new(key, initial))
    }

    /// Runs `udf` on each row, and returns the results in the order of the rows.
    ///
    /// If a worker dies, its batch runs again, so the UDF may run twice for a row. The workers have
    /// dropped their copies of the captures by the time that the results are returned.
    ///
    /// # Errors
    ///
    /// If a capture, a row or a result cannot travel, the UDF panics, or a batch kills four
    /// workers in turn, with no other batch on them. The context stays usable.
    pub fn map<In, Out>(
        &self,
        udf: &Udf<In, Out>,
        rows: impl IntoIterator<Item = In>,
    ) -> Result<Vec<Out>, Error>
    where
        In: Serialize + 'static,
        Out: DeserializeOwned + 'static,
    {
        self.job(udf).map(rows)
    }

    /// [`map`](Context::map) as an iterator, whose memory does not grow with the input.
    ///
    /// # Errors
    ///
    /// If a capture cannot travel. Any later error is the stream's last item.
    pub fn stream<In, Out, Rows>(
        &self,
        udf: &Udf<In, Out>,
        rows: Rows,
    ) -> Result<Stream<'_, Rows::IntoIter, Out>, Error>
    where
        In: Serialize + 'static,
        Out: DeserializeOwned + 'static,
        Rows: IntoIterator<Item = In>,
    {
        self.job(udf).stream(rows)
    }

    /// Folds the rows on the workers, so that only one `Acc` comes back for each batch.
    ///
    /// The driver merges those in the order of the rows, and finishes the last. Memory does not grow
    /// with the input, unless the `Acc` does. With no rows, the last `Acc` is `zero`.
    ///
    /// # Errors
    ///
    /// As [`map`](Context::map).
    pub fn aggregate<In, Acc, Out>(
        &self,
        aggregate: &Aggregate<In, Acc, Out>,
        rows: impl IntoIterator<Item = In>,
    ) -> Result<Out, Error>
    where
        In: Serialize + DeserializeOwned + 'static,
        Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
        Out: Serialize + 'static,
    {
        aggregation::run(&self.0, aggregate, rows.into_iter())
    }

    /// Prepares to run `udf` with a time limit, a progress line or a report.
    pub fn job<In, Out>(&self, udf: &Udf<In, Out>) -> Job<'_, In, Out> {
        Job::new(&self.0, udf.clone())
    }

    /// What all the jobs of this context have done so far.
    #[must_use]
    pub fn report(&self) -> Report {
        self.0.metrics.report()
    }

    /// Ends the context. Its workers drop their broadcasts and worker state, and this waits for them.
    ///
    /// ```
    /// let ctx = udf_runtime::Context::in_process()?;
    /// ctx.close()?;
    /// # Ok::<(), udf_runtime::Error>(())
    /// ```
    ///
    /// Dropping the context does the same, but can only warn of a failure.
    ///
    /// # Errors
    ///
    /// If a worker did not end cleanly: it had died, a value's `Drop` panicked, or it took longer
    /// than [`Limits::shutdown`] and was killed. What it had buffered may then be lost.
    pub fn close(self) -> Result<(), Error> {
        self.0.engine.shut_down()
    }

    /// Makes `udf` a SQL function of the engine's session, which behaves as the UDF's column does.
    ///
    /// # Errors
    ///
    /// If the engine has no SQL, refuses the name or has no type for `Out`, or if a capture cannot
    /// be sent or holds an accumulator.
    #[cfg(feature = "_arrow")]
    pub fn register<In: 'static, Out: Serialize + DeserializeOwned + 'static>(
        &self,
        name: &str,
        udf: &Udf<In, Out>,
    ) -> Result<(), Error> {
        let job = self.0.job_spec(udf, &self.0.metrics)?;
        Arc::clone(&self.0.engine).register(name, &job, ColumnType::of::<Out>)
    }

    /// Makes `aggregate` a SQL aggregate function of the engine's session.
    ///
    /// # Errors
    ///
    /// As [`register`](Context::register).
    #[cfg(feature = "_arrow")]
    pub fn register_aggregate<In, Acc, Out>(
        &self,
        name: &str,
        aggregate: &Aggregate<In, Acc, Out>,
    ) -> Result<(), Error>
    where
        In: DeserializeOwned + 'static,
        Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
        Out: Serialize + DeserializeOwned + 'static,
    {
        let job = self.0.job_spec(aggregate, &self.0.metrics)?;
        Arc::clone(&self.0.engine).register(name, &job, ColumnType::of::<Out>)
    }

    pub(crate) fn new(engine: Arc<dyn Engine>, limits: Limits) -> Context {
        let token = RandomState::new().hash_one(std::process::id());
        let (metrics, next_broadcast, next_accumulator) = Default::default();
        Context(ContextState {
            engine,
            token,
            limits,
            metrics,
            origin: Origin::here(),
            next_broadcast,
            next_accumulator,
        })
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if let Err(error) = self.0.engine.shut_down() {
            warn(format_args!("{error:?}"));
        }
    }
}
