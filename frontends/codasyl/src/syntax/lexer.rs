//! Cutting text into tokens. A character that starts none is a symbol, for the parser to refuse.

use crate::{MAX_TEXT_BYTES, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Word,
    Number,
    /// A string literal, whose text includes the quotes.
    Text,
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    /// Its offset in bytes.
    pub at: usize,
}

impl Token<'_> {
    /// Whether it is this keyword or symbol.
    pub fn is(self, word: &str) -> bool {
        let fold = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_uppercase() };
        match self.kind {
            Kind::Word => self.text.bytes().map(fold).eq(word.bytes()),
            _ => self.text == word,
        }
    }

    pub fn is_any(self, words: &[&str]) -> bool {
        words.iter().any(|word| self.is(word))
    }
}

pub fn tokens(text: &str) -> Result<Vec<Token<'_>>> {
    if text.len() > MAX_TEXT_BYTES {
        bail!(Syntax, "the text can have at most {} MiB", MAX_TEXT_BYTES >> 20);
    }
    let mut tokens = Vec::new();
    let mut at = 0;
    let mut starts_line = true;
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let (kind, length) = match first {
            _ if first.is_whitespace() || first == '\u{feff}' => {
                starts_line |= matches!(first, '\n' | '\r');
                at += first.len_utf8();
                continue;
            }
            _ if first == '!' || first == '*' && starts_line => {
                at += rest.find(['\n', '\r']).unwrap_or(rest.len());
                continue;
            }
            '"' | '\'' => {
                let unclosed = || error!(Syntax, "this quote is not closed on its line").at(at);
                (Kind::Text, quoted_length(rest.as_bytes()).ok_or_else(unclosed)?)
            }
            _ if first.is_ascii_alphabetic() => (Kind::Word, word_length(rest)),
            _ if ["<>", "<=", ">="].iter().any(|pair| rest.starts_with(pair)) => (Kind::Symbol, 2),
            _ => match number_length(rest.as_bytes()) {
                Some(length) => (Kind::Number, length),
                None => (Kind::Symbol, first.len_utf8()),
            },
        };
        tokens.push(Token { kind, text: &rest[..length], at });
        at += length;
        starts_line = false;
    }
    tokens.push(Token { kind: Kind::End, text: "", at });
    Ok(tokens)
}

/// A hyphen at its end is no part of it, since that may continue a line.
fn word_length(text: &str) -> usize {
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-');
    text[..end.unwrap_or(text.len())].trim_end_matches('-').len()
}

/// A quote mark within it is written twice.
fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        match *text.get(at)? {
            b'\n' | b'\r' => return None,
            byte if byte != text[0] => at += 1,
            _ if text.get(at + 1) == Some(&text[0]) => at += 2,
            _ => return Some(at + 1),
        }
    }
}

/// A point with no digit after it is left, since that may close an entry.
fn number_length(text: &[u8]) -> Option<usize> {
    let past =
        |at: usize, marks: &[u8]| text.get(at).filter(|byte| marks.contains(byte)).map(|_| at + 1);
    let signed = |at| past(at, b"+-").unwrap_or(at);
    let digits = |at: usize| {
        let count = text[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(at + count)
    };
    let whole = digits(signed(0));
    let end = past(whole.unwrap_or(signed(0)), b".").and_then(digits).or(whole)?;
    Some(past(end, b"eE").map(signed).and_then(digits).unwrap_or(end))
}
