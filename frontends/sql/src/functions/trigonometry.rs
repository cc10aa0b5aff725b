//! Functions of angles.

use koda_values::Value;

use super::{Arguments, Function, pure};
use crate::Result;
use crate::Type::Double;

const DEGREE: f64 = std::f64::consts::PI / 180.0;

pub static FUNCTIONS: &[Function] = &[
    pure("sin", &[Double], Double, |a| within(a, f64::MAX, f64::sin)),
    pure("cos", &[Double], Double, |a| within(a, f64::MAX, f64::cos)),
    pure("tan", &[Double], Double, |a| within(a, f64::MAX, f64::tan)),
    pure("cot", &[Double], Double, |a| within(a, f64::MAX, |x| 1.0 / x.tan())),
    pure("asin", &[Double], Double, |a| within(a, 1.0, f64::asin)),
    pure("acos", &[Double], Double, |a| within(a, 1.0, f64::acos)),
    pure("atan", &[Double], Double, |a| within(a, f64::INFINITY, f64::atan)),
    pure("atan2", &[Double, Double], Double, |a| Ok(a.get::<f64>(0)?.atan2(a.get(1)?).into())),
    pure("degrees", &[Double], Double, |a| scaled(a.get(0)?, |x| x / DEGREE)),
    pure("radians", &[Double], Double, |a| scaled(a.get(0)?, |x| x * DEGREE)),
];

fn within(a: Arguments<'_>, bound: f64, function: fn(f64) -> f64) -> Result<Value> {
    match a.get::<f64>(0)? {
        x if x.abs() > bound => bail!(OUT_OF_RANGE, "input is out of range"),
        x => Ok(function(x).into()),
    }
}

fn scaled(x: f64, scale: fn(f64) -> f64) -> Result<Value> {
    if x.is_normal() || x.is_subnormal() { super::math::in_range(scale(x)) } else { Ok(x.into()) }
}
