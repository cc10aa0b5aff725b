//! Retiring commits, ending views, and finding the versions that have moved meanwhile.
//!
//! A version moves from its transaction's store to a shelf, perhaps by way of the backlog. It is
//! added to its new store before the old one is unlisted, and a search that meets a store that has
//! been emptied since starts again, so it cannot miss the version. A view is *blind* to a commit
//! that it does not see.
//!
//! The retire lock is held only for small commits, or for one step of the backlog. Snapshots never
//! wait for it. Writers do only when they have got far ahead, which is what bounds memory.

use std::sync::Arc;

use koda_locking::spin_lock;
use parking_lot::MutexGuard;

use super::shelves::Shelf;
use super::sift::{STEP_BYTES, Sift, StoreRef, search};
use super::txn_table::{DeferredPurge, TxnTable};
use super::version_store::{Charge, Lost, Version};
use super::view_list::{Gap, Span};
use super::{TxnEntry, Versions, View};
use crate::base::ids::TreeId;
use crate::base::{Error, Result};
use crate::format::page::row::Row;

/// The charge for remembering one transaction's purge items, on top of the space that they would
/// free.
pub(super) const DEFERRED_PURGE_BYTES: u64 = 256;
/// Past this many stores in the backlog, the writers of large transactions help to sift.
const MAX_BACKLOG: usize = 4;

/// Proof that the caller holds the retire lock.
pub(super) type RetireGuard<'a> = MutexGuard<'a, ()>;

impl Versions {
    /// The row that `view` sees at `key`, given that it does not see the writer of the row in the
    /// table. `txn_entry` is that writer, unless it has been retired.
    pub fn find(
        &self,
        view: &View,
        tree: TreeId,
        key: &[u8],
        mut txn_entry: Option<Arc<TxnEntry>>,
    ) -> Result<Option<Vec<u8>>> {
        let lost = |why| self.lose(view, why);
        while let Some(by) = txn_entry {
            debug_assert!(
                !view.sees(by.id),
                "S1: a search has passed a version that its view sees"
            );
            let is_before = |version: Version<'_>| version.row.stamp.writer() != by.id;
            let found = by.version_store.lock().find(tree, key, is_before);
            let value = match found.map_err(lost)? {
                Some(value) => value,
                None if by.version_store.lock().is_sifted => break,
                // A writer that saved no earlier version inserted the row.
                None => return Ok(None),
            };
            let stamp = Row::of(&value).stamp;
            if view.sees(stamp.writer()) {
                return Ok((!stamp.is_ghost()).then_some(value));
            }
            txn_entry = self.txn_entry(stamp.writer());
        }
        loop {
            let stores = spin_lock(&self.txn_table).stores_for(view);
            let found = search(&stores, view, tree, key).map_err(lost)?;
            if found.is_some() || stores.iter().all(|store| !store.get().lock().is_sifted) {
                return Ok(found);
            }
        }
    }

    /// Expires a view that has found versions gone, and returns the error for its reader.
    #[cold]
    pub(super) fn lose(&self, view: &View, Lost(why): Lost) -> Error {
        let reason = view.expire(&why);
        self.unlist(view);
        reason
    }

    /// Keeps a growing transaction's version store within the limits. The caller holds no latch.
    #[cold]
    pub fn tend(&self, txn_entry: &TxnEntry) {
        txn_entry.version_store.lock().settle(&self.budget);
        // A step sifts more than the store has grown by, so writers cannot outrun the sifting.
        if spin_lock(&self.txn_table).backlog.len() > MAX_BACKLOG {
            self.work_off(self.retire_lock.lock(), |_, _| true);
        }
        // If expiring every snapshot is not enough, drop these versions and let the writer go on.
        // A snapshot that comes to one of its rows will fail.
        if !self.enforce_limit() {
            txn_entry.version_store.lock().lose(self.budget.over_limit());
        }
    }

    /// Retires the durable commits, unless another thread is retiring.
    pub fn retire_some(&self) {
        self.retire_lock.try_lock().into_iter().for_each(|guard| self.retire_in_passing(guard));
    }

    /// Retires the durable commits. The backlog is left to the purger's thread, if there is one.
    pub(super) fn retire_in_passing(&self, guard: RetireGuard<'_>) {
        self.retire(&guard);
        if self.purge_queue.wakeup.is_none() {
            self.work_off(guard, |_, _| true);
        }
    }

    /// Retires every commit that is durable, and sifts as much as is in the backlog then. Once the
    /// database is closing, it sifts nothing long.
    pub fn retire_all(&self) {
        self.retire(&self.retire_lock.lock());
        let steps: u64 = {
            let txn_table = self.txn_table.lock();
            txn_table.backlog.iter().map(|sift| sift.len_bytes / STEP_BYTES + 1).sum()
        };
        let may_take = |txn_table: &TxnTable, sift: &Sift| {
            !txn_table.shut_down || sift.left_bytes(&txn_table.views) <= STEP_BYTES
        };
        for _ in 0..steps {
            let guard = self.retire_lock.lock();
            // Committers find the lock taken, and count on its holder to retire them.
            self.retire(&guard);
            if !self.work_off(guard, may_take) {
                break;
            }
        }
    }

    /// Ends a view, and lets go of what only it needed. It does one step of sifting at most.
    #[inline]
    pub(super) fn unlist(&self, view: &View) {
        if !self.remove_view(view) {
            return;
        }
        let is_alone = self.purge_queue.wakeup.is_none();
        if let Some(guard) = self.retire_lock.try_lock() {
            self.work_off(guard, |_, sift| is_alone || sift.len_bytes <= STEP_BYTES);
        }
        if !spin_lock(&self.txn_table).backlog.is_empty() {
            self.purge_queue.notify();
        }
    }

    /// Returns whether that has added to the backlog.
    #[inline]
    fn remove_view(&self, view: &View) -> bool {
        let mut txn_table = spin_lock(&self.txn_table);
        let Some(Gap { older, younger }) = txn_table.remove_view(view) else {
            return false;
        };
        if txn_table.shelves.is_empty() && txn_table.deferred_purges.is_empty() {
            return false;
        }
        let purges = txn_table.release_purges(view.number(), older);
        // Copying a shelf pays once half of it is dead, or sooner if room is short.
        let parts = if self.budget.is_half_used() { 8 } else { 2 };
        let mut shelves = txn_table.shelves.release(older, younger, parts);
        // Even freeing a large store takes long, so only the small and dead go at once.
        let backlog = txn_table.backlog.len();
        let to_sift =
            shelves.extract_if(.., |at| at.dead_bytes < at.bytes || at.bytes > STEP_BYTES);
        let sift = |at: Shelf| Sift::new(StoreRef::Shelf(at.version_store), at.views, at.bytes);
        txn_table.backlog.extend(to_sift.map(sift));
        let has_added = txn_table.backlog.len() > backlog;
        drop(txn_table);
        for purge in purges {
            self.purge_queue.clear(purge.txn);
            self.purge_queue.notify();
        }
        has_added
    }

    /// Commits are retired in order, so a row's older versions always leave first.
    fn retire(&self, guard: &RetireGuard<'_>) {
        // Read this before clearing the view cache. A view that is parked later then sees every
        // commit that is retired below, and needs none of their versions.
        let durable = self.journal.durable();
        let mut has_added = false;
        self.view_cache.clear().for_each(|parked| has_added |= self.remove_view(&parked));
        let mut txn_table = spin_lock(&self.txn_table);
        loop {
            self.retire_needless(&mut txn_table, durable);
            let due = txn_table.committed.front().filter(|first| first.lsn <= durable);
            let Some(commit) = due.cloned() else { break };
            let (lsn, is_large) = (commit.lsn, commit.large);
            let mut sift = Sift::of_commit(commit, &txn_table.views);
            if is_large {
                txn_table.backlog.push(sift);
                has_added = true;
            } else {
                drop(txn_table);
                while !self.sift(guard, &mut sift) {}
                txn_table = spin_lock(&self.txn_table);
                self.release_purge(&mut txn_table, &sift);
            }
            let retired = txn_table.retire_first_if(|first| first.lsn == lsn);
            assert!(retired.is_some(), "S3: a commit was retired without the retire lock");
        }
        drop(txn_table);
        if has_added {
            self.purge_queue.notify();
        }
        self.enforce_limit();
    }

    /// Takes a step of the store in the backlog that is nearest to done, if `may_take` allows.
    /// Returns whether it did.
    fn work_off(
        &self,
        guard: RetireGuard<'_>,
        may_take: impl Fn(&TxnTable, &Sift) -> bool,
    ) -> bool {
        let txn_table = spin_lock(&self.txn_table);
        let left = txn_table.backlog.iter().map(|sift| sift.left_bytes(&txn_table.views));
        let next =
            left.zip(0..).min().filter(|&(_, at)| may_take(&txn_table, &txn_table.backlog[at]));
        // Others only add to the end of the backlog, so it keeps its place.
        let Some((_, at)) = next else { return false };
        let mut sift = txn_table.backlog[at].clone();
        let is_needless = !txn_table.views.any_in(sift.views);
        drop(txn_table);

        if is_needless || self.sift(&guard, &mut sift) {
            sift.source.get().lock().end_charge();
            let mut txn_table = spin_lock(&self.txn_table);
            txn_table.backlog.swap_remove(at);
            self.release_purge(&mut txn_table, &sift);
            drop((txn_table, guard));
            if sift.has_garbage() {
                self.purge_queue.notify();
            }
            let versions = sift.source.get().lock().take_sifted();
            drop(versions);
        } else {
            spin_lock(&self.txn_table).backlog[at] = sift;
        }
        self.enforce_limit();
        true
    }

    /// Clears the purge of a commit that has been sifted, or has it wait for the views that need
    /// what it would free (S5).
    fn release_purge(&self, txn_table: &mut TxnTable, sift: &Sift) {
        let Some(commit) = &sift.commit else { return };
        let Some(garbage) = commit.garbage else { return };
        let (txn, first_view) = (commit.txn_entry.id, sift.first_needing);
        let last = txn_table.views.last_where(|view| view.horizon < commit.lsn);
        let Some(last_view) = last.map(|view| view.number()).filter(|&last| first_view <= last)
        else {
            return self.purge_queue.clear(txn);
        };
        let space = Charge::for_pages(&self.budget, DEFERRED_PURGE_BYTES + garbage.bytes);
        txn_table.defer_purge(last_view, DeferredPurge { txn, first_view, _space: space });
    }

    /// Expires the views in `span`, whose versions are gone.
    #[cold]
    pub(super) fn expire(&self, span: Span, why: &Lost) {
        let txn_table = self.txn_table.lock();
        let views = txn_table.views.iter().take_while(|view| view.number() <= span.last);
        let views: Vec<_> = views.filter(|view| span.contains(view.number())).cloned().collect();
        drop(txn_table);
        views.iter().for_each(|view| self.expire_one(view, why));
    }

    pub(super) fn expire_one(&self, view: &View, Lost(why): &Lost) {
        view.expire(why);
        self.remove_view(view);
        self.purge_queue.notify();
    }

    /// Expires snapshots, oldest first, until the snapshot area is within its limit. Space that is
    /// being given back anyway does not count. Returns `false` if no snapshot is left to expire.
    fn enforce_limit(&self) -> bool {
        while self.budget.excess_bytes() > 0 {
            let txn_table = self.txn_table.lock();
            if self.budget.excess_bytes() <= txn_table.spare_bytes() {
                break;
            }
            let Some(oldest) = txn_table.views.oldest().cloned() else { return false };
            drop(txn_table);
            self.expire_one(&oldest, &self.budget.over_limit());
        }
        true
    }
}
