//! Judges whether statements can move into a block, where their variables end sooner.

use super::declarations::{type_of_expr, type_of_local};
use crate::lint::semantic::{Id, Meaning, Model, Owner, Type};
use crate::lint::source::{FileId, Span};
use crate::lint::syntax::{Expr, ExprKind, Function, LocalId, Statement, StatementKind, methods};

pub struct Lifetimes<'a> {
    /// What the statements declare.
    pub variables: Vec<Variable<'a>>,
    model: &'a Model,
    id: Id,
    function: &'a Function,
    statements: &'a [Statement],
    span: Span,
}

pub struct Variable<'a> {
    pub local: LocalId,
    /// The value of its `let`.
    value: Option<&'a Expr>,
    /// It borrows nothing that would end with the block.
    is_free: bool,
}

/// What the code after the block needs of a variable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LaterUse {
    None,
    Used,
    /// It is not used, but could be a guard, whose end is noticed.
    Alive,
    /// The same, and it cannot be kept, since it may have moved.
    Unknown,
}

impl<'a> Lifetimes<'a> {
    /// `statements` cover `span`, in the function `id`.
    pub fn new(model: &'a Model, id: Id, statements: &'a [Statement], span: Span) -> Self {
        let function = model.function(id);
        let mut it = Lifetimes { variables: Vec::new(), model, id, function, statements, span };
        for statement in statements {
            let StatementKind::Let { pattern, value, .. } = &statement.kind else { continue };
            let is_free = value.as_ref().is_some_and(|value| {
                let is_copied = |local| {
                    matches!(
                        (&value.kind, type_of_local(model, id, local)),
                        (ExprKind::Deref(_), Type::Number(_) | Type::Bool)
                    )
                };
                let is_typed = |local: LocalId| {
                    let written =
                        Span { start: function.locals[local].span.end, end: value.span.start };
                    it.text(id.file, written).strip_prefix(':').is_some_and(is_owned)
                };
                pattern.variable().is_some_and(|local| is_typed(local) || is_copied(local))
                    || !it.may_borrow(value)
            });
            let mut locals = Vec::new();
            pattern.collect_variables(&mut locals);
            it.variables.extend(locals.into_iter().map(|local| Variable {
                local,
                value: value.as_ref(),
                is_free,
            }));
        }
        it
    }

    pub fn need_of(&self, variable: &Variable) -> LaterUse {
        let is_it =
            |expr: &Expr| matches!(expr.kind, ExprKind::Local(local) if local == variable.local);
        let is_sent = |expr: &Expr| matches!(&expr.kind, ExprKind::Method(call) if self.is_runtime_result(expr) && call.arguments[1..].iter().any(is_it));
        if self.is_used_later(variable.local) {
            LaterUse::Used
        } else if self.is_only_data(variable) || self.has(is_sent) {
            LaterUse::None
        } else if self.has(|expr| may_move(expr, variable.local)) {
            LaterUse::Unknown
        } else {
            LaterUse::Alive
        }
    }

    pub fn fit_in_a_block(&self) -> bool {
        let hides_items = self.function.items.iter().any(|item| self.span.contains(*item));
        let is_conditional =
            |it: &Statement| it.is_conditional && matches!(it.kind, StatementKind::Let { .. });
        let fits = |variable: &Variable| match self.need_of(variable) {
            LaterUse::None => true,
            LaterUse::Used | LaterUse::Alive => self.can_leave(variable),
            LaterUse::Unknown => false,
        };
        !self.function.has_local_macros
            && !hides_items
            && !self.statements.iter().any(is_conditional)
            && !self.has(|expr| self.lends_outwards(expr))
            && self.variables.iter().all(fits)
    }

    /// It needs nothing that ends with the block, and no part of it has moved.
    fn can_leave(&self, variable: &Variable) -> bool {
        let is_copy = |it: &Expr| {
            matches!(type_of_expr(self.model, self.id, it), Type::Number(_) | Type::Bool)
        };
        let is_it = |it: &Expr| it.root() == Some(variable.local) && !is_copy(it);
        let is_place =
            |it: &Expr| matches!(it.kind, ExprKind::Field(..) | ExprKind::Local(_)) && is_it(it);
        let is_taken_apart = |statement: &Statement| matches!(&statement.kind, StatementKind::Let { value: Some(value), .. } if is_place(value));
        // A variable that is `mut` can also move as a whole, and get a new value later.
        let is_mutable = self.function.locals[variable.local].is_mutable;
        let can_move =
            |it: &Expr| is_place(it) && (is_mutable || matches!(it.kind, ExprKind::Field(..)));
        let moves_part = |expr: &Expr| match &expr.kind {
            ExprKind::Borrow { .. }
            | ExprKind::Field(..)
            | ExprKind::Index(_)
            | ExprKind::Format(_) => false,
            ExprKind::Assign { sides, .. } => can_move(&sides[1]),
            ExprKind::Match(value, _) => is_place(value),
            ExprKind::Let(test) => is_place(&test.1),
            ExprKind::Method(call) => {
                let keeps = !call.name.starts_with("into")
                    && !matches!(&*call.name, "unwrap" | "expect")
                    && (methods::only_reads(&call.name)
                        || methods::changes(&call.name)
                        || self.is_runtime_result(expr));
                call.arguments[usize::from(keeps)..].iter().any(can_move)
            }
            _ => {
                let mut is_given = false;
                expr.for_each_child(&mut |child| is_given |= can_move(child));
                is_given
            }
        };
        // Bytes do not keep a broadcast alive.
        let is_encoded = variable.value.is_some_and(|value| calls(value, &["to_bytes"]));
        variable.is_free
            && !is_encoded
            && !self.statements.iter().any(is_taken_apart)
            && !self.has(moves_part)
    }

    /// Dropping it does nothing that later code could notice, unlike a guard or a context.
    fn is_only_data(&self, variable: &Variable) -> bool {
        variable.value.is_some_and(|value| {
            let is_time = matches!(&value.kind, ExprKind::Call(callee, _) if matches!(&callee.kind, ExprKind::Path(path) if path.last() == "now"));
            let may_lock = calls(value, &["lock", "read", "write", "borrow_mut"]);
            is_time || self.is_runtime_result(value) || (is_plain_data(self.model, &type_of_local(self.model, self.id, variable.local)) && !may_lock)
        })
    }

    /// Whether `expr` could store a borrow of the block's variables in one that outlives it.
    fn lends_outwards(&self, expr: &Expr) -> bool {
        let outlives = |root: LocalId| {
            self.function.locals[root].span.start < self.span.start || self.is_used_later(root)
        };
        let (target, values) = match &expr.kind {
            ExprKind::Assign { operator: None, sides } => (&sides[0], &sides[1..]),
            ExprKind::Method(call) if methods::changes(&call.name) => {
                (&call.arguments[0], &call.arguments[1..])
            }
            _ => return false,
        };
        let is_text = matches!(&expr.kind, ExprKind::Method(call) if call.name.ends_with("_str"));
        target.root().is_some_and(outlives)
            && !is_text
            && values.iter().any(|it| self.may_borrow(it))
    }

    /// Whether `value` could hold a borrow of one of the block's variables or temporaries.
    fn may_borrow(&self, value: &Expr) -> bool {
        let inner = |local: LocalId| self.variables.iter().find(|it| it.local == local);
        match &value.kind {
            _ if self.is_owned(value) => false,
            ExprKind::Borrow { place, .. } if place.root().is_none() => true,
            ExprKind::Local(local) => inner(*local).is_some_and(|it| !it.is_free),
            ExprKind::Try(_)
            | ExprKind::Tuple(_)
            | ExprKind::List { .. }
            | ExprKind::Struct(_)
            | ExprKind::Binary(..) => {
                let mut may_borrow = false;
                value.for_each_child(&mut |part| may_borrow |= self.may_borrow(part));
                may_borrow
            }
            _ => value
                .any(|expr| matches!(expr.kind, ExprKind::Local(local) if inner(local).is_some())),
        }
    }

    pub fn is_owned(&self, value: &Expr) -> bool {
        match &value.kind {
            ExprKind::Format(_) => true,
            ExprKind::Try(_) => self.is_runtime_result(value),
            ExprKind::Closure(closure) => closure.udf.is_some(),
            ExprKind::Method(call) => match (&*call.name, &call.arguments[0].kind) {
                ("len" | "count" | "sum" | "to_string" | "is_empty", _) => true,
                ("clone", ExprKind::Method(inner)) if inner.name == "value" => {
                    self.is_of_runtime(&inner.arguments[0])
                }
                ("clone", _) if self.is_of_runtime(&call.arguments[0]) => true,
                _ => self.is_runtime_result(value),
            },
            ExprKind::Call(..) if self.is_of_runtime(value) => true,
            ExprKind::Call(callee, _) => {
                let ExprKind::Path(path) = &callee.kind else { return false };
                let Meaning::Function(id) = self.model.value_meaning(self.id.file, path) else {
                    return false;
                };
                let callee = self.model.function(*id);
                !callee.has_qualifiers
                    && callee
                        .output
                        .as_ref()
                        .is_some_and(|(_, ty)| is_owned(self.text(id.file, *ty)))
            }
            _ => false,
        }
    }

    /// What `map`, `broadcast` and their kind give, or anything made from that, is plain data.
    fn is_runtime_result(&self, value: &Expr) -> bool {
        match &value.kind {
            ExprKind::Try(inner) => self.is_runtime_result(inner),
            ExprKind::Method(call) if self.is_of_runtime(&call.arguments[0]) => matches!(
                &*call.name,
                "map"
                    | "aggregate"
                    | "broadcast"
                    | "accumulator"
                    | "total"
                    | "batch_size"
                    | "nondeterministic"
                    | "finish"
                    | "call"
                    | "manifest"
                    | "to_bytes"
                    | "id"
                    | "destroy"
                    | "unpersist"
            ),
            ExprKind::Method(call) => {
                self.is_runtime_result(&call.arguments[0])
                    && !call.arguments[1..].iter().any(|it| self.may_borrow(it))
            }
            _ => false,
        }
    }

    fn is_of_runtime(&self, expr: &Expr) -> bool {
        matches!(
            type_of_expr(self.model, self.id, expr),
            Type::Context | Type::Broadcast(_) | Type::Udf | Type::Accumulator | Type::Aggregate
        )
    }

    fn is_used_later(&self, local: LocalId) -> bool {
        self.function.locals[local].last_use > self.span.end
    }

    fn has(&self, holds: impl Fn(&Expr) -> bool) -> bool {
        self.statements.iter().flat_map(Statement::exprs).any(|expr| expr.any(&holds))
    }

    fn text(&self, file: FileId, span: Span) -> &'a str {
        self.model.source(file).slice(span)
    }
}

/// Whether dropping a value of this type only frees memory, as far as can be seen.
fn is_plain_data(model: &Model, ty: &Type) -> bool {
    match ty {
        Type::Unknown | Type::Parameter(_) | Type::Context | Type::Resource(_) => false,
        // Its last handle drops what the workers have built, which may be a guard.
        Type::WorkerState => false,
        Type::Collection(_, element, _) => {
            matches!(**element, Type::Unknown) || is_plain_data(model, element)
        }
        Type::Optional(inner) => is_plain_data(model, inner),
        Type::Tuple(parts) => parts.iter().all(|part| is_plain_data(model, part)),
        Type::Declared(id, _) => {
            model.type_item(*id).derives_serialize
                && model.method(Owner::Declared(*id), "drop").is_none()
        }
        _ => true,
    }
}

/// Whether the text of a type shows that it borrows nothing.
fn is_owned(ty: &str) -> bool {
    !(ty.contains(['&', '\'', '_'])
        || ty.contains("impl ")
        || ty.contains("Guard")
        || ty.contains("Iter"))
}

fn calls(expr: &Expr, methods: &[&str]) -> bool {
    expr.any(|it| matches!(&it.kind, ExprKind::Method(call) if methods.contains(&&*call.name)))
}

/// Whether `expr` does anything with the variable but borrow or clone it.
fn may_move(expr: &Expr, local: LocalId) -> bool {
    let is_it = |it: &Expr| it.root() == Some(local) && !matches!(it.kind, ExprKind::Borrow { .. });
    match &expr.kind {
        ExprKind::Borrow { .. } | ExprKind::Format(_) => false,
        ExprKind::Method(call) if methods::copies(&call.name) => false,
        ExprKind::Closure(closure) if closure.body.any(|it| it.root() == Some(local)) => true,
        _ => {
            let mut is_given = false;
            expr.for_each_child(&mut |child| is_given |= is_it(child));
            is_given
        }
    }
}
