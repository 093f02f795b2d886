//! What a UDF holds by handle, so that only an id travels with it.
//!
//! Every kind of handle is a [`HandleKey`] on the wire, and a [`HandleState`] in a process. The
//! handles of worker state are in `udf`, because their builders are UDFs. Their values are here.

mod accumulate;
mod accumulator;
pub(crate) mod additions;
mod broadcast;
mod build_once;
mod handles;
mod key;
mod resolve;
pub(crate) mod thread_values;

pub use accumulate::Accumulate;
pub use accumulator::Accumulator;
pub use broadcast::Broadcast;
pub(crate) use build_once::BuildOnce;
pub(crate) use handles::{AnyValue, DriverCopy, Evict, HandleSet, HandleState};
pub(crate) use key::{HandleKey, HandleKind};
pub(crate) use resolve::{Decode, PROCESS_RESOLVER, Resolver, THREAD_RESOLVER, deserialize_handle};
