//! Resolves written types, and evaluates constants.

use std::sync::Arc;

use super::foreign::{runtime_type, standard_type};
use super::{CollectionKind, Id, Library, Meaning, Model, Type};
use crate::lint::source::FileId;
use crate::lint::syntax::{
    Annotation, Expr, ExprKind, Field, GlobalKind, Literal, Operator, Path, TypeKind, TypeSyntax,
};

/// How many aliases or constants one answer may go through. They can form cycles.
const MAX_STEPS: usize = 64;

impl Model {
    pub fn type_of(&self, file: FileId, annotation: &Annotation) -> &Type {
        self.types[file][annotation.id as usize]
            .get_or_init(|| self.resolve_type(file, &annotation.syntax, &mut { MAX_STEPS }))
    }

    /// The type that `path` starts with, as in `Vec::<u8>::new`.
    pub fn type_arguments(&self, file: FileId, path: &Path) -> Vec<Type> {
        path.arguments.iter().map(|it| self.resolve_type(file, it, &mut { MAX_STEPS })).collect()
    }

    /// The `E` of a `Result<T, E>`, which may be written in an alias.
    pub fn error_type(&self, file: FileId, result: &TypeSyntax) -> Type {
        let written = |file, result: &TypeSyntax| {
            let TypeSyntax::Path(path) = result else { return None };
            let error = path.arguments.get(1).filter(|_| path.last() == "Result")?;
            Some(self.resolve_type(file, error, &mut { MAX_STEPS }))
        };
        let aliased = || {
            let TypeSyntax::Path(path) = result else { return None };
            let Meaning::Type(id) = *self.type_meaning(file, path) else { return None };
            let TypeKind::Alias(target) = &self.type_item(id).kind else { return None };
            Some(written(id.file, &target.syntax)?.with(&self.type_arguments(file, path)))
        };
        written(file, result).or_else(aliased).unwrap_or_default()
    }

    /// The fields of a struct, or of one variant.
    pub fn fields(&self, id: Id, variant: Option<&str>) -> &[Field] {
        match &self.type_item(id).kind {
            TypeKind::Struct(fields) => fields,
            TypeKind::Enum(variants) => {
                variants.iter().find(|it| Some(&*it.0) == variant).map_or(&[], |it| &it.1)
            }
            _ => &[],
        }
    }

    /// The declaration's own copy of the name of a variant.
    pub fn variant_name(&self, id: Id, name: &str) -> Option<&str> {
        let TypeKind::Enum(variants) = &self.type_item(id).kind else { return None };
        variants.iter().map(|variant| variant.0.as_str()).find(|variant| *variant == name)
    }

    /// Whether `ty` is known to be `Clone`.
    pub fn is_clone(&self, ty: &Type) -> bool {
        match ty {
            Type::Number(_)
            | Type::Bool
            | Type::Text
            | Type::Udf
            | Type::WorkerState
            | Type::Accumulator
            | Type::Aggregate
            | Type::Broadcast(_)
            | Type::Shared(_) => true,
            Type::Optional(inner) | Type::Collection(_, inner, _) => self.is_clone(inner),
            Type::Tuple(parts) => parts.iter().all(|part| self.is_clone(part)),
            Type::Declared(id, arguments) => {
                arguments.is_empty() && self.type_item(*id).derives_clone
            }
            _ => false,
        }
    }

    /// The value of an expression that is made of integers, truths and constants.
    pub fn constant(&self, file: FileId, expr: &Expr) -> Option<i64> {
        self.evaluate(file, expr, &mut { MAX_STEPS })
    }

    fn evaluate(&self, file: FileId, expr: &Expr, steps: &mut usize) -> Option<i64> {
        match &expr.kind {
            ExprKind::Literal(Literal::Number { value, .. }) => *value,
            ExprKind::Literal(Literal::Bool(truth)) => Some((*truth).into()),
            ExprKind::Cast(cast) => self.evaluate(file, &cast.0, steps),
            ExprKind::Binary(operator, sides) => operator.apply(
                self.evaluate(file, &sides[0], steps)?,
                self.evaluate(file, &sides[1], steps)?,
            ),
            ExprKind::Method(call) => match (&*call.name, &call.arguments[..]) {
                ("pow", [base, exponent]) => Operator::Power.apply(
                    self.evaluate(file, base, steps)?,
                    self.evaluate(file, exponent, steps)?,
                ),
                _ => None,
            },
            ExprKind::Path(path) => {
                *steps = steps.checked_sub(1)?;
                let Meaning::Global(id) = *self.value_meaning(file, path) else { return None };
                let GlobalKind::Constant(value, _) = &self.global(id).kind else { return None };
                self.evaluate(id.file, value, steps)
            }
            _ => None,
        }
    }

    fn resolve_type(&self, file: FileId, syntax: &TypeSyntax, steps: &mut usize) -> Type {
        match syntax {
            TypeSyntax::Unknown => Type::Unknown,
            TypeSyntax::Never => Type::Never,
            TypeSyntax::Reference(inner) => self.resolve_type(file, inner, steps),
            TypeSyntax::Tuple(parts) => {
                Type::Tuple(parts.iter().map(|part| self.resolve_type(file, part, steps)).collect())
            }
            TypeSyntax::Sequence(element, length) => {
                let kind =
                    if length.is_some() { CollectionKind::Array } else { CollectionKind::List };
                let length =
                    length.as_ref().and_then(|it| self.constant(file, it)?.try_into().ok());
                Type::Collection(kind, Arc::new(self.resolve_type(file, element, steps)), length)
            }
            TypeSyntax::Path(path) => {
                self.resolve_named_type(file, path, steps).unwrap_or_default()
            }
        }
    }

    fn resolve_named_type(&self, file: FileId, path: &Path, steps: &mut usize) -> Option<Type> {
        let arguments: Vec<Type> =
            path.arguments.iter().map(|it| self.resolve_type(file, it, steps)).collect();
        match *self.type_meaning(file, path) {
            Meaning::Parameter(position) => Some(Type::Parameter(position)),
            Meaning::Foreign { library, ref name, .. }
                if library == Library::Standard || name == "Result" =>
            {
                standard_type(name, &arguments)
            }
            Meaning::Foreign { library: Library::Runtime, ref name, .. } => {
                runtime_type(name, &arguments)
            }
            Meaning::Type(id) => match &self.type_item(id).kind {
                TypeKind::Struct(_) | TypeKind::Enum(_) => {
                    Some(Type::Declared(id, arguments.into()))
                }
                TypeKind::Alias(target) => {
                    *steps = steps.checked_sub(1)?;
                    Some(self.resolve_type(id.file, &target.syntax, steps).with(&arguments))
                }
                TypeKind::Trait(_) => None,
            },
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parameter_types(text: &str) -> Vec<Type> {
        let model = Model::of_text(text);
        let parameters = model.function(model.function_named("f")).parameters.iter();
        parameters.map(|it| model.type_of(0, &it.annotation).clone()).collect()
    }

    #[test]
    fn a_type_is_known_through_renames_globs_and_aliases() {
        let types = parameter_types(
            "mod a { pub use udf_runtime::Broadcast as Shared; pub type Table<T> = Shared<T>; }
             use a::*;
             struct Context;
             fn f(table: &Table<u16>, own: Context, other: elsewhere::Broadcast<u8>) {}",
        );
        assert!(matches!(&types[0], Type::Broadcast(value) if matches!(**value, Type::Number(2))));
        assert!(matches!(types[1..], [Type::Declared(..), Type::Unknown]));
    }

    #[test]
    fn constants_are_evaluated_and_a_cycle_is_unknown() {
        let types = parameter_types(
            "const SIDE: usize = 1 << 4; const LOOP: usize = LOOP + 1;
             fn f(grid: [u8; SIDE * SIDE], endless: [u8; LOOP]) {}",
        );
        assert!(matches!(types[..], [Type::Collection(.., Some(256)), Type::Collection(.., None)]));
    }
}
