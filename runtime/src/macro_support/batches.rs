//! What `#[udf(batch)]` adds to a UDF.

use std::fmt::Display;

use super::body::{Run, Work};
use super::define::Signature;
use crate::udf::{ByValue, CallOptions, DEFAULT_BATCH_SIZE, Output, Udf, call_many};

#[diagnostic::on_unimplemented(
    message = "a batch UDF takes a `Vec` of rows, not a `{Self}`",
    label = "write this as `Vec<Row>`",
    note = "for a UDF that takes one row at a time, write `#[udf]` without `batch`"
)]
pub trait BatchRows {
    type Row;
}

impl<T> BatchRows for Vec<T> {
    type Row = T;
}

#[diagnostic::on_unimplemented(
    message = "a batch UDF returns a `Vec` with a result for each row, not a `{Self}`",
    label = "write its return type as `Vec<Out>`, or as `Result<Vec<Out>, E>` where `E` is `Display`"
)]
pub trait BatchResults {
    type Row;
    fn into_rows(self) -> Result<Vec<Self::Row>, String>;
}

impl<T> BatchResults for Vec<T> {
    type Row = T;

    fn into_rows(self) -> Result<Vec<T>, String> {
        Ok(self)
    }
}

#[diagnostic::do_not_recommend]
impl<T, E: Display> BatchResults for Result<Vec<T>, E> {
    type Row = T;

    fn into_rows(self) -> Result<Vec<T>, String> {
        self.map_err(|error| format!("{error:#}"))
    }
}

pub fn batch_signature<Rows: BatchRows<Row = In>, In: 'static, Out: 'static>()
-> Signature<ByValue<In>, Out> {
    Signature::NEW
}

pub fn batched<In, Out>(udf: Udf<In, Out>) -> Udf<In, Out> {
    Udf { options: CallOptions { batch_size: Some(DEFAULT_BATCH_SIZE), ..udf.options }, ..udf }
}

/// Runs the user's closure, as [`run`](super::run) does.
pub fn run_batch<In: Output + 'static, Out: Output + 'static, R: BatchResults<Row = Out>>(
    run: Run<ByValue<In>, Out>,
    mut closure: impl FnMut(Vec<In>) -> R,
) {
    let mut closure = |rows| closure(rows).into_rows();
    match run.0 {
        Work::Call(input, output) => match call_many(&"a batch UDF", vec![input], &mut closure) {
            Ok(mut results) => *output = results.pop(),
            Err(error) => error.raise(),
        },
        Work::Batch(batch, options) => {
            batch.map_many(options.batch_size.unwrap_or(1), &mut closure)
        }
    }
}
