//! Loops, and the iterators that they consume.
//!
//! The first iterations are run as they would really go, for as long as each shows something new: a
//! broadcast is made or destroyed, or a known condition skips some code. If iterations are left
//! after that, one more is run in which all that the loop changes is unknown.

use std::cell::Cell;

use super::control::Exit;
use super::interpreter::{Diverged, Interpreter, Step};
use crate::lint::flow::state::{
    Access, Adaptor, BroadcastId, Fork, Iter, Kind, MAX_ITEMS, Mode, Projection, Run, Symbol,
    Truth, Value,
};
use crate::lint::flow::trace::EscapeCause;
use crate::lint::semantic::CollectionKind;
use crate::lint::source::Span;
use crate::lint::syntax::{Jump, Loop, LoopHeader};

/// How many iterations are run one by one, and how many of those that may not be reached.
const MAX_ITERATIONS: usize = 128;
const MAX_UNCERTAIN_ITERATIONS: usize = 4;

/// What is done with each item.
pub type Body<'b, 'a> = &'b mut dyn FnMut(&mut Interpreter<'a>, Value<'a>) -> Step<()>;

/// Who consumes an iterator.
#[derive(Clone, Copy)]
pub struct Consumer {
    pub span: Span,
    /// How many expressions it runs for an item, outside the closures that it calls.
    pub size: usize,
    /// Its result says whether there were items. Otherwise an unknown source is taken to have one.
    pub notices_empty: bool,
}

/// One loop, as far as it has been run.
struct Iterations {
    size: usize,
    completed: usize,
    start: Fork,
    /// The start of the last iteration, and the fuel that it took.
    last: Fork,
    cost: usize,
    /// The broadcasts that every iteration so far has made, of the same value.
    invariants: Vec<BroadcastId>,
}

/// The adaptors that an item has yet to pass, each with the number of items that it has seen.
#[derive(Clone, Copy)]
struct Pipeline<'p, 'a> {
    adaptors: &'p [Adaptor<'a>],
    counts: &'p [Cell<Option<i64>>],
    exit: Exit,
    consumer: Consumer,
}

impl<'a> Interpreter<'a> {
    pub(super) fn run_loop(&mut self, repeat: &'a Loop) -> Step<Value<'a>> {
        let label = repeat.label.as_deref();
        let end = Span { start: repeat.body.span.end - 1, ..repeat.body.span };
        let run_body = |it: &mut Self| {
            it.with_target(it.target(Some(Jump::Continue), label), |it| it.run_block(&repeat.body))
                .0
        };
        if let LoopHeader::For(pattern, items) = &repeat.header {
            let consumer = Consumer { span: items.span, size: repeat.size, notices_empty: false };
            let items = self.eval(items)?;
            let mut body = |it: &mut Self, item| {
                it.scoped(end, |it| it.bind(pattern, item).and_then(|()| run_body(it))).map(drop)
            };
            let run =
                |it: &mut Self| it.iterate(items, consumer, &mut body).map(|()| Value::default());
            return self.with_target(self.target(Some(Jump::Break), label), run).0;
        }
        let condition =
            if let LoopHeader::While(condition) = &repeat.header { Some(condition) } else { None };
        let exit = Exit(self.targets.len());
        let run = |it: &mut Self| {
            it.in_loop(repeat.size, condition.is_some(), |it, iterations| {
                it.repeat(iterations, None, 0, &mut |it, _| {
                    let run = |it: &mut Self| {
                        if let Some(condition) = condition {
                            let truth = it.test(condition)?;
                            it.state.logic.note_loop_condition(truth);
                            it.leave_unless(truth, exit, Value::default(), end)?;
                        }
                        run_body(it)
                    };
                    it.scoped(end, run).map(drop)
                })
            })?;
            // The runs that are left would leave as the earlier ones did, unless none of those has.
            let has_left = !it.targets[exit.0].arrivals.is_empty();
            if has_left || condition.is_none() { Err(Diverged) } else { Ok(Value::default()) }
        };
        self.with_target(self.target(Some(Jump::Break), label), run).0
    }

    /// Runs `body` for each item of anything that a `for` takes.
    pub fn iterate(
        &mut self,
        items: Value<'a>,
        consumer: Consumer,
        body: Body<'_, 'a>,
    ) -> Step<()> {
        self.state.note_read(&items);
        let items =
            match self.call_trait("IntoIterator::into_iter", vec![items.clone()], consumer.span)? {
                Some(iterator) => iterator,
                None if matches!(items.kind, Kind::Pointer(_)) => {
                    self.state.dereference(items).borrow(false)
                }
                None => items,
            };
        let iter = match &items.kind {
            Kind::Iterator(iter) => Iter::clone(iter),
            Kind::Choice(_) => {
                let iterate = &mut |it: &mut Self, items| {
                    it.iterate(items, consumer, body).map(|()| Value::default())
                };
                return self.for_each_alternative(&items, iterate).map(drop);
            }
            _ => Iter { source: items.clone(), adaptors: Vec::new(), consumed: Some(0) },
        };
        // Whoever has lent an iterator goes on with it from a point that is not followed.
        if let (Kind::Iterator(_), Some(place), true) =
            (&items.kind, items.access.place, items.access.is_mutable_reference())
        {
            let rest = Kind::Iterator(Iter { consumed: None, ..iter.clone() }.into());
            self.state.store(place, Value::new(rest, items.symbol));
        }
        let counts = vec![Cell::new(iter.consumed.map(|count| count as i64)); iter.adaptors.len()];
        let run = |it: &mut Self, exit| {
            let pipeline = Pipeline { adaptors: &iter.adaptors, counts: &counts, exit, consumer };
            it.in_loop(consumer.size, true, |it, iterations| {
                it.drain_source(&iter, pipeline, iterations, body)
            })?;
            Ok(Value::default())
        };
        self.with_exit(run).map(drop)
    }

    fn drain_source(
        &mut self,
        iter: &Iter<'a>,
        pipeline: Pipeline<'_, 'a>,
        iterations: &mut Iterations,
        body: Body<'_, 'a>,
    ) -> Step<()> {
        let (source, Pipeline { exit, consumer: Consumer { span, notices_empty, .. }, .. }) =
            (&iter.source, pipeline);
        let mut first = iter.consumed;
        let length = match &source.kind {
            Kind::Optional(optional) if first == Some(0) => {
                let item = self.state.project(source, Projection::Inner);
                return self.when(optional.is_present, |it| it.feed(pipeline, item, body));
            }
            Kind::Channel(..) | Kind::Record(_) => {
                let source = self.materialize(source.clone());
                return self.repeat(iterations, None, 0, &mut |it, position| {
                    let next = match source.kind {
                        Kind::Channel(_, queue) => it.receive(queue)?,
                        _ => {
                            let source = it.state.refresh(source.clone().borrow(true));
                            let next = it.call_trait("Iterator::next", vec![source], span)?;
                            next.unwrap_or_else(|| {
                                it.state.computed_from(std::slice::from_ref(&iter.source))
                            })
                        }
                    };
                    let is_present = it.state.is_present(&next);
                    it.leave_unless(is_present, exit, Value::default(), span)?;
                    let item = it.state.project(&next, Projection::Inner);
                    it.feed(pipeline.counted_if(position.is_some()), item, body)
                });
            }
            Kind::Collection(collection) => {
                if source.access.is_mutable_reference() {
                    self.state.note_change(source, span);
                }
                if let Some(consumed) = first {
                    if !self.run_known_items(source, consumed, pipeline, iterations, body)?
                        || collection.is_complete
                            && (!self.state.runs_every_branch() || iterations.completed > 0)
                    {
                        return Ok(());
                    }
                    first = Some(consumed.max(collection.items.len()));
                }
                collection.known_length.filter(|_| !collection.is_complete)
            }
            Kind::Range { start, end, .. } => {
                start.zip(*end).map(|(start, end)| end.saturating_sub(start).max(0) as u64)
            }
            // It may be the receiver of a channel that is not followed.
            _ => {
                self.state.clock.wait();
                None
            }
        };
        let length = length.zip(first).map(|(length, first)| length.saturating_sub(first as u64));
        let (length, fork) =
            (length.filter(|_| !self.state.runs_every_branch()), self.state.fork());
        let is_first_assumed = length.is_none()
            && first == Some(0)
            && !notices_empty
            && !self.state.logic.has_branched_on(source.symbol.inputs);
        let result = self.repeat(iterations, length, source.symbol.inputs, &mut |it, count| {
            let position = first.zip(count).map(|(first, count)| first + count);
            if length.is_none() && !(is_first_assumed && count == Some(0)) {
                let is_over = match position {
                    Some(0) => it.state.logic.test(Symbol::of("is_empty", &[source.symbol])),
                    Some(position) => {
                        it.state.logic.test(Symbol::of(("ends at", position), &[source.symbol]))
                    }
                    None => it.state.logic.unknown(source.symbol.inputs),
                };
                it.state.logic.note_loop_condition(is_over);
                let has_more = it.state.logic.not(is_over);
                it.leave_unless(has_more, exit, Value::default(), span)?;
            }
            let item = match source.kind {
                Kind::Range { bytes, start, .. } => {
                    let number = start
                        .zip(position)
                        .and_then(|(start, position)| start.checked_add(position as i64));
                    Value::number(bytes, number, it.state.logic.fresh(source.symbol.inputs))
                }
                _ => it.item_of(source, None),
            };
            it.feed(pipeline.counted_if(position.is_some()), item, body)
        });
        // A body that never ends is passed only by a source that has no items.
        if result.is_err()
            && self.suspension.is_none()
            && is_first_assumed
            && iterations.completed == 0
        {
            self.state.rewind(fork);
            let is_empty = self.state.logic.guess();
            self.state.pass_check(source.symbol.inputs);
            if self
                .targets
                .iter()
                .any(|target| target.jump == Some(Jump::Break) && !target.arrivals.is_empty())
            {
                self.state.path = self.state.logic.and(self.state.path, is_empty);
            }
            return Ok(());
        }
        result
    }

    /// Returns false if the budget did not allow for all of them.
    fn run_known_items(
        &mut self,
        source: &Value<'a>,
        consumed: usize,
        pipeline: Pipeline<'_, 'a>,
        iterations: &mut Iterations,
        body: Body<'_, 'a>,
    ) -> Step<bool> {
        let Kind::Collection(collection) = &source.kind else { return Ok(true) };
        let start = self.state.logic.tick();
        for item in collection.items.iter().skip(consumed) {
            // Where every branch is run, only items of other types can show anything new.
            let is_repeated = iterations.completed > 0 && item.value.declared_type().is_none();
            if self.state.runs_every_branch() && is_repeated {
                continue;
            }
            let is_present = self.state.decide(item.is_present);
            let outer = self.state.broadcasts.unordered_iterations.clone();
            if !collection.is_ordered {
                self.state.broadcasts.unordered_iterations = start..self.state.logic.tick();
            }
            let has_run = self.iteration(iterations, |it| {
                let value = it.item_of(source, Some(item.id));
                let pipeline = pipeline.counted_if(collection.is_ordered);
                it.when(is_present, |it| it.feed(pipeline, value, body))
            });
            self.state.broadcasts.unordered_iterations = outer;
            let has_run = has_run?;
            pipeline.counted_if(is_present.known().is_some());
            if !has_run {
                self.state.note_escape(source, pipeline.consumer.span, EscapeCause::Limit);
                self.state.forgive(source);
                self.state.widen_changes(iterations.last, source.symbol.inputs);
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What iterating over `source` gives for one of its items.
    fn item_of(&mut self, source: &Value<'a>, id: Option<u32>) -> Value<'a> {
        let value = self.state.project(source, Projection::Item(id));
        match &source.kind {
            Kind::Collection(map) if map.kind == CollectionKind::Map => {
                let key =
                    map.items.iter().find(|item| Some(item.id) == id).map(|item| item.key.clone());
                Value::tuple([
                    key.unwrap_or_else(|| self.state.computed_from(std::slice::from_ref(source))),
                    value,
                ])
            }
            _ => value,
        }
    }

    /// Passes one item through the adaptors, to `body`.
    fn feed(
        &mut self,
        pipeline: Pipeline<'_, 'a>,
        item: Value<'a>,
        body: Body<'_, 'a>,
    ) -> Step<()> {
        let Some((adaptor, adaptors)) = pipeline.adaptors.split_first() else {
            return body(self, item);
        };
        let (Pipeline { exit, consumer, .. }, span) = (pipeline, pipeline.consumer.span);
        let rest = Pipeline { adaptors, counts: &pipeline.counts[1..], ..pipeline };
        let count = pipeline.counts[0].replace(pipeline.counts[0].get().map(|count| count + 1));
        let number = |it: &mut Self, number| {
            Value::number(8, number, it.state.logic.fresh(item.symbol.inputs))
        };
        let (passes, item) = match adaptor {
            Adaptor::Map(function) => (Truth::TRUE, self.apply(function, vec![item], span)?),
            Adaptor::Scan(slot, function) => {
                let state = self.state.load(Access::new(Mode::Reference, *slot, true));
                (Truth::TRUE, self.apply(function, vec![state, item], span)?)
            }
            Adaptor::Inspect(function)
            | Adaptor::Filter(function)
            | Adaptor::TakeWhile(function) => {
                let result = self.apply(function, vec![item.clone().borrow(false)], span)?;
                let holds = self.truth_of(&result);
                if let Adaptor::TakeWhile(_) = adaptor {
                    self.leave_unless(holds, exit, Value::default(), span)?;
                }
                (if let Adaptor::Filter(_) = adaptor { holds } else { Truth::TRUE }, item)
            }
            Adaptor::WhileSome => {
                let is_present = self.state.is_present(&item);
                self.leave_unless(is_present, exit, Value::default(), span)?;
                (Truth::TRUE, self.state.project(&item, Projection::Inner))
            }
            Adaptor::Flatten if matches!(item.kind, Kind::Optional(_)) => {
                (self.state.is_present(&item), self.state.project(&item, Projection::Inner))
            }
            Adaptor::Flatten => {
                let is_counted = item.length().is_some();
                return self.iterate(item, consumer, &mut |it, item| {
                    it.feed(rest.counted_if(is_counted), item, body)
                });
            }
            Adaptor::Field(name) => {
                (Truth::TRUE, self.state.project(&item, Projection::Field(name)))
            }
            Adaptor::Cloned => (Truth::TRUE, self.state.duplicate(&item)),
            Adaptor::Enumerate => (Truth::TRUE, Value::tuple([number(self, count), item])),
            Adaptor::Zip(other) => {
                let position = number(self, count);
                let is_left =
                    count.zip(other.length()).is_none_or(|(count, length)| (count as u64) < length);
                self.leave_unless(is_left.into(), exit, Value::default(), span)?;
                let partner = match other.kind {
                    Kind::Range { bytes, start, .. } => Value::number(
                        bytes,
                        start.zip(count).and_then(|(a, b)| a.checked_add(b)),
                        position.symbol,
                    ),
                    _ => {
                        let found = self.state.lookup(other, &position);
                        self.state.found_item(&found)
                    }
                };
                (Truth::TRUE, Value::tuple([item, partner]))
            }
            Adaptor::Skip(_) | Adaptor::Take(_) if count.is_none() && !item.is_tracked() => {
                (Truth::TRUE, item)
            }
            Adaptor::Skip(limit) if count.is_some() => {
                let position = number(self, count);
                let is_skipped = self.is_less(&position, limit);
                (self.state.logic.not(is_skipped), item)
            }
            Adaptor::Take(limit) if count.is_some() => {
                let next = number(self, count.map(|count| count + 1));
                // An unknown limit is taken to be positive, unless a `skip` could share out handles.
                let wants_any = if item.is_tracked() {
                    self.is_less(&Value::integer(8, 0), limit)
                } else {
                    (limit.as_count() != Some(0)).into()
                };
                self.leave_unless(wants_any, exit, Value::default(), span)?;
                self.feed(rest, item, body)?;
                let wants_more = self.is_less(&next, limit);
                return self.leave_unless(wants_more, exit, Value::default(), span);
            }
            Adaptor::Sample if !item.is_tracked() => {
                rest.counted_if(false);
                (Truth::TRUE, self.state.forget(&item, 0).with_origin(item.origin))
            }
            Adaptor::Skip(_) | Adaptor::Take(_) | Adaptor::Sample => {
                (self.state.logic.guess(), item)
            }
            Adaptor::Job(udf) => {
                self.state.run_udf(udf, Run::Shipped { in_process: true }, span);
                self.state.serialize(&item, span);
                let result = Value::unknown(self.state.logic.new_input());
                (Truth::TRUE, self.state.maybe(result))
            }
        };
        let passes = self.state.decide(passes);
        let result = self.when(passes, |it| it.feed(rest, item, body));
        rest.counted_if(passes.known().is_some());
        result
    }

    /// `has_fixed_end` says that the loop ends by itself, so that a test in it may mean "the last time".
    fn in_loop(
        &mut self,
        size: usize,
        has_fixed_end: bool,
        run: impl FnOnce(&mut Self, &mut Iterations) -> Step<()>,
    ) -> Step<()> {
        let (start, outer) = (self.state.fork(), self.state.logic.first_test_of_loop);
        let mut iterations =
            Iterations { size, completed: 0, start, last: start, cost: 0, invariants: Vec::new() };
        if has_fixed_end {
            self.state.logic.enter_loop();
        }
        self.state.broadcasts.loop_depth += 1;
        let result = run(self, &mut iterations);
        self.state.broadcasts.loop_depth -= 1;
        if let Some(continuation) = &mut self.suspension {
            // A loop that waits before it does anything else can simply start again.
            continuation.is_lost |=
                continuation.is_at_loop || continuation.statements.drain(..).any(|it| it.2 > 0);
            continuation.is_at_loop = true;
        }
        self.state.logic.first_test_of_loop = outer;
        if iterations.completed > 1 && self.state.frame.call.is_none() {
            let made = iterations
                .invariants
                .iter()
                .filter_map(|id| self.state.broadcasts.all[*id].made.as_ref());
            self.state.trace.loop_broadcasts.extend(made.map(|made| made.event.clone()));
        }
        result
    }

    /// Calls `run` up to `length` times. It is given its position, or `None` to stand for any later one.
    fn repeat(
        &mut self,
        iterations: &mut Iterations,
        length: Option<u64>,
        inputs: u64,
        run: &mut dyn FnMut(&mut Self, Option<usize>) -> Step<()>,
    ) -> Step<()> {
        let is_short = length.is_some_and(|length| length <= MAX_ITEMS as u64);
        let (mut position, mut uncertain, mut is_telling) = (0, 0, true);
        while length != Some(position as u64) {
            let (path, progress) = (self.state.path, self.state.progress);
            let is_affordable = iterations.completed < 2 || self.budget.fuel > 3 * iterations.cost;
            let goes_on = is_short
                || is_telling && position < MAX_ITERATIONS && uncertain < MAX_UNCERTAIN_ITERATIONS;
            if !(goes_on
                && is_affordable
                && self.iteration(iterations, |it| run(it, Some(position)))?)
            {
                self.state.widen_changes(iterations.last, inputs);
                let logic = &mut self.state.logic;
                let outer = logic.first_test_of_summary;
                logic.first_test_of_summary = outer.or((position > 0).then(|| logic.test_count()));
                let mut has_run = self.iteration(iterations, |it| run(it, None));
                // It may have changed a value after broadcasting it.
                if matches!(has_run, Ok(true)) && !iterations.invariants.is_empty() {
                    has_run = self.iteration(iterations, |it| run(it, None));
                }
                self.state.logic.first_test_of_summary = outer;
                if has_run? {
                    self.state.widen_changes(iterations.last, inputs);
                }
                break;
            } else if self.state.runs_every_branch() {
                break;
            }
            position += 1;
            uncertain += usize::from(self.state.path != path);
            is_telling = self.state.progress != progress;
        }
        Ok(())
    }

    /// Runs one iteration, and returns false if the budget does not allow that. The first is free.
    fn iteration(
        &mut self,
        iterations: &mut Iterations,
        run: impl FnOnce(&mut Self) -> Step<()>,
    ) -> Step<bool> {
        if iterations.completed == 1 {
            self.refuel(4 * iterations.size);
        }
        let (fork, fuel, first) =
            (self.state.fork(), self.budget.fuel, self.state.broadcasts.all.len());
        let result = if iterations.completed == 0 {
            Some(run(self))
        } else {
            self.spend(iterations.size + 1, run)
        };
        let Some(result) = result else {
            iterations.invariants.clear();
            return Ok(false);
        };
        result?;
        (iterations.last, iterations.cost) = (fork, fuel.saturating_sub(self.budget.fuel));
        if self.state.frame.call.is_none()
            && (iterations.completed == 0 || !iterations.invariants.is_empty())
        {
            let made = self.state.broadcasts_of_iteration(first, iterations.start, fork);
            if iterations.completed == 0 {
                iterations.invariants = made;
            } else {
                iterations
                    .invariants
                    .retain(|old| made.iter().any(|new| self.state.are_made_alike(*old, *new)));
            }
        }
        iterations.completed += 1;
        Ok(true)
    }
}

impl Pipeline<'_, '_> {
    /// Loses count of the items, unless `is_counted`.
    fn counted_if(self, is_counted: bool) -> Self {
        self.counts.iter().filter(|_| !is_counted).for_each(|count| count.set(None));
        self
    }
}
