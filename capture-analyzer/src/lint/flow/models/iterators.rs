//! Iterators. An adaptor only describes work, which is done when a consumer asks for items.

use std::cmp::Ordering;
use std::rc::Rc;

use crate::lint::flow::interpret::{Consumer, Interpreter, Invocation, Step};
use crate::lint::flow::state::{
    Access, Adaptor, Collection, End, Iter, Kind, MAX_ITEMS, Mode, Projection, Symbol, Truth, Value,
};
use crate::lint::semantic::{CollectionKind, Type};
use crate::lint::source::Span;
use crate::lint::syntax::Operator;

/// A longer chain of adaptors is not followed.
const MAX_ADAPTORS: usize = 32;

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
) -> Step<Option<Value<'a>>> {
    let is_iterator = match receiver.kind {
        Kind::Iterator(_) | Kind::Range { .. } => true,
        // What has such a method is an iterator, or can be turned into one.
        Kind::Unknown | Kind::Channel(..)
            if matches!(call.name, "iter" | "into_iter" | "try_iter" | "lines" | "chars") =>
        {
            return Ok(Some(Value::iterator(receiver.clone().borrow(false))));
        }
        Kind::Unknown => matches!(
            call.name,
            "for_each" | "try_for_each" | "enumerate" | "filter_map" | "flat_map" | "fold"
        ),
        Kind::Text { .. }
            if matches!(call.name, "lines" | "chars" | "bytes" | "split" | "split_whitespace") =>
        {
            let symbols: Vec<_> = call.arguments.iter().map(|argument| argument.symbol).collect();
            return Ok(Some(Value::iterator(Value::unknown(Symbol::of(call.name, &symbols)))));
        }
        _ => it.trait_method(receiver, "Iterator::next").is_some(),
    };
    if !is_iterator || call.name == "clone" {
        return Ok(None);
    }
    let (first, span) = (call.argument(1), call.span);
    let items = match call.name {
        "by_ref" => return Ok(Some(receiver.clone().borrow(true))),
        "next" | "peek" | "nth" | "any" | "all" | "find" | "find_map" | "position"
        | "try_for_each" | "try_fold" => {
            receiver.clone().borrow(!matches!(call.name, "next" | "peek"))
        }
        _ if receiver.access.mode == Mode::Reference => receiver.clone(),
        _ => receiver.clone().with_access(Access::default()),
    };
    let adaptors = match call.name {
        "map" => vec![Adaptor::Map(first)],
        "inspect" => vec![Adaptor::Inspect(first)],
        "filter" => vec![Adaptor::Filter(first)],
        "take_while" => vec![Adaptor::TakeWhile(first)],
        "map_while" => vec![Adaptor::Map(first), Adaptor::WhileSome],
        "scan" => {
            let state = it.state.memory.slots.allocate(first);
            vec![Adaptor::Scan(state, call.argument(2)), Adaptor::WhileSome]
        }
        "filter_map" | "flat_map" => vec![Adaptor::Map(first), Adaptor::Flatten],
        "flatten" => vec![Adaptor::Flatten],
        "cloned" | "copied" => vec![Adaptor::Cloned],
        "enumerate" => vec![Adaptor::Enumerate],
        "skip" => vec![Adaptor::Skip(first)],
        "take" => vec![Adaptor::Take(first)],
        "step_by" => return Ok(Some(stepped(it, items, &first))),
        "skip_while" => vec![Adaptor::Inspect(first), Adaptor::Sample],
        "zip" => {
            let is_plain = matches!(first.kind, Kind::Range { .. } | Kind::Collection(_))
                && !first.access.is_mutable;
            vec![Adaptor::Zip(if is_plain { first } else { collect(it, first, span)? })]
        }
        "chain" => return Ok(Some(chained(it, items, first))),
        "next_back" | "rfind" => {
            let backwards = reversed(it, receiver.clone().with_access(Access::default()));
            // What is left of it is not followed.
            if let Some(place) = receiver.access.place {
                let rest = it.state.computed_from(std::slice::from_ref(receiver));
                it.state.store(place, rest);
            }
            let name = if call.name == "rfind" { "find" } else { "next" };
            return consume(
                it,
                &Invocation { name, ..call.clone() },
                &backwards,
                backwards.clone(),
            );
        }
        "rev" => return Ok(Some(reversed(it, items))),
        "into_iter" | "peekable" | "fuse" | "into_par_iter" => Vec::new(),
        _ => return consume(it, call, receiver, items),
    };
    Ok(Some(adaptors.into_iter().fold(items, |items, adaptor| adapted(it, items, adaptor))))
}

/// `items`, which is anything that a `for` takes, with one more adaptor.
pub fn adapted<'a>(it: &mut Interpreter<'a>, items: Value<'a>, adaptor: Adaptor<'a>) -> Value<'a> {
    let symbol = match &adaptor {
        Adaptor::Cloned | Adaptor::Enumerate | Adaptor::Flatten => {
            Symbol::of(std::mem::discriminant(&adaptor), &[items.symbol])
        }
        Adaptor::Field(name) => Symbol::of(name, &[items.symbol]),
        _ => it.state.logic.fresh(items.symbol.inputs),
    };
    it.state.note_read(&items);
    let mut iter = match &items.kind {
        Kind::Iterator(iter)
            if !items.access.is_mutable_reference() && iter.adaptors.len() < MAX_ADAPTORS =>
        {
            Iter::clone(iter)
        }
        Kind::Iterator(_) | Kind::Choice(_) => {
            let nested = it.state.new_list(CollectionKind::List, vec![items]);
            Iter { source: nested, adaptors: vec![Adaptor::Flatten], consumed: Some(0) }
        }
        _ => Iter { source: items, adaptors: Vec::new(), consumed: Some(0) },
    };
    iter.adaptors.push(adaptor);
    Value::new(Kind::Iterator(Rc::new(iter)), symbol)
}

/// The items in a collection, of a kind that a written type will tell.
pub fn collect<'a>(it: &mut Interpreter<'a>, items: Value<'a>, span: Span) -> Step<Value<'a>> {
    if let (Kind::Collection(_), Mode::Owned) = (&items.kind, items.access.mode) {
        return Ok(items);
    }
    let (length, symbol) = (items.length(), Symbol::of("collect", &[items.symbol]));
    let from_range = match &items.kind {
        Kind::Iterator(iter) => matches!(iter.source.kind, Kind::Range { .. }) && length.is_some(),
        kind => matches!(kind, Kind::Range { .. }),
    };
    let (mut item_bytes, mut has_distinct_items) = (u64::MAX, from_range);
    let empty = Collection::empty(CollectionKind::Inferred, Type::Unknown).into_value(symbol);
    let mut previous: Option<Value> = None;
    let collected = fold(it, items, empty, span, |it, so_far, item| {
        item_bytes = item_bytes.min(it.state.least_bytes(&item));
        // Numbers that count up, alone or as keys, are taken to go on so.
        let key = if let Kind::Record(_) = item.kind {
            it.state.project(&item, Projection::Field("0"))
        } else {
            item.clone()
        };
        has_distinct_items &= previous
            .replace(key.clone())
            .is_none_or(|previous| previous.compare(&key).is_none_or(|it| it.is_lt()));
        let Kind::Collection(known) = &so_far.kind else { return Ok(so_far) };
        let (mut grown, inputs) =
            (Collection::clone(known), so_far.symbol.inputs | item.symbol.inputs);
        it.state.push(&mut grown, End::Back, item);
        Ok(grown.into_value(it.state.logic.fresh(inputs)))
    })?;
    let Kind::Collection(known) = &collected.kind else { return Ok(collected) };
    let item_bytes = if item_bytes == u64::MAX { 0 } else { item_bytes };
    let collection = Collection {
        known_length: length,
        item_bytes,
        has_distinct_items,
        ..Collection::clone(known)
    };
    Ok(collection.into_value(symbol.depending_on(collected.symbol.inputs)))
}

fn consume<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    receiver: &Value<'a>,
    items: Value<'a>,
) -> Step<Option<Value<'a>>> {
    let (first, second, span) = (call.argument(1), call.argument(2), call.span);
    let apply = |it: &mut Interpreter<'a>, arguments| it.apply(&first, arguments, span);
    let holds =
        |it: &mut Interpreter<'a>, item| apply(it, vec![item]).map(|result| it.truth_of(&result));
    let result = match call.name {
        "collect" => collect(it, items, span)?,
        "len" => Value::number(
            8,
            items.length().and_then(|length| length.try_into().ok()),
            it.state.logic.fresh(items.symbol.inputs),
        ),
        "for_each" => fold(it, items, Value::default(), span, |it, unit, item| {
            apply(it, vec![item]).map(|_| unit)
        })?,
        "fold" => fold(it, items, first.clone(), span, |it, so_far, item| {
            it.apply(&second, vec![so_far, item], span)
        })?,
        "count" => fold(it, items, Value::integer(8, 0), span, |it, count, _| {
            Ok(it.operate(Operator::Add, &count, &Value::integer(8, 1)))
        })?,
        "sum" | "product" => {
            let operator = if call.name == "sum" { Operator::Add } else { Operator::Multiply };
            let total =
                reduce(it, items, span, |it, total, item| Ok(it.operate(operator, &total, &item)))?;
            let is_known = it.state.is_present(&total) == Truth::TRUE;
            match it.state.found_item(&total) {
                total @ Value { kind: Kind::Number { .. } | Kind::Float { .. }, .. }
                    if is_known =>
                {
                    Value::new(total.kind, total.symbol)
                }
                _ => it.state.computed_from(&[total]),
            }
        }
        "reduce" => reduce(it, items, span, |it, so_far, item| apply(it, vec![so_far, item]))?,
        "last" => reduce(it, items, span, |_, _, item| Ok(item))?,
        "min" | "max" | "min_by" | "max_by" | "min_by_key" | "max_by_key" => {
            reduce(it, items, span, |it, best, item| {
                let is_better = order(it, call, &best, &item)?
                    .map(|order| order.is_gt() == call.name.starts_with("min"));
                let is_better = is_better.map_or_else(|| it.state.logic.guess(), Truth::from);
                Ok(it.state.select(is_better, item, best))
            })?
        }
        "next" | "peek" => {
            let next = search(it, items, span, Value::none(), |_, item| {
                Ok((Truth::TRUE, Value::some(item)))
            })?;
            if let (Some(place), "next") = (receiver.access.place, call.name) {
                let mut rest = if let Kind::Iterator(iter) = &receiver.kind {
                    Iter::clone(iter)
                } else {
                    Iter {
                        source: receiver.clone().with_access(Access::default()),
                        adaptors: Vec::new(),
                        consumed: Some(0),
                    }
                };
                rest.consumed = rest
                    .consumed
                    .filter(|_| rest.adaptors.iter().all(Adaptor::keeps_count))
                    .map(|count| count + 1);
                let symbol = it.state.logic.fresh(receiver.symbol.inputs);
                it.state.store(place, Value::new(Kind::Iterator(Rc::new(rest)), symbol));
            }
            next
        }
        "nth" => {
            let rest = adapted(it, items, Adaptor::Skip(first.clone()));
            search(it, rest, span, Value::none(), |_, item| Ok((Truth::TRUE, Value::some(item))))?
        }
        "any" => search(it, items, span, Value::bool(false), |it, item| {
            Ok((holds(it, item)?, Value::bool(true)))
        })?,
        "all" => search(it, items, span, Value::bool(true), |it, item| {
            holds(it, item).map(|holds| (it.state.logic.not(holds), Value::bool(false)))
        })?,
        "find" => search(it, items, span, Value::none(), |it, item| {
            Ok((holds(it, item.clone().borrow(false))?, Value::some(item)))
        })?,
        "find_map" => search(it, items, span, Value::none(), |it, item| {
            apply(it, vec![item]).map(|result| (it.state.is_present(&result), result))
        })?,
        "position" => {
            let numbered = adapted(it, items, Adaptor::Enumerate);
            search(it, numbered, span, Value::none(), |it, pair| {
                let [position, item] =
                    ["0", "1"].map(|name| it.state.project(&pair, Projection::Field(name)));
                Ok((holds(it, item)?, Value::some(position)))
            })?
        }
        // Each step is taken to succeed, as a `?` is.
        "try_for_each" | "try_fold" => {
            let result = fold(it, items, first.clone(), span, |it, so_far, item| {
                let result = if call.name == "try_fold" {
                    it.apply(&second, vec![so_far, item], span)?
                } else {
                    apply(it, vec![item])?
                };
                it.unwrap(result, span)
            })?;
            it.state.maybe(result)
        }
        "unzip" | "partition" => {
            let lists = [(); 2].map(|()| {
                let empty = Collection::empty(CollectionKind::Inferred, Type::Unknown)
                    .into_value(it.state.logic.fresh(0));
                let slot = it.state.memory.slots.allocate(empty.clone());
                empty.with_access(Access::new(Mode::InPlace, slot, true))
            });
            fold(it, items, Value::default(), span, |it, unit, item| {
                let add = |it: &mut Interpreter<'a>, side: usize, item| {
                    super::updates::add(it, &lists[side], item, span).map(|()| unit.clone())
                };
                if call.name == "partition" {
                    let is_left = holds(it, item.clone().borrow(false))?;
                    return it.branch(
                        is_left,
                        |it| add(it, 0, item.clone()),
                        |it| add(it, 1, item.clone()),
                    );
                }
                let [left, right] =
                    ["0", "1"].map(|name| it.state.project(&item, Projection::Field(name)));
                add(it, 0, left).and_then(|_| add(it, 1, right))
            })?;
            Value::tuple(
                lists.map(|list| it.state.load(list.access).with_access(Access::default())),
            )
        }
        _ => return Ok(None),
    };
    Ok(Some(match call.type_arguments.first() {
        Some(ty) => it.state.refine(result, ty),
        None => result,
    }))
}

/// How `min`, `sort` or one of their `_by` and `_by_key` forms orders two items, if that is known.
pub fn order<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    a: &Value<'a>,
    b: &Value<'a>,
) -> Step<Option<Ordering>> {
    let [a, b] = [a, b].map(|value| value.clone().borrow(false));
    let mut apply = |arguments| it.apply(&call.argument(1), arguments, call.span);
    Ok(match call.name.rsplit('_').next() {
        Some("by") => apply(vec![a, b])?.as_integer().map(|order| order.cmp(&0)),
        Some("key") => apply(vec![a])?.compare(&apply(vec![b])?),
        _ => a.compare(&b),
    })
}

/// Runs `step` on each item and the value so far, which is kept in memory so that paths can join it.
fn fold<'a>(
    it: &mut Interpreter<'a>,
    items: Value<'a>,
    start: Value<'a>,
    span: Span,
    mut step: impl FnMut(&mut Interpreter<'a>, Value<'a>, Value<'a>) -> Step<Value<'a>>,
) -> Step<Value<'a>> {
    let slot = it.state.memory.slots.allocate(start);
    it.iterate(items, Consumer { span, size: 1, notices_empty: false }, &mut |it, item| {
        let so_far = it.state.memory.slots.get(slot).clone();
        step(it, so_far, item).map(|next| it.state.memory.slots.set(slot, next))
    })?;
    Ok(it.state.refresh(it.state.memory.slots.get(slot).clone()))
}

fn reduce<'a>(
    it: &mut Interpreter<'a>,
    items: Value<'a>,
    span: Span,
    mut step: impl FnMut(&mut Interpreter<'a>, Value<'a>, Value<'a>) -> Step<Value<'a>>,
) -> Step<Value<'a>> {
    let is_counted = items.length().is_some();
    let result = fold(it, items, Value::none(), span, |it, so_far, item| {
        let (is_started, so_far) = (it.state.is_present(&so_far), it.state.found_item(&so_far));
        it.branch(is_started, |it| step(it, so_far, item.clone()), |_| Ok(item.clone()))
            .map(Value::some)
    })?;
    let inner = it.state.found_item(&result);
    Ok(if is_counted { result } else { it.state.maybe(inner) })
}

/// Stops at the first item for which `test` holds, with the value that it gives.
fn search<'a>(
    it: &mut Interpreter<'a>,
    items: Value<'a>,
    span: Span,
    otherwise: Value<'a>,
    mut test: impl FnMut(&mut Interpreter<'a>, Value<'a>) -> Step<(Truth, Value<'a>)>,
) -> Step<Value<'a>> {
    it.with_exit(|it, exit| {
        it.iterate(items, Consumer { span, size: 1, notices_empty: true }, &mut |it, item| {
            let (is_found, result) = test(it, item)?;
            let goes_on = it.state.logic.not(is_found);
            it.leave_unless(goes_on, exit, result, span)
        })?;
        Ok(otherwise)
    })
}

fn chained<'a>(it: &mut Interpreter<'a>, first: Value<'a>, second: Value<'a>) -> Value<'a> {
    let both = it.state.new_list(CollectionKind::List, vec![first, second]);
    adapted(it, both, Adaptor::Flatten)
}

fn stepped<'a>(it: &mut Interpreter<'a>, items: Value<'a>, step: &Value<'a>) -> Value<'a> {
    let step = step.as_count().filter(|step| *step > 0);
    match (&items.kind, step) {
        (Kind::Range { bytes, start: Some(start), end: Some(end) }, Some(step)) => {
            let length = items.length().map(|length| length.div_ceil(step));
            if length.is_some_and(|length| length > MAX_ITEMS as u64) {
                return Value::iterator(
                    Collection::unknown(CollectionKind::List, Type::Number(*bytes), length)
                        .into_value(items.symbol),
                );
            }
            let numbers =
                (*start..*end).step_by(step as usize).map(|number| Value::integer(*bytes, number));
            Value::iterator(it.state.new_list(CollectionKind::List, numbers.collect()))
        }
        _ => adapted(it, items, Adaptor::Sample),
    }
}

fn reversed<'a>(it: &mut Interpreter<'a>, mut items: Value<'a>) -> Value<'a> {
    if let Kind::Range { .. } = items.kind {
        items = stepped(it, items, &Value::integer(8, 1));
    }
    let Kind::Iterator(iter) = &items.kind else { return adapted(it, items, Adaptor::Sample) };
    let is_positional = |it: &Adaptor| {
        matches!(it, Adaptor::Enumerate | Adaptor::Zip(_) | Adaptor::Skip(_) | Adaptor::Take(_))
    };
    match &iter.source.kind {
        Kind::Collection(source)
            if iter.consumed == Some(0) && !iter.adaptors.iter().any(is_positional) =>
        {
            let mut reversed = Collection::clone(source);
            reversed.items.reverse();
            reversed.is_ordered &= reversed.is_complete;
            let source =
                Value { kind: reversed.into_value(items.symbol).kind, ..iter.source.clone() };
            Value::new(
                Kind::Iterator(Rc::new(Iter { source, ..Iter::clone(iter) })),
                Symbol::of("rev", &[items.symbol]),
            )
        }
        _ => adapted(it, items, Adaptor::Sample),
    }
}
