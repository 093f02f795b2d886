//! Changes to source text.

use crate::lint::source::{FileId, Site, Source, Span};

/// Code to show. It has a fix only if that is sure to compile and to mean the same.
pub struct Suggestion {
    /// What the code does, as the end of a help message.
    pub help: String,
    pub example: String,
    pub fix: Option<Fix>,
}

/// A change that keeps the meaning of the program.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fix {
    /// In order, and apart.
    pub edits: Vec<Edit>,
    /// Code that it leaves alone, but that no other fix may change or rely on at the same time.
    pub relies_on: Vec<Site>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edit {
    pub site: Site,
    pub text: String,
}

impl Fix {
    /// `None` if there are no edits, or if two of them overlap.
    pub fn new(mut edits: Vec<Edit>) -> Option<Fix> {
        edits.sort();
        edits.dedup();
        let overlap = |pair: &[Edit]| {
            let (first, second) = (pair[0].site, pair[1].site);
            first.file == second.file && second.span.start < first.span.end
        };
        let is_valid = !edits.is_empty() && !edits.windows(2).any(overlap);
        is_valid.then_some(Fix { edits, relies_on: Vec::new() })
    }

    pub fn by_file(&self) -> impl Iterator<Item = (FileId, &[Edit])> {
        let groups = self.edits.chunk_by(|a, b| a.site.file == b.site.file);
        groups.map(|edits| (edits[0].site.file, edits))
    }

    /// The text of `site` after the edits that lie in it.
    pub fn preview(&self, source: &Source, site: Site) -> String {
        let is_inside = |it: &&Edit| it.site.file == site.file && site.span.contains(it.site.span);
        edited(source, site.span, self.edits.iter().filter(is_inside))
    }
}

impl Edit {
    pub fn new(file: FileId, span: Span, text: impl Into<String>) -> Edit {
        Edit { site: Site { file, span }, text: text.into() }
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
        text.extend([source.slice(Span { start, end: edit.site.span.start }), &edit.text]);
        start = edit.site.span.end;
    }
    text + source.slice(Span { start, ..span })
}
