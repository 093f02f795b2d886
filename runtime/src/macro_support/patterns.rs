//! Lets a destructuring of a captured variable bind what it would have bound.
//!
//! In `let Config { limit, .. } = config`, `limit` is a value or a reference, depending on types
//! that the macro cannot see. So code that never runs matches the real pattern, and the type of
//! the binding selects a mode. In the body, the pattern `&(limit)` then meets `mode.view(&&field)`.

use super::captures::Absent;

#[derive(Clone, Copy, Default)]
pub struct ByMove;

#[derive(Clone, Copy, Default)]
pub struct ByReference;

impl ByMove {
    pub fn view<'a, T: ?Sized>(self, field: &&'a T) -> &'a T {
        field
    }
}

impl ByReference {
    pub fn view<'r, 'a, T: ?Sized>(self, field: &'r &'a T) -> &'r &'a T {
        field
    }
}

/// A pattern binds a field of type `Field` as `Self`.
pub trait Binds<Field, Mode> {}

impl<Field> Binds<Field, ByMove> for Field {}
impl<Field> Binds<Field, ByReference> for &Field {}
impl<Field> Binds<Field, ByReference> for &mut Field {}

pub fn binding_mode<B: Binds<F, Mode>, F, Mode: Default>(_binding: &B, _field: &F) -> Absent<Mode> {
    Absent::default()
}

/// The borrow checker ignores what follows a call to this.
pub fn never() -> ! {
    unreachable!("this code exists only for its types")
}
