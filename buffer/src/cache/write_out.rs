//! Takes dirty pages to disk, a batch at a time.

use std::sync::atomic::Ordering::Relaxed;

use koda_wal::Lsn;

use crate::double_write::{BATCH_PAGES, DoubleWrite};
use crate::frame::Latch;
use crate::spin::Spin;
use crate::{Area, Cache, Error, PageId, PageRef, Result, Stamp};

/// A page that was dirty when it was listed. They sort in the order of their files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DirtyPage {
    id: PageId,
    frame: usize,
}

impl Cache {
    /// How many pages [`Cache::write_out`] writes with one round of syncs.
    pub const BATCH_PAGES: usize = BATCH_PAGES;

    /// Every page with a change that is in the journal by now, and may not be on disk.
    pub fn dirty_pages(&self) -> Vec<DirtyPage> {
        let mut pages: Vec<_> =
            (0..self.frames.made()).filter_map(|i| self.dirty_page(i)).collect();
        pages.sort_unstable();
        pages
    }

    /// Makes `pages` durable, as they are now or later. The caller must hold no latch.
    pub fn write_out(&self, pages: &[DirtyPage]) -> Result<()> {
        for batch in pages.chunks(BATCH_PAGES) {
            let mut busy = self.write_unlatched(batch.iter().copied())?;
            let mut spin = Spin::default();
            while let Some(&first) = busy.first() {
                // Wait without the writer's lock, which whoever has the latch may need.
                drop(self.frames.get(first.frame).latch_page::<PageRef<'_>>(first.id));
                let left = busy.len();
                busy = self.write_unlatched(busy.into_iter())?;
                if busy.len() < left {
                    spin = Spin::default();
                } else {
                    let area = self.areas.read()[&first.id.area].clone();
                    spin.pause(&area, format_args!("the latch on page {}", first.id.number.0))?;
                }
            }
        }
        Ok(())
    }

    /// Makes the map of `area` durable, with every write that has finished.
    pub fn save_checksums(&self, area: &Area, stamp: Stamp) -> Result<()> {
        self.writer.lock().as_ref().map_err(Error::clone)?;
        self.resume_repairs();
        let saved = area.checksums().ok_or(Error::Closed)?.save(stamp);
        saved.map_err(|error| self.stop_writing(&mut self.writer.lock(), error))
    }

    pub(crate) fn dirty_page(&self, index: usize) -> Option<DirtyPage> {
        let frame = self.frames.get(index);
        // A frame loses its page only when clean, so if it has none now it needs no write.
        frame.is_dirty().then(|| Some(DirtyPage { id: frame.page()?, frame: index }))?
    }

    /// Writes one batch, and returns the pages that were latched or did not fit.
    pub(crate) fn write_unlatched(
        &self,
        pages: impl Iterator<Item = DirtyPage>,
    ) -> Result<Vec<DirtyPage>> {
        let mut slot = self.writer.lock();
        let writer = slot.as_mut().map_err(|error| error.clone())?;
        let mut pages: Vec<_> = pages.collect();
        pages.sort_unstable();
        if pages.is_empty() {
            return Ok(pages);
        }

        let areas = self.areas.read().clone();
        let mut copied = Vec::new();
        let mut busy = Vec::new();
        let mut newest = Lsn::ZERO;
        writer.begin();
        for page in pages {
            let frame = self.frames.get(page.frame);
            let wanted = || frame.is_dirty() && frame.page() == Some(page.id);
            match PageRef::try_latch(frame) {
                _ if !wanted() => {}
                Some(latched) if !writer.is_full() => {
                    writer.add(&areas[&page.id.area], page.id.number, latched.page());
                    newest = newest.max(latched.lsn());
                    copied.push((frame, frame.changes()));
                }
                _ => busy.push(page),
            }
        }
        if copied.is_empty() {
            return Ok(busy);
        }
        if let Some(cause) = self.poisoned.get() {
            return Err(cause.clone());
        }

        let proof = self.journal.witness(newest)?;
        if let Err(error) = writer.finish(&areas, proof) {
            // The batch must stay in the double-write file for recovery, so none can follow it.
            return Err(self.stop_writing(&mut slot, error));
        }
        self.writes.fetch_add(copied.len() as u64, Relaxed);
        copied.into_iter().for_each(|(frame, changes)| frame.mark_saved(changes));
        Ok(busy)
    }

    /// Halts, since a failed write or sync is never tried again (J6).
    fn stop_writing(&self, writer: &mut Result<DoubleWrite>, error: Error) -> Error {
        self.journal.halt(&error.to_string());
        *writer = Err(error.clone());
        error
    }
}
