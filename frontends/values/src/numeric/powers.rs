//! Roots, powers and logarithms.
//!
//! PostgreSQL picks a result's scale from an estimate of its size, and works with some digits to
//! spare. Its last digit is thus not always the nearest. To give the same one, the series here are
//! summed with the same digits to spare, and the estimates use the same constants.

use std::borrow::Borrow;
use std::f64::consts::{LN_10, LOG10_2};

use num_traits::Signed;

use super::arithmetic::{MAX_INEXACT_SCALE, SIGNIFICANT_DIGITS, inexact_scale};
use super::wide::{GROUP, Wide};
use super::{MAX_MAGNITUDE, Numeric, Rounding::Nearest, overflow};
use crate::{Error, ErrorKind, Result};

const SPARE_DIGITS: i32 = 8;
/// A little more than the true one, so that the estimate for a power of ten does not fall short.
#[expect(clippy::approx_constant)]
const LOG10_E: f64 = 0.434_294_481_903_252;
/// From here up `exp` overflows, and from its negative down it is zero.
const EXP_LIMIT: f64 = 6000.0;

fn undefined(message: &str) -> Error {
    Error::new(ErrorKind::InvalidPower, message)
}

impl Numeric {
    /// The square root. That of a negative number fails with
    /// [`InvalidPower`](ErrorKind::InvalidPower).
    pub fn sqrt(&self) -> Result<Self> {
        if self.is_negative() {
            return Err(undefined("cannot take square root of a negative number"));
        }
        let Some(x) = self.wide() else { return Ok(self.clone()) };
        x.root(inexact_scale((x.weight() + 1) * GROUP / 2 - 1, x.scale)).finish()
    }

    /// The number e to this power. From 6,000 up it overflows.
    pub fn exp(&self) -> Result<Self> {
        let Some(x) = self.wide() else { return Ok(self.clone().max(0.into())) };
        let place = (x.to_f64() * LOG10_E).clamp(-EXP_LIMIT, EXP_LIMIT) as i32;
        exp(&x, inexact_scale(place, x.scale))?.finish()
    }

    /// The natural logarithm. That of zero or less fails with
    /// [`InvalidLogarithm`](ErrorKind::InvalidLogarithm), as the other logarithms do.
    pub fn ln(&self) -> Result<Self> {
        self.check_has_logarithm()?;
        let Some(x) = self.wide() else { return Ok(self.clone()) };
        ln(&x, inexact_scale(place_of_ln(&x), x.scale)).finish()
    }

    /// The logarithm to base 10.
    pub fn log10(&self) -> Result<Self> {
        self.log(Self::from(10))
    }

    /// The logarithm to `base`.
    pub fn log(&self, base: impl Borrow<Self>) -> Result<Self> {
        let base = base.borrow();
        if self.is_nan() || base.is_nan() {
            return Ok(Self::NAN);
        }
        base.check_has_logarithm().and(self.check_has_logarithm())?;
        let (x, base) = match (self.wide(), base.wide()) {
            (Some(x), Some(base)) => (x, base),
            (Some(_), None) => return Ok(0.into()),
            (None, Some(_)) => return Ok(Self::INFINITY),
            (None, None) => return Ok(Self::NAN),
        };
        let place = place_of_ln(&x) - place_of_ln(&base);
        let scale = inexact_scale(place, x.scale.max(base.scale));
        let ln_of = |x: &Wide| ln(x, (scale + place - place_of_ln(x) + SPARE_DIGITS).max(0));
        match ln_of(&base) {
            divisor if divisor.is_zero() => Err(Error::division_by_zero()),
            divisor => ln_of(&x).over(&divisor, scale, Nearest).finish(),
        }
    }

    fn check_has_logarithm(&self) -> Result<()> {
        let what = match self {
            _ if self.is_zero() => "zero",
            _ if self.is_negative() => "a negative number",
            _ => return Ok(()),
        };
        let message = format!("cannot take logarithm of {what}");
        Err(Error::new(ErrorKind::InvalidLogarithm, message))
    }

    /// This number to a power. If that is no real number, it fails with
    /// [`InvalidPower`](ErrorKind::InvalidPower).
    pub fn pow(&self, exponent: impl Borrow<Self>) -> Result<Self> {
        let exponent = exponent.borrow();
        if self.is_zero() && exponent.is_negative() {
            return Err(undefined("zero raised to a negative power is undefined"));
        } else if self.is_negative() && exponent.trim_scale().scale() > 0 {
            let why = "a negative number raised to a non-integer power yields a complex result";
            return Err(undefined(why));
        }
        let is_negative =
            self.is_negative() && exponent.checked_rem(Self::from(2))?.abs() == 1.into();
        let base = self.abs();
        let whole = exponent.to_i64().and_then(|whole| i32::try_from(whole).ok());
        let size = match (base.wide(), exponent.wide(), whole) {
            (Some(base), _, Some(whole)) => whole_power(&base, whole)?.finish()?,
            (Some(base), Some(exponent), None) => power(&base, &exponent)?.finish()?,
            _ if exponent.is_zero() || *self == 1.into() => 1.into(),
            _ if self.is_nan() || exponent.is_nan() => Self::NAN,
            _ if base == 1.into() => 1.into(),
            _ if (base > 1.into()) == exponent.is_negative() => 0.into(),
            _ => Self::INFINITY,
        };
        Ok(if is_negative { -size } else { size })
    }
}

/// About where the first digit of a positive number's logarithm is: 0 for units, 1 for tens.
fn place_of_ln(x: &Wide) -> i32 {
    let excess = x.plus(&Wide::new(-1, 0));
    if Wide::new(excess.digits.abs(), excess.scale).compare(&Wide::new(1, 1)).is_le() {
        // Here the logarithm is close to the excess.
        return excess.magnitude().map_or(0, |magnitude| magnitude - 1);
    }
    let (leading, weight) = x.leading(2);
    ((leading as f64).ln() + f64::from(GROUP * weight) * LN_10).abs().log10() as i32
}

/// Square roots bring `x` close to 1. There, with z = (x - 1) / (x + 1), its logarithm is twice
/// z + z³/3 + z⁵/5 + ...
fn ln(x: &Wide, scale: i32) -> Wide {
    let mut x = x.clone();
    let mut doublings = 1;
    while x.compare(&Wide::new(9, 1)).is_le() || x.compare(&Wide::new(11, 1)).is_ge() {
        x = x.root(scale - x.weight() * GROUP / 2 + SPARE_DIGITS);
        doublings += 1;
    }
    let working = scale + (f64::from(doublings) * LOG10_2) as i32 + SPARE_DIGITS;
    let z = x.plus(&Wide::new(-1, 0)).over(&x.plus(&Wide::new(1, 0)), working, Nearest);
    let square = z.times(&z, working);
    let (mut sum, mut power) = (z.clone(), z);
    for odd in (3..).step_by(2) {
        power = power.times(&square, working);
        match power.over(&Wide::new(odd, 0), working, Nearest) {
            term if term.is_zero() => break,
            term => sum = sum.plus(&term),
        }
    }
    sum.times_roughly(&Wide::new(1u64 << doublings, 0), scale)
}

/// Halving brings `x` close to 0, where 1 + x + x²/2! + ... ends soon. Squaring makes up for it.
fn exp(x: &Wide, scale: i32) -> Result<Wide> {
    let estimate = x.to_f64();
    if estimate.abs() >= EXP_LIMIT {
        return if estimate > 0.0 { Err(overflow()) } else { Ok(Wide::new(0, scale)) };
    }
    let mut halvings = 0;
    while estimate.abs() / f64::from(1 << halvings) > 0.01 {
        halvings += 1;
    }
    let x = x.over(&Wide::new(1 << halvings, 0), x.scale + halvings, Nearest);
    let lost = (f64::from(halvings) * LOG10_2) as i32;
    let digits = (1 + (estimate * LOG10_E) as i32 + scale + lost).max(0) + SPARE_DIGITS;
    let (mut sum, mut term) = (Wide::new(1, 0), x.clone());
    for count in 2.. {
        sum = sum.plus(&term);
        term = term.times(&x, digits - 1).over(&Wide::new(count, 0), digits - 1, Nearest);
        if term.is_zero() {
            break;
        }
    }
    for _ in 0..halvings {
        sum = sum.times(&sum, (digits - 2 * GROUP * sum.weight()).max(0));
    }
    Ok(sum.round(scale, Nearest))
}

/// By way of the logarithm, which is found twice: first roughly, to learn how many digits it needs.
fn power(base: &Wide, exponent: &Wide) -> Result<Wide> {
    if base.is_zero() {
        return Ok(Wide::new(0, SIGNIFICANT_DIGITS));
    }
    let ln_place = place_of_ln(base);
    let logarithm = |digits: i32| {
        let scale = (digits - ln_place + SPARE_DIGITS).max(0);
        ln(base, scale).times_roughly(exponent, scale)
    };
    let estimate = logarithm(0).to_f64();
    if estimate.abs() > EXP_LIMIT + 20.0 {
        return if estimate > 0.0 { Err(overflow()) } else { Ok(Wide::new(0, MAX_INEXACT_SCALE)) };
    }
    let place = (estimate * LOG10_E) as i32;
    let scale = inexact_scale(place, base.scale.max(exponent.scale));
    exp(&logarithm((scale + place).max(0)), scale)
}

/// By repeated squaring. The base is not negative, nor zero if the exponent is negative.
fn whole_power(base: &Wide, exponent: i32) -> Result<Wide> {
    let scale = inexact_scale(0, base.scale);
    let one = Wide::new(1, 0);
    match exponent {
        -1 => return Ok(one.over(base, scale, Nearest)),
        0 => return Ok(one.round(scale, Nearest)),
        1 => return Ok(base.round(scale, Nearest)),
        2 => return Ok(base.times_roughly(base, scale)),
        _ => {}
    }
    let (leading, weight) = base.leading(4);
    let place = f64::from(exponent) * ((leading as f64).log10() + f64::from(GROUP * weight));
    if place > f64::from(MAX_MAGNITUDE + 1) {
        return Err(overflow());
    } else if place + 1.0 < f64::from(-scale) {
        return Ok(Wide::new(0, scale));
    }
    let digits = 1 + scale + place as i32 + f64::from(exponent).abs().ln() as i32 + SPARE_DIGITS;
    let times = |a: &Wide, b: &Wide| {
        a.times(b, (digits - GROUP * (a.weight() + b.weight())).clamp(0, a.scale + b.scale))
    };
    let bits = exponent.unsigned_abs();
    let mut square = base.clone();
    let mut product = if bits & 1 == 1 { base.clone() } else { one.clone() };
    for bit in 1..=bits.ilog2() {
        square = times(&square, &square);
        if bits >> bit & 1 == 1 {
            product = times(&square, &product);
        }
    }
    Ok(if exponent < 0 {
        one.over(&product, scale, Nearest)
    } else {
        product.round(scale, Nearest)
    })
}
