//! What is known of each row that the search of an index finds, before the row is read.

use super::{Probe, Span};
use crate::Type;
use crate::expr::{Expr, Op, Slot};
use crate::functions::Comparison;
use crate::logical::TableUse;

/// Columns, with their types, and what each equals.
pub struct Equalities<'a>(Vec<(Slot, Type, &'a Expr)>);

impl<'a> Equalities<'a> {
    pub fn of(table: &TableUse, spans: &'a [Span]) -> Self {
        let [span] = spans else { return Self(Vec::new()) };
        let probes = table.table.indexes[span.index].columns().zip(&span.probes);
        let known = probes.filter_map(|(id, probe)| match probe {
            Probe::One(value) => Some((table.slot(id), table.table.columns[id].ty, value)),
            _ => None,
        });
        Self(known.collect())
    }

    /// Whether the condition is one of them.
    pub fn imply(&self, condition: &Expr) -> bool {
        let Expr::Call(Op::Compare(Comparison::Equal), sides) = condition else { return false };
        self.0.iter().any(|(slot, _, value)| {
            [(0, 1), (1, 0)]
                .iter()
                .any(|(a, b)| sides[*a] == Expr::Slot(*slot) && sides[*b] == **value)
        })
    }

    /// What can stand for a column, and needs no computing.
    pub fn value_of(&self, slot: Slot) -> Option<&'a Expr> {
        let (_, ty, value) = self.0.iter().find(|(own, ..)| *own == slot)?;
        // Other values can be equal and yet differ, as `1.0` and `1.00` do.
        let is_plain = ty.is_integer() || matches!(ty, Type::Text | Type::VarChar(_) | Type::Date);
        (is_plain && !matches!(value, Expr::Call(..))).then_some(value)
    }
}
