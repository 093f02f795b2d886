//! What the code that `#[udf]` generates calls. `udf-macro` shows how the parts fit together.

mod batches;
mod body;
mod borrows;
mod builders;
mod captures;
mod define;
mod patterns;
mod take;
mod take_special;

pub use std::ops::Deref;
pub use std::option::Option::{self, None, Some};
pub use std::vec::Vec;
pub use std::{column, file, line, module_path, option_env};

pub use batches::{BatchResults, BatchRows, batch_signature, batched, run_batch};
pub use body::{Request, run};
pub use borrows::refuse_borrow;
pub use builders::{call_builder, per_thread, per_worker, probe_built, run_builder};
pub use captures::{Absent, HasOnlyOwnedFields};
pub use define::{Signature, captures_nothing};
pub use patterns::{ByMove, binding_mode, never};
pub use take_special::{ProbesClosure, probe};

pub use crate::udf::{
    ByValue, Bytes, CapturedPlace, Lent, Optional, Output, Parameter, Site, Text, shippable,
};
