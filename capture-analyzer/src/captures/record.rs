//! Turns each use of a variable into a capture of each closure between it and its declaration.

use std::collections::BTreeSet;

use syn::Ident;

use super::scope::DeclarationKind;
use super::walker::Walker;
use super::{Capture, Condition, DeclarationId, Place, Reason, Step};

pub(super) struct Use<'a> {
    pub(super) root: &'a Ident,
    pub(super) steps: Vec<Step>,
    pub(super) reason: Reason,
    /// It is the `f` of `f(..)`.
    pub(super) is_called: bool,
}

impl<'a> Use<'a> {
    pub(super) fn read(root: &'a Ident, steps: Vec<Step>) -> Self {
        Use { root, steps, reason: Reason::Read, is_called: false }
    }
}

impl Walker<'_> {
    pub(super) fn record(&mut self, used: Use) {
        if self.open_closures.is_empty() {
            return;
        }
        let Use { root, steps, reason, is_called } = used;
        for (variable, resolves) in self.scopes.variables(root, is_called) {
            if let Some(capture) = self.capture(variable, root, steps.clone(), reason, resolves) {
                self.add_to_open_closures(&capture);
            }
        }
    }

    pub(super) fn record_assignment(&mut self, root: &Ident, steps: Vec<Step>) {
        let Some(udf) = self.udfs_capturing(root).next() else {
            return;
        };
        // Code behind `#[cfg]` may not exist. Where it does, rustc reports it.
        if let Some((variable, resolves)) = self.scopes.variables(root, false).into_iter().next()
            && let Some(capture) = self.capture(variable, root, steps, Reason::Read, resolves)
            && capture.condition.is_always()
        {
            self.analysis.closures[udf].assignments.push(capture);
        }
    }

    /// Gives the innermost closure each visible variable that an earlier UDF captured.
    pub(super) fn record_shared_scope(&mut self) {
        self.function.captured.retain(|variable, _| self.scopes.is_in_scope(*variable));
        for open in &self.open_closures {
            let captures = &mut self.analysis.closures[open.index].captures;
            // Most of the variables are new to the closure, and need no search among its places.
            let own: BTreeSet<_> = captures.iter().map(|capture| capture.place.variable).collect();
            for (variable, earlier) in self.function.captured.range(..open.first_local) {
                let meanings = self.scopes.variables(&earlier.place.root, false);
                if !meanings.iter().any(|(meaning, _)| meaning == variable) {
                    continue;
                }
                let shared = Capture {
                    place: Place { steps: Vec::new(), ..earlier.place.clone() },
                    reason: Reason::SharedScope,
                    condition: earlier.condition.clone(),
                    through_macro: None,
                };
                if own.contains(variable) {
                    merge(captures, shared);
                } else {
                    captures.push(shared);
                }
            }
        }
    }

    /// Notes what a finished UDF captures, for later ones that share its scope.
    pub(super) fn remember_captures(&mut self, udf: usize) {
        for capture in self.analysis.closures[udf].shipped() {
            let captured = self.function.captured.entry(capture.place.variable);
            captured
                .and_modify(|known| widen_condition(known, capture))
                .or_insert_with(|| capture.clone());
        }
    }

    /// The open UDFs that `name` is declared outside of, innermost first.
    pub(super) fn udfs_capturing(&self, name: &Ident) -> impl Iterator<Item = usize> {
        let variable = self.scopes.variables(name, false).first().map(|(id, _)| *id);
        (self.open_closures.iter().rev())
            .take_while(move |open| variable.is_some_and(|id| id < open.first_local))
            .map(|open| open.index)
            .filter(|&index| self.analysis.closures[index].mark.is_some())
    }

    fn capture(
        &self,
        variable: DeclarationId,
        used: &Ident,
        steps: Vec<Step>,
        reason: Reason,
        resolves: Condition,
    ) -> Option<Capture> {
        let declaration = self.scopes.get(variable);
        let DeclarationKind::Variable { certainty, .. } = declaration.kind else {
            return None;
        };
        // A format string says `{type}` for `r#type`, so the declaration gives the spelling.
        let mut root = declaration.name.clone();
        root.set_span(used.span());
        Some(Capture {
            place: Place { variable, root, steps, declared_at: declaration.name.span(), certainty },
            reason,
            condition: self.condition().and(resolves),
            through_macro: self.macros.expanding.last().cloned(),
        })
    }

    fn add_to_open_closures(&mut self, capture: &Capture) {
        for open in self.open_closures.iter().rev() {
            if capture.place.variable >= open.first_local {
                break;
            }
            let mut capture = capture.clone();
            // A macro that the closure itself defines sees what the closure sees.
            capture.through_macro.take_if(|local| local.id >= open.first_local);
            merge(&mut self.analysis.closures[open.index].captures, capture);
        }
    }
}

/// Adds `new`, keeping only the outer of two places where one contains the other.
fn merge(captures: &mut Vec<Capture>, mut new: Capture) {
    let overlaps =
        |a: &Capture, b: &Capture| a.place.contains(&b.place) || b.place.contains(&a.place);
    let absorbs = |outer: &Capture, inner: &Capture| match (outer.reason, inner.reason) {
        // A place that is only named needs to exist, and any overlapping one makes it so.
        (Reason::Named, Reason::Named) => inner.place.contains(&outer.place),
        (_, Reason::Named) => overlaps(outer, inner),
        (Reason::Named, _) => false,
        _ => outer.place.contains(&inner.place),
    };
    let absorb = |outer: &mut Capture, inner: &Capture| {
        widen_condition(outer, inner);
        if inner.place.contains(&outer.place) {
            outer.reason = outer.reason.max(inner.reason);
        }
    };
    if let Some(outer) = captures.iter_mut().find(|old| absorbs(old, &new)) {
        return absorb(outer, &new);
    }
    let position = captures.iter().position(|old| absorbs(&new, old));
    captures.retain(|old| {
        let is_absorbed = absorbs(&new, old);
        if is_absorbed {
            absorb(&mut new, old);
        }
        !is_absorbed
    });
    captures.insert(position.unwrap_or(captures.len()), new);
}

fn widen_condition(capture: &mut Capture, other: &Capture) {
    let own = std::mem::replace(&mut capture.condition, Condition::Always);
    capture.condition = own.or(other.condition.clone());
}
