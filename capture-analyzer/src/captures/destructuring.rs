//! Patterns that take only some fields of a captured place: `let Config { limit, .. } = config`.

use proc_macro2::Span;
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{Expr, Ident, Index, Member, Pat, Path, Token, parse_quote};

use super::patterns::bindings;
use super::place::{self, Step};
use super::record::Use;
use super::walker::Walker;
use super::{Destructuring, MatchedField, Reason};

impl Walker<'_> {
    /// Walks the expression that `patterns` are matched against.
    ///
    /// `is_exhaustive` says that one of the patterns must match.
    pub(super) fn walk_scrutinee(
        &mut self,
        scrutinee: &mut Expr,
        patterns: &mut [&mut Pat],
        is_exhaustive: bool,
    ) {
        let Some(found) = self.plan_destructuring(scrutinee, patterns, is_exhaustive) else {
            return self.visit_expr_mut(scrutinee);
        };
        for part in &found.parts {
            let fields = part.fields.iter().cloned().map(Step::Field);
            self.record(Use::read(
                &found.root,
                found.steps.iter().cloned().chain(fields).collect(),
            ));
        }
        if found.parts.is_empty() {
            let steps = place::without_final_derefs(found.steps.clone());
            self.record(Use { reason: Reason::Named, ..Use::read(&found.root, steps) });
        }
        let Some(udf) = self.udfs_capturing(&found.root).next() else {
            return;
        };
        let destructurings = &mut self.analysis.closures[udf].destructurings;
        let index = destructurings.len();
        destructurings.push(found);
        self.edit(|rewriter| rewriter.destructuring(udf, index, scrutinee, patterns));
    }

    fn plan_destructuring(
        &self,
        scrutinee: &mut Expr,
        patterns: &[&mut Pat],
        is_exhaustive: bool,
    ) -> Option<Destructuring> {
        let outermost = self.open_closures.first()?;
        let (root, mut steps) = match place::peel_parens(scrutinee) {
            Expr::Reference(borrow) if borrow.mutability.is_none() => place::split(&borrow.expr),
            other => place::split(other),
        }?;
        let root = root.clone();
        if root == "self" && self.function.self_is_reference && steps.first() == Some(&Step::Deref)
        {
            steps.remove(0);
        }

        // The macro repeats the pattern just outside the UDF, which must be possible there.
        let udfs = self.udfs_capturing(&root).count();
        let names_inner_item = |pattern: &&mut Pat| {
            let first = struct_path(unguarded(pattern)).and_then(|path| path.segments.first());
            first.is_some_and(|first| {
                self.scopes.is_declared_since(&first.ident, outermost.first_local)
            })
        };
        let in_local_macro = !self.macros.expanding.is_empty();
        if udfs > 1 || (udfs == 1 && (in_local_macro || patterns.iter().any(names_inner_item))) {
            return None;
        }

        let patterns: Vec<&Pat> = patterns.iter().map(|pattern| unguarded(pattern)).collect();
        let (parts, arms) = split_patterns(&patterns, is_exhaustive)?;
        let condition = self.condition();
        Some(Destructuring { scrutinee: scrutinee.clone(), root, steps, condition, parts, arms })
    }
}

/// How far a pattern is known to name structs, rather than variants of an enum.
#[derive(Clone, Copy, PartialEq)]
enum KnownStructs {
    /// The pattern cannot fail, so nothing in it chooses a variant.
    Everywhere,
    /// The patterns cover every value and all name one struct.
    Top,
    TopIfTuple,
    Nowhere,
}

type Arms = Vec<Vec<Option<Pat>>>;

fn split_patterns(patterns: &[&Pat], is_exhaustive: bool) -> Option<(Vec<MatchedField>, Arms)> {
    let known = known_structs(patterns, is_exhaustive)?;
    let mut parts: Vec<MatchedField> = Vec::new();
    let mut arms = Arms::new();
    let mut has_modifier = Vec::new();
    for &pattern in patterns {
        let mut arm = Vec::new();
        let mut copy = pattern.clone();
        for (number, (fields, leaf)) in leaves(&mut copy, known).into_iter().enumerate() {
            if fields.is_empty() {
                return None;
            }
            let slot = parts.iter().position(|part| part.fields == fields).unwrap_or_else(|| {
                parts.push(MatchedField { fields, probe: None });
                parts.len() - 1
            });
            if sets_binding_mode(leaf) {
                has_modifier.push(slot);
            } else if parts[slot].probe.is_none() && !bindings(leaf).is_empty() {
                parts[slot].probe = Some(probe(pattern, known, number));
            }
            arm.resize(arm.len().max(slot + 1), None);
            arm[slot] = Some(leaf.clone());
        }
        arms.push(arm);
    }
    for arm in &mut arms {
        arm.resize(parts.len(), None);
    }
    let modes_conflict = has_modifier.iter().any(|&slot| parts[slot].probe.is_some());
    (!modes_conflict).then_some((parts, arms))
}

fn known_structs(patterns: &[&Pat], is_exhaustive: bool) -> Option<KnownStructs> {
    let name = |pattern| {
        struct_path(pattern).and_then(|path| path.segments.last()).map(|last| &last.ident)
    };
    let first = name(patterns.first()?);
    Some(match patterns {
        [_] if is_exhaustive => KnownStructs::Everywhere,
        _ if is_exhaustive && patterns.iter().all(|pattern| name(pattern) == first) => {
            KnownStructs::Top
        }
        _ => KnownStructs::TopIfTuple,
    })
}

/// `pattern`, with its leaf number `keep` replaced by a known name and the others by `_`.
fn probe(pattern: &Pat, known: KnownStructs, keep: usize) -> Pat {
    let mut probe = pattern.clone();
    let name = Ident::new(MatchedField::PROBE, Span::mixed_site());
    for (number, (_, leaf)) in leaves(&mut probe, known).into_iter().enumerate() {
        *leaf = if number == keep { parse_quote!(#name) } else { parse_quote!(_) };
    }
    probe
}

/// The innermost patterns that look at a field, each with the path to that field.
fn leaves(pattern: &mut Pat, known: KnownStructs) -> Vec<(Vec<Member>, &mut Pat)> {
    if !is_transparent(pattern, known) {
        return vec![(Vec::new(), pattern)];
    }
    let fields: Vec<(Member, &mut Pat)> = match pattern {
        Pat::Paren(inner) => return leaves(&mut inner.pat, known),
        Pat::Reference(inner) => return leaves(&mut inner.pat, known),
        Pat::Tuple(tuple) => numbered(&mut tuple.elems),
        Pat::TupleStruct(tuple) => numbered(&mut tuple.elems),
        Pat::Struct(named) => (named.fields.iter_mut())
            .map(|field| {
                // A leaf may be replaced, so shorthand is written out.
                field.colon_token.get_or_insert_default();
                (field.member.clone(), &mut *field.pat)
            })
            .collect(),
        _ => Vec::new(),
    };
    let deeper = if known == KnownStructs::Everywhere { known } else { KnownStructs::Nowhere };
    let mut found = Vec::new();
    for (member, inner) in fields {
        for (mut path, leaf) in leaves(inner, deeper) {
            path.insert(0, member.clone());
            found.push((path, leaf));
        }
    }
    found
}

/// Whether the pattern reads nothing itself, and the fields under it can be named.
fn is_transparent(pattern: &Pat, known: KnownStructs) -> bool {
    let names_struct = matches!(known, KnownStructs::Everywhere | KnownStructs::Top);
    match pattern {
        Pat::Wild(_) | Pat::Rest(_) => true,
        _ if known == KnownStructs::Nowhere => false,
        Pat::Paren(inner) => is_transparent(&inner.pat, known),
        Pat::Reference(inner) => is_transparent(&inner.pat, known),
        Pat::Tuple(tuple) => has_known_positions(&tuple.elems),
        Pat::TupleStruct(tuple) => {
            // `let Ok(x) = result` is exhaustive where the error cannot exist.
            let is_result = tuple.path.is_ident("Ok") || tuple.path.is_ident("Err");
            names_struct && !is_result && has_known_positions(&tuple.elems)
        }
        Pat::Struct(named) => {
            names_struct && named.fields.iter().all(|field| field.attrs.is_empty())
        }
        _ => false,
    }
}

/// Without types, nobody knows the position of an element after `..`.
fn has_known_positions(elements: &Punctuated<Pat, Token![,]>) -> bool {
    let mut after_rest = elements.iter().skip_while(|element| !matches!(element, Pat::Rest(_)));
    after_rest.all(|element| matches!(element, Pat::Rest(_) | Pat::Wild(_)))
}

fn numbered(elements: &mut Punctuated<Pat, Token![,]>) -> Vec<(Member, &mut Pat)> {
    let members = (0_usize..).map(|position| Member::Unnamed(Index::from(position)));
    members.zip(elements.iter_mut()).collect()
}

/// `ref x`, `mut x` and `&x` mean the same whether the scrutinee is a value or a reference.
fn sets_binding_mode(leaf: &Pat) -> bool {
    match leaf {
        Pat::Ident(named) => named.by_ref.is_some() || named.mutability.is_some(),
        other => matches!(other, Pat::Reference(_)),
    }
}

fn struct_path(pattern: &Pat) -> Option<&Path> {
    match pattern {
        Pat::Struct(named) => Some(&named.path),
        Pat::TupleStruct(tuple) => Some(&tuple.path),
        Pat::Reference(inner) => struct_path(&inner.pat),
        Pat::Paren(inner) => struct_path(&inner.pat),
        _ => None,
    }
}

fn unguarded(pattern: &Pat) -> &Pat {
    match pattern {
        Pat::Guard(guarded) => &guarded.pat,
        plain => plain,
    }
}
