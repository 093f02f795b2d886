//! What the interpreter keeps beside the abstract state, and how its work is bounded.

use std::rc::Rc;

use crate::lint::flow::state::{
    Clock, ClosureValue, Fork, Frame, Outcome, Slot, State, Truth, Value,
};
use crate::lint::flow::trace::Depth;
use crate::lint::semantic::{Id, Meaning, Model, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{Block, Expr, ExprKind, Jump};

/// How many steps one call may take, or the later iterations of one loop, with all that is inside
/// it. A step is an expression, or a part of a value that is searched or joined.
const BUDGET: usize = 40_000;
/// When a function has spent this much in all, each further call in it gets only the smaller budget.
const FUNCTION_BUDGET: usize = 3 * BUDGET;
const SMALL_BUDGET: usize = 1000;
const MAX_NESTING: usize = 48;

pub struct Interpreter<'a> {
    pub state: State<'a>,
    pub(super) library: &'static dyn Library,
    /// Where a `break`, `continue` or `return` can go, outermost first.
    pub(super) targets: Vec<Target<'a>>,
    /// The variables and the temporaries that are dropped when their scopes end.
    pub(super) variables: Vec<Slot>,
    pub(super) temporaries: Vec<Slot>,
    /// What will be done with the results of the calls that are under way, by where each call ends.
    pub(super) result_uses: Vec<(u32, ResultUse)>,
    /// The closures of the outermost function, with the path and the time at which each was made.
    pub(super) closures: Vec<(Rc<ClosureValue<'a>>, Truth, Clock)>,
    pub(super) tasks: Vec<Task<'a>>,
    /// What the first thread knew each time that it gave a signal, and how often the running task has waited.
    pub(super) signals: Vec<Clock>,
    pub(super) waits: usize,
    /// The start of the running task, if more messages may come for it: its path, and the number of targets.
    pub(super) can_suspend: Option<(Truth, usize)>,
    /// Present while a task that has to wait is unwound.
    pub(super) suspension: Option<Continuation<'a>>,
    pub(super) budget: Budget,
}

/// What functions and methods do whose sources are not read. Each gives `None` for one that it does
/// not know.
pub trait Library {
    fn call_function<'a>(
        &self,
        it: &mut Interpreter<'a>,
        function: &'a Meaning,
        call: &Invocation<'a>,
    ) -> Step<Option<Value<'a>>>;

    fn call_method<'a>(
        &self,
        it: &mut Interpreter<'a>,
        call: &Invocation<'a>,
    ) -> Step<Option<Value<'a>>>;
}

/// The code after this point is not reached.
pub struct Diverged;

pub type Step<T> = Result<T, Diverged>;

/// A call whose arguments have been evaluated, but do not yet count as read.
#[derive(Clone)]
pub struct Invocation<'a> {
    pub name: &'a str,
    /// A receiver is the first, and is still in its place. The others have been moved.
    pub arguments: Vec<Value<'a>>,
    pub type_arguments: Vec<Type>,
    /// What a finding points at.
    pub span: Span,
    /// `None` for a call that the program does not spell out.
    pub expr: Option<&'a Expr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ResultUse {
    /// A failure ends the program, so the paths to one need not be followed.
    Unwrapped,
    /// It is matched on, or thrown away on purpose.
    Handled,
}

pub(super) struct Target<'a> {
    pub jump: Option<Jump>,
    pub label: Option<&'a str>,
    /// A labelled block takes only a `break` that names it.
    pub needs_label: bool,
    pub fork: Fork,
    pub arrivals: Vec<Outcome<'a>>,
    pub scope: Scope,
    /// For a function: its `?`s are taken to succeed, and whether one that could fail has been met.
    pub assumes_success: bool,
    pub has_assumed: bool,
}

/// How many variables and temporaries were alive at some point.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub variables: usize,
    pub temporaries: usize,
}

/// A thread, or an async task.
pub(super) struct Task<'a> {
    /// What it has yet to run.
    pub pending: Option<Work<'a>>,
    pub result: Value<'a>,
    pub clock: Clock,
    pub span: Span,
}

pub(super) enum Work<'a> {
    /// A closure or a future.
    Start(Value<'a>),
    Resume(Continuation<'a>),
}

/// Where a task stands that waits for a message.
#[derive(Default)]
pub(super) struct Continuation<'a> {
    /// The statements that it is in, innermost first, each by its block and its position.
    pub statements: Vec<(Frame<'a>, &'a Block, usize)>,
    /// The variables that its closures have moved, as those closures see them.
    pub aliases: Vec<(Slot, Value<'a>)>,
    /// The innermost statement is a loop, which starts again.
    pub is_at_loop: bool,
    /// It waits at a point from which it cannot go on.
    pub is_lost: bool,
}

#[derive(Default)]
pub(super) struct Budget {
    pub fuel: usize,
    pub spent: usize,
    /// How many calls and later iterations are open.
    pub nesting: usize,
    /// How many expressions are open.
    pub depth: usize,
}

impl<'a> Invocation<'a> {
    pub fn new(name: &'a str, arguments: Vec<Value<'a>>, span: Span) -> Self {
        Invocation { name, arguments, type_arguments: Vec::new(), span, expr: None }
    }

    /// Where an argument is written, without any borrows and calls of `clone` around it.
    pub fn written(&self, position: usize) -> Option<Span> {
        let mut expr = match &self.expr?.kind {
            ExprKind::Method(call) => call.arguments.get(position)?,
            ExprKind::Call(_, arguments) => arguments.get(position)?,
            _ => return None,
        };
        loop {
            expr = match &expr.kind {
                ExprKind::Borrow { place: inner, .. } | ExprKind::Deref(inner) => inner,
                ExprKind::Method(call) if call.name == "clone" => &call.arguments[0],
                ExprKind::Call(_, arguments) if arguments.len() == 1 => &arguments[0],
                _ => return Some(expr.span),
            };
        }
    }

    pub fn argument(&self, position: usize) -> Value<'a> {
        self.arguments.get(position).cloned().unwrap_or_default()
    }
}

impl<'a> Interpreter<'a> {
    pub fn new(
        model: &'a Model,
        function: Id,
        depth: Depth,
        library: &'static dyn Library,
    ) -> Self {
        Interpreter {
            state: State::new(model, function, depth),
            library,
            targets: Vec::new(),
            variables: Vec::new(),
            temporaries: Vec::new(),
            result_uses: Vec::new(),
            closures: Vec::new(),
            tasks: Vec::new(),
            signals: Vec::new(),
            waits: 0,
            can_suspend: None,
            suspension: None,
            budget: Budget::default(),
        }
    }

    /// What the program does with the result of the call at `span`, if that is special.
    pub fn result_use(&self, span: Span) -> Option<ResultUse> {
        self.result_uses.last().filter(|(end, _)| *end == span.end).map(|(_, usage)| *usage)
    }

    /// Whether `call` and a semicolon are all of the running statement.
    pub fn is_statement(&self, call: &Invocation) -> bool {
        call.expr.is_some_and(|it| Span { end: it.span.end + 1, ..it.span } == self.state.statement)
    }

    /// Runs `work`, which costs `size` expressions, if the budget allows.
    pub(super) fn within_budget<T>(
        &mut self,
        size: usize,
        work: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        self.refuel(size);
        self.spend(size, work)
    }

    /// Starts a new budget, unless this is inside work that has one.
    pub(super) fn refuel(&mut self, size: usize) {
        if self.budget.nesting == 0 {
            self.budget.spent += self.state.take_steps();
            self.budget.fuel =
                size + if self.budget.spent < FUNCTION_BUDGET { BUDGET } else { SMALL_BUDGET };
        }
    }

    pub(super) fn spend<T>(&mut self, size: usize, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let (steps, budget) = (self.state.take_steps(), &mut self.budget);
        (budget.fuel, budget.spent) = (budget.fuel.saturating_sub(steps), budget.spent + steps);
        budget.fuel = budget.fuel.checked_sub(size).filter(|_| budget.nesting < MAX_NESTING)?;
        budget.spent += size;
        budget.nesting += 1;
        let result = work(self);
        self.budget.nesting -= 1;
        Some(result)
    }
}
