//! Keeps a variable out of a shared scope when its own scope cannot end before the UDF.

use super::declarations::{callee, statement_at};
use super::edit::{Edit, Fix, Suggestion};
use super::layout::{Layout, reindent, with_trailing_comment};
use super::syntax_text::{after, before, words};
use super::udf_code::LARGEST_FUNCTION;
use crate::lint::semantic::{Id, Model};
use crate::lint::source::{Site, Source, Span};
use crate::lint::syntax::{
    Closure, Expr, ExprKind, Function, Literal, LocalId, Passing, Pattern, StatementKind,
};

/// Gives each UDF before `head` that reads `variable` a copy of it, in a block of its own:
///
/// ```text
/// let weigh = {
///     let weights = weights.clone();
///     #[udf]
///     let weigh = |at: usize| weights[at];
///     weigh
/// };
/// ```
pub fn own_copies(model: &Model, id: Id, head: Span, variable: LocalId) -> Option<Suggestion> {
    let (function, source) = (model.function(id), model.source(id.file));
    let name = source.slice(function.locals[variable].span);
    let copy = if is_reference(model, id, variable)? { "" } else { ".clone()" };
    let reads_it = |(expr, _): &(&Expr, &Closure)| {
        expr.span.end <= head.start
            && expr.any(|it| matches!(it.kind, ExprKind::Local(local) if local == variable))
    };
    let (mut edits, mut examples) = (Vec::new(), Vec::new());
    for (expr, _) in udfs(function)?.into_iter().filter(reads_it) {
        let statement = statement_at(function, expr.span).filter(|it| !it.is_conditional)?;
        let StatementKind::Let { pattern, value: Some(value), .. } = &statement.kind else {
            return None;
        };
        let declared = &function.locals[pattern.variable().filter(|_| value.span == expr.span)?];
        (!declared.is_mutable).then_some(())?;
        let (udf, span) =
            (source.slice(declared.span), with_trailing_comment(source, statement.span));
        let layout = Layout::at(source, span.start);
        let (new_line, step) = (layout.new_line(), layout.step());
        let (own, code) = (format!("let {name} = {name}{copy};"), source.slice(span));
        let block = function.body.innermost(span);
        let text = match &block.statements[..] {
            // An earlier fix has made the block.
            [.., last, tail]
                if last.span == statement.span
                    && source.slice(tail.span) == udf
                    && !block.span.contains(head) =>
            {
                format!("{own}{new_line}{code}")
            }
            _ => {
                let lines = [&own, &reindent(code, "", step), udf];
                let inside: String =
                    lines.iter().map(|it| format!("{new_line}{step}{it}")).collect();
                format!("let {udf} = {{{inside}{new_line}}};")
            }
        };
        examples.push(layout.example(&text));
        edits.push(Edit::new(id.file, span, text));
    }
    let help =
        format!("give the earlier UDF its own `{name}`, in a block that ends before this one");
    let fix = Fix::new(edits).filter(|_| !function.has_local_macros)?;
    Some(Suggestion { help, example: examples.join("\n\n"), fix: Some(fix) })
}

/// Takes `capture = scope` off the UDF at `head`, or else off the item around it.
pub fn without_shared_scope(model: &Model, id: Id, head: Span) -> Option<Suggestion> {
    let (function, source) = (model.function(id), model.source(id.file));
    let udfs = udfs(function)?;
    let on_udf = Span { end: head.start, ..statement_at(function, head)?.span };
    let above = Span { start: 0, end: function.span.start };
    let option = last_option(source, on_udf).or_else(|| last_option(source, above))?;
    let is_on_udf = on_udf.contains(option);

    let (left, right) = (before(source, option), after(source, option));
    let offset = |rest: &str| (source.text.len() - rest.len()) as u32;
    let removed = match (left.strip_suffix('('), right.strip_prefix(')'), right.strip_prefix(',')) {
        (Some(left), Some(right), _) => Span { start: left.len() as u32, end: offset(right) },
        (_, _, Some(right)) => Span { end: offset(right.trim_start()), ..option },
        _ => Span { start: left.strip_suffix(',')?.len() as u32, ..option },
    };
    let fix = Fix::new(vec![Edit::new(id.file, removed, "")])?;
    let start = left.rfind("#[")? as u32;
    let end = match is_on_udf {
        true => statement_at(function, head)?.span.end,
        false => option.end + source.text[option.end as usize..].find('{')? as u32,
    };
    let shown = fix.preview(source, Site { file: id.file, span: Span { start, end } });

    // A `move` UDF clones a variable that a later one shares, and would now take it away.
    let moves = udfs.iter().any(|(_, udf)| udf.is_move);
    // The mark of an `impl` or a module also covers functions that are not looked at here.
    let is_safe = !moves && (is_on_udf || end == function.body.span.start);
    Some(Suggestion {
        help: "leave out `capture = scope`, so that a UDF captures only what it names".to_owned(),
        example: Layout::at(source, start).example(shown.trim_end()),
        fix: is_safe.then_some(fix),
    })
}

/// The last `capture = scope` in `span`.
fn last_option(source: &Source, span: Span) -> Option<Span> {
    let pairs = words(source, span).zip(words(source, span).skip(1));
    let options = pairs.filter(|(key, value)| (key.0, value.0) == ("capture", "scope"));
    options.last().map(|(key, value)| key.1.to(value.1))
}

/// The outermost UDFs.
fn udfs(function: &Function) -> Option<Vec<(&Expr, &Closure)>> {
    (function.size <= LARGEST_FUNCTION).then_some(())?;
    let mut found = Vec::new();
    for expr in function.body.exprs() {
        expr.walk(&mut |expr| match &expr.kind {
            ExprKind::Closure(closure) if closure.udf.is_some() => {
                found.push((expr, &**closure));
                false
            }
            _ => true,
        });
    }
    Some(found)
}

/// `None` if the variable cannot be declared again, or if the code does not show what it is.
pub fn is_reference(model: &Model, id: Id, variable: LocalId) -> Option<bool> {
    let (function, source) = (model.function(id), model.source(id.file));
    let declared = &function.locals[variable];
    if let Some(parameter) =
        function.parameters.iter().find(|it| it.pattern.variable() == Some(variable))
    {
        let is_plain = declared.name != "self" && parameter.passing != Passing::Mutable;
        return is_plain.then_some(parameter.passing == Passing::Shared);
    }
    let StatementKind::Let { pattern, value, .. } = &statement_at(function, declared.span)?.kind
    else {
        return None;
    };
    match (pattern, &value.as_ref()?.kind) {
        _ if pattern.variable() != Some(variable) => None,
        (_, ExprKind::Borrow { is_mutable, .. }) => (!is_mutable).then_some(true),
        (Pattern::Typed(_), _) => {
            Some(after(source, declared.span)[1..].trim_start().starts_with('&'))
        }
        (_, ExprKind::Local(other)) => is_reference(model, id, *other),
        _ => gives_reference(model, id, value.as_ref()?),
    }
}

fn gives_reference(model: &Model, id: Id, value: &Expr) -> Option<bool> {
    if let Some((callee, _)) = callee(model, id, value) {
        let (_, output) = model.function(callee).output.as_ref()?;
        let output = model.source(callee.file).slice(*output).trim();
        return (!output.contains("<&")).then(|| output.starts_with('&'));
    }
    match &value.kind {
        ExprKind::Literal(Literal::Text { .. }) => Some(true),
        ExprKind::Try(inner) => gives_reference(model, id, inner),
        ExprKind::Method(call) => match &*call.name {
            "unwrap" | "expect" | "unwrap_or" | "ok_or" | "context" => {
                gives_reference(model, id, &call.arguments[0])
            }
            "get" | "first" | "last" | "value" => Some(true),
            "find" | "next" | "max_by_key" | "min_by_key" => None,
            name => Some(name.starts_with("as_")),
        },
        _ => Some(false),
    }
}
