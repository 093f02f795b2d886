//! Threads, tasks and channels, of std and of tokio.

use std::rc::Rc;

use crate::lint::flow::interpret::{Consumer, Interpreter, Invocation, Step};
use crate::lint::flow::state::{Callee, Future, Kind, Value};
use crate::lint::semantic::CollectionKind;

pub fn function<'a>(
    it: &mut Interpreter<'a>,
    owner: &str,
    call: &Invocation<'a>,
) -> Step<Option<Value<'a>>> {
    let (first, span) = (call.argument(0), call.span);
    let value = |it: &mut Interpreter<'a>, kind| Value::new(kind, it.state.logic.fresh(0));
    Ok(Some(match (owner, call.name) {
        (_, "spawn" | "spawn_blocking" | "spawn_local") => spawn(it, first, call),
        (_, "block_in_place") => it.apply(&first, Vec::new(), span)?,
        (_, "block_on") => it.await_value(first, span)?,
        (_, "scope") => {
            let (start, scope) = (it.task_count(), value(it, Kind::Resource("Scope")));
            let result = it.apply(&first, vec![scope], span)?;
            it.join_tasks(start..it.task_count());
            result
        }
        (_, "sleep" | "yield_now" | "park") => {
            it.state.synchronize();
            Value::bool(true)
        }
        (_, "timeout") => value(
            it,
            Kind::Future(Rc::new(Future {
                callee: Callee::Timeout,
                arguments: vec![call.argument(1)],
                span,
            })),
        ),
        (_, "join_all" | "try_join_all") => join_all(it, first, call)?,
        ("JoinSet", "new") => it.state.new_list(CollectionKind::Queue, Vec::new()),
        // Its value is its last message.
        ("watch", "channel") => {
            let queue = it.new_channel(true);
            it.send(queue, first);
            Value::tuple(["Sender", "Receiver"].map(|name| value(it, Kind::Channel(name, queue))))
        }
        // Each of these receivers sees every message.
        ("broadcast", "channel") => {
            Value::tuple(["Sender", "Receiver"].map(|name| value(it, Kind::Resource(name))))
        }
        (_, "channel" | "sync_channel" | "unbounded_channel" | "bounded" | "unbounded") => {
            let queue = it.new_channel(!call.arguments.is_empty());
            Value::tuple(["Sender", "Receiver"].map(|name| value(it, Kind::Channel(name, queue))))
        }
        _ => return Ok(None),
    }))
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let (first, span) = (call.argument(1), call.span);
    let is_work = matches!(first.kind, Kind::Closure(_) | Kind::Future(_));
    let on_receiver = |name, argument| {
        Invocation::new(name, [receiver.clone()].into_iter().chain(argument).collect(), span)
    };
    Ok(Some(match (call.name, &receiver.kind) {
        ("join", Kind::Task(task)) => Value::some(it.join_task(*task)),
        ("send" | "try_send" | "blocking_send", Kind::Channel(_, queue)) => {
            it.send(*queue, first);
            Value::some(Value::default())
        }
        ("recv" | "try_recv" | "recv_timeout" | "blocking_recv", Kind::Channel(_, queue)) => {
            it.receive(*queue)?
        }
        ("borrow" | "borrow_and_update", Kind::Channel(_, queue)) => it.last_message(*queue),
        ("send_replace", Kind::Channel(_, queue)) => {
            let old = it.last_message(*queue);
            it.send(*queue, first);
            old
        }
        ("subscribe", Kind::Channel(_, queue)) => {
            Value::new(Kind::Channel("Receiver", *queue), it.state.logic.fresh(0))
        }
        ("close" | "is_closed", Kind::Channel(..)) => Value::default(),
        ("spawn", Kind::Resource("Scope")) => spawn(it, first, call),
        // A `JoinSet` is a queue of tasks.
        ("spawn" | "spawn_blocking", Kind::Collection(_)) if is_work => {
            let task = spawn(it, first, call);
            it.call_method(on_receiver("push_back", Some(task)))?
        }
        ("join_next", Kind::Collection(_)) => {
            let next = it.call_method(on_receiver("pop_front", None))?;
            let (is_present, task) = (it.state.is_present(&next), it.state.found_item(&next));
            it.branch(
                is_present,
                |it| it.await_value(task, span).map(Value::some),
                |_| Ok(Value::none()),
            )?
        }
        ("join_all", Kind::Collection(_)) => join_all(it, receiver.clone(), call)?,
        // The builder of a thread gives a `Result`, and a runtime does not.
        ("spawn" | "spawn_blocking", Kind::Unknown) if is_work => {
            let is_thread = call.name == "spawn" && matches!(first.kind, Kind::Closure(_));
            let task = spawn(it, first, call);
            if is_thread { Value::some(task) } else { task }
        }
        ("poll", Kind::Future(_)) => {
            let result = it.await_value(receiver.clone(), span)?;
            it.state.computed_from(&[result])
        }
        ("block_on", _) if call.arguments.len() == 2 => it.await_value(first, span)?,
        _ => return Ok(None),
    }))
}

fn spawn<'a>(it: &mut Interpreter<'a>, work: Value<'a>, call: &Invocation<'a>) -> Value<'a> {
    Value::new(Kind::Task(it.spawn(work, call.span)), it.state.logic.fresh(0))
}

/// Awaits each of `futures`. Their results are not followed.
fn join_all<'a>(
    it: &mut Interpreter<'a>,
    futures: Value<'a>,
    call: &Invocation<'a>,
) -> Step<Value<'a>> {
    let consumer = Consumer { span: call.span, size: 1, notices_empty: false };
    it.iterate(futures, consumer, &mut |it, future| it.await_value(future, call.span).map(drop))?;
    Ok(Value::unknown(it.state.logic.new_input()))
}
