//! The text of one file, and what can be told from it alone.

pub mod modules;
pub mod nesting;
pub mod scanner;
mod text;

pub use text::{FileId, SPLIT_OR_EXCLUDE, Site, Source, Span};
