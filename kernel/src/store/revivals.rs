//! The deletes that have been undone lately.
//!
//! Undo knows a row's tree, but not its table. So it lists the row here, and whoever remembers
//! where a table has only ghosts catches up before relying on that.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use koda_buffer::PageId;
use parking_lot::Mutex;

use crate::base::key_range::{Edge, edge};

const REMEMBERED: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct Revivals {
    /// How many there have ever been. It changes only while `latest` is locked.
    count: AtomicU64,
    /// The root and the key of each, oldest first.
    latest: Mutex<VecDeque<(PageId, Edge)>>,
}

impl Revivals {
    /// Call it under the latch of the row's leaf.
    pub fn note(&self, root: PageId, key: &[u8]) {
        let mut latest = self.latest.lock();
        if latest.len() == REMEMBERED {
            latest.pop_front();
        }
        latest.push_back((root, edge(key)));
        self.count.fetch_add(1, SeqCst);
    }

    /// Shows `visit` the keys that have come back under `root` since the count was `seen`, and
    /// updates that. Returns `false` if they are too many to tell.
    #[inline]
    pub fn catch_up(&self, seen: &mut u64, root: PageId, visit: impl FnMut(&[u8])) -> bool {
        if self.count.load(SeqCst) == *seen {
            return true;
        }
        let latest = self.latest.lock();
        let count = self.count.load(SeqCst);
        let missed = count - std::mem::replace(seen, count);
        let Some(first) = (latest.len() as u64).checked_sub(missed) else { return false };
        let in_tree = latest.range(first as usize..).filter(|(tree, _)| *tree == root);
        in_tree.map(|(_, key)| &key[..]).for_each(visit);
        true
    }
}
