//! What a UDF holds by handle, so that only an id travels with it.

mod broadcast;
mod handles;
mod resolve;

pub use broadcast::Broadcast;
pub(crate) use handles::{BroadcastState, HandleKey, HandleSet};
pub(crate) use resolve::{Decode, PROCESS_RESOLVER, Resolver, THREAD_RESOLVER};
