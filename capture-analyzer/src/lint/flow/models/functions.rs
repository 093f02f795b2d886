//! The standard library's free functions and constructors.

use crate::lint::flow::interpret::{Diverged, Interpreter, Invocation, Step};
use crate::lint::flow::state::{Access, Adaptor, Collection, Kind, Mode, Symbol, Value};
use crate::lint::semantic::{CellKind, CollectionKind, Type, standard_type};
use crate::lint::syntax::Operator;

pub fn function<'a>(
    it: &mut Interpreter<'a>,
    owner: &str,
    call: &Invocation<'a>,
) -> Step<Option<Value<'a>>> {
    let (first, second, span) = (call.argument(0), call.argument(1), call.span);
    let resource = |name| Value::new(Kind::Resource(name), Symbol::default());
    let ty = standard_type(owner, &call.type_arguments);
    Ok(Some(match (owner, call.name, &first.kind) {
        (_, "Some" | "Ok", _) => Value::some(first),
        (_, "Err", _) => it.state.fail_with(Value::none(), first, span),
        (_, "exit" | "abort", _) => return Err(Diverged),
        (_, "drop", _) => it.drop_value(first, span).map(|()| Value::default())?,
        ("mem", "forget" | "size_of_val", _) | ("", "size_of_val", _) => Value::default(),
        ("mem", "replace", _) => it.replace(&first, second, span)?,
        ("mem", "take", _) => {
            it.replace(&first, Value::new(Kind::Default, Symbol::default()), span)?
        }
        ("mem", "swap", _) => {
            let old = it.replace(&first, second.clone().with_access(Access::default()), span)?;
            it.replace(&second, old, span).map(|_| Value::default())?
        }
        (_, "black_box", Kind::Number { .. } | Kind::Float { .. } | Kind::Bool(_)) => {
            it.state.forget(&first, Symbol::WORLD)
        }
        (_, "black_box" | "identity" | "AssertUnwindSafe", _) => first,
        (_, "catch_unwind", _) => {
            let fork = it.state.fork();
            let result = it.apply(&first, Vec::new(), span).inspect_err(|_| it.state.rewind(fork));
            result.map_or_else(|_| Value::none(), |result| it.state.maybe(result))
        }
        ("Default", "default", _) => Value::new(Kind::Default, Symbol::default()),

        ("Rc" | "Arc", "new" | "from", _) => it.state.new_pointer(first, Some(1)),
        (_, "downgrade", Kind::Pointer(slot)) => Value::new(Kind::WeakPointer(*slot), first.symbol),
        (_, "ptr_eq", Kind::Pointer(slot)) if matches!(second.kind, Kind::Pointer(_)) => {
            Value::bool(matches!(second.kind, Kind::Pointer(other) if other == *slot))
        }
        (_, "strong_count", Kind::Pointer(_)) => Value::number(8, None, it.state.logic.fresh(0)),
        (_, "try_unwrap" | "into_inner" | "get_mut", Kind::Pointer(slot)) => {
            let mode = if call.name == "get_mut" { Mode::Reference } else { Mode::InPlace };
            let contents = it.state.load(Access::new(mode, *slot, true));
            let is_last = it.state.memory.slots.get(slot + 1).as_integer() == Some(1);
            let is_last = if is_last { true.into() } else { it.state.logic.guess() };
            Value::optional(is_last, it.state.take(contents))
        }
        (
            "Box" | "BufReader" | "BufWriter" | "LineWriter" | "Cow" | "Pin",
            "new" | "from" | "pin" | "Owned" | "Borrowed",
            _,
        ) => first,
        ("BufReader" | "BufWriter", "with_capacity", _) => second,
        ("Box", "leak", _) | ("ManuallyDrop", "new", _) => first.borrow(false),
        ("LazyLock" | "LazyCell" | "Lazy", "new", _) => {
            it.state.new_cell(CellKind::Lazy, Value::tuple([Value::none(), first]))
        }
        ("LazyLock" | "LazyCell" | "Lazy", "force", _) => first,

        ("iter", "once", _) => {
            Value::iterator(it.state.new_list(CollectionKind::List, vec![first]))
        }
        ("slice", "from_ref", _) => {
            it.state.new_list(CollectionKind::List, vec![first]).borrow(false)
        }
        ("iter", "empty", _) => {
            Value::iterator(it.state.new_list(CollectionKind::List, Vec::new()))
        }
        ("iter", "repeat", _) => {
            Value::iterator(it.repeated(CollectionKind::List, first, &Value::integer(8, i64::MAX)))
        }
        ("iter", "repeat_n", _) => {
            Value::iterator(it.repeated(CollectionKind::List, first, &second))
        }
        ("iter", "from_fn", _) => {
            let calls = Value::iterator(it.repeated(
                CollectionKind::List,
                Value::default(),
                &Value::default(),
            ));
            let results = super::iterators::adapted(it, calls, Adaptor::Map(first));
            super::iterators::adapted(it, results, Adaptor::WhileSome)
        }
        ("Duration", "from_secs" | "from_millis", _) => {
            let unit = Value::integer(8, if call.name == "from_secs" { 1000 } else { 1 });
            it.operate(Operator::Multiply, &first, &unit)
        }
        ("iter", "zip", _) => return it.call_method(call.clone()).map(Some),
        ("iter", "repeat_with", _) => {
            let endless =
                Collection::unknown(CollectionKind::List, Type::Unknown, Some(i64::MAX as u64));
            let endless = endless.into_value(it.state.logic.fresh(0));
            super::iterators::adapted(it, endless, Adaptor::Map(first))
        }

        (_, "stdin", _) => resource("Stdin"),
        (_, "stdout", _) => resource("Stdout"),
        (_, "stderr", _) => resource("Stderr"),
        ("OpenOptions", "new", _) | ("File", "options", _) => resource("OpenOptions"),

        (_, name, _) => match (name, ty) {
            (
                "open" | "create" | "create_new" | "connect" | "connect_timeout" | "bind"
                | "open_in_memory" | "open_with_flags",
                Some(Type::Resource(name)),
            ) => it.state.maybe(resource(name)),
            ("new" | "from", Some(Type::Cell(kind, _))) if !call.arguments.is_empty() => it
                .state
                .new_cell(kind, if kind == CellKind::Once { Value::some(first) } else { first }),
            ("from" | "from_iter", Some(ty @ Type::Collection(..))) => {
                let collected = super::iterators::collect(it, first, span)?;
                it.state.refine(collected, &ty)
            }
            ("from", Some(Type::Number(bytes))) if owner.starts_with('f') => {
                match first.as_integer() {
                    Some(number) => Value::float(bytes, number as f64),
                    None => Value::number(bytes, None, first.symbol),
                }
            }
            ("from", Some(ty)) => it.state.refine(Value::new(first.kind, first.symbol), &ty),
            ("new" | "default" | "with_capacity", Some(ty))
                if name == "with_capacity" || call.arguments.is_empty() =>
            {
                it.state.default_of(&ty)
            }
            _ => return Ok(None),
        },
    }))
}
