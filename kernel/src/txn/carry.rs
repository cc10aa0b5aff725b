//! Carrying a prepared transaction's steps forward, so that it does not hold the journal back (P7).
//!
//! The copies have the undo of each step, and no page's part. They form a chain of their own, which
//! takes over with the `Prepare` record that follows it. Until then the old chain stands.

use koda_wal::Lsn;

use super::{TxnState, UndoChain};
use crate::base::Result;
use crate::format::record::{Link, RecordHeader, malformed};
use crate::store::Store;

/// Steps are copied once the journal has grown by this many times the size of all prepared
/// transactions. So however large or many they are, copying is a small share of what is written.
const GROWTH: u64 = 4;

/// Carries forward each prepared transaction that is due. If that fails, the transaction goes on
/// holding the journal, and the next checkpoint tries again.
pub(crate) fn carry_prepared(store: &Store) {
    let entries = store.versions.active_entries();
    let mut all_bytes = 0;
    let each_prepared = |visit: &mut dyn FnMut(&mut UndoChain)| {
        for state in entries.iter().filter_map(|entry| TxnState::of(entry)) {
            // Never wait for its mutex: a prepared transaction that is busy is about to end, and
            // may itself be waiting for this checkpoint.
            if let Some(mut state) = state.try_lock().filter(|state| state.is_prepared()) {
                visit(&mut state.undo_chain);
            }
        }
    };
    each_prepared(&mut |undo_chain| all_bytes += undo_chain.owed_bytes);
    each_prepared(&mut |undo_chain| {
        let first = undo_chain.txn_entry.first_step();
        let grown = first.map_or(0, |first| store.journal.end().get() - first.get());
        if grown / GROWTH > all_bytes.max(undo_chain.owed_bytes) {
            undo_chain.carry_or_warn(store);
        }
    });
}

impl UndoChain {
    /// Shows `visit` each step that a rollback would undo, latest first, with its LSN and the
    /// length of its header.
    pub fn each_step(
        &mut self,
        store: &Store,
        mut visit: impl FnMut(&mut Self, Lsn, Link<'_>, usize) -> Result<()>,
    ) -> Result<()> {
        let mut reader = store.journal.reader();
        let mut next = self.last;
        while let Some(lsn) = next {
            let record = reader.read(lsn)?.ok_or_else(|| malformed(lsn))?;
            let (link, header_bytes) = self.decode(lsn, record.bytes)?;
            next = link.previous;
            visit(self, lsn, link, header_bytes)?;
        }
        Ok(())
    }

    pub fn carry_or_warn(&mut self, store: &Store) {
        if let Err(error) = self.carry(store) {
            tracing::warn!(transaction = self.txn.0, %error, "cannot carry a prepared transaction forward");
        }
    }

    fn carry(&mut self, store: &Store) -> Result<()> {
        let mut places = Vec::new();
        self.each_step(store, |_, lsn, _, _| {
            places.push(lsn);
            Ok(())
        })?;
        let mut reader = store.journal.reader();
        let first = store.journal.end();
        assert!(
            self.txn_entry.first_step().is_some_and(|held| held <= first),
            "P7: the old steps must be held while they are copied"
        );
        let mut previous = None;
        for lsn in places.into_iter().rev() {
            store.journal.spill()?;
            store.check_room()?;
            let record = reader.read(lsn)?.ok_or_else(|| malformed(lsn))?;
            let (Link { txn, origin, undo, .. }, _) = self.decode(lsn, record.bytes)?;
            let copy = self.start_record(RecordHeader::Carried { txn, previous, origin, undo });
            previous = Some(store.journal.append(copy)?.start);
        }
        let last = previous.expect("a prepared transaction has at least its prepare state");
        store.journal.append(&RecordHeader::Prepare { txn: self.txn, last }.record())?;
        self.last = Some(last);
        self.recent.clear();
        self.txn_entry.hold_journal(first);
        Ok(())
    }
}
