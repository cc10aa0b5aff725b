//! Waiting for a table to change, without polling it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::ids::TableId;
use crate::{Database, Result, Table};

/// Tells when a table is worth reading again. It keeps the database open.
///
/// Make it first, then read the table, and [wait](Self::wait) if what is wanted is not there. In that
/// order no change is missed.
#[derive(Debug)]
pub struct Watch {
    db: Database,
    table: TableId,
    signal: Arc<Signal>,
}

#[derive(Debug, Default)]
struct Signal {
    has_rung: Mutex<bool>,
    waiters: Condvar,
}

impl Signal {
    fn ring(&self) {
        *self.has_rung.lock() = true;
        self.waiters.notify_all();
    }
}

impl Database {
    /// Starts to watch `table`.
    pub fn watch(&self, table: &Table) -> Result<Watch> {
        let (watches, table) = (&self.engine().watches, table.state(self.engine())?.id);
        let signal = Arc::<Signal>::default();
        watches.signals.lock().entry(table).or_default().push(signal.clone());
        watches.count.fetch_add(1, SeqCst);
        Ok(Watch { db: self.clone(), table, signal })
    }
}

impl Watch {
    /// Waits until it rings, unless it has since the last wait. Returns `false` if `timeout` passes
    /// first, and fails if the database closes or halts.
    ///
    /// It rings when a transaction that may have written the table has committed or rolled back, and
    /// has freed its locks. Such a commit may not be durable yet, so a snapshot may not show it.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        let (engine, Signal { has_rung, waiters }) = (self.db.engine(), &*self.signal);
        let is_quiet = |has_rung: &mut bool| !*has_rung && engine.check_running().is_ok();
        let mut has_rung = has_rung.lock();
        match Instant::now().checked_add(timeout) {
            Some(deadline) => drop(waiters.wait_while_until(&mut has_rung, is_quiet, deadline)),
            None => waiters.wait_while(&mut has_rung, is_quiet),
        }
        engine.check_running().map(|()| std::mem::take(&mut *has_rung))
    }

    /// Rings it by hand, to end another thread's wait.
    pub fn ring(&self) {
        self.signal.ring();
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
        watches.count.fetch_sub(1, SeqCst);
    }
}

#[derive(Debug, Default)]
pub(crate) struct Watches {
    /// So that commits take no lock while nobody watches.
    count: AtomicUsize,
    signals: Mutex<BTreeMap<TableId, Vec<Arc<Signal>>>>,
}

impl Watches {
    #[inline]
    pub fn ring(&self, table: TableId) {
        if self.count.load(SeqCst) > 0 {
            self.signals.lock().get(&table).into_iter().flatten().for_each(|signal| signal.ring());
        }
    }

    pub fn ring_all(&self) {
        self.signals.lock().values().flatten().for_each(|signal| signal.ring());
    }
}
