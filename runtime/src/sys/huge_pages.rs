//! Asks Linux for huge pages. Filling a large new buffer otherwise takes longer in page faults than
//! in the writes.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;

/// Only advice, for the whole huge pages within `room`, which is about to be written.
#[cfg(target_os = "linux")]
pub(crate) fn ask_for<T>(room: &mut [MaybeUninit<T>]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = room.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let length = size_of_val(room).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range is within `room`, and this advice changes none of its contents.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn ask_for<T>(_: &mut [MaybeUninit<T>]) {}
