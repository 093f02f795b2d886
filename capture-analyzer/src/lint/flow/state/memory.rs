//! Places: reading them, moving out of them and writing to them.

use std::rc::Rc;

use super::journal::Slot;
use super::machine::State;
use super::parts::{BROADCAST_VALUE, CELL_CONTENTS, ITEM};
use super::value::{
    Access, Address, Collection, Kind, MAX_PARTS, Mode, Optional, Origin, Projection, Role, Value,
};
use super::{Symbol, Truth};
use crate::lint::flow::trace::{Action, LostWrite, Mutation, SkippedRead, Write, spell};
use crate::lint::semantic::{CellKind, Id};
use crate::lint::source::Span;
use crate::lint::syntax::LocalId;

impl<'a> State<'a> {
    /// The place of a variable. A `move` closure's variable is an alias of the slot that it took.
    pub fn access_to(&self, local: LocalId) -> Access {
        let slot = self.frame.base + local;
        let is_mutable = self.frame.function.locals[local].is_mutable;
        match self.memory.slots.get(slot).access {
            alias @ Access { mode: Mode::InPlace, .. } => alias,
            _ => Access::new(Mode::InPlace, slot, is_mutable),
        }
    }

    pub fn variable(&mut self, local: LocalId) -> Value<'a> {
        self.load(self.access_to(local))
    }

    pub fn load(&mut self, access: Access) -> Value<'a> {
        let stored = access.place.map(|place| self.read(place)).unwrap_or_default();
        self.seen_through(stored, access)
    }

    /// Gives a variable its first value.
    pub fn declare(&mut self, slot: Slot, value: Value<'a>) {
        self.broadcasts.snapshots.remove(&slot);
        // What will be dropped must be there only on the paths that put it there.
        if value.needs_drop() {
            self.memory.slots.initialize(slot, Value::default());
            self.memory.slots.set(slot, value);
        } else {
            self.memory.slots.initialize(slot, value);
        }
    }

    /// `value` as it is now, if it is a mutable reference, and on this path, if it is a choice.
    pub fn refresh(&mut self, value: Value<'a>) -> Value<'a> {
        let can_change = value.access.is_mutable_reference()
            || value.access.mode == Mode::Reference && matches!(value.kind, Kind::Unknown);
        let value = match value.access.place.filter(|_| can_change) {
            Some(place) => Value { access: value.access, origin: value.origin, ..self.read(place) },
            None => value,
        };
        if !matches!(value.kind, Kind::Choice(_)) {
            return value;
        }
        let mut alternatives = self.alternatives(&value);
        if alternatives.len() == 1 { alternatives.remove(0).1 } else { value }
    }

    /// What `value` can be on this path, each with its condition.
    pub fn alternatives(&mut self, value: &Value<'a>) -> Vec<(Truth, Value<'a>)> {
        let Kind::Choice(choices) = &value.kind else { return vec![(Truth::TRUE, value.clone())] };
        let mut alternatives = Vec::new();
        for (condition, choice) in choices.iter() {
            if self.decide(*condition) != Truth::FALSE {
                let origin =
                    if value.origin == Origin::Other { choice.origin } else { value.origin };
                let choice = choice.clone().with_origin(origin);
                alternatives.push((*condition, self.seen_through(choice, value.access)));
            }
        }
        alternatives
    }

    /// What is behind the references, pointers and guards of `value`.
    pub fn dereference(&mut self, mut value: Value<'a>) -> Value<'a> {
        for _ in 0..8 {
            value = match &value.kind {
                Kind::Pointer(slot) => {
                    let contents = self.load(Access::new(Mode::Borrowed, *slot, false));
                    self.pass_origin(value.origin, None, contents)
                }
                Kind::Optional(optional) if matches!(optional.role, Role::Guard) => {
                    self.refresh(optional.inner.clone())
                }
                _ => break,
            };
        }
        value.behind_reference()
    }

    /// A part of `whole`, reached in the same way as `whole` is.
    pub fn project(&mut self, whole: &Value<'a>, projection: Projection<'a>) -> Value<'a> {
        if matches!(whole.kind, Kind::Choice(_)) {
            let mut parts = Vec::new();
            for (condition, mut choice) in self.alternatives(whole) {
                if matches!(choice.kind, Kind::Pointer(_)) {
                    choice = self.dereference(choice);
                }
                if matches!(choice.kind, Kind::Unknown) || self.part(&choice, projection).is_some()
                {
                    parts.push((condition, self.project(&choice, projection)));
                }
            }
            return self.join(parts);
        }
        let part = self.part(whole, projection).unwrap_or_else(|| {
            self.note_read(whole);
            match projection {
                Projection::Field(name) => Value::unknown(Symbol::of(name, &[whole.symbol])),
                Projection::Inner => Value::unknown(Symbol::of("inner", &[whole.symbol])),
                Projection::Error => Value::unknown(Symbol::of("error", &[whole.symbol])),
                Projection::Item(_) | Projection::Slice(_) => {
                    self.computed_from(std::slice::from_ref(whole))
                }
            }
        });
        let access = self.access_inside(whole.access, projection);
        let mut part = self.seen_through(part, access);
        part.symbol.inputs |= whole.symbol.inputs & Symbol::VOLATILE;
        let name = match projection {
            Projection::Field(name) => Some(name),
            Projection::Item(_) => Some(ITEM),
            Projection::Inner | Projection::Error | Projection::Slice(_) => None,
        };
        self.pass_origin(whole.origin, name, part)
    }

    pub fn access_inside(&mut self, whole: Access, projection: Projection<'a>) -> Access {
        let place = whole.place.map(|place| {
            self.memory.projections.push((place, projection));
            Address::Projection(self.memory.projections.len() as u32 - 1)
        });
        Access { place, ..whole }
    }

    /// A field that the program names at `span`.
    pub fn field(&mut self, whole: &Value<'a>, name: &'a str, span: Option<Span>) -> Value<'a> {
        let field = self.project(whole, Projection::Field(name));
        if let (Origin::Captured(parent), Origin::Captured(part)) = (whole.origin, field.origin)
            && let (Some(owner), Kind::Record(record)) = (whole.declared_type(), &whole.kind)
            && let Some(declared) =
                self.model.fields(owner, record.variant).iter().find(|it| it.name == name)
            && self.parts[parent].is_shipped
            && !declared.is_sent
        {
            self.parts[part].is_skipped = true;
            // A cell that is left out is how a worker builds something for itself.
            let is_built_there = matches!(self.dereference(field.clone()).kind, Kind::Cell(..));
            if let Some(span) = span.filter(|span| !span.range().is_empty())
                && declared.arrives_as_default
                && !(self.parts[parent].is_skipped || is_built_there)
            {
                let (event, place) = (self.event(span), spell(&self.parts.names(part)));
                let read = SkippedRead { event, place, owner, field: declared };
                if let Some(worker) = &mut self.worker {
                    worker.skipped_reads.push(read);
                }
            }
        }
        field
    }

    /// Gives `part` the origin that it has inside a value of origin `whole`.
    pub fn pass_origin(
        &mut self,
        whole: Origin,
        name: Option<&'a str>,
        part: Value<'a>,
    ) -> Value<'a> {
        match (whole, name) {
            (Origin::Captured(parent), Some(name)) => {
                part.with_origin(Origin::Captured(self.parts.child(parent, name)))
            }
            (Origin::Static { index, .. }, Some(CELL_CONTENTS)) => {
                part.with_origin(Origin::Static { index, is_writable: true })
            }
            (Origin::Captured(_) | Origin::Static { .. }, _) => part.with_origin(whole),
            _ => part,
        }
    }

    /// Moves or copies `value` out of its place. A reference stays one.
    pub fn take(&mut self, mut value: Value<'a>) -> Value<'a> {
        if let (Kind::Choice(choices), Mode::Owned) = (&value.kind, value.access.mode)
            && choices.iter().any(|it| matches!(it.1.access.mode, Mode::InPlace | Mode::Borrowed))
        {
            let copy = |(condition, choice): &(_, Value<'a>)| match choice.access.mode {
                Mode::InPlace => {
                    (*condition, self.take(choice.clone().borrow(false).behind_reference()))
                }
                _ => (*condition, self.take(choice.clone())),
            };
            value.kind = Kind::Choice(choices.iter().map(copy).collect());
        }
        if matches!(value.access.mode, Mode::Owned | Mode::Reference) {
            return value;
        }
        let Access { mode, place, .. } = std::mem::take(&mut value.access);
        if value.needs_drop() {
            match place.filter(|_| mode == Mode::InPlace) {
                Some(place) => self.mark_moved(place),
                None => return value.borrow(false),
            }
        }
        // Changing a copy of what a cell holds changes no cell, and what can be copied out of a
        // broadcast is small, unless it is known to be an array.
        let is_small = !matches!(value.kind, Kind::Collection(_)) && mode == Mode::Borrowed;
        if self.is_writable(&value) || is_small && matches!(value.origin, Origin::BroadcastValue(_))
        {
            self.note_read(&value);
            value.origin = Origin::Other;
        }
        value
    }

    pub fn mark_moved(&mut self, place: Address) {
        let moved = Access { mode: Mode::Moved, ..Access::default() };
        let value = self.read(place).with_access(moved);
        self.store(place, value);
    }

    /// What `clone` gives for a type that derives it.
    pub fn duplicate(&mut self, value: &Value<'a>) -> Value<'a> {
        self.duplicate_within(&value.clone().with_access(Access::default()), &mut { MAX_PARTS })
    }

    /// The program puts `new` in the place of `target`.
    pub fn write(&mut self, target: &Value<'a>, new: Value<'a>, span: Span) {
        self.note_change(target, span);
        self.progress += usize::from(new.is_tracked() && self.trace.uses_runtime);
        if let Some(place) = target.access.place {
            self.store(place, new);
        }
    }

    /// The program changes `target`, which a static, a capture or a broadcast may care about.
    pub fn note_change(&mut self, target: &Value<'a>, span: Span) {
        self.note_write(target, Write::Store, span);
        if let Some(place) = target.access.place {
            self.outdate_snapshots(place, span);
        }
    }

    pub fn note_write(&mut self, target: &Value<'a>, write: Write, span: Span) {
        match target.origin {
            Origin::Static { index, is_writable: true } => {
                let (id, event) = (self.memory.statics[index as usize].0, self.event(span));
                match &mut self.worker {
                    Some(worker) => worker.statics_written.push((id, write, event)),
                    None => self.trace.actions.push(Action::WritesStatic(id, write, event.site)),
                }
            }
            // A cell that fills itself on a worker loses nothing.
            Origin::Captured(part) if write == Write::Store => {
                let facts = &self.parts[part];
                if !facts.is_in_cell || facts.is_skipped || facts.is_in_row {
                    return;
                }
                let mut names = self.parts.names(part);
                names.truncate(names.iter().take_while(|name| **name != CELL_CONTENTS).count());
                let (event, is_in_broadcast) = (self.event(span), names.contains(&BROADCAST_VALUE));
                if let Some(worker) = &mut self.worker {
                    let place = spell(&names);
                    worker.mutations.push(Mutation { event, place, is_in_broadcast });
                }
            }
            _ => {}
        }
    }

    /// Changes what the lint knows of a place, where the program need not have changed it.
    pub fn store(&mut self, place: Address, new: Value<'a>) {
        match place {
            Address::Slot(slot) => self.memory.slots.set(slot as Slot, new),
            Address::Projection(index) => {
                let (parent, projection) = self.memory.projections[index as usize];
                let whole = self.read(parent);
                let whole = self.with_part(&whole, projection, &new);
                self.store(parent, whole);
            }
        }
    }

    pub fn new_cell(&mut self, kind: CellKind, contents: Value<'a>) -> Value<'a> {
        Value::new(Kind::Cell(kind, self.memory.slots.allocate(contents)), self.logic.fresh(0))
    }

    /// `count` is the number of references, if that is known.
    pub fn new_pointer(&mut self, contents: Value<'a>, count: Option<i64>) -> Value<'a> {
        let symbol = contents.symbol;
        let slot = self.memory.slots.allocate(contents);
        self.memory.slots.allocate(Value::number(8, count, Symbol::default()));
        Value::new(Kind::Pointer(slot), symbol)
    }

    /// Adds `step` to the reference count of the pointer to `slot`, and returns the new count.
    pub fn count_references(&mut self, slot: Slot, step: i64) -> Option<i64> {
        let count = self.memory.slots.get(slot + 1).as_integer()? + step;
        self.memory.slots.set(slot + 1, Value::integer(8, count));
        Some(count)
    }

    /// What is in `cell`, whose slot is `slot`.
    pub fn cell_contents(&mut self, cell: &Value<'a>, slot: Slot) -> Value<'a> {
        let mut contents = self.load(Access::new(Mode::Borrowed, slot, true));
        contents.symbol.inputs |= Symbol::VOLATILE;
        // Writing to a file changes no copy of anything.
        if matches!(contents.kind, Kind::Resource(_) | Kind::Channel(..)) {
            return contents;
        }
        self.pass_origin(cell.origin, Some(CELL_CONTENTS), contents)
    }

    /// Whether `value` is inside a cell of a capture or a static.
    pub fn is_writable(&self, value: &Value<'a>) -> bool {
        match value.origin {
            Origin::Captured(part) => self.parts[part].is_in_cell,
            origin => matches!(origin, Origin::Static { is_writable: true, .. }),
        }
    }

    /// A static, whose value at the start of the function is known only by its type.
    pub fn static_value(&mut self, id: Id, is_mutable: bool, span: Span) -> Value<'a> {
        let statics = &mut self.memory.statics;
        let index = statics.iter().position(|(known, _)| *known == id).unwrap_or_else(|| {
            statics.push((id, None));
            statics.len() - 1
        });
        let slot = statics[index].1.unwrap_or_else(|| {
            let ty = self.model.type_of(id.file, &self.model.global(id).annotation);
            let symbol = self.logic.fresh(Symbol::WORLD);
            let value = self.instantiate(ty, symbol);
            self.memory.slots.allocate(value)
        });
        self.memory.statics[index].1 = Some(slot);
        let event = self.event(span);
        if let Some(worker) = &mut self.worker {
            worker.statics_read.push((id, event));
        }
        let origin = Origin::Static { index: index as u32, is_writable: is_mutable };
        let value = self.load(Access::new(Mode::Borrowed, slot, is_mutable)).with_origin(origin);
        if is_mutable {
            self.note_static_read(&value, span);
        }
        value
    }

    /// The driver looks at `value`, which is its own copy if that is a part of a static.
    pub fn note_static_read(&mut self, value: &Value<'a>, span: Span) {
        if let (Origin::Static { index, .. }, None) = (value.origin, &self.worker)
            && let global = self.memory.statics[index as usize].0
            && let Some((udf, write)) = self.broadcasts.static_writes.get(&global)
            // A function that both sides call keeps a cache or a buffer for each.
            && write.calls().all(|call| call.callee != self.frame.id)
        {
            let (written, read) = ([write.site_beside(&udf.defined), write.site], self.site(span));
            let (udf, is_in_builder) = (udf.defined.site, udf.name.is_builder);
            self.trace.lost_writes.push(LostWrite { global, udf, is_in_builder, written, read });
        }
    }

    pub fn forget_statics(&mut self) {
        self.memory.statics.iter_mut().for_each(|(_, slot)| *slot = None);
    }

    pub fn read(&mut self, place: Address) -> Value<'a> {
        match place {
            Address::Slot(slot) => self.memory.slots.get(slot as Slot).clone(),
            Address::Projection(index) => {
                let (parent, projection) = self.memory.projections[index as usize];
                let whole = self.read(parent);
                let mut parts = Vec::new();
                for (condition, whole) in self.alternatives(&whole) {
                    parts.extend(self.part(&whole, projection).map(|part| (condition, part)));
                }
                self.join(parts)
            }
        }
    }

    /// The slot that `place` lies in, and the way down from it.
    pub(super) fn route(&self, mut place: Address) -> (Slot, Vec<Projection<'a>>) {
        let mut projections = Vec::new();
        loop {
            match place {
                Address::Slot(slot) => {
                    return (slot as Slot, projections.into_iter().rev().collect());
                }
                Address::Projection(index) => {
                    let (parent, projection) = self.memory.projections[index as usize];
                    projections.push(projection);
                    place = parent;
                }
            }
        }
    }

    /// `stored` as an expression sees it. A stored reference leads on to its own place.
    fn seen_through(&mut self, stored: Value<'a>, access: Access) -> Value<'a> {
        let access = match stored.access.mode {
            Mode::Owned => access,
            Mode::Moved => Access { mode: Mode::Borrowed, ..access },
            _ => return self.refresh(stored),
        };
        let value = stored.with_access(access);
        if matches!(value.kind, Kind::Choice(_)) { self.refresh(value) } else { value }
    }

    fn part(&mut self, whole: &Value<'a>, projection: Projection<'a>) -> Option<Value<'a>> {
        match (&whole.kind, projection) {
            (Kind::Record(record), Projection::Field(name)) => {
                let fields = self.fields_of(record, whole.symbol);
                fields.iter().find(|field| field.0 == name).map(|field| field.1.clone())
            }
            (Kind::Optional(optional), Projection::Inner) => Some(optional.inner.clone()),
            (Kind::Optional(_), Projection::Error) => whole.known_error().cloned(),
            (Kind::Collection(collection), Projection::Slice(range)) => {
                let symbol = if range.is_some() {
                    Symbol::of(range, &[whole.symbol])
                } else {
                    self.logic.fresh(whole.symbol.inputs)
                };
                Some(collection.slice(range).into_value(symbol))
            }
            (Kind::Collection(collection), Projection::Item(id)) => {
                let value = match collection.items.iter().find(|item| Some(item.id) == id) {
                    Some(item) => item.value.clone(),
                    None => self.computed_from(std::slice::from_ref(whole)),
                };
                // Trait objects of several types can share a collection.
                let is_vague =
                    !matches!(value.kind, Kind::Record(_) | Kind::Pointer(_) | Kind::Optional(_));
                Some(if is_vague { self.refine(value, &collection.element) } else { value })
            }
            _ => None,
        }
    }

    fn with_part(
        &mut self,
        whole: &Value<'a>,
        projection: Projection<'a>,
        new: &Value<'a>,
    ) -> Value<'a> {
        let symbol = self.logic.fresh(whole.symbol.inputs | new.symbol.inputs);
        let changed = match (&whole.kind, projection) {
            (Kind::Record(record), Projection::Field(name)) => {
                let mut fields = self.fields_of(record, whole.symbol).to_vec();
                fields.iter_mut().filter(|it| it.0 == name).for_each(|it| it.1 = new.clone());
                let has_drop = whole.declared_type().is_some_and(|id| self.has_drop(id));
                Value::record(record.ty.clone(), record.variant, fields, has_drop)
            }
            (Kind::Optional(optional), Projection::Inner) => {
                Optional { inner: new.clone(), ..Optional::clone(optional) }.into()
            }
            (Kind::Optional(_), Projection::Error) => whole.clone().with_error(new.clone()),
            (Kind::Collection(collection), Projection::Item(id)) => {
                let mut changed = Collection::clone(collection);
                for item in &mut changed.items {
                    if Some(item.id) == id {
                        item.value = new.clone();
                    } else if id.is_none() && !item.value.is_tracked() {
                        item.value = self.forget(&item.value, symbol.inputs);
                    }
                }
                changed.into_value(symbol)
            }
            (Kind::Collection(collection), Projection::Slice(range)) => {
                let mut changed = Collection::clone(collection);
                match (&new.kind, range) {
                    (Kind::Collection(slice), Some((start, end)))
                        if slice.is_complete && collection.slice(range).is_complete =>
                    {
                        let length = changed.items.len();
                        changed.items.splice(
                            length.min(start as usize)..length.min(end.max(start) as usize),
                            slice.items.iter().cloned(),
                        );
                        changed.is_ordered &= slice.is_ordered;
                    }
                    _ => changed.forget_items(),
                }
                changed.into_value(symbol)
            }
            (Kind::Choice(choices), _) => {
                let change =
                    |(condition, it): &(_, _)| (*condition, self.with_part(it, projection, new));
                Value::new(Kind::Choice(choices.iter().map(change).collect()), symbol)
            }
            (kind, _) => Value::new(kind.clone(), symbol),
        };
        let is_copy = matches!(whole.origin, Origin::CloneOf(_) | Origin::BroadcastValue(_));
        Value {
            origin: if is_copy { Origin::Other } else { whole.origin },
            access: whole.access,
            ..changed
        }
    }

    fn duplicate_within(&mut self, value: &Value<'a>, budget: &mut usize) -> Value<'a> {
        self.steps += 1;
        *budget = budget.saturating_sub(1);
        let is_exhausted = *budget == 0;
        let mut copy = |it: &mut Self, value: &Value<'a>| it.duplicate_within(value, budget);
        let kind = match &value.kind {
            _ if !value.needs_drop() => return value.clone(),
            _ if is_exhausted => Kind::Unknown,
            Kind::Pointer(slot) => {
                self.count_references(*slot, 1);
                return value.clone();
            }
            Kind::Cell(kind, slot) => {
                let contents = self.memory.slots.get(*slot).clone();
                let contents = copy(self, &contents);
                self.new_cell(*kind, contents).kind
            }
            Kind::Optional(optional) => {
                Value::optional(optional.is_present, copy(self, &optional.inner)).kind
            }
            Kind::Record(record) => {
                let fields = record.fields.get().into_iter().flatten();
                let fields = fields.map(|(name, field)| (*name, copy(self, field))).collect();
                Value::record(record.ty.clone(), record.variant, fields, true).kind
            }
            Kind::Collection(collection) => {
                let mut collection = Collection::clone(collection);
                collection.items.iter_mut().for_each(|item| item.value = copy(self, &item.value));
                collection.into_value(value.symbol).kind
            }
            Kind::Choice(choices) => {
                Kind::Choice(choices.iter().map(|it| (it.0, copy(self, &it.1))).collect::<Rc<_>>())
            }
            // A closure's clone shares what the closure took, and leaves the dropping to it.
            _ => return value.clone().borrow(false),
        };
        Value { kind, ..value.clone() }
    }
}
