//! Reading a table, whole or through its indexes.
//!
//! An index only narrows the search. Every condition is tested again on the row, so it does no
//! harm if the row has changed since its entry was read, as it may at the weakest isolation.

use std::sync::Arc;

use foldhash::HashSet;
use koda_kernel::{Bytes, LockWait, MAX_KEY_BYTES, Table};
use koda_values::row::Fields;
use koda_values::{Value, key};

use super::feed::Feed;
use super::lookup::{Stretch, stretches};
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
    /// The columns that the conditions need, in order.
    pub tested: Vec<(ColumnId, Slot)>,
    /// The others that are needed. They are decoded only from rows that pass.
    pub others: Vec<(ColumnId, Slot)>,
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
        let (mut fields, mut next) = (Fields::of(record)?, 0);
        for &(id, slot) in columns {
            fields.skip(id - next)?;
            cx.set(slot, fields.read()?.unwrap_or_else(|| self.table.columns[id].missing.clone()));
            next = id + 1;
        }
        Ok(())
    }

    /// Makes this row the present one, if it meets the conditions.
    #[inline]
    fn offer_row(&self, key: &[u8], record: &[u8], cx: &mut Context<'_>) -> Result<bool> {
        if !self.conditions.is_empty() {
            self.decode(record, &self.tested, cx)?;
            if !Expr::all_hold(&self.conditions, cx)? {
                return Ok(false);
            }
        }
        self.decode(record, &self.others, cx)?;
        self.key.into_iter().for_each(|slot| cx.set(slot, key.into()));
        Ok(true)
    }

    fn holds_rows(&self, index: usize) -> bool {
        self.spans.is_empty() || self.table.indexes[index].role == Role::PrimaryKey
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
        self.get(&self.table.rows, record, cx)?
            .map_or(Ok(false), |row| self.offer_row(record, &row, cx))
    }

    /// Looks up the one key of a point, unless `recent` has it.
    fn fetch(&self, recent: Option<&mut Recent>, cx: &mut Context<'_>) -> Result<bool> {
        let (Span { index, probes, .. }, mut key) =
            (&self.spans[0], std::mem::take(&mut cx.state.key));
        key.clear();
        for (probe, (_, order)) in probes.iter().zip(&self.table.indexes[*index].parts) {
            let Probe::One(expr) = probe else {
                unreachable!("a point has one value for each column")
            };
            match expr.eval(cx)? {
                Value::Null => return Ok(false),
                value => key::push(&mut key, &value, *order),
            }
        }
        let mut get = || self.get(&self.table.entries[*index], &key, cx);
        let found = match recent {
            Some(recent) => recent.get(&key, get)?,
            None => &get()?,
        };
        let is_row =
            found.as_ref().map_or(Ok(false), |record| self.offer_entry(*index, &key, record, cx));
        cx.state.key = key;
        is_row
    }
}

impl Plan for Scan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        if self.is_point() {
            let mut is_done = false;
            return operator(move |cx| {
                Ok(!std::mem::replace(&mut is_done, true) && self.fetch(None, cx)?)
            });
        }
        let mut ahead = stretches(&self.spans, &self.table.indexes, cx)?;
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
        let mut recent = Recent::default();
        self.is_point()
            .then(|| operator(move |cx| self.fetch(Some(&mut recent), cx)).ok())
            .flatten()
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
    ahead: Vec<Stretch>,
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
                let table = if plan.holds_rows(*index) {
                    &plan.table.rows
                } else {
                    &plan.table.entries[*index]
                };
                while let Some((key, record)) =
                    cx.tick().and_then(|()| feed.next(plan, table, cx))?
                {
                    if seen.offer(plan, *index, key, record, cx)? {
                        return Ok(true);
                    }
                }
            }
            *feed = None;
            let Some(Stretch { index, start, end, is_point }) = ahead.pop() else {
                return Ok(false);
            };
            let entries = &plan.table.entries[index];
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
