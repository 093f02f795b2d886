//! The generated closure that owns a UDF's captures, behind a trait object.
//!
//! Only that closure can name its captures, so it both ships them and runs the user's closure,
//! as each [`Request`] asks. An optimized build inlines it into each method here, which leaves the
//! one branch.

use std::marker::PhantomData;
use std::sync::Arc;

use crate::udf::{Batch, Body, CallOptions, Output, Packer, Parameter, Receivable};

pub enum Request<'a, P: Parameter, Out> {
    Pack(&'a mut Packer),
    Run(Run<'a, P, Out>),
}

pub struct Run<'a, P: Parameter, Out>(pub(super) Work<'a, P, Out>);

pub(super) enum Work<'a, P: Parameter, Out> {
    Call(P::Owned, &'a mut Option<Out>),
    Batch(Batch<'a>, CallOptions),
}

/// Runs the user's closure. The one around it is `Fn`, and saying so twice would double an error.
#[inline(always)]
pub fn run<P: Receivable, Out: Output + 'static>(
    run: Run<P, Out>,
    closure: impl for<'a> FnMut(P::Argument<'a>) -> Out,
) {
    #[cfg(debug_assertions)]
    let closure: &mut dyn for<'a> FnMut(P::Argument<'a>) -> Out = &mut { closure };
    do_work::<P, Out>(run.0, closure);
}

/// An optimized build compiles the loop over rows for each UDF. In a debug build that would only
/// cost compile time, so there all UDFs of one signature share it.
#[cfg_attr(not(debug_assertions), inline(always))]
fn do_work<P: Receivable, Out: Output + 'static>(
    work: Work<P, Out>,
    mut closure: impl for<'a> FnMut(P::Argument<'a>) -> Out,
) {
    match work {
        Work::Call(input, output) => *output = Some(closure(P::lend(&mut P::hold(input)))),
        Work::Batch(batch, _) => batch.map::<P, Out>(closure),
    }
}

pub(super) struct ClosureBody<P, F> {
    pub(super) closure: F,
    /// What `closure` borrows from. It is declared later, so it is dropped later.
    pub(super) _kept: Arc<dyn Send + Sync>,
    pub(super) parameter: PhantomData<fn(P)>,
}

impl<P, Out, F> Body<P::Owned, Out> for ClosureBody<P, F>
where
    P: Parameter,
    F: Fn(Request<P, Out>) + Send + Sync,
{
    fn call(&self, input: P::Owned) -> Out {
        let mut output = None;
        (self.closure)(Request::Run(Run(Work::Call(input, &mut output))));
        output.expect("the generated closure answers every request")
    }

    fn pack(&self, packer: &mut Packer) {
        (self.closure)(Request::Pack(packer));
    }

    fn run(&self, batch: Batch, options: CallOptions) {
        (self.closure)(Request::Run(Run(Work::Batch(batch, options))));
    }
}
