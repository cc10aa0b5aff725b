//! Reading an outside relation. A key only narrows the search, so every condition is tested again.

use std::sync::Arc;

use koda_values::Value;

use super::{Context, Explainer, Operator, Plan, Run};
use crate::Result;
use crate::expr::Expr;
use crate::outside::{Scan, Search};
use crate::plan::{Bound, OutsideScan, Span};
use crate::syntax::{bare, dotted};

struct Reading {
    plan: Arc<OutsideScan>,
    key: Option<usize>,
    /// The values of the present search.
    values: Vec<Value>,
    /// The place among those of a column that has several, and the rest of them. The next is the last.
    list: Option<(usize, Vec<Value>)>,
    bounds: [Option<Value>; 2],
    scan: Option<Box<dyn Scan>>,
    /// Asking a transaction for each row would take longer than reading the row.
    is_from_snapshot: bool,
}

impl Plan for OutsideScan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut reading = Box::new(Reading {
            plan: self.clone(),
            key: None,
            values: Vec::new(),
            list: None,
            bounds: [None, None],
            scan: None,
            is_from_snapshot: cx.access.reader().reads_snapshot(),
        });
        if self.span.as_ref().map_or(Ok(true), |span| reading.narrow(span, cx))? {
            reading.start(cx)?;
        }
        Ok(reading)
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let table = &self.source.table;
        let mut title = format!("Scan {}", dotted(&table.name));
        if *self.source.alias != *bare(&table.name) {
            title += &format!(" as {}", self.source.alias);
        }
        if let Some(Span { index, probes, low, high }) = &self.span {
            let key = &table.shape.keys[*index];
            let used = probes.len() + usize::from(low.is_some() || high.is_some());
            let names = key.columns[..used].iter().map(|id| &*table.shape.columns[*id].name);
            title += &format!(" by {} ({})", key.name, Vec::from_iter(names).join(", "));
        }
        out.node(title + &out.conditions("where", &self.conditions), &self.conditions, []);
    }
}

impl Reading {
    /// Computes what the span asks for, and returns whether any row could have that.
    fn narrow(&mut self, span: &Span, cx: &mut Context<'_>) -> Result<bool> {
        for probe in &span.probes {
            // If they are too many for memory, a wider search does no harm.
            let Some(mut values) = probe.values(cx)? else {
                self.key = (!self.values.is_empty()).then_some(span.index);
                return Ok(true);
            };
            values.sort_unstable_by(|a, b| b.cmp(a));
            values.dedup();
            let Some(first) = values.pop() else { return Ok(false) };
            if !values.is_empty() {
                self.list = Some((self.values.len(), values));
            }
            self.values.push(first);
        }
        let mut eval = |own: &Option<Bound>| own.as_ref().map(|own| own.value.eval(cx)).transpose();
        self.bounds = [eval(&span.low)?, eval(&span.high)?];
        self.key = Some(span.index);
        Ok(!self.bounds.iter().flatten().any(Value::is_null))
    }

    fn start(&mut self, cx: &mut Context<'_>) -> Result<()> {
        let [low, high] = self.bounds.each_ref().map(Option::as_ref);
        let search =
            Search { key: self.key, values: &self.values, low, high, columns: &self.plan.columns };
        let rows = &self.plan.source.table.rows;
        self.scan = Some(match self.is_from_snapshot {
            true => rows.scan(cx.access.reader(), &search)?,
            false => cx.access.firmly(|reader| rows.scan(reader, &search))?,
        });
        Ok(())
    }

    /// A search may give a row that belongs to another value of the list, and so comes again.
    #[inline]
    fn is_own(&self, cx: &Context<'_>) -> bool {
        let Some(((place, _), key)) = self.list.as_ref().zip(self.key) else { return true };
        let source = &self.plan.source;
        *cx.get(source.slot(source.table.shape.keys[key].columns[*place])) == self.values[*place]
    }
}

impl Operator for Reading {
    fn next(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        while let Some(scan) = &mut self.scan {
            cx.tick()?;
            let source = &self.plan.source;
            let row = &mut cx.state.statement.slots[source.first.0..][..source.width()];
            let has_row = match self.is_from_snapshot {
                true => scan.next(cx.access.reader(), row)?,
                false => cx.access.firmly(|reader| scan.next(reader, row))?,
            };
            if has_row {
                cx.state.statement.rows_read += 1;
                if self.is_own(cx) && Expr::all_hold(&self.plan.conditions, cx)? {
                    return Ok(true);
                }
                continue;
            }
            self.scan = None;
            if let Some((place, rest)) = &mut self.list
                && let Some(value) = rest.pop()
            {
                self.values[*place] = value;
                self.start(cx)?;
            }
        }
        Ok(false)
    }
}
