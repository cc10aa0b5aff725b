//! Reading a table, whole or through its indexes.
//!
//! An index only narrows the search. Every condition is tested again on the row, so it does no
//! harm if the row has changed since its entry was read, as it may at the weakest isolation.
//! Only in a snapshot are an entry and its row sure to agree, so only there is an index trusted.

use std::sync::Arc;

use koda_kernel::{Bytes, LockMode, LockWait, MAX_KEY_BYTES, Table};
use koda_values::row::Fields;

use super::Context;
use super::feed::Feed;
use super::key_set::KeySet;
use super::lookup::{KeyRange, key_ranges};
use super::lookup_cache::CachedTable;
use super::recent::Recent;
use super::{Explainer, Operator, Plan, Run, operator};
use crate::Result;
use crate::catalog::{ColumnId, Role};
use crate::expr::{Expr, Slot};
use crate::logical::Reading;
use crate::plan::{Covered, Node, Probe, Scan, Span};

impl Scan {
    #[inline]
    fn get(&self, table: &Table, key: &[u8], cx: &mut Context<'_>) -> Result<Option<Bytes>> {
        match self.own_locks(cx) {
            _ if key.len() > MAX_KEY_BYTES => Ok(None),
            None => Ok(cx.reader(self.reading).get(table, key)?),
            Some((true, wait)) => cx.access.waiting(wait, |txn| txn.get_for_update(table, key)),
            Some((false, wait)) => {
                cx.access.waiting(wait, |txn| txn.lock_row(table, key, LockMode::Shared))
            }
        }
    }

    /// If it locks as it reads in a way of its own: whether for update, and how it waits.
    #[inline]
    pub(super) fn own_locks(&self, cx: &Context<'_>) -> Option<(bool, Option<LockWait>)> {
        match self.reading {
            Reading::Locking { for_update, wait } if !self.is_from_snapshot(cx) => {
                Some((for_update, wait))
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn is_from_snapshot(&self, cx: &Context<'_>) -> bool {
        cx.reader(self.reading).reads_snapshot()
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
            if !fields.read_into(&mut cx.state.statement.slots[slot.0])? {
                cx.set(slot, self.table.columns[id].missing.clone());
            }
            next = id + 1;
        }
        Ok(())
    }

    /// It `is_trusted` if it reads a snapshot.
    #[inline]
    fn passes(&self, is_trusted: bool, cx: &mut Context<'_>) -> Result<bool> {
        Ok((self.is_exact && is_trusted) || Expr::all_hold(&self.conditions, cx)?)
    }

    /// Makes this row the present one, if it meets the conditions.
    #[inline]
    fn offer_row(
        &self,
        key: &[u8],
        record: &[u8],
        is_trusted: bool,
        cx: &mut Context<'_>,
    ) -> Result<bool> {
        self.decode(record, &self.tested, cx)?;
        if !self.passes(is_trusted, cx)? {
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
        is_trusted: bool,
        cx: &mut Context<'_>,
    ) -> Result<bool> {
        cx.state.statement.rows_read += 1;
        if self.holds_rows(index) {
            return self.offer_row(key, record, is_trusted, cx);
        }
        if let Some(fixed) = self.fixed.as_ref().filter(|_| is_trusted) {
            for (slot, expr) in fixed {
                let value = expr.eval(cx)?;
                cx.set(*slot, value);
            }
            return self.passes(is_trusted, cx);
        }
        // If an entry cannot be read, its row may yet be.
        if is_trusted
            && self.covered.as_ref().is_some_and(|own| own.read(key, record, cx).is_some())
        {
            return self.passes(is_trusted, cx);
        }
        if let Some(cached) = CachedTable::of(self, &self.table.rows, cx) {
            return cached
                .get(record)
                .map_or(Ok(false), |row| self.offer_row(record, row, is_trusted, cx));
        }
        self.get(&self.table.rows, record, cx)?
            .map_or(Ok(false), |row| self.offer_row(record, &row, is_trusted, cx))
    }

    /// Looks up the one key of a point, with what was `kept` from earlier lookups.
    fn fetch(&self, kept: &mut PointCaches, cx: &mut Context<'_>) -> Result<bool> {
        let Span { index, probes, .. } = &self.spans[0];
        let mut key = std::mem::take(&mut cx.state.statement.key);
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
            *cached = CachedTable::of(self, entries, cx);
        }
        let found = match cached {
            Some(cached) => cached.get(&key),
            None => recent.get(&key, || self.get(entries, &key, cx))?.as_deref(),
        };
        let is_row = found.map_or(Ok(false), |record| {
            self.offer_entry(*index, &key, record, self.is_from_snapshot(cx), cx)
        });
        cx.state.statement.key = key;
        is_row
    }
}

impl Covered {
    #[inline]
    fn read(&self, entry: &[u8], row_key: &[u8], cx: &mut Context<'_>) -> Option<()> {
        for (parts, mut key) in [(&self.in_entry, entry), (&self.in_row_key, row_key)] {
            for (kind, order, slot) in parts {
                let value = kind.take(&mut key, *order)?;
                if let Some(slot) = slot {
                    cx.set(*slot, value);
                }
            }
        }
        Some(())
    }
}

#[derive(Default)]
struct PointCaches {
    cached: Option<Arc<CachedTable>>,
    recent: Recent<Option<Bytes>>,
}

impl Node {
    /// If it looks up one row, an operator that does so anew at each call. That saves a join from
    /// opening it for each row.
    pub(super) fn repeated(&self) -> Option<Run> {
        let Self::Scan(scan) = self else { return None };
        let scan = scan.is_point().then(|| scan.clone())?;
        let mut kept = PointCaches::default();
        operator(move |cx| scan.fetch(&mut kept, cx)).ok()
    }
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
        let keys = has_many_indexes.then(Box::default);
        let seen = Seen { keys, is_trusted: self.is_from_snapshot(cx) };
        Ok(Box::new(Walk { plan: self, ahead, feed, seen }))
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let mut title = format!("Scan {}", crate::syntax::dotted(&self.table.name));
        if *self.alias != *crate::syntax::bare(&self.table.name) {
            title += &format!(" as {}", self.alias);
        }
        let mut ways: Vec<String> = Vec::new();
        for span in &self.spans {
            let index = &self.table.indexes[span.index];
            let used = span.probes.len() + usize::from(span.low.is_some() || span.high.is_some());
            let way = format!(
                "{} ({})",
                crate::syntax::bare(&index.name),
                self.table.column_list(index.columns().take(used).skip(index.is_partial.into()))
            );
            let way = way.trim_end_matches(" ()").to_owned();
            ways.extend((!ways.contains(&way)).then_some(way));
        }
        if !ways.is_empty() {
            title += &format!(" by {}", ways.join(" or "));
        }
        title += if self.is_backward { " backward" } else { "" };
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

struct Seen {
    /// The keys of the rows so far, if two indexes may lead to the same row.
    keys: Option<Box<KeySet>>,
    /// Asking a transaction for each row would take longer than reading the row.
    is_trusted: bool,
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
            if !keys.insert(row_key, cx.work_bytes())? {
                return Ok(false);
            }
        }
        scan.offer_entry(index, key, record, self.is_trusted, cx)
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
