//! Runs an aggregate over the driver's rows.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::scheduler::{Options, Scheduler};
use super::state::ContextState;
use super::stream::{decode, encode, exact_length};
use crate::error::Error;
use crate::udf::{Aggregate, AnyUdf};
use crate::wire::enable_checks;
use crate::worker::panicked;

pub(super) fn run<In, Acc, Out>(
    context: &ContextState,
    aggregate: &Aggregate<In, Acc, Out>,
    rows: impl Iterator<Item = In>,
) -> Result<Out, Error>
where
    In: Serialize + DeserializeOwned + 'static,
    Acc: Serialize + DeserializeOwned + Send + Sync + 'static,
    Out: Serialize + 'static,
{
    enable_checks::<In>();
    let (total, mut rows) = (exact_length(&rows), rows.fuse());
    let mut scheduler =
        Scheduler::start(context, aggregate, Options::default(), &context.metrics, total)?;
    let (mut merged, mut parts) = (aggregate.new_zero()?, Vec::new());
    while let Some(mut batch) = scheduler.next(&mut |size| encode(&mut rows, size))? {
        // The batch has one result, which is that of its last row.
        (batch.first_row, batch.count) = (batch.first_row + batch.count - 1, 1);
        decode(aggregate.site(), &batch, &mut parts)?;
        for part in parts.drain(..) {
            merged = catch_panic(&aggregate.merge, || aggregate.merge.call((merged, part)))?;
        }
    }
    let last_part = aggregate.parts().pop().unwrap_or(aggregate);
    catch_panic(last_part, || aggregate.result_of(merged))
}

/// A UDF's panic is an error of its job, even on the driver.
fn catch_panic<T>(udf: &dyn AnyUdf, call: impl FnOnce() -> T) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(call))
        .map_err(|payload| panicked(&udf.site().to_string(), &*payload))
}
