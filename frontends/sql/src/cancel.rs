//! Stopping a session's statement from another thread.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use koda_kernel::{Database, ErrorKind, Transaction};

use crate::{Error, Result};

#[derive(Debug, Default)]
pub struct Interrupts {
    /// It is held while a wait is ended, so that what is meant for one statement cannot hit the next.
    stop: Mutex<Stop>,
    /// The last transaction that the session began, or 0. Numbers are never used twice.
    transaction: AtomicU64,
}

/// Why the latest statement should stop.
#[derive(Debug, Default)]
struct Stop {
    is_cancelled: bool,
    deadline: Option<Instant>,
}

impl Stop {
    fn cause(&self) -> Option<&'static str> {
        match self.deadline {
            _ if self.is_cancelled => Some("user request"),
            Some(deadline) if deadline <= Instant::now() => Some("statement timeout"),
            _ => None,
        }
    }
}

impl Interrupts {
    fn stop(&self) -> MutexGuard<'_, Stop> {
        self.stop.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin_statement(&self, deadline: Option<Instant>) {
        *self.stop() = Stop { is_cancelled: false, deadline };
    }

    pub fn check(&self) -> Result<()> {
        match self.stop().cause() {
            Some(cause) => bail!(QUERY_CANCELED, "canceling statement due to {cause}"),
            None => Ok(()),
        }
    }

    /// The true cause of an error, which for a wait that was cut short is not the kernel's.
    pub fn explain(&self, error: Error) -> Error {
        match error.kernel_kind() {
            Some(ErrorKind::Cancelled | ErrorKind::LockTimeout) => {
                self.check().err().unwrap_or(error)
            }
            _ => error,
        }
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
    /// Makes the running statement, if there is one, fail with `57014`: at once if it is waiting for
    /// a lock, and otherwise within a few hundred rows.
    pub fn cancel(&self) {
        self.interrupts.stop().is_cancelled = true;
        self.enforce();
    }

    /// Ends the statement's wait for a lock, if it has been cancelled or is out of time. It may begin
    /// a wait before it has noticed either, so a server calls this every few milliseconds.
    pub fn enforce(&self) {
        let stop = self.interrupts.stop();
        if let Some(transaction) = stop.cause().and(self.transaction()) {
            self.db.interrupt(transaction);
        }
    }

    /// Cancels, and also rolls back the session's whole transaction at once, even if it is idle.
    pub fn abort(&self) -> Result<()> {
        self.interrupts.stop().is_cancelled = true;
        match self.transaction().map(|transaction| self.db.control().abort(transaction)) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// The number of the last transaction that the session began, which may have ended.
    pub fn transaction(&self) -> Option<u64> {
        Some(self.interrupts.transaction.load(Relaxed)).filter(|id| *id != 0)
    }
}
