//! Views that wait to be used again.
//!
//! Until the next commit, every new snapshot would get the same view. So a thread that is done with
//! one *parks* it, still listed, in a lane of its own. Its next snapshot then need not lock the
//! transaction table. Retiring clears the lanes first, so no version is kept for a parked view
//! (S3).

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crossbeam_utils::CachePadded;
use koda_locking::{LANES, lane};
use parking_lot::Mutex;

use super::View;

type Lane = Mutex<Option<Arc<View>>>;

#[derive(Debug)]
pub(super) struct ViewCache {
    /// Some lane may hold a view.
    is_used: CachePadded<AtomicBool>,
    lanes: Box<[CachePadded<Lane>]>,
}

impl ViewCache {
    pub fn new() -> Self {
        let lanes = (0..LANES).map(|_| CachePadded::default()).collect();
        Self { is_used: CachePadded::default(), lanes }
    }

    /// Returns the view that was there before.
    #[inline]
    pub fn park(&self, view: Arc<View>) -> Option<Arc<View>> {
        let mut place = self.lanes[lane()].lock();
        // Under the lane's lock, so that whoever clears the flag after this look finds the view.
        if !self.is_used.load(SeqCst) {
            self.is_used.store(true, SeqCst);
        }
        place.replace(view)
    }

    #[inline]
    pub fn take_if(&self, suits: impl FnOnce(&View) -> bool) -> Option<Arc<View>> {
        self.lanes[lane()].lock().take_if(|view| suits(view))
    }

    pub fn clear(&self) -> impl Iterator<Item = Arc<View>> {
        let lanes = if self.is_used.swap(false, SeqCst) { &self.lanes[..] } else { &[] };
        lanes.iter().filter_map(|lane| lane.lock().take())
    }
}
