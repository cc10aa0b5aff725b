//! Locks on rows and tags that are given up again, because the row turned out not to be wanted.

use koda_locking::{KeyMark, TableId};
use smallvec::SmallVec;

use super::TxnState;
use super::undo_chain::Depth;
use crate::txn::engine::Engine;

/// The rows and tags that have been newly locked since the last mark.
#[derive(Debug, Default)]
pub(super) struct Tentative {
    /// The transaction's depth at the mark. Once it has written more, all of its locks stay.
    depth: Option<Depth>,
    /// Its locks in a table just before each, and just after.
    taken: SmallVec<[[KeyMark; 2]; 1]>,
}

impl TxnState {
    pub fn mark_locks(&mut self) {
        self.tentative.depth = Some(self.undo_chain.depth);
        self.tentative.taken.clear();
    }

    /// Notes a lock that has been granted since `before`, unless it was held already.
    #[inline]
    pub(super) fn note_tentative(&mut self, table: TableId, before: KeyMark) {
        if self.tentative.depth == Some(self.undo_chain.depth) {
            let after = self.locker.mark(table);
            self.tentative.taken.extend(after.follows(before).then_some([before, after]));
        }
    }

    pub fn unlock_to_mark(&mut self, engine: &Engine) {
        let Tentative { depth, taken } = std::mem::take(&mut self.tentative);
        let is_unwritten = depth == Some(self.undo_chain.depth);
        for [before, after] in taken.into_iter().rev().filter(|_| is_unwritten) {
            // Locks go in the reverse of their order, so one that a read has buried must stay.
            if self.locker.mark(after.table()) == after {
                engine.locks.unlock_keys_since(&mut self.locker, before);
            }
        }
    }
}
