//! Choosing the way into an outside relation. There is no sample of it, so a key that fits is always
//! used.

use std::sync::Arc;

use super::access::{Matcher, Search};
use super::cost::{Estimate, LOOKUP, SEEK, WHOLE_TABLE};
use super::knowledge::TABLE_ROWS;
use super::{Gate, Planned, Planner, Probe, Span, shares, split};
use crate::expr::{Expr, Op};
use crate::logical::OutsideUse;
use crate::outside::{KeySize, Size};

/// The share of a key's rows that each of its later columns leaves, and that a bound does.
const NEXT_COLUMN: f64 = 0.1;
const BOUND: f64 = 0.3;

pub struct OutsideScan {
    pub source: OutsideUse,
    /// Its index is the place of a key. With none, all rows are read.
    pub span: Option<Span>,
    pub conditions: Vec<Expr>,
    /// The places of the columns that are needed.
    pub columns: Vec<usize>,
}

struct Way {
    span: Option<Span>,
    estimate: Estimate,
    is_single: bool,
}

impl Planner<'_> {
    pub(super) fn outside(&self, source: &OutsideUse, conditions: Vec<Expr>) -> Planned {
        let own = source.extent();
        let (gates, mut conditions) = split(conditions, |c| !own.is_read_by(c) && c.is_plain());
        if !conditions.iter().any(Expr::is_volatile) {
            conditions.sort_by_key(Expr::has_subquery);
        }
        let Way { span, estimate, is_single } = self.best_way(source, &conditions);
        let columns = (0..source.width()).filter(|column| self.is_needed[source.slot(*column).0]);
        let columns = Vec::from_iter(columns);
        let slots = columns.iter().map(|column| source.slot(*column)).collect();
        let scan = OutsideScan { source: source.clone(), span, conditions, columns };
        let planned = Planned { is_single, ..self.planned(scan, slots, estimate) };
        match gates.is_empty() {
            true => planned,
            false => self.above(planned, estimate, |input| Gate { input, conditions: gates }),
        }
    }

    fn best_way(&self, source: &OutsideUse, conditions: &[Expr]) -> Way {
        let size = self.known.size(source);
        let all_rows = size.as_ref().map_or(TABLE_ROWS, |size| size.rows.max(1.0));
        let work = self.work(conditions);
        let share = |used: &[&Expr]| {
            let others = conditions.iter().filter(|c| !used.iter().any(|it| std::ptr::eq(*it, *c)));
            others.map(shares::guess).product::<f64>()
        };
        // No key leads to the rows that have a null.
        let usable = conditions.iter().filter(|c| !matches!(c, Expr::Call(Op::IsNull, _)));
        let usable = Vec::from_iter(usable);
        let matcher = Matcher { unknown: source.extent() };
        let searches = source.table.shape.keys.iter().enumerate().filter_map(|(place, key)| {
            let slots = key.columns.iter().map(|column| source.slot(*column));
            let Search { span, used } = matcher.search(place, slots, &usable)?;
            let KeySize { rows, start_cost, row_cost } = key_size(&size, place, all_rows);
            let is_unique = key.is_unique && span.probes.len() == key.columns.len();
            let bounds = span.low.iter().chain(&span.high).count();
            let each = match span.probes.len() {
                _ if is_unique => 1.0,
                0 => all_rows * BOUND.powi(bounds as i32),
                fixed => rows * NEXT_COLUMN.powi(fixed as i32 - 1) * BOUND.powi(bounds as i32),
            };
            let seeks: f64 = span.probes.iter().map(|probe| self.probe_count(probe)).product();
            let found = (seeks * each).min(all_rows);
            let cost = seeks * start_cost + found * (row_cost + work);
            Some(Way {
                is_single: is_unique && span.probes.iter().all(Probe::is_single),
                span: Some(span),
                estimate: Estimate::new(found * share(&used), start_cost, cost),
            })
        });
        let best = searches.min_by(|a, b| a.estimate.cost.total_cmp(&b.estimate.cost));
        best.unwrap_or_else(|| {
            let cost = WHOLE_TABLE + all_rows * (1.0 + work);
            let estimate = Estimate::new(all_rows * share(&[]), WHOLE_TABLE, cost);
            Way { span: None, estimate, is_single: false }
        })
    }

    fn probe_count(&self, probe: &Probe) -> f64 {
        match probe {
            Probe::Subquery(id) => self.subquery_rows(*id),
            other => other.count() as f64,
        }
    }
}

fn key_size(size: &Option<Arc<Size>>, place: usize, all_rows: f64) -> KeySize {
    let guess = KeySize { rows: all_rows / 100.0, start_cost: SEEK, row_cost: LOOKUP };
    size.as_ref().and_then(|size| size.keys.get(place).copied()).unwrap_or(guess)
}
