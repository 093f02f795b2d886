//! Macro calls. None is expanded: their arguments are read as expressions where they parse as such.

use std::fs;

use crate::captures::{MacroSyntax, macro_syntax, names_in_format_string};
use proc_macro2::{TokenStream, TokenTree};
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::{LitStr, Macro, Pat, Token};

use super::{Lowerer, elements};
use crate::lint::source::Span;
use crate::lint::support::paths::folder_of;
use crate::lint::syntax::{Arm, Block, Expr, ExprKind, If, Literal, Pattern};

impl Lowerer<'_> {
    pub(super) fn macro_call(&mut self, call: &Macro) -> Expr {
        let mut names =
            elements(&call.path.segments).map(|segment| self.spanned_name(&segment.ident));
        let first = names.next().unwrap_or_default();
        let name = names.last().unwrap_or(first).0;
        let span = Span { start: first.1.start, end: self.end(call.delimiter.span().close()) };
        let kind = match (name, macro_syntax(call)) {
            ("include_bytes" | "include_str", _) => self.included_file(call, name),
            (_, MacroSyntax::Inert) => Some(ExprKind::Other(Vec::new())),
            ("vec", _) => self.vector(call),
            (_, MacroSyntax::Matches) => self.matches(call),
            (_, MacroSyntax::Quote) => None,
            _ => self.arguments(call).map(|operands| effect_of(name, operands)),
        };
        let kind =
            kind.unwrap_or_else(|| effect_of(name, self.loose_mentions(call.tokens.clone())));
        Expr { kind, span }
    }

    /// Every variable that `tokens` could mean.
    pub(super) fn loose_mentions(&mut self, tokens: TokenStream) -> Vec<Expr> {
        self.body.has_opaque_macros = true;
        let mut mentions = Vec::new();
        for token in tokens {
            match token {
                TokenTree::Group(group) => mentions.extend(self.loose_mentions(group.stream())),
                TokenTree::Ident(ident) => {
                    let (name, span) = self.spanned_name(&ident);
                    let local = self.mention(name, span);
                    let kind = match local {
                        Some(local) => ExprKind::Local(local),
                        None => ExprKind::Path(Box::new(self.plain_path(vec![name.into()]))),
                    };
                    mentions.push(Expr { kind, span });
                }
                TokenTree::Literal(literal) => {
                    self.format_mentions(self.span(literal.span()), &mut mentions)
                }
                TokenTree::Punct(_) => {}
            }
        }
        mentions
    }

    fn arguments(&mut self, call: &Macro) -> Option<Vec<Expr>> {
        let arguments =
            call.parse_body_with(Punctuated::<syn::Expr, Token![,]>::parse_terminated).ok()?;
        let mut operands = Vec::with_capacity(arguments.len());
        for argument in elements(&arguments) {
            let operand = match argument {
                syn::Expr::Assign(named) => self.expr(&named.right),
                argument => self.expr(argument),
            };
            match operand.kind {
                ExprKind::Literal(Literal::Text { .. }) => {
                    self.format_mentions(operand.span, &mut operands)
                }
                _ => operands.push(operand),
            }
        }
        Some(operands)
    }

    fn format_mentions(&mut self, literal: Span, mentions: &mut Vec<Expr>) {
        for name in names_in_format_string(self.source.slice(literal)) {
            let kind = match self.mention(name, literal) {
                Some(local) => ExprKind::Local(local),
                None => ExprKind::Path(Box::new(self.plain_path(vec![name.into()]))),
            };
            mentions.push(Expr { kind, span: literal });
        }
    }

    fn vector(&mut self, call: &Macro) -> Option<ExprKind> {
        let parse = |input: ParseStream| {
            let mut items = Vec::new();
            let mut is_repeated = false;
            while !input.is_empty() {
                items.push(input.parse::<syn::Expr>()?);
                is_repeated |= input.parse::<Option<Token![;]>>()?.is_some();
                input.parse::<Option<Token![,]>>()?;
            }
            Ok((items, is_repeated))
        };
        let (items, is_repeated) = call.parse_body_with(parse).ok()?;
        Some(match &items[..] {
            [item, count] if is_repeated => {
                ExprKind::Repeat { parts: self.pair(item, count), is_array: false }
            }
            _ => ExprKind::List {
                items: items.iter().map(|item| self.expr(item)).collect(),
                is_array: false,
            },
        })
    }

    fn matches(&mut self, call: &Macro) -> Option<ExprKind> {
        let parse = |input: ParseStream| {
            let (value, _): (syn::Expr, Token![,]) = (input.parse()?, input.parse()?);
            let pattern = Pat::parse_multi_with_leading_vert(input)?;
            let guard = input
                .parse::<Option<Token![if]>>()?
                .map(|_| input.parse::<syn::Expr>())
                .transpose()?;
            input.parse::<Option<Token![,]>>()?;
            Ok((value, pattern, guard))
        };
        let (value, pattern, guard) = call.parse_body_with(parse).ok()?;
        let value = self.boxed(&value);
        let arm = |pattern, guard, matches| Arm {
            pattern,
            guard,
            body: Expr { kind: ExprKind::Literal(Literal::Bool(matches)), span: value.span },
        };
        let first = self.with_own_variables(|it| {
            arm(it.pattern(&pattern), guard.map(|guard| it.expr(&guard)), true)
        });
        let arms = vec![first, arm(Pattern::Ignore, None, false)];
        Some(ExprKind::Match(value, arms))
    }

    fn included_file(&self, call: &Macro, name: &str) -> Option<ExprKind> {
        let path = call.parse_body::<LitStr>().ok()?.value();
        let bytes = fs::metadata(folder_of(&self.source.path).join(path)).ok()?.len();
        Some(ExprKind::Literal(if name == "include_str" {
            Literal::Text { bytes, text: None }
        } else {
            Literal::Bytes { bytes }
        }))
    }
}

fn effect_of(name: &str, mut operands: Vec<Expr>) -> ExprKind {
    match name {
        "panic" | "unreachable" | "todo" | "unimplemented" => ExprKind::Panic(operands),
        "bail" => ExprKind::Bail(operands),
        "ensure" if !operands.is_empty() => {
            let condition = operands.remove(0);
            let span = condition.span;
            let then = Block { statements: Vec::new(), span, label: None, scope: 0 };
            let otherwise = Some(Expr { kind: ExprKind::Bail(operands), span });
            ExprKind::If(Box::new(If { condition, then, otherwise }))
        }
        "join" | "try_join" => {
            ExprKind::Join { futures: operands, is_fallible: name == "try_join" }
        }
        "pin" if operands.len() == 1 => operands.remove(0).kind,
        "format" => ExprKind::Format(operands),
        "dbg" if operands.len() == 1 => operands.remove(0).kind,
        "print" | "println" | "eprint" | "eprintln" | "dbg" | "format_args" | "json" | "trace"
        | "debug" | "info" | "warn" | "error" | "log" | "anyhow" => ExprKind::Other(operands),
        _ if name.contains("assert") => ExprKind::Assertion(operands),
        "write" | "writeln" if !operands.is_empty() => {
            let place = Box::new(operands.remove(0));
            let span = place.span;
            operands.insert(0, Expr { kind: ExprKind::Borrow { is_mutable: true, place }, span });
            ExprKind::Other(operands)
        }
        _ => ExprKind::ForeignMacro(operands),
    }
}
