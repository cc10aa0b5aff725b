//! Older versions of rows, and which of them each snapshot sees.
//!
//! A row is stamped with the transaction that last wrote it. Before a transaction overwrites a
//! row, it puts the old one on a [shelf](shelf) of its own. A snapshot's [view](View) says whose
//! work it sees, and it goes back from shelf to shelf until it finds such a stamp.
//!
//! Once a commit is durable, only the snapshots that are open already can need its shelf. So the
//! transaction is *retired*: each version that one of those needs moves to the shelf of the oldest
//! that does, and the rest are dropped. The shelves together are the snapshot area.
//!
//! - **S1** A view holds the commits that were durable when it was taken. Commits are appended
//!   and listed under one lock, so those are a prefix of the commit order.
//! - **S2** Taking a view waits for no transaction, and holds none back.
//! - **S3** A view's shelf has one version of a row, however often that is written.
//! - **S4** No page refers to a shelf. After a restart, every stamp is one that all can see.
//! - **S5** A ghost, a chain or a dropped tree stays in place while a view may need it: the
//!   chores of the transaction that left it are put off.

pub(crate) mod backlog;
mod keep;
mod parking;
mod roster;
mod shelf;
mod view;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use koda_locking::spin_lock;
use koda_wal::{Journal, Lsn};
use parking_lot::{Condvar, Mutex};

use crate::base::ids::{NOBODY, TxnId};
use crate::base::{Error, ErrorKind, Result};
use crate::mvcc::backlog::Backlog;
use parking::Parking;
use roster::{Committed, Roster};
pub(crate) use roster::{Leavings, Writer};
pub(crate) use shelf::{Budget, Version};
pub(crate) use view::View;

/// Beside a snapshot, retiring has a fixed cost that is shared among this many commits.
const RETIRE_TOGETHER: usize = 16;

#[derive(Debug)]
pub(crate) struct Versions {
    roster: CachePadded<Mutex<Roster>>,
    /// Tells those who wait to begin that a transaction has ended.
    vacancy: Condvar,
    max_active: usize,
    /// Held while versions move between shelves. Meanwhile no view leaves the roster.
    keeper: CachePadded<Mutex<()>>,
    parking: Parking,
    budget: Arc<Budget>,
    journal: Arc<Journal>,
    pub backlog: Backlog,
}

/// Present values.
pub(crate) struct Census {
    pub transactions: usize,
    pub snapshots: usize,
    pub bytes: u64,
}

impl Versions {
    /// Transactions are numbered from `first`.
    pub fn new(
        journal: Arc<Journal>,
        first: TxnId,
        max_active: usize,
        budget: Budget,
        backlog: Backlog,
    ) -> Self {
        Self {
            roster: Mutex::new(Roster::new(first)).into(),
            vacancy: Condvar::new(),
            max_active,
            keeper: CachePadded::default(),
            parking: Parking::new(),
            budget: Arc::new(budget),
            journal,
            backlog,
        }
    }

    /// Numbers and lists a new transaction. If too many are active, it waits up to `timeout`.
    #[inline]
    pub fn begin(&self, timeout: Duration) -> Result<Arc<Writer>> {
        let mut writer = Arc::new(Writer::new(TxnId(0), None));
        let mut roster = spin_lock(&self.roster);
        if roster.active >= self.max_active {
            self.wait_for_vacancy(&mut roster, timeout)?;
        }
        Arc::get_mut(&mut writer).expect("it has not been shared").id = roster.next;
        roster.add(writer.clone());
        // This thread holds no lock, so it is a good one to tidy up after earlier commits.
        let durable = self.journal.durable();
        if !self.keeper.is_locked() {
            while let Some(retired) = roster.retire_needless(durable) {
                retired.leavings.iter().for_each(|_| self.backlog.clear(retired.writer.id));
            }
        }
        if roster.committed.get(RETIRE_TOGETHER - 1).is_some_and(|last| last.is_quick(durable)) {
            drop(roster);
            self.retire_some();
        }
        Ok(writer)
    }

    #[cold]
    fn wait_for_vacancy(
        &self,
        roster: &mut parking_lot::MutexGuard<'_, Roster>,
        timeout: Duration,
    ) -> Result<()> {
        let deadline = Instant::now().checked_add(timeout);
        let is_full = |roster: &mut Roster| roster.active >= self.max_active && !roster.shut_down;
        match deadline {
            Some(deadline) => drop(self.vacancy.wait_while_until(roster, is_full, deadline)),
            None => self.vacancy.wait_while(roster, is_full),
        }
        if !is_full(roster) {
            return Ok(());
        }
        let limit = self.max_active;
        let message =
            format!("timed out waiting to begin: the limit on active transactions is {limit}");
        Err(Error::new(ErrorKind::LockTimeout, message))
    }

    /// Lists a transaction that a crash cut short. They must come in order.
    pub fn resume(&self, txn: TxnId) -> Arc<Writer> {
        let writer = Arc::new(Writer::new(txn, Some(self.journal.start())));
        self.roster.lock().add(writer.clone());
        writer
    }

    /// Has `append` journal a commit record, and lists that commit in the same step (S1).
    /// It is told how many other transactions are active.
    #[inline]
    pub fn commit(
        &self,
        writer: Arc<Writer>,
        large: bool,
        leavings: Option<Leavings>,
        append: impl FnOnce(u32) -> Result<Lsn>,
    ) -> Result<Lsn> {
        let earliest = if leavings.is_some() { NOBODY } else { writer.shelf.lock().earliest };
        let mut roster = spin_lock(&self.roster);
        let lsn = append(roster.active as u32 - 1)?;
        roster.commit(Committed { lsn, writer, large, leavings, earliest });

        drop(roster);
        self.vacancy.notify_one();

        Ok(lsn)
    }

    /// Stops counting a prepared transaction as active. It stays listed, so snapshots do not see it.
    /// Returns how many others are active.
    pub fn set_aside(&self) -> u32 {
        let mut roster = spin_lock(&self.roster);
        roster.active -= 1;
        self.vacancy.notify_one();
        roster.active as u32
    }

    /// Takes back [`Versions::set_aside`], for a transaction that is about to end.
    pub fn recall(&self) {
        spin_lock(&self.roster).active += 1;
    }

    /// Forgets a transaction that has left no row with its stamp. It must still hold its locks.
    #[inline]
    pub fn leave(&self, txn: TxnId) {
        spin_lock(&self.roster).leave(txn);
        self.vacancy.notify_one();
    }

    /// Ends every wait to begin, now and from now on.
    pub fn shut_down(&self) {
        self.roster.lock().shut_down = true;
        self.vacancy.notify_all();
    }

    /// An LSN at or before the first record of every transaction that may yet be undone.
    pub fn oldest_step(&self) -> Option<Lsn> {
        self.roster.lock().oldest_step()
    }

    /// A view of all that is durable now. It must be [closed](Self::close).
    #[inline]
    pub fn view(&self) -> Arc<View> {
        let began = Instant::now();
        let view = self.parking.take_if(|parked| self.is_current(parked)).unwrap_or_else(|| {
            let mut roster = spin_lock(&self.roster);
            roster.add_view(self.journal.durable())
        });
        *view.used_since.lock() = Some(began);
        view
    }

    /// Ends a snapshot's use of its view.
    #[inline]
    pub fn close(&self, view: &Arc<View>) {
        *view.used_since.lock() = None;
        if !self.is_current(view) {
            self.unlist(view);
        } else if let Some(displaced) = self.parking.park(view.clone()) {
            self.unlist(&displaced);
        }
    }

    /// Whether it sees every commit there is.
    #[inline]
    fn is_current(&self, view: &View) -> bool {
        view.horizon >= self.journal.last_commit() && view.check().is_ok()
    }

    /// The transaction with this number, unless it has been retired. Ask under the latch of the
    /// row that has its stamp, so that it cannot roll back and leave first.
    pub fn writer(&self, txn: TxnId) -> Option<Arc<Writer>> {
        spin_lock(&self.roster).writer(txn)
    }

    pub fn active_writers(&self) -> Vec<Arc<Writer>> {
        self.roster.lock().active_writers().cloned().collect()
    }

    pub fn active_writer(&self, txn: TxnId) -> Option<Arc<Writer>> {
        self.roster.lock().active_writers().find(|writer| writer.id == txn).cloned()
    }

    pub fn max_bytes(&self) -> &std::sync::atomic::AtomicU64 {
        &self.budget.max_bytes
    }

    pub fn oldest_snapshot(&self) -> Option<Instant> {
        self.roster.lock().snapshots().min()
    }

    pub fn census(&self) -> Census {
        let roster = self.roster.lock();
        let bytes = self.budget.used_bytes();
        Census { transactions: roster.active, snapshots: roster.snapshots().count(), bytes }
    }
}
