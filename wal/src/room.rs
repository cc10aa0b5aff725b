//! The space that the journal's files have for future frames, and how much of it is promised.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use crossbeam_utils::CachePadded;

/// Both counts are bytes, each on a cache line of its own.
#[derive(Debug, Default)]
pub(crate) struct Room {
    free: CachePadded<AtomicI64>,
    promised: CachePadded<AtomicI64>,
}

impl Room {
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
        self.promised.fetch_sub(bytes as i64, SeqCst);
    }

    /// Whether `bytes` are free beyond all promises.
    #[inline]
    pub fn has(&self, bytes: u64) -> bool {
        self.free.load(SeqCst) - self.promised.load(SeqCst) >= bytes as i64
    }
}
