//! A frame is the memory for one page, behind its latch.
//!
//! - F1. A frame changes pages only under its exclusive latch, and only while it is clean.
//! - F2. A thread blocks on a latch only while it pins the frame to the page that it wants.
//!   Otherwise the frame could become some other page, and break the caller's latch order.
//! - F3. A thread never waits for an exclusive latch of its own. A wrong link or allocation map can
//!   lead it back to such a page, and that must be an error and not a hang.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use koda_wal::Lsn;
use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::latch_count::Counted;
use crate::page::Page;
use crate::sync::{AtomicU32, AtomicU64, LATCH_TRIES, this_thread};
use crate::{Body, PageId};

const NO_PAGE: u64 = u64::MAX;
const NO_THREAD: usize = 0;

#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct Frame {
    page_id: AtomicU64,
    /// The threads that are blocked on the latch, and need the frame to keep its page (F2).
    pins: AtomicU32,
    /// It has been used since the clock's hand last passed.
    pub referenced: AtomicBool,
    /// Counts the changes to its page. It is dirty while `saved` lags behind.
    changes: AtomicU64,
    saved: AtomicU64,
    /// The thread that has it latched exclusively. A thread only compares this with itself, so
    /// relaxed ordering is enough (F3).
    writer: AtomicUsize,
    /// It guards what `memory` points to.
    latch: RwLock<()>,
    memory: NonNull<Page>,
}

// SAFETY: a frame is a `RwLock<Page>` whose page is kept elsewhere.
#[allow(unsafe_code)]
unsafe impl Send for Frame {}
// SAFETY: as for `Send`.
#[allow(unsafe_code)]
unsafe impl Sync for Frame {}

impl Frame {
    /// # Safety
    ///
    /// `memory` must hold a page for as long as the frame lives, and be used only under its latch.
    #[allow(unsafe_code)]
    pub unsafe fn new(memory: NonNull<Page>) -> Self {
        Self {
            page_id: AtomicU64::new(NO_PAGE),
            pins: AtomicU32::new(0),
            referenced: AtomicBool::new(false),
            changes: AtomicU64::new(0),
            saved: AtomicU64::new(0),
            writer: AtomicUsize::new(NO_THREAD),
            latch: RwLock::new(()),
            memory,
        }
    }

    #[inline]
    pub fn page(&self) -> Option<PageId> {
        Some(self.page_id.load(SeqCst)).filter(|&id| id != NO_PAGE).map(PageId::unpack)
    }

    pub fn set_page(&self, page: Option<PageId>) {
        self.page_id.store(page.map_or(NO_PAGE, PageId::pack), SeqCst);
    }

    /// Its page, as of a moment when no thread is claiming it. A frame names no page meanwhile.
    pub fn settled_page(&self) -> Option<PageId> {
        let _latch = self.latch.read();
        self.page()
    }

    /// Whether the calling thread has it latched exclusively.
    pub fn is_latched_by_caller(&self) -> bool {
        self.writer.load(Relaxed) == this_thread()
    }

    /// Latches the frame, unless it turns out not to hold `page`, or is the caller's already.
    #[inline]
    pub fn latch_page<'a, L: Latch<'a>>(&'a self, page: PageId) -> Option<L> {
        let spin = |_| L::try_latch(self).ok_or_else(std::hint::spin_loop).ok();
        let latched = (0..LATCH_TRIES).find_map(spin).or_else(|| {
            self.pins.fetch_add(1, SeqCst);
            let latched =
                (self.page() == Some(page) && !self.is_latched_by_caller()).then(|| L::latch(self));
            self.pins.fetch_sub(1, SeqCst);
            latched
        })?;
        (self.page() == Some(page)).then_some(latched)
    }

    fn debug_assert_may_block(&self) {
        debug_assert!(self.pins.load(SeqCst) > 0, "F2: a thread blocks on an unpinned frame");
        debug_assert!(!self.is_latched_by_caller(), "F3: a thread waits for its own latch");
    }

    /// Takes the frame for another page if that is allowed, and tells which page it held.
    pub fn try_claim(&self) -> Option<(PageMut<'_>, Option<PageId>)> {
        let latched = PageMut::try_latch(self).filter(|_| !self.is_dirty())?;
        // This clears the page and then reads `pins`, while `latch_page` pins and then reads the
        // page. So in a race at least one of the two sees the other (F2).
        let old = self.page();
        self.set_page(None);
        if self.pins.load(SeqCst) > 0 {
            self.set_page(old);
            return None;
        }
        Some((latched, old))
    }

    pub fn is_dirty(&self) -> bool {
        self.changes.load(Acquire) != self.saved.load(Acquire)
    }

    pub fn changes(&self) -> u64 {
        self.changes.load(Acquire)
    }

    /// The page is on disk as it was after this many changes.
    pub fn mark_saved(&self, changes: u64) {
        debug_assert!(
            (self.saved.load(Acquire)..=self.changes()).contains(&changes),
            "F1: a frame is marked as saved out of order"
        );
        self.saved.store(changes, Release);
    }
}

/// A page that is latched for reading. It stays in the cache for as long as this lives.
#[derive(Debug)]
pub struct PageRef<'a> {
    frame: &'a Frame,
    page: NonNull<Page>,
    _latch: RwLockReadGuard<'a, ()>,
    _counted: Counted,
}

/// A page that is latched exclusively. Even so, only [`Cache::change`] can alter it (P1).
///
/// [`Cache::change`]: crate::Cache::change
#[derive(Debug)]
pub struct PageMut<'a> {
    /// This field comes first, to be dropped while the latch is still held.
    frame: LatchOwner<'a>,
    page: NonNull<Page>,
    latch: RwLockWriteGuard<'a, ()>,
    _counted: Counted,
}

/// Names the calling thread as a frame's writer for as long as it lives (F3).
#[derive(Debug)]
struct LatchOwner<'a>(&'a Frame);

impl Drop for LatchOwner<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.writer.store(NO_THREAD, Relaxed);
    }
}

impl<'a> PageRef<'a> {
    #[inline]
    fn new(frame: &'a Frame, latch: RwLockReadGuard<'a, ()>) -> Self {
        Self { frame, page: frame.memory, _latch: latch, _counted: Counted::new() }
    }

    #[inline]
    #[allow(unsafe_code)]
    pub(crate) fn page(&self) -> &Page {
        // SAFETY: this holds the frame's latch.
        unsafe { self.page.as_ref() }
    }

    /// Its address.
    #[inline]
    pub fn id(&self) -> PageId {
        PageId::unpack(self.frame.page_id.load(Relaxed))
    }

    /// The end of the last record that changed it.
    pub fn lsn(&self) -> Lsn {
        self.page().lsn
    }
}

impl<'a> PageMut<'a> {
    #[inline]
    fn new(frame: &'a Frame, latch: RwLockWriteGuard<'a, ()>) -> Self {
        debug_assert_eq!(frame.writer.load(Relaxed), NO_THREAD, "F3: a free latch has an owner");
        frame.writer.store(this_thread(), Relaxed);
        Self { frame: LatchOwner(frame), page: frame.memory, latch, _counted: Counted::new() }
    }

    #[inline]
    #[allow(unsafe_code)]
    pub(crate) fn page(&self) -> &Page {
        // SAFETY: this holds the frame's latch.
        unsafe { self.page.as_ref() }
    }

    #[inline]
    #[allow(unsafe_code)]
    pub(crate) fn page_mut(&mut self) -> &mut Page {
        // SAFETY: this holds the frame's latch exclusively.
        unsafe { self.page.as_mut() }
    }

    #[inline]
    pub(crate) fn frame(&self) -> &'a Frame {
        self.frame.0
    }

    /// Its address.
    #[inline]
    pub fn id(&self) -> PageId {
        PageId::unpack(self.frame().page_id.load(Relaxed))
    }

    /// The end of the last record that changed it.
    pub fn lsn(&self) -> Lsn {
        self.page().lsn
    }

    /// Returns whether it was clean.
    #[inline]
    pub(crate) fn mark_dirty(&mut self) -> bool {
        let changes = self.frame().changes.load(Relaxed);
        self.frame().changes.store(changes + 1, Release);
        changes == self.frame().saved.load(Relaxed)
    }
}

impl Deref for PageRef<'_> {
    type Target = Body;

    #[inline]
    fn deref(&self) -> &Body {
        &self.page().body
    }
}

impl Deref for PageMut<'_> {
    type Target = Body;

    #[inline]
    fn deref(&self) -> &Body {
        &self.page().body
    }
}

/// The two kinds of latch, so that one look-up serves both.
pub(crate) trait Latch<'a>: Sized {
    fn try_latch(frame: &'a Frame) -> Option<Self>;
    fn latch(frame: &'a Frame) -> Self;
    fn from_loaded(loaded: PageMut<'a>) -> Self;
}

impl<'a> Latch<'a> for PageRef<'a> {
    #[inline]
    fn try_latch(frame: &'a Frame) -> Option<Self> {
        Some(Self::new(frame, frame.latch.try_read()?))
    }

    fn latch(frame: &'a Frame) -> Self {
        frame.debug_assert_may_block();
        Self::new(frame, frame.latch.read())
    }

    fn from_loaded(loaded: PageMut<'a>) -> Self {
        let frame = loaded.frame();
        drop(loaded.frame);
        Self::new(frame, RwLockWriteGuard::downgrade(loaded.latch))
    }
}

impl<'a> Latch<'a> for PageMut<'a> {
    #[inline]
    fn try_latch(frame: &'a Frame) -> Option<Self> {
        Some(Self::new(frame, frame.latch.try_write()?))
    }

    fn latch(frame: &'a Frame) -> Self {
        frame.debug_assert_may_block();
        Self::new(frame, frame.latch.write())
    }

    fn from_loaded(loaded: PageMut<'a>) -> Self {
        loaded
    }
}
