//! Pages in files that no database has open, and redo on them.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use koda_buffer::{
    AreaHeader, AreaId, ChecksumMap, Checksums, PAGE_BYTES, Page, PageId, PageNo, Stamp, identify,
    lsn_of,
};
use koda_disk::codec::{Decoder, put_varint};
use koda_disk::{AlignedBuf, Disk, File};
use koda_wal::{Lsn, Record};

use crate::base::layout::Layout;
use crate::base::{Error, ErrorKind, Result};
use crate::format::page;
use crate::format::record::RecordHeader;
use crate::ops::survey::{self, Source};
use crate::ops::task::Phase;
use crate::retention::FolderVault;
use crate::retention::vault::{Place, object};

/// The most pages to write with one call.
const RUN_PAGES: usize = 128;
/// The object that has the pages which were last being written.
const DOUBLE_WRITE: &str = "double.write";

/// Nothing here survives a crash until [`Rebuild::sync`], so the files must not pass for whole.
pub(crate) struct Rebuild {
    database: u64,
    files: BTreeMap<AreaId, Arc<dyn File>>,
    /// What has been written to each file, so that a write that is lost here is noticed too (P10).
    checksums: BTreeMap<AreaId, Checksums>,
    /// While it catches up from a restart point: the LSN of that, and the pages written since.
    resumed: Option<(Lsn, BTreeSet<PageId>)>,
    /// Pages that are in memory, and whether each has changed. One that the files lack is `None`:
    /// it was free when it was backed up, and nothing that is done to it matters until it is
    /// formatted.
    pages: BTreeMap<PageId, (Option<Box<Page>>, bool)>,
    max_pages: usize,
    /// Neighbouring pages that are about to be written, and the first of them.
    run: (AlignedBuf, Option<PageId>),
    /// Where pages go before they go home, if the files must survive a torn write (P5).
    double_write: Option<Arc<FolderVault>>,
}

impl Rebuild {
    /// The most memory for pages, in a rebuild that may run beside transactions.
    pub const MODEST_BYTES: u64 = 64 << 20;

    pub fn new(database: u64, memory_bytes: u64) -> Self {
        Self {
            database,
            files: BTreeMap::new(),
            checksums: BTreeMap::new(),
            resumed: None,
            pages: BTreeMap::new(),
            max_pages: memory_bytes as usize / PAGE_BYTES,
            run: Default::default(),
            double_write: None,
        }
    }

    pub fn add_file(&mut self, area: AreaId, file: Arc<dyn File>) {
        self.files.insert(area, file);
    }

    pub fn file(&self, area: AreaId) -> Option<&Arc<dyn File>> {
        self.files.get(&area)
    }

    pub fn remove_file(&mut self, area: AreaId) -> Option<Arc<dyn File>> {
        self.pages.retain(|page, _| page.area != area);
        self.checksums.remove(&area);
        self.files.remove(&area)
    }

    /// Appends to `out` the checksums of what its files hold.
    pub fn put_checksums(&self, out: &mut Vec<u8>) {
        assert!(self.pages.is_empty(), "P10: the checksums would leave out pages in memory");
        for (area, checksums) in &self.checksums {
            put_varint(out, area.0.into());
            checksums.encode(out);
        }
    }

    /// Goes on with files that had these `checksums` at the LSN `at`. Until it has
    /// [caught up](Self::finish_resuming), it also takes any page that was written after that.
    pub fn resume(&mut self, checksums: &[u8], at: Lsn) -> Option<()> {
        let mut input = Decoder::new(checksums);
        while !input.rest().is_empty() {
            self.checksums.insert(AreaId(input.varint()?), Checksums::decode(&mut input)?);
        }
        self.resumed = Some((at, BTreeSet::new()));
        Some(())
    }

    /// Ends [`resume`](Self::resume). Redo has by now read every page that was written after the
    /// restart point, except perhaps a header that was being sealed, so this reads the headers.
    pub fn finish_resuming(&mut self) -> Result<()> {
        for area in Vec::from_iter(self.files.keys().copied()) {
            self.slot(PageId { area, number: PageNo::HEADER })?;
        }
        self.resumed = None;
        Ok(())
    }

    /// From now on, a crash tears no page beyond repair. It repairs what the last one may have
    /// torn.
    pub fn double_write_to(&mut self, folder: Arc<FolderVault>) -> Result<()> {
        let images = Place(&*folder).get(DOUBLE_WRITE)?.unwrap_or_default();
        self.double_write = Some(folder);
        self.lay(&images, |_| true)?;
        self.sync_files()
    }

    /// Stores those of `images` that are `wanted`. This comes before any redo.
    pub fn lay(&mut self, images: &[u8], wanted: impl Fn(PageId) -> bool) -> Result<()> {
        assert!(self.pages.is_empty(), "P9: pages are laid under ones that redo has in memory");
        for image in images.chunks(PAGE_BYTES) {
            let unsound =
                || Error::new(ErrorKind::Damaged, "a page in a backup fails its checksum");
            let id = identify(self.database, image).ok_or_else(unsound)?;
            if wanted(id) {
                self.queue(id, image)?;
            }
        }
        self.write_run()
    }

    /// Like [`Rebuild::lay`], with the sound pages of an old file. It shows each to `inspect`.
    pub fn copy(
        &mut self,
        from: Source<'_>,
        phase: &mut Phase<'_>,
        mut inspect: impl FnMut(PageId, &[u8]),
    ) -> Result<()> {
        let pages = from.file.len_bytes().map_err(Error::disk)? / PAGE_BYTES as u64;
        survey::each_page(from, pages, false, phase, |number, image| {
            let id = PageId { area: from.area, number };
            image.inspect(|image| inspect(id, image)).map_or(Ok(()), |image| self.queue(id, image))
        })?;
        self.write_run()
    }

    /// Repeats `record` on the `wanted` pages that lack it. A page that it does not fit is lost.
    pub fn redo(&mut self, record: Record<'_>, wanted: impl Fn(PageId) -> bool) -> Result<()> {
        let end = record.span.end;
        let mut outcome = Ok(());
        for part in RecordHeader::decode(record.span.start, record.bytes)?.1 {
            let (id, op) = part?;
            if !wanted(id) || !self.files.contains_key(&id.area) {
                continue;
            }
            let (slot, changed) = self.slot(id)?;
            if op.replaces_page() || id.number == PageNo::HEADER {
                slot.get_or_insert_with(|| Box::new(Page::BLANK));
            }
            let Some(page) = slot.as_mut().filter(|page| page.lsn < end) else { continue };
            page.lsn = end;
            *changed = true;
            if let Err(flaw) = op.apply(id.number, &mut page.body) {
                *slot = None;
                let message = format!("cannot redo page {id} up to LSN {end}: {flaw}");
                outcome = Err(Error::new(ErrorKind::Damaged, message));
            }
        }
        outcome
    }

    pub fn page(&mut self, id: PageId) -> Result<Option<&Page>> {
        Ok(self.slot(id)?.0.as_deref())
    }

    /// With `None`, the page is lost.
    pub fn set(&mut self, id: PageId, page: Option<Page>) -> Result<()> {
        self.slot(id).map(|slot| *slot = (page.map(Box::new), true))
    }

    /// Makes the file of `area_header` durable as that, with at least `stamp` as its header's LSN,
    /// and gives it a map among the database's `files`.
    pub fn finish(
        &mut self,
        disk: &dyn Disk,
        files: &Layout,
        area_header: AreaHeader,
        stamp: Lsn,
    ) -> Result<()> {
        let (slot, changed) =
            self.slot(PageId { area: area_header.area, number: PageNo::HEADER })?;
        let header = slot.get_or_insert_with(|| Box::new(Page::BLANK));
        area_header.write_to(header);
        header.lsn = header.lsn.max(stamp);
        *changed = true;
        self.flush()?;
        let file = &self.files[&area_header.area];
        let identity =
            file.sync().and_then(|()| disk.identity(file.path())).map_err(Error::disk)?;
        let checksums = self.checksums.remove(&area_header.area).unwrap_or_default();
        let stamp = Stamp { lsn: stamp, epoch: 0, identity };
        ChecksumMap::create(disk, &files.dir, area_header, checksums, stamp)
            .map(drop)
            .map_err(Error::buffer)
    }

    /// Writes and forgets the pages that are in memory.
    pub fn flush(&mut self) -> Result<()> {
        let mut pages = std::mem::take(&mut self.pages);
        pages.retain(|_, (_, changed)| *changed);
        for batch in Vec::from_iter(pages).chunks(object::FULL_BYTES / PAGE_BYTES) {
            let mut images = vec![0; batch.len() * PAGE_BYTES];
            for ((id, (page, _)), image) in batch.iter().zip(images.chunks_mut(PAGE_BYTES)) {
                page.iter().for_each(|page| page.store(self.database, *id, image));
            }
            let images = bytes::Bytes::from(images);
            if let Some(folder) = &self.double_write {
                Place(&**folder).put(DOUBLE_WRITE, images.clone())?;
            }
            for ((id, _), image) in batch.iter().zip(images.chunks(PAGE_BYTES)) {
                self.queue(*id, image)?;
            }
            self.write_run()?;
            if self.double_write.is_some() {
                self.sync_files()?;
            }
        }
        Ok(())
    }

    /// Makes all that has been laid and redone durable.
    pub fn sync(&mut self) -> Result<()> {
        self.flush().and_then(|()| self.sync_files())
    }

    fn sync_files(&self) -> Result<()> {
        self.files.values().try_for_each(|file| file.sync()).map_err(Error::disk)
    }

    fn slot(&mut self, id: PageId) -> Result<&mut (Option<Box<Page>>, bool)> {
        if self.pages.len() > self.max_pages {
            self.flush()?;
        }
        let vacant = match self.pages.entry(id) {
            Entry::Occupied(slot) => return Ok(slot.into_mut()),
            Entry::Vacant(vacant) => vacant,
        };
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        let mut found = Box::new(Page::BLANK);
        if let Some(file) = self.files.get(&id.area) {
            file.read_at(id.number.offset_bytes(), &mut image).map_err(Error::disk)?;
            let checksums = self.checksums.entry(id.area).or_default();
            let is_later = |(at, written): &(Lsn, BTreeSet<PageId>)| {
                lsn_of(&image) >= *at && !written.contains(&id)
            };
            if self.resumed.as_ref().is_some_and(is_later) {
                checksums.record(id.number, &image);
            }
            if !checksums.matches(id.number, &image) {
                let path = file.path().display();
                let offset = id.number.offset_bytes();
                let message =
                    format!("{path} is damaged at offset {offset}: a write there was lost");
                return Err(Error::new(ErrorKind::Damaged, message));
            }
        }
        found.decode(&image);
        let is_sound = identify(self.database, &image) == Some(id)
            && page::check(id.number, &found.body).is_ok();
        Ok(vacant.insert((is_sound.then_some(found), false)))
    }

    fn queue(&mut self, id: PageId, image: &[u8]) -> Result<()> {
        let pages = self.run.0.len() / PAGE_BYTES;
        let follows = |first: PageId| {
            first.area == id.area && first.number.0.checked_add(pages as u32) == Some(id.number.0)
        };
        if pages == RUN_PAGES || !self.run.1.is_some_and(follows) {
            self.write_run()?;
        }
        self.run.1.get_or_insert(id);
        self.checksums.entry(id.area).or_default().record(id.number, image);
        self.resumed.iter_mut().for_each(|(_, written)| _ = written.insert(id));
        self.run.0.extend_from_slice(image);
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        let Some(first) = self.run.1.take() else { return Ok(()) };
        let write = |file: &Arc<dyn File>| file.write_at(first.number.offset_bytes(), &self.run.0);
        let written = self.files.get(&first.area).map_or(Ok(()), write);
        self.run.0.resize(0);
        written.map_err(Error::disk)
    }
}
