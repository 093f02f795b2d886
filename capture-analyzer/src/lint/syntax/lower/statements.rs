//! Blocks and their statements.

use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{Attribute, Stmt};

use super::Lowerer;
use super::attributes::{has, of_statement};
use crate::lint::source::Span;
use crate::lint::syntax::{Block, Name, Statement, StatementKind};

impl Lowerer<'_> {
    pub(super) fn block(&mut self, block: &syn::Block, label: Option<Name>) -> Block {
        let span = self.span(block.brace_token.span.join());
        let lower = |it: &mut Self| {
            let last = block.stmts.len().wrapping_sub(1);
            let mut statements = Vec::with_capacity(block.stmts.len());
            let lowered = block.stmts.iter().enumerate();
            statements.extend(
                lowered
                    .filter_map(|(position, statement)| it.statement(statement, position == last)),
            );
            (statements, it.scope)
        };
        let (statements, scope) = self.with_own_variables(|it| {
            let has_items = block.stmts.iter().any(|statement| matches!(statement, Stmt::Item(_)));
            if has_items { it.in_scope(false, lower) } else { lower(it) }
        });
        Block { statements, span, label, scope }
    }

    fn statement(&mut self, statement: &Stmt, is_last: bool) -> Option<Statement> {
        let (expr, semicolon, attributes) = match statement {
            Stmt::Local(local) => return Some(self.local(local)),
            Stmt::Item(item) => {
                self.body.has_local_macros |= matches!(item, syn::Item::Macro(_));
                self.body.items.push(self.span(item.span()));
                self.item(item);
                return None;
            }
            Stmt::Expr(expr, semicolon) => (self.expr(expr), semicolon, of_statement(expr)),
            Stmt::Macro(call) if call.mac.path.is_ident("thread_local") => {
                let _ = call.mac.parse_body_with(|input: ParseStream| self.statics_in_macro(input));
                return None;
            }
            Stmt::Macro(call) => (self.macro_call(&call.mac), &call.semi_token, &call.attrs[..]),
        };
        let span = Span {
            end: semicolon.map_or(expr.span.end, |token| self.end(token.span)),
            ..expr.span
        };
        let is_tail = is_last && semicolon.is_none();
        let kind = if is_tail { StatementKind::Tail(expr) } else { StatementKind::Effect(expr) };
        Some(self.attributed(attributes, span, kind))
    }

    fn local(&mut self, local: &syn::Local) -> Statement {
        let value = local.init.as_ref().map(|init| self.expr(&init.expr));
        let otherwise = local.init.as_ref().and_then(|init| init.diverge.as_ref());
        let otherwise = otherwise.map(|(_, block)| Box::new(self.expr(block)));
        let pattern = self.pattern(&local.pat);
        let span =
            Span { start: self.start(local.let_token.span), end: self.end(local.semi_token.span) };
        self.attributed(&local.attrs, span, StatementKind::Let { pattern, value, otherwise })
    }

    fn attributed(
        &mut self,
        attributes: &[Attribute],
        span: Span,
        kind: StatementKind,
    ) -> Statement {
        let span = self.with_attributes(attributes, span);
        self.note_levels(attributes, span);
        Statement { span, kind, is_conditional: has(attributes, "cfg") }
    }
}
