//! Keeps nested values from overflowing the stack.
//!
//! Counting levels is not enough: a level of a wide struct can take many kilobytes in a debug
//! build, and a UDF inside a value starts an encoding of its own. So the stack is measured too.

use std::cell::Cell;

use super::error::{MAX_DEPTH, WireError, WireErrorKind, WireResult};

/// Half of what a spawned thread has.
const MAX_STACK: usize = 1 << 20;
/// Ordinary rows stay under this, and pay for no measurement.
const SHALLOW: u32 = 4;

thread_local! {
    /// Where the stack stood when the outermost encoding or decoding on this thread began.
    static BASE: Cell<Option<usize>> = const { Cell::new(None) };
}

/// How many values are around this one. A narrower type stalls the loads that read it.
#[derive(Clone, Copy)]
pub(super) struct Level(pub(super) u32);

impl Level {
    pub(super) const TOP: Level = Level(0);

    #[inline(always)]
    pub(super) fn deeper(self) -> WireResult<Level> {
        let level = Level(self.0 + 1);
        if level.0 > SHALLOW {
            level.check()?;
        }
        Ok(level)
    }

    #[cold]
    #[inline(never)]
    pub(super) fn check(self) -> WireResult<()> {
        let used = BASE.get().map_or(0, |base| base.abs_diff(stack_position()));
        if self.0 > MAX_DEPTH || used > MAX_STACK {
            return Err(WireError::new(WireErrorKind::TooDeep));
        }
        Ok(())
    }
}

/// While the outermost of these lives, the stack is measured from where it was made.
pub(super) struct StackBase {
    is_outermost: bool,
}

impl StackBase {
    pub(super) fn mark() -> StackBase {
        let is_outermost = BASE.get().is_none();
        if is_outermost {
            BASE.set(Some(stack_position()));
        }
        StackBase { is_outermost }
    }
}

impl Drop for StackBase {
    fn drop(&mut self) {
        if self.is_outermost {
            BASE.set(None);
        }
    }
}

#[inline(always)]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::hint::black_box(&raw const marker).addr()
}
