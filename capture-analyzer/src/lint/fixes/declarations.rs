//! What the code at a position is, and what type the compiler gives it.
//!
//! The interpreter knows the type that a value has in one run. A fix must also compile where the
//! value is a generic `T`, so it goes by what the declarations say.

use crate::lint::semantic::{
    CONTEXT_BUILDER, Id, Library, Meaning, Model, Owner, Type, standard_type,
};
use crate::lint::source::{Site, Span};
use crate::lint::syntax::{
    Expr, ExprKind, Function, Impl, Literal, LocalId, LoopHeader, Operator, Pattern, Statement,
    StatementKind, methods,
};

/// How many expressions one question about a type may visit.
const MAX_STEPS: usize = 64;

/// The innermost function around `site`.
pub fn function_at(model: &Model, site: Site) -> Option<Id> {
    // Functions are listed in the order in which they end.
    let functions = &model.tree(site.file).functions;
    let first = functions.partition_point(|it| it.span.end < site.span.end);
    let position = functions[first..].iter().position(|it| it.span.contains(site.span))?;
    Some(Id { file: site.file, index: (first + position) as u32 })
}

/// The innermost statement around `span`.
pub fn statement_at(function: &Function, span: Span) -> Option<&Statement> {
    let block = function.body.innermost(span);
    Some(&block.statements[block.position_of(span)?])
}

/// The expressions around `span`, outermost first.
pub fn exprs_around(function: &Function, span: Span) -> Vec<&Expr> {
    let mut found = Vec::new();
    let statement = function.body.position_of(span).map(|at| &function.body.statements[at]);
    for expr in statement.into_iter().flat_map(Statement::exprs) {
        expr.walk(&mut |expr| {
            // The parts that `matches!` and `ensure!` are given borrow the span of an argument.
            let is_made_up = matches!(expr.kind, ExprKind::Literal(_) | ExprKind::Bail(_));
            found.extend((expr.span.contains(span) && !is_made_up).then_some(expr));
            expr.span.contains(span) || is_made_up
        });
    }
    found
}

pub fn is_udf(expr: &Expr) -> bool {
    matches!(&expr.kind, ExprKind::Closure(closure) if closure.udf.is_some())
}

pub fn impl_of(model: &Model, function: Id) -> Option<&Impl> {
    let scope = Id { index: model.function(function).body.scope, ..function };
    let Meaning::Type(alias) = model.type_meaning_in(scope, "Self") else { return None };
    // They are in order, unless one lies inside a method of another.
    let impls = &model.tree(function.file).impls;
    let found = impls.binary_search_by_key(&alias.index, |it| it.self_type).ok();
    let found = found.or_else(|| impls.iter().position(|it| it.self_type == alias.index))?;
    Some(&impls[found]).filter(|it| it.functions.contains(&function.index))
}

pub fn takes_self(function: &Function) -> bool {
    let first = function.parameters.first().and_then(|it| it.pattern.variable());
    first.is_some_and(|local| function.locals[local].name == "self")
}

/// The function that a call surely leads to, and its arguments with the receiver.
pub fn callee<'a>(model: &Model, function: Id, call: &'a Expr) -> Option<(Id, &'a [Expr])> {
    Typing { model, function, steps: MAX_STEPS }.callee(call)
}

pub fn type_of_expr(model: &Model, function: Id, expr: &Expr) -> Type {
    Typing { model, function, steps: MAX_STEPS }.expr(expr).unwrap_or_default()
}

pub fn type_of_local(model: &Model, function: Id, local: LocalId) -> Type {
    Typing { model, function, steps: MAX_STEPS }
        .local(local)
        .map(behind_pointers)
        .unwrap_or_default()
}

pub fn type_of_field(model: &Model, owner: &Type, name: &str) -> Option<Type> {
    match owner {
        Type::Declared(id, arguments) => {
            let field = model.fields(*id, None).iter().find(|field| field.name == name)?;
            Some(behind_pointers(model.type_of(id.file, &field.annotation).with(arguments)))
        }
        Type::Tuple(parts) => parts.get(name.parse::<usize>().ok()?).cloned(),
        _ => None,
    }
}

pub fn type_of_parameter(model: &Model, function: Id, position: usize) -> Option<Type> {
    let parameter = model.function(function).parameters.get(position)?;
    Some(behind_pointers(model.type_of(function.file, &parameter.annotation).clone()))
}

struct Typing<'a> {
    model: &'a Model,
    function: Id,
    steps: usize,
}

impl Typing<'_> {
    fn callee<'a>(&mut self, call: &'a Expr) -> Option<(Id, &'a [Expr])> {
        match &call.kind {
            ExprKind::Method(call) => {
                let Type::Declared(owner, _) = self.expr(&call.arguments[0])? else { return None };
                Some((self.model.method(Owner::Declared(owner), &call.name)?, &call.arguments))
            }
            ExprKind::Call(callee, arguments) => match self.meaning(callee)? {
                Meaning::Function(id) => Some((id, arguments)),
                _ => None,
            },
            _ => None,
        }
    }

    fn meaning(&self, expr: &Expr) -> Option<Meaning> {
        let ExprKind::Path(path) = &expr.kind else { return None };
        Some(self.model.value_meaning(self.function.file, path).clone())
    }

    fn expr(&mut self, expr: &Expr) -> Option<Type> {
        self.expr_or_pointer(expr).map(behind_pointers)
    }

    fn expr_or_pointer(&mut self, expr: &Expr) -> Option<Type> {
        self.steps = self.steps.checked_sub(1)?;
        let (model, file) = (self.model, self.function.file);
        let declared = |id| Some(Type::Declared(id, [].into()));
        let constructed = |meaning| match model.through_aliases(&meaning) {
            Meaning::Type(id) => declared(id),
            _ => None,
        };
        let output =
            |id: Id| Some(model.type_of(id.file, &model.function(id).output.as_ref()?.0).clone());
        match &expr.kind {
            ExprKind::Local(local) => self.local(*local),
            ExprKind::Borrow { place: inner, .. }
            | ExprKind::Deref(inner)
            | ExprKind::Await(inner) => self.expr(inner),
            ExprKind::Field(base, name) => type_of_field(model, &self.expr(base)?, name),
            ExprKind::Try(inner) => contents(self.expr(inner)?),
            ExprKind::Cast(cast) => Some(model.type_of(file, &cast.1).clone()),
            ExprKind::Format(_) | ExprKind::Literal(Literal::Text { .. }) => Some(Type::Text),
            ExprKind::Literal(Literal::Number { bytes, .. } | Literal::Float { bytes, .. }) => {
                Some(Type::Number(*bytes))
            }
            ExprKind::Literal(Literal::Bool(_)) | ExprKind::Binary(Operator::Compare(_), _) => {
                Some(Type::Bool)
            }
            ExprKind::Tuple(parts) => Some(Type::Tuple(
                parts.iter().map(|it| self.expr(it).unwrap_or_default()).collect(),
            )),
            ExprKind::Closure(closure) => {
                Some(if closure.udf.as_ref()?.is_builder { Type::WorkerState } else { Type::Udf })
            }
            // What a scoped block gives.
            ExprKind::Block(block) if block.label.is_none() => match &block.statements.last()?.kind
            {
                StatementKind::Tail(tail) => self.expr(tail),
                _ => None,
            },
            ExprKind::List { items, .. } => standard_type(
                "Vec",
                &[items.first().and_then(|it| self.expr(it)).unwrap_or_default()],
            ),
            ExprKind::Repeat { .. } | ExprKind::Range { .. } => standard_type("Vec", &[]),
            ExprKind::Binary(_, sides) => {
                self.expr(&sides[0]).filter(|it| matches!(it, Type::Number(_)))
            }
            ExprKind::Struct(literal) => match model.record_meaning(file, &literal.path) {
                Meaning::Type(id) => declared(*id),
                _ => None,
            },
            ExprKind::Path(_) => constructed(self.meaning(expr)?),
            ExprKind::Call(callee, arguments) => match self.meaning(callee)? {
                Meaning::Function(id) => output(id),
                meaning @ Meaning::Type(_) => constructed(meaning),
                Meaning::DefaultOf(id) => declared(id),
                Meaning::Foreign { library: Library::Runtime, owner, name } => {
                    match (&*owner, &*name) {
                        ("Context", "builder") => Some(Type::Resource(CONTEXT_BUILDER)),
                        ("Context", _) => Some(Type::Optional(Type::Context.into())),
                        ("Aggregate", "new") => Some(Type::Aggregate),
                        _ => None,
                    }
                }
                Meaning::Foreign { library: Library::Standard, owner, name } => match &*name {
                    "new" | "clone" if matches!(&*owner, "Arc" | "Rc" | "Box") => {
                        self.expr(arguments.first()?)
                    }
                    "new" | "with_capacity" | "from" => standard_type(&owner, &[]),
                    _ => None,
                },
                Meaning::Foreign { library: Library::Format, name, .. }
                    if name.starts_with("from_") =>
                {
                    let ExprKind::Path(path) = &callee.kind else { return None };
                    standard_type("Result", &model.type_arguments(file, path))
                }
                _ => None,
            },
            ExprKind::Method(call) if matches!(&*call.name, "collect" | "sum" | "product") => {
                Some(model.type_of(file, call.turbofish.as_ref()?).clone())
            }
            ExprKind::Method(call) => match (self.expr(&call.arguments[0])?, &*call.name) {
                (Type::Declared(id, _), name)
                    if model.method(Owner::Declared(id), name).is_some() =>
                {
                    output(model.method(Owner::Declared(id), name)?)
                }
                (Type::Context, "broadcast") => {
                    let value = self.expr(call.arguments.get(1)?).unwrap_or_default();
                    Some(Type::Optional(Type::Broadcast(value.into()).into()))
                }
                (Type::Context, "accumulator") => Some(Type::Optional(Type::Accumulator.into())),
                (Type::Resource(CONTEXT_BUILDER), "start") => {
                    Some(Type::Optional(Type::Context.into()))
                }
                (same @ Type::Resource(CONTEXT_BUILDER), _)
                | (same @ Type::Udf, "batch_size" | "nondeterministic")
                | (same @ Type::Aggregate, "finish") => Some(same),
                (Type::Context, "map") => standard_type("Result", &[standard_type("Vec", &[])?]),
                (Type::Text | Type::Collection(..), "len") => Some(Type::Number(8)),
                (Type::Broadcast(value), "value") => Some((*value).clone()),
                (receiver, "unwrap" | "expect") => contents(receiver),
                (_, "to_string") | (Type::Text, "trim" | "to_lowercase" | "to_uppercase") => {
                    Some(Type::Text)
                }
                (receiver, name) if methods::copies(name) || methods::is_view(name) => {
                    Some(receiver)
                }
                _ => None,
            },
            _ => None,
        }
    }

    fn local(&mut self, local: LocalId) -> Option<Type> {
        let (model, file) = (self.model, self.function.file);
        let function = model.function(self.function);
        let is_it = |pattern: &Pattern| pattern.variable() == Some(local);
        let written = |pattern: &Pattern| match pattern {
            Pattern::Typed(typed) => Some(model.type_of(file, &typed.1).clone()),
            _ => None,
        };
        if let Some(parameter) = function.parameters.iter().find(|it| is_it(&it.pattern)) {
            return Some(model.type_of(file, &parameter.annotation).clone());
        }
        let span = function.locals[local].span;
        if let StatementKind::Let { pattern, value, .. } = &statement_at(function, span)?.kind {
            if is_it(pattern) {
                return written(pattern).or_else(|| self.expr(value.as_ref()?));
            } else if let Pattern::Fields(None, parts) = pattern
                && let Some((position, _)) = parts.iter().find(|(_, part)| is_it(part))
            {
                return type_of_field(model, &self.expr(value.as_ref()?)?, position);
            }
        }
        match &exprs_around(function, span).last()?.kind {
            ExprKind::Closure(closure) => written(closure.parameters.iter().find(|it| is_it(it))?),
            ExprKind::Loop(repeat) => match &repeat.header {
                LoopHeader::For(pattern, items) if is_it(pattern) => match self.expr(items)? {
                    Type::Collection(_, element, _) => Some((*element).clone()),
                    _ => None,
                },
                _ => None,
            },
            _ => None,
        }
    }
}

/// Fields and methods are reached through an `Arc` as through a reference.
fn behind_pointers(ty: Type) -> Type {
    if let Type::Shared(inner) = ty { behind_pointers((*inner).clone()) } else { ty }
}

fn contents(optional: Type) -> Option<Type> {
    if let Type::Optional(inner) = optional { Some((*inner).clone()) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_follows_constructors_and_pointers_but_a_generic_one_is_unknown() {
        let model = Model::of_text(
            "struct Model; impl Model { fn load() -> Result<Self, ()> { todo!() } }
             fn f<M>(generic: M) { let shared = std::sync::Arc::new(Model::load()?); let copy = shared.clone(); }",
        );
        let types = [0, 1, 2].map(|local| type_of_local(&model, model.function_named("f"), local));
        assert!(matches!(types, [Type::Unknown, Type::Declared(..), Type::Declared(..)]));
    }
}
