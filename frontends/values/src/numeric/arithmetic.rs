//! Sums, products, quotients and rounding. Each tries machine words first (N1).

use std::borrow::Borrow;
use std::ops::Neg;

use super::wide::{GROUP, quotient};
use super::{Form, MAX_MAGNITUDE, Numeric, Rounding, shifted, unit};
use crate::{Error, Result};

/// How many significant digits a result that is not exact is meant to have at least.
pub const SIGNIFICANT_DIGITS: i32 = 16;
/// The greatest scale of such a result.
pub const MAX_INEXACT_SCALE: i32 = 1000;

/// The scale of a result that is not exact, if its first digit is about `place` before the point.
pub fn inexact_scale(place: i32, operands_scale: i32) -> i32 {
    (SIGNIFICANT_DIGITS - place).max(operands_scale).min(MAX_INEXACT_SCALE)
}

impl Numeric {
    /// The sum.
    #[inline]
    pub fn checked_add(&self, other: impl Borrow<Self>) -> Result<Self> {
        let other = other.borrow();
        match self.aligned(other).and_then(|(a, b, scale)| Some((a.checked_add(b)?, scale))) {
            Some((sum, scale)) => Self::new(sum, scale),
            None => self.add_wide(other),
        }
    }

    fn add_wide(&self, other: &Self) -> Result<Self> {
        Ok(match (self.wide(), other.wide()) {
            (Some(a), Some(b)) => a.plus(&b).finish()?,
            (Some(_), None) => other.clone(),
            (None, None) if self != other => Self::NAN,
            (None, _) => self.clone(),
        })
    }

    /// The difference.
    #[inline]
    pub fn checked_sub(&self, other: impl Borrow<Self>) -> Result<Self> {
        self.checked_add(-other.borrow())
    }

    /// The product.
    #[inline]
    pub fn checked_mul(&self, other: impl Borrow<Self>) -> Result<Self> {
        let other = other.borrow();
        if let (Some((a, scale)), Some((b, its_scale))) = (self.small(), other.small())
            && let Some(product) = a.checked_mul(b)
            && scale + its_scale <= Self::MAX_SCALE
        {
            return Self::new(product, scale + its_scale);
        }
        self.mul_wide(other)
    }

    fn mul_wide(&self, other: &Self) -> Result<Self> {
        match (self.wide(), other.wide()) {
            (Some(a), Some(b)) => {
                a.times(&b, (a.scale + b.scale).min(Self::MAX_SCALE.into())).finish()
            }
            _ if [self, other].iter().any(|n| n.is_nan() || n.is_zero()) => Ok(Self::NAN),
            _ if self.is_negative() == other.is_negative() => Ok(Self::INFINITY),
            _ => Ok(Self::NEG_INFINITY),
        }
    }

    /// The quotient, with the scale that PostgreSQL gives it: enough for 16 significant digits.
    pub fn checked_div(&self, divisor: impl Borrow<Self>) -> Result<Self> {
        let divisor = divisor.borrow();
        let ((first, weight), (its_first, its_weight)) = (self.leading(), divisor.leading());
        let weight = weight - its_weight - i32::from(first <= its_first);
        let scale = inexact_scale(GROUP * weight, self.scale().max(divisor.scale()).into());
        self.divide(divisor, scale, Rounding::Nearest)
    }

    /// The whole part of the quotient.
    pub fn div_trunc(&self, divisor: impl Borrow<Self>) -> Result<Self> {
        self.divide(divisor.borrow(), 0, Rounding::Truncate)
    }

    fn divide(&self, divisor: &Self, scale: i32, rounding: Rounding) -> Result<Self> {
        self.check_divisor(divisor)?;
        if let (Some((a, own_scale)), Some((b, its_scale))) = (self.small(), divisor.small())
            && let Ok(zeros) = u32::try_from(scale + i32::from(its_scale) - i32::from(own_scale))
            && let Some(a) = shifted(a, zeros)
        {
            return Self::new(quotient(&a, &b, rounding), scale as u16);
        }
        match (self.wide(), divisor.wide()) {
            (Some(a), Some(b)) => a.over(&b, scale, rounding).finish(),
            (Some(_), None) if !divisor.is_nan() => Ok(0.into()),
            (None, Some(_)) => self.checked_mul(divisor),
            _ => Ok(Self::NAN),
        }
    }

    /// The remainder, which has this number's sign.
    pub fn checked_rem(&self, divisor: impl Borrow<Self>) -> Result<Self> {
        let divisor = divisor.borrow();
        self.check_divisor(divisor)?;
        if let Some((a, b, scale)) = self.aligned(divisor) {
            return Self::new(a % b, scale);
        }
        match (self.wide(), divisor.wide()) {
            (Some(a), Some(b)) => a.remainder(&b).finish(),
            (Some(_), None) if !divisor.is_nan() => Ok(self.clone()),
            _ => Ok(Self::NAN),
        }
    }

    fn check_divisor(&self, divisor: &Self) -> Result<()> {
        if divisor.is_zero() && !self.is_nan() { Err(Error::division_by_zero()) } else { Ok(()) }
    }

    /// Its first group, and the weight of that.
    fn leading(&self) -> (u64, i32) {
        let small = || {
            let (digits, scale) = self.small()?;
            let weight = (self.magnitude()? - 1).div_euclid(GROUP);
            let shift = GROUP * weight + i32::from(scale);
            let unit = unit(shift.unsigned_abs())?;
            let first = if shift >= 0 { digits / unit } else { digits * unit };
            Some((first.unsigned_abs() as u64, weight))
        };
        small().or_else(|| Some(self.wide()?.leading(1))).unwrap_or((0, 0))
    }

    /// Rounds to `scale` digits after the point, or to tens, hundreds and so on if it is negative.
    pub fn round(&self, scale: i32, rounding: Rounding) -> Result<Self> {
        let scale = scale.clamp(-MAX_MAGNITUDE - 1, Self::MAX_SCALE.into());
        let small = || {
            let (digits, own_scale) = self.small()?;
            let zeros = scale.abs_diff(own_scale.into());
            if scale >= own_scale.into() {
                return shifted(digits, zeros);
            }
            shifted(quotient(&digits, &unit(zeros)?, rounding), scale.min(0).unsigned_abs())
        };
        match small() {
            Some(digits) => Self::new(digits, scale.max(0) as u16),
            None => self.wide().map_or(Ok(self.clone()), |n| n.round(scale, rounding).finish()),
        }
    }

    /// The same number with no zeros at the end of its fraction.
    #[must_use]
    pub fn trim_scale(&self) -> Self {
        let needed = |magnitude| self.significant_digits().len() as i32 - magnitude;
        let scale = self.magnitude().map_or(0, needed).max(0);
        self.round(scale, Rounding::Truncate).expect("it grows no larger")
    }

    /// The number without its sign.
    #[must_use]
    pub fn abs(&self) -> Self {
        if self.is_negative() { -self } else { self.clone() }
    }

    /// Its sign: -1, 0, 1 or NaN.
    #[must_use]
    pub fn signum(&self) -> Self {
        match self {
            _ if self.is_nan() => Self::NAN,
            _ if self.is_negative() => (-1).into(),
            _ => i64::from(!self.is_zero()).into(),
        }
    }
}

impl Neg for &Numeric {
    type Output = Numeric;

    #[inline]
    fn neg(self) -> Numeric {
        let negated = match (self.small(), &self.0) {
            (Some((digits, scale)), _) => Numeric::new(-digits, scale),
            (_, Form::Wide(wide)) => wide.negated().finish(),
            (_, Form::Infinity) => Ok(Numeric::NEG_INFINITY),
            (_, Form::NegativeInfinity) => Ok(Numeric::INFINITY),
            _ => Ok(Numeric::NAN),
        };
        negated.expect("the limits are the same on both sides of zero")
    }
}

impl Neg for Numeric {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        -&self
    }
}
