//! Exact decimal numbers.

use std::fmt::{self, Display};
use std::str::FromStr;

use rust_decimal::{Decimal, RoundingStrategy};

use crate::error::Excerpt;
use crate::{Error, ErrorKind, Result, Type};

/// An exact decimal number of up to 28 digits. It remembers its scale: `1.50` equals `1.5`, but
/// is not written alike.
///
/// Arithmetic rounds a fraction that does not fit. Each method fails with
/// [`OutOfRange`](ErrorKind::OutOfRange) if the whole part does not, and a quotient or a remainder
/// with [`DivisionByZero`](ErrorKind::DivisionByZero). Text that is no number gives
/// [`InvalidText`](ErrorKind::InvalidText).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Numeric(Decimal);

/// Which way to round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rounding {
    /// To the nearest, and from halfway away from zero.
    Nearest,
    /// Toward zero.
    Truncate,
    /// Down.
    Floor,
    /// Up.
    Ceiling,
}

fn overflow() -> Error {
    Error::new(ErrorKind::OutOfRange, "value overflows numeric format, which holds 28 digits")
}

impl Numeric {
    /// The most digits that can follow the point.
    pub const MAX_SCALE: u8 = 28;

    /// `mantissa` divided by ten to the power of `scale`, which is at most
    /// [`MAX_SCALE`](Self::MAX_SCALE).
    #[inline]
    pub fn new(mantissa: i128, scale: u8) -> Result<Self> {
        Decimal::try_from_i128_with_scale(mantissa, scale.into()).map(Self).map_err(|_| overflow())
    }

    /// Its digits, without the point.
    #[inline]
    pub fn mantissa(self) -> i128 {
        self.0.mantissa()
    }

    /// How many of its digits follow the point.
    #[inline]
    pub fn scale(self) -> u8 {
        self.0.scale() as u8
    }

    /// The sum.
    #[inline]
    pub fn checked_add(self, other: Self) -> Result<Self> {
        Self::outcome(self.0.checked_add(other.0), self.scale().max(other.scale()))
    }

    /// The difference.
    pub fn checked_sub(self, other: Self) -> Result<Self> {
        self.checked_add(-other)
    }

    /// The product.
    #[inline]
    pub fn checked_mul(self, other: Self) -> Result<Self> {
        Self::outcome(self.0.checked_mul(other.0), self.scale() + other.scale())
    }

    /// The quotient, with the scale that PostgreSQL gives it: enough for 16 significant digits.
    pub fn checked_div(self, divisor: Self) -> Result<Self> {
        let quotient = self.0.checked_div(divisor.nonzero()?).ok_or_else(overflow)?;
        let (weight, first) = self.leading();
        let (its_weight, its_first) = divisor.leading();
        let weight = weight - its_weight - i32::from(first <= its_first);
        let scale = (16 - 4 * weight).max(self.scale().max(divisor.scale()).into());
        Self(quotient).round(scale, Rounding::Nearest)
    }

    /// The remainder, which has this number's sign.
    pub fn checked_rem(self, divisor: Self) -> Result<Self> {
        Self::outcome(self.0.checked_rem(divisor.nonzero()?), self.scale().max(divisor.scale()))
    }

    /// Rounds to `scale` digits after the point, or to tens, hundreds and so on if it is negative.
    pub fn round(self, scale: i32, rounding: Rounding) -> Result<Self> {
        let strategy = match rounding {
            Rounding::Nearest => RoundingStrategy::MidpointAwayFromZero,
            Rounding::Truncate => RoundingStrategy::ToZero,
            Rounding::Floor => RoundingStrategy::ToNegativeInfinity,
            Rounding::Ceiling => RoundingStrategy::ToPositiveInfinity,
        };
        let digits = scale.unsigned_abs().min(Self::MAX_SCALE.into());
        if scale >= 0 {
            return Self::outcome(
                Some(self.0.round_dp_with_strategy(digits, strategy)),
                digits as u8,
            );
        }
        let unit = Decimal::from_i128_with_scale(10i128.pow(digits), 0);
        let units = self.0.checked_div(unit).map(|units| units.round_dp_with_strategy(0, strategy));
        Self::outcome(units.and_then(|units| units.checked_mul(unit)), 0)
    }

    /// Gives a result as much of its due scale as fits, and no negative zero.
    #[inline]
    fn outcome(decimal: Option<Decimal>, scale: u8) -> Result<Self> {
        let mut decimal = decimal.ok_or_else(overflow)?;
        let scale = scale.min(Self::MAX_SCALE);
        if decimal.scale() < scale.into() {
            decimal.rescale(scale.into());
        }
        Ok(Self(if decimal.is_zero() { decimal.abs() } else { decimal }))
    }

    fn nonzero(self) -> Result<Decimal> {
        match self.0.is_zero() {
            true => Err(Error::new(ErrorKind::DivisionByZero, "division by zero")),
            false => Ok(self.0),
        }
    }

    /// How many digits precede the point. Below a tenth it is negative.
    pub(crate) fn magnitude(self) -> Option<i32> {
        let digits = self.mantissa().unsigned_abs().checked_ilog10()? + 1;
        Some(digits as i32 - i32::from(self.scale()))
    }

    /// The place and value of its first digit in base 10,000, which PostgreSQL computes in.
    fn leading(self) -> (i32, u128) {
        let Some(magnitude) = self.magnitude() else { return (0, 0) };
        let weight = (magnitude - 1).div_euclid(4);
        let digits = self.mantissa().unsigned_abs();
        let shift = 4 * weight + i32::from(self.scale());
        let unit = 10u128.pow(shift.unsigned_abs());
        (weight, if shift >= 0 { digits / unit } else { digits * unit })
    }

    /// Reads a number. Given a scale, it rounds to that; otherwise every digit must fit.
    pub(crate) fn parse(text: &str, round_to: Option<u8>) -> Result<Self> {
        let invalid = || Error::invalid(ErrorKind::InvalidText, Type::Numeric, text);
        let too_long = || {
            let message = format!("\"{}\" does not fit the 28 digits of numeric", Excerpt(text));
            Error::new(ErrorKind::OutOfRange, message)
        };
        let trimmed = text.trim_ascii();
        let unsigned = trimmed.strip_prefix(['+', '-']).unwrap_or(trimmed);
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let exponent = i64::from(exponent.parse::<i32>().map_err(|_| invalid())?);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let mut digits: Vec<u8> = whole.bytes().chain(fraction.bytes()).collect();
        if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
            return Err(invalid());
        }
        let mut scale = fraction.len() as i64 - exponent;
        let mut carry = 0;
        if let Some(wanted) = round_to.map(i64::from).filter(|wanted| *wanted < scale) {
            let kept = usize::try_from(digits.len() as i64 - (scale - wanted)).ok();
            carry = kept.map_or(0, |kept| i128::from(digits[kept] >= b'5'));
            digits.truncate(kept.unwrap_or(0));
            scale = wanted;
        }
        let add_digit =
            |sum: i128, digit: &u8| sum.checked_mul(10)?.checked_add((digit - b'0').into());
        let mantissa = digits.iter().try_fold(0, add_digit).and_then(|sum| sum.checked_add(carry));
        let unit = u32::try_from(-scale.min(0)).ok().and_then(|zeros| 10i128.checked_pow(zeros));
        let mut mantissa =
            mantissa.zip(unit).and_then(|(m, u)| m.checked_mul(u)).ok_or_else(too_long)?;
        if trimmed.starts_with('-') {
            mantissa = -mantissa;
        }
        let mut scale = u8::try_from(scale.max(0)).map_err(|_| too_long())?;
        while Self::new(mantissa, scale).is_err() && scale > 0 && mantissa % 10 == 0 {
            mantissa /= 10;
            scale -= 1;
        }
        Self::new(mantissa, scale).map_err(|_| too_long())
    }

    /// The nearest binary fraction.
    pub(crate) fn to_f64(self) -> f64 {
        match i64::try_from(self.mantissa()) {
            // Both are exact, so the division rounds correctly.
            Ok(small) if small.unsigned_abs() < 1 << 53 && self.scale() <= 18 => {
                small as f64 / 10i64.pow(self.scale().into()) as f64
            }
            _ => self.to_string().parse().expect("a decimal number is a valid fraction"),
        }
    }
}

impl std::ops::Neg for Numeric {
    type Output = Self;

    fn neg(self) -> Self {
        if self.0.is_zero() { self } else { Self(-self.0) }
    }
}

impl From<i64> for Numeric {
    #[inline]
    fn from(integer: i64) -> Self {
        Self(integer.into())
    }
}

impl FromStr for Numeric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, None)
    }
}

impl Display for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)
    }
}
