//! The calls that leave their work to other threads, so that an executor is never blocked.

use std::sync::Arc;

use crate::base::alarms::Alarms;
use crate::base::pool::Pool;
use crate::base::{Error, Options, Result, worker};
use crate::db::pending::Ending;
use crate::db::{Database, Pending, Snapshot, Transaction};

/// The threads behind those calls. None starts until it is needed.
pub(crate) struct Workers {
    transactions: Arc<Pool>,
    /// Reads have their own, so that they never queue behind a wait for a lock or the journal.
    reads: Arc<Pool>,
    pub alarms: Arc<Alarms>,
}

impl Workers {
    pub fn new(options: &Options) -> Self {
        Self {
            transactions: Arc::new(Pool::new("koda-transact", options.max_workers)),
            reads: Arc::new(Pool::new("koda-read", options.max_workers)),
            alarms: Arc::default(),
        }
    }

    /// Runs a read that needs no snapshot among those that do.
    pub fn on_reader<T: Send + 'static>(
        &self,
        read: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        let (pending, job) = Pending::of(move || Ok(read().into()));
        self.reads.submit(job);
        pending
    }

    pub fn stop(&self, reason: &Error) {
        self.transactions.stop(reason);
        self.reads.stop(reason);
        self.alarms.stop();
    }
}

/// Async. These need no runtime, and never wait for a lock, a page or the journal.
impl Database {
    /// Like [`transact`](Self::transact), on a worker thread. Await the result, or
    /// [wait](Pending::wait) for it: a thread can have many in flight.
    ///
    /// When it resolves, the commit is durable. So is all that `body` has read, even if it only
    /// read, or failed. If `body` panics, the transaction is rolled back, and the panic is passed to
    /// whoever waits.
    ///
    /// The work is queued by this call. **Dropping the result does not cancel it**, and it keeps the
    /// database open. Bodies start in the order of the calls, but may overlap, and so commit in any
    /// order. If the database is closed or halts, those that have not started fail with
    /// [`Closed`](crate::ErrorKind::Closed) or [`Halted`](crate::ErrorKind::Halted), and never run.
    ///
    /// `body` may block: [more workers](Options::max_workers) then start. If the database is
    /// [attached](Options::share), each worker also waits for its commit.
    pub fn transact_async<T, E>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, E> + Send + 'static,
    ) -> Pending<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        let db = self.share();
        let (pending, job) = Pending::of(move || {
            // Only a worker that waits for the commit can run the body again if that is lost.
            if db.is_attached() {
                return Ok(db.transact(body).into());
            }
            let has_backlog = db.instance().workers.transactions.has_backlog();
            let (txn, outcome) = db.run_with_restarts(body)?;
            if has_backlog {
                txn.parts().1.note_backlog();
            }
            let met_lock = txn.parts().1.has_met_lock;
            let receipt =
                if outcome.is_ok() { txn.commit_pipelined()? } else { txn.rollback_pipelined()? };
            Ok(Ending { outcome, receipt: Some(receipt), met_lock })
        });
        self.pools().transactions.submit(job);
        pending
    }

    /// Runs `body` on a worker thread, with a [snapshot](Self::snapshot) that is taken as it starts.
    /// A panic, a drop, a close and a halt are as for [`transact_async`](Self::transact_async).
    pub fn read_async<T, E>(
        &self,
        body: impl FnOnce(&Snapshot) -> Result<T, E> + Send + 'static,
    ) -> Pending<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        let db = self.share();
        let (pending, job) = Pending::of(move || Ok(body(&db.snapshot()?).into()));
        self.pools().reads.submit(job);
        pending
    }

    pub(crate) fn pools(&self) -> &Workers {
        self.attachment().map_or_else(|| &self.instance().workers, |it| &it.workers)
    }

    /// Like [`close`](Self::close), on another thread. Async code should end with this, since
    /// dropping the last handle closes the database too, and blocks meanwhile.
    pub fn close_async(self) -> Pending<()> {
        let (pending, job) = Pending::of(move || Ok(self.close().into()));
        let closer = job.clone();
        if worker::spawn("koda-close", move || _ = closer.run()).is_err() {
            // To block is better than to leave it open.
            job.run();
        }
        pending
    }

    /// How many worker threads there are now, busy or idle.
    pub fn workers(&self) -> usize {
        let Workers { transactions, reads, .. } = self.pools();
        transactions.workers() + reads.workers()
    }
}
