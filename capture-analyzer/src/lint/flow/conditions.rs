//! The conditions under which a point of the program is reached.
//!
//! Two events are reported together only if some run is sure to have both. A `destroy` under `if a`
//! and a use under no condition are a fault whenever `a` holds. A `destroy` under `if a` and a use
//! under `if b` are one only if `b` has nothing to do with `a`, since it could be its opposite.

use super::independence::are_independent;
use crate::lint::syntax::{Expr, Function};

/// How many conditions of a path are compared. Paths that differ by more never coincide.
const MOST_COMPARED: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Truth {
    Known(bool),
    /// An unknown that is recognised when it is tested again, and whether it is negated.
    Open(u32, bool),
}

/// A list of truths that all hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PathId(u32);

/// The code in the outermost function that decides a truth. `None` could be anything.
pub type Cause = Option<&'static Expr>;

pub struct Conditions {
    function: &'static Function,
    /// The end of each path but the empty one.
    links: Vec<Link>,
    unknowns: u32,
}

#[derive(Clone, Copy)]
struct Link {
    before: PathId,
    /// Links are numbered as they are made.
    path: PathId,
    truth: Truth,
    cause: Cause,
}

impl PathId {
    pub const ALWAYS: PathId = PathId(0);
}

impl std::ops::Not for Truth {
    type Output = Truth;

    fn not(self) -> Truth {
        match self {
            Truth::Known(truth) => Truth::Known(!truth),
            Truth::Open(unknown, is_negated) => Truth::Open(unknown, !is_negated),
        }
    }
}

impl Conditions {
    pub fn new(function: &'static Function) -> Conditions {
        Conditions { function, links: Vec::new(), unknowns: 0 }
    }

    pub fn unknown(&mut self) -> Truth {
        self.unknowns += 1;
        Truth::Open(self.unknowns, false)
    }

    pub fn both(&mut self, left: Truth, right: Truth) -> Truth {
        match (left, right) {
            (Truth::Known(true), other) | (other, Truth::Known(true)) => other,
            (Truth::Known(false), _) | (_, Truth::Known(false)) => Truth::Known(false),
            _ => self.unknown(),
        }
    }

    pub fn extend(&mut self, before: PathId, truth: Truth, cause: Cause) -> PathId {
        if matches!(truth, Truth::Known(_)) {
            return before;
        }
        let path = PathId(self.links.len() as u32 + 1);
        self.links.push(Link { before, path, truth, cause });
        path
    }

    /// `path`, and some truth about `cause` that is never tested again.
    pub fn obscure(&mut self, path: PathId, cause: Cause) -> PathId {
        let truth = self.unknown();
        self.extend(path, truth, cause)
    }

    /// Whether some run takes all of `paths`, if each of them can be taken.
    pub fn coincide(&self, paths: &[PathId]) -> bool {
        let mut firsts = paths.iter().enumerate();
        firsts
            .all(|(at, first)| paths[..at].iter().all(|other| self.are_compatible(*first, *other)))
    }

    pub fn implies(&self, premise: PathId, conclusion: PathId) -> bool {
        conclusion == PathId::ALWAYS
            || self.differences(premise, conclusion).is_some_and(|[_, needed]| needed.is_empty())
    }

    /// What `path` says about `truth`.
    pub fn decide(&self, path: PathId, truth: Truth) -> Truth {
        let said = self.truths(path).find(|it| *it == truth || *it == !truth);
        said.map_or(truth, |said| Truth::Known(said == truth))
    }

    fn are_compatible(&self, first: PathId, second: PathId) -> bool {
        if first == PathId::ALWAYS || second == PathId::ALWAYS {
            return true;
        }
        let are_unrelated = |a: &Link, b: &Link| {
            let (earlier, later) = if a.path.0 < b.path.0 { (a, b) } else { (b, a) };
            let causes = earlier.cause.zip(later.cause).filter(|_| a.truth != !b.truth);
            causes.is_some_and(|(earlier, later)| are_independent(self.function, earlier, later))
        };
        self.differences(first, second).is_some_and(|[ours, theirs]| {
            ours.iter().all(|a| theirs.iter().all(|b| are_unrelated(a, b)))
        })
    }

    /// For each of the paths, the links whose truths the other does not have.
    fn differences(&self, first: PathId, second: PathId) -> Option<[Vec<Link>; 2]> {
        let (mut ends, mut own) = ([first, second], [Vec::new(), Vec::new()]);
        while ends[0] != ends[1] {
            let side = usize::from(ends[1].0 > ends[0].0);
            let link = self.link(ends[side]).filter(|_| own[side].len() < MOST_COMPARED)?;
            ends[side] = link.before;
            own[side].push(link);
        }
        for (links, other) in own.iter_mut().zip([second, first]) {
            links.retain(|link| self.truths(other).all(|truth| truth != link.truth));
        }
        Some(own)
    }

    /// The latest truths of `path`.
    fn truths(&self, path: PathId) -> impl Iterator<Item = Truth> {
        let links = std::iter::successors(self.link(path), |last| self.link(last.before));
        links.map(|link| link.truth).take(MOST_COMPARED)
    }

    fn link(&self, path: PathId) -> Option<Link> {
        Some(self.links[(path.0 as usize).checked_sub(1)?])
    }
}
