//! Advice that turns a capture into worker state. Each worker then has a value of its own, which
//! only the user can judge, so it is never applied.

use super::builders::{Builder, struct_name};
use super::declarations::type_of_local;
use super::definitions::{Definition, field_type, is_place};
use super::edit::{Edit, Suggestion};
use super::udf_code::{Mention, UdfCode};
use crate::lint::semantic::Type;
use crate::lint::source::Span;
use crate::lint::source::scanner::tokens;
use crate::lint::syntax::{Capture, ExprKind};

/// A builder for `capture`, and the UDF that uses it. The help says which of the two kinds it is.
pub fn worker_state(udf: &UdfCode, capture: &Capture) -> Option<Suggestion> {
    let (model, Capture { local, fields, .. }) = (udf.model, capture);
    let definition = Definition::of(model, udf.id, *local, fields);
    let ty =
        definition.ty.or_else(|| struct_name(model, udf.id, *local).filter(|_| fields.is_empty()));
    let builder =
        Builder::of_definition(model, udf.id, definition).or(ty.map(Builder::to_fill_in))?;

    let own_name = fields.last().unwrap_or(&udf.function.locals[*local].name);
    let is_kept = !fields.is_empty() || !udf.uses_elsewhere(*local).is_empty();
    let name = match own_name.as_str() {
        name if is_kept || name == "self" => udf.free_name(name, "worker"),
        _ => udf.source.slice(udf.function.locals[*local].span).to_owned(),
    };
    let mentions = udf.mentions(|expr| is_place(expr, *local, fields));
    // A format string has no room for a call.
    mentions.iter().all(|it| !udf.text(it[0]).contains('"')).then_some(())?;

    let (option, edits, help) =
        if is_made_to_be_shared(udf, capture, [&builder.closure, ty.unwrap_or("")]) {
            let edits = mentions.iter().map(|mention| through_value(udf, mention, &name));
            ("per_worker", edits.collect(), "build it once on each worker")
        } else {
            let inner = if fields.is_empty() && own_name != "self" {
                udf.text(mentions.first()?[0])
            } else {
                &name
            };
            (
                "per_thread",
                inside_with(udf, &mentions, &name, inner),
                "build it once in each thread of a worker",
            )
        };
    let appends = match (builder.preparations.is_empty(), is_kept) {
        (true, _) => "",
        (_, false) => ". All of them share the file, so append each record in one write",
        (_, true) => {
            ". All of them share the file, so append each record in one write, on the driver too"
        }
    };
    let is_set_up =
        udf.uses_elsewhere(*local).iter().any(|it| it[0].span.end < udf.body.span.start);
    let setup =
        if is_set_up { ". Repeat in the builder any further setup that it needs" } else { "" };
    let preparations = builder.preparations.iter().filter(|_| !is_kept).cloned();
    let lines = preparations.chain([
        udf.mark(option),
        format!("let {name} = {};", builder.closure),
        udf.rewritten(edits)?,
    ]);
    Some(Suggestion {
        help: format!("{help}{appends}{setup}"),
        example: lines.collect::<Vec<_>>().join("\n"),
        fix: None,
    })
}

/// Whether it has a lock or an atomic, and nothing that must stay on one thread. Any other
/// value is safer with one for each thread, which cannot mix their reads of a file or a socket.
fn is_made_to_be_shared(udf: &UdfCode, capture: &Capture, code: [&str; 2]) -> bool {
    let (model, mut code) = (udf.model, code.to_vec());
    let ty = type_of_local(model, udf.id, capture.local);
    if let (Type::Declared(id, _), []) = (&ty, &capture.fields[..]) {
        code.extend(
            model.fields(*id, None).iter().filter_map(|it| field_type(model, &ty, &it.name)),
        );
    }
    let words = || code.iter().flat_map(|text| tokens(text).map(|(_, span)| &text[span.range()]));
    words().any(|word| matches!(word, "Mutex" | "RwLock") || word.starts_with("Atomic"))
        && !words().any(|word| matches!(word, "Rc" | "RefCell" | "Cell"))
        && !udf.function.locals[capture.local].is_mutable
}

fn through_value(udf: &UdfCode, mention: &Mention, name: &str) -> Edit {
    let borrow = mention.get(1).filter(|outer| matches!(outer.kind, ExprKind::Borrow { .. }));
    udf.edit(borrow.unwrap_or(&mention[0]).span, format!("{name}.value()"))
}

/// Puts the body in `name.with(|inner| ..)`, where `inner` is a `&mut` to the value.
fn inside_with(udf: &UdfCode, mentions: &[Mention], name: &str, inner: &str) -> Vec<Edit> {
    let rename = |mention: &Mention| {
        // The first argument of `write!` is borrowed too, though not in the text.
        let is_borrowed = mention.get(1).is_some_and(|outer| {
            matches!(outer.kind, ExprKind::Borrow { .. }) && outer.span != mention[0].span
        });
        udf.edit(mention[0].span, format!("{}{inner}", if is_borrowed { "*" } else { "" }))
    };
    // After a return type, the body has to be a block.
    let has_output = !udf.source.text[..udf.body.span.start as usize].trim_end().ends_with('|');
    let (open, close) = if has_output { ("{ ", " }") } else { ("", "") };
    let Span { start, end } = udf.body.span;
    let around = [
        udf.edit(Span::empty_at(start), format!("{open}{name}.with(|{inner}| ")),
        udf.edit(Span::empty_at(end), format!("){close}")),
    ];
    mentions.iter().map(rename).chain(around).collect()
}
