//! Blocks as expressions, branches, loops and jumps.

use syn::spanned::Spanned;
use syn::{Expr as Syn, Label, Lifetime, Pat};

use super::Lowerer;
use crate::lint::source::Span;
use crate::lint::syntax::{Arm, Expr, ExprKind as Kind, If, Jump, Loop, LoopHeader, Name};

impl Lowerer<'_> {
    pub(super) fn control_flow(&mut self, expr: &Syn) -> (Kind, Span) {
        match expr {
            Syn::Block(block) => self.block_expr(&block.block, block.label.as_ref(), None),
            Syn::Unsafe(block) => {
                self.block_expr(&block.block, None, Some(block.unsafe_token.span))
            }
            Syn::Const(block) => self.block_expr(&block.block, None, Some(block.const_token.span)),
            Syn::Async(block) => {
                let head = self.span(block.async_token.span);
                let Expr { kind, span } = self.async_block(head, block.capture.is_some(), |it| {
                    let (kind, span) = it.block_expr(&block.block, None, None);
                    Expr { kind, span }
                });
                (kind, span)
            }
            Syn::If(branch) => {
                let (condition, then) = self.with_own_variables(|it| {
                    (it.expr(&branch.cond), it.block(&branch.then_branch, None))
                });
                let otherwise =
                    branch.else_branch.as_ref().map(|(_, otherwise)| self.expr(otherwise));
                let span = self
                    .from(branch.if_token.span, otherwise.as_ref().map_or(then.span, |it| it.span));
                (Kind::If(Box::new(If { condition, then, otherwise })), span)
            }
            Syn::Let(test) => {
                let value = self.expr(&test.expr);
                let span = self.from(test.let_token.span, value.span);
                (Kind::Let(Box::new((self.pattern(&test.pat), value))), span)
            }
            Syn::Match(choice) => {
                let value = self.boxed(&choice.expr);
                let arms = choice
                    .arms
                    .iter()
                    .map(|arm| self.with_own_variables(|it| it.arm(arm)))
                    .collect();
                (
                    Kind::Match(value, arms),
                    self.until(self.span(choice.match_token.span), choice.brace_token.span.close()),
                )
            }
            Syn::Loop(it) => self
                .repeat(it.label.as_ref(), it.loop_token.span, &it.body, |_| LoopHeader::Forever),
            Syn::While(it) => {
                self.repeat(it.label.as_ref(), it.while_token.span, &it.body, |lowerer| {
                    LoopHeader::While(lowerer.expr(&it.cond))
                })
            }
            Syn::ForLoop(it) => {
                let items = self.expr(&it.expr);
                self.repeat(it.label.as_ref(), it.for_token.span, &it.body, |lowerer| {
                    LoopHeader::For(lowerer.pattern(&it.pat), items)
                })
            }
            Syn::Break(it) => {
                self.jump(Jump::Break, it.break_token.span, it.label.as_ref(), it.expr.as_deref())
            }
            Syn::Continue(it) => {
                self.jump(Jump::Continue, it.continue_token.span, it.label.as_ref(), None)
            }
            Syn::Return(it) => {
                self.jump(Jump::Return, it.return_token.span, None, it.expr.as_deref())
            }
            Syn::Infer(blank) => (Kind::Other(Vec::new()), self.span(blank.underscore_token.span)),
            other => {
                let tokens = quote::ToTokens::to_token_stream(other);
                (Kind::Other(self.loose_mentions(tokens)), self.span(other.span()))
            }
        }
    }

    fn block_expr(
        &mut self,
        block: &syn::Block,
        label: Option<&Label>,
        keyword: Option<proc_macro2::Span>,
    ) -> (Kind, Span) {
        let block = self.block(block, label.map(|label| self.label(&label.name)));
        let first_token = keyword.or(label.map(|label| label.name.apostrophe));
        let span = first_token.map_or(block.span, |first| self.from(first, block.span));
        (Kind::Block(Box::new(block)), span)
    }

    fn label(&self, label: &Lifetime) -> Name {
        self.source.slice(self.span(label.ident.span())).into()
    }

    fn arm(&mut self, arm: &syn::Arm) -> Arm {
        let (pattern, guard) = match &arm.pat {
            Pat::Guard(guarded) => (self.pattern(&guarded.pat), Some(self.expr(&guarded.guard))),
            pattern => (self.pattern(pattern), None),
        };
        let body = self.expr(&arm.body);
        self.note_levels(&arm.attrs, self.with_attributes(&arm.attrs, body.span));
        Arm { pattern, guard, body }
    }

    fn repeat(
        &mut self,
        label: Option<&Label>,
        keyword: proc_macro2::Span,
        body: &syn::Block,
        header: impl FnOnce(&mut Self) -> LoopHeader,
    ) -> (Kind, Span) {
        let ((header, body), size) = self.measured(|it| (header(it), it.block(body, None)));
        let span = self.from(label.map_or(keyword, |label| label.name.apostrophe), body.span);
        let label = label.map(|label| self.label(&label.name));
        (Kind::Loop(Box::new(Loop { label, header, body, size })), span)
    }

    fn jump(
        &mut self,
        jump: Jump,
        keyword: proc_macro2::Span,
        label: Option<&Lifetime>,
        value: Option<&Syn>,
    ) -> (Kind, Span) {
        let value = value.map(|value| self.boxed(value));
        let head =
            self.until(self.span(keyword), label.map_or(keyword, |label| label.ident.span()));
        let span = value.as_ref().map_or(head, |value| head.to(value.span));
        (Kind::Jump { jump, label: label.map(|label| self.label(label)), value }, span)
    }
}
