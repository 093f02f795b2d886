//! Whether two conditions of one function can be true or false regardless of each other.
//!
//! `rows.is_empty()` says nothing about the parameter `is_tight`, but it may say all about
//! `count == 0` if `count` was computed from `rows`. So each condition is traced back through the
//! `let`s to its subjects, and two conditions are independent if they have none in common.

use crate::lint::source::Span;
use crate::lint::syntax::{
    Expr, ExprKind, Function, LocalId, LoopHeader, Statement, StatementKind, methods,
};

/// How many subjects a condition may have.
const MOST_SUBJECTS: usize = 32;

/// `earlier` is tested first. Each is a condition, the value of a `match` or the items of a `for`.
pub fn are_independent(function: &Function, earlier: &Expr, later: &Expr) -> bool {
    let subjects = |condition, settled_by| {
        let mut tracer = Tracer {
            function,
            subjects: Vec::new(),
            closures: Vec::new(),
            settled_by,
            is_in_job: false,
        };
        tracer.trace_condition(condition).then_some(tracer.subjects)
    };
    match (subjects(earlier, None), subjects(later, Some(earlier.span.start))) {
        (Some(earlier), Some(later)) => earlier.iter().all(|subject| !later.contains(subject)),
        _ => false,
    }
}

#[derive(PartialEq)]
enum Subject {
    Variable(LocalId),
    Item(String),
    /// The expression at this offset, which tells whether a loop has more items.
    Expression(u32),
    /// Statics, files and all else that any two functions can share.
    World,
}

/// Its methods return false for code that could depend on anything.
struct Tracer<'a> {
    function: &'a Function,
    subjects: Vec<Subject>,
    /// The closures that have been met. Their own variables are no subjects.
    closures: Vec<Span>,
    /// A call from this offset on could see what the other condition led to, such as a cell's flag.
    settled_by: Option<u32>,
    /// The arguments of a `map` on a context are being traced.
    is_in_job: bool,
}

impl Tracer<'_> {
    fn trace_condition(&mut self, condition: &Expr) -> bool {
        self.subjects.push(Subject::Expression(condition.span.start));
        // The items of a `for` are settled before anything in its body.
        let block = self.function.body.innermost(condition.span);
        let items =
            block.position_of(condition.span).and_then(|at| items_of(&block.statements[at]));
        self.trace(
            condition,
            self.settled_by.is_none() || items.is_some_and(|it| it.span == condition.span),
        )
    }

    fn trace(&mut self, expr: &Expr, may_call: bool) -> bool {
        let mut is_known = match &expr.kind {
            ExprKind::Local(local) => self.trace_variable(*local),
            ExprKind::Path(path) => {
                self.subjects.push(Subject::Item(path.last().into()));
                true
            }
            ExprKind::Other(_) | ExprKind::ForeignMacro(_) => {
                self.subjects.push(Subject::World);
                true
            }
            ExprKind::Method(call) => {
                may_call
                    || (methods::only_reads(&call.name) && !matches!(&*call.name, "get" | "borrow"))
            }
            ExprKind::Call(..) => {
                self.subjects.push(Subject::World);
                may_call
            }
            ExprKind::Closure(_) => {
                self.closures.push(expr.span);
                true
            }
            _ => true,
        };
        let was_in_job = self.is_in_job;
        self.is_in_job |= matches!(&expr.kind, ExprKind::Method(it) if (&*it.name, it.arguments.len()) == ("map", 3));
        expr.for_each_child(&mut |child| is_known = is_known && self.trace(child, may_call));
        self.is_in_job = was_in_job;
        is_known
    }

    fn trace_variable(&mut self, local: LocalId) -> bool {
        let (variable, body) = (&self.function.locals[local], &self.function.body);
        if self.subjects.contains(&Subject::Variable(local))
            || self.closures.iter().any(|closure| closure.contains(variable.span))
        {
            return true;
        }
        self.subjects.push(Subject::Variable(local));
        if variable.is_mutable || self.subjects.len() > MOST_SUBJECTS {
            return false;
        } else if variable.span.end <= body.span.start {
            return !variable.can_change;
        }
        let block = body.innermost(variable.span);
        let Some(position) = block.position_of(variable.span) else { return false };
        let statement = &block.statements[position];
        let is_settled = |offset| std::ptr::eq(block, body) && statement.span.end <= offset;
        let may_call = self.settled_by.is_none_or(is_settled);
        match &statement.kind {
            StatementKind::Let { value: Some(value), .. }
                if variable.span.end < value.span.start =>
            {
                self.trace(value, may_call)
            }
            // An item may say that it is the last, but what a job makes of it does not.
            _ => items_of(statement).is_some_and(|it| self.is_in_job || self.trace_condition(it)),
        }
    }
}

/// What the statement goes through, if it is a `for`.
fn items_of(statement: &Statement) -> Option<&Expr> {
    let ExprKind::Loop(repeat) = &statement.exprs().next()?.kind else { return None };
    if let LoopHeader::For(_, items) = &repeat.header { Some(items) } else { None }
}
