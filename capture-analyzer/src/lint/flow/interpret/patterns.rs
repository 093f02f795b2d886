//! Whether a pattern matches, and what it binds.

use super::interpreter::{Interpreter, Step};
use crate::lint::flow::state::{Kind, Mode, Origin, Projection, Symbol, Truth, Value};
use crate::lint::semantic::{Meaning, Type};
use crate::lint::syntax::{Expr, LocalId, Name, Path, Pattern};

impl<'a> Interpreter<'a> {
    /// The value of `expr`, in a place from which a pattern can move its parts.
    pub(super) fn scrutinee(&mut self, expr: &'a Expr) -> Step<Value<'a>> {
        let value = self.peek(expr)?;
        Ok(if value.needs_drop() { self.materialize(value) } else { value })
    }

    pub(super) fn matches(&mut self, pattern: &'a Pattern, value: &Value<'a>) -> Truth {
        match pattern {
            Pattern::Ignore | Pattern::Bind(_) | Pattern::BindReference(..) => return Truth::TRUE,
            Pattern::Typed(typed) => return self.matches(&typed.0, value),
            Pattern::Deref(inner) => return self.matches(inner, value),
            Pattern::Fields(None, _) => {}
            Pattern::Fields(Some(path), _)
                if matches!(self.record_meaning(path), Meaning::Type(_)) => {}
            _ => self.state.note_read(value),
        }
        if let Kind::Choice(_) = value.kind {
            return self.state.alternatives(value).iter().fold(
                Truth::FALSE,
                |any, (condition, value)| {
                    let holds = self.matches(pattern, value);
                    self.state.logic.select(*condition, holds, any)
                },
            );
        }
        match pattern {
            Pattern::Literal(literal) => self.state.equals(value, &self.literal(literal)),
            Pattern::Range(bounds, is_inclusive) => {
                let [start, end] =
                    [&bounds[0], &bounds[1]].map(|it| it.as_ref().map(|it| self.literal(it)));
                let is_below = start.map_or(Truth::FALSE, |start| self.is_less(value, &start));
                let is_inside = match end {
                    Some(end) if *is_inclusive => {
                        let is_above = self.is_less(&end, value);
                        self.state.logic.not(is_above)
                    }
                    end => end.map_or(Truth::TRUE, |end| self.is_less(value, &end)),
                };
                self.state.logic.and_not(is_inside, is_below)
            }
            Pattern::Optional(true, inner) => {
                let (is_present, contents) = (self.state.is_present(value), self.inner(value));
                let inner = self.matches(inner, &contents);
                self.state.logic.and(is_present, inner)
            }
            Pattern::Optional(false, error) => {
                let (is_present, contents) = (self.state.is_present(value), self.error_of(value));
                let inner = self.matches(error, &contents);
                self.state.logic.and_not(inner, is_present)
            }
            Pattern::Or(cases) => cases.iter().fold(Truth::FALSE, |any, case| {
                let holds = self.matches(case, value);
                self.state.logic.or(any, holds)
            }),
            Pattern::All(parts) => parts.iter().fold(Truth::TRUE, |all, part| {
                let holds = self.matches(part, value);
                self.state.logic.and(all, holds)
            }),
            Pattern::Fields(path, fields) => {
                let (head, value) = self.match_path(path.as_deref(), value);
                let refutable =
                    fields.iter().filter(|it| !matches!(it.1, Pattern::Ignore | Pattern::Bind(_)));
                refutable.take_while(|_| head != Truth::FALSE).fold(head, |all, (name, pattern)| {
                    let field = self.pattern_field(&value, name, pattern);
                    let holds = self.matches(pattern, &field);
                    self.state.logic.and(all, holds)
                })
            }
            Pattern::Slice(parts, rest) => {
                let fixed = parts.len() - usize::from(rest.is_some());
                let fits = match value.length().map(|length| length as usize) {
                    Some(length) => (length == fixed || rest.is_some() && length > fixed).into(),
                    None => self.state.logic.unknown(value.symbol.inputs),
                };
                let items = self.slice_parts(value, parts.len(), *rest);
                parts.iter().zip(items).fold(fits, |all, (part, item)| {
                    let holds = self.matches(part, &item);
                    self.state.logic.and(all, holds)
                })
            }
            _ => self.state.logic.unknown(value.symbol.inputs),
        }
    }

    /// Binds the variables of a pattern that matches.
    pub(super) fn bind(&mut self, pattern: &'a Pattern, value: Value<'a>) -> Step<()> {
        match pattern {
            Pattern::Bind(local) => {
                let value = self.state.take(value);
                self.bind_variable(*local, value);
            }
            Pattern::BindReference(local, is_mutable) => {
                self.bind_variable(*local, value.borrow(*is_mutable))
            }
            Pattern::Deref(inner) => self.bind(inner, value.behind_reference())?,
            Pattern::Typed(typed) => {
                let ty = self.state.model.type_of(self.state.frame.id.file, &typed.1);
                let value =
                    if typed.0.variable().is_some() { self.state.take(value) } else { value };
                let value = self.coerce(value, ty, self.state.statement)?;
                self.bind(&typed.0, value)?;
            }
            Pattern::Optional(is_present, inner) => {
                let contents = if *is_present { self.inner(&value) } else { self.error_of(&value) };
                self.bind(inner, contents)?;
            }
            Pattern::Or(cases) => {
                let mut possible = Vec::from_iter(
                    cases.iter().filter(|it| self.matches(it, &value) != Truth::FALSE),
                );
                possible.pop().or(cases.last()).map_or(Ok(()), |case| self.bind(case, value))?;
            }
            Pattern::All(parts) => {
                parts.iter().try_for_each(|part| self.bind(part, value.clone()))?
            }
            Pattern::Fields(path, fields) => {
                let value = match value.kind {
                    Kind::Choice(_) => self.matching_alternatives(path.as_deref(), &value),
                    _ => self.match_path(path.as_deref(), &value).1,
                };
                for (name, pattern) in fields.iter().filter(|it| !matches!(it.1, Pattern::Ignore)) {
                    let field = self.pattern_field(&value, name, pattern);
                    self.bind(pattern, field)?;
                }
            }
            Pattern::Slice(parts, rest) => {
                let items = self.slice_parts(&value, parts.len(), *rest);
                parts.iter().zip(items).try_for_each(|(part, item)| self.bind(part, item))?
            }
            Pattern::Ignore | Pattern::Literal(_) | Pattern::Range(..) | Pattern::Opaque => {}
        }
        Ok(())
    }

    fn bind_variable(&mut self, local: LocalId, mut value: Value<'a>) {
        let is_mutable = self.state.frame.function.locals[local].is_mutable;
        // What a mutable variable is given can be lost sight of before it is read, and its fields
        // are its own from here on.
        if is_mutable {
            self.state.note_read(&value);
            let is_shared = matches!(
                value.kind,
                Kind::Cell(..) | Kind::Pointer(_) | Kind::Broadcast(_) | Kind::Optional(_)
            );
            if matches!(value.origin, Origin::Captured(_))
                && value.access.mode == Mode::Owned
                && !is_shared
            {
                value.origin = Origin::Other;
            }
        }
        if value.symbol.is_anonymous() {
            value.symbol = self.state.logic.fresh(value.symbol.inputs);
        }
        let slot = self.state.frame.base + local;
        if is_mutable || value.needs_drop() || matches!(value.kind, Kind::Unknown) {
            self.variables.push(slot);
        }
        self.state.declare(slot, value);
    }

    fn inner(&mut self, value: &Value<'a>) -> Value<'a> {
        self.state.project(value, Projection::Inner)
    }

    fn error_of(&mut self, value: &Value<'a>) -> Value<'a> {
        self.state.project(value, Projection::Error)
    }

    fn record_meaning(&self, path: &Path) -> &'a Meaning {
        self.state.model.record_meaning(self.state.frame.id.file, path)
    }

    /// Whether `value` is the struct, the variant or the constant that `path` names, and a value
    /// that has the fields of that.
    fn match_path(&mut self, path: Option<&'a Path>, value: &Value<'a>) -> (Truth, Value<'a>) {
        let Some(path) = path else { return (Truth::TRUE, value.clone()) };
        let test =
            |it: &mut Self| it.state.logic.test(Symbol::of(("is", path.last()), &[value.symbol]));
        match (self.record_meaning(path), &value.kind) {
            (Meaning::Type(_), _) => (Truth::TRUE, value.clone()),
            // An error has gone through a conversion that was not followed.
            (Meaning::Variant(id, _), _) if value.declared_type().is_some_and(|it| it != *id) => {
                (self.state.logic.guess(), Value::default())
            }
            (Meaning::Variant(_, wanted), Kind::Record(record)) if record.variant.is_some() => {
                let is_it = record.variant == Some(wanted);
                (
                    is_it.into(),
                    if is_it { value.clone() } else { Value::default().with_origin(value.origin) },
                )
            }
            (Meaning::Variant(id, variant), kind) => {
                let ty = if let Kind::Record(record) = kind {
                    record.ty.clone()
                } else {
                    Type::Declared(*id, [].into())
                };
                let fields = self.state.typed_fields(&ty, Some(variant), value.symbol);
                let typed =
                    Value::record(ty, Some(variant), fields, false).with_origin(value.origin);
                // Its fields have no place, so what is done to them must not go unnoticed.
                if value.access.is_mutable_reference() {
                    self.escape(
                        value,
                        self.state.statement,
                        crate::lint::flow::trace::EscapeCause::Limit,
                    );
                }
                (test(self), typed)
            }
            (Meaning::Global(id), _) => {
                let constant = self.global_value(*id, self.state.statement);
                (self.state.equals(value, &constant), Value::default())
            }
            (_, Kind::Entry(entry)) => {
                let is_occupied = self.state.lookup(&entry[0], &entry[1]);
                let is_occupied = self.state.is_present(&is_occupied);
                let is_it = if path.last() == "Vacant" {
                    self.state.logic.not(is_occupied)
                } else {
                    is_occupied
                };
                (is_it, Value::tuple([value.clone().with_access(<_>::default())]))
            }
            _ => (test(self), self.state.computed_from(std::slice::from_ref(value))),
        }
    }

    fn matching_alternatives(&mut self, path: Option<&'a Path>, choice: &Value<'a>) -> Value<'a> {
        let mut matching = Vec::new();
        for (condition, value) in self.state.alternatives(choice) {
            let (is_it, value) = self.match_path(path, &value);
            matching.extend((is_it != Truth::FALSE).then_some((condition, value)));
        }
        self.state.join(matching)
    }

    /// What each of the `count` parts of a slice pattern stands for. `rest` is the position of its `..`.
    fn slice_parts(
        &mut self,
        list: &Value<'a>,
        count: usize,
        rest: Option<usize>,
    ) -> Vec<Value<'a>> {
        self.state.note_read(list);
        let from_end = |part: usize| list.length()?.checked_sub((count - part) as u64);
        let part = |part: usize| {
            if rest == Some(part) {
                let range = from_end(part + 1).map(|end| (part as u64, end));
                let slice = self.state.project(list, Projection::Slice(range));
                // Its items are left for the whole array to drop.
                return if slice.needs_drop() { slice.borrow(false) } else { slice };
            }
            let position =
                if rest.is_some_and(|it| it < part) { from_end(part) } else { Some(part as u64) };
            let position = Value::number(8, position.map(|it| it as i64), Symbol::default());
            let item = self.state.lookup(list, &position);
            self.inner(&item)
        };
        (0..count).map(part).collect()
    }

    fn pattern_field(&mut self, value: &Value<'a>, name: &'a Name, pattern: &Pattern) -> Value<'a> {
        let span = pattern.variable().map(|local| self.state.frame.function.locals[local].span);
        self.state.field(value, name, span)
    }
}
