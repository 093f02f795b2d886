//! Writes a helper of one short expression out in the place of its call.
//!
//! `model.shift(x)` becomes `x + model.bias`.

use super::declarations::{exprs_around, type_of_expr};
use super::edit::{Edit, edited};
use super::field_uses::{Call, Helper};
use super::naming::type_span;
use super::signature::Signature;
use super::syntax_text::{after, before, has_comment, list_item, parameters};
use crate::lint::semantic::{Id, Model, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, Function, LocalId, Operator, StatementKind};

/// Whether all that the helper does is to give one of the fields.
pub fn is_getter(model: &Model, helper: &Helper) -> bool {
    let function = model.function(helper.id);
    function.parameters.len() == 1
        && only_expression(function).is_some_and(|it| it.root().is_some())
}

/// `None` unless the expression is sure to mean the same, with the same type, at the call.
pub fn inline(model: &Model, helper: &Helper, call: &Call) -> Option<Edit> {
    let (callee, caller) = (model.function(helper.id), model.function(call.caller));
    let (from, to) = (model.source(helper.id.file), model.source(call.caller.file));
    let tail = only_expression(callee)?;
    let is_at_home = helper.id.file == call.caller.file && callee.module == caller.module;
    let can_move = |expr: &Expr| match &expr.kind {
        ExprKind::Path(path) => {
            let is_hidden = caller.locals.iter().any(|it| *path.segments == [&it.name]);
            is_at_home && caller.items.is_empty() && path.segments[0] != "Self" && !is_hidden
        }
        // A method can come from a trait that only the helper's module imports.
        ExprKind::Method(_) | ExprKind::Cast(_) => is_at_home,
        ExprKind::Local(_) | ExprKind::Field(..) | ExprKind::Literal(_) | ExprKind::Index(_) => {
            true
        }
        ExprKind::Binary(..) | ExprKind::Not(_) | ExprKind::Deref(_) | ExprKind::Borrow { .. } => {
            true
        }
        ExprKind::Format(_) => !callee.has_opaque_macros,
        _ => false,
    };
    let has_generics = after(from, callee.name_span).starts_with('<');
    if !helper.uses.calls.is_empty()
        || has_generics
        || to.slice(call.expr.span).starts_with("dbg!")
        || from.slice(Span { end: callee.name_span.start, ..callee.span }).contains("async")
        || from.slice(tail.span).contains('\n')
        || has_comment(from.slice(callee.span))
        || has_comment(to.slice(call.expr.span))
        || tail.any(|expr| !can_move(expr))
    {
        return None;
    }

    let mut edits = Vec::new();
    for (position, parameter) in callee.parameters.iter().enumerate() {
        let (local, mut mentions) = (parameter.pattern.variable()?, Vec::new());
        tail.walk(&mut |expr| {
            mentions.extend(is_local(expr, local).then_some(expr.span));
            true
        });
        let text = match position == helper.position {
            true => to.slice(call.place.span),
            // A variable that is no longer mentioned would get a warning.
            false => {
                plain_argument(model, helper.id, call, position).filter(|_| !mentions.is_empty())?
            }
        };
        for span in mentions.into_iter().filter(|_| text != callee.locals[local].name) {
            // A name inside a format string is not replaced.
            (from.slice(span) == callee.locals[local].name).then_some(())?;
            edits.push(Edit::new(helper.id.file, span, text));
        }
    }
    edits.sort();
    let text = edited(from, tail.span, &edits);
    let output = from.slice(callee.output.as_ref()?.1).trim();
    let (text, is_operand) = match &tail.kind {
        ExprKind::Borrow { place, .. } if matches!(place.kind, ExprKind::Field(..)) => {
            match conversion(model, helper)? {
                "" => (text, false),
                method => (format!("{}{method}", text.strip_prefix('&')?), true),
            }
        }
        _ if output.contains(['&', '<']) || !has_own_type(model, helper.id, tail) => return None,
        ExprKind::Field(..) | ExprKind::Method(_) | ExprKind::Index(_) | ExprKind::Format(_) => {
            (text, true)
        }
        _ => (text, false),
    };
    let span = call.expr.span;
    let needs_parentheses = !is_operand && !stands_alone(model, call);
    Some(Edit::new(
        call.caller.file,
        span,
        if needs_parentheses { format!("({text})") } else { text },
    ))
}

/// A call of a getter inside another helper, which now has the field as a parameter.
pub fn inline_getter(
    model: &Model,
    helper: &Helper,
    call: &Call,
    holder: &Signature,
) -> Option<Edit> {
    let [used] = &helper.uses.fields[..] else { return None };
    let tail = only_expression(model.function(helper.id)).filter(|_| is_getter(model, helper))?;
    let path = [&call.path[..], &used.path].concat();
    let (name, is_reference) = holder.name_of(&path).filter(|(name, _)| !name.contains('.'))?;
    let text = match (&tail.kind, is_reference) {
        _ if used.parent.map_or(used.expr?.span, |it| it.span) != tail.span => return None,
        (ExprKind::Field(..), false) if used.parent.is_none() => name,
        (ExprKind::Borrow { .. }, true) if holder.is_slice(&path) => name,
        (ExprKind::Borrow { .. }, true) => name + conversion(model, helper)?,
        _ => return None,
    };
    Some(Edit::new(call.caller.file, call.expr.span, text))
}

/// The method that turns a reference to the field into what a getter returns, if one is needed.
fn conversion(model: &Model, helper: &Helper) -> Option<&'static str> {
    let [(owner, field)] = helper.uses.needs.first()?.path[..] else { return None };
    let field = model.source(owner.file).slice(type_span(model, owner, field)?);
    let output = model.source(helper.id.file).slice(model.function(helper.id).output.as_ref()?.1);
    match output.trim().strip_prefix('&')? {
        "str" if field == "String" => Some(".as_str()"),
        slice if slice.starts_with('[') && field.starts_with("Vec<") => Some(".as_slice()"),
        target => (target == field).then_some(""),
    }
}

fn only_expression(function: &Function) -> Option<&Expr> {
    match &function.body.statements[..] {
        [only] if function.items.is_empty() => match &only.kind {
            StatementKind::Tail(tail) => Some(tail),
            _ => None,
        },
        _ => None,
    }
}

/// The argument, if it is a variable that is declared with the very type of its parameter.
fn plain_argument<'a>(
    model: &'a Model,
    callee: Id,
    call: &Call,
    position: usize,
) -> Option<&'a str> {
    let (from, to) = (model.source(callee.file), model.source(call.caller.file));
    let argument = match &call.expr.kind {
        ExprKind::Method(method) => &method.arguments[position],
        ExprKind::Call(_, arguments) => &arguments[position],
        _ => return None,
    };
    let ExprKind::Local(local) = argument.kind else { return None };
    let caller = model.function(call.caller);
    let declared = caller.locals[local].span;
    let is_parameter = matches!(exprs_around(caller, declared).last()?.kind, ExprKind::Closure(_));
    let written = to.slice(list_item(to, declared.start).filter(|_| is_parameter)?);
    let expected = from.slice(*parameters(from, model.function(callee).name_span)?.get(position)?);
    (written.split_once(':')?.1 == expected.split_once(':')?.1).then(|| to.slice(argument.span))
}

/// Whether `expr` has its type without the function's signature to say so.
fn has_own_type(model: &Model, function: Id, expr: &Expr) -> bool {
    let is_typed = |it: &Expr| has_own_type(model, function, it);
    match &expr.kind {
        ExprKind::Binary(Operator::Compare(_) | Operator::And | Operator::Or, _)
        | ExprKind::Cast(_)
        | ExprKind::Format(_) => true,
        ExprKind::Binary(Operator::ShiftLeft | Operator::ShiftRight, sides) => is_typed(&sides[0]),
        ExprKind::Binary(_, sides) => {
            sides.iter().any(is_typed)
                && sides.iter().all(|it| is_typed(it) || matches!(it.kind, ExprKind::Literal(_)))
        }
        ExprKind::Not(inner) => is_typed(inner),
        ExprKind::Method(call) => match &*call.name {
            "len" | "contains" | "contains_key" | "is_empty" | "starts_with" | "ends_with" => true,
            "clone" | "to_string" => matches!(call.arguments[0].kind, ExprKind::Field(..)),
            "min" | "max" | "clamp" | "abs" => {
                matches!(type_of_expr(model, function, &call.arguments[0]), Type::Number(_))
            }
            _ => false,
        },
        _ => expr.root().is_some(),
    }
}

/// Whether any expression could take the place of the call without parentheses.
fn stands_alone(model: &Model, call: &Call) -> bool {
    let (source, span) = (model.source(call.caller.file), call.expr.span);
    let around = exprs_around(model.function(call.caller), span);
    match around.iter().rev().find(|it| !std::ptr::eq(**it, call.expr)).map(|it| &it.kind) {
        Some(ExprKind::Method(method)) => method.arguments[0].span != span,
        Some(ExprKind::Index(parts)) => parts[0].span != span,
        Some(ExprKind::Binary(..) | ExprKind::Not(_) | ExprKind::Deref(_) | ExprKind::Cast(_)) => {
            false
        }
        Some(
            ExprKind::Borrow { .. }
            | ExprKind::Field(..)
            | ExprKind::Try(_)
            | ExprKind::Range { .. },
        ) => false,
        _ => !before(source, span).ends_with('&'),
    }
}

fn is_local(expr: &Expr, local: LocalId) -> bool {
    matches!(expr.kind, ExprKind::Local(found) if found == local)
}
