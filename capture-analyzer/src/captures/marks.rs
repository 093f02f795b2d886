//! The `#[udf(...)]` attribute and its options.

use proc_macro2::{Span, TokenStream};
use syn::meta::ParseNestedMeta;
use syn::parse::Parser;
use syn::spanned::Spanned;
use syn::{Attribute, Ident, Meta, Result};

#[derive(Clone, Default)]
pub struct Mark {
    /// `capture = scope`.
    pub shared_scope: bool,
    /// Where `function` was written.
    pub function: Option<Span>,
    /// What the closure becomes, if not a plain UDF, and where that was written.
    pub kind: Option<(Kind, Span)>,
    pub levels: Vec<LevelOverride>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    PerWorker,
    PerThread,
    Batch,
}

impl Kind {
    /// The option that chooses it.
    pub fn option(self) -> &'static str {
        match self {
            Kind::PerWorker => "per_worker",
            Kind::PerThread => "per_thread",
            Kind::Batch => "batch",
        }
    }
}

/// One rule in `allow(..)`, `warn(..)` or `deny(..)`. Only the lint knows the rules' names.
#[derive(Clone)]
pub struct LevelOverride {
    pub level: Ident,
    pub rule: Ident,
}

/// Whether this is `#[udf]`, with or without a path and options.
pub fn is_mark(attribute: &Attribute) -> bool {
    let last = attribute.path().segments.last();
    last.is_some_and(|segment| segment.ident == "udf")
}

impl Mark {
    /// Reads what stands between the parentheses of `#[udf(...)]`.
    pub fn parse(options: TokenStream) -> Result<Mark> {
        let mut mark = Mark::default();
        mark.add_options(options)?;
        Ok(mark)
    }

    pub fn add_attribute(&mut self, attribute: &Attribute) -> Result<()> {
        match &attribute.meta {
            Meta::Path(_) => Ok(()),
            Meta::List(list) => self.add_options(list.tokens.clone()),
            Meta::NameValue(pair) => Err(syn::Error::new_spanned(
                pair,
                "`#[udf]` takes its options in parentheses, as in `#[udf(capture = scope)]`",
            )),
        }
    }

    /// Such a mark may stand on any statement or item.
    pub(super) fn only_sets_levels(&self) -> bool {
        !self.levels.is_empty()
            && !self.shared_scope
            && self.function.is_none()
            && self.kind.is_none()
    }

    pub(super) fn set_kind(&mut self, kind: Kind, span: Span) -> Result<()> {
        match self.kind.replace((kind, span)) {
            Some((other, _)) if other != kind => {
                let (other, kind) = (other.option(), kind.option());
                let message = format!("a closure cannot be both `{other}` and `{kind}`; keep one");
                Err(syn::Error::new(span, message))
            }
            _ => Ok(()),
        }
    }

    fn add_options(&mut self, options: TokenStream) -> Result<()> {
        syn::meta::parser(|option| self.add_option(&option)).parse2(options)
    }

    fn add_option(&mut self, option: &ParseNestedMeta) -> Result<()> {
        let name = option.path.get_ident();
        match name.map(Ident::to_string).as_deref().zip(name) {
            Some(("function", _)) => self.function = Some(option.path.span()),
            Some(("per_worker", name)) => self.set_kind(Kind::PerWorker, name.span())?,
            Some(("per_thread", name)) => self.set_kind(Kind::PerThread, name.span())?,
            Some(("batch", name)) => self.set_kind(Kind::Batch, name.span())?,
            Some(("capture", _)) => {
                let value = option.value().and_then(|value| value.parse::<Ident>());
                if !value.is_ok_and(|value| value == "scope") {
                    return Err(option.error(
                        "the only capture mode is `capture = scope`; \
                         leave it out to capture just what the closure uses",
                    ));
                }
                self.shared_scope = true;
            }
            Some(("allow" | "warn" | "deny", level)) => option.parse_nested_meta(|rule| {
                if rule.input.peek(syn::Token![-]) {
                    return Err(rule.error("in code, a rule's name has `_` in place of `-`"));
                }
                let rule = rule.path.require_ident()?.clone();
                self.levels.push(LevelOverride { level: level.clone(), rule });
                Ok(())
            })?,
            _ => {
                return Err(option.error(
                    "unknown option; `#[udf]` takes `batch`, `per_worker`, `per_thread`, \
                     `capture = scope`, `function`, `allow(..)`, `warn(..)` and `deny(..)`",
                ));
            }
        }
        Ok(())
    }
}
