//! Refuses text whose syntax tree would be too deep to parse, walk or drop.
//!
//! Brackets are not the only way down: `!!!x`, `1 + 1 + 1` and `a.b().c()` are each as deep as
//! they are long. So the depth at a token is bounded by the operators, keywords and brackets since
//! the start of its statement or list element, added up over the brackets that are open.

use super::scanner::{Token, tokens};

const MAX_BRACKETS: usize = 256;
const MAX_LINKS: usize = 5000;

/// The offset at which `text` passes a limit, and which limit that is.
pub fn first_excess(text: &str) -> Option<(u32, String)> {
    let mut enclosing: Vec<Chain> = Vec::new();
    let mut chain = Chain::default();
    let mut previous = (Token::Punctuation(b';'), &b""[..]);
    for (token, span) in tokens(text) {
        let spelling = &text.as_bytes()[span.range()];
        let follows_block = previous.0 == Token::Punctuation(b'}');
        match token {
            Token::Punctuation(b'(' | b'[' | b'{') => {
                // The brackets of an attribute stand beside each other.
                chain.links += usize::from(previous.0 != Token::Punctuation(b'#'));
                let inner = Chain { outer_links: chain.depth(), ..Chain::default() };
                enclosing.push(std::mem::replace(&mut chain, inner));
                if follows_block && token == Token::Punctuation(b'{') {
                    enclosing.last_mut().into_iter().for_each(Chain::end_block_statement);
                }
            }
            Token::Punctuation(b')' | b']' | b'}') => chain = enclosing.pop().unwrap_or_default(),
            Token::Punctuation(b';') => chain.end(),
            Token::Punctuation(b'>') if previous.1 == b"=" => chain.end(),
            Token::Punctuation(b',') if chain.open_angles == 0 && !chain.in_parameters => {
                chain.end()
            }
            Token::Punctuation(b'#') if follows_block => chain.end(),
            // The path in a `use` is a tree.
            Token::Punctuation(b':') if previous.1 == b":" => chain.links += 1,
            Token::Punctuation(b',' | b':' | b'#') | Token::Quoted => {}
            Token::Punctuation(mark) => {
                chain.add_operator(mark, previous, &text[span.end as usize..])
            }
            Token::Word => {
                if follows_block && !matches!(spelling, b"else" | b"as" | b"in") {
                    chain.end();
                }
                chain.links += usize::from(takes_operand(spelling));
            }
        }
        if enclosing.len() > MAX_BRACKETS {
            return Some((span.start, format!("brackets nest more than {MAX_BRACKETS} deep")));
        }
        if chain.depth() > MAX_LINKS {
            return Some((
                span.start,
                format!("more than {MAX_LINKS} operators are chained or nested"),
            ));
        }
        previous = (token, spelling);
    }
    None
}

/// The statement or list element that is being read inside one pair of brackets.
#[derive(Default)]
struct Chain {
    outer_links: usize,
    links: usize,
    /// A comma does not end the chain inside `<..>`, nor between a closure's bars.
    open_angles: usize,
    in_parameters: bool,
}

impl Chain {
    fn depth(&self) -> usize {
        self.outer_links + self.links
    }

    fn end(&mut self) {
        *self = Chain { outer_links: self.outer_links, ..Chain::default() };
    }

    /// In `{ .. } { .. }`, the second block adds no depth.
    fn end_block_statement(&mut self) {
        self.links -= 1;
    }

    fn add_operator(&mut self, mark: u8, previous: (Token, &[u8]), rest: &str) {
        self.links += 1;
        match mark {
            b'<' => {
                let is_shift = (previous.1 == b"<" || rest.starts_with('<'))
                    && rest.trim_start_matches(['<', ' ']).starts_with(char::is_numeric);
                self.open_angles += usize::from(!is_shift);
            }
            b'>' if previous.1 != b"-" => self.open_angles = self.open_angles.saturating_sub(1),
            b'|' => {
                let follows_operand = match previous.0 {
                    Token::Word => !takes_operand(previous.1),
                    Token::Quoted | Token::Punctuation(b')' | b']' | b'}' | b'?') => true,
                    Token::Punctuation(_) => false,
                };
                self.in_parameters = !self.in_parameters && !follows_operand;
            }
            _ => {}
        }
    }
}

fn takes_operand(word: &[u8]) -> bool {
    matches!(
        word,
        b"as"
            | b"async"
            | b"become"
            | b"box"
            | b"break"
            | b"dyn"
            | b"for"
            | b"if"
            | b"impl"
            | b"in"
            | b"let"
            | b"match"
            | b"move"
            | b"return"
            | b"while"
            | b"yield"
    )
}
