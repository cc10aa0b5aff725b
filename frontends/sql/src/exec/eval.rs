//! Computing an expression. Null is "unknown" in a condition, and most operators pass it on.

use koda_values::key::{self, Order};
use koda_values::{Array, Value};

use super::Context;
use super::subquery;
use crate::Result;
use crate::expr::{Expr, Op, Slot};
use crate::functions::Comparison;
use crate::strings::Letters;

impl Expr {
    #[inline]
    pub fn eval(&self, cx: &mut Context<'_>) -> Result<Value> {
        match self {
            Self::Constant(value) => Ok(value.clone()),
            Self::Slot(slot) => Ok(cx.get(*slot).clone()),
            Self::Call(op, operands) => op.apply(operands, cx),
        }
    }

    /// Its value, if that needs no computing.
    #[inline]
    pub fn peek<'a>(&'a self, cx: &'a Context<'_>) -> Option<&'a Value> {
        match self {
            Self::Constant(value) => Some(value),
            Self::Slot(slot) => Some(cx.get(*slot)),
            Self::Call(..) => None,
        }
    }

    /// Adds its value to a key, unless it is null and so equals nothing. Returns whether it did.
    #[inline]
    pub fn push_key(&self, key: &mut Vec<u8>, order: Order, cx: &mut Context<'_>) -> Result<bool> {
        let value = match self.peek(cx) {
            Some(value) => value,
            None => &self.eval(cx)?,
        };
        if !value.is_null() {
            key::push(key, value, order);
        }
        Ok(!value.is_null())
    }

    /// Computes a condition.
    #[inline]
    pub fn test(&self, cx: &mut Context<'_>) -> Result<Option<bool>> {
        match self {
            Self::Call(Op::Compare(comparison), operands) => comparison.test(operands, cx),
            other => Ok(truth(&other.eval(cx)?)),
        }
    }

    #[inline]
    pub fn all_hold(conditions: &[Self], cx: &mut Context<'_>) -> Result<bool> {
        for condition in conditions {
            if condition.test(cx)? != Some(true) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn eval_all(exprs: &[Self], cx: &mut Context<'_>) -> Result<Vec<Value>> {
        let mut values = Vec::with_capacity(exprs.len());
        for expr in exprs {
            values.push(expr.eval(cx)?);
        }
        Ok(values)
    }
}

#[inline]
fn truth(value: &Value) -> Option<bool> {
    if let Value::Boolean(truth) = value { Some(*truth) } else { None }
}

impl Comparison {
    #[inline]
    fn test(self, operands: &[Expr], cx: &mut Context<'_>) -> Result<Option<bool>> {
        if let (Some(left), Some(right)) = (operands[0].peek(cx), operands[1].peek(cx)) {
            return Ok(self.between(left, right));
        }
        Ok(self.between(&operands[0].eval(cx)?, &operands[1].eval(cx)?))
    }

    fn test_rows(self, fields: &[Expr], cx: &mut Context<'_>) -> Result<Option<bool>> {
        for pair in fields.chunks(2) {
            let left = pair[0].eval(cx)?;
            let right = pair[1].eval(cx)?;
            if Self::Equal.between(&left, &right) != Some(true) {
                return Ok(self.between(&left, &right));
            }
        }
        Ok(Some(self.holds(std::cmp::Ordering::Equal)))
    }
}

impl Op {
    /// Whether this test holds for any item of an array, or for all.
    fn for_items(
        &self,
        is_all: bool,
        operands: &[Expr],
        cx: &mut Context<'_>,
    ) -> Result<Option<bool>> {
        let subject = operands[0].eval(cx)?;
        let Value::Array(array) = operands[1].eval(cx)? else { return Ok(None) };
        match (self, is_all) {
            (Self::Compare(Comparison::Equal), false) => return Ok(array.has(&subject)),
            (Self::Compare(Comparison::NotEqual), true) => {
                return Ok(array.has(&subject).map(|is_there| !is_there));
            }
            _ => {}
        }
        let mut pair = [Expr::Constant(subject), Expr::NULL];
        let mut outcome = Some(is_all);
        for item in array.items() {
            cx.tick()?;
            pair[1] = Expr::Constant(item.clone());
            match truth(&self.apply(&pair, cx)?) {
                Some(holds) if holds != is_all => return Ok(Some(holds)),
                Some(_) => {}
                None => outcome = None,
            }
        }
        Ok(outcome)
    }

    fn apply(&self, operands: &[Expr], cx: &mut Context<'_>) -> Result<Value> {
        Ok(match self {
            Self::And => decide(operands, false, |operand| operand.test(cx))?,
            Self::Or => decide(operands, true, |operand| operand.test(cx))?,
            Self::Not => operands[0].test(cx)?.map(|truth| !truth).into(),
            Self::Compare(comparison) => comparison.test(operands, cx)?.into(),
            Self::IsNull => operands[0].eval(cx)?.is_null().into(),
            Self::Same => (operands[0].eval(cx)? == operands[1].eval(cx)?).into(),
            Self::In => {
                let value = operands[0].eval(cx)?;
                decide(&operands[1..], true, |item| {
                    Ok(Comparison::Equal.between(&value, &item.eval(cx)?))
                })?
            }
            Self::InSet(set) => Self::is_among(&operands[0].eval(cx)?, set).into(),
            Self::Any { test, is_all } => test.for_items(*is_all, operands, cx)?.into(),
            Self::Each(function) => match operands[0].eval(cx)? {
                Value::Array(array) => {
                    let call = |item| {
                        function.call(std::slice::from_ref(item), Letters::Unicode, &mut cx.env())
                    };
                    let items = array.items().iter().map(call).collect::<Result<_>>()?;
                    Array::starting_at(array.first(), items)?.into()
                }
                null => null,
            },
            Self::Arithmetic(op, ty) => {
                op.apply(*ty, &operands[0].eval(cx)?, &operands[1].eval(cx)?)?
            }
            Self::CompareRows(test) => test.test_rows(operands, cx)?.into(),
            Self::Cast(cast) => cast.apply(operands[0].eval(cx)?, cx.locale())?,
            Self::Case => {
                for arm in operands.chunks(2) {
                    if arm.len() == 1 || arm[0].test(cx)? == Some(true) {
                        return arm[arm.len() - 1].eval(cx);
                    }
                }
                Value::Null
            }
            Self::Coalesce => {
                let mut values = operands.iter().map(|operand| operand.eval(cx));
                values.find(|value| !matches!(value, Ok(Value::Null))).unwrap_or(Ok(Value::Null))?
            }
            Self::Extreme(side) => {
                let known =
                    Expr::eval_all(operands, cx)?.into_iter().filter(|value| !value.is_null());
                known.reduce(|best, next| if next.cmp(&best) == *side { next } else { best }).into()
            }
            Self::With => {
                let subject = operands[0].eval(cx)?;
                let outer =
                    std::mem::replace(&mut cx.state.statement.slots[Slot::SUBJECT.0], subject);
                let outcome = operands[1].eval(cx);
                cx.set(Slot::SUBJECT, outer);
                outcome?
            }
            Self::Function(function, letters) => {
                let values: &[Value] = match operands {
                    [only] => &[only.eval(cx)?],
                    [first, second] => &[first.eval(cx)?, second.eval(cx)?],
                    _ => &Expr::eval_all(operands, cx)?,
                };
                function.call(values, *letters, &mut cx.env())?
            }
            Self::Subquery(query) => subquery::eval(query, operands, cx)?,
        })
    }
}

/// Stops at the first test that gives `decisive`. If none does, an unknown one leaves it unknown.
#[inline]
fn decide(
    operands: &[Expr],
    decisive: bool,
    mut test: impl FnMut(&Expr) -> Result<Option<bool>>,
) -> Result<Value> {
    let mut outcome = Some(!decisive);
    for operand in operands {
        match test(operand)? {
            Some(truth) if truth == decisive => return Ok(decisive.into()),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome.into())
}
