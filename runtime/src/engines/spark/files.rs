//! The names of the session's files, on which the driver and the workers agree.
//!
//! Spark Connect can add a file, but neither change nor remove one. So `unpersist` and `destroy`
//! each add a marker, which workers look for at the start of every task.

use crate::shared::HandleKey;

pub(super) const SHIM_PREFIX: &str = "udf_shim_";

pub(super) fn shim_module(checksum: u32) -> String {
    format!("{SHIM_PREFIX}{checksum:08x}")
}

/// A worker adopts its driver's identity for life, so the name has both.
pub(super) fn program(build: u64, driver: u64) -> String {
    format!("udf-program-{build:016x}-{driver:016x}")
}

pub(super) fn captures(context: u64, job: u64) -> String {
    format!("udf-{context:016x}-job-{job}")
}

pub(super) fn rows(context: u64, job: u64, first_row: usize) -> String {
    format!("{}-rows-{first_row}", captures(context, job))
}

/// It holds a broadcast's value, or a builder of worker state.
pub(super) fn broadcast(key: HandleKey) -> String {
    let kind = if key.is_worker_state() { "builder" } else { "broadcast" };
    format!("udf-{:016x}-{kind}-{}", key.context, key.id)
}

/// It holds the encoded error that any use of the broadcast now gives.
pub(super) fn destroyed(key: HandleKey) -> String {
    format!("{}-destroyed", broadcast(key))
}

/// `round` counts the earlier calls of `unpersist`.
pub(super) fn unpersisted(key: HandleKey, round: u64) -> String {
    format!("{}-unpersisted-{round}", broadcast(key))
}
