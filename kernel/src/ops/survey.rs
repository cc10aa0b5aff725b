//! Going through an area's file from end to end, behind the cache's back.

use koda_buffer::{Area, AreaId, PAGE_BYTES, Page, PageId, PageNo, identify};
use koda_disk::{AlignedBuf, File};
use koda_wal::Lsn;

use crate::base::{Error, Result};
use crate::format::page::map;
use crate::ops::overlap;
use crate::ops::task::Phase;
use crate::store::Store;
use crate::store::space::Space;

/// Pages in each read. A commit on the same device may have to queue behind one.
const STRIDE_PAGES: u64 = 128;
/// How far to read ahead: as much as a backup stores at a time.
const STRIDES_AHEAD: usize = 8;

/// A file of an area's pages.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub file: &'a dyn File,
    pub database: u64,
    pub area: AreaId,
    /// The open area whose map says which pages are stale (P10), if there is one to ask.
    pub judge: Option<&'a Area>,
}

/// Shows `visit` each of the first `pages`, with its image if that is sound and not stale. A page
/// may lack one because it has never been written, or is being written now.
pub(crate) fn each_page(
    Source { file, database, area, judge }: Source<'_>,
    pages: u64,
    threads: bool,
    phase: &mut Phase<'_>,
    mut visit: impl FnMut(PageNo, Option<&[u8]>) -> Result<()>,
) -> Result<()> {
    let strides = (0..pages).step_by(STRIDE_PAGES as usize).map(|start| {
        let numbers = start..pages.min(start + STRIDE_PAGES);
        let mut images = AlignedBuf::zeroed((numbers.end - start) as usize * PAGE_BYTES);
        let is_read = file.read_at(start * PAGE_BYTES as u64, &mut images).is_ok();
        let numbers = numbers.map(|number| PageNo(number as u32));
        let verdicts = numbers.zip(images.chunks_mut(PAGE_BYTES)).map(|(number, image)| {
            // One bad sector must not cost its neighbours.
            let is_read = is_read || file.read_at(number.offset_bytes(), image).is_ok();
            let is_sound = is_read && identify(database, image) == Some(PageId { area, number });
            let is_current = |area: &Area| area.is_current(number, image).unwrap_or(false);
            (number, is_sound && judge.is_none_or(is_current))
        });
        (verdicts.collect::<Vec<_>>(), images)
    });
    overlap::fetch_ahead(threads, STRIDES_AHEAD, strides, |(verdicts, images)| {
        for ((number, is_sound), image) in verdicts.into_iter().zip(images.chunks(PAGE_BYTES)) {
            visit(number, is_sound.then_some(image))?;
        }
        phase.advance(images.len())
    })
}

impl Space {
    /// [`each_page`] of its file, and any in use that it is too short for. The
    /// caller shares the `extent`.
    pub fn each_page(
        &self,
        store: &Store,
        phase: &mut Phase<'_>,
        visit: impl FnMut(PageNo, Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let file_pages = self.area.len_bytes() / PAGE_BYTES as u64;
        // If the last map cannot be read, the file may have been cut off before some map.
        let last = self.last_used(store).ok().or_else(|| {
            let mut maps = (0..self.regions(store).ok()?).map(|region| map::page_of(region, 0));
            maps.find(|map| u64::from(map.0) >= file_pages)
        });
        let pages = last.map_or(0, |last| u64::from(last.0) + 1).max(file_pages);
        let file = self.area.file().map_err(Error::buffer)?;
        each_page(self.source(&*file), pages, store.has_threads, phase, visit)
    }

    /// Like [`Space::each_page`], with a sound image of each page that a redo from the last
    /// checkpoint could need, and of no other that is unsound.
    pub fn each_image(
        &self,
        store: &Store,
        phase: &mut Phase<'_>,
        mut visit: impl FnMut(PageNo, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut spare = [0; PAGE_BYTES];
        self.each_page(store, phase, |number, image| {
            if let Some(image) = image {
                return visit(number, image);
            }
            // The image was unsound, perhaps since it was being written, so ask the cache. Even a
            // free page may be needed, to redo what happened to it before it was freed.
            let is_used = self.is_used(store, number)?;
            let mut page = Page::BLANK;
            // But a member does not wait for its peers for each one that is free.
            let copy = || store.cache.copy(&self.area, number);
            match store.cache.read_stored(&self.area, number, &mut page) {
                Ok(()) => {}
                Err(_) => {
                    match if is_used { copy() } else { crate::store::mender::unaided(copy) } {
                        Ok(cached) if cached.lsn > Lsn::ZERO || is_used => page = cached,
                        Err(error) if is_used => return Err(Error::buffer(error)),
                        _ => return Ok(()),
                    }
                }
            }
            // As if it were being written out (P2).
            store.journal.flush(page.lsn).map_err(Error::journal)?;
            page.store(store.journal.id(), self.area.page(number), &mut spare);
            visit(number, &spare)
        })?;
        self.check_online()
    }

    /// Its pages in `file`, as its map vouches for them.
    pub fn source<'a>(&'a self, file: &'a dyn File) -> Source<'a> {
        let judge = self.area.checksums().map(|_| &*self.area);
        Source { file, database: self.area.header().database, area: self.area.id(), judge }
    }
}
