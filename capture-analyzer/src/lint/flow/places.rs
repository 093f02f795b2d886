//! Variables and their fields: reading them, assigning to them and changing them.

use std::rc::Rc;

use super::handles::Fate;
use super::value::Name;
use super::value::{List, Origin, Shape, Value};
use super::{Action, Event, Flow, Step};
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, LocalId};

#[derive(Clone)]
pub struct Place {
    pub slot: usize,
    pub variable: Name,
    pub fields: Vec<Name>,
}

impl Place {
    fn overlaps(&self, other: &Place) -> bool {
        self.slot == other.slot && self.fields.iter().zip(&other.fields).all(|(a, b)| a == b)
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.variable)?;
        self.fields.iter().try_for_each(|field| write!(formatter, ".{field}"))
    }
}

impl Flow {
    /// The variable, or what it refers to.
    pub(super) fn place_of_local(&self, local: LocalId) -> Place {
        let slot = self.frame.base + local;
        match &self.variables.get(slot).shape {
            Shape::Reference(place) => Place::clone(place),
            _ => Place {
                slot,
                variable: &self.frame.function.locals[local].name,
                fields: Vec::new(),
            },
        }
    }

    pub(super) fn place(&self, expr: &'static Expr) -> Option<Place> {
        match &expr.kind {
            ExprKind::Local(local) => Some(self.place_of_local(*local)),
            ExprKind::Deref(inner) | ExprKind::Borrow { place: inner, .. } => self.place(inner),
            ExprKind::Field(base, name) => {
                let mut place = self.place(base)?;
                place.fields.push(name);
                Some(place)
            }
            _ => None,
        }
    }

    /// A value for a variable that refers to `expr`, so that changes through it reach the original.
    pub(super) fn reference_to(&self, expr: &'static Expr) -> Option<Value> {
        let place = self.worker.is_none().then(|| self.place(expr))??;
        Some(Shape::Reference(Rc::new(place)).into())
    }

    pub(super) fn read_local(&mut self, local: LocalId) -> Value {
        match self.variables.get(self.frame.base + local) {
            Value { shape: Shape::Reference(place), .. } => self.read(&Rc::clone(place)),
            value => value.clone(),
        }
    }

    pub(super) fn read(&mut self, place: &Place) -> Value {
        let mut value = self.variables.get(place.slot).clone();
        if matches!(value.shape, Shape::Reference(_)) {
            return Value::default();
        }
        for name in &place.fields {
            let field = self.plain_field(&value, name).unwrap_or_default();
            value = self.inside(&value, name, field);
        }
        value
    }

    pub(super) fn write(&mut self, place: &Place, new: Value) {
        let whole = self.variables.get(place.slot).clone();
        let whole = self.with_field(&whole, &place.fields, new);
        self.variables.set(place.slot, whole);
    }

    pub(super) fn plain_field(&mut self, whole: &Value, name: Name) -> Option<Value> {
        let Shape::Record(record) = &whole.shape else { return None };
        self.fields_of(record).iter().find(|field| field.0 == name).map(|field| field.1.clone())
    }

    /// Gives `part` the origin that it has as a part of `whole`.
    pub(super) fn inside(&mut self, whole: &Value, name: Name, part: Value) -> Value {
        match whole.origin {
            Origin::Captured(parent) => {
                part.with_origin(Origin::Captured(self.child_part(parent, name)))
            }
            Origin::Static { .. } => part.with_origin(whole.origin),
            _ => part,
        }
    }

    pub(super) fn assign(&mut self, target: &'static Expr, new: Value, span: Span) -> Step<()> {
        match &target.kind {
            ExprKind::Tuple(targets) => {
                for (position, target) in targets.iter().enumerate() {
                    let part = self.plain_field(&new, super::value::position_name(position));
                    self.assign(target, part.unwrap_or_default(), span)?;
                }
            }
            ExprKind::Local(local) => {
                let slot = self.frame.base + local;
                self.outdate(&Place { slot, variable: "", fields: Vec::new() }, &self.event(span));
                self.progress += usize::from(new.holds_handle());
                self.variables.set(slot, new);
            }
            _ => {
                let old = self.peek(target)?;
                self.change(target, &old, Some(new), span);
            }
        }
        Ok(())
    }

    /// Notes that `target`, which held `old`, is changed: to `new`, or to something unknown.
    pub(super) fn change(
        &mut self,
        target: &'static Expr,
        old: &Value,
        new: Option<Value>,
        span: Span,
    ) {
        self.note_change_of(old, span);
        if let Some(place) = self.nearest_place(target) {
            self.outdate(&place, &self.event(span));
        }
        self.overwrite(target, old, new);
    }

    /// Like `change`, where it happens through a borrow, by the end of the statement. In
    /// `weights.iter_mut().zip(ctx.map(..)?)` the job runs first.
    pub(super) fn lend(&mut self, target: &'static Expr, old: &Value, span: Span) {
        self.note_change_of(old, span);
        let loan = self.nearest_place(target).map(|place| (place, self.event(span)));
        self.loans.extend(loan);
        self.overwrite(target, old, None);
    }

    /// Ends all loans but the first `kept`.
    pub(super) fn end_loans(&mut self, kept: usize) {
        for (place, event) in self.loans.split_off(kept) {
            self.outdate(&place, &event);
        }
    }

    /// Like `change`, where it is not certain that anything changes.
    pub(super) fn overwrite(&mut self, target: &'static Expr, old: &Value, new: Option<Value>) {
        let is_followed = target.root().is_some_and(|root| {
            let is_reference =
                matches!(self.variables.get(self.frame.base + root).shape, Shape::Reference(_));
            let parameters = &self.frame.function.parameters;
            is_reference
                || self.frame.function.locals[root].is_mutable
                || parameters.iter().any(|it| it.pattern.variable() == Some(root))
        });
        // Through a reference that is not followed, the old handle is gone from somewhere unknown.
        if let (false, Shape::Handle(handle)) = (is_followed, &old.shape) {
            self.fates.set(*handle, Fate::default());
        }
        self.progress += usize::from(new.as_ref().is_some_and(Value::holds_handle));
        let Some(place) = self.nearest_place(target) else { return };
        let current = self.read(&place);
        let new = match (new.filter(|_| self.place(target).is_some()), &current.shape) {
            (Some(new), _) => new,

            (None, Shape::List(list)) if matches!(target.kind, ExprKind::Index(_)) => {
                List { length: list.length, ..list.changed() }.into()
            }
            (None, _) => self.forget(&current),
        };
        let is_lasting = matches!(current.origin, Origin::Captured(_) | Origin::Static { .. });
        self.write(&place, if is_lasting { new.with_origin(current.origin) } else { new });
    }

    /// Notes a change to a part of a static, or to what a worker was sent.
    pub(super) fn note_change_of(&mut self, value: &Value, span: Span) {
        match value.origin {
            Origin::Static { id, is_writable: true } => match &mut self.worker {
                Some(worker) => worker.effects.statics_written.push(id),
                None => self.trace.actions.push(Action::WritesStatic(id, self.site(span))),
            },
            Origin::Captured(part) => self.note_mutation(part, span),
            _ => {}
        }
    }

    /// For `a.b[i].c`, that is `a.b`.
    fn nearest_place(&self, expr: &'static Expr) -> Option<Place> {
        self.place(expr).or_else(|| match &expr.kind {
            ExprKind::Index(parts) => self.nearest_place(&parts[0]),
            ExprKind::Field(inner, _)
            | ExprKind::Deref(inner)
            | ExprKind::Borrow { place: inner, .. } => self.nearest_place(inner),
            _ => None,
        })
    }

    fn outdate(&mut self, changed: &Place, event: &Event) {
        let Some(snapshots) = self.snapshots.get_mut(&changed.slot) else { return };
        let outdated: Vec<_> =
            snapshots.extract_if(.., |(place, _)| place.overlaps(changed)).collect();
        for (_, handle) in outdated {
            let fate = Fate { outdated: Some(event.clone()), ..self.fates.get(handle).clone() };
            self.fates.set(handle, fate);
            self.progress += 1;
        }
    }

    fn with_field(&mut self, whole: &Value, fields: &[Name], new: Value) -> Value {
        let Some((name, deeper)) = fields.split_first() else { return new };
        let origin = if matches!(whole.origin, Origin::CopyOf(_) | Origin::Taken(_)) {
            Origin::Other
        } else {
            whole.origin
        };
        let Shape::Record(record) = &whole.shape else {
            return Value::default().with_origin(origin);
        };
        let mut fields = self.fields_of(record).to_vec();
        if let Some((_, field)) = fields.iter_mut().find(|field| field.0 == *name) {
            *field = self.with_field(field, deeper, new);
        }
        Value::record(record.ty.clone(), record.variant, fields).with_origin(origin)
    }
}
