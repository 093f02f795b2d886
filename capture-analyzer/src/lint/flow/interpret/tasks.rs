//! Code that runs later or elsewhere: futures, threads and the channels between them.
//!
//! A future runs where it is awaited. A thread runs where it is spawned, until it waits for a
//! message, and goes on when another thread waits in its turn. One that waits for any other signal
//! runs where it is joined. Either way it has a [`Clock`] of its own, so that it sees
//! only the `destroy`s that a real run would put before it.
//!
//! [`Clock`]: crate::lint::flow::state::Clock

use std::mem;
use std::ops::Range;

use super::interpreter::{
    Continuation, Diverged, Interpreter, Invocation, ResultUse, Step, Target, Task, Work,
};
use crate::lint::flow::state::{
    Callee, Collection, End, Kind, Projection, Role, Slot, Truth, Value,
};
use crate::lint::flow::trace::EscapeCause;
use crate::lint::semantic::CollectionKind;
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, Jump, methods};

/// How many of the latest tasks get a turn when one waits.
const MAX_WAITING_TASKS: usize = 16;

impl<'a> Interpreter<'a> {
    pub fn await_value(&mut self, value: Value<'a>, span: Span) -> Step<Value<'a>> {
        match &value.kind {
            Kind::Future(future) => match &future.callee {
                Callee::Function(id) => {
                    // A finding points at the `await`, unless the call is right there.
                    let span = if span.contains(future.span) { future.span } else { span };
                    self.run_function(*id, Invocation::new("", future.arguments.clone(), span))
                }
                Callee::Block(block) => {
                    let result = self.call_closure(block, Vec::new(), Some(span))?;
                    block.moved.iter().try_for_each(|(_, slot)| self.drop_slot(*slot, span))?;
                    Ok(result)
                }
                Callee::Timeout => {
                    self.await_value(future.arguments[0].clone(), span).map(Value::some)
                }
            },
            Kind::Task(task) => Ok(Value::some(self.join_task(*task))),
            Kind::Channel(_, queue) => self.receive(*queue),
            Kind::Choice(_) => {
                self.for_each_alternative(&value, &mut |it, value| it.await_value(value, span))
            }
            // The models of async methods do their work at the call, and give the result.
            Kind::Optional(optional) if matches!(optional.role, Role::Guard) => {
                Ok(self.state.project(&value, Projection::Inner))
            }
            Kind::Unknown => {
                self.state.synchronize();
                Ok(value)
            }
            _ => Ok(value),
        }
    }

    /// `join!` or `try_join!`. Its futures take turns, so none is sure to come before another.
    pub(super) fn await_all(
        &mut self,
        futures: Vec<Value<'a>>,
        is_fallible: bool,
        span: Span,
    ) -> Step<Value<'a>> {
        let spawn = |future| {
            self.state.broadcasts.forget_unordered_uses();
            self.spawn(future, span)
        };
        let tasks: Vec<_> = futures.into_iter().map(spawn).collect();
        let results: Vec<_> = tasks.into_iter().map(|task| self.join_task(task)).collect();
        if !is_fallible {
            return Ok(Value::tuple(results));
        }
        let values =
            Vec::from_iter(results.iter().map(|it| self.state.project(it, Projection::Inner)));
        Ok(self.state.maybe(Value::tuple(values)))
    }

    /// Starts a closure or a future on a thread of its own, and returns its number.
    pub fn spawn(&mut self, work: Value<'a>, span: Span) -> usize {
        let (task, waits) = (self.tasks.len(), self.waits_for_signal(&work));
        let clock = self.state.clock.spawn(task + 1);
        self.tasks.push(Task {
            pending: Some(Work::Start(work)),
            result: Value::default(),
            clock,
            span,
        });
        if !waits || self.state.runs_every_branch() {
            self.run_task(task, !self.state.runs_every_branch());
        }
        task
    }

    pub fn task_count(&self) -> usize {
        self.tasks.len()
    }

    pub fn join_task(&mut self, task: usize) -> Value<'a> {
        // Whatever it waits for comes from the other threads.
        if self.tasks[task].pending.is_some() {
            self.run_other_tasks();
        }
        self.run_task(task, false);
        self.state.clock.learn(&self.tasks[task].clock);
        self.tasks[task].result.clone()
    }

    pub fn join_tasks(&mut self, tasks: Range<usize>) {
        tasks.for_each(|task| _ = self.join_task(task));
    }

    /// The slot of its queue. The next one says whether it is bounded.
    pub fn new_channel(&mut self, is_bounded: bool) -> Slot {
        let queue = self.state.new_list(CollectionKind::List, Vec::new());
        [queue, Value::bool(is_bounded)].map(|it| self.state.memory.slots.allocate(it))[0]
    }

    pub fn send(&mut self, queue: Slot, message: Value<'a>) {
        // With a small buffer, a sender waits for the receiver to finish an earlier message.
        if !matches!(self.state.memory.slots.get(queue + 1).kind, Kind::Bool(Truth::FALSE)) {
            self.state.synchronize();
        }
        let sent =
            Value::new(Kind::Sent(self.state.clock.clone().into()), self.state.logic.fresh(0));
        self.change_queue(queue, |it, queue| {
            // Behind unknown messages, its time is not worth the order of the known ones.
            let sent =
                if queue.is_complete || message.is_tracked() { sent } else { Value::default() };
            it.state.push(queue, End::Back, Value::tuple([sent, message]))
        });
    }

    /// An `Option` of the next message.
    pub fn receive(&mut self, queue: Slot) -> Step<Value<'a>> {
        if self.state.memory.slots.get(queue).length() == Some(0) {
            match self.can_suspend {
                Some((path, targets))
                    if path == self.state.path
                        && self.targets[targets..].iter().all(|it| it.arrivals.is_empty()) =>
                {
                    self.suspension = Some(Continuation::default());
                    return Err(Diverged);
                }
                _ => self.run_other_tasks(),
            }
        }
        self.state.synchronize();
        let before = self.state.memory.slots.get(queue).clone();
        let mut next = Value::default();
        self.change_queue(queue, |it, queue| {
            let matches = it.state.find_end(queue, End::Front, before.symbol);
            next = it.state.matched_item(&before, &matches);
            it.state.remove_matches(queue, &matches);
        });
        let (is_present, entry) =
            (self.state.is_present(&next), self.state.project(&next, Projection::Inner));
        let [sent, message] =
            ["0", "1"].map(|name| self.state.project(&entry, Projection::Field(name)));
        if let Kind::Sent(sender) = &sent.kind
            && is_present != Truth::FALSE
        {
            self.state.clock.learn(sender);
        }
        // Another thread may yet send something that is not followed.
        let arrives = if self.tasks.is_empty() { Truth::FALSE } else { self.state.logic.guess() };
        Ok(Value::optional(self.state.logic.or(is_present, arrives), message))
    }

    /// A reference to the last message. It is known only if no other thread can be sending it now.
    pub fn last_message(&mut self, queue: Slot) -> Value<'a> {
        self.state.synchronize();
        let unknown = Value::unknown(self.state.logic.new_input());
        let is_settled = self.tasks.iter().all(|task| task.pending.is_none());
        let last = match &self.state.memory.slots.get(queue).kind {
            Kind::Collection(queue) if is_settled && queue.length().is_some() => queue.items.last(),
            _ => None,
        };
        let Some(entry) = last.map(|item| item.value.clone()) else { return unknown };
        let [sent, message] =
            ["0", "1"].map(|name| self.state.project(&entry, Projection::Field(name)));
        match &sent.kind {
            Kind::Sent(sender) if self.state.clock.has_seen_all(sender) => message.borrow(false),
            _ => unknown,
        }
    }

    /// A task that waits for the nth time comes after the first thread's nth signal, at the earliest.
    pub(super) fn note_signal(&mut self, method: &str) {
        if !self.state.clock.is_spawned() {
            if method.starts_with("notify") || method == "wait" {
                self.signals.push(self.state.clock.clone());
            }
        } else if methods::waits_for_signal(method) {
            self.signals
                .get(self.waits)
                .into_iter()
                .for_each(|signal| self.state.clock.learn(signal));
            self.waits += 1;
        }
    }

    fn change_queue(&mut self, slot: Slot, change: impl FnOnce(&mut Self, &mut Collection<'a>)) {
        let queue = self.state.memory.slots.get(slot).clone();
        if let Kind::Collection(known) = &queue.kind {
            let mut changed = Collection::clone(known);
            change(self, &mut changed);
            let symbol = self.state.logic.fresh(queue.symbol.inputs);
            self.state.memory.slots.set(slot, changed.into_value(symbol));
        }
    }

    /// Lets each waiting task take the messages that have come. A later one may answer an earlier one.
    fn run_other_tasks(&mut self) {
        let first = self.tasks.len().saturating_sub(MAX_WAITING_TASKS);
        for _ in 0..2 {
            (first..self.tasks.len()).for_each(|task| self.run_task(task, true));
        }
    }

    /// `can_suspend` says that more messages may come. Otherwise an empty channel is a closed one.
    fn run_task(&mut self, task: usize, can_suspend: bool) {
        let Some(work) = self.tasks[task].pending.take() else { return };
        let (fork, span) = (self.state.fork(), self.tasks[task].span);
        let clock = mem::replace(&mut self.state.clock, self.tasks[task].clock.clone());
        let outer = mem::replace(
            &mut self.can_suspend,
            can_suspend.then_some((fork.path, self.targets.len())),
        );
        let waits = mem::take(&mut self.waits);
        let result = self.within_budget(1, |it| match work {
            Work::Start(work @ Value { kind: Kind::Closure(_) | Kind::Function(_), .. }) => {
                let result = it.apply(&work, Vec::new(), span)?;
                it.drop_value(work, span).map(|()| result)
            }
            Work::Start(future) => {
                let end = if let Kind::Future(future) = &future.kind
                    && span.contains(future.span)
                    && matches!(future.callee, Callee::Function(_))
                {
                    future.span.end
                } else {
                    span.end
                };
                it.result_uses.push((end, ResultUse::Unwrapped));
                let result = it.await_value(future, span);
                it.result_uses.pop();
                result
            }
            Work::Resume(continuation) => it.resume(continuation, span),
        });
        (self.can_suspend, self.waits) = (outer, waits);
        self.tasks[task].clock = mem::replace(&mut self.state.clock, clock);
        match (result, self.suspension.take()) {
            (_, Some(continuation)) => self.tasks[task].pending = Some(Work::Resume(continuation)),
            (Some(Ok(result)), _) => self.tasks[task].result = result,
            _ => self.state.rewind(fork),
        }
        // What the thread's own branches assumed says nothing about this one.
        self.state.path = fork.path;
    }

    /// Runs the statement that a task waited in, and the rest of each block around it.
    fn resume(&mut self, continuation: Continuation<'a>, span: Span) -> Step<Value<'a>> {
        let Continuation { statements, aliases, is_lost, .. } = continuation;
        if is_lost {
            for (_, alias) in aliases {
                let moved = self.state.load(alias.access);
                self.state.note_escape(&moved, span, EscapeCause::Undecided);
            }
            return Err(Diverged);
        }
        let swap =
            |it: &mut Self, (slot, value)| (slot, it.state.memory.slots.initialize(slot, value));
        let hidden: Vec<_> = aliases.iter().cloned().map(|alias| swap(self, alias)).collect();
        let (caller, mut result) = (self.state.frame.clone(), Ok(Value::default()));
        for (level, (frame, block, position)) in statements.iter().enumerate() {
            let first = position + usize::from(level > 0);
            if first < block.statements.len() {
                self.state.frame = frame.clone();
                let target =
                    Target { assumes_success: true, ..self.target(Some(Jump::Return), None) };
                result = self
                    .with_target(target, |it| {
                        it.scoped(block.span, |it| it.run_statements(block, first))
                    })
                    .0;
            }
            if let Some(again) = &mut self.suspension {
                again.statements.extend_from_slice(&statements[level + 1..]);
                again.aliases.extend_from_slice(&aliases);
            }
            if result.is_err() {
                break;
            }
        }
        hidden.into_iter().rev().for_each(|hidden| _ = swap(self, hidden));
        self.state.frame = caller;
        result
    }

    /// Whether `work` is seen to wait for a barrier, a condition variable or the like.
    fn waits_for_signal(&self, work: &Value<'a>) -> bool {
        let waits = |expr: &Expr| matches!(&expr.kind, ExprKind::Method(call) if methods::waits_for_signal(&call.name));
        match &work.kind {
            Kind::Closure(closure) => closure.syntax.body.any(waits),
            Kind::Future(future) => match &future.callee {
                Callee::Block(block) => block.syntax.body.any(waits),
                Callee::Function(id) => {
                    self.state.model.function(*id).body.exprs().any(|it| it.any(waits))
                }
                Callee::Timeout => false,
            },
            _ => false,
        }
    }
}
