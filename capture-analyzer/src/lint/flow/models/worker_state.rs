//! `PerWorker` and `PerThread`. The handle stands for its builder, which is followed as a UDF is.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{Access, BROADCAST_VALUE, Mode, Origin, Run, Symbol, Value};

/// `handle.value()` or `handle.with(..)`.
pub fn open<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    handle: &Value<'a>,
) -> Step<Value<'a>> {
    let state = &mut it.state;
    state.note_opened(handle);
    state.run_udf(handle, Run::Called, call.span);
    let built = match &state.udfs_of(handle)[..] {
        [(condition, builder)] if condition.known().is_some() => builder.built.clone(),
        _ => Value::unknown(state.logic.fresh(Symbol::WORLD)),
    };
    if call.name == "with" {
        // An earlier `with` may have changed any part of it.
        let built = state.forget(&built, Symbol::WORLD);
        let slot = state.memory.slots.allocate(built.clone());
        let lent = built.with_access(Access::new(Mode::Reference, slot, true));
        return it.apply(&call.argument(1), vec![lent], call.span);
    }
    let Origin::Captured(handle) = handle.origin else { return Ok(built.borrow(false)) };
    let part = state.parts.child(handle, BROADCAST_VALUE);
    state.parts[part].is_skipped = true;
    Ok(built.with_origin(Origin::Captured(part)).borrow(false))
}
