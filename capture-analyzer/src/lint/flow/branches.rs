//! Branches and jumps, and joining what they leave behind.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::conditions::{Cause, PathId, Truth};
use super::handles::Fate;
use super::journal::Moment;
use super::value::Name;
use super::value::{MOST_PARTS, Shape, Value};
use super::{Diverged, Event, Flow, Step};
use crate::lint::syntax::{Arm, Expr, If, Jump, Loop, Operator};

/// How many values a joined handle or UDF is remembered to be one of.
const MOST_ALTERNATIVES: usize = 8;

/// A point at which paths part.
#[derive(Clone, Copy)]
pub struct Fork {
    variables: Moment,
    fates: Moment,
    pub path: PathId,
}

/// How one path from a fork ended.
pub struct Outcome {
    pub value: Value,
    pub path: PathId,
    variables: Vec<(usize, Value)>,
    fates: Vec<(usize, Fate)>,
}

pub struct Target {
    pub jump: Jump,
    pub label: Option<Name>,
    /// A labelled block takes only a `break` that names it.
    pub needs_label: bool,
    /// `None` if nothing follows the jump.
    pub fork: Option<Fork>,
    pub arrivals: Vec<Outcome>,
    /// The loop that a `continue` goes on with, and the base of its frame.
    pub repeat: Option<(&'static Loop, usize)>,
}

impl Target {
    pub fn new(jump: Jump, label: Option<Name>, fork: Option<Fork>) -> Target {
        Target { jump, label, needs_label: false, fork, arrivals: Vec::new(), repeat: None }
    }
}

impl Flow {
    pub(super) fn fork(&self) -> Fork {
        Fork { variables: self.variables.now(), fates: self.fates.now(), path: self.path }
    }

    pub(super) fn rewind(&mut self, fork: Fork) {
        self.variables.rewind(fork.variables);
        self.fates.rewind(fork.fates);
        self.path = fork.path;
    }

    pub(super) fn outcome(&self, fork: Fork, value: Value) -> Outcome {
        let mut variables = self.variables.changes_since(fork.variables);
        variables.retain(|(slot, _)| fork.variables.knew(*slot));
        Outcome { value, path: self.path, variables, fates: self.fates.changes_since(fork.fates) }
    }

    /// Makes each `destroy` since `fork` depend on `cause`. This goes with forgetting variables,
    /// one of which may have recorded that `destroy`.
    pub(super) fn doubt_fates(&mut self, fork: Fork, cause: Cause) {
        for (handle, mut fate) in self.fates.changes_since(fork.fates) {
            if let Some(destroyed) = &mut fate.destroyed {
                destroyed.path = self.conditions.obscure(destroyed.path, cause);
                self.fates.set(handle, fate);
            }
        }
    }

    /// A worker runs every branch, since what a UDF reads must never be underestimated.
    pub(super) fn settle(&mut self, truth: Truth) -> Truth {
        if self.worker.is_some() {
            return self.conditions.unknown();
        }
        let truth = self.conditions.decide(self.path, truth);
        self.progress += usize::from(matches!(truth, Truth::Known(_)));
        truth
    }

    /// Runs `then` where `truth` holds, and `otherwise` where it does not.
    pub(super) fn branch(
        &mut self,
        truth: Truth,
        cause: Cause,
        then: impl FnOnce(&mut Self) -> Step,
        otherwise: impl FnOnce(&mut Self) -> Step,
    ) -> Step {
        let truth = match self.settle(truth) {
            Truth::Known(true) => return then(self),
            Truth::Known(false) => return otherwise(self),
            open => open,
        };
        let fork = self.fork();
        let (mut outcomes, mut is_whole) = (Vec::new(), true);
        let [holds, fails] = [truth, !truth].map(|it| self.conditions.extend(fork.path, it, cause));
        is_whole &= self.explore(fork, holds, &mut outcomes, then);
        is_whole &= self.explore(fork, fails, &mut outcomes, otherwise);
        self.join(fork, outcomes, is_whole)
    }

    /// Runs one path from `fork`, and comes back. Returns whether all of it reached its end.
    fn explore(
        &mut self,
        fork: Fork,
        entered: PathId,
        outcomes: &mut Vec<Outcome>,
        run: impl FnOnce(&mut Self) -> Step,
    ) -> bool {
        self.path = entered;
        let result = run(self);
        let is_whole = result.is_ok() && self.path == entered;
        outcomes.extend(result.ok().map(|value| self.outcome(fork, value)));
        self.rewind(fork);
        is_whole
    }

    /// Only the runs that pass `check` go on, which may rule out a `destroy` under a condition.
    pub(super) fn pass(&mut self, check: &'static Expr) {
        if self.has_conditional_fates {
            self.path = self.conditions.obscure(self.path, self.cause(check));
        }
    }

    pub(super) fn run_if(&mut self, branch: &'static If) -> Step {
        let truth = self.test(&branch.condition)?;
        let otherwise = |it: &mut Self| {
            branch.otherwise.as_ref().map_or(Ok(Value::default()), |expr| it.eval(expr))
        };
        self.branch(
            truth,
            self.cause(&branch.condition),
            |it| it.run_block(&branch.then),
            otherwise,
        )
    }

    pub(super) fn run_match(&mut self, scrutinee: &'static Expr, arms: &'static [Arm]) -> Step {
        let mut value = self.eval(scrutinee)?;
        if super::standard::is_locking(scrutinee) {
            value = self.maybe(value);
        }
        let fork = self.fork();
        let (mut outcomes, mut is_whole, mut unmatched) = (Vec::new(), true, fork.path);
        for (position, arm) in arms.iter().enumerate() {
            let mut truth = self.bind(&arm.pattern, value.clone());
            match &arm.guard {
                Some(guard) => truth = self.and_then(truth, guard),
                // A lone name before other arms is a constant.
                None if arm.pattern.variable().is_some() && position + 1 < arms.len() => {
                    truth = self.conditions.unknown()
                }
                None => {}
            }
            truth =
                if position + 1 == arms.len() { Truth::Known(true) } else { self.settle(truth) };
            let cause = self.cause(scrutinee).filter(|_| arm.guard.is_none());
            if truth != Truth::Known(false) {
                let entered = self.conditions.extend(unmatched, truth, cause);
                is_whole &= self.explore(fork, entered, &mut outcomes, |it| it.eval(&arm.body));
            }
            if truth == Truth::Known(true) {
                break;
            }
            unmatched = self.conditions.extend(unmatched, !truth, cause);
        }
        self.join(fork, outcomes, is_whole)
    }

    pub(super) fn run_logic(
        &mut self,
        operator: Operator,
        [left, right]: &'static [Expr; 2],
    ) -> Step {
        let left = self.test(left)?;
        let truth = match operator {
            Operator::And => self.and_then(left, right),
            _ => !self.short_circuit(!left, |it| Ok(!it.test(right)?)),
        };
        Ok(Shape::Bool(truth).into())
    }

    fn and_then(&mut self, left: Truth, right: &'static Expr) -> Truth {
        self.short_circuit(left, |it| it.test(right))
    }

    fn short_circuit(
        &mut self,
        left: Truth,
        right: impl FnOnce(&mut Self) -> Step<Truth>,
    ) -> Truth {
        let left = self.settle(left);
        let mut truth = Truth::Known(false);
        if left != truth {
            let fork = self.fork();
            self.path = self.conditions.extend(fork.path, left, None);
            match right(self) {
                Ok(right) => truth = right,
                Err(Diverged) => self.rewind(fork),
            }
            self.path = fork.path;
        }
        self.conditions.both(left, truth)
    }

    pub(super) fn jump(&mut self, jump: Jump, label: Option<Name>, value: Value) -> Diverged {
        let is_meant = |target: &Target| {
            target.jump == jump
                && if label.is_some() { target.label == label } else { !target.needs_label }
        };
        if let Some(position) = self.targets.iter().rposition(is_meant)
            && let Some(fork) = self.targets[position].fork
        {
            let outcome = self.outcome(fork, value);
            self.targets[position].arrivals.push(outcome);
        }
        Diverged
    }

    /// Runs code that can jump to `target`. Returns its result, and the paths that jumped.
    pub(super) fn with_target<T>(
        &mut self,
        target: Target,
        run: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<Outcome>) {
        self.targets.push(target);
        let result = run(self);
        (result, self.targets.pop().map(|target| target.arrivals).unwrap_or_default())
    }

    /// Joins the path that ran to its end, if one did, with those that jumped there.
    pub(super) fn converge(&mut self, fork: Fork, end: Step, mut arrivals: Vec<Outcome>) -> Step {
        if arrivals.is_empty() {
            return end;
        }
        arrivals.extend(end.ok().map(|value| self.outcome(fork, value)));
        self.rewind(fork);
        self.join(fork, arrivals, true)
    }

    /// Goes on from all of `outcomes`. They are whole if every path from the fork is among them.
    fn join(&mut self, fork: Fork, mut outcomes: Vec<Outcome>, is_whole: bool) -> Step {
        if outcomes.len() <= 1 {
            let only = outcomes.pop().ok_or(Diverged)?;
            only.variables.into_iter().for_each(|(slot, value)| self.variables.set(slot, value));
            only.fates.into_iter().for_each(|(handle, fate)| self.fates.set(handle, fate));
            self.path = only.path;
            return Ok(only.value);
        }
        self.path = if is_whole { fork.path } else { self.conditions.obscure(fork.path, None) };
        for (slot, values) in
            by_slot(&outcomes, |it| &it.variables, |slot| self.variables.get(slot))
        {
            let joined = self.join_values(&values, &mut { MOST_PARTS });
            self.variables.set(slot, joined);
        }
        for (handle, fates) in by_slot(&outcomes, |it| &it.fates, |handle| self.fates.get(handle)) {
            let destroyed = self.join_events(fork, &fates, |fate| &fate.destroyed);
            let outdated = self.join_events(fork, &fates, |fate| &fate.outdated);
            self.has_conditional_fates |=
                destroyed.iter().chain(&outdated).any(|it| it.path != fork.path);
            self.fates.set(handle, Fate { destroyed, outdated });
        }
        let values: Vec<_> = outcomes.into_iter().map(|it| (it.path, it.value)).collect();
        Ok(self.join_values(&values, &mut { MOST_PARTS }))
    }

    /// What happened on every path no longer depends on which was taken.
    fn join_events(
        &self,
        fork: Fork,
        fates: &[(PathId, Fate)],
        event: fn(&Fate) -> &Option<Event>,
    ) -> Option<Event> {
        let first = fates.iter().find_map(|(_, fate)| event(fate).clone())?;
        let is_certain = |(path, fate): &(PathId, Fate)| {
            event(fate).as_ref().is_some_and(|it| self.conditions.implies(*path, it.path))
        };
        Some(Event {
            path: if fates.iter().all(is_certain) { fork.path } else { first.path },
            ..first
        })
    }

    fn join_values(&mut self, values: &[(PathId, Value)], budget: &mut usize) -> Value {
        *budget = budget.saturating_sub(1);
        let Some((_, first)) = values.first().filter(|_| *budget > 0) else {
            return Value::default();
        };
        let origin = if values.iter().all(|it| it.1.origin == first.origin) {
            first.origin
        } else {
            <_>::default()
        };
        if values.iter().all(|it| is_same(&it.1.shape, &first.shape)) {
            return first.clone().with_origin(origin);
        }
        let joined = match &first.shape {
            Shape::Handle(_) => Some(self.either_handle(values)),
            Shape::Udf(_) => Some(either_udf(values)),
            Shape::Optional(_) => self.join_optionals(values, budget),
            Shape::Record(_) => self.join_records(values, budget),
            _ => None,
        };
        joined.unwrap_or_else(|| self.forget(first)).with_origin(origin)
    }

    fn either_handle(&mut self, values: &[(PathId, Value)]) -> Value {
        let mut alternatives = Vec::new();
        for (path, value) in values.iter().take(MOST_ALTERNATIVES) {
            if let Shape::Handle(handle) = value.shape {
                alternatives.push((*path, handle));
            }
        }
        let contents = alternatives.first().map(|(_, first)| self.handles[*first].contents.clone());
        let contents = self.forget(&contents.unwrap_or_default());
        let handle = self.new_handle(None, contents);
        self.handles[handle].alternatives = alternatives;
        Shape::Handle(handle).into()
    }

    fn join_optionals(&mut self, values: &[(PathId, Value)], budget: &mut usize) -> Option<Value> {
        let mut present = Vec::new();
        for (path, value) in values {
            let Shape::Optional(optional) = &value.shape else { return None };
            if optional.is_present != Truth::Known(false) {
                present.push((*path, optional.inner.clone()));
            }
        }
        // Where some paths have nothing, a handle inside is there only on the others.
        let inner = match present.first().map(|(_, inner)| inner) {
            None => return Some(Value::optional(Truth::Known(false), Value::default())),
            Some(inner) if present.len() == values.len() || !inner.holds_handle() => {
                self.join_values(&present, budget)
            }
            Some(Value { shape: Shape::Handle(_), .. }) => self.either_handle(&present),
            Some(Value { shape: Shape::Udf(_), .. }) => either_udf(&present),
            Some(inner) => self.forget(inner),
        };
        Some(self.maybe(inner))
    }

    fn join_records(&mut self, values: &[(PathId, Value)], budget: &mut usize) -> Option<Value> {
        let record = |value: &Value| {
            if let Shape::Record(record) = &value.shape { Some(Rc::clone(record)) } else { None }
        };
        let records: Vec<_> = values
            .iter()
            .map(|(path, value)| Some((*path, record(value)?)))
            .collect::<Option<_>>()?;
        let first = &records.first()?.1;
        let mut fields = Vec::new();
        for (name, _) in first.fields.get()? {
            let mut parts = Vec::new();
            for (path, record) in &records {
                let field = record
                    .fields
                    .get()?
                    .iter()
                    .find(|it| it.0 == *name && record.variant == first.variant)?;
                parts.push((*path, field.1.clone()));
            }
            fields.push((*name, self.join_values(&parts, budget)));
        }
        let is_one_variant = records.iter().all(|(_, record)| record.variant == first.variant);
        is_one_variant.then(|| Value::record(first.ty.clone(), first.variant, fields))
    }
}

/// For each slot that some outcome changed, what the outcomes hold there.
fn by_slot<'a, T: Clone + 'a>(
    outcomes: &[Outcome],
    changes: fn(&Outcome) -> &Vec<(usize, T)>,
    before: impl Fn(usize) -> &'a T,
) -> BTreeMap<usize, Vec<(PathId, T)>> {
    let mut slots: BTreeMap<usize, Vec<(PathId, T)>> = BTreeMap::new();
    for outcome in outcomes {
        for (slot, value) in changes(outcome) {
            slots.entry(*slot).or_default().push((outcome.path, value.clone()));
        }
    }
    for (slot, values) in &mut slots {
        let is_unchanged =
            |outcome: &&Outcome| changes(outcome).binary_search_by_key(slot, |it| it.0).is_err();
        values.extend(
            outcomes.iter().find(is_unchanged).map(|outcome| (outcome.path, before(*slot).clone())),
        );
    }
    slots
}

fn either_udf(values: &[(PathId, Value)]) -> Value {
    let mut alternatives = Vec::new();
    for (path, value) in values {
        if let Shape::Udf(udfs) = &value.shape {
            // One that is itself a choice would need two paths.
            let plain = udfs.iter().filter(|(chosen, _)| *chosen == PathId::ALWAYS);
            alternatives.extend(plain.map(|(_, udf)| (*path, Rc::clone(udf))));
        }
    }
    alternatives.truncate(MOST_ALTERNATIVES);
    Shape::Udf(alternatives.into()).into()
}

fn is_same(left: &Shape, right: &Shape) -> bool {
    match (left, right) {
        (Shape::Unknown, Shape::Unknown) => true,
        (Shape::Number { value: left, .. }, Shape::Number { value: right, .. }) => left == right,
        (Shape::Bool(left), Shape::Bool(right)) => left == right,
        (Shape::Text { bytes: left }, Shape::Text { bytes: right }) => left == right,
        (Shape::Handle(left), Shape::Handle(right)) => left == right,
        (Shape::Udf(left), Shape::Udf(right)) | (Shape::Job(left), Shape::Job(right)) => {
            Rc::ptr_eq(left, right)
        }
        (Shape::Record(left), Shape::Record(right)) => Rc::ptr_eq(left, right),
        (Shape::List(left), Shape::List(right)) => Rc::ptr_eq(left, right),
        (Shape::Optional(left), Shape::Optional(right)) => Rc::ptr_eq(left, right),
        _ => false,
    }
}
