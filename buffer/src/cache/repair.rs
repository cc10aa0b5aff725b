//! Replacing a page that is damaged or stale on disk, and showing pages to other machines.
//!
//! The page's frame stays latched while a replacement is sought, so nobody can change it, and
//! whoever else wants it waits for the one repair.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::load::Freshness;
use crate::frame::Latch;
use crate::page_table::ABSENT;
use crate::{AccessHint, Area, Cache, DirtyPage, Error, Page, PageNo, PageRef, Result};

/// How often [`Cache::peek`] tries a latch.
const PEEK_TRIES: usize = 16;

/// Other machines' copies of the pages.
pub trait Donor: Send + Sync {
    /// The page as it should be on disk, where reading it has failed with `cause`.
    fn page(&self, cache: &Cache, area: &Area, number: PageNo, cause: Error) -> Result<Box<Page>>;

    /// Hears that a checksum map is damaged, which no page can make good. Returns the error to
    /// report.
    fn give_up(&self, cause: Error) -> Error;
}

/// What a look at the cache finds, which waits for nobody.
#[derive(Debug)]
pub enum Peek {
    /// The page as it is now.
    Cached(Box<Page>),
    /// The page on disk is the latest.
    Absent,
    /// It is being loaded or changed.
    Busy,
}

impl Cache {
    /// Has it ask `donor` for the pages that it cannot read.
    pub fn mended_by(self, donor: Option<Arc<dyn Donor>>) -> Self {
        Self { donor, ..self }
    }

    /// Fills `page` from disk, or failing that from elsewhere. Returns whether it had to.
    pub(super) fn read_or_repair(
        &self,
        area: &Area,
        number: PageNo,
        page: &mut Page,
    ) -> Result<bool> {
        let (is_stale, mut cause) = match self.read_from_disk(area, number, page) {
            Ok(Freshness::Current) => return Ok(false),
            Ok(Freshness::Stale(cause)) => (true, cause),
            Err(cause) => (false, cause),
        };
        // Asking is far quicker than reading the whole journal.
        if let Some(donor) = self.donor.as_ref().filter(|_| cause.is_damage()) {
            self.last_written(area, number)?;
            match donor.page(self, area, number, cause) {
                Ok(copy) => {
                    self.reserve(area, number)?;
                    page.clone_from(&copy);
                    self.repairs.fetch_add(1, Relaxed);
                    return Ok(true);
                }
                Err(refusal) => cause = refusal,
            }
        }
        if !(is_stale && self.repair_stale(area, number, page)?) {
            return Err(cause);
        }
        self.repairs.fetch_add(1, Relaxed);
        Ok(true)
    }

    /// The checksum that a page was last written with, if it ever was.
    pub fn last_written(&self, area: &Area, number: PageNo) -> Result<Option<u32>> {
        area.checksums().ok_or(Error::Closed)?.get(number).map_err(|cause| self.map_failure(cause))
    }

    pub(super) fn map_failure(&self, cause: Error) -> Error {
        match &self.donor {
            Some(donor) if matches!(cause, Error::Damaged(_)) => donor.give_up(cause),
            _ => cause,
        }
    }

    /// Writes a page again, whose copy on disk is bad.
    pub fn rewrite(&self, area: &Area, number: PageNo) -> Result<()> {
        self.reserve(area, number)?;
        // If it is not cached, loading it is the repair.
        if area.is_cached(number) && !self.is_dirty(area, number) {
            self.repairs.fetch_add(1, Relaxed);
        }
        self.mark_dirty(&mut self.write(area, number, AccessHint::Once)?);
        self.write_out(self.if_dirty(area, number).as_slice())
    }

    /// Whether a page is going to be written anyway.
    pub fn is_dirty(&self, area: &Area, number: PageNo) -> bool {
        self.if_dirty(area, number).is_some()
    }

    fn if_dirty(&self, area: &Area, number: PageNo) -> Option<DirtyPage> {
        let index = Some(area.pages.slot(number).load(Acquire)).filter(|&index| index != ABSENT);
        self.dirty_page(index? as usize)
    }

    /// Puts `page` in place of whatever is there. It must be what redo would have made of that, so
    /// this is no new change (P1).
    pub fn install(&self, area: &Area, number: PageNo, page: &Page) -> Result<()> {
        assert!(page.lsn <= self.journal.end(), "P2: a page is ahead of the journal");
        let mut latched = self.write(area, number, AccessHint::Blank)?;
        self.mark_dirty(&mut latched);
        latched.page_mut().clone_from(page);
        self.repairs.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Looks for a page in memory. It loads nothing, so it never starts a repair.
    pub fn peek(&self, area: &Area, number: PageNo) -> Peek {
        for _ in 0..PEEK_TRIES {
            let index = area.pages.slot(number).load(Acquire);
            if index == ABSENT {
                return Peek::Absent;
            }
            let frame = self.frames.get(index as usize);
            match PageRef::try_latch(frame) {
                Some(latched) if frame.page() == Some(area.page(number)) => {
                    return Peek::Cached(Box::new(latched.page().clone()));
                }
                _ => std::thread::yield_now(),
            }
        }
        Peek::Busy
    }
}
