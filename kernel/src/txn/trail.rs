//! The trail of a transaction's steps, and walking back along it.

use koda_buffer::{PageId, PageMut};
use koda_wal::{Lsn, Span};

use crate::Result;
use crate::ids::TxnId;
use crate::page::Op;
use crate::page::node::Node;
use crate::record::{Head, Undo, malformed};
use crate::space::MapEdit;
use crate::store::Store;
use crate::tree::Tree;

/// Past this, older steps are forgotten, and a rollback reads them from the journal.
const RECENT_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub(crate) struct Trail {
    pub txn: TxnId,
    /// The step to undo first.
    pub last: Option<Lsn>,
    /// The heads of the latest steps, each followed by its length in two bytes.
    recent: Vec<u8>,
    /// The record being made.
    record: Vec<u8>,
    /// Checkpoints know that our records must be kept.
    enrolled: bool,
}

/// A step whose undo has been noted, so that the page it was read from is free to be changed.
pub(crate) struct Step<'a>(&'a mut Trail);

impl Step<'_> {
    #[inline]
    pub fn take<const N: usize>(
        self,
        store: &Store,
        pages: [&mut PageMut<'_>; N],
        ops: [Op<'_>; N],
    ) -> Result<Span> {
        let trail = self.0;
        trail.enrol(store);
        let head_bytes = trail.record.len();
        let span = store.change(&mut trail.record, pages, ops)?;
        trail.last = Some(span.start);
        if trail.recent.len() > RECENT_BYTES {
            trail.recent.clear();
        }
        trail.recent.extend_from_slice(&trail.record[..head_bytes]);
        trail.recent.extend_from_slice(&(head_bytes as u16).to_le_bytes());
        Ok(span)
    }
}

impl Trail {
    pub fn new(txn: TxnId) -> Self {
        Self { txn, last: None, recent: Vec::new(), record: Vec::new(), enrolled: false }
    }

    /// The trail of a transaction that a crash cut short.
    pub fn recovered(store: &Store, txn: TxnId, last: Lsn) -> Self {
        store.checkpoints.enrol(txn, Lsn::ZERO);
        Self { last: Some(last), enrolled: true, ..Self::new(txn) }
    }

    #[inline]
    pub fn step(&mut self, undo: Undo<'_>) -> Step<'_> {
        self.start_record(Head::Change { txn: self.txn, previous: self.last, undo });
        Step(self)
    }

    #[inline]
    pub fn start_record(&mut self, head: Head<'_>) -> &[u8] {
        self.record.clear();
        self.record.reserve(256);
        head.encode(&mut self.record);
        &self.record
    }

    #[inline]
    fn enrol(&mut self, store: &Store) {
        if !std::mem::replace(&mut self.enrolled, true) {
            self.recent.reserve(256);
            store.checkpoints.enrol(self.txn, store.journal.end());
        }
    }

    /// Lets the journal go, once the commit or the last compensation is in it.
    #[inline]
    pub fn end(&mut self, store: &Store) {
        if std::mem::take(&mut self.enrolled) {
            store.checkpoints.discharge(self.txn);
        }
    }

    /// Undoes the steps after `mark`, which was `last` at the time. Returns how many they were.
    pub fn roll_back_to(&mut self, store: &Store, mark: Option<Lsn>) -> Result<u64> {
        let (mut reader, mut bytes, mut steps) = (None, Vec::new(), 0);
        while let Some(lsn) = self.last.filter(|_| self.last > mark) {
            bytes.clear();
            if let Some((rest, len)) = self.recent.split_last_chunk() {
                let start = rest.len() - usize::from(u16::from_le_bytes(*len));
                bytes.extend_from_slice(&rest[start..]);
                self.recent.truncate(start);
            } else {
                let reader = reader.get_or_insert_with(|| store.journal.reader());
                bytes.extend_from_slice(reader.read(lsn)?.ok_or_else(|| malformed(lsn))?.bytes);
            }
            let Head::Change { txn, previous, undo } = Head::decode(lsn, &bytes)?.0 else {
                return Err(malformed(lsn));
            };
            if txn != self.txn {
                return Err(malformed(lsn));
            }
            store.pace()?;
            self.start_record(Head::Compensation { txn, next: previous });
            compensate(store, undo, &mut self.record)?;
            self.last = previous;
            steps += 1;
        }
        Ok(steps)
    }
}

/// Carries out `undo`, with its one decisive edit as the rest of `record`. Any other records
/// that it needs are harmless to repeat.
fn compensate(store: &Store, undo: Undo<'_>, record: &mut Vec<u8>) -> Result<()> {
    let lost = |leaf: PageId| store.damaged(leaf, "a row that is to be undone is not there");
    match undo {
        Undo::Remove { root, key } => {
            let tree = Tree::at(store, root)?;
            let leaf = tree.leaf_mut(key)?;
            let slot = Node(&leaf).search(key).map_err(|_| lost(leaf.id()))?;
            tree.remove(leaf, slot, record)
        }
        Undo::Restore { root, key, stamp, splice } => loop {
            let tree = Tree::at(store, root)?;
            let mut leaf = tree.leaf_mut(key)?;
            let slot = Node(&leaf).search(key).map_err(|_| lost(leaf.id()))?;
            if splice.growth() <= Node(&leaf).free_bytes() {
                let op = Op::Update { slot, stamp, splice };
                return store.change(record, [&mut leaf], [op]).map(drop);
            }
            drop(leaf);
            tree.split(key, 0, splice.growth())?;
        },
        Undo::FreePage(page) => free(store, page, record),
        Undo::FreeTree(root) => {
            Tree::at(store, root)?.free_all_but_root()?;
            free(store, root, record)
        }
    }
}

fn free(store: &Store, page: PageId, record: &mut Vec<u8>) -> Result<()> {
    let MapEdit { mut map, op } = store.space(page.area)?.free(store, page.number)?;
    store.change(record, [&mut map], [op]).map(drop)
}
