//! The space that the journal's files have for future frames, and how much of it is promised.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use crossbeam_utils::CachePadded;

use crate::limits::FULL_GROUP_BYTES;

/// Both counts are bytes, each on a cache line of its own.
#[derive(Debug, Default)]
pub(crate) struct SpaceReservation {
    free: CachePadded<AtomicI64>,
    promised: CachePadded<AtomicI64>,
}

impl SpaceReservation {
    #[inline]
    pub fn add(&self, bytes: u64) {
        self.free.fetch_add(bytes as i64, SeqCst);
    }

    #[inline]
    pub fn spend(&self, bytes: u64) {
        self.free.fetch_sub(bytes as i64, SeqCst);
    }

    #[cfg(feature = "internal")]
    #[inline]
    pub fn promise(&self, bytes: u64) {
        self.promised.fetch_add(bytes as i64, SeqCst);
    }

    #[cfg(feature = "internal")]
    #[inline]
    pub fn withdraw(&self, bytes: u64) {
        let promised = self.promised.fetch_sub(bytes as i64, SeqCst);
        assert!(promised >= bytes as i64, "P6: more space is withdrawn than was promised");
    }

    /// Whether `bytes` are free beyond all promises.
    #[inline]
    pub fn has(&self, bytes: u64) -> bool {
        let free = self.free.load(SeqCst);
        let promised = self.promised.load(SeqCst);
        // After a crash in a rollback, the next open needs space to copy its last group (J7).
        let copied = promised.min(FULL_GROUP_BYTES as i64);
        // The sectors' tags and checksums take a sixty-fourth of the space.
        free - free / 64 - promised - copied >= bytes as i64
    }
}
