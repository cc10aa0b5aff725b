//! Older versions of rows, and which of them each snapshot sees.
//!
//! A table holds only the newest version of a row, stamped with the transaction that wrote it.
//! Before a transaction overwrites a row, it saves the old one in a [`version_store`] of its own.
//! A snapshot has a [`View`], which says whose stamps it sees.
//!
//! # An example
//!
//! ```text
//! T1 writes k = a, and commits
//!                                  snapshot S begins: it sees T1, but not T2 or T3
//! T2 writes k = b, and commits
//! T3 writes k = c, and is open
//!
//!         the table          T3's store         T2's store
//!         k = c by T3   ->   k = b by T2   ->   k = a by T1
//! ```
//!
//! S reads k, and finds T3's stamp, which it does not see. So it looks in T3's store, and finds
//! T2's stamp. It looks in T2's store, finds T1's, and returns a.
//!
//! Once T2's commit is durable, every new snapshot sees it, and only those that are open already
//! can need its store. So T2 is *retired*: each version that an open snapshot needs moves to a
//! *shelf*, which all the views that need it share, and the rest are dropped.
//!
//! ```text
//!         the table          T3's store         a shelf
//!         k = c by T3   ->   k = b by T2   ->   k = a by T1
//! ```
//!
//! When T3 commits and is retired in its turn, b is dropped, because S does not see T2. However
//! often k is written, S costs one version of it. All the stores together are the snapshot area.
//!
//! # Modules
//!
//! - [`txn_table`] lists the transactions that are not yet retired, and the views. Each
//!   transaction has a [`txn_entry`] there.
//! - [`view`] decides whose work a snapshot sees. [`view_list`] searches the open views, and
//!   [`view_cache`] keeps views for reuse.
//! - [`version_store`] holds versions, in memory or in a temporary file.
//! - [`shelves`] says which store a retired version belongs in, and counts what is dead there.
//! - [`sift`] copies the versions that are needed out of a store, and drops the rest.
//! - [`retire`] decides when that is done and by whom, and finds versions meanwhile.
//! - [`changes`] tells whether a key has changed since a view was taken.
//! - [`purge_queue`] says when the space that a commit left behind may be freed.
//! - [`follower`] lists another member's transactions, and [`floor`] keeps what its snapshots need.
//!
//! # Rules
//!
//! - **S1** A view sees the commits that were durable when it was taken. Commits are appended and
//!   listed under one lock, so those are a prefix of the commit order. Only a transaction, whose
//!   end waits for what it has read (L2), may take an *early* view, of every commit so far.
//! - **S2** Taking, using or ending a view waits for no transaction, and holds none back.
//! - **S3** At most one version of a row is shelved for a view, however often that is written.
//! - **S4** No page refers to a version store. After a restart every stamp is visible to all, but
//!   for those of unresolved transactions, which recovery lists before it admits anyone.
//! - **S5** A ghost, an overflow chain or a dropped tree stays in place while a view may need it:
//!   the purge items of the transaction that left it are deferred.
//! - **S6** No commit that a view does not see can change a key without a trace, while the view is
//!   open.

mod changes;
mod floor;
mod follower;
pub(crate) mod purge_queue;
mod retire;
mod shelves;
mod sift;
mod txn_entry;
mod txn_table;
mod version_store;
mod view;
mod view_cache;
mod view_list;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use koda_locking::spin_lock;
use koda_wal::{Journal, Lsn};
use parking_lot::{Condvar, Mutex};

use crate::base::ids::{NOBODY, TxnId};
use crate::base::{Error, ErrorKind, Result};
use crate::mvcc::purge_queue::PurgeQueue;
pub(crate) use changes::Standing;
use changes::Vanished;
use floor::Floor;
pub(crate) use txn_entry::TxnEntry;
pub(crate) use txn_table::Garbage;
use txn_table::{Committed, TxnTable};
pub(crate) use version_store::{Budget, Version};
pub(crate) use view::{Sight, View};
use view_cache::ViewCache;

/// Beside a snapshot, retiring has a fixed cost that is shared among this many commits.
const RETIRE_TOGETHER: usize = 16;
/// Once the commits that are yet to be retired take this much, a new transaction waits its turn to
/// retire them.
const MAX_COMMITTED_BYTES: u64 = 16 << 20;

/// A database's transaction table and snapshot area.
#[derive(Debug)]
pub(crate) struct Versions {
    txn_table: CachePadded<Mutex<TxnTable>>,
    /// Tells those who wait to begin that a transaction has ended.
    vacancy: Condvar,
    max_active: usize,
    /// Held while versions move between stores. Meanwhile only its holder may retire a commit.
    retire_lock: CachePadded<Mutex<()>>,
    view_cache: ViewCache,
    vanished: Vanished,
    floor: Mutex<Floor>,
    budget: Arc<Budget>,
    journal: Arc<Journal>,
    pub purge_queue: PurgeQueue,
}

/// What is open now, and the size of the snapshot area, for statistics.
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
        purge_queue: PurgeQueue,
    ) -> Self {
        Self {
            txn_table: Mutex::new(TxnTable::new(first, journal.is_replicated())).into(),
            vacancy: Condvar::new(),
            max_active,
            retire_lock: CachePadded::default(),
            view_cache: ViewCache::new(),
            vanished: Vanished::default(),
            floor: Mutex::default(),
            budget: Arc::new(budget),
            journal,
            purge_queue,
        }
    }

    /// On a member that is blind: every stamp on a row is below `first`.
    pub fn number_from(&self, first: TxnId) {
        assert_eq!(self.census().transactions, 0, "N9: a follower has begun a transaction");
        self.txn_table.lock().next = first;
    }

    /// Numbers and lists a new transaction. If too many are active, it waits up to `timeout`.
    #[inline]
    pub fn begin(&self, timeout: Duration) -> Result<Arc<TxnEntry>> {
        let mut txn_entry = Arc::new(TxnEntry::new(TxnId(0), None));
        let mut txn_table = spin_lock(&self.txn_table);
        if txn_table.active >= self.max_active {
            self.wait_for_vacancy(&mut txn_table, timeout)?;
        }
        Arc::get_mut(&mut txn_entry).expect("it has not been shared").id = txn_table.next;
        txn_table.add(txn_entry.clone());
        // This thread holds no lock, so it is a good one to tidy up after earlier commits.
        let durable = self.journal.durable();
        if !self.retire_lock.is_locked() {
            self.retire_needless(&mut txn_table, durable);
        }
        if txn_table.committed.get(RETIRE_TOGETHER - 1).is_some_and(|last| last.lsn <= durable) {
            let is_behind = txn_table.committed_bytes > MAX_COMMITTED_BYTES;
            drop(txn_table);
            match is_behind {
                true => self.retire_in_passing(self.retire_lock.lock()),
                false => self.retire_some(),
            }
        }
        Ok(txn_entry)
    }

    /// Retires the oldest commits, as long as they are quick and no view can need them. No other
    /// thread may hold the retire lock.
    #[inline]
    fn retire_needless(&self, txn_table: &mut TxnTable, durable: Lsn) {
        txn_table.list_early_views(durable);
        while let Some(retired) = txn_table.retire_needless(durable) {
            retired.garbage.iter().for_each(|_| self.purge_queue.clear(retired.txn_entry.id));
        }
    }

    #[cold]
    fn wait_for_vacancy(
        &self,
        txn_table: &mut parking_lot::MutexGuard<'_, TxnTable>,
        timeout: Duration,
    ) -> Result<()> {
        let deadline = Instant::now().checked_add(timeout);
        let is_full =
            |txn_table: &mut TxnTable| txn_table.active >= self.max_active && !txn_table.shut_down;
        match deadline {
            Some(deadline) => drop(self.vacancy.wait_while_until(txn_table, is_full, deadline)),
            None => self.vacancy.wait_while(txn_table, is_full),
        }
        if !is_full(txn_table) {
            return Ok(());
        }
        let limit = self.max_active;
        let message =
            format!("timed out waiting to begin: the limit on active transactions is {limit}");
        Err(Error::new(ErrorKind::LockTimeout, message))
    }

    /// Lists a transaction that was open or prepared at a restart. These must come in the order of
    /// their numbers, and before any other transaction or snapshot begins (S4).
    pub fn resume(&self, txn: TxnId) -> Arc<TxnEntry> {
        let txn_entry = Arc::new(TxnEntry::new(txn, Some(self.journal.start())));
        let mut txn_table = self.txn_table.lock();
        assert!(
            txn_table.views.youngest().is_none(),
            "S4: a snapshot began before recovery had finished"
        );
        txn_table.add(txn_entry.clone());
        txn_entry
    }

    /// Has `append` journal a commit record, and lists that commit in the same step (S1). `append`
    /// is told how many other transactions are active.
    #[inline]
    pub fn commit(
        &self,
        txn_entry: Arc<TxnEntry>,
        large: bool,
        garbage: Option<Garbage>,
        append: impl FnOnce(u32) -> Result<Lsn>,
    ) -> Result<Lsn> {
        let version_store = txn_entry.version_store.lock();
        let earliest = if garbage.is_some() { NOBODY } else { version_store.earliest };
        let len_bytes = version_store.len_bytes();
        let uncharged_bytes = version_store.uncharged_bytes();
        drop(version_store);
        let mut txn_table = spin_lock(&self.txn_table);
        let lsn = append(txn_table.active as u32 - 1)?;
        if let Some(garbage) = garbage.filter(|_| self.journal.is_replicated()) {
            self.hold_for_followers(txn_entry.id, lsn, garbage);
        }
        txn_table.commit(Committed {
            lsn,
            txn_entry,
            large,
            garbage,
            earliest,
            len_bytes,
            uncharged_bytes,
        });

        drop(txn_table);
        self.vacancy.notify_one();

        Ok(lsn)
    }

    /// Returns once each [commit](Self::commit) that is in the journal now has done all of its
    /// `append`.
    pub fn await_listing(&self) {
        drop(self.txn_table.lock());
    }

    /// Stops counting a prepared transaction as active. It stays listed, so snapshots do not see
    /// it. Returns how many others are active.
    pub fn set_aside(&self) -> u32 {
        let mut txn_table = spin_lock(&self.txn_table);
        txn_table.active -= 1;
        self.vacancy.notify_one();
        txn_table.active as u32
    }

    /// Takes back [`Versions::set_aside`], for a transaction that is about to end.
    pub fn recall(&self) {
        spin_lock(&self.txn_table).active += 1;
    }

    /// Forgets a transaction that has left no row with its stamp. It must still hold its locks.
    #[inline]
    pub fn leave(&self, txn: TxnId) {
        spin_lock(&self.txn_table).leave(txn);
        self.vacancy.notify_one();
    }

    /// Ends every wait to begin, now and from now on, and any long sifting.
    pub fn shut_down(&self) {
        self.txn_table.lock().shut_down = true;
        self.vacancy.notify_all();
    }

    /// An LSN at or before the first record of every transaction that may yet be undone.
    pub fn oldest_step(&self) -> Option<Lsn> {
        self.txn_table.lock().oldest_step()
    }

    /// A view of all that is durable now. It must be [closed](Self::close).
    #[inline]
    pub fn view(&self) -> Arc<View> {
        self.view_if(|_| true).expect("nothing forbids it")
    }

    #[inline]
    fn view_if(&self, is_allowed: impl FnOnce(&TxnTable) -> bool) -> Option<Arc<View>> {
        let began = Instant::now();
        let view = self.view_cache.take_if(|parked| self.is_current(parked)).or_else(|| {
            let mut txn_table = spin_lock(&self.txn_table);
            let durable = self.journal.durable();
            is_allowed(&txn_table).then(|| txn_table.add_view(durable, durable, false))
        })?;
        let earlier_use = view.used_since.lock().replace(began);
        debug_assert!(earlier_use.is_none(), "S2: a snapshot has taken a view that is in use");
        Some(view)
    }

    /// A view for a transaction: of all that is durable now or, if it is `early`, of every commit
    /// so far. It must be [closed](Self::close).
    pub fn view_for_txn(&self, early: bool) -> Arc<View> {
        let mut txn_table = spin_lock(&self.txn_table);
        let durable = self.journal.durable();
        let horizon = txn_table.last_commit().filter(|_| early).map_or(durable, |l| l.max(durable));
        let view = txn_table.add_view(horizon, durable, true);
        drop(txn_table);
        *view.used_since.lock() = Some(Instant::now());
        view
    }

    /// Ends a snapshot's use of its view.
    #[inline]
    pub fn close(&self, view: &Arc<View>) {
        *view.used_since.lock() = None;
        if view.is_for_txn || !self.is_current(view) {
            self.unlist(view);
        } else if let Some(displaced) = self.view_cache.park(view.clone()) {
            self.unlist(&displaced);
        }
    }

    /// Whether `view` sees every commit so far, and so would serve a new snapshot.
    #[inline]
    fn is_current(&self, view: &View) -> bool {
        self.is_latest(view) && view.check().is_ok()
    }

    /// The transaction with this number, unless it has been retired. Call this under the latch of
    /// the row that has its stamp, so that the transaction cannot roll back and leave first.
    pub fn txn_entry(&self, txn: TxnId) -> Option<Arc<TxnEntry>> {
        spin_lock(&self.txn_table).txn_entry(txn)
    }

    pub fn active_entries(&self) -> Vec<Arc<TxnEntry>> {
        self.txn_table.lock().active_entries().cloned().collect()
    }

    pub fn active_entry(&self, txn: TxnId) -> Option<Arc<TxnEntry>> {
        self.txn_table.lock().active_entries().find(|txn_entry| txn_entry.id == txn).cloned()
    }

    pub fn max_bytes(&self) -> &std::sync::atomic::AtomicU64 {
        &self.budget.max_bytes
    }

    pub fn oldest_snapshot(&self) -> Option<Instant> {
        self.txn_table.lock().snapshots().min()
    }

    pub fn census(&self) -> Census {
        let txn_table = self.txn_table.lock();
        let uncharged = txn_table.committed.iter().map(|commit| commit.uncharged_bytes);
        let bytes = self.budget.used_bytes() + uncharged.sum::<u64>();
        Census { transactions: txn_table.active, snapshots: txn_table.snapshots().count(), bytes }
    }
}
