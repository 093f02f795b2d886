//! Makes a [`Udf`] from its captures and its maker, on the driver or on a worker.
//!
//! The maker is a closure that captures nothing. Given the captures, it returns the closure that
//! owns them. Its type alone is thus the UDF's code, and what the program's table holds.

#![allow(unsafe_code)]

use std::any::{TypeId, type_name};
use std::marker::PhantomData;
use std::sync::Arc;

use super::body::{ClosureBody, Request};
use super::captures::{Captures, Unpack};
use super::patterns::never;
use crate::error::Error;
use crate::sys::{Linked, Origin, link_section};
use crate::udf::{AnyUdf, Body, CallOptions, Description, Parameter, Site, Udf, Unpacker, table};

/// Carries `In` and `Out` from where they are known to where they must be inferred.
pub struct Signature<P, Out>(PhantomData<fn(P) -> Out>);

impl<P: Parameter, Out: 'static> Signature<P, Out> {
    pub const NEW: Self = Signature(PhantomData);

    /// Stands in a branch that never runs, so that an expected type reaches the closure's body.
    pub fn expected(&self) -> Udf<P::Owned, Out> {
        never()
    }

    /// Gives the maker its signature.
    pub fn maker<C: Captures, M>(&self, _: &C, maker: M) -> M
    where
        M: for<'a> Fn(C::Lent<'a>, Builder<'a, P, Out>) -> Built<'a, P, Out>,
    {
        maker
    }

    pub fn define<S, C, M>(self, _site: S, captures: C, _maker: M) -> Udf<P::Owned, Out>
    where
        S: Fn() -> &'static Site + Copy + 'static,
        C: Unpack,
        M: for<'a> Fn(C::Lent<'a>, Builder<'a, P, Out>) -> Built<'a, P, Out> + Copy + 'static,
    {
        Instance::<P, Out, S, C, M>::make(captures)
    }
}

/// A maker that captures a variable which the analysis missed does not coerce to this.
pub fn captures_nothing<A, B, C>(_: fn(A, B) -> C) {}

/// `'a` is the life of the values that the captures borrow from.
pub struct Builder<'a, P, Out> {
    kept: Arc<dyn Send + Sync>,
    types: PhantomData<(&'a (), Signature<P, Out>)>,
}

pub struct Built<'a, P: Parameter, Out>(Arc<dyn Body<P::Owned, Out> + 'a>);

impl<'a, P: Parameter, Out> Builder<'a, P, Out> {
    pub fn build(self, closure: impl Fn(Request<P, Out>) + Send + Sync + 'a) -> Built<'a, P, Out> {
        Built(Arc::new(ClosureBody { closure, _kept: self.kept, parameter: PhantomData }))
    }
}

struct Instance<P, Out, S, C, M>(PhantomData<(P, Out, S, C, M)>);

impl<P: Parameter, Out: 'static, S, C: Unpack, M> Instance<P, Out, S, C, M>
where
    S: Fn() -> &'static Site + Copy + 'static,
    M: for<'a> Fn(C::Lent<'a>, Builder<'a, P, Out>) -> Built<'a, P, Out> + Copy + 'static,
{
    fn make(captures: C) -> Udf<P::Owned, Out> {
        assemble::<P, Out, C>(captures, &copy_of::<M>(), link_section::link::<Self>())
    }
}

type Maker<C, P, Out> =
    dyn for<'a> Fn(<C as Captures>::Lent<'a>, Builder<'a, P, Out>) -> Built<'a, P, Out>;

/// What is generic over the maker is compiled for each UDF, so this takes it as a trait object.
fn assemble<P: Parameter, Out: 'static, C: Captures>(
    captures: C,
    maker: &Maker<C, P, Out>,
    describe: fn() -> Description,
) -> Udf<P::Owned, Out> {
    let (kept, moved) = captures.split();
    let kept = Arc::new(kept);
    // SAFETY: the closure that gets this reference is stored beside a clone of `kept`, and is
    // dropped before it. The maker works for any lifetime, so it cannot let the reference
    // escape, and neither `In` nor `Out` can borrow.
    let lent = C::lend(unsafe { &*Arc::as_ptr(&kept) }, moved);
    let body = maker(lent, Builder { kept: Arc::<C::Kept>::clone(&kept), types: PhantomData }).0;
    Udf { body, describe, origin: Origin::here(), options: CallOptions::default() }
}

fn unpack<In: 'static, Out: 'static, C: Unpack>(
    unpacker: &mut Unpacker,
    make: fn(C) -> Udf<In, Out>,
) -> Result<Box<dyn AnyUdf>, Error> {
    Ok(Box::new(make(C::unpack(unpacker)?)))
}

impl<P: Parameter, Out: 'static, S, C: Unpack, M> Linked for Instance<P, Out, S, C, M>
where
    S: Fn() -> &'static Site + Copy + 'static,
    M: for<'a> Fn(C::Lent<'a>, Builder<'a, P, Out>) -> Built<'a, P, Out> + Copy + 'static,
{
    type Description = Description;

    fn describe() -> Description {
        Description {
            site: copy_of::<S>()(),
            type_name: type_name::<(M, C, P::Owned, Out)>(),
            instance: (TypeId::of::<Self>(), table::this_library()),
            unpack: |unpacker| unpack(unpacker, Self::make),
        }
    }
}

/// A closure that captures nothing, from its type.
fn copy_of<F: Copy>() -> F {
    const { assert!(size_of::<F>() == 0, "generated closures capture nothing") };
    // SAFETY: `F` is a closure that was passed to `define`, so the type has a value. It has no
    // bytes and is `Copy`, so this is that value.
    unsafe { std::mem::zeroed() }
}
