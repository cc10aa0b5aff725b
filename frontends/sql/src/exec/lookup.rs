//! The stretches of an index that a scan reads, and their keys.

use koda_values::Value;
use koda_values::key::{self, Order};

use super::Context;
use super::subquery;
use crate::Result;
use crate::catalog::Index;
use crate::expr::Expr;
use crate::plan::{Bound, Probe, Span};

/// The keys of one index from `start` up to but not including `end`.
pub struct KeyRange {
    pub index: usize,
    pub start: Vec<u8>,
    pub end: Vec<u8>,
    /// Whether `start` is the only key there can be.
    pub is_point: bool,
}

/// The least key after all that start with `prefix`.
fn after(prefix: &[u8]) -> Vec<u8> {
    key::after(prefix).unwrap_or_else(|| vec![0xff; koda_kernel::MAX_KEY_BYTES + 1])
}

fn extended(prefix: &[u8], value: &Value, order: Order) -> Vec<u8> {
    let mut key = prefix.to_vec();
    key::push(&mut key, value, order);
    key
}

impl Probe {
    fn values(&self, cx: &mut Context<'_>) -> Result<Vec<Value>> {
        let mut values = match self {
            Self::Null => return Ok(vec![Value::Null]),
            Self::One(expr) => vec![expr.eval(cx)?],
            Self::List(exprs) => Expr::eval_all(exprs, cx)?,
            Self::Set(set) => set.to_vec(),
            Self::Array(array) => match array.eval(cx)? {
                Value::Array(array) => array.items().to_vec(),
                _ => Vec::new(),
            },
            Self::Subquery(id) => subquery::set(*id, cx)?.to_vec(),
        };
        values.retain(|value| !value.is_null());
        Ok(values)
    }
}

impl Span {
    fn add_key_ranges(
        &self,
        index: &Index,
        all: &mut Vec<KeyRange>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        let mut prefixes = vec![Vec::with_capacity(16)];
        for (probe, (_, order)) in self.probes.iter().zip(&index.parts) {
            // The usual case, which a join meets for each of its rows.
            if let (Probe::One(expr), [prefix]) = (probe, &mut prefixes[..]) {
                if !expr.push_key(prefix, *order, cx)? {
                    return Ok(());
                }
                continue;
            }
            let values = probe.values(cx)?;
            let longer =
                prefixes.iter().flat_map(|p| values.iter().map(|v| extended(p, v, *order)));
            prefixes = longer.collect();
        }
        let mut eval = |bound: &Option<Bound>| {
            bound.as_ref().map(|b| b.value.eval(cx).map(|value| (value, b.is_included))).transpose()
        };
        let low = eval(&self.low)?;
        let high = eval(&self.high)?;
        if low.iter().chain(&high).any(|(value, _)| value.is_null()) {
            return Ok(());
        }
        let is_point = self.is_unique(index);
        for prefix in prefixes {
            let (start, end) = match (&low, &high) {
                (None, None) => {
                    let end = after(&prefix);
                    (prefix, end)
                }
                _ => range(&prefix, index.parts[self.probes.len()].1, &low, &high),
            };
            all.extend((start < end).then_some(KeyRange {
                index: self.index,
                start,
                end,
                is_point,
            }));
        }
        Ok(())
    }
}

type Edge = Option<(Value, bool)>;

/// An open end stops short of the nulls, which start with 0 or 255.
fn range(prefix: &[u8], order: Order, low: &Edge, high: &Edge) -> (Vec<u8>, Vec<u8>) {
    let edge = |edge: &Edge, is_end: bool| match edge {
        None => [prefix, &[if is_end { 0xff } else { 1 }]].concat(),
        Some((value, is_included)) if *is_included == is_end => {
            after(&extended(prefix, value, order))
        }
        Some((value, _)) => extended(prefix, value, order),
    };
    let (first, last) = if order.descending { (high, low) } else { (low, high) };
    (edge(first, false), edge(last, true))
}

/// The key ranges that `spans` cover, in order and without overlap.
pub fn key_ranges(
    spans: &[Span],
    indexes: &[Index],
    cx: &mut Context<'_>,
) -> Result<Vec<KeyRange>> {
    let mut all = Vec::new();
    spans.iter().try_for_each(|span| span.add_key_ranges(&indexes[span.index], &mut all, cx))?;
    all.sort_unstable_by(|a, b| (a.index, &a.start).cmp(&(b.index, &b.start)));
    all.dedup_by(|next, kept| {
        let overlaps = next.index == kept.index && next.start < kept.end;
        kept.is_point &= next.is_point || !overlaps;
        if overlaps && next.end > kept.end {
            std::mem::swap(&mut next.end, &mut kept.end);
        }
        overlaps
    });
    Ok(all)
}
