//! Values as text, in and out.

use std::fmt::{self, Display, LowerExp};
use std::num::IntErrorKind::{NegOverflow, PosOverflow};
use std::str::FromStr;

use crate::error::Excerpt;
use crate::{Error, ErrorKind, Numeric, Result, Type, Value};

impl Type {
    /// Reads a value of this type from text, as PostgreSQL does.
    ///
    /// It fails with [`InvalidText`](ErrorKind::InvalidText), or for a day or a time as
    /// [`Date`](crate::Date) says. A value that does not fit fails as in [`assign`](Self::assign).
    pub fn parse(self, text: &str) -> Result<Value> {
        let value = match self {
            Self::Boolean => Value::Boolean(boolean(text).ok_or_else(|| self.invalid(text))?),
            Self::SmallInt | Self::Integer | Self::BigInt => {
                return match text.trim_ascii().parse() {
                    Ok(integer) => self.fit_integer(integer).map_err(|_| self.too_large(text)),
                    Err(error) if matches!(error.kind(), PosOverflow | NegOverflow) => {
                        Err(self.too_large(text))
                    }
                    Err(_) => Err(self.invalid(text)),
                };
            }
            Self::Numeric => Value::Numeric(text.parse()?),
            Self::Decimal { scale, .. } => Value::Numeric(Numeric::parse(text, Some(scale))?),
            Self::Real => Value::Real(self.float(text)?),
            Self::Double => Value::Double(self.float(text)?),
            Self::Text | Self::VarChar(_) | Self::Char(_) | Self::Unknown => text.into(),
            Self::Bytes => bytes(text).ok_or_else(|| self.invalid(text))?.into(),
            Self::Date => Value::Date(text.parse()?),
            Self::Timestamp => Value::Timestamp(text.parse()?),
        };
        self.assign(value)
    }

    fn float<F: FromStr + Into<f64> + Copy>(self, text: &str) -> Result<F> {
        let float: F = text.trim_ascii().parse().map_err(|_| self.invalid(text))?;
        let mut digits = text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
        let is_lost = float.into().is_infinite() || float.into() == 0.0;
        match is_lost && digits.any(|byte| matches!(byte, b'1'..=b'9')) {
            true => Err(self.too_large(text)),
            false => Ok(float),
        }
    }

    fn invalid(self, text: &str) -> Error {
        Error::invalid(ErrorKind::InvalidText, self, text)
    }

    fn too_large(self, text: &str) -> Error {
        let message = format!("value \"{}\" is out of range for type {self}", Excerpt(text));
        Error::new(ErrorKind::OutOfRange, message)
    }
}

fn boolean(text: &str) -> Option<bool> {
    let text = text.trim_ascii().to_ascii_lowercase();
    let starts = |words: [&str; 4]| words.iter().any(|word| word.starts_with(&text));
    let yes = starts(["true", "yes", "on", "1"]);
    let no = starts(["false", "no", "off", "0"]);
    (yes != no).then_some(yes)
}

/// Either `\x` and pairs of hex digits, or the bytes themselves with `\\` and `\ooo`.
fn bytes(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8, radix| char::from(byte).to_digit(radix);
    let mut bytes = Vec::new();
    if let Some(hex) = text.strip_prefix("\\x") {
        let mut digits = hex.bytes().filter(|byte| !byte.is_ascii_whitespace());
        while let Some(high) = digits.next() {
            bytes.push((digit(high, 16)? * 16 + digit(digits.next()?, 16)?) as u8);
        }
        return Some(bytes);
    }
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

/// The fewest digits that read back the same, with an exponent only if they are far from 1.
fn write_float<F>(f: &mut fmt::Formatter<'_>, float: F, plain_digits: i32) -> fmt::Result
where
    F: Display + LowerExp,
{
    let scientific = format!("{float:e}");
    let Some((digits, exponent)) = scientific.split_once('e') else {
        return f.write_str(&scientific.replace("inf", "Infinity"));
    };
    match exponent.parse::<i32>().map_err(|_| fmt::Error)? {
        exponent if (-4..plain_digits).contains(&exponent) => write!(f, "{float}"),
        exponent => write!(f, "{digits}e{exponent:+03}"),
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
            Self::Real(real) => write_float(f, real, 6),
            Self::Double(double) => write_float(f, double, 15),
            Self::Text(text) => f.write_str(text),
            Self::Bytes(bytes) => {
                f.write_str("\\x")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Self::Date(date) => date.fmt(f),
            Self::Timestamp(timestamp) => timestamp.fmt(f),
        }
    }
}
