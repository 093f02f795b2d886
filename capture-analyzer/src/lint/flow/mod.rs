//! Runs a function in the abstract, and writes down what the rules want to know.
//!
//! The goal is to see what a reviewer sees. In
//!
//! ```text
//! let table = ctx.broadcast(load())?;
//! let model = Model { table: table.clone(), bias: 1.0 };
//! #[udf]
//! let shift = |x: f64| model.shift(x);
//! release(&table)?;
//! ctx.map(&shift, rows)?;
//! ```
//!
//! `broadcast` makes a handle, and `model` is a record that holds the same one. The UDF's body is
//! run once, as on a worker, and follows `shift` to learn that only `model.bias` is read. `release`
//! is given a handle, so the call is followed too, and it destroys the handle. `map` then finds a
//! destroyed handle, never read, in what the UDF carries.
//!
//! A summary for each function was rejected: it needs a language of its own for "destroys the
//! handle in this field of that argument, if the flag is set". Following the call says that for
//! free, and a budget for each call keeps the work linear.
//!
//! Whatever is not understood becomes [`Shape::Unknown`], about which nothing is reported.

mod branches;
mod calls;
mod closures;
mod collections;
mod conditions;
mod eval;
mod handles;
mod independence;
mod journal;
mod loops;
mod patterns;
mod places;
mod runtime;
mod shipments;
mod standard;
mod trace;
mod udfs;
mod value;

use std::rc::Rc;

use foldhash::HashMap;

use crate::lint::semantic::{Id, Model};
use crate::lint::source::{Site, Span};
use crate::lint::syntax::{Expr, Function};
use branches::Target;
use conditions::{Cause, Conditions, PathId};
use handles::{Fate, Handle, HandleId};
use journal::Journal;
use places::Place;
pub use trace::*;
pub use udfs::spell;
use udfs::{Part, Worker};
pub use value::Shape;
use value::Value;

/// How many expressions are run for one call or one extra round of a loop, with all inside it.
const BUDGET: usize = 4000;
const DEEPEST_NESTING: usize = 24;

/// Runs a function whose arguments are known only by their types.
pub fn trace(model: &'static Model, id: Id) -> Trace {
    let mut flow = Flow {
        model,
        trace: Trace::default(),
        frame: Frame { id, function: model.function(id), base: 0, calls: None },
        variables: Journal::default(),
        fates: Journal::default(),
        handles: Vec::new(),
        conditions: Conditions::new(model.function(id)),
        has_conditional_fates: false,
        path: PathId::ALWAYS,
        targets: Vec::new(),
        copies: Vec::new(),
        snapshots: HashMap::default(),
        loans: Vec::new(),
        takings: Vec::new(),
        parts: Vec::new(),
        worker: None,
        fuel: BUDGET,
        nesting: 0,
        progress: 0,
    };
    flow.run_root();
    Trace { variables: flow.variables.into_values(), ..flow.trace }
}

struct Flow {
    model: &'static Model,
    trace: Trace,
    frame: Frame,
    /// The variables of every call so far.
    variables: Journal<Value>,
    /// By [`HandleId`], like `handles`.
    fates: Journal<Fate>,
    handles: Vec<Handle>,
    conditions: Conditions,
    /// Some handle is destroyed or outdated on only some of the paths so far.
    has_conditional_fates: bool,
    /// The conditions under which this point is reached.
    path: PathId,
    /// Where a `break`, `continue` or `return` can go, outermost first.
    targets: Vec<Target>,
    /// The places that were cloned.
    copies: Vec<Place>,
    /// For each variable, its parts whose clones were broadcast.
    snapshots: HashMap<usize, Vec<(Place, HandleId)>>,
    /// The places that the open statements have lent out to be changed.
    loans: Vec<(Place, Event)>,
    /// Each time that the driver took a broadcast's value.
    takings: Vec<Taking>,
    parts: Vec<Part>,
    /// Present while a UDF's body is run.
    worker: Option<Worker>,
    fuel: usize,
    /// How many calls and extra rounds are open.
    nesting: usize,
    /// Counts the signs that another round of a loop could show something new.
    progress: usize,
}

/// One call of a function.
#[derive(Clone)]
struct Frame {
    id: Id,
    function: &'static Function,
    /// Where its variables start.
    base: usize,
    calls: Option<Rc<Call>>,
}

/// The code after this point is not reached.
struct Diverged;

type Step<T = Value> = Result<T, Diverged>;

impl Flow {
    fn site(&self, span: Span) -> Site {
        Site { file: self.frame.id.file, span }
    }

    fn event(&self, span: Span) -> Event {
        Event { site: self.site(span), calls: self.frame.calls.clone(), path: self.path }
    }

    /// `expr`, or the call in the outermost function that leads to it.
    fn cause(&self, expr: &'static Expr) -> Cause {
        let calls = std::iter::successors(self.frame.calls.as_deref(), |it| it.outer.as_deref());
        Some(calls.last().map_or(expr, |outermost| outermost.expr))
    }

    /// Runs `work`, which costs `size` expressions, if the budget allows.
    fn within_budget<T>(&mut self, size: usize, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.nesting == 0 {
            self.fuel = BUDGET + size;
        }
        self.fuel = self.fuel.checked_sub(size).filter(|_| self.nesting < DEEPEST_NESTING)?;
        self.nesting += 1;
        let result = work(self);
        self.nesting -= 1;
        Some(result)
    }
}
