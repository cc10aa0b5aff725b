//! Values as text, in and out.

use std::fmt::{self, Display};
use std::num::IntErrorKind::{NegOverflow, PosOverflow};

use crate::error::Excerpt;
use crate::time::read;
use crate::{Array, Error, ErrorKind, Inet, Locale, Numeric, Result, Type, Value, float, json};

impl Type {
    /// Reads a value of this type from text, as PostgreSQL does in UTC. But a date that could be
    /// read in two ways, as `01/02/2025` can, is refused.
    ///
    /// It fails with [`InvalidText`](ErrorKind::InvalidText), or for a day or a time as
    /// [`Date`](crate::Date) says. A value that does not fit fails as in [`assign`](Self::assign).
    pub fn parse(self, text: &str) -> Result<Value> {
        self.read(text, None)
    }

    /// Like [`parse`](Self::parse), with a locale's zone and order of dates.
    pub fn parse_in(self, text: &str, locale: &Locale) -> Result<Value> {
        self.read(text, Some(locale))
    }

    pub(crate) fn read(self, text: &str, locale: Option<&Locale>) -> Result<Value> {
        let value = match self {
            Self::Boolean => Value::Boolean(boolean(text).ok_or_else(|| self.invalid(text))?),
            Self::SmallInt | Self::Integer | Self::BigInt => {
                return match trim(text).parse() {
                    Ok(integer) => self.fit_integer(integer).map_err(|_| self.too_large(text)),
                    Err(error) if matches!(error.kind(), PosOverflow | NegOverflow) => {
                        Err(self.too_large(text))
                    }
                    Err(_) => Err(self.invalid(text)),
                };
            }
            Self::Numeric => Value::Numeric(text.parse()?),
            Self::Decimal { scale, .. } => Value::Numeric(Numeric::parse(text, Some(scale))?),
            Self::Real => Value::Real(float::parse(text)?),
            Self::Double => Value::Double(float::parse(text)?),
            Self::Text | Self::VarChar(_) | Self::Char(_) | Self::Unknown => text.into(),
            Self::Bytes => match text.strip_prefix("\\x") {
                Some(digits) => hexadecimal(digits)?.into(),
                None => escaped(text).ok_or_else(|| self.invalid(text))?.into(),
            },
            Self::Date => Value::Date(read::date(text, locale)?),
            Self::Timestamp => Value::Timestamp(read::timestamp(text, locale)?),
            Self::TimestampTz => Value::TimestampTz(read::instant(text, locale)?),
            Self::Time => Value::Time(read::time(text, locale)?),
            Self::Interval => Value::Interval(text.parse()?),
            Self::Uuid => Value::Uuid(text.parse()?),
            Self::Inet | Self::Cidr => Inet::parse(text, self)?.into(),
            Self::Json => json::check(text).map(|_| Value::Json(text.into()))?,
            Self::Jsonb => Value::Jsonb(text.parse()?),
            Self::Array => Array::parse(text)?.into(),
            Self::Label => return Err(self.invalid(text)),
        };
        self.assign(value)
    }

    pub(crate) fn invalid(self, text: &str) -> Error {
        Error::invalid(ErrorKind::InvalidText, self, text)
    }

    pub(crate) fn too_large(self, text: &str) -> Error {
        let message = format!("value \"{}\" is out of range for type {self}", Excerpt(text));
        Error::new(ErrorKind::OutOfRange, message)
    }
}

/// Unlike Rust, PostgreSQL counts the vertical tab.
pub(crate) fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t'..='\r')
}

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(is_space)
}

fn boolean(text: &str) -> Option<bool> {
    let text = trim(text).to_ascii_lowercase();
    let starts = |words: [&str; 4]| words.iter().any(|word| word.starts_with(&text));
    let yes = starts(["true", "yes", "on", "1"]);
    let no = starts(["false", "no", "off", "0"]);
    (yes != no).then_some(yes)
}

fn digit(byte: u8, radix: u32) -> Option<u32> {
    char::from(byte).to_digit(radix)
}

/// Pairs of hex digits, perhaps with blanks between them.
fn hexadecimal(text: &str) -> Result<Vec<u8>> {
    let pairs = text.split([' ', '\t', '\n', '\r']).flat_map(|run| run.as_bytes().chunks(2));
    let byte = |pair: &[u8]| Some((digit(pair[0], 16)? * 16 + digit(*pair.get(1)?, 16)?) as u8);
    pairs.map(byte).collect::<Option<_>>().ok_or_else(|| {
        let message = format!("invalid hexadecimal data: \"{}\"", Excerpt(text));
        Error::new(ErrorKind::InvalidParameter, message)
    })
}

/// The bytes themselves, with `\\` and `\ooo`.
fn escaped(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return Some(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', a, b, c, ..] => {
                ((digit(a, 4)? * 64 + digit(b, 8)? * 8 + digit(c, 8)?) as u8, 4)
            }
            [b'\\', ..] => return None,
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

impl Value {
    /// It displays with a locale's zone and style of intervals.
    pub fn display_in<'a>(&'a self, locale: &'a Locale) -> impl Display + 'a {
        fmt::from_fn(|f| match *self {
            Self::TimestampTz(instant) => instant.write_in(f, &locale.zone),
            Self::Interval(interval) => interval.write_in(f, locale.interval_style),
            Self::Array(ref array) => array.write(f, Some(locale)),
            _ => Display::fmt(self, f),
        })
    }
}

/// Null is written as `NULL`.
impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Boolean(truth) => f.write_str(if *truth { "t" } else { "f" }),
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Numeric(numeric) => numeric.fmt(f),
            Self::Real(real) => float::write(f, *real),
            Self::Double(double) => float::write(f, *double),
            Self::Text(text) | Self::Padded(text) | Self::Json(text) => f.write_str(text),
            Self::Bytes(bytes) => {
                f.write_str("\\x")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Self::Date(date) => date.fmt(f),
            Self::Timestamp(timestamp) => timestamp.fmt(f),
            Self::TimestampTz(instant) => instant.fmt(f),
            Self::Time(time) => time.fmt(f),
            Self::Interval(interval) => interval.fmt(f),
            Self::Uuid(uuid) => uuid.fmt(f),
            Self::Inet(address) => address.fmt(f),
            Self::Jsonb(json) => json.fmt(f),
            Self::Label(label) => f.write_str(label.text()),
            Self::Array(array) => array.write(f, None),
        }
    }
}
