//! Finding and changing pages.
//!
//! A change goes to disk in this order:
//!
//! 1. [`Cache::change`] appends a record, edits the page, and stamps it with the record's end (P1).
//! 2. Later, `write_out` copies the page, and has the journal witness that LSN (P2).
//! 3. The copy is made durable in the double-write file, and then at home (P5).
//! 4. Its checksum goes in the area's map, which the next read from disk must match (P10).
//!
//! `load` reads pages, into frames that `evict` chooses and `size` allows. `redo` brings them up to
//! date after a crash, and `stale` after a lost write. `repair` takes a bad one from another machine,
//! and `maintenance` serves restore and verify.

mod evict;
mod load;
mod maintenance;
mod redo;
mod repair;
mod size;
mod stale;
mod write_out;

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use koda_disk::Disk;
use koda_wal::{Journal, Record, Span};
use parking_lot::{Mutex, RwLock};

use crate::counter::Counter;
use crate::double_write::DoubleWrite;
use crate::frame::Latch;
use crate::frame_pool::FramePool;
use crate::page::Page;
use crate::page_table::ABSENT;
use crate::spin::Spin;
use crate::{Area, AreaId, Body, Error, PageId, PageMut, PageNo, PageRef, Result};
pub use repair::{Donor, Peek};
pub use size::CacheSize;
use size::Elastic;
pub use write_out::DirtyPage;

/// What the cache has to know about the bodies of pages.
#[derive(Clone, Copy, Debug)]
pub struct PageRules {
    /// Looks over a page that has passed its checksum, so that later code can trust its layout.
    pub check: fn(PageNo, &Body) -> std::result::Result<(), &'static str>,
    /// Makes an [`Edit`](crate::Edit), or says why it does not fit the page.
    pub apply: fn(&[u8], PageNo, &mut Body) -> std::result::Result<(), &'static str>,
    /// Repeats on a page the part of a record that it lacks, if any. Returns whether it did.
    pub redo: fn(Record<'_>, PageId, &mut Page) -> bool,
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
    /// Pages that were damaged or stale on disk, and have been replaced.
    pub repairs: u64,
}

/// The pages of one database that are in memory. A hit takes only the page's own latch.
pub struct Cache {
    journal: Arc<Journal>,
    areas: RwLock<BTreeMap<AreaId, Arc<Area>>>,
    frames: FramePool,
    elastic: Option<Elastic>,
    /// Wakes the thread, if any, that calls [`Cache::clean_ahead`] and [`Cache::fit_to_memory`].
    ask_for_tending: Box<dyn Fn() + Send + Sync>,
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
    donor: Option<Arc<dyn Donor>>,
    repairs: AtomicU64,
    rules: PageRules,
    is_writable: bool,
    dirtied: CachePadded<AtomicU64>,
    reads: AtomicU64,
    hits: Counter,
}

impl Cache {
    /// Opens a cache over `areas`, and repairs any torn pages in them
    /// from the file at `double_write`. Without that file, it never writes.
    pub fn open(
        disk: &dyn Disk,
        double_write: Option<&Path>,
        journal: Arc<Journal>,
        areas: &[Arc<Area>],
        size: CacheSize,
        rules: PageRules,
    ) -> Result<Self> {
        let areas = areas.iter().map(|area| (area.id(), area.clone())).collect();
        let (frames, elastic) = size.into_parts();
        let open = |path| DoubleWrite::open(disk, path, &journal, &areas, frames.limit());
        let writer = double_write.map(open).transpose()?.ok_or(Error::Closed);
        Ok(Self {
            journal,
            areas: RwLock::new(areas),
            frames,
            elastic,
            ask_for_tending: Box::new(|| {}),
            hand: AtomicUsize::new(0),
            scanned: Mutex::default(),
            writer: Mutex::new(writer),
            writes: AtomicU64::new(0),
            poisoned: OnceLock::new(),
            unrepairable: Mutex::default(),
            donor: None,
            repairs: AtomicU64::new(0),
            rules,
            is_writable: double_write.is_some(),
            dirtied: CachePadded::default(),
            reads: AtomicU64::new(0),
            hits: Counter::default(),
        })
    }

    /// Has it call `wake` when there is work for [`Cache::clean_ahead`] or
    /// [`Cache::fit_to_memory`].
    pub fn tended_by(self, wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self { ask_for_tending: Box::new(wake), ..self }
    }

    /// How many times a clean page has been changed.
    #[inline]
    pub fn dirtied(&self) -> u64 {
        self.dirtied.load(Relaxed)
    }

    /// How many pages it has memory for now.
    #[inline]
    pub fn frames(&self) -> usize {
        self.frames.in_use()
    }

    /// How many pages it may hold for now. An elastic cache is never held to fewer than at first.
    pub fn limit(&self) -> usize {
        self.frames.limit()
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
            self.prepare_to_write(area, page)?;
        }
        self.fetch(area, page, hint)
    }

    /// Finds the space for a page that is not read, and loads its part of the checksum map. A
    /// failure here is only an error, but in write-out it would halt the database.
    fn prepare_to_write(&self, area: &Area, page: PageNo) -> Result<()> {
        self.reserve(area, page)?;
        let map = area.checksums().ok_or(Error::Closed)?;
        map.reserve(page).map_err(|cause| self.map_failure(cause))?;
        self.last_written(area, page).map(drop)
    }

    /// Gives the pages up to `last` their space in the file now, so that writing them cannot meet a
    /// full disk (P6). If the disk is full, the journal gives up what it can spare.
    pub fn reserve(&self, area: &Area, last: PageNo) -> Result<()> {
        let reserved = match area.reserve(last) {
            Err(Error::Disk(cause)) if cause.is_full() && self.journal.give_back_space()? => {
                area.reserve(last)
            }
            reserved => reserved,
        };
        reserved
            .inspect_err(|_| self.halt_if_sync_failed(area))
            .map_err(|cause| self.map_failure(cause))
    }

    /// Cuts a file short after `last`, but spares any page that is in demand. The pages that go
    /// must be free, and clean.
    pub fn trim(&self, area: &Area, last: PageNo) -> Result<()> {
        area.trim(last).inspect_err(|_| self.halt_if_sync_failed(area))
    }

    /// The sync may have lost pages that write-out had just written (J6).
    fn halt_if_sync_failed(&self, area: &Area) {
        if let Some(cause) = area.failed_sync() {
            self.journal.halt(&cause.to_string());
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
        pages.iter_mut().for_each(|page| self.mark_dirty(page));
        // If the append fails, a page that was taken blank is now dirty and still blank. Writing it
        // would destroy what is on disk, so the cache is poisoned.
        let span = self.journal.append(record).map_err(|cause| self.poison(cause.into()))?;
        let unfinished = HaltOnDrop(self);
        for (position, page) in pages.iter_mut().enumerate() {
            assert!(
                page.lsn() <= span.start,
                "P1: page {} has a change that the journal lacks",
                page.id()
            );
            page.page_mut().lsn = span.end;
            apply(position, &mut page.page_mut().body);
        }
        std::mem::forget(unfinished);
        Ok(span)
    }

    /// Counts since the cache was opened.
    pub fn stats(&self) -> Stats {
        let reads = self.reads.load(Relaxed);
        let writes = self.writes.load(Relaxed);
        let repairs = self.repairs.load(Relaxed);
        Stats { frames: self.frames.in_use() as u64, hits: self.hits.sum(), reads, writes, repairs }
    }

    /// Waits for any write-out to end, and allows no more. It writes no page itself.
    pub fn close(&self) -> Result<()> {
        match std::mem::replace(&mut *self.writer.lock(), Err(Error::Closed)) {
            Err(Error::Closed) => Ok(()),
            writer => writer?.close(),
        }
    }

    #[inline]
    fn mark_dirty(&self, page: &mut PageMut<'_>) {
        if page.mark_dirty() {
            self.dirtied.fetch_add(1, Relaxed);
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
            self.frames.prefetch(index as usize);
            let frame = self.frames.get(index as usize);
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
}

impl std::fmt::Debug for Cache {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Cache").field(&self.stats()).finish()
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
