//! Deciding whether a sound page is the one that was last written (P10, P11).
//!
//! Normally it must match its area's [`ChecksumMap`]. After a crash, the map lacks the writes since
//! the last checkpoint. So during redo a page may instead be of any version since then, provided
//! that redo comes to the very record that made that version.
//!
//! Say that the map was saved at LSN 100, and that a page on disk has LSN 140 and does not match
//! it. Redo lets the page in, unconfirmed. If a record for that page ends at 140, the page is
//! confirmed. If none does, the page came from another copy of the database, and redo fails.

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};
use koda_wal::Lsn;

use crate::backlog::{AreaBacklog, Edit, PageBacklog};
use crate::{Area, Error, PageNo, Result, page};

/// What an area keeps while it is being redone.
#[derive(Debug)]
pub(crate) struct RedoWindow {
    /// Where redo starts and ends.
    lsns: RangeInclusive<Lsn>,
    /// The pages that are no longer let in for their LSNs, since they have been read, redone or
    /// written.
    known: HashSet<PageNo>,
    /// The pages that were let in for their LSNs, whose records redo has yet to come to.
    unconfirmed: HashMap<PageNo, Lsn>,
    backlog: AreaBacklog,
    /// No backlog comes after this one. So a page that it does not confirm is refused at once, and
    /// the area may be used while redo goes on.
    is_last: bool,
}

const FOREIGN: &str = "no record in the journal made it, so it is from another moment or a copy";

impl Area {
    /// Lets in pages that were written after its map was saved, for a redo of `lsns`.
    pub fn begin_redo(&self, lsns: RangeInclusive<Lsn>) {
        let window = RedoWindow {
            lsns,
            known: HashSet::default(),
            unconfirmed: HashMap::default(),
            backlog: AreaBacklog::default(),
            is_last: false,
        };
        *self.redo_window.lock() = Some(window);
    }

    /// Gives redo the edits of its next stretch of the journal, which may be the last. Each page
    /// gets its edits when it is next loaded. Those that are [cached](Self::is_cached) must be
    /// [redone](crate::Cache::redo) before they are used.
    pub fn set_backlog(&self, backlog: AreaBacklog, is_last: bool) -> Result<()> {
        let mut window = self.redo_window.lock();
        let window = window.as_mut().expect("redo has begun");
        assert!(window.backlog.pages().next().is_none(), "P1: redo would skip a backlog");
        window.backlog = backlog;
        window.is_last = is_last;
        let foreign = window
            .unconfirmed
            .keys()
            .filter(|&&page| is_last && window.backlog.get(page).is_none());
        foreign.min().map_or(Ok(()), |&page| Err(self.damaged(page, FOREIGN)))
    }

    /// The pages that have edits in its backlog, in order.
    pub fn pages_to_redo(&self) -> Vec<PageNo> {
        let mut pages = Vec::from_iter(
            self.redo_window.lock().iter().flat_map(|window| window.backlog.pages()),
        );
        pages.sort_unstable();
        pages
    }

    pub(crate) fn backlog_of(&self, number: PageNo) -> Option<PageBacklog> {
        self.redo_window.lock().as_ref()?.backlog.get(number)
    }

    /// Whether its redo has yet to end.
    pub fn is_in_redo(&self) -> bool {
        self.redo_window.lock().is_some()
    }

    /// Takes a page off the backlog. It must be dirty by now, or a checkpoint could miss it.
    pub fn note_redone(&self, number: PageNo) {
        self.redo_window.lock().iter_mut().for_each(|window| window.backlog.remove(number));
    }

    /// Fails if redo did not account for each page that was let in. Those then stay refused.
    pub fn end_redo(&self) -> Result<()> {
        let mut slot = self.redo_window.lock();
        let Some(window) = &*slot else { return Ok(()) };
        assert!(window.backlog.pages().next().is_none(), "P1: redo ends before its backlog");
        if let Some(&page) = window.unconfirmed.keys().min() {
            return Err(self.damaged(page, FOREIGN));
        }
        let window = slot.take();
        // Freeing a long log takes a while, and loads must not wait for that.
        drop(slot);
        drop(window);
        Ok(())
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

    /// Notes that redo has come to `edits`, which may be none. Fails if they show that the page on
    /// disk was not made by any record.
    pub(crate) fn confirm(&self, number: PageNo, edits: &[Edit<'_>]) -> Result<()> {
        let mut window = self.redo_window.lock();
        let Some(window) = &mut *window else { return Ok(()) };
        if !edits.is_empty() {
            // Redo may make the page without reading it. Nothing would confirm it after this.
            window.known.insert(number);
        }
        let Some(&found) = window.unconfirmed.get(&number) else { return Ok(()) };
        match edits.binary_search_by_key(&found, |edit| edit.end) {
            Ok(_) => drop(window.unconfirmed.remove(&number)),
            Err(at) if at < edits.len() || window.is_last => {
                return Err(self.damaged(number, FOREIGN));
            }
            Err(_) => {}
        }
        Ok(())
    }
}
