//! What an open database knows of its change stream, beside what is stored.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::base::ids::TxnId;

/// What the last checkpoint could not know of the consumers.
#[derive(Debug, Default)]
pub(crate) struct Unseen {
    /// A consumer's row has been written since.
    pub has_write: bool,
    /// The transactions that had written one, and had not ended.
    pub outcomes: Vec<TxnId>,
}

#[derive(Debug)]
pub(crate) struct StreamState {
    opened_at: AtomicU64,
    /// Where each consumer needs the journal from. A checkpoint lists them afresh, unless there are
    /// none. It is locked while the journal is released.
    pub needed: Mutex<Vec<Lsn>>,
    pub unseen: Mutex<Unseen>,
    /// The keys of the consumers whose rows a transaction has read, and is about to write.
    pub being_written: Mutex<BTreeSet<Vec<u8>>>,
    /// Locked while the reader with no name begins, moves or ends.
    pub unnamed: Mutex<()>,
    /// The end of the latest commit that is known to have notes.
    last_change: AtomicU64,
    /// No commit with notes ends after both this and `last_change`.
    known_from: AtomicU64,
}

impl StreamState {
    /// Until the consumers have been listed, all of the journal from `oldest` on is kept.
    pub fn new(oldest: Lsn, opened_at: Lsn) -> Self {
        Self {
            opened_at: AtomicU64::new(opened_at.get()),
            needed: Mutex::new(vec![oldest]),
            unseen: Mutex::default(),
            being_written: Mutex::default(),
            unnamed: Mutex::default(),
            last_change: AtomicU64::new(0),
            known_from: AtomicU64::new(opened_at.get()),
        }
    }

    /// Starts afresh, on a follower that is promoted.
    pub fn reopen(&self, oldest: Lsn, opened_at: Lsn) {
        *self.needed.lock() = vec![oldest];
        self.opened_at.store(opened_at.get(), SeqCst);
        self.known_from.store(opened_at.get(), SeqCst);
    }

    /// The journal's end at the open.
    pub fn opened_at(&self) -> Lsn {
        Lsn::new(self.opened_at.load(SeqCst))
    }

    /// Tells of a commit with notes, which ends at `lsn`.
    pub fn changed_at(&self, lsn: Lsn) {
        self.last_change.fetch_max(lsn.get(), SeqCst);
    }

    /// Tells that no commit with notes ends between `lsn` and the open.
    pub fn was_quiet_from(&self, lsn: Lsn) {
        self.known_from.fetch_min(lsn.get(), SeqCst);
    }

    /// Whether a commit with notes ends after `lsn`. `None` if only the journal can tell.
    pub fn has_changed_since(&self, lsn: Lsn) -> Option<bool> {
        let has_changed = self.last_change.load(SeqCst) > lsn.get();
        (has_changed || self.known_from.load(SeqCst) <= lsn.get()).then_some(has_changed)
    }
}
