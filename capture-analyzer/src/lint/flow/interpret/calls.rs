//! Calls of functions, methods and closures.

use std::cell::Cell;
use std::mem;
use std::rc::Rc;

use super::interpreter::{Diverged, Interpreter, Invocation, ResultUse, Step, Target};
use crate::lint::flow::state::{
    Access, Callee, ClosureValue, Frame, Future, Kind, MAX_PARTS, Mode, Optional, Origin,
    POSITIONS, Projection, Role, Slot, Symbol, Value,
};
use crate::lint::flow::trace::{Action, Call, Depth, EscapeCause, Trace};
use crate::lint::semantic::{CellKind, Id, Meaning, Owner, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Closure, Expr, ExprKind, Function, Jump, MethodCall, Passing, StatementKind, methods,
};

/// Through how many pointers, guards and `Deref`s a method is looked for.
const MAX_DEREFS: usize = 8;

/// How a call stands to those of the same function that are under way.
enum Recursion {
    /// There are none, or so few that it is followed as it is.
    Shallow,
    /// A worker passes on the captures that it was given, so nothing new can be read.
    Repeated,
    /// It is followed once more with its numbers unknown, which reaches the base case.
    Last,
    TooDeep,
}

impl<'a> Interpreter<'a> {
    /// Runs the outermost function, whose arguments are known only by their types.
    pub fn run(mut self) -> Trace<'a> {
        let Frame { id, function, .. } = self.state.frame;
        self.targets
            .push(Target { assumes_success: true, ..self.target(Some(Jump::Return), None) });
        for parameter in &function.parameters {
            let symbol = self.state.logic.new_input();
            let mut value = self
                .state
                .instantiate(self.state.model.type_of(id.file, &parameter.annotation), symbol);
            if parameter.passing != Passing::Value {
                value = self.materialize(value).borrow(parameter.passing == Passing::Mutable);
            }
            let _ = self.bind(&parameter.pattern, value);
        }
        if function.is_udf {
            self.define_function_udf();
        }
        let _ = self.run_function_body(function, true);
        self.join_tasks(0..self.tasks.len());
        self.state.broadcasts.is_out_of_order = true;
        // The UDFs in a closure are checked even if nothing here is seen to call it.
        while let Some((closure, path, clock)) = self.closures.pop() {
            if !closure.has_run.get() {
                (self.state.path, self.state.clock) = (path, clock);
                let fork = self.state.fork();
                let _ = self.call_closure(&closure, Vec::new(), None);
                self.state.rewind(fork);
            }
        }
        self.state.trace
    }

    /// Calls a function or a closure for a library, as `map` does.
    pub fn apply(
        &mut self,
        function: &Value<'a>,
        arguments: Vec<Value<'a>>,
        span: Span,
    ) -> Step<Value<'a>> {
        self.call_value(function, Invocation::new("", arguments, span))
    }

    /// Looks for the method as the compiler does: on the receiver, then on what that leads to.
    pub fn call_method(&mut self, mut call: Invocation<'a>) -> Step<Value<'a>> {
        let Some(original) = call.arguments.first().cloned() else { return Ok(Value::default()) };
        for _ in 0..MAX_DEREFS {
            let receiver = call.argument(0);
            if let Kind::Choice(choices) = &receiver.kind
                && !choices.iter().all(|it| matches!(it.1.kind, Kind::Broadcast(_) | Kind::Udf(_)))
            {
                return self.for_each_alternative(&receiver, &mut |it, receiver| {
                    let mut call = call.clone();
                    call.arguments[0] = receiver;
                    it.call_method(call)
                });
            }
            // The runtime's own methods come before those of the program's traits.
            let own = self.trait_method(&receiver, call.name);
            if (own.is_none() || receiver.declared_type().is_none())
                && let Some(result) = self.library.call_method(self, &call)?
            {
                return Ok(result);
            }
            if let Some(method) = own {
                let first = self.state.model.function(method).parameters.first();
                let ty = first.map(|it| self.state.model.type_of(method.file, &it.annotation));
                if matches!((ty, &original.kind), (Some(Type::Shared(_)), Kind::Pointer(_))) {
                    call.arguments[0] = original;
                }
                return self.call_function(method, call);
            }
            let Some(target) = self.deref_once(&receiver, call.span)? else { break };
            call.arguments[0] = target;
        }
        self.note_unknown_call(call.name);
        Ok(self.unknown_method(call))
    }

    /// Calls the program's own implementation of a method such as `Add::add`, if there is one.
    pub fn call_trait(
        &mut self,
        name: &'a str,
        mut arguments: Vec<Value<'a>>,
        span: Span,
    ) -> Step<Option<Value<'a>>> {
        if matches!(arguments[0].kind, Kind::Pointer(_)) {
            arguments[0] = self.state.dereference(arguments[0].clone());
        }
        let method = self.trait_method(&arguments[0], name);
        method
            .map(|method| self.call_function(method, Invocation::new(name, arguments, span)))
            .transpose()
    }

    /// The method `name` that the program gives to the type of `receiver`.
    pub fn trait_method(&self, receiver: &Value<'a>, name: &str) -> Option<Id> {
        let owner = match &receiver.kind {
            Kind::Choice(choices) if matches!(choices[0].1.kind, Kind::Broadcast(_)) => {
                Owner::Broadcast
            }
            Kind::Broadcast(_) => Owner::Broadcast,
            Kind::Context { .. } => Owner::Context,
            Kind::Udf(_) => Owner::Udf,
            Kind::Collection(_) => Owner::Collection,
            _ => Owner::Declared(receiver.declared_type()?),
        };
        self.state.model.method(owner, name)
    }

    /// Gives the arguments to a function that is not followed.
    pub fn unknown_call(&mut self, call: &Invocation<'a>) -> Value<'a> {
        self.escape_arguments(call, EscapeCause::UnknownCode);
        let result = self.state.computed_from(&call.arguments);
        Value::unknown(result.symbol.depending_on(Symbol::WORLD))
    }

    /// What `value` becomes where the program says that it has type `ty`.
    pub fn coerce(&mut self, mut value: Value<'a>, ty: &Type, span: Span) -> Step<Value<'a>> {
        // A written `LazyCell<T>` is taken for `T`.
        if let Kind::Cell(CellKind::Lazy, slot) = value.kind
            && !matches!(ty, Type::Unknown | Type::Parameter(_))
        {
            value = self.force(slot, span)?.borrow(false);
        }
        let wanted = if let Type::Declared(id, _) = ty { Some(*id) } else { None };
        let is_other = !matches!(ty, Type::Unknown | Type::Parameter(_) | Type::Shared(_))
            && value.declared_type() != wanted;
        let method = |name| self.state.model.method(Owner::Declared(wanted?), name);
        let (method, arguments) = match (&value.kind, value.access.mode) {
            _ if !is_other => (None, Vec::new()),
            (Kind::Default, _) => (method("default"), Vec::new()),
            (Kind::Unknown | Kind::Choice(_) | Kind::Pointer(_), _) => (None, Vec::new()),
            // The value came from `into`.
            (_, Mode::Owned) => (method("From::from"), vec![value.clone()]),
            _ => (self.trait_method(&value, "Deref::deref"), vec![value.clone()]),
        };
        if let Some(method) = method {
            value = self.call_function(method, Invocation::new("", arguments, span))?;
        }
        Ok(self.state.refine(value, ty))
    }

    pub(super) fn run_method(&mut self, expr: &'a Expr, call: &'a MethodCall) -> Step<Value<'a>> {
        let (receiver, others) = call.arguments.split_at(1);
        let usage = match &*call.name {
            "unwrap" | "expect" => Some(ResultUse::Unwrapped),
            "ok" | "is_ok" | "is_err" | "unwrap_or" | "unwrap_or_default" => {
                Some(ResultUse::Handled)
            }
            _ => None,
        };
        let receiver =
            self.with_result_use(&receiver[0], usage, |it| it.scrutinee(&receiver[0]))?;
        let mut arguments = self.arguments(others, vec![receiver])?;
        // The arguments may have changed the receiver.
        if !others.is_empty()
            && arguments[0].access.is_mutable
            && arguments[0].access.place.is_some()
        {
            let Value { access, origin, .. } = arguments[0];
            arguments[0] =
                Value { access, origin, ..self.state.refresh(arguments[0].clone().borrow(true)) };
        }
        let turbofish = call
            .turbofish
            .as_ref()
            .map(|it| self.state.model.type_of(self.state.frame.id.file, it));
        let type_arguments = Vec::from_iter(turbofish.cloned());
        self.call_method(Invocation {
            name: &call.name,
            arguments,
            type_arguments,
            span: call.span,
            expr: Some(expr),
        })
    }

    pub(super) fn run_call(
        &mut self,
        expr: &'a Expr,
        callee: &'a Expr,
        arguments: &'a [Expr],
    ) -> Step<Value<'a>> {
        let (model, file) = (self.state.model, self.state.frame.id.file);
        let (function, name, type_arguments) = match &callee.kind {
            ExprKind::Path(path) => {
                let function = Value::new(Kind::Function(self.meaning_of(path)), Symbol::default());
                (function, path.last(), model.type_arguments(file, path))
            }
            _ => (self.scrutinee(callee)?, "", Vec::new()),
        };
        let arguments = self.arguments(arguments, Vec::new())?;
        self.call_value(
            &function,
            Invocation { name, arguments, type_arguments, span: expr.span, expr: Some(expr) },
        )
    }

    /// Makes a closure. A `move` one takes the variables that it names into slots of its own.
    pub(super) fn capture(&mut self, syntax: &'a Closure) -> Rc<ClosureValue<'a>> {
        let mut locals = Vec::new();
        syntax.body.walk(&mut |expr| {
            if let ExprKind::Local(local) = expr.kind
                && local < syntax.first_local
            {
                locals.push(local);
            }
            syntax.is_move
        });
        locals.retain(|_| syntax.is_move);
        locals.sort_unstable();
        locals.dedup();
        let take = |local| {
            let value = self.state.variable(local);
            let value = self.state.take(value);
            (local, self.state.memory.slots.allocate(value))
        };
        let (moved, frame) = (locals.into_iter().map(take).collect(), self.state.frame.clone());
        let closure = Rc::new(ClosureValue { syntax, frame, moved, has_run: Cell::new(false) });
        if self.state.frame.call.is_none() || self.state.worker.is_some() {
            self.closures.push((Rc::clone(&closure), self.state.path, self.state.clock.clone()));
        }
        closure
    }

    /// `span` is where the program itself calls it, if it does.
    pub(super) fn call_closure(
        &mut self,
        closure: &ClosureValue<'a>,
        arguments: Vec<Value<'a>>,
        span: Option<Span>,
    ) -> Step<Value<'a>> {
        let is_unwrapped =
            span.is_some_and(|span| self.result_use(span) == Some(ResultUse::Unwrapped));
        let run = |it: &mut Self| {
            closure.has_run.set(true);
            let caller = mem::replace(&mut it.state.frame, closure.frame.clone());
            let Frame { base, function, .. } = closure.frame;
            let alias = |(local, slot): &(usize, usize)| {
                let access = Access::new(Mode::InPlace, *slot, function.locals[*local].is_mutable);
                (
                    base + local,
                    it.state
                        .memory
                        .slots
                        .initialize(base + local, Value::default().with_access(access)),
                )
            };
            let hidden: Vec<_> = closure.moved.iter().map(alias).collect();
            let (result, has_assumed) =
                it.run_closure_body(closure.syntax, &arguments, is_unwrapped || span.is_none());
            for (slot, value) in hidden {
                let alias = it.state.memory.slots.initialize(slot, value);
                it.suspension
                    .iter_mut()
                    .for_each(|continuation| continuation.aliases.push((slot, alias.clone())));
            }
            it.state.frame = caller;
            result.map(
                |value| {
                    if has_assumed && !is_unwrapped { it.may_have_failed(value) } else { value }
                },
            )
        };
        self.within_budget(closure.syntax.size + 1, run).unwrap_or_else(|| {
            let mut named = Vec::new();
            closure.syntax.body.walk(&mut |expr| {
                named.extend(expr.root().filter(|local| *local < closure.syntax.first_local));
                true
            });
            let caller = mem::replace(&mut self.state.frame, closure.frame.clone());
            for local in named {
                let value = self.state.variable(local);
                self.state.note_read(&value);
                self.state.forgive(&value);
            }
            self.state.frame = caller;
            Ok(Value::default())
        })
    }

    pub(super) fn run_closure_body(
        &mut self,
        closure: &'a Closure,
        arguments: &[Value<'a>],
        assumes_success: bool,
    ) -> (Step<Value<'a>>, bool) {
        let target = Target { assumes_success, ..self.target(Some(Jump::Return), None) };
        self.with_target(target, |it| {
            it.scoped(closure.body.span, |it| {
                for (position, parameter) in closure.parameters.iter().enumerate() {
                    it.bind(parameter, arguments.get(position).cloned().unwrap_or_default())?;
                }
                it.eval(&closure.body)
            })
        })
    }

    /// Calls one of the program's own functions.
    pub fn call_function(&mut self, id: Id, mut call: Invocation<'a>) -> Step<Value<'a>> {
        self.state.note_action(Action::Calls(id));
        let function = self.state.model.function(id);
        for (parameter, argument) in function.parameters.iter().zip(&mut call.arguments) {
            let value = mem::take(argument);
            *argument = match parameter.passing {
                Passing::Value => self.state.take(value),
                Passing::Shared => value.borrow(false),
                Passing::Mutable => self.materialize(value).borrow(true),
            };
        }
        if !function.is_async {
            return self.run_function(id, call);
        }
        let future =
            Future { callee: Callee::Function(id), arguments: call.arguments, span: call.span };
        Ok(Value::new(Kind::Future(Rc::new(future)), self.state.logic.fresh(0)))
    }

    /// Runs the body of a function, if the budget allows.
    pub(super) fn run_function(&mut self, id: Id, mut call: Invocation<'a>) -> Step<Value<'a>> {
        let (model, function) = (self.state.model, self.state.model.function(id));
        let output = function.output.as_ref().map(|(output, _)| model.type_of(id.file, output));
        let size = function.size + function.locals.len() + 1;
        let is_static = |value: &Value| matches!(value.origin, Origin::Static { .. });
        let followed = match self.recursion(id, &call) {
            _ if self.state.depth == Depth::Shallow && !call.arguments.iter().any(is_static) => {
                None
            }
            Recursion::Repeated => Some(Ok(Value::default())),
            Recursion::TooDeep => None,
            recursion => {
                if let Recursion::Last = recursion {
                    for argument in &mut call.arguments {
                        *argument = self.state.widen(None, argument, 0, &mut { MAX_PARTS });
                    }
                }
                self.within_budget(size, |it| it.follow(id, function, &call))
            }
        };
        let value = match followed {
            Some(Ok(value)) => value,
            // A body that is only `todo!()` still stands for a value.
            Some(Err(Diverged))
                if output.is_some()
                    && self.suspension.is_none()
                    && function.body.statements.len() == 1 =>
            {
                Value::default()
            }
            Some(Err(Diverged)) => return Err(Diverged),
            None => {
                self.escape_arguments(&call, EscapeCause::Limit);
                self.state.forget_statics();
                let result = self.state.computed_from(&call.arguments);
                Value::unknown(result.symbol.depending_on(Symbol::WORLD))
            }
        };
        match output {
            Some(Type::Never) => Err(Diverged),
            Some(ty) => {
                let value = self.coerce(value, ty, call.span)?;
                let mut value = self.with_declared_error(value, id);
                // What a function gives is never taken to be the same in each iteration.
                if self.state.broadcasts.loop_depth > 0 {
                    value.symbol.inputs |= Symbol::VOLATILE;
                }
                Ok(value)
            }
            None => Ok(Value::default()),
        }
    }

    /// What a pointer, a guard or the program's own `Deref` leads to.
    pub(super) fn deref_once(&mut self, value: &Value<'a>, span: Span) -> Step<Option<Value<'a>>> {
        if matches!(&value.kind, Kind::Pointer(_))
            || matches!(&value.kind, Kind::Optional(it) if matches!(it.role, Role::Guard))
        {
            return Ok(Some(self.state.dereference(value.clone())));
        }
        if let Kind::Cell(CellKind::Lazy, slot) = value.kind {
            return self.force(slot, span).map(Some);
        }
        let is_mutable =
            value.access.is_mutable && self.trait_method(value, "DerefMut::deref_mut").is_some();
        let method = if is_mutable { "DerefMut::deref_mut" } else { "Deref::deref" };
        Ok(self.call_trait(method, vec![value.clone()], span)?.map(Value::behind_reference))
    }

    /// The value of the `LazyCell` or the `LazyLock` in `slot`, whose function runs the first time.
    pub(super) fn force(&mut self, slot: Slot, span: Span) -> Step<Value<'a>> {
        let field = |it: &mut Self, name| {
            let pair = it.state.load(Access::new(Mode::Borrowed, slot, false));
            it.state.project(&pair, Projection::Field(name))
        };
        let (known, function) = (field(self, "0"), field(self, "1"));
        let is_set = self.state.is_present(&known);
        let is_empty = self.state.logic.not(is_set);
        self.when(is_empty, |it| {
            let value = Value::some(it.apply(&function, Vec::new(), span)?);
            known.access.place.into_iter().for_each(|place| it.state.store(place, value.clone()));
            Ok(())
        })?;
        let known = field(self, "0");
        Ok(self.state.project(&known, Projection::Inner))
    }

    pub(super) fn note_unknown_call(&mut self, name: &'a str) {
        if self.state.model.declares_function(name) {
            self.state.note_action(Action::MayCall(name));
        }
    }

    pub(super) fn run_function_body(
        &mut self,
        function: &'a Function,
        assumes_success: bool,
    ) -> Step<Value<'a>> {
        match function.body.statements.last().map(|last| &last.kind) {
            Some(StatementKind::Tail(tail)) if assumes_success => {
                self.with_result_use(tail, Some(ResultUse::Unwrapped), |it| {
                    it.run_block(&function.body)
                })
            }
            _ => self.run_block(&function.body),
        }
    }

    fn arguments(&mut self, exprs: &'a [Expr], mut values: Vec<Value<'a>>) -> Step<Vec<Value<'a>>> {
        for expr in exprs {
            let value = self.peek(expr)?;
            values.push(self.state.take(value));
        }
        Ok(values)
    }

    fn call_value(&mut self, function: &Value<'a>, mut call: Invocation<'a>) -> Step<Value<'a>> {
        let function = self.state.dereference(function.clone());
        self.state.note_read(&function);
        let meaning = match &function.kind {
            Kind::Function(meaning) => *meaning,
            Kind::Closure(closure) => {
                call.arguments.iter().for_each(|argument| self.state.note_read(argument));
                return self.call_closure(closure, call.arguments, call.expr.map(|_| call.span));
            }
            Kind::Choice(_) => {
                return self.for_each_alternative(&function, &mut |it, function| {
                    it.call_value(&function, call.clone())
                });
            }
            _ => return Ok(self.unknown_call(&call)),
        };
        let (id, variant) = match (meaning, self.state.model.through_aliases(meaning)) {
            (Meaning::Function(id), _) => return self.call_function(*id, call),
            (Meaning::TraitMethod(name), _) if !call.arguments.is_empty() => {
                return self.call_method(Invocation { name, ..call });
            }
            (Meaning::UdfOf(_), _) => {
                return Ok(self.state.instantiate(&Type::Udf, Symbol::default()));
            }
            (Meaning::DefaultOf(id), _) => {
                return Ok(self.state.default_of(&Type::Declared(*id, [].into())));
            }
            (Meaning::Variant(id, variant), _) => (*id, Some(&**variant)),
            (_, Meaning::Type(id)) => (id, None),
            _ => {
                call.name = meaning.foreign().map_or(call.name, |(_, _, name)| name);
                if let Some(result) = self.library.call_function(self, meaning, &call)? {
                    return Ok(result);
                }
                self.note_unknown_call(call.name);
                return Ok(self.unknown_call(&call));
            }
        };
        call.arguments.iter().for_each(|argument| self.state.note_read(argument));
        Ok(self.state.construct(id, variant, POSITIONS.into_iter().zip(call.arguments).collect()))
    }

    /// A method that neither the program nor a library defines.
    fn unknown_method(&mut self, mut call: Invocation<'a>) -> Value<'a> {
        let receiver = call.argument(0);
        let is_scalar =
            matches!(receiver.kind, Kind::Number { .. } | Kind::Float { .. } | Kind::Bool(_));
        let is_known_change = methods::changes(call.name);
        let is_pure = methods::only_reads(call.name)
            || is_scalar
            || matches!(receiver.kind, Kind::Text { .. }) && !receiver.access.is_mutable;
        if is_pure && !call.arguments[1..].iter().any(Value::is_tracked) {
            call.arguments.iter().for_each(|argument| self.state.note_read(argument));
            let symbols: Vec<_> = call.arguments.iter().map(|argument| argument.symbol).collect();
            let mut result = Value::unknown(Symbol::of(call.name, &symbols));
            // The `get` of a type that is not known may read a clock or a database.
            if matches!(receiver.kind, Kind::Unknown) && !methods::is_view(call.name) {
                result.symbol.inputs |= Symbol::VOLATILE;
            }
            return if methods::is_view(call.name) {
                result.with_origin(receiver.origin)
            } else {
                result
            };
        }
        self.note_signal(call.name);
        if methods::may_wait(call.name) {
            self.state.synchronize();
        }
        if is_known_change && !matches!(receiver.kind, Kind::Record(_) | Kind::Resource(_)) {
            self.state.note_change(&receiver, call.span);
        } else if call.name == "exit" && call.arguments.len() == 1 {
            self.state.pass_check(u64::MAX);
        }
        // It may have consumed the receiver, which is then not dropped here.
        if let (Some(place), Mode::InPlace, true) =
            (receiver.access.place, receiver.access.mode, receiver.needs_drop())
        {
            self.state.mark_moved(place);
        }
        let is_mutable = !is_pure && (receiver.access.is_mutable || is_known_change);
        call.arguments[0] = receiver.borrow(false);
        self.escape_arguments(&call, EscapeCause::UnknownCode);
        if is_mutable {
            self.escape(&call.argument(0).borrow(true), call.span, EscapeCause::UnknownCode);
        }
        let result = self.state.computed_from(&call.arguments);
        match (call.name, call.type_arguments.first()) {
            ("collect" | "sum" | "product", Some(ty)) => self.state.instantiate(ty, result.symbol),
            _ => result,
        }
    }

    fn escape_arguments(&mut self, call: &Invocation<'a>, cause: EscapeCause) {
        for argument in &call.arguments {
            if argument.access.is_mutable_reference() {
                self.state.note_change(argument, call.span);
            }
            self.escape(argument, call.span, cause);
        }
    }

    fn recursion(&self, callee: Id, call: &Invocation<'a>) -> Recursion {
        let here = self.state.event(call.span);
        let mut open = here.calls().filter(|it| it.callee == callee).peekable();
        let Some(nearest) = open.peek() else { return Recursion::Shallow };
        if self.state.worker.is_some()
            && captured_arguments(call).all(|it| nearest.captured_arguments.contains(&it))
        {
            return Recursion::Repeated;
        }
        // A walk over a tree of handles, or a few retries, end by themselves.
        let limit = if self.state.runs_every_branch() { 1 } else { 4 };
        match open.count() {
            _ if !call.arguments.iter().any(Value::is_tracked) => Recursion::TooDeep,
            depth if depth < limit => Recursion::Shallow,
            depth if depth == limit => Recursion::Last,
            _ => Recursion::TooDeep,
        }
    }

    fn follow(&mut self, id: Id, function: &'a Function, call: &Invocation<'a>) -> Step<Value<'a>> {
        for (position, part) in captured_arguments(call) {
            self.state.parts[part].receiver.get_or_insert((id, position));
        }
        let assumes_success = self.result_use(call.span) == Some(ResultUse::Unwrapped);
        let link = Call {
            site: self.state.site(call.span),
            callee: id,
            captured_arguments: captured_arguments(call).collect(),
            types: self.types_of_call(function, call),
            outer: self.state.frame.call.clone(),
        };
        let target = Target { assumes_success, ..self.target(Some(Jump::Return), None) };
        let base = self.state.memory.slots.push_frame(function.locals.len());
        let caller = mem::replace(
            &mut self.state.frame,
            Frame { id, function, base, call: Some(Rc::new(link)) },
        );
        let statement = self.state.statement;
        let end = Span { start: function.span.end - 1, ..function.span };
        let (result, _) = self.with_target(target, |it| {
            it.scoped(end, |it| {
                for (position, parameter) in function.parameters.iter().enumerate() {
                    let ty = it.state.model.type_of(id.file, &parameter.annotation);
                    let value = it.coerce(call.argument(position), ty, function.name_span)?;
                    it.bind(&parameter.pattern, value)?;
                }
                it.run_function_body(function, assumes_success)
            })
        });
        (self.state.frame, self.state.statement) = (caller, statement);
        result
    }

    /// What `function` returns, less any error that `?` or `into` has turned into another type.
    fn with_declared_error(&mut self, result: Value<'a>, function: Id) -> Value<'a> {
        let (model, output) = (self.state.model, &self.state.model.function(function).output);
        let (Some(error), Some((output, _))) = (result.known_error(), output) else {
            return result;
        };
        let declared = model.error_type(function.file, &output.syntax);
        let is_converted = |error: &Value| match &declared {
            _ if matches!(error.kind, Kind::Unknown) => false,
            Type::Declared(id, _) => error.declared_type() != Some(*id),
            Type::Parameter(_) => false,
            Type::Unknown => true,
            _ => error.declared_type().is_some(),
        };
        let mut errors = self.state.alternatives(error);
        if !errors.iter().any(|it| is_converted(&it.1)) {
            return result;
        }
        for (_, error) in errors.iter_mut().filter(|it| is_converted(&it.1)) {
            self.state.note_escape(error, self.state.statement, EscapeCause::UnknownCode);
            *error = Value::unknown(self.state.logic.fresh(result.symbol.inputs));
        }
        result.with_error(self.state.join(errors))
    }

    /// The result of code whose `?`s were taken to succeed.
    fn may_have_failed(&mut self, value: Value<'a>) -> Value<'a> {
        let Kind::Optional(optional) = &value.kind else { return value };
        let inputs = self.state.logic.new_input().inputs;
        let succeeds = self.state.logic.unknown(inputs);
        let is_present = self.state.logic.and(optional.is_present, succeeds);
        let optional = Optional::new(is_present, optional.inner.clone(), optional.role.clone());
        Value::from(optional).with_origin(value.origin)
    }
}

fn captured_arguments(call: &Invocation) -> impl Iterator<Item = (usize, u32)> {
    call.arguments.iter().enumerate().filter_map(|(position, value)| match value.origin {
        Origin::Captured(part) => Some((position, part)),
        _ => None,
    })
}
