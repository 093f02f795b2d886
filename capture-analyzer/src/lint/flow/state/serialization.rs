//! What serializing a value takes along, and how large that is.

use std::rc::Rc;

use super::machine::State;
use super::parts::{BROADCAST_VALUE, CELL_CONTENTS, ITEM, PartId};
use super::value::{Collection, Kind, MAX_PARTS, Origin, Record, Slot, UdfValue, Value};
use super::{Symbol, Truth};
use crate::lint::flow::trace::{Component, ComponentKind, Link};
use crate::lint::semantic::{CollectionKind, Id, Type};
use crate::lint::syntax::{Field, Name, TypeKind};

/// An array that is no longer than this is a small value, like a point.
const LONGEST_SMALL_ARRAY: u64 = 32;

/// How many components of one capture are kept. A chain of UDFs can carry any number.
const MAX_COMPONENTS: usize = 64;

/// What is done with a UDF.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Run {
    /// It is run here, so only the handles that it opens matter.
    Called,
    /// It is serialized, with every handle that it carries.
    Serialized,
    /// It is serialized, then run in this process or in others.
    Shipped { in_process: bool },
}

/// What a search has found.
#[derive(Default)]
pub struct Contents<'a> {
    /// Each with the condition under which it is there.
    pub components: Vec<(Truth, Component<'a>)>,
    /// The slots of the cells in it.
    pub cells: Vec<Slot>,
    /// The builders that the body may run.
    pub builders: Vec<Rc<UdfValue<'a>>>,
    /// What is being done with the UDF whose capture this is.
    run: Option<Run>,
    fields: Vec<&'a str>,
    /// The captures of other UDFs that are being searched, each with the length of the path to it.
    links: Vec<(usize, Link<'a>)>,
    /// The types that are being searched for want of a value. They can be recursive.
    open_types: Vec<Id>,
    visited: usize,
}

/// How the value that is being searched was reached, and what the UDF's body does with it.
#[derive(Clone, Copy)]
struct Route {
    condition: Truth,
    part: Option<PartId>,
    /// Something around it is read whole.
    is_read: bool,
    /// Inside a broadcast only other handles matter, since the rest is not sent with the task.
    is_in_broadcast: bool,
    /// It stands for any value of its type.
    is_typical: bool,
    /// Inside another UDF: the length of the path to it, and whether it is read and called.
    udf: Option<(usize, bool, bool)>,
}

impl<'a> Contents<'a> {
    fn add(&mut self, mut kind: ComponentKind, route: Route) {
        let (length, is_read, is_called) = route.udf.unwrap_or((self.fields.len(), true, true));
        match &mut kind {
            ComponentKind::Handle { is_opened, .. } => *is_opened &= is_called,
            _ if route.is_in_broadcast || route.udf.is_some() => return,
            _ => {}
        }
        let (fields, is_in_udf) = (self.fields[..length].to_vec(), route.udf.is_some());
        let (is_read, links) = (is_read && route.is_read, self.links());
        let component = Component { fields, kind, is_read, is_in_udf, links };
        self.components.push((route.condition, component));
    }

    fn links(&self) -> Vec<Link<'a>> {
        if !self.links.iter().any(|(_, link)| link.udf.name.is_builder) {
            return Vec::new();
        }
        let ends = self.links.iter().skip(1).map(|(start, _)| *start).chain([self.fields.len()]);
        let with_fields = |((start, link), end): (&(usize, Link<'a>), usize)| Link {
            fields: self.fields[*start..end].to_vec(),
            ..link.clone()
        };
        self.links.iter().zip(ends).map(with_fields).collect()
    }
}

impl<'a> State<'a> {
    /// `part` says what a UDF does with `value`, if that is a capture.
    pub fn contents(&mut self, value: &Value<'a>, part: Option<PartId>) -> Contents<'a> {
        self.contents_in_run(value, part, None)
    }

    pub(super) fn contents_in_run(
        &mut self,
        value: &Value<'a>,
        part: Option<PartId>,
        run: Option<Run>,
    ) -> Contents<'a> {
        let mut contents = Contents { run, ..Contents::default() };
        let route = Route {
            condition: Truth::TRUE,
            part,
            is_read: false,
            is_in_broadcast: false,
            is_typical: false,
            udf: None,
        };
        self.search(value, route, &mut contents);
        contents
    }

    /// The least that `value` takes in memory, with what it owns.
    pub fn least_bytes(&mut self, value: &Value<'a>) -> u64 {
        self.bytes_within(value, &mut { MAX_PARTS })
    }

    fn search(&mut self, value: &Value<'a>, mut route: Route, found: &mut Contents<'a>) {
        self.steps += 1;
        found.visited += 1;
        if found.visited > MAX_PARTS || found.components.len() >= MAX_COMPONENTS {
            return;
        }
        let part = route.part.map(|part| &self.parts[part]);
        route.is_read |= part.is_some_and(|part| part.is_read);
        let is_opened = part.is_some_and(|part| part.is_opened);
        if let Origin::BroadcastValue(index) = value.origin
            && !matches!(
                value.kind,
                Kind::Number { .. }
                    | Kind::Float { .. }
                    | Kind::Bool(_)
                    | Kind::Broadcast(_)
                    | Kind::Udf(_)
            )
        {
            found.add(
                ComponentKind::BroadcastValue(self.broadcasts.value_calls[index as usize]),
                route,
            );
        }
        if let Some(error) = value.known_error().filter(|error| error.is_tracked()) {
            let is_present = self.is_present(value);
            let condition = self.logic.and_not(route.condition, is_present);
            self.search(error, Route { condition, ..route }, found);
        }
        match &value.kind {
            Kind::Context { .. } => found.add(ComponentKind::Resource("Context"), route),
            Kind::Task(_) => found.add(ComponentKind::Resource("JoinHandle"), route),
            Kind::Resource(name) | Kind::Channel(name, _) => {
                found.add(ComponentKind::Resource(name), route)
            }
            Kind::Broadcast(_) if route.is_typical => found.add(ComponentKind::SomeHandle, route),
            Kind::Broadcast(broadcast) => {
                found.add(ComponentKind::Handle { broadcast: *broadcast, is_opened }, route);
                let contents = self.broadcasts.all[*broadcast].contents.clone();
                if contents.is_tracked() {
                    // Opening a handle does not read all that is in it.
                    let route = Route {
                        is_in_broadcast: true,
                        is_read: route.is_read && !is_opened,
                        ..route
                    };
                    self.search_inside(BROADCAST_VALUE, &contents, route, found);
                }
            }
            Kind::Udf(Some(udf)) if udf.is_tracked => self.search_udf(udf, is_opened, route, found),
            Kind::Job(job) => self.search(&job[1], route, found),
            Kind::Collection(collection) => self.search_collection(collection, route, found),
            Kind::Optional(optional) if optional.is_present == Truth::FALSE => {
                self.search(&optional.inner, Route { is_typical: true, ..route }, found);
            }
            Kind::Optional(optional) => {
                let condition = self.logic.and(route.condition, optional.is_present);
                self.search(&optional.inner, Route { condition, ..route }, found);
            }
            Kind::Choice(choices) => {
                for (condition, choice) in choices.iter() {
                    let condition = self.logic.and(route.condition, *condition);
                    self.search(choice, Route { condition, ..route }, found);
                }
            }
            Kind::Pointer(slot) => self.search(&self.memory.slots.get(*slot).clone(), route, found),
            Kind::Cell(_, slot) if !found.cells.contains(slot) => {
                found.cells.push(*slot);
                let part = route.part.and_then(|it| self.parts.existing_child(it, CELL_CONTENTS));
                self.search(&self.memory.slots.get(*slot).clone(), Route { part, ..route }, found);
            }
            Kind::Record(record) => self.search_record(record, value.symbol, route, found),
            _ => {}
        }
    }

    fn search_udf(
        &mut self,
        udf: &Rc<UdfValue<'a>>,
        is_opened: bool,
        route: Route,
        found: &mut Contents<'a>,
    ) {
        let (length, is_read, is_called) = route.udf.unwrap_or((found.fields.len(), true, true));
        let (is_reached, is_called) = (is_read && route.is_read, is_called && is_opened);
        if udf.definition.name.is_builder {
            found.builders.extend(is_called.then(|| Rc::clone(udf)));
            // The driver's own value is used as it is, with the handles that the builder put in it.
            if found.run == Some(Run::Called) {
                self.search_inside(BROADCAST_VALUE, &udf.built, route, found);
                if udf.may_be_built.get() {
                    return;
                }
            }
        }
        let (depth, outer) = (found.links.len(), Some((length, is_reached, is_called)));
        for (captured, (capture, part)) in udf.captures.iter().enumerate() {
            if found.run.is_some() {
                let udf = Rc::clone(&udf.definition);
                let link = Link { udf, captured, fields: Vec::new(), is_reached };
                found.links.push((found.fields.len(), link));
            }
            let route = Route { part: Some(*part), is_read: false, udf: outer, ..route };
            self.search(capture, route, found);
            found.links.truncate(depth);
        }
    }

    fn search_collection(
        &mut self,
        collection: &Collection<'a>,
        route: Route,
        found: &mut Contents<'a>,
    ) {
        if collection.kind != CollectionKind::Array
            || collection.length().is_none_or(|length| length > LONGEST_SMALL_ARRAY)
        {
            found.add(ComponentKind::Collection, route);
        }
        let mut followed =
            collection.items.iter().filter(|item| item.value.is_tracked()).peekable();
        if followed.peek().is_none() {
            let typical = self.instantiate(&collection.element, Symbol::default());
            self.search_inside(ITEM, &typical, Route { is_typical: true, ..route }, found);
        }
        for item in followed {
            // Which of several items is opened is not known.
            let part = route.part.filter(|_| collection.items.len() == 1);
            let condition = self.logic.and(route.condition, item.is_present);
            self.search_inside(ITEM, &item.value, Route { condition, part, ..route }, found);
        }
    }

    fn search_record(
        &mut self,
        record: &Record<'a>,
        symbol: Symbol,
        route: Route,
        found: &mut Contents<'a>,
    ) {
        let depth = found.open_types.len();
        let mut variants = vec![(record.variant, route, self.fields_of(record, symbol).to_vec())];
        if let Type::Declared(id, _) = record.ty {
            if found.open_types.iter().filter(|open| **open == id).count() > 2 {
                return;
            }
            found.open_types.push(id);
            if let (TypeKind::Enum(all), None) = (&self.model.type_item(id).kind, record.variant) {
                let typical = Route { is_typical: true, ..route };
                let fields = |(name, _): &'a (Name, _)| {
                    let variant = Some(name.as_str());
                    (variant, typical, self.typed_fields(&record.ty, variant, Symbol::default()))
                };
                variants = all.iter().map(fields).collect();
            }
        }
        for (variant, route, fields) in variants {
            for (name, field) in &fields {
                if !self.is_sent(&record.ty, variant, name) {
                    continue;
                }
                if self.declaration(&record.ty, variant, name).is_some_and(|(id, field)| {
                    field.is_borrowed && self.model.type_item(id).derives_deserialize
                }) {
                    found.fields.push(name);
                    found.add(ComponentKind::Borrow, route);
                    found.fields.pop();
                }
                self.search_inside(name, field, route, found);
            }
        }
        found.open_types.truncate(depth);
    }

    fn search_inside(
        &mut self,
        name: &'a str,
        value: &Value<'a>,
        route: Route,
        found: &mut Contents<'a>,
    ) {
        let part = route.part.and_then(|parent| self.parts.existing_child(parent, name));
        found.fields.push(name);
        self.search(value, Route { part, ..route }, found);
        found.fields.pop();
    }

    fn declaration(&self, ty: &Type, variant: Option<&str>, name: &str) -> Option<(Id, &'a Field)> {
        let Type::Declared(id, _) = ty else { return None };
        Some((*id, self.model.fields(*id, variant).iter().find(|field| field.name == name)?))
    }

    fn is_sent(&self, ty: &Type, variant: Option<&str>, name: &str) -> bool {
        let declaration = self.declaration(ty, variant, name);
        declaration.is_none_or(|(id, field)| field.is_sent && self.model.is_sent_field_by_field(id))
    }

    fn bytes_within(&mut self, value: &Value<'a>, budget: &mut usize) -> u64 {
        self.steps += 1;
        *budget = budget.saturating_sub(1);
        match &value.kind {
            _ if *budget == 0 => 0,
            Kind::Number { bytes, .. } | Kind::Float { bytes, .. } => (*bytes).into(),
            Kind::Bool(_) => 1,
            Kind::Text { bytes, .. } => bytes.unwrap_or(0),
            Kind::Optional(optional) if optional.is_present == Truth::TRUE => {
                self.bytes_within(&optional.inner, budget)
            }
            Kind::Pointer(slot) | Kind::Cell(_, slot) => {
                self.bytes_within(&self.memory.slots.get(*slot).clone(), budget)
            }
            Kind::Collection(collection) if collection.length().is_some_and(|it| it > 0) => {
                let typical = self.instantiate(&collection.element, Symbol::default());
                let each = self.bytes_within(&typical, budget).max(collection.item_bytes);
                let listed = collection.items.iter().map(|it| self.bytes_within(&it.value, budget));
                let listed = listed.fold(0, u64::saturating_add);
                each.saturating_mul(collection.length().unwrap_or(0)).max(listed)
            }
            Kind::Record(record) => {
                self.fields_of(record, value.symbol).iter().fold(0, |sum, (name, field)| {
                    let is_sent = self.is_sent(&record.ty, record.variant, name);
                    sum.saturating_add(if is_sent { self.bytes_within(field, budget) } else { 0 })
                })
            }
            _ => 0,
        }
    }
}
