//! What the names in the sources mean, across modules and crates.
//!
//! There is no type checker here, so "unknown" is an answer, and every rule is quiet about it.

mod foreign;
mod meaning;
mod model;
mod module_tree;
mod names;
mod types;
mod typing;

pub use foreign::standard_type;
pub use meaning::{Id, Library, Meaning, Owner};
pub use model::Model;
pub use types::{CONTEXT_BUILDER, CellKind, CollectionKind, Type};
