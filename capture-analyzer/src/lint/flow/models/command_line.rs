//! `env::args()`, in which a program looks for its options. Any two of those can be given together.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{Kind, Symbol, Value};
use crate::lint::syntax::{Expr, ExprKind, Operator};

/// All the arguments, or those after the program's name.
pub fn arguments<'a>(has_name: bool) -> Value<'a> {
    Value::unknown(Symbol::of(("arguments", has_name), &[]).depending_on(Symbol::WORLD))
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let list = match &receiver.kind {
        Kind::Iterator(iter) if iter.adaptors.is_empty() && iter.consumed == Some(0) => {
            &iter.source
        }
        _ => receiver,
    };
    let is_list = |has_name: &bool| list.symbol.is_same(arguments(*has_name).symbol);
    let Some(has_name) = [true, false].into_iter().find(is_list) else { return Ok(None) };
    let (first, is_unknown) = (call.argument(1), matches!(receiver.kind, Kind::Unknown));
    let argument = Value::unknown_text(None, Symbol::some_argument());
    Ok(Some(match (call.name, &first.kind) {
        ("collect" | "iter", _) if is_unknown => {
            let symbol = arguments(has_name).symbol;
            let ty = call.type_arguments.first();
            ty.map_or(Value::unknown(symbol), |ty| it.state.instantiate(ty, symbol))
        }
        ("skip", _) if is_unknown && has_name && first.as_count() == Some(1) => arguments(false),
        ("contains", _) => Value::bool(it.state.equals(&argument, &first)),
        ("any", Kind::Closure(closure)) if only_compares(&closure.syntax.body) => {
            it.apply(&first, vec![argument.borrow(false)], call.span)?
        }
        _ => return Ok(None),
    }))
}

/// Whether it is like `a == "-v" || a == "--verbose"`.
fn only_compares(test: &Expr) -> bool {
    match &test.kind {
        ExprKind::Binary(Operator::Or, sides) => sides.iter().all(only_compares),
        kind => matches!(kind, ExprKind::Binary(Operator::Compare([false, true, false]), _)),
    }
}
