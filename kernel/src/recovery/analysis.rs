//! One pass over the journal, which finds all that recovery needs to know.
//!
//! The journal always reaches back to the start of the last checkpoint, and to the first record of
//! every unfinished transaction. So a checkpoint record need list nothing.

use std::collections::BTreeMap;

use koda_buffer::{AreaId, Backlog};
use koda_wal::{EpochStart, Lsn, Record};

use crate::base::Error;
use crate::base::ids::TxnId;
use crate::format::record::{AreaNote, Outage, Parts, RecordHeader};
use crate::retention::history::HoldSet;
use crate::store::location::AreaLocation;
use crate::store::member::UnreachedCheckpoint;

#[derive(Default)]
pub(crate) struct Analysis {
    pub redo_from: Lsn,
    pub keep_from: Lsn,
    /// Where the last record that changes a page ends.
    pub redo_to: Lsn,
    pub next_txn: u64,
    pub next_area: u32,
    /// Each unfinished transaction's next step to undo.
    pub unfinished: BTreeMap<TxnId, Lsn>,
    /// The same for those that are prepared, and so must be left as they are.
    pub prepared: BTreeMap<TxnId, Lsn>,
    /// The steps of both kinds of transaction. One that was undone or carried still counts.
    pub steps: foldhash::HashMap<TxnId, Steps>,
    pub areas: BTreeMap<AreaId, FoundArea>,
    /// Areas whose files a crash may have left behind.
    pub dropped: Vec<AreaLocation>,
    /// The edits that redo needs, unless they have outgrown `max_backlog_bytes`.
    pub backlog: Option<Backlog>,
    max_backlog_bytes: u64,
    pub failure: Option<Error>,
    /// The epochs that the stream names, and the last holds. Only a cluster journals those.
    pub epochs: Vec<EpochStart>,
    pub holds: Option<HoldSet>,
    /// A member's restart point, and the last checkpoint after that (N10).
    pub restart_point: Option<Lsn>,
    pub unreached: Option<UnreachedCheckpoint>,
    /// That of the last checkpoint, reached or not.
    pub last_keep_from: Lsn,
}

/// How many steps a transaction has taken, and the length of their headers in all.
#[derive(Default)]
pub(crate) struct Steps {
    pub count: u64,
    pub header_bytes: u64,
}

pub(crate) struct FoundArea {
    pub location: AreaLocation,
    /// The LSN that its header was last given, and the one that a checkpoint last saved.
    stamped: Lsn,
    pub saved: Lsn,
    /// Set if it has been offline, and no checkpoint has since saved what it had missed.
    pub outage: Option<Outage>,
    /// Its last record says that it is online.
    is_online: bool,
}

impl FoundArea {
    /// What is known of an area after `note`, which ends at `end`.
    fn after(earlier: Option<&Self>, note: AreaNote<'_>, end: Lsn) -> Self {
        // A file that has come back was rolled forward only in the cache. So its outage lasts until
        // the checkpoint that journalled this note has finished.
        let same_file = earlier.filter(|area| area.location.instance == note.instance);
        let saved = earlier.map_or(Lsn::ZERO, |area| area.saved);
        Self {
            location: AreaLocation::from_note(note),
            stamped: note.outage.map_or(end, |outage| outage.stamp),
            saved: note.outage.map_or(saved, |outage| outage.stamp),
            outage: note.outage.or(same_file.and_then(|area| area.outage)),
            is_online: note.outage.is_none(),
        }
    }

    fn note_checkpoint(&mut self) {
        self.saved = self.stamped;
        self.outage.take_if(|_| self.is_online);
    }
}

impl Analysis {
    /// One that gathers up to `max_backlog_bytes` of edits, so that redo need not read the journal
    /// again.
    pub fn for_redo(max_backlog_bytes: u64) -> Self {
        Self { backlog: Some(Backlog::default()), max_backlog_bytes, ..Self::default() }
    }

    pub fn visit(&mut self, record: Record<'_>) {
        let (header, parts) = match RecordHeader::decode(record.span.start, record.bytes) {
            Ok(decoded) => decoded,
            Err(error) => {
                self.failure.get_or_insert(error);
                return;
            }
        };
        if let RecordHeader::Change { txn, .. } | RecordHeader::Carried { txn, .. } = header {
            let steps = self.steps.entry(txn).or_default();
            steps.count += 1;
            steps.header_bytes += (record.bytes.len() - parts.len_bytes()) as u64;
        }
        if !parts.is_empty() {
            self.redo_to = record.span.end;
            self.gather(parts, record.span.end);
        }
        if let RecordHeader::Compensation { txn, .. } | RecordHeader::Commit { txn, .. } = header {
            self.prepared.remove(&txn);
        }
        match header {
            RecordHeader::Prepare { txn, last } => {
                self.unfinished.remove(&txn);
                self.prepared.insert(txn, last);
            }
            RecordHeader::Change { txn, .. } => _ = self.unfinished.insert(txn, record.span.start),
            RecordHeader::Compensation { txn, next: Some(next) } => {
                _ = self.unfinished.insert(txn, next)
            }
            RecordHeader::Compensation { txn, next: None } | RecordHeader::Commit { txn, .. } => {
                self.unfinished.remove(&txn);
                self.steps.remove(&txn);
            }
            RecordHeader::Checkpoint { redo_from, keep_from, next_txn, next_area } => {
                self.next_txn = self.next_txn.max(next_txn.0);
                self.next_area = self.next_area.max(next_area.0);
                self.note_checkpoint(record.span.end, redo_from, keep_from);
            }
            RecordHeader::Epoch(epoch) if self.epochs.last() != Some(&epoch) => {
                self.epochs.push(epoch)
            }
            RecordHeader::Holds { floor, max_bytes, names } => {
                self.holds = Some(HoldSet::from_record(floor, max_bytes, names))
            }
            RecordHeader::Reserve { next_txn } => self.next_txn = self.next_txn.max(next_txn.0),
            RecordHeader::Area(note) => {
                self.next_area = self.next_area.max(note.id.0 + 1);
                let found = FoundArea::after(self.areas.get(&note.id), note, record.span.end);
                self.areas.insert(note.id, found);
            }
            RecordHeader::DropArea(id) => {
                self.dropped.extend(self.areas.remove(&id).map(|area| area.location))
            }
            RecordHeader::RedoOnly(_)
            | RecordHeader::Carried { .. }
            | RecordHeader::Epoch(_)
            | RecordHeader::Floor(_) => {}
        }
    }

    fn note_checkpoint(&mut self, end: Lsn, redo_from: Lsn, keep_from: Lsn) {
        self.last_keep_from = keep_from;
        if self.restart_point.is_some_and(|reached| end > reached) {
            let stamps = self.areas.iter().map(|(&id, area)| (id, area.stamped)).collect();
            let holds = self.holds.clone();
            self.unreached = Some(UnreachedCheckpoint { end, redo_from, keep_from, stamps, holds });
            return;
        }
        self.redo_from = redo_from;
        // A checkpoint in mid-recovery asks for all the journal that is left, which may start
        // before a backup's does. What an earlier one did not need is never needed.
        self.keep_from = self.keep_from.max(keep_from);
        self.backlog.iter_mut().for_each(|backlog| backlog.forget_up_to(redo_from));
        self.areas.values_mut().for_each(FoundArea::note_checkpoint);
    }

    /// A malformed part matters only if redo comes to it. So that too is left to a second reading.
    #[inline]
    fn gather(&mut self, parts: Parts<'_>, end: Lsn) {
        let Some(backlog) = &mut self.backlog else { return };
        let pushed =
            parts.edits(end).try_for_each(|part| part.map(|(page, edit)| backlog.push(page, edit)));
        if pushed.is_err() || backlog.len_bytes() > self.max_backlog_bytes {
            self.backlog = None;
        }
    }

    /// What the file of `area` must hold.
    pub fn saved(&self, area: AreaId) -> Outage {
        let found = self.areas.get(&area);
        let stamp = found.map_or(self.redo_from, |found| found.saved);
        found.and_then(|found| found.outage).unwrap_or(Outage { stamp, redo_from: self.redo_from })
    }

    pub fn has_redo(&self) -> bool {
        self.redo_to > self.redo_from
    }
}
