//! Putting off a leader's purges for the snapshots on its followers.
//!
//! A follower can work out older versions from the journal, but it cannot keep a ghost, a chain or a
//! tree that the leader frees. So the followers say how old their snapshots are, and the lowest of
//! those horizons is the *floor*. The purge of each later commit waits.
//!
//! **N21** A purge is announced in the journal before it begins. So whatever becomes of a
//! follower's reports, it expires a snapshot before that could miss anything.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use koda_wal::Lsn;

use super::retire::DEFERRED_PURGE_BYTES;
use super::{Garbage, Versions};
use crate::base::Result;
use crate::base::ids::TxnId;
use crate::format::record::RecordHeader;

#[derive(Debug, Default)]
pub(super) struct Floor {
    lsn: Lsn,
    /// In the order of their commits. Each has a hold in the purge queue.
    waiting: VecDeque<Waiting>,
    bytes: u64,
}

#[derive(Clone, Copy, Debug)]
struct Waiting {
    txn: TxnId,
    commit: Lsn,
    bytes: u64,
}

impl Floor {
    /// The first purge, if it need wait no longer. Past `max_bytes`, the oldest snapshots lose.
    fn due(&self, max_bytes: u64) -> Option<Waiting> {
        self.waiting.front().copied().filter(|it| it.commit <= self.lsn || self.bytes > max_bytes)
    }
}

impl Versions {
    /// Calls must come in the order of the commits.
    pub(super) fn hold_for_followers(&self, txn: TxnId, commit: Lsn, garbage: Garbage) {
        assert!(self.purge_queue.hold(txn), "N21: a purge could begin before its commit");
        let bytes = DEFERRED_PURGE_BYTES + garbage.bytes;
        let mut floor = self.floor.lock();
        floor.bytes += bytes;
        floor.waiting.push_back(Waiting { txn, commit, bytes });
    }

    /// It never waits.
    pub fn set_floor(&self, lsn: Lsn) {
        let mut floor = self.floor.lock();
        floor.lsn = lsn;
        if floor.due(self.max_bytes().load(Relaxed)).is_some() {
            self.purge_queue.notify();
        }
    }

    /// Whether some purge of a commit up to `lsn` waits for a follower.
    pub fn waits_for_followers(&self, lsn: Lsn) -> bool {
        let floor = self.floor.lock();
        let later = floor.waiting.partition_point(|waiting| waiting.commit <= floor.lsn);
        floor.waiting.get(later).is_some_and(|waiting| waiting.commit <= lsn)
    }

    /// Announces the purges that need wait no longer, and lets them begin. One thread at a time may.
    pub fn release_to_floor(&self) -> Result<()> {
        let mut floor = self.floor.lock();
        let mut released = Vec::new();
        while let Some(first) = floor.due(self.max_bytes().load(Relaxed)) {
            floor.bytes -= first.bytes;
            released.extend(floor.waiting.pop_front());
        }
        drop(floor);
        let Some(last) = released.last() else { return Ok(()) };
        // This fails only once the journal takes nothing more, and then nothing is purged either.
        self.journal.append(&RecordHeader::Floor(last.commit).record())?;
        released.iter().for_each(|waiting| self.purge_queue.clear(waiting.txn));
        Ok(())
    }

    /// Whether [`Versions::release_to_floor`] has anything to journal.
    pub fn is_floor_due(&self) -> bool {
        self.floor.lock().due(self.max_bytes().load(Relaxed)).is_some()
    }
}
