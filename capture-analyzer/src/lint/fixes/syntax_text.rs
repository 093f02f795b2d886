//! Finds in the text what the lint's tree leaves out, such as types and punctuation.

use crate::lint::source::scanner::{Token, tokens};
use crate::lint::source::{Source, Span};

/// The words of `span`, each with its position in the file.
pub fn words(source: &Source, span: Span) -> impl Iterator<Item = (&str, Span)> {
    let found = tokens_in(source, span).filter(|(token, _)| *token == Token::Word);
    found.map(|(_, word)| (source.slice(word), word))
}

pub fn tokens_in(source: &Source, span: Span) -> impl Iterator<Item = (Token, Span)> {
    let moved = move |it: Span| Span { start: span.start + it.start, end: span.start + it.end };
    tokens(source.slice(span)).map(move |(token, it)| (token, moved(it)))
}

pub fn before(source: &Source, span: Span) -> &str {
    source.text[..span.start as usize].trim_end()
}

pub fn after(source: &Source, span: Span) -> &str {
    source.text[span.end as usize..].trim_start()
}

pub fn has_comment(text: &str) -> bool {
    let mut end = 0;
    let mut is_gap_empty = |span: Span| {
        let gap = std::mem::replace(&mut end, span.end as usize)..span.start as usize;
        text[gap].trim().is_empty()
    };
    let spans = tokens(text).map(|(_, span)| span);
    !spans.chain([Span::empty_at(text.len() as u32)]).all(&mut is_gap_empty)
}

/// The parameter or the type that starts at `start`, up to the comma or the bracket that ends it.
pub fn list_item(source: &Source, start: u32) -> Option<Span> {
    let (mut brackets, mut angles, mut item) = (0, 0, None::<Span>);
    for (token, span) in tokens_in(source, Span { start, ..source.whole() }) {
        match token {
            Token::Punctuation(b'(' | b'[' | b'{') => brackets += 1,
            Token::Punctuation(b')' | b']' | b'}') if brackets > 0 => brackets -= 1,
            _ if brackets > 0 => {}
            Token::Punctuation(b'<') => angles += 1,
            Token::Punctuation(b'>') if !before(source, span).ends_with('-') => angles -= 1,
            Token::Punctuation(b')' | b']' | b'}' | b',' | b'|') if angles == 0 => return item,
            _ => {}
        }
        item = Some(item.unwrap_or(span).to(span));
    }
    None
}

/// The position after the `(` that follows a function's name and any generics.
pub fn after_parenthesis(source: &Source, name: Span) -> Option<u32> {
    let mut angles = 0;
    let rest = Span { start: name.end, ..source.whole() };
    let found = tokens_in(source, rest).find(|(token, span)| {
        match token {
            Token::Punctuation(b'<') => angles += 1,
            Token::Punctuation(b'>') if !before(source, *span).ends_with('-') => angles -= 1,
            _ => {}
        }
        *token == Token::Punctuation(b'(') && angles == 0
    });
    Some(found?.1.end)
}

/// The parameters of the function with this name, as they are written.
pub fn parameters(source: &Source, name: Span) -> Option<Vec<Span>> {
    let (mut start, mut found) = (after_parenthesis(source, name)?, Vec::new());
    while let Some(item) = list_item(source, start) {
        found.push(item);
        match tokens_in(source, Span { start: item.end, ..source.whole() }).next()? {
            (Token::Punctuation(b','), comma) => start = comma.end,
            _ => break,
        }
    }
    Some(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_and_arrows_inside_types_do_not_end_a_parameter() {
        let text =
            "fn f<F: Fn(u8) -> u8>(&self, a: Map<u8, fn() -> u8>, /* , */ b: [u8; 1 << 2],) {}";
        let source = Source::new("a.rs".as_ref(), text.to_owned());
        let found = parameters(&source, Span { start: 3, end: 4 }).unwrap();
        let found: Vec<_> = found.into_iter().map(|span| source.slice(span)).collect();
        assert_eq!(found, ["&self", "a: Map<u8, fn() -> u8>", "b: [u8; 1 << 2]"]);
    }

    #[test]
    fn slashes_in_a_string_are_no_comment() {
        assert_eq!(
            [r#"get("a//b")"#, "a /* b */ c", "a // b"].map(has_comment),
            [false, true, true]
        );
    }
}
