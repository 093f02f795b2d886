//! Asks Linux for huge pages. Filling a large new buffer otherwise takes longer in page faults than
//! in the writes.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;

/// Only advice, for the whole huge pages within `room`, which is about to be written.
#[cfg(target_os = "linux")]
pub(crate) fn ask_for(room: &mut [MaybeUninit<u8>]) {
    const HUGE_PAGE: usize = 2 << 20;
    let aligned = room.get_mut(room.as_ptr().align_offset(HUGE_PAGE)..).unwrap_or_default();
    let length = aligned.len() / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range is within `room`, and this advice changes none of its contents.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn ask_for(_: &mut [MaybeUninit<u8>]) {}
