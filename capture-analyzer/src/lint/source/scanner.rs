//! A rough and fast split of Rust text into tokens, for questions that need no syntax tree.

use super::Span;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token {
    /// A name, a keyword, a lifetime or the digits of a number.
    Word,
    /// A string or a character.
    Quoted,
    Punctuation(u8),
}

/// The tokens of `text`, without its comments. Text that is not Rust gives some tokens too.
pub fn tokens(text: &str) -> impl Iterator<Item = (Token, Span)> {
    let bytes = text.as_bytes();
    let mut position = 0;
    std::iter::from_fn(move || {
        loop {
            let start = position;
            let rest = bytes.get(start..)?;
            let (token, length) = match rest {
                [] => return None,
                [b' ' | b'\t'..=b'\r', more @ ..] => {
                    (None, 1 + count_while(more, |byte| byte == b' '))
                }
                [b'/', b'/', ..] => (None, count_while(rest, |byte| byte != b'\n')),
                [b'/', b'*', ..] => (None, block_comment_length(rest)),
                [b'"', ..] => (Some(Token::Quoted), quoted_length(rest)),
                [b'\'', ..] if starts_character(rest) => (Some(Token::Quoted), quoted_length(rest)),
                [first, more @ ..] if is_in_word(*first) || *first == b'\'' => {
                    let word = 1 + count_while(more, is_in_word);
                    match raw_string_length(rest, word) {
                        Some(length) => (Some(Token::Quoted), length),
                        None => (Some(Token::Word), word),
                    }
                }
                [other, ..] => (Some(Token::Punctuation(*other)), 1),
            };
            position = bytes.len().min(start + length);
            if let Some(token) = token {
                return Some((token, Span { start: start as u32, end: position as u32 }));
            }
        }
    })
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

fn count_while(bytes: &[u8], holds: impl Fn(u8) -> bool) -> usize {
    bytes.iter().position(|byte| !holds(*byte)).unwrap_or(bytes.len())
}

/// Tells `'a'` from the lifetime `'a`.
fn starts_character(bytes: &[u8]) -> bool {
    let width = bytes.get(1).map_or(1, |first| first.leading_ones().max(1) as usize);
    bytes.get(1) == Some(&b'\\') || bytes.get(1 + width) == Some(&b'\'')
}

fn quoted_length(bytes: &[u8]) -> usize {
    let mut length = 1;
    while let Some(&byte) = bytes.get(length).filter(|byte| **byte != bytes[0]) {
        length += if byte == b'\\' { 2 } else { 1 };
    }
    length + 1
}

fn raw_string_length(bytes: &[u8], prefix: usize) -> Option<usize> {
    if !matches!(&bytes[..prefix], b"r" | b"br" | b"cr") {
        return None;
    }
    let hashes = count_while(&bytes[prefix..], |byte| byte == b'#');
    let body = bytes[prefix + hashes..].strip_prefix(b"\"")?;
    let closes = |window: &[u8]| window[0] == b'"' && window[1..].iter().all(|byte| *byte == b'#');
    let length = body.windows(hashes + 1).position(closes).unwrap_or(body.len());
    Some(prefix + 2 * (hashes + 1) + length)
}

fn block_comment_length(bytes: &[u8]) -> usize {
    let (mut depth, mut length) = (1, 2);
    while depth > 0 && length < bytes.len() {
        (depth, length) = match &bytes[length..] {
            [b'/', b'*', ..] => (depth + 1, length + 2),
            [b'*', b'/', ..] => (depth - 1, length + 2),
            _ => (depth, length + 1),
        };
    }
    length
}
