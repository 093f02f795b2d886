//! Writes fixes from the user's own code.
//!
//! A fix must compile, keep the program's results and cause no new warning. There is no compiler
//! here to ask, so whatever cannot be seen to be safe is shown as an example and not applied.

mod accumulators;
mod builders;
mod callers;
mod declarations;
mod definitions;
mod edit;
mod field_uses;
mod inlining;
mod layout;
mod lifetimes;
mod naming;
mod narrower_capture;
mod removal;
mod scoped_block;
mod shared_scope;
mod signature;
mod statics;
mod syntax_text;
mod udf_code;
mod whole_capture;
mod worker_state;

use crate::lint::semantic::Model;
use crate::lint::source::{Site, Span};
pub use accumulators::{Changed, accumulator};
pub use edit::{Edit, Fix, Suggestion, edited};
pub use field_uses::WideCapture;
use layout::Layout;
pub use naming::udf_attribute;
pub use narrower_capture::narrower_capture;
pub use scoped_block::scoped_block;
pub use shared_scope::{own_copies, without_shared_scope};
pub use statics::in_place_of_static;
pub use udf_code::UdfCode;
pub use whole_capture::{skipped_field, unpersist_instead};
pub use worker_state::worker_state;

/// Puts `line` before `site`, on a line of its own if `site` starts one.
pub fn line_above(model: &Model, site: Site, line: &str) -> Fix {
    let layout = Layout::at(model.source(site.file), site.span.start);
    let gap = if layout.starts_line { layout.new_line() } else { " ".to_owned() };
    let edit = Edit::new(site.file, Span::empty_at(site.span.start), format!("{line}{gap}"));
    Fix { edits: vec![edit], relies_on: Vec::new() }
}
