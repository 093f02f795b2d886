//! Where values end: they are dropped, or they escape to code that is not followed.

use super::interpreter::{Interpreter, Invocation, Scope, Step};
use crate::lint::flow::state::{
    Access, Adaptor, Address, Callee, Collection, Kind, MAX_PARTS, Mode, Slot, Symbol, Value,
};
use crate::lint::flow::trace::EscapeCause;
use crate::lint::source::Span;

impl<'a> Interpreter<'a> {
    /// Runs the `Drop`s in `value`, if it is owned.
    pub fn drop_value(&mut self, value: Value<'a>, span: Span) -> Step<()> {
        if !value.needs_drop() || !self.state.trace.uses_runtime || self.state.worker.is_some() {
            return Ok(());
        }
        self.within_budget(1, |it| it.drop_parts(value, span)).unwrap_or(Ok(()))
    }

    /// The program puts `new` in the place of `target`, which drops what was there.
    pub fn assign(&mut self, target: &Value<'a>, new: Value<'a>, span: Span) -> Step<()> {
        let old = self.replace(target, new, span)?;
        self.drop_value(old, span)
    }

    /// The same, but returns what was there.
    pub fn replace(&mut self, target: &Value<'a>, new: Value<'a>, span: Span) -> Step<Value<'a>> {
        match (target.access.place, &target.kind) {
            (None, Kind::Choice(_)) => self.for_each_alternative(target, &mut |it, target| {
                it.replace(&target, new.clone(), span)
            }),
            (place, _) => {
                let old = place.map_or_else(|| target.clone(), |place| self.state.read(place));
                let new = self.state.adapt(new, &old);
                self.state.write(target, new, span);
                Ok(old)
            }
        }
    }

    /// Gives `value` to code that may read all of it, and change all that it can.
    pub fn escape(&mut self, value: &Value<'a>, span: Span, cause: EscapeCause) {
        self.state.note_read(value);
        self.state.note_escape(value, span, cause);
        self.escape_within(value, span, &mut { MAX_PARTS });
    }

    /// Gives a temporary a place, from which it can be changed, moved or dropped.
    pub(super) fn materialize(&mut self, value: Value<'a>) -> Value<'a> {
        if value.access.mode != Mode::Owned {
            return value;
        }
        let slot = self.state.memory.slots.allocate(Value::default());
        self.state.declare(slot, value.clone());
        self.temporaries.extend(value.needs_drop().then_some(slot));
        value.with_access(Access::new(Mode::InPlace, slot, true))
    }

    pub(super) fn scope(&self) -> Scope {
        Scope { variables: self.variables.len(), temporaries: self.temporaries.len() }
    }

    /// Runs `work`, then drops at `end` the variables that it declared.
    pub(super) fn scoped(
        &mut self,
        end: Span,
        work: impl FnOnce(&mut Self) -> Step<Value<'a>>,
    ) -> Step<Value<'a>> {
        let scope = self.scope();
        let result = work(self);
        self.end_scope(scope, end, result)
    }

    pub(super) fn end_scope(
        &mut self,
        scope: Scope,
        span: Span,
        result: Step<Value<'a>>,
    ) -> Step<Value<'a>> {
        let result = result.and_then(|value| self.drop_since(scope, span).map(|()| value));
        self.variables.truncate(scope.variables);
        self.temporaries.truncate(scope.temporaries);
        result
    }

    /// Drops what has come alive since `scope`, the latest first.
    pub(super) fn drop_since(&mut self, scope: Scope, span: Span) -> Step<()> {
        let alive =
            self.variables[scope.variables..].iter().chain(&self.temporaries[scope.temporaries..]);
        let alive = alive.filter(|slot| self.state.memory.slots.get(**slot).needs_drop());
        Vec::from_iter(alive.rev().copied())
            .into_iter()
            .try_for_each(|slot| self.drop_slot(slot, span))
    }

    pub(super) fn drop_slot(&mut self, slot: Slot, span: Span) -> Step<()> {
        let value = self.state.memory.slots.get(slot).clone();
        if value.needs_drop() {
            self.state.mark_moved(Address::Slot(slot as u32));
        }
        self.drop_value(value, span)
    }

    fn drop_parts(&mut self, value: Value<'a>, span: Span) -> Step<()> {
        let mut value = value;
        if let Some(method) = self.trait_method(&value, "Drop::drop") {
            let slot = self.state.memory.slots.allocate(value.clone());
            let itself = value.with_access(Access::new(Mode::Reference, slot, true));
            self.call_function(method, Invocation::new("drop", vec![itself], span))?;
            value = self.state.memory.slots.get(slot).clone();
        }
        match &value.kind {
            Kind::Record(record) => {
                let mut fields = record.fields.get().into_iter().flatten();
                fields.try_for_each(|(_, field)| self.drop_value(field.clone(), span))
            }
            Kind::Optional(optional) => {
                self.when(optional.is_present, |it| it.drop_value(optional.inner.clone(), span))
            }
            Kind::Collection(collection) => collection.items.iter().try_for_each(|item| {
                self.when(item.is_present, |it| it.drop_value(item.value.clone(), span))
            }),
            Kind::Choice(_) => {
                let drop_one = &mut |it: &mut Self, value| {
                    it.drop_value(value, span).map(|()| Value::default())
                };
                self.for_each_alternative(&value, drop_one).map(drop)
            }
            Kind::Cell(_, slot) => self.drop_slot(*slot, span),
            Kind::Pointer(slot) if self.state.count_references(*slot, -1) == Some(0) => {
                // The last owner comes after all the others, on whatever threads they are.
                self.state.synchronize();
                self.drop_slot(*slot, span)
            }
            Kind::Closure(closure) => {
                closure.moved.iter().try_for_each(|it| self.drop_slot(it.1, span))
            }
            _ => Ok(()),
        }
    }

    fn escape_within(&mut self, value: &Value<'a>, span: Span, budget: &mut usize) {
        let Some(left) = budget.checked_sub(1) else { return };
        (*budget, self.state.steps) = (left, self.state.steps + 1);
        match value.access.place {
            _ if matches!(value.kind, Kind::Closure(_) | Kind::Resource(_) | Kind::Channel(..)) => {
            }
            Some(place) if value.access.is_mutable_reference() => {
                let forgotten = self.state.forget(value, Symbol::WORLD);
                self.state.store(place, forgotten);
            }
            // A value of an unknown type may have a cell in it.
            Some(place)
                if matches!(value.kind, Kind::Unknown)
                    && value.symbol.inputs & Symbol::VOLATILE == 0 =>
            {
                let stored = self.state.read(place);
                let symbol = stored.symbol.depending_on(Symbol::VOLATILE);
                self.state.store(place, stored.with_symbol(symbol));
            }
            _ => {}
        }
        let mut escape = |it: &mut Self, value: &Value<'a>| {
            if value.is_tracked() {
                it.escape_within(value, span, budget);
            }
        };
        match &value.kind {
            Kind::Record(record) => {
                record.fields.get().into_iter().flatten().for_each(|it| escape(self, &it.1))
            }
            Kind::Optional(optional) => {
                [&optional.inner, &optional.error].into_iter().for_each(|it| escape(self, it))
            }
            Kind::Collection(collection) => {
                collection.items.iter().for_each(|it| escape(self, &it.value))
            }
            Kind::Choice(choices) => choices.iter().for_each(|it| escape(self, &it.1)),
            Kind::Entry(entry) => escape(self, &entry[0]),
            Kind::Cell(_, slot) => {
                let contents = self.state.load(Access::new(Mode::Reference, *slot, true));
                escape(self, &contents);
            }
            Kind::Pointer(slot) | Kind::WeakPointer(slot) => {
                self.state.memory.slots.set(slot + 1, Value::default());
                escape(self, &self.state.memory.slots.get(*slot).clone());
            }
            Kind::Channel(_, slot) => {
                self.state.synchronize();
                let queue = self.state.memory.slots.get(*slot).clone();
                if let Kind::Collection(known) = &queue.kind {
                    let unknown = Collection::unknown(known.kind, known.element.clone(), None);
                    self.state.memory.slots.set(*slot, unknown.into_value(queue.symbol));
                }
            }
            Kind::Task(_) => self.state.synchronize(),
            Kind::Udf(Some(udf)) => self.state.note_possible_call(udf),
            Kind::Iterator(iter) => {
                escape(self, &iter.source);
                for adaptor in &iter.adaptors {
                    if let Adaptor::Map(inner)
                    | Adaptor::Inspect(inner)
                    | Adaptor::Filter(inner)
                    | Adaptor::TakeWhile(inner)
                    | Adaptor::Scan(_, inner)
                    | Adaptor::Zip(inner) = adaptor
                    {
                        escape(self, inner);
                    }
                }
            }
            Kind::Closure(closure) => {
                self.run_and_undo(|it| _ = it.call_closure(closure, Vec::new(), None))
            }
            Kind::Future(future) => match future.callee {
                Callee::Timeout => future.arguments.iter().for_each(|it| escape(self, it)),
                _ => self.run_and_undo(|it| _ = it.await_value(value.clone(), span)),
            },
            _ => {}
        }
    }

    /// Nobody knows if or when this code runs, so what it changes is forgotten. What it uses is
    /// still checked, since a broadcast that is destroyed now stays so.
    pub(super) fn run_and_undo(&mut self, run: impl FnOnce(&mut Self)) {
        let (fork, can_suspend) = (self.state.fork(), self.can_suspend.take());
        run(self);
        self.can_suspend = can_suspend;
        let changes = self.state.memory.slots.changes_since(fork.checkpoint).into_iter();
        let changed: Vec<Slot> =
            changes.map(|it| it.0).filter(|it| fork.checkpoint.had(*it)).collect();
        self.state.rewind(fork);
        for slot in changed {
            let old = self.state.memory.slots.get(slot).clone();
            if !matches!(old.kind, Kind::Happened(_)) {
                let forgotten = self.state.forget(&old, Symbol::WORLD);
                self.state.memory.slots.set(slot, forgotten);
            }
        }
    }
}
