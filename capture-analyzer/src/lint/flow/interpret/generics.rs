//! What the type parameters of a call stand for, so that `T::load()` can be followed.

use super::interpreter::{Interpreter, Invocation};
use crate::lint::semantic::{Id, Meaning, Owner};
use crate::lint::syntax::{ExprKind, Function, Name, Path, TypeSyntax};

impl<'a> Interpreter<'a> {
    /// What `path` means as a value, in the call that is running.
    pub(super) fn meaning_of(&self, path: &Path) -> &'a Meaning {
        let model = self.state.model;
        let meaning = model.value_meaning(self.state.frame.id.file, path);
        let (Meaning::Unknown, [owner, name]) = (meaning, &*path.segments) else { return meaning };
        let member = |id| model.member_of(Owner::Declared(id), name);
        self.type_parameter(owner).and_then(member).unwrap_or(meaning)
    }

    /// What a turbofish, the owner in the path, or an argument says of the parameters of `callee`.
    pub(super) fn types_of_call(
        &self,
        callee: &Function,
        call: &Invocation<'a>,
    ) -> Vec<(Name, Id)> {
        let source = self.state.model.source(self.state.frame.id.file);
        let (mut owner, mut written) = (None, &[][..]);
        match call.expr.map(|expr| &expr.kind) {
            Some(ExprKind::Call(function, _)) => {
                if let ExprKind::Path(path) = &function.kind
                    && path.last() == callee.name
                {
                    owner = self.owner_in(path);
                    // In `Pool::<T>::new`, the arguments are the type's.
                    if source.slice(function.span).ends_with('>') {
                        written = &path.arguments;
                    }
                }
            }
            Some(ExprKind::Method(method)) if method.name == callee.name => {
                written =
                    method.turbofish.as_ref().map_or(&[], |it| std::slice::from_ref(&it.syntax));
            }
            _ => {}
        }
        let from_argument = |name: &str| {
            let mut given = callee.parameters.iter().zip(&call.arguments);
            given.find(|it| plain_name(&it.0.annotation.syntax) == Some(name))?.1.declared_type()
        };
        let own = callee.type_parameters.iter().enumerate().map(|(position, name)| {
            (name.as_str(), written.get(position).and_then(|ty| self.declared_type(ty)))
        });
        let known = own.chain([("Self", owner)]).filter_map(|(name, written)| {
            Some((name.into(), written.or_else(|| from_argument(name))?))
        });
        known.collect()
    }

    /// The struct or the enum that a written type is, in the call that is running.
    fn declared_type(&self, ty: &TypeSyntax) -> Option<Id> {
        let TypeSyntax::Path(path) = ty else { return None };
        let model = self.state.model;
        match model.through_aliases(model.type_meaning(self.state.frame.id.file, path)) {
            Meaning::Type(id) => Some(id),
            _ => self.type_parameter(plain_name(ty)?),
        }
    }

    /// `Owner` of `Owner::function`.
    fn owner_in(&self, path: &Path) -> Option<Id> {
        let [owner, _] = &*path.segments else { return None };
        let (model, scope) = (self.state.model, Id { index: path.scope, ..self.state.frame.id });
        match model.through_aliases(&model.type_meaning_in(scope, owner)) {
            Meaning::Type(id) => Some(id),
            _ => self.type_parameter(owner),
        }
    }

    fn type_parameter(&self, name: &str) -> Option<Id> {
        let mut types = self.state.frame.call.as_ref()?.types.iter();
        types.find(|(known, _)| known == name).map(|(_, id)| *id)
    }
}

/// `T` of `T` or `&T`.
fn plain_name(ty: &TypeSyntax) -> Option<&str> {
    match ty {
        TypeSyntax::Reference(inner) => plain_name(inner),
        TypeSyntax::Path(path) if path.segments.len() == 1 => Some(path.last()),
        _ => None,
    }
}
