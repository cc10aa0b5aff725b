//! Stopping a session's statement from another thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use koda_kernel::{Database, ErrorKind, Transaction};

use crate::Result;

#[derive(Debug, Default)]
pub struct Interrupts {
    is_cancelled: AtomicBool,
    /// The last transaction that the session began, or 0. Numbers are never used twice.
    transaction: AtomicU64,
}

impl Interrupts {
    pub fn clear(&self) {
        self.is_cancelled.store(false, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }

    pub fn watch(&self, txn: &Transaction) {
        self.transaction.store(txn.id(), Relaxed);
    }
}

/// Stops a session's work from another thread. It comes from
/// [`Session::canceller`](crate::Session::canceller), and keeps the database open.
#[derive(Clone, Debug)]
pub struct Canceller {
    pub(crate) db: Database,
    pub(crate) interrupts: Arc<Interrupts>,
}

impl Canceller {
    /// Makes the running statement, if there is one, fail with `57014` within a few hundred rows.
    /// It does not end a wait for a lock.
    pub fn cancel(&self) {
        self.interrupts.is_cancelled.store(true, Relaxed);
    }

    /// Cancels, and also rolls back the session's whole transaction at once, even while it waits
    /// for a lock.
    pub fn abort(&self) -> Result<()> {
        self.cancel();
        match self.db.control().abort(self.interrupts.transaction.load(Relaxed)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }
}
