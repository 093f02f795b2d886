//! What is known about a value.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use super::conditions::{PathId, Truth};
use super::handles::HandleId;
use super::places::Place;
use super::udfs::PartId;
use super::{Flow, Frame, Udf};
use crate::lint::semantic::{CellKind, Collection, Id, Meaning, Model, Owner, Type};
use crate::lint::syntax::Closure;

/// How many items of a collection are followed one by one.
pub const MOST_ITEMS: usize = 32;

/// How deep, and through how many parts, a value is searched. Parts can be shared, so a value of
/// `n` statements can have 2ⁿ of them.
pub const MOST_PARTS: usize = 512;

#[derive(Clone, Default)]
pub struct Value {
    pub shape: Shape,
    pub origin: Origin,
}

#[derive(Clone, Default)]
pub enum Shape {
    #[default]
    Unknown,
    Number {
        bytes: u8,
        value: Option<i64>,
    },
    Bool(Truth),
    Text {
        bytes: Option<u64>,
    },
    Context,
    Handle(HandleId),
    /// The UDFs that it can be, each with the path on which it is.
    Udf(Rc<[(PathId, Rc<Udf>)]>),
    Job(Rc<[(PathId, Rc<Udf>)]>),
    Closure(Rc<ClosureValue>),
    Function(&'static Meaning),
    Record(Rc<Record>),
    List(Rc<List>),
    Optional(Rc<Optional>),
    Cell(CellKind, Arc<Type>),
    Resource(Name),
    /// A variable that refers to this place. No expression has this shape.
    Reference(Rc<Place>),
}

/// Where a value came from, if a rule cares.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Other,
    /// It is a clone of the place with this index in `Flow::copies`.
    CopyOf(usize),
    /// It is all of a broadcast's value, taken as `Flow::takings` says at this index.
    Taken(usize),
    /// It is a part of what the running UDF captures.
    Captured(PartId),
    /// It is a part of a static. Behind a lock or `static mut`, it can be changed.
    Static { id: Id, is_writable: bool },
}

pub struct ClosureValue {
    pub(super) closure: &'static Closure,
    pub(super) frame: Frame,
    /// What it gives for arguments that are not known.
    pub result: Value,
    /// It never returns.
    pub diverges: bool,
}

/// A struct, a tuple or an enum.
pub struct Record {
    pub ty: Type,
    pub variant: Option<Name>,
    /// The fields of a value that is known by its type are made when they are first needed.
    pub fields: OnceCell<Vec<(Name, Value)>>,
}

#[derive(Clone)]
pub struct List {
    pub kind: Collection,
    pub element: Type,
    /// Some of its items, in order. They are all of them if there are `length`.
    pub items: Vec<Value>,
    pub length: Option<u64>,
    /// The least size of an item.
    pub item_bytes: u64,
    /// For a range, its first number.
    pub counts_from: Option<i64>,
    /// `enumerate` pairs each item with its position.
    pub is_numbered: bool,
}

/// An `Option` or a `Result`.
pub struct Optional {
    pub is_present: Truth,
    pub inner: Value,
    /// For the result of `try_value`: unwrapping it reads this handle.
    pub probed: Option<HandleId>,
}

impl From<Shape> for Value {
    fn from(shape: Shape) -> Value {
        Value { shape, origin: Origin::Other }
    }
}

impl From<List> for Value {
    fn from(list: List) -> Value {
        Shape::List(Rc::new(list)).into()
    }
}

impl Value {
    pub fn number(bytes: u8, value: Option<i64>) -> Value {
        Shape::Number { bytes, value }.into()
    }

    pub fn optional(is_present: Truth, inner: Value) -> Value {
        Shape::Optional(Rc::new(Optional { is_present, inner, probed: None })).into()
    }

    pub fn record(ty: Type, variant: Option<Name>, fields: Vec<(Name, Value)>) -> Value {
        Shape::Record(Rc::new(Record { ty, variant, fields: fields.into() })).into()
    }

    pub fn tuple(parts: Vec<Value>) -> Value {
        let fields =
            parts.into_iter().enumerate().map(|(position, part)| (position_name(position), part));
        Value::record(Type::Unknown, None, fields.collect())
    }

    #[must_use]
    pub fn with_origin(self, origin: Origin) -> Value {
        Value { origin, ..self }
    }

    pub fn integer(&self) -> Option<i64> {
        match self.shape {
            Shape::Number { value, .. } => value,
            Shape::Bool(Truth::Known(truth)) => Some(truth.into()),
            _ => None,
        }
    }

    pub fn count(&self) -> Option<u64> {
        self.integer()?.try_into().ok()
    }

    /// Whether it is known to hold a handle.
    pub fn holds_handle(&self) -> bool {
        self.holds(&mut { MOST_PARTS })
    }

    fn holds(&self, budget: &mut usize) -> bool {
        *budget = budget.saturating_sub(1);
        match &self.shape {
            _ if *budget == 0 => true,
            Shape::Handle(_) => true,
            Shape::Udf(udfs) | Shape::Job(udfs) => {
                let mut pieces =
                    udfs.iter().flat_map(|(_, udf)| &udf.shipments).flat_map(|it| &it.pieces);
                pieces.any(super::Piece::is_broadcast)
            }
            Shape::Record(record) => {
                record.fields.get().into_iter().flatten().any(|it| it.1.holds(budget))
            }
            Shape::List(list) => list.items.iter().any(|item| item.holds(budget)),
            Shape::Optional(optional) => optional.inner.holds(budget),
            _ => false,
        }
    }
}

impl Shape {
    /// Whether dropping it only frees memory, as far as can be seen.
    pub fn is_plain_data(&self, model: &Model) -> bool {
        match self {
            Shape::Unknown | Shape::Context | Shape::Resource(_) | Shape::Closure(_) => false,
            Shape::Optional(optional) => optional.inner.shape.is_plain_data(model),
            Shape::Record(record) => match record.ty {
                Type::Declared(id, _) => {
                    model.type_item(id).derives_serialize
                        && model.method(Owner::Declared(id), "drop").is_none()
                }
                _ => record.fields.get().is_some_and(|fields| {
                    fields.iter().all(|it| {
                        !matches!(it.1.shape, Shape::Record(_)) && it.1.shape.is_plain_data(model)
                    })
                }),
            },
            _ => true,
        }
    }
}

impl List {
    pub fn of(kind: Collection, element: Type, length: Option<u64>) -> List {
        List {
            kind,
            element,
            items: Vec::new(),
            length,
            item_bytes: 0,
            counts_from: None,
            is_numbered: false,
        }
    }

    pub fn is_exact(&self) -> bool {
        self.length == Some(self.items.len() as u64)
    }

    /// The same kind of collection, with other contents.
    pub fn changed(&self) -> List {
        List::of(self.kind, self.element.clone(), None)
    }
}

impl Flow {
    /// A value of which only the type is known. Each handle in it is a new one.
    pub(super) fn instantiate(&mut self, ty: &Type) -> Value {
        Value::from(match ty {
            Type::Unknown | Type::Never | Type::Parameter(_) => Shape::Unknown,
            Type::Number(bytes) => Shape::Number { bytes: *bytes, value: None },
            Type::Bool => Shape::Bool(self.conditions.unknown()),
            Type::Text => Shape::Text { bytes: None },
            Type::Context => Shape::Context,
            Type::Udf => Shape::Udf(Rc::new([])),
            Type::Broadcast(contents) => {
                let contents = self.instantiate(contents);
                Shape::Handle(self.new_handle(None, contents))
            }
            Type::Declared(..) | Type::Tuple(_) => Shape::Record(Rc::new(Record {
                ty: ty.clone(),
                variant: None,
                fields: OnceCell::new(),
            })),
            Type::Collection(kind, element, length) => {
                // The first handle is followed, and stands for all that a loop does to them.
                let has_handles = matches!(**element, Type::Broadcast(_)) && *length != Some(0);
                let items = Vec::from_iter(has_handles.then(|| self.instantiate(element)));
                return List { items, ..List::of(*kind, Type::clone(element), *length) }.into();
            }
            Type::Optional(inner) => {
                let inner = self.instantiate(inner);
                return self.maybe(inner);
            }
            Type::Cell(kind, inner) => Shape::Cell(*kind, inner.clone()),
            Type::Resource(name) => Shape::Resource(name),
        })
    }

    pub(super) fn maybe(&mut self, inner: Value) -> Value {
        Value::optional(self.conditions.unknown(), inner)
    }

    pub(super) fn fields_of<'r>(&mut self, record: &'r Record) -> &'r [(Name, Value)] {
        record.fields.get_or_init(|| match &record.ty {
            Type::Declared(id, _) => self.typed_fields(&record.ty, *id, record.variant),
            Type::Tuple(parts) => parts
                .iter()
                .enumerate()
                .map(|(at, ty)| (position_name(at), self.instantiate(ty)))
                .collect(),
            _ => Vec::new(),
        })
    }

    pub(super) fn typed_fields(
        &mut self,
        ty: &Type,
        id: Id,
        variant: Option<Name>,
    ) -> Vec<(Name, Value)> {
        let arguments: &[Type] =
            if let Type::Declared(_, arguments) = ty { arguments } else { &[] };
        let fields = self.model.fields(id, variant).iter();
        fields
            .map(|it| {
                (
                    &*it.name,
                    self.instantiate(&self.model.type_of(id.file, &it.annotation).with(arguments)),
                )
            })
            .collect()
    }

    pub(super) fn type_of(&self, value: &Value) -> Type {
        self.type_within(value, &mut 32)
    }

    fn type_within(&self, value: &Value, budget: &mut usize) -> Type {
        *budget = budget.saturating_sub(1);
        match &value.shape {
            _ if *budget == 0 => Type::Unknown,
            Shape::Number { bytes, .. } => Type::Number(*bytes),
            Shape::Bool(_) => Type::Bool,
            Shape::Text { .. } => Type::Text,
            Shape::Context => Type::Context,
            Shape::Handle(id) => {
                Type::Broadcast(Arc::new(self.type_within(&self.handles[*id].contents, budget)))
            }
            Shape::Udf(_) => Type::Udf,
            Shape::Record(record) => match (&record.ty, record.fields.get()) {
                (Type::Unknown, Some(fields)) if fields.first().is_some_and(|it| it.0 == "0") => {
                    Type::Tuple(fields.iter().map(|it| self.type_within(&it.1, budget)).collect())
                }
                (ty, _) => ty.clone(),
            },
            Shape::List(list) => {
                let length = list.length.filter(|_| list.kind == Collection::Array);
                Type::Collection(list.kind, Arc::new(list.element.with(&[])), length)
            }
            Shape::Optional(optional) => {
                Type::Optional(Arc::new(self.type_within(&optional.inner, budget)))
            }
            Shape::Cell(kind, inner) => Type::Cell(*kind, Arc::new(inner.with(&[]))),
            Shape::Resource(name) => Type::Resource(name),
            _ => Type::Unknown,
        }
    }

    /// Another value of the same type.
    pub(super) fn forget(&mut self, value: &Value) -> Value {
        self.instantiate(&self.type_of(value))
    }

    /// Adds what a written type says about `value`.
    pub(super) fn refine(&mut self, value: Value, ty: &Type) -> Value {
        let refined = match (&value.shape, ty) {
            (_, Type::Unknown | Type::Never | Type::Parameter(_)) => return value,
            (Shape::Number { value, .. }, Type::Number(bytes)) => Value::number(*bytes, *value),
            (Shape::List(list), Type::Collection(kind, element, length)) => {
                let mut list = List::clone(list);
                if list.kind == Collection::Iterator {
                    list = collected(list, *kind);
                }
                if !matches!(**element, Type::Unknown) {
                    list.element = Type::clone(element);
                }
                List { kind: *kind, length: length.or(list.length), ..list }.into()
            }
            // An iterator of results is collected into the result of a collection.
            (Shape::List(list), Type::Optional(inner)) if list.kind == Collection::Iterator => {
                let items = list.items.iter().map_while(|item| match &item.shape {
                    Shape::Optional(optional) => Some(optional.inner.clone()),
                    _ => None,
                });
                let element = if let Type::Optional(it) = &list.element {
                    Type::clone(it)
                } else {
                    Type::Unknown
                };
                let list =
                    List { items: items.collect(), ..List::of(list.kind, element, list.length) };
                let collection = self.refine(list.into(), inner);
                self.maybe(collection)
            }
            (Shape::Optional(optional), Type::Optional(inner)) => {
                let inner = self.refine(optional.inner.clone(), inner);
                Shape::Optional(Rc::new(Optional { inner, ..**optional })).into()
            }
            (Shape::Record(record), Type::Tuple(parts)) if record.fields.get().is_some() => {
                let fields = self.fields_of(record).iter().zip(parts.iter());
                Value::tuple(fields.map(|(field, ty)| self.refine(field.1.clone(), ty)).collect())
            }
            (Shape::Handle(id), Type::Broadcast(contents)) => {
                if matches!(self.handles[*id].contents.shape, Shape::Unknown) {
                    self.handles[*id].contents = self.instantiate(contents);
                }
                return value;
            }
            (Shape::Record(_), Type::Declared(..) | Type::Tuple(_))
            | (Shape::Bool(_), Type::Bool)
            | (Shape::Text { .. }, Type::Text)
            | (Shape::Udf(_), Type::Udf) => return value,
            _ => self.instantiate(ty),
        };
        refined.with_origin(value.origin)
    }
}

/// What an iterator becomes as a collection. A set or a map drops equal keys, and has no order.
pub fn collected(iterator: List, kind: Collection) -> List {
    if matches!(kind, Collection::List | Collection::Array) && !iterator.is_numbered {
        return List { kind, counts_from: None, ..iterator };
    }
    let is_range = iterator.counts_from.is_some() && !iterator.is_numbered;
    let (element, length) =
        if is_range { (iterator.element, iterator.length) } else { (Type::Unknown, None) };
    List::of(kind, element, length)
}

pub type Name = &'static str;

/// The name of a tuple's field.
pub fn position_name(position: usize) -> Name {
    const NAMES: [Name; 16] =
        ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13", "14", "15"];
    NAMES.get(position).copied().unwrap_or("")
}
