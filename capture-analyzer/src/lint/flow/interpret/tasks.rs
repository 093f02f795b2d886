//! Code that runs later or elsewhere: futures, threads and the channels between them.
//!
//! A future runs where it is awaited. A thread runs where it is spawned, unless it waits for
//! something, and then where it is joined. Either way it has a [`Clock`] of its own, so that it sees
//! only the `destroy`s that a real run would put before it.
//!
//! [`Clock`]: crate::lint::flow::state::Clock

use std::mem;
use std::ops::Range;

use super::interpreter::{Interpreter, Invocation, Step, Task};
use crate::lint::flow::state::{
    Callee, Collection, End, Kind, Projection, Role, Slot, Truth, Value,
};
use crate::lint::semantic::CollectionKind;
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, methods};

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
            Kind::Channel(_, queue) => Ok(self.receive(*queue)),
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
        let (task, waits) = (self.tasks.len(), self.may_wait(&work));
        let clock = self.state.clock.spawn(task + 1);
        self.tasks.push(Task { pending: Some(work), result: Value::default(), clock, span });
        if !waits || self.state.worker.is_some() {
            self.run_task(task);
        }
        task
    }

    pub fn task_count(&self) -> usize {
        self.tasks.len()
    }

    pub fn join_task(&mut self, task: usize) -> Value<'a> {
        self.run_task(task);
        self.state.clock.learn(&self.tasks[task].clock);
        self.tasks[task].result.clone()
    }

    pub fn join_tasks(&mut self, tasks: Range<usize>) {
        tasks.for_each(|task| _ = self.join_task(task));
    }

    pub fn new_channel(&mut self) -> Slot {
        let queue = self.state.new_list(CollectionKind::List, Vec::new());
        self.state.memory.slots.allocate(queue)
    }

    pub fn send(&mut self, queue: Slot, message: Value<'a>) {
        self.messages.push(self.state.clock.clone());
        let sent = Value::integer(8, self.messages.len() as i64 - 1);
        self.change_queue(queue, |it, queue| {
            it.state.push(queue, End::Back, Value::tuple([sent, message]))
        });
        // With a small buffer, a sender waits for the receiver.
        self.state.synchronize();
    }

    /// An `Option` of the next message.
    pub fn receive(&mut self, queue: Slot) -> Value<'a> {
        if self.state.memory.slots.get(queue).length() == Some(0) {
            self.run_pending_tasks();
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
        if let Some(sent) = sent.as_count().filter(|_| is_present != Truth::FALSE) {
            self.state.clock.learn(&self.messages[sent as usize]);
        }
        // Another thread may yet send something that is not followed.
        let arrives = if self.tasks.is_empty() { Truth::FALSE } else { self.state.logic.guess() };
        Value::optional(self.state.logic.or(is_present, arrives), message)
    }

    pub(super) fn run_pending_tasks(&mut self) {
        (0..self.tasks.len()).for_each(|task| self.run_task(task));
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

    fn run_task(&mut self, task: usize) {
        let Some(work) = self.tasks[task].pending.take() else { return };
        let (fork, span) = (self.state.fork(), self.tasks[task].span);
        let outer = mem::replace(&mut self.state.clock, self.tasks[task].clock.clone());
        let result = match work.kind {
            Kind::Closure(_) | Kind::Function(_) => self
                .apply(&work, Vec::new(), span)
                .and_then(|result| self.drop_value(work, span).map(|()| result)),
            _ => self.await_value(work, span),
        };
        self.tasks[task].clock = mem::replace(&mut self.state.clock, outer);
        match result {
            Ok(result) => self.tasks[task].result = result,
            Err(_) => self.state.rewind(fork),
        }
        // What the thread's own branches assumed says nothing about this one.
        self.state.path = fork.path;
    }

    /// Whether `work` is seen to wait for a message or a signal.
    fn may_wait(&mut self, work: &Value<'a>) -> bool {
        let waits = |expr: &Expr| matches!(&expr.kind, ExprKind::Method(call) if methods::waits_for_signal(&call.name));
        let is_receiver = |value: &Value| matches!(value.kind, Kind::Channel("Receiver", _));
        let closure = match &work.kind {
            Kind::Closure(closure) => closure,
            Kind::Future(future) => match &future.callee {
                Callee::Block(block) => block,
                Callee::Function(id) => {
                    let mut body = self.state.model.function(*id).body.exprs();
                    return body.any(|expr| expr.any(waits))
                        || future.arguments.iter().any(is_receiver);
                }
                Callee::Timeout => return false,
            },
            _ => return false,
        };
        let slots = &self.state.memory.slots;
        closure.syntax.body.any(|expr| {
            waits(expr) || matches!(expr.kind, ExprKind::Local(local) if is_receiver(slots.get(closure.frame.base + local)))
        })
    }
}
