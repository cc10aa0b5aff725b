//! The aggregates of variance and standard deviation.

use koda_values::{FromValue, Numeric, Rounding, Value};

use super::Function;
use super::aggregates::{Fold, aggregate};
use crate::Result;
use crate::Type::{self, BigInt, Double, Integer, Real, SmallInt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spread {
    /// Whether the values are a sample, and not the whole population.
    is_sample: bool,
    /// Whether it is the standard deviation.
    is_root: bool,
}

macro_rules! functions {
    ($($name:literal, $is_sample:literal, $is_root:literal;)*) => {&[$(
        functions!($name, SmallInt, Type::Numeric, $is_sample, $is_root),
        functions!($name, Integer, Type::Numeric, $is_sample, $is_root),
        functions!($name, BigInt, Type::Numeric, $is_sample, $is_root),
        functions!($name, Type::Numeric, Type::Numeric, $is_sample, $is_root),
        functions!($name, Real, Double, $is_sample, $is_root),
        functions!($name, Double, Double, $is_sample, $is_root),
    )*]};
    ($name:literal, $ty:expr, $returns:expr, $is_sample:literal, $is_root:literal) => {
        aggregate($name, &[$ty], $returns, Fold::Spread(Spread { is_sample: $is_sample, is_root: $is_root }))
    };
}

pub static FUNCTIONS: &[Function] = functions! {
    "var_pop", false, false;
    "var_samp", true, false;
    "variance", true, false;
    "stddev_pop", false, true;
    "stddev_samp", true, true;
    "stddev", true, true;
};

/// What a [`Spread`] keeps of its values.
#[derive(Default)]
pub enum Moments {
    #[default]
    None,
    /// Their sum, and that of their squares.
    Exact(Numeric, Numeric),
    /// Their sum, and that of their squared distances from the mean, as Youngs and Cramer keep it.
    Float(f64, f64),
}

impl Moments {
    /// Takes in one more, which makes `count`. It is a `numeric` or a `double precision`.
    pub fn add(&mut self, value: &Value, count: i64) -> Result<()> {
        *self = match (&*self, value) {
            (Self::Float(sum, squares), &Value::Double(x)) => {
                let (n, new_sum) = (count as f64, sum + x);
                let squares = squares + (x * n - new_sum).powi(2) / (n * (n - 1.0));
                match new_sum.is_infinite() || squares.is_infinite() {
                    true if sum.is_finite() && x.is_finite() => {
                        bail!(OUT_OF_RANGE, "value out of range: overflow")
                    }
                    true => Self::Float(new_sum, f64::NAN),
                    false => Self::Float(new_sum, squares),
                }
            }
            (_, &Value::Double(x)) => Self::Float(x, if x.is_finite() { 0.0 } else { f64::NAN }),
            (Self::Exact(sum, squares), x) => {
                let x = Numeric::from_value(x)?;
                Self::Exact(sum.checked_add(&x)?, squares.checked_add(x.checked_mul(&x)?)?)
            }
            (_, x) => {
                let x = Numeric::from_value(x)?;
                Self::Exact(x.clone(), x.checked_mul(&x)?)
            }
        };
        Ok(())
    }

    pub fn finish(self, count: i64, Spread { is_sample, is_root }: Spread) -> Result<Value> {
        let freedom = count - i64::from(is_sample);
        Ok(match self {
            Self::Float(_, squares) if freedom > 0 => {
                let variance = squares / freedom as f64;
                if is_root { variance.sqrt() } else { variance }.into()
            }
            Self::Exact(sum, _) if freedom > 0 && !sum.is_finite() => Numeric::NAN.into(),
            Self::Exact(sum, squares) if freedom > 0 => {
                let (count, zero) = (Numeric::from(count), Numeric::from(0i64));
                let excess = count.checked_mul(squares)?.checked_sub(sum.checked_mul(&sum)?)?;
                if excess <= zero {
                    return Ok(zero.into());
                }
                let variance = excess.checked_div(count.checked_mul(Numeric::from(freedom))?)?;
                // The root has the variance's scale. More digits come first, so that it is rounded once.
                let scale = i32::from(variance.scale());
                let root = |own: Numeric| {
                    own.round(scale + 20, Rounding::Nearest)?
                        .sqrt()?
                        .round(scale, Rounding::Nearest)
                };
                if is_root { root(variance)? } else { variance }.into()
            }
            _ => Value::Null,
        })
    }
}
