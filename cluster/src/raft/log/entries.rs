//! The index of the Raft log, in memory, with the newest entries themselves. Nothing here does I/O.

use std::collections::VecDeque;
use std::ops::Range;

use koda_disk::BLOCK_BYTES;
use koda_wal::Lsn;

use crate::raft::types::{Entry, LogId, stream_bytes};

/// Tells one write of an index from another, after a truncation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Serial(u64);

/// Sizes of all the entries up to some point.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    /// The most that they take on disk, which is if each is padded to a block.
    pub disk_bytes: u64,
    /// The journal that they carry.
    pub stream_bytes: u64,
}

#[derive(Debug)]
struct Slot {
    log_id: LogId,
    serial: Serial,
    /// It has one of these at least.
    entry: Option<Box<Entry>>,
    written_at: Option<Lsn>,
    before: Totals,
}

/// An entry, or where to read it.
pub(super) enum Found {
    Cached(Entry),
    Written(LogId, Lsn),
}

#[derive(Debug, Default)]
pub(super) struct Entries {
    slots: VecDeque<Slot>,
    /// The slots before this place have no entry in memory.
    first_cached: usize,
    totals: Totals,
    last_serial: Serial,
}

impl Entries {
    pub fn first(&self) -> Option<LogId> {
        self.slots.front().map(|slot| slot.log_id)
    }

    pub fn last(&self) -> Option<LogId> {
        self.slots.back().map(|slot| slot.log_id)
    }

    /// Where the record of the first entry is, once that has been written.
    pub fn first_lsn(&self) -> Option<Lsn> {
        self.slots.front()?.written_at
    }

    /// The place of the first slot whose index is `index` or more.
    fn place(&self, index: u64) -> usize {
        let first = self.first().map_or(0, |first| first.index);
        index.saturating_sub(first).min(self.slots.len() as u64) as usize
    }

    fn totals_before(&self, place: usize) -> Totals {
        self.slots.get(place).map_or(self.totals, |slot| slot.before)
    }

    /// The sizes of the entries from `index` on.
    pub fn totals_from(&self, index: u64) -> Totals {
        let before = self.totals_before(self.place(index));
        Totals {
            disk_bytes: self.totals.disk_bytes - before.disk_bytes,
            stream_bytes: self.totals.stream_bytes - before.stream_bytes,
        }
    }

    /// The last index that must go, if no more than `disk_bytes` are to stay.
    pub fn excess(&self, disk_bytes: u64) -> Option<u64> {
        let is_too_old = |slot: &Slot| self.totals.disk_bytes - slot.before.disk_bytes > disk_bytes;
        Some(self.slots[self.slots.partition_point(is_too_old).checked_sub(1)?].log_id.index)
    }

    /// Adds `entry` in place of any from its index on. If it leaves a gap, all before it go: they
    /// have been purged.
    pub fn push(&mut self, entry: Entry) -> Serial {
        let log_id = entry.log_id;
        self.truncate(log_id.index);
        if let Some(last) = self.last().filter(|last| last.index + 1 < log_id.index) {
            self.purge(last.index);
        }
        let before = self.totals;
        let bytes = stream_bytes(&entry);
        self.totals.stream_bytes += bytes;
        self.totals.disk_bytes += (bytes + bytes / 32 + 128).next_multiple_of(BLOCK_BYTES as u64);
        self.last_serial.0 += 1;
        let serial = self.last_serial;
        let entry = Some(Box::new(entry));
        self.slots.push_back(Slot { log_id, serial, entry, written_at: None, before });
        serial
    }

    pub fn note_written(&mut self, index: u64, serial: Serial, lsn: Lsn) {
        let place = self.place(index);
        if let Some(slot) = self.slots.get_mut(place).filter(|slot| slot.serial == serial) {
            slot.written_at = Some(lsn);
        }
    }

    /// Forgets the oldest entries that can be read again, until about `cache_bytes` are left.
    pub fn evict(&mut self, cache_bytes: u64) {
        while let Some(slot) = self.slots.get_mut(self.first_cached)
            && slot.written_at.is_some()
            && self.totals.disk_bytes - slot.before.disk_bytes > cache_bytes
        {
            slot.entry = None;
            self.first_cached += 1;
        }
    }

    /// Removes those from `index` on.
    pub fn truncate(&mut self, index: u64) {
        let place = self.place(index);
        self.totals = self.totals_before(place);
        self.slots.truncate(place);
        self.first_cached = self.first_cached.min(place);
    }

    /// Removes those up to and with `index`.
    pub fn purge(&mut self, index: u64) {
        let place = self.place(index.saturating_add(1));
        self.slots.drain(..place);
        self.first_cached = self.first_cached.saturating_sub(place);
    }

    /// Those of `indexes` that there are. It stops once they carry `enough_bytes`.
    pub fn find(&self, indexes: Range<u64>, enough_bytes: u64) -> Vec<Found> {
        let first = self.place(indexes.start);
        let before = self.totals_before(first).stream_bytes;
        let slots = self.slots.range(first..self.place(indexes.end).max(first));
        let found = |slot: &Slot| match (&slot.entry, slot.written_at) {
            (Some(entry), _) => Found::Cached((**entry).clone()),
            (None, Some(lsn)) => Found::Written(slot.log_id, lsn),
            (None, None) => unreachable!("only an entry that has been written is evicted"),
        };
        slots
            .take_while(|slot| slot.before.stream_bytes - before < enough_bytes)
            .map(found)
            .collect()
    }
}
