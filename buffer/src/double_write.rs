//! The double-write file, which holds the latest batch of pages (P5).
//!
//! A batch is durable here before any of its pages is written home, and durable at home before
//! the next batch comes here. So a crash tears one copy or the other, never both.
//!
//! A page that has never been written goes straight home. It has been dirty ever since the record
//! that formatted it, so redo starts before that record, and makes it afresh without reading it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use koda_disk::codec::{Decoder, write_fields};
use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk, File};
use koda_wal::{Journal, Lsn, Witnessed};

use crate::page::{self, Page};
use crate::{Area, AreaId, Error, PAGE_BYTES, PageId, PageNo, Result};

const MAGIC: [u8; 8] = *b"KODADBLW";
const VERSION: u32 = 1;
/// The most pages in one batch.
pub(crate) const BATCH_PAGES: usize = 256;
/// The most neighbouring pages in one write, which the journal's writes may queue behind.
const RUN_PAGES: usize = 16;
/// The file keeps space for this many pages when it is closed, so that it opens on a full disk.
const RESERVE_PAGES: usize = 16;

type Areas = BTreeMap<AreaId, Arc<Area>>;

#[derive(Debug)]
pub(crate) struct DoubleWrite {
    file: Arc<dyn File>,
    database: u64,
    /// A header block, then the batch's pages, in the order of `ids`.
    batch: AlignedBuf,
    ids: Vec<PageId>,
    /// The batch's pages that have never been written, and so are not copied to the file.
    new_images: AlignedBuf,
    new_ids: Vec<PageId>,
    /// The pages that the file has space for.
    capacity: usize,
    /// The pages that it would have space for, if the disk were not full.
    wanted: usize,
}

impl DoubleWrite {
    /// If the file holds a whole batch, writes that again, here and at home: either copy may be
    /// readable without being durable (J7).
    pub fn open(
        disk: &dyn Disk,
        path: &Path,
        journal: &Journal,
        areas: &Areas,
        frames: usize,
    ) -> Result<Self> {
        let file = disk.open(path, Access::Create)?;
        disk.sync_dir(path.parent().unwrap_or(path))?;
        let mut this = Self::read(file, journal.id(), frames.min(BATCH_PAGES))?;
        let ids = this.stored_ids().unwrap_or_default();
        if !ids.is_empty() {
            this.check_not_ahead(ids.len(), journal.end())?;
            this.file.write_durably_at(0, &this.batch[..batch_bytes(ids.len())])?;
            // The last batch before a crash may hold pages of an area that was then dropped.
            for area in areas.values() {
                repair(area, ids.iter().copied().zip(this.images(ids.len())))?;
            }
        }
        let had_reserve = this.file.len_bytes()? >= batch_bytes(RESERVE_PAGES) as u64;
        this.grow()?;
        if !had_reserve {
            // Or a power cut could take the reserve, and a full disk then keep the next open out.
            this.file.sync()?;
        }
        Ok(this)
    }

    /// A page is written only once the journal is witnessed that far (P2). So a page that is ahead
    /// of the journal shows that the files are from different moments (P11).
    fn check_not_ahead(&self, count: usize, end: Lsn) -> Result<()> {
        let Some(index) = self.images(count).position(|image| page::lsn_of(image) > end) else {
            return Ok(());
        };
        let path = self.file.path().display();
        let offset = batch_bytes(index);
        Err(Error::Damaged(format!(
            "{path} is damaged at offset {offset}: it is ahead of the journal, which has lost its end"
        )))
    }

    /// Reserves the space for a whole batch. On a full disk, batches are as small as they have to
    /// be.
    fn grow(&mut self) -> Result<()> {
        let reserved = self.file.reserve(batch_bytes(self.wanted) as u64);
        let pages = self.file.len_bytes()?.saturating_sub(BLOCK_BYTES as u64) / PAGE_BYTES as u64;
        self.capacity = self.wanted.min(pages as usize);
        match reserved {
            Err(cause) if cause.is_full() && self.capacity > 0 => Ok(()),
            Err(cause) if cause.is_full() && self.wanted > RESERVE_PAGES => {
                self.file.reserve(batch_bytes(RESERVE_PAGES) as u64)?;
                self.capacity = RESERVE_PAGES;
                Ok(())
            }
            reserved => Ok(reserved?),
        }
    }

    fn read(file: Arc<dyn File>, database: u64, wanted: usize) -> Result<Self> {
        let stored = (file.len_bytes()? as usize).clamp(BLOCK_BYTES, batch_bytes(BATCH_PAGES));
        let mut batch = AlignedBuf::zeroed(stored.next_multiple_of(BLOCK_BYTES));
        file.read_at(0, &mut batch)?;
        Ok(Self {
            file,
            database,
            batch,
            ids: Vec::new(),
            new_images: AlignedBuf::default(),
            new_ids: Vec::new(),
            capacity: 0,
            wanted,
        })
    }

    pub fn is_full(&self) -> bool {
        self.ids.len() + self.new_ids.len() == self.capacity
    }

    /// The page `id` as it was in the last batch.
    pub fn image(&self, id: PageId) -> Option<&[u8]> {
        self.images(self.ids.len()).nth(self.ids.iter().position(|&found| found == id)?)
    }

    pub fn begin(&mut self) {
        self.ids.clear();
        self.new_ids.clear();
        if self.capacity < self.wanted {
            // The batches stay small for as long as this fails.
            let _ = self.grow();
        }
    }

    pub fn add(&mut self, area: &Area, number: PageNo, page: &Page) {
        assert!(!self.is_full(), "P5: a batch outgrows the double-write file");
        let id = area.page(number);
        let is_new = area.checksums().is_some_and(|map| matches!(map.get(number), Ok(None)));
        let (ids, images, skip) = match is_new {
            true => (&mut self.new_ids, &mut self.new_images, 0),
            false => (&mut self.ids, &mut self.batch, BLOCK_BYTES),
        };
        let start = skip + ids.len() * PAGE_BYTES;
        if images.len() < start + PAGE_BYTES {
            images.resize(start + PAGE_BYTES);
        }
        page.encode(id, &mut images[start..start + PAGE_BYTES]);
        ids.push(id);
    }

    /// Makes the batch durable at home. `proof` must cover the LSN of each of its pages (P2).
    pub fn finish(&mut self, areas: &Areas, proof: Witnessed) -> Result<()> {
        assert!(
            self.parts()
                .iter()
                .flat_map(|(_, images)| images.chunks(PAGE_BYTES))
                .all(|image| proof.covers(page::lsn_of(image))),
            "P2: a page is ahead of the journal"
        );
        let copied = &mut self.batch[BLOCK_BYTES..batch_bytes(self.ids.len())];
        let new = &mut self.new_images[..self.new_ids.len() * PAGE_BYTES];
        for image in copied.chunks_mut(PAGE_BYTES).chain(new.chunks_mut(PAGE_BYTES)) {
            page::seal(self.database, image);
        }
        self.copy_newest();
        let header = self.header(self.ids.len());
        write_fields(&mut self.batch, &[&header]);
        debug_assert_eq!(
            self.stored_ids().as_ref(),
            Some(&self.ids),
            "P5: recovery would not accept this batch"
        );
        self.file.write_durably_at(0, &self.batch[..batch_bytes(self.ids.len())])?;
        self.write_home(areas)?;
        let mut pages = self
            .parts()
            .into_iter()
            .flat_map(|(ids, images)| ids.iter().zip(images.chunks(PAGE_BYTES)));
        pages.try_for_each(|(id, image)| areas[&id.area].record_write(id.number, image))
    }

    /// Makes sure that the file gets the batch's newest page. If the journal loses its end, that may
    /// be all that shows it (J8).
    fn copy_newest(&mut self) {
        let [(_, copied), (ids, new)] = self.parts();
        let newest_copied = copied.chunks(PAGE_BYTES).map(page::lsn_of).max();
        let newest = new.chunks(PAGE_BYTES).map(page::lsn_of).zip(0..).max();
        if let Some((_, at)) = newest.filter(|&(lsn, _)| Some(lsn) > newest_copied) {
            let id = ids[at];
            self.batch.resize(batch_bytes(self.ids.len()));
            self.batch.extend_from_slice(&self.new_images[at * PAGE_BYTES..][..PAGE_BYTES]);
            self.ids.push(id);
            self.new_ids.swap_remove(at);
            let last = self.new_ids.len() * PAGE_BYTES;
            self.new_images.copy_within(last..last + PAGE_BYTES, at * PAGE_BYTES);
        }
    }

    /// The ids and the images of the pages that are written twice, and of those that are new.
    fn parts(&self) -> [(&[PageId], &[u8]); 2] {
        [
            (&self.ids, &self.batch[BLOCK_BYTES..batch_bytes(self.ids.len())]),
            (&self.new_ids, &self.new_images[..self.new_ids.len() * PAGE_BYTES]),
        ]
    }

    /// Forgets the last batch, which is home, and gives back the space that is not the reserve.
    pub fn close(self) -> Result<()> {
        self.file.write_at(0, &AlignedBuf::zeroed(BLOCK_BYTES))?;
        Ok(self.file.set_len(self.file.len_bytes()?.min(batch_bytes(RESERVE_PAGES) as u64))?)
    }

    fn images(&self, count: usize) -> std::slice::Chunks<'_, u8> {
        self.batch[BLOCK_BYTES..batch_bytes(count)].chunks(PAGE_BYTES)
    }

    /// The batch's header. It ends in a checksum of the pages' checksums, so that a page left over
    /// from an older batch, which is good in itself but stale, spoils the whole.
    fn header(&self, count: usize) -> Vec<u8> {
        let digest =
            self.images(count).fold(0, |crc, image| crc32c::crc32c_append(crc, &image[..4]));
        let fields = [VERSION, 0, PAGE_BYTES as u32, count as u32, digest].map(u32::to_le_bytes);
        [&MAGIC[..], fields.as_flattened()].concat()
    }

    /// The pages of the stored batch, if all of it is there.
    fn stored_ids(&self) -> Option<Vec<PageId>> {
        let count = Decoder::new(&self.batch[20..]).u32()? as usize;
        if batch_bytes(count) > self.batch.len() || !self.batch.starts_with(&self.header(count)) {
            return None;
        }
        self.images(count).map(|image| page::identify(self.database, image)).collect()
    }

    fn write_home(&self, areas: &Areas) -> Result<()> {
        let mut writes = BTreeMap::<AreaId, Vec<_>>::new();
        let adjoin = |a: &PageId, b: &PageId| {
            a.area == b.area && a.number.0.checked_add(1) == Some(b.number.0)
        };
        for (ids, mut images) in self.parts() {
            for run in ids.chunk_by(adjoin).flat_map(|run| run.chunks(RUN_PAGES)) {
                let bytes;
                (bytes, images) = images.split_at(run.len() * PAGE_BYTES);
                debug_assert_eq!(
                    page::identify(self.database, bytes),
                    Some(run[0]),
                    "P4: a page would fail its check at the place that it is written to"
                );
                writes.entry(run[0].area).or_default().push((run[0].number.offset_bytes(), bytes));
            }
        }
        for (area, writes) in writes {
            areas[&area].file()?.write_many(&writes)?;
            areas[&area].sync()?;
        }
        Ok(())
    }
}

/// Writes the pages of `area` that are in `batch` home again, durably.
///
/// A later version at home stays. The batch is then an old one: the write of the next was lost, or
/// the files were copied at different moments. A page past the end of the file has been cut off as
/// free, or else is so new that redo will make it afresh.
pub(crate) fn repair<'a>(
    area: &Area,
    batch: impl Iterator<Item = (PageId, &'a [u8])>,
) -> Result<()> {
    let home = area.file()?;
    let mut found = AlignedBuf::zeroed(PAGE_BYTES);
    let mut writes = Vec::new();
    for (id, image) in batch.filter(|(id, _)| id.area == area.id()) {
        let offset = id.number.offset_bytes();
        if offset >= home.len_bytes()? {
            continue;
        }
        let is_sound = home.read_at(offset, &mut found).is_ok()
            && page::identify(area.header().database, &found) == Some(id);
        // What is readable may not be durable (J7), so an equal page is written too.
        if !is_sound || *found == *image || page::lsn_of(&found) < page::lsn_of(image) {
            writes.push((offset, image));
        }
    }
    if !writes.is_empty() {
        home.write_many(&writes)?;
        area.sync()?;
    }
    Ok(())
}

/// The images in the double-write file at `path`, if it holds a whole batch. Any other page in it
/// may be sound, yet stale.
pub fn last_batch(
    disk: &dyn Disk,
    path: &Path,
    database: u64,
) -> Result<Vec<(PageId, AlignedBuf)>> {
    let stored = DoubleWrite::read(disk.open(path, Access::Read)?, database, 0)?;
    let ids = stored.stored_ids().unwrap_or_default();
    let copy = |(image, id)| {
        let mut copy = AlignedBuf::default();
        copy.extend_from_slice(image);
        (id, copy)
    };
    Ok(stored.images(ids.len()).zip(ids).map(copy).collect())
}

fn batch_bytes(pages: usize) -> usize {
    BLOCK_BYTES + pages * PAGE_BYTES
}
