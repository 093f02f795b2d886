//! The engine that runs UDFs in DataFusion's queries, in this process or on a Ballista cluster.
//!
//! A UDF becomes a `function::Function`, which DataFusion calls with Arrow columns. Whichever
//! process that is in, the function decodes the UDF on a `worker::Worker`, as any engine would.

mod aggregate;
#[cfg(feature = "ballista")]
pub mod ballista;
mod cluster;
mod engine;
mod failure;
mod function;
mod scalar;
mod threads;
mod worker;

use datafusion::logical_expr::{AggregateUDF, Expr, ScalarUDF};
use datafusion::prelude::SessionContext;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::engine::DataFusionEngine;
use self::function::Function;
use crate::arrow::ColumnType;
use crate::driver::{Context, OutputType};
use crate::error::Error;
use crate::limits::Limits;
use crate::udf::{Aggregate, AnyUdf, Udf};

impl Context {
    /// Runs UDFs in the queries of a DataFusion session.
    ///
    /// ```
    /// use udf_runtime::datafusion::prelude::{SessionContext, col};
    /// use udf_runtime::{Context, Error, udf};
    ///
    /// #[udf]
    /// async fn count_long_words(session: &SessionContext, shortest: usize) -> Result<usize, Error> {
    ///     let ctx = Context::datafusion(session)?;
    ///     #[udf]
    ///     let is_long = |word: &str| word.len() >= shortest;
    ///
    ///     let words = session.table("words").await?;
    ///     Ok(words.filter(ctx.expr(&is_long, [col("word")])?)?.count().await?)
    /// }
    /// ```
    ///
    /// With a plain session the UDFs run in this process, which needs no [`init`](crate::init).
    /// With one from the module `ballista` they run on its cluster.
    ///
    /// # Errors
    ///
    /// None at present. It returns a `Result` as the other constructors do.
    pub fn datafusion(session: &SessionContext) -> Result<Context, Error> {
        Context::datafusion_with(session, Limits::default())
    }

    /// [`Context::datafusion`], with other limits.
    ///
    /// # Errors
    ///
    /// As [`Context::datafusion`].
    pub fn datafusion_with(session: &SessionContext, limits: Limits) -> Result<Context, Error> {
        Ok(DataFusionEngine::start(session, limits))
    }

    /// Applies `udf` to these arguments, in a DataFusion query.
    ///
    /// The result's type is derived from `Out`. An `Option` parameter receives nulls; for any other,
    /// a null gives null without a call. An `Err` or a panic fails the query. The expression keeps
    /// the UDF's handles alive.
    ///
    /// # Errors
    ///
    /// If this is not a DataFusion context, a capture cannot be sent, or Arrow has no type for `Out`.
    /// On a cluster, also if the UDF holds an accumulator or the object store cannot be written.
    pub fn expr<In: 'static, Out: Serialize + DeserializeOwned + 'static>(
        &self,
        udf: &Udf<In, Out>,
        arguments: impl IntoIterator<Item = Expr>,
    ) -> Result<Expr, Error> {
        let function = function(self, udf, ColumnType::of::<Out>)?;
        Ok(ScalarUDF::from(function).call(arguments.into_iter().collect()))
    }

    /// Applies `aggregate` to each group, in DataFusion's `DataFrame::aggregate`.
    ///
    /// Several arguments make a tuple for `In`. A row with a null is skipped, unless `In` has an
    /// `Option` there. Each partition sums its own rows, and the sums are merged in any order.
    ///
    /// # Errors
    ///
    /// As [`expr`](Context::expr).
    pub fn aggregate_expr<In, Acc, Out>(
        &self,
        aggregate: &Aggregate<In, Acc, Out>,
        arguments: impl IntoIterator<Item = Expr>,
    ) -> Result<Expr, Error>
    where
        In: DeserializeOwned + 'static,
        Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
        Out: Serialize + DeserializeOwned + 'static,
    {
        let function = function(self, aggregate, ColumnType::of::<Out>)?;
        Ok(AggregateUDF::from(function).call(arguments.into_iter().collect()))
    }
}

fn function(context: &Context, udf: &dyn AnyUdf, output: OutputType) -> Result<Function, Error> {
    let engine = DataFusionEngine::of(context)?;
    let job = context.0.job_spec(udf, &context.0.metrics)?;
    engine.function(job.site.name.unwrap_or("udf"), job, output)
}
