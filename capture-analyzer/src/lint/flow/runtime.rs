//! What the runtime's functions and methods do.

use std::rc::Rc;

use super::calls::Invocation;
use super::conditions::{PathId, Truth};
use super::handles::HandleId;
use super::value::Name;
use super::value::{List, Optional, Origin, Shape, Value};
use super::{Action, Flow, LoopBroadcast, PieceKind, Step, Taking, Udf, Usage};
use crate::lint::semantic::{Collection, Type};
use crate::lint::source::Span;
use crate::lint::syntax::Jump;

/// What is done with a UDF.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Run {
    /// It is run here, so only the handles that it opens matter.
    Called,
    /// It is serialized, with every handle that it carries.
    Serialized,
    /// It is serialized, then run.
    Shipped,
}

impl Flow {
    pub(super) fn runtime_function(&mut self, owner: Name, call: &Invocation) -> Step {
        let made = match (owner, call.name) {
            (_, "init") => {
                self.note_action(Action::Initializes);
                return Ok(Value::default());
            }
            ("Context", "local" | "local_with" | "spark" | "spark_with") => {
                self.note_action(Action::StartsWorkers(self.site(call.span)));
                Type::Context
            }
            ("Context", "in_process" | "in_process_with") => {
                self.note_action(Action::StartsThreads);
                Type::Context
            }
            ("Udf", "from_bytes") => Type::Udf,
            _ => return self.invoke_method(call),
        };
        self.surrender(call);
        let made = self.instantiate(&made);
        Ok(self.maybe(made))
    }

    /// A function such as `serde_json::to_string` or `toml::from_str`.
    pub(super) fn format_function(&mut self, name: Name, call: &Invocation) -> Value {
        self.surrender(call);
        if ["to_", "serialize", "encode"].iter().any(|verb| name.starts_with(verb)) {
            call.values.iter().for_each(|value| self.serialize(value, call.span));
        }
        match self.type_arguments(call).pop().filter(|_| name.starts_with("from_")) {
            Some(ty) => self.instantiate(&Type::Optional(ty.into())),
            None => Value::default(),
        }
    }

    /// `None` if this is no method of the runtime's.
    pub(super) fn runtime_method(&mut self, call: &Invocation) -> Option<Value> {
        let receiver = call.values.first()?;
        let rows = || Value::from(List::of(Collection::List, Type::Unknown, None));
        let result = match (&receiver.shape, call.name) {
            (Shape::Handle(handle), _) => return self.handle_method(*handle, call),
            (Shape::Context, "broadcast") => self.broadcast(call),
            (Shape::Context, "job") => {
                self.surrender(call);
                let Shape::Udf(udfs) = call.value(1).shape else { return Some(Value::default()) };
                return Some(Shape::Job(udfs).into());
            }
            (Shape::Context, "map" | "stream" | "column" | "register") => {
                if let Shape::Udf(udfs) = call.value(1 + usize::from(call.name == "register")).shape
                {
                    self.run_udf(&udfs, Run::Shipped, call.span);
                }
                if call.name == "map" {
                    self.serialize(&call.value(2), call.span);
                    rows()
                } else {
                    Value::default()
                }
            }
            (Shape::Job(udfs), "map" | "stream") => {
                self.run_udf(udfs, Run::Shipped, call.span);
                if call.name == "map" { rows() } else { Value::default() }
            }
            (Shape::Job(_), "time_limit" | "progress") => return Some(receiver.clone()),
            (Shape::Udf(udfs), "manifest" | "to_bytes") => {
                self.run_udf(udfs, Run::Serialized, call.span);
                Value::default()
            }
            (Shape::Udf(udfs), "call") => {
                self.note_opened(receiver);
                self.run_udf(udfs, Run::Called, call.span);
                return Some(self.unknown_call(call));
            }
            _ => return None,
        };
        self.surrender(call);
        Some(self.maybe(result))
    }

    fn handle_method(&mut self, handle: HandleId, call: &Invocation) -> Option<Value> {
        if !matches!(call.name, "value" | "try_value" | "id" | "unpersist" | "destroy") {
            return None;
        }
        self.surrender(call);
        let is_driver = self.worker.is_none();
        Some(match call.name {
            "id" => Value::number(8, None),
            "value" => {
                self.note_opened(&call.values[0]);
                if is_driver && !self.check_alive(handle, call.span, Usage::Method(call.name)) {
                    self.check_current(handle, PathId::ALWAYS, call.span);
                }
                self.take_value(handle, call)
            }
            "try_value" => {
                if is_driver {
                    self.check_current(handle, PathId::ALWAYS, call.span);
                }
                let is_present = if self.is_surely_destroyed(handle) {
                    Truth::Known(false)
                } else {
                    self.conditions.unknown()
                };
                let inner = self.take_value(handle, call);
                Shape::Optional(Rc::new(Optional {
                    is_present,
                    inner,
                    probed: is_driver.then_some(handle),
                }))
                .into()
            }
            name => {
                if is_driver {
                    self.check_alive(handle, call.span, Usage::Method(name));
                }
                if is_driver && name == "destroy" {
                    self.destroy(handle, call.span);
                }
                self.maybe(Value::default())
            }
        })
    }

    fn take_value(&mut self, handle: HandleId, call: &Invocation) -> Value {
        let contents = self.handles[handle].contents.clone().with_origin(Origin::Other);
        if self.worker.is_some() {
            return self.inside(&call.values[0], super::udfs::BROADCAST_VALUE, contents);
        }
        let made = self.handles[handle].made.as_ref().map(|made| made.site);
        self.takings.push(Taking { site: self.site(call.span), made });
        contents.with_origin(Origin::Taken(self.takings.len() - 1))
    }

    fn broadcast(&mut self, call: &Invocation) -> Value {
        let value = call.value(1);
        self.serialize(&value, call.span);
        self.note_loop_broadcast(call, &value);
        let handle = self.new_handle(Some(self.event(call.span)), value.clone());
        if let Origin::CopyOf(copy) = value.origin {
            let original = self.copies[copy].clone();
            self.handles[handle].original = Some(original.to_string());
            self.snapshots.entry(original.slot).or_default().push((original, handle));
        }
        Shape::Handle(handle).into()
    }

    fn serialize(&mut self, value: &Value, span: Span) {
        if let Shape::Udf(udfs) = &value.shape {
            self.run_udf(udfs, Run::Serialized, span);
        } else if self.worker.is_none() && value.holds_handle() {
            for piece in self.pieces(value, None) {
                if let PieceKind::Handle { handle, .. } = piece.kind
                    && self.check_alive(handle, span, Usage::Serialized)
                {
                    break;
                }
            }
        }
    }

    fn note_loop_broadcast(&mut self, call: &Invocation, value: &Value) {
        let innermost = self.targets.iter().rev().find(|target| target.jump != Jump::Break);
        if let Some((repeat, base)) = innermost.and_then(|target| target.repeat)
            && let [context, expr] = call.exprs
            && base == self.frame.base
            && !self.may_hold_cell(value)
        {
            let (site, function) = (self.site(call.span), self.frame.id);
            self.trace.loop_broadcasts.push(LoopBroadcast {
                site,
                function,
                repeat,
                context,
                value: expr,
            });
        }
    }

    fn run_udf(&mut self, udfs: &[(PathId, Rc<Udf>)], run: Run, span: Span) {
        for (chosen, udf) in udfs.iter().filter(|_| self.worker.is_none()).collect::<Vec<_>>() {
            let mut late = None;
            for (shipment, shipped) in udf.shipments.iter().enumerate() {
                for (piece, part) in shipped.pieces.iter().enumerate() {
                    let PieceKind::Handle { handle, is_opened } = part.kind else { continue };
                    match self
                        .destruction(handle, *chosen)
                        .filter(|_| is_opened || run != Run::Called)
                    {
                        // One that is read cannot be fixed by a narrower capture, so it comes first.
                        Some(found)
                            if late.as_ref().is_none_or(
                                |(_, _, _, was_read): &(_, _, _, bool)| part.is_read && !was_read,
                            ) =>
                        {
                            late = Some((found, shipment, piece, part.is_read));
                        }
                        None if is_opened && run != Run::Serialized => {
                            self.check_current(handle, *chosen, span)
                        }
                        _ => {}
                    }
                }
            }
            if let Some((destruction, shipment, piece, _)) = late {
                self.note_late_use(
                    destruction,
                    span,
                    Usage::Carried { udf: Rc::clone(udf), shipment, piece },
                );
            }
        }
    }
}
