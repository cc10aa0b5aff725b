//! Cutting text into PostgreSQL's tokens.

use std::borrow::Cow;
use std::ops::Range;

use super::{Grammar, escapes};
use crate::limits::{CODE_BYTES, NAME_BYTES, PARAMETERS, STATEMENT_BYTES, check_text};
use crate::{Error, Position, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A keyword or a name without quotes, in lower case.
    Word,
    QuotedName,
    String,
    /// `N'...'`.
    NationalString,
    /// `B'...'` or `X'...'`.
    Bits,
    Number,
    Parameter(u16),
    Operator,
    /// A bracket or other punctuation.
    Mark,
    End,
}

pub struct Token<'a> {
    pub kind: Kind,
    /// What it stands for, without quotes or escapes.
    pub text: Cow<'a, str>,
    pub at: Position,
    /// Its bytes in the text.
    pub span: Range<u32>,
    /// For `(`, the place of its `)` among the tokens, or 0 if it has none.
    pub partner: u32,
}

/// The operators that format version 1 knew, each before any that it starts with.
const VERSION_1_OPERATORS: [&str; 17] = [
    "!~~*", "!~~", "!~*", "~~*", "!~", "~~", "~*", "^@", "||", "<<", ">>", "<=", ">=", "<>", "!=",
    "==", "=>",
];

pub fn too_long() -> Error {
    let all = STATEMENT_BYTES >> 20;
    let code = CODE_BYTES >> 20;
    error!(
        PROGRAM_LIMIT_EXCEEDED,
        "a statement can have at most {all} MiB, and {code} MiB outside its strings and comments"
    )
}

/// The last token is always [`Kind::End`].
pub fn tokenize(text: &str, grammar: Grammar) -> Result<Vec<Token<'_>>> {
    if text.len() > STATEMENT_BYTES {
        return Err(too_long());
    }
    check_text(text)?;
    let mut lexer = Lexer { rest: text, at: Position::START, grammar };
    let mut tokens = Vec::<Token<'_>>::with_capacity(text.len().min(1024) / 4 + 2);
    let mut open = Vec::new();
    let mut code_bytes = 0;
    loop {
        let end = lexer.at;
        lexer.skip_blanks()?;
        let at = lexer.at;
        let start = (text.len() - lexer.rest.len()) as u32;
        let (kind, meaning, length) = lexer.token().map_err(|error| error.at(at))?;
        lexer.advance(length);
        code_bytes += if lexer.rest.is_empty() || kind == Kind::String { 1 } else { length };
        match (kind, &*meaning) {
            _ if code_bytes > CODE_BYTES => return Err(too_long()),
            (Kind::Word | Kind::QuotedName, name) if name.len() > NAME_BYTES => {
                let error = error!(NAME_TOO_LONG, "a name can have at most {NAME_BYTES} bytes");
                return Err(error.at(at));
            }
            (Kind::Mark, "(") => open.push(tokens.len()),
            (Kind::Mark, ")") if let Some(place) = open.pop() => {
                tokens[place].partner = tokens.len() as u32;
            }
            _ => {}
        }
        let at = if kind == Kind::End { end } else { at };
        tokens.push(Token {
            kind,
            text: meaning,
            at,
            span: start..start + length as u32,
            partner: 0,
        });
        if kind == Kind::End {
            return Ok(tokens);
        }
    }
}

struct Lexer<'a> {
    rest: &'a str,
    at: Position,
    grammar: Grammar,
}

/// A token's kind, what it stands for, and its length as written.
type Found<'a> = (Kind, Cow<'a, str>, usize);

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r' | b'\x0c')
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || !byte.is_ascii()
}

fn length_of(text: &str, belongs: impl Fn(u8) -> bool) -> usize {
    text.bytes().position(|byte| !belongs(byte)).unwrap_or(text.len())
}

fn line_length(text: &str) -> usize {
    length_of(text, |byte| !matches!(byte, b'\n' | b'\r'))
}

/// The length of the blanks and `--` comments that `text` starts with.
fn gap_length(text: &str) -> usize {
    let mut length = length_of(text, is_blank);
    while text[length..].starts_with("--") {
        length += line_length(&text[length..]);
        length += length_of(&text[length..], is_blank);
    }
    length
}

/// The length of the `/* */` comment that `text` starts with. They nest.
fn comment_length(text: &str) -> Option<usize> {
    let mut depth = 0;
    let mut length = 0;
    loop {
        match text.as_bytes()[length..] {
            [] => return None,
            [b'/', b'*', ..] => (depth, length) = (depth + 1, length + 2),
            [b'*', b'/', ..] if depth == 1 => return Some(length + 2),
            [b'*', b'/', ..] => (depth, length) = (depth - 1, length + 2),
            _ => length += 1,
        }
    }
}

/// What lies between the quote that `text` starts with and its partner, and the length with both.
/// A quote that is doubled stands for itself. Backslashes are left in.
fn enclosed(text: &str, has_escapes: bool) -> Option<(Cow<'_, str>, usize)> {
    let quote = text.as_bytes()[0];
    let mut inside = String::new();
    let mut start = 1;
    let mut end = 1;
    loop {
        match text.as_bytes().get(end..)? {
            [b'\\', ..] if has_escapes => end += 2,
            [a, b, ..] if [*a, *b] == [quote; 2] => {
                inside.push_str(&text[start..=end]);
                end += 2;
                start = end;
            }
            [byte, ..] if *byte != quote => end += 1,
            [] => return None,
            _ if start == 1 => return Some((text[1..end].into(), end + 1)),
            _ => return Some(((inside + &text[start..end]).into(), end + 1)),
        }
    }
}

impl<'a> Lexer<'a> {
    fn advance(&mut self, length: usize) {
        let (passed, rest) = self.rest.split_at(length);
        for byte in passed.bytes() {
            match byte {
                b'\n' => self.at = Position { line: self.at.line + 1, column: 1 },
                0x80..0xc0 => {}
                _ => self.at.column += 1,
            }
        }
        self.rest = rest;
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.advance(gap_length(self.rest));
            if !self.rest.starts_with("/*") {
                return Ok(());
            }
            let unclosed = || error!(SYNTAX_ERROR, "unterminated /* comment").at(self.at);
            self.advance(comment_length(self.rest).ok_or_else(unclosed)?);
        }
    }

    fn token(&self) -> Result<Found<'a>> {
        let rest = self.rest;
        let plain = |kind, length: usize| Ok((kind, rest[..length].into(), length));
        match *rest.as_bytes() {
            [] => plain(Kind::End, 0),
            [b'\'', ..] => self.string(Kind::String, 0, false),
            [b'n' | b'N', b'\'', ..] => self.string(Kind::NationalString, 1, false),
            [b'b' | b'B' | b'x' | b'X', b'\'', ..] => self.string(Kind::Bits, 1, false),
            [b'e' | b'E', b'\'', ..] => {
                let (kind, text, length) = self.string(Kind::String, 1, true)?;
                Ok((kind, escapes::backslashes(&text)?.into(), length))
            }
            [b'u' | b'U', b'&', b'\'', ..] => self.unicode(self.string(Kind::String, 2, false)?),
            [b'u' | b'U', b'&', b'"', ..] => self.unicode(self.quoted_name(2)?),
            [b'"', ..] => self.quoted_name(0),
            [b'$', b'0'..=b'9', ..] => self.parameter(),
            [b'$', ..] => self.dollar_string(),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.number(),
            [b':', b':' | b'=', ..] => plain(Kind::Mark, 2),
            [b'(' | b')' | b'[' | b']' | b',' | b'.' | b';' | b':', ..] => plain(Kind::Mark, 1),
            [first, ..] if starts_word(first) => {
                let length = length_of(rest, |b| starts_word(b) || b.is_ascii_digit() || b == b'$');
                match &rest[..length] {
                    word if word.bytes().any(|byte| byte.is_ascii_uppercase()) => {
                        Ok((Kind::Word, word.to_ascii_lowercase().into(), length))
                    }
                    _ => plain(Kind::Word, length),
                }
            }
            _ => self.operator(),
        }
    }

    /// Strings with only a line's end between them are one.
    fn string(&self, kind: Kind, prefix: usize, has_escapes: bool) -> Result<Found<'a>> {
        let mut text = Cow::Borrowed("");
        let mut length = prefix;
        loop {
            let (part, part_length) = enclosed(&self.rest[length..], has_escapes)
                .ok_or_else(|| error!(SYNTAX_ERROR, "unterminated quoted string"))?;
            text += part;
            length += part_length;
            let (gap, after) = self.rest[length..].split_at(gap_length(&self.rest[length..]));
            if !after.starts_with('\'') || !gap.contains(['\n', '\r']) {
                return Ok((kind, text, length));
            }
            length += gap.len();
        }
    }

    fn quoted_name(&self, prefix: usize) -> Result<Found<'a>> {
        match enclosed(&self.rest[prefix..], false) {
            None => bail!(SYNTAX_ERROR, "unterminated quoted identifier"),
            Some((name, _)) if name.is_empty() => bail!(SYNTAX_ERROR, "\"\" is not a name"),
            Some((name, length)) => Ok((Kind::QuotedName, name, prefix + length)),
        }
    }

    /// Undoes the escapes of `U&'...'`, whose mark a `UESCAPE` after it may give.
    fn unicode(&self, (kind, text, mut length): Found<'a>) -> Result<Found<'a>> {
        let after_gap = |offset: usize| offset + gap_length(&self.rest[offset..]);
        let word = after_gap(length);
        let mut mark = '\\';
        if self.rest.get(word..word + 7).is_some_and(|own| own.eq_ignore_ascii_case("uescape")) {
            length = after_gap(word + 7) + 3;
            mark = match self.rest.as_bytes().get(length - 3..length) {
                Some(&[b'\'', byte, b'\''])
                    if !byte.is_ascii_hexdigit() && !is_blank(byte) && !b"+'\"".contains(&byte) =>
                {
                    byte.into()
                }
                _ => bail!(SYNTAX_ERROR, "invalid Unicode escape character"),
            };
        }
        Ok((kind, escapes::unicode(&text, mark)?.into(), length))
    }

    fn dollar_string(&self) -> Result<Found<'a>> {
        let name = length_of(&self.rest[1..], |byte| starts_word(byte) || byte.is_ascii_digit());
        let tag = self.rest.get(..name + 2).filter(|tag| tag.ends_with('$'));
        let tag = tag.ok_or_else(|| error!(SYNTAX_ERROR, "syntax error: $ stands alone"))?;
        let (text, _) = self.rest[tag.len()..]
            .split_once(tag)
            .ok_or_else(|| error!(SYNTAX_ERROR, "unterminated dollar-quoted string"))?;
        Ok((Kind::String, text.into(), text.len() + 2 * tag.len()))
    }

    fn parameter(&self) -> Result<Found<'a>> {
        let length = 1 + length_of(&self.rest[1..], |byte| byte.is_ascii_digit());
        let name = &self.rest[..length];
        self.check_apart(length, "parameter")?;
        match name[1..].parse() {
            Ok(number @ 1..) => Ok((Kind::Parameter(number), name.into(), length)),
            _ => {
                bail!(UNDEFINED_PARAMETER, "parameters are written $1 to ${PARAMETERS}, not {name}")
            }
        }
    }

    fn number(&self) -> Result<Found<'a>> {
        let has_underscores = self.grammar == Grammar::Version1;
        let after_digits = |start: usize| {
            start
                + length_of(&self.rest[start..], |b| {
                    b.is_ascii_digit() || (b == b'_' && has_underscores)
                })
        };
        let mut length = after_digits(0);
        if self.rest[length..].starts_with('.') {
            length = after_digits(length + 1);
        }
        length = match self.rest.as_bytes()[length..] {
            [b'e' | b'E', b'0'..=b'9', ..] => after_digits(length + 1),
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => after_digits(length + 2),
            _ => length,
        };
        let digits = &self.rest[..length];
        if has_underscores {
            return Ok((Kind::Number, digits.replace('_', "").into(), length));
        }
        self.check_apart(length, "numeric literal").map(|()| (Kind::Number, digits.into(), length))
    }

    fn check_apart(&self, length: usize, what: &str) -> Result<()> {
        match self.rest.as_bytes().get(length) {
            Some(next) if starts_word(*next) => bail!(SYNTAX_ERROR, "trailing junk after {what}"),
            _ => Ok(()),
        }
    }

    /// An operator ends before a comment. It ends in a sign only if it has a character that no
    /// operator of the SQL standard has, so `a>-1` compares with minus one.
    fn operator(&self) -> Result<Found<'a>> {
        const UNUSUAL: &str = "~!@#^&|`?%";
        // No operator is this long, and a run of signs must not be measured anew for each.
        let longest = &self.rest[..self.rest.floor_char_boundary(64)];
        let is_part = |byte: u8| b"+-*/<>=".contains(&byte) || UNUSUAL.as_bytes().contains(&byte);
        let mut symbol = &longest[..length_of(longest, is_part)];
        if symbol.is_empty() {
            bail!(SYNTAX_ERROR, "syntax error: {:?} cannot stand here", &self.rest[..1]);
        } else if self.grammar == Grammar::Version1 {
            let known = VERSION_1_OPERATORS.into_iter().find(|known| symbol.starts_with(known));
            symbol = known.unwrap_or(&symbol[..1]);
        } else {
            let comment = ["--", "/*"].into_iter().filter_map(|start| symbol.find(start)).min();
            symbol = &symbol[..comment.unwrap_or(symbol.len())];
            if !symbol.contains(|own| UNUSUAL.contains(own)) {
                symbol = &symbol[..symbol.trim_end_matches(['+', '-']).len().max(1)];
            }
        }
        let meaning = match symbol {
            "!=" => "<>",
            "==" if self.grammar == Grammar::Version1 => "=",
            "=>" => return Ok((Kind::Mark, symbol.into(), 2)),
            _ => symbol,
        };
        Ok((Kind::Operator, meaning.into(), symbol.len()))
    }
}
