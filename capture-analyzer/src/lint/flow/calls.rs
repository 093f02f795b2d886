//! Calls of the sources' own functions and closures.

use std::mem;
use std::rc::Rc;

use super::branches::{Fork, Target};
use super::conditions::Truth;
use super::udfs::PartId;
use super::value::{MOST_PARTS, Origin, Shape, Value};
use super::value::{Name, position_name};
use super::{Action, Call, Diverged, Flow, Frame, Step};
use crate::lint::semantic::{Id, Library, Meaning, Owner, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Annotation, Expr, ExprKind, Function, Jump, MethodCall, Passing, Path, methods,
};

/// A call whose arguments have been looked at, but do not yet count as read.
pub struct Invocation {
    pub expr: &'static Expr,
    /// What a finding points at.
    pub span: Span,
    pub name: Name,
    /// A receiver is the first.
    pub exprs: &'static [Expr],
    pub values: Vec<Value>,
    pub turbofish: Option<&'static Annotation>,
}

/// How a call stands to those of the same function that are under way.
enum Recursion {
    None,
    /// A worker passes on the captures that it was given, so nothing new can be read.
    Repeated,
    /// It is followed once more with its numbers unknown, which reaches the base case.
    First,
    Deeper,
}

impl Invocation {
    /// The path of a function that is called by one.
    pub fn path(&self) -> Option<&'static Path> {
        let ExprKind::Call(callee, _) = &self.expr.kind else { return None };
        if let ExprKind::Path(path) = &callee.kind { Some(path) } else { None }
    }

    pub fn value(&self, position: usize) -> Value {
        self.values.get(position).cloned().unwrap_or_default()
    }
}

impl Flow {
    pub(super) fn run_root(&mut self) {
        let function = self.frame.function;
        self.variables.grow(function.locals.len());
        for parameter in &function.parameters {
            let value =
                self.instantiate(self.model.type_of(self.frame.id.file, &parameter.annotation));
            self.bind(&parameter.pattern, value);
        }
        self.targets.push(Target::new(Jump::Return, None, None));
        if function.is_udf {
            self.define_function_udf();
        }
        let _ = self.run_block(&function.body);
    }

    pub(super) fn run_method(&mut self, expr: &'static Expr, call: &'static MethodCall) -> Step {
        let values = self.peek_all(&call.arguments)?;
        let (name, turbofish) = (&*call.name, call.turbofish.as_deref());
        self.invoke_method(&Invocation {
            expr,
            span: call.span,
            name,
            exprs: &call.arguments,
            values,
            turbofish,
        })
    }

    pub(super) fn run_call(
        &mut self,
        expr: &'static Expr,
        callee: &'static Expr,
        exprs: &'static [Expr],
    ) -> Step {
        let (function, name) = match &callee.kind {
            ExprKind::Path(path) => {
                (Err(self.model.value_meaning(self.frame.id.file, path)), path.last())
            }
            _ => (Ok(self.eval(callee)?), ""),
        };
        let values = self.peek_all(exprs)?;
        let call = Invocation { expr, span: expr.span, name, exprs, values, turbofish: None };
        match function {
            Ok(function) => self.apply(&function, call),
            Err(meaning) => self.invoke(meaning, call),
        }
    }

    fn peek_all(&mut self, exprs: &'static [Expr]) -> Step<Vec<Value>> {
        let mut values = Vec::with_capacity(exprs.len());
        for expr in exprs {
            values.push(self.peek(expr)?);
        }
        Ok(values)
    }

    /// Calls a value, which may be a closure or a function.
    pub(super) fn apply(&mut self, function: &Value, call: Invocation) -> Step {
        match &function.shape {
            Shape::Function(meaning) => self.invoke(meaning, call),
            Shape::Closure(closure) => {
                self.surrender(&call);
                let size = closure.closure.repetition.size;
                let result = self.within_budget(size, |it| {
                    it.run_closure(closure.closure, &closure.frame, &call.values)
                });
                result.unwrap_or_else(|| Ok(Value::default()))
            }
            _ => Ok(self.unknown_call(&call)),
        }
    }

    fn invoke(&mut self, meaning: &'static Meaning, mut call: Invocation) -> Step {
        let positional = |values: &[Value]| {
            values.iter().enumerate().map(|(at, it)| (position_name(at), it.clone())).collect()
        };
        match *(if matches!(meaning, Meaning::Type(_)) {
            &*Box::leak(Box::new(self.model.through_aliases(meaning)))
        } else {
            meaning
        }) {
            Meaning::Function(id) => self.call_function(id, &call),
            Meaning::Type(id) => {
                self.surrender(&call);
                Ok(self.construct(id, None, positional(&call.values)))
            }
            Meaning::Variant(id, ref variant) => {
                self.surrender(&call);
                Ok(self.construct(id, Some(variant), positional(&call.values)))
            }
            Meaning::TraitMethod(ref name) if !call.values.is_empty() => {
                self.invoke_method(&Invocation { name, ..call })
            }
            Meaning::Foreign { library: Library::Format, ref name, .. } => {
                Ok(self.format_function(name, &call))
            }
            Meaning::UdfOf(_) => Ok(self.instantiate(&Type::Udf)),
            Meaning::DefaultOf(id) => Ok(self.construct(id, None, Vec::new())),
            Meaning::Foreign {
                library: library @ (Library::Runtime | Library::Standard),
                ref owner,
                ref name,
            } => {
                call.name = name;
                if library == Library::Runtime {
                    self.runtime_function(owner, &call)
                } else {
                    self.standard_function(owner, &call)
                }
            }
            _ => {
                self.note_unknown_call(call.name);
                Ok(self.unknown_call(&call))
            }
        }
    }

    pub(super) fn invoke_method(&mut self, call: &Invocation) -> Step {
        let Some(receiver) = call.values.first() else { return Ok(Value::default()) };
        if let Some(result) = self.runtime_method(call) {
            return Ok(result);
        }
        let owner = match &receiver.shape {
            Shape::Record(record) => {
                if let Type::Declared(id, _) = record.ty {
                    Some(Owner::Declared(id))
                } else {
                    None
                }
            }
            Shape::Handle(_) => Some(Owner::Broadcast),
            Shape::Context => Some(Owner::Context),
            _ => None,
        };
        let method = |name| self.model.method(owner?, name);
        match (method(call.name), method("deref")) {
            (Some(id), _) => self.call_function(id, call),
            (None, Some(deref)) if self.worker.is_none() && !methods::copies(call.name) => {
                let itself = Invocation { exprs: &[], values: vec![receiver.clone()], ..*call };
                let mut values = call.values.clone();
                values[0] = self.call_function(deref, &itself)?;
                let result = self.runtime_method(&Invocation { values, ..*call });
                result.map_or_else(|| self.standard_method(call), Ok)
            }
            _ => self.standard_method(call),
        }
    }

    pub(super) fn note_action(&mut self, action: Action) {
        if self.worker.is_none() && self.frame.calls.is_none() {
            self.trace.actions.push(action);
        }
    }

    pub(super) fn note_unknown_call(&mut self, name: Name) {
        if self.model.declares_function(name) {
            self.note_action(Action::MayCall(name));
        }
    }

    pub(super) fn unknown_call(&mut self, call: &Invocation) -> Value {
        self.surrender(call);
        Value::default()
    }

    /// Gives the arguments to code that is not followed, which may read and change all it can.
    pub(super) fn surrender(&mut self, call: &Invocation) {
        call.values.iter().for_each(|value| self.note_read(value));
        for (expr, value) in call.exprs.iter().zip(&call.values) {
            match &expr.kind {
                ExprKind::Borrow { is_mutable: true, place } => {
                    self.lend(place, value, call.span);
                }
                ExprKind::Local(local)
                    if self.is_mutable_reference(*local) && !is_receiver(call, expr) =>
                {
                    self.overwrite(expr, value, None);
                }
                _ => {}
            }
        }
    }

    fn is_mutable_reference(&self, local: usize) -> bool {
        let local = &self.frame.function.locals[local];
        local.can_change && !local.is_mutable
    }

    fn call_function(&mut self, id: Id, call: &Invocation) -> Step {
        self.note_action(Action::Calls(id));
        let function = self.model.function(id);
        let output =
            function.output.as_ref().map(|(output, _)| self.model.type_of(id.file, output));
        let size = function.size + function.locals.len() + 1;
        let follow =
            |it: &mut Self, call| it.within_budget(size, |it| it.follow(id, function, call));
        let vaguer;
        let followed = match self.recursion(id, call) {
            _ if !self.is_worth_following(call, output) && !ends_the_program(function) => None,
            Recursion::None => follow(self, call),
            Recursion::Repeated => Some(Ok(Value::default())),
            Recursion::First => {
                let values = call.values.iter().map(|value| self.blur(value, &mut { MOST_PARTS }));
                vaguer = Invocation { values: values.collect(), ..*call };
                follow(self, &vaguer)
            }
            Recursion::Deeper => None,
        };
        let value = match followed {
            Some(Ok(value)) => value,
            // A body that is only `todo!()` still stands for a value.
            Some(Err(Diverged)) if output.is_some() && function.body.statements.len() == 1 => {
                Value::default()
            }
            Some(Err(Diverged)) => return Err(Diverged),
            None => {
                self.surrender(call);
                let lent = function.parameters.iter().zip(call.exprs).zip(&call.values);
                for ((_, expr), value) in
                    lent.filter(|((parameter, _), _)| parameter.passing == Passing::Mutable)
                {
                    self.overwrite(expr, value, None);
                }
                Value::default()
            }
        };
        match output {
            Some(Type::Never) => Err(Diverged),
            Some(ty) => Ok(self.refine(value, ty)),
            None => Ok(Value::default()),
        }
    }

    fn recursion(&self, callee: Id, call: &Invocation) -> Recursion {
        let open = std::iter::successors(self.frame.calls.as_deref(), |it| it.outer.as_deref());
        let mut open = open.filter(|it| it.callee == callee);
        let Some(nearest) = open.next() else { return Recursion::None };
        if self.worker.is_some() && captured_parts(call).all(|it| nearest.parts.contains(&it)) {
            Recursion::Repeated
        } else if open.next().is_none() && call.values.iter().any(Value::holds_handle) {
            Recursion::First
        } else {
            Recursion::Deeper
        }
    }

    /// Every function is also run by itself, so a call matters only for what goes in or comes out.
    fn is_worth_following(&self, call: &Invocation, output: Option<&Type>) -> bool {
        let matters = |value: &Value| {
            value.origin != Origin::Other
                || value.holds_handle()
                || matches!(
                    value.shape,
                    Shape::Record(_) | Shape::Closure(_) | Shape::List(_) | Shape::Resource(_)
                )
                || matches!(value.shape, Shape::Text { bytes: Some(1024..) })
        };
        let mut output = output;
        while let Some(Type::Optional(inner)) = output {
            output = Some(inner);
        }
        let is_plain = match output {
            Some(Type::Tuple(parts)) => parts.is_empty(),
            other => matches!(
                other,
                None | Some(Type::Never | Type::Number(_) | Type::Bool | Type::Context)
            ),
        };
        self.worker.is_some() || !is_plain || call.values.iter().any(matters)
    }

    fn follow(&mut self, id: Id, function: &'static Function, call: &Invocation) -> Step {
        self.note_whole_call(id, call);
        let references: Vec<Option<Value>> =
            (function.parameters.iter().zip(call.exprs).zip(&call.values))
                .map(|((parameter, expr), value)| {
                    let is_lent = parameter.passing != Passing::Value
                        && parameter.pattern.variable().is_some();
                    let reference = (is_lent && !matches!(value.shape, Shape::Unknown))
                        .then(|| self.reference_to(expr))
                        .flatten();
                    if reference.is_none() && parameter.passing == Passing::Mutable {
                        self.note_read(value);
                        self.lend(expr, value, call.span);
                    }
                    reference
                })
                .collect();
        let fork = self.fork();
        let calls = Some(Rc::new(Call {
            site: self.site(call.span),
            expr: call.expr,
            callee: id,
            parts: captured_parts(call).collect(),
            outer: self.frame.calls.clone(),
        }));
        let base = self.variables.grow(function.locals.len());
        let caller = mem::replace(&mut self.frame, Frame { id, function, base, calls });
        let mut references = references.into_iter();
        for (position, parameter) in function.parameters.iter().enumerate() {
            let value = references.next().flatten().unwrap_or_else(|| {
                self.refine(
                    call.value(position),
                    self.model.type_of(id.file, &parameter.annotation),
                )
            });
            self.bind(&parameter.pattern, value);
        }
        let result = self.run_body(fork, |it| it.run_block(&function.body));
        self.frame = caller;
        result
    }

    /// Runs code that `return` leaves.
    ///
    /// A caller is taken to give up when it gets an `Err` or a `None`, so what was done on the way
    /// to one is left out, unless there is no other way.
    pub(super) fn run_body(&mut self, fork: Fork, run: impl FnOnce(&mut Self) -> Step) -> Step {
        let fails = |value: &Value| matches!(&value.shape, Shape::Optional(it) if it.is_present == Truth::Known(false));
        let (mut end, mut returns) =
            self.with_target(Target::new(Jump::Return, None, Some(fork)), run);
        let can_succeed =
            end.iter().chain(returns.iter().map(|it| &it.value)).any(|value| !fails(value));
        if can_succeed {
            returns.retain(|outcome| !fails(&outcome.value));
            end = end.and_then(|value| if fails(&value) { Err(Diverged) } else { Ok(value) });
        }
        let value = self.converge(fork, end, returns)?;
        self.path = fork.path;
        Ok(match &value.shape {
            // A `?` on the way may have failed.
            Shape::Optional(optional) if can_succeed && optional.probed.is_none() => {
                self.maybe(optional.inner.clone()).with_origin(value.origin)
            }
            _ => value,
        })
    }
}

/// Such a function need not say `-> !`.
fn ends_the_program(function: &Function) -> bool {
    let last = function.body.statements.last().and_then(|statement| statement.exprs().next());
    last.is_some_and(|last| match &last.kind {
        ExprKind::Call(callee, _) => {
            matches!(&callee.kind, ExprKind::Path(it) if matches!(it.last(), "exit" | "abort"))
        }
        kind => matches!(kind, ExprKind::Panic(_)),
    })
}

fn captured_parts(call: &Invocation) -> impl Iterator<Item = (usize, PartId)> {
    call.values.iter().enumerate().filter_map(|(position, value)| match value.origin {
        Origin::Captured(part) => Some((position, part)),
        _ => None,
    })
}

fn is_receiver(call: &Invocation, expr: &Expr) -> bool {
    matches!(&call.expr.kind, ExprKind::Method(method) if std::ptr::eq(&raw const method.arguments[0], expr))
}
