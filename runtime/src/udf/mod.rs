//! A UDF, its serialized form, and the table in which a worker finds its code. Also what is made
//! of UDFs: aggregates and worker state.

mod aggregate;
mod batch;
mod builder;
pub(crate) mod header;
mod manifest;
mod options;
#[doc(hidden)]
mod packing;
#[doc(hidden)]
mod parameters;
mod per_thread;
mod per_worker;
mod sent_value;
mod serialized;
#[doc(hidden)]
mod site;
pub(crate) mod table;
mod typed;

pub use aggregate::Aggregate;
pub(crate) use batch::{Batch, EncodedBatch, call_many};
pub(crate) use builder::BuilderUdf;
pub use manifest::{Capture, Manifest};
pub(crate) use options::{CallOptions, DEFAULT_BATCH_SIZE};
pub use packing::shippable;
pub(crate) use packing::{Packer, Unpacker};
pub(crate) use parameters::Receivable;
pub use parameters::{ByValue, Bytes, Lent, Optional, Output, Parameter, Text};
pub use per_thread::PerThread;
pub use per_worker::PerWorker;
pub(crate) use sent_value::SentValue;
pub(crate) use serialized::SerializedUdf;
pub use site::{CapturedPlace, Site};
pub(crate) use table::{AnyUdf, Description};
pub(crate) use typed::Body;
pub use typed::Udf;
