//! Finds the frame that holds an LSN. The index is sparse, and is rebuilt at each open.

use std::collections::VecDeque;

use crate::Lsn;
use crate::segment::FIRST_FRAME;

/// How far apart entries are within a segment, and so how much a read must fetch.
const ENTRY_SPACING_BYTES: u64 = 128 << 10;

/// The place of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IndexEntry {
    pub lsn: Lsn,
    pub segment: u64,
    pub offset: u64,
}

impl IndexEntry {
    /// Whether a frame at `next` is far enough on to need an entry of its own.
    pub fn is_far_from(&self, next: &IndexEntry) -> bool {
        next.segment != self.segment || next.offset >= self.offset + ENTRY_SPACING_BYTES
    }
}

/// Entries in the order of their LSNs. Every segment in use has at least one.
#[derive(Debug, Default)]
pub(crate) struct Index(VecDeque<IndexEntry>);

impl Index {
    pub fn note(&mut self, entry: IndexEntry) {
        if self.0.back().is_none_or(|last| last.is_far_from(&entry)) {
            self.0.push_back(entry);
        }
    }

    /// Forgets the frames from `lsn` on, but not the segment that opened their epoch.
    pub fn truncate(&mut self, lsn: Lsn, opening_segment: u64) {
        let stays =
            |entry: &IndexEntry| (entry.segment, entry.offset) <= (opening_segment, FIRST_FRAME);
        while self.0.back().is_some_and(|entry| entry.lsn >= lsn && !stays(entry)) {
            self.0.pop_back();
        }
    }

    /// The oldest LSN that is kept.
    pub fn start(&self) -> Lsn {
        self.0.front().map_or(Lsn::ZERO, |entry| entry.lsn)
    }

    pub fn has_segment(&self, number: u64) -> bool {
        self.0.binary_search_by_key(&number, |entry| entry.segment).is_ok()
    }

    /// The last entry at or before `lsn`, and the LSN of the entry after that.
    pub fn around(&self, lsn: Lsn) -> Option<(IndexEntry, Option<Lsn>)> {
        let after = self.0.partition_point(|entry| entry.lsn <= lsn);
        Some((self.0[after.checked_sub(1)?], self.0.get(after).map(|entry| entry.lsn)))
    }

    /// Where the last segment that starts at `lsn` or before does so.
    #[cfg(feature = "internal")]
    pub fn segment_start(&self, lsn: Lsn) -> Option<Lsn> {
        let segment = self.around(lsn)?.0.segment;
        Some(self.0[self.0.partition_point(|entry| entry.segment < segment)].lsn)
    }

    /// Forgets the oldest segment if the next one starts before `lsn`, and returns its number.
    pub fn pop_segment_before(&mut self, lsn: Lsn) -> Option<u64> {
        let oldest = self.0.front()?.segment;
        let entries = self.0.partition_point(|entry| entry.segment == oldest);
        // Strictly before: the next segment must have a durable frame to say where it starts.
        if self.0.get(entries)?.lsn >= lsn {
            return None;
        }
        self.0.drain(..entries);
        Some(oldest)
    }
}
