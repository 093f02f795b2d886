//! All that the interpreter knows at one point of a run.

use std::ops::Range;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::clock::{Clock, Timestamp};
use super::journal::{Journal, Slot};
use super::logic::{Logic, Symbol, Truth};
use super::parts::Parts;
use super::value::{Address, BroadcastId, Frame, Origin, Projection, Value};
use crate::lint::flow::trace::{Action, Depth, Effects, Event, Trace, Udf, Usage, ValueCall};
use crate::lint::semantic::{Id, Model, Owner};
use crate::lint::source::{Site, Span};

pub struct State<'a> {
    pub model: &'a Model,
    pub depth: Depth,
    pub trace: Trace<'a>,
    pub frame: Frame<'a>,
    pub logic: Logic,
    /// The condition under which this point is reached.
    pub path: Truth,
    pub memory: Memory<'a>,
    pub broadcasts: Broadcasts<'a>,
    pub clock: Clock,
    pub parts: Parts<'a>,
    /// Present while a UDF's body is run, with what that has done so far.
    pub worker: Option<Effects<'a>>,
    /// The statement that is being run.
    pub statement: Span,
    /// Counts the signs that another iteration of a loop could show something new.
    pub progress: usize,
    /// Counts the work on values that the interpreter has not yet paid for.
    pub steps: usize,
}

/// The variables of every call so far, and the heap.
#[derive(Default)]
pub struct Memory<'a> {
    pub slots: Journal<Value<'a>>,
    pub(super) projections: Vec<(Address, Projection<'a>)>,
    /// The statics that have been met. One that unknown code may have changed has no slot.
    pub(super) statics: Vec<(Id, Option<Slot>)>,
    pub(super) item_count: u32,
    /// Some value depends on which branch was taken.
    pub has_choices: bool,
}

#[derive(Default)]
pub struct Broadcasts<'a> {
    pub all: Vec<Broadcast<'a>>,
    /// How many loops are running.
    pub loop_depth: usize,
    /// In a loop whose items may come in another order, the test counts of its earlier iterations.
    pub unordered_iterations: Range<usize>,
    /// The code that is running belongs at an earlier point than the state shows.
    pub is_out_of_order: bool,
    pub(super) value_calls: Vec<ValueCall>,
    /// The places that were cloned, as they were written.
    pub(super) clones: Vec<(Address, Site)>,
    /// For each slot, its parts whose clones were broadcast.
    pub(super) snapshots: HashMap<Slot, Vec<(Address, BroadcastId)>>,
    /// Uses on other threads that nothing is known to have waited for.
    pub(super) unordered_uses: Vec<UnorderedUse<'a>>,
    /// The statics that jobs have changed on their workers: the UDF, and the change.
    pub(super) static_writes: HashMap<Id, (Rc<Udf<'a>>, Event)>,
    /// Where the aggregate is written whose parts are being shipped.
    pub aggregate: Option<Site>,
}

pub struct Broadcast<'a> {
    /// Not known for a handle that the function was given.
    pub made: Option<Creation>,
    pub contents: Value<'a>,
    /// This slot says when it was destroyed, and the next when its original was changed.
    pub(super) slot: Slot,
    /// The expression whose clone was broadcast.
    pub(super) original: Option<Site>,
    /// How it has been used after `destroy`. Doing the same again is the same fault.
    pub(super) reported: HashSet<Result<&'a str, Site>>,
}

/// A call of `broadcast`.
pub struct Creation {
    pub event: Event,
    pub path: Truth,
    pub loop_depth: usize,
    /// Stands for the context and the value together. It is anonymous if a cell could change the value.
    pub arguments: Symbol,
    /// The slot that the value was cloned from.
    pub source: Option<Slot>,
}

pub(super) struct UnorderedUse<'a> {
    pub broadcast: BroadcastId,
    pub event: Event,
    pub usage: Usage<'a>,
    pub path: Truth,
    pub time: Timestamp,
}

impl Broadcasts<'_> {
    pub fn forget_unordered_uses(&mut self) {
        self.unordered_uses.clear();
    }
}

impl<'a> State<'a> {
    pub fn new(model: &'a Model, id: Id, depth: Depth) -> Self {
        let (function, mut memory) = (model.function(id), Memory::default());
        let base = memory.slots.push_frame(function.locals.len());
        State {
            model,
            depth,
            trace: Trace::default(),
            frame: Frame { id, function, base, call: None },
            logic: Logic::new(),
            path: Truth::TRUE,
            memory,
            broadcasts: Broadcasts::default(),
            clock: Clock::default(),
            parts: Parts::default(),
            worker: None,
            statement: function.name_span,
            progress: 0,
            steps: 0,
        }
    }

    /// Whether every branch is run, and each loop once, whatever the conditions say. A worker does
    /// so, since what a UDF reads must never be underestimated.
    pub fn runs_every_branch(&self) -> bool {
        self.worker.is_some() || self.depth == Depth::Shallow
    }

    /// The work that has been done since the last call. A step on a formula is a small one.
    pub fn take_steps(&mut self) -> usize {
        std::mem::take(&mut self.steps) + std::mem::take(&mut self.logic.steps) / 4
    }

    pub fn site(&self, span: Span) -> Site {
        Site { file: self.frame.id.file, span }
    }

    pub fn event(&self, span: Span) -> Event {
        Event { site: self.site(span), call: self.frame.call.clone() }
    }

    /// An unknown value that was computed from `operands`.
    pub fn computed_from(&mut self, operands: &[Value<'a>]) -> Value<'a> {
        let inputs = operands.iter().fold(0, |inputs, operand| inputs | operand.symbol.inputs);
        Value::unknown(self.logic.fresh(inputs))
    }

    /// An `Option` or a `Result` of `inner`, which may be absent for an unknown reason.
    pub fn maybe(&mut self, inner: Value<'a>) -> Value<'a> {
        Value::optional(self.logic.unknown(inner.symbol.inputs), inner)
    }

    /// What the current path says about `truth`.
    pub fn decide(&mut self, truth: Truth) -> Truth {
        if truth.known().is_some() || self.path == Truth::TRUE {
            truth
        } else if self.logic.implies(self.path, truth) {
            Truth::TRUE
        } else if self.logic.and(self.path, truth) == Truth::FALSE {
            Truth::FALSE
        } else {
            truth
        }
    }

    /// Only the runs that pass some check of `inputs` go on, which may rule out an earlier branch.
    pub fn pass_check(&mut self, inputs: u64) {
        if self.memory.has_choices {
            let passes = self.logic.unknown(inputs);
            self.path = self.logic.and(self.path, passes);
        }
    }

    /// Every function is also run by itself, so only the outermost one's actions are kept.
    pub fn note_action(&mut self, action: Action<'a>) {
        if self.worker.is_none() && self.frame.call.is_none() {
            self.trace.actions.push(action);
        }
    }

    pub fn note_read(&mut self, value: &Value<'a>) {
        if let Origin::Captured(part) = value.origin {
            self.parts[part].is_read = true;
        }
    }

    pub fn note_opened(&mut self, value: &Value<'a>) {
        if let Origin::Captured(part) = value.origin {
            self.parts[part].is_opened = true;
        }
    }

    pub fn has_drop(&self, id: Id) -> bool {
        self.model.method(Owner::Declared(id), "Drop::drop").is_some()
    }
}
