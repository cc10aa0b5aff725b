//! Bringing a stale page up to date, from the double-write file or the journal (P10).
//!
//! Neither need reach back far enough, and nothing says whether it does. But the area's map knows
//! the checksum of the right page, so whatever comes out with that checksum is right.

use koda_wal::Lsn;

use crate::page::{self, Page};
use crate::{Area, Cache, PAGE_BYTES, PageId, PageNo, Result};

/// Each failed repair has read the whole journal in vain. After this many, the journal is not read
/// again until the next checkpoint.
const MAX_FAILURES: usize = 64;

impl Cache {
    /// Turns `page`, which is stale or blank, into the one that was last written, if it can.
    pub(crate) fn repair_stale(
        &self,
        area: &Area,
        number: PageNo,
        page: &mut Page,
    ) -> Result<bool> {
        let Some(checksum) = area.checksums().map(|map| map.get(number)).transpose()?.flatten()
        else {
            return Ok(false);
        };
        let id = area.page(number);
        let is_repaired = self.take_from_last_batch(id, checksum, page) || {
            let failures = self.unrepairable.lock();
            let is_hopeless = failures.len() >= MAX_FAILURES || failures.contains(&(id, checksum));
            drop(failures);
            !is_hopeless && self.replay(area, id, checksum, page)?
        };
        if !is_repaired {
            let mut failures = self.unrepairable.lock();
            if failures.len() < MAX_FAILURES {
                failures.insert((id, checksum));
            }
        }
        if is_repaired {
            debug_assert_eq!(
                self.checksum_of(id, page),
                checksum,
                "P10: the repaired page {id} is not the one last written"
            );
            let file = area.path().display();
            tracing::warn!(%file, page = number.0, "a write was lost, and has been made good");
        }
        Ok(is_repaired)
    }

    pub(crate) fn resume_repairs(&self) {
        let mut failures = self.unrepairable.lock();
        if failures.len() >= MAX_FAILURES {
            failures.clear();
        }
    }

    fn take_from_last_batch(&self, id: PageId, checksum: u32, page: &mut Page) -> bool {
        let writer = self.writer.lock();
        let image = writer.as_ref().ok().and_then(|writer| writer.image(id));
        let image = image.filter(|image| page::checksum_of(image) == checksum);
        image.inspect(|image| page.decode(image)).is_some()
    }

    /// The checksum that `page` would be written with.
    pub fn checksum_of(&self, id: PageId, page: &Page) -> u32 {
        let mut image = [0; PAGE_BYTES];
        page.store(self.journal.id(), id, &mut image);
        page::checksum_of(&image)
    }

    /// Redoes all of the journal on `page`, until that has `checksum`. Returns whether it came
    /// to.
    pub fn replay(&self, area: &Area, id: PageId, checksum: u32, page: &mut Page) -> Result<bool> {
        let is_right = |page: &Page| self.checksum_of(id, page) == checksum;
        let mut reader = self.journal.reader();
        let mut lsn = Lsn::ZERO;
        // The page that is wanted has been written, so all of its records are durable (P2).
        let end = self.journal.durable();
        while lsn < end {
            lsn = lsn.max(self.journal.start());
            let record = match reader.read(lsn) {
                Ok(Some(record)) => record,
                Err(_) if lsn < self.journal.start() => continue,
                Err(cause) if cause.is_shortage() => return Err(cause.into()),
                Ok(None) | Err(_) => break,
            };
            lsn = record.span.end;
            if !(self.rules.redo)(record, id, page) {
                continue;
            }
            // The front of an area's header page is not journalled, and an upgrade changes it.
            if is_right(page) || (area.rewrite_header(id.number, page) && is_right(page)) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
