//! A storage area: one file of pages, the first of which says what it is.

mod freshness;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use koda_disk::codec::Decoder;
use koda_disk::{Access, AlignedBuf, Disk, File, Lock, LockGuard, LockKind, Permissions};
use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::area_header::{AreaHeader, FORMAT, MAGIC};
use crate::page::{self, Page};
use crate::page_table::{ABSENT, PageTable};
use crate::syncs::Syncs;
use crate::{AreaId, ChecksumMap, Checksums, Error, PAGE_BYTES, PageId, PageNo, Result, Stamp};
use freshness::RedoWindow;

/// Each growth costs a sync. So a small file grows by half, within these bounds.
const SMALL_GROWTH_PAGES: std::ops::RangeInclusive<u64> = 8..=512;
/// A large file grows by an eighth, up to this.
const MAX_GROWTH_PAGES: u64 = 8192;

type OpenFile = (Arc<dyn File>, Option<LockGuard>);

/// An open storage area.
#[derive(Debug)]
pub struct Area {
    area_header: AreaHeader,
    path: PathBuf,
    /// The format that its header had when it was opened.
    version: u32,
    checksums: Mutex<Option<Arc<ChecksumMap>>>,
    redo_window: Mutex<Option<RedoWindow>>,
    /// `None` once it has been closed.
    file: Mutex<Option<OpenFile>>,
    /// The pages that the file has space for, and a lock to hold while that changes.
    reserved: AtomicU64,
    resizing: Mutex<()>,
    /// Whether that space is known to be durable. A process that died may have left it unsynced.
    is_length_durable: AtomicBool,
    syncs: Syncs,
    /// The pages up to the highest that has been reserved since [`Area::forget_demand`].
    demand: AtomicU64,
    /// No more of its pages may come into the cache.
    pub(crate) detached: AtomicBool,
    pub(crate) pages: PageTable,
}

impl Area {
    /// Makes an area that has only its header page, for the database in the folder `dir`, which
    /// gets its map. After a crash it is whole or absent.
    pub fn create(
        disk: &dyn Disk,
        path: &Path,
        dir: &Path,
        database: u64,
        id: AreaId,
    ) -> Result<()> {
        Self::create_as(
            disk,
            path,
            dir,
            AreaHeader { database, area: id, instance: disk.random()? },
        )
    }

    /// Like [`Area::create`], for an area that another member of a cluster has made.
    pub fn create_as(
        disk: &dyn Disk,
        path: &Path,
        dir: &Path,
        area_header: AreaHeader,
    ) -> Result<()> {
        let AreaHeader { database, area: id, .. } = area_header;
        let mut header = Page::BLANK;
        area_header.write_to(&mut header);
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        header.store(database, PageId { area: id, number: PageNo::HEADER }, &mut image);
        let draft = path.with_added_extension(format!("{database:016x}.new"));
        disk.create(&draft, Permissions::Like(dir))?.write_durably_at(0, &image)?;

        let mut checksums = Checksums::default();
        checksums.record(PageNo::HEADER, &image);
        let stamp = Stamp { identity: disk.identity(&draft)?, ..Stamp::default() };
        ChecksumMap::create(disk, dir, area_header, checksums, stamp)?;
        disk.rename(&draft, path)?;
        Ok(disk.sync_dir(path.parent().unwrap_or(path))?)
    }

    /// Opens and locks an area. Its header page may be torn: the fields read here are the same
    /// in every copy of it. Its [map](Self::open_checksums) is opened apart.
    pub fn open(disk: &dyn Disk, path: &Path, access: Access) -> Result<Self> {
        let file = disk.open(path, access)?;
        let kind = if access == Access::Read { LockKind::Shared } else { LockKind::Exclusive };
        let Lock::Taken(lock) = disk.lock(path, kind)? else {
            return Err(Error::InUse(path.to_owned()));
        };
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        file.read_at(0, &mut image)?;
        let mut input = Decoder::new(page::body(&image));
        let magic = input.array();
        let format = FORMAT.check(&mut input, path.display());
        let id = input.u32().unwrap_or(0);
        let [database, instance] = [(); 2].map(|()| input.u64().unwrap_or(0));
        let area = Self {
            reserved: AtomicU64::new(file.len_bytes()? / PAGE_BYTES as u64),
            file: Mutex::new(Some((file, Some(lock)))),
            ..Self::absent(AreaHeader { database, area: AreaId(id), instance }, path)
        };
        match (magic, format) {
            (Some(MAGIC), Ok(version)) => Ok(Self { version, ..area }),
            (Some(MAGIC), Err(message)) if page::identify(database, &image).is_some() => {
                Err(Error::Unsupported(message))
            }
            _ => Err(area.damaged(PageNo::HEADER, "it fails its checksum")),
        }
    }

    /// Stands for an area whose file cannot be opened.
    pub fn absent(area_header: AreaHeader, path: &Path) -> Self {
        Self {
            area_header,
            path: path.to_owned(),
            version: FORMAT.version,
            checksums: Mutex::new(None),
            redo_window: Mutex::new(None),
            file: Mutex::new(None),
            reserved: AtomicU64::new(0),
            resizing: Mutex::new(()),
            is_length_durable: AtomicBool::new(false),
            syncs: Syncs::default(),
            demand: AtomicU64::new(0),
            detached: AtomicBool::new(false),
            pages: PageTable::new(),
        }
    }

    /// Opens its map, which is in `dir`. A file of format version 1 has none until it has been
    /// given one.
    pub fn open_checksums(&self, disk: &dyn Disk, dir: &Path, access: Access) -> Result<()> {
        match ChecksumMap::open(disk, dir, self.area_header, access) {
            Ok(map) => self.set_checksums(map),
            Err(Error::Damaged(_)) if self.version == 1 => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Gives it a map that has just been made.
    pub fn set_checksums(&self, map: ChecksumMap) {
        *self.checksums.lock() = Some(Arc::new(map));
    }

    /// Its map, if that is open.
    pub fn checksums(&self) -> Option<Arc<ChecksumMap>> {
        self.checksums.lock().clone()
    }

    /// If `page` is its header, rewrites its front in the present format, and returns true.
    pub(crate) fn rewrite_header(&self, number: PageNo, page: &mut Page) -> bool {
        if number == PageNo::HEADER {
            self.area_header.write_to(page);
        }
        number == PageNo::HEADER
    }

    /// Whether its header was of an earlier format when it was opened.
    pub fn needs_upgrade(&self) -> bool {
        self.version < FORMAT.version
    }

    /// What its file says that it is.
    pub fn header(&self) -> AreaHeader {
        self.area_header
    }

    /// The LSN of its header page on disk, which is zero until that is first written out.
    /// There is none if the page is torn.
    pub fn header_lsn(&self) -> Result<Option<Lsn>> {
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        self.file()?.read_at(0, &mut image)?;
        Ok(page::identify(self.area_header.database, &image).map(|_| page::lsn_of(&image)))
    }

    /// Its id.
    #[inline]
    pub fn id(&self) -> AreaId {
        self.area_header.area
    }

    /// Where its file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The full address of one of its pages.
    #[inline]
    pub fn page(&self, number: PageNo) -> PageId {
        PageId { area: self.id(), number }
    }

    /// Whether one of its pages is in the cache, or is on its way in.
    #[inline]
    pub fn is_cached(&self, number: PageNo) -> bool {
        self.pages.slot(number).load(Acquire) != ABSENT
    }

    /// The length of its file.
    pub fn len_bytes(&self) -> u64 {
        self.reserved.load(Acquire) * PAGE_BYTES as u64
    }

    /// Lets [`Cache::trim`](crate::Cache::trim) cut off the pages that have been reserved so far.
    pub fn forget_demand(&self) {
        self.demand.store(0, SeqCst);
    }

    /// Cuts the file short after `last`, but spares any page that is in demand.
    pub(crate) fn trim(&self, last: PageNo) -> Result<()> {
        let _resizing = self.resizing.lock();
        let had = self.reserved.load(SeqCst);
        // This lowers `reserved` and then reads `demand`, while `reserve` raises `demand` and then
        // reads `reserved`. So in a race at least one of the two sees the other.
        self.reserved.fetch_min(u64::from(last.0) + 1, SeqCst);
        self.reserved.fetch_max(self.demand.load(SeqCst).min(had), SeqCst);
        if self.reserved.load(SeqCst) < had {
            self.file()?.set_len(self.len_bytes())?;
            self.sync()?;
            self.checksums().ok_or(Error::Closed)?.forget(self.reserved.load(SeqCst)..had)?;
        }
        Ok(())
    }

    /// Lets go of the lock on a file that will only be read from now on.
    pub fn unlock(&self) {
        self.file.lock().iter_mut().for_each(|(_, lock)| *lock = None);
    }

    /// Lets go of the file and its lock. No page can be read or written afterwards.
    pub fn close(&self) {
        *self.file.lock() = None;
        *self.checksums.lock() = None;
        *self.redo_window.lock() = None;
    }

    /// Gives `page` its space in the file now, so that writing it cannot meet a full disk (P6). The
    /// space is durable, so that redo cannot meet one either.
    pub(crate) fn reserve(&self, page: PageNo) -> Result<()> {
        let needed = u64::from(page.0) + 1;
        self.demand.fetch_max(needed, SeqCst);
        let is_done =
            || needed <= self.reserved.load(SeqCst) && self.is_length_durable.load(Acquire);
        if is_done() {
            return Ok(());
        }
        let _resizing = self.resizing.lock();
        if is_done() {
            return Ok(());
        }
        let had = self.reserved.load(SeqCst);
        let pages = match needed > had {
            true => self.extend(needed)?,
            false => self.checksums().ok_or(Error::Closed)?.reserve(page).map(|()| had)?,
        };
        self.sync()?;
        self.is_length_durable.store(true, SeqCst);
        self.reserved.store(pages, SeqCst);
        Ok(())
    }

    /// Extends the file and its map to `needed` pages or more, and returns how many.
    fn extend(&self, needed: u64) -> Result<u64> {
        let file = self.file()?;
        let map = self.checksums().ok_or(Error::Closed)?;
        let least = (needed / 2).clamp(*SMALL_GROWTH_PAGES.start(), *SMALL_GROWTH_PAGES.end());
        // Filling new pages takes as much journal, so half of what is free is left for that.
        let share = file.free_bytes().map_or(u64::MAX, |bytes| bytes / 2 / PAGE_BYTES as u64);
        let mut extra = (needed / 8).clamp(least, MAX_GROWTH_PAGES).min(share);
        loop {
            let pages = needed + extra;
            let last = PageNo((pages - 1).min(u32::MAX.into()) as u32);
            match map.reserve(last).and_then(|()| Ok(file.reserve(pages * PAGE_BYTES as u64)?)) {
                Err(Error::Disk(cause)) if cause.is_full() && extra > 0 => extra /= 2,
                grown => return grown.map(|()| pages),
            }
        }
    }

    /// Makes its writes and its length durable. Every sync of its file must go through here (J6).
    pub(crate) fn sync(&self) -> Result<()> {
        let file = self.file()?;
        Ok(self.syncs.run(|| file.sync())?)
    }

    /// The first sync of its file or of its map that failed.
    pub(crate) fn failed_sync(&self) -> Option<koda_disk::Error> {
        self.syncs.failure().or_else(|| self.checksums()?.syncs.failure())
    }

    /// Its file, to be read behind the cache's back.
    pub fn file(&self) -> Result<Arc<dyn File>> {
        let gone = || match self.detached.load(SeqCst) {
            true => Error::Detached(self.path.clone()),
            false => Error::Closed,
        };
        self.file.lock().as_ref().map(|(file, _)| file.clone()).ok_or_else(gone)
    }

    /// An error that names one of its pages.
    pub fn damaged(&self, page: PageNo, what: impl Display) -> Error {
        let path = self.path.display();
        let offset = page.offset_bytes();
        Error::Damaged(format!("{path} is damaged at offset {offset} (page {}): {what}", page.0))
    }
}
