//! Joins what several paths leave behind, and widens what a loop changes.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::journal::{Checkpoint, Slot};
use super::machine::State;
use super::value::{Access, Collection, Item, Kind, MAX_PARTS, Mode, Origin, Value};
use super::{Symbol, Truth};
use crate::lint::flow::trace::EscapeCause;

/// How many values a choice remembers.
const MAX_ALTERNATIVES: usize = 8;
/// How many different values are compared, to find what they share.
const MAX_JOINED: usize = 64;

/// A point at which paths part.
#[derive(Clone, Copy)]
pub struct Fork {
    pub checkpoint: Checkpoint,
    pub path: Truth,
}

/// How one path from a fork ended.
pub struct Outcome<'a> {
    pub value: Value<'a>,
    pub path: Truth,
    changes: Vec<(Slot, Value<'a>)>,
}

type Alternatives<'a> = Vec<(Truth, Value<'a>)>;

impl<'a> State<'a> {
    pub fn fork(&self) -> Fork {
        Fork { checkpoint: self.memory.slots.checkpoint(), path: self.path }
    }

    pub fn rewind(&mut self, fork: Fork) {
        self.memory.slots.rewind(fork.checkpoint);
        self.path = fork.path;
    }

    pub fn outcome(&self, fork: Fork, value: Value<'a>) -> Outcome<'a> {
        let slots = &self.memory.slots;
        let changed = slots.changes_since(fork.checkpoint).into_iter();
        let changes = changed.map(|(slot, _)| (slot, slots.get(slot).clone())).collect();
        Outcome { value, path: self.path, changes }
    }

    /// Goes on from all of `outcomes`, after a rewind to their fork. `is_whole` says that every path
    /// from there is among them.
    pub fn merge(&mut self, outcomes: Vec<Outcome<'a>>, is_whole: bool) -> Value<'a> {
        if !is_whole {
            self.path = outcomes.iter().fold(Truth::FALSE, |all, it| self.logic.or(all, it.path));
        }
        let mut slots: BTreeMap<Slot, Alternatives<'a>> = BTreeMap::new();
        let (count, mut results) = (outcomes.len(), Vec::new());
        for Outcome { value, path, changes } in outcomes {
            for (slot, value) in changes {
                slots.entry(slot).or_default().push((path, value));
            }
            results.push((path, value));
        }
        for (slot, mut values) in slots {
            if values.len() < count {
                let rest = values.iter().fold(self.path, |rest, it| self.logic.and_not(rest, it.0));
                values.insert(0, (rest, self.memory.slots.get(slot).clone()));
            }
            let joined = self.join(values);
            self.memory.slots.set(slot, joined);
        }
        self.join(results)
    }

    /// The value that is each of `values` under its condition.
    pub fn join(&mut self, values: Alternatives<'a>) -> Value<'a> {
        self.join_within(values, &mut { MAX_PARTS })
    }

    pub fn select(&mut self, condition: Truth, then: Value<'a>, otherwise: Value<'a>) -> Value<'a> {
        let opposite = self.logic.not(condition);
        self.join(vec![(condition, then), (opposite, otherwise)])
    }

    /// The condition under which `test` holds for a choice.
    pub fn holds_for_choice(
        &mut self,
        choice: &Value<'a>,
        mut test: impl FnMut(&mut Self, &Value<'a>) -> Truth,
    ) -> Truth {
        self.alternatives(choice).iter().fold(Truth::FALSE, |any, (condition, value)| {
            let holds = test(self, value);
            self.logic.select(*condition, holds, any)
        })
    }

    /// What is left of a value that no run is sure to have here.
    pub fn doubt(&mut self, value: &Value<'a>) -> Value<'a> {
        self.note_escape(value, self.statement, EscapeCause::Undecided);
        self.forget(value, 0)
    }

    /// Forgets the numbers, texts and lengths that have changed since `fork`, as they would again
    /// in the iterations of a loop that are not run.
    pub fn widen_changes(&mut self, fork: Fork, inputs: u64) {
        let changes = self.memory.slots.changes_since(fork.checkpoint).into_iter();
        let changes = changes.filter(|(slot, _)| fork.checkpoint.had(*slot));
        for (slot, old) in Vec::from_iter(changes.map(|(slot, old)| (slot, old.clone()))) {
            let new = self.memory.slots.get(slot).clone();
            let widened = self.widen(Some(&old), &new, inputs, &mut { MAX_PARTS });
            self.memory.slots.set(slot, widened);
        }
    }

    /// `new`, less what tells it from `old`. With no `old`, all its numbers are forgotten.
    pub fn widen(
        &mut self,
        old: Option<&Value<'a>>,
        new: &Value<'a>,
        inputs: u64,
        budget: &mut usize,
    ) -> Value<'a> {
        self.steps += 1;
        *budget = budget.saturating_sub(1);
        let symbol = self.logic.fresh(new.symbol.inputs | inputs);
        let widened = match (&new.kind, old.map(|old| &old.kind)) {
            _ if *budget == 0 => Value::default(),
            _ if old.is_some_and(|old| is_same(old, new)) => return new.clone(),
            (Kind::Number { .. } | Kind::Float { .. } | Kind::Text { .. } | Kind::Unknown, _) => {
                self.forget(new, inputs)
            }
            (Kind::Optional(optional), old) => {
                let old = if let Some(Kind::Optional(old)) = old { Some(&old.inner) } else { None };
                Value::optional(
                    optional.is_present,
                    self.widen(old, &optional.inner, inputs, budget),
                )
            }
            (Kind::Record(record), old) if record.fields.get().is_some() => {
                let old = if let Some(Kind::Record(old)) = old { old.fields.get() } else { None };
                let fields = self.fields_of(record, symbol).iter().map(|(name, field)| {
                    let old = old.and_then(|old| old.iter().find(|it| it.0 == *name));
                    (*name, self.widen(old.map(|it| &it.1), field, inputs, budget))
                });
                Value::record(record.ty.clone(), record.variant, fields.collect(), new.needs_drop())
            }
            (Kind::Collection(collection), old) => {
                let old = if let Some(Kind::Collection(old)) = old { Some(old) } else { None };
                let mut widened = Collection::clone(collection);
                let length =
                    old.and_then(|old| old.length()).filter(|it| Some(*it) == widened.length());
                if length.is_none() || !new.is_tracked() {
                    widened.open(length);
                }
                // Later iterations may change any item, or take it out.
                let shrinks = old.is_some_and(|old| old.items.len() > widened.items.len());
                widened.items.retain(|item| item.value.is_tracked() && !shrinks);
                widened.is_ordered &= widened.items.len() == collection.items.len();
                widened.into_value(symbol)
            }
            (Kind::Iterator(iter), _) => {
                let iter = super::Iter { consumed: None, ..super::Iter::clone(iter) };
                Value::new(Kind::Iterator(Rc::new(iter)), symbol)
            }
            _ => return new.clone(),
        };
        Value { origin: new.origin, access: new.access, ..widened }
    }

    fn join_within(&mut self, mut values: Alternatives<'a>, budget: &mut usize) -> Value<'a> {
        self.steps += 1;
        *budget = budget.saturating_sub(1);
        values.retain(|(condition, _)| *condition != Truth::FALSE);
        let Some((_, first)) = values.first().filter(|_| *budget > 0).cloned() else {
            return Value::default();
        };
        let origin = if values.iter().all(|it| it.1.origin == first.origin) {
            first.origin
        } else {
            values.iter().for_each(|(_, value)| self.note_read(value));
            Origin::Other
        };
        if values.iter().all(|(_, value)| is_same(value, &first)) {
            return first.with_origin(origin);
        }
        let inputs = values.iter().fold(0, |all, it| all | it.0.inputs | it.1.symbol.inputs);
        let symbol = self.logic.fresh(inputs);
        if values.len() > MAX_JOINED {
            return Value::unknown(symbol);
        }
        self.memory.has_choices = true;
        let values = self.flatten(values);
        // Who owns a value, or where a change to it goes, must not be mixed up.
        let access = values[0].1.access;
        let is_alike = values.iter().all(|(_, value)| value.access == access);
        let is_delicate = |it: &(_, Value)| {
            it.1.needs_drop() || it.1.access.is_mutable && it.1.access.mode != Mode::InPlace
        };
        let shared = if values.len() == 1 {
            Some(values[0].1.clone())
        } else if is_alike || !values.iter().any(is_delicate) {
            self.join_structure(&values, symbol, budget)
        } else {
            return self.choice(values, symbol).with_origin(origin);
        };
        let is_owned =
            values.iter().any(|it| matches!(it.1.access.mode, Mode::Owned | Mode::InPlace));
        let mode = if is_owned { Mode::Owned } else { access.mode };
        let access = if is_alike { access } else { Access { mode, ..Access::default() } };
        let is_distinct =
            |it: &(_, Value)| it.1.is_tracked() || matches!(it.1.kind, Kind::Record(_));
        match shared {
            Some(shared) => Value { origin, access, ..shared },
            None if values.iter().any(is_distinct) => {
                self.choice(values, symbol).with_origin(origin)
            }
            None => Value { origin, access, ..self.forget(&values[0].1, inputs) },
        }
    }

    /// Takes choices apart, and puts equal values together.
    fn flatten(&mut self, values: Alternatives<'a>) -> Alternatives<'a> {
        let mut flat: Alternatives<'a> = Vec::new();
        let mut add = |it: &mut Self, condition, value: Value<'a>| match flat
            .iter_mut()
            .find(|(_, known)| is_same(known, &value))
        {
            Some((known, _)) => *known = it.logic.or(*known, condition),
            None => flat.push((condition, value)),
        };
        for (outer, value) in values {
            let Kind::Choice(choices) = &value.kind else {
                add(self, outer, value);
                continue;
            };
            self.steps += 2 * choices.len();
            let mut is_empty = true;
            for (inner, choice) in choices.iter() {
                let both = self.logic.and(outer, *inner);
                if both != Truth::FALSE {
                    // No run need have both conditions, so nothing is claimed about one that does.
                    let is_possible = self.logic.are_compatible(outer, *inner);
                    let mut choice = if is_possible { choice.clone() } else { self.doubt(choice) };
                    if choice.access.mode == Mode::Owned {
                        choice.access = value.access;
                    }
                    is_empty = false;
                    add(self, both, choice);
                }
            }
            if is_empty {
                add(self, outer, Value::default());
            }
        }
        flat
    }

    fn choice(&mut self, mut values: Alternatives<'a>, symbol: Symbol) -> Value<'a> {
        if values.len() > MAX_ALTERNATIVES {
            let lost: Vec<_> = values.drain(..=values.len() - MAX_ALTERNATIVES).collect();
            lost.iter().for_each(|it| self.note_escape(&it.1, self.statement, EscapeCause::Limit));
            let rest = lost.iter().fold(Truth::FALSE, |all, it| self.logic.or(all, it.0));
            values.insert(0, (rest, self.forget(&lost[0].1, 0)));
        }
        Value::new(Kind::Choice(values.into()), symbol)
    }

    /// Joins values of one kind part by part. `None` if they differ in kind.
    fn join_structure(
        &mut self,
        values: &Alternatives<'a>,
        symbol: Symbol,
        budget: &mut usize,
    ) -> Option<Value<'a>> {
        let first = &values[0].1;
        match &first.kind {
            Kind::Bool(_) => {
                let mut joined = Truth::FALSE;
                for (condition, value) in values {
                    let Kind::Bool(truth) = value.kind else { return None };
                    joined = self.logic.select(*condition, truth, joined);
                }
                Some(Value::bool(joined))
            }
            _ if values.iter().any(|it| matches!(it.1.kind, Kind::Optional(_))) => {
                let (mut is_present, mut inner, mut errors) =
                    (Truth::FALSE, Vec::new(), Vec::new());
                let has_errors = values.iter().any(|it| it.1.known_error().is_some());
                for (condition, value) in values {
                    let holds = self.is_present(value);
                    is_present = self.logic.select(*condition, holds, is_present);
                    let part = match &value.kind {
                        Kind::Optional(optional) => optional.inner.clone(),
                        _ => self.computed_from(std::slice::from_ref(value)),
                    };
                    inner.push((self.logic.and(*condition, holds), part));
                    if has_errors {
                        let error = value.known_error().cloned();
                        let error = error.unwrap_or_else(|| Value::unknown(symbol));
                        errors.push((self.logic.and_not(*condition, holds), error));
                    }
                }
                let joined = Value::optional(is_present, self.join_within(inner, budget));
                Some(joined.with_error(self.join_within(errors, budget)))
            }
            Kind::Record(record) => {
                let mut columns: Vec<(&'a str, Alternatives<'a>)> = Vec::new();
                for (condition, value) in values {
                    let Kind::Record(other) = &value.kind else { return None };
                    if other.variant != record.variant
                        || value.declared_type() != first.declared_type()
                    {
                        return None;
                    }
                    for (position, (name, field)) in
                        self.fields_of(other, value.symbol).iter().enumerate()
                    {
                        if position == columns.len() {
                            columns.push((name, Vec::new()));
                        }
                        columns[position].1.push((*condition, field.clone()));
                    }
                }
                let fields =
                    columns.into_iter().map(|(name, it)| (name, self.join_within(it, budget)));
                let (fields, id) = (fields.collect(), first.declared_type());
                let has_drop = id.is_some_and(|id| self.has_drop(id));
                Some(
                    Value::record(record.ty.clone(), record.variant, fields, has_drop)
                        .with_symbol(symbol),
                )
            }
            Kind::Collection(_) => Some(self.join_collections(values, budget)?.into_value(symbol)),
            _ => None,
        }
    }

    /// An item that only some of the collections have is present under their conditions.
    fn join_collections(
        &mut self,
        values: &Alternatives<'a>,
        budget: &mut usize,
    ) -> Option<Collection<'a>> {
        let mut collections = Vec::new();
        for (condition, value) in values {
            let Kind::Collection(collection) = &value.kind else { return None };
            collections.push((*condition, &**collection));
        }
        let first = collections.iter().map(|it| it.1).max_by_key(|it| it.items.len())?;
        let mut joined = Collection { items: Vec::new(), ..first.clone() };
        let mut versions: Vec<(Item<'a>, Alternatives<'a>)> = Vec::new();
        for (condition, collection) in collections {
            if !collection.is_complete || !joined.is_complete {
                let length = first.length().filter(|length| collection.length() == Some(*length));
                joined.open(if joined.is_complete {
                    length
                } else {
                    length.and(joined.known_length)
                });
            }
            joined.is_ordered &= collection.is_ordered;
            joined.item_bytes = joined.item_bytes.min(collection.item_bytes);
            self.steps += collection.items.len();
            let mut next = 0;
            for item in &collection.items {
                let position =
                    versions.iter().position(|it| it.0.id == item.id).unwrap_or_else(|| {
                        let absent = Item { is_present: Truth::FALSE, ..item.clone() };
                        versions.insert(next, (absent, Vec::new()));
                        next
                    });
                joined.is_ordered &= position >= next;
                next = position + 1;
                let (merged, values) = &mut versions[position];
                let is_present = self.logic.and(condition, item.is_present);
                merged.is_present = self.logic.or(merged.is_present, is_present);
                values.push((is_present, item.value.clone()));
            }
        }
        let whole = values.iter().fold(Truth::FALSE, |all, it| self.logic.or(all, it.0));
        for (item, values) in versions {
            let is_always = self.logic.implies(whole, item.is_present);
            let is_present = if is_always { Truth::TRUE } else { item.is_present };
            joined.items.push(Item { is_present, value: self.join_within(values, budget), ..item });
        }
        self.limit_items(&mut joined);
        Some(joined)
    }
}

fn is_same<'a>(left: &Value<'a>, right: &Value<'a>) -> bool {
    let is_same_kind = match (&left.kind, &right.kind) {
        (Kind::Broadcast(left), Kind::Broadcast(right))
        | (Kind::Cell(_, left), Kind::Cell(_, right))
        | (Kind::Pointer(left), Kind::Pointer(right)) => left == right,
        (Kind::Record(left), Kind::Record(right)) if Rc::ptr_eq(left, right) => true,
        (Kind::Record(a), Kind::Record(b)) => {
            !left.is_tracked()
                && left.symbol.is_same(right.symbol)
                && (left.declared_type(), a.variant) == (right.declared_type(), b.variant)
        }
        (Kind::Collection(left), Kind::Collection(right)) => Rc::ptr_eq(left, right),
        (Kind::Optional(left), Kind::Optional(right)) => {
            left.is_present == right.is_present
                && is_same(&left.inner, &right.inner)
                && is_same(&left.error, &right.error)
        }
        (Kind::Choice(left), Kind::Choice(right)) => Rc::ptr_eq(left, right),
        (Kind::Happened(left), Kind::Happened(right)) => Rc::ptr_eq(left, right),
        (Kind::Unknown, Kind::Unknown) => left.symbol == right.symbol,
        (a, b) => {
            std::mem::discriminant(a) == std::mem::discriminant(b)
                && left.symbol.is_same(right.symbol)
        }
    };
    let Access { mode, place, is_mutable } = left.access;
    is_same_kind && mode == right.access.mode && (!is_mutable || place == right.access.place)
}
