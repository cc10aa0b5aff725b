//! Following the steps of unfinished transactions, while reading the journal forwards.

use std::collections::{BTreeMap, BTreeSet};

use koda_wal::Lsn;

use crate::base::ids::TxnId;
use crate::format::record::{Link, RecordHeader};

/// The LSN of each step, oldest first, with what the caller picked from it.
pub(crate) type Picks<T> = Vec<(Lsn, T)>;

/// Keeps what a caller picks from each step, until that step is committed or undone.
#[derive(Clone, Debug)]
pub(crate) struct UndoTracker<T> {
    open: BTreeMap<TxnId, Picks<T>>,
    /// The last copy so far of steps that are being carried forward, and the picks from the copies.
    /// Those replace the ones in `open` if the transaction's next record leads to that copy.
    copies: BTreeMap<TxnId, (Lsn, Picks<T>)>,
    /// The LSN of the first of each list of picks.
    firsts: BTreeSet<Lsn>,
}

impl<T> Default for UndoTracker<T> {
    fn default() -> Self {
        Self { open: BTreeMap::new(), copies: BTreeMap::new(), firsts: BTreeSet::new() }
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
        let picked = header.link(lsn).and_then(pick).map(|picked| (lsn, picked));
        let leads_to = match header {
            RecordHeader::Carried { previous: to, .. }
            | RecordHeader::Compensation { next: to, .. } => to,
            RecordHeader::Prepare { last, .. } => Some(last),
            _ => None,
        };
        // If the record does not lead to the copies, a crash or a failure has cut them short.
        let copies = self.copies.remove(&txn).map(|(last, picks)| (last, self.unlist(picks)));
        let copies = copies.filter(|&(last, _)| Some(last) == leads_to).map(|(_, picks)| picks);
        if let RecordHeader::Carried { .. } = header {
            let mut picks = copies.unwrap_or_default();
            picks.extend(picked);
            self.firsts.extend(picks.first().map(|&(first, _)| first));
            self.copies.insert(txn, (lsn, picks));
            return None;
        }
        if let RecordHeader::Change { .. } = header {
            let picked = picked?;
            let picks = self.open.entry(txn).or_default();
            self.firsts.extend(picks.is_empty().then_some(lsn));
            picks.push(picked);
            return None;
        }
        let open = self.open.remove(&txn).map(|picks| self.unlist(picks));
        let mut picks = copies.or(open)?;
        if let RecordHeader::Commit { .. } = header {
            return Some(picks);
        }
        picks.truncate(picks.partition_point(|&(step, _)| Some(step) <= leads_to));
        self.firsts.insert(picks.first()?.0);
        self.open.insert(txn, picks);
        None
    }

    fn unlist(&mut self, picks: Picks<T>) -> Picks<T> {
        picks.first().inspect(|(first, _)| _ = self.firsts.remove(first));
        picks
    }

    /// The LSN of the oldest step that has a pick.
    pub fn first(&self) -> Option<Lsn> {
        self.firsts.first().copied()
    }

    /// The picks of every transaction that has not ended.
    pub fn into_unfinished(self) -> impl Iterator<Item = (Lsn, T)> {
        self.open.into_values().flatten()
    }
}
