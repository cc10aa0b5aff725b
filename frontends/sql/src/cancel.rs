//! Stopping a session's statement from another thread.
//!
//! I1. A statement is never stopped from outside. It is told, and looks every few hundred rows. Only a
//!     wait for a lock is ended for it.
//! I2. A cancel that finds no statement running is forgotten, unless a server has asked that it be kept.
//! I3. A clean-up is never stopped.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use koda_kernel::{Database, ErrorKind, Transaction};

use crate::{Error, Result};

#[derive(Debug, Default)]
pub struct Interrupts {
    /// It is held while a wait is ended, so that what is meant for one statement cannot hit the
    /// next.
    stop: Mutex<Stop>,
    /// The last transaction that the session began, or 0. Numbers are never used twice.
    transaction: AtomicU64,
}

/// Why the latest statement should stop.
#[derive(Debug, Default)]
struct Stop {
    is_cancelled: bool,
    deadline: Option<Instant>,
    /// Whether a cancel outlasts its statement, until it is [forgotten](Interrupts::forget_cancel).
    keeps_cancel: bool,
    is_shielded: bool,
}

const REQUEST: &str = "user request";

impl Stop {
    fn cause(&self) -> Option<&'static str> {
        match self.deadline {
            _ if self.is_shielded => None,
            _ if self.is_cancelled => Some(REQUEST),
            Some(deadline) if deadline <= Instant::now() => Some("statement timeout"),
            _ => None,
        }
    }
}

fn fail_for(cause: Option<&str>) -> Result<()> {
    cause.map_or(Ok(()), |cause| Err(error!(QUERY_CANCELED, "canceling statement due to {cause}")))
}

impl Interrupts {
    fn stop(&self) -> MutexGuard<'_, Stop> {
        self.stop.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin_statement(&self, deadline: Option<Instant>) {
        let stop = &mut *self.stop();
        stop.is_cancelled &= stop.keeps_cancel;
        stop.deadline = deadline;
    }

    pub fn forget_cancel(&self) {
        let stop = &mut *self.stop();
        stop.is_cancelled = false;
        stop.keeps_cancel = true;
    }

    pub fn check_cancel(&self) -> Result<()> {
        fail_for(self.stop().is_cancelled.then_some(REQUEST))
    }

    pub fn check(&self) -> Result<()> {
        fail_for(self.stop().cause())
    }

    /// Runs a clean-up, which neither a cancel nor the statement's deadline may stop (I3).
    pub fn shielded<T>(&self, clean_up: impl FnOnce() -> T) -> T {
        self.stop().is_shielded = true;
        let outcome = clean_up();
        self.stop().is_shielded = false;
        outcome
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
    /// Makes the running statement, if there is one, fail with `57014`: at once if it is waiting
    /// for a lock, and otherwise within a few hundred rows.
    pub fn cancel(&self) {
        self.interrupts.stop().is_cancelled = true;
        self.enforce();
    }

    /// Cancels, and also rolls back the session's whole transaction at once, even if it is idle. It
    /// fails only if the database has been closed or has halted.
    pub fn abort(&self) -> Result<()> {
        self.interrupts.stop().is_cancelled = true;
        match self.transaction().map(|transaction| self.db.control().abort(transaction)) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }
}

/// For [the server](crate::serving).
#[doc(hidden)]
impl Canceller {
    /// Ends the statement's wait for a lock, if it has been cancelled or is out of time. It may
    /// begin a wait before it has noticed either, so a server calls this every few milliseconds.
    pub fn enforce(&self) {
        let stop = self.interrupts.stop();
        if let Some(transaction) = stop.cause().and(self.transaction()) {
            self.db.interrupt(transaction);
        }
    }

    /// The number of the last transaction that the session began, which may have ended.
    pub fn transaction(&self) -> Option<u64> {
        Some(self.interrupts.transaction.load(Relaxed)).filter(|id| *id != 0)
    }
}
