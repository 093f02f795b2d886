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
mod decode_compound;
mod decoder;
mod depth;
mod deserializer;
mod encode_compound;
mod encoder;
mod error;
mod forward;
mod lent_bytes;
mod names;
mod rows;
mod scalars;
mod serializer;
mod tag;

pub(crate) use decoder::Decoder;
pub(crate) use error::{WireError, WireErrorKind, WireResult};
#[cfg(feature = "_arrow")]
pub(crate) use forward::forward_requests;
pub(crate) use lent_bytes::LentBytes;
pub(crate) use rows::{read_rows, write_rows};

use serde::{Deserialize, Serialize};

use self::encoder::Encoder;

/// Appends `value` to `bytes`, unless it takes more than `limit` bytes.
pub(crate) fn encode_into(
    bytes: &mut Vec<u8>,
    value: &impl Serialize,
    limit: usize,
) -> WireResult<()> {
    let outcome;
    (*bytes, outcome) = Encoder::new(std::mem::take(bytes), limit).whole_value(value);
    outcome
}

pub(crate) fn encode(value: &impl Serialize, limit: usize) -> WireResult<Vec<u8>> {
    let mut bytes = Vec::new();
    encode_into(&mut bytes, value, limit).map(|()| bytes)
}

/// Takes one value off the front of `bytes`.
pub(crate) fn decode_from<'de, T: Deserialize<'de>>(bytes: &mut &'de [u8]) -> WireResult<T> {
    let mut decoder = Decoder::new(bytes);
    let value = decoder.whole_value()?;
    *bytes = decoder.finish()?;
    Ok(value)
}

pub(crate) fn decode<'de, T: Deserialize<'de>>(mut bytes: &'de [u8]) -> WireResult<T> {
    let value = decode_from(&mut bytes)?;
    if bytes.is_empty() { Ok(value) } else { Err(WireError::malformed("bytes follow the value")) }
}
