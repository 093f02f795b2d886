//! Names the mistake in capturing a `Vec<&str>`, or a `Vec<_>` whose element is not known yet.
//!
//! Any capture with a borrow inside is refused, but by the borrow checker, which speaks of
//! lifetimes and gives no fix. For the common types, method lookup finds the borrow first. The
//! check runs after the closure's body, when as much of the type is known as can be.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

/// Lookup follows `Deref` from step to step. No type fits two patterns of one step.
pub struct BorrowProbe<T: ?Sized, const STEP: u8 = 0>(PhantomData<T>);
pub struct NoBorrow;
/// The subject of impls that never apply, which keep rustc from inferring a type from a single one.
pub struct Decoy;

impl<T: ?Sized> BorrowProbe<T> {
    pub(super) fn new() -> Self {
        BorrowProbe(PhantomData)
    }
}

macro_rules! steps {
    ($($step:literal then $next:ty { $([$($generics:tt)*] $type:ty,)* })*) => {$(
        impl<T: ?Sized> Deref for BorrowProbe<T, $step> {
            type Target = $next;

            fn deref(&self) -> &$next {
                &BorrowProbe(PhantomData)
            }
        }

        $(impl<P: MaybeBorrow, $($generics)*> BorrowProbe<$type, $step> {
            pub fn find_borrow(&self) -> PhantomData<P::Reported<$type>> {
                PhantomData
            }
        })*
    )*};
}

steps! {
    0 then BorrowProbe<T, 1> {
        [] [P],
        [const N: usize] [P; N],
        [] Vec<P>,
        [] VecDeque<P>,
        [] Option<P>,
        [] Arc<P>,
        [B] (P, B),
        [] BTreeSet<P>,
        [S] HashSet<P, S>,
        [V] BTreeMap<P, V>,
        [V, S] HashMap<P, V, S>,
    }
    1 then BorrowProbe<T, 2> {
        [A] (A, P),
        [K] BTreeMap<K, P>,
        [K, S] HashMap<K, P, S>,
    }
    2 then BorrowProbe<T, 3> {
        [] Arc<Vec<P>>,
        [] Vec<Vec<P>>,
        [B] Vec<(P, B)>,
        [B, const N: usize] [(P, B); N],
    }
    3 then BorrowProbe<T, 4> {
        [A] Vec<(A, P)>,
    }
}

/// A reference is probed as its target, so this capture is a reference to a reference.
impl<'a, T: ?Sized> BorrowProbe<&'a T> {
    pub fn find_borrow(&self) -> PhantomData<&'a &'a T> {
        PhantomData
    }
}

impl<T: ?Sized> BorrowProbe<T, 4> {
    pub fn find_borrow(&self) -> PhantomData<NoBorrow> {
        PhantomData
    }
}

pub fn refuse_borrow<T: HoldsNoBorrow + ?Sized>(_: PhantomData<T>) {}

/// A reference, or a type that may yet turn out to be one. Each of these two traits has an impl
/// for [`Decoy`], since rustc would infer an unknown type from a single impl.
#[diagnostic::on_unimplemented(
    message = "a part of this capture's type is not known yet where the UDF is defined",
    label = "only later code says that it is `{Self}`",
    note = "write the type on the variable's `let`"
)]
pub trait MaybeBorrow {
    type Reported<Whole: ?Sized>: ?Sized;
}

#[diagnostic::do_not_recommend]
impl<T: ?Sized> MaybeBorrow for &T {
    type Reported<Whole: ?Sized> = Whole;
}

#[diagnostic::do_not_recommend]
impl MaybeBorrow for Decoy {
    type Reported<Whole: ?Sized> = NoBorrow;
}

#[diagnostic::on_unimplemented(
    message = "this UDF captures a `{Self}`, which holds a borrow",
    label = "a worker has nothing to borrow from",
    note = "only an outermost reference is copied for you: capture a `Vec<String>` for a `Vec<&str>`, and after `let word = *word;` a `&str` for a `&&str`"
)]
pub trait HoldsNoBorrow {}

#[diagnostic::do_not_recommend]
impl HoldsNoBorrow for NoBorrow {}

#[diagnostic::do_not_recommend]
impl HoldsNoBorrow for Decoy {}
