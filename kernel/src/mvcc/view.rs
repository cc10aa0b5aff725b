//! A snapshot's view: which transactions it sees, and whether it has expired.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use koda_wal::Lsn;
use parking_lot::{Mutex, RwLock};

use crate::base::ids::{NOBODY, TxnId};
use crate::base::{Error, ErrorKind, Result};

/// Whose work a snapshot sees.
#[derive(Debug)]
pub(crate) struct View {
    /// No other view of this open database has it.
    pub id: u64,
    /// It serves a transaction. So every ghost that it does not see the making of stays (S6).
    pub(super) is_for_txn: bool,
    /// These two are set when it is [listed](Self::list), under the transaction table's lock.
    number: AtomicU64,
    reach: AtomicU64,
    /// When its snapshot began, unless it is parked.
    pub(super) used_since: Mutex<Option<Instant>>,
    /// It sees the commits whose records end at or before this LSN.
    pub horizon: Lsn,
    /// The same by number: it sees those before `next` that are not in `unseen`, which is sorted.
    next: TxnId,
    unseen: Box<[TxnId]>,
    /// On a follower, more that it does not see, in order. They took their first steps after it began.
    hidden: RwLock<Vec<TxnId>>,
    has_hidden: AtomicBool,
    /// It sees all before this. A page's latch orders a change of it before the stamp that needs that.
    all_before: AtomicU64,
    expired: OnceLock<Error>,
}

impl View {
    #[inline]
    pub(super) fn new(
        id: u64,
        is_for_txn: bool,
        horizon: Lsn,
        next: TxnId,
        unseen: Box<[TxnId]>,
    ) -> Self {
        Self {
            id,
            is_for_txn,
            number: AtomicU64::new(0),
            reach: AtomicU64::new(next.0),
            used_since: Mutex::default(),
            horizon,
            all_before: AtomicU64::new(unseen.first().unwrap_or(&next).0),
            next,
            unseen,
            hidden: RwLock::default(),
            has_hidden: AtomicBool::new(false),
            expired: OnceLock::new(),
        }
    }

    /// Gives it its place among the open views. `next` is the next transaction's number now, which
    /// keeps [`View::reaches`] in the same order as they are.
    #[inline]
    pub(super) fn list(&self, number: u64, next: TxnId) {
        self.number.store(number, Relaxed);
        self.reach.store(next.0, Relaxed);
    }

    /// Its place among the open views, from 1. It is 0 while the view is early.
    #[inline]
    pub(super) fn number(&self) -> u64 {
        self.number.load(Relaxed)
    }

    #[inline]
    pub fn sees(&self, txn: TxnId) -> bool {
        txn.0 < self.all_before.load(Relaxed) || (txn < self.next && !self.excepts(txn))
    }

    fn excepts(&self, txn: TxnId) -> bool {
        self.unseen.binary_search(&txn).is_ok()
            || (self.has_hidden.load(Relaxed) && self.hidden.read().binary_search(&txn).is_ok())
    }

    /// Stops it from seeing `txn`, whose stamp is on no row yet.
    pub(super) fn hide(&self, txn: TxnId) {
        let mut hidden = self.hidden.write();
        if let Err(place) = hidden.binary_search(&txn) {
            hidden.insert(place, txn);
        }
        self.has_hidden.store(true, Relaxed);
        self.all_before.fetch_min(txn.0, Relaxed);
    }

    /// Whether it may see `txn`, or one with a higher number.
    pub(super) fn reaches(&self, txn: TxnId) -> bool {
        txn.0 < self.reach.load(Relaxed)
    }

    /// Fails if the view has expired. Call this after a read and before trusting it, since what an
    /// expired view needed may have been freed meanwhile.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.expired.get().map_or(Ok(()), |reason| Err(reason.clone()))
    }

    #[cold]
    pub(super) fn expire(&self, why: &str) -> Error {
        let reason = self.expired.get_or_init(|| {
            tracing::warn!(snapshot = self.id, why, "a snapshot has expired");
            let message = format!("snapshot {} has expired: {why}", self.id);
            Error::new(ErrorKind::SnapshotExpired, message)
        });
        reason.clone()
    }
}

/// All that a reader sees: a view, and the changes of the transaction that it reads for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sight<'a> {
    pub view: &'a View,
    pub own: TxnId,
}

impl<'a> Sight<'a> {
    /// For a reader that is in no transaction.
    #[inline]
    pub fn of(view: &'a View) -> Self {
        Self { view, own: NOBODY }
    }

    #[inline]
    pub fn sees(self, txn: TxnId) -> bool {
        self.view.sees(txn) || txn == self.own
    }
}
