//! Takes each capture in the way that suits its type, or says why none does.
//!
//! `probe(&place).__udf_take()` picks by method lookup. After the cases in `take_special`, it tries
//! the inherent methods of `Probe<&T>`, then follows `Deref` to [`ValueProbe`]. That chain ends in
//! the place's own type, so a type that is not known yet is an error, and is never guessed.
//!
//! `copied` and `moved` return a projection of the trait that they need. When a type lacks the
//! trait the result has no type, and rustc says nothing more about this UDF. With a single impl
//! rustc would take its associated type on trust, so these traits have a second, for [`Decoy`],
//! that never holds.
//!
//! They ask for `Deserialize<'static>`. That a capture borrows nothing is asked once, by `define`.
//! The borrow checker quotes the line of a `'static` bound, so those lines carry the fix.

use std::marker::PhantomData;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::borrows::{BorrowProbe, Decoy};
use super::captures::{Borrowed, Owned};

pub struct Probe<T: ?Sized>(pub(super) PhantomData<T>);
pub struct ValueProbe<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Deref for Probe<T> {
    type Target = ValueProbe<T>;

    fn deref(&self) -> &ValueProbe<T> {
        &ValueProbe(PhantomData)
    }
}

impl<T: ?Sized> Deref for ValueProbe<T> {
    type Target = T;

    fn deref(&self) -> &T {
        unreachable!("method lookup ends at `ValueProbe`")
    }
}

impl<T: ?Sized> ValueProbe<T> {
    pub fn __udf_take(&self) -> TakeValue {
        TakeValue
    }
}

impl<T: ?Sized> Probe<&T> {
    pub fn __udf_take(&self) -> TakeReference {
        TakeReference
    }
}

impl<T: ?Sized> Probe<&mut T> {
    pub fn __udf_take(&self) -> TakeReference {
        TakeReference
    }
}

#[derive(Clone, Copy)]
pub struct TakeValue;

impl TakeValue {
    pub fn copied<T, A>(self, value: &T) -> T::Capture
    where
        T: Capturable<A, Capture: Cloned<T>>,
        T: 'static, // A capture cannot hold a borrow: give its type owned fields.
    {
        Cloned::cloned(value)
    }

    pub fn moved<T, A>(self, value: T) -> T::Capture
    where
        T: Capturable<A>,
        T: 'static, // A capture cannot hold a borrow: give its type owned fields.
    {
        value.capture()
    }

    pub fn borrow_probe<T: ?Sized>(self, _: &T) -> BorrowProbe<T> {
        BorrowProbe::new()
    }
}

#[derive(Clone, Copy)]
pub struct TakeReference;

impl TakeReference {
    pub fn copied<R, A>(self, reference: &R) -> <R::Target as CapturableByReference<A>>::Capture
    where
        R: Deref<Target: CapturableByReference<A>>,
        R::Target: 'static, // A capture cannot hold a borrow: give its type owned fields.
    {
        CapturableByReference::capture(&**reference)
    }

    pub fn moved<R, A>(self, reference: R) -> <R::Target as CapturableByReference<A>>::Capture
    where
        R: Deref<Target: CapturableByReference<A>>,
        R::Target: 'static, // A capture cannot hold a borrow: give its type owned fields.
    {
        self.copied(&reference)
    }

    pub fn borrow_probe<R: Deref>(self, _: &R) -> BorrowProbe<R::Target> {
        BorrowProbe::new()
    }
}

pub struct Real;

/// No type has this.
pub trait Never<T: ?Sized> {}

#[diagnostic::on_unimplemented(
    message = "this UDF captures a `{Self}`, which cannot be sent to a worker",
    label = "captured here",
    note = "a capture must be `Serialize + DeserializeOwned + Send + Sync`",
    note = "derive `Clone` and serde's `Serialize` and `Deserialize`, or use only the fields that have them",
    note = "or build it on each worker: write `#[udf(per_thread)]` before its `let` and `||` after the `=`, and reach it through `.with(|it| ..)`"
)]
pub trait Capturable<Impl> {
    type Capture;
    fn capture(self) -> Self::Capture;
}

#[diagnostic::do_not_recommend]
impl<T: Serialize + Deserialize<'static> + Send + Sync> Capturable<Real> for T {
    type Capture = Owned<T>;

    fn capture(self) -> Owned<T> {
        Owned(self)
    }
}

#[diagnostic::do_not_recommend]
impl<T> Capturable<Decoy> for T
where
    Decoy: Never<T>,
{
    type Capture = ();

    fn capture(self) {}
}

#[diagnostic::on_unimplemented(
    message = "this UDF captures a `{T}`, which is not `Clone`",
    label = "cloned here, when the UDF is defined",
    note = "derive `Clone`, or hold the value in a variable of its own and write `move` before the closure"
)]
pub trait Cloned<T> {
    fn cloned(value: &T) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Clone> Cloned<T> for Owned<T> {
    fn cloned(value: &T) -> Owned<T> {
        Owned(value.clone())
    }
}

#[diagnostic::on_unimplemented(
    message = "this UDF captures a reference to a `{Self}`, which cannot be sent to a worker",
    label = "captured here",
    note = "a reference ships as an owned copy, which must be `Clone + Serialize + DeserializeOwned + Send + Sync`",
    note = "derive `Clone` and serde's `Serialize` and `Deserialize`, or use only the fields that have them",
    note = "or build it on each worker: write `#[udf(per_thread)]` before its `let` and `||` after the `=`, and reach it through `.with(|it| ..)`"
)]
pub trait CapturableByReference<Impl> {
    type Capture;
    fn capture(&self) -> Self::Capture;
}

#[diagnostic::do_not_recommend]
impl<T> CapturableByReference<Real> for T
where
    T: ToOwned<Owned: Deserialize<'static> + Send + Sync> + Serialize + Sync + ?Sized,
{
    type Capture = Borrowed<T>;

    fn capture(&self) -> Borrowed<T> {
        Borrowed(self.to_owned())
    }
}

#[diagnostic::do_not_recommend]
impl<T: ?Sized> CapturableByReference<Decoy> for T
where
    Decoy: Never<T>,
{
    type Capture = ();

    fn capture(&self) {}
}
