//! Retiring commits: moving the versions that snapshots need, and finding them again.
//!
//! A version is added to its new store before it leaves the old one. It moves from a transaction
//! to a view, and from there only to younger views. A search goes the same way, and so cannot miss
//! it. A view is *blind* to a commit that it does not see.

use std::sync::Arc;

use koda_locking::spin_lock;
use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::txn_table::{Committed, DeferredPurge, TxnTable};
use super::version_store::{Charge, Lost, Version};
use super::{TxnEntry, Versions, View};
use crate::base::Result;
use crate::base::ids::TreeId;
use crate::format::page::row::Row;

/// The charge for remembering one transaction's purge items, on top of the space that they would
/// free.
const DEFERRED_PURGE_BYTES: u64 = 256;

/// Proof that the caller holds the retire lock.
type RetireGuard<'a> = MutexGuard<'a, ()>;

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
        let lost = |Lost(why)| view.expire(&why);
        while let Some(by) = txn_entry {
            debug_assert!(
                !view.sees(by.id),
                "S1: a search has passed a version that its view sees"
            );
            let is_before = |version: Version<'_>| version.row.stamp.writer() != by.id;
            // A writer that saved no earlier version inserted the row.
            let Some(value) = by.version_store.lock().find(tree, key, is_before).map_err(lost)?
            else {
                return Ok(None);
            };
            let stamp = Row::of(&value).stamp;
            if view.sees(stamp.writer()) {
                return Ok((!stamp.is_ghost()).then_some(value));
            }
            txn_entry = self.txn_entry(stamp.writer());
        }
        let holders: SmallVec<[Arc<View>; 4]> = {
            let txn_table = spin_lock(&self.txn_table);
            txn_table
                .views
                .iter()
                .take_while(|older| older.number <= view.number)
                .cloned()
                .collect()
        };
        for holder in holders {
            let found = holder.version_store.lock().find(tree, key, |version| version.is_for(view));
            if let Some(value) = found.map_err(lost)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Keeps a growing transaction's version store within the limits. The caller holds no latch.
    #[cold]
    pub fn tend(&self, txn_entry: &TxnEntry) {
        txn_entry.version_store.lock().settle(&self.budget);
        if self.budget.is_exceeded() {
            self.enforce_limit(&self.retire_lock.lock());
        }
        // Expiring every snapshot was not enough, so drop these versions and let the writer go on.
        // A snapshot that comes to one of its rows will fail.
        if self.budget.is_exceeded() {
            txn_entry.version_store.lock().lose(self.budget.over_limit());
        }
    }

    /// Retires the durable commits up to the first large one, unless another thread is retiring.
    pub fn retire_some(&self) {
        if let Some(guard) = self.retire_lock.try_lock() {
            self.retire(&guard, false);
        }
    }

    /// Retires every commit that is durable.
    pub fn retire_all(&self) {
        self.retire(&self.retire_lock.lock(), true);
    }

    /// Ends a view, and lets go of what only it needed.
    #[inline]
    pub(super) fn unlist(&self, view: &View) {
        let mut txn_table = spin_lock(&self.txn_table);
        if !self.retire_lock.is_locked()
            && view.version_store.try_lock().is_some_and(|version_store| version_store.is_empty())
        {
            return self.remove_view(&mut txn_table, view);
        }
        drop(txn_table);
        self.hand_down(&self.retire_lock.lock(), view);
    }

    fn retire(&self, guard: &RetireGuard<'_>, large_too: bool) {
        // Read this before clearing the view cache. A view that is parked later then sees every
        // commit that is retired below, and needs none of their versions.
        let durable = self.journal.durable();
        self.view_cache.clear().for_each(|parked| self.hand_down(guard, &parked));
        let txn_table = spin_lock(&self.txn_table);
        let is_due = |c: &&Committed| c.is_quick(durable) || (large_too && c.lsn <= durable);
        let due: Vec<Committed> = txn_table.committed.iter().take_while(is_due).cloned().collect();
        let views: Vec<Arc<View>> = txn_table.views.iter().cloned().collect();
        drop(txn_table);

        let keep = |commit: &Committed| {
            let blind = &views[..views.partition_point(|view| view.horizon < commit.lsn)];
            debug_assert!(
                views
                    .iter()
                    .all(|view| view.sees(commit.txn_entry.id) == (commit.lsn <= view.horizon)),
                "S1: a view's transactions disagree with its horizon"
            );
            let last_view = blind.last()?.number;
            let first_view = self.keep(commit, blind).unwrap_or_else(|Lost(why)| {
                blind.iter().for_each(|view| drop(view.expire(&why)));
                None
            });
            Some((first_view?, last_view))
        };
        let needed: Vec<_> = due.iter().map(keep).collect();

        let mut txn_table = spin_lock(&self.txn_table);
        for (commit, needed) in due.iter().zip(needed) {
            let retired = txn_table.retire_first_if(|first| first.lsn == commit.lsn);
            assert!(retired.is_some(), "S3: a commit was retired without the retire lock");
            match (commit.garbage, needed) {
                (Some(garbage), Some((first_view, last_view))) => {
                    assert!(first_view <= last_view, "S5: a purge waits for no view");
                    debug_assert!(
                        txn_table.views.iter().any(|view| view.number == last_view),
                        "S5: a purge would wait for ever, for a view that has ended"
                    );
                    let _space =
                        Charge::for_pages(&self.budget, DEFERRED_PURGE_BYTES + garbage.bytes);
                    let purge = DeferredPurge { txn: commit.txn_entry.id, first_view, _space };
                    txn_table.deferred_purges.entry(last_view).or_default().push(purge);
                }
                (Some(_), None) => self.purge_queue.clear(commit.txn_entry.id),
                (None, _) => {}
            }
        }
        drop(txn_table);
        for expired in views.iter().filter(|view| view.check().is_err()) {
            self.hand_down(guard, expired);
        }
        self.enforce_limit(guard);
    }

    /// Copies from a commit's store the versions that the `blind` views need (S3). Returns the
    /// number of the oldest view that also needs what the commit's purge items would free (S5).
    fn keep(&self, commit: &Committed, blind: &[Arc<View>]) -> Result<Option<u64>, Lost> {
        let tree_maker = commit.garbage.and_then(|garbage| garbage.tree_maker);
        let mut first_needing =
            tree_maker.map_or(blind.len(), |by| blind.partition_point(|view| !view.reaches(by)));
        commit.txn_entry.version_store.lock().for_each(|version| {
            let stamp = version.row.stamp;
            let oldest = blind.partition_point(|view| !view.sees(stamp.writer()));
            if let Some(view) = blind.get(oldest).filter(|_| !stamp.is_ghost()) {
                if version.row.chain().is_some() {
                    first_needing = first_needing.min(oldest);
                }
                self.put_on(view, version)?;
            }
            // A scan finds older versions only by way of their key in the tree. So the ghost must
            // stay for any view that holds a version of this key.
            if version.deletes || stamp.is_ghost() {
                for (at, view) in blind.iter().enumerate().take(first_needing) {
                    if view
                        .version_store
                        .lock()
                        .find(version.tree, version.key, |_| true)?
                        .is_some()
                    {
                        first_needing = at;
                        break;
                    }
                }
            }
            Ok(())
        })?;
        Ok(blind.get(first_needing).map(|view| view.number))
    }

    fn put_on(&self, view: &View, version: Version<'_>) -> Result<(), Lost> {
        debug_assert!(version.is_for(view), "S3: a view is given a version that it does not need");
        let mut version_store = view.version_store.lock();
        version_store.push(version);
        if version_store.has_grown() {
            version_store.settle(&self.budget);
        }
        version_store.check()
    }

    /// Takes a view off the transaction table, and passes to the next younger view the versions
    /// that it needs too.
    fn hand_down(&self, _: &RetireGuard<'_>, view: &View) {
        let younger: Vec<Arc<View>> = {
            let txn_table = self.txn_table.lock();
            let Some(place) = txn_table.place_of_view(view) else { return };
            txn_table.views.range(place + 1..).cloned().collect()
        };
        if let Some(next_view) = younger.first() {
            let pass = |version: Version<'_>| match version.is_for(next_view) {
                true => self.put_on(next_view, version),
                false => Ok(()),
            };
            if let Err(Lost(why)) = view.version_store.lock().for_each(pass) {
                younger.iter().for_each(|view| drop(view.expire(&why)));
            }
        }
        self.remove_view(&mut self.txn_table.lock(), view);
        drop(std::mem::take(&mut *view.version_store.lock()));
    }

    #[inline]
    fn remove_view(&self, txn_table: &mut TxnTable, view: &View) {
        for purge in txn_table.remove_view(view) {
            self.purge_queue.clear(purge.txn);
            self.purge_queue.notify();
        }
    }

    /// Expires snapshots, oldest first, until the snapshot area is within its limit.
    fn enforce_limit(&self, guard: &RetireGuard<'_>) {
        while self.budget.is_exceeded() {
            let Some(oldest) = self.txn_table.lock().views.front().cloned() else { return };
            oldest.expire(&self.budget.over_limit().0);
            self.hand_down(guard, &oldest);
        }
    }
}
