//! The stretches of an index that a scan reads, and their keys.

use koda_values::Value;
use koda_values::key::{self, Order};

use super::Context;
use super::subquery;
use crate::Result;
use crate::catalog::Index;
use crate::expr::Expr;
use crate::plan::{Bound, Probe, Span, key_range};

/// The keys of one index from `start` up to but not including `end`.
pub struct KeyRange {
    pub index: usize,
    pub start: Vec<u8>,
    pub end: Vec<u8>,
    /// Whether `start` is the only key there can be.
    pub is_point: bool,
}

fn extended(prefix: &[u8], value: &Value, order: Order) -> Vec<u8> {
    let mut key = prefix.to_vec();
    key::push(&mut key, value, order);
    key
}

impl Probe {
    /// There are none to give if they are too many for memory.
    pub(super) fn values(&self, cx: &mut Context<'_>) -> Result<Option<Vec<Value>>> {
        let mut values = match self {
            Self::Null => return Ok(Some(vec![Value::Null])),
            Self::One(expr) => vec![expr.eval(cx)?],
            Self::List(exprs) => Expr::eval_all(exprs, cx)?,
            Self::Set(set) => set.to_vec(),
            Self::Array(array) => match array.eval(cx)? {
                Value::Array(array) => array.items().to_vec(),
                _ => Vec::new(),
            },
            Self::Subquery(id) => match &subquery::set(*id, cx)?.values {
                Some(values) => values.clone(),
                None => return Ok(None),
            },
        };
        values.retain(|value| !value.is_null());
        Ok(Some(values))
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
            let Some(values) = probe.values(cx)? else {
                // The conditions are tested again on each row, so a wider range does no harm.
                let ranges = prefixes.into_iter().map(|own| key_range(own, *order, &None, &None));
                let index = self.index;
                all.extend(ranges.map(|(start, end)| KeyRange {
                    index,
                    start,
                    end,
                    is_point: false,
                }));
                return Ok(());
            };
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
        let order = index.parts.get(self.probes.len()).map_or(Order::default(), |part| part.1);
        for prefix in prefixes {
            let (start, end) = key_range(prefix, order, &low, &high);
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
