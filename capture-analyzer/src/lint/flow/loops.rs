//! Loops.
//!
//! The first rounds are run as they would really go, for as long as each shows something new: a
//! handle's fate changes, or a known condition skips some code. If rounds are left after that, one
//! more is run in which the numbers and truths that the loop changes are unknown.

use std::rc::Rc;

use super::branches::Target;
use super::conditions::Cause;
use super::value::{List, MOST_ITEMS, MOST_PARTS, Optional, Shape, Value};
use super::{Diverged, Flow, Step};
use crate::lint::semantic::{Collection, Type};
use crate::lint::syntax::{Jump, Loop, LoopHeader, Repetition};

/// How many rounds are run when the number of items is not known.
const ROUNDS_OF_UNKNOWN: usize = 4;

/// Whether a round that reaches its end is followed by another.
#[derive(Clone, Copy)]
pub enum GoingOn {
    Always,
    Depends(Cause),
}

impl Flow {
    pub(super) fn run_loop(&mut self, repeat: &'static Loop) -> Step {
        let items = match &repeat.header {
            LoopHeader::For(_, items) => self.eval(items)?,
            _ => Value::default(),
        };
        let going_on = match &repeat.header {
            LoopHeader::Forever => GoingOn::Always,
            LoopHeader::While(head) | LoopHeader::For(_, head) => {
                GoingOn::Depends(self.cause(head))
            }
        };
        let fork = self.fork();
        let (end, breaks) =
            self.with_target(Target::new(Jump::Break, repeat.label.as_deref(), Some(fork)), |it| {
                it.run_rounds(&items, &repeat.repetition, going_on, |it, item| {
                    it.run_round(repeat, item)
                })
            });
        // Only a `for` loop ends without a `break`.
        let ends_by_itself = matches!(repeat.header, LoopHeader::For(..));
        let is_exact = matches!(end, Ok(true));
        let end =
            end.and_then(|_| if ends_by_itself { Ok(Value::default()) } else { Err(Diverged) });
        let may_be_empty = ends_by_itself && end.is_err() && breaks.is_empty();
        let is_single_exit = breaks.len() == 1 && end.is_err();
        let value = match self.converge(fork, end, breaks) {
            Err(Diverged) if may_be_empty => {
                self.rewind(fork);
                Value::default()
            }
            result => result?,
        };
        if !is_exact && !repeat.repetition.changed.is_empty() {
            self.blur_changed(&repeat.repetition);
            if let GoingOn::Depends(cause) = going_on {
                self.doubt_fates(fork, cause);
            }
        }
        if !is_single_exit || !matches!(repeat.header, LoopHeader::Forever) {
            self.path = fork.path;
        }
        Ok(value)
    }

    /// Returns whether every round was run.
    pub(super) fn run_rounds(
        &mut self,
        items: &Value,
        repetition: &Repetition,
        going_on: GoingOn,
        mut round: impl FnMut(&mut Self, Value) -> Step<()>,
    ) -> Step<bool> {
        let list = match &items.shape {
            Shape::List(list) => Rc::clone(list),
            Shape::Optional(optional) => Rc::new(List {
                items: vec![optional.inner.clone()],
                ..List::of(Collection::List, Type::Unknown, Some(1))
            }),
            _ => Rc::new(List::of(Collection::Iterator, Type::Unknown, None)),
        };
        let length = list.length.filter(|_| self.worker.is_none());
        let most =
            if length.is_some() { MOST_ITEMS } else { ROUNDS_OF_UNKNOWN.max(list.items.len()) };
        let start = self.fork();
        for position in 0.. {
            if length == Some(position as u64) {
                return Ok(true);
            }
            let progress = self.progress;
            let is_last = position == most;
            if is_last {
                self.blur_changed(repetition);
                self.doubt_fates(
                    start,
                    if let GoingOn::Depends(cause) = going_on { cause } else { None },
                );
            }
            let item = self.item(items, &list, (!is_last).then_some(position));
            if position == 0 {
                round(self, item)?;
            } else {
                // The round that destroys a handle may have known that it was the last.
                if let GoingOn::Depends(cause) = going_on {
                    self.path = self.conditions.obscure(self.path, cause);
                }
                let Some(result) = self.within_budget(repetition.size, |it| round(it, item)) else {
                    break;
                };
                result?;
            }
            let has_more_handles = list.items.iter().skip(position + 1).any(Value::holds_handle);
            if is_last || self.worker.is_some() || (self.progress == progress && !has_more_handles)
            {
                return Ok(length == Some(position as u64 + 1));
            }
        }
        Ok(false)
    }

    /// The item at `position`, or any item.
    pub(super) fn item(&mut self, whole: &Value, list: &List, position: Option<usize>) -> Value {
        let counted = |first: i64| first.checked_add(position?.try_into().ok()?);
        let mut item = match position.and_then(|position| list.items.get(position)) {
            Some(item) => item.clone(),
            None => self.instantiate(&list.element),
        };
        if let (Some(first), Shape::Number { value, .. }) = (list.counts_from, &mut item.shape) {
            *value = counted(first);
        }
        let item = self.inside(whole, "[..]", item);
        if list.is_numbered { Value::tuple(vec![Value::number(8, counted(0)), item]) } else { item }
    }

    fn run_round(&mut self, repeat: &'static Loop, item: Value) -> Step<()> {
        match &repeat.header {
            LoopHeader::Forever => {}
            LoopHeader::For(pattern, _) => _ = self.bind(pattern, item),
            LoopHeader::While(condition) => {
                let truth = self.test(condition)?;
                self.branch(
                    truth,
                    self.cause(condition),
                    |_| Ok(Value::default()),
                    |it| Err(it.jump(Jump::Break, None, Value::default())),
                )?;
            }
        }
        let fork = self.fork();
        let broadcasts = self.trace.loop_broadcasts.len();
        let target = Target {
            repeat: Some((repeat, self.frame.base)),
            ..Target::new(Jump::Continue, repeat.label.as_deref(), Some(fork))
        };
        let (end, continues) = self.with_target(target, |it| it.run_block(&repeat.body));
        if end.is_err() && broadcasts < self.trace.loop_broadcasts.len() {
            self.trace.loop_broadcasts.retain(|it| !std::ptr::eq(it.repeat, repeat));
        }
        self.converge(fork, end, continues).map(drop)
    }

    /// Forgets the numbers, truths and lengths in the variables that repeated code changes.
    pub(super) fn blur_changed(&mut self, repetition: &Repetition) {
        for local in &repetition.changed {
            let place = self.place_of_local(*local);
            let value = self.read(&place);
            let blurred = self.blur(&value, &mut { MOST_PARTS });
            self.write(&place, blurred);
        }
    }

    pub(super) fn blur(&mut self, value: &Value, budget: &mut usize) -> Value {
        *budget = budget.saturating_sub(1);
        let blurred = match &value.shape {
            _ if *budget == 0 => Value::default(),
            Shape::Number { .. } | Shape::Bool(_) | Shape::Text { .. } => self.forget(value),
            Shape::List(list) if list.kind == Collection::Array && !value.holds_handle() => {
                self.forget(value)
            }
            Shape::List(list) => {
                let items =
                    list.items.iter().take_while(|item| item.holds_handle()).cloned().collect();
                List { items, ..list.changed() }.into()
            }
            Shape::Optional(optional) => {
                let (is_present, inner) =
                    (self.conditions.unknown(), self.blur(&optional.inner, budget));
                Shape::Optional(Rc::new(Optional { is_present, inner, probed: None })).into()
            }
            Shape::Record(record) if record.variant.is_some() => self.forget(value),
            Shape::Record(record) => match record.fields.get() {
                Some(fields) => {
                    let fields = fields
                        .iter()
                        .map(|(name, field)| (*name, self.blur(field, budget)))
                        .collect();
                    Value::record(record.ty.clone(), None, fields)
                }
                None => value.clone(),
            },
            _ => value.clone(),
        };
        blurred.with_origin(value.origin)
    }
}
