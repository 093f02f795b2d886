//! The capture analysis that `#[udf]` and `cargo udf` share and, with the feature `cli`, the lint.
//!
//! Install this package for its command, `cargo udf`. The library exists so that the macro and
//! the lint cannot disagree. It is internal to cargo-udf and may change in any release.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod captures;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod lint;
