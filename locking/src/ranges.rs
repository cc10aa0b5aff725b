//! Shared locks on ranges of keys, which keep phantoms out of a scan.
//!
//! A range is an interval of byte strings. It does not hang on any stored key, so inserts need
//! no lock on their neighbour, and removing a key never opens a gap.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicUsize, Map, Mutex, SHARDS};
use crate::{Owner, TableId};

/// A start, and an end unless it goes past every key.
pub(crate) type Range = (Box<[u8]>, Option<Box<[u8]>>);

/// Disjoint intervals, from each start to its end. An end of `None` is past every key.
#[derive(Debug, Default)]
struct Intervals(BTreeMap<Vec<u8>, Option<Vec<u8>>>);

fn is_before(key: &[u8], end: Option<&[u8]>) -> bool {
    end.is_none_or(|end| key < end)
}

impl Intervals {
    fn last_from(&self, bound: Option<&[u8]>) -> Option<(&[u8], Option<&[u8]>)> {
        let mut starts = self.0.range::<[u8], _>((Unbounded, bound.map_or(Unbounded, Included)));
        starts.next_back().map(|(start, end)| (&start[..], end.as_deref()))
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.last_from(Some(key)).is_some_and(|(_, end)| is_before(key, end))
    }

    /// Adds an interval, merged with any that it touches.
    fn add(&mut self, start: &[u8], end: Option<&[u8]>) {
        let mut start = start.to_vec();
        let mut end = end.map(<[u8]>::to_vec);
        while let Some((old_start, old_end)) = self.last_from(end.as_deref())
            && old_end.is_none_or(|old_end| *old_end >= *start)
        {
            let old_start = old_start.to_vec();
            let old_end = self.0.remove(&old_start).flatten();
            start = start.min(old_start);
            end = end.zip(old_end).map(|(new, old)| new.max(old));
        }
        self.0.insert(start, end);
    }
}

#[derive(Debug, Default)]
struct TableRanges {
    held: BTreeMap<Owner, Intervals>,
    /// Keys that a writer waits to write. No new range may cover one, or a stream of scans
    /// could keep that writer out for ever.
    wanted: BTreeMap<Owner, Vec<u8>>,
}

#[derive(Debug, Default)]
struct Shard {
    /// The size of `tables`, so that writers skip the lock when nobody scans.
    in_use: AtomicUsize,
    tables: Mutex<Map<TableId, TableRanges>>,
}

#[derive(Debug)]
pub(crate) struct Ranges(Box<[CachePadded<Shard>]>);

impl Ranges {
    pub fn new() -> Self {
        Self((0..SHARDS).map(|_| CachePadded::default()).collect())
    }

    fn shard(&self, table: TableId) -> &Shard {
        &self.0[(table.number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize % SHARDS]
    }

    /// Returns how many more intervals the owner now has, or else a wanted key in the way.
    pub fn add(
        &self,
        owner: Owner,
        table: TableId,
        start: &[u8],
        end: Option<&[u8]>,
    ) -> Result<usize, Vec<u8>> {
        let shard = self.shard(table);
        let mut tables = shard.tables.lock();
        let TableRanges { held, wanted } = tables.entry(table).or_default();
        let mine = held.entry(owner).or_default();
        let in_the_way = |&(&writer, key): &(&Owner, &Vec<u8>)| {
            writer != owner && start <= key && is_before(key, end) && !mine.contains(key)
        };
        if let Some((_, key)) = wanted.iter().find(in_the_way) {
            return Err(key.clone());
        }
        let before = mine.0.len();
        mine.add(start, end);
        let added = mine.0.len().saturating_sub(before);
        shard.in_use.store(tables.len(), Release);
        Ok(added)
    }

    pub fn holds(&self, owner: Owner, table: TableId, key: &[u8]) -> bool {
        let tables = self.shard(table).tables.lock();
        tables.get(&table).and_then(|t| t.held.get(&owner)).is_some_and(|mine| mine.contains(key))
    }

    /// The interval of the owner's that has `key` in it.
    pub fn around(&self, owner: Owner, table: TableId, key: &[u8]) -> Option<Range> {
        let tables = self.shard(table).tables.lock();
        let (start, end) = tables.get(&table)?.held.get(&owner)?.last_from(Some(key))?;
        is_before(key, end).then(|| (start.into(), end.map(Box::from)))
    }

    pub fn list(&self, owner: Owner, table: TableId) -> Vec<Range> {
        let tables = self.shard(table).tables.lock();
        let mine = tables.get(&table).and_then(|ranges| ranges.held.get(&owner));
        let intervals = mine.into_iter().flat_map(|mine| &mine.0);
        intervals.map(|(start, end)| (start[..].into(), end.as_deref().map(Box::from))).collect()
    }

    /// Another owner whose range covers `key`. If there is one, the key is noted as wanted.
    #[inline]
    pub fn obstacle(&self, writer: Owner, table: TableId, key: &[u8]) -> Option<Owner> {
        let shard = self.shard(table);
        if shard.in_use.load(Acquire) == 0 {
            return None;
        }
        let mut tables = shard.tables.lock();
        let TableRanges { held, wanted } = tables.get_mut(&table)?;
        let (&holder, _) = held.iter().find(|(o, ranges)| **o != writer && ranges.contains(key))?;
        wanted.insert(writer, key.to_vec());
        Some(holder)
    }

    /// Forgets the key that the owner wanted. Returns whether it has any interval in the table.
    pub fn unwant(&self, owner: Owner, table: TableId) -> bool {
        let mut tables = self.shard(table).tables.lock();
        let Some(TableRanges { held, wanted }) = tables.get_mut(&table) else { return false };
        wanted.remove(&owner);
        let has_any = held.get(&owner).is_some_and(|mine| !mine.0.is_empty());
        drop(tables);
        if !has_any {
            self.release(owner, table);
        }
        has_any
    }

    pub fn release(&self, owner: Owner, table: TableId) {
        let shard = self.shard(table);
        let mut tables = shard.tables.lock();
        if let Some(TableRanges { held, wanted }) = tables.get_mut(&table) {
            held.remove(&owner);
            wanted.remove(&owner);
            if held.is_empty() && wanted.is_empty() {
                tables.remove(&table);
                shard.in_use.store(tables.len(), Release);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_agree_with_a_set_of_keys_and_merge_when_they_touch() {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut intervals = Intervals::default();
            let mut covered = [false; 41];
            for _ in 0..8 {
                let start = rng.u8(..30);
                let end = (rng.u8(..12) > 0).then(|| [start + rng.u8(1..8)]);
                intervals.add(&[start], end.as_ref().map(|end| &end[..]));
                covered[start.into()..end.map_or(41, |[end]| end.into())].fill(true);
                assert!((0..41).all(|key| intervals.contains(&[key]) == covered[usize::from(key)]));
                let runs = covered.chunk_by(|a, b| a == b).filter(|run| run[0]).count();
                assert_eq!(intervals.0.len(), runs, "seed {seed}");
            }
        }
    }
}
