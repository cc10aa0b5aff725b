//! The list of [watches](crate::Watch), which each transaction rings as it ends.

use std::cmp::Reverse;
use std::collections::btree_map::IntoValues;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Wake, Waker};

use koda_wal::{Journal, Lsn};
use parking_lot::{Condvar, Mutex};

use crate::base::ids::TableId;

/// Watches are counted by a hash of their table, in this many slots.
const SLOTS: usize = 1021;

#[derive(Debug, Default)]
pub(crate) struct Signal {
    pub rings: Mutex<Rings>,
    pub waiters: Condvar,
}

#[derive(Debug, Default)]
pub(crate) struct Rings {
    pub has_rung: bool,
    /// The ends of the commits that are to ring once they are durable. The waiter sees to that, so
    /// that neither a committer nor the journal's writer has to.
    pub pending: BinaryHeap<Reverse<Lsn>>,
    /// Goes up at each change, so that a waiter can tell that it has missed none.
    pub events: u64,
    /// The tasks to wake at the next change, each under a number of its own.
    pub tasks: BTreeMap<u64, Waker>,
    pub last_task: u64,
}

impl Rings {
    pub fn ring_up_to(&mut self, durable: Lsn) {
        while self.pending.peek().is_some_and(|&Reverse(lsn)| lsn <= durable) {
            self.pending.pop();
            self.has_rung = true;
        }
    }
}

impl Signal {
    pub fn tell(&self, change: impl FnOnce(&mut Rings)) {
        self.tell_threads(change).for_each(Waker::wake);
    }

    /// Returns the tasks, to be woken with no lock held: a waker may drop its task's watch.
    fn tell_threads(&self, change: impl FnOnce(&mut Rings)) -> IntoValues<u64, Waker> {
        let mut rings = self.rings.lock();
        change(&mut rings);
        rings.events += 1;
        let tasks = std::mem::take(&mut rings.tasks);
        drop(rings);
        self.waiters.notify_all();
        tasks.into_values()
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.tell(|_| {});
    }
}

#[derive(Debug)]
pub(crate) struct Watches {
    /// How many watches each slot has, so that a commit takes no lock for a table that nobody
    /// watches.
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

    pub fn add(&self, table: TableId) -> Arc<Signal> {
        let signal = Arc::<Signal>::default();
        self.signals.lock().entry(table).or_default().push(signal.clone());
        self.count(table).fetch_add(1, SeqCst);
        signal
    }

    pub fn remove(&self, table: TableId, signal: &Arc<Signal>) {
        let mut signals = self.signals.lock();
        let mut others = signals.remove(&table).unwrap_or_default();
        others.retain(|other| !Arc::ptr_eq(other, signal));
        if !others.is_empty() {
            signals.insert(table, others);
        }
        self.count(table).fetch_sub(1, SeqCst);
    }

    /// Tells of a writer of `table` that has freed its locks. `commit` is the end of its commit
    /// record.
    #[inline]
    pub fn ring(&self, table: TableId, commit: Option<Lsn>, journal: &Journal) {
        if self.count(table).load(SeqCst) == 0 {
            return;
        }
        let mut tasks = Vec::new();
        for signal in self.signals.lock().get(&table).into_iter().flatten() {
            tasks.extend(signal.tell_threads(|rings| {
                rings.pending.push(Reverse(commit.unwrap_or(Lsn::ZERO)));
                // This keeps the heap small while nobody waits.
                rings.ring_up_to(journal.durable());
            }));
        }
        tasks.into_iter().for_each(Waker::wake);
    }

    /// Wakes every waiter, to find that the database has stopped.
    pub fn ring_all(&self) {
        let signals = Vec::from_iter(self.signals.lock().values().flatten().cloned());
        signals.into_iter().for_each(Wake::wake);
    }
}
