//! The Apache Spark engine, which needs nothing on the cluster but a Spark Connect server.
//!
//! ```text
//! driver ──gRPC──▶ Connect server ──▶ executor ──Arrow──▶ shim.py ──pipes──▶ this program
//! ```
//!
//! To Spark, each UDF is a Python UDF over an iterator of Arrow batches. That Python is `shim.py`,
//! which starts the program as a worker and passes the batches on. The shim, the program and the
//! broadcasts travel as the session's files, which each executor fetches before its next task.

mod cluster;
mod engine;
mod failure;
mod files;
mod pickle;
mod protocol;
mod serve;
mod session;
mod sources;
mod types;

use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;
use spark_connect::{Column, SparkSession};

pub(crate) use serve::serve;

use self::engine::SparkEngine;
use crate::arrow::ColumnType;
use crate::driver::{Context, OutputType};
use crate::error::Error;
use crate::limits::Limits;
use crate::udf::{Aggregate, AnyUdf, Udf};

/// The settings of [`Context::spark_with`].
///
/// ```no_run
/// use udf_runtime::spark_connect::SparkSession;
/// use udf_runtime::{Context, Limits, SparkOptions};
///
/// udf_runtime::init();
/// let session = SparkSession::builder().remote("sc://localhost").get_or_create()?;
/// let options = SparkOptions::default()
///     .program("target/x86_64-unknown-linux-musl/release/my-job")
///     .limits(Limits::default().broadcast(1 << 30));
/// let ctx = Context::spark_with(&session, options)?;
/// # Ok::<(), udf_runtime::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SparkOptions {
    limits: Limits,
    program: Option<PathBuf>,
}

impl SparkOptions {
    /// Sets the size limits.
    pub fn limits(self, limits: Limits) -> SparkOptions {
        SparkOptions { limits, ..self }
    }

    /// Names a build of this program for the executors' platform. The default is the running one.
    ///
    /// It must come from the same sources, features and compiler. Target and profile may differ.
    ///
    /// The context refuses a build that is stale, going by the `.d` file that Cargo writes beside
    /// it. It warns if it cannot tell.
    pub fn program(self, path: impl Into<PathBuf>) -> SparkOptions {
        SparkOptions { program: Some(path.into()), ..self }
    }
}

impl Context {
    /// Runs UDFs on the executors of `session`.
    ///
    /// The first context of a session uploads this program, and starts it once on an executor.
    ///
    /// ```no_run
    /// use udf_runtime::spark_connect::{SparkSession, col};
    /// use udf_runtime::{Context, Error, udf};
    ///
    /// #[udf]
    /// fn main() -> Result<(), Error> {
    ///     udf_runtime::init();
    ///     let session = SparkSession::builder().remote("sc://localhost").get_or_create()?;
    ///     let ctx = Context::spark(&session)?;
    ///     #[udf]
    ///     let square = |x: i64| x * x;
    ///
    ///     session.range(10)?.select([ctx.column(&square, [col("id")])?]).collect()?;
    ///     ctx.register("square", &square)?;
    ///     session.sql("SELECT square(id) FROM range(10)")?.collect()?;
    ///     assert_eq!(ctx.map(&square, [2, 3])?, [4, 9]);
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the program has not called [`init`](crate::init), the server cannot be reached, or the
    /// program does not start on the executors.
    pub fn spark(session: &SparkSession) -> Result<Context, Error> {
        Context::spark_with(session, SparkOptions::default())
    }

    /// [`Context::spark`], with other size limits or another build for the executors.
    ///
    /// # Errors
    ///
    /// As [`Context::spark`], and if that build cannot be read or is stale.
    pub fn spark_with(session: &SparkSession, options: SparkOptions) -> Result<Context, Error> {
        let cluster = cluster::Cluster::connect(session, options.program.as_deref())?;
        Ok(SparkEngine::start(cluster, options.limits))
    }

    /// Applies `udf` to columns of a `DataFrame`, one for each of its parameters.
    ///
    /// The column's type is derived from `Out`. An `Option` parameter receives nulls; for any
    /// other, a null gives null without a call. An `Err` or a panic fails the query. The UDF's
    /// broadcasts live until they are destroyed or the session ends, and its worker state until the
    /// context ends.
    ///
    /// # Errors
    ///
    /// If this is not a Spark context, a capture cannot travel or holds an accumulator, or Spark has
    /// no type for `Out`.
    pub fn column<In: 'static, Out: Serialize + DeserializeOwned + 'static>(
        &self,
        udf: &Udf<In, Out>,
        arguments: impl IntoIterator<Item = Column>,
    ) -> Result<Column, Error> {
        column(self, udf, ColumnType::of::<Out>, arguments)
    }

    /// Applies `aggregate` to each group, in `group_by(..).agg(..)`.
    ///
    /// ```no_run
    /// use udf_runtime::spark_connect::{SparkSession, col};
    /// use udf_runtime::{Aggregate, Context, Error, udf};
    ///
    /// #[udf]
    /// fn main() -> Result<(), Error> {
    ///     udf_runtime::init();
    ///     let session = SparkSession::builder().remote("sc://localhost").get_or_create()?;
    ///     #[udf]
    ///     let either = |a: i64, b: i64| a | b;
    ///     let all_flags = Aggregate::new(0, &either, &either);
    ///
    ///     let flags = Context::spark(&session)?.aggregate_column(&all_flags, [col("flags")])?;
    ///     let events = session.sql("SELECT * FROM events")?;
    ///     events.group_by([col("user")]).agg(vec![flags.expression().clone()]).collect()?;
    ///     Ok(())
    /// }
    /// ```
    ///
    /// Several columns make a tuple for `In`. A row with a null is skipped, unless `In` has an
    /// `Option` there. Spark brings all the rows of a group together, in any order, so they must fit
    /// in an executor's memory.
    ///
    /// # Errors
    ///
    /// As [`column`](Context::column).
    pub fn aggregate_column<In, Acc, Out>(
        &self,
        aggregate: &Aggregate<In, Acc, Out>,
        arguments: impl IntoIterator<Item = Column>,
    ) -> Result<Column, Error>
    where
        In: DeserializeOwned + 'static,
        Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
        Out: Serialize + DeserializeOwned + 'static,
    {
        column(self, aggregate, ColumnType::of::<Out>, arguments)
    }
}

fn column(
    context: &Context,
    udf: &dyn AnyUdf,
    output: OutputType,
    arguments: impl IntoIterator<Item = Column>,
) -> Result<Column, Error> {
    let mut arguments: Vec<_> =
        arguments.into_iter().map(|column| column.expression().clone()).collect();
    if arguments.is_empty() {
        // With no column, Spark does not tell a UDF how many rows there are.
        arguments.push(spark_connect::functions::expr("NULL").expression().clone());
    }
    let engine = SparkEngine::of(context)?;
    let job = context.0.job_spec(udf, &context.0.metrics)?;
    engine.function(&job, output, arguments).map(cluster::column_of)
}
