//! A count that many threads add to without sharing a cache line.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

const LANES: usize = 32;

#[derive(Debug, Default)]
pub(crate) struct Counter([CachePadded<AtomicU64>; LANES]);

impl Counter {
    #[inline]
    pub fn add_one(&self) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static LANE: usize = THREADS.fetch_add(1, Relaxed) % LANES);
        self.0[LANE.with(|lane| *lane)].fetch_add(1, Relaxed);
    }

    pub fn sum(&self) -> u64 {
        self.0.iter().map(|lane| lane.load(Relaxed)).sum()
    }
}
