//! One folder for each engine. No engine imports another, and only `init` imports one.

pub(crate) mod local;
#[cfg(feature = "spark")]
pub(crate) mod spark;
