//! Changes to source text.

use crate::lint::source::{FileId, Source, Span};

/// Code to show. It has a fix only if that is sure to compile and to mean the same.
pub struct Suggestion {
    pub example: String,
    pub fix: Option<Fix>,
}

/// A change that keeps the meaning of the program.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fix {
    pub file: FileId,
    /// In order, and apart.
    pub edits: Vec<Edit>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edit {
    pub span: Span,
    pub text: String,
}

impl Fix {
    /// From its first edit to its last.
    pub fn span(&self) -> Span {
        self.edits.iter().map(|edit| edit.span).reduce(Span::to).unwrap_or_default()
    }
}

/// The text of `span` after `edits`, which lie in it, in order and apart.
pub fn edited<'a>(
    source: &Source,
    span: Span,
    edits: impl IntoIterator<Item = &'a Edit>,
) -> String {
    let (mut text, mut start) = (String::new(), span.start);
    for edit in edits {
        text.extend([source.slice(Span { start, end: edit.span.start }), &edit.text]);
        start = edit.span.end;
    }
    text + source.slice(Span { start, ..span })
}
