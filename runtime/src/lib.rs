//! Sends closures to worker processes or Apache Spark, with only what they capture.
//!
//! Mark a closure and its function with [`#[udf]`](udf), and it becomes a [`Udf`] that a
//! [`Context`] can run elsewhere. Large read-only values travel once, as a [`Broadcast`].
//! What cannot travel, such as a connection, is built on the workers, as a [`PerWorker`] or a
//! [`PerThread`]. An [`Accumulator`] counts on the side, and an [`Aggregate`] folds rows into one value.
//!
//! ```standalone_crate
//! use udf_runtime::{Context, Error, udf};
//!
//! #[udf]
//! fn main() -> Result<(), Error> {
//!     udf_runtime::init();
//!     let ctx = Context::builder().start()?;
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

#[cfg(feature = "_arrow")]
mod arrow;
mod driver;
mod engines;
mod error;
#[cfg(test)]
mod fuzz;
mod init;
mod limits;
#[doc(hidden)]
mod macro_support;
mod shared;
mod sys;
mod udf;
mod wire;
mod worker;

#[cfg(test)]
extern crate self as udf_runtime;

pub use driver::{Context, Job, Report, Stream};
pub use engines::local::ContextBuilder;
#[cfg(feature = "spark")]
pub use engines::spark::SparkOptions;
pub use error::{Error, ErrorKind};
pub use init::init;
pub use limits::Limits;
pub use shared::{Accumulate, Accumulator, Broadcast};
/// Apache's client for Spark Connect: sessions, `DataFrame`s and SQL.
#[cfg(feature = "spark")]
pub use spark_connect;
pub use udf::{Aggregate, Capture, Manifest, PerThread, PerWorker, Udf};
pub use udf_macro::{udf, udf_cell};

/// What the code that `#[udf]` generates needs. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::macro_support::*;
}
