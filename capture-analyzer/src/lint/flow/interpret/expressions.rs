//! Expressions.

use std::rc::Rc;

use super::interpreter::{Diverged, Interpreter, Invocation, ResultUse, Step};
use crate::lint::flow::state::{
    Collection, Kind, MAX_ITEMS, Mode, POSITIONS, Projection, Symbol, Truth, Value,
};
use crate::lint::flow::trace::{Action, EscapeCause};
use crate::lint::semantic::{CellKind, CollectionKind, Id, Library, Meaning, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Annotation, Expr, ExprKind, Function, GlobalKind, Jump, Literal, Operator, Path, StructLiteral,
    TypeSyntax,
};

/// Deeper expressions, which only a chain of calls can reach, would not fit on the stack.
const MAX_DEPTH: usize = 6000;

impl<'a> Interpreter<'a> {
    /// The value of `expr`, moved or copied out of its place. All of it counts as read.
    pub(super) fn eval(&mut self, expr: &'a Expr) -> Step<Value<'a>> {
        let value = self.peek(expr)?;
        self.state.note_read(&value);
        Ok(self.state.take(value))
    }

    /// The value of `expr` where it is, for a caller that keeps track of what is read and moved.
    pub(super) fn peek(&mut self, expr: &'a Expr) -> Step<Value<'a>> {
        if self.budget.depth > MAX_DEPTH {
            return Ok(Value::default());
        }
        self.budget.depth += 1;
        self.state.logic.pay_for_expression();
        self.state.logic.is_coarse = self.state.runs_every_branch();
        let value = match &expr.kind {
            ExprKind::Local(local) => Ok(self.state.variable(*local)),
            ExprKind::Field(base, name) => self.run_field(base, name, expr.span).map(|it| it.1),
            ExprKind::Method(call) => self.run_method(expr, call),
            ExprKind::Call(callee, arguments) => self.run_call(expr, callee, arguments),
            ExprKind::Try(inner) => self.run_try(inner, expr.span),
            ExprKind::Block(block) => self.run_block(block),
            ExprKind::If(branch) => self.run_if(branch),
            ExprKind::Match(value, arms) => self.run_match(value, arms),
            ExprKind::Loop(repeat) => self.run_loop(repeat),
            ExprKind::Binary(operator, sides) => self.run_binary(*operator, sides, expr.span),
            ExprKind::Index(parts) => self.run_index(parts, expr.span),
            _ => self.compute(expr),
        };
        self.budget.depth -= 1;
        value
    }

    pub fn is_less(&mut self, left: &Value<'a>, right: &Value<'a>) -> Truth {
        match left.compare(right) {
            Some(order) => order.is_lt().into(),
            None if left.symbol.is_same(right.symbol) => Truth::FALSE,
            None => self.state.logic.test(Symbol::of("<", &[left.symbol, right.symbol])),
        }
    }

    /// An operator on values that are not the program's own types.
    pub fn operate(
        &mut self,
        operator: Operator,
        left: &Value<'a>,
        right: &Value<'a>,
    ) -> Value<'a> {
        let symbol = Symbol::of(operator, &[left.symbol, right.symbol]);
        match (operator, &left.kind, &right.kind) {
            (Operator::Compare([less, equal, greater]), ..) => {
                let (test, holds) = match (less == equal, equal == greater) {
                    (false, false) => (self.state.equals(left, right), equal),
                    (false, true) => (self.is_less(left, right), less),
                    _ => (self.is_less(right, left), greater),
                };
                Value::bool(if holds { test } else { self.state.logic.not(test) })
            }
            (Operator::BitAnd, Kind::Bool(a), Kind::Bool(b)) => {
                Value::bool(self.state.logic.and(*a, *b))
            }
            (Operator::BitOr, Kind::Bool(a), Kind::Bool(b)) => {
                Value::bool(self.state.logic.or(*a, *b))
            }
            (_, Kind::Number { bytes, value: a }, Kind::Number { bytes: other, value: b }) => {
                Value::number(
                    *bytes.max(other),
                    a.zip(*b).and_then(|(a, b)| operator.apply(a, b)),
                    symbol,
                )
            }
            (
                Operator::Subtract,
                Kind::Number { value: Some(0), .. },
                Kind::Float { bytes, value },
            ) => Value::float(*bytes, -value),
            (_, Kind::Float { bytes, value: a }, Kind::Float { value: b, .. }) => match operator {
                Operator::Add => Value::float(*bytes, a + b),
                Operator::Subtract => Value::float(*bytes, a - b),
                Operator::Multiply => Value::float(*bytes, a * b),
                Operator::Divide => Value::float(*bytes, a / b),
                _ => Value::number(*bytes, None, symbol),
            },
            (_, Kind::Number { bytes, .. } | Kind::Float { bytes, .. }, _) => {
                Value::number(*bytes, None, symbol)
            }
            (_, Kind::Text { .. }, _) => Value::unknown_text(None, symbol),
            _ => Value::unknown(symbol),
        }
    }

    pub(super) fn literal(&self, literal: &'a Literal) -> Value<'a> {
        let symbol = Symbol::of(std::ptr::from_ref(literal), &[]);
        match literal {
            Literal::Number { bytes, value } => Value::number(*bytes, *value, symbol),
            Literal::Float { bytes, value } => Value::float(*bytes, *value),
            Literal::Bool(truth) => Value::bool(*truth),
            Literal::Text { text: Some(text), .. } => Value::text(text),
            Literal::Text { bytes, .. } => Value::unknown_text(Some(*bytes), symbol),
            Literal::Bytes { bytes } => {
                Collection::unknown(CollectionKind::Array, Type::Number(1), Some(*bytes))
                    .into_value(symbol)
            }
        }
    }

    pub(super) fn global_value(&mut self, id: Id, span: Span) -> Value<'a> {
        let model = self.state.model;
        let (global, symbol) = (model.global(id), Symbol::of(id, &[]));
        let value = match &global.kind {
            GlobalKind::Static { is_mutable } => {
                return self.state.static_value(id, *is_mutable, span);
            }
            // It is run in the frame of its user, so it can have no variables of its own.
            GlobalKind::Constant(value, size) if !value.any(Expr::may_declare_variables) => {
                let file = std::mem::replace(&mut self.state.frame.id.file, id.file);
                let value = self.within_budget(*size, |it| it.eval(value));
                self.state.frame.id.file = file;
                value.and_then(Result::ok).filter(|it| !matches!(it.kind, Kind::Unknown))
            }
            GlobalKind::Constant(..) => None,
        };
        self.state.refine(
            value.unwrap_or(Value::unknown(symbol)),
            model.type_of(id.file, &global.annotation),
        )
    }

    fn compute(&mut self, expr: &'a Expr) -> Step<Value<'a>> {
        let span = expr.span;
        Ok(match &expr.kind {
            ExprKind::Literal(literal) => self.literal(literal),
            ExprKind::Path(path) => self.path_value(path, span),
            ExprKind::Borrow { is_mutable, place } => {
                let mut value = self.peek(place)?;
                // Any reference may be coerced to one to the value of a lazy cell.
                if matches!(value.kind, Kind::Cell(..) | Kind::Pointer(_))
                    && let Kind::Cell(CellKind::Lazy, slot) =
                        self.state.dereference(value.clone()).kind
                {
                    let forced = self.force(slot, span)?;
                    value = if matches!(value.kind, Kind::Pointer(_)) { value } else { forced };
                }
                let needs_place = *is_mutable || value.needs_drop();
                if needs_place { self.materialize(value) } else { value }.borrow(*is_mutable)
            }
            ExprKind::Deref(inner) => match self.scrutinee(inner)? {
                value if value.access.mode == Mode::Reference => value.behind_reference(),
                value => self.deref_once(&value, span)?.unwrap_or(value),
            },
            ExprKind::Await(inner) => {
                let future = self.eval(inner)?;
                self.await_value(future, span)?
            }
            ExprKind::Join { futures, is_fallible } => {
                let futures = self.eval_all(futures)?;
                self.await_all(futures, *is_fallible, span)?
            }
            ExprKind::Closure(closure) => self.define_closure(closure),
            ExprKind::Jump { jump, label, value } => {
                let value = value.as_ref().map(|value| self.eval(value)).transpose()?;
                return Err(self.jump(*jump, label.as_deref(), value.unwrap_or_default(), span));
            }
            ExprKind::Let(test) => {
                let (pattern, expr) = &**test;
                let value =
                    self.with_result_use(expr, Some(ResultUse::Handled), |it| it.scrutinee(expr))?;
                let truth = self.matches(pattern, &value);
                self.when(truth, |it| it.bind(pattern, value))?;
                Value::bool(truth)
            }
            ExprKind::Not(inner) => match self.eval(inner)? {
                value @ Value { kind: Kind::Number { bytes, .. }, .. } => {
                    Value::number(bytes, None, Symbol::of("!", &[value.symbol]))
                }
                value => match self.call_trait("Not::not", vec![value.clone()], span)? {
                    Some(result) => result,
                    None => {
                        let truth = self.truth_of(&value);
                        Value::bool(self.state.logic.not(truth))
                    }
                },
            },
            ExprKind::Cast(cast) => self.run_cast(&cast.0, &cast.1)?,
            ExprKind::Assign { operator, sides } => self.run_assignment(*operator, sides, span)?,
            ExprKind::Range { start, end, is_inclusive } => {
                let mut bound = |bound: &'a Option<Box<Expr>>| {
                    bound.as_ref().map(|it| self.eval(it)).transpose()
                };
                range(bound(start)?.unwrap_or(Value::integer(1, 0)), bound(end)?, *is_inclusive)
            }
            ExprKind::Tuple(parts) if parts.is_empty() => Value::default(),
            ExprKind::Tuple(parts) => Value::tuple(self.eval_all(parts)?),
            ExprKind::List { items, is_array } => {
                let items = self.eval_all(items)?;
                self.state.new_list(sequence(*is_array), items)
            }
            ExprKind::Repeat { parts, is_array } => {
                let (item, count) = (self.eval(&parts[0])?, self.eval(&parts[1])?);
                self.repeated(sequence(*is_array), item, &count)
            }
            ExprKind::Struct(literal) => self.struct_literal(literal)?,
            _ => self.run_macro(expr)?,
        })
    }

    /// `count` clones of `item`.
    pub fn repeated(
        &mut self,
        kind: CollectionKind,
        item: Value<'a>,
        count: &Value<'a>,
    ) -> Value<'a> {
        let symbol = Symbol::of("repeat", &[item.symbol, count.symbol]);
        let mut list = Collection::unknown(kind, self.state.type_of(&item), count.as_count());
        list.item_bytes = self.state.least_bytes(&item);
        let is_short = count.as_count().is_some_and(|count| count <= MAX_ITEMS as u64);
        if is_short || item.is_tracked() {
            for position in 0..count.as_count().unwrap_or(1).min(MAX_ITEMS as u64) {
                let item = if position == 0 { item.clone() } else { self.state.duplicate(&item) };
                list.items.push(self.state.new_item(Value::default(), item));
            }
            list.is_complete = is_short;
        }
        list.into_value(symbol)
    }

    fn eval_all(&mut self, exprs: &'a [Expr]) -> Step<Vec<Value<'a>>> {
        exprs.iter().map(|expr| self.eval(expr)).collect()
    }

    /// A macro call, or anything else that borrows its operands and is otherwise unknown.
    fn run_macro(&mut self, expr: &'a Expr) -> Step<Value<'a>> {
        let (span, mut operands) = (expr.span, Vec::new());
        let mut exprs = Vec::new();
        expr.for_each_child(&mut |operand| exprs.push(operand));
        for operand in &exprs {
            let value = self.scrutinee(operand)?;
            self.state.note_read(&value);
            operands.push(value);
        }
        let unknown = self.state.computed_from(&operands);
        if !matches!(expr.kind, ExprKind::ForeignMacro(_)) {
            for (position, (operand, value)) in exprs.iter().zip(&operands).enumerate() {
                if let ExprKind::Borrow { is_mutable: true, .. } = operand.kind {
                    self.state.note_change(value, span);
                    self.escape(value, span, EscapeCause::UnknownCode);
                } else if value.is_tracked() || value.declared_type().is_some() {
                    self.format(value, &exprs, position, span)?;
                }
            }
        }
        Ok(match &expr.kind {
            ExprKind::Format(_) => {
                let source = self.state.model.source(self.state.frame.id.file).slice(span);
                let symbols: Vec<_> = operands.iter().map(|operand| operand.symbol).collect();
                let known = formatted(source, &exprs, &operands, self.state.frame.function);
                known.map_or(Value::unknown_text(None, Symbol::of(source, &symbols)), |text| {
                    Value::text(&text)
                })
            }
            ExprKind::Panic(_) => return Err(Diverged),
            ExprKind::Bail(_) => return Err(self.jump(Jump::Return, None, Value::none(), span)),
            ExprKind::Assertion(_) => {
                // Only `assert_eq!` and `assert_ne!` start with anything but a `bool`.
                if operands.len() > 1 {
                    self.call_trait("PartialEq::eq", operands[..2].to_vec(), span)?;
                }
                self.state.pass_check(unknown.symbol.inputs);
                unknown
            }
            ExprKind::ForeignMacro(_) => {
                for operand in operands {
                    let is_mutable = operand.access.is_mutable;
                    self.escape(&operand.borrow(is_mutable), span, EscapeCause::UnknownCode);
                }
                if self.state.model.macros_may_initialize {
                    self.state.note_action(Action::Initializes);
                }
                self.state.synchronize();
                self.state.pass_check(unknown.symbol.inputs | Symbol::WORLD);
                unknown
            }
            _ => unknown,
        })
    }

    /// Calls the program's own `Display` or `Debug` for the operand of a macro at `position`.
    fn format(
        &mut self,
        value: &Value<'a>,
        operands: &[&Expr],
        position: usize,
        span: Span,
    ) -> Step<()> {
        let value = self.state.dereference(value.clone());
        if ["Display::fmt", "Debug::fmt"].iter().all(|it| self.trait_method(&value, it).is_none()) {
            return Ok(());
        }
        let source = self.state.model.source(self.state.frame.id.file);
        let Some((before, text)) = source.slice(span).split_once('"') else { return Ok(()) };
        let start = span.start + before.len() as u32;
        let placeholders = text.split('{').skip(1).filter_map(|it| Some(it.split_once('}')?.0));
        let mut placeholders = placeholders.map(|it| it.split_once(':').unwrap_or((it, "")));
        let operand = operands[position];
        let placeholder = match operand.kind {
            // A variable that is named in the format string has the span of that string.
            ExprKind::Local(local) if operand.span.start == start => {
                placeholders.find(|it| it.0 == self.state.frame.function.locals[local].name)
            }
            _ if operand.span.start < start => None,
            _ => {
                let earlier =
                    operands[..position].iter().filter(|it| it.span.start > start).count();
                placeholders.filter(|it| it.0.is_empty()).nth(earlier)
            }
        };
        let Some((_, options)) = placeholder else { return Ok(()) };
        let method = if options.ends_with('?') { "Debug::fmt" } else { "Display::fmt" };
        self.call_trait(method, vec![value], span).map(drop)
    }

    /// The value that has the field, and the field.
    fn run_field(
        &mut self,
        base: &'a Expr,
        name: &'a str,
        span: Span,
    ) -> Step<(Value<'a>, Value<'a>)> {
        let base = self.scrutinee(base)?;
        let mut whole = self.state.dereference(base);
        let lacks_field = |id| self.state.model.fields(id, None).iter().all(|it| it.name != name);
        if (matches!(whole.kind, Kind::Cell(..)) || whole.declared_type().is_some_and(lacks_field))
            && let Some(target) = self.deref_once(&whole, span)?
        {
            whole = self.state.dereference(target);
        }
        let field = self.state.field(&whole, name, Some(span));
        Ok((whole, field))
    }

    fn run_index(&mut self, [whole, index]: &'a [Expr; 2], span: Span) -> Step<Value<'a>> {
        let is_everything = matches!(index.kind, ExprKind::Range { start: None, end: None, .. });
        let is_open = matches!(index.kind, ExprKind::Range { end: None, .. });
        let whole = self.scrutinee(whole)?;
        let (mut whole, index) = (self.state.dereference(whole), self.eval(index)?);
        let method = if whole.access.is_mutable { "IndexMut::index_mut" } else { "Index::index" };
        for method in [method, "Index::index"] {
            if let Some(item) = self.call_trait(method, vec![whole.clone(), index.clone()], span)? {
                return Ok(item.behind_reference());
            }
        }
        if let Some(target) = self.deref_once(&whole, span)? {
            whole = target;
        }
        self.state.note_read(&whole);
        let symbol = Symbol::of("index", &[whole.symbol, index.symbol]);
        Ok(match (&whole.kind, &index.kind) {
            _ if is_everything => whole,
            (Kind::Collection(collection), Kind::Range { start, end, .. }) => {
                let end = if is_open { collection.length() } else { end.map(|end| end as u64) };
                let range = start.map(|start| start as u64).zip(end);
                self.state.project(&whole, Projection::Slice(range))
            }
            (Kind::Collection(_), _) => {
                let is_mutable = whole.access.is_mutable;
                let item = self.state.lookup(&whole.borrow(is_mutable).behind_reference(), &index);
                self.state.found_item(&item)
            }
            _ => {
                // A write to it reaches the whole.
                let item = self.state.project(&whole, Projection::Item(None));
                item.with_symbol(symbol.depending_on(whole.symbol.inputs))
            }
        })
    }

    fn run_binary(
        &mut self,
        operator: Operator,
        [left, right]: &'a [Expr; 2],
        span: Span,
    ) -> Step<Value<'a>> {
        match operator {
            Operator::And => {
                let left = self.test(left)?;
                return Ok(Value::bool(self.and_then(left, |it| it.test(right))));
            }
            Operator::Or => {
                let left = self.test(left)?;
                return self.branch(
                    left,
                    |_| Ok(Value::bool(true)),
                    |it| it.test(right).map(Value::bool),
                );
            }
            _ => {}
        }
        let operands = vec![self.scrutinee(left)?, self.scrutinee(right)?];
        operands.iter().for_each(|operand| self.state.note_read(operand));
        let [left, right] = [0, 1].map(|at| self.state.dereference(operands[at].clone()));
        if left.declared_type().is_some() || right.declared_type().is_some() {
            let is_negation = operator == Operator::Subtract && left.as_integer() == Some(0);
            let result = match operator.trait_method() {
                _ if is_negation => self.call_trait("Neg::neg", operands[1..].to_vec(), span)?,
                method => self.call_trait(method, operands, span)?,
            };
            match (result, operator) {
                (Some(result), Operator::Compare([true, false, true])) => {
                    let is_equal = self.truth_of(&result);
                    return Ok(Value::bool(self.state.logic.not(is_equal)));
                }
                (Some(result), _) if operator.trait_method() != "PartialOrd::partial_cmp" => {
                    return Ok(result);
                }
                _ => {}
            }
        }
        Ok(self.operate(operator, &left, &right))
    }

    fn run_assignment(
        &mut self,
        operator: Option<Operator>,
        [target, value]: &'a [Expr; 2],
        span: Span,
    ) -> Step<Value<'a>> {
        let is_discarded = matches!(&target.kind, ExprKind::Other(operands) if operands.is_empty());
        let usage = is_discarded.then_some(ResultUse::Handled);
        let new = self.with_result_use(value, usage, |it| it.eval(value))?;
        let Some(operator) = operator else {
            return self.assign_to(target, new, span).map(|()| Value::default());
        };
        let old = self.peek(target)?;
        self.state.note_read(&old);
        if self
            .call_trait(operator.assign_method(), vec![old.clone(), new.clone()], span)?
            .is_none()
        {
            let new = self.state.dereference(new);
            let result = self.operate(operator, &old, &new);
            self.replace(&old, result, span)?;
        }
        Ok(Value::default())
    }

    fn assign_to(&mut self, target: &'a Expr, new: Value<'a>, span: Span) -> Step<()> {
        // A variable or a field that holds a reference is given another, and its target stays.
        let target = match &target.kind {
            ExprKind::Tuple(targets) => {
                return targets.iter().zip(POSITIONS).try_for_each(|(target, name)| {
                    let part = self.state.project(&new, Projection::Field(name));
                    self.assign_to(target, part, span)
                });
            }
            ExprKind::Local(local) => Value::default().with_access(self.state.access_to(*local)),
            ExprKind::Field(base, name) => match self.run_field(base, name, Span::default())? {
                (Value { access, .. }, field) if access.place.is_some() => {
                    field.with_access(self.state.access_inside(access, Projection::Field(name)))
                }
                (_, field) => field,
            },
            _ => self.peek(target)?,
        };
        self.assign(&target, new, span)
    }

    fn run_cast(&mut self, inner: &'a Expr, annotation: &'a Annotation) -> Step<Value<'a>> {
        let value = self.eval(inner)?;
        let is_float =
            matches!(&annotation.syntax, TypeSyntax::Path(path) if path.last().starts_with('f'));
        Ok(match (self.state.model.type_of(self.state.frame.id.file, annotation), &value.kind) {
            (Type::Number(bytes), Kind::Number { value: Some(number), .. }) if is_float => {
                Value::float(*bytes, *number as f64)
            }
            (Type::Number(bytes), Kind::Float { value, .. }) if !is_float => {
                Value::integer(*bytes, *value as i64)
            }
            (Type::Number(bytes), Kind::Number { .. } | Kind::Float { .. }) => {
                self.state.refine(Value::new(value.kind, value.symbol), &Type::Number(*bytes))
            }
            (Type::Number(bytes), _) => {
                Value::number(*bytes, None, Symbol::of("as", &[value.symbol]))
            }
            (ty, _) => self.state.refine(value, ty),
        })
    }

    fn struct_literal(&mut self, literal: &'a StructLiteral) -> Step<Value<'a>> {
        let (model, file) = (self.state.model, self.state.frame.id.file);
        let (id, variant) = match model.record_meaning(file, &literal.path) {
            Meaning::Type(id) => (Some(*id), None),
            Meaning::Variant(id, variant) => (Some(*id), Some(&**variant)),
            _ => (None, None),
        };
        let mut fields = Vec::with_capacity(literal.fields.len());
        for (name, value) in &literal.fields {
            fields.push((&**name, self.eval(value)?));
        }
        let rest = literal.rest.as_ref().map(|rest| self.scrutinee(rest)).transpose()?;
        let Some(id) = id else {
            let values = fields.into_iter().map(|it| it.1).chain(rest).collect();
            return Ok(self.unknown_call(&Invocation::new("", values, self.state.statement)));
        };
        if let Some(rest) = rest {
            self.state.note_read(&rest);
            let rest = self.coerce(rest, &Type::Declared(id, [].into()), self.state.statement)?;
            for field in model.fields(id, variant) {
                if literal.fields.iter().all(|given| given.0 != field.name) {
                    let value = self.state.project(&rest, Projection::Field(&field.name));
                    fields.push((&field.name, self.state.take(value)));
                }
            }
        }
        Ok(self.state.construct(id, variant, fields))
    }

    fn path_value(&mut self, path: &'a Path, span: Span) -> Value<'a> {
        let (model, meaning) = (self.state.model, self.meaning_of(path));
        match (meaning, meaning.foreign()) {
            (Meaning::Global(id), _) => return self.global_value(*id, span),
            (Meaning::Variant(id, variant), _) if model.fields(*id, Some(variant)).is_empty() => {
                return self.state.construct(*id, Some(variant), Vec::new());
            }
            (Meaning::Type(_), _) => {
                if let Meaning::Type(id) = model.through_aliases(meaning)
                    && model.fields(id, None).is_empty()
                {
                    return self.state.construct(id, None, Vec::new());
                }
            }
            (_, Some((Library::Standard, _, "None"))) => return Value::none(),
            (
                _,
                Some((
                    Library::Standard,
                    "f32" | "f64",
                    name @ ("INFINITY" | "MAX" | "NEG_INFINITY" | "MIN"),
                )),
            ) => {
                return Value::float(
                    4,
                    if matches!(name, "INFINITY" | "MAX") { f64::MAX } else { f64::MIN },
                );
            }
            // Whoever is given a function may call it.
            (Meaning::Function(id), _) => self.state.note_action(Action::Calls(*id)),
            (_, Some((Library::Runtime, _, "init"))) => self.state.note_action(Action::Initializes),
            _ => self.note_unknown_call(path.last()),
        }
        let is_constant = !matches!(meaning, Meaning::Type(_) | Meaning::Variant(..))
            && path.last().starts_with(char::is_uppercase)
            && !matches!(path.last(), "Some" | "Ok" | "Err");
        let kind = if is_constant || *meaning == Meaning::Unknown {
            Kind::Unknown
        } else {
            Kind::Function(meaning)
        };
        Value::new(kind, Symbol::of(&path.segments, &[]))
    }

    fn define_closure(&mut self, syntax: &'a crate::lint::syntax::Closure) -> Value<'a> {
        if let Some(udf) = &syntax.udf {
            return self.define_udf(syntax, udf);
        }
        let closure = self.capture(syntax);
        let kind = if syntax.is_async {
            let callee = crate::lint::flow::state::Callee::Block(closure);
            Kind::Future(Rc::new(crate::lint::flow::state::Future {
                callee,
                arguments: Vec::new(),
                span: syntax.head,
            }))
        } else {
            Kind::Closure(closure)
        };
        Value::new(kind, self.state.logic.fresh(0))
    }
}

/// What a `format!` whose source is `call` gives, if it has only plain placeholders of known values.
fn formatted(
    call: &str,
    exprs: &[&Expr],
    operands: &[Value],
    function: &Function,
) -> Option<String> {
    let template = call
        .split('"')
        .nth(1)
        .filter(|text| !text.contains(['\\', ':']) && !text.contains("{{"))?;
    let mut parts = template.split('{');
    let mut text = parts.next()?.to_owned();
    // The variables that the template names come first, and have its span.
    let mut positional =
        operands.iter().skip(parts.clone().filter(|it| !it.starts_with('}')).count());
    for (name, after) in parts.map(|part| part.split_once('}').unwrap_or((part, ""))) {
        let is_it =
            |expr: &&Expr| expr.root().is_some_and(|local| function.locals[local].name == name);
        let value = if name.is_empty() {
            positional.next()?
        } else {
            &operands[exprs.iter().position(is_it)?]
        };
        text = text + &value.displayed()? + after;
    }
    (text.len() < 256).then_some(text)
}

fn sequence(is_array: bool) -> CollectionKind {
    if is_array { CollectionKind::Array } else { CollectionKind::List }
}

fn range<'a>(start: Value<'a>, end: Option<Value<'a>>, is_inclusive: bool) -> Value<'a> {
    let end = end.unwrap_or(Value::integer(1, i64::MAX));
    let bytes = |bound: &Value| if let Kind::Number { bytes, .. } = bound.kind { bytes } else { 1 };
    let kind = Kind::Range {
        bytes: bytes(&start).max(bytes(&end)),
        start: start.as_integer(),
        end: end.as_integer().map(|end| end.saturating_add(is_inclusive.into())),
    };
    Value::new(kind, Symbol::of(("range", is_inclusive), &[start.symbol, end.symbol]))
}
