//! A UDF with the options to run it.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::report::{Metrics, Report};
use super::scheduler::{Options, Scheduler};
use super::state::ContextState;
use super::stream::{Stream, exact_length};
use crate::error::Error;
use crate::udf::Udf;
use crate::wire::enable_checks;

/// A UDF that is ready to run on a context, from [`Context::job`](crate::Context::job).
///
/// ```
/// use std::time::Duration;
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let ctx = Context::in_process()?;
///     #[udf]
///     let square = |x: u64| x * x;
///
///     let job = ctx.job(&square).time_limit(Duration::from_secs(60)).progress(true);
///     assert_eq!(job.map(0..4)?, [0, 1, 4, 9]);
///     assert_eq!(job.report().rows, 4);
///     Ok(())
/// }
/// ```
#[derive(Debug)]
#[must_use = "a job does nothing until `map` or `stream` is called"]
pub struct Job<'ctx, In, Out> {
    context: &'ctx ContextState,
    udf: Udf<In, Out>,
    options: Options,
    metrics: Arc<Metrics>,
}

impl<'ctx, In, Out> Job<'ctx, In, Out> {
    /// Fails each run that takes longer than `limit`, and kills the workers that are stuck in it.
    /// Other jobs' batches on those workers run again.
    ///
    /// A thread cannot be killed, so [`Context::in_process`](crate::Context::in_process) leaves it
    /// behind and starts another.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.options.time_limit = Some(limit);
        self
    }

    /// Shows a progress line during long runs, if standard error is a terminal.
    pub fn progress(mut self, show: bool) -> Self {
        self.options.shows_progress = show;
        self
    }

    /// What the runs of this job have done so far, failed ones included.
    #[must_use]
    pub fn report(&self) -> Report {
        self.metrics.report()
    }

    pub(crate) fn new(context: &'ctx ContextState, udf: Udf<In, Out>) -> Self {
        Job { context, udf, options: Options::default(), metrics: Metrics::under(&context.metrics) }
    }
}

impl<'ctx, In: Serialize + 'static, Out: DeserializeOwned + 'static> Job<'ctx, In, Out> {
    /// As [`Context::map`](crate::Context::map).
    ///
    /// # Errors
    ///
    /// As [`Context::map`](crate::Context::map), and past the time limit.
    pub fn map(&self, rows: impl IntoIterator<Item = In>) -> Result<Vec<Out>, Error> {
        self.stream(rows)?.into_vec()
    }

    /// As [`Context::stream`](crate::Context::stream).
    ///
    /// # Errors
    ///
    /// As [`Context::stream`](crate::Context::stream).
    pub fn stream<Rows: IntoIterator<Item = In>>(
        &self,
        rows: Rows,
    ) -> Result<Stream<'ctx, Rows::IntoIter, Out>, Error> {
        enable_checks::<In>();
        let rows = rows.into_iter();
        let total = exact_length(&rows);
        let scheduler =
            Scheduler::start(self.context, &self.udf, self.options, &self.metrics, total)?;
        Ok(Stream::new(scheduler, rows))
    }
}
