//! The double-write file, which holds the latest batch of pages (P5).
//!
//! A batch is durable here before any of its pages is written home, and durable at home before
//! the next batch comes here. So a crash tears one copy or the other, never both.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use koda_disk::codec::{Decoder, write_fields};
use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk, File};

use crate::page::{self, Page};
use crate::write_out::BATCH_PAGES;
use crate::{Area, AreaId, Error, PAGE_BYTES, PageId, Result};

const MAGIC: [u8; 8] = *b"KODADBLW";
const VERSION: u32 = 1;
/// The most neighbouring pages in one write, which the journal's writes may queue behind.
const RUN_PAGES: usize = 16;

const LOST: &str = "it does not hold what was just written there";

type Areas = BTreeMap<AreaId, Arc<Area>>;

#[derive(Debug)]
pub(crate) struct DoubleWrite {
    file: Arc<dyn File>,
    database: u64,
    /// A header block, then the batch's pages, in the order of `ids`.
    batch: AlignedBuf,
    ids: Vec<PageId>,
    /// The pages that the file has space for.
    capacity: usize,
}

impl DoubleWrite {
    /// If the file holds a whole batch, writes that again, here and at home: either copy may be
    /// readable without being durable (J7).
    pub fn open(
        disk: &dyn Disk,
        path: &Path,
        database: u64,
        areas: &Areas,
        frames: usize,
    ) -> Result<Self> {
        let file = disk.open(path, Access::Create)?;
        disk.sync_dir(path.parent().unwrap_or(path))?;
        let mut this = Self::read(file, database, frames.min(BATCH_PAGES))?;
        if let Some(ids) = this.stored_ids() {
            this.ids = ids;
            this.write_twice(areas)?;
        }
        this.file.reserve(batch_bytes(this.capacity) as u64)?;
        Ok(this)
    }

    fn read(file: Arc<dyn File>, database: u64, capacity: usize) -> Result<Self> {
        let stored = (file.len_bytes()? as usize).clamp(BLOCK_BYTES, batch_bytes(BATCH_PAGES));
        let mut batch = AlignedBuf::zeroed(stored.next_multiple_of(BLOCK_BYTES));
        file.read_at(0, &mut batch)?;
        Ok(Self { file, database, batch, ids: Vec::new(), capacity })
    }

    pub fn is_full(&self) -> bool {
        self.ids.len() == self.capacity
    }

    pub fn begin(&mut self) {
        self.ids.clear();
    }

    pub fn add(&mut self, id: PageId, page: &Page) {
        let (start, end) = (batch_bytes(self.ids.len()), batch_bytes(self.ids.len() + 1));
        if self.batch.len() < end {
            self.batch.resize(end);
        }
        page.encode(id, &mut self.batch[start..end]);
        self.ids.push(id);
    }

    /// Makes the batch durable at home.
    pub fn finish(&mut self, areas: &Areas) -> Result<()> {
        let images = &mut self.batch[BLOCK_BYTES..batch_bytes(self.ids.len())];
        images.chunks_mut(PAGE_BYTES).for_each(|image| page::seal(self.database, image));
        let header = self.header(self.ids.len());
        write_fields(&mut self.batch, &[&header]);
        self.write_twice(areas)
    }

    /// Makes sure that the batch is where it was sent.
    pub fn verify(&self, areas: &Areas) -> Result<()> {
        let mut found = AlignedBuf::zeroed(PAGE_BYTES);
        self.file.read_at(0, &mut found)?;
        if found[..BLOCK_BYTES] != self.batch[..BLOCK_BYTES] {
            let path = self.file.path().display();
            return Err(Error::Damaged(format!("{path} is damaged at offset 0: {LOST}")));
        }
        for (id, image) in self.ids.iter().zip(self.images(self.ids.len())) {
            let area = &areas[&id.area];
            area.file()?.read_at(id.number.offset_bytes(), &mut found)?;
            if *found != *image {
                return Err(area.damaged(id.number, LOST));
            }
        }
        Ok(())
    }

    /// Empties the file, whose last batch is home.
    pub fn close(self) -> Result<()> {
        Ok(self.file.set_len(0)?)
    }

    fn images(&self, count: usize) -> std::slice::Chunks<'_, u8> {
        self.batch[BLOCK_BYTES..batch_bytes(count)].chunks(PAGE_BYTES)
    }

    /// It ends in a checksum of the pages' checksums, so that a page left over from an older
    /// batch, which is good in itself but stale, spoils the whole.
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

    fn write_twice(&self, areas: &Areas) -> Result<()> {
        self.file.write_durably_at(0, &self.batch[..batch_bytes(self.ids.len())])?;
        let mut images = &self.batch[BLOCK_BYTES..];
        for ids in self.ids.chunk_by(|a, b| a.area == b.area) {
            let runs = ids.chunk_by(|a, b| a.number.0.checked_add(1) == Some(b.number.0));
            let mut writes = Vec::new();
            for run in runs.flat_map(|run| run.chunks(RUN_PAGES)) {
                let bytes;
                (bytes, images) = images.split_at(run.len() * PAGE_BYTES);
                writes.push((run[0].number.offset_bytes(), bytes));
            }
            // The last batch before a crash may hold pages of an area that was then dropped.
            let Some(area) = areas.get(&ids[0].area) else { continue };
            let home = area.file()?;
            home.write_many(&writes)?;
            home.sync()?;
        }
        Ok(())
    }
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
