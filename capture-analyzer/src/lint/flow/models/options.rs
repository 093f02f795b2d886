//! `Option` and `Result`. A `None` is like an `Err` whose error is not known.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{Kind, Optional, Projection, Role, Value};

/// Whether `method` is meant for what a lock guards, and not for the `Result` of locking.
pub fn is_only_a_guard(optional: &Optional, method: &str) -> bool {
    matches!(optional.role, Role::Guard)
        && !matches!(
            method,
            "unwrap" | "expect" | "unwrap_or_else" | "map_err" | "map" | "ok" | "is_ok" | "is_err"
        )
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let (first, second, span) = (call.argument(1), call.argument(2), call.span);
    let is_present = it.state.is_present(receiver);
    let inner = |it: &mut Interpreter<'a>| {
        let owned = it.state.take(receiver.clone());
        it.state.project(&owned, Projection::Inner)
    };
    let lent = |it: &mut Interpreter<'a>, is_mutable| {
        let now = it.state.refresh(receiver.clone().borrow(is_mutable));
        it.state.project(&now, Projection::Inner)
    };
    let call_with_inner = |it: &mut Interpreter<'a>, function| {
        let inner = inner(it);
        it.apply(function, vec![inner], span)
    };
    let error = |it: &mut Interpreter<'a>| {
        let error = it.state.project(receiver, Projection::Error);
        it.state.take(error)
    };
    let call_with_error = |it: &mut Interpreter<'a>| {
        let error = error(it);
        it.apply(&first, vec![error], span)
    };
    Ok(Some(match call.name {
        "unwrap" | "expect" => {
            let owned = it.state.take(receiver.clone());
            it.unwrap(owned, call.expr.map_or(span, |expr| expr.span))?
        }
        "is_some" | "is_ok" => Value::bool(is_present),
        "is_none" | "is_err" => Value::bool(it.state.logic.not(is_present)),
        "as_ref" | "as_deref" => {
            Value::optional(is_present, lent(it, false)).with_error(error(it).borrow(false))
        }
        "as_mut" | "as_deref_mut" => Value::optional(is_present, lent(it, true)),
        "cloned" | "copied" => {
            let inner = lent(it, false);
            let origin = it.state.origin_of_clone(&inner, call.written(0).unwrap_or(span));
            Value::optional(is_present, it.state.duplicate(&inner).with_origin(origin))
        }
        "ok" => Value::optional(is_present, inner(it)),
        "err" => Value::optional(it.state.logic.not(is_present), error(it)),
        "map_err" | "ok_or" | "ok_or_else" | "context" | "with_context" | "into_diagnostic"
        | "wrap_err" | "wrap_err_with" | "inspect_err" => {
            // What is done about a failure matters only to a caller that goes on after one.
            let (fails, mut given) = (it.state.logic.not(is_present), Value::default());
            if matches!(first.kind, Kind::Closure(_))
                || matches!(first.kind, Kind::Function(_)) && receiver.known_error().is_some()
            {
                it.when(fails, |it| call_with_error(it).map(|result| given = result))?;
            }
            let result = it.state.take(receiver.clone());
            match call.name {
                "inspect_err" => result,
                "ok_or" => it.state.fail_with(result, first, span),
                "map_err" | "ok_or_else" => it.state.fail_with(result, given, span),
                _ => result.with_error(Value::default()),
            }
        }
        "inspect" => {
            let inner = lent(it, false);
            it.when(is_present, |it| it.apply(&first, vec![inner], span).map(drop))?;
            it.state.take(receiver.clone())
        }
        "unwrap_or" => it.branch(is_present, |it| Ok(inner(it)), |_| Ok(first.clone()))?,
        "unwrap_or_else" => it.branch(is_present, |it| Ok(inner(it)), call_with_error)?,
        "unwrap_or_default" => {
            let ty = lent(it, false);
            let ty = it.state.type_of(&ty);
            it.branch(is_present, |it| Ok(inner(it)), |it| Ok(it.state.default_of(&ty)))?
        }
        "map" => it.branch(
            is_present,
            |it| call_with_inner(it, &first).map(Value::some),
            |_| Ok(receiver.failure()),
        )?,
        "and_then" => {
            it.branch(is_present, |it| call_with_inner(it, &first), |_| Ok(receiver.failure()))?
        }
        "map_or" => {
            it.branch(is_present, |it| call_with_inner(it, &second), |_| Ok(first.clone()))?
        }
        "map_or_else" => {
            it.branch(is_present, |it| call_with_inner(it, &second), call_with_error)?
        }
        "is_some_and" | "is_ok_and" | "is_none_or" => {
            let holds = |it: &mut Interpreter<'a>| {
                call_with_inner(it, &first).map(|result| Value::bool(it.truth_of(&result)))
            };
            it.branch(is_present, holds, |_| Ok(Value::bool(call.name == "is_none_or")))?
        }
        "filter" | "take_if" => {
            let keeps = |it: &mut Interpreter<'a>| {
                let inner = lent(it, call.name == "take_if");
                it.apply(&first, vec![inner], span).map(|result| Value::bool(it.truth_of(&result)))
            };
            let keeps = it.branch(is_present, keeps, |_| Ok(Value::bool(false)))?;
            let keeps = it.truth_of(&keeps);
            match call.name {
                "filter" => Value::optional(keeps, inner(it)),
                _ => it.branch(
                    keeps,
                    |it| it.replace(receiver, Value::none(), span),
                    |_| Ok(Value::none()),
                )?,
            }
        }
        "or" => it.branch(is_present, |it| Ok(Value::some(inner(it))), |_| Ok(first.clone()))?,
        "or_else" => it.branch(is_present, |it| Ok(Value::some(inner(it))), call_with_error)?,
        "and" => it.branch(is_present, |_| Ok(first.clone()), |_| Ok(Value::none()))?,
        "zip" => {
            let (is_other_present, other) =
                (it.state.is_present(&first), it.state.project(&first, Projection::Inner));
            Value::optional(
                it.state.logic.and(is_present, is_other_present),
                Value::tuple([inner(it), other]),
            )
        }
        "flatten" => it.branch(is_present, |it| Ok(inner(it)), |_| Ok(Value::none()))?,
        // `Some(Err(_))` becomes `Err(_)`, and `None` becomes `Ok(None)`.
        "transpose" => {
            let transposed = |it: &mut Interpreter<'a>| {
                let inner = inner(it);
                Ok(Value::optional(
                    it.state.is_present(&inner),
                    Value::some(it.state.project(&inner, Projection::Inner)),
                ))
            };
            it.branch(is_present, transposed, |_| Ok(Value::some(Value::none())))?
        }
        "take" => it.replace(receiver, Value::none(), span)?,
        "replace" => it.replace(receiver, Value::some(first), span)?,
        "insert" => it.assign(receiver, Value::some(first), span).map(|()| lent(it, true))?,
        "get_or_insert" | "get_or_insert_with" | "get_or_insert_default" => {
            let is_absent = it.state.logic.not(is_present);
            it.when(is_absent, |it| {
                let new = if call.name.ends_with("with") {
                    it.apply(&first, Vec::new(), span)?
                } else {
                    first
                };
                it.assign(receiver, Value::some(new), span)
            })?;
            lent(it, true)
        }
        "iter" | "iter_mut" => Value::iterator(receiver.clone().borrow(call.name == "iter_mut")),
        "into_iter" => Value::iterator(it.state.take(receiver.clone())),
        _ => return Ok(None),
    }))
}
