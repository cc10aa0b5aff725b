//! Waiting for a table to change, without polling it.

use std::cmp::Reverse;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use koda_wal::Lsn;
use parking_lot::MutexGuard;

use crate::base::ids::TableId;
use crate::base::{Error, Result};
use crate::db::{Database, Table};
use crate::txn::watches::{Rings, Signal};

/// Tells when a table is worth reading again. It keeps the database open.
///
/// Make it first, then read the table, and [wait](Self::wait) if what is wanted is not there. In
/// that order no change is missed, by a snapshot or by a transaction.
#[derive(Debug)]
pub struct Watch {
    db: Database,
    table: TableId,
    signal: Arc<Signal>,
}

impl Database {
    /// Starts to watch `table`.
    pub fn watch(&self, table: &Table) -> Result<Watch> {
        Ok(self.watch_id(table.state(self.engine())?.id))
    }

    pub(crate) fn watch_id(&self, table: TableId) -> Watch {
        let engine = self.engine();
        let signal = engine.watches.add(table);
        // A commit on its way to the disk has passed the watches already, and no snapshot shows it
        // yet.
        let last_commit = engine.store.journal.last_commit();
        if last_commit > engine.store.journal.durable() {
            signal.tell(|rings| rings.pending.push(Reverse(last_commit)));
        }
        Watch { db: self.clone(), table, signal }
    }
}

impl Watch {
    /// Waits until it rings, unless it has since the last wait. Returns `false` if `timeout` passes
    /// first, and fails if the database closes or halts.
    ///
    /// It rings when a transaction that may have written the table has rolled back, or has
    /// committed so that a new snapshot shows it.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        let journal = &self.db.engine().store.journal;
        self.wait_for(timeout, || journal.durable())
    }

    /// Like [`wait`](Self::wait), for a reader that uses transactions, as a queue's consumer does.
    /// It rings as soon as the writer has freed its locks, though a snapshot may not show the
    /// commit yet.
    pub fn wait_unlocked(&self, timeout: Duration) -> Result<bool> {
        self.wait_for(timeout, || Lsn::new(u64::MAX))
    }

    /// Rings it by hand, to end another thread's wait.
    pub fn ring(&self) {
        self.signal.tell(|rings| rings.has_rung = true);
    }

    /// The reader sees the commits up to `horizon`.
    fn wait_for(&self, timeout: Duration, horizon: impl Fn() -> Lsn) -> Result<bool> {
        let engine = self.db.engine();
        let deadline = Instant::now().checked_add(timeout);
        let mut awaited = None;
        let mut rings = self.signal.rings.lock();
        loop {
            engine.check_running()?;
            rings.ring_up_to(horizon());
            if std::mem::take(&mut rings.has_rung) {
                return Ok(true);
            }
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(false);
            }
            let seen = rings.events;
            if let Some(&Reverse(lsn)) = rings.pending.peek()
                && MutexGuard::unlocked(&mut rings, || self.is_durable(lsn, &mut awaited))?
            {
                continue;
            }
            let is_quiet = |rings: &mut Rings| rings.events == seen;
            match deadline {
                Some(deadline) => {
                    self.signal.waiters.wait_while_until(&mut rings, is_quiet, deadline);
                }
                None => self.signal.waiters.wait_while(&mut rings, is_quiet),
            }
        }
    }

    /// Whether the journal is durable up to `lsn`. If not, it wakes the signal once it is.
    /// `awaited` keeps the receipt between calls.
    fn is_durable(&self, lsn: Lsn, awaited: &mut Option<(Lsn, koda_wal::Receipt)>) -> Result<bool> {
        let receipt = match awaited.take_if(|(old, _)| *old == lsn) {
            Some((_, receipt)) => receipt,
            None => self.db.engine().store.journal.receipt(lsn).map_err(Error::journal)?,
        };
        let (_, receipt) = awaited.insert((lsn, receipt));
        let waker = Waker::from(self.signal.clone());
        match Pin::new(receipt).poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(outcome) => outcome.map(|()| true).map_err(Error::journal),
            Poll::Pending => Ok(false),
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.db.engine().watches.remove(self.table, &self.signal);
    }
}
