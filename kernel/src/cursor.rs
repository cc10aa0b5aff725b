use std::iter::FusedIterator;

use bytes::Bytes;

use crate::engine::Engine;
use crate::ids::TxnId;
use crate::key_range::Interval;
use crate::tree::Tree;
use crate::txn::{BatchRow, Direction, Work};
use crate::{KeyRange, Result, Table, Transaction};

/// The most rows to read ahead.
const MAX_BATCH_ROWS: usize = 1024;

/// A scan that borrows its transaction only one step at a time, so that the transaction can
/// write between steps. Each step sees those writes, and no key is skipped or returned twice.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let db = koda_kernel::Database::open(&folder)?;
/// # let sessions = db.open_table("sessions")?;
/// let mut txn = db.begin()?;
/// let mut cursor = sessions.cursor(..);
/// while let Some((key, record)) = cursor.next(&txn)? {
///     if record.is_empty() {
///         txn.delete(&sessions, key)?;
///     }
/// }
/// txn.commit()?;
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Cursor {
    table: Table,
    /// The keys that have not been returned, apart from those that `ahead` has passed.
    rest: Interval,
    ahead: Option<ReadAhead>,
}

/// Rows that were read, and locked, before they were asked for.
#[derive(Debug)]
struct ReadAhead {
    /// It is good only while these stay the same.
    valid_for: (TxnId, u64, Direction),
    bytes: Bytes,
    rows: std::vec::IntoIter<BatchRow>,
    /// What lies beyond `rows`.
    unread: Interval,
    last_returned: Option<std::ops::Range<usize>>,
    /// It starts at one and doubles, so a scan locks at most twice as many rows as it uses.
    limit: usize,
}

impl Cursor {
    pub(crate) fn new(table: Table, range: impl KeyRange) -> Self {
        Self { table, rest: range.interval(), ahead: None }
    }

    /// The lowest key that is left in the range, and its record.
    pub fn next(&mut self, txn: &Transaction) -> Result<Option<(Bytes, Bytes)>> {
        self.step(txn, Direction::Forward)
    }

    /// The highest key that is left in the range, and its record.
    pub fn next_back(&mut self, txn: &Transaction) -> Result<Option<(Bytes, Bytes)>> {
        self.step(txn, Direction::Backward)
    }

    #[inline]
    fn step(&mut self, txn: &Transaction, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
        let outcome = txn.read(|engine, work| self.advance(engine, work, direction));
        if outcome.is_err() {
            self.settle();
            self.ahead = None;
        }
        outcome
    }

    #[inline]
    fn advance(
        &mut self,
        engine: &Engine,
        work: &mut Work,
        direction: Direction,
    ) -> Result<Option<(Bytes, Bytes)>> {
        let valid_for = (work.id(), work.writes, direction);
        if !self.ahead.as_ref().is_some_and(|a| a.valid_for == valid_for && a.rows.len() > 0) {
            self.settle();
            let (mut unread, limit) = match self.ahead.take().filter(|a| a.valid_for == valid_for) {
                Some(spent) => (spent.unread, (spent.limit * 2).min(MAX_BATCH_ROWS)),
                None => (self.rest.clone(), 1),
            };
            let batch =
                work.scan(engine, self.table.state(engine)?, &mut unread, direction, limit)?;
            let (bytes, rows) = (batch.bytes.into(), batch.rows.into_iter());
            self.ahead =
                Some(ReadAhead { valid_for, bytes, rows, unread, last_returned: None, limit });
        }
        let Some(ahead) = &mut self.ahead else { return Ok(None) };
        let Some(row) = ahead.rows.next() else { return Ok(None) };
        let record = match row.chain {
            None => ahead.bytes.slice(row.key.end..row.end),
            Some(chain) => {
                Tree::at(&engine.store, self.table.state(engine)?.root)?.read_chain(chain)?.into()
            }
        };
        ahead.last_returned = Some(row.key.clone());
        Ok(Some((ahead.bytes.slice(row.key), record)))
    }

    /// Brings `rest` up to date.
    fn settle(&mut self) {
        if let Some(ahead) = &mut self.ahead
            && let Some(key) = ahead.last_returned.take()
        {
            self.rest.pass(ahead.valid_for.2, &ahead.bytes[key]);
        }
    }
}

/// The keys and records of a range, in order, from [`Transaction::range`]. It can be reversed.
/// It ends after an error.
#[derive(Debug)]
#[must_use = "a range reads nothing until it is iterated"]
pub struct Range<'a> {
    txn: &'a Transaction,
    cursor: Option<Cursor>,
}

impl<'a> Range<'a> {
    pub(crate) fn new(txn: &'a Transaction, cursor: Cursor) -> Self {
        Self { txn, cursor: Some(cursor) }
    }

    #[inline]
    fn step(&mut self, direction: Direction) -> Option<Result<(Bytes, Bytes)>> {
        let row = self.cursor.as_mut()?.step(self.txn, direction).transpose();
        if !matches!(row, Some(Ok(_))) {
            self.cursor = None;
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
