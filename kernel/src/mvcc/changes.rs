//! Telling whether a commit that a view does not see has changed a key (S6).
//!
//! The stamp on the key's row says so, with three exceptions:
//!
//! - The row's writer is still open. Then the stamp on the version that it saved says so.
//! - The row's writer only moved it, for a compaction. Then the writer before that one counts.
//! - The key came and went, and its ghost has been purged. That waits for the views of
//!   transactions. It does not wait for other snapshots, or an old one would keep every row that
//!   passes through a queue. For their sake the key is noted as [`Vanished`].

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use koda_locking::spin_lock;
use koda_wal::Lsn;
use parking_lot::Mutex;

use super::{TxnEntry, Version, Versions, View};
use crate::base::Result;
use crate::base::ids::{NOBODY, TreeId, TxnId};
use crate::base::key_range::Interval;
use crate::format::page::row::Row;

/// Past this many in one tree, the oldest vanished keys are joined into a range.
const MAX_VANISHED: usize = 256;

/// How far the writer of a row has got.
pub(crate) enum Standing {
    /// It is active, or prepared.
    Open(Arc<TxnEntry>),
    Committed {
        /// The commit is durable once the journal is, this far.
        lsn: Lsn,
        /// The last transaction to change the row, as opposed to moving it.
        author: TxnId,
    },
}

impl Standing {
    /// Whether it has committed a change that `view` does not see.
    pub fn is_news_to(&self, view: &View) -> bool {
        matches!(*self, Self::Committed { author, .. } if !view.sees(author))
    }
}

impl Versions {
    /// Call this under the latch or the lock of a row that has the stamp of `writer`, so that the
    /// transaction cannot roll back and leave first.
    pub fn standing(&self, writer: TxnId) -> Standing {
        match writer {
            NOBODY => Standing::Committed { lsn: Lsn::ZERO, author: NOBODY },
            _ => spin_lock(&self.txn_table).standing(writer),
        }
    }

    /// Notes that all that `mover` does is to write again, unchanged, a row by `writer`.
    pub fn note_move(&self, mover: TxnId, writer: TxnId) {
        spin_lock(&self.txn_table).add_mover(mover, writer);
    }

    /// Whether nothing has been committed since `view`, so that no key can have changed.
    #[inline]
    pub fn is_latest(&self, view: &View) -> bool {
        view.horizon >= self.journal.last_commit()
    }

    /// Whether the row that `open` has overwritten at `key` is a change that `view` does not see.
    pub fn has_changed_under(
        &self,
        view: &View,
        tree: TreeId,
        key: &[u8],
        open: &TxnEntry,
    ) -> Result<bool> {
        let version_store = open.version_store.lock();
        // It has committed meanwhile, so its own change counts.
        if version_store.is_sifted {
            return Ok(true);
        }
        let is_before = |version: Version<'_>| version.row.stamp.writer() != open.id;
        let found = version_store.find(tree, key, is_before);
        drop(version_store);
        let row = found.map_err(|why| self.lose(view, why))?;
        let writer = row.map_or(NOBODY, |row| Row::of(&row).stamp.writer());
        Ok(!view.sees(writer) && self.standing(writer).is_news_to(view))
    }

    /// Whether a key in `range` may have come and gone since `view`, and left no ghost. Call this
    /// after looking for ghosts.
    pub fn has_vanished(&self, view: &View, tree: TreeId, range: &Interval) -> bool {
        !view.is_for_txn && self.vanished.any_since(view.horizon, tree, range)
    }
}

/// Keys whose ghosts may be purged while a snapshot that does not see their deletion is open.
#[derive(Debug, Default)]
pub(super) struct Vanished {
    /// The highest LSN in `trees`, so that most readers need not lock that.
    last: AtomicU64,
    /// Each range of keys with the end of the last commit that deleted one. The oldest come first.
    trees: Mutex<BTreeMap<TreeId, VecDeque<(Interval, Lsn)>>>,
}

impl Vanished {
    /// `oldest` is the horizon of the oldest view. Nobody will ask about commits up to that.
    pub fn add(&self, tree: TreeId, key: &[u8], commit: Lsn, oldest: Lsn) {
        let mut trees = self.trees.lock();
        if trees.len().is_power_of_two() && !trees.contains_key(&tree) {
            trees.retain(|_, ranges| ranges.iter().rev().any(|&(_, lsn)| lsn > oldest));
        }
        let ranges = trees.entry(tree).or_default();
        while ranges.pop_front_if(|(_, lsn)| *lsn <= oldest).is_some() {}
        if ranges.len() == MAX_VANISHED
            && let Some((range, lsn)) = ranges.pop_front()
        {
            ranges[0].0.cover(range);
            ranges[0].1 = ranges[0].1.max(lsn);
        }
        ranges.push_back((Interval::of_key(key), commit));
        self.last.fetch_max(commit.get(), SeqCst);
    }

    fn any_since(&self, horizon: Lsn, tree: TreeId, range: &Interval) -> bool {
        let is_news = |(keys, lsn): &(Interval, Lsn)| *lsn > horizon && keys.overlaps(range);
        self.last.load(SeqCst) > horizon.get()
            && self.trees.lock().get(&tree).is_some_and(|ranges| ranges.iter().any(is_news))
    }
}
