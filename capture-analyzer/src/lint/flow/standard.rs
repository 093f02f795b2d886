//! What the standard library's functions and methods do, on values whose shape is known.

use std::sync::Arc;

use super::calls::Invocation;
use super::conditions::Truth;
use super::value::Name;
use super::value::{List, Optional, Origin, Shape, Value, collected};
use super::{Diverged, Flow, Step};
use crate::lint::semantic::{CellKind, Collection, Type, standard_type};
use crate::lint::syntax::{Expr, ExprKind, Operator, methods};

impl Flow {
    pub(super) fn standard_function(&mut self, owner: Name, call: &Invocation) -> Step {
        let first = call.value(0);
        match (owner, call.name, call.exprs) {
            (_, "clone", _) => return self.standard_method(call),
            ("mem", "replace" | "take" | "swap", [target, rest @ ..]) => {
                call.values.iter().for_each(|value| self.note_read(value));
                self.change(target, &first, call.values.get(1).cloned(), call.span);
                if let ("swap", [other]) = (call.name, rest) {
                    self.change(other, &call.value(1), Some(first.clone()), call.span);
                }
                return Ok(first.shape.into());
            }
            _ => self.surrender(call),
        }
        let arguments = self.type_arguments(call);
        let resource = |name| Value::from(Shape::Resource(name));
        Ok(match (owner, call.name, standard_type(owner, &arguments)) {
            (_, "Some" | "Ok", _) => Value::optional(Truth::Known(true), first),
            (_, "Err", _) => Value::optional(Truth::Known(false), Value::default()),
            (_, "exit" | "abort", _) => return Err(Diverged),
            (_, "black_box" | "identity", _) => match first.shape {
                Shape::Number { .. } | Shape::Bool(_) => self.forget(&first),
                _ => first,
            },
            (_, "channel" | "sync_channel" | "unbounded_channel" | "bounded" | "unbounded", _) => {
                Value::tuple(vec![resource("Sender"), resource("Receiver")])
            }
            (_, "spawn", _) => resource("JoinHandle"),
            (_, "stdin", _) => resource("Stdin"),
            (_, "stdout", _) => resource("Stdout"),
            (_, "stderr", _) => resource("Stderr"),
            ("OpenOptions", "new", _) | ("File", "options", _) => {
                Shape::Resource("OpenOptions").into()
            }
            ("iter", "repeat" | "repeat_n", _) => {
                let list =
                    List::of(Collection::Iterator, self.type_of(&first), call.value(1).count());
                List { item_bytes: self.least_bytes(&first), counts_from: None, ..list }.into()
            }
            (
                "Box" | "Arc" | "Rc" | "BufReader" | "BufWriter" | "LineWriter" | "Cow",
                "new" | "from" | "Owned" | "Borrowed",
                _,
            ) => first,
            (
                _,
                "open" | "create" | "create_new" | "connect" | "connect_timeout" | "bind",
                Some(Type::Resource(name)),
            ) => self.maybe(resource(name)),
            (_, "new", Some(Type::Cell(kind, _))) if !call.values.is_empty() => {
                Shape::Cell(kind, Arc::new(self.type_of(&first))).into()
            }
            (_, "from" | "from_iter", Some(ty)) => match (&first.shape, &ty) {
                (Shape::List(list), Type::Collection(kind, ..)) => {
                    collected(List::clone(list), *kind).into()
                }
                (Shape::Text { .. }, Type::Text) => first,
                _ => self.instantiate(&ty),
            },
            (_, "new" | "default" | "with_capacity", Some(Type::Collection(kind, element, _))) => {
                List::of(kind, Type::clone(&element), Some(0)).into()
            }
            (_, "new" | "default" | "with_capacity", Some(ty)) => self.instantiate(&ty),
            _ => Value::default(),
        })
    }

    pub(super) fn standard_method(&mut self, call: &Invocation) -> Step {
        let receiver = call.value(0);
        // Of a clone, as of the capture itself, only the fields that are named are read.
        if let ("clone", Origin::Captured(_), Shape::Record(_)) =
            (call.name, receiver.origin, &receiver.shape)
            && !self.is_writable(&receiver)
        {
            return Ok(receiver);
        }
        self.surrender(call);
        if let ("unwrap" | "expect", [kept, ..]) = (call.name, call.exprs)
            && kept.root().is_some()
        {
            self.pass(kept);
        }
        let known = match &receiver.shape {
            _ if methods::copies(call.name) => Some(self.copy(call, &receiver)),
            // A lock gives its guard at once, as some do, so the `Result` of the others is skipped.
            _ if matches!(call.name, "unwrap" | "expect" | "unwrap_or_else" | "map_err")
                && call.exprs.first().is_some_and(is_locking) =>
            {
                Some(receiver.clone())
            }
            Shape::Optional(optional) => self.optional_method(call, &receiver, optional)?,
            Shape::List(list) => self.list_method(call, &receiver, list)?,
            Shape::Cell(kind, inner) => self.cell_method(call, &receiver, *kind, inner),
            Shape::Text { bytes } if call.name == "repeat" => {
                let bytes = bytes
                    .zip(call.value(1).count())
                    .map(|(bytes, times)| bytes.saturating_mul(times));
                Some(Shape::Text { bytes }.into())
            }
            Shape::Text { bytes } if call.name == "into_bytes" => {
                Some(List::of(Collection::List, Type::Number(1), *bytes).into())
            }
            Shape::Number { bytes, value } if call.name == "pow" => {
                let operands = value.zip(call.value(1).integer());
                Some(Value::number(
                    *bytes,
                    operands.and_then(|(base, exponent)| Operator::Power.apply(base, exponent)),
                ))
            }
            Shape::Resource("TcpListener") if call.name == "accept" => {
                Some(self.maybe(Value::tuple(vec![
                    Shape::Resource("TcpStream").into(),
                    Value::default(),
                ])))
            }
            Shape::Resource("OpenOptions") if call.name == "open" => {
                Some(self.maybe(Shape::Resource("File").into()))
            }
            Shape::Resource("OpenOptions") => Some(receiver.clone()),
            Shape::Resource(_) if call.name == "try_clone" => Some(self.maybe(receiver.clone())),
            _ => None,
        };
        if let Some(result) = known {
            return Ok(result);
        }
        let is_changeable = match receiver.shape {
            Shape::List(_) | Shape::Text { .. } | Shape::Optional(_) => true,
            // Behind a lock it is some collection, whose type could not be told.
            Shape::Unknown => {
                self.is_writable(&receiver)
                    || call.exprs.first().is_some_and(|it| self.can_change(it))
            }
            _ => false,
        };
        match call.exprs.first() {
            Some(target) if is_changeable && methods::lends(call.name) => {
                self.lend(target, &receiver, call.span)
            }
            Some(target) if is_changeable && methods::changes(call.name) => {
                self.change(target, &receiver, None, call.span)
            }
            Some(target) if !methods::only_reads(call.name) && self.can_change(target) => {
                self.overwrite(target, &receiver, None)
            }
            _ => {}
        }
        self.note_unknown_call(call.name);
        Ok(match (call.name, call.turbofish) {
            (name, _) if methods::is_view(name) || name == "as_mut" => receiver,
            ("into", _) if matches!(receiver.shape, Shape::Text { .. } | Shape::List(_)) => {
                receiver
            }
            ("collect" | "sum" | "product", Some(ty)) => {
                self.instantiate(self.model.type_of(self.frame.id.file, ty))
            }
            ("len" | "count", _) => Value::number(8, None),
            ("exit", _) if call.values.len() == 1 => {
                self.path = self.conditions.obscure(self.path, None);
                Value::default()
            }
            _ => Value::default(),
        })
    }

    pub(super) fn type_arguments(&self, call: &Invocation) -> Vec<Type> {
        call.path().map_or(Vec::new(), |path| self.model.type_arguments(self.frame.id.file, path))
    }

    fn can_change(&self, target: &Expr) -> bool {
        target.root().is_some_and(|root| self.frame.function.locals[root].can_change)
    }

    fn copy(&mut self, call: &Invocation, original: &Value) -> Value {
        let shape = match (&original.shape, call.name) {
            (Shape::List(list), "to_vec") => {
                Value::from(List { kind: Collection::List, ..List::clone(list) }).shape
            }
            (Shape::Text { .. }, _) => original.shape.clone(),
            (_, "to_string") => return Shape::Text { bytes: None }.into(),
            (shape, _) => shape.clone(),
        };
        let origin = match (original.origin, &shape) {
            (Origin::Taken(_), _) => original.origin,
            // These clones share what they point to.
            (_, Shape::Handle(_) | Shape::Udf(_) | Shape::Cell(..)) => original.origin,
            (Origin::Static { .. } | Origin::Captured(_), _) => Origin::Other,
            _ => call.exprs.first().and_then(|expr| self.place(expr)).map_or(
                Origin::Other,
                |place| {
                    self.copies.push(place);
                    Origin::CopyOf(self.copies.len() - 1)
                },
            ),
        };
        Value { shape, origin }
    }

    fn optional_method(
        &mut self,
        call: &Invocation,
        receiver: &Value,
        optional: &Optional,
    ) -> Step<Option<Value>> {
        let contents = self.contents(receiver, optional);
        let target = call.exprs.first();
        Ok(Some(match call.name {
            "unwrap" | "expect" => self.unwrap(receiver, call.expr.span)?,
            "is_some" | "is_ok" => Shape::Bool(optional.is_present).into(),
            "is_none" | "is_err" => Shape::Bool(!optional.is_present).into(),
            "ok" => Value::optional(optional.is_present, contents),
            "map_err" | "ok_or" | "ok_or_else" | "context" | "with_context" | "into_diagnostic"
            | "wrap_err" | "wrap_err_with" | "inspect_err" | "inspect" => receiver.clone(),
            // A fallback that leaves the function gives no other value.
            "unwrap_or_else" if matches!(&call.value(1).shape, Shape::Closure(it) if it.diverges) => {
                contents
            }
            "unwrap_or" | "unwrap_or_else" | "unwrap_or_default" => self.forget(&contents),
            "take" | "replace" | "insert" => {
                let new = Value::optional(Truth::Known(call.name != "take"), call.value(1));
                target
                    .into_iter()
                    .for_each(|target| self.change(target, receiver, Some(new.clone()), call.span));
                if call.name == "insert" { call.value(1) } else { receiver.shape.clone().into() }
            }
            "map" | "and_then" if contents.holds_handle() || contents.origin != Origin::Other => {
                let run = |it: &mut Self| it.apply_to(call, contents);
                let result =
                    self.branch(optional.is_present, None, run, |_| Ok(Value::default()))?;
                if call.name == "map" {
                    Value::optional(optional.is_present, result)
                } else {
                    result
                }
            }
            _ => return Ok(None),
        }))
    }

    /// Calls the function that is the argument of `call`.
    pub(super) fn apply_to(&mut self, call: &Invocation, argument: Value) -> Step {
        self.apply(
            &call.value(1),
            Invocation { exprs: &[], values: vec![argument], turbofish: None, ..*call },
        )
    }

    fn cell_method(
        &mut self,
        call: &Invocation,
        cell: &Value,
        kind: CellKind,
        inner: &Type,
    ) -> Option<Value> {
        let contents = self.instantiate(inner);
        // Writing to a file changes no copy of anything.
        let contents =
            if matches!(inner, Type::Resource(_)) { contents } else { self.unlock(cell, contents) };
        let is_store = matches!(
            call.name,
            "set" | "replace" | "take" | "swap" | "store" | "update" | "replace_with"
        ) || call.name.starts_with("fetch_")
            || call.name.starts_with("compare_exchange");
        // A cell that fills itself on a worker loses nothing, but it is written.
        let is_filled =
            call.name.starts_with("get_or_") && !matches!(cell.origin, Origin::Captured(_));
        if is_store || is_filled {
            self.note_change_of(&contents, call.span);
        }
        Some(match (kind, call.name) {
            (CellKind::Lock, "lock" | "write" | "read" | "borrow" | "borrow_mut") => contents,
            (CellKind::Lock, "try_lock" | "try_write" | "try_borrow_mut")
            | (CellKind::Once, "get") => self.maybe(contents),
            (CellKind::Once, "get_or_init" | "wait") => contents,
            _ if is_store => Value::default(),
            _ => return None,
        })
    }
}

/// Whether `expr` takes a lock, and has not yet unwrapped the result.
pub(super) fn is_locking(expr: &Expr) -> bool {
    let ExprKind::Method(call) = &expr.kind else { return false };
    match (&*call.name, &call.arguments[..]) {
        ("map_err", [inner, _]) => is_locking(inner),
        (name, arguments) => matches!(name, "lock" | "read" | "write") && arguments.len() == 1,
    }
}
