//! A variable, or a field of one.

use std::fmt::{self, Display};

use proc_macro2::Span;
use syn::ext::IdentExt;
use syn::{Expr, Ident, Member, UnOp};

#[derive(Clone)]
pub struct Place {
    pub variable: DeclarationId,
    /// The variable's name, with the span of a use.
    pub root: Ident,
    pub steps: Vec<Step>,
    pub declared_at: Span,
    pub certainty: Certainty,
}

#[derive(Clone)]
pub enum Step {
    Field(Member),
    /// An explicit `*`. It is kept because `(*a).b` and `a.b` can be different fields.
    Deref,
}

/// How sure the analysis is that a name in a pattern made a variable.
///
/// In `Some(limit) =>`, `limit` could be a constant that is declared out of sight.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Certainty {
    Variable,
    MaybeConstant,
    /// As a variable, it would make the arms after it unreachable.
    LikelyConstant,
}

/// Numbers variables and local macros in the order of their declarations.
pub type DeclarationId = usize;

impl Place {
    /// Whether `other` is this place or a part of it.
    pub fn contains(&self, other: &Place) -> bool {
        self.variable == other.variable && other.steps.starts_with(&self.steps)
    }

    pub fn fields(&self) -> impl Iterator<Item = &Member> {
        self.steps.iter().filter_map(|step| match step {
            Step::Field(member) => Some(member),
            Step::Deref => None,
        })
    }
}

impl Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.root)?;
        self.fields().try_for_each(|member| match member {
            Member::Named(name) => write!(formatter, ".{name}"),
            Member::Unnamed(index) => write!(formatter, ".{}", index.index),
        })
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Step) -> bool {
        match (self, other) {
            (Step::Field(Member::Named(left)), Step::Field(Member::Named(right))) => {
                left == right || left.unraw() == right.unraw()
            }
            (Step::Field(left), Step::Field(right)) => left == right,
            (Step::Deref, Step::Deref) => true,
            _ => false,
        }
    }
}

/// Splits `(*a).b.0` into `a` and its steps. Any other kind of expression gives `None`.
pub(super) fn split(mut expr: &Expr) -> Option<(&Ident, Vec<Step>)> {
    let mut steps = Vec::new();
    loop {
        expr = match expr {
            Expr::Path(path) if path.qself.is_none() && path.attrs.is_empty() => {
                steps.reverse();
                return Some((path.path.get_ident()?, steps));
            }
            Expr::Field(field) if field.attrs.is_empty() => {
                steps.push(Step::Field(field.member.clone()));
                &field.base
            }
            Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) && unary.attrs.is_empty() => {
                steps.push(Step::Deref);
                &unary.expr
            }
            // `(&a).b` is `a.b`.
            Expr::Reference(reference)
                if reference.mutability.is_none()
                    && matches!(steps.last(), Some(Step::Field(_))) =>
            {
                &reference.expr
            }
            Expr::Paren(inner) if inner.attrs.is_empty() => &inner.expr,
            Expr::Group(inner) if inner.attrs.is_empty() => &inner.expr,
            _ => return None,
        };
    }
}

/// `*a` needs all of `a`, since what it points to may have no size.
pub(super) fn without_final_derefs(mut steps: Vec<Step>) -> Vec<Step> {
    while steps.last() == Some(&Step::Deref) {
        steps.pop();
    }
    steps
}

/// Looks through parentheses, and through the invisible ones that `macro_rules!` leaves.
pub(super) fn peel_parens(mut expr: &mut Expr) -> &mut Expr {
    loop {
        match expr {
            Expr::Paren(inner) => expr = &mut inner.expr,
            Expr::Group(inner) => expr = &mut inner.expr,
            _ => return expr,
        }
    }
}
