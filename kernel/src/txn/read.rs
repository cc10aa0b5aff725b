//! Reading under locks: one key, or a batch of a scan.

use std::ops::Range;

use bytes::Bytes;
use koda_buffer::Need;
use koda_locking::Mode;

use super::Work;
use crate::Result;
use crate::engine::Engine;
use crate::key_range::{Interval, successor};
use crate::page::node::Node;
use crate::page::row::{Chain, Row};
use crate::table::TableState;
use crate::tree::{Target, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// Rows copied from one leaf, in the order of the scan.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub bytes: Vec<u8>,
    pub rows: Vec<BatchRow>,
}

#[derive(Debug)]
pub(crate) struct BatchRow {
    pub key: Range<usize>,
    /// The record follows the key in the batch's bytes, up to here, unless it is in `chain`.
    pub end: usize,
    pub chain: Option<Chain>,
}

/// Why a batch ended before its leaf did.
enum Stop {
    /// It is full, and this was its last key.
    Full(Vec<u8>),
    /// Another transaction may have written this key, which is not in the batch.
    Locked(Vec<u8>),
}

impl Work {
    #[inline]
    pub fn get(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        mode: Mode,
    ) -> Result<Option<Bytes>> {
        self.lock_key(engine, table, key, mode)?;
        let tree = Tree::at(&engine.store, table.root)?;
        let leaf = tree.leaf(Target::At(key), Need::Keep)?;
        let row = Node(&leaf).search(key).ok().map(|slot| Row::of(Node(&leaf).value(slot)));
        let Some(row) = row.filter(|row| !row.stamp.is_ghost()) else { return Ok(None) };
        let Some(chain) = row.chain() else { return Ok(Some(Bytes::copy_from_slice(row.data))) };
        drop(leaf);
        Ok(Some(tree.read_chain(chain)?.into()))
    }

    /// Reads up to `limit` rows from one end of `rest`, locks the range that they came from,
    /// and takes that off `rest`. The batch is empty only if `rest` has run out.
    ///
    /// It waits only for what stands before its first row, so reading ahead never blocks.
    pub fn scan(
        &mut self,
        engine: &Engine,
        table: &TableState,
        rest: &mut Interval,
        direction: Direction,
        limit: usize,
    ) -> Result<Batch> {
        let Some(voids) = self.voids.as_mut().filter(|_| limit == 1) else {
            return self.read_batch(engine, table, rest, direction, limit);
        };
        let mut void = rest.clone();
        voids.skip(table.id, rest, direction);
        let batch = self.read_batch(engine, table, rest, direction, limit)?;
        if let Some(first) = batch.rows.first() {
            void.pass(direction.reversed(), &batch.bytes[first.key.clone()]);
        }
        self.voids.get_or_insert_default().note(table.id, void);
        Ok(batch)
    }

    fn read_batch(
        &mut self,
        engine: &Engine,
        table: &TableState,
        rest: &mut Interval,
        direction: Direction,
        mut limit: usize,
    ) -> Result<Batch> {
        let need = if limit > 1 { Need::Once } else { Need::Keep };
        loop {
            let prepared = engine.locks.prepare_scan(&mut self.locker, table.id);
            let table_locked = prepared.map_err(|refusal| self.refused(refusal, table, None))?;
            table.check_alive()?;
            if rest.is_empty() {
                return Ok(Batch::default());
            }
            let target = match direction {
                Direction::Forward => Target::At(&rest.start),
                Direction::Backward => rest.end.as_deref().map_or(Target::End, Target::Before),
            };
            let leaf = Tree::at(&engine.store, table.root)?.leaf(target, need)?;
            let readable =
                |key: &[u8]| table_locked || engine.locks.is_readable(&self.locker, table.id, key);
            let (batch, stop) = copy_rows(Node(&leaf), rest, direction, limit, readable);
            let read = stretch_read(Node(&leaf), rest, direction, stop.as_ref());
            let locked = match table_locked || read.is_empty() {
                true => Ok(()),
                false => engine.locks.lock_range(
                    &mut self.locker,
                    table.id,
                    &read.start,
                    read.end.as_deref(),
                ),
            };
            drop(leaf); // L3.

            match locked {
                Ok(()) => rest.remove_from(direction, read),
                Err(_) if limit > 1 => {
                    limit = 1;
                    continue;
                }
                Err(wanted) => {
                    self.lock_key(engine, table, &wanted, Mode::Shared)?;
                    continue;
                }
            }
            match stop {
                _ if !batch.rows.is_empty() => return Ok(batch),
                Some(Stop::Locked(key)) => self.lock_key(engine, table, &key, Mode::Shared)?,
                _ => {}
            }
        }
    }
}

fn copy_rows(
    leaf: Node<'_>,
    rest: &Interval,
    direction: Direction,
    limit: usize,
    readable: impl Fn(&[u8]) -> bool,
) -> (Batch, Option<Stop>) {
    let mut slots =
        leaf.rank(&rest.start)..rest.end.as_ref().map_or(leaf.count(), |end| leaf.rank(end));
    let mut batch = Batch { bytes: Vec::new(), rows: Vec::with_capacity(limit.min(slots.len())) };
    while let Some(slot) = match direction {
        Direction::Forward => slots.next(),
        Direction::Backward => slots.next_back(),
    } {
        let (start, row) = (batch.bytes.len(), Row::of(leaf.value(slot)));
        if start == 0 {
            let typical = leaf.prefix().len() + leaf.bytes_of(slot);
            batch.bytes.reserve((typical * batch.rows.capacity()).min(2 * koda_buffer::PAGE_BYTES));
        }
        batch.bytes.extend_from_slice(leaf.prefix());
        batch.bytes.extend_from_slice(leaf.suffix(slot));
        let key = start..batch.bytes.len();
        // A ghost counts too: its delete may yet be rolled back.
        if !readable(&batch.bytes[key.clone()]) {
            return (batch, Some(Stop::Locked(leaf.key(slot))));
        }
        if row.stamp.is_ghost() {
            batch.bytes.truncate(start);
            continue;
        }
        batch.bytes.extend_from_slice(row.data);
        batch.rows.push(BatchRow { key, end: batch.bytes.len(), chain: row.chain() });
        if batch.rows.len() == limit {
            return (batch, Some(Stop::Full(leaf.key(slot))));
        }
    }
    (batch, None)
}

/// The part of `rest` that a batch accounts for, gaps and all.
fn stretch_read(
    leaf: Node<'_>,
    rest: &Interval,
    direction: Direction,
    stop: Option<&Stop>,
) -> Interval {
    let mut read = rest.clone();
    match (direction, stop) {
        (Direction::Forward, Some(Stop::Full(key))) => read.end = Some(successor(key)),
        (Direction::Forward, Some(Stop::Locked(key))) => read.end = Some(key.clone()),
        (Direction::Forward, None) => {
            read.end = rest.end.as_deref().into_iter().chain(leaf.high()).min().map(<[u8]>::to_vec);
        }
        (Direction::Backward, Some(Stop::Full(key))) => read.start = key.clone(),
        (Direction::Backward, Some(Stop::Locked(key))) => read.start = successor(key),
        (Direction::Backward, None) => read.start = leaf.low().max(&rest.start).to_vec(),
    }
    read
}
