//! Bringing pages in from disk, one at a time or many together.
//!
//! A page's frame is published before it is filled, and stays latched until then. So whoever else
//! wants that page waits for the one read.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use koda_disk::AlignedBuf;

use crate::backlog::PageBacklog;
use crate::page::{self, Page};
use crate::page_table::ABSENT;
use crate::{AccessHint, Area, Cache, Error, PAGE_BYTES, PageMut, PageNo, Result};

/// While the cache has room, a miss brings in a run of this many neighbours. They cost little more
/// than the one page, so a cold cache warms several times sooner.
const RUN_PAGES: u32 = 16;
/// That begins after this many reads. A program that needs only a few pages gains nothing from it.
const WARMING_READS: u64 = 256;

/// What a page on disk turns out to be, unless it is unsound.
pub(super) enum Freshness {
    Current,
    /// It is an older version, or blank. The error says so.
    Stale(Error),
}

/// A frame that has been published for a page, and is yet to be filled. Dropping it takes that back.
pub(super) struct Loading<'a, 'b> {
    area: &'b Area,
    number: PageNo,
    latched: Option<PageMut<'a>>,
}

impl<'a> Loading<'a, '_> {
    pub fn page(&mut self) -> &mut Page {
        self.latched.as_mut().expect("it is latched until it is finished").page_mut()
    }

    pub fn finish(mut self) -> PageMut<'a> {
        self.latched.take().expect("it is finished only once")
    }
}

impl Drop for Loading<'_, '_> {
    fn drop(&mut self) {
        if let Some(latched) = &self.latched {
            self.area.pages.slot(self.number).store(ABSENT, SeqCst);
            latched.frame().set_page(None);
        }
    }
}

impl Cache {
    /// The most pages that [`Cache::read_ahead`] takes at a time.
    pub const READ_AHEAD_PAGES: usize = 64;

    /// Brings in those of `pages` that are not cached, with their reads in flight together. A page
    /// that gives any trouble is left for whoever needs it to find that out.
    pub fn read_ahead(&self, area: &Area, pages: impl Iterator<Item = PageNo>, hint: AccessHint) {
        let most = Self::READ_AHEAD_PAGES.min(self.frames.limit() / 16);
        let mut pages = Vec::from_iter(pages.take(most).filter(|&page| !area.is_cached(page)));
        pages.sort_unstable();
        let claim = |&number: &PageNo| self.begin_load(area, number, hint).ok().flatten();
        let loads = Vec::from_iter(pages.iter().filter_map(claim));

        let mut images = AlignedBuf::zeroed(loads.len() * PAGE_BYTES);
        let mut rest = &mut *images;
        let mut reads = Vec::new();
        for run in loads.chunk_by(|a, b| a.number.0.checked_add(1) == Some(b.number.0)) {
            let bytes = rest.split_off_mut(..run.len() * PAGE_BYTES).expect("each page has room");
            reads.push((run[0].number.offset_bytes(), bytes));
        }
        if !area.file().is_ok_and(|file| file.read_many(&mut reads).is_ok()) {
            return;
        }
        self.reads.fetch_add(loads.len() as u64, Relaxed);
        for (mut load, image) in loads.into_iter().zip(images.chunks(PAGE_BYTES)) {
            if let Ok(Freshness::Current) = self.decode(area, load.number, image, load.page()) {
                let backlog = area.backlog_of(load.number);
                drop(self.finish_load(load, backlog));
            }
        }
    }

    /// Brings a page into the cache, unless another thread gets there first.
    #[cold]
    pub(super) fn load(
        &self,
        area: &Area,
        number: PageNo,
        hint: AccessHint,
    ) -> Result<Option<PageMut<'_>>> {
        let is_warming =
            self.reads.load(Relaxed) >= WARMING_READS && self.has_room_for(RUN_PAGES as usize);
        if is_warming && hint != AccessHint::Blank {
            let first = number.0 - number.0 % RUN_PAGES;
            let run = (first..=first + (RUN_PAGES - 1)).map(PageNo);
            let run = run.take_while(|page| page.offset_bytes() < area.len_bytes());
            self.read_ahead(area, run, AccessHint::Once);
            if area.is_cached(number) {
                return Ok(None);
            }
        }
        let Some(mut load) = self.begin_load(area, number, hint)? else { return Ok(None) };
        let backlog = area.backlog_of(number);
        // Even a page that is about to be overwritten is redone first, in case that falls through.
        let is_blank = backlog.as_ref().map_or(hint == AccessHint::Blank, |backlog| {
            backlog.edits().iter().any(|edit| edit.replaces_page)
        });
        if is_blank {
            self.prepare_to_write(area, number)?;
            *load.page() = Page::BLANK;
            return match backlog {
                Some(_) => self.finish_load(load, backlog).map(Some),
                None => Ok(Some(load.finish())),
            };
        }
        let is_repaired = self.read_or_repair(area, number, load.page())?;
        let mut latched = self.finish_load(load, backlog)?;
        if is_repaired && self.is_writable {
            self.mark_dirty(&mut latched);
        }
        Ok(Some(latched))
    }

    /// Claims a frame for a page. There is none if another thread has brought it in meanwhile.
    pub(super) fn begin_load<'b>(
        &self,
        area: &'b Area,
        number: PageNo,
        hint: AccessHint,
    ) -> Result<Option<Loading<'_, 'b>>> {
        let (index, latched) = self.claim_frame(area, number, hint)?;
        let frame = latched.frame();
        debug_assert!(
            frame.page().is_none() && !frame.is_dirty(),
            "F1: a frame in use is given another page"
        );
        frame.set_page(Some(area.page(number)));
        if area.pages.slot(number).compare_exchange(ABSENT, index as u32, SeqCst, SeqCst).is_err() {
            frame.set_page(None);
            return Ok(None);
        }
        frame.referenced.store(hint != AccessHint::Once, Relaxed);
        let load = Loading { area, number, latched: Some(latched) };
        // The flag is read after the frame is published, so that a thread that detaches the area
        // either is seen here or finds this frame.
        match area.detached.load(SeqCst) {
            true => Err(Error::Detached(area.path().to_owned())),
            false => Ok(Some(load)),
        }
    }

    /// Brings a page that has just been filled up to date with its `backlog`.
    fn finish_load<'a>(
        &self,
        mut load: Loading<'a, '_>,
        backlog: Option<PageBacklog>,
    ) -> Result<PageMut<'a>> {
        let Loading { area, number, .. } = load;
        // This reaches the disk with the header's next change, and so upgrades the file.
        area.rewrite_header(number, load.page());
        let edits = backlog.as_ref().map(PageBacklog::edits).unwrap_or_default();
        self.apply_edits(area, number, &edits, load.page())?;
        let mut latched = load.finish();
        if backlog.is_some() {
            self.note_redone(area, &mut latched);
        }
        Ok(latched)
    }

    /// Reads and checks a page as it is on disk. A write of it at the same time may look like
    /// damage.
    pub(super) fn read_from_disk(
        &self,
        area: &Area,
        number: PageNo,
        page: &mut Page,
    ) -> Result<Freshness> {
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        area.file()?.read_at(number.offset_bytes(), &mut image)?;
        self.reads.fetch_add(1, Relaxed);
        self.decode(area, number, &image, page)
    }

    fn decode(
        &self,
        area: &Area,
        number: PageNo,
        image: &[u8],
        page: &mut Page,
    ) -> Result<Freshness> {
        page.decode(image);
        let damaged = |what: &str| area.damaged(number, what);
        match page::identify(self.journal.id(), image) {
            Some(id) if id == area.page(number) => {}
            Some(id) => return Err(damaged(&format!("it holds page {id}"))),
            // This is all that is there if the page's first write was lost.
            None if image.iter().all(|&byte| byte == 0) => {
                return Ok(Freshness::Stale(damaged("it fails its checksum")));
            }
            None => return Err(damaged("it fails its checksum")),
        }
        if page.lsn > self.journal.end() {
            return Err(damaged("it is ahead of the journal, which has lost its end"));
        }
        (self.rules.check)(number, &page.body).map_err(damaged)?;
        Ok(match area.is_current(number, image)? {
            true => Freshness::Current,
            false => Freshness::Stale(damaged(
                "it is not the version that was last written: a write was lost, or the files are \
                 from different moments",
            )),
        })
    }
}
