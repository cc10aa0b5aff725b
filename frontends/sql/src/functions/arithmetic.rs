//! The five operators on numbers. Overflow is an error.

use koda_values::Value;

use super::{Function, Run, function};
use crate::Type::{self, BigInt, Double, Integer, Numeric, Real, SmallInt};
use crate::types::{Coercion, needed};
use crate::{Error, Result};

pub(super) static INTEGERS: [[Type; 2]; 9] = pairs([Integer, SmallInt, BigInt]);
pub(super) static FLOATS: [[Type; 2]; 4] = pairs([Double, Real]);

/// Each of these types with each.
pub(super) const fn pairs<const N: usize, const PAIRS: usize>(
    types: [Type; N],
) -> [[Type; 2]; PAIRS] {
    let mut pairs = [[Type::Unknown; 2]; PAIRS];
    let mut place = 0;
    while place < PAIRS {
        pairs[place] = [types[place / N], types[place % N]];
        place += 1;
    }
    pairs
}

impl Function {
    /// The wider of an operator's two types. It converts the other to that.
    pub fn operand_type(&self) -> Type {
        let [left, right] = [0, 1].map(|place| self.parameter(place));
        if needed(left, right) == Some(Coercion::Implicit) { right } else { left }
    }
}

pub fn operators() -> impl Iterator<Item = Function> {
    use Arithmetic::{Add, Divide, Multiply, Remainder, Subtract};
    INTEGERS.iter().chain(&[[Numeric; 2]]).chain(&FLOATS).flat_map(|pair| {
        let has_remainder = pair[0] == pair[1] && !FLOATS.contains(pair);
        let all =
            [Add, Subtract, Multiply, Divide].into_iter().chain(has_remainder.then_some(Remainder));
        all.map(|op| {
            let operator = function(op.symbol(), pair, Type::Unknown, Run::Arithmetic(op));
            Function { returns: operator.operand_type(), ..operator }
        })
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

fn division_by_zero() -> Error {
    error!(DIVISION_BY_ZERO, "division by zero")
}

impl Arithmetic {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        }
    }

    /// Each operand is null, or of type `ty`.
    #[inline]
    pub fn apply(self, ty: Type, left: &Value, right: &Value) -> Result<Value> {
        Ok(match (left, right) {
            (&Value::Integer(a), &Value::Integer(b)) => {
                let result = match self {
                    Self::Add => a.checked_add(b),
                    Self::Subtract => a.checked_sub(b),
                    Self::Multiply => a.checked_mul(b),
                    _ if b == 0 => return Err(division_by_zero()),
                    Self::Divide => a.checked_div(b),
                    Self::Remainder => Some(a.wrapping_rem(b)),
                };
                let fits = |result: &i64| match ty {
                    SmallInt => i16::try_from(*result).is_ok(),
                    Integer => i32::try_from(*result).is_ok(),
                    _ => true,
                };
                result.filter(fits).ok_or_else(|| error!(OUT_OF_RANGE, "{ty} out of range"))?.into()
            }
            (Value::Numeric(a), Value::Numeric(b)) => Value::Numeric(match self {
                Self::Add => a.checked_add(b),
                Self::Subtract => a.checked_sub(b),
                Self::Multiply => a.checked_mul(b),
                Self::Divide => a.checked_div(b),
                Self::Remainder => a.checked_rem(b),
            }?),
            (&Value::Double(a), &Value::Double(b)) => self.on_floats(a, b)?.into(),
            (&Value::Real(a), &Value::Real(b)) => {
                Real.assign(self.on_floats(a.into(), b.into())?.into())?
            }
            _ => Value::Null,
        })
    }

    fn on_floats(self, a: f64, b: f64) -> Result<f64> {
        let result = match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            _ if b == 0.0 && !a.is_nan() => return Err(division_by_zero()),
            Self::Divide => a / b,
            Self::Remainder => a % b,
        };
        if a.is_finite() && b.is_finite() {
            let scales = matches!(self, Self::Multiply | Self::Divide);
            if result.is_infinite() {
                bail!(OUT_OF_RANGE, "value out of range: overflow");
            } else if scales && result == 0.0 && a != 0.0 && b != 0.0 {
                bail!(OUT_OF_RANGE, "value out of range: underflow");
            }
        }
        Ok(result)
    }
}
