//! A scan that is taken a row at a time, from either end.

use std::iter::FusedIterator;

use bytes::Bytes;

use crate::base::Result;
use crate::base::key_range::{Direction, Interval};
use crate::db::{Reader, Table};
use crate::txn::Moment;
use crate::txn::batch::{Batch, BatchRow, FIRST_ROWS, Request};

/// A scan borrows its reader only one step at a time, and each step sees the writes before it.
#[derive(Debug)]
pub(crate) struct Scan {
    table: Table,
    pub for_update: bool,
    /// The keys that have not been returned, apart from those that `ahead` has passed.
    rest: Interval,
    ahead: Option<ReadAhead>,
}

/// Rows that were read, and perhaps locked, before they were asked for.
#[derive(Debug)]
struct ReadAhead {
    /// It is good only while these stay the same.
    valid_for: (Moment, Direction),
    bytes: Bytes,
    rows: std::vec::IntoIter<BatchRow>,
    /// What lies beyond `rows`.
    unread: Interval,
    last_returned: Option<std::ops::Range<usize>>,
    /// The rows read so far. The next batch is no longer than that, so a scan locks at most twice
    /// as many as it uses.
    count: usize,
}

impl Scan {
    pub fn new(table: Table, rest: Interval) -> Self {
        Self { table, for_update: false, rest, ahead: None }
    }

    pub fn restart(&mut self, rest: Interval) {
        self.rest = rest;
        self.ahead = None;
    }

    #[inline]
    pub fn step(
        &mut self,
        reader: &Reader,
        direction: Direction,
    ) -> Result<Option<(Bytes, Bytes)>> {
        let valid_for = (reader.moment(&self.table)?, direction);
        if !self.ahead.as_ref().is_some_and(|a| a.valid_for == valid_for && a.rows.len() > 0) {
            self.read_ahead(reader, valid_for)?;
        }
        let Some(ahead) = &mut self.ahead else { return Ok(None) };
        let Some(BatchRow { key, record }) = ahead.rows.next() else { return Ok(None) };
        ahead.last_returned = Some(key.clone());
        Ok(Some((ahead.bytes.slice(key), ahead.bytes.slice(record))))
    }

    fn read_ahead(&mut self, reader: &Reader, valid_for: (Moment, Direction)) -> Result<()> {
        let spent = self.ahead.take();
        if let Some(ReadAhead { valid_for, bytes, last_returned: Some(key), .. }) = &spent {
            self.rest.pass(valid_for.1, &bytes[key.clone()]);
        }
        // Reading far ahead is wasted on a transaction that writes between the steps.
        let is_frugal = match valid_for.0 {
            Moment::Transaction { .. } => true,
            Moment::Lockless { .. } => self.for_update || spent.is_some(),
            Moment::Snapshot(_) => false,
        };
        let (mut unread, count) = match spent.filter(|spent| spent.valid_for == valid_for) {
            Some(spent) => (spent.unread, spent.count),
            None => (self.rest.clone(), 0),
        };
        let limit = if is_frugal { 1 } else { FIRST_ROWS };
        let first =
            Request { direction: valid_for.1, limit, records: true, for_update: self.for_update };
        // A record that is locked for update is kept from other updaters, so take none early.
        let request = if self.for_update { first } else { first.after(count) };
        let mut batch = Batch::default();
        reader.read_batch(&self.table, &mut unread, request, &mut batch)?;
        let count = count.saturating_add(batch.rows.len());
        let bytes = batch.bytes.into();
        let rows = batch.rows.into_iter();
        self.ahead = Some(ReadAhead { valid_for, bytes, rows, unread, last_returned: None, count });
        Ok(())
    }
}

/// The keys and records of a range, in order, from [`Reader::range`]. It can be reversed. It ends
/// after an error.
#[derive(Debug)]
#[must_use = "a range reads nothing until it is iterated"]
pub struct Range<'a> {
    reader: &'a Reader,
    scan: Option<Scan>,
}

impl<'a> Range<'a> {
    pub(crate) fn new(reader: &'a Reader, scan: Scan) -> Self {
        Self { reader, scan: Some(scan) }
    }

    #[inline]
    fn step(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        let row = self.scan.as_mut()?.step(self.reader, direction).transpose();
        if !matches!(row, Some(Ok(_))) {
            self.scan = None;
        }
        row
    }
}

impl Iterator for Range<'_> {
    type Item = Result<(Bytes, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(Direction::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Range<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Direction::Backward)
    }
}

impl FusedIterator for Range<'_> {}
