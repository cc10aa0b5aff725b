//! Chooses the frame for a page that is coming in.
//!
//! A clock hand circles the frames, and takes the first that has not been used since it last
//! passed. Scans mostly stay out of that, and reuse a few frames of their own.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::double_write::BATCH_PAGES;
use crate::page_table::ABSENT;
use crate::spin::Spin;
use crate::{AccessHint, Area, Cache, PageMut, PageNo, Result};

/// The frames that scans share once the cache is full.
const SCAN_FRAMES: usize = 16;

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
            let unused = self.frames.add(false).or_else(|| self.oldest_scanned(hint));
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
            if scanned.len() > SCAN_FRAMES {
                scanned.pop_front();
            }
        }
        Ok(claimed)
    }

    fn oldest_scanned(&self, hint: AccessHint) -> Option<usize> {
        let mut scanned = (hint == AccessHint::Once).then(|| self.scanned.lock())?;
        let index = (scanned.len() == SCAN_FRAMES).then(|| scanned.pop_front())??;
        (!self.frames.get(index).referenced.load(Relaxed)).then_some(index)
    }

    /// Turns the clock, until it finds a frame or is sure that all are latched.
    fn sweep(&self) -> Result<Option<(usize, PageMut<'_>)>> {
        let frames = self.frames.in_use();
        for step in 0..4 * frames {
            let index = self.hand.fetch_add(1, Relaxed) % frames;
            let frame = self.frames.get(index);
            // After two turns even a recently used frame is taken, so that the sweep ends.
            if frame.referenced.swap(false, Relaxed) && step < 2 * frames {
                continue;
            }
            if frame.is_dirty() {
                self.clean_ahead(index, frames)?;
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
    fn clean_ahead(&self, index: usize, frames: usize) -> Result<()> {
        let ahead = (1..frames.min(4 * BATCH_PAGES)).map(|step| (index + step) % frames);
        let idle = ahead.filter(|&index| !self.frames.get(index).referenced.load(Relaxed));
        let dirty = std::iter::once(index).chain(idle).filter_map(|index| self.dirty_page(index));
        self.write_unlatched(dirty.take(BATCH_PAGES)).map(drop)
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
