//! Statistics of commits and rollbacks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::base::histogram::BUCKETS;

/// The counts that no lower layer keeps.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct Counters {
    pub commit_micros: [AtomicU64; BUCKETS],
    pub commit_wait_micros: AtomicU64,
    pub rollbacks: AtomicU64,
}

impl Counters {
    #[inline]
    pub fn note_commit(&self, waited: Duration) {
        let micros = waited.as_micros() as u64;
        self.commit_wait_micros.fetch_add(micros, Relaxed);
        let bucket = micros.max(1).ilog2() as usize;
        self.commit_micros[bucket.min(BUCKETS - 1)].fetch_add(1, Relaxed);
    }
}
