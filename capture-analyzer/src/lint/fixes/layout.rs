//! Indentation and line endings, as the file has them.

use crate::lint::source::scanner::{Token, tokens};
use crate::lint::source::{Source, Span};

/// How far a line is searched for its ends. A generated file can be one line.
const LONGEST_LINE: usize = 4096;

/// The most lines that an example shows.
const MAX_LINES: usize = 24;

pub struct Layout<'a> {
    pub indentation: &'a str,
    /// Only the indentation comes before the position.
    pub starts_line: bool,
    line_ending: &'static str,
}

impl<'a> Layout<'a> {
    pub fn at(source: &'a Source, offset: u32) -> Layout<'a> {
        let (before, after) = source.text.split_at(offset as usize);
        let length = before.bytes().rev().take(LONGEST_LINE).position(|byte| byte == b'\n');
        let line = length.map_or(before, |length| &before[before.len() - length..]);
        let code = line.trim_start_matches([' ', '\t']);
        let mut near =
            after.bytes().take(LONGEST_LINE).chain(before.bytes().rev().take(LONGEST_LINE));
        let is_crlf = match near.find(|byte| matches!(byte, b'\r' | b'\n')) {
            Some(b'\n') if !after.bytes().take(LONGEST_LINE).any(|byte| byte == b'\n') => {
                before[..before.len() - line.len()].ends_with("\r\n")
            }
            first => first == Some(b'\r'),
        };
        Layout {
            indentation: &line[..line.len() - code.len()],
            starts_line: code.is_empty(),
            line_ending: if is_crlf { "\r\n" } else { "\n" },
        }
    }

    /// Ends a line, and starts the next at the same depth.
    pub fn new_line(&self) -> String {
        [self.line_ending, self.indentation].concat()
    }

    /// Ends a line, leaves one empty, and starts the next at the same depth.
    pub fn blank_line(&self) -> String {
        self.line_ending.to_owned() + &self.new_line()
    }

    /// One more level of indentation.
    pub fn step(&self) -> &'static str {
        if self.indentation.contains('\t') { "\t" } else { "    " }
    }

    /// `code`, which starts at this depth, as it is shown in a finding.
    pub fn example(&self, code: &str) -> String {
        let code = reindent(code, self.indentation, "");
        let mut lines: Vec<&str> = code.lines().collect();
        if lines.len() > MAX_LINES {
            lines.splice(MAX_LINES / 2..lines.len() - MAX_LINES / 2, ["    // ..."]);
        }
        lines.join("\n")
    }
}

/// Replaces the indentation `old` with `new`, on each line after the first. A line that starts
/// inside a string is part of that string, and a blank line stays blank.
pub fn reindent(code: &str, old: &str, new: &str) -> String {
    let mut strings =
        tokens(code).filter(|(token, _)| *token == Token::Quoted).map(|(_, span)| span).peekable();
    let mut result = String::with_capacity(code.len());
    let mut offset = 0;
    for line in code.split_inclusive('\n') {
        while strings.next_if(|string| string.end <= offset).is_some() {}
        let is_kept = offset == 0
            || line.trim().is_empty()
            || strings.peek().is_some_and(|string| string.start < offset);
        match line.strip_prefix(old).filter(|_| !is_kept) {
            Some(rest) => result.extend([new, rest]),
            None => result.push_str(line),
        }
        offset += line.len() as u32;
    }
    result
}

/// `span`, with a comment that ends its last line.
pub fn with_trailing_comment(source: &Source, span: Span) -> Span {
    let rest = &source.text[span.end as usize..];
    if !rest.trim_start_matches([' ', '\t']).starts_with("//") {
        return span;
    }
    Span { end: span.end + rest.lines().next().map_or(0, str::len) as u32, ..span }
}
