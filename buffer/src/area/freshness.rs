//! Deciding whether a sound page is the one that was last written (P10, P11).
//!
//! Normally it must match its area's [`ChecksumMap`]. After a crash, the map lacks the writes since
//! the last checkpoint. So during redo a page may instead be of any version since then, provided
//! that redo comes to the very record that made that version.
//!
//! Say that the map was saved at LSN 100, and that a page on disk has LSN 140 and does not match
//! it. Redo lets the page in, unconfirmed. If a record for that page ends at 140, the page is
//! confirmed. If none does, the page came from another copy of the database, and redo fails.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use koda_wal::Lsn;

use crate::{Area, Error, PageNo, Result, page};

/// What an area keeps while it is being redone.
#[derive(Debug)]
pub(crate) struct RedoWindow {
    /// Where redo starts and ends.
    lsns: RangeInclusive<Lsn>,
    /// The pages that the map is right about again, since they have been read or written in this
    /// redo.
    known: HashSet<PageNo>,
    /// The pages that were let in for their LSNs, whose records redo has yet to come to.
    unconfirmed: HashMap<PageNo, Lsn>,
}

const FOREIGN: &str = "no record in the journal made it, so it is from another moment or a copy";

impl Area {
    /// Lets in pages that were written after its map was saved, for a redo of `lsns`.
    pub fn begin_redo(&self, lsns: RangeInclusive<Lsn>) {
        let window = RedoWindow { lsns, known: HashSet::new(), unconfirmed: HashMap::new() };
        *self.redo_window.lock() = Some(window);
    }

    /// Fails if redo did not account for each page that was let in.
    pub fn end_redo(&self) -> Result<()> {
        let window = self.redo_window.lock().take();
        let foreign = window.and_then(|window| window.unconfirmed.into_keys().min());
        foreign.map_or(Ok(()), |page| Err(self.damaged(page, FOREIGN)))
    }

    /// Whether `image`, which is sound, is what page `number` should hold on disk. A file of format
    /// version 1 that is only read has no map, and so is taken on trust.
    pub fn is_current(&self, number: PageNo, image: &[u8]) -> Result<bool> {
        // An area that has been closed has no map either, and must not pass for such a file.
        let Some(map) = self.checksums() else { return self.file().map(|_| true) };
        if map.matches(number, image)? {
            return Ok(true);
        }
        let lsn = page::lsn_of(image);
        let mut window = self.redo_window.lock();
        let Some(window) = window.as_mut().filter(|window| {
            lsn > *window.lsns.start()
                && lsn <= *window.lsns.end()
                && !window.known.contains(&number)
        }) else {
            return Ok(false);
        };
        map.reserve(number)?;
        map.record(number, image)?;
        window.known.insert(number);
        window.unconfirmed.insert(number, lsn);
        Ok(true)
    }

    /// Notes that `image` has been made durable as page `number`.
    pub(crate) fn record_write(&self, number: PageNo, image: &[u8]) -> Result<()> {
        if let Some(window) = &mut *self.redo_window.lock() {
            window.known.insert(number);
        }
        self.checksums().ok_or(Error::Closed)?.record(number, image)
    }

    /// Notes that redo has come to a record that ends at `end`, for a page that is at `lsn`.
    pub(crate) fn confirm(&self, number: PageNo, lsn: Lsn, end: Lsn) -> Result<()> {
        let mut window = self.redo_window.lock();
        let Some(RedoWindow { unconfirmed, .. }) = &mut *window else { return Ok(()) };
        match unconfirmed.get(&number) {
            Some(&found) if found == end => drop(unconfirmed.remove(&number)),
            Some(&found) if found == lsn && found < end => {
                return Err(self.damaged(number, FOREIGN));
            }
            _ => {}
        }
        Ok(())
    }
}
