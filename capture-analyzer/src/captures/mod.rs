//! Which places of its function a closure uses.
//!
//! The goal is rustc's answer without rustc's types. In
//!
//! ```text
//! let config = Config::open();
//! let word = "outer";
//! let keep = |word: String| word.len() >= config.limits.min && !stop(&word, config.limits);
//! ```
//!
//! the walk keeps a stack of the names in scope. `word` resolves to the parameter and `stop` to no
//! variable, so neither is a capture. `config` resolves to a variable older than the closure, at
//! the places `config.limits.min` and `config.limits`. The second contains the first, so the
//! closure captures `config.limits`.
//!
//! Looking at the closure alone was rejected: only letter case could then tell the variable `rate`
//! from the function `rate`. That is why `#[udf]` also goes on the enclosing item.
//!
//! `visitor` hands each node to the file for its kind, which recurses through syn's `VisitMut`.

mod analysis;
mod closures;
mod condition;
mod destructuring;
mod expressions;
mod format_string;
mod items;
mod local_macros;
mod macro_calls;
mod macro_tokens;
mod marks;
mod patterns;
mod place;
mod record;
mod scope;
mod visitor;
mod walker;

use syn::Item;

pub use analysis::{
    Analysis, Capture, Closure, Closures, Destructuring, LocalMacro, MatchedField, Reason, Rewriter,
};
pub use condition::Condition;
pub use expressions::assigns;
pub use format_string::names_in_format_string;
pub use macro_calls::{MacroSyntax, macro_syntax};
pub use marks::{Kind, LevelOverride, Mark, is_mark};
pub use place::{Certainty, DeclarationId, Place, Step};
use walker::Walker;

/// Finds the closures in `items`. `outer` is the mark that stands on them, if one was taken off.
///
/// The items are left as they are. They are mutable because [`rewrite`] takes the same walk.
pub fn analyze(items: &mut [Item], outer: Option<&Mark>, closures: Closures) -> Analysis {
    let mut walker = Walker { item_mark: outer.cloned(), reported: closures, ..Walker::default() };
    walker.walk_items(items);
    walker.analysis
}

/// Takes the marks off `item`, and lets `rewriter` replace each UDF, innermost first.
pub fn rewrite(item: &mut Item, outer: &Mark, rewriter: &mut dyn Rewriter) {
    let (item_mark, rewriter) = (Some(outer.clone()), Some(rewriter));
    Walker { item_mark, rewriter, ..Walker::default() }.walk_items(std::slice::from_mut(item));
}
