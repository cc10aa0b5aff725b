//! A place in this database's own change stream.

use koda_wal::Lsn;

use crate::base::Result;
use crate::format::record::{Link, RecordHeader, Undo, malformed};
use crate::format::undo_tracker::UndoTracker;
use crate::retention::history::durable_end;
use crate::store::Store;

/// A search for the next change reads this much at a time, since that is often close.
const STRIDE_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    /// No later commit has a note before this.
    pub from: Lsn,
    /// The commits up to here are behind it.
    pub after: Lsn,
    /// So are this many changes of the next, if that is too large for one batch.
    pub taken: u64,
}

impl Place {
    /// The place after every commit so far, which it makes durable. The caller keeps the journal
    /// from `kept` on, and that had not been released.
    pub fn now(store: &Store, kept: Lsn) -> Result<Self> {
        // In this order, a transaction is either listed, or commits before `after`, or has all of
        // its notes past `end`.
        let end = store.journal.end();
        let open = store.versions.active_entries();
        let noting = open.iter().filter(|txn_entry| txn_entry.may_have_notes());
        let from = noting.filter_map(|txn_entry| txn_entry.first_step()).fold(end, Lsn::min);
        let after = durable_end(&store.journal)?;
        store.versions.await_listing();
        Ok(Self { from: from.max(kept), after, taken: 0 })
    }

    /// The later of two places that have no change between them, or else `next`.
    pub fn then(self, next: Self) -> Self {
        Self { from: self.from.max(next.from), after: self.after.max(next.after), ..next }
    }

    /// Whether no change has been committed after it. For a place from before this open, the first
    /// call reads the journal as far as the next change.
    pub fn is_caught_up(self, store: &Store) -> Result<bool> {
        if store.stream.has_changed_since(self.after).is_none() {
            match self.next_change(store, store.stream.opened_at())? {
                Some(lsn) => store.stream.changed_at(lsn),
                None => store.stream.was_quiet_from(self.after),
            }
        }
        Ok(store.stream.has_changed_since(self.after) == Some(false))
    }

    /// Whether a change was committed after it, and before this open.
    pub fn lagged_at_open(self, store: &Store) -> Result<bool> {
        Ok(self.next_change(store, store.stream.opened_at())?.is_some())
    }

    /// The end of the first commit after it that has notes, up to `end`.
    fn next_change(self, store: &Store, end: Lsn) -> Result<Option<Lsn>> {
        let is_note = |link: Link<'_>| matches!(link.undo, Undo::Note { .. }).then_some(());
        let mut notes = UndoTracker::default();
        let mut next = self.from;
        while next < end {
            let enough = Lsn::new(next.get() + STRIDE_BYTES);
            let segment = store.held.read_enough(&store.journal, next, enough, end)?;
            let start = next;
            for record in segment.records() {
                let (header, _) = RecordHeader::decode(record.span.start, record.bytes)?;
                next = record.span.end;
                if notes.visit(record.span.start, header, is_note).is_some() && next > self.after {
                    return Ok(Some(next));
                }
            }
            if next == start {
                return Err(malformed(next));
            }
        }
        Ok(None)
    }
}
