//! Statements and expressions.

use super::branches::Target;
use super::conditions::Truth;
use super::standard::is_locking;
use super::value::Name;
use super::value::{List, MOST_ITEMS, Optional, Origin, Shape, Value};
use super::{Action, Diverged, Flow, Step};
use crate::lint::semantic::{Collection, Id, Library, Meaning, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Block, Expr, ExprKind, GlobalKind, Jump, Literal, Operator, Path, Pattern, Statement,
    StatementKind, StructLiteral,
};

impl From<Literal> for Value {
    fn from(literal: Literal) -> Value {
        match literal {
            Literal::Number { bytes, value } => Value::number(bytes, value),
            Literal::Bool(truth) => Shape::Bool(Truth::Known(truth)).into(),
            Literal::Text { bytes } => Shape::Text { bytes: Some(bytes) }.into(),
            Literal::Bytes { bytes } => {
                List::of(Collection::Array, Type::Number(1), Some(bytes)).into()
            }
        }
    }
}

impl Flow {
    pub(super) fn run_block(&mut self, block: &'static Block) -> Step {
        let run = |it: &mut Self| {
            let mut value = Value::default();
            for statement in &block.statements {
                value = if statement.is_conditional {
                    let truth = it.conditions.unknown();
                    it.branch(
                        truth,
                        None,
                        |it| it.run_statement(statement),
                        |_| Ok(Value::default()),
                    )?
                } else {
                    it.run_statement(statement)?
                };
            }
            Ok(value)
        };
        if block.label.is_none() {
            return run(self);
        }
        let fork = self.fork();
        let target = Target {
            needs_label: true,
            ..Target::new(Jump::Break, block.label.as_deref(), Some(fork))
        };
        let (end, breaks) = self.with_target(target, run);
        self.converge(fork, end, breaks)
    }

    /// The value of `expr`, all of which counts as read.
    pub(super) fn eval(&mut self, expr: &'static Expr) -> Step {
        let value = self.peek(expr)?;
        self.note_read(&value);
        // Whoever is lent this place may change it.
        if let ExprKind::Borrow { is_mutable: true, place } = &expr.kind {
            self.lend(place, &value, expr.span);
        }
        Ok(value)
    }

    pub(super) fn eval_all(&mut self, exprs: &'static [Expr]) -> Step<Vec<Value>> {
        exprs.iter().map(|expr| self.eval(expr)).collect()
    }

    /// The value of `expr`, for a caller that keeps track of which parts of it are read.
    pub(super) fn peek(&mut self, expr: &'static Expr) -> Step {
        match &expr.kind {
            ExprKind::Local(local) => Ok(self.read_local(*local)),
            ExprKind::Field(base, name) => {
                let whole = self.peek(base)?;
                Ok(self.field(&whole, name, Some(expr.span)))
            }
            ExprKind::Borrow { place: inner, .. } | ExprKind::Deref(inner) => self.peek(inner),
            ExprKind::Literal(literal) => Ok((*literal).into()),
            ExprKind::Method(call) => self.run_method(expr, call),
            ExprKind::Call(callee, arguments) => self.run_call(expr, callee, arguments),
            ExprKind::Path(path) => Ok(self.path_value(path, expr.span)),
            ExprKind::Try(inner) if is_locking(inner) => self.eval(inner),
            ExprKind::Try(inner) => {
                let value = self.eval(inner)?;
                // A result that was kept may have been looked at before.
                if inner.root().is_some() {
                    self.pass(inner);
                }
                self.unwrap(&value, expr.span)
            }
            ExprKind::Closure(closure) => Ok(self.define_closure(closure)),
            ExprKind::Block(block) => self.run_block(block),
            ExprKind::If(branch) => self.run_if(branch),
            ExprKind::Match(value, arms) => self.run_match(value, arms),
            ExprKind::Loop(repeat) => self.run_loop(repeat),
            ExprKind::Binary(operator @ (Operator::And | Operator::Or), sides) => {
                self.run_logic(*operator, sides)
            }
            _ => self.compute(expr),
        }
    }

    pub(super) fn test(&mut self, condition: &'static Expr) -> Step<Truth> {
        let value = self.eval(condition)?;
        if let Shape::Bool(truth) = value.shape {
            return Ok(truth);
        }
        // A variable that is tested again gives the same answer.
        let truth = self.conditions.unknown();
        if let ExprKind::Local(local) = condition.kind
            && !self.frame.function.locals[local].can_change
        {
            self.variables
                .initialize(self.frame.base + local, Value { shape: Shape::Bool(truth), ..value });
        }
        Ok(truth)
    }

    /// `span` is where the field is named, if that is known.
    pub(super) fn field(&mut self, whole: &Value, name: Name, span: Option<Span>) -> Value {
        let field = self.plain_field(whole, name).unwrap_or_else(|| {
            self.note_read(whole);
            Value::default()
        });
        let field = self.inside(whole, name, field);
        self.note_field_use(whole, &field, name, span);
        field
    }

    /// What is in `whole`, which is `optional`.
    pub(super) fn contents(&self, whole: &Value, optional: &Optional) -> Value {
        let is_lasting = matches!(whole.origin, Origin::Captured(_) | Origin::Static { .. });
        optional.inner.clone().with_origin(if is_lasting {
            whole.origin
        } else {
            optional.inner.origin
        })
    }

    /// `value?`, or `value.unwrap()`.
    pub(super) fn unwrap(&mut self, value: &Value, span: Span) -> Step {
        let Shape::Optional(optional) = &value.shape else { return Ok(Value::default()) };
        if let Some(handle) = optional.probed {
            self.check_alive(handle, span, super::Usage::Method("try_value"));
        } else if optional.is_present == Truth::Known(false) && self.worker.is_none() {
            self.progress += 1;
            return Err(Diverged);
        }
        Ok(self.contents(value, optional))
    }

    fn run_statement(&mut self, statement: &'static Statement) -> Step {
        let loans = self.loans.len();
        let result = self.run_statement_kind(&statement.kind);
        if self.loans.len() > loans {
            self.end_loans(loans);
        }
        result
    }

    fn run_statement_kind(&mut self, kind: &'static StatementKind) -> Step {
        match kind {
            StatementKind::Tail(expr) => return self.eval(expr),
            StatementKind::Effect(expr) => _ = self.eval(expr)?,
            StatementKind::Let { pattern, value: None, .. } => {
                _ = self.bind(pattern, Value::default())
            }
            StatementKind::Let { pattern, value: Some(value), otherwise } => {
                let truth = self.run_let(pattern, value)?;
                if let Some(otherwise) = otherwise {
                    self.branch(
                        truth,
                        self.cause(value),
                        |_| Ok(Value::default()),
                        |it| it.eval(otherwise).and(Err(Diverged)),
                    )?;
                }
            }
        }
        Ok(Value::default())
    }

    fn run_let(&mut self, pattern: &'static Pattern, expr: &'static Expr) -> Step<Truth> {
        let variable = pattern.variable();
        if let (Some(local), ExprKind::Borrow { place, .. }) = (variable, &expr.kind)
            && let Some(reference) = self.reference_to(place)
        {
            self.variables.initialize(self.frame.base + local, reference);
            return Ok(Truth::Known(true));
        }
        let is_lent = matches!(expr.kind, ExprKind::Borrow { is_mutable: true, .. });
        let mut value = if is_lent { self.eval(expr)? } else { self.peek(expr)? };
        if is_locking(expr) && matches!(pattern, Pattern::Optional(..)) {
            value = self.maybe(value);
        }
        // Changing a copy of what a guard or a static holds changes neither of them.
        let is_copy = matches!(
            expr.kind,
            ExprKind::Deref(_) | ExprKind::Field(..) | ExprKind::Index(_) | ExprKind::Path(_)
        );
        if is_copy && variable.is_some_and(|local| self.frame.function.locals[local].is_mutable) {
            self.note_read(&value);
            value.origin = Origin::Other;
        }
        // What can be copied out of a reference is small, unless it is known to be an array.
        if let (ExprKind::Deref(_), Origin::Taken(_)) = (&expr.kind, value.origin)
            && !matches!(value.shape, Shape::List(_))
        {
            value.origin = Origin::Other;
        }
        Ok(self.bind(pattern, value))
    }

    fn compute(&mut self, expr: &'static Expr) -> Step {
        Ok(match &expr.kind {
            ExprKind::Other(operands) => self.eval_all(operands).map(|_| Value::default())?,
            ExprKind::Format(operands) => {
                self.eval_all(operands).map(|_| Shape::Text { bytes: None }.into())?
            }
            ExprKind::Assertion(operands) => {
                self.eval_all(operands)?;
                self.pass(expr);
                Value::default()
            }
            ExprKind::Panic(operands) => return self.eval_all(operands).and(Err(Diverged)),
            ExprKind::ForeignMacro(operands) => {
                self.eval_all(operands)?;
                if self.model.macros_may_initialize {
                    self.note_action(Action::Initializes);
                }
                self.path = self.conditions.obscure(self.path, self.cause(expr));
                Value::default()
            }
            ExprKind::Jump { jump, label, value } => {
                let value = value.as_ref().map(|value| self.eval(value)).transpose()?;
                return Err(self.jump(*jump, label.as_deref(), value.unwrap_or_default()));
            }
            ExprKind::Let(test) => Shape::Bool(self.run_let(&test.0, &test.1)?).into(),
            ExprKind::Not(inner)
                if matches!(inner.kind, ExprKind::Literal(Literal::Number { .. })) =>
            {
                Value::number(1, None)
            }
            ExprKind::Not(inner) => Shape::Bool(!self.test(inner)?).into(),
            ExprKind::Cast(cast) => {
                let value = self.eval(&cast.0)?;
                self.refine(value.shape.into(), self.model.type_of(self.frame.id.file, &cast.1))
            }
            ExprKind::Binary(operator, sides) => self.arithmetic(*operator, sides)?,
            ExprKind::Assign { is_compound, sides } => {
                let mut new = self.eval(&sides[1])?;
                if *is_compound {
                    let old = self.eval(&sides[0])?;
                    new = self.forget(&old);
                }
                self.assign(&sides[0], new, expr.span).map(|()| Value::default())?
            }
            ExprKind::Index(parts) => self.index(parts)?,
            ExprKind::Range { start, end, is_inclusive } => {
                let mut bound = |bound: &'static Option<Box<Expr>>| {
                    bound.as_ref().map(|it| self.eval(it)).transpose()
                };
                range(
                    &bound(start)?.unwrap_or_default(),
                    &bound(end)?.unwrap_or_default(),
                    *is_inclusive,
                )
            }
            ExprKind::Tuple(parts) if parts.is_empty() => Value::default(),
            ExprKind::Tuple(parts) => Value::tuple(self.eval_all(parts)?),
            ExprKind::List { items, is_array } => {
                let mut items = self.eval_all(items)?;
                let element = items.first().map(|first| self.type_of(first)).unwrap_or_default();
                let list = List::of(sequence(*is_array), element, Some(items.len() as u64));
                items.truncate(MOST_ITEMS);
                List { items, ..list }.into()
            }
            ExprKind::Repeat { parts, is_array } => {
                let (item, count) = (self.eval(&parts[0])?, self.eval(&parts[1])?.count());
                let list = List::of(sequence(*is_array), self.type_of(&item), count);
                let item_bytes = self.least_bytes(&item);
                let known =
                    if item.holds_handle() { count.unwrap_or(1).min(MOST_ITEMS as u64) } else { 0 };
                List { item_bytes, items: vec![item; known as usize], ..list }.into()
            }
            ExprKind::Struct(literal) => self.struct_literal(literal)?,
            _ => Value::default(),
        })
    }

    fn arithmetic(&mut self, operator: Operator, [left, right]: &'static [Expr; 2]) -> Step {
        let (left, right) = (self.eval(left)?, self.eval(right)?);
        let known = left
            .integer()
            .zip(right.integer())
            .and_then(|(left, right)| operator.apply(left, right));
        Ok(match (operator, &left.shape, &right.shape) {
            (Operator::Compare(_), ..) => Shape::Bool(
                known.map_or_else(|| self.conditions.unknown(), |holds| Truth::Known(holds == 1)),
            )
            .into(),
            (_, Shape::Number { bytes: left, .. }, Shape::Number { bytes: right, .. }) => {
                Value::number(*left.max(right), known)
            }
            _ => Value::default(),
        })
    }

    fn index(&mut self, [whole, position]: &'static [Expr; 2]) -> Step {
        let is_everything = matches!(position.kind, ExprKind::Range { start: None, end: None, .. });
        let (whole, position) = (self.eval(whole)?, self.eval(position)?);
        Ok(match (&whole.shape, &position.shape) {
            _ if is_everything => whole,
            (Shape::List(list), Shape::List(_)) => {
                List { kind: Collection::List, ..list.changed() }.into()
            }
            (Shape::List(list), _) => self.item_at(&whole, list, &position),
            _ => Value::default(),
        })
    }

    pub(super) fn item_at(&mut self, whole: &Value, list: &List, position: &Value) -> Value {
        let is_ordered =
            matches!(list.kind, Collection::Array | Collection::List | Collection::Iterator);
        let position = position.count().filter(|at| is_ordered && (list.is_exact() || *at == 0));
        self.item(whole, list, position.map(|at| at as usize))
    }

    fn struct_literal(&mut self, literal: &'static StructLiteral) -> Step {
        let mut fields = Vec::with_capacity(literal.fields.len());
        for (name, value) in &literal.fields {
            fields.push((&**name, self.eval(value)?));
        }
        if let Some(rest) = &literal.rest
            && let Shape::Record(record) = self.eval(rest)?.shape
        {
            let is_missing =
                |field: &&(Name, Value)| literal.fields.iter().all(|it| it.0 != field.0);
            fields.extend(self.fields_of(&record).iter().filter(is_missing).cloned());
        }
        Ok(match self.model.record_meaning(self.frame.id.file, &literal.path) {
            Meaning::Type(id) => self.construct(*id, None, fields),
            Meaning::Variant(id, variant) => self.construct(*id, Some(variant), fields),
            _ => Value::default(),
        })
    }

    /// A struct or a variant, with what its declaration says about the fields.
    pub(super) fn construct(
        &mut self,
        id: Id,
        variant: Option<Name>,
        mut given: Vec<(Name, Value)>,
    ) -> Value {
        let fields = self.model.fields(id, variant).iter().map(|field| {
            let position = given.iter().position(|it| it.0 == field.name);
            let value = position.map(|position| given.swap_remove(position).1).unwrap_or_default();
            (&*field.name, self.refine(value, self.model.type_of(id.file, &field.annotation)))
        });
        Value::record(Type::Declared(id, [].into()), variant, fields.collect())
    }

    fn path_value(&mut self, path: &'static Path, span: Span) -> Value {
        match self.model.value_meaning(self.frame.id.file, path) {
            Meaning::Global(id) => self.global_value(*id, span),
            Meaning::Variant(id, variant) if self.model.fields(*id, Some(variant)).is_empty() => {
                self.construct(*id, Some(variant), Vec::new())
            }
            Meaning::Type(id) if self.model.fields(*id, None).is_empty() => {
                self.construct(*id, None, Vec::new())
            }
            Meaning::Foreign { library: Library::Standard, name, .. } if name == "None" => {
                Value::optional(Truth::Known(false), Value::default())
            }
            meaning => {
                // Whoever is given a function may call it.
                match meaning {
                    Meaning::Function(id) => self.note_action(Action::Calls(*id)),
                    Meaning::Foreign { library: Library::Runtime, name, .. } if name == "init" => {
                        self.note_action(Action::Initializes)
                    }
                    _ => self.note_unknown_call(path.last()),
                }
                Shape::Function(meaning).into()
            }
        }
    }

    fn global_value(&mut self, id: Id, span: Span) -> Value {
        let global = self.model.global(id);
        let ty = self.model.type_of(id.file, &global.annotation);
        match &global.kind {
            GlobalKind::Constant(Expr { kind: ExprKind::Literal(literal), .. }) => {
                self.refine((*literal).into(), ty)
            }
            GlobalKind::Constant(value) => match ty {
                Type::Number(bytes) => Value::number(*bytes, self.model.constant(id.file, value)),
                _ => self.instantiate(ty),
            },
            GlobalKind::Static { is_mutable } => {
                let event = self.event(span);
                if let Some(worker) = &mut self.worker {
                    worker.effects.statics_read.push((id, event));
                }
                self.instantiate(ty).with_origin(Origin::Static { id, is_writable: *is_mutable })
            }
        }
    }
}

fn sequence(is_array: bool) -> Collection {
    if is_array { Collection::Array } else { Collection::List }
}

fn range(start: &Value, end: &Value, is_inclusive: bool) -> Value {
    let bytes =
        |bound: &Value| if let Shape::Number { bytes, .. } = bound.shape { bytes } else { 1 };
    let span = start
        .integer()
        .zip(end.integer())
        .and_then(|(start, end)| end.checked_sub(start)?.checked_add(is_inclusive.into()));
    let list = List::of(
        Collection::Iterator,
        Type::Number(bytes(start).max(bytes(end))),
        span.map(|span| span.max(0) as u64),
    );
    List { counts_from: start.integer(), ..list }.into()
}
