//! Reading a table, whole or through its indexes.
//!
//! An index only narrows the search. Every condition is tested again on the row, so it does no
//! harm if the row has changed since its entry was read, as it may at the weakest isolation.
//! Only in a snapshot are an entry and its row sure to agree, so only there is an index trusted.

use std::sync::Arc;

use foldhash::HashSet;
use koda_kernel::{Bytes, LockWait, MAX_KEY_BYTES, Table};
use koda_values::row::Fields;

use super::feed::Feed;
use super::lookup::{KeyRange, key_ranges};
use super::lookup_cache::CachedTable;
use super::recent::Recent;
use super::{Explainer, Operator, Plan, Probe, Run, Span, operator};
use crate::Result;
use crate::catalog::{ColumnId, Role};
use crate::context::Context;
use crate::expr::{Expr, Slot};
use crate::storage::StoredTable;

/// Each entry and row is locked for update as it is read.
#[derive(Clone, Copy, Default)]
pub struct Lock {
    pub wait: Option<LockWait>,
}

pub struct Scan {
    pub table: Arc<StoredTable>,
    pub alias: Arc<str>,
    /// None at all means the whole table.
    pub spans: Vec<Span>,
    pub is_backward: bool,
    /// Whether only its first rows are likely to be read.
    pub is_limited: bool,
    pub conditions: Vec<Expr>,
    /// Whether the search of an index itself meets them all.
    pub is_exact: bool,
    /// The columns that are decoded before they are tested, in order.
    pub tested: Vec<(ColumnId, Slot)>,
    /// The others that are needed. They are decoded only from rows that pass.
    pub others: Vec<(ColumnId, Slot)>,
    /// The values of all those columns, if the search fixes them. Then the row need not be read.
    pub fixed: Option<Vec<(Slot, Expr)>>,
    /// Where the row's key goes, if it is wanted.
    pub key: Option<Slot>,
    pub lock: Option<Lock>,
}

impl Scan {
    /// Whether it looks up one key of a unique index.
    pub fn is_point(&self) -> bool {
        matches!(&self.spans[..], [span] if span.is_unique(&self.table.indexes[span.index])
            && span.probes.iter().all(Probe::is_single))
    }

    #[inline]
    fn get(&self, table: &Table, key: &[u8], cx: &mut Context<'_>) -> Result<Option<Bytes>> {
        match self.lock {
            _ if key.len() > MAX_KEY_BYTES => Ok(None),
            None => Ok(cx.access.reader().get(table, key)?),
            Some(lock) => cx.access.waiting(lock.wait, |txn| txn.get_for_update(table, key)),
        }
    }

    #[inline]
    fn decode(
        &self,
        record: &[u8],
        columns: &[(ColumnId, Slot)],
        cx: &mut Context<'_>,
    ) -> Result<()> {
        if columns.is_empty() {
            return Ok(());
        }
        let mut fields = Fields::of(record)?;
        let mut next = 0;
        for &(id, slot) in columns {
            fields.skip(id - next)?;
            if !fields.read_into(&mut cx.state.slots[slot.0])? {
                cx.set(slot, self.table.columns[id].missing.clone());
            }
            next = id + 1;
        }
        Ok(())
    }

    #[inline]
    fn passes(&self, cx: &mut Context<'_>) -> Result<bool> {
        Ok((self.is_exact && cx.access.is_snapshot()) || Expr::all_hold(&self.conditions, cx)?)
    }

    /// Makes this row the present one, if it meets the conditions.
    #[inline]
    fn offer_row(&self, key: &[u8], record: &[u8], cx: &mut Context<'_>) -> Result<bool> {
        self.decode(record, &self.tested, cx)?;
        if !self.passes(cx)? {
            return Ok(false);
        }
        self.decode(record, &self.others, cx)?;
        self.key.into_iter().for_each(|slot| cx.set(slot, key.into()));
        Ok(true)
    }

    fn holds_rows(&self, index: usize) -> bool {
        self.spans.is_empty() || self.table.indexes[index].role == Role::PrimaryKey
    }

    fn entries(&self, index: usize) -> &Table {
        if self.holds_rows(index) { &self.table.rows } else { &self.table.entries[index] }
    }

    #[inline]
    fn offer_entry(
        &self,
        index: usize,
        key: &[u8],
        record: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<bool> {
        if self.holds_rows(index) {
            return self.offer_row(key, record, cx);
        }
        if let Some(fixed) = self.fixed.as_ref().filter(|_| cx.access.is_snapshot()) {
            for (slot, expr) in fixed {
                let value = expr.eval(cx)?;
                cx.set(*slot, value);
            }
            return self.passes(cx);
        }
        if let Some(cached) = CachedTable::of(&self.table.rows, cx) {
            return cached.get(record).map_or(Ok(false), |row| self.offer_row(record, row, cx));
        }
        self.get(&self.table.rows, record, cx)?
            .map_or(Ok(false), |row| self.offer_row(record, &row, cx))
    }

    /// Looks up the one key of a point, with what was `kept` from earlier lookups.
    fn fetch(&self, kept: &mut PointCaches, cx: &mut Context<'_>) -> Result<bool> {
        let Span { index, probes, .. } = &self.spans[0];
        let mut key = std::mem::take(&mut cx.state.key);
        key.clear();
        for (probe, (_, order)) in probes.iter().zip(&self.table.indexes[*index].parts) {
            let Probe::One(expr) = probe else {
                unreachable!("a point has one value for each column")
            };
            if !expr.push_key(&mut key, *order, cx)? {
                return Ok(false);
            }
        }
        let PointCaches { cached, recent } = kept;
        let entries = self.entries(*index);
        if cached.is_none() {
            *cached = CachedTable::of(entries, cx);
        }
        let found = match cached {
            Some(cached) => cached.get(&key),
            None => recent.get(&key, || self.get(entries, &key, cx))?.as_deref(),
        };
        let is_row = found.map_or(Ok(false), |record| self.offer_entry(*index, &key, record, cx));
        cx.state.key = key;
        is_row
    }
}

#[derive(Default)]
struct PointCaches {
    cached: Option<Arc<CachedTable>>,
    recent: Recent<Option<Bytes>>,
}

impl Plan for Scan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        if self.is_point() {
            let mut is_done = false;
            return operator(move |cx| {
                Ok(!std::mem::replace(&mut is_done, true)
                    && self.fetch(&mut PointCaches::default(), cx)?)
            });
        }
        let mut ahead = key_ranges(&self.spans, &self.table.indexes, cx)?;
        if !self.is_backward {
            ahead.reverse();
        }
        let whole = || (0, Feed::new(&self, &self.table.rows, Vec::new(), None, cx));
        let feed = self.spans.is_empty().then(whole);
        let has_many_indexes = self.spans.windows(2).any(|pair| pair[0].index != pair[1].index);
        Ok(Box::new(Walk {
            plan: self,
            ahead,
            feed,
            seen: Seen { keys: has_many_indexes.then(HashSet::default), bytes: 0 },
        }))
    }

    fn repeated(self: Arc<Self>) -> Option<Run> {
        let mut kept = PointCaches::default();
        self.is_point().then(|| operator(move |cx| self.fetch(&mut kept, cx)).ok()).flatten()
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let mut title = format!("Scan {}", self.table.name);
        if *self.alias != self.table.name {
            title += &format!(" as {}", self.alias);
        }
        let mut ways: Vec<String> = Vec::new();
        for span in &self.spans {
            let index = &self.table.indexes[span.index];
            let used = span.probes.len() + usize::from(span.low.is_some() || span.high.is_some());
            let way =
                format!("{} ({})", index.name, self.table.column_list(index.columns().take(used)));
            let way = way.trim_end_matches(" ()").to_owned();
            ways.extend((!ways.contains(&way)).then_some(way));
        }
        if !ways.is_empty() {
            title += &format!(" by {}", ways.join(" or "));
        }
        title += if self.is_backward { " backward" } else { "" };
        title += if self.lock.is_some() { " for update" } else { "" };
        out.node(title + &out.conditions("where", &self.conditions), &self.conditions, []);
    }
}

struct Walk {
    plan: Arc<Scan>,
    /// The next is the last.
    ahead: Vec<KeyRange>,
    /// With the place of its index.
    feed: Option<(usize, Feed)>,
    seen: Seen,
}

/// The keys of the rows so far, if two indexes may lead to the same row.
struct Seen {
    keys: Option<HashSet<Vec<u8>>>,
    bytes: usize,
}

impl Seen {
    #[inline]
    fn offer(
        &mut self,
        scan: &Scan,
        index: usize,
        key: &[u8],
        record: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<bool> {
        if let Some(keys) = &mut self.keys {
            let row_key = if scan.holds_rows(index) { key } else { record };
            if !keys.insert(row_key.to_vec()) {
                return Ok(false);
            }
            self.bytes += row_key.len() + super::row_bytes(&[]);
            cx.check_memory(self.bytes, "a search of several indexes")?;
        }
        scan.offer_entry(index, key, record, cx)
    }
}

impl Operator for Walk {
    fn next(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        let Self { plan, ahead, feed, seen } = self;
        loop {
            if let Some((index, feed)) = feed {
                let table = plan.entries(*index);
                while let Some((key, record)) =
                    cx.tick().and_then(|()| feed.next(plan, table, cx))?
                {
                    if seen.offer(plan, *index, key, record, cx)? {
                        return Ok(true);
                    }
                }
            }
            *feed = None;
            let Some(KeyRange { index, start, end, is_point }) = ahead.pop() else {
                return Ok(false);
            };
            let entries = plan.entries(index);
            cx.tick()?;
            if !is_point {
                *feed = Some((index, Feed::new(plan, entries, start, Some(end), cx)));
            } else if let Some(record) = plan.get(entries, &start, cx)?
                && seen.offer(plan, index, &start, &record, cx)?
            {
                return Ok(true);
            }
        }
    }
}
