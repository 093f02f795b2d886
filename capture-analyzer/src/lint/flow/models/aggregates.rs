//! `Aggregate`, which is a record of its zero and its UDFs.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{AGGREGATE_PARTS, Projection, Value};
use crate::lint::flow::trace::Placement;
use crate::lint::semantic::Type;

pub fn new<'a>(it: &mut Interpreter<'a>, call: &Invocation<'a>) -> Step<Value<'a>> {
    let (add, merge) = (udf_argument(it, call, 1)?, udf_argument(it, call, 2)?);
    Ok(of_parts([call.argument(0), add, merge, Value::default()]))
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    aggregate: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    if call.name != "finish" {
        return Ok(None);
    }
    let [zero, add, merge, _] = parts(it, aggregate);
    Ok(Some(of_parts([zero, add, merge, udf_argument(it, call, 1)?])))
}

/// Ships every part of the aggregate, which is the argument at `position`. `last_steps` says where
/// `merge` and `finish` run.
pub fn ship<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    (position, aggregate): (usize, &Value<'a>),
    last_steps: Placement,
    in_process: bool,
) {
    let [zero, add, merge, finish] = parts(it, aggregate);
    let state = &mut it.state;
    state.broadcasts.aggregate = Some(state.site(call.written(position).unwrap_or(call.span)));
    state.serialize(&zero, call.span);
    let first_step = if last_steps == Placement::Driver { Placement::Workers } else { last_steps };
    for (udf, placement) in [(add, first_step), (merge, last_steps), (finish, last_steps)] {
        state.ship(&udf, placement, in_process, call.span);
    }
    state.broadcasts.aggregate = None;
}

fn udf_argument<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    position: usize,
) -> Step<Value<'a>> {
    let udf = it.coerce(call.argument(position), &Type::Udf, call.span)?;
    Ok(it.state.duplicate(&udf))
}

fn parts<'a>(it: &mut Interpreter<'a>, aggregate: &Value<'a>) -> [Value<'a>; 4] {
    AGGREGATE_PARTS.map(|name| {
        let part = it.state.project(aggregate, Projection::Field(name));
        it.state.duplicate(&part)
    })
}

fn of_parts(parts: [Value; 4]) -> Value {
    Value::record(Type::Aggregate, None, AGGREGATE_PARTS.into_iter().zip(parts).collect(), false)
}
