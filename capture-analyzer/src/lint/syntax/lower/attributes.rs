//! The attributes that the lint understands: `udf`, `serde`, `derive` and `cfg`.

use crate::captures::{Mark, is_mark};
use proc_macro2::TokenTree;
use syn::{Attribute, Expr, Meta};

use super::Lowerer;
use crate::lint::source::Span;
use crate::lint::syntax::LevelRegion;

impl Lowerer<'_> {
    /// Notes the levels that `attributes` set for `span`, and returns all that their marks say.
    pub(super) fn note_levels(&mut self, attributes: &[Attribute], span: Span) -> Mark {
        let mut mark = Mark::default();
        for attribute in attributes.iter().filter(|attribute| is_mark(attribute)) {
            // A mark that does not parse is the macro's to report, if it is ours at all.
            let _ = mark.add_attribute(attribute);
        }
        for setting in &mark.levels {
            let (level, rule) = (self.name(&setting.level), self.span(setting.rule.span()));
            self.tree.levels.push(LevelRegion { span, level, rule });
        }
        mark
    }

    /// `span`, from the first of `attributes` that stands before it.
    pub(super) fn with_attributes(&self, attributes: &[Attribute], span: Span) -> Span {
        let first = attributes.first().map(|first| self.start(first.pound_token.span));
        Span { start: first.map_or(span.start, |first| first.min(span.start)), ..span }
    }
}

pub(super) fn has(attributes: &[Attribute], name: &str) -> bool {
    attributes.iter().any(|it| it.path().segments.last().is_some_and(|last| last.ident == name))
}

/// The words in each `#[name(..)]`, also inside a `cfg_attr`. One that is given a value ends in `=`.
pub(super) fn words(attributes: &[Attribute], name: &str) -> Vec<String> {
    let mut lists = Vec::new();
    for attribute in attributes {
        let Meta::List(list) = &attribute.meta else { continue };
        if list.path.is_ident(name) {
            lists.push(list.tokens.clone());
        } else if list.path.is_ident("cfg_attr") {
            let tokens: Vec<TokenTree> = list.tokens.clone().into_iter().collect();
            lists.extend(tokens.windows(2).filter_map(|pair| match pair {
                [TokenTree::Ident(word), TokenTree::Group(group)] if word == name => {
                    Some(group.stream())
                }
                _ => None,
            }));
        }
    }
    let mut words: Vec<String> = Vec::new();
    for token in lists.into_iter().flatten() {
        match (token, words.last_mut()) {
            (TokenTree::Ident(word), _) => words.push(word.to_string()),
            (TokenTree::Punct(mark), Some(word)) if mark.as_char() == '=' => word.push('='),
            _ => {}
        }
    }
    words
}

/// The attributes of a statement, which syn gives to its leftmost operand.
pub(super) fn of_statement(expr: &Expr) -> &[Attribute] {
    match expr {
        Expr::Assign(it) if it.attrs.is_empty() => of_statement(&it.left),
        Expr::Binary(it) if it.attrs.is_empty() => of_statement(&it.left),
        Expr::Assign(it) => &it.attrs,
        Expr::Binary(it) => &it.attrs,
        Expr::Await(it) => &it.attrs,
        Expr::Block(it) => &it.attrs,
        Expr::Break(it) => &it.attrs,
        Expr::Call(it) => &it.attrs,
        Expr::Continue(it) => &it.attrs,
        Expr::Field(it) => &it.attrs,
        Expr::ForLoop(it) => &it.attrs,
        Expr::If(it) => &it.attrs,
        Expr::Index(it) => &it.attrs,
        Expr::Loop(it) => &it.attrs,
        Expr::Macro(it) => &it.attrs,
        Expr::Match(it) => &it.attrs,
        Expr::MethodCall(it) => &it.attrs,
        Expr::Path(it) => &it.attrs,
        Expr::Return(it) => &it.attrs,
        Expr::Try(it) => &it.attrs,
        Expr::Unary(it) => &it.attrs,
        Expr::Unsafe(it) => &it.attrs,
        Expr::While(it) => &it.attrs,
        _ => &[],
    }
}
