//! The driver's side of a job, for any engine.

mod aggregation;
mod context;
mod engine;
#[cfg(test)]
mod example_engine;
mod job;
mod progress;
mod report;
mod scheduler;
mod state;
mod stream;

pub use context::Context;
#[cfg(feature = "_arrow")]
pub(crate) use engine::OutputType;
pub(crate) use engine::{BatchPolicy, Engine, JobSpec, Task};
pub use job::Job;
pub use report::Report;
pub use stream::Stream;
