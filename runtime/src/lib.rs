//! Sends closures to worker processes or Apache Spark, with only what they capture.
//!
//! Mark a closure and its function with [`#[udf]`](udf), and it becomes a [`Udf`] that a
//! [`Context`] can run elsewhere. Large read-only values travel once, as a [`Broadcast`].
//!
//! ```standalone_crate
//! use udf_runtime::{Context, Error, udf};
//!
//! #[udf]
//! fn main() -> Result<(), Error> {
//!     udf_runtime::init();
//!     let ctx = Context::local(2)?;
//!     let names = ctx.broadcast(vec!["zero".to_owned(), "one".to_owned()])?;
//!     let suffix = "!";
//!
//!     #[udf]
//!     let spell = |digit: usize| format!("{}{suffix}", names.value()[digit]);
//!
//!     assert_eq!(ctx.map(&spell, [1, 0])?, ["one!", "zero!"]);
//!     names.destroy()
//! }
//! ```

#![deny(unsafe_code)]

mod broadcast;
mod build_id;
mod checksum;
mod codec;
mod context;
mod dispatcher;
mod engine;
mod error;
#[cfg(test)]
mod fuzz;
#[doc(hidden)]
mod generated;
mod global;
mod handles;
mod huge_pages;
mod job;
mod limits;
mod manifest;
mod progress;
mod report;
mod shipment;
#[cfg(feature = "spark")]
mod spark;
mod stream;
mod table;
mod udf;
mod wire;

#[cfg(test)]
extern crate self as udf_runtime;

pub use broadcast::Broadcast;
pub use context::Context;
pub use engine::init;
pub use error::{Error, ErrorKind};
pub use job::Job;
pub use limits::Limits;
pub use manifest::{Capture, Manifest};
pub use report::Report;
#[cfg(feature = "spark")]
pub use spark::SparkOptions;
/// Apache's client for Spark Connect: sessions, `DataFrame`s and SQL.
#[cfg(feature = "spark")]
pub use spark_connect;
pub use stream::Stream;
pub use udf::Udf;
pub use udf_macro::{udf, udf_cell};

/// What the code that `#[udf]` generates needs. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::generated::*;
}

/// Locks a mutex whose data stays whole even if a thread panicked while holding it.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
