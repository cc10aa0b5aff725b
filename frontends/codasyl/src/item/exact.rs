//! Decimal numbers as wide as an octaword.

use std::cmp::Ordering;

use koda_values::{Numeric, Value};

use crate::Status;

/// A number is stored as a [`Numeric`] only if it has at most so many bits, and so many places.
const NUMERIC_BITS: u32 = 96;
const NUMERIC_PLACES: usize = 28;

/// `digits` times ten to the power of `exponent`. `digits` ends in no zero, so equals are alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exact {
    pub is_negative: bool,
    pub digits: u128,
    exponent: i32,
}

impl Exact {
    pub const ZERO: Self = Self { is_negative: false, digits: 0, exponent: 0 };

    fn new(is_negative: bool, mut digits: u128, mut exponent: i32) -> Self {
        if digits == 0 {
            return Self::ZERO;
        }
        while digits.is_multiple_of(10) {
            digits /= 10;
            exponent += 1;
        }
        Self { is_negative, digits, exponent }
    }

    pub fn of(value: &Value) -> Result<Self, Status> {
        match value {
            Value::Integer(whole) => Ok(Self::new(*whole < 0, whole.unsigned_abs().into(), 0)),
            Value::Numeric(number) if number.is_finite() => match number.mantissa() {
                Some(digits) => {
                    Ok(Self::new(digits < 0, digits.unsigned_abs(), -i32::from(number.scale())))
                }
                None => Self::parse(&number.to_string()),
            },
            Value::Text(text) => Self::parse(text),
            _ => Err(Status::Conversion),
        }
    }

    pub fn parse(text: &str) -> Result<Self, Status> {
        let text = text.trim_ascii();
        check_characters(text)?;
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let all = [whole, fraction].concat();
        let exponent = exponent.parse::<i16>().map_err(|_| Status::IllegalNumber)?;
        if all.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Status::IllegalNumber);
        }
        let kept = all.trim_end_matches('0');
        let digits = if kept.is_empty() { Ok(0) } else { kept.parse() };
        let shift = i16::try_from((all.len() - kept.len()) as i64 - fraction.len() as i64);
        let (Ok(digits), Ok(shift)) = (digits, shift) else { return Err(Status::Overflow) };
        Ok(Self::new(text.starts_with('-'), digits, i32::from(exponent) + i32::from(shift)))
    }

    /// How many digits precede the point. Below a tenth it is negative.
    pub fn magnitude(self) -> Option<i32> {
        Some(self.digits.checked_ilog10()? as i32 + 1 + self.exponent)
    }

    /// Its size in units of ten to the power of `scale`, if that is a whole number.
    pub fn units(self, scale: i32) -> Result<u128, Status> {
        let Some(magnitude) = self.magnitude() else { return Ok(0) };
        match u32::try_from(self.exponent - scale) {
            Ok(zeros) => shifted(self.digits, zeros).ok_or(Status::Overflow),
            Err(_) if magnitude <= scale => Err(Status::Underflow),
            Err(_) => Err(Status::Truncation),
        }
    }

    /// The narrowest value that holds it: an integer, a numeric, or else its digits as text. It
    /// must have no digit below `scale`.
    pub fn to_value(self, scale: i32) -> Value {
        let places = scale.min(0).unsigned_abs() as usize;
        let units = self.units(scale.min(0)).ok().and_then(|units| i128::try_from(units).ok());
        if let Some(units) = units.map(|units| if self.is_negative { -units } else { units }) {
            if let (0, Ok(whole)) = (places, i64::try_from(units)) {
                return whole.into();
            } else if units.unsigned_abs() >> NUMERIC_BITS == 0
                && places <= NUMERIC_PLACES
                && let Ok(number) = Numeric::new(units, places as u16)
            {
                return number.into();
            }
        }
        let zeros = "0".repeat((self.exponent + places as i32).max(0) as usize);
        let mut text = format!("{:0>1$}", format!("{}{zeros}", self.digits), places + 1);
        if places > 0 {
            text.insert(text.len() - places, '.');
        }
        format!("{}{text}", if self.is_negative { "-" } else { "" }).into()
    }
}

pub fn check_characters(number: &str) -> Result<(), Status> {
    let has_digit = number.bytes().any(|byte| byte.is_ascii_digit());
    match has_digit && number.bytes().all(|byte| b"0123456789+-.eE".contains(&byte)) {
        true => Ok(()),
        false => Err(Status::NonDigit),
    }
}

fn shifted(digits: u128, zeros: u32) -> Option<u128> {
    digits.checked_mul(10u128.checked_pow(zeros)?)
}

impl Ord for Exact {
    fn cmp(&self, other: &Self) -> Ordering {
        let lower = self.exponent.min(other.exponent);
        // What overflows when the two are aligned is the larger.
        let aligned = |number: &Self| {
            let digits = shifted(number.digits, (number.exponent - lower).unsigned_abs());
            (digits.is_none(), digits)
        };
        let by_size = self.magnitude().cmp(&other.magnitude());
        let by_size = by_size.then_with(|| aligned(self).cmp(&aligned(other)));
        let by_sign = other.is_negative.cmp(&self.is_negative);
        by_sign.then(if self.is_negative { by_size.reverse() } else { by_size })
    }
}

impl PartialOrd for Exact {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
