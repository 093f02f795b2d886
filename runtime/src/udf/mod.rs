//! A UDF, its serialized form, and the table in which a worker finds its code.

mod batch;
pub(crate) mod header;
mod manifest;
#[doc(hidden)]
mod packing;
#[doc(hidden)]
mod parameters;
mod sent_value;
mod serialized;
#[doc(hidden)]
mod site;
pub(crate) mod table;
mod typed;

pub(crate) use batch::{Batch, EncodedBatch};
pub use manifest::{Capture, Manifest};
pub use packing::shippable;
pub(crate) use packing::{Packer, Unpacker};
pub(crate) use parameters::Receivable;
pub use parameters::{ByValue, Bytes, Lent, Optional, Output, Parameter, Text};
pub(crate) use sent_value::SentValue;
pub(crate) use serialized::SerializedUdf;
pub use site::{CapturedPlace, Site};
pub(crate) use table::{AnyUdf, Description};
pub(crate) use typed::Body;
pub use typed::Udf;
