//! What the planner may know besides the statement: the tables' statistics, and the parameters.

use koda_values::{Locale, TimestampTz, Value};

use crate::catalog::statistics::Survey;
use crate::expr::{Expr, Op, Slot};
use crate::functions::{Comparison, Run};

#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub survey: Survey<'a>,
    pub locale: &'a Locale,
    pub parameters: usize,
    /// Theirs, once the statement is run.
    pub values: Option<&'a [Value]>,
}

impl Facts<'_> {
    pub fn is_parameter(&self, slot: Slot) -> bool {
        (1..=self.parameters).contains(&slot.0)
    }

    pub fn reads_parameter(&self, expr: &Expr) -> bool {
        self.parameters > 0 && expr.reads(&mut |slot| self.is_parameter(slot))
    }

    /// What it is likely to be when the statement runs, if that can be told.
    pub fn value(&self, expr: &Expr) -> Option<Value> {
        self.value_in(expr, &|_| None)
    }

    /// The same, for a row.
    pub fn value_in(&self, expr: &Expr, row: &dyn Fn(Slot) -> Option<Value>) -> Option<Value> {
        let (op, operands) = match expr {
            Expr::Constant(value) => return Some(value.clone()),
            Expr::Slot(slot) if self.is_parameter(*slot) => {
                return self.values?.get(slot.0 - 1).cloned();
            }
            Expr::Slot(slot) => return row(*slot),
            Expr::Call(op, operands) => (op, operands),
        };
        let values = operands.iter().map(|operand| self.value_in(operand, row));
        let values = values.collect::<Option<Vec<_>>>()?;
        let decide = |decisive: bool, all: &[Value]| match all.contains(&decisive.into()) {
            true => decisive.into(),
            false if all.contains(&Value::Null) => Value::Null,
            false => (!decisive).into(),
        };
        match (op, &values[..]) {
            (Op::And, all) => Some(decide(false, all)),
            (Op::Or, all) => Some(decide(true, all)),
            (Op::In, [value, items @ ..]) => {
                let tests = items.iter().map(|item| Comparison::Equal.between(value, item).into());
                Some(decide(true, &Vec::from_iter(tests)))
            }
            (Op::Cast(cast), [value]) => cast.apply(value.clone(), self.locale).ok(),
            (Op::Function(function, _), [])
                if matches!(function.name, "now" | "current_date" | "localtimestamp") =>
            {
                function.returns.cast_in(TimestampTz::now().into(), self.locale).ok()
            }
            (Op::Function(function, letters), _) if matches!(function.run, Run::Calendar(_)) => {
                function.call_alone(&values, *letters, self.locale).ok()
            }
            _ => op.fold(&values, self.locale)?.ok(),
        }
    }
}
