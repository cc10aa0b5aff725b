//! Functions of numbers.

use koda_values::Type::{self, BigInt, Double, Integer, Real, SmallInt};
use koda_values::{Numeric, Rounding, Value};

use super::{Arguments, Function, Run, pure};
use crate::Result;
use crate::expr::Arithmetic;

const NUMERIC: Type = Type::Numeric;

pub static FUNCTIONS: &[Function] = &[
    pure("-", &[Integer], Integer, |a| negate(a, Integer)),
    pure("-", &[SmallInt], SmallInt, |a| negate(a, SmallInt)),
    pure("-", &[BigInt], BigInt, |a| negate(a, BigInt)),
    pure("-", &[NUMERIC], NUMERIC, |a| negate(a, NUMERIC)),
    pure("-", &[Real], Real, |a| negate(a, Real)),
    pure("-", &[Double], Double, |a| negate(a, Double)),
    pure("abs", &[Integer], Integer, |a| abs(a, Integer)),
    pure("abs", &[SmallInt], SmallInt, |a| abs(a, SmallInt)),
    pure("abs", &[BigInt], BigInt, |a| abs(a, BigInt)),
    pure("abs", &[NUMERIC], NUMERIC, |a| abs(a, NUMERIC)),
    pure("abs", &[Real], Real, |a| Ok(a.get::<f32>(0)?.abs().into())),
    pure("abs", &[Double], Double, |a| float(a, f64::abs)),
    pure("sign", &[Double], Double, |a| {
        float(a, |x| f64::from(i8::from(x > 0.0) - i8::from(x < 0.0)))
    }),
    pure("sign", &[NUMERIC], NUMERIC, |a| {
        Ok(Numeric::new(a.get::<Numeric>(0)?.mantissa().signum(), 0)?.into())
    }),
    pure("round", &[Double], Double, |a| float(a, f64::round_ties_even)),
    pure("round", &[NUMERIC], NUMERIC, |a| round(a, Rounding::Nearest)),
    pure("round", &[NUMERIC, Integer], NUMERIC, |a| round(a, Rounding::Nearest)),
    pure("trunc", &[Double], Double, |a| float(a, f64::trunc)),
    pure("trunc", &[NUMERIC], NUMERIC, |a| round(a, Rounding::Truncate)),
    pure("trunc", &[NUMERIC, Integer], NUMERIC, |a| round(a, Rounding::Truncate)),
    pure("floor", &[Double], Double, |a| float(a, f64::floor)),
    pure("floor", &[NUMERIC], NUMERIC, |a| round(a, Rounding::Floor)),
    pure("ceil", &[Double], Double, |a| float(a, f64::ceil)),
    pure("ceil", &[NUMERIC], NUMERIC, |a| round(a, Rounding::Ceiling)),
    pure("mod", &[Integer, Integer], Integer, remainder),
    pure("mod", &[BigInt, BigInt], BigInt, remainder),
    pure("mod", &[NUMERIC, NUMERIC], NUMERIC, remainder),
    pure("~", &[Integer], Integer, |a| Ok((!a.get::<i64>(0)?).into())),
    pure("~", &[BigInt], BigInt, |a| Ok((!a.get::<i64>(0)?).into())),
    pure("&", &[Integer, Integer], Integer, |a| bits(a, |x, y| x & y)),
    pure("&", &[BigInt, BigInt], BigInt, |a| bits(a, |x, y| x & y)),
    pure("|", &[Integer, Integer], Integer, |a| bits(a, |x, y| x | y)),
    pure("|", &[BigInt, BigInt], BigInt, |a| bits(a, |x, y| x | y)),
    pure("#", &[Integer, Integer], Integer, |a| bits(a, |x, y| x ^ y)),
    pure("#", &[BigInt, BigInt], BigInt, |a| bits(a, |x, y| x ^ y)),
    pure("<<", &[Integer, Integer], Integer, |a| {
        bits(a, |x, y| (x as i32).wrapping_shl(y as u32).into())
    }),
    pure("<<", &[BigInt, Integer], BigInt, |a| bits(a, |x, y| x.wrapping_shl(y as u32))),
    pure(">>", &[Integer, Integer], Integer, |a| {
        bits(a, |x, y| (x as i32).wrapping_shr(y as u32).into())
    }),
    pure(">>", &[BigInt, Integer], BigInt, |a| bits(a, |x, y| x.wrapping_shr(y as u32))),
    pure("sqrt", &[Double], Double, |a| match a.get::<f64>(0)? {
        x if x < 0.0 => bail!(INVALID_POWER, "cannot take square root of a negative number"),
        x => Ok(x.sqrt().into()),
    }),
    pure("power", &[Double, Double], Double, |a| power(a.get(0)?, a.get(1)?)),
    pure("exp", &[Double], Double, |a| finite(a.get::<f64>(0)?.exp(), [a.get(0)?])),
    pure("ln", &[Double], Double, |a| logarithm(a.get(0)?, f64::ln)),
    pure("log", &[Double], Double, |a| logarithm(a.get(0)?, f64::log10)),
    pure("sqrt", &[NUMERIC], NUMERIC, |a| by_doubles("sqrt", a)),
    pure("power", &[NUMERIC, NUMERIC], NUMERIC, |a| by_doubles("power", a)),
    pure("exp", &[NUMERIC], NUMERIC, |a| by_doubles("exp", a)),
    pure("ln", &[NUMERIC], NUMERIC, |a| by_doubles("ln", a)),
    pure("log", &[NUMERIC], NUMERIC, |a| by_doubles("log", a)),
    pure("pi", &[], Double, |_| Ok(std::f64::consts::PI.into())),
    Function {
        name: "random",
        parameters: &[],
        returns: Double,
        run: Run::Volatile(|_, _| Ok(fastrand::f64().into())),
    },
];

fn negate(a: Arguments<'_>, ty: Type) -> Result<Value> {
    match a.0[0] {
        Value::Numeric(numeric) => Ok((-numeric).into()),
        Value::Real(real) => Ok((-real).into()),
        Value::Double(double) => Ok((-double).into()),
        _ => Arithmetic::Subtract.apply(ty, &0.into(), &a.0[0]),
    }
}

fn abs(a: Arguments<'_>, ty: Type) -> Result<Value> {
    if a.0[0] < ty.assign(0.into())? { negate(a, ty) } else { a.get(0) }
}

fn float(a: Arguments<'_>, function: fn(f64) -> f64) -> Result<Value> {
    Ok(function(a.get(0)?).into())
}

fn round(a: Arguments<'_>, rounding: Rounding) -> Result<Value> {
    Ok(a.get::<Numeric>(0)?.round(a.or(1, 0)?, rounding)?.into())
}

/// Computes a function of numerics by its twin for doubles, and so to 15 digits.
fn by_doubles(name: &str, a: Arguments<'_>) -> Result<Value> {
    let Some(Function { run: Run::Pure(twin), .. }) = super::named(name).next() else {
        unreachable!("the twin is listed first")
    };
    let doubles =
        a.0.iter().map(|value| Double.assign(value.clone())).collect::<Result<Vec<_>, _>>()?;
    Ok(NUMERIC.assign(twin(Arguments(&doubles))?)?)
}

fn remainder(a: Arguments<'_>) -> Result<Value> {
    Arithmetic::Remainder.apply(a.0[0].ty(), &a.0[0], &a.0[1])
}

fn bits(a: Arguments<'_>, operation: fn(i64, i64) -> i64) -> Result<Value> {
    Ok(operation(a.get(0)?, a.get(1)?).into())
}

fn finite<const N: usize>(result: f64, operands: [f64; N]) -> Result<Value> {
    match result.is_infinite() && operands.iter().all(|operand| operand.is_finite()) {
        true => bail!(OUT_OF_RANGE, "value out of range: overflow"),
        false => Ok(result.into()),
    }
}

fn power(base: f64, exponent: f64) -> Result<Value> {
    if (base == 0.0 && exponent < 0.0) || (base < 0.0 && exponent.fract().abs() > 0.0) {
        bail!(INVALID_POWER, "{base} raised to the power {exponent} is undefined");
    }
    finite(base.powf(exponent), [base, exponent])
}

fn logarithm(x: f64, function: fn(f64) -> f64) -> Result<Value> {
    match x <= 0.0 {
        true => bail!(INVALID_LOGARITHM, "cannot take logarithm of zero or a negative number"),
        false => Ok(function(x).into()),
    }
}
