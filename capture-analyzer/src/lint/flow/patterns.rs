//! Binds patterns, and says whether they match.

use super::Flow;
use super::conditions::Truth;
use super::value::{Origin, Shape, Value};
use crate::lint::semantic::{Meaning, Type};
use crate::lint::syntax::{Path, Pattern};

impl Flow {
    pub(super) fn bind(&mut self, pattern: &'static Pattern, mut value: Value) -> Truth {
        match pattern {
            Pattern::Ignore => Truth::Known(true),
            Pattern::Bind(local) => {
                // What a mutable variable is given can be lost sight of before it is read.
                if self.frame.function.locals[*local].is_mutable {
                    self.note_read(&value);
                    // Its fields are its own from here on, unless it is a guard.
                    if matches!(value.origin, Origin::Captured(_))
                        && !self.is_writable(&value)
                        && !matches!(value.shape, Shape::Cell(..) | Shape::Handle(_))
                    {
                        value.origin = Origin::Other;
                    }
                }
                self.variables.initialize(self.frame.base + local, value);
                Truth::Known(true)
            }
            Pattern::Typed(typed) => {
                let value = self.refine(value, self.model.type_of(self.frame.id.file, &typed.1));
                self.bind(&typed.0, value)
            }
            Pattern::Fields(path, fields) => self.bind_fields(path.as_deref(), fields, &value),
            Pattern::Literal(literal) => {
                self.note_read(&value);
                match (&value.shape, Value::from(*literal).integer()) {
                    (Shape::Bool(truth), Some(wanted)) => {
                        if wanted == 1 {
                            *truth
                        } else {
                            !*truth
                        }
                    }
                    (Shape::Number { value: Some(number), .. }, Some(wanted)) => {
                        Truth::Known(*number == wanted)
                    }
                    _ => self.conditions.unknown(),
                }
            }
            Pattern::Optional(wants_value, inner) => {
                self.note_read(&value);
                let (is_present, contents) = match &value.shape {
                    Shape::Optional(optional) => {
                        (optional.is_present, self.contents(&value, optional))
                    }
                    _ => (self.conditions.unknown(), Value::default()),
                };
                let inner =
                    self.bind(inner, if *wants_value { contents } else { Value::default() });
                self.conditions.both(if *wants_value { is_present } else { !is_present }, inner)
            }
            Pattern::Any(patterns) => {
                self.note_read(&value);
                patterns.iter().for_each(|pattern| _ = self.bind(pattern, value.clone()));
                self.conditions.unknown()
            }
        }
    }

    fn bind_fields(
        &mut self,
        path: Option<&'static Path>,
        fields: &'static [(crate::lint::syntax::Name, Pattern)],
        value: &Value,
    ) -> Truth {
        let meaning = path.map(|path| self.model.record_meaning(self.frame.id.file, path));
        let (mut truth, value) = match (meaning, &value.shape) {
            (None | Some(Meaning::Type(_)), _) => (Truth::Known(true), value.clone()),
            (Some(Meaning::Variant(_, wanted)), Shape::Record(record))
                if record.variant.is_some() =>
            {
                self.note_read(value);
                (Truth::Known(record.variant == Some(&**wanted)), value.clone())
            }
            (Some(Meaning::Variant(id, variant)), shape) => {
                self.note_read(value);
                let ty = if let Shape::Record(record) = shape {
                    record.ty.clone()
                } else {
                    Type::Declared(*id, [].into())
                };
                let fields = self.typed_fields(&ty, *id, Some(variant));
                (
                    self.conditions.unknown(),
                    Value::record(ty, Some(variant), fields).with_origin(value.origin),
                )
            }
            _ => {
                self.note_read(value);
                (self.conditions.unknown(), Value::default())
            }
        };
        for (name, pattern) in fields.iter().filter(|field| !matches!(field.1, Pattern::Ignore)) {
            let span = pattern.variable().map(|local| self.frame.function.locals[local].span);
            let field = match (&value.shape, name.parse()) {
                (Shape::List(list), position) => {
                    self.note_read(&value);
                    self.item(&value, list, position.ok().filter(|_| list.is_exact()))
                }
                _ => self.field(&value, name, span),
            };
            let matches = self.bind(pattern, field);
            truth = self.conditions.both(truth, matches);
        }
        truth
    }
}
