//! Lists, queues, sets and maps.

use super::iterators::adapted;
use super::updates::{add, change};
use crate::lint::flow::interpret::{Consumer, Interpreter, Invocation, Step};
use crate::lint::flow::state::{
    Access, Adaptor, Collection, End, Item, Kind, MAX_ITEMS, Matches, Projection, Symbol, Truth,
    Value,
};
use crate::lint::semantic::{CollectionKind, Type};
use crate::lint::source::Span;

pub fn method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    whole: &Value<'a>,
    known: &Collection<'a>,
) -> Step<Option<Value<'a>>> {
    let (first, span) = (call.argument(1), call.span);
    let symbol = Symbol::of(call.name, &Vec::from_iter(call.arguments.iter().map(|it| it.symbol)));
    let lent = whole.clone().borrow(call.name.ends_with("_mut"));
    let is_front = ["first", "front"].iter().any(|end| call.name.contains(end));
    let end = if is_front { End::Front } else { End::Back };
    Ok(Some(match call.name {
        "len" => Value::number(8, known.length().and_then(|length| length.try_into().ok()), symbol),
        "is_empty" => Value::bool(it.state.is_empty(known, whole.symbol)),
        "contains" if !known.has_keys() && known.is_complete => {
            Value::bool(known.items.iter().fold(Truth::FALSE, |any, item| {
                let is_equal = it.state.equals(&item.value, &first);
                let is_it = it.state.logic.and(item.is_present, is_equal);
                it.state.logic.or(any, is_it)
            }))
        }
        "contains" | "contains_key" if known.has_keys() => {
            let found = it.state.lookup(&lent, &first);
            Value::bool(it.state.is_present(&found))
        }
        "get" | "get_mut" if !matches!(first.kind, Kind::Range { .. }) => {
            it.state.lookup(&lent, &first)
        }
        "first" | "first_mut" | "front" | "front_mut" | "last" | "last_mut" | "back"
        | "back_mut" | "first_key_value" | "last_key_value" => {
            let matches = it.state.find_end(known, end, whole.symbol);
            entry_at(it, &lent, known, &matches)
        }
        "split_at" | "split_at_mut" => {
            let ranges = first
                .as_count()
                .zip(known.length())
                .map_or([None; 2], |(at, end)| [Some((0, at)), Some((at, end))]);
            Value::tuple(ranges.map(|range| it.state.project(&lent, Projection::Slice(range))))
        }
        "split_first" | "split_last" => {
            let matches = it.state.find_end(known, end, whole.symbol);
            let found = it.state.matched_item(&lent, &matches);
            let rest = known
                .length()
                .map(|length| if is_front { (1, length) } else { (0, length.saturating_sub(1)) });
            let pair =
                [it.state.found_item(&found), it.state.project(&lent, Projection::Slice(rest))];
            Value::optional(it.state.is_present(&found), Value::tuple(pair))
        }
        "range" if known.is_ordered && known.is_complete => {
            let Kind::Range { start: Some(start), end: Some(end), .. } = first.kind else {
                return Ok(None);
            };
            let mut inside = known.clone();
            inside.items.retain(|item| {
                item.key.as_integer().is_some_and(|key| (start..end).contains(&key))
            });
            Value::iterator(inside.into_value(symbol).borrow(false))
        }
        "iter" | "iter_mut" | "par_iter" | "par_iter_mut" => Value::iterator(lent),
        "values" | "values_mut" => adapted(it, lent, Adaptor::Field("1")),
        "keys" => adapted(it, lent, Adaptor::Field("0")),
        "into_iter" | "into_par_iter" => Value::iterator(it.state.take(whole.clone())),
        "into_values" | "into_keys" => {
            let owned = it.state.take(whole.clone());
            adapted(it, owned, Adaptor::Field(if call.name == "into_keys" { "0" } else { "1" }))
        }
        "chunks" | "windows" => {
            let slices = first
                .as_count()
                .zip(known.length())
                .filter(|(size, length)| *size > 0 && length / size < MAX_ITEMS as u64);
            let Some((size, length)) =
                slices.filter(|_| call.name == "chunks" || known.is_complete)
            else {
                let slice =
                    Type::Collection(CollectionKind::List, known.element.clone().into(), None);
                return Ok(Some(Value::iterator(
                    Collection::unknown(CollectionKind::List, slice, None).into_value(symbol),
                )));
            };
            let starts = if call.name == "chunks" {
                (0..length).step_by(size as usize)
            } else {
                (0..(length + 1).saturating_sub(size)).step_by(1)
            };
            let slice = |start| {
                known
                    .slice(Some((start, length.min(start + size))))
                    .into_value(Symbol::of(start, &[symbol]))
                    .borrow(false)
            };
            Value::iterator(it.state.new_list(CollectionKind::List, starts.map(slice).collect()))
        }
        "map" if known.kind == CollectionKind::Array => {
            let owned = it.state.take(whole.clone());
            let mapped = adapted(it, owned, Adaptor::Map(first));
            let mapped = super::iterators::collect(it, mapped, span)?;
            it.state.refine(mapped, &Type::Collection(known.kind, Type::Unknown.into(), None))
        }
        "repeat" => {
            let length = known.length().zip(first.as_count()).map(|(a, b)| a.saturating_mul(b));
            Collection::unknown(CollectionKind::List, known.element.clone(), length)
                .into_value(symbol)
        }
        "entry" => Value::new(Kind::Entry([whole.clone().borrow(true), first].into()), symbol),
        // The entry finds its item by the key, so that has to be known.
        "first_entry" | "last_entry"
            if known.length().is_some()
                && known.is_complete
                && known.items.iter().all(|it| it.key.compare(&it.key).is_some()) =>
        {
            let matches = it.state.find_end(known, end, whole.symbol);
            let found = entry_at(it, &lent, known, &matches);
            let pair = it.state.found_item(&found);
            let key = it.state.project(&pair, Projection::Field("0"));
            let entry = Kind::Entry([whole.clone().borrow(true), key].into());
            Value::optional(it.state.is_present(&found), Value::new(entry, symbol))
        }
        "reserve" | "shrink_to_fit" => Value::default(),
        "extend" | "extend_from_slice" | "append" => {
            let is_cloned = first.access.mode != <_>::default() && call.name != "append";
            let items = match call.name {
                "append" => it.replace(&first, Value::new(Kind::Default, symbol), span)?,
                _ if is_cloned => adapted(it, first, Adaptor::Cloned),
                _ => first,
            };
            it.state.note_change(whole, span);
            let consumer = Consumer { span, size: 1, notices_empty: false };
            it.iterate(items, consumer, &mut |it, item| add(it, whole, item, span))?;
            Value::default()
        }
        "retain" | "retain_mut" => {
            for item in &known.items {
                it.when(item.is_present, |it| {
                    let keeps = test_item(it, &first, whole, item, span)?;
                    let keeps = it.truth_of(&keeps);
                    let goes = it.state.logic.not(keeps);
                    it.when(goes, |it| discard(it, whole, item.id, span))
                })?;
            }
            if !known.is_complete {
                let item = it.state.project(&lent, Projection::Item(None));
                it.apply(&first, vec![item.clone(), item], span)?;
                change(it, whole, span, |_, collection| collection.open(None));
            }
            it.state.note_change(whole, span);
            Value::default()
        }
        "extract_if" if known.is_complete && known.flags.is_tracked => {
            // That of a list takes a range first.
            if !matches!(
                first.kind,
                Kind::Closure(_) | Kind::Range { start: Some(0), end: Some(i64::MAX), .. }
            ) {
                return Ok(None);
            }
            let (mut extracted, test) = (known.clone(), call.argument(call.arguments.len() - 1));
            for item in &mut extracted.items {
                let goes = it.branch(
                    item.is_present,
                    |it| test_item(it, &test, whole, item, span),
                    |_| Ok(Value::bool(false)),
                )?;
                item.is_present = it.truth_of(&goes);
                let matches = vec![(item.is_present, Some(item.id))];
                item.value = lend_item(it, whole, item.id).with_access(Access::default());
                change(it, whole, span, |it, rest| it.state.remove_matches(rest, &matches));
            }
            Value::iterator(extracted.into_value(symbol))
        }
        "dedup" | "dedup_by" | "dedup_by_key"
            if known.flags.is_tracked
                && known.is_ordered
                && known.is_complete
                && known.length().is_some() =>
        {
            dedup(it, call, whole, known).map(|()| Value::default())?
        }
        _ => return changing_method(it, call, whole, known, end),
    }))
}

/// The methods that add, move or take out items.
fn changing_method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    whole: &Value<'a>,
    known: &Collection<'a>,
    end: End,
) -> Step<Option<Value<'a>>> {
    let (first, second, span) = (call.argument(1), call.argument(2), call.span);
    let owned = whole.clone().with_access(Access::default());
    let remove = |it: &mut Interpreter<'a>, matches: Matches| {
        let removed = if call.name.starts_with("pop") || call.name == "remove_entry" {
            entry_at(it, &owned, known, &matches)
        } else {
            it.state.matched_item(&owned, &matches)
        };
        change(it, whole, span, |it, collection| it.state.remove_matches(collection, &matches));
        removed
    };
    // Takes out the items from `start` to `end`.
    let cut = |it: &mut Interpreter<'a>, range: Option<(u64, u64)>| {
        let length = known.length().unwrap_or(u64::MAX);
        let range = range.map(|(start, end)| (start.min(length), end.min(length)));
        let is_all = range == Some((0, length));
        let removed = if is_all { known.clone() } else { known.slice(range) };
        change(it, whole, span, |_, rest| {
            match range.filter(|_| removed.is_complete && known.is_complete) {
                _ if is_all => *rest = Collection::empty(known.kind, known.element.clone()),
                Some(_) => {
                    rest.items.retain(|item| removed.items.iter().all(|it| it.id != item.id))
                }
                None => {
                    let left = known
                        .length()
                        .zip(range)
                        .map(|(length, (start, end))| length - end.saturating_sub(start));
                    *rest = Collection::unknown(known.kind, known.element.clone(), left);
                }
            }
        });
        removed.into_value(Symbol::of(call.name, &[whole.symbol]))
    };
    Ok(Some(match call.name {
        "push" | "push_back" | "push_front" if !known.has_keys() => {
            change(it, whole, span, |it, list| it.state.push(list, end, first));
            Value::default()
        }
        "push" => add(it, whole, first, span).map(|()| Value::default())?,
        "insert" if known.has_keys() => {
            let matches = it.state.find(known, &first, whole.symbol);
            let old = it.state.matched_item(&owned, &matches);
            let value = if known.kind == CollectionKind::Map { second } else { first.clone() };
            // Unknown keys are taken to differ, unless the program looks at what it has replaced.
            let may_replace = old.is_tracked() && !it.is_statement(call);
            change(it, whole, span, |it, map| {
                if may_replace {
                    it.state.remove_matches(map, &matches);
                }
                it.state.insert(map, first, value);
            });
            let was_present = it.state.is_present(&old);
            if known.kind == CollectionKind::Map {
                old
            } else {
                Value::bool(it.state.logic.not(was_present))
            }
        }
        "insert" => {
            let end = if first.as_count() == Some(0) { End::Front } else { End::Back };
            change(it, whole, span, |it, list| {
                it.state.push(list, end, second);
                list.is_ordered &= end == End::Front;
            });
            Value::default()
        }
        "pop" if known.has_keys() => {
            let matches = it.state.find_end(
                &Collection { is_ordered: false, ..known.clone() },
                end,
                whole.symbol,
            );
            remove(it, matches)
        }
        "pop" | "pop_back" | "pop_front" | "pop_first" | "pop_last" => {
            let matches = it.state.find_end(known, end, whole.symbol);
            remove(it, matches)
        }
        "pop_if" | "pop_back_if" | "pop_front_if" => {
            let matches = it.state.find_end(known, end, whole.symbol);
            let found = it.state.matched_item(&whole.clone().borrow(true), &matches);
            let (is_present, item) = (it.state.is_present(&found), it.state.found_item(&found));
            let pop = |it: &mut Interpreter<'a>| {
                let goes = it.apply(&first, vec![item], span).map(|result| it.truth_of(&result))?;
                it.branch(goes, |it| Ok(remove(it, matches)), |_| Ok(Value::none()))
            };
            it.branch(is_present, pop, |_| Ok(Value::none()))?
        }
        "remove" | "swap_remove" | "shift_remove" | "remove_entry" | "take" => {
            let matches = it.state.find(known, &first, whole.symbol);
            let removed = remove(it, matches.clone());
            change(it, whole, span, |it, rest| {
                rest.is_ordered &= call.name != "swap_remove" || rest.items.len() < 2;
                // The program may know that the key is there, so no item is sure to have stayed.
                for item in rest.items.iter_mut().filter(|item| item.value.is_tracked()) {
                    if matches.iter().any(|(_, id)| *id == Some(item.id)) {
                        let stays = it.state.logic.guess();
                        item.is_present = it.state.logic.and(item.is_present, stays);
                    }
                }
            });
            match known.kind {
                CollectionKind::Set if call.name != "take" => {
                    Value::bool(it.state.is_present(&removed))
                }
                CollectionKind::Map | CollectionKind::Set | CollectionKind::Queue => removed,
                _ => it.state.found_item(&removed),
            }
        }
        "clear" | "truncate" => {
            let start = if call.name == "clear" { Some(0) } else { first.as_count() };
            let removed = cut(it, start.map(|start| (start, u64::MAX)));
            it.drop_value(removed, span).map(|()| Value::default())?
        }
        "split_off" if known.has_keys() => {
            let orders: Option<Vec<_>> =
                known.items.iter().map(|item| item.key.compare(&first)).collect();
            let start = orders.map(|orders| orders.iter().filter(|it| it.is_lt()).count() as u64);
            let removed = cut(it, start.map(|start| (start, u64::MAX)));
            let Kind::Collection(list) = &removed.kind else { return Ok(None) };
            Collection { kind: known.kind, ..Collection::clone(list) }.into_value(removed.symbol)
        }
        "split_off" => cut(it, first.as_count().map(|start| (start, u64::MAX))),
        "drain" => Value::iterator(cut(
            it,
            match first.kind {
                Kind::Range { start, end, .. } => start.zip(end).map(|(start, end)| {
                    (start as u64, if end == i64::MAX { u64::MAX } else { end as u64 })
                }),
                _ => call.arguments.get(1).is_none().then_some((0, u64::MAX)),
            },
        )),
        "resize" => {
            let resized = it.repeated(known.kind, second, &first);
            let Kind::Collection(resized) = &resized.kind else { return Ok(None) };
            let resized =
                Collection { items: Vec::new(), is_complete: false, ..Collection::clone(resized) };
            change(it, whole, span, |_, list| *list = resized);
            Value::default()
        }
        "reverse" if known.is_complete => {
            change(it, whole, span, |_, list| list.items.reverse());
            Value::default()
        }
        name if name.starts_with("sort")
            || name.starts_with("rotate")
            || matches!(name, "swap" | "reverse" | "shuffle" | "fill" | "copy_from_slice") =>
        {
            if let Some(items) = sorted(it, call, known)?.or_else(|| rearranged(call, known)) {
                change(it, whole, span, |_, list| (list.items, list.is_ordered) = (items, true));
                return Ok(Some(Value::default()));
            }
            if matches!(first.kind, Kind::Closure(_)) {
                let [a, b] = [(); 2].map(|()| {
                    it.state.project(&whole.clone().borrow(false), Projection::Item(None))
                });
                it.apply(&first, vec![a, b], span)?;
            }
            change(it, whole, span, |_, list| {
                list.is_ordered = false;
                if !whole.is_tracked() || name.starts_with(['f', 'c']) {
                    list.forget_items();
                }
            });
            Value::default()
        }
        _ => return Ok(None),
    }))
}

/// The methods of `Entry`, and of its two variants.
pub fn entry_method<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    [map, key]: &[Value<'a>; 2],
) -> Step<Option<Value<'a>>> {
    let (first, span) = (call.argument(1), call.span);
    let on_map = |it: &mut Interpreter<'a>, name, value: Option<Value<'a>>| {
        let arguments =
            [it.state.refresh(map.clone()), key.clone()].into_iter().chain(value).collect();
        it.call_method(Invocation::new(name, arguments, span))
    };
    let found = on_map(it, "get_mut", None)?;
    let (is_occupied, item) = (it.state.is_present(&found), it.state.found_item(&found));
    let insert = |it: &mut Interpreter<'a>, value| {
        on_map(it, "insert", Some(value))?;
        on_map(it, "get_mut", None).map(|found| it.state.found_item(&found))
    };
    Ok(Some(match call.name {
        "key" => key.clone(),
        "get" | "get_mut" | "into_mut" => item,
        "remove" => on_map(it, "remove", None).map(|removed| it.state.found_item(&removed))?,
        "and_modify" => it
            .when(is_occupied, |it| it.apply(&first, vec![item], span).map(drop))
            .map(|()| call.argument(0))?,
        "insert" => it.branch(
            is_occupied,
            |it| it.replace(&item, first.clone(), span),
            |it| insert(it, first.clone()),
        )?,
        "or_insert" | "or_insert_with" | "or_insert_with_key" | "or_default" => {
            it.state.note_change(map, span);
            it.branch(
                is_occupied,
                |_| Ok(item.clone()),
                |it| {
                    let new = match call.name {
                        "or_insert" => first,
                        "or_default" => it.state.default_of(&it.state.type_of(&item)),
                        _ => it.apply(&first, vec![key.clone()], span)?,
                    };
                    insert(it, new)
                },
            )?
        }
        _ => return Ok(None),
    }))
}

/// The items after a `sort`, if every comparison is known.
fn sorted<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    list: &Collection<'a>,
) -> Step<Option<Vec<Item<'a>>>> {
    if !call.name.starts_with("sort") || !list.is_complete || it.state.runs_every_branch() {
        return Ok(None);
    }
    let mut sorted: Vec<Item<'a>> = Vec::new();
    for item in &list.items {
        let mut position = sorted.len();
        while position > 0 {
            match super::iterators::order(it, call, &sorted[position - 1].value, &item.value)? {
                Some(order) if order.is_gt() => position -= 1,
                Some(_) => break,
                None => return Ok(None),
            }
        }
        sorted.insert(position, item.clone());
    }
    Ok(Some(sorted))
}

/// The items after a `swap` or a rotation, if every position is known.
fn rearranged<'a>(call: &Invocation<'a>, list: &Collection<'a>) -> Option<Vec<Item<'a>>> {
    let length = list.length().filter(|_| list.is_complete && list.is_ordered)?;
    let position =
        |at| call.argument(at).as_count().filter(|it| *it < length).map(|it| it as usize);
    let mut items = list.items.clone();
    match call.name {
        "swap" => items.swap(position(1)?, position(2)?),
        "rotate_left" => items.rotate_left(position(1)?),
        "rotate_right" => items.rotate_right(position(1)?),
        _ => return None,
    }
    Some(items)
}

/// A mutable reference to an item, as it is now.
fn lend_item<'a>(it: &mut Interpreter<'a>, whole: &Value<'a>, id: u32) -> Value<'a> {
    let now = it.state.refresh(whole.clone().borrow(true));
    it.state.project(&now, Projection::Item(Some(id)))
}

/// What the closure of a `retain` or an `extract_if` says of one item.
fn test_item<'a>(
    it: &mut Interpreter<'a>,
    test: &Value<'a>,
    whole: &Value<'a>,
    item: &Item<'a>,
    span: Span,
) -> Step<Value<'a>> {
    let is_map = matches!(&whole.kind, Kind::Collection(it) if it.kind == CollectionKind::Map);
    let arguments =
        is_map.then(|| item.key.clone()).into_iter().chain([lend_item(it, whole, item.id)]);
    let result = it.apply(test, arguments.collect(), span)?;
    Ok(Value::bool(it.truth_of(&result)))
}

fn discard<'a>(it: &mut Interpreter<'a>, whole: &Value<'a>, id: u32, span: Span) -> Step<()> {
    let item = lend_item(it, whole, id);
    change(it, whole, span, |_, collection| collection.items.retain(|item| item.id != id));
    it.drop_value(item.with_access(Access::default()), span)
}

/// Compares each item with the last that stayed, for as long as it is known which that is.
fn dedup<'a>(
    it: &mut Interpreter<'a>,
    call: &Invocation<'a>,
    whole: &Value<'a>,
    known: &Collection<'a>,
) -> Step<()> {
    let (function, span) = (call.argument(1), call.span);
    let mut last = known.items.first().map(|item| item.id);
    for item in known.items.iter().skip(1) {
        let pair = last.map(|last| [item.id, last].map(|id| lend_item(it, whole, id)));
        let is_repeated = match (call.name, pair) {
            ("dedup_by", Some(pair)) => {
                it.apply(&function, pair.into(), span).map(|result| it.truth_of(&result))?
            }
            ("dedup_by_key", Some(pair)) => {
                let [this, last] = pair.map(|item| it.apply(&function, vec![item], span));
                it.state.equals(&this?, &last?)
            }
            _ => it.state.logic.guess(),
        };
        last = is_repeated.known().and_then(|goes| if goes { last } else { Some(item.id) });
        it.when(is_repeated, |it| discard(it, whole, item.id, span))?;
    }
    it.state.note_change(whole, span);
    Ok(())
}

/// An `Option` of the item that `matches` names, with its key if it is in a map.
fn entry_at<'a>(
    it: &mut Interpreter<'a>,
    whole: &Value<'a>,
    known: &Collection<'a>,
    matches: &Matches,
) -> Value<'a> {
    let found = it.state.matched_item(whole, matches);
    if known.kind != CollectionKind::Map {
        return found;
    }
    let key = |(condition, id): &(Truth, _)| {
        (
            *condition,
            known
                .items
                .iter()
                .find(|item| Some(item.id) == *id)
                .map(|item| item.key.clone())
                .unwrap_or_default(),
        )
    };
    let key = it.state.join(matches.iter().map(key).collect());
    Value::optional(it.state.is_present(&found), Value::tuple([key, it.state.found_item(&found)]))
}
