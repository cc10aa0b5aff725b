//! Leading a query to the indexes that are partial, or are on expressions.
//!
//! Such an index is on [hidden columns](crate::catalog::Column::generated), and a partial one starts
//! with that of its condition. So once a query speaks of those columns, it is an index like any other.

use super::simplify::Simplifier;
use crate::expr::{Expr, Slot};
use crate::functions::Comparison;
use crate::logical::{Derived, JoinKind, Rel};

/// Whether the table with this slot gives its own rows to `rel`, none made of nulls or grouped.
fn reaches(rel: &Rel, slot: Slot) -> bool {
    match rel {
        Rel::Table(table) => table.extent().contains(slot),
        Rel::Filter(input, _) | Rel::Compute(input, _) => reaches(input, slot),
        Rel::Join { kind: JoinKind::Inner, left, right, .. } => {
            reaches(left, slot) || reaches(right, slot)
        }
        Rel::Join { kind: JoinKind::Left | JoinKind::Semi | JoinKind::Anti, left, .. } => {
            reaches(left, slot)
        }
        _ => false,
    }
}

impl Derived {
    fn first_slot(&self) -> Slot {
        self.condition.iter().chain(&self.keys).next().map_or(Slot::SUBJECT, |(slot, _)| *slot)
    }
}

impl Simplifier {
    /// For a node whose own expressions, and whose inputs, have yet to be simplified.
    pub(super) fn use_derived(&mut self, rel: &mut Rel) {
        let mut all = std::mem::take(&mut self.derived);
        for index in &mut all {
            let slot = index.first_slot();
            index.condition.iter_mut().chain(&mut index.keys).for_each(|own| self.fold(&mut own.1));
            match rel {
                Rel::Filter(input, own) if reaches(input, slot) => self.restate(own, index),
                Rel::Join { kind: JoinKind::Inner | JoinKind::Semi, left, on, .. }
                    if reaches(left, slot) =>
                {
                    self.restate(on, index)
                }
                Rel::Join { kind, right, on, .. }
                    if *kind != JoinKind::Full && reaches(right, slot) =>
                {
                    self.restate(on, index)
                }
                Rel::Sort { input, keys, .. } if index.condition.is_none() => {
                    let Rel::Compute(below, columns) = &mut **input else { continue };
                    for (computed, expr) in columns.iter_mut().filter(|_| reaches(below, slot)) {
                        self.fold(expr);
                        let Some((hidden, _)) = index.keys.iter().find(|own| own.1 == *expr) else {
                            continue;
                        };
                        keys.iter_mut()
                            .filter(|key| key.0 == *computed)
                            .for_each(|key| key.0 = *hidden);
                    }
                }
                _ => {}
            }
        }
        self.derived = all;
    }

    fn restate(&mut self, conditions: &mut Vec<Expr>, index: &Derived) {
        let mut all = Expr::Call(crate::expr::Op::And, std::mem::take(conditions));
        self.fold(&mut all);
        *conditions = all.into_conjuncts();
        if let Some((slot, condition)) = &index.condition {
            if !condition.follows_from(conditions) {
                return;
            }
            conditions.push(Comparison::Equal.of(Expr::Slot(*slot), Expr::constant(true)));
        }
        for (slot, expr) in &index.keys {
            // Outside a partial index a key is null, so its own condition must not rest on one.
            let is_own =
                |own: &Expr| index.condition.iter().any(|it| it.1.conjuncts().contains(own));
            for condition in conditions.iter_mut().filter(|own| !is_own(own)) {
                condition.substitute(expr, &Expr::Slot(*slot));
            }
        }
    }
}
