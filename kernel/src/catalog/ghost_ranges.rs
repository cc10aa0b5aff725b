//! Ranges of a table that hold nothing but ghosts.
//!
//! Ghosts pile up at the front of a queue while an old snapshot needs them, or one transaction
//! takes many rows. A scan that skips locked rows ignores every ghost, committed or not, and so can
//! leap over these ranges.
//!
//! A range is noted under its leaf's latch, and a write splits it under the same latch. Undo does
//! not know the table, so a delete that is undone anywhere makes all of them out of date.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::base::ids::TreeId;
use crate::base::key_range::{Edge, Interval, edge, successor};

/// Past this many, all are forgotten.
const MAX_RANGES: usize = 1024;

/// The table's tree, and the store's count of undone deletes. Ranges are good only while both stay
/// the same.
pub(crate) type Age = (TreeId, u64);

#[derive(Debug, Default)]
pub(crate) struct GhostRanges {
    /// Whether any range was ever noted, so that the writers of most tables need not lock `known`.
    in_use: AtomicBool,
    known: Mutex<Known>,
}

#[derive(Debug, Default)]
struct Known {
    age: Option<Age>,
    /// From each start to its end. They do not touch.
    ranges: BTreeMap<Edge, Edge>,
}

impl Known {
    /// The last range that starts at or before `key`.
    fn last_from(&self, key: &[u8]) -> Option<(&Edge, &Edge)> {
        self.ranges.range::<[u8], _>((Unbounded, Included(key))).next_back()
    }
}

impl GhostRanges {
    /// If `rest` starts in a known range of ghosts, moves its start past that range.
    #[inline]
    pub fn leap(&self, age: Age, rest: &mut Interval) {
        if !self.in_use.load(SeqCst) {
            return;
        }
        let known = self.known.lock();
        let range = known.last_from(&rest.start).filter(|_| known.age == Some(age));
        if let Some((_, end)) = range.filter(|(_, end)| **end > rest.start) {
            rest.start.clone_from(end);
        }
    }

    /// Notes that `range` holds only ghosts. `age` must have been read before the leaf was latched.
    pub fn note(&self, age: Age, range: &Interval) {
        let Interval { mut start, end: Some(mut end) } = range.clone() else { return };
        let mut known = self.known.lock();
        if known.age.replace(age) != Some(age) || known.ranges.len() >= MAX_RANGES {
            known.ranges.clear();
        }
        while let Some((from, _)) = known.last_from(&end).filter(|(_, to)| **to >= start) {
            let from = from.clone();
            end = end.max(known.ranges.remove(&from).unwrap_or_default());
            start = start.min(from);
        }
        known.ranges.insert(start, end);
        self.in_use.store(true, SeqCst);
    }

    /// A row is about to be written at `key`.
    #[inline]
    pub fn fill(&self, key: &[u8]) {
        if self.in_use.load(SeqCst) {
            self.split(key);
        }
    }

    fn split(&self, key: &[u8]) {
        let mut known = self.known.lock();
        let Some((start, end)) = known.last_from(key).filter(|(_, end)| key < &end[..]) else {
            return;
        };
        let halves = [(start.clone(), edge(key)), (successor(key), end.clone())];
        known.ranges.remove(&halves[0].0);
        known.ranges.extend(halves.into_iter().filter(|(start, end)| start < end));
        if known.ranges.len() > MAX_RANGES {
            known.ranges.clear();
        }
    }
}
