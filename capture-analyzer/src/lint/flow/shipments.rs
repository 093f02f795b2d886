//! What serializing a value takes along, and how large that is.

use super::conditions::Truth;
use super::udfs::{BROADCAST_VALUE, PartId};
use super::value::Name;
use super::value::{MOST_PARTS, Origin, Record, Shape, Value};
use super::{Flow, Piece, PieceKind};
use crate::lint::semantic::{Collection, Id, Type};
use crate::lint::syntax::TypeKind;

/// An array that is no longer than this is a small value, like a point.
const LONGEST_SMALL_ARRAY: u64 = 32;

/// How many pieces of one capture are kept. A chain of UDFs can carry any number.
const MOST_PIECES: usize = 64;

struct Search {
    pieces: Vec<Piece>,
    fields: Vec<Name>,
    /// The types that are being searched for want of a value. They can be recursive.
    open_types: Vec<Id>,
    budget: usize,
}

/// What the body does with the value that is being searched.
#[derive(Clone, Copy)]
struct Use {
    part: Option<PartId>,
    /// Something around it is read whole.
    is_read: bool,
    /// Inside a broadcast only other handles matter, since the rest is not sent with the task.
    is_in_broadcast: bool,
    /// It stands for any value of its type.
    is_typical: bool,
}

impl Search {
    fn add(&mut self, kind: PieceKind, is_read: bool, is_in_udf: bool) {
        if self.pieces.len() < MOST_PIECES {
            self.pieces.push(Piece { fields: self.fields.clone(), kind, is_read, is_in_udf });
        }
    }
}

impl Flow {
    pub(super) fn pieces(&mut self, value: &Value, part: Option<PartId>) -> Vec<Piece> {
        let mut search = Search {
            pieces: Vec::new(),
            fields: Vec::new(),
            open_types: Vec::new(),
            budget: MOST_PARTS,
        };
        self.search(
            value,
            Use { part, is_read: false, is_in_broadcast: false, is_typical: false },
            &mut search,
        );
        search.pieces
    }

    /// The least that `value` takes in memory, with what it owns.
    pub(super) fn least_bytes(&mut self, value: &Value) -> u64 {
        self.bytes_within(value, &mut { MOST_PARTS })
    }

    pub(super) fn may_hold_cell(&mut self, value: &Value) -> bool {
        self.holds_cell(value, &mut 64)
    }

    fn search(&mut self, value: &Value, mut usage: Use, search: &mut Search) {
        search.budget = search.budget.saturating_sub(1);
        if search.budget == 0 || search.pieces.len() >= MOST_PIECES {
            return;
        }
        let part = usage.part.map(|part| &self.parts[part]);
        usage.is_read |= part.is_some_and(|part| part.is_read);
        let (is_opened, is_read) = (part.is_some_and(|part| part.is_opened), usage.is_read);
        let mut add = |kind| {
            if !usage.is_in_broadcast || matches!(kind, PieceKind::Handle { .. }) {
                search.add(kind, is_read, false);
            }
        };
        if let Origin::Taken(taking) = value.origin
            && !matches!(
                value.shape,
                Shape::Number { .. } | Shape::Bool(_) | Shape::Handle(_) | Shape::Udf(_)
            )
        {
            add(PieceKind::BroadcastValue(self.takings[taking]));
        }
        match &value.shape {
            Shape::Context => add(PieceKind::Resource("Context")),
            Shape::Resource(name) => add(PieceKind::Resource(name)),
            Shape::Handle(_) if usage.is_typical => add(PieceKind::SomeHandle),
            Shape::Handle(handle) => {
                add(PieceKind::Handle { handle: *handle, is_opened });
                let contents = self.handles[*handle].contents.clone();
                if contents.holds_handle() {
                    // Opening a handle does not read all that is in it.
                    let is_read = is_read && !is_opened;
                    self.search_inside(
                        BROADCAST_VALUE,
                        &contents,
                        Use { is_in_broadcast: true, is_read, ..usage },
                        search,
                    );
                }
            }
            Shape::Udf(udfs) => {
                let [(_, udf)] = &udfs[..] else { return };
                for piece in udf.shipments.iter().flat_map(|shipment| &shipment.pieces) {
                    if let PieceKind::Handle { handle, is_opened: opens } = piece.kind
                        && udfs[0].0 == super::conditions::PathId::ALWAYS
                    {
                        let kind = PieceKind::Handle { handle, is_opened: is_opened && opens };
                        search.add(kind, is_read && piece.is_read, true);
                    }
                }
            }
            // A range is two numbers.
            Shape::List(list) if list.counts_from.is_some() => {}
            Shape::List(list) => {
                if list.kind != Collection::Array
                    || list.length.is_none_or(|it| it > LONGEST_SMALL_ARRAY)
                {
                    add(PieceKind::Collection);
                }
                for item in list.items.iter().filter(|item| item.holds_handle()) {
                    // Which of the items is opened is not known.
                    let usage =
                        if list.items.len() > 1 { Use { part: None, ..usage } } else { usage };
                    self.search_inside("[..]", item, usage, search);
                }
                if list.items.is_empty() || !list.items[0].holds_handle() {
                    let typical = self.instantiate(&list.element);
                    self.search_inside("[..]", &typical, Use { is_typical: true, ..usage }, search);
                }
            }
            Shape::Optional(optional) => {
                let is_typical = usage.is_typical || optional.is_present == Truth::Known(false);
                self.search(&optional.inner, Use { is_typical, ..usage }, search);
            }
            Shape::Cell(_, inner) => {
                let typical = self.instantiate(inner);
                self.search(&typical, Use { is_typical: true, ..usage }, search);
            }
            Shape::Record(record) => self.search_record(record, usage, search),
            _ => {}
        }
    }

    fn search_record(&mut self, record: &Record, usage: Use, search: &mut Search) {
        let depth = search.open_types.len();
        let mut variants = vec![(record.variant, usage, self.fields_of(record).to_vec())];
        if let Type::Declared(id, _) = record.ty {
            if search.open_types.iter().filter(|open| **open == id).count() > 1 {
                return;
            }
            search.open_types.push(id);
            if let (TypeKind::Enum(all), None) = (&self.model.type_item(id).kind, record.variant) {
                let typical = Use { is_typical: true, ..usage };
                variants = all
                    .iter()
                    .map(|it| {
                        (Some(&*it.0), typical, self.typed_fields(&record.ty, id, Some(&it.0)))
                    })
                    .collect();
            }
        }
        for (variant, usage, fields) in variants {
            for (name, field) in fields
                .iter()
                .filter(|(name, _)| self.is_sent(&record.ty, variant, name))
                .collect::<Vec<_>>()
            {
                if !usage.is_in_broadcast && self.is_borrowed(&record.ty, variant, name) {
                    search.fields.push(name);
                    search.add(PieceKind::Borrow, usage.is_read, false);
                    search.fields.pop();
                }
                self.search_inside(name, field, usage, search);
            }
        }
        search.open_types.truncate(depth);
    }

    fn search_inside(&mut self, name: Name, value: &Value, usage: Use, search: &mut Search) {
        let part = usage.part.and_then(|parent| self.existing_child(parent, name));
        search.fields.push(name);
        self.search(value, Use { part, ..usage }, search);
        search.fields.pop();
    }

    fn is_sent(&self, ty: &Type, variant: Option<Name>, field: Name) -> bool {
        let Type::Declared(id, _) = ty else { return true };
        self.model.is_sent_field_by_field(*id)
            && self.model.fields(*id, variant).iter().any(|it| it.name == field && it.is_sent)
    }

    fn is_borrowed(&self, ty: &Type, variant: Option<Name>, field: Name) -> bool {
        let Type::Declared(id, _) = ty else { return false };
        self.model.type_item(*id).derives_deserialize
            && self.model.fields(*id, variant).iter().any(|it| it.name == field && it.is_borrowed)
    }

    fn bytes_within(&mut self, value: &Value, budget: &mut usize) -> u64 {
        *budget = budget.saturating_sub(1);
        match &value.shape {
            _ if *budget == 0 => 0,
            Shape::Number { bytes, .. } => (*bytes).into(),
            Shape::Bool(_) => 1,
            Shape::Text { bytes } => bytes.unwrap_or(0),
            Shape::Optional(optional) if optional.is_present == Truth::Known(true) => {
                self.bytes_within(&optional.inner, budget)
            }
            Shape::List(list) if list.kind == Collection::Iterator => 0,
            Shape::List(list) if list.length.is_some_and(|length| length > 0) => {
                let typical = self.instantiate(&list.element);
                let each = self.bytes_within(&typical, budget).max(list.item_bytes);
                let listed = list
                    .items
                    .iter()
                    .fold(0_u64, |sum, item| sum.saturating_add(self.bytes_within(item, budget)));
                each.saturating_mul(list.length.unwrap_or(0)).max(listed)
            }
            Shape::Record(record) => self.fields_of(record).iter().fold(0, |sum, (name, field)| {
                let is_sent = self.is_sent(&record.ty, record.variant, name);
                sum.saturating_add(if is_sent { self.bytes_within(field, budget) } else { 0 })
            }),
            _ => 0,
        }
    }

    fn holds_cell(&mut self, value: &Value, budget: &mut usize) -> bool {
        *budget = budget.saturating_sub(1);
        match &value.shape {
            _ if *budget == 0 => true,
            Shape::Cell(..) => true,
            Shape::Optional(optional) => self.holds_cell(&optional.inner, budget),
            Shape::Record(record) => {
                self.fields_of(record).iter().any(|it| self.holds_cell(&it.1, budget))
            }
            Shape::List(list) => {
                let typical = self.instantiate(&list.element);
                self.holds_cell(&typical, budget)
            }
            _ => false,
        }
    }
}
