//! What the analysis finds, and the hooks through which the macro edits the code.

use proc_macro2::Span;
use syn::{Expr, Ident, ItemMacro, Macro, Member, Pat};

use super::{Condition, DeclarationId, Mark, Place, Step};

/// Which closures an analysis reports.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Closures {
    #[default]
    Marked,
    All,
}

#[derive(Default)]
pub struct Analysis {
    /// In source order.
    pub closures: Vec<Closure>,
    /// Marks that do not parse, or stand where they mean nothing.
    pub errors: Vec<syn::Error>,
}

pub struct Closure {
    /// The first token after any attributes.
    pub start: Span,
    /// The variable that a `let` binds it to.
    pub name: Option<Ident>,
    /// Present on a UDF.
    pub mark: Option<Mark>,
    /// Whether an enclosing item has the `#[udf]` that handles the mark.
    pub in_marked_item: bool,
    /// In the order of first use. No place contains another.
    pub captures: Vec<Capture>,
    /// Captured places that the body assigns to, or borrows mutably.
    pub assignments: Vec<Capture>,
    /// The function's own macros that the body calls.
    pub macros: Vec<LocalMacro>,
    pub destructurings: Vec<Destructuring>,
}

impl Closure {
    /// The captures that have a value to send.
    pub fn shipped(&self) -> impl Iterator<Item = &Capture> {
        let has_value = |capture: &&Capture| capture.reason != Reason::Named;
        self.captures.iter().filter(has_value)
    }
}

#[derive(Clone)]
pub struct Capture {
    pub place: Place,
    pub reason: Reason,
    /// The builds in which the place is captured.
    pub condition: Condition,
    /// The local macro whose body names the variable, which may since have been shadowed.
    pub through_macro: Option<LocalMacro>,
}

/// Why a closure has a capture, from the weakest reason to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    /// The body names the place without reading it, as in `let _ = place`.
    Named,
    /// An earlier UDF captures the variable, and this one has `capture = scope`.
    SharedScope,
    Read,
}

/// A `macro_rules!` inside a function.
#[derive(Clone)]
pub struct LocalMacro {
    pub id: DeclarationId,
    pub name: Ident,
}

/// A pattern that takes only some fields of a place: `let Config { limit, .. } = config`.
#[derive(Clone)]
pub struct Destructuring {
    /// The expression that is matched, as it was written.
    pub scrutinee: Expr,
    /// The place in it, without any `&`.
    pub root: Ident,
    pub steps: Vec<Step>,
    /// The builds that have this code.
    pub condition: Condition,
    /// The fields that any of the patterns looks at.
    pub parts: Vec<MatchedField>,
    /// For each pattern, what it has for each part.
    pub arms: Vec<Vec<Option<Pat>>>,
}

#[derive(Clone)]
pub struct MatchedField {
    pub fields: Vec<Member>,
    /// A pattern that binds this part alone, to [`MatchedField::PROBE`], so that rustc can say whether it
    /// is bound by reference. `None` where the patterns themselves settle that.
    pub probe: Option<Pat>,
}

impl MatchedField {
    pub const PROBE: &str = "__udf_part";
}

/// What the macro does at each point of the walk where code must change.
///
/// A `closure` is an index into the [`Analysis::closures`] of the same item.
pub trait Rewriter {
    /// `expr` is a marked closure.
    fn udf(&mut self, closure: usize, expr: &mut Expr);

    /// The closure's destructuring number `index` matches `scrutinee` against `patterns`.
    fn destructuring(
        &mut self,
        closure: usize,
        index: usize,
        scrutinee: &mut Expr,
        patterns: &mut [&mut Pat],
    );

    fn local_macro(&mut self, id: DeclarationId, definition: &mut ItemMacro);

    /// The format string of `call` has `{self}`, and a UDF captures that.
    fn self_in_format_string(&mut self, call: &mut Macro, span: Span);
}
