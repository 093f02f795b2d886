//! Encodes and decodes one whole value.

use serde::{Deserialize, Serialize};

use super::decoder::Decoder;
use super::encoder::Encoder;
use super::error::{WireError, WireResult};

/// Appends `value` to `bytes`, unless it takes more than `limit` bytes.
pub(crate) fn encode_into(
    bytes: &mut Vec<u8>,
    value: &(impl Serialize + ?Sized),
    limit: usize,
) -> WireResult<()> {
    let outcome;
    (*bytes, outcome) = Encoder::new(std::mem::take(bytes), limit).whole_value(value);
    outcome
}

pub(crate) fn encode(value: &(impl Serialize + ?Sized), limit: usize) -> WireResult<Vec<u8>> {
    let mut bytes = Vec::new();
    encode_into(&mut bytes, value, limit).map(|()| bytes)
}

/// Takes one value off the front of `bytes`. If the decoding was inexact, `check` gets the value's
/// bytes and the value.
pub(crate) fn decode_from<'de, T: Deserialize<'de>>(
    bytes: &mut &'de [u8],
    check: impl FnOnce(&[u8], &T) -> WireResult<()>,
) -> WireResult<T> {
    let mut decoder = Decoder::new(bytes);
    let value = decoder.whole_value()?;
    let (is_inexact, rest) = (decoder.is_inexact, decoder.finish()?);
    if is_inexact {
        check(&bytes[..bytes.len() - rest.len()], &value)?;
    }
    *bytes = rest;
    Ok(value)
}

/// Decodes all of `bytes`, with a `check` as in [`decode_from`].
pub(crate) fn decode_checked<'de, T: Deserialize<'de>>(
    mut bytes: &'de [u8],
    check: impl FnOnce(&[u8], &T) -> WireResult<()>,
) -> WireResult<T> {
    let value = decode_from(&mut bytes, check)?;
    if bytes.is_empty() { Ok(value) } else { Err(WireError::malformed("bytes follow the value")) }
}

/// Decodes one of the runtime's own types, which need no check.
pub(crate) fn decode<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> WireResult<T> {
    decode_checked(bytes, |_, _| Ok(()))
}
