//! When a checkpoint is due, and how far writers may run ahead of it (P7).
//!
//! The *debt* is the journal that a restart would read: all since the last finished checkpoint
//! began. A checkpoint is due once it would pay for itself, and by half of the bound at the latest.
//! It then grants writers the other half, a little with each batch that it writes.
//!
//! ```text
//! debt:  0 ─────── due ──────── half ─── a tenth done ─── half done ─────── bound
//!           no checkpoint         └─ writers may come this far ─┘
//! ```
//!
//! So writers that outrun the disk wait for one batch at a time, and never for a whole checkpoint.
//!
//! A restart has to undo an open transaction, which costs far more than reading its journal. So a
//! large one has *credit*, by which all of these marks move out. It can then change a page many
//! times for one write, and pays its debt with one checkpoint before it commits.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use koda_buffer::PAGE_BYTES;
use parking_lot::{Condvar, Mutex};

use crate::store::Store;

/// However few pages have changed, a checkpoint is not due before this much journal, if the bound
/// allows.
const LEAST_DUE_BYTES: u64 = 64 << 20;

/// How much a database has done since it was opened.
#[derive(Clone, Copy, Debug)]
pub(super) struct WorkDone {
    /// With padding.
    journal_bytes: u64,
    dirtied_pages: u64,
}

impl WorkDone {
    pub fn now(store: &Store) -> Self {
        Self { journal_bytes: store.journal.written_bytes(), dirtied_pages: store.cache.dirtied() }
    }
}

#[derive(Debug)]
pub(crate) struct Pacing {
    half_bytes: u64,
    /// These two are the [`WorkDone`] at the start of the last checkpoint that finished.
    journal_bytes: AtomicU64,
    dirtied_pages: AtomicU64,
    /// The debt that is left from before this open, until a checkpoint finishes.
    inherited_bytes: AtomicU64,
    credit_bytes: AtomicU64,
    /// Whether more journal than the bound is kept for a transaction that has ended.
    keeps_too_much: AtomicBool,
    /// The debt that the checkpoint under way allows by now, or zero.
    granted_bytes: AtomicU64,
    waiters: Mutex<()>,
    progress: Condvar,
}

impl Pacing {
    /// `inherited` says that there is journal to redo from before this open.
    pub fn new(bound_bytes: u64, inherited: bool) -> Self {
        let half_bytes = bound_bytes / 2;
        Self {
            half_bytes,
            journal_bytes: AtomicU64::new(0),
            dirtied_pages: AtomicU64::new(0),
            inherited_bytes: AtomicU64::new(if inherited { half_bytes } else { 0 }),
            credit_bytes: AtomicU64::new(0),
            keeps_too_much: AtomicBool::new(false),
            granted_bytes: AtomicU64::new(0),
            waiters: Mutex::new(()),
            progress: Condvar::new(),
        }
    }

    #[inline]
    pub fn debt(&self, store: &Store) -> u64 {
        let journal =
            store.journal.written_bytes().saturating_sub(self.journal_bytes.load(Acquire));
        journal + self.inherited_bytes.load(Relaxed)
    }

    #[inline]
    pub fn is_due(&self, store: &Store) -> bool {
        let debt = self.debt(store);
        let pays = debt >= self.half_bytes.min(LEAST_DUE_BYTES)
            && (debt >= self.interval(store) + self.credit(store)
                || self.inherited_bytes.load(Relaxed) > 0);
        pays || self.keeps_too_much.load(Relaxed)
    }

    pub(super) fn note_kept(&self, journal_bytes: u64) {
        self.keeps_too_much.fetch_or(journal_bytes / 2 > self.half_bytes, Relaxed);
    }

    /// A checkpoint is about to see what must be kept.
    pub(super) fn forget_kept(&self) {
        self.keeps_too_much.store(false, Relaxed);
    }

    /// The journal from one checkpoint to the next, which grows with the pages that each must write.
    pub fn interval(&self, store: &Store) -> u64 {
        let dirtied = store.cache.dirtied().saturating_sub(self.dirtied_pages.load(Relaxed));
        let dirty_bytes = dirtied.min(store.cache.frames() as u64) * PAGE_BYTES as u64;
        (dirty_bytes / 2).max(LEAST_DUE_BYTES).min(self.half_bytes)
    }

    /// Pages that do not fit in the cache are written over and over in any case, so credit ends
    /// where it would save no more writes.
    fn credit(&self, store: &Store) -> u64 {
        self.credit_bytes.load(Relaxed).min(2 * (store.cache.frames() * PAGE_BYTES) as u64)
    }

    pub fn add_credit(&self, bytes: u64) {
        self.credit_bytes.fetch_add(bytes, Relaxed);
    }

    pub fn remove_credit(&self, bytes: u64) {
        let credit = self.credit_bytes.fetch_sub(bytes, Relaxed);
        assert!(credit >= bytes, "P7: more credit ends than was given");
    }

    /// The debt past which writers wait when no checkpoint has begun. It leaves one time to begin.
    pub fn plain_limit(&self) -> u64 {
        self.half_bytes + self.half_bytes / 8
    }

    /// Whether writers must wait for a checkpoint to get further.
    pub fn is_overdue(&self, store: &Store) -> bool {
        let granted = self.granted_bytes.load(Acquire);
        self.debt(store) >= granted.max(self.plain_limit() + self.credit(store))
    }

    /// A checkpoint that began at a debt of `owed` has done this `share` of its work.
    pub fn grant(&self, owed: u64, share: f64) {
        let earned = (self.half_bytes / 8) as f64 * (1.0 + 6.0 * share);
        self.granted_bytes.fetch_max(owed.max(self.half_bytes) + earned as u64, Release);
        self.wake_waiters();
    }

    /// A checkpoint has ended. If it finished, `began` says when it began.
    pub(super) fn end_checkpoint(&self, began: Option<WorkDone>) {
        if let Some(began) = began {
            self.dirtied_pages.store(began.dirtied_pages, Relaxed);
            self.inherited_bytes.store(0, Relaxed);
            self.journal_bytes.store(began.journal_bytes, Release);
        }
        self.granted_bytes.store(0, Release);
        self.wake_waiters();
    }

    /// Waits for a checkpoint to get further, if that is still needed. Returns `false` if none did
    /// within `time`.
    pub fn await_progress(&self, store: &Store, time: Duration) -> bool {
        let mut waiters = self.waiters.lock();
        !self.is_overdue(store) || !self.progress.wait_for(&mut waiters, time).timed_out()
    }

    fn wake_waiters(&self) {
        let _each_is_asleep_or_will_look = self.waiters.lock();
        self.progress.notify_all();
    }
}
