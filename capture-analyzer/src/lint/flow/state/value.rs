//! What is known about a value.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use super::clock::{Clock, Timestamp};
pub use super::journal::Slot;
use super::logic::{Symbol, Truth};
use super::parts::PartId;
use crate::lint::flow::trace::{Call, Event, Udf};
use crate::lint::semantic::{CellKind, CollectionKind, Id, Meaning, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{Closure, Function, LocalId};

/// How many items of a collection are followed one by one.
pub const MAX_ITEMS: usize = 32;

/// Through how many parts a value is searched. Parts can be shared, so a value that is built by
/// `n` statements can have 2ⁿ of them.
pub const MAX_PARTS: usize = 512;

/// Clones of a handle have the same id.
pub type BroadcastId = usize;

#[derive(Clone, Default)]
pub struct Value<'a> {
    pub kind: Kind<'a>,
    pub symbol: Symbol,
    pub origin: Origin,
    pub access: Access,
}

#[derive(Clone, Default)]
pub enum Kind<'a> {
    #[default]
    Unknown,
    /// `Default::default()`, of a type that is not known yet.
    Default,
    /// An integer, a `char`, or a float whose value is not known.
    Number {
        bytes: u8,
        value: Option<i64>,
    },
    Float {
        bytes: u8,
        value: f64,
    },
    Bool(Truth),
    Text {
        bytes: Option<u64>,
        text: Option<Rc<str>>,
    },
    /// The end is not part of it.
    Range {
        bytes: u8,
        start: Option<i64>,
        end: Option<i64>,
    },
    Record(Rc<Record<'a>>),
    Optional(Rc<Optional<'a>>),
    Collection(Rc<Collection<'a>>),
    Iterator(Rc<Iter<'a>>),
    /// What `entry` gives: a map, and a key.
    Entry(Rc<[Value<'a>; 2]>),
    /// A cell, a lock or an atomic, with the slot of its contents.
    Cell(CellKind, Slot),
    /// An `Rc` or an `Arc`, with the slot of its contents. The next slot has the reference count.
    Pointer(Slot),
    WeakPointer(Slot),
    /// One end of a channel, by the name of its type, with the slot of the queue.
    Channel(&'static str, Slot),
    /// Beside a message in such a queue: what its sender knew.
    Sent(Rc<Clock>),
    /// The handle of a thread or a task, by its number.
    Task(usize),
    /// Anything else that cannot leave its process, by the name of its type.
    Resource(&'static str),
    Function(&'a Meaning),
    Closure(Rc<ClosureValue<'a>>),
    Future(Rc<Future<'a>>),
    /// `in_process` says that its workers are known to be threads.
    Context {
        in_process: bool,
    },
    Broadcast(BroadcastId),
    /// A UDF, or the handle of worker state. `None` if nothing is known of its captures.
    Udf(Option<Rc<UdfValue<'a>>>),
    /// A context, and a UDF.
    Job(Rc<[Value<'a>; 2]>),
    /// The bytes of a UDF or a handle.
    Serialized(Rc<Value<'a>>),
    /// One of several values, each with the condition under which it is.
    Choice(Rc<[(Truth, Value<'a>)]>),
    /// In the slots of a broadcast's state: it was destroyed, or its original was changed.
    Happened(Rc<Occurrence>),
}

/// Where a value came from, if a rule cares.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Other,
    /// It is a clone, with its index in `State::clones`.
    CloneOf(u32),
    /// It is all of a broadcast's value, with its index in `State::value_calls`.
    BroadcastValue(u32),
    /// It is a part of what the running UDF captures.
    Captured(PartId),
    /// It is a part of the static with this index in `State::statics`. Inside a cell or a
    /// `static mut`, it can be changed.
    Static { index: u32, is_writable: bool },
}

/// How an expression reaches a value. A reference has the kind of what it refers to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Access {
    pub mode: Mode,
    pub place: Option<Address>,
    pub is_mutable: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// Whoever has it will drop it.
    #[default]
    Owned,
    /// It is in a variable or a part of one, and can be moved out.
    InPlace,
    /// It is behind a reference, as `*a` is.
    Borrowed,
    /// It is a reference, as `&a` is.
    Reference,
    /// It has been moved out of the place that still shows it.
    Moved,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Address {
    Slot(u32),
    /// A part of another place, with its index in `State::projections`.
    Projection(u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Projection<'a> {
    Field(&'a str),
    /// What is in a `Some` or an `Ok`.
    Inner,
    /// What is in an `Err`.
    Error,
    /// An item by its id, or one that is not followed.
    Item(Option<u32>),
    /// The items from one position up to another, if those are known.
    Slice(Option<(u64, u64)>),
}

/// A struct, a tuple, an enum or an aggregate.
pub struct Record<'a> {
    pub ty: Type,
    pub variant: Option<&'a str>,
    /// The fields of a value that is known by its type are made when they are first needed.
    pub fields: OnceCell<Vec<(&'a str, Value<'a>)>>,
    pub(super) flags: Flags,
}

/// An `Option` or a `Result`.
#[derive(Clone)]
pub struct Optional<'a> {
    pub is_present: Truth,
    pub inner: Value<'a>,
    /// What is in it if it is an `Err`. It is never dropped, so it holds nothing that needs that.
    pub error: Value<'a>,
    pub role: Role<'a>,
}

#[derive(Clone)]
pub enum Role<'a> {
    Plain,
    /// The result of `lock`. Some crates give the guard itself, so it also stands for that.
    Guard,
    /// The result of `try_value`: unwrapping it reads this handle.
    Probe(Value<'a>),
}

#[derive(Clone)]
pub struct Collection<'a> {
    pub kind: CollectionKind,
    pub element: Type,
    pub items: Vec<Item<'a>>,
    /// If not, unknown items follow the known ones.
    pub is_complete: bool,
    /// The items are in the order in which the program would find them.
    pub is_ordered: bool,
    /// The length of one that is not complete.
    pub known_length: Option<u64>,
    /// The least size of an item.
    pub item_bytes: u64,
    /// No two items are equal, or have equal keys, as when they come from a range.
    pub has_distinct_items: bool,
    /// [`Collection::into_value`] keeps it true.
    pub flags: Flags,
}

#[derive(Clone)]
pub struct Item<'a> {
    /// It stays the same while other items come and go.
    pub id: u32,
    pub is_present: Truth,
    /// In a map or a set.
    pub key: Value<'a>,
    pub value: Value<'a>,
}

/// An iterator, which does nothing until it is consumed.
#[derive(Clone)]
pub struct Iter<'a> {
    pub source: Value<'a>,
    pub adaptors: Vec<Adaptor<'a>>,
    /// How many items of the source `next` has taken.
    pub consumed: Option<usize>,
}

#[derive(Clone)]
pub enum Adaptor<'a> {
    Map(Value<'a>),
    Inspect(Value<'a>),
    Filter(Value<'a>),
    TakeWhile(Value<'a>),
    /// The slot of its state, and the function.
    Scan(Slot, Value<'a>),
    Flatten,
    /// Unwraps each `Option`, and ends at the first `None`.
    WhileSome,
    /// Takes a field of each pair, as `keys` and `values` do.
    Field(&'static str),
    Cloned,
    Enumerate,
    Zip(Value<'a>),
    Skip(Value<'a>),
    Take(Value<'a>),
    /// Leaves out items in a way that is not followed.
    Sample,
    /// Sends each item to this job, as a stream does.
    Job(Value<'a>),
}

/// One call of a function.
#[derive(Clone)]
pub struct Frame<'a> {
    pub id: Id,
    pub function: &'a Function,
    /// Where its variables start.
    pub base: Slot,
    pub(in crate::lint::flow) call: Option<Rc<Call>>,
}

pub struct ClosureValue<'a> {
    pub syntax: &'a Closure,
    pub frame: Frame<'a>,
    /// The variables that `move` took, with the slots that hold them now.
    pub moved: Vec<(LocalId, Slot)>,
    pub has_run: Cell<bool>,
}

/// A call that is made when it is awaited.
pub struct Future<'a> {
    pub callee: Callee<'a>,
    pub arguments: Vec<Value<'a>>,
    pub span: Span,
}

pub enum Callee<'a> {
    Function(Id),
    Block(Rc<ClosureValue<'a>>),
    /// Awaits the argument, and wraps its result in `Ok`, as `timeout` does.
    Timeout,
}

pub struct UdfValue<'a> {
    pub definition: Rc<Udf<'a>>,
    /// What it holds, in the order of the definition's captured_values.
    pub captures: Vec<(Value<'a>, PartId)>,
    pub is_tracked: bool,
    /// What a builder gives: its types, and the handles that stay in it.
    pub built: Value<'a>,
    /// The driver may have run this builder, on some path, and then does not run it again.
    pub may_be_built: Cell<bool>,
}

pub struct Occurrence {
    pub event: Event,
    pub time: Timestamp,
    /// When its thread had last waited for another.
    pub last_wait: Option<Timestamp>,
    /// How many tests had been made.
    pub tests: usize,
}

/// What is somewhere inside a value.
#[derive(Clone, Copy, Default)]
pub struct Flags {
    /// A handle, or something that could lead to one.
    pub is_tracked: bool,
    /// A `Drop` or a reference count, or something that could hold one.
    pub needs_drop: bool,
}

impl<'a> Value<'a> {
    pub fn new(kind: Kind<'a>, symbol: Symbol) -> Self {
        Value { kind, symbol, ..Value::default() }
    }

    pub fn unknown(symbol: Symbol) -> Self {
        Value::new(Kind::Unknown, symbol)
    }

    pub fn integer(bytes: u8, value: i64) -> Self {
        Value::new(Kind::Number { bytes, value: Some(value) }, Symbol::of(value, &[]))
    }

    /// A number that is `value` if that is known, and otherwise `symbol`.
    pub fn number(bytes: u8, value: Option<i64>, symbol: Symbol) -> Self {
        let unknown = || Value::new(Kind::Number { bytes, value: None }, symbol);
        value.map_or_else(unknown, |value| Value::integer(bytes, value))
    }

    pub fn float(bytes: u8, value: f64) -> Self {
        Value::new(Kind::Float { bytes, value }, Symbol::of(("float", value.to_bits()), &[]))
    }

    pub fn text(text: &str) -> Self {
        let kind = Kind::Text { bytes: Some(text.len() as u64), text: Some(text.into()) };
        Value::new(kind, Symbol::of(("text", text), &[]))
    }

    pub fn unknown_text(bytes: Option<u64>, symbol: Symbol) -> Self {
        Value::new(Kind::Text { bytes, text: None }, symbol)
    }

    pub fn bool(truth: impl Into<Truth>) -> Self {
        let truth = truth.into();
        Value::new(Kind::Bool(truth), Symbol::of(truth, &[]).depending_on(truth.inputs))
    }

    pub fn optional(is_present: impl Into<Truth>, inner: Self) -> Self {
        Optional::new(is_present.into(), inner, Role::Plain).into()
    }

    pub fn some(inner: Self) -> Self {
        Value::optional(true, inner)
    }

    pub fn none() -> Self {
        Value::optional(false, Value::default())
    }

    /// The same `Result` with another error.
    #[must_use]
    pub fn with_error(self, error: Self) -> Self {
        let Kind::Optional(optional) = &self.kind else { return self };
        let error = if error.is_known() && !error.needs_drop() { error } else { Value::default() };
        if optional.is_present == Truth::TRUE || !error.is_known() && !optional.error.is_known() {
            return self;
        }
        let Value { kind, symbol, .. } = Optional { error, ..Optional::clone(optional) }.into();
        Value { kind, symbol, ..self }
    }

    /// The error of a `Result`, if that is followed.
    pub fn known_error(&self) -> Option<&Self> {
        let Kind::Optional(optional) = &self.kind else { return None };
        Some(&optional.error).filter(|error| error.is_known())
    }

    /// A `Result` that fails as this one does.
    pub fn failure(&self) -> Self {
        Value::none().with_error(self.known_error().cloned().unwrap_or_default())
    }

    fn is_known(&self) -> bool {
        !matches!(self.kind, Kind::Unknown)
    }

    /// `has_drop` says that its type implements `Drop`.
    pub fn record(
        ty: Type,
        variant: Option<&'a str>,
        fields: Vec<(&'a str, Self)>,
        has_drop: bool,
    ) -> Self {
        let mut flags = Flags::of(fields.iter().map(|(_, field)| field));
        flags.needs_drop |= has_drop;
        let add = |symbol, (_, field): &(_, Self)| Symbol::of((), &[symbol, field.symbol]);
        let symbol = fields.iter().fold(Symbol::of(variant, &[]), add);
        let record = Record { ty, variant, fields: fields.into(), flags };
        Value::new(Kind::Record(Rc::new(record)), symbol)
    }

    pub fn tuple(parts: impl IntoIterator<Item = Self>) -> Self {
        Value::record(Type::Unknown, None, POSITIONS.into_iter().zip(parts).collect(), false)
    }

    pub fn iterator(source: Self) -> Self {
        let symbol = Symbol::of("iter", &[source.symbol]);
        let iter = Iter { source, adaptors: Vec::new(), consumed: Some(0) };
        Value::new(Kind::Iterator(Rc::new(iter)), symbol)
    }

    #[must_use]
    pub fn with_origin(self, origin: Origin) -> Self {
        Value { origin, ..self }
    }

    #[must_use]
    pub fn with_symbol(self, symbol: Symbol) -> Self {
        Value { symbol, ..self }
    }

    #[must_use]
    pub fn with_access(self, access: Access) -> Self {
        Value { access, ..self }
    }

    /// `&self` or `&mut self`.
    #[must_use]
    pub fn borrow(self, is_mutable: bool) -> Self {
        Value { access: Access { mode: Mode::Reference, is_mutable, ..self.access }, ..self }
    }

    /// `*self`, if it is a reference.
    #[must_use]
    pub fn behind_reference(mut self) -> Self {
        if self.access.mode == Mode::Reference {
            self.access.mode = Mode::Borrowed;
        }
        self
    }

    /// How many items a collection, a range or an iterator has.
    pub fn length(&self) -> Option<u64> {
        match &self.kind {
            Kind::Collection(collection) => collection.length(),
            Kind::Range { start, end, .. } => {
                Some(end.and_then(|end| end.checked_sub((*start)?))?.max(0) as u64)
            }
            Kind::Iterator(iter) => {
                let length = iter.source.length()?.saturating_sub(iter.consumed? as u64);
                iter.adaptors.iter().try_fold(length, |length, adaptor| match adaptor {
                    Adaptor::Take(limit) => Some(length.min(limit.as_count()?)),
                    Adaptor::Skip(count) => Some(length.saturating_sub(count.as_count()?)),
                    Adaptor::Zip(other) => Some(length.min(other.length()?)),
                    other => other.keeps_count().then_some(length),
                })
            }
            _ => None,
        }
    }

    pub fn as_integer(&self) -> Option<i64> {
        if let Kind::Number { value, .. } = self.kind { value } else { None }
    }

    /// What `Display` gives, if that is known.
    pub fn displayed(&self) -> Option<String> {
        match self.kind {
            // One of four bytes may be a `char`.
            Kind::Number { bytes, value: Some(number) } if bytes != 4 || number < 32 => {
                Some(number.to_string())
            }
            _ => self.as_text().map(str::to_owned),
        }
    }

    pub fn as_count(&self) -> Option<u64> {
        self.as_integer()?.try_into().ok()
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Kind::Text { text, .. } = &self.kind { text.as_deref() } else { None }
    }

    /// The struct or the enum that it is a value of.
    pub fn declared_type(&self) -> Option<Id> {
        let Kind::Record(record) = &self.kind else { return None };
        if let Type::Declared(id, _) = record.ty { Some(id) } else { None }
    }

    /// The order of two values that are both known.
    pub fn compare(&self, other: &Self) -> Option<std::cmp::Ordering> {
        match (&self.kind, &other.kind) {
            (Kind::Number { value: a, .. }, Kind::Number { value: b, .. }) => {
                Some((*a)?.cmp(&(*b)?))
            }
            (Kind::Number { value: a, .. }, Kind::Float { value: b, .. }) => {
                ((*a)? as f64).partial_cmp(b)
            }
            (Kind::Float { value: a, .. }, Kind::Number { value: b, .. }) => {
                a.partial_cmp(&((*b)? as f64))
            }
            (Kind::Float { value: a, .. }, Kind::Float { value: b, .. }) => a.partial_cmp(b),
            (Kind::Text { text: a, .. }, Kind::Text { text: b, .. }) => {
                Some(a.as_ref()?.cmp(b.as_ref()?))
            }
            _ => None,
        }
    }

    pub fn is_tracked(&self) -> bool {
        self.flags().is_tracked
    }

    pub fn needs_drop(&self) -> bool {
        self.flags().needs_drop
    }

    fn flags(&self) -> Flags {
        let flags = match &self.kind {
            Kind::Record(record) => record.flags,
            Kind::Collection(collection) => collection.flags,
            Kind::Optional(optional) => Flags::of([&optional.inner, &optional.error].into_iter()),
            Kind::Choice(choices) => Flags::of(choices.iter().map(|(_, value)| value)),
            Kind::Udf(udf) => Flags::tracked(udf.as_ref().is_some_and(|udf| udf.is_tracked)),
            Kind::Cell(..) | Kind::Pointer(_) | Kind::Closure(_) | Kind::Future(_) => {
                Flags { is_tracked: true, needs_drop: true }
            }
            Kind::Broadcast(_)
            | Kind::Job(_)
            | Kind::Serialized(_)
            | Kind::Iterator(_)
            | Kind::Entry(_)
            | Kind::WeakPointer(_)
            | Kind::Channel(..)
            | Kind::Sent(_)
            | Kind::Task(_)
            | Kind::Function(_)
            | Kind::Happened(_) => Flags::tracked(true),
            _ => Flags::default(),
        };
        Flags {
            is_tracked: flags.is_tracked || self.access.is_mutable_reference(),
            needs_drop: flags.needs_drop && matches!(self.access.mode, Mode::Owned | Mode::InPlace),
        }
    }
}

/// The fields of an aggregate.
pub const AGGREGATE_PARTS: [&str; 4] = ["zero", "add", "merge", "finish"];

/// The names of a tuple's fields. Later ones are not followed.
pub const POSITIONS: [&str; 12] = ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11"];

impl<'a> Optional<'a> {
    pub fn new(is_present: Truth, inner: Value<'a>, role: Role<'a>) -> Self {
        Optional { is_present, inner, error: Value::default(), role }
    }
}

impl<'a> From<Optional<'a>> for Value<'a> {
    fn from(optional: Optional<'a>) -> Self {
        let (is_present, inner) = (optional.is_present, optional.inner.symbol);
        let operands = if is_present == Truth::FALSE { &[][..] } else { &[inner] };
        let mut symbol =
            Symbol::of(("optional", is_present), operands).depending_on(is_present.inputs);
        if optional.error.is_known() {
            symbol = Symbol::of((), &[symbol, optional.error.symbol]);
        }
        Value::new(Kind::Optional(Rc::new(optional)), symbol)
    }
}

impl Adaptor<'_> {
    /// Whether each item that goes in comes out, until one side ends.
    pub fn keeps_count(&self) -> bool {
        !matches!(
            self,
            Adaptor::Filter(_)
                | Adaptor::TakeWhile(_)
                | Adaptor::WhileSome
                | Adaptor::Flatten
                | Adaptor::Skip(_)
                | Adaptor::Sample
        )
    }
}

impl Access {
    pub fn new(mode: Mode, slot: Slot, is_mutable: bool) -> Access {
        Access { mode, place: Some(Address::Slot(slot as u32)), is_mutable }
    }

    pub fn is_mutable_reference(self) -> bool {
        self.mode == Mode::Reference && self.is_mutable
    }
}

impl Flags {
    pub(super) fn tracked(is_tracked: bool) -> Flags {
        Flags { is_tracked, needs_drop: false }
    }

    fn of<'v, 'a: 'v>(values: impl Iterator<Item = &'v Value<'a>>) -> Flags {
        values.map(Value::flags).fold(Flags::default(), |all, one| Flags {
            is_tracked: all.is_tracked || one.is_tracked,
            needs_drop: all.needs_drop || one.needs_drop,
        })
    }
}

impl<'a> Collection<'a> {
    pub fn empty(kind: CollectionKind, element: Type) -> Self {
        Collection { is_complete: true, ..Collection::unknown(kind, element, None) }
    }

    pub fn unknown(kind: CollectionKind, element: Type, known_length: Option<u64>) -> Self {
        Collection {
            kind,
            element,
            items: Vec::new(),
            is_complete: false,
            is_ordered: true,
            known_length,
            item_bytes: 0,
            has_distinct_items: false,
            flags: Flags::default(),
        }
    }

    pub fn into_value(mut self, symbol: Symbol) -> Value<'a> {
        self.flags = Flags::of(self.items.iter().map(|item| &item.value));
        Value::new(Kind::Collection(Rc::new(self)), symbol)
    }

    pub fn length(&self) -> Option<u64> {
        if !self.is_complete {
            return self.known_length;
        }
        self.items.iter().all(|it| it.is_present == Truth::TRUE).then_some(self.items.len() as u64)
    }

    pub fn has_keys(&self) -> bool {
        matches!(self.kind, CollectionKind::Map | CollectionKind::Set)
    }

    /// The items from one position up to another.
    #[must_use]
    pub fn slice(&self, range: Option<(u64, u64)>) -> Self {
        let length =
            range.map(|(start, end)| end.saturating_sub(start)).filter(|_| self.length().is_some());
        let mut slice = Collection::unknown(CollectionKind::List, self.element.clone(), length);
        slice.item_bytes = self.item_bytes;
        if let Some((start, end)) =
            range.filter(|_| self.is_complete && self.is_ordered && length.is_some())
        {
            slice.items =
                self.items.iter().take(end as usize).skip(start as usize).cloned().collect();
            slice.is_complete = true;
        }
        slice
    }

    /// Keeps only the length, and what all items have in common.
    pub fn forget_items(&mut self) {
        self.open(self.length());
        self.items.clear();
    }

    /// Allows for more items than the known ones.
    pub fn open(&mut self, length: Option<u64>) {
        (self.is_complete, self.known_length) = (false, length);
    }
}
