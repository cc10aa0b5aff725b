//! Carrying a prepared transaction's steps forward, so that it does not hold the journal back (P7).
//!
//! The copies have the undo of each step, and no page's part. They form a chain of their own, which
//! takes over with the `Prepare` record that follows it. Until then the old chain stands.

use koda_wal::Lsn;

use super::{Trail, Work};
use crate::base::Result;
use crate::format::record::{Head, Link, malformed};
use crate::store::Store;

/// Steps are copied once the journal has grown by this many times the size of all prepared transactions.
/// So however large or many they are, copying is a small share of what is written.
const GROWTH: u64 = 4;

/// Carries forward each prepared transaction that is due. One that cannot be holds the journal.
pub(crate) fn carry_prepared(store: &Store) {
    let (writers, mut all_bytes) = (store.versions.active_writers(), 0);
    let each_prepared = |visit: &mut dyn FnMut(&mut Trail)| {
        for work in writers.iter().filter_map(|writer| Work::of(writer)) {
            // One that is busy is about to end, and may be waiting for this checkpoint.
            if let Some(mut work) = work.try_lock().filter(|work| work.is_prepared()) {
                visit(&mut work.trail);
            }
        }
    };
    each_prepared(&mut |trail| all_bytes += trail.owed_bytes);
    each_prepared(&mut |trail| {
        let first = trail.writer.first_step();
        let grown = first.map_or(0, |first| store.journal.end().get() - first.get());
        if grown / GROWTH > all_bytes.max(trail.owed_bytes) {
            trail.carry_or_warn(store);
        }
    });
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
