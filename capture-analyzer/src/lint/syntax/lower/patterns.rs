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
                let variable = Pattern::Bind(self.declare(name, span, named.mutability.is_some()));
                match &named.subpat {
                    Some((_, inner)) => Pattern::Any(vec![variable, self.pattern(inner)]),
                    None => variable,
                }
            }
            Pat::Type(typed) => {
                Pattern::Typed(Box::new((self.pattern(&typed.pat), self.annotation(&typed.ty))))
            }
            Pat::Paren(inner) => self.pattern(&inner.pat),
            Pat::Reference(inner) => self.pattern(&inner.pat),
            Pat::Guard(inner) => Pattern::Any(vec![self.pattern(&inner.pat)]),
            Pat::Wild(_) | Pat::Rest(_) => Pattern::Ignore,
            Pat::Lit(literal) => Pattern::Literal(self.literal(&literal.lit).0),
            Pat::Or(or) => Pattern::Any(or.cases.iter().map(|case| self.pattern(case)).collect()),
            Pat::Tuple(tuple) => Pattern::Fields(None, self.positional(&tuple.elems)),
            Pat::Slice(slice) => {
                Pattern::Any(vec![Pattern::Fields(None, self.positional(&slice.elems))])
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
            _ => Pattern::Any(Vec::new()),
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
