//! Decimal arithmetic on finite numbers of any size.
//!
//! PostgreSQL holds a number as *groups* of four digits, counted from the point. A group's *weight*
//! is the power of 10,000 that it stands for. The scales that it picks for results depend on those.

use std::cmp::Ordering;
use std::f64::consts::LOG10_2;

use num_bigint::{BigInt, Sign};
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive, Zero};

use super::Rounding;

/// How many digits a group has.
pub const GROUP: i32 = 4;
const BASE: u64 = 10_000;

/// `digits` divided by ten to the power of `scale`, which may be negative.
#[derive(Clone)]
pub struct Wide {
    pub digits: BigInt,
    pub scale: i32,
}

fn ten_to(power: u32) -> BigInt {
    super::unit(power).map_or_else(|| BigInt::from(10).pow(power), BigInt::from)
}

/// The rounded quotient of two integers.
#[inline]
pub fn quotient<N: Integer + Signed>(dividend: &N, divisor: &N, rounding: Rounding) -> N {
    let (toward_zero, rest) = dividend.div_rem(divisor);
    let is_negative = dividend.is_negative() != divisor.is_negative();
    let goes_away = match rounding {
        _ if rest.is_zero() => false,
        Rounding::Nearest => rest.abs() >= divisor.abs() - rest.abs(),
        Rounding::Truncate => false,
        Rounding::Floor => is_negative,
        Rounding::Ceiling => !is_negative,
    };
    match (goes_away, is_negative) {
        (false, _) => toward_zero,
        (true, false) => toward_zero + N::one(),
        (true, true) => toward_zero - N::one(),
    }
}

impl Wide {
    pub fn new(digits: impl Into<BigInt>, scale: i32) -> Self {
        Self { digits: digits.into(), scale }
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_zero()
    }

    pub fn negated(&self) -> Self {
        Self::new(-&self.digits, self.scale)
    }

    /// How many digits precede the point, unless it is zero.
    pub fn magnitude(&self) -> Option<i32> {
        let least = (self.digits.bits().checked_sub(1)? as f64 * LOG10_2) as u32 + 1;
        let count = least + u32::from(self.digits.magnitude() >= ten_to(least).magnitude());
        Some(count as i32 - self.scale)
    }

    /// The weight of its first group, or 0 if it is zero.
    pub fn weight(&self) -> i32 {
        self.magnitude().map_or(0, |magnitude| (magnitude - 1).div_euclid(GROUP))
    }

    /// Its first `count` groups, of four at most, as one number; and the weight of their last.
    pub fn leading(&self, count: i32) -> (u64, i32) {
        let last = self.weight() + 1 - count;
        let groups = self.round(-GROUP * last, Rounding::Truncate).digits;
        (groups.magnitude().to_u64().expect("sixteen digits fit"), last)
    }

    /// The weight of its first group, and its groups up to the last that is not zero.
    pub fn groups(&self) -> (i32, Vec<u16>) {
        let last = (-self.scale).div_euclid(GROUP);
        let (_, digits) = self.round(-GROUP * last, Rounding::Truncate).digits.to_radix_le(10);
        let group = |digits: &[u8]| digits.iter().rfold(0, |sum, d| sum * 10 + u16::from(*d));
        let groups = digits.chunks(GROUP as usize).map(group).skip_while(|group| *group == 0);
        let mut groups = Vec::from_iter(groups);
        groups.reverse();
        (self.weight(), groups)
    }

    pub fn from_groups(weight: i32, groups: &[u16]) -> Self {
        let pairs = Vec::from_iter(groups.iter().flat_map(|g| [(g / 100) as u8, (g % 100) as u8]));
        let digits = BigInt::from_radix_be(Sign::Plus, &pairs, 100).expect("a group is two pairs");
        Self::new(digits, GROUP * (groups.len() as i32 - 1 - weight))
    }

    /// The nearest binary fraction, which may be infinite.
    pub fn to_f64(&self) -> f64 {
        format!("{}e{}", self.digits, -self.scale).parse().expect("it is written as a fraction")
    }

    pub fn round(&self, scale: i32, rounding: Rounding) -> Self {
        let unit = ten_to(scale.abs_diff(self.scale));
        match scale >= self.scale {
            true => Self::new(&self.digits * unit, scale),
            false => Self::new(quotient(&self.digits, &unit, rounding), scale),
        }
    }

    /// The digits of both at the greater of their scales, and that scale.
    fn aligned(&self, other: &Self) -> (BigInt, BigInt, i32) {
        let scale = self.scale.max(other.scale);
        let [a, b] = [self, other].map(|wide| wide.round(scale, Rounding::Truncate).digits);
        (a, b, scale)
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        if self.scale == other.scale {
            return self.digits.cmp(&other.digits);
        }
        let (a, b, _) = self.aligned(other);
        a.cmp(&b)
    }

    pub fn plus(&self, other: &Self) -> Self {
        let (a, b, scale) = self.aligned(other);
        Self::new(a + b, scale)
    }

    pub fn remainder(&self, divisor: &Self) -> Self {
        let (a, b, scale) = self.aligned(divisor);
        Self::new(a % b, scale)
    }

    /// The product, rounded to `scale`.
    pub fn times(&self, other: &Self, scale: i32) -> Self {
        Self::new(&self.digits * &other.digits, self.scale + other.scale)
            .round(scale, Rounding::Nearest)
    }

    /// Like [`times`](Self::times), but it leaves out each product of two groups that falls more
    /// than two groups past `scale`. PostgreSQL does, and now and then its last digit shows it.
    pub fn times_roughly(&self, other: &Self, scale: i32) -> Self {
        if self.scale + other.scale <= scale {
            return self.times(other, scale);
        }
        let ((weight, a), (its_weight, b)) = (self.groups(), other.groups());
        // The first two columns take the carries.
        let first = weight + its_weight + 2;
        let last = (-scale).div_euclid(GROUP) - 2;
        let mut columns = vec![0; (first - last + 1).max(0) as usize];
        for (place, x) in a.iter().enumerate() {
            for (column, y) in columns.iter_mut().skip(place + 2).zip(&b) {
                *column += u64::from(*x) * u64::from(*y);
            }
        }
        let mut groups = vec![0; columns.len()];
        let mut carry = 0;
        for (group, column) in groups.iter_mut().zip(columns).rev() {
            *group = ((column + carry) % BASE) as u16;
            carry = (column + carry) / BASE;
        }
        let size = Self::from_groups(first, &groups).round(scale, Rounding::Nearest);
        if self.digits.sign() == other.digits.sign() { size } else { size.negated() }
    }

    /// The quotient, rounded to `scale`. The divisor is not zero.
    pub fn over(&self, divisor: &Self, scale: i32, rounding: Rounding) -> Self {
        let zeros = scale + divisor.scale - self.scale;
        let unit = ten_to(zeros.unsigned_abs());
        let digits = match zeros >= 0 {
            true => quotient(&(&self.digits * unit), &divisor.digits, rounding),
            false => quotient(&self.digits, &(&divisor.digits * unit), rounding),
        };
        Self::new(digits, scale)
    }

    /// The square root of what is not negative, rounded to `scale`.
    pub fn root(&self, scale: i32) -> Self {
        let square = self.round(2 * (scale + 1), Rounding::Truncate);
        Self::new(square.digits.sqrt(), scale + 1).round(scale, Rounding::Nearest)
    }
}
