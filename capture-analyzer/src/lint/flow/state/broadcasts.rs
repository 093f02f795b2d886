//! What becomes of broadcasts: they are made, used, outdated and destroyed.

use std::rc::Rc;

use super::machine::{Broadcast, Creation, State, UnorderedUse};
use super::serialization::Run;
use super::value::{Access, Address, BroadcastId, Kind, Mode, Occurrence, Origin, UdfValue, Value};
use super::{Fork, Symbol, Truth};
use crate::lint::flow::trace::{
    ComponentKind, Escape, EscapeCause, LateUse, Placement, StaleRead, Usage, ValueCall, Write,
};
use crate::lint::source::Span;

/// How many uses on other threads are remembered, to compare with later `destroy`s.
const MAX_UNORDERED_USES: usize = 64;

/// A use of one broadcast, and the condition under which it is that one.
type Use<'a> = (Truth, BroadcastId, Usage<'a>);

impl<'a> State<'a> {
    pub fn new_broadcast(&mut self, made: Option<Creation>, contents: Value<'a>) -> BroadcastId {
        let [slot, _] = [(); 2].map(|()| self.memory.slots.allocate(Value::default()));
        let broadcast =
            Broadcast { made, contents, slot, original: None, reported: <_>::default() };
        self.trace.uses_runtime = true;
        self.broadcasts.all.push(broadcast);
        self.broadcasts.all.len() - 1
    }

    /// `context.broadcast(value)`, whose argument is written at `written`.
    pub fn broadcast(
        &mut self,
        context: Symbol,
        value: &Value<'a>,
        span: Span,
        written: Span,
    ) -> Value<'a> {
        self.serialize(value, span);
        let cells = if value.is_tracked() { self.contents(value, None).cells } else { Vec::new() };
        let clone = match value.origin {
            Origin::CloneOf(index) => Some(self.broadcasts.clones[index as usize]),
            _ => None,
        };
        let can_change = !cells.is_empty() || value.symbol.inputs & Symbol::VOLATILE != 0;
        let made = Creation {
            event: self.event(span),
            path: self.path,
            loop_depth: self.broadcasts.loop_depth,
            arguments: if can_change {
                Symbol::default()
            } else {
                Symbol::of((), &[context, value.symbol])
            },
            source: clone.map(|(place, _)| self.route(place).0),
        };
        let id = self.new_broadcast(Some(made), value.clone().with_origin(Origin::Other));
        self.broadcasts.all[id].original = Some(clone.map_or(self.site(written), |it| it.1));
        // A cell behind an `Arc` is serialized as the value that it has now.
        let cells = cells.into_iter().map(|slot| Address::Slot(slot as u32));
        for place in clone.map(|it| it.0).into_iter().chain(cells) {
            let (slot, _) = self.route(place);
            self.broadcasts.snapshots.entry(slot).or_default().push((place, id));
        }
        self.progress += 1;
        Value::new(Kind::Broadcast(id), self.logic.fresh(0))
    }

    /// The broadcasts from `first` on that could move out of a loop, as far as one iteration shows:
    /// it made them under no condition, and kept none. The forks are the loop's and the iteration's.
    pub fn broadcasts_of_iteration(
        &mut self,
        first: BroadcastId,
        start: Fork,
        iteration: Fork,
    ) -> Vec<BroadcastId> {
        let is_candidate = |id: &BroadcastId| {
            self.broadcasts.all[*id].made.as_ref().is_some_and(|made| {
                // What a helper builds for itself is the helper's business.
                let is_from_outside = made.event.call.is_none()
                    || made.source.is_some_and(|it| start.checkpoint.had(it));
                made.loop_depth == self.broadcasts.loop_depth
                    && is_from_outside
                    && self.logic.implies(self.path, made.path)
            })
        };
        let mut made: Vec<_> = (first..self.broadcasts.all.len()).filter(is_candidate).collect();
        if !made.is_empty() {
            let slots = &self.memory.slots;
            let changed = slots
                .changes_since(iteration.checkpoint)
                .into_iter()
                .filter(|it| start.checkpoint.had(it.0));
            let kept = changed
                .map(|it| slots.get(it.0).clone())
                .filter(|it| it.access.mode != Mode::Moved);
            for value in Vec::from_iter(kept) {
                let handles = self.handles_in(&value);
                made.retain(|id| handles.iter().all(|it| it.1 != *id));
            }
        }
        made
    }

    /// Whether one call made both broadcasts, of the same value.
    pub fn are_made_alike(&self, first: BroadcastId, second: BroadcastId) -> bool {
        let [first, second] = [first, second].map(|id| self.broadcasts.all[id].made.as_ref());
        first.zip(second).is_some_and(|(first, second)| {
            first.arguments.is_same(second.arguments)
                && (first.event.site, first.event.outermost_site())
                    == (second.event.site, second.event.outermost_site())
        })
    }

    /// The origin of a clone of `original`, which is written at `written`.
    pub fn origin_of_clone(&mut self, original: &Value<'a>, written: Span) -> Origin {
        match (original.origin, original.access.place, &original.kind) {
            // These clones share what they point to.
            (origin @ Origin::BroadcastValue(_), ..)
            | (origin, _, Kind::Broadcast(_) | Kind::Udf(_) | Kind::Pointer(_)) => origin,
            (_, Some(place), _) if self.worker.is_none() => {
                self.broadcasts.clones.push((place, self.site(written)));
                Origin::CloneOf(self.broadcasts.clones.len() as u32 - 1)
            }
            _ => Origin::Other,
        }
    }

    /// The broadcasts that `handle` can be, each with its condition.
    pub fn broadcasts_of(&mut self, handle: &Value<'a>) -> Vec<(Truth, BroadcastId)> {
        let id = |(condition, value): (Truth, Value)| match value.kind {
            Kind::Broadcast(id) => Some((condition, id)),
            _ => None,
        };
        self.alternatives(handle).into_iter().filter_map(id).collect()
    }

    /// What `handle.value()` lends.
    pub fn broadcast_value(&mut self, handle: &Value<'a>, span: Span) -> Value<'a> {
        let broadcasts = self.broadcasts_of(handle);
        let contents =
            broadcasts.iter().map(|(it, id)| (*it, self.broadcasts.all[*id].contents.clone()));
        let contents = self.join(contents.collect()).with_access(Access::default()).borrow(false);
        if self.worker.is_some() {
            return self.pass_origin(handle.origin, Some(super::BROADCAST_VALUE), contents);
        }
        broadcasts.iter().for_each(|(condition, id)| self.check_current(*id, *condition, span));
        let made = broadcasts.first().and_then(|(_, id)| self.broadcasts.all[*id].made.as_ref());
        let call = ValueCall { site: self.site(span), made: made.map(|made| made.event.site) };
        self.broadcasts.value_calls.push(call);
        contents.with_origin(Origin::BroadcastValue(self.broadcasts.value_calls.len() as u32 - 1))
    }

    /// The condition under which `handle` has not been destroyed.
    pub fn is_alive(&mut self, handle: &Value<'a>) -> Truth {
        self.holds_for_choice(handle, |it, handle| {
            let Kind::Broadcast(id) = handle.kind else { return it.logic.unknown(0) };
            let Broadcast { made, slot, .. } = &it.broadcasts.all[id];
            let (slot, was_given) = (*slot, made.is_none());
            let at_first = if was_given { it.logic.test(handle.symbol) } else { Truth::TRUE };
            it.events(slot).iter().fold(at_first, |alive, (when, _)| it.logic.and_not(alive, *when))
        })
    }

    /// Reports a call of the method `name`, if `handle` has been destroyed.
    pub fn check_alive(&mut self, handle: &Value<'a>, name: &'a str, span: Span) {
        let uses =
            self.broadcasts_of(handle).into_iter().map(|(it, id)| (it, id, Usage::Method(name)));
        self.check_uses(uses.collect(), span);
    }

    pub fn destroy(&mut self, handle: &Value<'a>, span: Span) {
        for (condition, id) in self.broadcasts_of(handle) {
            let slot = self.broadcasts.all[id].slot;
            self.note_races(id, condition, span);
            self.record_event(slot, condition, span);
        }
    }

    /// Something that is not followed may have made this thread wait for the others.
    pub fn synchronize(&mut self) {
        self.broadcasts.unordered_uses.retain(|it| self.clock.is_own(it.time));
        self.clock.wait();
    }

    /// `value` is broadcast, sent as a row or serialized in another way.
    pub fn serialize(&mut self, value: &Value<'a>, span: Span) {
        if matches!(value.kind, Kind::Udf(_)) {
            self.run_udf(value, Run::Serialized, span);
        } else if self.worker.is_none() {
            let uses =
                self.handles_in(value).into_iter().map(|(it, id)| (it, id, Usage::Serialized));
            self.check_uses(uses.collect(), span);
        }
    }

    /// A job serializes `udf`, and runs it. `in_process` says that its workers are threads.
    pub fn ship(&mut self, udf: &Value<'a>, placement: Placement, in_process: bool, span: Span) {
        let sites = self.udfs_of(udf).into_iter().map(|(_, udf)| udf.definition.defined.site);
        self.trace.placements.extend(sites.map(|site| (site, placement)));
        let in_process = in_process || placement == Placement::Driver;
        self.run_udf(udf, Run::Shipped { in_process }, span);
    }

    /// `udf` may also be worker state, whose builder is what runs.
    pub fn run_udf(&mut self, udf: &Value<'a>, run: Run, span: Span) {
        if self.worker.is_some() {
            return;
        }
        let (mut uses, mut running) = (Vec::new(), Vec::new());
        for (chosen, udf) in self.udfs_of(udf) {
            if run == Run::Called && udf.may_be_built.get() {
                continue;
            }
            for (captured, (capture, part)) in udf.captures.iter().enumerate() {
                if !capture.is_tracked() {
                    continue;
                }
                let found = self.contents_in_run(capture, Some(*part), Some(run));
                running.extend(found.builders);
                for (condition, component) in found.components {
                    let ComponentKind::Handle { broadcast, is_opened } = component.kind else {
                        continue;
                    };
                    let condition = self.logic.and(chosen, condition);
                    if is_opened && run != Run::Serialized {
                        self.check_current(broadcast, condition, span);
                    }
                    if is_opened || run != Run::Called {
                        let udf = Rc::clone(&udf.definition);
                        uses.push((
                            condition,
                            broadcast,
                            Usage::Carried { udf, captured, component },
                        ));
                    }
                }
            }
            running.push(udf);
        }
        running.iter().for_each(|udf| self.note_running(udf, run));
        // One that is read cannot be fixed by a narrower capture, so it comes first.
        uses.sort_by_key(
            |it| !matches!(&it.2, Usage::Carried { component, .. } if component.is_read),
        );
        self.check_uses(uses, span);
    }

    /// The known UDFs that `udf` can be, each with its condition.
    pub fn udfs_of(&mut self, udf: &Value<'a>) -> Vec<(Truth, Rc<UdfValue<'a>>)> {
        let alternatives = self.alternatives(udf).into_iter();
        let known = |(condition, value)| match self.dereference(value).kind {
            Kind::Udf(udf) => Some((condition, udf?)),
            _ => None,
        };
        alternatives.filter_map(known).collect()
    }

    /// Code that is not followed may call `udf`, and so build the worker state that it uses.
    pub fn note_possible_call(&mut self, udf: &Rc<UdfValue<'a>>) {
        if self.worker.is_none() {
            for (capture, part) in &udf.captures {
                let builders = self.contents(capture, Some(*part)).builders;
                builders.iter().for_each(|builder| self.note_running(builder, Run::Called));
            }
            self.note_running(udf, Run::Called);
        }
    }

    fn note_running(&mut self, udf: &UdfValue<'a>, run: Run) {
        let definition = &udf.definition;
        match run {
            Run::Serialized => {}
            Run::Called | Run::Shipped { in_process: true } => {
                udf.may_be_built.set(definition.name.is_builder);
            }
            Run::Shipped { in_process: false } => {
                let writes = definition.effects.statics_written.iter();
                for (global, _, event) in writes.filter(|it| it.1 == Write::Store) {
                    let write = || (Rc::clone(definition), event.clone());
                    self.broadcasts.static_writes.entry(*global).or_insert_with(write);
                }
            }
        }
    }

    /// The broadcasts in `value`, each with the condition under which it is there.
    pub fn handles_in(&mut self, value: &Value<'a>) -> Vec<(Truth, BroadcastId)> {
        if !value.is_tracked() || !self.trace.uses_runtime {
            return Vec::new();
        }
        let handle =
            |(condition, component): (Truth, crate::lint::flow::trace::Component)| match component
                .kind
            {
                ComponentKind::Handle { broadcast, .. } => Some((condition, broadcast)),
                _ => None,
            };
        self.contents(value, None).components.into_iter().filter_map(handle).collect()
    }

    pub fn holds_destroyed(&mut self, value: &Value<'a>) -> bool {
        let handles = self.handles_in(value);
        handles.iter().any(|(_, id)| !self.events(self.broadcasts.all[*id].slot).is_empty())
    }

    /// Code that is not followed may have replaced the destroyed handles in `value`.
    pub fn forgive(&mut self, value: &Value<'a>) {
        for (_, id) in self.handles_in(value) {
            self.memory.slots.set(self.broadcasts.all[id].slot, Value::default());
        }
    }

    /// The handles in `value` are not followed past `span`.
    pub fn note_escape(&mut self, value: &Value<'a>, span: Span, cause: EscapeCause) {
        if self.worker.is_none()
            && let Some((_, id)) = self.handles_in(value).first()
        {
            let made = self.broadcasts.all[*id].made.as_ref().map(|made| made.event.site);
            self.trace.escapes.push(Escape { event: self.event(span), made, cause });
        }
    }

    /// `result` with another error, which is lost sight of if it has a `Drop`.
    pub fn fail_with(&mut self, result: Value<'a>, error: Value<'a>, span: Span) -> Value<'a> {
        if error.needs_drop() {
            self.note_escape(&error, span, EscapeCause::Limit);
        }
        result.with_error(error)
    }

    /// `changed` has changed, so the broadcasts of its clones have an old value.
    pub(super) fn outdate_snapshots(&mut self, changed: Address, span: Span) {
        if self.broadcasts.snapshots.is_empty() || self.worker.is_some() {
            return;
        }
        let (slot, route) = self.route(changed);
        let Some(mut snapshots) = self.broadcasts.snapshots.remove(&slot) else { return };
        snapshots.retain(|(place, id)| {
            let overlaps = self.route(*place).1.iter().zip(&route).all(|(a, b)| a == b);
            if overlaps {
                self.record_event(self.broadcasts.all[*id].slot + 1, Truth::TRUE, span);
            }
            !overlaps
        });
        self.broadcasts.snapshots.insert(slot, snapshots);
    }

    /// Records in `slot` that something happens here if `condition` holds, unless it has already.
    fn record_event(&mut self, slot: usize, condition: Truth, span: Span) {
        let earlier =
            self.events(slot).iter().fold(Truth::FALSE, |any, it| self.logic.or(any, it.0));
        if self.decide(earlier) != Truth::TRUE {
            let happened = Kind::Happened(Rc::new(Occurrence {
                event: self.event(span),
                time: self.clock.tick(),
                last_wait: self.clock.last_wait(),
                tests: self.logic.test_count(),
            }));
            let (condition, old) = (self.decide(condition), self.memory.slots.get(slot).clone());
            let new = self.select(condition, Value::new(happened, Symbol::default()), old);
            self.memory.slots.set(slot, new);
            self.progress += 1;
        }
    }

    /// What `slot` says has happened before this point, each with its condition.
    fn events(&mut self, slot: usize) -> Vec<(Truth, Rc<Occurrence>)> {
        let mut events = self.events_on_any_thread(slot);
        events.retain(|it| self.clock.has_seen(it.1.time));
        events
    }

    fn events_on_any_thread(&mut self, slot: usize) -> Vec<(Truth, Rc<Occurrence>)> {
        let recorded = self.memory.slots.get(slot).clone();
        if matches!(recorded.kind, Kind::Unknown) {
            return Vec::new();
        }
        let events = self.alternatives(&recorded).into_iter().filter_map(|it| match &it.1.kind {
            Kind::Happened(happened) => Some((it.0, Rc::clone(happened))),
            _ => None,
        });
        events.collect()
    }

    /// Reports the first of `uses` that some run is sure to make after a `destroy`.
    fn check_uses(&mut self, uses: Vec<Use<'a>>, span: Span) {
        let (mut any, mut first, mut certain) = (Truth::FALSE, None, None);
        let mut doubted = None;
        for (chosen, id, usage) in uses {
            for (when, destroyed) in self.events_on_any_thread(self.broadcasts.all[id].slot) {
                let is_race = !self.clock.has_seen(destroyed.time);
                if is_race && self.broadcasts.is_out_of_order {
                    continue;
                }
                let both = self.logic.and(chosen, when);
                if self.decide(both) != Truth::FALSE {
                    doubted = Some(id);
                }
                let may_come_later =
                    self.broadcasts.unordered_iterations.contains(&destroyed.tests);
                if may_come_later && !matches!(usage, Usage::Method("destroy"))
                    || is_race && !self.is_overtaken_by(&destroyed)
                {
                    continue;
                }
                any = self.logic.or(any, both);
                let found = Some((id, destroyed.event.clone(), usage.clone(), is_race));
                if certain.is_none()
                    && self.logic.are_compatible(chosen, when)
                    && self.logic.can_coincide(self.path, both, destroyed.tests)
                {
                    certain = found;
                } else if first.is_none() {
                    first = found;
                }
            }
            if self.clock.is_spawned() && self.broadcasts.unordered_uses.len() < MAX_UNORDERED_USES
            {
                let (event, time) = (self.event(span), self.clock.tick());
                let path = self.logic.and(self.path, chosen);
                self.broadcasts.unordered_uses.push(UnorderedUse {
                    broadcast: id,
                    event,
                    usage,
                    path,
                    time,
                });
            }
        }
        // It may not be known which broadcast is used, and yet that every one of them is destroyed.
        let found = certain.or_else(|| {
            first.filter(|_| {
                self.logic.implies(self.path, any)
                    && self.logic.can_coincide(self.path, any, usize::MAX)
            })
        });
        if let Some((id, destroyed, usage, is_race)) = found {
            self.report(
                id,
                LateUse {
                    used: self.event(span),
                    destroyed,
                    made: None,
                    usage,
                    aggregate: self.broadcasts.aggregate,
                    is_race,
                    is_in_loop: self.broadcasts.loop_depth > 0 && !is_race,
                },
            );
        } else if let Some(id) = doubted.filter(|id| self.broadcasts.all[*id].reported.is_empty()) {
            let handle = Value::new(Kind::Broadcast(id), Symbol::default());
            self.note_escape(&handle, span, EscapeCause::Undecided);
        }
    }

    /// Whether the first thread gave this one its work, and went on to `destroy` without a wait.
    /// Other threads are run as early as they can be, so their order shows nothing.
    fn is_overtaken_by(&self, destroyed: &Occurrence) -> bool {
        destroyed.time.is_on_first_thread()
            && destroyed.last_wait.is_none_or(|wait| self.clock.has_seen(wait))
    }

    fn note_races(&mut self, id: BroadcastId, condition: Truth, span: Span) {
        let path = self.logic.and(self.path, condition);
        let race = self.broadcasts.unordered_uses.iter().find(|it| {
            it.broadcast == id
                && !self.clock.has_seen(it.time)
                && self.logic.can_coincide(path, it.path, 0)
        });
        if let Some(UnorderedUse { event, usage, .. }) = race {
            let (used, usage, destroyed) = (event.clone(), usage.clone(), self.event(span));
            self.report(
                id,
                LateUse {
                    used,
                    destroyed,
                    made: None,
                    usage,
                    aggregate: None,
                    is_race: true,
                    is_in_loop: false,
                },
            );
        }
    }

    fn report(&mut self, id: BroadcastId, late: LateUse<'a>) {
        let way = match &late.usage {
            Usage::Method(name) => Ok(*name),
            Usage::Serialized => Ok("serialize"),
            Usage::Carried { udf, .. } => Err(udf.defined.site),
        };
        // A loop that uses a handle and destroys it has one fault, though both fail the second time.
        let is_repeated =
            late.used.site_beside(&late.destroyed) == late.destroyed.site_beside(&late.used);
        let Broadcast { made, reported, .. } = &mut self.broadcasts.all[id];
        let is_echo = is_repeated && way == Ok("destroy") && !reported.is_empty();
        if !is_echo && reported.insert(way) {
            let made = made.as_ref().map(|made| made.event.site_beside(&late.destroyed));
            self.trace.late_uses.push(LateUse { made, ..late });
        }
    }

    fn check_current(&mut self, id: BroadcastId, chosen: Truth, span: Span) {
        let slot = self.broadcasts.all[id].slot;
        for (when, changed) in self.events(slot + 1) {
            let both = self.logic.and(chosen, when);
            if self.events(slot).is_empty()
                && self.logic.are_compatible(chosen, when)
                && self.logic.can_coincide(self.path, both, changed.tests)
                && let Broadcast { made: Some(made), original: Some(original), .. } =
                    &self.broadcasts.all[id]
            {
                let (made, changed, original) =
                    (made.event.clone(), changed.event.clone(), *original);
                self.trace.stale_reads.push(StaleRead {
                    made,
                    changed,
                    read: self.event(span),
                    original,
                });
            }
        }
    }
}
