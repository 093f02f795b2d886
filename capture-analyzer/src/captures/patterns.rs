//! The variables that a pattern declares.

use syn::visit_mut::{self, VisitMut};
use syn::{FieldPat, Ident, Pat, PatIdent};

use super::scope::DeclarationKind;
use super::walker::Walker;
use super::{Certainty, Condition};

impl Walker<'_> {
    /// Declares the variables of `pattern`, then walks its guard.
    ///
    /// `bare_name` is what a lone name means at the top of this pattern.
    pub(super) fn bind(&mut self, pattern: &mut Pat, bare_name: Certainty, condition: &Condition) {
        if let Pat::Guard(guarded) = pattern {
            self.bind(&mut guarded.pat, Certainty::MaybeConstant, condition);
            return self.visit_expr_mut(&mut guarded.guard);
        }
        let is_lone_name = matches!(pattern, Pat::Ident(_));
        for binding in bindings(pattern) {
            if binding.is_bare && self.scopes.is_constant(&binding.name) {
                continue;
            }
            let certainty = match bare_name {
                _ if !binding.is_bare => Certainty::Variable,
                Certainty::LikelyConstant if !is_lone_name => Certainty::MaybeConstant,
                certainty => certainty,
            };
            let kind = DeclarationKind::Variable { certainty, mutable: binding.is_mutable };
            self.scopes.declare(&binding.name, kind, condition.clone());
        }
    }
}

pub(super) struct Binding {
    name: Ident,
    /// Without `ref`, `mut`, `@` or field shorthand, the name could also be a constant.
    is_bare: bool,
    is_mutable: bool,
}

pub(super) fn bindings(pattern: &mut Pat) -> Vec<Binding> {
    let mut collector = BindingCollector(Vec::new());
    collector.visit_pat_mut(pattern);
    collector.0
}

struct BindingCollector(Vec<Binding>);

impl BindingCollector {
    fn add(&mut self, pattern: &PatIdent, is_shorthand: bool) {
        let is_mutable = pattern.mutability.is_some();
        let has_modifier = is_mutable || pattern.by_ref.is_some() || pattern.subpat.is_some();
        let is_bare = !has_modifier && !is_shorthand;
        self.0.push(Binding { name: pattern.ident.clone(), is_bare, is_mutable });
    }
}

impl VisitMut for BindingCollector {
    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        match pattern {
            Pat::Ident(named) => {
                self.add(named, false);
                visit_mut::visit_pat_ident_mut(self, named);
            }
            // Every alternative binds the same variables, so a name that one lacks is a constant.
            Pat::Or(or) => {
                let mut alternatives = or.cases.iter_mut().map(bindings);
                let mut common = alternatives.next().unwrap_or_default();
                for other in alternatives {
                    common.retain(|ours| other.iter().any(|theirs| theirs.name == ours.name));
                }
                self.0.append(&mut common);
            }
            Pat::Type(typed) => self.visit_pat_mut(&mut typed.pat),
            Pat::Guard(guarded) => self.visit_pat_mut(&mut guarded.pat),
            // A macro in a pattern is taken to pass its arguments on as patterns.
            Pat::Macro(call) => {
                let arguments = call.mac.parse_body_with(|input: syn::parse::ParseStream| {
                    input.parse_terminated(Pat::parse_multi, syn::Token![,])
                });
                for mut argument in arguments.into_iter().flatten() {
                    self.visit_pat_mut(&mut argument);
                }
            }
            Pat::Const(_) | Pat::Range(_) => {}
            _ => visit_mut::visit_pat_mut(self, pattern),
        }
    }

    fn visit_field_pat_mut(&mut self, field: &mut FieldPat) {
        match &mut *field.pat {
            Pat::Ident(named) if field.colon_token.is_none() => self.add(named, true),
            pattern => self.visit_pat_mut(pattern),
        }
    }
}
