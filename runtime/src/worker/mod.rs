//! A worker's side of a job, for any engine: it runs tasks, and keeps what it has decoded.

mod cache;
#[cfg(feature = "_arrow")]
#[allow(dead_code, reason = "only some engines lose an error's type")]
pub(crate) mod error_text;
pub(crate) mod launch;
mod process;
mod runner;
mod task;

pub(crate) use cache::WorkerCache;
pub(crate) use launch::Launch;
pub(crate) use process::{locate_panics, panicked, watch_lifeline};
pub(crate) use runner::TaskRunner;
pub(crate) use task::{Eviction, Resource, ResourceSource, TaskOutput, TaskSpec};
