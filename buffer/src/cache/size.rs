//! A cache that grows and shrinks with the memory that is free.
//!
//! It grows until it is twice as large as what is still free, and shrinks once it is three times as
//! large. So one cache alone comes to two thirds of the memory, and two come to about two fifths
//! each. They need not know of each other, and may be in different processes.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::double_write::BATCH_PAGES;
use crate::frame_pool::FramePool;
use crate::sync::CHUNK_FRAMES;
use crate::{Cache, Memory, PAGE_BYTES, Result};

/// The most frames: 1 TiB of them.
const MAX_FRAMES: usize = 1 << 27;
/// An elastic cache may always have 8 MiB.
const LEAST_FRAMES: usize = 1024;

/// How large a cache may be.
#[derive(Clone, Copy, Debug)]
pub enum CacheSize {
    /// Up to this many bytes.
    Fixed(u64),
    /// As large as the free memory allows.
    Elastic {
        /// All the memory that there is.
        total_bytes: u64,
        /// Tells what is free.
        gauge: fn() -> Option<Memory>,
    },
}

#[derive(Debug)]
pub(super) struct Elastic {
    gauge: fn() -> Option<Memory>,
    most_frames: usize,
    /// Its limit is below what the free memory allowed at the last look.
    may_grow: AtomicBool,
    /// The frames that have been withdrawn, and still have their memory. It is locked while the
    /// limit changes.
    surplus: Mutex<Vec<usize>>,
}

impl CacheSize {
    pub(super) fn into_parts(self) -> (FramePool, Option<Elastic>) {
        let (Self::Fixed(bytes) | Self::Elastic { total_bytes: bytes, .. }) = self;
        let most_frames = frames_in(bytes).max(1);
        let Self::Elastic { gauge, .. } = self else {
            return (FramePool::new(most_frames, most_frames), None);
        };
        let most_frames = most_frames.max(LEAST_FRAMES);
        let elastic =
            Elastic { gauge, most_frames, may_grow: true.into(), surplus: Mutex::default() };
        (FramePool::new(LEAST_FRAMES, most_frames), Some(elastic))
    }
}

fn frames_in(bytes: u64) -> usize {
    (bytes / PAGE_BYTES as u64).min(MAX_FRAMES as u64) as usize
}

/// The limit for a cache of `used` frames, when there is memory for `free` more.
fn next_limit(used: usize, free: usize) -> usize {
    let share = (used + free) / 3 * 2;
    match used > 3 * free {
        true => share,
        // It grows in steps, since others may be counting on the same memory.
        false => share.clamp(used, used + free / 64),
    }
}

impl Cache {
    /// Whether it can take `pages` more without evicting any.
    pub(super) fn has_room_for(&self, pages: usize) -> bool {
        self.frames.in_use() + pages <= self.frames.limit()
            || self.elastic.as_ref().is_some_and(|elastic| elastic.may_grow.load(Relaxed))
    }

    /// Brings one more frame into use, if its size allows.
    pub(super) fn add_frame(&self) -> Option<usize> {
        self.frames.add(false).or_else(|| {
            let elastic = self.elastic.as_ref().filter(|elastic| elastic.may_grow.load(Relaxed))?;
            // The caller may hold latches, so the writing that shrinking needs is left to `tend`.
            self.set_limit(elastic, &mut *elastic.surplus.try_lock()?);
            (self.ask_for_tending)();
            self.frames.add(false)
        })
    }

    /// Fits an elastic cache to the memory that is free. Returns whether it is large enough for
    /// that to be worth doing again.
    pub fn fit_to_memory(&self) -> Result<bool> {
        let Some(elastic) = &self.elastic else { return Ok(false) };
        let mut surplus = elastic.surplus.lock();
        self.set_limit(elastic, &mut surplus);
        *surplus = self.give_back(&surplus)?;
        Ok(self.frames.in_use() >= LEAST_FRAMES)
    }

    fn set_limit(&self, elastic: &Elastic, surplus: &mut Vec<usize>) {
        let used = self.frames.in_use();
        let limit =
            (elastic.gauge)().map_or(used, |now| next_limit(used, frames_in(now.free_bytes)));
        let limit = limit.clamp(LEAST_FRAMES, elastic.most_frames);
        elastic.may_grow.store(limit > used, Relaxed);
        surplus.extend(self.frames.set_limit(limit));
        surplus.sort_unstable();
        surplus.dedup();
    }

    /// Evicts the pages in the `surplus` frames, and frees their memory. Returns the frames that
    /// were busy.
    fn give_back(&self, surplus: &[usize]) -> Result<Vec<usize>> {
        let mut busy = Vec::new();
        let in_use = self.frames.in_use();
        let withdrawn = &surplus[surplus.partition_point(|&index| index < in_use)..];
        for batch in withdrawn.chunk_by(|a, b| a / CHUNK_FRAMES == b / CHUNK_FRAMES) {
            let dirty = Vec::from_iter(batch.iter().filter_map(|&index| self.dirty_page(index)));
            for pages in dirty.chunks(BATCH_PAGES) {
                self.write_unlatched(pages.iter().copied())?;
            }
            let mut claimed = Vec::new();
            for &index in batch {
                self.try_claim(index).map_or_else(|| busy.push(index), |frame| claimed.push(frame));
            }
            self.frames.discard(&mut claimed);
        }
        Ok(busy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn caches_that_know_nothing_of_each_other_share_the_memory_and_leave_some() {
        const TOTAL: usize = 90_000;
        let settle = |caches: &mut [usize], others: usize| {
            for _ in 0..500 {
                // All look at the same moment, and then take what they may.
                let free = TOTAL - others - caches.iter().sum::<usize>();
                caches.iter_mut().for_each(|used| *used = next_limit(*used, free));
            }
        };
        let mut caches = [0; 10];
        settle(&mut caches[..1], 0);
        assert_eq!(caches[0], 60_000);
        settle(&mut caches[..1], 27_000);
        assert_eq!(caches[0], 42_000);
        settle(&mut caches, 0);
        let free = TOTAL - caches.iter().sum::<usize>();
        assert!(
            caches.iter().all(|&used| (free * 19 / 10..=3 * free).contains(&used)),
            "{caches:?}"
        );
    }
}
