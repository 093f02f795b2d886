//! Puts a block around a variable and its uses, so that a later UDF does not share it.
//!
//! The block's other variables that later code uses become its value:
//!
//! ```text
//! let lengths = {
//!     let table = ctx.broadcast(words)?;
//!     ...
//!     lengths
//! };
//! ```

use super::declarations::{callee, type_of_local};
use super::edit::{Edit, Fix, Suggestion, edited};
use super::layout::{Layout, reindent, with_trailing_comment};
use super::lifetimes::{LaterUse, Lifetimes};
use super::syntax_text::before;
use crate::lint::semantic::{Id, Model, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, LocalId, Passing, Statement, StatementKind, methods};

/// A longer block is no longer a small change, and looking at it for each UDF would be quadratic.
const MAX_STATEMENTS: usize = 200;

/// A block with a longer tuple for its value is hard to read.
const MAX_RESULTS: usize = 4;

/// `None` if `variable` is still used at or after the UDF at `head`, or is not declared by a `let`.
/// `noun` is what the help calls that UDF.
pub fn scoped_block(
    model: &Model,
    id: Id,
    head: Span,
    variable: LocalId,
    noun: &str,
) -> Option<Suggestion> {
    let file = id.file;
    let (function, source) = (model.function(id), model.source(file));
    let declared = &function.locals[variable];
    let block = function.body.innermost(declared.span);
    let first = block.position_of(declared.span)?;
    let end = block.position_of(head)?;
    let last_use = |local: LocalId| {
        let end = function.locals[local].last_use;
        block.position_of(Span { start: end - 1, end })
    };
    let (mut last, mut next) = (last_use(variable).filter(|last| *last < end)?, first);
    // The other broadcasts and the UDFs in the block end with it, if they can.
    while next <= last {
        (last - first < MAX_STATEMENTS).then_some(())?;
        if let StatementKind::Let { pattern, .. } = &block.statements[next].kind
            && let Some(local) = pattern.variable()
            && matches!(
                type_of_local(model, id, local),
                Type::Broadcast(_) | Type::Udf | Type::WorkerState | Type::Aggregate
            )
        {
            last = last.max(last_use(local).filter(|used| *used < end).unwrap_or(last));
        }
        next += 1;
    }
    let statements = &block.statements[first..=last];
    let span = with_trailing_comment(source, statements[0].span.to(block.statements[last].span));
    let lifetimes = Lifetimes::new(model, id, statements, span);
    if lifetimes.variables.iter().all(|it| it.local != variable) {
        return None;
    }

    let (mut patterns, mut names, mut edits) = (Vec::new(), Vec::new(), Vec::new());
    let mut fits = lifetimes.fit_in_a_block();
    for (position, variable) in lifetimes.variables.iter().enumerate() {
        let declared = &function.locals[variable.local];
        let name = source.slice(declared.span);
        patterns.push(match lifetimes.need_of(variable) {
            LaterUse::Used if declared.is_mutable => {
                // Each of the two variables is `mut` only if it needs to be.
                let changes = |code| changes(model, id, code, variable.local);
                let rest = &block.statements[last + 1..];
                let (inside, later) = match (changes(statements), changes(rest)) {
                    (Some(false), _) => (false, true),
                    (_, Some(false)) => (true, false),
                    both => {
                        fits &= both == (Some(true), Some(true));
                        (true, true)
                    }
                };
                if !inside {
                    let start = before(source, declared.span).len() - "mut".len();
                    let keyword = Span { start: start as u32, end: declared.span.start };
                    edits.push(Edit::new(file, keyword, ""));
                }
                format!("{}{name}", if later { "mut " } else { "" })
            }
            LaterUse::Used => name.to_owned(),
            LaterUse::Alive => format!("_{}", declared.name.trim_start_matches('_')),
            LaterUse::None | LaterUse::Unknown => continue,
        });
        let mut later = lifetimes.variables[position + 1..].iter();
        fits &= later.all(|it| function.locals[it.local].name != declared.name);
        names.push(name);
    }

    let layout = Layout::at(source, span.start);
    let (new_line, step) = (layout.new_line(), layout.step());
    let code = |span| reindent(&edited(source, span, &edits), "", step);
    let text = match (&names[..], &block.statements[last]) {
        ([], _) => format!("{{{new_line}{step}{}{new_line}}}", code(span)),
        // The last `let` becomes the block's own, and its value the block's.
        (
            [name],
            statement @ Statement {
                kind: StatementKind::Let { pattern, value: Some(value), otherwise: None },
                ..
            },
        ) if pattern.variable().is_some_and(|it| function.locals[it].name == name)
            && source.slice(statement.span).starts_with("let ")
            && statement.span.end == span.end
            && lifetimes.is_owned(value)
            && first < last =>
        {
            let start = source.slice(Span { end: value.span.start, ..statement.span }).trim_end();
            let earlier = source.slice(Span { end: statement.span.start, ..span });
            let inside = reindent(&[earlier, source.slice(value.span)].concat(), "", step);
            format!("{start} {{{new_line}{step}{inside}{new_line}}};")
        }
        _ => {
            let (pattern, value, inside) = (tuple(&patterns), tuple(&names), code(span));
            format!(
                "let {pattern} = {{{new_line}{step}{inside}{new_line}{step}{value}{new_line}}};"
            )
        }
    };
    let help = format!("end the scope of `{}` before this {noun}", declared.name);
    let example = layout.example(&text);
    let fix =
        Fix::new(vec![Edit::new(file, span, text)]).filter(|_| fits && names.len() <= MAX_RESULTS);
    Some(Suggestion { help, example, fix })
}

/// Whether `code` needs `variable` to be `mut`. `None` if that depends on an unknown method.
fn changes(model: &Model, function: Id, code: &[Statement], variable: LocalId) -> Option<bool> {
    let is_it = |expr: &Expr| expr.root() == Some(variable);
    let (mut surely, mut perhaps) = (false, false);
    for expr in code.iter().flat_map(Statement::exprs) {
        expr.walk(&mut |expr| {
            match &expr.kind {
                ExprKind::Assign { sides, .. } if is_it(&sides[0]) => surely = true,
                ExprKind::Assign { sides, .. } => perhaps |= sides[0].any(is_it),
                ExprKind::Borrow { is_mutable: true, place } => surely |= is_it(place),
                ExprKind::Method(call) if is_it(&call.arguments[0]) => {
                    match callee(model, function, expr) {
                        Some((id, _)) => {
                            let receiver = model.function(id).parameters.first();
                            surely |= receiver.is_some_and(|it| it.passing == Passing::Mutable);
                        }
                        None if methods::changes(&call.name) => surely = true,
                        None => perhaps |= !methods::only_reads(&call.name),
                    }
                }
                ExprKind::Call(callee, _) => perhaps |= is_it(callee),
                ExprKind::ForeignMacro(operands) => perhaps |= operands.iter().any(is_it),
                _ => {}
            }
            true
        });
    }
    (surely || !perhaps).then_some(surely)
}

fn tuple<T: std::borrow::Borrow<str>>(parts: &[T]) -> String {
    if let [only] = parts { only.borrow().to_owned() } else { format!("({})", parts.join(", ")) }
}
