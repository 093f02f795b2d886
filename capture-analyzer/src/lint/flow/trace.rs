//! What running one function showed. The rules read this, and nothing else of the run.

use std::rc::Rc;

use super::conditions::PathId;
use super::handles::HandleId;
use super::udfs::PartId;
use super::value::Name;
use super::value::{Shape, Value};
use crate::lint::semantic::Id;
use crate::lint::source::Site;
use crate::lint::syntax::{Capture, Expr, Field, LocalId, Loop};

#[derive(Default)]
pub struct Trace {
    pub udfs: Vec<Rc<Udf>>,
    pub late_uses: Vec<LateUse>,
    pub outdated_reads: Vec<OutdatedRead>,
    pub loop_broadcasts: Vec<LoopBroadcast>,
    /// What the function does that bears on the whole program, in order.
    pub actions: Vec<Action>,
    pub(super) variables: Vec<Value>,
}

/// Something that happens at one site, in one chain of calls.
#[derive(Clone)]
pub struct Event {
    pub site: Site,
    pub calls: Option<Rc<Call>>,
    pub(super) path: PathId,
}

pub struct Call {
    pub(super) site: Site,
    pub(super) expr: &'static Expr,
    pub(super) callee: Id,
    /// The arguments that are parts of captures, by position.
    pub(super) parts: Vec<(usize, PartId)>,
    pub(super) outer: Option<Rc<Call>>,
}

/// One definition of a UDF.
pub struct Udf {
    pub name: Option<Name>,
    /// Its site is the closure's parameters.
    pub defined: Event,
    pub function: Id,
    /// `None` for a function that is a UDF.
    pub body: Option<&'static Expr>,
    pub shipments: Vec<Shipment>,
    pub effects: Effects,
    pub(super) base: usize,
}

/// What a UDF's body does on a worker.
#[derive(Default)]
pub struct Effects {
    pub mutations: Vec<Mutation>,
    pub skipped_reads: Vec<SkippedRead>,
    pub statics_read: Vec<(Id, Event)>,
    pub statics_written: Vec<Id>,
}

/// One capture, and what is in it.
pub struct Shipment {
    pub capture: &'static Capture,
    pub pieces: Vec<Piece>,
    /// It is at least this large.
    pub bytes: u64,
    /// Those of its own fields that the body names.
    pub fields_used: Vec<Name>,
    /// The calls in the body that are given all of it.
    pub calls: Vec<WholeCall>,
}

/// A part of a capture that a rule could care about.
#[derive(Clone)]
pub struct Piece {
    /// From the capture down. It is empty for the capture itself.
    pub fields: Vec<Name>,
    pub kind: PieceKind,
    /// The body may read it.
    pub is_read: bool,
    /// Another UDF, which is at `fields`, captures it.
    pub is_in_udf: bool,
}

#[derive(Clone)]
pub enum PieceKind {
    Handle {
        handle: HandleId,
        is_opened: bool,
    },
    /// A handle among the elements of a collection, of which only the type is known.
    SomeHandle,
    Collection,
    /// By the name of its type.
    Resource(Name),
    /// A field that is a reference.
    Borrow,
    BroadcastValue(Taking),
}

/// The driver takes a broadcast's value.
#[derive(Clone, Copy)]
pub struct Taking {
    pub site: Site,
    pub made: Option<Site>,
}

#[derive(Clone, Copy)]
pub struct WholeCall {
    pub call: &'static Expr,
    pub callee: Id,
    /// Which argument the capture is. A receiver is the first.
    pub position: usize,
}

pub struct Mutation {
    pub event: Event,
    pub place: String,
    pub is_in_broadcast: bool,
}

pub struct SkippedRead {
    pub event: Event,
    pub place: String,
    pub owner: Id,
    pub field: &'static Field,
}

/// A use of a handle that has been destroyed.
pub struct LateUse {
    pub used: Event,
    pub destroyed: Event,
    pub made: Option<Site>,
    pub usage: Usage,
}

pub enum Usage {
    /// A method of the handle, by its name.
    Method(Name),
    /// It is in a value that is broadcast, sent as a row or serialized in another way.
    Serialized,
    /// It is in a UDF that is run or serialized.
    Carried { udf: Rc<Udf>, shipment: usize, piece: usize },
}

/// A read of a broadcast whose original has changed since.
pub struct OutdatedRead {
    pub made: Event,
    pub changed: Event,
    pub read: Event,
    pub original: String,
}

/// A broadcast of a value that no cell can change, in a round of a loop that reached its end.
pub struct LoopBroadcast {
    pub site: Site,
    pub function: Id,
    pub repeat: &'static Loop,
    pub context: &'static Expr,
    pub value: &'static Expr,
}

#[derive(Clone, Copy)]
pub enum Action {
    Calls(Id),
    /// It calls something of this name, which could be any function that has it.
    MayCall(Name),
    Initializes,
    StartsWorkers(Site),
    StartsThreads,
    WritesStatic(Id, Site),
}

impl Trace {
    /// What a variable of the function around `udf` held in the end.
    pub fn shape_beside(&self, udf: &Udf, local: LocalId) -> &Shape {
        &self.variables[udf.base + local].shape
    }
}

impl Event {
    /// Where this happens, as seen from the innermost function that also leads to `other`.
    pub fn site_beside(&self, other: &Event) -> Site {
        let (ours, theirs) = (self.call_chain(), other.call_chain());
        let shared = ours.iter().zip(theirs).take_while(|(a, b)| std::ptr::eq(**a, *b)).count();
        ours.get(shared).map_or(self.site, |call| call.site)
    }

    /// Outermost first.
    fn call_chain(&self) -> Vec<&Call> {
        let mut calls: Vec<&Call> =
            std::iter::successors(self.calls.as_deref(), |it| it.outer.as_deref()).collect();
        calls.reverse();
        calls
    }
}

impl Piece {
    pub fn is_broadcast(&self) -> bool {
        matches!(self.kind, PieceKind::Handle { .. } | PieceKind::SomeHandle)
    }
}
