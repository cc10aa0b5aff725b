//! Carrying a prepared transaction's steps forward, so that it does not hold the journal back (P7).
//!
//! The copies have the undo of each step, and no page's part. They form a chain of their own, which
//! takes over with the `Prepare` record that follows it. Until then the old chain stands.

use koda_wal::Lsn;

use super::Trail;
use crate::Result;
use crate::record::{Head, Link, malformed};
use crate::store::Store;

/// Steps are copied once the journal has grown by this many times their size. So however large a
/// transaction is, copying it is a small share of what is written.
const GROWTH: u64 = 4;

/// Carries forward each prepared transaction that is due. One that cannot be holds the journal.
pub(crate) fn carry_prepared(store: &Store) {
    for writer in store.versions.active_writers() {
        let work = writer.work.get().and_then(|work| work.upgrade());
        // One that is busy is about to end, and may be waiting for this checkpoint.
        let Some(mut work) = work.as_ref().and_then(|work| work.try_lock()) else { continue };
        let grown = writer.first_step().map_or(0, |first| store.journal.end().get() - first.get());
        if work.is_prepared() && grown / GROWTH > work.trail.owed_bytes {
            work.trail.carry_or_warn(store);
        }
    }
}

impl Trail {
    /// Shows `visit` each step that a rollback would undo, latest first, with its place and the
    /// length of its head.
    pub fn each_step(
        &mut self,
        store: &Store,
        mut visit: impl FnMut(&mut Self, Lsn, Link<'_>, usize) -> Result<()>,
    ) -> Result<()> {
        let (mut reader, mut next) = (store.journal.reader(), self.last);
        while let Some(lsn) = next {
            let record = reader.read(lsn)?.ok_or_else(|| malformed(lsn))?;
            let (link, head_bytes) = self.decode(lsn, record.bytes)?;
            next = link.previous;
            visit(self, lsn, link, head_bytes)?;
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
        let (mut reader, first, mut previous) = (store.journal.reader(), store.journal.end(), None);
        for lsn in places.into_iter().rev() {
            store.journal.spill()?;
            store.check_room()?;
            let record = reader.read(lsn)?.ok_or_else(|| malformed(lsn))?;
            let (Link { txn, origin, undo, .. }, _) = self.decode(lsn, record.bytes)?;
            let copy = self.start_record(Head::Carried { txn, previous, origin, undo });
            previous = Some(store.journal.append(copy)?.start);
        }
        let last = previous.expect("a prepared transaction has at least its dossier");
        store.journal.append(&Head::Prepare { txn: self.txn, last }.record())?;
        self.last = Some(last);
        self.recent.clear();
        self.writer.hold_journal(first);
        Ok(())
    }
}
