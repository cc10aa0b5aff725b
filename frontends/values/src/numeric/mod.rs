//! Exact decimal numbers.
//!
//! N1. A number whose digits fit 96 bits is held in place, and any other is shared. So sums of
//!     money are computed in machine words, and only what overflows them takes the slow way.
//! N2. Every number is within the limits, and its scale is not negative.

mod arithmetic;
mod powers;
mod text;
mod wide;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use num_traits::{Signed, ToPrimitive};

use crate::{Error, ErrorKind, Result};
use wide::Wide;

/// An exact decimal number of up to 131,072 digits before the point and 16,383 after, or NaN or an
/// infinity. It is cheap to clone. It remembers its scale: `1.50` equals `1.5`, but is not written
/// alike. NaN equals itself and follows all else.
///
/// A result has the scale and the digits that PostgreSQL gives it. One that is too large fails
/// with [`OutOfRange`](ErrorKind::OutOfRange), and a quotient or a remainder may fail with
/// [`DivisionByZero`](ErrorKind::DivisionByZero). Text that is no number gives
/// [`InvalidText`](ErrorKind::InvalidText).
#[derive(Clone)]
pub struct Numeric(Form);

#[derive(Clone)]
enum Form {
    Small { low: u64, high: i32, scale: u16 },
    Wide(Arc<Wide>),
    NegativeInfinity,
    Infinity,
    NaN,
}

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

/// The most digits that can precede the point.
const MAX_MAGNITUDE: i32 = 131_072;

#[cold]
fn overflow() -> Error {
    Error::new(ErrorKind::OutOfRange, "value overflows numeric format")
}

/// Ten to a power, if that fits.
#[inline]
fn unit(zeros: u32) -> Option<i128> {
    const UNITS: [i128; 39] = {
        let mut units = [1; 39];
        let mut zeros = 1;
        while zeros < units.len() {
            units[zeros] = 10 * units[zeros - 1];
            zeros += 1;
        }
        units
    };
    UNITS.get(zeros as usize).copied()
}

#[inline]
fn shifted(digits: i128, zeros: u32) -> Option<i128> {
    digits.checked_mul(unit(zeros)?)
}

impl Numeric {
    /// The most digits that can follow the point.
    pub const MAX_SCALE: u16 = 16_383;
    /// Not a number.
    pub const NAN: Self = Self(Form::NaN);
    /// What is above every finite number.
    pub const INFINITY: Self = Self(Form::Infinity);
    /// What is below every finite number.
    pub const NEG_INFINITY: Self = Self(Form::NegativeInfinity);

    /// `mantissa` divided by ten to the power of `scale`, which is at most
    /// [`MAX_SCALE`](Self::MAX_SCALE).
    #[inline]
    pub fn new(mantissa: i128, scale: u16) -> Result<Self> {
        if scale > Self::MAX_SCALE {
            return Err(overflow());
        }
        Ok(Self(match i32::try_from(mantissa >> 64) {
            Ok(high) => Form::Small { low: mantissa as u64, high, scale },
            Err(_) => Form::Wide(Arc::new(Wide::new(mantissa, scale.into()))),
        }))
    }

    /// Its digits without the point, if it is finite and they fit.
    #[inline]
    pub fn mantissa(&self) -> Option<i128> {
        match &self.0 {
            Form::Wide(wide) => wide.digits.to_i128(),
            _ => self.small().map(|(digits, _)| digits),
        }
    }

    /// How many of its digits follow the point. If it is not finite, none do.
    #[inline]
    pub fn scale(&self) -> u16 {
        match &self.0 {
            Form::Small { scale, .. } => *scale,
            Form::Wide(wide) => wide.scale as u16,
            _ => 0,
        }
    }

    /// Whether it is neither NaN nor an infinity.
    #[inline]
    pub fn is_finite(&self) -> bool {
        matches!(self.0, Form::Small { .. } | Form::Wide(_))
    }

    /// Whether it is NaN.
    pub fn is_nan(&self) -> bool {
        matches!(self.0, Form::NaN)
    }

    /// Whether it is below zero.
    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Form::Small { high, .. } => *high < 0,
            Form::Wide(wide) => wide.digits.is_negative(),
            Form::NegativeInfinity => true,
            Form::Infinity | Form::NaN => false,
        }
    }

    /// The integer that it equals, if there is one.
    pub fn to_i64(&self) -> Option<i64> {
        let whole = self.round(0, Rounding::Truncate).ok().filter(|whole| whole == self)?;
        whole.mantissa()?.try_into().ok()
    }

    /// Its digits in base 10,000, from the first to the last that is not zero, after the power of
    /// 10,000 that the first stands for. This is how PostgreSQL sends it.
    #[doc(hidden)]
    pub fn groups(&self) -> (i16, Vec<u16>) {
        let (weight, groups) = self.wide().map_or((0, Vec::new()), |wide| wide.groups());
        (weight as i16, groups)
    }

    /// The number with these [`groups`](Self::groups), cut to `scale`. Each is below 10,000.
    #[doc(hidden)]
    pub fn from_groups(weight: i16, groups: &[u16], scale: u16) -> Result<Self> {
        if groups.iter().any(|group| *group >= 10_000) {
            return Err(Error::out_of_range("a digit of a numeric is"));
        }
        Wide::from_groups(weight.into(), groups).round(scale.into(), Rounding::Truncate).finish()
    }

    /// The digits of a finite number in two's complement, with the least significant byte first.
    pub(crate) fn mantissa_bytes(&self) -> Option<Vec<u8>> {
        Some(self.wide()?.digits.to_signed_bytes_le())
    }

    pub(crate) fn from_mantissa_bytes(bytes: &[u8], scale: u16) -> Result<Self> {
        Wide::new(num_bigint::BigInt::from_signed_bytes_le(bytes), scale.into()).finish()
    }

    /// How much memory it has besides its own.
    pub(crate) fn shared_bytes(&self) -> Option<usize> {
        let Form::Wide(wide) = &self.0 else { return None };
        Some(size_of::<Wide>() + wide.digits.bits() as usize / 8)
    }

    /// How many digits precede the point. Below a tenth it is negative. Zero has no such count, and
    /// nor has what is not finite.
    pub(crate) fn magnitude(&self) -> Option<i32> {
        match self.small() {
            Some((digits, scale)) => {
                Some(digits.unsigned_abs().checked_ilog10()? as i32 + 1 - i32::from(scale))
            }
            None => self.wide()?.magnitude(),
        }
    }

    fn is_zero(&self) -> bool {
        matches!(self.0, Form::Small { low: 0, high: 0, .. })
    }

    #[inline]
    fn small(&self) -> Option<(i128, u16)> {
        let Form::Small { low, high, scale } = self.0 else { return None };
        Some((i128::from(high) << 64 | i128::from(low), scale))
    }

    /// Any finite number in the general form.
    fn wide(&self) -> Option<Cow<'_, Wide>> {
        match &self.0 {
            Form::Wide(wide) => Some(Cow::Borrowed(wide)),
            _ => self.small().map(|(digits, scale)| Cow::Owned(Wide::new(digits, scale.into()))),
        }
    }

    /// The digits of both at the greater of their scales, and that scale, if they fit.
    #[inline]
    fn aligned(&self, other: &Self) -> Option<(i128, i128, u16)> {
        let ((a, scale), (b, its_scale)) = (self.small()?, other.small()?);
        Some(match scale.cmp(&its_scale) {
            Ordering::Equal => (a, b, scale),
            Ordering::Less => (shifted(a, (its_scale - scale).into())?, b, its_scale),
            Ordering::Greater => (a, shifted(b, (scale - its_scale).into())?, scale),
        })
    }

    /// Where it sorts, with all finite numbers in one place.
    fn rank(&self) -> i8 {
        match self.0 {
            Form::NegativeInfinity => -1,
            Form::Small { .. } | Form::Wide(_) => 0,
            Form::Infinity => 1,
            Form::NaN => 2,
        }
    }

    fn compare_wide(&self, other: &Self) -> Ordering {
        match (self.wide(), other.wide()) {
            (Some(a), Some(b)) => a.compare(&b),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl Wide {
    /// Makes a result keep N1 and N2.
    fn finish(self) -> Result<Numeric> {
        let wide = if self.scale < 0 { self.round(0, Rounding::Truncate) } else { self };
        // A digit takes more than three bits, so those of a shorter number need not be counted.
        let is_long = wide.digits.bits() > 3 * MAX_MAGNITUDE as u64;
        if wide.scale > Numeric::MAX_SCALE.into()
            || (is_long && wide.magnitude() > Some(MAX_MAGNITUDE))
        {
            return Err(overflow());
        }
        match wide.digits.to_i128() {
            Some(digits) => Numeric::new(digits, wide.scale as u16),
            None => Ok(Numeric(Form::Wide(Arc::new(wide)))),
        }
    }
}

impl Default for Numeric {
    fn default() -> Self {
        0.into()
    }
}

impl From<i64> for Numeric {
    #[inline]
    fn from(integer: i64) -> Self {
        Self(Form::Small { low: integer as u64, high: (integer >> 63) as i32, scale: 0 })
    }
}

impl Ord for Numeric {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.aligned(other).map_or_else(|| self.compare_wide(other), |(a, b, _)| a.cmp(&b))
    }
}

impl PartialOrd for Numeric {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Numeric {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Numeric {}

impl Hash for Numeric {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.trim_scale().0 {
            Form::Small { low, high, scale } => (low, high, scale).hash(state),
            Form::Wide(wide) => (&wide.digits, wide.scale).hash(state),
            _ => self.rank().hash(state),
        }
    }
}
