//! Functions of numbers.

use koda_values::{Numeric, Rounding, Value};

use super::{Arguments, Arithmetic, Function, Run, function, pure};
use crate::Result;
use crate::Type::{self, BigInt, Double, Integer, Real, SmallInt};

const NUMERIC: Type = Type::Numeric;

/// Those that each integer has, and then the others. `$rust` is as wide as `$ty`.
macro_rules! with_integers {
    ($($ty:ident as $rust:ty),*; $($others:expr,)*) => {&[
        $(
            pure("+", &[$ty], $ty, |a| a.get(0)),
            pure("-", &[$ty], $ty, |a| fitting(a.get::<$rust>(0)?.checked_neg(), $ty)),
            pure("abs", &[$ty], $ty, |a| fitting(a.get::<$rust>(0)?.checked_abs(), $ty)),
            pure("mod", &[$ty, $ty], $ty, remainder),
            pure("~", &[$ty], $ty, |a| Ok((!a.get::<i64>(0)?).into())),
            pure("&", &[$ty, $ty], $ty, |a| bits(a, |x, y| x & y)),
            pure("|", &[$ty, $ty], $ty, |a| bits(a, |x, y| x | y)),
            pure("#", &[$ty, $ty], $ty, |a| bits(a, |x, y| x ^ y)),
            pure("<<", &[$ty, Integer], $ty, |a| {
                bits(a, |x, y| ((x << shift(y, <$rust>::BITS)) as $rust).into())
            }),
            pure(">>", &[$ty, Integer], $ty, |a| bits(a, |x, y| x >> shift(y, <$rust>::BITS))),
        )*
        $($others,)*
    ]};
}

pub static FUNCTIONS: &[Function] = with_integers![
    Integer as i32, SmallInt as i16, BigInt as i64;
    pure("+", &[NUMERIC], NUMERIC, |a| a.get(0)),
    pure("+", &[Real], Real, |a| a.get(0)),
    pure("+", &[Double], Double, |a| a.get(0)),
    pure("-", &[NUMERIC], NUMERIC, |a| exact(a, |x| Ok(-x.clone()))),
    pure("-", &[Real], Real, |a| Ok((-a.get::<f32>(0)?).into())),
    pure("-", &[Double], Double, |a| float(a, |x| -x)),
    pure("abs", &[NUMERIC], NUMERIC, |a| exact(a, |x| Ok(x.abs()))),
    pure("abs", &[Real], Real, |a| Ok(a.get::<f32>(0)?.abs().into())),
    pure("abs", &[Double], Double, |a| float(a, f64::abs)),
    pure("sign", &[Double], Double, |a| float(a, |x| (i8::from(x > 0.0) - i8::from(x < 0.0)).into())),
    pure("sign", &[NUMERIC], NUMERIC, |a| exact(a, |x| Ok(x.signum()))),
    pure("round", &[Double], Double, |a| float(a, f64::round_ties_even)),
    pure("round", &[NUMERIC, Integer], NUMERIC, |a| round(a, Rounding::Nearest)).optional(1),
    pure("trunc", &[Double], Double, |a| float(a, f64::trunc)),
    pure("trunc", &[NUMERIC, Integer], NUMERIC, |a| round(a, Rounding::Truncate)).optional(1),
    pure("floor", &[Double], Double, |a| float(a, f64::floor)),
    pure("floor", &[NUMERIC], NUMERIC, |a| round(a, Rounding::Floor)),
    pure("ceil", &[Double], Double, |a| float(a, f64::ceil)),
    pure("ceil", &[NUMERIC], NUMERIC, |a| round(a, Rounding::Ceiling)),
    pure("mod", &[NUMERIC, NUMERIC], NUMERIC, remainder),
    pure("div", &[NUMERIC, NUMERIC], NUMERIC, |a| exact_pair(a, |x, y| x.div_trunc(y))),
    pure("scale", &[NUMERIC], Integer, |a| {
        Ok(Some(a.get::<Numeric>(0)?).filter(Numeric::is_finite).map(|x| i32::from(x.scale())).into())
    }),
    pure("trim_scale", &[NUMERIC], NUMERIC, |a| exact(a, |x| Ok(x.trim_scale()))),
    pure("sqrt", &[Double], Double, |a| square_root(a.get(0)?)),
    pure("sqrt", &[NUMERIC], NUMERIC, |a| exact(a, Numeric::sqrt)),
    pure("power", &[Double, Double], Double, |a| power(a.get(0)?, a.get(1)?)),
    pure("power", &[NUMERIC, NUMERIC], NUMERIC, |a| exact_pair(a, |x, y| x.pow(y))),
    pure("exp", &[Double], Double, |a| exponential(a.get(0)?)),
    pure("exp", &[NUMERIC], NUMERIC, |a| exact(a, Numeric::exp)),
    pure("ln", &[Double], Double, |a| logarithm(a.get(0)?, f64::ln)),
    pure("ln", &[NUMERIC], NUMERIC, |a| exact(a, Numeric::ln)),
    pure("log", &[Double], Double, |a| logarithm(a.get(0)?, f64::log10)),
    pure("log", &[NUMERIC], NUMERIC, |a| exact(a, Numeric::log10)),
    pure("log", &[NUMERIC, NUMERIC], NUMERIC, |a| exact_pair(a, |base, x| x.log(base))),
    pure("log10", &[Double], Double, |a| logarithm(a.get(0)?, f64::log10)),
    pure("log10", &[NUMERIC], NUMERIC, |a| exact(a, Numeric::log10)),
    pure("pi", &[], Double, |_| Ok(std::f64::consts::PI.into())),
    function("random", &[], Double, Run::Volatile(|_, _| Ok(fastrand::f64().into()))),
];

fn fitting(result: Option<impl Into<Value>>, ty: Type) -> Result<Value> {
    result.map(Into::into).ok_or_else(|| error!(OUT_OF_RANGE, "{ty} out of range"))
}

/// A count wraps round as the processor's does, and a `smallint` is shifted as an `integer`.
fn shift(count: i64, width: u32) -> u32 {
    count as u32 % width.max(32)
}

fn float(a: Arguments<'_>, function: fn(f64) -> f64) -> Result<Value> {
    Ok(function(a.get(0)?).into())
}

fn exact(
    a: Arguments<'_>,
    function: fn(&Numeric) -> koda_values::Result<Numeric>,
) -> Result<Value> {
    Ok(function(&a.get(0)?)?.into())
}

fn exact_pair(
    a: Arguments<'_>,
    function: fn(&Numeric, &Numeric) -> koda_values::Result<Numeric>,
) -> Result<Value> {
    Ok(function(&a.get(0)?, &a.get(1)?)?.into())
}

fn round(a: Arguments<'_>, rounding: Rounding) -> Result<Value> {
    Ok(a.get::<Numeric>(0)?.round(a.or(1, 0)?, rounding)?.into())
}

fn remainder(a: Arguments<'_>) -> Result<Value> {
    Arithmetic::Remainder.apply(BigInt, &a.values[0], &a.values[1])
}

fn bits(a: Arguments<'_>, operation: fn(i64, i64) -> i64) -> Result<Value> {
    Ok(operation(a.get(0)?, a.get(1)?).into())
}

/// `result` came from finite numbers, and would not be zero if it were exact.
pub(super) fn in_range(result: f64) -> Result<Value> {
    match result {
        0.0 => bail!(OUT_OF_RANGE, "value out of range: underflow"),
        _ if result.is_infinite() => bail!(OUT_OF_RANGE, "value out of range: overflow"),
        _ => Ok(result.into()),
    }
}

pub(super) fn square_root(x: f64) -> Result<Value> {
    match x < 0.0 {
        true => bail!(INVALID_POWER, "cannot take square root of a negative number"),
        false => Ok(x.sqrt().into()),
    }
}

pub(super) fn exponential(x: f64) -> Result<Value> {
    if x.is_finite() { in_range(x.exp()) } else { Ok(x.exp().into()) }
}

pub(super) fn power(base: f64, exponent: f64) -> Result<Value> {
    if (base == 0.0 && exponent < 0.0) || (base < 0.0 && exponent.fract().abs() > 0.0) {
        bail!(INVALID_POWER, "{base} raised to the power {exponent} is undefined");
    }
    let result = base.powf(exponent);
    let is_ordinary = base.is_finite() && exponent.is_finite() && base != 0.0;
    if is_ordinary { in_range(result) } else { Ok(result.into()) }
}

pub(super) fn logarithm(x: f64, function: fn(f64) -> f64) -> Result<Value> {
    match x <= 0.0 {
        true => bail!(INVALID_LOGARITHM, "cannot take logarithm of zero or a negative number"),
        false => Ok(function(x).into()),
    }
}
