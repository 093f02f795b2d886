//! Methods that values of any kind have, and those of files and sockets.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{Kind, Origin, Role, Symbol, Truth, Value};
use crate::lint::semantic::{CollectionKind, Type};

/// A method after which a UDF may still read only some fields of its receiver.
pub fn transparent_method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Option<Value<'a>> {
    match (call.name, &receiver.kind) {
        ("clone" | "to_owned", Kind::Pointer(_)) => Some(it.state.duplicate(receiver)),
        ("as_ref" | "deref", Kind::Pointer(_)) => {
            Some(it.state.dereference(receiver.clone()).borrow(false))
        }
        ("clone", Kind::Record(_))
            if matches!(receiver.origin, Origin::Captured(_))
                && !it.state.is_writable(receiver) =>
        {
            Some(it.state.duplicate(receiver))
        }
        _ => None,
    }
}

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let resource = |name| Value::new(Kind::Resource(name), Symbol::default());
    let is_unknown = matches!(receiver.kind, Kind::Unknown);
    // The method of a type that has no such method is that of its `Deref` target.
    let derives_clone =
        receiver.declared_type().is_some_and(|id| it.state.model.type_item(id).derives_clone);
    if it.trait_method(receiver, "Deref::deref").is_some()
        && !(derives_clone && call.name == "clone")
    {
        return Ok(None);
    }
    Ok(Some(match (call.name, &receiver.kind) {
        ("clone" | "to_owned" | "to_vec" | "into_owned", _) | ("to_string", Kind::Text { .. }) => {
            let origin = it.state.origin_of_clone(receiver, call.written(0).unwrap_or(call.span));
            let mut copy = it.state.duplicate(receiver).with_origin(origin);
            match &copy.kind {
                Kind::Collection(array)
                    if call.name == "to_vec" && array.kind == CollectionKind::Array =>
                {
                    copy.kind =
                        it.state.convert(array, CollectionKind::List).into_value(copy.symbol).kind;
                }
                Kind::Optional(optional) if matches!(optional.role, Role::Guard) => {
                    return Ok(None);
                }
                _ => {}
            }
            copy
        }
        ("to_string", _) => {
            it.call_trait("Display::fmt", vec![receiver.clone()], call.span)?;
            let unknown = Value::unknown_text(None, Symbol::of(call.name, &[receiver.symbol]));
            receiver.displayed().map_or(unknown, |text| Value::text(&text))
        }
        ("clone_from", _) => {
            let copy = it.state.duplicate(&call.argument(1));
            it.assign(receiver, copy, call.span).map(|()| Value::default())?
        }
        ("eq" | "ne", _) => {
            let is_equal = it.state.equals(receiver, &call.argument(1));
            Value::bool(if call.name == "eq" { is_equal } else { it.state.logic.not(is_equal) })
        }
        ("borrow", Kind::Unknown) => {
            Value::unknown(it.state.logic.fresh(receiver.symbol.inputs | Symbol::VOLATILE))
        }
        ("as_ref" | "as_slice" | "as_str" | "as_bytes" | "as_path" | "deref" | "borrow", _) => {
            receiver.clone().borrow(false)
        }
        ("as_mut" | "as_mut_slice" | "deref_mut" | "make_contiguous", _) => {
            receiver.clone().borrow(true)
        }
        ("into" | "into_boxed_slice" | "into_vec" | "boxed" | "fuse", _) => {
            it.state.take(receiver.clone())
        }
        ("len" | "count", _) if is_unknown => {
            Value::number(8, None, Symbol::of("len", &[receiver.symbol]))
        }
        ("downcast_ref" | "downcast_mut", Kind::Record(_) | Kind::Broadcast(_) | Kind::Udf(_)) => {
            let Some(is_it) = has_type(it, receiver, call.type_arguments.first()) else {
                return Ok(None);
            };
            Value::optional(is_it, receiver.clone().borrow(call.name == "downcast_mut"))
        }
        ("upgrade", Kind::WeakPointer(slot)) => {
            let is_alive = match it.state.memory.slots.get(slot + 1).as_integer() {
                Some(0) => return Ok(Some(Value::none())),
                Some(_) => true.into(),
                None => it.state.logic.guess(),
            };
            it.state.count_references(*slot, 1);
            Value::optional(is_alive, Value::new(Kind::Pointer(*slot), receiver.symbol))
        }
        ("accept", Kind::Resource("TcpListener")) => {
            it.state.maybe(Value::tuple([resource("TcpStream"), Value::default()]))
        }
        ("open", Kind::Resource("OpenOptions")) => it.state.maybe(resource("File")),
        (_, Kind::Resource("OpenOptions")) => resource("OpenOptions"),
        ("try_clone", Kind::Resource(name)) => it.state.maybe(resource(name)),
        ("unwrap" | "expect", Kind::Unknown | Kind::Collection(_)) => {
            it.unwrap(receiver.clone(), call.span)?
        }
        (
            "is_some" | "is_ok" | "is_none" | "is_err" | "map_err" | "context" | "with_context"
            | "ok" | "ok_or" | "ok_or_else",
            Kind::Unknown,
        ) => {
            return super::options::method(it, call, receiver);
        }
        _ => return Ok(None),
    }))
}

/// Whether `value` is a `ty`. `None` if the lint cannot tell what a downcast would give.
fn has_type<'a>(it: &mut Interpreter<'a>, value: &Value<'a>, ty: Option<&Type>) -> Option<Truth> {
    Some(match (ty.unwrap_or(&Type::Unknown), &value.kind) {
        (Type::Declared(id, _), _) if value.declared_type() != Some(*id) => Truth::FALSE,
        (Type::Declared(_, arguments), _) if arguments.is_empty() => Truth::TRUE,
        // Type arguments are not compared.
        (Type::Declared(..) | Type::Unknown, _)
        | (Type::Broadcast(_), Kind::Broadcast(_))
        | (Type::Udf | Type::WorkerState, Kind::Udf(_)) => it.state.logic.guess(),
        _ => return None,
    })
}
