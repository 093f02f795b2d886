//! The captures that are looked for first: a `Cow`, which is copied like the reference that it may
//! be, and a closure, which gets an error of its own.

#![expect(clippy::ptr_arg, reason = "the argument has the capture's type")]

use std::borrow::Cow;
use std::marker::PhantomData;
use std::ops::Deref;

use super::borrows::BorrowProbe;
use super::captures::Borrowed;
use super::patterns::never;
use super::take::{Capturable, Probe};

/// The first step of the method lookup that `take` describes.
pub struct SpecialProbe<T: ?Sized>(PhantomData<T>);

pub fn probe<T: ?Sized>(_: &T) -> SpecialProbe<T> {
    SpecialProbe(PhantomData)
}

impl<T: ?Sized> Deref for SpecialProbe<T> {
    type Target = Probe<T>;

    fn deref(&self) -> &Probe<T> {
        &Probe(PhantomData)
    }
}

impl<B: ToOwned + ?Sized> SpecialProbe<Cow<'_, B>> {
    pub fn __udf_take(&self) -> TakeCow {
        TakeCow
    }
}

impl<B: ToOwned + ?Sized> SpecialProbe<&Cow<'_, B>> {
    pub fn __udf_take(&self) -> TakeCowReference {
        TakeCowReference
    }
}

#[derive(Clone, Copy)]
pub struct TakeCow;

impl TakeCow {
    pub fn copied<B, A>(self, cow: &Cow<B>) -> <Cow<'static, B> as Capturable<A>>::Capture
    where
        B: ToOwned + ?Sized + 'static,
        Cow<'static, B>: Capturable<A>,
    {
        self.moved(Cow::Borrowed(&**cow))
    }

    pub fn moved<B, A>(self, cow: Cow<B>) -> <Cow<'static, B> as Capturable<A>>::Capture
    where
        B: ToOwned + ?Sized + 'static,
        Cow<'static, B>: Capturable<A>,
    {
        Cow::<'static, B>::Owned(cow.into_owned()).capture()
    }

    pub fn borrow_probe<T>(self, _: &T) -> BorrowProbe<()> {
        BorrowProbe::new()
    }
}

#[derive(Clone, Copy)]
pub struct TakeCowReference;

impl TakeCowReference {
    pub fn copied<B: ToOwned + ?Sized>(self, cow: &&Cow<B>) -> Borrowed<Cow<'static, B>> {
        self.moved(cow)
    }

    pub fn moved<B: ToOwned + ?Sized>(self, cow: &Cow<B>) -> Borrowed<Cow<'static, B>> {
        Borrowed(Cow::Owned(B::to_owned(cow)))
    }

    pub fn borrow_probe<T>(self, _: &T) -> BorrowProbe<()> {
        BorrowProbe::new()
    }
}

/// A trait, because an inherent impl cannot be generic over a closure's parameters.
pub trait ProbesClosure<Parameters> {
    fn __udf_take(&self) -> TakeClosure {
        TakeClosure
    }
}

macro_rules! closures {
    ($([$($parameter:ident)*])*) => {$(
        impl<T, R, $($parameter),*> ProbesClosure<($($parameter,)*)> for SpecialProbe<T>
        where
            T: FnOnce($($parameter),*) -> R + ?Sized,
        {
        }
    )*};
}

closures! { [] [A] [A B] [A B C] [A B C D] [A B C D E] [A B C D E F] }

#[derive(Clone, Copy)]
pub struct TakeClosure;

impl TakeClosure {
    pub fn copied<T: MarkedClosure<A>, A>(self, _: &T) -> T::Capture {
        never()
    }

    pub fn moved<T: MarkedClosure<A>, A>(self, _: T) -> T::Capture {
        never()
    }

    pub fn borrow_probe<T>(self, _: &T) -> BorrowProbe<()> {
        BorrowProbe::new()
    }
}

/// No type has this.
#[diagnostic::on_unimplemented(
    message = "this UDF captures a closure or a function value, which cannot be sent to a worker",
    label = "captured here",
    note = "mark that closure with `#[udf]` too, and call it as `name.call(argument)`; a parameter or a field that holds one should be a `Udf<In, Out>`",
    note = "or define it inside this UDF, or as a `fn` that the UDF calls by name"
)]
pub trait MarkedClosure<Impl> {
    type Capture;
}
