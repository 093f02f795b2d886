//! Values from types, and types from values.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use super::machine::State;
use super::value::{
    AGGREGATE_PARTS, Access, Collection, Flags, Kind, Mode, Optional, POSITIONS, Projection,
    Record, Value,
};
use super::{Symbol, Truth};
use crate::lint::semantic::{CellKind, CollectionKind, Id, Owner, Type};
use crate::lint::syntax::TypeKind;

impl<'a> State<'a> {
    /// A value of which only the type is known. Each handle and each cell in it is a new one.
    pub fn instantiate(&mut self, ty: &Type, symbol: Symbol) -> Value<'a> {
        self.steps += 1;
        let inner = Symbol::of("inner", &[symbol]);
        let kind = match ty {
            Type::Unknown | Type::Never | Type::Parameter(_) | Type::Accumulator => Kind::Unknown,
            Type::Number(bytes) => Kind::Number { bytes: *bytes, value: None },
            Type::Bool => Kind::Bool(self.logic.test(symbol)),
            Type::Text => Kind::Text { bytes: None, text: None },
            Type::Context => {
                self.trace.uses_runtime = true;
                Kind::Context { in_process: false }
            }
            Type::Udf | Type::WorkerState => {
                self.trace.uses_runtime = true;
                Kind::Udf(None)
            }
            Type::Broadcast(contents) => {
                let contents = self.instantiate(contents, inner);
                Kind::Broadcast(self.new_broadcast(None, contents))
            }
            Type::Declared(..) | Type::Tuple(_) | Type::Aggregate => {
                Kind::Record(Rc::new(Record {
                    ty: ty.clone(),
                    variant: None,
                    fields: OnceCell::new(),
                    flags: Flags::tracked(true),
                }))
            }
            Type::Collection(kind, element, length) => {
                let mut collection = Collection::unknown(*kind, Type::clone(element), *length);
                // The first handle is followed, and stands for all that a loop does to them.
                if matches!(**element, Type::Broadcast(_)) && *length != Some(0) {
                    let key = Value::unknown(Symbol::of("key", &[symbol]));
                    let first = self.instantiate(element, inner);
                    collection.items.push(self.new_item(key, first));
                }
                return collection.into_value(symbol);
            }
            Type::Optional(ty) => {
                let is_present = self.is_present(&Value::unknown(symbol));
                Value::optional(is_present, self.instantiate(ty, inner)).kind
            }
            Type::Cell(kind, ty) => {
                let ty = if *kind == CellKind::Once { &Type::Optional(ty.clone()) } else { &**ty };
                let contents = self.instantiate(ty, inner);
                self.new_cell(*kind, contents).kind
            }
            Type::Shared(ty) => {
                let contents = self.instantiate(ty, inner);
                self.new_pointer(contents, None).kind
            }
            Type::Resource(name) => Kind::Resource(name),
        };
        Value::new(kind, symbol)
    }

    /// Whether `value` is a `Some` or an `Ok`.
    pub fn is_present(&mut self, value: &Value<'a>) -> Truth {
        match &value.kind {
            Kind::Optional(optional) => optional.is_present,
            Kind::Choice(_) => self.holds_for_choice(value, Self::is_present),
            _ => self.logic.test(Symbol::of("is_present", &[value.symbol])),
        }
    }

    /// What a derived `Default` gives.
    pub fn default_of(&mut self, ty: &Type) -> Value<'a> {
        self.default_within(ty, &mut 64)
    }

    pub fn fields_of<'r>(
        &mut self,
        record: &'r Record<'a>,
        symbol: Symbol,
    ) -> &'r [(&'a str, Value<'a>)] {
        record.fields.get_or_init(|| self.typed_fields(&record.ty, record.variant, symbol))
    }

    pub fn typed_fields(
        &mut self,
        ty: &Type,
        variant: Option<&str>,
        symbol: Symbol,
    ) -> Vec<(&'a str, Value<'a>)> {
        let fields = self.field_types(ty, variant).into_iter();
        fields
            .map(|(name, ty)| (name, self.instantiate(&ty, Symbol::of(name, &[symbol]))))
            .collect()
    }

    /// A struct or a variant, with what its declaration says about the fields.
    pub fn construct(
        &mut self,
        id: Id,
        variant: Option<&str>,
        mut given: Vec<(&'a str, Value<'a>)>,
    ) -> Value<'a> {
        let model = self.model;
        let fields = model.fields(id, variant).iter().map(|field| {
            let position = given.iter().position(|it| it.0 == field.name);
            let value = position.map(|position| given.swap_remove(position).1).unwrap_or_default();
            (&*field.name, self.refine(value, model.type_of(id.file, &field.annotation)))
        });
        let (fields, variant) =
            (fields.collect(), variant.and_then(|it| model.variant_name(id, it)));
        Value::record(Type::Declared(id, [].into()), variant, fields, self.has_drop(id))
    }

    pub fn type_of(&self, value: &Value<'a>) -> Type {
        self.type_within(value, &mut 32)
    }

    /// Another value of the same type, which also depends on `inputs`.
    pub fn forget(&mut self, value: &Value<'a>, inputs: u64) -> Value<'a> {
        let symbol = self.logic.fresh(value.symbol.inputs | inputs);
        self.instantiate(&self.type_of(value), symbol)
    }

    /// What is kept of a builder's result: its types, and the handles that no cell lets anyone replace.
    pub fn outline(&mut self, value: &Value<'a>, budget: &mut usize) -> Value<'a> {
        *budget = budget.saturating_sub(1);
        match &value.kind {
            _ if *budget == 0 => Value::default(),
            Kind::Broadcast(_) | Kind::Udf(_) => Value::new(value.kind.clone(), value.symbol),
            Kind::Record(record) if record.fields.get().is_some() => {
                let fields = self.fields_of(record, value.symbol).iter();
                let fields = fields.map(|(name, field)| (*name, self.outline(field, budget)));
                Value::record(record.ty.clone(), record.variant, fields.collect(), false)
            }
            _ => self.forget(value, Symbol::WORLD),
        }
    }

    /// Adds what a written type says about `value`.
    pub fn refine(&mut self, value: Value<'a>, ty: &Type) -> Value<'a> {
        let kind = match (&value.kind, ty) {
            (_, Type::Unknown | Type::Never | Type::Parameter(_)) => return value,
            (Kind::Default, _) => return self.default_of(ty),
            (Kind::Number { value, .. }, Type::Number(bytes)) => {
                Kind::Number { bytes: *bytes, value: *value }
            }
            (Kind::Float { value, .. }, Type::Number(bytes)) => {
                Kind::Float { bytes: *bytes, value: *value }
            }
            (Kind::Pointer(slot), Type::Shared(ty)) | (Kind::Cell(_, slot), Type::Cell(_, ty)) => {
                self.refine_slot(*slot, ty);
                return value;
            }
            (Kind::Pointer(_), _) => return self.coerce_pointer(value, ty),
            (Kind::Optional(it), _)
                if matches!(it.role, super::Role::Guard) && !matches!(ty, Type::Optional(_)) =>
            {
                return self.coerce_pointer(value, ty);
            }
            (Kind::Unknown, _) => self.instantiate(ty, value.symbol).kind,
            (Kind::Choice(_), _) => return value,
            (_, Type::Shared(ty)) if value.access.mode == Mode::Owned => {
                let contents = self.refine(value, ty);
                return self.new_pointer(contents, Some(1));
            }
            (Kind::Collection(collection), Type::Collection(kind, element, length)) => {
                let is_known = matches!(**element, Type::Unknown | Type::Parameter(_));
                if collection.kind == *kind && is_known {
                    return value;
                }
                // A slice of an array or a vector is still that.
                let is_slice =
                    value.access.mode != Mode::Owned && collection.kind == CollectionKind::Array;
                let mut refined =
                    self.convert(collection, if is_slice { collection.kind } else { *kind });
                refined.known_length = length.or(refined.known_length);
                if !is_known {
                    refined.element = Type::clone(element);
                }
                refined.into_value(value.symbol).kind
            }
            (Kind::Collection(it), Type::Optional(inner))
                if it.kind == CollectionKind::Inferred =>
            {
                let collected = self.collect_results(it, value.symbol);
                return self.refine(collected, &Type::Optional(inner.clone()));
            }
            (Kind::Optional(optional), Type::Optional(ty)) => {
                let inner = self.refine(optional.inner.clone(), ty);
                Kind::Optional(Rc::new(Optional { inner, ..Optional::clone(optional) }))
            }
            (Kind::Record(record), Type::Tuple(parts)) if record.fields.get().is_some() => {
                let fields = self.fields_of(record, value.symbol).iter().zip(parts.iter());
                Value::tuple(fields.map(|(field, ty)| self.refine(field.1.clone(), ty))).kind
            }
            (Kind::Broadcast(id), Type::Broadcast(ty)) => {
                if matches!(self.broadcasts.all[*id].contents.kind, Kind::Unknown) {
                    self.broadcasts.all[*id].contents = self.instantiate(ty, value.symbol);
                }
                return value;
            }
            (Kind::Record(_), Type::Declared(id, _))
                if value.declared_type().is_none_or(|own| own == *id) =>
            {
                return value;
            }
            (Kind::Record(_), Type::Tuple(_) | Type::Aggregate)
            | (Kind::Bool(_), Type::Bool)
            | (Kind::Text { .. }, Type::Text)
            | (Kind::Context { .. }, Type::Context)
            | (Kind::Udf(_), Type::Udf | Type::WorkerState)
            | (Kind::Serialized(_), Type::Collection(..) | Type::Text)
            | (Kind::Channel(..) | Kind::Task(_), Type::Resource(_)) => return value,
            _ => self.instantiate(ty, value.symbol).kind,
        };
        let refined = Value { kind, ..value };
        if let Some(place) = value.access.place.filter(|_| value.access.is_mutable_reference())
            && matches!(self.read(place).kind, Kind::Unknown)
        {
            self.store(place, refined.clone().with_access(Access::default()));
        }
        refined
    }

    /// `new`, which takes the place of `old`, and so has its type.
    pub fn adapt(&mut self, new: Value<'a>, old: &Value<'a>) -> Value<'a> {
        let is_vague = match &new.kind {
            Kind::Collection(collection) => collection.kind == CollectionKind::Inferred,
            kind => matches!(kind, Kind::Unknown | Kind::Default),
        };
        if is_vague { self.refine(new, &self.type_of(old)) } else { new }
    }

    /// An iterator of results is collected into the result of a collection.
    pub fn collect_results(&mut self, results: &Collection<'a>, symbol: Symbol) -> Value<'a> {
        let element = if let Type::Optional(it) = &results.element { it } else { &Type::Unknown };
        let mut collected = Collection { element: element.clone(), ..results.clone() };
        for item in &mut collected.items {
            item.value = self.project(&item.value, Projection::Inner);
        }
        self.maybe(collected.into_value(symbol))
    }

    /// `&Arc<T>` is given where `&T` is wanted.
    fn coerce_pointer(&mut self, pointer: Value<'a>, ty: &Type) -> Value<'a> {
        let target = self.dereference(pointer);
        if matches!(target.kind, Kind::Pointer(_)) {
            return Value::default();
        }
        let is_mutable = target.access.is_mutable;
        self.refine(target.borrow(is_mutable), ty)
    }

    /// `Mutex::new(Vec::new())` learns its type from where it is put.
    fn refine_slot(&mut self, slot: usize, ty: &Type) {
        let contents = self.memory.slots.get(slot).clone();
        let is_vague = match &contents.kind {
            Kind::Collection(collection) => matches!(collection.element, Type::Unknown),
            kind => matches!(kind, Kind::Unknown | Kind::Default | Kind::Cell(..)),
        };
        if is_vague && !matches!(ty, Type::Unknown | Type::Parameter(_)) {
            let refined = self.refine(contents, ty);
            self.memory.slots.initialize(slot, refined);
        }
    }

    fn field_types(&self, ty: &Type, variant: Option<&str>) -> Vec<(&'a str, Type)> {
        let model = self.model;
        match ty {
            Type::Declared(id, arguments) => (model.fields(*id, variant).iter())
                .map(|it| (&*it.name, model.type_of(id.file, &it.annotation).with(arguments)))
                .collect(),
            Type::Tuple(parts) => POSITIONS.into_iter().zip(parts.iter().cloned()).collect(),
            Type::Aggregate => AGGREGATE_PARTS.map(|name| (name, Type::Unknown)).into(),
            _ => Vec::new(),
        }
    }

    fn default_within(&mut self, ty: &Type, budget: &mut usize) -> Value<'a> {
        *budget = budget.saturating_sub(1);
        let symbol = self.logic.fresh(0);
        let is_derived = |id: Id| {
            matches!(self.model.type_item(id).kind, TypeKind::Struct(_))
                && self.model.method(Owner::Declared(id), "default").is_none()
        };
        match ty {
            _ if *budget == 0 => Value::default(),
            Type::Unknown | Type::Parameter(_) => Value::new(Kind::Default, symbol),
            Type::Number(bytes) => Value::integer(*bytes, 0),
            Type::Bool => Value::bool(false),
            Type::Text => Value::text(""),
            Type::Optional(_) => self.refine(Value::none(), ty),
            Type::Collection(kind, element, None) => {
                Collection::empty(*kind, Type::clone(element)).into_value(symbol)
            }
            Type::Cell(CellKind::Once, ty) => {
                let empty = self.default_within(&Type::Optional(ty.clone()), budget);
                self.new_cell(CellKind::Once, empty)
            }
            Type::Cell(kind, ty) => {
                let contents = self.default_within(ty, budget);
                self.new_cell(*kind, contents)
            }
            Type::Shared(ty) => {
                let contents = self.default_within(ty, budget);
                self.new_pointer(contents, Some(1))
            }
            Type::Declared(id, _) if self.model.type_item(*id).default_variant.is_some() => {
                let model = self.model;
                self.construct(*id, model.type_item(*id).default_variant.as_deref(), Vec::new())
            }
            Type::Declared(id, _) if is_derived(*id) => {
                let fields = self.field_types(ty, None).into_iter();
                let fields = fields.map(|(name, ty)| (name, self.default_within(&ty, budget)));
                Value::record(ty.clone(), None, fields.collect(), self.has_drop(*id))
            }
            _ => self.instantiate(ty, symbol),
        }
    }

    fn type_within(&self, value: &Value<'a>, budget: &mut usize) -> Type {
        *budget = budget.saturating_sub(1);
        if *budget == 0 {
            return Type::Unknown;
        }
        let mut of = |value: &Value<'a>| self.type_within(value, budget);
        match &value.kind {
            Kind::Number { bytes, .. } | Kind::Float { bytes, .. } => Type::Number(*bytes),
            Kind::Bool(_) => Type::Bool,
            Kind::Text { .. } => Type::Text,
            Kind::Context { .. } => Type::Context,
            Kind::Broadcast(id) => {
                Type::Broadcast(Arc::new(of(&self.broadcasts.all[*id].contents)))
            }
            Kind::Udf(_) => Type::Udf,
            Kind::Record(record) => match (&record.ty, record.fields.get()) {
                (Type::Unknown, Some(fields)) => {
                    Type::Tuple(fields.iter().map(|it| of(&it.1)).collect())
                }
                (ty, _) => ty.clone(),
            },
            Kind::Collection(collection) => {
                let length =
                    collection.length().filter(|_| collection.kind == CollectionKind::Array);
                Type::Collection(collection.kind, Arc::new(collection.element.with(&[])), length)
            }
            Kind::Optional(optional) => Type::Optional(Arc::new(of(&optional.inner))),
            Kind::Cell(kind, slot) => match (kind, of(self.memory.slots.get(*slot))) {
                (CellKind::Once, Type::Optional(inner)) => Type::Cell(*kind, inner),
                (_, inner) => Type::Cell(*kind, Arc::new(inner)),
            },
            Kind::Pointer(slot) => Type::Shared(Arc::new(of(self.memory.slots.get(*slot)))),
            Kind::Resource(name) | Kind::Channel(name, _) => Type::Resource(name),
            Kind::Task(_) => Type::Resource("JoinHandle"),
            // Trait objects of several types have none in common.
            Kind::Choice(choices) => {
                let first = &choices[0].1;
                let is_alike =
                    choices.iter().all(|it| it.1.declared_type() == first.declared_type());
                if is_alike { of(first) } else { Type::Unknown }
            }
            _ => Type::Unknown,
        }
    }
}
