//! Views that wait to be used again.
//!
//! Until the next commit, every new snapshot would get the same view. So a thread that is done with
//! one leaves it listed, in a lane of its own, and its next snapshot writes no memory that other
//! threads use. A commit clears the lanes, so a parked view never has a version kept for it (S3).

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use koda_locking::{LANES, lane};
use parking_lot::Mutex;

use super::View;

#[derive(Debug)]
pub(super) struct Parking {
    is_open: CachePadded<AtomicBool>,
    lanes: Box<[CachePadded<Mutex<Option<Arc<View>>>>]>,
}

impl Parking {
    pub fn new() -> Self {
        let lanes = (0..LANES).map(|_| CachePadded::default()).collect();
        Self { is_open: CachePadded::default(), lanes }
    }

    /// Call it under the roster's lock, so that a commit comes wholly before or after.
    #[inline]
    pub fn open(&self) {
        self.is_open.store(true, SeqCst);
    }

    /// Returns whether it was open. If so, the caller must [clear](Self::clear) it.
    #[inline]
    pub fn shut(&self) -> bool {
        self.is_open.load(SeqCst) && self.is_open.swap(false, SeqCst)
    }

    pub fn clear(&self) -> impl Iterator<Item = Arc<View>> {
        self.lanes.iter().filter_map(|lane| lane.lock().take())
    }

    /// Keeps `view` if there is room and it `is_current`, and returns whether it did.
    #[inline]
    pub fn park(&self, view: &Arc<View>, is_current: impl FnOnce() -> bool) -> bool {
        let mut place = self.lanes[lane()].lock();
        // Under the lane's lock, so that whoever shuts it either is seen here or finds this view.
        let may_stay = place.is_none() && self.is_open.load(SeqCst) && is_current();
        if may_stay {
            *place = Some(view.clone());
        }
        may_stay
    }

    #[inline]
    pub fn take(&self) -> Option<Arc<View>> {
        self.lanes[lane()].lock().take()
    }
}
