//! The expressions that use a variable, bind one, or assign to one.

use std::mem;

use syn::visit_mut::{self, VisitMut};
use syn::{Arm, Attribute, BinOp, Expr, ExprMatch, Pat};

use super::record::Use;
use super::walker::Walker;
use super::{Certainty, Condition, Reason, place};

impl Walker<'_> {
    pub(super) fn walk_expr(&mut self, expr: &mut Expr) {
        if let Some(attributes) = place_attributes(expr).filter(|found| !found.is_empty()) {
            self.visit_attributes_mut(attributes);
            let removed = mem::take(attributes);
            self.walk_expr(expr);
            return place_attributes(expr).into_iter().for_each(|now| now.clone_from(&removed));
        }
        if let Some((root, steps)) = place::split(expr) {
            return self.record(Use::read(root, place::without_final_derefs(steps)));
        }
        match expr {
            Expr::Closure(_) => return self.walk_closure(expr, None, None),
            Expr::Match(matched) => return self.walk_match(matched),
            Expr::Path(_) => return,
            Expr::Call(call) => {
                if let Some((root, steps)) =
                    place::split(&call.func).filter(|(_, steps)| steps.is_empty())
                {
                    self.visit_attributes_mut(&mut call.attrs);
                    self.record(Use { is_called: true, ..Use::read(root, steps) });
                    return call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                }
            }
            // The variables of a `let` in a condition last to the end of its `if`, `while` or arm.
            Expr::Let(binding) => {
                self.walk_scrutinee(&mut binding.expr, &mut [&mut binding.pat], false);
                return self.bind(&mut binding.pat, Certainty::MaybeConstant, &Condition::Always);
            }
            Expr::If(branch) => {
                self.visit_attributes_mut(&mut branch.attrs);
                self.scoped(|walker| {
                    walker.visit_expr_mut(&mut branch.cond);
                    walker.visit_block_mut(&mut branch.then_branch);
                });
                if let Some((_, otherwise)) = &mut branch.else_branch {
                    self.visit_expr_mut(otherwise);
                }
                return;
            }
            Expr::While(repeat) => {
                return self.scoped(|walker| visit_mut::visit_expr_while_mut(walker, repeat));
            }
            Expr::ForLoop(repeat) => {
                self.visit_attributes_mut(&mut repeat.attrs);
                self.visit_expr_mut(&mut repeat.expr);
                return self.scoped(|walker| {
                    walker.bind(&mut repeat.pat, Certainty::Variable, &Condition::Always);
                    walker.visit_block_mut(&mut repeat.body);
                });
            }
            Expr::Assign(assign) => {
                if let (Expr::Infer(_), Some((root, steps))) =
                    (&*assign.left, place::split(&assign.right))
                    && steps.last() != Some(&place::Step::Deref)
                {
                    self.visit_attributes_mut(&mut assign.attrs);
                    return self.record(Use { reason: Reason::Named, ..Use::read(root, steps) });
                }
                if assign.attrs.is_empty() {
                    self.walk_assignment_target(&assign.left);
                }
            }
            Expr::Binary(binary) if assigns(binary.op) => self.walk_assignment_target(&binary.left),
            Expr::Reference(borrow) if borrow.mutability.is_some() => {
                self.walk_assignment_target(&borrow.expr)
            }
            _ => {}
        }
        visit_mut::visit_expr_mut(self, expr);
    }

    fn walk_match(&mut self, matched: &mut ExprMatch) {
        self.visit_attributes_mut(&mut matched.attrs);
        if matched.arms.iter().all(|arm| Condition::of(&arm.attrs).is_always()) {
            let mut patterns: Vec<&mut Pat> =
                matched.arms.iter_mut().map(|arm| &mut arm.pat).collect();
            self.walk_scrutinee(&mut matched.expr, &mut patterns, true);
        } else {
            self.visit_expr_mut(&mut matched.expr);
        }
        let last = matched.arms.len().saturating_sub(1);
        for (position, arm) in matched.arms.iter_mut().enumerate() {
            let bare_name = if position == last || !arm.attrs.is_empty() {
                Certainty::MaybeConstant
            } else {
                Certainty::LikelyConstant
            };
            self.cfg_scoped(|walker| walker.scoped(|walker| walker.walk_arm(arm, bare_name)));
        }
    }

    fn walk_arm(&mut self, arm: &mut Arm, bare_name: Certainty) {
        self.visit_attributes_mut(&mut arm.attrs);
        self.bind(&mut arm.pat, bare_name, &Condition::Always);
        self.visit_expr_mut(&mut arm.body);
    }

    fn walk_assignment_target(&mut self, target: &Expr) {
        // A macro with a syntax of its own may mean something else by `=`.
        if self.open_closures.is_empty() || self.macros.foreign_depth > 0 {
            return;
        }
        match (place::split(target), target) {
            (Some((root, steps)), _) => self.record_assignment(root, steps),
            (None, Expr::Index(inner)) => self.walk_assignment_target(&inner.expr),
            (None, Expr::Field(inner)) => self.walk_assignment_target(&inner.base),
            (None, Expr::Tuple(tuple)) => {
                tuple.elems.iter().for_each(|inner| self.walk_assignment_target(inner))
            }
            _ => {}
        }
    }
}

/// The attributes of an expression that could be a place.
fn place_attributes(expr: &mut Expr) -> Option<&mut Vec<Attribute>> {
    match expr {
        Expr::Path(path) => Some(&mut path.attrs),
        Expr::Field(field) => Some(&mut field.attrs),
        Expr::Unary(unary) => Some(&mut unary.attrs),
        Expr::Paren(inner) => Some(&mut inner.attrs),
        _ => None,
    }
}

/// Whether this is a compound assignment, such as `+=`.
pub fn assigns(operator: BinOp) -> bool {
    matches!(
        operator,
        BinOp::AddAssign(_)
            | BinOp::SubAssign(_)
            | BinOp::MulAssign(_)
            | BinOp::DivAssign(_)
            | BinOp::RemAssign(_)
            | BinOp::BitXorAssign(_)
            | BinOp::BitAndAssign(_)
            | BinOp::BitOrAssign(_)
            | BinOp::ShlAssign(_)
            | BinOp::ShrAssign(_)
    )
}
