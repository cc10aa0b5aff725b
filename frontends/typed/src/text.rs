//! Keys and records as JSON, with no need of their Rust types. Bytes are a string of hex digits.

use std::fmt::Write;

use uuid::Uuid;

use crate::tokens::{Flaw, Token, Tokens, deeper, utf8};
use crate::tuple::{Buffer, KeyReader};

/// The type of one element of a key.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    Unsigned { bits: u32 },
    Signed { bits: u32 },
    Bool,
    Text,
    Bytes { len: Option<usize> },
    Uuid,
}

impl Part {
    fn named(name: &str) -> Option<Self> {
        let bits = |sign| {
            let bits = name.strip_prefix(sign)?.parse().ok();
            bits.filter(|bits| [8, 16, 32, 64, 128].contains(bits))
        };
        let array = || name.strip_prefix("[u8; ")?.strip_suffix(']')?.parse().ok();
        match name {
            "bool" => Some(Self::Bool),
            "String" => Some(Self::Text),
            "Vec<u8>" => Some(Self::Bytes { len: None }),
            "Uuid" => Some(Self::Uuid),
            _ => (bits('u').map(|bits| Self::Unsigned { bits }))
                .or_else(|| bits('i').map(|bits| Self::Signed { bits }))
                .or_else(|| array().map(|len| Self::Bytes { len: Some(len) })),
        }
    }

    fn read(self, input: &mut KeyReader<'_>) -> Option<String> {
        Some(match self {
            Self::Unsigned { .. } => input.element::<u128>()?.to_string(),
            Self::Signed { .. } => input.element::<i128>()?.to_string(),
            Self::Bool => input.element::<bool>()?.to_string(),
            Self::Text => input.element()?,
            Self::Bytes { .. } => hex(&input.element::<Vec<u8>>()?),
            Self::Uuid => input.element::<Uuid>()?.to_string(),
        })
    }

    fn write(self, text: &str, out: &mut Buffer) -> Option<()> {
        match self {
            Self::Unsigned { bits } => {
                out.push(text.parse::<u128>().ok().filter(|n| *n <= u128::MAX >> (128 - bits))?)
            }
            Self::Signed { bits } => {
                out.push(text.parse::<i128>().ok().filter(|n| matches!(n >> (bits - 1), 0 | -1))?)
            }
            Self::Bool => out.push(text.parse::<bool>().ok()?),
            Self::Text => out.push(text),
            Self::Bytes { len } => {
                out.push(unhex(text).filter(|bytes| len.is_none_or(|len| len == bytes.len()))?)
            }
            Self::Uuid => out.push(text.parse::<Uuid>().ok()?),
        }
        Some(())
    }
}

/// The elements that the keys of some type have.
#[derive(Clone, Debug)]
pub struct KeyShape(Vec<Part>);

impl KeyShape {
    pub fn of(key_type: &str) -> Option<Self> {
        let names = key_type.split(", ").map(|name| name.trim_matches(['(', ')']));
        names.map(Part::named).collect::<Option<_>>().map(Self)
    }

    pub fn parts(&self) -> usize {
        self.0.len()
    }

    /// The key that has these first parts, each without quotes.
    pub fn parse(&self, texts: &[String]) -> Option<Buffer> {
        let mut key = Buffer::default();
        let mut parts = self.0.get(..texts.len())?.iter().zip(texts);
        parts.try_for_each(|(part, text)| part.write(text, &mut key))?;
        Some(key)
    }

    /// `None` unless `key` is just what a value of the type would be stored as.
    pub fn show(&self, key: &[u8]) -> Option<String> {
        let mut input = KeyReader(key);
        let texts = self.0.iter().map(|part| part.read(&mut input)).collect::<Option<Vec<_>>>()?;
        self.parse(&texts).filter(|again| again.as_ref() == key)?;
        let shown = self.0.iter().zip(texts).map(|(part, text)| match part {
            Part::Unsigned { .. } | Part::Signed { .. } | Part::Bool => text,
            Part::Text | Part::Bytes { .. } | Part::Uuid => quoted(&text),
        });
        let shown = Vec::from_iter(shown).join(",");
        Some(if self.0.len() > 1 { format!("[{shown}]") } else { shown })
    }
}

/// Whether `key` could be of any type.
pub fn is_key(key: &[u8]) -> bool {
    use Part::*;
    let parts =
        [Unsigned { bits: 128 }, Signed { bits: 128 }, Bool, Text, Bytes { len: None }, Uuid];
    let mut input = KeyReader(key);
    while parts.iter().any(|part| part.read(&mut input).is_some()) {}
    input.0.is_empty() && !key.is_empty()
}

/// A key for a message, even if it is malformed.
pub fn key(key_type: &str, key: &[u8]) -> String {
    let shown = KeyShape::of(key_type).and_then(|shape| shape.show(key));
    shown.unwrap_or_else(|| format!("with the bytes {}", hex(key)))
}

pub fn record(bytes: &[u8]) -> Result<String, Flaw> {
    let mut tokens = Tokens(bytes);
    let mut out = String::new();
    value(&mut tokens, 0, &mut out)?;
    tokens.end().map(|()| out)
}

fn value(tokens: &mut Tokens<'_>, depth: usize, out: &mut String) -> Result<(), Flaw> {
    match tokens.next()? {
        Token::Nil => *out += "null",
        Token::Bool(value) => *out += &value.to_string(),
        Token::Unsigned(number) => *out += &number.to_string(),
        Token::Signed(number) => *out += &number.to_string(),
        Token::Single(number) if number.is_finite() => *out += &format!("{number:?}"),
        Token::Double(number) if number.is_finite() => *out += &format!("{number:?}"),
        Token::Single(number) => *out += &quoted(&number.to_string()),
        Token::Double(number) => *out += &quoted(&number.to_string()),
        Token::Text(text) => *out += &quoted(utf8(text)?),
        Token::Bytes(bytes) => *out += &quoted(&hex(bytes)),
        Token::Array(len) => {
            let depth = deeper(depth)?;
            out.push('[');
            for place in 0..len {
                out.extend((place > 0).then_some(','));
                value(tokens, depth, out)?;
            }
            out.push(']');
        }
        Token::Map(len) => {
            let depth = deeper(depth)?;
            out.push('{');
            for place in 0..len {
                out.extend((place > 0).then_some(','));
                let start = out.len();
                value(tokens, depth, out)?;
                // JSON's names are strings. One that is a sequence or a map is left as it is, since
                // quotes within quotes would double at each level.
                if !out[start..].starts_with(['"', '[', '{']) {
                    out.insert(start, '"');
                    out.push('"');
                }
                out.push(':');
                value(tokens, depth, out)?;
            }
            out.push('}');
        }
    }
    Ok(())
}

/// It is one line, and safe on a terminal.
fn quoted(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' | '\n' | '\r' | '\t' => out.extend(c.escape_default()),
            _ if c.is_control() => out += &format!("\\u{:04x}", u32::from(c)),
            _ => out.push(c),
        }
    }
    out + "\""
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut out, byte| {
        let _ = write!(out, "{byte:02x}");
        out
    })
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let pair = |pair: &[u8]| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8);
    text.as_bytes().chunks(2).map(pair).collect()
}
