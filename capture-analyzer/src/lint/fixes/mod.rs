//! Writes fixes from the user's own code.

mod edit;
mod layout;
mod lifetimes;
mod narrower_capture;
mod scoped_block;

use crate::lint::semantic::Model;
use crate::lint::source::{Site, Span};
pub use edit::{Edit, Fix, Suggestion, edited};
use layout::Layout;
pub use narrower_capture::narrower_capture;
pub use scoped_block::scoped_block;

/// Puts `line` before `site`, on a line of its own if `site` starts one.
pub fn line_above(model: &Model, site: Site, line: &str) -> Fix {
    let layout = Layout::at(model.source(site.file), site.span.start);
    let gap = if layout.starts_line { layout.new_line() } else { " ".to_owned() };
    Fix {
        file: site.file,
        edits: vec![Edit { span: Span::empty_at(site.span.start), text: format!("{line}{gap}") }],
    }
}
