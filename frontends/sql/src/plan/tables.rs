//! Choosing the cheapest way into one table.

use std::ops::Bound::{Excluded, Included};

use koda_values::Value;
use koda_values::key::{self, Order};

use super::access::{Finder, Search};
use super::cost::{Estimate, LOOKUP, SEEK, WHOLE_TABLE, Want};
use super::equalities::Equalities;
use super::knowledge::TABLE_ROWS;
use super::{Bound, Covered, Gate, Planned, Planner, Probe, Scan, Span, key_range, shares, split};
use crate::catalog::statistics::legible;
use crate::catalog::{ColumnId, Role};
use crate::expr::{Expr, Op, Slot};
use crate::logical::{Reading, TableUse};

/// A sample cannot tell smaller shares apart, so the index is asked.
const RARE: f64 = 0.02;
/// So many values of a list may be asked about.
const ASKED_VALUES: usize = 4;
/// A scan that is to stop within so many entries does not read ahead.
const FEW_ENTRIES: f64 = 500.0;

struct Path {
    /// None at all means the whole table.
    spans: Vec<Span>,
    entries: f64,
    cost: f64,
    /// The rows that meet all of the conditions, if the index itself has told.
    rows: Option<f64>,
}

/// Weighs the ways into a table.
struct Scales<'a> {
    planner: &'a Planner<'a>,
    finder: Finder<'a>,
    table: &'a TableUse,
    /// Whether the statistics could change nothing, and so are left alone.
    is_blind: bool,
    rows: f64,
    /// What testing a row costs.
    work: f64,
}

impl Scales<'_> {
    /// The test that leads to a partial index follows from other conditions.
    fn implied(&self, condition: &Expr) -> bool {
        let mut partial = self.table.table.indexes.iter().filter(|index| index.is_partial);
        partial.any(|index| condition.reads(&mut |slot| slot == self.table.slot(index.parts[0].0)))
    }

    /// The share of rows that pass, with no such test counted.
    fn own_share<'e>(&self, conditions: impl Iterator<Item = &'e Expr>) -> f64 {
        self.share(&Vec::from_iter(conditions.filter(|own| !self.implied(own))))
    }

    fn share(&self, conditions: &[&Expr]) -> f64 {
        match self.is_blind {
            true => conditions.iter().copied().map(shares::guess).product(),
            false => {
                let planner = self.planner;
                planner.known.share(self.table, conditions, &|id| planner.subquery_rows(id))
            }
        }
    }

    /// One for each index that fits, and one for each `OR` whose arms all have one.
    fn searches(&self, conditions: &[&Expr]) -> Vec<Path> {
        let by_index = self.finder.searches(conditions).into_iter();
        let by_index = by_index.map(|search| self.weigh(search, conditions));
        by_index.chain(conditions.iter().filter_map(|condition| self.union(condition))).collect()
    }

    fn union(&self, condition: &Expr) -> Option<Path> {
        let Expr::Call(Op::Or, arms) = condition else { return None };
        let mut all = Path { spans: Vec::new(), entries: 0.0, cost: 0.0, rows: None };
        for arm in arms {
            let paths = self.searches(&Vec::from_iter(arm.conjuncts())).into_iter();
            let path = paths.min_by(|a, b| a.cost.total_cmp(&b.cost))?;
            all.spans.extend(path.spans);
            all.entries += path.entries;
            all.cost += path.cost + path.entries;
        }
        (!arms.is_empty()).then_some(all)
    }

    fn weigh(&self, Search { span, used }: Search<'_>, conditions: &[&Expr]) -> Path {
        let count = |probe: &Probe| match probe {
            Probe::Subquery(id) => self.planner.subquery_rows(*id),
            Probe::Array(array)
                if let Some(Value::Array(array)) =
                    self.planner.known.facts.and_then(|f| f.value(array)) =>
            {
                array.items().len() as f64
            }
            other => other.count() as f64,
        };
        let seeks: f64 = span.probes.iter().map(count).product();
        let others = || {
            let is_used = |own: &Expr| used.iter().any(|other| std::ptr::eq(*other, own));
            match self.table.table.indexes[span.index].is_partial {
                true => 1.0,
                false => self.own_share(conditions.iter().copied().filter(|own| !is_used(own))),
            }
        };
        let (entries, start, rows) = match span.is_unique(&self.table.table.indexes[span.index]) {
            true => (seeks.min(self.rows), seeks * LOOKUP, Some(seeks.min(self.rows) * others())),
            false => {
                let share = self.share(&used);
                let asked = (share < RARE).then(|| self.entries_in(&span, &used)).flatten();
                (asked.unwrap_or(self.rows * share), seeks * SEEK, asked.map(|n| n * others()))
            }
        };
        let cost = start + entries * self.entry_cost(&span);
        Path { spans: vec![span], entries, cost, rows }
    }

    /// Asks the index, unless the plan is going to serve other values too.
    fn entries_in(&self, span: &Span, used: &[&Expr]) -> Option<f64> {
        let known = &self.planner.known;
        let facts = known.facts.filter(|_| !self.is_blind)?;
        known.sample(self.table).filter(|_| !used.iter().any(|own| facts.reads_parameter(own)))?;
        let parts = &self.table.table.indexes[span.index].parts;
        let mut prefixes = vec![Vec::new()];
        for (probe, (_, order)) in span.probes.iter().zip(parts) {
            let values = match probe {
                Probe::Null => vec![Value::Null],
                Probe::One(expr) => vec![facts.value(expr)?],
                Probe::Set(set) if set.len() <= ASKED_VALUES => set.to_vec(),
                _ => return None,
            };
            let longer = prefixes.iter().flat_map(|prefix| {
                values.iter().map(|value| {
                    let mut key = prefix.clone();
                    key::push(&mut key, value, *order);
                    key
                })
            });
            prefixes = longer.collect();
        }
        let edge = |bound: &Option<Bound>| match bound {
            Some(bound) => Some(Some((facts.value(&bound.value)?, bound.is_included))),
            None => Some(None),
        };
        let (low, high) = (edge(&span.low)?, edge(&span.high)?);
        let order = parts.get(span.probes.len()).map_or(Order::default(), |(_, order)| *order);
        let count = |prefix| {
            let (start, end) = key_range(prefix, order, &low, &high);
            let entries = &self.table.table.entries[span.index];
            facts.survey.entries(entries, (Included(start), Excluded(end)))
        };
        prefixes.into_iter().map(count).sum()
    }

    /// Any index but the primary key leads to a row by a second search.
    fn entry_cost(&self, span: &Span) -> f64 {
        let is_direct = self.table.table.indexes[span.index].role == Role::PrimaryKey;
        let read = match is_direct {
            true => 1.0,
            false if self.planner.covered(self.table, span.index).is_some() => 0.7,
            false => 0.7 + LOOKUP,
        };
        read + self.work
    }

    /// The whole table, and each index in whose order it could be read.
    fn wholes(&self, want: Want<'_>) -> Vec<Path> {
        // A search that locks may keep a lock on each row that it passes.
        let locks = if self.table.reading == Reading::Plain { 1.0 } else { 3.0 };
        let path = |spans, each: f64| {
            let cost = WHOLE_TABLE + self.rows * each * locks;
            Path { spans, entries: self.rows, cost, rows: None }
        };
        let mut paths = vec![path(Vec::new(), 1.0 + self.work)];
        for span in self.finder.wholes().filter(|_| !want.order.is_empty()) {
            if self.finder.sorted(std::slice::from_ref(&span), want.order).0 > 0 {
                let each = self.entry_cost(&span);
                paths.push(path(vec![span], each));
            }
        }
        paths
    }
}

impl Planner<'_> {
    /// Whether the statement reads one table, so that nothing else depends on how many rows come.
    pub(super) fn is_lone(&self) -> bool {
        self.known.has_one_table() && !self.has_joins && !self.is_counted
    }

    pub(super) fn scan(&self, table: &TableUse, conditions: Vec<Expr>, want: Want<'_>) -> Planned {
        let own = table.extent();
        let (gates, mut conditions) = split(conditions, |c| !own.is_read_by(c) && c.is_plain());
        if !conditions.iter().any(Expr::is_volatile) {
            conditions.sort_by_key(Expr::has_subquery);
        }
        let (spans, estimate, entries) = self.best_path(table, &Vec::from_iter(&conditions), want);
        let (sorted, is_backward) = Finder::new(table).sorted(&spans, want.order);
        let is_first_wanted = want.rows.is_some() && (sorted > 0 || want.order.is_empty());
        let is_limited = is_first_wanted && entries * estimate.share_for(want.rows) < FEW_ENTRIES;
        let (scan, slots) = self.scan_node(table, spans, conditions, is_backward, is_limited);
        let is_single = scan.is_point();
        let planned = Planned { is_single, sorted, ..self.planned(scan, slots, estimate) };
        match gates.is_empty() {
            true => planned,
            false => self.above(planned, estimate, |input| Gate { input, conditions: gates }),
        }
    }

    /// With the number of entries that it reads.
    fn best_path(
        &self,
        table: &TableUse,
        conditions: &[&Expr],
        want: Want<'_>,
    ) -> (Vec<Span>, Estimate, f64) {
        let finder = Finder::new(table);
        let work = self.work(conditions.iter().copied());
        if let Some(span) = finder.point(conditions) {
            let lookups =
                if table.table.indexes[span.index].role == Role::PrimaryKey { 1 } else { 2 };
            return (vec![span], Estimate::new(1.0, 0.0, LOOKUP * f64::from(lookups) + work), 1.0);
        }
        let is_blind = self.is_lone() && !finder.has_choice(conditions, want.order);
        let rows = if is_blind { TABLE_ROWS } else { self.known.rows(table) };
        let scales = Scales { planner: self, finder, table, is_blind, rows, work };
        let mut paths = scales.searches(conditions);
        // Where the rows are not known, an index that fits is always used.
        if paths.is_empty() || (!is_blind && self.known.sample(table).is_some()) {
            paths.extend(scales.wholes(want));
        }
        if !is_blind {
            self.known.rely_on(table, conditions);
        }
        let told = paths.iter().filter_map(|path| path.rows).reduce(f64::min);
        let rows = told.unwrap_or_else(|| rows * scales.own_share(conditions.iter().copied()));
        let estimate = |path: &Path| {
            let startup = if path.spans.is_empty() { WHOLE_TABLE } else { SEEK.min(path.cost) };
            Estimate::new(rows, startup, path.cost)
        };
        let price = |path: &Path| {
            let (sorted, is_backward) = scales.finder.sorted(&path.spans, want.order);
            let turning = if is_backward { path.entries / rows.max(1.0) } else { 0.0 };
            self.price(estimate(path).then(turning, 1.0), sorted, want)
        };
        let best = paths.into_iter().min_by(|a, b| price(a).total_cmp(&price(b)));
        let best = best.expect("the whole table can be read");
        let estimate = estimate(&best);
        (best.spans, estimate, best.entries)
    }

    /// Where an index's entries hold each column that is needed, if they do.
    fn covered(&self, table: &TableUse, index: usize) -> Option<Covered> {
        let stored = &table.table;
        if stored.indexes[index].role == Role::PrimaryKey || self.is_needed[table.key_slot().0] {
            return None;
        }
        let is_needed = |id: &ColumnId| self.is_needed[table.slot(*id).0];
        let mut lacking = Vec::from_iter((0..stored.columns.len()).filter(is_needed));
        let mut read = |parts: &[(ColumnId, Order)]| {
            let mut all = Vec::new();
            for (id, order) in parts {
                let Some(kind) = stored.columns.get(*id).and_then(|own| legible(own.ty)) else {
                    break;
                };
                let place = lacking.iter().position(|own| own == id);
                all.push((kind, *order, place.map(|place| table.slot(lacking.remove(place)))));
            }
            all.truncate(all.iter().rposition(|part| part.2.is_some()).map_or(0, |last| last + 1));
            all
        };
        let in_entry = read(&stored.indexes[index].parts);
        let in_row_key = read(stored.primary_key().map_or(&[], |key| &key.parts));
        lacking.is_empty().then_some(Covered { in_entry, in_row_key })
    }

    /// With the slots that it fills.
    fn scan_node(
        &self,
        table: &TableUse,
        spans: Vec<Span>,
        conditions: Vec<Expr>,
        is_backward: bool,
        is_limited: bool,
    ) -> (Scan, Vec<Slot>) {
        let is_read = |slot: &Slot| self.is_needed[slot.0];
        let tested = conditions.iter().flat_map(Expr::slots);
        let tested: foldhash::HashSet<Slot> = tested.collect();
        let columns =
            table.column_slots().into_iter().enumerate().filter(|(_, slot)| is_read(slot));
        let equal = Equalities::of(table, &spans);
        // If no row is going to be rejected, one pass over each is enough.
        let is_exact = conditions.iter().all(|condition| equal.imply(condition));
        let (tested, others) =
            columns.clone().partition(|(_, slot)| is_exact || tested.contains(slot));
        let key = Some(table.key_slot()).filter(is_read);
        let fixed = columns.clone().map(|(_, slot)| Some((slot, equal.value_of(slot)?.clone())));
        let fixed = fixed.collect::<Option<_>>().filter(|_| key.is_none());
        let index = spans.first().map(|span| span.index);
        let index = index.filter(|index| spans.iter().all(|span| span.index == *index));
        let scan = Scan {
            table: table.table.clone(),
            alias: table.alias.clone(),
            covered: index.and_then(|index| self.covered(table, index)),
            spans,
            is_backward,
            is_limited,
            conditions,
            is_exact,
            tested,
            others,
            fixed,
            key,
            reading: table.reading,
        };
        (scan, columns.map(|(_, slot)| slot).chain(key).collect())
    }
}
