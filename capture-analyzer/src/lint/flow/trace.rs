//! What running one function showed. The rules read this, and nothing else of the run.

use std::borrow::Borrow;
use std::rc::Rc;

use crate::lint::semantic::Id;
use crate::lint::source::Site;
use crate::lint::syntax::{Capture, Expr, Field, Name};

/// How closely a function is followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// Each branch is run once, and no call is followed. That is enough to list its actions, and to
    /// tell whether it has anything to do with the runtime.
    Shallow,
    Full,
}

#[derive(Default)]
pub struct Trace<'a> {
    pub udfs: Vec<Rc<Udf<'a>>>,
    pub late_uses: Vec<LateUse<'a>>,
    pub stale_reads: Vec<StaleRead>,
    /// Each `broadcast` that every iteration of a loop makes, of the same value.
    pub loop_broadcasts: Vec<Event>,
    pub lost_writes: Vec<LostWrite>,
    pub escapes: Vec<Escape>,
    /// The UDFs that jobs run, by their sites.
    pub placements: Vec<(Site, Placement)>,
    /// What the function does that bears on the whole program, in order.
    pub actions: Vec<Action<'a>>,
    /// It has met a context, a broadcast or a UDF.
    pub uses_runtime: bool,
}

/// Something that happens at one site, in one chain of calls.
#[derive(Clone)]
pub struct Event {
    pub site: Site,
    pub(super) call: Option<Rc<Call>>,
}

/// One link in a chain of calls.
pub(super) struct Call {
    pub site: Site,
    pub callee: Id,
    /// The arguments that are parts of captures: the position of each, and its part.
    pub captured_arguments: Vec<(usize, u32)>,
    /// The structs and enums that the callee's type parameters, and a trait's `Self`, stand for.
    pub types: Vec<(Name, Id)>,
    pub outer: Option<Rc<Call>>,
}

/// One definition of a UDF, or of a builder of worker state, which captures in the same way.
pub struct Udf<'a> {
    pub name: UdfName<'a>,
    /// Its site is the closure's parameters.
    pub defined: Event,
    pub function: Id,
    /// `None` for a function that is a UDF.
    pub body: Option<&'a Expr>,
    pub captured_values: Vec<CapturedValue<'a>>,
    pub effects: Effects<'a>,
}

#[derive(Clone, Copy)]
pub struct UdfName<'a> {
    pub variable: Option<&'a str>,
    pub is_builder: bool,
}

/// What a UDF's body does on a worker.
#[derive(Default)]
pub struct Effects<'a> {
    pub mutations: Vec<Mutation>,
    pub skipped_reads: Vec<SkippedRead<'a>>,
    pub statics_read: Vec<(Id, Event)>,
    pub statics_written: Vec<(Id, Write, Event)>,
}

/// One capture, and what is in it.
pub struct CapturedValue<'a> {
    pub capture: &'a Capture,
    pub components: Vec<Component<'a>>,
    /// It is at least this large.
    pub bytes: u64,
    /// The first function that the body gives all of it to, and which argument it is.
    pub receiver: Option<(Id, usize)>,
}

/// Something inside a capture that a rule could care about.
#[derive(Clone)]
pub struct Component<'a> {
    /// From the capture down. It is empty for the capture itself.
    pub fields: Vec<&'a str>,
    pub kind: ComponentKind,
    /// The body may read it.
    pub is_read: bool,
    /// Another UDF, which is at `fields`, captures it.
    pub is_in_udf: bool,
    /// The builders and UDFs that lead on from `fields`, outermost first. They are listed only for
    /// a [`LateUse`], and only if there is a builder among them.
    pub links: Vec<Link<'a>>,
}

/// One step on the way to a handle: a capture of a builder or a UDF that is itself captured.
#[derive(Clone)]
pub struct Link<'a> {
    pub udf: Rc<Udf<'a>>,
    /// An index into its captured values.
    pub captured: usize,
    /// From that capture down to the next link, or to the handle.
    pub fields: Vec<&'a str>,
    /// All that comes before this step is read.
    pub is_reached: bool,
}

#[derive(Clone, Copy)]
pub enum ComponentKind {
    /// `is_opened` says that the body takes its value.
    Handle {
        broadcast: usize,
        is_opened: bool,
    },
    /// A handle of which only the type is known.
    SomeHandle,
    Collection,
    /// Something that cannot leave its process, by the name of its type.
    Resource(&'static str),
    /// A field that is a reference.
    Borrow,
    BroadcastValue(ValueCall),
}

/// A call of `value` on the driver.
#[derive(Clone, Copy)]
pub struct ValueCall {
    pub site: Site,
    pub made: Option<Site>,
}

pub struct Mutation {
    pub event: Event,
    pub place: String,
    pub is_in_broadcast: bool,
}

pub struct SkippedRead<'a> {
    pub event: Event,
    pub place: String,
    pub owner: Id,
    pub field: &'a Field,
}

/// A use of a broadcast that has been destroyed.
pub struct LateUse<'a> {
    pub used: Event,
    pub destroyed: Event,
    pub made: Option<Site>,
    pub usage: Usage<'a>,
    /// The use is in a part of the aggregate that is written here.
    pub aggregate: Option<Site>,
    /// The use is on another thread, which the `destroy` does not wait for.
    pub is_race: bool,
    pub is_in_loop: bool,
}

#[derive(Clone)]
pub enum Usage<'a> {
    /// A method of the handle, by its name.
    Method(&'a str),
    /// It is in a value that is broadcast, sent as a row or serialized in another way.
    Serialized,
    /// It is in a UDF that is run or serialized. `captured` is an index into the UDF's.
    Carried { udf: Rc<Udf<'a>>, captured: usize, component: Component<'a> },
}

/// A read of a broadcast whose original has changed since.
pub struct StaleRead {
    pub made: Event,
    pub changed: Event,
    pub read: Event,
    /// The expression whose clone was broadcast.
    pub original: Site,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Placement {
    Workers,
    /// On the workers too, whenever an engine runs a query. It cannot have an accumulator.
    Query,
    /// As the `merge` and the `finish` of an aggregate are.
    Driver,
}

/// A job changes a static, and the driver then reads its own.
#[derive(Clone, Copy)]
pub struct LostWrite {
    pub global: Id,
    pub udf: Site,
    pub is_in_builder: bool,
    /// In the UDF's own body, then wherever that leads.
    pub written: [Site; 2],
    pub read: Site,
}

/// A point past which a handle is not followed.
pub struct Escape {
    pub event: Event,
    pub made: Option<Site>,
    pub cause: EscapeCause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EscapeCause {
    /// It goes to a function or a macro whose effect is not known.
    UnknownCode,
    /// A call, a loop, a collection or a choice between values is too large to follow.
    Limit,
    /// It depends on conditions or on an order of threads that could not be worked out.
    Undecided,
}

#[derive(Clone, Copy)]
pub enum Action<'a> {
    Calls(Id),
    /// It calls something of this name, which could be any function that has it.
    MayCall(&'a str),
    Initializes,
    StartsWorkers(Site),
    StartsThreads,
    WritesStatic(Id, Write, Site),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Write {
    Store,
    /// `get_or_init`, which leaves a value that is there.
    LazyInit,
}

impl Event {
    /// Where this happens, as seen from the innermost function that also leads to `other`.
    pub fn site_beside(&self, other: &Event) -> Site {
        let (ours, theirs) = (self.call_chain(), other.call_chain());
        let shared = ours.iter().zip(theirs).take_while(|(a, b)| std::ptr::eq(**a, *b)).count();
        ours.get(shared).map_or(self.site, |call| call.site)
    }

    /// Where this happens, as seen from the function that is traced.
    pub fn outermost_site(&self) -> Site {
        self.calls().last().map_or(self.site, |call| call.site)
    }

    /// Innermost first.
    pub(super) fn calls(&self) -> impl Iterator<Item = &Call> {
        std::iter::successors(self.call.as_deref(), |call| call.outer.as_deref())
    }

    /// Outermost first.
    fn call_chain(&self) -> Vec<&Call> {
        let mut calls: Vec<&Call> = self.calls().collect();
        calls.reverse();
        calls
    }
}

/// `a.b[..].c`.
pub fn spell<S: Borrow<str>>(names: &[S]) -> String {
    names.join(".").replace(".[", "[")
}
