//! What maintenance needs of a cache that is in use: to read past it, to repair a page, and to
//! drop the pages of an area.

use std::sync::atomic::Ordering::SeqCst;

use super::load::Freshness;
use crate::spin::Spin;
use crate::{AccessHint, Area, Cache, Error, Page, PageNo, Result};

impl Cache {
    /// Reads and checks a page as it is on disk, while none is being written.
    pub fn read_stored(&self, area: &Area, number: PageNo, page: &mut Page) -> Result<()> {
        let _no_write_out = self.writer.lock();
        match self.read_from_disk(area, number, page)? {
            Freshness::Current => Ok(()),
            Freshness::Stale(error) => Err(error),
        }
    }

    /// A copy of a page as it is now.
    pub fn copy(&self, area: &Area, number: PageNo) -> Result<Page> {
        Ok(self.read(area, number, AccessHint::Once)?.page().clone())
    }

    /// Has a page written again. If it cannot be read, or is older than `rebuilt`, that takes its
    /// place: redo of the whole journal has made it, so this is no new change (P1).
    ///
    /// A page that cannot be read now may have been changed since it was rebuilt. So `is_latest` is
    /// asked, while nobody can change it, and unless that agrees the page is left as it is.
    pub fn mend(
        &self,
        area: &Area,
        number: PageNo,
        rebuilt: Option<&Page>,
        mut is_latest: impl FnMut() -> bool,
    ) -> Result<()> {
        if rebuilt.is_some_and(|rebuilt| rebuilt.lsn > self.journal.end()) {
            return Err(area.damaged(number, "its rebuilt copy is ahead of the journal"));
        }
        self.reserve(area, number)?;
        let mut spin = Spin::timed_from_now();
        let mut latched = loop {
            let (rebuilt, unreadable) = match (self.write(area, number, AccessHint::Keep), rebuilt)
            {
                (Ok(latched), _) => break latched,
                (Err(error @ (Error::Damaged(_) | Error::Disk(_))), Some(rebuilt)) => {
                    (rebuilt, error)
                }
                (Err(error), _) => return Err(error),
            };
            if let Some(mut load) = self.begin_load(area, number, AccessHint::Keep)? {
                is_latest().then(|| load.page().clone_from(rebuilt)).ok_or(unreadable)?;
                break load.finish();
            }
            spin.pause(area, format_args!("others to stop loading page {}", number.0))?;
        };
        if let Some(rebuilt) = rebuilt.filter(|rebuilt| rebuilt.lsn > latched.lsn()) {
            latched.page_mut().clone_from(rebuilt);
        }
        // A rebuilt page has all the edits that it may have had in a backlog.
        self.note_redone(area, &mut latched);
        Ok(())
    }

    /// Writes out and forgets the pages of `area`, for good. Once this returns nobody can change
    /// one, so the journal has all that will ever happen to that file.
    pub fn detach(&self, area: &Area) -> Result<()> {
        area.detached.store(true, SeqCst);
        for index in 0..self.frames.made() {
            let frame = self.frames.get(index);
            let mut spin = Spin::default();
            while let Some(page) = frame.settled_page().filter(|page| page.area == area.id()) {
                if frame.is_dirty() {
                    self.write_out(&self.dirty_pages())?;
                }
                if self.try_claim(index).is_none() {
                    spin.pause(area, format_args!("page {} to leave the cache", page.number.0))?;
                }
            }
        }
        Ok(())
    }
}
