//! A snapshot's view: which transactions it sees, and whether it has expired.

use std::sync::OnceLock;
use std::time::Instant;

use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::base::ids::TxnId;
use crate::base::{Error, ErrorKind, Result};

/// Whose work a snapshot sees.
#[derive(Debug)]
pub(crate) struct View {
    pub number: u64,
    /// When its snapshot began, unless it is parked.
    pub(super) used_since: Mutex<Option<Instant>>,
    /// It sees the commits whose records end at or before this LSN.
    pub(super) horizon: Lsn,
    /// The same by number: it sees those before `next` that are not in `unseen`, which is sorted.
    next: TxnId,
    unseen: Box<[TxnId]>,
    expired: OnceLock<Error>,
}

impl View {
    #[inline]
    pub(super) fn new(number: u64, horizon: Lsn, next: TxnId, unseen: Box<[TxnId]>) -> Self {
        Self {
            number,
            used_since: Mutex::default(),
            horizon,
            next,
            unseen,
            expired: OnceLock::new(),
        }
    }

    #[inline]
    pub fn sees(&self, txn: TxnId) -> bool {
        txn < self.next
            && (self.unseen.first().is_none_or(|&oldest| txn < oldest)
                || self.unseen.binary_search(&txn).is_err())
    }

    /// Whether it may see `txn`, or one with a higher number.
    pub(super) fn reaches(&self, txn: TxnId) -> bool {
        txn < self.next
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
            tracing::warn!(snapshot = self.number, why, "a snapshot has expired");
            let message = format!("snapshot {} has expired: {why}", self.number);
            Error::new(ErrorKind::SnapshotExpired, message)
        });
        reason.clone()
    }
}
