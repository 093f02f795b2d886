//! A UDF's captures as one type: a tree of pairs, so that there is no limit to their number.

use std::borrow::Borrow;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::udf::Unpacker;

pub trait Captures: Sized + 'static {
    /// The values that the closure sees only through references.
    type Kept: Send + Sync + 'static;
    type Moved;
    /// The captures with the types that the closure's body expects.
    type Lent<'a>;

    fn split(self) -> (Self::Kept, Self::Moved);
    fn lend(kept: &Self::Kept, moved: Self::Moved) -> Self::Lent<'_>;
}

/// Apart from [`Captures`], so that one call demands it and a capture that borrows fails it once.
pub trait Unpack: Captures {
    fn unpack(unpacker: &mut Unpacker) -> Result<Self, Error>;
}

/// For every lifetime, this is `DeserializeOwned`. A type that borrows is refused only by the
/// borrow checker, which prints no words of ours but a trait's name. So the name is the fix.
pub trait HasOnlyOwnedFields<'de>: Deserialize<'de> {}

impl<'de, T: Deserialize<'de>> HasOnlyOwnedFields<'de> for T {}

/// A capture that is a value.
pub struct Owned<T>(pub(super) T);

impl<T: for<'de> HasOnlyOwnedFields<'de> + Serialize + 'static> Unpack for Owned<T> {
    fn unpack(unpacker: &mut Unpacker) -> Result<Self, Error> {
        unpacker.next::<T, T>().map(Owned)
    }
}

impl<T: 'static> Captures for Owned<T> {
    type Kept = ();
    type Moved = T;
    type Lent<'a> = T;

    fn split(self) -> ((), T) {
        ((), self.0)
    }

    fn lend((): &(), moved: T) -> T {
        moved
    }
}

/// A capture that is a `&T`.
pub struct Borrowed<T: ToOwned + ?Sized>(pub(super) T::Owned);

impl<T> Unpack for Borrowed<T>
where
    T: ToOwned<Owned: for<'de> HasOnlyOwnedFields<'de> + Send + Sync>
        + Serialize
        + ?Sized
        + 'static,
{
    fn unpack(unpacker: &mut Unpacker) -> Result<Self, Error> {
        unpacker.next::<T, T::Owned>().map(Borrowed)
    }
}

impl<T: ToOwned<Owned: Send + Sync> + ?Sized + 'static> Captures for Borrowed<T> {
    type Kept = T::Owned;
    type Moved = ();
    type Lent<'a> = &'a T;

    fn split(self) -> (T::Owned, ()) {
        (self.0, ())
    }

    fn lend(kept: &T::Owned, (): ()) -> &T {
        kept.borrow()
    }
}

/// A leaf with no value to send, such as a capture that `#[cfg]` removed.
#[derive(Default)]
pub struct Absent<T = ()>(pub T);

impl<T: Default> Absent<T> {
    pub fn new() -> Self {
        Absent::default()
    }
}

impl<T: Default + 'static> Unpack for Absent<T> {
    fn unpack(_: &mut Unpacker) -> Result<Self, Error> {
        Ok(Absent::default())
    }
}

impl<T: Default + 'static> Captures for Absent<T> {
    type Kept = ();
    type Moved = ();
    type Lent<'a> = T;

    fn split(self) -> ((), ()) {
        ((), ())
    }

    fn lend((): &(), (): ()) -> T {
        T::default()
    }
}

impl<A: Unpack, B: Unpack> Unpack for (A, B) {
    fn unpack(unpacker: &mut Unpacker) -> Result<Self, Error> {
        Ok((A::unpack(unpacker)?, B::unpack(unpacker)?))
    }
}

impl<A: Captures, B: Captures> Captures for (A, B) {
    type Kept = (A::Kept, B::Kept);
    type Moved = (A::Moved, B::Moved);
    type Lent<'a> = (A::Lent<'a>, B::Lent<'a>);

    fn split(self) -> (Self::Kept, Self::Moved) {
        let (a, b) = (self.0.split(), self.1.split());
        ((a.0, b.0), (a.1, b.1))
    }

    fn lend(kept: &Self::Kept, moved: Self::Moved) -> Self::Lent<'_> {
        (A::lend(&kept.0, moved.0), B::lend(&kept.1, moved.1))
    }
}
