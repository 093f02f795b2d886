//! The only module that knows bincode, so that a compatible crate can replace it.

use std::convert::identity;

use bincode::config::standard;
use bincode::de::DecoderImpl;
use bincode::de::read::Reader;
use bincode::enc::EncoderImpl;
use bincode::enc::write::Writer;
use bincode::error::{DecodeError, EncodeError};
use bincode::{Decode, Encode};

use super::error::{WireError, WireResult};
use super::tag::Tag;

/// Room for a tag and any scalar.
pub(super) type Window = [u8; 18];

/// bincode's markers for a number of two, four and eight bytes. A smaller byte is the number.
const TWO: u8 = 251;
const FOUR: u8 = 252;
const EIGHT: u8 = 253;

pub(super) trait Scalar: Encode + Decode<()> {
    /// Returns how many bytes it took. `room` is a [`Window`], less a tag at most.
    #[inline(always)]
    fn write(self, room: &mut [u8]) -> usize {
        let mut encoder = EncoderImpl::new(SliceWriter { room, used: 0 }, standard());
        // Filling cannot fail, and dropping the `Ok` would cost a call.
        std::mem::forget(self.encode(&mut encoder));
        encoder.into_writer().used
    }

    /// Takes nothing from bytes that are wrong, and may take nothing near their end.
    #[inline(always)]
    fn read_quickly(bytes: &mut &[u8]) -> Option<Self> {
        let mut rest = *bytes;
        let value = decode(&mut rest).ok()?;
        *bytes = rest;
        Some(value)
    }
}

impl Scalar for bool {}
impl Scalar for char {}
impl Scalar for u8 {}
impl Scalar for i8 {}
impl Scalar for u128 {}
impl Scalar for i128 {}
impl Scalar for f32 {}
impl Scalar for f64 {}
impl Scalar for [u8; 2] {}

/// bincode's functions for these are never inlined, and the call costs more than the work. So the
/// same bytes are written here, and read here unless they are at the end of the input or wrong.
macro_rules! integers {
    ($($type:ty)*: $to_wire:expr, $from_wire:expr) => {$(
        impl Scalar for $type {
            #[inline(always)]
            fn write(self, room: &mut [u8]) -> usize {
                write_number(room, $to_wire(self as _))
            }

            #[inline(always)]
            fn read_quickly(bytes: &mut &[u8]) -> Option<Self> {
                let (number, rest) = read_number(bytes)?;
                let value = Self::try_from($from_wire(number)).ok()?;
                *bytes = rest;
                Some(value)
            }
        }
    )*};
}

integers!(u16 u32 u64 usize: identity::<u64>, identity::<u64>);
integers!(i16 i32 i64: zigzag, unzigzag);

#[inline(always)]
fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

#[inline(always)]
fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

#[inline(always)]
fn write_number(room: &mut [u8], number: u64) -> usize {
    if number < u64::from(TWO) {
        room[0] = number as u8;
        return 1;
    }
    room[1..9].copy_from_slice(&number.to_le_bytes());
    let length;
    (room[0], length) = match number {
        ..=0xffff => (TWO, 3),
        0x1_0000..=0xffff_ffff => (FOUR, 5),
        _ => (EIGHT, 9),
    };
    length
}

#[inline(always)]
fn read_number(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let [first, others @ ..] = *bytes.first_chunk::<9>()?;
    let wide = u64::from_le_bytes(others);
    if first < TWO {
        Some((first.into(), &bytes[1..]))
    } else if first == TWO {
        Some((wide & 0xffff, &bytes[3..]))
    } else if first == FOUR {
        Some((wide & 0xffff_ffff, &bytes[5..]))
    } else {
        (first == EIGHT).then_some((wide, &bytes[9..]))
    }
}

pub(super) fn append(bytes: &mut Vec<u8>, value: impl Scalar) {
    let mut window = Window::default();
    let used = value.write(&mut window);
    bytes.extend_from_slice(&window[..used]);
}

/// The longest form of a `u64`, for a number that is filled in later.
#[inline]
pub(super) fn wide(value: usize) -> [u8; 9] {
    let mut bytes = [EIGHT; 9];
    bytes[1..].copy_from_slice(&(value as u64).to_le_bytes());
    bytes
}

#[inline(always)]
pub(super) fn read<T: Scalar>(bytes: &mut &[u8]) -> WireResult<T> {
    T::read_quickly(bytes).map_or_else(|| read_slowly(bytes), Ok)
}

#[inline]
pub(super) fn take_str<'de>(bytes: &mut &'de [u8]) -> WireResult<&'de str> {
    let length = read(bytes)?;
    as_str(bytes.split_off(..length).ok_or_else(WireError::ends_early)?)
}

#[inline]
#[expect(unsafe_code)]
pub(super) fn as_str(text: &[u8]) -> WireResult<&str> {
    // This check is inlined, and on a long text it takes half the time of the full one.
    if text.is_ascii() {
        // SAFETY: ASCII is UTF-8.
        return Ok(unsafe { str::from_utf8_unchecked(text) });
    }
    str::from_utf8(text).map_err(|_| WireError::not_utf8())
}

/// Notes that the error is in the entry of a map whose key is encoded at the front of `key`.
#[cold]
pub(super) fn under_key(error: WireError, mut key: &[u8]) -> WireError {
    let text = match key.split_off_first().map(|tag| Tag(*tag)) {
        Some(Tag::STR) => take_str(&mut key).ok().map(|text| format!("{text:?}")),
        Some(Tag::U8) => key.first().map(u8::to_string),
        Some(Tag::U16 | Tag::U32 | Tag::U64) => read(&mut key).ok().as_ref().map(u64::to_string),
        Some(Tag::I16 | Tag::I32 | Tag::I64) => read(&mut key).ok().as_ref().map(i64::to_string),
        _ => None,
    };
    error
        .under(format_args!("[{}]", text.filter(|text| text.len() < 80).as_deref().unwrap_or("..")))
}

#[inline(always)]
fn decode<T: Scalar>(bytes: &mut &[u8]) -> Result<T, DecodeError> {
    T::decode(&mut DecoderImpl::new(SliceReader(bytes), standard(), ()))
}

#[cold]
#[inline(never)]
pub(super) fn read_slowly<T: Scalar>(bytes: &mut &[u8]) -> WireResult<T> {
    decode(bytes).map_err(|error| match error {
        DecodeError::UnexpectedEnd { .. } => WireError::ends_early(),
        _ => WireError::malformed("a scalar is out of its range"),
    })
}

struct SliceWriter<'a> {
    room: &'a mut [u8],
    used: usize,
}

impl Writer for SliceWriter<'_> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        self.room[self.used..][..bytes.len()].copy_from_slice(bytes);
        self.used += bytes.len();
        Ok(())
    }
}

struct SliceReader<'a, 'de>(&'a mut &'de [u8]);

impl Reader for SliceReader<'_, '_> {
    #[inline(always)]
    fn read(&mut self, bytes: &mut [u8]) -> Result<(), DecodeError> {
        let Some((front, rest)) = self.0.split_at_checked(bytes.len()) else {
            return Err(DecodeError::UnexpectedEnd { additional: bytes.len() });
        };
        bytes.copy_from_slice(front);
        *self.0 = rest;
        Ok(())
    }

    #[inline(always)]
    fn peek_read(&mut self, length: usize) -> Option<&[u8]> {
        self.0.get(..length)
    }

    #[inline(always)]
    fn consume(&mut self, length: usize) {
        *self.0 = self.0.get(length..).unwrap_or_default();
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Debug;

    use super::*;

    fn agrees<T: Scalar + Copy + Debug + PartialEq + TryFrom<i128>>() {
        let edges = (0..=64).flat_map(|bits| [1_i128 << bits, -1 << bits]).chain([126, -126, 251]);
        for value in edges.flat_map(|edge| edge - 1..=edge + 1).flat_map(T::try_from) {
            let mut bytes = Vec::new();
            append(&mut bytes, value);
            assert_eq!(bytes, bincode::encode_to_vec(value, standard()).unwrap(), "{value:?}");
            for padding in [0, 9] {
                let padded = [bytes.clone(), vec![0xff; padding]].concat();
                let mut rest = &padded[..];
                assert_eq!((read::<T>(&mut rest).unwrap(), rest.len()), (value, padding));
            }
        }
    }

    #[test]
    fn integers_have_the_bytes_that_bincode_gives_them() {
        agrees::<u16>();
        agrees::<u32>();
        agrees::<u64>();
        agrees::<usize>();
        agrees::<i16>();
        agrees::<i32>();
        agrees::<i64>();
    }

    #[test]
    fn a_number_too_wide_for_its_type_is_refused() {
        let bytes = [wide(1 << 16), wide(0)].concat();
        assert!(read::<u16>(&mut &bytes[..]).is_err());
        assert!(read::<u32>(&mut &bytes[..]).is_ok());
    }
}
