//! Intention locks, while nobody wants more than that.
//!
//! Every transaction takes them on the same few areas and tables, and they never conflict with one
//! another. In the shared table they would only drag its cache lines from core to core. So each
//! thread notes them in a lane of its own, until someone asks for a *strong* mode on any area or
//! table. That owner closes the lanes, and copies what is in them to the table, where it can wait
//! for their owners in the usual way.

use std::sync::atomic::Ordering::SeqCst;

use crossbeam_utils::CachePadded;

use crate::lock_table::LockTable;
use crate::sync::{AtomicUsize, LANES, Mutex};
use crate::{Mode, Owner, Resource};

#[derive(Debug)]
struct Intent {
    owner: Owner,
    resource: Resource,
    mode: Mode,
    /// It is in the shared table too.
    copied: bool,
}

#[derive(Debug)]
pub(crate) struct Intents {
    lanes: Box<[CachePadded<Mutex<Vec<Intent>>>]>,
    /// How many owners keep the lanes closed.
    closers: CachePadded<AtomicUsize>,
}

impl Intents {
    pub fn new() -> Self {
        Self {
            lanes: (0..LANES).map(|_| CachePadded::default()).collect(),
            closers: CachePadded::default(),
        }
    }

    /// Grants an intention lock, unless the lanes are closed.
    #[inline]
    pub fn try_acquire(&self, lane: usize, owner: Owner, resource: Resource, mode: Mode) -> bool {
        debug_assert_eq!(mode, mode.intention(), "K1: a strong lock bypasses the shared table");
        let mut lane = self.lanes[lane].lock();
        // Under the lane's lock, so that a closer either is seen here or finds this intent.
        let is_open = self.closers.load(SeqCst) == 0;
        if is_open {
            lane.push(Intent { owner, resource, mode, copied: false });
        }
        is_open
    }

    /// Forgets the owner's intents. Returns whether any had been copied to the shared table.
    #[inline]
    pub fn release(&self, lane: usize, owner: Owner) -> bool {
        let mut lane = self.lanes[lane].lock();
        lane.extract_if(.., |intent| intent.owner == owner).fold(false, |any, own| any | own.copied)
    }

    /// Leaves the owner no more of `resource` in its lane than `mode` covers.
    pub fn weaken(&self, lane: usize, owner: Owner, resource: Resource, mode: Option<Mode>) {
        self.lanes[lane].lock().retain_mut(|intent| {
            if (intent.owner, intent.resource) != (owner, resource) {
                return true;
            }
            if mode.is_some_and(|mode| !mode.covers(intent.mode)) {
                intent.mode = Mode::IntentShared;
            }
            mode.is_some()
        });
    }

    /// From now until [`Intents::reopen`], `shared_table` has every lock there is.
    #[cold]
    pub fn close(&self, shared_table: &LockTable) {
        self.closers.fetch_add(1, SeqCst);
        for lane in &self.lanes {
            for intent in lane.lock().iter_mut().filter(|intent| !intent.copied) {
                let granted = shared_table.try_acquire(intent.owner, intent.resource, intent.mode);
                assert!(granted.is_ok(), "K1: a strong lock was granted while the lanes were open");
                intent.copied = true;
            }
        }
    }

    pub fn reopen(&self) {
        let closers = self.closers.fetch_sub(1, SeqCst);
        assert!(closers > 0, "K1: the lanes are reopened more often than they were closed");
    }
}
