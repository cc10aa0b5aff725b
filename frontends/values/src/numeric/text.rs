//! Decimal numbers as text.

use std::fmt::{self, Debug, Display};
use std::num::IntErrorKind::{NegOverflow, PosOverflow};
use std::str::FromStr;

use num_bigint::{BigInt, Sign};

use super::{Form, MAX_MAGNITUDE, Numeric, Rounding, Wide, overflow, unit};
use crate::text::{is_space, trim};
use crate::{Error, ErrorKind, Result, Type};

impl Numeric {
    /// Reads a number. Given a scale, it passes over the digits that rounding to that would not
    /// look at, so there may be any number of them.
    pub(crate) fn parse(text: &str, rounds_to: Option<i16>) -> Result<Self> {
        let invalid = || Error::invalid(ErrorKind::InvalidText, Type::Numeric, text);
        let signed = trim(text);
        let unsigned = signed.strip_prefix(['+', '-']).unwrap_or(signed);
        let is_negative = signed.starts_with('-');
        if signed.eq_ignore_ascii_case("nan") {
            return Ok(Self::NAN);
        } else if ["inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
            return Ok(if is_negative { Self::NEG_INFINITY } else { Self::INFINITY });
        }
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let written = || whole.bytes().chain(fraction.bytes());
        if written().next().is_none() || !written().all(|byte| byte.is_ascii_digit()) {
            return Err(invalid());
        }
        let exponent = match exponent.trim_start_matches(is_space).parse::<i32>() {
            Ok(exponent) if exponent.unsigned_abs() < i32::MAX as u32 / 2 => i64::from(exponent),
            Err(error) if !matches!(error.kind(), PosOverflow | NegOverflow) => {
                return Err(invalid());
            }
            _ => return Err(overflow()),
        };
        let digits = written().map(|byte| byte - b'0').skip_while(|digit| *digit == 0);
        let count = digits.clone().count() as i64;
        let written_scale = fraction.len() as i64 - exponent;
        let scale = rounds_to.map_or(written_scale, |to| written_scale.min(i64::from(to) + 1));
        let magnitude = count - written_scale;
        if scale > Self::MAX_SCALE.into() || (count > 0 && magnitude > MAX_MAGNITUDE.into()) {
            return Err(overflow());
        }
        let kept = (magnitude + scale).max(0) as usize;
        let digits = digits.take(kept);
        if kept == 0 || (kept <= 38 && scale >= 0) {
            let size = digits.fold(0, |sum, digit| sum * 10 + i128::from(digit));
            return Self::new(if is_negative { -size } else { size }, scale.max(0) as u16);
        }
        let sign = if is_negative { Sign::Minus } else { Sign::Plus };
        let digits =
            BigInt::from_radix_be(sign, &Vec::from_iter(digits), 10).ok_or_else(invalid)?;
        Wide::new(digits, scale as i32).finish()
    }

    /// The first `digits` digits of a binary fraction, with no zeros after the last.
    pub(crate) fn from_float(float: f64, digits: usize) -> Result<Self> {
        Ok(format!("{float:.*e}", digits - 1).parse::<Self>()?.trim_scale())
    }

    /// The nearest binary fraction, if it is quickly found: a quotient of two that are exact is
    /// rounded correctly.
    pub(crate) fn quick_f64(&self) -> Option<f64> {
        let (digits, scale) = self.small()?;
        let unit = i64::try_from(unit(scale.into())?).ok()?;
        (digits.unsigned_abs() < 1 << 53).then(|| digits as i64 as f64 / unit as f64)
    }

    /// The nearest integer, if it fits.
    pub(crate) fn nearest_i64(&self) -> Option<i64> {
        self.round(0, Rounding::Nearest).ok()?.mantissa()?.try_into().ok()
    }

    /// Its digits from the first to the last that is not zero.
    pub(crate) fn significant_digits(&self) -> String {
        let mut digits = self.digits();
        digits.truncate(digits.trim_end_matches('0').len());
        digits
    }

    fn digits(&self) -> String {
        match &self.0 {
            Form::Wide(wide) => wide.digits.magnitude().to_string(),
            _ => self.mantissa().unwrap_or(0).unsigned_abs().to_string(),
        }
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
        if self.is_negative() {
            f.write_str("-")?;
        }
        if !self.is_finite() {
            return f.write_str(if self.is_nan() { "NaN" } else { "Infinity" });
        }
        let scale = usize::from(self.scale());
        if let Some((digits, 1..=18)) = self.small()
            && let Ok(size) = u64::try_from(digits.unsigned_abs())
        {
            let unit = 10u64.pow(scale as u32);
            return write!(f, "{}.{:0scale$}", size / unit, size % unit);
        }
        let digits = self.digits();
        match digits.split_at(digits.len().saturating_sub(scale)) {
            (whole, "") => f.write_str(whole),
            (whole, fraction) => write!(f, "{whole:0>1}.{fraction:0>scale$}"),
        }
    }
}

impl Debug for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Numeric({self})")
    }
}
