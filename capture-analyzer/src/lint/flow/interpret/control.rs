//! Blocks, branches and jumps.

use super::interpreter::{Diverged, Interpreter, ResultUse, Step, Target};
use crate::lint::flow::state::{Kind, Outcome, Projection, Role, Truth, Value};
use crate::lint::semantic::CollectionKind;
use crate::lint::source::Span;
use crate::lint::syntax::{
    Arm, Block, Expr, ExprKind, If, Jump, Pattern, Statement, StatementKind,
};

/// The end of something that can be left early, by its position among the targets.
#[derive(Clone, Copy)]
pub struct Exit(pub(super) usize);

/// The paths from one fork that have been run so far.
struct Branches<'a> {
    outcomes: Vec<Outcome<'a>>,
    /// Each of them reached its end.
    is_whole: bool,
}

impl<'a> Interpreter<'a> {
    /// Runs `then` where `truth` holds, and `otherwise` where it does not.
    pub fn branch(
        &mut self,
        truth: Truth,
        then: impl FnOnce(&mut Self) -> Step<Value<'a>>,
        otherwise: impl FnOnce(&mut Self) -> Step<Value<'a>>,
    ) -> Step<Value<'a>> {
        let truth = self.settle(truth);
        match truth.known() {
            Some(true) => then(self),
            Some(false) => otherwise(self),
            None => {
                let mut branches = Branches { outcomes: Vec::new(), is_whole: true };
                let (path, logic) = (self.state.path, &mut self.state.logic);
                let (holds, fails) = (logic.and(path, truth), logic.and_not(path, truth));
                self.explore(holds, &mut branches, then);
                self.explore(fails, &mut branches, otherwise);
                self.merge(branches)
            }
        }
    }

    /// Runs `then` where `truth` holds.
    pub fn when(&mut self, truth: Truth, then: impl FnOnce(&mut Self) -> Step<()>) -> Step<()> {
        if truth == Truth::TRUE {
            return then(self);
        }
        let then = |it: &mut Self| then(it).map(|()| Value::default());
        self.branch(truth, then, |_| Ok(Value::default())).map(drop)
    }

    /// Runs `work` on each value that `choice` can be.
    pub fn for_each_alternative(
        &mut self,
        choice: &Value<'a>,
        work: &mut dyn FnMut(&mut Self, Value<'a>) -> Step<Value<'a>>,
    ) -> Step<Value<'a>> {
        let mut branches = Branches { outcomes: Vec::new(), is_whole: true };
        for (condition, value) in self.state.alternatives(choice) {
            let is_possible = self.state.logic.are_compatible(self.state.path, condition);
            let value = if is_possible { value } else { self.state.doubt(&value) };
            let path = self.state.logic.and(self.state.path, condition);
            self.explore(path, &mut branches, |it| work(it, value));
        }
        if branches.is_whole && branches.outcomes.is_empty() {
            return Ok(Value::default());
        }
        self.merge(branches)
    }

    /// Runs code that can leave early, with [`Interpreter::leave`].
    pub fn with_exit(
        &mut self,
        run: impl FnOnce(&mut Self, Exit) -> Step<Value<'a>>,
    ) -> Step<Value<'a>> {
        let exit = Exit(self.targets.len());
        self.with_target(self.target(None, None), |it| run(it, exit)).0
    }

    /// `span` is where the variables in between are dropped.
    pub fn leave(&mut self, exit: Exit, value: Value<'a>, span: Span) -> Diverged {
        let Target { scope, fork, .. } = self.targets[exit.0];
        // Nothing follows the outermost function.
        if self.drop_since(scope, span).is_ok() && exit.0 > 0 {
            let outcome = self.state.outcome(fork, value);
            self.targets[exit.0].arrivals.push(outcome);
        }
        Diverged
    }

    pub fn leave_unless(
        &mut self,
        truth: Truth,
        exit: Exit,
        value: Value<'a>,
        span: Span,
    ) -> Step<()> {
        self.branch(truth, |_| Ok(Value::default()), |it| Err(it.leave(exit, value, span)))
            .map(drop)
    }

    pub fn truth_of(&mut self, value: &Value<'a>) -> Truth {
        match self.state.dereference(value.clone()).kind {
            Kind::Bool(truth) => truth,
            _ => self.state.logic.test(value.symbol),
        }
    }

    /// `value.unwrap()`.
    pub fn unwrap(&mut self, value: Value<'a>, span: Span) -> Step<Value<'a>> {
        let (is_present, value) = self.open(value, span);
        self.assume(is_present)?;
        Ok(self.state.project(&value, Projection::Inner))
    }

    /// `inner?`.
    pub(super) fn run_try(&mut self, inner: &'a Expr, span: Span) -> Step<Value<'a>> {
        let function = self.targets.iter().rposition(|it| it.jump == Some(Jump::Return));
        let exit = Exit(function.unwrap_or_default());
        let assumes_success = self.targets[exit.0].assumes_success;
        let usage = assumes_success.then_some(ResultUse::Unwrapped);
        let value = self.with_result_use(inner, usage, |it| it.eval(inner))?;
        let (is_present, value) = self.open(value, span);
        if self.state.runs_every_branch()
            || assumes_success && self.state.decide(is_present) != Truth::FALSE
        {
            self.targets[exit.0].has_assumed |= is_present != Truth::TRUE;
            self.assume(is_present)?;
        } else if is_present != Truth::TRUE {
            self.leave_unless(is_present, exit, value.failure(), span)?;
        }
        Ok(self.state.project(&value, Projection::Inner))
    }

    /// Runs `work`, in which the call that gives the value of `expr` is used as `usage` says.
    pub(super) fn with_result_use<T>(
        &mut self,
        mut expr: &'a Expr,
        usage: Option<ResultUse>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let Some(usage) = usage else { return work(self) };
        loop {
            expr = match &expr.kind {
                ExprKind::Await(inner) => inner,
                ExprKind::Method(call)
                    if matches!(&*call.name, "context" | "with_context" | "map_err") =>
                {
                    &call.arguments[0]
                }
                _ => break,
            };
        }
        self.result_uses.push((expr.span.end, usage));
        let result = work(self);
        self.result_uses.pop();
        result
    }

    pub(super) fn run_block(&mut self, block: &'a Block) -> Step<Value<'a>> {
        let end = Span { start: block.span.end - 1, ..block.span };
        let run = |it: &mut Self| it.scoped(end, |it| it.run_statements(block, 0));
        match &block.label {
            None => run(self),
            Some(label) => {
                let target =
                    Target { needs_label: true, ..self.target(Some(Jump::Break), Some(label)) };
                self.with_target(target, run).0
            }
        }
    }

    pub(super) fn run_statements(&mut self, block: &'a Block, first: usize) -> Step<Value<'a>> {
        let mut statements = block.statements.iter().enumerate().skip(first);
        statements.try_fold(Value::default(), |_, (position, statement)| {
            self.run_statement(statement).inspect_err(|_| {
                if let Some(continuation) = &mut self.suspension {
                    continuation.statements.push((self.state.frame.clone(), block, position));
                }
            })
        })
    }

    pub(super) fn run_if(&mut self, branch: &'a If) -> Step<Value<'a>> {
        self.scoped(Span { start: branch.then.span.end - 1, ..branch.then.span }, |it| {
            let truth = it.test(&branch.condition)?;
            let otherwise = |it: &mut Self| {
                branch.otherwise.as_ref().map_or(Ok(Value::default()), |expr| it.eval(expr))
            };
            it.branch(truth, |it| it.run_block(&branch.then), otherwise)
        })
    }

    pub(super) fn run_match(&mut self, scrutinee: &'a Expr, arms: &'a [Arm]) -> Step<Value<'a>> {
        let value = self
            .with_result_use(scrutinee, Some(ResultUse::Handled), |it| it.scrutinee(scrutinee))?;
        let mut branches = Branches { outcomes: Vec::new(), is_whole: true };
        let start = self.state.path;
        for (position, arm) in arms.iter().enumerate() {
            let mut truth = self.matches(&arm.pattern, &value);
            if let Some(guard) = &arm.guard {
                truth = self.and_then(truth, |it| {
                    it.bind(&arm.pattern, value.clone().borrow(false))?;
                    it.test(guard)
                });
            }
            let truth = if position + 1 == arms.len() { Truth::TRUE } else { self.settle(truth) };
            if truth != Truth::FALSE {
                let path = self.state.logic.and(self.state.path, truth);
                self.explore(path, &mut branches, |it| {
                    it.scoped(arm.body.span, |it| {
                        it.bind(&arm.pattern, value.clone())?;
                        it.eval(&arm.body)
                    })
                });
            }
            if truth == Truth::TRUE {
                break;
            }
            self.state.path = self.state.logic.and_not(self.state.path, truth);
        }
        self.state.path = start;
        self.merge(branches)
    }

    /// `left && right`, where `right` runs only if `left` holds.
    pub(super) fn and_then(
        &mut self,
        left: Truth,
        right: impl FnOnce(&mut Self) -> Step<Truth>,
    ) -> Truth {
        let both = self.branch(left, |it| right(it).map(Value::bool), |_| Ok(Value::bool(false)));
        both.map_or(Truth::FALSE, |both| self.truth_of(&both))
    }

    pub(super) fn test(&mut self, condition: &'a Expr) -> Step<Truth> {
        let value = self.eval(condition)?;
        Ok(self.truth_of(&value))
    }

    pub(super) fn jump(
        &mut self,
        jump: Jump,
        label: Option<&str>,
        value: Value<'a>,
        span: Span,
    ) -> Diverged {
        let is_meant = |target: &Target| {
            target.jump == Some(jump)
                && if label.is_some() { target.label == label } else { !target.needs_label }
        };
        match self.targets.iter().rposition(is_meant) {
            Some(position) => self.leave(Exit(position), value, span),
            None => Diverged,
        }
    }

    pub(super) fn target(&self, jump: Option<Jump>, label: Option<&'a str>) -> Target<'a> {
        Target {
            jump,
            label,
            needs_label: false,
            fork: self.state.fork(),
            arrivals: Vec::new(),
            scope: self.scope(),
            assumes_success: false,
            has_assumed: false,
        }
    }

    /// Runs code that can jump to `target`, and joins the paths that get there. Also returns
    /// whether a `?` on the way was taken to succeed.
    pub(super) fn with_target(
        &mut self,
        target: Target<'a>,
        run: impl FnOnce(&mut Self) -> Step<Value<'a>>,
    ) -> (Step<Value<'a>>, bool) {
        self.targets.push(target);
        let end = run(self);
        let Some(Target { fork, mut arrivals, has_assumed, .. }) = self.targets.pop() else {
            return (end, false);
        };
        if arrivals.is_empty() {
            return (end, has_assumed);
        }
        arrivals.extend(end.ok().map(|value| self.state.outcome(fork, value)));
        self.state.rewind(fork);
        (self.merge(Branches { outcomes: arrivals, is_whole: false }), has_assumed)
    }

    /// Goes on only where `truth` holds.
    fn assume(&mut self, truth: Truth) -> Step<()> {
        // A failure that nothing else looks at has no bearing on the other conditions.
        if !self.state.runs_every_branch() && !self.state.logic.is_unexamined(truth) {
            self.state.path = self.state.logic.and(self.state.path, truth);
        }
        if self.state.path == Truth::FALSE { Err(Diverged) } else { Ok(()) }
    }

    /// Prepares to unwrap `value`: whether it is present, and the `Option` or `Result` itself.
    fn open(&mut self, mut value: Value<'a>, span: Span) -> (Truth, Value<'a>) {
        match &value.kind {
            Kind::Collection(results) if results.kind == CollectionKind::Inferred => {
                value = self.state.collect_results(results, value.symbol);
            }
            Kind::Optional(optional) => {
                if let Role::Probe(handle) = &optional.role {
                    self.state.check_alive(handle, "try_value", span);
                    return (Truth::TRUE, value);
                }
            }
            _ => {}
        }
        (self.state.is_present(&value), value)
    }

    /// What is known of a condition that the program branches on.
    fn settle(&mut self, truth: Truth) -> Truth {
        if self.state.runs_every_branch() {
            return self.state.logic.unknown(0);
        }
        let truth = self.state.decide(truth);
        self.state.logic.note_branch(truth);
        self.state.progress += usize::from(truth.known().is_some());
        truth
    }

    /// Runs one path from this point, and comes back.
    fn explore(
        &mut self,
        path: Truth,
        branches: &mut Branches<'a>,
        run: impl FnOnce(&mut Self) -> Step<Value<'a>>,
    ) {
        let fork = self.state.fork();
        self.state.path = path;
        // A task that waits inside a branch could not go on from there.
        let can_suspend = self.can_suspend.take();
        let result = run(self);
        self.can_suspend = can_suspend;
        branches.is_whole &= result.is_ok() && self.state.path == path;
        branches.outcomes.extend(result.ok().map(|value| self.state.outcome(fork, value)));
        self.state.rewind(fork);
    }

    fn merge(&mut self, Branches { outcomes, is_whole }: Branches<'a>) -> Step<Value<'a>> {
        if outcomes.is_empty() { Err(Diverged) } else { Ok(self.state.merge(outcomes, is_whole)) }
    }

    fn run_statement(&mut self, statement: &'a Statement) -> Step<Value<'a>> {
        self.state.statement = statement.span;
        let temporaries = self.temporaries.len();
        let result = if statement.is_conditional {
            let is_compiled = self.state.logic.unknown(0);
            self.branch(
                is_compiled,
                |it| it.run_statement_kind(&statement.kind),
                |_| Ok(Value::default()),
            )
        } else {
            self.run_statement_kind(&statement.kind)
        };
        // `let a = &temporary;` keeps it for as long as `a`.
        if let StatementKind::Let {
            value: Some(Expr { kind: ExprKind::Borrow { .. }, .. }), ..
        } = statement.kind
        {
            self.variables.extend(self.temporaries.drain(temporaries..));
        }
        let scope = super::interpreter::Scope { temporaries, ..self.scope() };
        self.end_scope(scope, statement.span, result)
    }

    fn run_statement_kind(&mut self, kind: &'a StatementKind) -> Step<Value<'a>> {
        match kind {
            StatementKind::Tail(expr) => return self.eval(expr),
            StatementKind::Effect(expr) => {
                let value = self.eval(expr)?;
                self.drop_value(value, expr.span)?;
            }
            StatementKind::Let { pattern, value: None, .. } => {
                self.bind(pattern, Value::default())?
            }
            StatementKind::Let { pattern, value: Some(expr), otherwise } => {
                let is_handled = otherwise.is_some() || matches!(pattern, Pattern::Ignore);
                let usage = is_handled.then_some(ResultUse::Handled);
                let value = self.with_result_use(expr, usage, |it| match pattern.variable() {
                    Some(_) => it.peek(expr),
                    None => it.scrutinee(expr),
                })?;
                if let Some(otherwise) = otherwise {
                    let truth = self.matches(pattern, &value);
                    self.branch(
                        truth,
                        |_| Ok(Value::default()),
                        |it| it.eval(otherwise).and(Err(Diverged)),
                    )?;
                }
                self.bind(pattern, value)?;
            }
        }
        Ok(Value::default())
    }
}
