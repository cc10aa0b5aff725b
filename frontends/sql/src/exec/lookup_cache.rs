//! Copies in memory of the small tables and indexes that a statement looks into again and again.
//!
//! The planner does not know a table's size. So each lookup pays for copying a few more entries,
//! and once all are copied, the copy serves the rest. A large table is given up. Only a
//! snapshot is copied: it never changes, and reading it locks nothing.

use std::ops::Bound::{Included, Unbounded};
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use koda_kernel::{Reader, Table};

use super::Context;
use crate::logical::Reading;
use crate::plan::Scan;

/// Copying starts after so many lookups, and goes on each time that their number has doubled.
const LOOKUPS_BEFORE: usize = 128;
/// Copying so many entries costs about as much as one lookup.
const ENTRIES_PER_LOOKUP: usize = 4;
const MAX_BYTES: usize = 1 << 20;

/// One statement's copies, keyed by the address of each table's handle. The plan owns the handles,
/// so the addresses do not change.
#[derive(Default)]
pub struct LookupCache(HashMap<usize, Stage>);

enum Stage {
    Copying(Copying),
    Whole(Arc<CachedTable>),
    GivenUp,
}

#[derive(Default)]
struct Copying {
    cached: CachedTable,
    lookups: usize,
    /// The first key that is not copied.
    rest: Vec<u8>,
}

/// Keys and records, in order.
#[derive(Default)]
pub struct CachedTable {
    bytes: Vec<u8>,
    /// Where each key starts, and where it and its record end.
    places: Vec<[usize; 3]>,
    /// The [`head`] of each key.
    heads: Vec<u64>,
}

/// The first bytes of a key, as a number that sorts as they do.
#[inline]
fn head(key: &[u8]) -> u64 {
    key.iter().zip((0..8).rev()).map(|(byte, place)| u64::from(*byte) << (8 * place)).sum()
}

impl LookupCache {
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Copying {
    fn advance(self, reader: &Reader, table: &Table, room_bytes: usize) -> Stage {
        let Self { mut cached, lookups, rest: start } = self;
        let mut rest = None;
        // `Err(None)` only stops the visit.
        let visited: Result<(), Option<koda_kernel::Error>> =
            reader.for_each(table, (Included(&start), Unbounded), |key, record| {
                if cached.size_bytes() + key.len() + record.len() > room_bytes {
                    return Err(None);
                } else if cached.places.len() == lookups * ENTRIES_PER_LOOKUP {
                    rest = Some(key.to_vec());
                    return Err(None);
                }
                cached.push(key, record);
                Ok(())
            });
        match (visited, rest) {
            (Ok(()), _) => Stage::Whole(cached.into()),
            (Err(_), Some(rest)) => Stage::Copying(Self { cached, lookups, rest }),
            // What cannot be read is an error only for a lookup that needs it.
            (Err(_), None) => Stage::GivenUp,
        }
    }
}

impl CachedTable {
    /// Counts a lookup in `table`, and returns its copy if that is whole.
    #[inline]
    pub fn of(scan: &Scan, table: &Table, cx: &mut Context<'_>) -> Option<Arc<Self>> {
        if scan.reading != Reading::Plain || !cx.access.is_free() {
            return None;
        }
        let room_bytes = MAX_BYTES.min(cx.work_bytes());
        let reader = cx.access.reader();
        let begin = || Stage::Copying(Copying::default());
        let stage = cx
            .state
            .statement
            .lookup_cache
            .0
            .entry(std::ptr::from_ref(table).addr())
            .or_insert_with(begin);
        match stage {
            Stage::Whole(cached) => return Some(cached.clone()),
            Stage::GivenUp => {}
            Stage::Copying(copying) => {
                copying.lookups += 1;
                if copying.lookups >= LOOKUPS_BEFORE && copying.lookups.is_power_of_two() {
                    *stage = std::mem::take(copying).advance(reader, table, room_bytes);
                }
            }
        }
        None
    }

    fn size_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.places) + size_of_val(&*self.heads)
    }

    fn push(&mut self, key: &[u8], record: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(record);
        self.places.push([start, start + key.len(), self.bytes.len()]);
        self.heads.push(head(key));
    }

    /// The key and the record at a place.
    #[inline]
    pub fn entry(&self, place: usize) -> (&[u8], &[u8]) {
        let [start, middle, end] = self.places[place];
        (&self.bytes[start..middle], &self.bytes[middle..end])
    }

    /// How many keys are less than this one.
    #[inline]
    fn rank(&self, key: &[u8]) -> usize {
        let head = head(key);
        let first = self.heads.partition_point(|other| *other < head);
        let is_less = |[start, middle, _]: &[usize; 3]| self.bytes[*start..*middle] < *key;
        if self.heads.get(first) != Some(&head) || !is_less(&self.places[first]) {
            return first;
        }
        first + self.places[first..].partition_point(is_less)
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        let place = Some(self.rank(key)).filter(|place| *place < self.places.len())?;
        let (found, record) = self.entry(place);
        (found == key).then_some(record)
    }

    /// The places of the keys from `start` up to but not including `end`.
    pub fn range(&self, start: &[u8], end: &[u8]) -> Range<usize> {
        self.rank(start)..self.rank(end)
    }
}
