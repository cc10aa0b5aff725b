//! Versions on a follower, whose transactions are another member's.
//!
//! They appear in the order of their first steps, and not of their numbers. So a view that is open
//! already is told of each that it would otherwise take for an old commit:
//!
//! ```text
//! T9 writes, and commits
//!                            view V begins: it sees all up to T9
//! T7 takes its first step    V is told not to see T7
//! ```

use std::sync::Arc;

use koda_locking::spin_lock;
use koda_wal::Lsn;

use super::version_store::Lost;
use super::{TxnEntry, Versions, View};
use crate::base::ids::TxnId;

impl Versions {
    /// Lists a transaction that takes a step at `lsn`, before its stamp is on any page.
    pub fn adopt(&self, txn: TxnId, lsn: Lsn) -> Arc<TxnEntry> {
        let txn_entry = Arc::new(TxnEntry::new(txn, Some(lsn)));
        spin_lock(&self.txn_table).add_out_of_order(txn_entry.clone());
        txn_entry
    }

    /// Like [`Versions::view`], unless it is [blind](Self::blind).
    #[inline]
    pub fn try_view(&self) -> Option<Arc<View>> {
        self.view_if(|txn_table| !txn_table.is_blind)
    }

    pub fn is_blind(&self) -> bool {
        spin_lock(&self.txn_table).is_blind
    }

    /// How often it has gone blind.
    pub fn blindings(&self) -> u64 {
        spin_lock(&self.txn_table).blindings
    }

    /// Expires every view, forgets every transaction, and gives no view until [`Versions::see`].
    pub fn blind(&self, why: &str) {
        let mut txn_table = self.txn_table.lock();
        txn_table.is_blind = true;
        txn_table.blindings += 1;
        drop(txn_table);
        self.expire_before(Lsn::new(u64::MAX), why);
        self.retire_all();
        self.active_entries().iter().for_each(|txn_entry| self.leave(txn_entry.id));
    }

    pub fn see(&self) {
        self.txn_table.lock().is_blind = false;
    }

    /// Expires the views whose horizons are before `lsn`.
    pub fn expire_before(&self, lsn: Lsn, why: &str) {
        let oldest = || {
            let txn_table = spin_lock(&self.txn_table);
            txn_table.views.oldest().filter(|view| view.horizon < lsn).cloned()
        };
        if oldest().is_some() {
            self.view_cache.clear().for_each(|parked| self.unlist(&parked));
            std::iter::from_fn(oldest).for_each(|view| self.expire_one(&view, &Lost(why.into())));
        }
    }

    /// No view, open or to come, misses a commit up to this.
    pub fn oldest_horizon(&self) -> Lsn {
        let txn_table = spin_lock(&self.txn_table);
        txn_table.views.oldest().map_or_else(|| self.journal.durable(), |view| view.horizon)
    }
}
