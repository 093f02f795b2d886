//! Where a decoder's bytes come from: a slice, or a snapshot that is read a piece at a time.

use std::borrow::Cow;
use std::cell::OnceCell;

use serde::de::Visitor;

use super::error::{WireError, WireResult};
use super::scalars::{self, Scalar, Window, as_str, take_str};
use super::snapshot::{PIECE, Snapshot};
use super::tag::Tag;

/// A position in an input is the number of bytes that are left after it.
pub(crate) trait Input<'de> {
    fn left(&self) -> usize;

    fn seek(&mut self, left: usize);

    /// Lets `take` take from the front of the bytes that are in memory, which may be none.
    fn at_hand<R>(&mut self, take: impl FnOnce(&mut &[u8]) -> R) -> R;

    /// Has a [`Window`] of bytes at hand, or all that are left.
    fn refill(&mut self) -> WireResult<()>;

    /// The bytes that are left, or none if they cannot be lent.
    fn lent(&self) -> &'de [u8];

    /// The bytes from `offset` on, where the table of names is.
    fn table(&self, offset: usize) -> WireResult<&'de [u8]>;

    /// Reads a length, and shows `visitor` a string of that many bytes.
    fn visit_str<V: Visitor<'de>>(&mut self, visitor: V) -> WireResult<V::Value>;

    fn visit_bytes<V: Visitor<'de>>(&mut self, length: usize, visitor: V) -> WireResult<V::Value>;

    #[inline(always)]
    fn tag(&mut self) -> WireResult<Tag> {
        let first = |bytes: &mut &[u8]| bytes.split_off_first().map(|tag| Tag(*tag));
        if let Some(tag) = self.at_hand(first) {
            return Ok(tag);
        }
        self.refill()?;
        self.at_hand(first).ok_or_else(WireError::ends_early)
    }
}

#[inline(always)]
pub(super) fn read_scalar<'de, T: Scalar>(input: &mut impl Input<'de>) -> WireResult<T> {
    if let Some(value) = input.at_hand(T::read_quickly) {
        return Ok(value);
    }
    input.refill()?;
    input.at_hand(scalars::read_slowly)
}

/// An input that is all in memory, and lends its strings to the value.
pub(crate) struct Slice<'de> {
    whole: &'de [u8],
    rest: &'de [u8],
}

impl<'de> Slice<'de> {
    pub(super) fn new(bytes: &'de [u8]) -> Slice<'de> {
        Slice { whole: bytes, rest: bytes }
    }
}

impl<'de> Input<'de> for Slice<'de> {
    #[inline(always)]
    fn left(&self) -> usize {
        self.rest.len()
    }

    #[inline]
    fn seek(&mut self, left: usize) {
        self.rest = &self.whole[self.whole.len() - left..];
    }

    #[inline(always)]
    fn at_hand<R>(&mut self, take: impl FnOnce(&mut &[u8]) -> R) -> R {
        take(&mut self.rest)
    }

    #[inline(always)]
    fn refill(&mut self) -> WireResult<()> {
        Ok(())
    }

    #[inline(always)]
    fn lent(&self) -> &'de [u8] {
        self.rest
    }

    fn table(&self, offset: usize) -> WireResult<&'de [u8]> {
        self.whole.get(offset..).ok_or_else(WireError::ends_early)
    }

    #[inline(always)]
    fn visit_str<V: Visitor<'de>>(&mut self, visitor: V) -> WireResult<V::Value> {
        visitor.visit_borrowed_str(take_str(&mut self.rest)?)
    }

    #[inline]
    fn visit_bytes<V: Visitor<'de>>(&mut self, length: usize, visitor: V) -> WireResult<V::Value> {
        let bytes = self.rest.split_off(..length).ok_or_else(WireError::ends_early)?;
        visitor.visit_borrowed_bytes(bytes)
    }
}

/// An input of which one piece is in memory at a time. It lends only the names.
pub(super) struct Pieces<'de> {
    snapshot: &'de dyn Snapshot,
    table: &'de OnceCell<Vec<u8>>,
    piece: Vec<u8>,
    /// How much of the piece has been taken.
    taken: usize,
    /// How many bytes follow the piece.
    unread: usize,
    piece_length: usize,
}

impl<'de> Pieces<'de> {
    /// `table` is where the names are kept, once they have been read.
    pub(super) fn new(snapshot: &'de dyn Snapshot, table: &'de OnceCell<Vec<u8>>) -> Pieces<'de> {
        // In unit tests, pieces end in the middle of every kind of value.
        let piece_length = if cfg!(test) { size_of::<Window>() + 5 } else { PIECE };
        let unread = snapshot.size();
        Pieces { snapshot, table, piece: Vec::new(), taken: 0, unread, piece_length }
    }

    /// Keeps what has not been taken, and reads on from there.
    #[cold]
    fn read_on(&mut self) -> WireResult<()> {
        let kept = self.piece.len() - self.taken;
        let length = self.unread.min(self.piece_length - kept);
        self.piece.copy_within(self.taken.., 0);
        self.piece.resize(kept + length, 0);
        let position = self.snapshot.size() - self.unread;
        (self.taken, self.unread) = (0, self.unread - length);
        Ok(self.snapshot.read_at(position, &mut self.piece[kept..])?)
    }

    /// More than a piece is read straight into a buffer that the value can keep.
    #[inline]
    fn take(&mut self, length: usize) -> WireResult<Cow<'_, [u8]>> {
        if length > self.piece.len() - self.taken {
            let after = self.left().checked_sub(length).ok_or_else(WireError::ends_early)?;
            if length > self.piece_length {
                let bytes = self.snapshot.read(self.snapshot.size() - self.left(), length)?;
                self.seek(after);
                return Ok(Cow::Owned(bytes));
            }
            self.read_on()?;
        }
        self.taken += length;
        Ok(Cow::Borrowed(&self.piece[self.taken - length..self.taken]))
    }
}

impl<'de> Input<'de> for Pieces<'de> {
    #[inline(always)]
    fn left(&self) -> usize {
        self.piece.len() - self.taken + self.unread
    }

    fn seek(&mut self, left: usize) {
        self.piece.clear();
        (self.taken, self.unread) = (0, left);
    }

    #[inline(always)]
    fn at_hand<R>(&mut self, take: impl FnOnce(&mut &[u8]) -> R) -> R {
        let mut rest = &self.piece[self.taken..];
        let result = take(&mut rest);
        self.taken = self.piece.len() - rest.len();
        result
    }

    #[inline]
    fn refill(&mut self) -> WireResult<()> {
        let is_short = self.piece.len() - self.taken < size_of::<Window>();
        if is_short && self.unread > 0 { self.read_on() } else { Ok(()) }
    }

    #[inline(always)]
    fn lent(&self) -> &'de [u8] {
        &[]
    }

    fn table(&self, offset: usize) -> WireResult<&'de [u8]> {
        let length = self.snapshot.size().checked_sub(offset).ok_or_else(WireError::ends_early)?;
        let table = self.snapshot.read(offset, length)?;
        Ok(self.table.get_or_init(|| table))
    }

    #[inline]
    fn visit_str<V: Visitor<'de>>(&mut self, visitor: V) -> WireResult<V::Value> {
        let length = read_scalar(self)?;
        match self.take(length)? {
            Cow::Borrowed(bytes) => visitor.visit_str(as_str(bytes)?),
            Cow::Owned(bytes) => {
                visitor.visit_string(String::from_utf8(bytes).map_err(|_| WireError::not_utf8())?)
            }
        }
    }

    #[inline]
    fn visit_bytes<V: Visitor<'de>>(&mut self, length: usize, visitor: V) -> WireResult<V::Value> {
        match self.take(length)? {
            Cow::Borrowed(bytes) => visitor.visit_bytes(bytes),
            Cow::Owned(bytes) => visitor.visit_byte_buf(bytes),
        }
    }
}
