//! Waiting for a table to change, without polling it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use koda_wal::{Journal, Lsn};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::ids::TableId;
use crate::{Database, Error, Result, Table};

/// Tables share this many counts of their watches.
const SLOTS: usize = 1021;

/// Tells when a table is worth reading again. It keeps the database open.
///
/// Make it first, then read the table, and [wait](Self::wait) if what is wanted is not there. In that
/// order no change is missed, by a snapshot or by a transaction.
#[derive(Debug)]
pub struct Watch {
    db: Database,
    table: TableId,
    signal: Arc<Signal>,
}

#[derive(Debug, Default)]
struct Signal {
    rings: Mutex<Rings>,
    waiters: Condvar,
}

#[derive(Debug, Default)]
struct Rings {
    has_rung: bool,
    /// The ends of the commits that are to ring once they are durable. The waiter sees to that, so
    /// that neither a committer nor the journal's writer has to.
    pending: BinaryHeap<Reverse<Lsn>>,
    /// Counts what a waiter should wake for.
    events: u64,
}

impl Rings {
    fn ring_up_to(&mut self, durable: Lsn) {
        while self.pending.peek().is_some_and(|&Reverse(lsn)| lsn <= durable) {
            self.pending.pop();
            self.has_rung = true;
        }
    }
}

impl Signal {
    fn tell(&self, change: impl FnOnce(&mut Rings)) {
        let mut rings = self.rings.lock();
        change(&mut rings);
        rings.events += 1;
        drop(rings);
        self.waiters.notify_all();
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.tell(|_| {});
    }
}

impl Database {
    /// Starts to watch `table`.
    pub fn watch(&self, table: &Table) -> Result<Watch> {
        let engine = self.engine();
        let table = table.state(engine)?.id;
        let signal = Arc::<Signal>::default();
        engine.watches.signals.lock().entry(table).or_default().push(signal.clone());
        engine.watches.count(table).fetch_add(1, SeqCst);
        // A commit on its way to the disk has passed the watches already, and no snapshot shows it yet.
        let last_commit = engine.store.journal.last_commit();
        if last_commit > engine.store.journal.durable() {
            signal.tell(|rings| rings.pending.push(Reverse(last_commit)));
        }
        Ok(Watch { db: self.clone(), table, signal })
    }
}

impl Watch {
    /// Waits until it rings, unless it has since the last wait. Returns `false` if `timeout` passes
    /// first, and fails if the database closes or halts.
    ///
    /// It rings when a transaction that may have written the table has rolled back, or has committed
    /// so that a new snapshot shows it.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        let journal = &self.db.engine().store.journal;
        self.wait_for(timeout, || journal.durable())
    }

    /// Like [`wait`](Self::wait), for a reader that uses transactions, as a queue's consumer does. It
    /// rings as soon as the writer has freed its locks, though a snapshot may not show the commit yet.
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

    /// If it is not, the journal wakes the signal once it is. `awaited` keeps the receipt between calls.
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
        let watches = &self.db.engine().watches;
        let mut signals = watches.signals.lock();
        let mut others = signals.remove(&self.table).unwrap_or_default();
        others.retain(|signal| !Arc::ptr_eq(signal, &self.signal));
        if !others.is_empty() {
            signals.insert(self.table, others);
        }
        watches.count(self.table).fetch_sub(1, SeqCst);
    }
}

#[derive(Debug)]
pub(crate) struct Watches {
    /// So that a commit takes no lock for a table that nobody watches.
    counts: Box<[AtomicU32; SLOTS]>,
    signals: Mutex<BTreeMap<TableId, Vec<Arc<Signal>>>>,
}

impl Default for Watches {
    fn default() -> Self {
        Self { counts: Box::new([const { AtomicU32::new(0) }; SLOTS]), signals: Mutex::default() }
    }
}

impl Watches {
    #[inline]
    fn count(&self, table: TableId) -> &AtomicU32 {
        &self.counts[table.number as usize % SLOTS]
    }

    /// Tells of a writer of `table` that has freed its locks. `commit` is the end of its commit record.
    #[inline]
    pub fn ring(&self, table: TableId, commit: Option<Lsn>, journal: &Journal) {
        if self.count(table).load(SeqCst) == 0 {
            return;
        }
        for signal in self.signals.lock().get(&table).into_iter().flatten() {
            signal.tell(|rings| {
                rings.pending.push(Reverse(commit.unwrap_or(Lsn::ZERO)));
                // This keeps the heap small while nobody waits.
                rings.ring_up_to(journal.durable());
            });
        }
    }

    /// Wakes every waiter, to find that the database has stopped.
    pub fn ring_all(&self) {
        self.signals.lock().values().flatten().for_each(|signal| signal.tell(|_| {}));
    }
}
