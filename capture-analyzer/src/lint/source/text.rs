//! The text of one file, and positions in it.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use proc_macro2::LineColumn;

use crate::lint::support::paths::shown;
use crate::lint::support::problem::{Problem, Result};

/// The help for a file that is past a limit.
pub const SPLIT_OR_EXCLUDE: &str =
    "split it up, or add the file to `exclude` in `[package.metadata.udf]`";

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Positions are 32 bits wide, and a syntax tree is many times the size of its text.
const LARGEST_FILE: u64 = 64 << 20;

/// A range of bytes in [`Source::text`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

/// An index into the list of loaded files.
pub type FileId = usize;

/// A place in the sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Site {
    pub file: FileId,
    pub span: Span,
}

pub struct Source {
    pub path: PathBuf,
    /// The path that is printed.
    pub name: String,
    /// Without its byte order mark.
    pub text: String,
    /// Empty if the file has none.
    pub byte_order_mark: &'static str,
    /// Where each line starts, in characters.
    lines: Vec<u32>,
    /// The position after each character of several bytes: in characters, then in bytes.
    wide_characters: Vec<(u32, u32)>,
}

impl Span {
    #[must_use]
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }

    pub fn contains(self, inner: Span) -> bool {
        self.start <= inner.start && inner.end <= self.end
    }

    pub fn empty_at(offset: u32) -> Span {
        Span { start: offset, end: offset }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl Source {
    pub fn read(path: &Path) -> Result<Source> {
        let cannot_read = |cause| Problem::io("read", path, &cause);
        let metadata = fs::metadata(path).map_err(cannot_read)?;
        if !metadata.is_file() {
            return Err(Problem::new("this is not a regular file", "name a file or a folder")
                .at(shown(path)));
        }
        if metadata.len() > LARGEST_FILE {
            let message = format!("the file is larger than {} MiB", LARGEST_FILE >> 20);
            return Err(Problem::new(message, SPLIT_OR_EXCLUDE).at(shown(path)));
        }
        match String::from_utf8(fs::read(path).map_err(cannot_read)?) {
            Ok(text) => Ok(Source::new(path, text)),
            Err(error) => {
                let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                let line = valid.split(|byte| *byte == b'\n').count();
                let problem = Problem::new("the file is not UTF-8", "save it as UTF-8");
                Err(problem.at(format_args!("{}:{line}", shown(path))))
            }
        }
    }

    pub fn new(path: &Path, mut text: String) -> Source {
        let byte_order_mark = if text.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK } else { "" };
        text.drain(..byte_order_mark.len());
        let mut source = Source {
            path: path.to_owned(),
            name: shown(path),
            text: String::new(),
            byte_order_mark,
            lines: vec![0],
            wide_characters: Vec::new(),
        };
        if !text.is_ascii() {
            let characters = (1..).zip(text.char_indices()).filter(|(_, (_, it))| !it.is_ascii());
            source.wide_characters = characters
                .map(|(count, (offset, it))| (count, (offset + it.len_utf8()) as u32))
                .collect();
        }
        for (offset, _) in text.match_indices('\n') {
            source.lines.push(source.characters_before(offset as u32 + 1));
        }
        Source { text, ..source }
    }

    pub fn whole(&self) -> Span {
        Span { start: 0, end: self.text.len() as u32 }
    }

    /// A line, counted from 1, with its line ending.
    pub fn line(&self, line: usize) -> Span {
        let start = |line: usize| {
            self.lines.get(line).map_or(self.whole().end, |it| self.bytes_before(*it))
        };
        Span { start: start(line - 1), end: start(line) }
    }

    pub fn slice(&self, span: Span) -> &str {
        self.text.get(span.range()).unwrap_or_default()
    }

    /// The byte offset of a position that the parser gave.
    pub fn offset(&self, position: LineColumn) -> u32 {
        let line = self.lines.get(position.line.wrapping_sub(1)).copied().unwrap_or_default();
        self.bytes_before(line + position.column as u32)
    }

    pub fn span(&self, span: proc_macro2::Span) -> Span {
        Span { start: self.offset(span.start()), end: self.offset(span.end()) }
    }

    /// Both count from 1, and the column is in characters.
    pub fn line_and_column(&self, offset: u32) -> (usize, usize) {
        let characters = self.characters_before(offset);
        let line = self.lines.partition_point(|start| *start <= characters);
        (line, (characters - self.lines[line - 1]) as usize + 1)
    }

    /// `file:line:column`.
    pub fn locate(&self, offset: u32) -> String {
        let (line, column) = self.line_and_column(offset);
        format!("{}:{line}:{column}", self.name)
    }

    fn bytes_before(&self, characters: u32) -> u32 {
        let passed = self.wide_characters.partition_point(|wide| wide.0 <= characters);
        let last = self.wide_characters[..passed].last();
        last.map_or(characters, |wide| wide.1 + (characters - wide.0))
    }

    fn characters_before(&self, bytes: u32) -> u32 {
        let passed = self.wide_characters.partition_point(|wide| wide.1 <= bytes);
        let last = self.wide_characters[..passed].last();
        last.map_or(bytes, |wide| wide.0 + (bytes - wide.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_characters_after_the_byte_order_mark() {
        let source = Source::new(Path::new("a.rs"), "\u{feff}é = 1;\r\nlet 名 = x;".to_owned());
        let x = source.text.find('x').unwrap() as u32;
        assert_eq!(source.line_and_column(x), (2, 9));
        assert_eq!(source.offset(LineColumn { line: 2, column: 8 }), x);
        assert_eq!(source.slice(source.line(1)), "é = 1;\r\n");
    }
}
