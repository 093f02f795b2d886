//! Types, as far as the rules tell them apart.

use std::sync::Arc;

use super::meaning::Id;

/// A reference or a `Box` has the type of what it points to.
#[derive(Clone, Default)]
pub enum Type {
    #[default]
    Unknown,
    Never,
    /// Its size in bytes.
    Number(u8),
    Bool,
    Text,
    Context,
    Udf,
    /// A `PerWorker` or a `PerThread`. What it builds is never shipped, so its type is left out.
    WorkerState,
    Accumulator,
    Aggregate,
    Broadcast(Arc<Type>),
    Declared(Id, Arc<[Type]>),
    Parameter(usize),
    Tuple(Arc<[Type]>),
    /// Its elements, which are the values of a map, and how many there are.
    Collection(CollectionKind, Arc<Type>, Option<u64>),
    /// An `Option` or a `Result`.
    Optional(Arc<Type>),
    Cell(CellKind, Arc<Type>),
    /// An `Rc` or an `Arc`.
    Shared(Arc<Type>),
    /// Something of this process that cannot be sent to another, by the name of its type.
    Resource(&'static str),
}

/// The resource that `Context::builder` gives.
pub const CONTEXT_BUILDER: &str = "ContextBuilder";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CollectionKind {
    Array,
    List,
    Queue,
    Set,
    Map,
    /// What `collect` gives, until a written type says which it is.
    Inferred,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CellKind {
    /// An atomic or a `Cell`.
    Plain,
    /// It is changed through a guard.
    Lock,
    Once,
    /// It holds a pair: an `Option` of its value, and the function that gives that.
    Lazy,
}

impl Type {
    /// Puts `arguments` in the place of its parameters.
    #[must_use]
    pub fn with(&self, arguments: &[Type]) -> Type {
        self.substitute(arguments, &mut { 256 })
    }

    /// Nested aliases can double a type at each level, so only so much of one is kept.
    fn substitute(&self, arguments: &[Type], budget: &mut usize) -> Type {
        let Some(left) = budget.checked_sub(1) else { return Type::Unknown };
        *budget = left;
        let mut inner = |ty: &Type| ty.substitute(arguments, budget);
        match self {
            Type::Parameter(position) => arguments.get(*position).cloned().unwrap_or_default(),
            Type::Broadcast(ty) => Type::Broadcast(Arc::new(inner(ty))),
            Type::Shared(ty) => Type::Shared(Arc::new(inner(ty))),
            Type::Optional(ty) => Type::Optional(Arc::new(inner(ty))),
            Type::Cell(kind, ty) => Type::Cell(*kind, Arc::new(inner(ty))),
            Type::Collection(kind, ty, length) => {
                Type::Collection(*kind, Arc::new(inner(ty)), *length)
            }
            Type::Declared(id, types) => Type::Declared(*id, types.iter().map(inner).collect()),
            Type::Tuple(types) => Type::Tuple(types.iter().map(inner).collect()),
            other => other.clone(),
        }
    }
}
