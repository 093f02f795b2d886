//! Advice that gives a UDF the value of a static in a way that reaches the workers: a capture for a
//! number, a broadcast for data, and worker state for what cannot be serialized.

use super::builders::Builder;
use super::definitions::{Definition, can_be_shipped, static_type, without_wrappers};
use super::edit::Suggestion;
use super::udf_code::{UdfCode, mention_at, method_on, unchecked};
use crate::lint::semantic::{CellKind, Id, Meaning, Type};
use crate::lint::source::Site;
use crate::lint::syntax::{Expr, ExprKind};

/// The UDF, or a function that it calls, names the static `global` at `read`. The driver sets it at
/// `written`.
pub fn in_place_of_static(
    udf: &UdfCode,
    global: Id,
    read: Site,
    written: Site,
) -> Option<Suggestion> {
    let model = udf.model;
    let Type::Cell(cell, contents) = model.type_of(global.file, &model.global(global).annotation)
    else {
        return None;
    };
    let (reader, around) = mention_at(model, read)?;
    let (first, form) = reading(&around)?;
    let (own_name, ty) =
        (&model.global(global).name, without_wrappers(static_type(model, global)?));
    let name = udf.free_name(&own_name.to_lowercase(), "shared");
    // The driver is to read it in the same way, which it cannot if that takes a row.
    let code = model.source(read.file).slice(first.span);
    (!first.any(|it| matches!(it.kind, ExprKind::Local(_)))).then_some(())?;

    let (value, some) = (format!("{name}.value()"), format!("Some({name}.value())"));
    let (help, definition, optional) = match form {
        Form::Copy => (
            "read it on the driver once it is set, and capture the value",
            format!("let {name} = {code};"),
            None,
        ),
        _ if can_be_shipped(model, contents) && !ty.contains('&') => {
            let copy = if form == Form::Optional { "cloned" } else { "clone" };
            let call = udf.call_on_context("broadcast", &format!("{code}.{copy}()"));
            let optional = (form == Form::Optional).then(|| format!("{value}.as_ref()"));
            ("broadcast its value once it is set", format!("let {name} = {call};"), optional)
        }
        _ if *cell == CellKind::Once => {
            let builder = builder(udf, written).unwrap_or_else(|| Builder::to_fill_in(ty));
            let definition =
                format!("{}\nlet {name} = {};", udf.mark("per_worker"), builder.closure);
            ("build it once on each worker", definition, Some(some))
        }
        _ => return None,
    };

    let is_static = |expr: &Expr| matches!(&expr.kind, ExprKind::Path(path) if *model.value_meaning(udf.id.file, path) == Meaning::Global(global));
    let edits = udf.mentions(is_static).into_iter().map(|mention| {
        let (expr, own_form) = reading(&mention).filter(|it| it.1 == form)?;
        let text = match own_form {
            Form::Copy => name.clone(),
            Form::Reference => value.clone(),
            Form::Optional => optional.clone()?,
        };
        Some(udf.edit(expr.span, text))
    });
    let is_direct = reader == udf.id && udf.body.span.contains(read.span);
    let rewritten =
        edits.collect::<Option<_>>().filter(|_| is_direct).and_then(|it| udf.rewritten(it));
    let (help, example) = match rewritten {
        Some(code) => (help.to_owned(), format!("{definition}\n{code}")),
        None => {
            let used = if form == Form::Copy { &name } else { &value };
            (format!("{help}. Then pass `{used}` to the code that reads `{own_name}`"), definition)
        }
    };
    Some(Suggestion { help, example, fix: None })
}

/// What reading a static gives.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Copy,
    /// A reference or a guard.
    Reference,
    /// An `Option` of a reference.
    Optional,
}

/// The expression that gets at the contents of the static that `around` starts with.
fn reading<'a>(around: &[&'a Expr]) -> Option<(&'a Expr, Form)> {
    let call = *around.get(1)?;
    let checked = around.get(2).copied().filter(|outer| {
        std::ptr::eq(unchecked(outer), call) && !matches!(outer.kind, ExprKind::Try(_))
    });
    Some(match (method_on(call, around[0])?, checked) {
        ("load", _) => (call, Form::Copy),
        ("get" | "lock" | "read", Some(checked)) => (checked, Form::Reference),
        ("get", None) => (call, Form::Optional),
        ("get_or_init" | "wait", _) => (call, Form::Reference),
        _ => return None,
    })
}

/// The argument of the `set` at `written`, if it can be written beside the UDF.
fn builder(udf: &UdfCode, written: Site) -> Option<Builder> {
    let model = udf.model;
    let (writer, around) = mention_at(model, written)?;
    let ExprKind::Method(call) = &around.first()?.kind else { return None };
    let value = call.arguments.get(1).filter(|_| call.name == "set");
    let definition = Definition { value, ..Definition::default() }.original(model, writer);
    let is_at_home =
        (writer.file, model.function(writer).module) == (udf.id.file, udf.function.module);
    Builder::of_definition(model, writer, definition).filter(|it| {
        is_at_home && it.preparations.is_empty() && (writer == udf.id || !it.has_captures)
    })
}
