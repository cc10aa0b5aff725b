//! Finding, loading and changing pages.
//!
//! A change goes to disk in this order:
//!
//! 1. [`Cache::change`] appends a record, edits the page, and stamps it with the record's end (P1).
//! 2. Later, `write_out` copies the page, and has the journal witness that LSN (P2).
//! 3. The copy is made durable in the double-write file, and then at home (P5).
//! 4. Its checksum goes in the area's map, which the next read from disk must match (P10).
//!
//! `evict` chooses frames, `stale` repairs lost writes, and `maintenance` serves restore and
//! verify.

mod evict;
mod maintenance;
mod stale;
mod write_out;

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use koda_disk::{AlignedBuf, Disk};
use koda_wal::{Journal, Lsn, Record, Span};
use parking_lot::{Mutex, RwLock};

use crate::counter::Counter;
use crate::double_write::DoubleWrite;
use crate::frame::{Frames, Latch};
use crate::page::{self, Page};
use crate::page_table::ABSENT;
use crate::spin::Spin;
use crate::{Area, AreaId, Body, Error, PAGE_BYTES, PageId, PageMut, PageNo, PageRef, Result};
pub use write_out::DirtyPage;

/// The most frames: 1 TiB of them.
const MAX_FRAMES: usize = 1 << 27;

/// What the cache has to know about the bodies of pages.
#[derive(Clone, Copy, Debug)]
pub struct PageRules {
    /// Looks over a page that has passed its checksum, so that later code can trust its layout.
    pub check: fn(PageNo, &Body) -> std::result::Result<(), &'static str>,
    /// Repeats on a page the part of a record that it lacks, if any. Returns whether it did.
    pub redo: fn(Record<'_>, PageId, &mut Page) -> bool,
}

/// What a page on disk turns out to be, unless it is unsound.
enum Freshness {
    Current,
    /// It is an older version, or blank. The error says so.
    Stale(Error),
}

/// Why a page is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessHint {
    /// It may well be wanted again.
    Keep,
    /// A scan is passing through it, and it should not push other pages out.
    Once,
    /// It is about to be overwritten whole, so it need not be read.
    Blank,
}

/// Counts since the cache was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Pages that it has memory for now.
    pub frames: u64,
    /// Pages that were found in memory.
    pub hits: u64,
    /// Pages read from disk.
    pub reads: u64,
    /// Pages written to their homes.
    pub writes: u64,
}

/// The pages of one database that are in memory. A hit takes only the page's own latch.
#[derive(Debug)]
pub struct Cache {
    journal: Arc<Journal>,
    areas: RwLock<BTreeMap<AreaId, Arc<Area>>>,
    frames: Frames,
    /// The clock's hand, and the frames that scans loaded, oldest first.
    hand: AtomicUsize,
    scanned: Mutex<VecDeque<usize>>,
    /// Held for the whole of a write-out. An error here stops all later ones (J6).
    writer: Mutex<Result<DoubleWrite>>,
    writes: AtomicU64,
    /// Why some dirty page may not hold what the journal says. No page is written after that.
    poisoned: OnceLock<Error>,
    /// The stale pages that the journal could not repair, and the checksums that they should have.
    unrepairable: Mutex<HashSet<(PageId, u32)>>,
    rules: PageRules,
    is_writable: bool,
    dirtied: CachePadded<AtomicU64>,
    reads: AtomicU64,
    hits: Counter,
}

impl Cache {
    /// Opens a cache of about `capacity_bytes` over `areas`, and repairs any torn pages in them
    /// from the file at `double_write`. Without that file, it never writes.
    pub fn open(
        disk: &dyn Disk,
        double_write: Option<&Path>,
        journal: Arc<Journal>,
        areas: &[Arc<Area>],
        capacity_bytes: u64,
        rules: PageRules,
    ) -> Result<Self> {
        let areas = areas.iter().map(|area| (area.id(), area.clone())).collect();
        let frames = (capacity_bytes / PAGE_BYTES as u64).clamp(1, MAX_FRAMES as u64) as usize;
        let open = |path| DoubleWrite::open(disk, path, &journal, &areas, frames);
        let writer = double_write.map(open).transpose()?.ok_or(Error::Closed);
        Ok(Self {
            journal,
            areas: RwLock::new(areas),
            frames: Frames::new(frames),
            hand: AtomicUsize::new(0),
            scanned: Mutex::default(),
            writer: Mutex::new(writer),
            writes: AtomicU64::new(0),
            poisoned: OnceLock::new(),
            unrepairable: Mutex::default(),
            rules,
            is_writable: double_write.is_some(),
            dirtied: CachePadded::default(),
            reads: AtomicU64::new(0),
            hits: Counter::default(),
        })
    }

    /// How many times a clean page has been changed.
    #[inline]
    pub fn dirtied(&self) -> u64 {
        self.dirtied.load(Relaxed)
    }

    /// How many pages it can hold.
    pub fn capacity(&self) -> usize {
        self.frames.capacity
    }

    /// Takes on another area.
    pub fn attach(&self, area: Arc<Area>) {
        self.areas.write().insert(area.id(), area);
    }

    /// Latches a page for reading.
    #[inline]
    pub fn read(&self, area: &Area, page: PageNo, hint: AccessHint) -> Result<PageRef<'_>> {
        self.fetch(area, page, hint)
    }

    /// Latches a page exclusively.
    #[inline]
    pub fn write(&self, area: &Area, page: PageNo, hint: AccessHint) -> Result<PageMut<'_>> {
        if hint == AccessHint::Blank {
            self.reserve(area, page)?;
            // Load the page's part of the checksum map now. A failure here is only an error, but in
            // write-out it would halt the database.
            let map = area.checksums().ok_or(Error::Closed)?;
            map.reserve(page)?;
            map.get(page)?;
        }
        self.fetch(area, page, hint)
    }

    /// Gives the pages up to `last` their space in the file now, so that writing them cannot meet a
    /// full disk (P6). If the disk is full, the journal gives up what it can spare.
    pub fn reserve(&self, area: &Area, last: PageNo) -> Result<()> {
        match area.reserve(last) {
            Err(Error::Disk(cause)) if cause.is_full() && self.journal.give_back_space()? => {
                area.reserve(last)
            }
            reserved => reserved,
        }
    }

    /// Journals `record`, and has `apply` make the change that it describes to each of `pages`,
    /// which it is given by position. This is the only way to change a page (P1).
    #[inline]
    pub fn change(
        &self,
        record: &[u8],
        pages: &mut [&mut PageMut<'_>],
        mut apply: impl FnMut(usize, &mut Body),
    ) -> Result<Span> {
        // Mark before appending, so that a checkpoint that begins after the record finds the pages
        // dirty.
        for page in pages.iter_mut() {
            if page.mark_dirty() {
                self.dirtied.fetch_add(1, Relaxed);
            }
        }
        // If the append fails, a page that was taken blank is now dirty and still blank. Writing it
        // would destroy what is on disk, so the cache is poisoned.
        let span = self.journal.append(record).map_err(|cause| self.poison(cause.into()))?;
        let unfinished = HaltOnDrop(self);
        for (position, page) in pages.iter_mut().enumerate() {
            assert!(
                page.page.lsn <= span.start,
                "P1: page {} has a change that the journal lacks",
                page.id()
            );
            page.page.lsn = span.end;
            apply(position, &mut page.page.body);
        }
        std::mem::forget(unfinished);
        Ok(span)
    }

    /// Repeats the change of the record that ends at `end`, unless the page has it already.
    pub fn redo(
        &self,
        area: &Area,
        page: PageNo,
        hint: AccessHint,
        end: Lsn,
        apply: impl FnOnce(&mut Body) -> std::result::Result<(), &'static str>,
    ) -> Result<()> {
        let mut latched = self.write(area, page, hint)?;
        area.confirm(page, latched.page.lsn, end)?;
        // Dirty the page even if it is up to date: what can be read is not always durable (J7).
        latched.mark_dirty();
        if latched.page.lsn < end {
            let refused = |why| area.damaged(page, format!("cannot redo up to LSN {end}: {why}"));
            apply(&mut latched.page.body).map_err(refused)?;
            latched.page.lsn = end;
        }
        Ok(())
    }

    /// Counts since the cache was opened.
    pub fn stats(&self) -> Stats {
        let reads = self.reads.load(Relaxed);
        let writes = self.writes.load(Relaxed);
        Stats { frames: self.frames.in_use() as u64, hits: self.hits.sum(), reads, writes }
    }

    /// Waits for any write-out to end, and allows no more. It writes no page itself.
    pub fn close(&self) -> Result<()> {
        match std::mem::replace(&mut *self.writer.lock(), Err(Error::Closed)) {
            Err(Error::Closed) => Ok(()),
            writer => writer?.close(),
        }
    }

    #[cold]
    fn poison(&self, cause: Error) -> Error {
        self.poisoned.get_or_init(|| cause.clone());
        cause
    }

    #[inline]
    fn fetch<'a, L: Latch<'a>>(&'a self, area: &Area, page: PageNo, hint: AccessHint) -> Result<L> {
        let slot = area.pages.slot(page);
        let mut spin = Spin::default();
        loop {
            let index = slot.load(Acquire);
            if index == ABSENT {
                match self.load(area, page, hint)? {
                    Some(loaded) => return Ok(L::from_loaded(loaded)),
                    None => continue,
                }
            }
            let frame = self.frames.get(index as usize);
            frame.prefetch();
            if let Some(latched) = frame.latch_page(area.page(page)) {
                if hint != AccessHint::Once && !frame.referenced.load(Relaxed) {
                    frame.referenced.store(true, Relaxed);
                }
                self.hits.add_one();
                return Ok(latched);
            }
            if frame.is_latched_by_caller() {
                return Err(area.damaged(page, "it is in use in two places"));
            }
            // The frame is being evicted, and its slot is about to be cleared.
            spin.pause(area, format_args!("page {} to settle in a frame", page.0))?;
        }
    }

    /// Brings a page into the cache, unless another thread gets there first.
    #[cold]
    fn load(&self, area: &Area, number: PageNo, hint: AccessHint) -> Result<Option<PageMut<'_>>> {
        let mut was_stale = false;
        let mut loaded = self.load_with(area, number, hint, |page| {
            if hint == AccessHint::Blank {
                *page = Page::BLANK;
                return Ok(());
            }
            if let Freshness::Stale(error) = self.read_from_disk(area, number, page)? {
                was_stale = self.repair_stale(area, number, page)?;
                was_stale.then_some(()).ok_or(error)?;
            }
            // This reaches the disk with the header's next change, and so upgrades the file.
            area.rewrite_header(number, page);
            Ok(())
        })?;
        if let Some(repaired) = loaded.as_mut().filter(|_| was_stale && self.is_writable) {
            repaired.mark_dirty();
        }
        Ok(loaded)
    }

    /// Claims a frame for `page`, and has `fill` supply its contents. It returns `None` if another
    /// thread has brought the page in meanwhile.
    fn load_with(
        &self,
        area: &Area,
        page: PageNo,
        hint: AccessHint,
        fill: impl FnOnce(&mut Page) -> Result<()>,
    ) -> Result<Option<PageMut<'_>>> {
        let (index, mut latched) = self.claim_frame(area, page, hint)?;
        let frame = latched.frame();
        debug_assert!(
            frame.page().is_none() && !frame.is_dirty(),
            "F1: a frame in use is given another page"
        );
        let slot = area.pages.slot(page);
        frame.set_page(Some(area.page(page)));
        if slot.compare_exchange(ABSENT, index as u32, SeqCst, SeqCst).is_err() {
            frame.set_page(None);
            return Ok(None);
        }
        // The flag is read after the frame is published, so that a thread that detaches the area
        // either is seen here or finds this frame.
        let filled = match area.detached.load(SeqCst) {
            true => Err(Error::Detached(area.path().to_owned())),
            false => fill(&mut latched.page),
        };
        if let Err(error) = filled {
            slot.store(ABSENT, SeqCst);
            frame.set_page(None);
            return Err(error);
        }
        frame.referenced.store(hint != AccessHint::Once, Relaxed);
        Ok(Some(latched))
    }

    /// Reads and checks a page as it is on disk. A write of it at the same time may look like
    /// damage.
    fn read_from_disk(&self, area: &Area, number: PageNo, page: &mut Page) -> Result<Freshness> {
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        area.file()?.read_at(number.offset_bytes(), &mut image)?;
        self.reads.fetch_add(1, Relaxed);
        page.decode(&image);
        let damaged = |what: &str| area.damaged(number, what);
        match page::identify(self.journal.id(), &image) {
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
        Ok(match area.is_current(number, &image)? {
            true => Freshness::Current,
            false => Freshness::Stale(damaged(
                "it is not the version that was last written: a write was lost, or the files are \
                 from different moments",
            )),
        })
    }
}

/// Keeps a half-changed page from ever reaching the disk.
struct HaltOnDrop<'a>(&'a Cache);

impl Drop for HaltOnDrop<'_> {
    fn drop(&mut self) {
        const CAUSE: &str = "a thread panicked while it changed a page";
        self.0.poison(Error::Damaged(CAUSE.into()));
        self.0.journal.halt(CAUSE);
    }
}
