//! Encodes and decodes one whole value.

use std::cell::OnceCell;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::buffer::Buffer;
use super::decoder::Decoder;
use super::encoder::Encoder;
use super::error::{WireError, WireResult};
use super::input::Pieces;
use super::snapshot::Snapshot;

/// Appends `value` to `bytes`, unless it takes more than `limit` bytes.
pub(crate) fn encode_into(
    bytes: &mut Vec<u8>,
    value: &(impl Serialize + ?Sized),
    limit: usize,
) -> WireResult<()> {
    let buffer = Buffer::new(std::mem::take(bytes), limit);
    let (buffer, outcome) = Encoder::new(buffer).whole_value(value);
    *bytes = buffer.into_bytes();
    outcome
}

pub(crate) fn encode(value: &(impl Serialize + ?Sized), limit: usize) -> WireResult<Vec<u8>> {
    let mut bytes = Vec::new();
    encode_into(&mut bytes, value, limit).map(|()| bytes)
}

/// [`encode`], to a temporary file if the value is large.
pub(crate) fn encode_snapshot(
    value: &impl Serialize,
    limit: usize,
) -> WireResult<Arc<dyn Snapshot>> {
    let (buffer, outcome) = Encoder::new(Buffer::for_snapshot(limit)).whole_value(value);
    outcome.and_then(|()| buffer.into_snapshot())
}

/// Takes one value off the front of `bytes`. If the decoding was inexact, `check` gets the value's
/// bytes and the value.
pub(crate) fn decode_from<'de, T: Deserialize<'de>>(
    bytes: &mut &'de [u8],
    check: impl FnOnce(&[u8], &T) -> WireResult<()>,
) -> WireResult<T> {
    let mut decoder = Decoder::new(bytes);
    let value = decoder.whole_value()?;
    let (is_inexact, left) = (decoder.is_inexact, decoder.finish()?);
    let (sent, rest) = bytes.split_at(bytes.len() - left);
    if is_inexact {
        check(sent, &value)?;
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
    if bytes.is_empty() { Ok(value) } else { Err(bytes_follow()) }
}

/// Decodes all of `snapshot` a piece at a time. If that was inexact, `check` gets the value.
pub(crate) fn decode_in_pieces<T: DeserializeOwned>(
    snapshot: &dyn Snapshot,
    check: impl FnOnce(&T) -> WireResult<()>,
) -> WireResult<T> {
    let table = OnceCell::new();
    let mut decoder = Decoder::over(Pieces::new(snapshot, &table));
    let value = decoder.whole_value()?;
    match (decoder.is_inexact, decoder.finish()?) {
        (false, 0) => Ok(value),
        (true, 0) => check(&value).map(|()| value),
        _ => Err(bytes_follow()),
    }
}

fn bytes_follow() -> WireError {
    WireError::malformed("bytes follow the value")
}

/// Decodes one of the runtime's own types, which need no check.
pub(crate) fn decode<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> WireResult<T> {
    decode_checked(bytes, |_, _| Ok(()))
}
