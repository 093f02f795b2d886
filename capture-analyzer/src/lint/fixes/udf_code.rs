//! One UDF's code, for advice that shows it rewritten.

use super::declarations::{exprs_around, function_at, statement_at, type_of_expr};
use super::definitions::Definition;
use super::edit::{Edit, Fix};
use super::layout::Layout;
use super::naming::udf_attribute;
use crate::lint::semantic::{Id, Model, Type};
use crate::lint::source::{Site, Source, Span};
use crate::lint::syntax::{Expr, ExprKind, Function, LocalId, Statement, StatementKind};

/// Looking through a larger function for each of its UDFs would be quadratic.
pub const LARGEST_FUNCTION: usize = 10_000;

pub struct UdfCode<'a> {
    pub model: &'a Model,
    pub id: Id,
    pub function: &'a Function,
    pub source: &'a Source,
    pub body: &'a Expr,
    statement: &'a Statement,
}

/// An expression, then those around it, from the inside out.
pub type Mention<'a> = Vec<&'a Expr>;

impl<'a> UdfCode<'a> {
    /// The marked closure that starts with `head`. `None` for a function, which cannot capture.
    pub fn at(model: &'a Model, head: Site) -> Option<Self> {
        let id = function_at(model, head)?;
        let function = Some(model.function(id)).filter(|it| it.size <= LARGEST_FUNCTION)?;
        let ExprKind::Closure(closure) = &exprs_around(function, head.span).last()?.kind else {
            return None;
        };
        let (source, statement) = (model.source(id.file), statement_at(function, head.span)?);
        Some(UdfCode { model, id, function, source, body: &closure.body, statement })
    }

    pub fn text(&self, expr: &Expr) -> &'a str {
        self.source.slice(expr.span)
    }

    pub fn edit(&self, span: Span, text: impl Into<String>) -> Edit {
        Edit::new(self.id.file, span, text)
    }

    /// The expressions in the body that `is_it` picks.
    pub fn mentions(&self, is_it: impl Fn(&Expr) -> bool) -> Vec<Mention<'a>> {
        mentions(self.body, is_it)
    }

    /// The UDF's statement after `edits`.
    pub fn rewritten(&self, edits: Vec<Edit>) -> Option<String> {
        let span = self.statement.span;
        let code = Fix::new(edits)?.preview(self.source, Site { file: self.id.file, span });
        Some(Layout::at(self.source, span.start).example(&code))
    }

    /// `#[udf(option)]`.
    pub fn mark(&self, option: &str) -> String {
        format!("#[{}({option})]", udf_attribute(self.model, self.id.file, self.function))
    }

    /// `name`, or if the function has such a variable, `prefix_name`.
    pub fn free_name(&self, name: &str, prefix: &str) -> String {
        let is_taken = self.function.locals.iter().any(|local| local.name == name);
        let is_usable = !is_taken && syn::parse_str::<syn::Ident>(name).is_ok();
        if is_usable { name.to_owned() } else { format!("{prefix}_{name}") }
    }

    /// `ctx.method(argument)?`, with the function's own context.
    pub fn call_on_context(&self, method: &str, argument: &str) -> String {
        let mut context = None;
        for expr in self.function.body.exprs() {
            expr.walk(&mut |expr| {
                if let (None, ExprKind::Method(call)) = (context, &expr.kind)
                    && call.arguments[0].root().is_some()
                    && let Type::Context = type_of_expr(self.model, self.id, &call.arguments[0])
                {
                    context = Some(self.text(&call.arguments[0]));
                }
                context.is_none()
            });
        }
        let mut parameters = self.function.parameters.iter();
        let parameter = parameters
            .find(|it| matches!(self.model.type_of(self.id.file, &it.annotation), Type::Context))
            .and_then(|it| Some(self.function.locals[it.pattern.variable()?].name.as_str()));
        let output = self.function.output.as_ref().map_or("", |it| self.source.slice(it.1));
        let check = if returns_result(self.model, self.id) && !output.contains("io::") {
            "?"
        } else {
            ".unwrap()"
        };
        format!("{}.{method}({argument}){check}", context.or(parameter).unwrap_or("ctx"))
    }

    /// Each use that the function makes of `local`, apart from those in this UDF.
    pub fn uses_elsewhere(&self, local: LocalId) -> Vec<Mention<'a>> {
        let is_it = |expr: &Expr| {
            matches!(expr.kind, ExprKind::Local(found) if found == local)
                && !self.body.span.contains(expr.span)
        };
        self.function.body.exprs().flat_map(|expr| mentions(expr, is_it)).collect()
    }

    /// Whether `local` has a new value, which nothing but the UDF uses.
    pub fn is_only_user_of(&self, local: LocalId) -> bool {
        Definition::of(self.model, self.id, local, &[]).variable == Some(local)
            && self.uses_elsewhere(local).is_empty()
    }

    /// Each use of the UDF itself. `None` if it is not the value of a variable.
    pub fn uses(&self) -> Option<Vec<Mention<'a>>> {
        let StatementKind::Let { pattern, value: Some(value), .. } = &self.statement.kind else {
            return None;
        };
        matches!(value.kind, ExprKind::Closure(_)).then_some(())?;
        Some(self.uses_elsewhere(pattern.variable()?))
    }
}

pub fn mentions(root: &Expr, is_it: impl Fn(&Expr) -> bool) -> Vec<Mention<'_>> {
    fn search<'a>(
        expr: &'a Expr,
        is_it: &dyn Fn(&Expr) -> bool,
        around: &mut Vec<&'a Expr>,
        found: &mut Vec<Mention<'a>>,
    ) {
        around.push(expr);
        if is_it(expr) {
            found.push(around.iter().rev().copied().collect());
        } else {
            expr.for_each_child(&mut |child| search(child, is_it, around, found));
        }
        around.pop();
    }
    let mut found = Vec::new();
    search(root, &is_it, &mut Vec::new(), &mut found);
    found
}

/// The expression at `site` with those around it, and its function.
pub fn mention_at(model: &Model, site: Site) -> Option<(Id, Mention<'_>)> {
    let id = function_at(model, site)?;
    Some((id, exprs_around(model.function(id), site.span).into_iter().rev().collect()))
}

/// The name of the method that `outer` calls on `receiver`, if it does.
pub fn method_on<'a>(outer: &'a Expr, receiver: &Expr) -> Option<&'a str> {
    let ExprKind::Method(call) = &outer.kind else { return None };
    std::ptr::eq(&call.arguments[0], receiver).then_some(&call.name)
}

/// `expr` without a `?`, an `unwrap` or an `expect` at its end.
pub fn unchecked(expr: &Expr) -> &Expr {
    match &expr.kind {
        ExprKind::Try(inner) => inner,
        ExprKind::Method(call) if matches!(&*call.name, "unwrap" | "expect") => &call.arguments[0],
        _ => expr,
    }
}

pub fn returns_result(model: &Model, function: Id) -> bool {
    model.function(function).output.as_ref().is_some_and(|(output, span)| {
        matches!(model.type_of(function.file, output), Type::Optional(_))
            && !model.source(function.file).slice(*span).trim().starts_with("Option")
    })
}
