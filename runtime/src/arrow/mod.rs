//! Turns Arrow columns into Rust values and back, for any engine.

mod batch;
mod column_type;
mod input;
mod known;
mod mismatch;
mod read;
mod trace;
mod unwrap;
mod write;

pub(crate) use batch::ColumnBatch;
pub(crate) use column_type::{ColumnType, PRECISION, SCALE};
