//! Turns values into bytes and back: captures, broadcasts, rows and results.
//!
//! bincode alone writes values with nothing between them, so a reader that expects other fields
//! than the writer wrote misreads in silence: `skip_serializing_if` is enough. It also cannot
//! serve `flatten`, untagged enums or `serde_json::Value`, which ask what comes next. So bincode
//! encodes the scalars, and a [tag](tag::Tag) before each value says what it is.
//!
//! Two things keep that about as small and as fast as bincode. A long sequence of one kind of
//! scalar has a single tag, and the names of fields and variants stand once, in a table after the
//! value.

mod buffer;
mod compare;
mod decode_compound;
mod decoder;
mod depth;
mod deserializer;
mod encode_compound;
mod encoder;
mod error;
mod forward;
mod input;
mod lent_bytes;
mod names;
mod round_trip;
mod rows;
mod scalars;
mod serializer;
mod snapshot;
mod tag;
#[cfg(test)]
mod tests;
mod values;

pub(crate) use compare::compare_values;
pub(crate) use decoder::Decoder;
pub(crate) use error::{WireError, WireErrorKind};
#[cfg(feature = "_arrow")]
pub(crate) use forward::forward_requests;
pub(crate) use lent_bytes::LentBytes;
pub(crate) use round_trip::{
    check_rows, check_value, decode_snapshot, enable_checks, enable_snapshot_checks,
};
pub(crate) use rows::{read_rows, write_rows};
#[allow(unused_imports, reason = "only some engines have snapshots in files of their own")]
pub(crate) use snapshot::SnapshotFile;
pub(crate) use snapshot::{PIECE, Snapshot};
#[cfg(test)]
pub(crate) use values::decode_in_pieces;
pub(crate) use values::{
    decode, decode_checked, decode_from, encode, encode_into, encode_snapshot,
};
