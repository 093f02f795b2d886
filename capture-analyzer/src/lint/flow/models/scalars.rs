//! Numbers, truths, text and ranges. Knowing their values tells which branches a program takes.

use crate::lint::flow::interpret::{Interpreter, Invocation, Step};
use crate::lint::flow::state::{Collection, Kind, Symbol, Truth, Value};
use crate::lint::semantic::{CollectionKind, Owner, Type};
use crate::lint::syntax::Operator;

/// How many implementations of `FromStr` are tried on one text.
const MAX_PARSERS: usize = 4;

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let first = it.state.dereference(call.argument(1));
    let symbols: Vec<_> = call.arguments.iter().map(|argument| argument.symbol).collect();
    let symbol = Symbol::of(call.name, &symbols);
    let copy = |value: &Value<'a>| Value::new(value.kind.clone(), value.symbol);
    Ok(Some(match (call.name, &receiver.kind) {
        ("then", Kind::Bool(truth)) => it.branch(
            *truth,
            |it| it.apply(&first, Vec::new(), call.span).map(Value::some),
            |_| Ok(Value::none()),
        )?,
        ("then_some", Kind::Bool(truth)) => Value::optional(*truth, call.argument(1)),
        ("contains", Kind::Range { start: Some(start), end: Some(end), .. })
            if first.as_integer().is_some() =>
        {
            Value::bool(first.as_integer().is_some_and(|number| (*start..*end).contains(&number)))
        }
        ("contains", Kind::Range { .. }) => Value::unknown(symbol),
        (_, Kind::Range { .. }) => return Ok(None),
        // An `Ordering` is a number.
        ("cmp" | "total_cmp", _) => {
            Value::number(1, receiver.compare(&first).map(|order| order as i64), symbol)
        }
        ("partial_cmp", _) => Value::some(Value::number(
            1,
            receiver.compare(&first).map(|order| order as i64),
            symbol,
        )),
        ("min" | "max", _) if receiver.compare(&first).is_some() => {
            let is_less = receiver.compare(&first).is_some_and(|order| order.is_lt());
            copy(if is_less == (call.name == "min") { receiver } else { &first })
        }
        ("parse", Kind::Text { .. }) if !it.state.model.parsers.is_empty() => {
            match parse(it, call)? {
                None => return Ok(text_method(it, call, None, receiver.as_text(), symbol)),
                Some(parsed) => parsed,
            }
        }
        (_, Kind::Text { bytes, .. }) => {
            return Ok(text_method(it, call, *bytes, receiver.as_text(), symbol));
        }
        ("abs", Kind::Float { bytes, value }) => Value::float(*bytes, value.abs()),
        ("pow", _) => it.operate(Operator::Power, receiver, &first),
        ("saturating_add" | "wrapping_add", _) => it.operate(Operator::Add, receiver, &first),
        ("saturating_sub", Kind::Number { bytes, value }) => {
            let difference = value.zip(first.as_integer()).and_then(|(a, b)| a.checked_sub(b));
            Value::number(*bytes, difference.map(|it| it.max(0)), symbol)
        }
        ("is_multiple_of", _) => {
            let remainder = it.operate(Operator::Remainder, receiver, &first);
            Value::bool(it.state.equals(&remainder, &Value::integer(1, 0)))
        }
        (
            "min" | "max" | "abs" | "sqrt" | "ln" | "exp" | "sin" | "cos" | "powi" | "powf"
            | "clamp",
            Kind::Number { bytes, .. } | Kind::Float { bytes, .. },
        ) => Value::number(*bytes, None, symbol),
        _ => return Ok(None),
    }))
}

/// What the program's own `FromStr` gives. Where the type is not written, it is the only one that
/// accepts the text.
fn parse<'a>(it: &mut Interpreter<'a>, call: &Invocation<'a>) -> Step<Option<Value<'a>>> {
    let (model, text) = (it.state.model, call.arguments[0].as_text());
    let run = |it: &mut Interpreter<'a>, parser| {
        it.call_function(parser, Invocation::new("", vec![call.argument(0)], call.span))
    };
    if let Some(Type::Declared(id, _)) = call.type_arguments.first() {
        return model
            .method(Owner::Declared(*id), "FromStr::from_str")
            .map(|parser| run(it, parser))
            .transpose();
    } else if !call.type_arguments.is_empty()
        || model.parsers.len() > MAX_PARSERS
        || text.is_none_or(|text| text.parse::<f64>().is_ok())
    {
        return Ok(None);
    }
    let mut accepted = Vec::new();
    for parser in &model.parsers {
        let fork = it.state.fork();
        let result =
            run(it, *parser).ok().filter(|result| it.state.is_present(result) != Truth::FALSE);
        accepted.extend(result.map(|_| *parser));
        it.state.rewind(fork);
    }
    if let [only] = accepted[..] { run(it, only).map(Some) } else { Ok(None) }
}

fn text_method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    bytes: Option<u64>,
    text: Option<&str>,
    symbol: Symbol,
) -> Option<Value<'a>> {
    let first = it.state.dereference(call.argument(1));
    let character =
        first.as_integer().and_then(|code| char::from_u32(code.try_into().ok()?)).map(String::from);
    let pattern = first.as_text().or(character.as_deref());
    let mut pieces = |pieces: &mut dyn Iterator<Item = &str>| {
        Value::iterator(it.state.new_list(CollectionKind::List, pieces.map(Value::text).collect()))
    };
    let optional = |value: Option<Value<'a>>| value.map_or_else(Value::none, Value::some);
    Some(match (call.name, text, pattern) {
        ("len", ..) => Value::number(8, bytes.and_then(|bytes| bytes.try_into().ok()), symbol),
        ("is_empty", ..) if bytes.is_some() => Value::bool(bytes == Some(0)),
        ("repeat", ..) => Value::unknown_text(
            bytes.zip(first.as_count()).map(|(a, b)| a.saturating_mul(b)),
            symbol,
        ),
        ("into_bytes", ..) => {
            Collection::unknown(CollectionKind::List, Type::Number(1), bytes).into_value(symbol)
        }
        ("trim", Some(text), _) => Value::text(text.trim()),
        ("lines", Some(text), _) => pieces(&mut text.lines()),
        ("split_whitespace", Some(text), _) => pieces(&mut text.split_whitespace()),
        ("split", Some(text), Some(pattern)) => pieces(&mut text.split(pattern)),
        ("starts_with", Some(text), Some(pattern)) => Value::bool(text.starts_with(pattern)),
        ("ends_with", Some(text), Some(pattern)) => Value::bool(text.ends_with(pattern)),
        ("contains", Some(text), Some(pattern)) => Value::bool(text.contains(pattern)),
        ("strip_prefix", Some(text), Some(pattern)) => {
            optional(text.strip_prefix(pattern).map(Value::text))
        }
        ("split_once", Some(text), Some(pattern)) => {
            optional(text.split_once(pattern).map(|(a, b)| Value::tuple([a, b].map(Value::text))))
        }
        ("parse", Some(text), _)
            if matches!(call.type_arguments[..], [Type::Number(_)])
                && text.chars().count() != 1
                && text.parse::<f64>().is_err() =>
        {
            Value::none()
        }
        // Any type of number takes these.
        ("parse", Some(text), _) if text.parse::<u8>().is_ok() => {
            Value::some(Value::integer(1, text.parse().ok()?))
        }
        ("parse", Some(text), _) if text.parse::<f64>().is_ok() => {
            let number = text.parse().map_or_else(
                |_| Some(Value::float(4, text.parse().ok()?)),
                |it| Some(Value::integer(1, it)),
            );
            it.state.maybe(number?)
        }
        ("to_lowercase" | "to_ascii_lowercase", Some(text), _) => Value::text(&text.to_lowercase()),
        ("to_uppercase" | "to_ascii_uppercase", Some(text), _) => Value::text(&text.to_uppercase()),
        ("trim" | "to_lowercase" | "to_uppercase" | "replace", ..) => {
            Value::unknown_text(None, symbol)
        }
        _ => return None,
    })
}
