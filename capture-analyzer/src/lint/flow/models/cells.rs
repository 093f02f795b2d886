//! Cells, locks, atomics and the keys of `thread_local!`.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{Kind, Optional, Projection, Role, Slot, Symbol, Value};
use crate::lint::flow::trace::Write;
use crate::lint::semantic::CellKind;
use crate::lint::syntax::Operator;

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    cell: &Value<'a>,
    kind: CellKind,
    slot: Slot,
) -> Step<Option<Value<'a>>> {
    let (first, span) = (call.argument(1), call.span);
    let contents = it.state.cell_contents(cell, slot);
    let lent = |is_mutable| contents.clone().borrow(is_mutable);
    if !matches!(call.name, "store" | "set" | "with") {
        it.state.note_static_read(&contents, span);
    }
    if kind != CellKind::Once {
        it.state.synchronize();
    }
    Ok(Some(match (kind, call.name) {
        (_, "with") => it.apply(&first, vec![cell.clone().borrow(false)], span)?,
        (_, "into_inner") => {
            it.state.take(cell.clone());
            let owned = it.state.memory.slots.get(slot).clone();
            if kind == CellKind::Lock { guard(owned) } else { owned }
        }

        (CellKind::Once, "get") => Value::optional(
            it.state.is_present(&contents),
            it.state.project(&lent(false), Projection::Inner),
        ),
        (CellKind::Once, "set" | "get_or_init" | "get_or_try_init") => {
            let is_set = it.state.is_present(&contents);
            let write = if call.name == "set" { Write::Store } else { Write::LazyInit };
            it.state.note_write(&contents, write, span);
            // A program that sets a cell expects it to be empty.
            let is_empty = if write == Write::Store && is_set.known().is_none() {
                true.into()
            } else {
                it.state.logic.not(is_set)
            };
            it.when(is_empty, |it| {
                let mut new =
                    if write == Write::Store { first } else { it.apply(&first, Vec::new(), span)? };
                if call.name == "get_or_try_init" {
                    new = it.await_value(new, span).and_then(|result| it.unwrap(result, span))?;
                } else if matches!(new.kind, Kind::Future(_)) {
                    new = it.await_value(new, span)?;
                }
                it.state.memory.slots.set(slot, Value::some(new));
                Ok(())
            })?;
            let contents = it.state.cell_contents(cell, slot).borrow(false);
            match (call.name, it.state.project(&contents, Projection::Inner)) {
                ("set", _) => Value::optional(is_empty, Value::default()),
                ("get_or_init", inner) => inner,
                (_, inner) => Value::some(inner),
            }
        }
        (CellKind::Once, "wait") => it.state.project(&lent(false), Projection::Inner),

        (
            _,
            "lock" | "write" | "try_lock" | "try_write" | "try_borrow_mut" | "blocking_lock"
            | "get_mut",
        ) => guard(lent(true)),
        (_, "read" | "try_read" | "try_borrow") => guard(lent(false)),
        (_, "borrow") => lent(false),
        (_, "borrow_mut") => lent(true),
        (_, "with_borrow" | "with_borrow_mut") => {
            it.apply(&first, vec![lent(call.name == "with_borrow_mut")], span)?
        }
        (_, "get" | "load") => it.state.take(contents),
        (_, "set" | "store") => it.assign(&contents, first, span).map(|()| Value::default())?,
        (CellKind::Plain, "swap") | (_, "replace") => it.replace(&contents, first, span)?,
        (_, "take") => it.replace(&contents, Value::new(Kind::Default, Symbol::default()), span)?,
        (_, "fetch_add" | "fetch_sub" | "fetch_or" | "fetch_and") => {
            let operator = match call.name {
                "fetch_add" => Operator::Add,
                "fetch_sub" => Operator::Subtract,
                "fetch_or" => Operator::BitOr,
                _ => Operator::BitAnd,
            };
            let new = it.operate(operator, &contents, &first);
            it.replace(&contents, new, span)?
        }
        (_, "compare_exchange" | "compare_exchange_weak") => {
            let is_expected = it.state.equals(&contents, &first);
            it.when(is_expected, |it| it.assign(&contents, call.argument(2), span))?;
            Value::optional(is_expected, first)
        }
        (_, name)
            if name.starts_with("fetch_") || matches!(name, "update" | "replace_with" | "swap") =>
        {
            let new = it.state.forget(&contents, first.symbol.inputs);
            it.replace(&contents, new, span)?;
            it.unknown_call(call)
        }
        _ => return Ok(None),
    }))
}

fn guard(inner: Value) -> Value {
    Optional::new(true.into(), inner, Role::Guard).into()
}
