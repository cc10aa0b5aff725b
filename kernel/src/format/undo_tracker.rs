//! Following the steps of unfinished transactions, while reading the journal forwards.

use std::collections::BTreeMap;

use koda_wal::Lsn;

use crate::base::ids::TxnId;
use crate::format::record::{Link, RecordHeader};

/// The LSN of each step, oldest first, with what the caller picked from it.
pub(crate) type Picks<T> = Vec<(Lsn, T)>;

/// Keeps what a caller picks from each step, until that step is committed or undone.
#[derive(Debug)]
pub(crate) struct UndoTracker<T> {
    pub open: BTreeMap<TxnId, Picks<T>>,
    /// Picks from the copies of steps that are being carried forward. They replace those in `open`
    /// at the `Prepare` record that ends the copying.
    copies: BTreeMap<TxnId, Picks<T>>,
}

impl<T> Default for UndoTracker<T> {
    fn default() -> Self {
        Self { open: BTreeMap::new(), copies: BTreeMap::new() }
    }
}

impl<T> UndoTracker<T> {
    /// Takes in the record at `lsn`. If that is a commit, it returns the transaction's picks.
    pub fn visit(
        &mut self,
        lsn: Lsn,
        header: RecordHeader<'_>,
        pick: impl FnOnce(Link<'_>) -> Option<T>,
    ) -> Option<Picks<T>> {
        let txn = header.txn()?;
        if let Some(link) = header.link(lsn) {
            let is_copy = matches!(header, RecordHeader::Carried { .. });
            if is_copy && link.previous.is_none() {
                // A crash may have cut an earlier copy short.
                self.copies.remove(&txn);
            }
            let picks_by_txn = if is_copy { &mut self.copies } else { &mut self.open };
            let picked = pick(link)?;
            picks_by_txn.entry(txn).or_default().push((lsn, picked));
            return None;
        }
        let copy = self.copies.remove(&txn);
        let mut picks = match header {
            RecordHeader::Prepare { .. } => copy.or_else(|| self.open.remove(&txn))?,
            RecordHeader::Commit { .. } => return self.open.remove(&txn),
            _ => self.open.remove(&txn)?,
        };
        if let RecordHeader::Compensation { next, .. } = header {
            picks.truncate(picks.partition_point(|&(step, _)| Some(step) <= next));
        }
        if !picks.is_empty() {
            self.open.insert(txn, picks);
        }
        None
    }

    /// The LSN of the oldest step that has a pick.
    pub fn first(&self) -> Option<Lsn> {
        self.open.values().chain(self.copies.values()).map(|picks| picks[0].0).min()
    }
}
