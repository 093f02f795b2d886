//! The encoding of captures, broadcasts, rows and results.
//!
//! bincode alone writes values with nothing between them, so a reader that expects other fields
//! than the writer wrote misreads in silence: `skip_serializing_if` is enough. It also cannot
//! serve `flatten`, untagged enums or `serde_json::Value`, which ask what comes next. So bincode
//! encodes the scalars, and a [`Tag`] before each value says what it is.
//!
//! Two things keep that about as small and as fast as bincode. A long sequence of one kind of
//! scalar has a single tag, and the names of fields and variants stand once, in a table after the
//! value.

mod decode;
mod decode_compound;
mod depth;
mod encode;
mod encode_compound;
mod fault;
mod names;
mod output;
mod rows;
mod scalars;

use serde::{Deserialize, Serialize};

pub(crate) use decode::Decoder;
use encode::Encoder;
pub(crate) use fault::{Fault, Reason};
pub(crate) use rows::write_rows;

/// Appends `value` to `bytes`, unless it takes more than `limit` bytes.
pub(crate) fn encode_into<T>(bytes: &mut Vec<u8>, value: &T, limit: usize) -> Result<(), Fault>
where
    T: Serialize + ?Sized,
{
    let outcome;
    (*bytes, outcome) = Encoder::new(std::mem::take(bytes), limit).whole_value(value);
    outcome
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T, limit: usize) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    encode_into(&mut bytes, value, limit).map(|()| bytes)
}

/// Takes one value off the front of `bytes`.
pub(crate) fn decode_from<'de, T: Deserialize<'de>>(bytes: &mut &'de [u8]) -> Result<T, Fault> {
    let mut decoder = Decoder::new(bytes);
    let value = decoder.whole_value()?;
    *bytes = decoder.finish()?;
    Ok(value)
}

pub(crate) fn decode<'de, T: Deserialize<'de>>(mut bytes: &'de [u8]) -> Result<T, Fault> {
    let value = decode_from(&mut bytes)?;
    if bytes.is_empty() { Ok(value) } else { Err(Fault::malformed("bytes follow the value")) }
}

/// From this many elements, the tags that a run saves outweigh its header.
const SHORTEST_RUN: usize = 12;

/// The byte before a value. Any other byte is malformed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tag(u8);

impl Tag {
    const BOOL: Tag = Tag(0);
    const U8: Tag = Tag(1);
    const U16: Tag = Tag(2);
    const U32: Tag = Tag(3);
    const U64: Tag = Tag(4);
    const U128: Tag = Tag(5);
    const I8: Tag = Tag(6);
    const I16: Tag = Tag(7);
    const I32: Tag = Tag(8);
    const I64: Tag = Tag(9);
    const I128: Tag = Tag(10);
    const F32: Tag = Tag(11);
    const F64: Tag = Tag(12);
    const CHAR: Tag = Tag(13);
    const STR: Tag = Tag(14);
    const BYTES: Tag = Tag(15);
    const UNIT: Tag = Tag(16);
    const NONE: Tag = Tag(17);
    const SOME: Tag = Tag(18);
    /// A count, how many elements after the first share its tag and leave it out, the elements.
    const RUN: Tag = Tag(19);
    /// A count, then keys and values in turn.
    const MAP: Tag = Tag(20);
    /// The name of the last field, which implies the others, then the values.
    const STRUCT: Tag = Tag(21);
    /// A struct with [`Tag::SKIPPED`] for some of its values.
    const SPARSE_STRUCT: Tag = Tag(22);
    const SKIPPED: Tag = Tag(23);
    /// A name.
    const UNIT_VARIANT: Tag = Tag(24);
    /// A name, then a value.
    const VARIANT: Tag = Tag(25);
    /// The first of [`SHORTEST_RUN`] tags, each for a sequence of one element more.
    const EMPTY_SEQUENCE: Tag = Tag(32);
    /// Never written: it stands for no tag.
    const ABSENT: Tag = Tag(255);

    #[inline(always)]
    fn short_sequence(length: usize) -> Option<Tag> {
        (length < SHORTEST_RUN).then(|| Tag(Tag::EMPTY_SEQUENCE.0 + length as u8))
    }

    #[inline(always)]
    fn short_length(self) -> Option<usize> {
        let length = usize::from(self.0.wrapping_sub(Tag::EMPTY_SEQUENCE.0));
        (length < SHORTEST_RUN).then_some(length)
    }

    #[inline]
    fn is_sequence(self) -> bool {
        self == Tag::RUN || self.short_length().is_some()
    }

    /// Such a value takes a byte at least without its tag, so a run cannot outgrow its input.
    #[inline]
    fn is_scalar(self) -> bool {
        self.0 <= Tag::BYTES.0
    }
}
