//! The variables that a macro call uses.
//!
//! No macro is expanded. The standard ones are read by their known syntax. In any other, whatever
//! parses as an expression is taken for one: an extra name only ships more than is needed, and a
//! missed name is a compile error.

use proc_macro2::{Delimiter, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{Block, Expr, ExprLit, Ident, Lit, LitStr, Macro, Pat, Stmt, Token};

use super::record::Use;
use super::walker::Walker;
use super::{Certainty, Closures, Condition, names_in_format_string};

/// How a macro treats its arguments, as far as its name tells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MacroSyntax {
    /// It evaluates nothing.
    Inert,
    /// Expressions, with a format string at this position if there is one.
    Expressions(Option<usize>),
    /// An expression, then a pattern with a guard.
    Matches,
    /// Tokens, of which only `#name` is evaluated.
    Quote,
    Foreign,
}

pub fn macro_syntax(call: &Macro) -> MacroSyntax {
    let name = call.path.segments.last().map(|last| last.ident.to_string());
    match name.as_deref().unwrap_or_default() {
        "stringify" | "concat" | "cfg" | "env" | "option_env" | "include_str" | "include_bytes"
        | "compile_error" | "offset_of" => MacroSyntax::Inert,
        "format" | "format_args" | "print" | "println" | "eprint" | "eprintln" | "panic"
        | "unreachable" | "todo" | "unimplemented" => MacroSyntax::Expressions(Some(0)),
        "write" | "writeln" | "assert" | "debug_assert" => MacroSyntax::Expressions(Some(1)),
        "assert_eq" | "assert_ne" | "debug_assert_eq" | "debug_assert_ne" => {
            MacroSyntax::Expressions(Some(2))
        }
        "vec" | "dbg" | "json" => MacroSyntax::Expressions(None),
        "matches" | "assert_matches" | "debug_assert_matches" => MacroSyntax::Matches,
        // Crates wrap `quote!` in macros that they name after it.
        name if name.starts_with("quote") || name.starts_with("parse_quote") => MacroSyntax::Quote,
        _ => MacroSyntax::Foreign,
    }
}

impl Walker<'_> {
    pub(super) fn walk_macro_call(&mut self, call: &mut Macro, is_statement: bool) {
        let is_local = self.call_local_macro(call);
        let may_declare = is_statement && starts_with_let(&call.tokens);
        if self.open_closures.is_empty()
            && !may_declare
            && !self.may_hold_closure(call.tokens.clone())
        {
            return;
        }
        let syntax = match macro_syntax(call) {
            _ if is_local => MacroSyntax::Foreign,
            syntax => syntax,
        };
        let is_foreign = usize::from(syntax == MacroSyntax::Foreign);
        let edits = self.edit_count;
        let mut formats_self = None;
        self.macros.foreign_depth += is_foreign;
        let printed = self.scoped(|walker| {
            let known = match syntax {
                MacroSyntax::Inert => Some(call.tokens.clone()),
                MacroSyntax::Quote => Some(walker.walk_quote(call.tokens.clone())),
                MacroSyntax::Matches => walker.walk_matches(call),
                _ => walker.walk_arguments(call, syntax, &mut formats_self),
            };
            known.unwrap_or_else(|| {
                if syntax == MacroSyntax::Foreign {
                    walker.walk_string_literals(&call.tokens);
                }
                walker.walk_tokens(call.tokens.clone())
            })
        });
        self.macros.foreign_depth -= is_foreign;
        if self.edit_count != edits {
            call.tokens = printed;
        }
        if let Some(span) = formats_self {
            self.edit(|rewriter| rewriter.self_in_format_string(call, span));
        }
        if may_declare {
            self.declare_lets_of(call);
        }
    }

    fn walk_arguments(
        &mut self,
        call: &Macro,
        syntax: MacroSyntax,
        formats_self: &mut Option<Span>,
    ) -> Option<TokenStream> {
        let mut arguments =
            call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated).ok()?;
        let format_at = match syntax {
            MacroSyntax::Expressions(position) => position,
            _ => arguments.iter().position(|argument| string_literal(argument).is_some()),
        };
        Some(self.print_if_edited(call.tokens.clone(), |walker| {
            let named: Vec<String> = arguments
                .iter()
                .filter_map(argument_name)
                .map(|name| name.unraw().to_string())
                .collect();
            for (position, argument) in arguments.iter_mut().enumerate() {
                let follows_format = format_at.is_some_and(|format_at| position > format_at);
                if let Some(text) = string_literal(argument).filter(|_| format_at == Some(position))
                {
                    *formats_self = walker.walk_format_string(text, &named);
                } else if let Some(name) = argument_name(argument).cloned()
                    && (follows_format || syntax == MacroSyntax::Foreign)
                    && let Expr::Assign(assign) = argument
                {
                    if !follows_format {
                        walker.walk_argument_name(&name);
                    }
                    walker.visit_expr_mut(&mut assign.right);
                } else {
                    walker.visit_expr_mut(argument);
                }
            }
            move || arguments.into_token_stream()
        }))
    }

    /// Returns the string's span if it has a `{self}` that a UDF captures.
    fn walk_format_string(&mut self, text: &LitStr, named: &[String]) -> Option<Span> {
        let mut formats_self = None;
        for name in names_in_format_string(&text.value()) {
            let parsed = Ident::parse_any.parse_str(name);
            if let Some(mut name) = parsed.ok().filter(|_| !named.iter().any(|it| it == name)) {
                name.set_span(text.span());
                self.record(Use::read(&name, Vec::new()));
                if name == "self" && self.udfs_capturing(&name).next().is_some() {
                    formats_self = Some(text.span());
                }
            }
        }
        formats_self
    }

    /// For `info!(target: "job", %id, "{name}")`, whose arguments are no list of expressions.
    fn walk_string_literals(&mut self, tokens: &TokenStream) {
        for token in tokens.clone() {
            if let TokenTree::Literal(literal) = token
                && let Lit::Str(text) = Lit::new(literal)
            {
                self.walk_format_string(&text, &[]);
            }
        }
    }

    fn walk_matches(&mut self, call: &Macro) -> Option<TokenStream> {
        let parser = |input: ParseStream| {
            let value: Expr = input.parse()?;
            input.parse::<Token![,]>()?;
            let pattern = Pat::parse_multi_with_leading_vert(input)?;
            let has_guard = input.parse::<Option<Token![if]>>()?.is_some();
            let guard: Option<Expr> = has_guard.then(|| input.parse()).transpose()?;
            Ok((value, pattern, guard, input.parse::<TokenStream>()?))
        };
        let (mut value, mut pattern, mut guard, message) = call.parse_body_with(parser).ok()?;
        self.walk_scrutinee(&mut value, &mut [&mut pattern], false);
        self.scoped(|walker| {
            walker.bind(&mut pattern, Certainty::MaybeConstant, &Condition::Always);
            guard.iter_mut().for_each(|guard| walker.visit_expr_mut(guard));
        });
        self.walk_string_literals(&message);
        let message = self.walk_tokens(message);
        let guard = guard.map(|guard| quote!(if #guard));
        Some(quote!(#value, #pattern #guard #message))
    }

    fn walk_quote(&mut self, tokens: TokenStream) -> TokenStream {
        let span_argument = |input: ParseStream| {
            let span: Expr = input.parse()?;
            input.parse::<Token![=>]>()?;
            input.parse::<TokenStream>().map(|_| span)
        };
        if let Ok(mut span) = span_argument.parse2(tokens.clone()) {
            self.visit_expr_mut(&mut span);
        }
        for name in interpolations(tokens.clone()) {
            self.record(Use::read(&name, Vec::new()));
        }
        tokens
    }

    /// `pin! { let future = ..; }` declares its variable for the statements after it.
    fn declare_lets_of(&mut self, call: &Macro) {
        for statement in call.parse_body_with(Block::parse_within).into_iter().flatten() {
            if let Stmt::Local(mut local) = statement
                && let Pat::Ident(named) = &local.pat
                && self.scopes.variables(&named.ident, false).is_empty()
            {
                self.bind(&mut local.pat, Certainty::Variable, &Condition::Always);
            }
        }
    }

    fn may_hold_closure(&self, tokens: TokenStream) -> bool {
        tokens.into_iter().any(|token| match token {
            TokenTree::Group(group) => self.may_hold_closure(group.stream()),
            TokenTree::Punct(mark) => self.reported == Closures::All && mark.as_char() == '|',
            TokenTree::Ident(name) => name == "udf",
            TokenTree::Literal(_) => false,
        })
    }
}

fn starts_with_let(tokens: &TokenStream) -> bool {
    matches!(tokens.clone().into_iter().next(), Some(TokenTree::Ident(first)) if first == "let")
}

/// Each `name` of a `#name`.
fn interpolations(tokens: TokenStream) -> Vec<Ident> {
    let mut names = Vec::new();
    let mut follows_pound = false;
    for token in tokens {
        match &token {
            TokenTree::Ident(name) if follows_pound => names.push(name.clone()),
            TokenTree::Group(group) if follows_pound && group.delimiter() == Delimiter::None => {
                names.extend(syn::parse2::<Ident>(group.stream()));
            }
            TokenTree::Group(group) => names.extend(interpolations(group.stream())),
            _ => {}
        }
        follows_pound = matches!(&token, TokenTree::Punct(mark) if mark.as_char() == '#');
    }
    names
}

fn string_literal(expr: &Expr) -> Option<&LitStr> {
    match expr {
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text),
        Expr::Group(group) => string_literal(&group.expr),
        _ => None,
    }
}

/// The `name` of `name = value`.
fn argument_name(argument: &Expr) -> Option<&Ident> {
    match argument {
        Expr::Assign(assign) => match &*assign.left {
            Expr::Path(path) => path.path.get_ident(),
            _ => None,
        },
        _ => None,
    }
}
