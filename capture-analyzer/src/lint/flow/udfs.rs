//! Runs a UDF's body as a worker would, to learn what it does with its captures.
//!
//! Each captured variable is the root of a tree of [`Part`]s, which grows as the body names fields.
//! A part counts as read, with all inside it, unless it is only the base of a field, the value of a
//! `let`, or an argument of a call that is followed. So a doubt always ends as "read".

use std::rc::Rc;

use super::calls::Invocation;
use super::conditions::PathId;
use super::value::Name;
use super::value::{Origin, Shape, Value};
use super::{Effects, Flow, Mutation, Shipment, SkippedRead, Udf, WholeCall};
use crate::lint::semantic::{Id, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{self, Closure, Expr, Local, Pattern};

/// The name of the part that is a handle's value.
pub const BROADCAST_VALUE: Name = "value()";
/// The name of the part that is inside a cell.
const UNLOCKED: Name = "lock()";

pub type PartId = usize;

#[derive(Default)]
pub struct Part {
    name: Name,
    parent: Option<PartId>,
    children: Vec<PartId>,
    pub is_read: bool,
    /// The value of this handle is taken, or this UDF is called.
    pub is_opened: bool,
    /// It is a capture or an argument, or lies inside one.
    is_shipped: bool,
    /// It lies in a field that serde leaves out, which is each worker's own.
    is_skipped: bool,
    /// It lies in an argument, which the UDF may change as it likes.
    is_row: bool,
    is_unlocked: bool,
    calls: Vec<WholeCall>,
}

pub struct Worker {
    pub effects: Effects,
    /// The base of the frame that the UDF is defined in.
    base: usize,
}

impl Flow {
    pub(super) fn define_udf(
        &mut self,
        closure: &'static Closure,
        udf: &'static syntax::Udf,
    ) -> Value {
        let fork = self.fork();
        let first_part = self.parts.len();
        let mut captured = Vec::with_capacity(udf.captures.len());
        for capture in &udf.captures {
            let variable = self.read_local(capture.local);
            let root = match variable.origin {
                Origin::Captured(part) if part >= first_part => part,
                _ => {
                    self.note_read(&variable);
                    self.parts.push(Part {
                        name: &self.frame.function.locals[capture.local].name,
                        ..Part::default()
                    });
                    let root = self.parts.len() - 1;
                    self.variables.set(
                        self.frame.base + capture.local,
                        variable.clone().with_origin(Origin::Captured(root)),
                    );
                    root
                }
            };
            let (mut value, mut part) = (variable, root);
            for name in &capture.fields {
                (value, part) = (
                    self.plain_field(&value, name).unwrap_or_default(),
                    self.child_part(part, name),
                );
            }
            self.parts[part].is_shipped = true;
            captured.push((capture, value, part));
        }
        let frame = self.frame.clone();
        let rows: Vec<Value> = closure.parameters.iter().map(|it| self.row(it)).collect();
        let effects = self.as_worker(|it| _ = it.run_closure(closure, &frame, &rows));
        self.rewind(fork);

        let ship = |(capture, value, part): (&'static syntax::Capture, Value, PartId)| {
            // The analysis saw a use that this run did not, such as one in a local macro.
            self.parts[part].is_read |= !capture.is_from_shared_scope
                && self.parts[part].children.is_empty()
                && self.parts[part].calls.is_empty();
            let (pieces, bytes) = (self.pieces(&value, Some(part)), self.least_bytes(&value));
            let fields_used =
                self.parts[part].children.iter().map(|child| self.parts[*child].name).collect();
            Shipment {
                capture,
                pieces,
                bytes,
                fields_used,
                calls: std::mem::take(&mut self.parts[part].calls),
            }
        };
        let shipments = captured.into_iter().map(ship).collect();
        let udf = self.record_udf(
            udf.name.as_deref(),
            closure.head,
            Some(&closure.body),
            shipments,
            effects,
        );
        Shape::Udf(Rc::new([(PathId::ALWAYS, udf)])).into()
    }

    pub(super) fn define_function_udf(&mut self) {
        let (fork, function) = (self.fork(), self.frame.function);
        for local in function.parameters.iter().filter_map(|it| it.pattern.variable()) {
            let origin = self.row(&Pattern::Bind(local)).origin;
            let row = self.read_local(local).with_origin(origin);
            self.variables.set(self.frame.base + local, row);
        }
        let effects = self.as_worker(|it| _ = it.run_body(fork, |it| it.run_block(&function.body)));
        self.rewind(fork);
        self.record_udf(Some(&function.name), function.name_span, None, Vec::new(), effects);
    }

    /// The argument for `parameter`. It has been through serde, as the captures have.
    fn row(&mut self, parameter: &Pattern) -> Value {
        let variable = parameter.variable().map(|local| &self.frame.function.locals[local]);
        let Some(Local { name, is_mutable: false, .. }) = variable else { return Value::default() };
        self.parts.push(Part { name, is_shipped: true, is_row: true, ..Part::default() });
        Value::default().with_origin(Origin::Captured(self.parts.len() - 1))
    }

    fn as_worker(&mut self, run: impl FnOnce(&mut Self)) -> Effects {
        let outer =
            self.worker.replace(Worker { effects: Effects::default(), base: self.frame.base });
        let progress = self.progress;
        run(self);
        self.progress = progress;
        std::mem::replace(&mut self.worker, outer).map(|worker| worker.effects).unwrap_or_default()
    }

    fn record_udf(
        &mut self,
        name: Option<Name>,
        head: Span,
        body: Option<&'static Expr>,
        shipments: Vec<Shipment>,
        effects: Effects,
    ) -> Rc<Udf> {
        let (function, base) = (self.frame.id, self.frame.base);
        let udf = Rc::new(Udf {
            name,
            defined: self.event(head),
            function,
            body,
            shipments,
            effects,
            base,
        });
        self.trace.udfs.push(Rc::clone(&udf));
        udf
    }

    pub(super) fn existing_child(&self, parent: PartId, name: Name) -> Option<PartId> {
        self.parts[parent].children.iter().copied().find(|child| self.parts[*child].name == name)
    }

    pub(super) fn child_part(&mut self, parent: PartId, name: Name) -> PartId {
        self.existing_child(parent, name).unwrap_or_else(|| {
            let Part { is_shipped, is_skipped, is_row, is_unlocked, .. } = self.parts[parent];
            let is_unlocked = is_unlocked || name == UNLOCKED;
            self.parts.push(Part {
                name,
                parent: Some(parent),
                is_shipped,
                is_skipped,
                is_row,
                is_unlocked,
                ..Part::default()
            });
            let child = self.parts.len() - 1;
            self.parts[parent].children.push(child);
            child
        })
    }

    pub(super) fn note_read(&mut self, value: &Value) {
        if let Origin::Captured(part) = value.origin {
            self.parts[part].is_read = true;
        }
    }

    pub(super) fn note_opened(&mut self, value: &Value) {
        if let Origin::Captured(part) = value.origin {
            self.parts[part].is_opened = true;
        }
    }

    pub(super) fn note_whole_call(&mut self, callee: Id, call: &Invocation) {
        if self.worker.as_ref().is_none_or(|worker| worker.base != self.frame.base) {
            return;
        }
        for (position, value) in call.values.iter().enumerate() {
            if let Origin::Captured(part) = value.origin {
                self.parts[part].calls.push(WholeCall { call: call.expr, callee, position });
            }
        }
    }

    /// Gives `contents` the origin that it has inside `cell`.
    pub(super) fn unlock(&mut self, cell: &Value, contents: Value) -> Value {
        match cell.origin {
            Origin::Static { id, .. } => {
                contents.with_origin(Origin::Static { id, is_writable: true })
            }
            _ => self.inside(cell, UNLOCKED, contents),
        }
    }

    /// Whether `value` is inside a cell of a capture or a static.
    pub(super) fn is_writable(&self, value: &Value) -> bool {
        match value.origin {
            Origin::Captured(part) => self.parts[part].is_unlocked,
            origin => matches!(origin, Origin::Static { is_writable: true, .. }),
        }
    }

    pub(super) fn note_mutation(&mut self, part: PartId, span: Span) {
        let Part { is_unlocked, is_skipped, is_row, .. } = self.parts[part];
        if !is_unlocked || is_skipped || is_row {
            return;
        }
        let mut names = self.names_of(part);
        names.truncate(names.iter().position(|name| *name == UNLOCKED).unwrap_or(names.len()));
        let mutation = Mutation {
            event: self.event(span),
            place: spell(&names),
            is_in_broadcast: names.contains(&BROADCAST_VALUE),
        };
        if let Some(worker) = &mut self.worker {
            worker.effects.mutations.push(mutation);
        }
    }

    /// Notes that the body names `field`, the field of `whole` that is called `name`.
    pub(super) fn note_field_use(
        &mut self,
        whole: &Value,
        field: &Value,
        name: Name,
        span: Option<Span>,
    ) {
        if let (Origin::Captured(parent), Origin::Captured(part), Shape::Record(record)) =
            (whole.origin, field.origin, &whole.shape)
            && let Type::Declared(owner, _) = record.ty
            && let Some(declared) =
                self.model.fields(owner, record.variant).iter().find(|it| it.name == name)
            && self.parts[parent].is_shipped
            && !declared.is_sent
        {
            let is_first_skipped = !self.parts[parent].is_skipped;
            self.parts[part].is_skipped = true;
            // A cell that is left out is how a worker builds something for itself.
            let is_built_there = matches!(field.shape, Shape::Cell(..));
            if let Some(span) =
                span.filter(|_| declared.arrives_as_default && is_first_skipped && !is_built_there)
            {
                let read = SkippedRead {
                    event: self.event(span),
                    place: spell(&self.names_of(part)),
                    owner,
                    field: declared,
                };
                if let Some(worker) = &mut self.worker {
                    worker.effects.skipped_reads.push(read);
                }
            }
        }
    }

    fn names_of(&self, part: PartId) -> Vec<Name> {
        let upwards = std::iter::successors(Some(part), |part| self.parts[*part].parent);
        let mut names: Vec<Name> = upwards.map(|part| self.parts[part].name).collect();
        names.reverse();
        names
    }
}

/// `a.b[..].c`.
pub fn spell<S: std::borrow::Borrow<str>>(names: &[S]) -> String {
    names.join(".").replace(".[", "[")
}
