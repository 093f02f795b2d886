//! A file's items and scopes.

use foldhash::HashMap;

use super::body::{Annotation, Block, Expr, Index, Local, Name, Path, Pattern};
use crate::lint::source::Span;

#[derive(Default)]
pub struct Tree {
    /// The first is the file's own.
    pub scopes: Vec<Scope>,
    pub functions: Vec<Function>,
    pub types: Vec<TypeItem>,
    pub globals: Vec<Global>,
    pub impls: Vec<Impl>,
    /// Outer regions come before the regions inside them.
    pub levels: Vec<LevelRegion>,
    /// UDFs around which no item has `#[udf]`.
    pub unmarked_udfs: Vec<Span>,
    /// One of its macros mentions `init`.
    pub may_hide_init: bool,
    pub path_count: Index,
    pub annotation_count: Index,
}

/// A module, or a block or an item that declares names.
#[derive(Default)]
pub struct Scope {
    pub parent: Option<Index>,
    pub is_module: bool,
    /// By [`Namespace`].
    pub bindings: HashMap<Name, [Option<Binding>; 3]>,
    pub globs: Vec<Glob>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Namespace {
    Types,
    Values,
    /// An import can stand for either.
    Imports,
}

pub struct Binding {
    pub item: Item,
    pub is_public: bool,
}

pub enum Item {
    Module(Index),
    /// `mod name;`, by the offset of its name.
    FileModule(u32),
    Type(Index),
    Function(Index),
    Global(Index),
    Import(Box<Path>),
    /// The position among the type parameters of a struct, an enum or an alias.
    Parameter(usize),
    /// Any other type parameter, or a name that is declared more than once.
    Opaque,
}

pub struct Glob {
    pub path: Path,
    pub is_public: bool,
}

pub struct TypeItem {
    pub name: Name,
    /// The scope that declares it.
    pub scope: Index,
    pub kind: TypeKind,
    /// It derives `Serialize`, and no attribute sends another type in its place.
    pub derives_serialize: bool,
    /// It derives `Deserialize`, and no attribute receives another type in its place.
    pub derives_deserialize: bool,
    pub derives_clone: bool,
    /// The variant that has `#[default]`.
    pub default_variant: Option<Name>,
    pub derives_copy: bool,
    /// An attribute such as `#[serde(into = "..")]` decides what is sent.
    pub is_converted: bool,
    /// An attribute such as `#[serde(from = "..")]` builds the value that arrives.
    pub is_rebuilt: bool,
}

pub enum TypeKind {
    Struct(Vec<Field>),
    Enum(Vec<(Name, Vec<Field>)>),
    Alias(Annotation),
    /// The methods that have a body.
    Trait(Vec<Index>),
}

pub struct Field {
    pub name: Name,
    pub span: Span,
    pub annotation: Annotation,
    /// False if serde skips it, or hands it to a function.
    pub is_sent: bool,
    /// serde leaves it out, and no function is named to build it.
    pub arrives_as_default: bool,
    /// serde does not take its value from the input as it is.
    pub is_rebuilt: bool,
    /// A derived `Deserialize` borrows it from its input.
    pub is_borrowed: bool,
}

/// A constant or a static.
pub struct Global {
    pub name: Name,
    pub span: Span,
    pub annotation: Annotation,
    pub kind: GlobalKind,
}

pub enum GlobalKind {
    /// Its value, and the number of expressions in that.
    Constant(Expr, usize),
    Static {
        is_mutable: bool,
    },
}

pub struct Impl {
    /// The alias that `Self` is inside it.
    pub self_type: Index,
    pub trait_path: Option<Path>,
    pub constants: Vec<Index>,
    pub functions: Vec<Index>,
}

pub struct Function {
    pub name: Name,
    /// From its first token after the attributes.
    pub span: Span,
    pub name_span: Span,
    /// The innermost module around it.
    pub module: Index,
    /// Its own, without those of its `impl`.
    pub type_parameters: Box<[Name]>,
    pub parameters: Vec<Parameter>,
    pub output: Option<(Annotation, Span)>,
    pub body: Block,
    pub locals: Box<[Local]>,
    /// The number of its expressions.
    pub size: usize,
    /// It has `#[udf(function)]`.
    pub is_udf: bool,
    pub defines_udfs: bool,
    pub is_test: bool,
    pub is_async: bool,
    /// It or its `impl` has generic parameters, or it is `async` or `unsafe`.
    pub has_qualifiers: bool,
    /// It calls a macro whose arguments are not expressions.
    pub has_opaque_macros: bool,
    /// It defines a macro, which can use its variables unseen.
    pub has_local_macros: bool,
    /// The items that it declares.
    pub items: Vec<Span>,
}

pub struct Parameter {
    pub pattern: Pattern,
    pub annotation: Annotation,
    /// The offset after its colon.
    pub type_start: u32,
    pub passing: Passing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Passing {
    Value,
    Shared,
    Mutable,
}

/// The code that one rule in `#[udf(allow(..))]`, `warn(..)` or `deny(..)` covers.
pub struct LevelRegion {
    pub span: Span,
    pub level: Name,
    pub rule: Span,
}

impl Scope {
    pub fn get(&self, namespace: Namespace, name: &str) -> Option<&Binding> {
        self.bindings.get(name)?[namespace as usize].as_ref()
    }
}
