//! Opens a closure, so that the uses in its body can become its captures.

use proc_macro2::Span;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprClosure, Ident};

use super::walker::{OpenClosure, Walker};
use super::{Certainty, Closure, Closures, Condition, Mark, place};

impl Walker<'_> {
    /// `expr` is a closure, and `mark` is the one on its `let`.
    pub(super) fn walk_closure(
        &mut self,
        expr: &mut Expr,
        mark: Option<Mark>,
        name: Option<Ident>,
    ) {
        let Expr::Closure(closure) = place::peel_parens(expr) else {
            return;
        };
        let own_mark = self.take_mark(&mut closure.attrs).map(|(mark, _)| mark);
        self.conditions.push(Condition::of(&closure.attrs));
        let mut mark = mark.into_iter().chain(own_mark).reduce(|mut mark, other| {
            mark.shared_scope |= other.shared_scope;
            let conflict = other.kind.and_then(|(kind, span)| mark.set_kind(kind, span).err());
            self.analysis.errors.extend(conflict);
            mark
        });
        let is_reported = mark.is_some() || self.reported == Closures::All;
        if !is_reported || !self.macros.expanding.is_empty() {
            return self.walk_closure_body(closure);
        }
        if let Some(mark) = &mut mark {
            mark.shared_scope |= self.item_mark.as_ref().is_some_and(|outer| outer.shared_scope);
            if let Some(span) = mark.function {
                let message = "`function` is for a free function; on a closure, write `#[udf]`";
                self.analysis.errors.push(syn::Error::new(span, message));
            }
        }

        let shared_scope = mark.as_ref().map(|mark| mark.shared_scope);
        let index = self.analysis.closures.len();
        self.analysis.closures.push(Closure {
            start: first_token(closure),
            name,
            mark,
            in_marked_item: self.item_mark.is_some(),
            captures: Vec::new(),
            assignments: Vec::new(),
            macros: Vec::new(),
            destructurings: Vec::new(),
        });
        self.open_closures.push(OpenClosure { index, first_local: self.scopes.next_id() });
        self.walk_closure_body(closure);
        if shared_scope == Some(true) {
            self.record_shared_scope();
        }
        self.open_closures.pop();
        if shared_scope.is_some() {
            self.remember_captures(index);
            self.edit(|rewriter| rewriter.udf(index, place::peel_parens(expr)));
        }
    }

    fn walk_closure_body(&mut self, closure: &mut ExprClosure) {
        self.scoped(|walker| {
            for input in &mut closure.inputs {
                walker.bind(input, Certainty::Variable, &Condition::Always);
            }
            walker.visit_expr_mut(&mut closure.body);
        });
    }
}

fn first_token(closure: &ExprClosure) -> Span {
    let lifetimes = closure.lifetimes.as_ref().map(|bound| bound.for_token.span);
    lifetimes
        .or(closure.asyncness.map(|token| token.span))
        .or(closure.capture.map(|token| token.span))
        .unwrap_or_else(|| closure.inputs_begin.span())
}
