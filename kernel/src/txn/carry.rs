//! Carrying a transaction's steps forward, so that it does not hold the journal back (P7).
//!
//! The copies have the undo of each step, and no page's part. They form a chain of their own, and
//! one record after them makes that take over. Until then the old chain stands, so a crash at any
//! point finds a whole one.
//!
//! ```text
//! 100  step, previous none
//! 200  step, previous 100
//!      … the work of other transactions …
//! 900  copy of 100, previous none
//! 910  copy of 200, previous 900
//! 920  compensation, next 910     it undoes nothing: a dummy CLR, in ARIES's terms
//! ```
//!
//! A prepared transaction has a `Prepare` record in place of that last one, so that it stays in
//! doubt.
//!
//! A checkpoint does the copying if the transaction is between calls, or is waiting for a lock and
//! has [lent](UndoChain::lend) its chain. Otherwise it asks the transaction to do so at its next
//! call. It never waits for one, which may itself be waiting for the checkpoint.

use std::sync::atomic::Ordering::Relaxed;

use koda_wal::{Lsn, Reader};

use super::recent_steps::RecentSteps;
use super::{TxnState, UndoChain};
use crate::base::Result;
use crate::format::record::{Link, RecordHeader, malformed};
use crate::mvcc::TxnEntry;
use crate::store::{SLACK_BYTES, Store};

/// Steps are copied once the journal has grown by this many times the size of all unfinished
/// transactions. So however large or many they are, copying is a small share of what is written,
/// and a load that fills the journal by itself is left alone.
const GROWTH: u64 = 4;
/// An open transaction with more undo than this is left in place, since copying it would hold up
/// both it and the checkpoint.
const MAX_OPEN_BYTES: u64 = 32 << 20;

/// Carries forward each transaction that is due. If that fails, the transaction goes on holding the
/// journal, and the next checkpoint tries again.
pub(crate) fn carry_forward(store: &Store) {
    let entries = store.versions.active_entries();
    let all_bytes: u64 = entries.iter().map(|entry| entry.journal_bytes.load(Relaxed)).sum();
    for entry in entries {
        let grown = entry.first_step().map_or(0, |first| store.journal.end().get() - first.get());
        if grown / GROWTH > all_bytes {
            carry_or_ask(store, &entry);
        }
    }
}

fn carry_or_ask(store: &Store, txn_entry: &TxnEntry) {
    let Some(state) = TxnState::of(txn_entry) else { return };
    match state.try_lock() {
        Some(mut state) if state.is_prepared() => state.undo_chain.carry_or_warn(store, true),
        Some(mut state) if state.is_open() => state.undo_chain.carry_or_warn(store, false),
        Some(_) => {}
        None => {
            let mut lent = txn_entry.lent_undo_chain.lock();
            match lent.as_mut().and_then(|lent| lent.downcast_mut::<UndoChain>()) {
                Some(undo_chain) => undo_chain.carry_or_warn(store, false),
                None => txn_entry.must_carry.store(true, Relaxed),
            }
        }
    }
}

impl UndoChain {
    /// Runs `wait`, and meanwhile lets checkpoints carry this forward.
    #[cold]
    pub(super) fn lend<T>(&mut self, wait: &mut dyn FnMut() -> T) -> T {
        if self.txn_entry.first_step().is_none() {
            return wait();
        }
        let lent = Box::new(std::mem::replace(self, Self::new(self.txn_entry.clone())));
        *self.txn_entry.lent_undo_chain.lock() = Some(lent);
        let outcome = wait();
        let lent = self.txn_entry.lent_undo_chain.lock().take();
        *self = *lent.and_then(|lent| lent.downcast().ok()).expect("a checkpoint only borrows it");
        outcome
    }

    /// For an open transaction, with no latch held.
    #[inline]
    pub(super) fn carry_if_asked(&mut self, store: &Store) {
        if self.txn_entry.must_carry.load(Relaxed) {
            self.carry_or_warn(store, false);
        }
    }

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

    #[cold]
    pub fn carry_or_warn(&mut self, store: &Store, is_prepared: bool) {
        self.txn_entry.must_carry.store(false, Relaxed);
        if (is_prepared || self.owed_bytes <= MAX_OPEN_BYTES)
            && let Err(error) = self.carry(store, is_prepared)
        {
            tracing::warn!(transaction = self.txn.0, %error, "cannot carry a transaction forward");
        }
    }

    fn carry(&mut self, store: &Store, is_prepared: bool) -> Result<()> {
        let first = store.journal.end();
        assert!(
            self.txn_entry.first_step().is_some_and(|held| held <= first),
            "P7: the old steps must be held while they are copied"
        );
        let (last, recent) = self.copy_steps(store)?;
        // With no step left to undo, there is only the hold to move.
        if let Some(last) = last {
            let txn = self.txn;
            let takes_over = match is_prepared {
                true => RecordHeader::Prepare { txn, last },
                false => RecordHeader::Compensation { txn, next: Some(last) },
            };
            store.journal.append(&takes_over.record())?;
        }
        (self.last, self.recent, self.written_bytes) = (last, recent, 0);
        self.publish_size();
        self.txn_entry.hold_journal(first);
        Ok(())
    }

    /// Journals a copy of each step, oldest first. Returns the last of them, and their headers.
    fn copy_steps(&self, store: &Store) -> Result<(Option<Lsn>, RecentSteps)> {
        // Copies that stop half way would only use up the room that a full disk needs for deletes.
        store.journal.make_room(SLACK_BYTES + self.owed_bytes)?;
        let mut reader = store.journal.reader();
        let mut recent = self.recent.latest_first();
        let mut steps = Vec::new();
        let mut next = self.last;
        while let Some(lsn) = next {
            let in_memory = recent.next();
            steps.push((lsn, in_memory));
            next = self.decode(lsn, step_at(&mut reader, lsn, in_memory)?)?.0.previous;
        }
        let mut copies = RecentSteps::default();
        let mut previous = None;
        for (lsn, in_memory) in steps.into_iter().rev() {
            store.journal.spill()?;
            store.check_room()?;
            let (Link { txn, origin, undo, .. }, _) =
                self.decode(lsn, step_at(&mut reader, lsn, in_memory)?)?;
            let copy = RecordHeader::Carried { txn, previous, origin, undo }.record();
            previous = Some(store.journal.append(&copy)?.start);
            copies.push(&copy);
        }
        Ok((previous, copies))
    }
}

fn step_at<'a>(reader: &'a mut Reader, lsn: Lsn, in_memory: Option<&'a [u8]>) -> Result<&'a [u8]> {
    match in_memory {
        Some(header) => Ok(header),
        None => Ok(reader.read(lsn)?.ok_or_else(|| malformed(lsn))?.bytes),
    }
}
