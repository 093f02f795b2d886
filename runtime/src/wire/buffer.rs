//! The buffer that an encoding is written to.
//!
//! The buffer is kept a little longer than the encoding, and the position is not stored: each
//! write takes it and returns the next. So it stays in a register, a scalar costs one bounds
//! check, and the size limit is looked at only when the buffer grows.
//!
//! The buffer of a snapshot stops growing at some point, and moves its bytes to a file instead.
//! Positions count from the start of the file.

use std::ops::Range;
use std::sync::Arc;

use super::error::{WireError, WireErrorKind, WireResult};
use super::scalars::{Scalar, Window};
use super::snapshot::{MOST_IN_MEMORY, PIECE, Snapshot, SnapshotFile};
use super::tag::Tag;
use crate::error::Error;
use crate::sys::huge_pages;

/// The buffer is lengthened by no more than stays in the processor's cache.
const MAX_AHEAD: usize = 16 << 10;

/// No more is reserved on the word of an estimate.
const MAX_RESERVED: usize = 1 << 30;

/// The size of a long sequence is estimated from this many of its elements.
pub(super) const SAMPLED: usize = 1024;

/// `SPILLS` says whether it is a snapshot's. As a field, it would slow the encoding of all rows.
pub(super) struct Buffer<const SPILLS: bool> {
    bytes: Vec<u8>,
    /// The position that the encoding must not pass.
    pub(super) end: usize,
    /// The position of the first of `bytes`. Those before it are in the file.
    spilled: usize,
    /// The bytes go to the file when there are more than this.
    most_held: usize,
    /// After a failure it is that failure, which a `Serialize` may have ignored.
    file: Option<Result<SnapshotFile, Error>>,
}

impl Buffer<false> {
    pub(super) fn new(bytes: Vec<u8>, limit: usize) -> Self {
        let end = bytes.len().saturating_add(limit);
        Buffer { bytes, end, spilled: 0, most_held: usize::MAX, file: None }
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

impl Buffer<true> {
    pub(super) fn for_snapshot(limit: usize) -> Self {
        // In unit tests, the file takes over in the middle of every kind of value.
        let most_held = if cfg!(test) { 40 } else { MOST_IN_MEMORY };
        Buffer { bytes: Vec::new(), end: limit, spilled: 0, most_held, file: None }
    }

    pub(super) fn into_snapshot(mut self) -> WireResult<Arc<dyn Snapshot>> {
        let Some(file) = self.file else {
            self.bytes.shrink_to_fit();
            return Ok(Arc::new(self.bytes));
        };
        let mut file = file?;
        file.write_at(self.spilled, &self.bytes)?;
        // A `Serialize` that carries on after an error goes back, and may have been further.
        file.size = self.spilled + self.bytes.len();
        Ok(Arc::new(file))
    }
}

impl<const SPILLS: bool> Buffer<SPILLS> {
    /// The position after what the buffer was made with.
    pub(super) fn start(&self) -> usize {
        self.bytes.len()
    }

    /// Ends the encoding at `at`. Returns its last bytes, to which more may be added.
    pub(super) fn end_at(&mut self, at: usize) -> &mut Vec<u8> {
        self.bytes.truncate(at.saturating_sub(self.spilled));
        &mut self.bytes
    }

    /// The first bytes from `position` on, some of which may mean nothing.
    #[cold]
    pub(super) fn excerpt(&self, position: usize) -> Vec<u8> {
        const LENGTH: usize = 128;
        let in_file = self.spilled.saturating_sub(position).min(LENGTH);
        let file = self.file.iter().flatten().flat_map(|file| file.read(position, in_file));
        let held = self.bytes.iter().skip(position.saturating_sub(self.spilled));
        file.flatten().chain(held.copied()).take(LENGTH).collect()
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
            self.bytes.reserve(count.min(MAX_RESERVED).min(self.most_held));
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
            .min(MAX_RESERVED)
            .min(self.most_held);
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
        let index = self.index(at);
        match self.bytes.get_mut(index..index + bytes.len()) {
            Some(room) => room.copy_from_slice(bytes),
            None => self.append(at, bytes)?,
        }
        Ok(at + bytes.len())
    }

    /// Writes over the `N` bytes before `position`.
    #[inline(always)]
    pub(super) fn fill_in<const N: usize>(&mut self, position: usize, bytes: [u8; N]) {
        let index = self.index(position - N);
        match self.bytes.get_mut(index..index + N) {
            Some(room) => room.copy_from_slice(&bytes),
            None if SPILLS => self.write_to_file(position - N, &{ bytes }),
            None => unreachable!("the position has been written"),
        }
    }

    /// Where `position` is among the bytes. One that is in the file is far past their end.
    #[inline(always)]
    fn index(&self, position: usize) -> usize {
        // No buffer is this long. Saying so spares a check for overflow.
        position.wrapping_sub(if SPILLS { self.spilled } else { 0 }) & usize::MAX >> 1
    }

    #[inline(always)]
    fn window(&mut self, at: usize) -> WireResult<&mut Window> {
        let index = self.index(at);
        let end = index + size_of::<Window>();
        if end > self.bytes.len() {
            return self.grow(at);
        }
        Ok((&mut self.bytes[index..end]).try_into().expect("the range is a window long"))
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self, at: usize) -> WireResult<&mut Window> {
        self.check_limit(at)?;
        if self.index(at) > self.most_held {
            self.spill(at, &[])?;
        }
        let (index, least) = (self.index(at), 2 * size_of::<Window>());
        let spare = self.bytes.capacity() - index;
        let ahead = index.clamp(least, MAX_AHEAD);
        self.bytes.resize(index + if spare < least { ahead } else { ahead.min(spare) }, 0);
        Ok(self.bytes[index..].first_chunk_mut().expect("there is room for two windows"))
    }

    #[cold]
    fn append(&mut self, at: usize, bytes: &[u8]) -> WireResult<()> {
        self.check_limit(at + bytes.len())?;
        if self.index(at) + bytes.len() > self.most_held {
            return self.spill(at, bytes);
        }
        self.end_at(at);
        // With room for a few more values, which would otherwise double a large buffer.
        self.bytes.reserve(bytes.len() + 8 * size_of::<Window>());
        huge_pages::ask_for(&mut self.bytes.spare_capacity_mut()[..bytes.len()]);
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    /// Moves the encoding up to `at` to the file, and adds `more` there.
    fn spill(&mut self, at: usize, more: &[u8]) -> WireResult<()> {
        let mut held = std::mem::take(self.end_at(at));
        self.write_to_file(self.spilled, &held);
        self.write_to_file(at, more);
        if let Some(Err(error)) = &self.file {
            self.bytes = held;
            return Err(error.clone().into());
        }
        held.clear();
        (self.bytes, self.spilled) = (held, at + more.len());
        self.most_held = self.most_held.min(PIECE);
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn write_to_file(&mut self, position: usize, bytes: &[u8]) {
        if let Ok(file) = self.file.get_or_insert_with(SnapshotFile::temporary)
            && let Err(error) = file.write_at(position, bytes)
        {
            self.file = Some(Err(error));
        }
    }
}
