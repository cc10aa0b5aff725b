//! Cutting the text of a time or an interval into tokens, and reading the simplest of those.
//!
//! The cuts are where PostgreSQL makes them, since they decide what odd text means.
//! `Jan 8, 1999 4:05 pm -08` is a word, two numbers, a clock, a word and a signed token.

use super::{SECOND, out_of_range, words};
use crate::error::Excerpt;
use crate::text::is_space;
use crate::{Error, ErrorKind};

const MAX_TOKENS: usize = 25;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token<'a> {
    /// Digits, perhaps with a point.
    Number(&'a str),
    /// Digits with colons.
    Clock(&'a str),
    /// Parts with marks between: a date, or a zone such as `europe/paris`.
    Joined(&'a str),
    /// A sign as 1 or -1, and what follows it, which starts with a digit.
    Signed(i64, &'a str),
    Word(&'a str),
    SignedWord(i64, &'a str),
}

/// What is wrong with a text. The caller adds the text and its type.
pub enum Flaw {
    Syntax,
    /// A field is out of range.
    Range,
    /// An offset from UTC is.
    Offset,
    Other(Error),
}

pub type Reading<T> = Result<T, Flaw>;

impl From<Error> for Flaw {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl Flaw {
    pub fn explain(self, ty: &str, text: &str) -> Error {
        let quoted = format!("\"{}\"", Excerpt(text));
        match self {
            Self::Syntax => Error::invalid(ErrorKind::InvalidTime, ty, text),
            Self::Range => out_of_range(quoted),
            Self::Offset => {
                let message = format!("time zone displacement out of range: {quoted}");
                Error::new(ErrorKind::OffsetOutOfRange, message)
            }
            Self::Other(error) => error,
        }
    }
}

/// The tokens of a text in lower case. With a byte more for each, they may take `max_bytes`.
pub fn cut(text: &str, max_bytes: usize) -> Reading<Vec<Token<'_>>> {
    let mut tokens = Vec::with_capacity(8);
    let mut bytes = 0;
    let mut rest = text.trim_start_matches(is_space);
    while let Some(first) = rest.bytes().next() {
        if tokens.len() == MAX_TOKENS {
            return Err(Flaw::Syntax);
        } else if first.is_ascii_punctuation() && !b"+-.".contains(&first) {
            rest = rest[1..].trim_start_matches(is_space);
            continue;
        }
        let sign = if first == b'-' { -1 } else { 1 };
        let is_signed = matches!(first, b'+' | b'-');
        if is_signed {
            rest = rest[1..].trim_start_matches(is_space);
        }
        let token = match rest.bytes().next() {
            Some(b'0'..=b'9') if is_signed => Token::Signed(sign, run(rest, 0, is_digit, ":.-")),
            Some(b'a'..=b'z') if is_signed => Token::SignedWord(sign, run(rest, 0, is_letter, "")),
            Some(b'.') if !is_signed => Token::Number(run(rest, 1, is_digit, "")),
            Some(b'0'..=b'9') => starting_with_digit(rest),
            Some(b'a'..=b'z') => starting_with_letter(rest),
            _ => return Err(Flaw::Syntax),
        };
        let (Token::Number(own)
        | Token::Clock(own)
        | Token::Joined(own)
        | Token::Signed(_, own)
        | Token::Word(own)
        | Token::SignedWord(_, own)) = token;
        bytes += usize::from(is_signed) + own.len() + 1;
        rest = rest[own.len()..].trim_start_matches(is_space);
        tokens.push(token);
    }
    if bytes <= max_bytes { Ok(tokens) } else { Err(Flaw::Syntax) }
}

pub fn is_digit(byte: u8) -> bool {
    byte.is_ascii_digit()
}

pub fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphabetic()
}

pub fn is_alphanumeric(byte: u8) -> bool {
    byte.is_ascii_alphanumeric()
}

/// The first `start` bytes of `text`, and all that follow them and are of a class or among `marks`.
pub fn run<'a>(text: &'a str, start: usize, class: impl Fn(u8) -> bool, marks: &str) -> &'a str {
    let belongs = |byte: &u8| class(*byte) || marks.as_bytes().contains(byte);
    &text[..start + text[start..].bytes().take_while(belongs).count()]
}

fn starting_with_digit(text: &str) -> Token<'_> {
    let first = run(text, 0, is_digit, "");
    let mark = match text.get(first.len()..=first.len()) {
        Some(":") => return Token::Clock(run(text, 0, is_digit, ":.")),
        Some(mark @ ("-" | "/" | ".")) => mark,
        _ => return Token::Number(first),
    };
    match run(text, first.len() + 1, is_digit, "") {
        two if two.ends_with(mark) => Token::Joined(run(text, 0, is_alphanumeric, mark)),
        two if text[two.len()..].starts_with(mark) => Token::Joined(run(text, 0, is_digit, mark)),
        two if mark == "." => Token::Number(two),
        two => Token::Joined(two),
    }
}

fn starting_with_letter(text: &str) -> Token<'_> {
    let word = run(text, 0, is_letter, "");
    let goes_on = match text.as_bytes().get(word.len()) {
        Some(b'-' | b'/' | b'.') => true,
        // `utc+3` is one token, and `t10:00` is two.
        Some(b'+' | b'0'..=b'9') => words::word(word).is_none(),
        _ => false,
    };
    if goes_on { Token::Joined(run(text, 0, is_alphanumeric, "+-/_.:")) } else { Token::Word(word) }
}

/// The integer at the start of `text`, or 0 if there is none, and what follows it.
pub fn integer<N: std::str::FromStr + Into<i64>>(text: &str) -> Reading<(i64, &str)> {
    let digits = run(text, usize::from(text.starts_with(['+', '-'])), is_digit, "");
    if !digits.ends_with(|c: char| c.is_ascii_digit()) {
        return Ok((0, text));
    }
    Ok((digits.parse::<N>().map_err(|_| Flaw::Range)?.into(), &text[digits.len()..]))
}

/// Reads nothing, or a point and any digits.
pub fn fraction(text: &str) -> Reading<f64> {
    match text {
        "" | "." => Ok(0.0),
        _ if text.starts_with('.') => text.parse().map_err(|_| Flaw::Syntax),
        _ => Err(Flaw::Syntax),
    }
}

/// The microseconds of a [`fraction`] of a second. They may come to a whole one.
pub fn micros(text: &str) -> Reading<i64> {
    Ok((fraction(text)? * SECOND as f64).round_ties_even() as i64)
}

/// What a [`Token::Clock`] says.
#[derive(Clone, Copy, Default)]
pub struct Clock {
    pub hours: i64,
    pub minutes: i64,
    pub seconds: i64,
    pub micros: i64,
}

impl Clock {
    /// Two fields are hours and minutes, unless they have a fraction or `starts_with_minutes`.
    pub fn read(text: &str, starts_with_minutes: bool) -> Reading<Self> {
        let (first, rest) = integer::<i64>(text)?;
        let (second, rest) = integer::<i32>(rest.strip_prefix(':').ok_or(Flaw::Syntax)?)?;
        let (hours, minutes, (seconds, rest)) = match rest.strip_prefix(':') {
            Some(third) => (first, second, integer::<i32>(third)?),
            None if rest.is_empty() && !starts_with_minutes => (first, second, (0, rest)),
            None => (0, first, (second, rest)),
        };
        let clock = Self { hours, minutes, seconds, micros: micros(rest)? };
        let fits = (0..60).contains(&minutes) && (0..=60).contains(&seconds);
        if fits { Ok(clock) } else { Err(Flaw::Range) }
    }
}

/// The seconds east of UTC of a [`Token::Signed`], such as `+5`, `-0330` or `+05:30`.
pub fn offset(sign: i64, text: &str) -> Reading<i64> {
    let field = |text| integer::<i32>(text).map_err(|_| Flaw::Offset);
    let next = |text| str::strip_prefix(text, ':').map_or(Ok((0, text)), field);
    let (hours, rest) = field(text)?;
    let (hours, (minutes, rest)) = match rest {
        "" if text.len() > 2 => (hours / 100, (hours % 100, rest)),
        _ => (hours, next(rest)?),
    };
    let (seconds, rest) = next(rest)?;
    match (hours, minutes, seconds) {
        (0..=15, 0..60, 0..60) if rest.is_empty() => {
            Ok(sign * (hours * 3600 + minutes * 60 + seconds))
        }
        (0..=15, 0..60, 0..60) => Err(Flaw::Syntax),
        _ => Err(Flaw::Offset),
    }
}
