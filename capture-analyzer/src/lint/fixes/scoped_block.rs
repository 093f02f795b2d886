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

use super::edit::{Edit, Fix, Suggestion};
use super::layout::{Layout, reindent, with_trailing_comment};
use super::lifetimes::{Lifetimes, Need};
use crate::lint::flow::{Trace, Udf};
use crate::lint::semantic::Model;
use crate::lint::source::Span;
use crate::lint::syntax::LocalId;

/// A longer block is no longer a small change, and looking at it for each UDF would be quadratic.
const MOST_STATEMENTS: usize = 200;

/// `None` if `variable` is still used at or after the UDF, or is not declared by a `let`.
pub fn scoped_block(
    model: &Model,
    trace: &Trace,
    udf: &Udf,
    variable: LocalId,
) -> Option<Suggestion> {
    let (function, source) = (model.function(udf.function), model.source(udf.function.file));
    let declared = &function.locals[variable];
    let block = function.body.innermost(declared.span);
    let first = block.position_of(declared.span)?;
    let last = block.position_of(Span { start: declared.last_use - 1, end: declared.last_use })?;
    if last >= block.position_of(udf.defined.site.span)? || last - first >= MOST_STATEMENTS {
        return None;
    }
    let statements = &block.statements[first..=last];
    let span = with_trailing_comment(source, statements[0].span.to(block.statements[last].span));
    let lifetimes = Lifetimes::new(model, trace, udf, statements, span);
    if lifetimes.variables.iter().all(|it| it.local != variable) {
        return None;
    }

    let layout = Layout::at(source, span.start);
    let (new_line, step) = (layout.new_line(), layout.step());
    let inside = reindent(source.slice(span), "", step);
    let (mut patterns, mut names) = (Vec::new(), Vec::new());
    for variable in &lifetimes.variables {
        let declared = &function.locals[variable.local];
        let name = source.slice(declared.span);
        patterns.push(match lifetimes.need_of(variable) {
            Need::Used if declared.is_mutable => format!("mut {name}"),
            Need::Used => name.to_owned(),
            Need::Alive => format!("_{}", declared.name.trim_start_matches('_')),
            Need::None | Need::Unknown => continue,
        });
        names.push(name);
    }
    let text = if names.is_empty() {
        format!("{{{new_line}{step}{inside}{new_line}}}")
    } else {
        let (pattern, value) = (tuple(&patterns), tuple(&names));
        format!("let {pattern} = {{{new_line}{step}{inside}{new_line}{step}{value}{new_line}}};")
    };
    let example = layout.example(&text);
    let fix = lifetimes
        .fit_in_a_block()
        .then(|| Fix { file: udf.function.file, edits: vec![Edit { span, text }] });
    Some(Suggestion { example, fix })
}

fn tuple<T: std::borrow::Borrow<str>>(parts: &[T]) -> String {
    if let [only] = parts { only.borrow().to_owned() } else { format!("({})", parts.join(", ")) }
}
