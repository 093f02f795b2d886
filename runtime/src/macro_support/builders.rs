//! What `#[udf(per_worker)]` and `#[udf(per_thread)]` make of a closure.
//!
//! `probe_built(&value).__udf_built()` picks by method lookup whether the value is a `Result`.

use std::fmt::Display;
use std::marker::PhantomData;
use std::ops::Deref;

use super::body::{Run, Work};
use crate::udf::{BuilderUdf, ByValue, PerThread, PerWorker};

#[diagnostic::on_unimplemented(
    message = "a worker's threads cannot share a `{Self}`",
    label = "the value of `per_worker` must be `Send + Sync`",
    note = "write `#[udf(per_thread)]`, and reach the value through `with`"
)]
pub trait Shareable: Send + Sync {}

#[diagnostic::do_not_recommend]
impl<T: Send + Sync> Shareable for T {}

#[track_caller]
pub fn per_worker<T: Shareable + 'static>(builder: BuilderUdf<T>) -> PerWorker<T> {
    PerWorker::new(builder)
}

#[track_caller]
pub fn per_thread<T: 'static>(builder: BuilderUdf<T>) -> PerThread<T> {
    PerThread::new(builder)
}

/// Runs the user's closure, as [`run`](super::run) does. No job has a builder as its UDF.
pub fn run_builder<T>(
    run: Run<ByValue<()>, Result<T, String>>,
    mut closure: impl FnMut() -> Result<T, String>,
) {
    if let Work::Call((), output) = run.0 {
        *output = Some(closure());
    }
}

/// Calls the user's closure.
pub fn call_builder<T>(mut closure: impl FnMut(()) -> T) -> T {
    closure(())
}

pub struct BuiltProbe<T>(PhantomData<T>);

pub fn probe_built<T>(_: &T) -> BuiltProbe<T> {
    BuiltProbe(PhantomData)
}

impl<T, E> BuiltProbe<Result<T, E>> {
    pub fn __udf_built(&self) -> Fallible {
        Fallible
    }
}

impl<T> Deref for BuiltProbe<T> {
    type Target = Infallible;

    fn deref(&self) -> &Infallible {
        &Infallible
    }
}

pub struct Fallible;

impl Fallible {
    pub fn into_result<T, E: Display>(self, result: Result<T, E>) -> Result<T, String> {
        result.map_err(|error| format!("{error:#}"))
    }
}

pub struct Infallible;

impl Infallible {
    pub fn __udf_built(&self) -> Infallible {
        Infallible
    }

    pub fn into_result<T>(self, value: T) -> Result<T, String> {
        Ok(value)
    }
}
