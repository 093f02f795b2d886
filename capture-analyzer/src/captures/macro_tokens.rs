//! Finds the variables in a macro's tokens, whose syntax is unknown.

use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::discouraged::Speculative;
use syn::parse::{Parse, ParseStream, Parser};
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, Ident, Item, Stmt, Token};

use super::record::Use;
use super::scope::DeclarationKind;
use super::walker::Walker;

impl Walker<'_> {
    /// Walks tokens of unknown syntax, and returns them with any edits.
    pub(super) fn walk_tokens(&mut self, tokens: TokenStream) -> TokenStream {
        self.scoped(|walker| {
            if let Ok(mut statements) = Block::parse_within.parse2(tokens.clone()) {
                return walker.print_if_edited(tokens, |walker| {
                    walker.walk_statements(&mut statements);
                    move || quote!(#(#statements)*)
                });
            }
            let pieces = |input: ParseStream| {
                let mut printed = TokenStream::new();
                while !input.is_empty() {
                    walker.walk_next_fragment(input, &mut printed)?;
                }
                Ok(printed)
            };
            pieces.parse2(tokens.clone()).unwrap_or(tokens)
        })
    }

    pub(super) fn print_if_edited<P: FnOnce() -> TokenStream>(
        &mut self,
        original: TokenStream,
        walk: impl FnOnce(&mut Self) -> P,
    ) -> TokenStream {
        let edits = self.edit_count;
        let print = walk(self);
        if self.edit_count == edits { original } else { print() }
    }

    fn walk_next_fragment(
        &mut self,
        input: ParseStream,
        printed: &mut TokenStream,
    ) -> syn::Result<()> {
        let starts_item =
            input.peek(Token![fn]) || input.peek(Token![impl]) || input.peek(Token![mod]);
        if starts_item && let Some(mut item) = try_parse::<Item>(input) {
            self.visit_item_mut(&mut item);
            item.to_tokens(printed);
        } else if input.peek(Token![let])
            && let Some(mut statement) = try_parse::<Stmt>(input)
        {
            self.visit_stmt_mut(&mut statement);
            statement.to_tokens(printed);
        } else if input.peek(Ident) && is_lone_equals_next(input) {
            let name: Ident = input.parse()?;
            self.walk_argument_name(&name);
            name.to_tokens(printed);
        } else if let Some(mut expr) = try_parse::<Expr>(input) {
            self.visit_expr_mut(&mut expr);
            expr.to_tokens(printed);
        } else {
            self.walk_next_token(input, printed)?;
        }
        Ok(())
    }

    fn walk_next_token(
        &mut self,
        input: ParseStream,
        printed: &mut TokenStream,
    ) -> syn::Result<()> {
        let token = match input.parse()? {
            TokenTree::Group(group) => {
                let mut walked = Group::new(group.delimiter(), self.walk_tokens(group.stream()));
                walked.set_span(group.span());
                walked.into()
            }
            TokenTree::Ident(name) if !input.peek(Token![::]) => {
                self.record(Use::read(&name, Vec::new()));
                name.into()
            }
            // What follows is a field or a lifetime.
            TokenTree::Punct(mark)
                if matches!(mark.as_char(), '.' | '\'') && input.peek(Ident::peek_any) =>
            {
                mark.to_tokens(printed);
                input.parse()?
            }
            other => other,
        };
        printed.extend([token]);
        Ok(())
    }

    /// The `name` of `name = value` in a foreign macro only names the argument, unless it is `mut`.
    pub(super) fn walk_argument_name(&mut self, name: &Ident) {
        let is_mutable = self.scopes.variables(name, false).iter().any(|(id, _)| {
            matches!(self.scopes.get(*id).kind, DeclarationKind::Variable { mutable: true, .. })
        });
        if is_mutable && self.udfs_capturing(name).next().is_none() {
            self.record(Use::read(name, Vec::new()));
        }
    }
}

fn try_parse<T: Parse>(input: ParseStream) -> Option<T> {
    let fork = input.fork();
    let parsed = fork.parse().ok()?;
    // syn reports tokens left over inside a group only when the whole parse ends.
    let mut taken = TokenStream::new();
    let mut cursor = input.cursor();
    while let Some((token, next)) = cursor.token_tree().filter(|_| cursor < fork.cursor()) {
        taken.extend([token]);
        cursor = next;
    }
    syn::parse2::<T>(taken).ok()?;
    input.advance_to(&fork);
    Some(parsed)
}

fn is_lone_equals_next(input: ParseStream) -> bool {
    input.peek2(Token![=]) && !input.peek2(Token![==]) && !input.peek2(Token![=>])
}
