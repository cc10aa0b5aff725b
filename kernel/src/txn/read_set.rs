//! What a transaction has read with no locks, so that it can lock that later.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::base::key_range::{Edge, Interval, edge};
use crate::catalog::table_state::TableState;

/// Past this much for one table, neighbours are joined, with the keys between them.
const MAX_BYTES: usize = 4 << 20;
/// A new range is compared with this many of the latest. It most often goes on from one of those,
/// or repeats it.
const RECENT_RANGES: usize = 8;

/// By the number of the table, which is the order that they are locked in.
#[derive(Debug, Default)]
pub(super) struct ReadSet(BTreeMap<u64, TableReads>);

impl ReadSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The reads of `table`. Asking for them notes that the table itself has been looked at.
    #[inline]
    pub fn of(&mut self, table: &Arc<TableState>) -> &mut TableReads {
        self.0
            .entry(table.id.number)
            .or_insert_with(|| TableReads { table: table.clone(), reads: Reads::default() })
    }

    pub fn tables(&mut self) -> impl Iterator<Item = &mut TableReads> {
        self.0.values_mut()
    }
}

#[derive(Debug)]
pub(super) struct TableReads {
    pub table: Arc<TableState>,
    pub reads: Reads,
}

/// Keys, whether or not they were there, and ranges.
#[derive(Debug, Default)]
pub(super) struct Reads {
    pub keys: BTreeSet<Edge>,
    pub ranges: Vec<Interval>,
    /// About how much memory those take.
    bytes: usize,
}

impl Reads {
    pub fn add_key(&mut self, key: &[u8]) {
        if self.keys.insert(edge(key)) {
            self.grow(key_bytes(key));
        }
    }

    pub fn add_range(&mut self, range: Interval) {
        if range.is_empty() {
            return;
        }
        let mut recent = self.ranges.iter_mut().rev().take(RECENT_RANGES);
        let bytes = match recent.find(|old| old.touches(&range)) {
            Some(old) => {
                self.bytes -= range_bytes(old);
                old.cover(range);
                range_bytes(old)
            }
            None => range_bytes(self.ranges.push_mut(range)),
        };
        self.grow(bytes);
    }

    /// Sorts the ranges, and merges those that touch.
    pub fn merge(&mut self) {
        self.ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        self.ranges.dedup_by(|next, last| {
            let touches = last.touches(next);
            if touches {
                last.cover(std::mem::take(next));
            }
            touches
        });
        let keys = self.keys.iter().map(|key| key_bytes(key));
        self.bytes = keys.chain(self.ranges.iter().map(range_bytes)).sum();
    }

    #[inline]
    fn grow(&mut self, bytes: usize) {
        self.bytes += bytes;
        if self.bytes > MAX_BYTES {
            self.coarsen();
        }
    }

    /// Shrinks to half of the limit, and covers all that it did.
    #[cold]
    fn coarsen(&mut self) {
        self.merge();
        if self.bytes > MAX_BYTES / 2 {
            let keys = std::mem::take(&mut self.keys);
            self.ranges.extend(keys.iter().map(|key| Interval::of_key(key)));
            self.merge();
        }
        while self.bytes > MAX_BYTES / 2 {
            let mut ranges = std::mem::take(&mut self.ranges).into_iter();
            while let Some(mut range) = ranges.next() {
                ranges.next().into_iter().for_each(|next| range.cover(next));
                self.ranges.push(range);
            }
            self.merge();
        }
    }
}

fn key_bytes(key: &[u8]) -> usize {
    size_of::<Edge>() + key.len()
}

fn range_bytes(range: &Interval) -> usize {
    key_bytes(&range.start) + key_bytes(range.end.as_deref().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_within_its_limit_and_covers_all_that_was_read() {
        let mut rng = fastrand::Rng::with_seed(0);
        let key = |number: u32| number.to_be_bytes().repeat(250);
        let mut reads = Reads::default();
        let numbers = Vec::from_iter((0..10_000).map(|_| rng.u32(..1 << 30)));
        for &number in &numbers {
            match rng.bool() {
                true => reads.add_key(&key(number)),
                false => reads.add_range(Interval {
                    start: edge(&key(number)),
                    end: Some(edge(&key(number + 9))),
                }),
            }
            assert!(reads.bytes <= MAX_BYTES);
        }
        reads.merge();
        assert!(reads.keys.len() + reads.ranges.len() < 4000);
        for key in numbers.into_iter().map(key) {
            let after = reads.ranges.partition_point(|range| *range.start <= *key);
            let in_range = reads.ranges[..after].last().is_some_and(|range| range.contains(&key));
            assert!(in_range || reads.keys.contains(&key[..]));
        }
    }
}
