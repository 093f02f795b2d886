//! How the user's code makes the value of a place, and which type it writes for it.

use super::declarations::{statement_at, type_of_field, type_of_local};
use super::naming::type_span;
use super::syntax_text::list_item;
use crate::lint::semantic::{Id, Model, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, LocalId, Name, Statement, StatementKind};

/// Through how many clones and borrows a value is followed back.
const MAX_ALIASES: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Definition<'a> {
    pub value: Option<&'a Expr>,
    /// As it is written, without a leading `&`.
    pub ty: Option<&'a str>,
    /// The variable whose `let` has that value.
    pub variable: Option<LocalId>,
}

impl<'a> Definition<'a> {
    /// That of a variable, or of a field of one.
    pub fn of(model: &'a Model, id: Id, local: LocalId, fields: &[Name]) -> Self {
        let (mut found, mut ty) = (
            Definition::of_variable(model, id, local).original(model, id),
            type_of_local(model, id, local),
        );
        for name in fields {
            let value = found.value.and_then(|value| match &value.kind {
                ExprKind::Struct(literal) => literal.fields.iter().find(|it| it.0 == name),
                _ => None,
            });
            let written = field_type(model, &ty, name).map(without_reference);
            found = Definition { value: value.map(|it| &it.1), ty: written, variable: None }
                .original(model, id);
            ty = type_of_field(model, &ty, name).unwrap_or_default();
        }
        found
    }

    /// Follows `a`, `&a`, `a.clone()` and `Arc::clone(&a)` back to the definition of `a`.
    pub fn original(mut self, model: &'a Model, id: Id) -> Self {
        for _ in 0..MAX_ALIASES {
            let Some(local) = self.value.and_then(aliased) else { break };
            let earlier = Definition::of_variable(model, id, local);
            self = Definition { ty: earlier.ty.or(self.ty), ..earlier };
        }
        self
    }

    fn of_variable(model: &'a Model, id: Id, local: LocalId) -> Self {
        let (function, source) = (model.function(id), model.source(id.file));
        if let Some(parameter) =
            function.parameters.iter().find(|it| it.pattern.variable() == Some(local))
        {
            let ty = list_item(source, parameter.type_start)
                .filter(|_| function.locals[local].name != "self");
            return Definition {
                ty: ty.map(|ty| without_reference(source.slice(ty))),
                ..Definition::default()
            };
        }
        let Some((_, value)) = let_of(model, id, local) else { return Definition::default() };
        let between = Span { start: function.locals[local].span.end, end: value.span.start };
        let ty = source.slice(between).trim().strip_prefix(':').and_then(|it| it.strip_suffix('='));
        Definition { value: Some(value), ty: ty.map(without_reference), variable: Some(local) }
    }
}

/// The `let` that declares `local` and nothing else, and its value.
pub fn let_of(model: &Model, id: Id, local: LocalId) -> Option<(&Statement, &Expr)> {
    let function = model.function(id);
    let statement = statement_at(function, function.locals[local].span)?;
    let StatementKind::Let { pattern, value, otherwise: None } = &statement.kind else {
        return None;
    };
    Some((statement, value.as_ref().filter(|_| pattern.variable() == Some(local))?))
}

/// Whether `expr` is the variable `local` with just these fields.
pub fn is_place(expr: &Expr, local: LocalId, fields: &[Name]) -> bool {
    match (&expr.kind, fields.split_last()) {
        (ExprKind::Local(found), None) => *found == local,
        (ExprKind::Field(base, name), Some((last, rest))) => {
            name == last && is_place(base, local, rest)
        }
        _ => false,
    }
}

/// The type of a struct's field, as it is written.
pub fn field_type<'a>(model: &'a Model, owner: &Type, name: &str) -> Option<&'a str> {
    let Type::Declared(id, _) = owner else { return None };
    let field = model.fields(*id, None).iter().find(|field| field.name == name)?;
    Some(model.source(id.file).slice(type_span(model, *id, field)?))
}

/// The type of a static, as it is written.
pub fn static_type(model: &Model, id: Id) -> Option<&str> {
    let rest = &model.source(id.file).text[model.global(id).span.end as usize..];
    Some(rest.split_once('=')?.0.trim().strip_prefix(':')?.trim())
}

/// Whether `name` is a pointer or a cell, which only holds another value.
pub fn is_wrapper(name: &str) -> bool {
    matches!(
        name,
        "Arc"
            | "Rc"
            | "Mutex"
            | "RwLock"
            | "RefCell"
            | "OnceLock"
            | "OnceCell"
            | "LazyLock"
            | "Lazy"
    )
}

/// `T` of `Arc<Mutex<T>>`.
pub fn without_wrappers(mut ty: &str) -> &str {
    while let Some((outer, rest)) = ty.split_once('<')
        && outer.rsplit("::").next().is_some_and(is_wrapper)
        && let Some(inner) = rest.strip_suffix('>')
    {
        ty = inner.trim();
    }
    ty
}

/// Whether a value of this type is known to clone, and to go through serde.
pub fn can_be_shipped(model: &Model, ty: &Type) -> bool {
    match ty {
        Type::Optional(inner) | Type::Collection(_, inner, _) | Type::Shared(inner) => {
            can_be_shipped(model, inner)
        }
        Type::Tuple(parts) => parts.iter().all(|part| can_be_shipped(model, part)),
        Type::Declared(id, _) => {
            let item = model.type_item(*id);
            item.derives_serialize && item.derives_deserialize && item.derives_clone
        }
        _ => model.is_clone(ty),
    }
}

fn aliased(expr: &Expr) -> Option<LocalId> {
    match &expr.kind {
        ExprKind::Local(local) => Some(*local),
        ExprKind::Borrow { place, .. } => aliased(place),
        ExprKind::Method(call) if call.name == "clone" => aliased(&call.arguments[0]),
        ExprKind::Call(callee, arguments) if matches!(&callee.kind, ExprKind::Path(path) if path.last() == "clone") => {
            aliased(arguments.first()?)
        }
        _ => None,
    }
}

fn without_reference(ty: &str) -> &str {
    let Some(mut target) = ty.trim().strip_prefix('&') else { return ty.trim() };
    if target.starts_with('\'') {
        target = target.split_once(' ').map_or(target, |(_, rest)| rest);
    }
    target.strip_prefix("mut ").unwrap_or(target)
}
