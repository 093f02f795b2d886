//! The items of collections: finding them, adding them and taking them out.

use super::machine::State;
use super::value::{Collection, Item, Kind, MAX_ITEMS, Projection, Value};
use super::{Symbol, Truth};
use crate::lint::flow::trace::EscapeCause;
use crate::lint::semantic::{CollectionKind, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

/// The items that a lookup may find, by id, each with the condition under which it does. `None`
/// stands for the items that are not followed.
pub type Matches = Vec<(Truth, Option<u32>)>;

impl<'a> State<'a> {
    pub fn new_item(&mut self, key: Value<'a>, value: Value<'a>) -> Item<'a> {
        self.memory.item_count += 1;
        Item { id: self.memory.item_count, is_present: Truth::TRUE, key, value }
    }

    pub fn new_list(&mut self, kind: CollectionKind, values: Vec<Value<'a>>) -> Value<'a> {
        let element = values.first().map(|first| self.type_of(first)).unwrap_or_default();
        let add = |symbol, value: &Value| Symbol::of((), &[symbol, value.symbol]);
        let symbol = values.iter().fold(Symbol::of("list", &[]), add);
        let mut list = Collection::empty(kind, element);
        list.items = values.into_iter().map(|it| self.new_item(Value::default(), it)).collect();
        self.limit_items(&mut list);
        list.into_value(symbol)
    }

    /// Whether two values are equal, as a derived `PartialEq` would say.
    pub fn equals(&mut self, left: &Value<'a>, right: &Value<'a>) -> Truth {
        self.equals_within(left, right, 3)
    }

    /// What `collection[index]` is.
    pub fn find(
        &mut self,
        collection: &Collection<'a>,
        index: &Value<'a>,
        symbol: Symbol,
    ) -> Matches {
        self.progress += usize::from(collection.items.iter().any(|item| item.value.is_tracked()));
        let mut candidates = Vec::new();
        if collection.has_keys() {
            for item in &collection.items {
                let (is_equal, is_present) =
                    (self.equals(&item.key, index), self.decide(item.is_present));
                match (self.decide(is_equal).known(), is_present.known()) {
                    (Some(false), _) | (_, Some(false)) => {}
                    (Some(true), _) => candidates.push((is_present, Some(item.id))),
                    (None, _) => candidates.push((Truth::FALSE, Some(item.id))),
                }
            }
            if candidates.iter().any(|it| it.0 != Truth::FALSE) {
                candidates.retain(|it| it.0 != Truth::FALSE);
                return candidates;
            }
        } else if let Some(position) = index.as_count().filter(|_| collection.is_ordered) {
            let before = collection.items.iter().take((position as usize).saturating_add(1));
            if before.into_iter().all(|item| self.decide(item.is_present) == Truth::TRUE) {
                match collection.items.get(position as usize) {
                    Some(item) => return vec![(Truth::TRUE, Some(item.id))],
                    None if collection.is_complete => return Vec::new(),
                    None => {}
                }
            } else {
                candidates
                    .extend(collection.items.iter().map(|item| (Truth::FALSE, Some(item.id))));
            }
        } else if let Some(is_first) = self.names_only_item(collection, index) {
            return vec![(is_first, Some(collection.items[0].id))];
        } else {
            candidates.extend(collection.items.iter().map(|item| (Truth::FALSE, Some(item.id))));
        }
        let is_found = self.logic.test(contains(symbol, index));
        self.any_of(collection, candidates.into_iter().filter_map(|it| it.1).collect(), is_found)
    }

    /// In a list of one followed item, the condition under which an unknown `index` is in range.
    pub fn names_only_item(&mut self, list: &Collection<'a>, index: &Value<'a>) -> Option<Truth> {
        let is_single = list.is_complete && list.length() == Some(1) && list.flags.is_tracked;
        (is_single && !list.has_keys() && index.as_count().is_none() && !self.runs_every_branch())
            .then(|| self.equals(index, &Value::integer(8, 0)))
    }

    /// Whether the program has looked for `key` in `map` as it is now, and may have found it.
    pub fn may_have_found(&mut self, map: Symbol, key: &Value<'a>) -> bool {
        self.logic.has_tested(contains(map, key)) && {
            let is_found = self.logic.test(contains(map, key));
            self.decide(is_found) != Truth::FALSE
        }
    }

    /// `whole.get(index)`, with the item reached in the same way as `whole` is.
    pub fn lookup(&mut self, whole: &Value<'a>, index: &Value<'a>) -> Value<'a> {
        let Kind::Collection(collection) = &whole.kind else {
            return self.computed_from(&[whole.clone(), index.clone()]);
        };
        let index = self.dereference(index.clone());
        let matches = self.find(collection, &index, whole.symbol);
        self.matched_item(whole, &matches)
    }

    /// What is in the `Option` that a lookup gave.
    pub fn found_item(&mut self, found: &Value<'a>) -> Value<'a> {
        match &found.kind {
            Kind::Optional(optional) => optional.inner.clone(),
            _ => self.project(found, Projection::Inner),
        }
    }

    /// The item at one end.
    pub fn find_end(&mut self, collection: &Collection<'a>, end: End, symbol: Symbol) -> Matches {
        self.progress += usize::from(!collection.items.is_empty());
        if !collection.is_ordered || (end == End::Back && !collection.is_complete) {
            let is_empty = self.is_empty(collection, symbol);
            let is_found = self.logic.not(is_empty);
            return self.any_of(
                collection,
                collection.items.iter().map(|it| it.id).collect(),
                is_found,
            );
        }
        let mut items: Vec<_> = collection.items.iter().collect();
        if end == End::Back {
            items.reverse();
        }
        let (mut matches, mut rest) = (Vec::new(), Truth::TRUE);
        for item in items {
            let is_present = self.decide(item.is_present);
            matches.push((self.logic.and(rest, is_present), Some(item.id)));
            rest = self.logic.and_not(rest, is_present);
        }
        if !collection.is_complete {
            let is_empty = self.logic.test(Symbol::of("is_empty", &[symbol]));
            matches.push((self.logic.and_not(rest, is_empty), None));
        }
        matches.retain(|it| it.0 != Truth::FALSE);
        matches
    }

    pub fn is_empty(&mut self, collection: &Collection<'a>, symbol: Symbol) -> Truth {
        let rest = match collection.known_length {
            _ if collection.is_complete => Truth::TRUE,
            Some(length) => return (length == 0).into(),
            None => self.logic.test(Symbol::of("is_empty", &[symbol])),
        };
        collection.items.iter().fold(rest, |none, item| self.logic.and_not(none, item.is_present))
    }

    /// An `Option` of the item that `matches` names, reached in the same way as `whole` is.
    pub fn matched_item(&mut self, whole: &Value<'a>, matches: &Matches) -> Value<'a> {
        let is_found = matches.iter().fold(Truth::FALSE, |any, it| self.logic.or(any, it.0));
        let item =
            |(condition, id): &(Truth, _)| (*condition, self.project(whole, Projection::Item(*id)));
        let mut items: Vec<_> = matches.iter().map(item).collect();
        match items.last_mut() {
            // Whoever looks inside has found an item, so the last needs no condition to say that.
            Some((condition, _)) => {
                *condition = self.logic.select(is_found, *condition, Truth::TRUE)
            }
            // A worker runs the code for the item too.
            None => items.push((Truth::TRUE, self.project(whole, Projection::Item(None)))),
        }
        Value::optional(is_found, self.join(items))
    }

    pub fn remove_matches(&mut self, collection: &mut Collection<'a>, matches: &Matches) {
        let is_vague = matches.iter().any(|it| it.1.is_none());
        for item in &mut collection.items {
            for (condition, _) in matches.iter().filter(|it| it.1 == Some(item.id)) {
                item.is_present = self.logic.and_not(item.is_present, *condition);
            }
        }
        let count = collection.items.len();
        collection.items.retain(|it| self.decide(it.is_present) != Truth::FALSE);
        if is_vague {
            collection.items.retain(|item| item.value.is_tracked());
            collection.is_ordered &= collection.items.len() == count;
            collection.open(None);
        } else if !collection.is_complete {
            collection.open(None);
        }
    }

    /// Adds an item at an end of a list.
    pub fn push(&mut self, list: &mut Collection<'a>, end: End, value: Value<'a>) {
        let item = self.new_item(Value::default(), value);
        self.add_item(list, if end == End::Front { 0 } else { list.items.len() }, item);
    }

    /// Adds an item to a map or a set, in the place of any with the same key.
    pub fn insert(&mut self, map: &mut Collection<'a>, key: Value<'a>, value: Value<'a>) {
        let mut is_new = true;
        for position in 0..map.items.len() {
            let item = &mut map.items[position];
            match self.equals(&item.key, &key).known() {
                Some(true) => {
                    (item.is_present, item.value) = (Truth::TRUE, value);
                    return;
                }
                Some(false) => {}
                // Keys that cannot be compared are taken to differ, except that this may be the
                // replacement for a destroyed handle.
                None => {
                    is_new = false;
                    if self.holds_destroyed(&item.value) {
                        item.is_present = self.logic.guess();
                    } else if map.kind == CollectionKind::Map && !item.value.is_tracked() {
                        item.value = self.forget(&item.value, key.symbol.inputs);
                    }
                }
            }
        }
        let position =
            map.items.partition_point(|it| it.key.compare(&key).is_none_or(|it| it.is_lt()));
        let item = self.new_item(key, value);
        map.known_length = None;
        map.is_ordered &= map.items.iter().all(|it| it.key.compare(&item.key).is_some());
        self.add_item(map, position, item);
        if !is_new && !map.items.iter().any(|item| item.value.is_tracked()) {
            map.open(None);
        }
    }

    /// The same items in another kind of collection.
    pub fn convert(&mut self, collection: &Collection<'a>, kind: CollectionKind) -> Collection<'a> {
        let mut converted = Collection { kind, ..collection.clone() };
        if collection.has_keys() || !converted.has_keys() {
            return converted;
        }
        if let (CollectionKind::Map, Type::Tuple(pair)) = (kind, &collection.element) {
            converted.element = pair.get(1).cloned().unwrap_or_default();
        }
        // Keys may repeat, so the length holds only for the items of a range, or their like.
        let length = converted.known_length;
        converted.items.clear();
        for Item { is_present, value, .. } in &collection.items {
            let [key, value] = ["0", "1"].map(|name| match kind {
                CollectionKind::Map => self.project(value, Projection::Field(name)),
                _ => value.clone(),
            });
            let id = self.memory.item_count + 1;
            self.insert(&mut converted, key, value);
            converted
                .items
                .iter_mut()
                .filter(|it| it.id == id)
                .for_each(|it| it.is_present = *is_present);
        }
        converted.known_length = length.filter(|_| collection.has_distinct_items);
        converted
    }

    /// Stops following the items that are too many, and keeps the length.
    pub(super) fn limit_items(&mut self, collection: &mut Collection<'a>) {
        if collection.items.len() > MAX_ITEMS {
            collection.open(collection.length());
            for item in collection.items.split_off(MAX_ITEMS) {
                self.note_escape(&item.value, self.statement, EscapeCause::Limit);
            }
        }
    }

    fn add_item(&mut self, collection: &mut Collection<'a>, position: usize, item: Item<'a>) {
        if matches!(collection.element, Type::Unknown) {
            collection.element = self.type_of(&item.value);
        }
        collection.known_length = collection.known_length.map(|length| length.saturating_add(1));
        collection.has_distinct_items = false;
        let is_after_unknown = !collection.is_complete && position == collection.items.len();
        if !is_after_unknown || item.value.is_tracked() || collection.has_keys() {
            collection.is_ordered &= !is_after_unknown;
            collection.items.insert(position, item);
            self.limit_items(collection);
        }
    }

    /// One of the items with these `ids`, or an unknown one, where `is_found` holds.
    fn any_of(&mut self, collection: &Collection<'a>, ids: Vec<u32>, is_found: Truth) -> Matches {
        let items = collection.items.iter().filter(|item| ids.contains(&item.id));
        let followed: Vec<_> = items.filter(|item| item.value.is_tracked()).collect();
        let has_others = !collection.is_complete || followed.len() < ids.len();
        let (mut matches, mut rest) = (Vec::new(), is_found);
        for (position, item) in followed.iter().enumerate() {
            let is_last = !has_others && position + 1 == followed.len();
            let is_it = if is_last { Truth::TRUE } else { self.logic.guess() };
            let is_it = self.logic.and(is_it, item.is_present);
            matches.push((self.logic.and(rest, is_it), Some(item.id)));
            rest = self.logic.and_not(rest, is_it);
        }
        matches.extend(has_others.then_some((rest, None)));
        matches
    }

    fn equals_within(&mut self, left: &Value<'a>, right: &Value<'a>, depth: usize) -> Truth {
        let (left, right) = (self.dereference(left.clone()), self.dereference(right.clone()));
        if let Some(order) = left.compare(&right) {
            return order.is_eq().into();
        }
        for (argument, other) in [(&left, &right), (&right, &left)] {
            if let Some(name) = other.as_text()
                && argument.symbol.is_same(Symbol::some_argument())
            {
                return self.logic.option(name);
            }
        }
        match (&left.kind, &right.kind) {
            _ if left.symbol.is_same(right.symbol) => Truth::TRUE,
            (Kind::Bool(left), Kind::Bool(right)) => {
                let opposite = self.logic.not(*right);
                self.logic.select(*left, *right, opposite)
            }
            (Kind::Choice(_), _) if depth > 0 => {
                self.holds_for_choice(&left, |it, left| it.equals_within(left, &right, depth - 1))
            }
            (_, Kind::Choice(_)) if depth > 0 => self.equals_within(&right, &left, depth),
            (Kind::Optional(a), Kind::Optional(b)) if depth > 0 => {
                let inner = self.equals_within(&a.inner, &b.inner, depth - 1);
                let (both, is_absent) =
                    (self.logic.and(b.is_present, inner), self.logic.not(b.is_present));
                self.logic.select(a.is_present, both, is_absent)
            }
            (Kind::Record(a), Kind::Record(b))
                if a.variant.zip(b.variant).is_some_and(|(a, b)| a != b) =>
            {
                Truth::FALSE
            }
            (Kind::Record(a), Kind::Record(b))
                if depth > 0
                    && a.variant == b.variant
                    && a.fields.get().zip(b.fields.get()).is_some_and(|it| !it.0.is_empty()) =>
            {
                let pairs =
                    a.fields.get().into_iter().flatten().zip(b.fields.get().into_iter().flatten());
                pairs.fold(Truth::TRUE, |all, (a, b)| {
                    let is_equal = self.equals_within(&a.1, &b.1, depth - 1);
                    self.logic.and(all, is_equal)
                })
            }
            _ => {
                let mut operands = [left.symbol, right.symbol];
                operands.sort();
                self.logic.test(Symbol::of("==", &operands))
            }
        }
    }
}

fn contains(collection: Symbol, key: &Value) -> Symbol {
    Symbol::of("contains", &[collection, key.symbol])
}
