//! Patterns, which declare variables.

use compact_str::ToCompactString;
use syn::Pat;
use syn::punctuated::Punctuated;

use super::Lowerer;
use crate::lint::syntax::{Name, Pattern};

impl Lowerer<'_> {
    pub(super) fn pattern(&mut self, pattern: &Pat) -> Pattern {
        match pattern {
            Pat::Ident(named) => {
                let (name, span) = self.spanned_name(&named.ident);
                if name == "None" {
                    return Pattern::Optional(false, Box::new(Pattern::Ignore));
                }
                if name.starts_with(char::is_uppercase)
                    && name.len() > 1
                    && named.subpat.is_none()
                    && named.mutability.is_none()
                {
                    return Pattern::Fields(
                        Some(Box::new(self.plain_path(vec![name.into()]))),
                        Vec::new(),
                    );
                }
                let is_mutable = named.mutability.is_some();
                let variable = match named.by_ref {
                    Some(_) => Pattern::BindReference(self.declare(name, span, false), is_mutable),
                    None => Pattern::Bind(self.declare(name, span, is_mutable)),
                };
                match &named.subpat {
                    Some((_, inner)) => Pattern::All(vec![variable, self.pattern(inner)]),
                    None => variable,
                }
            }
            Pat::Type(typed) => {
                Pattern::Typed(Box::new((self.pattern(&typed.pat), self.annotation(&typed.ty))))
            }
            Pat::Paren(inner) => self.pattern(&inner.pat),
            Pat::Reference(inner) => Pattern::Deref(Box::new(self.pattern(&inner.pat))),
            Pat::Guard(inner) => Pattern::All(vec![self.pattern(&inner.pat), Pattern::Opaque]),
            Pat::Wild(_) | Pat::Rest(_) => Pattern::Ignore,
            Pat::Lit(literal) => Pattern::Literal(self.literal(&literal.lit).0),
            Pat::Or(or) => {
                let outer = self.body.reused_from;
                self.body.reused_from = outer.or(Some(self.body.locals.len()));
                let cases = or.cases.iter().map(|case| self.pattern(case)).collect();
                self.body.reused_from = outer;
                Pattern::Or(cases)
            }
            Pat::Range(range) => {
                let bound = |bound: &Option<Box<syn::Expr>>| match bound.as_deref() {
                    Some(syn::Expr::Lit(literal)) => Some(Some(self.literal(&literal.lit).0)),
                    other => other.is_none().then_some(None),
                };
                let is_inclusive = matches!(range.limits, syn::RangeLimits::Closed(_));
                let bounds = bound(&range.start).zip(bound(&range.end));
                bounds.map_or(Pattern::Opaque, |bounds| {
                    Pattern::Range(Box::new(bounds.into()), is_inclusive)
                })
            }
            Pat::Tuple(tuple) => Pattern::Fields(None, self.positional(&tuple.elems)),
            Pat::Slice(slice) => {
                let (names, parts): (Vec<_>, _) = self.positional(&slice.elems).into_iter().unzip();
                Pattern::Slice(parts, names.iter().position(|name| name.is_empty()))
            }
            Pat::Path(path) => Pattern::Fields(Some(Box::new(self.path(&path.path).0)), Vec::new()),
            Pat::Struct(record) => {
                let fields = record
                    .fields
                    .iter()
                    .map(|field| (self.member(&field.member), self.pattern(&field.pat)));
                let fields = fields.collect();
                Pattern::Fields(Some(Box::new(self.path(&record.path).0)), fields)
            }
            Pat::TupleStruct(record) => {
                let mut fields = self.positional(&record.elems);
                let name = record.path.get_ident().map(|ident| self.spanned_name(ident).0);
                match (name, fields.len()) {
                    (Some(name @ ("Some" | "Ok" | "Err")), 1) => {
                        Pattern::Optional(name != "Err", Box::new(fields.remove(0).1))
                    }
                    _ => Pattern::Fields(Some(Box::new(self.path(&record.path).0)), fields),
                }
            }
            _ => Pattern::Opaque,
        }
    }

    /// From a `..` on, the positions are not known.
    fn positional<P>(&mut self, elements: &Punctuated<Pat, P>) -> Vec<(Name, Pattern)> {
        let mut follows_rest = false;
        let lower = |(position, element): (usize, &Pat)| {
            follows_rest |= match element {
                Pat::Ident(named) => {
                    named.subpat.as_ref().is_some_and(|(_, inner)| matches!(**inner, Pat::Rest(_)))
                }
                other => matches!(other, Pat::Rest(_)),
            };
            (
                if follows_rest { Name::default() } else { position.to_compact_string() },
                self.pattern(element),
            )
        };
        elements.iter().enumerate().map(lower).collect()
    }
}
