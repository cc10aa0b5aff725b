//! Chooses the frame for a page that is coming in.
//!
//! A clock hand circles the frames, and takes the first that has not been used since it last
//! passed. Scans mostly stay out of that, and reuse a few frames of their own. A background thread
//! writes out the dirty pages ahead of the hand, so that a miss seldom has to.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::double_write::BATCH_PAGES;
use crate::page_table::ABSENT;
use crate::spin::Spin;
use crate::{AccessHint, Area, Cache, DirtyPage, PageMut, PageNo, Result};

/// The frames that scans share once the cache is full: an eighth of all, within these bounds.
const SCAN_FRAMES: std::ops::RangeInclusive<usize> = 16..=4 * Cache::READ_AHEAD_PAGES;
/// How far ahead of the hand pages are cleaned.
const LEAD_FRAMES: usize = 8 * BATCH_PAGES;

impl Cache {
    /// An empty frame for `page`, and its index. The caller may hold latches, so this never waits
    /// for one.
    pub(crate) fn claim_frame(
        &self,
        area: &Area,
        page: PageNo,
        hint: AccessHint,
    ) -> Result<(usize, PageMut<'_>)> {
        let mut spin = Spin::default();
        let claimed = loop {
            let unused = self.add_frame().or_else(|| self.oldest_scanned(hint));
            if let Some(claimed) = unused.and_then(|index| self.try_claim(index)) {
                break claimed;
            }
            if let Some(claimed) = self.sweep()? {
                break claimed;
            }
            // Every frame is latched, perhaps by threads that each need one more.
            match self.frames.add(true).and_then(|index| self.try_claim(index)) {
                Some(claimed) => break claimed,
                None => spin.pause(area, format_args!("a free frame for page {}", page.0))?,
            }
        };
        if hint == AccessHint::Once {
            let mut scanned = self.scanned.lock();
            scanned.push_back(claimed.0);
            while scanned.len() > self.scan_frames() {
                scanned.pop_front();
            }
        }
        Ok(claimed)
    }

    fn scan_frames(&self) -> usize {
        (self.frames.limit() / 8).clamp(*SCAN_FRAMES.start(), *SCAN_FRAMES.end())
    }

    fn oldest_scanned(&self, hint: AccessHint) -> Option<usize> {
        let mut scanned = (hint == AccessHint::Once).then(|| self.scanned.lock())?;
        let index = (scanned.len() >= self.scan_frames()).then(|| scanned.pop_front())??;
        (index < self.frames.in_use() && !self.frames.get(index).referenced.load(Relaxed))
            .then_some(index)
    }

    /// Turns the clock, until it finds a frame or is sure that all are latched.
    fn sweep(&self) -> Result<Option<(usize, PageMut<'_>)>> {
        let frames = self.frames.in_use();
        for step in 0..4 * frames {
            let index = self.hand.fetch_add(1, Relaxed) % frames;
            let frame = self.frames.get(index);
            if index.is_multiple_of(BATCH_PAGES / 2)
                && frames >= 2 * BATCH_PAGES
                && self.is_writable
            {
                (self.ask_for_tending)();
            }
            // After two turns even a recently used frame is taken, so that the sweep ends.
            if frame.referenced.swap(false, Relaxed) && step < 2 * frames {
                continue;
            }
            if frame.is_dirty() {
                self.clean(index, frames)?;
            }
            if let Some(claimed) = self.try_claim(index) {
                return Ok(Some(claimed));
            }
        }
        Ok(None)
    }

    /// Writes out the frame at `index`, with others that the hand will soon want, since a batch
    /// costs the same syncs as one page. Uncommitted changes reach the disk this way, which ARIES
    /// calls steal.
    fn clean(&self, index: usize, frames: usize) -> Result<()> {
        // This is looked at only once any other batch has ended, and that may have had the frame.
        let batch = std::iter::once_with(|| self.dirty_page(index)).flatten().flat_map(|first| {
            std::iter::once(first).chain(self.idle_and_dirty(index + 1, frames - 1, frames))
        });
        self.write_unlatched(batch.take(BATCH_PAGES)).map(drop)
    }

    /// Writes out a batch of the pages that the hand will soon want, if enough of them are dirty.
    /// Returns whether it did.
    pub fn clean_ahead(&self) -> Result<bool> {
        let frames = self.frames.in_use();
        if self.has_room_for(1) {
            return Ok(false);
        }
        let ahead = self.idle_and_dirty(self.hand.load(Relaxed), frames / 2, frames);
        let batch = Vec::from_iter(ahead.take(BATCH_PAGES));
        let least = BATCH_PAGES / 2;
        Ok(batch.len() >= least && self.write_unlatched(batch.into_iter())?.len() < least)
    }

    /// The dirty pages that the hand would evict, in up to `count` of the frames from `from` on.
    fn idle_and_dirty(
        &self,
        from: usize,
        count: usize,
        frames: usize,
    ) -> impl Iterator<Item = DirtyPage> {
        let ahead = (0..count.min(LEAD_FRAMES)).map(move |step| (from % frames + step) % frames);
        let idle = ahead.filter(|&index| !self.frames.get(index).referenced.load(Relaxed));
        idle.filter_map(|index| self.dirty_page(index))
    }

    /// Evicts the page in the frame at `index`, unless it is latched, pinned or dirty (F1).
    pub(crate) fn try_claim(&self, index: usize) -> Option<(usize, PageMut<'_>)> {
        let (latched, old) = self.frames.get(index).try_claim()?;
        if let Some(old) = old {
            let listed = self.areas.read()[&old.area].pages.slot(old.number).swap(ABSENT, SeqCst);
            assert_eq!(
                listed as usize, index,
                "F1: page {old} was in a frame that its slot does not name"
            );
        }
        Some((index, latched))
    }
}
