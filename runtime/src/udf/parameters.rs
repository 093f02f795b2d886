//! How a row becomes the closure's arguments, with strings and bytes lent from the batch.

use std::borrow::{Borrow, Cow};
use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use crate::wire::LentBytes;

/// One parameter, or a tuple of them.
pub trait Parameter: 'static {
    /// The UDF's `In`.
    type Owned: 'static;
    /// Holds the value during the call.
    type Slot<'de>;
    /// What the closure receives.
    type Argument<'a>;

    fn hold(owned: Self::Owned) -> Self::Slot<'static>;
    fn into_owned(slot: Self::Slot<'_>) -> Self::Owned;
    /// Called once for each slot.
    fn lend<'a>(slot: &'a mut Self::Slot<'_>) -> Self::Argument<'a>;
}

#[diagnostic::on_unimplemented(
    message = "a parameter of this UDF has a type that cannot be sent to a worker",
    label = "a row must be `Serialize + DeserializeOwned`",
    note = "derive serde's `Serialize` and `Deserialize`; a parameter may be a reference, but may hold no borrow further in"
)]
pub trait Receivable: for<'de> Parameter<Slot<'de>: Deserialize<'de>> {}

#[diagnostic::do_not_recommend]
impl<P: for<'de> Parameter<Slot<'de>: Deserialize<'de>>> Receivable for P {}

#[diagnostic::on_unimplemented(
    message = "this UDF returns a `{Self}`, which cannot be sent back from a worker",
    label = "a result must be `Serialize + DeserializeOwned`",
    note = "derive serde's `Serialize` and `Deserialize`, or convert the result; for an error, `.map_err(|error| error.to_string())`"
)]
pub trait Output: Serialize + DeserializeOwned {}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned> Output for T {}

/// A parameter written `T`.
pub struct ByValue<T>(PhantomData<T>);

pub struct OwnedSlot<T>(Option<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OwnedSlot<T> {
    #[inline(always)]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(|value| OwnedSlot(Some(value)))
    }
}

impl<T: 'static> Parameter for ByValue<T> {
    type Owned = T;
    type Slot<'de> = OwnedSlot<T>;
    type Argument<'a> = T;

    fn into_owned(slot: Self::Slot<'_>) -> Self::Owned {
        slot.0.expect("a slot that was not lent is full")
    }

    #[inline(always)]
    fn hold(owned: T) -> OwnedSlot<T> {
        OwnedSlot(Some(owned))
    }

    #[inline(always)]
    fn lend(slot: &mut OwnedSlot<T>) -> T {
        slot.0.take().expect("a slot is lent once")
    }
}

/// A parameter written `&T`.
pub struct Lent<T: ?Sized>(PhantomData<T>);

impl<T: ToOwned + ?Sized + 'static> Parameter for Lent<T> {
    type Owned = T::Owned;
    type Slot<'de> = T::Owned;
    type Argument<'a> = &'a T;

    fn into_owned(slot: Self::Slot<'_>) -> Self::Owned {
        slot
    }

    #[inline(always)]
    fn hold(owned: T::Owned) -> T::Owned {
        owned
    }

    #[inline(always)]
    fn lend<'a>(slot: &'a mut Self::Slot<'_>) -> &'a T {
        (*slot).borrow()
    }
}

/// A parameter written `&str`.
pub struct Text;

#[derive(Deserialize)]
#[serde(transparent)]
pub struct LentText<'a>(#[serde(borrow)] Cow<'a, str>);

impl Parameter for Text {
    type Owned = String;
    type Slot<'de> = LentText<'de>;
    type Argument<'a> = &'a str;

    fn into_owned(slot: Self::Slot<'_>) -> Self::Owned {
        slot.0.into_owned()
    }

    #[inline(always)]
    fn hold(owned: String) -> LentText<'static> {
        LentText(Cow::Owned(owned))
    }

    #[inline(always)]
    fn lend<'a>(slot: &'a mut LentText<'_>) -> &'a str {
        &slot.0
    }
}

/// A parameter written `&[u8]`.
pub struct Bytes;

impl Parameter for Bytes {
    type Owned = Vec<u8>;
    type Slot<'de> = LentBytes<'de>;
    type Argument<'a> = &'a [u8];

    fn into_owned(slot: Self::Slot<'_>) -> Self::Owned {
        slot.0.into_owned()
    }

    #[inline(always)]
    fn hold(owned: Vec<u8>) -> LentBytes<'static> {
        LentBytes(Cow::Owned(owned))
    }

    #[inline(always)]
    fn lend<'a>(slot: &'a mut LentBytes<'_>) -> &'a [u8] {
        &slot.0
    }
}

/// A parameter written `Option<&T>`.
pub struct Optional<P>(PhantomData<P>);

impl<P: Parameter> Parameter for Optional<P> {
    type Owned = Option<P::Owned>;
    type Slot<'de> = Option<P::Slot<'de>>;
    type Argument<'a> = Option<P::Argument<'a>>;

    fn into_owned(slot: Self::Slot<'_>) -> Self::Owned {
        slot.map(P::into_owned)
    }

    #[inline(always)]
    fn hold(owned: Self::Owned) -> Self::Slot<'static> {
        owned.map(P::hold)
    }

    #[inline(always)]
    fn lend<'a>(slot: &'a mut Self::Slot<'_>) -> Self::Argument<'a> {
        slot.as_mut().map(P::lend)
    }
}

macro_rules! tuples {
    ($(($($name:ident $index:tt),*))*) => {$(
        impl<$($name: Parameter),*> Parameter for ($($name,)*) {
            type Owned = ($($name::Owned,)*);
            type Slot<'de> = ($($name::Slot<'de>,)*);
            type Argument<'a> = ($($name::Argument<'a>,)*);

            fn into_owned(slot: Self::Slot<'_>) -> Self::Owned {
                ($($name::into_owned(slot.$index),)*)
            }

            #[inline(always)]
            fn hold(owned: Self::Owned) -> Self::Slot<'static> {
                ($($name::hold(owned.$index),)*)
            }

            #[inline(always)]
            fn lend<'a>(slot: &'a mut Self::Slot<'_>) -> Self::Argument<'a> {
                ($($name::lend(&mut slot.$index),)*)
            }
        }
    )*};
}

tuples! {
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10, L 11)
}
