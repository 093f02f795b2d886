//! One folder for each engine. No engine imports another, and only `init` imports one.

#[cfg(feature = "datafusion")]
pub(crate) mod datafusion;
pub(crate) mod local;
#[cfg(feature = "spark")]
pub(crate) mod spark;
