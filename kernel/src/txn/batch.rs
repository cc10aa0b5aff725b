//! Rows copied from one leaf, so that a scan holds no latch while its user has them.

use std::ops::Range;
use std::sync::Arc;

use crate::base::Result;
use crate::base::key_range::{Direction, Interval, edge, successor};
use crate::btree::{Target, Tree};
use crate::format::page::node::Node;
use crate::format::page::row::{Row, Stamp};
use crate::mvcc::TxnEntry;

/// The most rows to read ahead.
pub(crate) const MAX_ROWS: usize = 1024;
/// The first batch of a scan that need not be frugal with locks. Most scans end within it.
pub(crate) const FIRST_ROWS: usize = 16;
/// A scan that has read this many rows is likely to go on. It reads leaves ahead, and keeps out of
/// the cache.
const LONG_ROWS: usize = 128;
/// A batch ends early once long records have made it this large.
const MAX_BYTES: usize = 256 << 10;

/// What a scan wants of its next batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub direction: Direction,
    pub limit: usize,
    /// Whether to copy records as well as keys.
    pub records: bool,
    pub for_update: bool,
}

impl Request {
    /// The first batch of keys and records, in key order.
    pub const ALL: Self =
        Self { direction: Direction::Forward, limit: FIRST_ROWS, records: true, for_update: false };
    /// The same, without the records.
    pub const KEYS: Self = Self { records: false, ..Self::ALL };

    /// For a scan that has read `count` rows, and may read as many more.
    pub fn after(self, count: usize) -> Self {
        Self { limit: count.clamp(self.limit, MAX_ROWS), ..self }
    }

    /// The leaf where a batch of `rest` starts.
    pub fn target(self, rest: &Interval) -> Target<'_> {
        match self.direction {
            Direction::Forward => Target::At(&rest.start),
            Direction::Backward => rest.end.as_deref().map_or(Target::End, Target::Before),
        }
    }

    pub fn hint(self) -> koda_buffer::AccessHint {
        if self.limit >= LONG_ROWS {
            koda_buffer::AccessHint::Once
        } else {
            koda_buffer::AccessHint::Keep
        }
    }
}

/// What a reader makes of a row, under its leaf's latch.
pub(crate) enum Verdict {
    /// Take it as it stands: a record, or nothing if it is a ghost.
    Take,
    Skip,
    /// The row is locked. End the batch before it.
    Wait,
    /// Look for an older version, starting with this transaction's.
    Older(Option<Arc<TxnEntry>>),
}

/// Why a batch ended before its leaf did.
pub(crate) enum Stop {
    /// The batch is full, and this is its last key.
    Full(Vec<u8>),
    /// The scan must wait for the lock on this key, which is not in the batch.
    Locked(Vec<u8>),
}

/// Rows that have been copied out, in the order of the scan.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub bytes: Vec<u8>,
    pub rows: Vec<BatchRow>,
    /// The rows, by position, whose records are yet to be worked out.
    unresolved: Vec<(usize, Unresolved)>,
}

/// Where one row is in its batch's bytes.
#[derive(Clone, Debug)]
pub(crate) struct BatchRow {
    pub key: Range<usize>,
    pub record: Range<usize>,
}

#[derive(Debug)]
enum Unresolved {
    /// The record is compressed, or is in an overflow chain.
    Stored(Stamp),
    Older(Option<Arc<TxnEntry>>),
}

impl Batch {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.rows.clear();
        self.unresolved.clear();
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.rows.iter().map(|row| (&self.bytes[row.key.clone()], &self.bytes[row.record.clone()]))
    }

    /// Starts afresh with the rows of `leaf` that are in `rest`, as `judge` allows.
    #[inline]
    pub fn fill(
        &mut self,
        leaf: Node<'_>,
        rest: &Interval,
        request: Request,
        mut judge: impl FnMut(&[u8], Row<'_>) -> Verdict,
    ) -> Option<Stop> {
        self.clear();
        let prefix = leaf.prefix();
        let mut slots = slots_in(leaf, rest);
        if !slots.is_empty() {
            let rows = request.limit.min(slots.len());
            let typical = prefix.len() + leaf.bytes_of(slots.start);
            self.bytes.reserve((typical * rows).min(2 * koda_buffer::PAGE_BYTES));
            self.rows.reserve(rows);
        }
        while let Some(slot) = match request.direction {
            Direction::Forward => slots.next(),
            Direction::Backward => slots.next_back(),
        } {
            let start = self.bytes.len();
            let row = Row::of(leaf.value(slot));
            self.bytes.extend_from_slice(prefix);
            self.bytes.extend_from_slice(leaf.suffix(slot));
            let key = start..self.bytes.len();
            match judge(&self.bytes[start..], row) {
                Verdict::Take if !row.stamp.is_ghost() => self.add_record(row.trimmed(), request),
                Verdict::Take | Verdict::Skip => {
                    self.bytes.truncate(start);
                    continue;
                }
                Verdict::Wait => return Some(Stop::Locked(leaf.key(slot))),
                Verdict::Older(by) => {
                    self.unresolved.push((self.rows.len(), Unresolved::Older(by)))
                }
            }
            self.rows.push(BatchRow { record: key.end..self.bytes.len(), key });
            if self.rows.len() == request.limit {
                return Some(Stop::Full(leaf.key(slot)));
            }
        }
        None
    }

    #[inline]
    fn add_record(&mut self, row: Row<'_>, request: Request) {
        if request.records {
            self.bytes.extend_from_slice(row.data);
            if !row.is_plain() {
                self.unresolved.push((self.rows.len(), Unresolved::Stored(row.stamp)));
            }
        }
    }

    /// Finishes the batch, with no latch held, and takes `read` off `rest`. `older` finds the row
    /// to take in place of one that a snapshot does not see.
    pub fn resolve(
        &mut self,
        tree: Tree<'_>,
        request: Request,
        rest: &mut Interval,
        read: Interval,
        older: impl Fn(&[u8], Option<Arc<TxnEntry>>) -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut absent = Vec::new();
        let mut last = None;
        for (at, unresolved) in std::mem::take(&mut self.unresolved) {
            let BatchRow { key, record } = self.rows[at].clone();
            let value = match unresolved {
                Unresolved::Stored(stamp) => Row { stamp, data: &self.bytes[record] }.to_value(),
                Unresolved::Older(by) => match older(&self.bytes[key.clone()], by)? {
                    Some(value) => value.into(),
                    None => {
                        absent.push(at);
                        continue;
                    }
                },
            };
            let start = self.bytes.len();
            if request.records {
                tree.read_record(Row::of(&value), &mut self.bytes)?;
            }
            self.rows[at].record = start..self.bytes.len();
            if self.bytes.len() > MAX_BYTES {
                self.rows.truncate(at + 1);
                last = Some(key);
                break;
            }
        }
        for at in absent.into_iter().rev() {
            self.rows.remove(at);
        }
        match last {
            Some(key) => rest.pass(request.direction, &self.bytes[key]),
            None => rest.remove_from(request.direction, read),
        }
        Ok(())
    }
}

/// The slots of `leaf` whose keys are in `range`.
#[inline]
pub(crate) fn slots_in(leaf: Node<'_>, range: &Interval) -> Range<usize> {
    leaf.rank(&range.start)..range.end.as_ref().map_or(leaf.count(), |end| leaf.rank(end))
}

/// The part of `rest` that a batch accounts for, gaps and all.
pub(crate) fn stretch_read(
    leaf: Node<'_>,
    rest: &Interval,
    direction: Direction,
    stop: Option<&Stop>,
) -> Interval {
    let start = &*rest.start;
    let end = rest.end.as_deref();
    let until = |end| Interval { start: edge(start), end };
    let from = |start| Interval { start, end: end.map(edge) };
    match (direction, stop) {
        (Direction::Forward, Some(Stop::Full(key))) => until(Some(successor(key))),
        (Direction::Forward, Some(Stop::Locked(key))) => until(Some(edge(key))),
        (Direction::Forward, None) => until(end.into_iter().chain(leaf.high()).min().map(edge)),
        (Direction::Backward, Some(Stop::Full(key))) => from(edge(key)),
        (Direction::Backward, Some(Stop::Locked(key))) => from(successor(key)),
        (Direction::Backward, None) => from(edge(leaf.low().max(start))),
    }
}
