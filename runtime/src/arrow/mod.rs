//! Turns Arrow columns into Rust values and back, for any engine.

mod batch;
mod column_type;
mod input;
mod known;
mod mismatch;
mod numbers;
mod plain;
mod read;
mod trace;
mod unwrap;
mod write;

pub(crate) use batch::ColumnBatch;
pub(crate) use column_type::ColumnType;
#[allow(unused_imports, reason = "only some engines have names of their own for types")]
pub(crate) use column_type::{PRECISION, SCALE};
