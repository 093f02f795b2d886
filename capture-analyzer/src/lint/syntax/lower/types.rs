//! Types and paths.

use syn::{AngleBracketedGenericArguments, GenericArgument, PathArguments, Type};

use super::{Lowerer, elements};
use crate::lint::source::Span;
use crate::lint::syntax::{Annotation, Name, Path, TypeSyntax};

impl Lowerer<'_> {
    pub(super) fn annotation(&mut self, ty: &Type) -> Annotation {
        let syntax = self.ty(ty);
        self.annotate(syntax)
    }

    pub(super) fn annotate(&mut self, syntax: TypeSyntax) -> Annotation {
        self.tree.annotation_count += 1;
        Annotation { syntax, id: self.tree.annotation_count - 1 }
    }

    pub(super) fn plain_path(&mut self, segments: Vec<Name>) -> Path {
        self.tree.path_count += 1;
        Path {
            segments: segments.into(),
            arguments: Box::default(),
            scope: self.scope,
            id: self.tree.path_count - 1,
        }
    }

    pub(super) fn path(&mut self, path: &syn::Path) -> (Path, Span) {
        let mut segments = Vec::with_capacity(path.segments.len());
        let mut span = path.leading_colon.map(|colon| self.span(colon.spans[0]));
        segments.extend(span.map(|_| Name::default()));
        let mut arguments = Vec::new();
        for segment in elements(&path.segments) {
            let (name, mut last) = self.spanned_name(&segment.ident);
            segments.push(name.into());
            if let PathArguments::AngleBracketed(written) = &segment.arguments {
                arguments = self.type_arguments(written);
                last.end = self.end(written.gt_token.span);
            }
            span = Some(span.unwrap_or(last).to(last));
        }
        (
            Path { arguments: arguments.into(), ..self.plain_path(segments) },
            span.unwrap_or_default(),
        )
    }

    pub(super) fn type_arguments(
        &mut self,
        written: &AngleBracketedGenericArguments,
    ) -> Vec<TypeSyntax> {
        let mut types = Vec::with_capacity(written.args.len());
        for argument in elements(&written.args) {
            if let GenericArgument::Type(ty) = argument {
                types.push(self.ty(ty));
            }
        }
        types
    }

    fn ty(&mut self, ty: &Type) -> TypeSyntax {
        match ty {
            Type::Path(path) if path.qself.is_none() => {
                TypeSyntax::Path(Box::new(self.path(&path.path).0))
            }
            Type::Reference(reference) => TypeSyntax::Reference(Box::new(self.ty(&reference.elem))),
            Type::Tuple(tuple) => {
                TypeSyntax::Tuple(tuple.elems.iter().map(|ty| self.ty(ty)).collect())
            }
            Type::Slice(slice) => TypeSyntax::Sequence(Box::new(self.ty(&slice.elem)), None),
            Type::Array(array) => TypeSyntax::Sequence(
                Box::new(self.ty(&array.elem)),
                Some(Box::new(self.expr(&array.len))),
            ),
            Type::Paren(inner) => self.ty(&inner.elem),
            Type::Never(_) => TypeSyntax::Never,
            _ => TypeSyntax::Unknown,
        }
    }
}
