//! What the methods of collections and iterators do.

use super::calls::Invocation;
use super::conditions::Truth;
use super::loops::GoingOn;
use super::value::{List, MOST_ITEMS, Origin, Shape, Value};
use super::{Flow, Step};
use crate::lint::semantic::{Collection, Type};
use crate::lint::syntax::{ExprKind, Repetition};

impl Flow {
    /// `None` if the method is not known.
    pub(super) fn list_method(
        &mut self,
        call: &Invocation,
        receiver: &Value,
        list: &List,
    ) -> Step<Option<Value>> {
        let iterator = |list: List| Value::from(List { kind: Collection::Iterator, ..list });
        let is_iterator = list.kind == Collection::Iterator;
        Ok(Some(match (call.name, call.exprs.first()) {
            ("len", _) => Value::number(8, list.length.and_then(|length| length.try_into().ok())),
            ("is_empty", _) if list.length.is_some() => {
                Shape::Bool(Truth::Known(list.length == Some(0))).into()
            }
            ("iter" | "into_iter", _) if list.kind == Collection::Map => {
                let pair = |value: &Value| Value::tuple(vec![Value::default(), value.clone()]);
                let element = Type::Tuple([Type::Unknown, list.element.clone()].into());
                iterator(List {
                    items: list.items.iter().map(pair).collect(),
                    element,
                    ..list.clone()
                })
                .with_origin(receiver.origin)
            }
            ("iter" | "into_iter" | "values" | "into_values", _) => {
                iterator(list.clone()).with_origin(receiver.origin)
            }
            ("enumerate", _) if !list.is_numbered => {
                iterator(List { is_numbered: true, ..list.clone() })
            }
            ("rev", _) if list.is_exact() && !list.is_numbered => {
                iterator(List { items: list.items.iter().rev().cloned().collect(), ..list.clone() })
            }
            ("take", _) if is_iterator => {
                let count = call.value(1).count();
                let mut list = list.clone();
                list.items.truncate(count.unwrap_or(0).try_into().unwrap_or(usize::MAX));
                list.length = count.and_then(|count| {
                    list.length
                        .map(|it| it.min(count))
                        .or((count <= 1 || list.item_bytes > 0).then_some(count))
                });
                iterator(list)
            }
            ("collect", _) => match call.turbofish {
                Some(ty) => {
                    self.refine(receiver.clone(), self.model.type_of(self.frame.id.file, ty))
                }
                None => receiver.clone(),
            },
            ("repeat", _) => {
                let length = list
                    .length
                    .zip(call.value(1).count())
                    .map(|(length, times)| length.saturating_mul(times));
                List::of(Collection::List, list.element.clone(), length).into()
            }
            ("get" | "first" | "last", _) => {
                let position = match call.name {
                    "get" => call.value(1),
                    "first" => Value::number(8, Some(0)),
                    _ => Value::number(8, list.is_exact().then(|| list.items.len() as i64 - 1)),
                };
                let item = self.item_at(receiver, list, &position);
                self.maybe(item)
            }
            ("map" | "for_each" | "try_for_each", _) if is_iterator => {
                self.map_items(call, receiver, list)?
            }
            (_, Some(target)) if !is_iterator => {
                let Some((changed, result)) = self.changed_list(call, receiver, list) else {
                    return Ok(None);
                };
                self.change(target, receiver, Some(changed.into()), call.span);
                result
            }
            _ => return Ok(None),
        }))
    }

    /// The collection after a method that changes it in a known way, and the method's result.
    fn changed_list(
        &mut self,
        call: &Invocation,
        receiver: &Value,
        list: &List,
    ) -> Option<(List, Value)> {
        let mut changed = list.clone();
        let new = call.values.last()?.clone();
        if matches!(changed.element, Type::Unknown)
            && matches!(call.name, "push" | "push_back" | "insert" | "resize")
        {
            changed.element = self.type_of(&new);
        }
        Some(match call.name {
            "push" | "push_back" => {
                let is_prefix =
                    list.is_exact() || (list.items.first().is_some_and(Value::holds_handle));
                if is_prefix && list.items.len() < MOST_ITEMS && new.holds_handle() {
                    changed.items.push(new);
                }
                (
                    List { length: list.length.map(|length| length.saturating_add(1)), ..changed },
                    Value::default(),
                )
            }
            // It may take the place of any other value.
            "insert" if list.kind == Collection::Map => (
                List {
                    items: Vec::from_iter(new.holds_handle().then_some(new)),
                    ..changed.changed()
                },
                Value::default(),
            ),
            "resize" => {
                (List { length: call.value(1).count(), ..changed.changed() }, Value::default())
            }
            "pop" if list.is_exact() => {
                let last = changed.items.pop();
                changed.length = Some(changed.items.len() as u64);
                (changed, Value::optional(Truth::Known(last.is_some()), last.unwrap_or_default()))
            }
            "remove" if list.is_exact() && list.kind == Collection::List => {
                let position = call.value(1).count().filter(|at| *at < list.items.len() as u64)?;
                changed.length = Some(list.items.len() as u64 - 1);
                let item = changed.items.remove(position as usize);
                (changed, item)
            }
            "drain"
                if matches!(
                    call.exprs.get(1)?.kind,
                    ExprKind::Range { start: None, end: None, .. }
                ) =>
            {
                (List { length: Some(0), ..list.changed() }, receiver.shape.clone().into())
            }
            _ => return None,
        })
    }

    /// Runs the function of `map` or `for_each` like the body of a loop.
    fn map_items(&mut self, call: &Invocation, receiver: &Value, list: &List) -> Step {
        let function = call.value(1);
        let mut results = Vec::new();
        let is_needed = receiver.holds_handle()
            || call.name != "map"
            || matches!(receiver.origin, Origin::Captured(_));
        if is_needed || matches!(function.shape, Shape::Function(_)) {
            let none = Repetition { changed: Vec::new(), first_local: 0, size: 1 };
            let repetition = if let Shape::Closure(it) = &function.shape {
                &it.closure.repetition
            } else {
                &none
            };
            let fork = self.fork();
            let rounds =
                self.run_rounds(receiver, repetition, GoingOn::Depends(None), |it, item| {
                    it.apply_to(call, item).map(|result| results.push(result))
                });
            if rounds.is_err() {
                self.rewind(fork);
            }
            self.path = fork.path;
            self.blur_changed(repetition);
        } else if let Shape::Closure(closure) = &function.shape {
            results.push(closure.result.clone());
        }
        if call.name != "map" {
            return Ok(Value::default());
        }
        let first = results.first().cloned().unwrap_or_default();
        let mapped = List::of(Collection::Iterator, self.type_of(&first), list.length);
        let items = results.into_iter().take_while(Value::holds_handle).collect();
        Ok(List { items, item_bytes: self.least_bytes(&first), ..mapped }.into())
    }
}
