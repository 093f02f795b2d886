//! A small tree of what the lint needs from a file.
//!
//! Unlike syn's tree it can cross threads, its variables are resolved, and the arguments of its
//! macros are parsed. Paths are left for [`crate::lint::semantic`], which sees all the files.

mod body;
mod items;
mod lower;
pub mod methods;

pub use body::*;
pub use items::*;
pub use lower::lower;
