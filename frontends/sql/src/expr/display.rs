//! Expressions as `EXPLAIN` shows them.

use std::cmp::Ordering;
use std::sync::Arc;

use koda_values::Value;

use super::{Expr, Op, Slot};

/// How many items of a long list are shown.
const ITEMS_SHOWN: usize = 10;

/// The table, if any, and the name. A parameter has neither.
type SlotName = (Option<Arc<str>>, Option<Arc<str>>);

#[derive(Clone, Default)]
pub struct SlotNames(pub Vec<SlotName>);

impl SlotNames {
    pub fn slot(&self, slot: Slot) -> String {
        match &self.0[slot.0] {
            _ if slot == Slot::SUBJECT => "it".into(),
            (Some(table), Some(name)) => format!("{table}.{name}"),
            (None, Some(name)) => name.to_string(),
            (_, None) => format!("${}", slot.0),
        }
    }

    pub fn slots(&self, slots: &[Slot]) -> String {
        slots.iter().map(|slot| self.slot(*slot)).collect::<Vec<_>>().join(", ")
    }

    pub fn joined(&self, exprs: &[Expr], separator: &str) -> String {
        exprs.iter().map(|expr| self.expr(expr)).collect::<Vec<_>>().join(separator)
    }

    pub fn expr(&self, expr: &Expr) -> String {
        let (op, operands) = match expr {
            Expr::Constant(value) => return literal(value),
            Expr::Slot(slot) => return self.slot(*slot),
            Expr::Call(op, operands) => (op, operands),
        };
        let infix = |symbol: &str| format!("({})", self.joined(operands, &format!(" {symbol} ")));
        let call = |name: &str| format!("{name}({})", self.joined(operands, ", "));
        let first = || self.expr(&operands[0]);
        match op {
            Op::And => infix("AND"),
            Op::Or => infix("OR"),
            Op::Not => format!("(NOT {})", first()),
            Op::Compare(comparison) => infix(comparison.symbol()),
            Op::IsNull => format!("({} IS NULL)", first()),
            Op::Same => infix("IS NOT DISTINCT FROM"),
            Op::In => format!("({} IN ({}))", first(), self.joined(&operands[1..], ", ")),
            Op::InSet(set) => {
                let shown = set.iter().take(ITEMS_SHOWN).map(literal);
                let more = (set.len() > ITEMS_SHOWN).then(|| "...".into());
                format!("({} IN ({}))", first(), shown.chain(more).collect::<Vec<_>>().join(", "))
            }
            Op::Any { test, is_all } => {
                let symbol = match **test {
                    Op::Compare(test) => test.symbol(),
                    Op::Function(function, _) => function.name,
                    _ => "?",
                };
                let word = if *is_all { "ALL" } else { "ANY" };
                format!("({} {symbol} {word} ({}))", first(), self.expr(&operands[1]))
            }
            Op::Each(function) => call(function.name),
            Op::Arithmetic(op, _) => infix(op.symbol()),
            Op::CompareRows(test) => call(&format!("rows {}", test.symbol())),
            Op::Cast(cast) => format!("{}::{}", first(), cast.to),
            Op::Case => call("case"),
            Op::Coalesce => call("coalesce"),
            Op::Extreme(Ordering::Greater) => call("greatest"),
            Op::Extreme(_) => call("least"),
            Op::With => infix("is it in"),
            Op::Function(function, _) if function.is_operator() && operands.len() == 2 => {
                infix(function.name)
            }
            Op::Function(function, _) => call(function.name),
            Op::Subquery(query) => call(&format!("subquery{}", query.id + 1)),
        }
    }
}

fn literal(value: &Value) -> String {
    match value {
        Value::Boolean(truth) => truth.to_string(),
        _ if value.is_null() || value.ty().is_number() => value.to_string(),
        _ => format!("'{}'", value.to_string().replace('\'', "''")),
    }
}
