//! Broadcast handles, and what has become of them.

use foldhash::HashSet;

use super::conditions::PathId;
use super::value::Value;
use super::{Event, Flow, LateUse, OutdatedRead, Usage};
use crate::lint::source::{Site, Span};

use super::value::Name;

/// How many joins of branches a handle is followed back through.
const MOST_JOINS: usize = 3;

/// Clones of a handle have the same id.
pub type HandleId = usize;

#[derive(Default)]
pub struct Handle {
    /// Not known for a handle that the function was given.
    pub made: Option<Event>,
    pub contents: Value,
    /// Where branches gave different handles: each of those, and the path on which it is this one.
    pub alternatives: Vec<(PathId, HandleId)>,
    /// The place whose clone was broadcast, as it is written.
    pub original: Option<String>,
    /// How it has been used after `destroy`. Doing the same again is the same fault.
    late_uses: HashSet<Way>,
}

#[derive(PartialEq, Eq, Hash)]
enum Way {
    Method(Name),
    Udf(Site),
}

#[derive(Clone, Default)]
pub struct Fate {
    pub destroyed: Option<Event>,
    /// The change to its original.
    pub outdated: Option<Event>,
}

impl Flow {
    pub(super) fn new_handle(&mut self, made: Option<Event>, contents: Value) -> HandleId {
        self.handles.push(Handle { made, contents, ..Handle::default() });
        self.fates.grow(1)
    }

    pub(super) fn destroy(&mut self, handle: HandleId, span: Span) {
        let fate = self.fates.get(handle);
        if fate.destroyed.as_ref().is_some_and(|it| self.conditions.implies(self.path, it.path)) {
            return;
        }
        self.fates.set(handle, Fate { destroyed: Some(self.event(span)), ..fate.clone() });
        self.progress += 1;
        match self.handles[handle].alternatives.clone()[..] {
            [(_, only)] => self.destroy(only, span),
            ref several => {
                for &(path, alternative) in several {
                    let fate = self.fates.get(alternative).clone();
                    if fate.destroyed.is_none() && self.conditions.implies(path, self.path) {
                        let destroyed = Some(Event { path, ..self.event(span) });
                        self.fates.set(alternative, Fate { destroyed, ..fate });
                    }
                }
            }
        }
    }

    /// Whether `handle` is destroyed on every path to this point.
    pub(super) fn is_surely_destroyed(&self, handle: HandleId) -> bool {
        let destroyed = self.fates.get(handle).destroyed.as_ref();
        destroyed.is_some_and(|it| self.conditions.implies(self.path, it.path))
    }

    /// The `destroy` that a use at this point comes after, if the use is also on path `chosen`.
    pub(super) fn destruction(
        &self,
        handle: HandleId,
        chosen: PathId,
    ) -> Option<(HandleId, Event)> {
        self.find_destruction(handle, &mut vec![self.path, chosen], MOST_JOINS)
    }

    /// Returns whether the handle is destroyed.
    pub(super) fn check_alive(&mut self, handle: HandleId, span: Span, usage: Usage) -> bool {
        let destruction = self.destruction(handle, PathId::ALWAYS);
        destruction.map(|destruction| self.note_late_use(destruction, span, usage)).is_some()
    }

    pub(super) fn note_late_use(
        &mut self,
        (handle, destroyed): (HandleId, Event),
        span: Span,
        usage: Usage,
    ) {
        let used = self.event(span);
        let way = match &usage {
            Usage::Method(name) => Way::Method(name),
            Usage::Serialized => Way::Method("serialize"),
            Usage::Carried { udf, .. } => Way::Udf(udf.defined.site),
        };
        // A loop that uses a handle and destroys it has one fault, though both fail in round two.
        let is_repeated = used.site_beside(&destroyed) == destroyed.site_beside(&used);
        let ways = &mut self.handles[handle].late_uses;
        if ways.contains(&way) || (is_repeated && way == Way::Method("destroy") && !ways.is_empty())
        {
            return;
        }
        ways.insert(way);
        let made = self.handles[handle].made.as_ref().map(|made| made.site_beside(&destroyed));
        self.trace.late_uses.push(LateUse { used, destroyed, made, usage });
    }

    pub(super) fn check_current(&mut self, id: HandleId, chosen: PathId, span: Span) {
        let handle = &self.handles[id];
        if let (Some(changed), Some(made), Some(original)) =
            (&self.fates.get(id).outdated, &handle.made, &handle.original)
            && self.conditions.coincide(&[self.path, chosen, changed.path])
        {
            let (made, changed, original) = (made.clone(), changed.clone(), original.clone());
            self.trace.outdated_reads.push(OutdatedRead {
                made,
                changed,
                read: self.event(span),
                original,
            });
        }
    }

    fn find_destruction(
        &self,
        handle: HandleId,
        paths: &mut Vec<PathId>,
        joins: usize,
    ) -> Option<(HandleId, Event)> {
        if let Some(destroyed) = &self.fates.get(handle).destroyed
            && self.conditions.coincide(&[&paths[..], &[destroyed.path]].concat())
        {
            return Some((handle, destroyed.clone()));
        }
        let joins = joins.checked_sub(1)?;
        self.handles[handle].alternatives.iter().find_map(|(path, alternative)| {
            paths.push(*path);
            let found = self.find_destruction(*alternative, paths, joins);
            paths.pop();
            found
        })
    }
}
