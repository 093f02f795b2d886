//! The buffer that an encoding is written to.
//!
//! The buffer is kept a little longer than the encoding, and the position is not stored: each
//! write takes it and returns the next. So it stays in a register, a scalar costs one bounds
//! check, and the size limit is looked at only when the buffer grows.

use std::ops::Range;

use super::error::{WireError, WireErrorKind, WireResult};
use super::scalars::{Scalar, Window};
use super::tag::Tag;
use crate::sys::huge_pages;

/// The buffer is lengthened by no more than stays in the processor's cache.
const MAX_AHEAD: usize = 16 << 10;

/// No more is reserved on the word of an estimate.
const MAX_RESERVED: usize = 1 << 30;

/// The size of a long sequence is estimated from this many of its elements.
pub(super) const SAMPLED: usize = 1024;

pub(super) struct Buffer {
    bytes: Vec<u8>,
    /// The position that the encoding must not pass.
    pub(super) end: usize,
}

impl Buffer {
    pub(super) fn new(bytes: Vec<u8>, limit: usize) -> Buffer {
        Buffer { end: bytes.len().saturating_add(limit), bytes }
    }

    pub(super) fn into_bytes(mut self, at: usize) -> Vec<u8> {
        self.bytes.truncate(at);
        self.bytes
    }

    /// What has been written from `position` on, and some bytes that mean nothing.
    pub(super) fn since(&self, position: usize) -> &[u8] {
        self.bytes.get(position..).unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn check_limit(&self, at: usize) -> WireResult<()> {
        if at > self.end { Err(WireError::new(WireErrorKind::TooLarge)) } else { Ok(()) }
    }

    /// Prepares for `count` parts. Each takes a byte at least, so most oversized values end here.
    #[inline]
    pub(super) fn expect(&mut self, at: usize, count: usize) -> WireResult<()> {
        if count > MAX_AHEAD {
            self.check_limit(at.saturating_add(count))?;
            self.bytes.reserve(count.min(MAX_RESERVED));
        }
        Ok(())
    }

    /// Makes room for `count` parts like those in `sample`, so a long sequence is not moved as it
    /// grows, nor left in a buffer of twice its size.
    #[cold]
    pub(super) fn expect_like(&mut self, sample: Range<usize>, count: usize) {
        let estimate = sample.len().saturating_mul(count / SAMPLED);
        let room = estimate
            .saturating_add(estimate / 16)
            .min(self.end.saturating_sub(sample.start))
            .min(MAX_RESERVED);
        // The first parts may be the largest by far, so a refusal is no error.
        let _ = self.bytes.try_reserve(room);
        huge_pages::ask_for(self.bytes.spare_capacity_mut());
    }

    #[inline(always)]
    pub(super) fn put<const N: usize>(&mut self, at: usize, bytes: [u8; N]) -> WireResult<usize> {
        self.window(at)?[..N].copy_from_slice(&bytes);
        Ok(at + N)
    }

    #[inline(always)]
    pub(super) fn scalar(
        &mut self,
        at: usize,
        tag: Option<Tag>,
        value: impl Scalar,
    ) -> WireResult<usize> {
        let window = self.window(at)?;
        let Some(tag) = tag else {
            return Ok(at + value.write(window));
        };
        window[0] = tag.0;
        Ok(at + 1 + value.write(&mut window[1..]))
    }

    #[inline]
    pub(super) fn copy(&mut self, at: usize, bytes: &[u8]) -> WireResult<usize> {
        match self.bytes.get_mut(at..at + bytes.len()) {
            Some(room) => room.copy_from_slice(bytes),
            None => self.append(at, bytes)?,
        }
        Ok(at + bytes.len())
    }

    /// Writes over the `N` bytes before `position`.
    #[inline(always)]
    pub(super) fn fill_in<const N: usize>(&mut self, position: usize, bytes: [u8; N]) {
        self.bytes[position - N..position].copy_from_slice(&bytes);
    }

    #[inline(always)]
    fn window(&mut self, at: usize) -> WireResult<&mut Window> {
        // No buffer is this long. Saying so spares a check for overflow.
        let at = at & usize::MAX >> 1;
        let end = at + size_of::<Window>();
        if end > self.bytes.len() {
            return self.grow(at);
        }
        Ok((&mut self.bytes[at..end]).try_into().expect("the range is a window long"))
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self, at: usize) -> WireResult<&mut Window> {
        self.check_limit(at)?;
        let least = 2 * size_of::<Window>();
        let spare = self.bytes.capacity() - at;
        let ahead = at.clamp(least, MAX_AHEAD);
        self.bytes.resize(at + if spare < least { ahead } else { ahead.min(spare) }, 0);
        Ok(self.bytes[at..].first_chunk_mut().expect("there is room for two windows"))
    }

    #[cold]
    fn append(&mut self, at: usize, bytes: &[u8]) -> WireResult<()> {
        self.check_limit(at + bytes.len())?;
        self.bytes.truncate(at);
        // With room for a few more values, which would otherwise double a large buffer.
        self.bytes.reserve(bytes.len() + 8 * size_of::<Window>());
        huge_pages::ask_for(&mut self.bytes.spare_capacity_mut()[..bytes.len()]);
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }
}
