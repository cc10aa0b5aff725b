//! Waiting for a table to change, without polling it.

use std::cmp::Reverse;
use std::future::poll_fn;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use koda_wal::Lsn;
use parking_lot::MutexGuard;

use crate::base::ids::{CHANGE_STREAM, TableId};
use crate::base::{Error, Result};
use crate::db::attached::watch::RemoteWatch;
use crate::db::{Database, Table};
use crate::txn::watches::{Rings, Signal};

/// Tells when a table is worth reading again. It keeps the database open.
///
/// Make it first, then read the table, and [wait](Self::wait) if what is wanted is not there. In
/// that order no change is missed, by a snapshot or by a transaction.
#[derive(Debug)]
pub struct Watch(Kind);

#[derive(Debug)]
enum Kind {
    Own(OwnWatch),
    Remote { watch: Arc<RemoteWatch>, _keeps_it_open: Database },
}

#[derive(Debug)]
struct OwnWatch {
    db: Database,
    table: TableId,
    signal: Arc<Signal>,
}

/// Which commits a waiter can read.
#[derive(Clone, Copy, PartialEq)]
enum Horizon {
    Durable,
    Unlocked,
}

/// The commit that a waiter has asked the journal about.
type Awaited = Option<(Lsn, koda_wal::Receipt)>;

/// A task's place among those that a signal wakes. Dropping it gives that up.
struct Listener<'a> {
    signal: &'a Signal,
    number: u64,
}

impl<'a> Listener<'a> {
    fn new(signal: &'a Signal) -> Self {
        let mut rings = signal.rings.lock();
        rings.last_task += 1;
        Self { signal, number: rings.last_task }
    }

    fn poll_past(&self, seen: u64, context: &Context<'_>) -> Poll<()> {
        let mut rings = self.signal.rings.lock();
        if rings.events != seen {
            return Poll::Ready(());
        }
        rings.tasks.insert(self.number, context.waker().clone());
        Poll::Pending
    }
}

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        let _waker = self.signal.rings.lock().tasks.remove(&self.number);
    }
}

impl Database {
    /// Starts to watch `table`.
    pub fn watch(&self, table: &Table) -> Result<Watch> {
        let Some(attachment) = self.attachment() else {
            return Ok(self.watch_id(table.state(self.engine())?.id));
        };
        let watch = RemoteWatch::new(attachment, Some(table.clone()));
        watch.place()?;
        Ok(Watch(Kind::Remote { watch, _keeps_it_open: self.clone() }))
    }

    /// Watches the change stream. It may ring once for nothing.
    pub(crate) fn watch_changes(&self) -> Watch {
        let Some(attachment) = self.attachment() else { return self.watch_id(CHANGE_STREAM) };
        let watch = RemoteWatch::new(attachment, None);
        Watch(Kind::Remote { watch, _keeps_it_open: self.clone() })
    }

    fn watch_id(&self, table: TableId) -> Watch {
        let engine = self.engine();
        let signal = engine.watches.add(table);
        // A commit on its way to the disk has passed the watches already, and no snapshot shows it
        // yet.
        let last_commit = engine.store.journal.last_commit();
        if last_commit > engine.store.journal.durable() {
            signal.tell(|rings| rings.pending.push(Reverse(last_commit)));
        }
        Watch(Kind::Own(OwnWatch { db: self.clone(), table, signal }))
    }
}

impl Watch {
    /// Waits until it rings, unless it has since the last wait. Returns `false` if `timeout` passes
    /// first, and fails if the database closes or halts.
    ///
    /// It rings when a transaction that may have written the table has rolled back, or has
    /// committed so that a new snapshot shows it.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        self.wait_for(timeout, Horizon::Durable)
    }

    /// Like [`wait`](Self::wait), for a reader that uses transactions, as a queue's consumer does.
    /// It rings as soon as the writer has freed its locks, though a snapshot may not show the
    /// commit yet.
    pub fn wait_unlocked(&self, timeout: Duration) -> Result<bool> {
        self.wait_for(timeout, Horizon::Unlocked)
    }

    /// Like [`wait`](Self::wait), on any executor. `Duration::MAX` sets no limit. If the future is
    /// dropped, no ring is lost.
    pub async fn wait_async(&self, timeout: Duration) -> Result<bool> {
        self.await_for(timeout, Horizon::Durable).await
    }

    /// Like [`wait_unlocked`](Self::wait_unlocked), on any executor.
    pub async fn wait_unlocked_async(&self, timeout: Duration) -> Result<bool> {
        self.await_for(timeout, Horizon::Unlocked).await
    }

    /// Rings it by hand, to end another thread's wait.
    pub fn ring(&self) {
        match &self.0 {
            Kind::Own(own) => own.signal.tell(|rings| rings.has_rung = true),
            Kind::Remote { watch, .. } => watch.ring(),
        }
    }

    fn wait_for(&self, timeout: Duration, horizon: Horizon) -> Result<bool> {
        match &self.0 {
            Kind::Own(own) => own.wait_for(timeout, horizon),
            Kind::Remote { watch, .. } => watch.wait(timeout, horizon == Horizon::Unlocked),
        }
    }

    async fn await_for(&self, timeout: Duration, horizon: Horizon) -> Result<bool> {
        match &self.0 {
            Kind::Own(own) => own.await_for(timeout, horizon).await,
            Kind::Remote { watch, .. } => {
                watch.wait_async(timeout, horizon == Horizon::Unlocked).await
            }
        }
    }
}

impl OwnWatch {
    fn wait_for(&self, timeout: Duration, horizon: Horizon) -> Result<bool> {
        let deadline = Instant::now().checked_add(timeout);
        let mut awaited = None;
        loop {
            let seen = match self.look(deadline, horizon, &mut awaited)? {
                Break(has_rung) => return Ok(has_rung),
                Continue(seen) => seen,
            };
            let mut rings = self.signal.rings.lock();
            let is_quiet = |rings: &mut Rings| rings.events == seen;
            match deadline {
                Some(deadline) => {
                    self.signal.waiters.wait_while_until(&mut rings, is_quiet, deadline);
                }
                None => self.signal.waiters.wait_while(&mut rings, is_quiet),
            }
        }
    }

    async fn await_for(&self, timeout: Duration, horizon: Horizon) -> Result<bool> {
        let deadline = Instant::now().checked_add(timeout);
        let listener = Listener::new(&self.signal);
        let mut awaited = None;
        let mut alarm = None;
        loop {
            let seen = match self.look(deadline, horizon, &mut awaited)? {
                Break(has_rung) => return Ok(has_rung),
                Continue(seen) => seen,
            };
            if let Some(deadline) = deadline.filter(|_| alarm.is_none()) {
                let alarms = &self.db.instance().workers.alarms;
                alarm = Some(alarms.set(deadline, self.signal.clone().into())?);
            }
            poll_fn(|context| listener.poll_past(seen, context)).await;
        }
    }

    /// Ends a wait, with whether it has rung. Or else it gives the count of events so far, and the
    /// waiter sleeps until that changes.
    fn look(
        &self,
        deadline: Option<Instant>,
        horizon: Horizon,
        awaited: &mut Awaited,
    ) -> Result<ControlFlow<bool, u64>> {
        let engine = self.db.engine();
        let mut rings = self.signal.rings.lock();
        loop {
            engine.check_running()?;
            rings.ring_up_to(match horizon {
                Horizon::Durable => engine.store.journal.durable(),
                Horizon::Unlocked => Lsn::new(u64::MAX),
            });
            if std::mem::take(&mut rings.has_rung) {
                return Ok(Break(true));
            }
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(Break(false));
            }
            let seen = rings.events;
            if let Some(&Reverse(lsn)) = rings.pending.peek()
                && MutexGuard::unlocked(&mut rings, || self.is_durable(lsn, awaited))?
            {
                continue;
            }
            return Ok(Continue(seen));
        }
    }

    /// Whether the journal is durable up to `lsn`. If not, it wakes the signal once it is.
    /// `awaited` keeps the receipt between calls.
    fn is_durable(&self, lsn: Lsn, awaited: &mut Awaited) -> Result<bool> {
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

impl Drop for OwnWatch {
    fn drop(&mut self) {
        self.db.engine().watches.remove(self.table, &self.signal);
    }
}
