//! What a plan was made for. Once that is far from true, the statement is planned again.

use std::sync::Arc;

use koda_values::{FromValue, Value};

use super::Facts;
use super::shares::Shares;
use crate::catalog::outside::OutsideTable;
use crate::catalog::statistics::{Count, Sample};
use crate::catalog::storage::StoredTable;
use crate::expr::Expr;
use crate::logical::TableUse;

pub enum Premise {
    Size(Arc<StoredTable>, Count),
    OutsideRows(Arc<OutsideTable>, f64),
    /// The share of a table's rows that these conditions, which read parameters, let through.
    Share(TableUse, Arc<Sample>, Vec<Expr>, f64),
    /// A limit or an offset.
    Number(Expr, f64),
    /// A test of parameters, which the plan leaves out. Only this kind bears on the answer.
    Outcome(Expr, Option<Value>),
    /// It was made before the parameters were known.
    NoValues,
}

/// Differences that are small beside `slack` count for little.
fn is_near(then: f64, now: f64, slack: f64, factor: f64) -> bool {
    then.max(now) + slack <= (then.min(now) + slack) * factor
}

pub fn number(expr: &Expr, facts: &Facts<'_>) -> Option<f64> {
    Some(i64::from_value(&facts.value(expr)?).ok()?.max(0) as f64)
}

impl Premise {
    pub fn holds(&self, facts: &Facts<'_>) -> bool {
        match self {
            Self::Size(table, then) => facts.survey.count(table).is_none_or(|now| {
                let written = now.changes.saturating_sub(then.changes) as f64;
                is_near(then.rows, now.rows, 50.0, 2.0) && written <= then.rows.max(1000.0)
            }),
            Self::OutsideRows(table, then) => {
                table.size(facts.survey).is_none_or(|now| is_near(*then, now.rows, 50.0, 2.0))
            }
            Self::Share(table, sample, conditions, then) => {
                let now = Shares::quick(facts, table, sample).of(&Vec::from_iter(conditions));
                is_near(*then, now, 0.01, 3.0)
            }
            Self::Number(expr, then) => {
                is_near(*then, number(expr, facts).unwrap_or(f64::MAX), 20.0, 4.0)
            }
            Self::Outcome(test, then) => facts.value(test) == *then,
            Self::NoValues => false,
        }
    }
}
