//! The undo chain of a transaction's steps, and walking back along it.
//!
//! Each step names the one before. Undoing a step journals a compensation record, which names the
//! next step to undo and is never undone itself:
//!
//! ```text
//! 100  step, previous none
//! 200  step, previous 100       a savepoint is made, at a depth of two steps
//! 300  step, previous 200
//! 400  compensation, next 200   back to the savepoint: 300 is undone
//! 500  step, previous 200       so a whole rollback undoes 500, 200 and 100
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use koda_buffer::{AreaId, PageId, PageMut};
use koda_wal::{Lsn, Reader, Span};

use super::recent_steps::RecentSteps;
use crate::base::ids::TxnId;
use crate::base::{ErrorKind, Result};
use crate::btree::{LeafHint, Tree};
use crate::format::page::Op;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::format::record::{Link, RecordHeader, Undo, malformed};
use crate::mvcc::{TxnEntry, Version};
use crate::store::Store;
use crate::store::space::{MapEdit, Space};
use crate::txn::pending;

/// Journal space is promised this much at a time. Half of it covers the record of any one undo.
const PROMISE_BYTES: u64 = 24 << 10;
/// Past this much, each promise earns credit with the checkpoints. Undoing steps takes a restart
/// about as long as redoing four times their journal.
const LARGE_BYTES: u64 = 4 << 20;
const CREDIT_BYTES: u64 = 4 * PROMISE_BYTES;
/// A copy's header is longer than its step's by at most two LSNs.
const COPY_EXCESS_BYTES: u64 = 20;

/// A place on an undo chain, as the number of steps up to it. Unlike an LSN, it stays the same when
/// the chain is [carried forward](super::carry).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Depth(u64);

#[derive(Debug)]
pub(crate) struct UndoChain {
    pub txn: TxnId,
    /// The step to undo first.
    pub last: Option<Lsn>,
    /// The depth of `last`. It is not known for a transaction that recovery will undo.
    pub(super) depth: Depth,
    /// The depth just before its first note for the change stream, unless that has been undone.
    pub(super) notes_from: Option<Depth>,
    pub(super) recent: RecentSteps,
    /// For the older steps. It is kept, since the next rollback is likely to go on from this one.
    reader: Option<Box<Reader>>,
    /// The journal record that is being built.
    record: Vec<u8>,
    pub txn_entry: Arc<TxnEntry>,
    /// The journal space that a rollback would take, and what has been set aside for that (P6).
    pub(super) owed_bytes: u64,
    promised_bytes: u64,
    /// How far it may put off checkpoints (P7).
    credit_bytes: u64,
    /// The records of its steps since it was last carried forward.
    pub(super) written_bytes: u64,
    /// The transactions whose purge items wait for this one, since it has written over their
    /// ghosts.
    held: BTreeSet<TxnId>,
    versions_have_grown: bool,
    /// It has undone steps and freed their locks, and gone on.
    pub(super) has_freed_locks: bool,
    /// The leaf where its next step is likely to be.
    pub leaf_hint: Option<LeafHint>,
    /// The area that it may change though that is not online yet (O3).
    pub settles: Option<AreaId>,
}

/// A step whose undo has been encoded. That no longer borrows the page, which can now be changed.
pub(crate) struct Step<'a>(&'a mut UndoChain);

impl Step<'_> {
    /// Journals the step, and applies `ops` to `pages`.
    #[inline]
    pub fn take<const N: usize>(
        self,
        store: &Store,
        pages: [&mut PageMut<'_>; N],
        ops: [Op<'_>; N],
    ) -> Result<Span> {
        let undo_chain = self.0;
        let header_bytes = undo_chain.record.len();
        let span = store.change(&mut undo_chain.record, pages, ops)?;
        debug_assert!(
            undo_chain.txn_entry.first_step().is_some_and(|first| first <= span.start),
            "P7: a checkpoint could release a step that may yet be undone"
        );
        undo_chain.last = Some(span.start);
        undo_chain.owed_bytes += undo_bytes(store, header_bytes);
        undo_chain.depth.0 += 1;
        undo_chain.written_bytes += span.end.get() - span.start.get();
        undo_chain.publish_size();
        undo_chain.recent.push(&undo_chain.record[..header_bytes]);
        Ok(span)
    }
}

impl UndoChain {
    #[inline]
    pub fn new(txn_entry: Arc<TxnEntry>) -> Self {
        Self {
            txn: txn_entry.id,
            last: None,
            depth: Depth::default(),
            notes_from: None,
            recent: RecentSteps::default(),
            reader: None,
            record: Vec::new(),
            txn_entry,
            owed_bytes: 0,
            promised_bytes: 0,
            credit_bytes: 0,
            written_bytes: 0,
            held: BTreeSet::new(),
            versions_have_grown: false,
            has_freed_locks: false,
            leaf_hint: None,
            settles: None,
        }
    }

    /// The undo chain of a transaction that a crash cut short.
    pub fn recovered(store: &Store, txn: TxnId, last: Lsn) -> Self {
        Self { last: Some(last), ..Self::new(store.versions.resume(txn)) }
    }

    /// Makes room for one step and for its undoing. Call it before each, with no latch held.
    #[inline]
    pub fn make_room(&mut self, store: &Store) -> Result<()> {
        self.promise_undo(store);
        store.make_room()
    }

    /// Like [`UndoChain::make_room`], for a step that adds data.
    #[inline]
    pub fn make_room_to_grow(&mut self, store: &Store) -> Result<()> {
        self.promise_undo(store);
        store.make_room_to_grow()
    }

    #[inline]
    fn promise_undo(&mut self, store: &Store) {
        if self.promised_bytes == 0 {
            self.recent.reserve(256);
            self.txn_entry.hold_journal(store.journal.end());
        }
        self.promise(store);
        if std::mem::take(&mut self.versions_have_grown) {
            store.versions.tend(&self.txn_entry);
        }
    }

    /// Counts a step from before this open, whose header is `header_bytes` long, and makes room for
    /// its undoing.
    pub fn owe(&mut self, store: &Store, header_bytes: usize) {
        self.depth.0 += 1;
        self.owed_bytes += undo_bytes(store, header_bytes);
        self.publish_size();
        self.promise(store);
        self.end_credit(store, u64::MAX);
    }

    #[inline]
    pub(super) fn publish_size(&self) {
        self.txn_entry.journal_bytes.store(self.owed_bytes + self.written_bytes, Relaxed);
    }

    #[inline]
    fn promise(&mut self, store: &Store) {
        if self.promised_bytes < self.owed_bytes + PROMISE_BYTES / 2 {
            store.journal.promise_room(PROMISE_BYTES);
            self.promised_bytes += PROMISE_BYTES;
            if self.promised_bytes > LARGE_BYTES {
                store.checkpoints.pacing.add_credit(CREDIT_BYTES);
                self.credit_bytes += CREDIT_BYTES;
            }
        }
    }

    /// Takes the checkpoint that it has put off, if any. A restart would not undo it once it has
    /// committed or prepared, and must then be as quick as ever (P7).
    #[inline]
    pub fn pay_debt(&mut self, store: &Store) -> Result<()> {
        if self.credit_bytes > 0 {
            store.checkpoints.pay_debt(store)?;
            self.end_credit(store, u64::MAX);
        }
        Ok(())
    }

    #[inline]
    fn end_credit(&mut self, store: &Store, most_bytes: u64) {
        if self.credit_bytes > 0 {
            let bytes = self.credit_bytes.min(most_bytes);
            self.credit_bytes -= bytes;
            store.checkpoints.end_credit(store, bytes);
        }
    }

    /// Keeps a row that is about to be overwritten, for snapshots.
    #[inline]
    pub fn push_version(&mut self, version: Version<'_>) {
        self.versions_have_grown |= self.txn_entry.push_version(version);
    }

    /// Holds back the purge items of `txn` until this transaction ends. Returns `false` if they
    /// have already begun.
    pub fn hold_ghosts_of(&mut self, store: &Store, txn: TxnId) -> bool {
        self.held.contains(&txn) || (store.versions.purge_queue.hold(txn) && self.held.insert(txn))
    }

    #[inline]
    pub fn step(&mut self, undo: Undo<'_>) -> Step<'_> {
        assert!(
            self.promised_bytes > self.owed_bytes,
            "P6: no journal is set aside to undo this step"
        );
        self.start_record(RecordHeader::Change { txn: self.txn, previous: self.last, undo });
        Step(self)
    }

    #[inline]
    pub fn start_record(&mut self, header: RecordHeader<'_>) -> &[u8] {
        self.record.clear();
        self.record.reserve(256);
        header.encode(&mut self.record);
        &self.record
    }

    /// Lets go of what a rollback would have needed.
    #[inline]
    pub fn end(&mut self, store: &Store) {
        self.end_credit(store, u64::MAX);
        if self.promised_bytes > LARGE_BYTES {
            store.checkpoints.release_soon(store);
        }
        if self.promised_bytes > 0 {
            store.journal.withdraw_room(std::mem::take(&mut self.promised_bytes));
        }
        while let Some(txn) = self.held.pop_first() {
            store.versions.purge_queue.clear(txn);
            store.versions.purge_queue.notify();
        }
    }

    /// Undoes the steps that are deeper than `mark`.
    pub fn roll_back_to(&mut self, store: &Store, mark: Depth) -> Result<()> {
        self.roll_back_while(store, |undo_chain| undo_chain.depth > mark).map(drop)
    }

    /// Undoes the steps whose records come after `lsn`. Returns how many they were.
    pub fn roll_back_to_lsn(&mut self, store: &Store, lsn: Option<Lsn>) -> Result<u64> {
        self.roll_back_while(store, |undo_chain| undo_chain.last > lsn)
    }

    fn roll_back_while(&mut self, store: &Store, goes_on: impl Fn(&Self) -> bool) -> Result<u64> {
        let mut bytes = Vec::new();
        let mut steps = 0;
        while let Some(lsn) = self.last.filter(|_| goes_on(self)) {
            bytes.clear();
            if !self.recent.pop_into(&mut bytes) {
                let reader = self.reader.get_or_insert_with(|| store.journal.reader().into());
                bytes.extend_from_slice(reader.read(lsn)?.ok_or_else(|| malformed(lsn))?.bytes);
            }
            let (Link { txn, previous, origin, undo }, header_bytes) = self.decode(lsn, &bytes)?;
            let undone = store.pace().and_then(|()| {
                self.start_record(RecordHeader::Compensation { txn, next: previous });
                self.undo_step(store, origin, undo)
            });
            // The step is off `recent` by now, so another try must go by the journal.
            undone.inspect_err(|_| self.recent = RecentSteps::default())?;
            self.last = previous;
            self.depth.0 = self.depth.0.saturating_sub(1);
            self.notes_from = self.notes_from.filter(|&depth| depth < self.depth);
            steps += 1;
            let excess = if origin == lsn { 0 } else { COPY_EXCESS_BYTES };
            let cost = undo_bytes(store, header_bytes).saturating_sub(excess);
            self.owed_bytes = self.owed_bytes.saturating_sub(cost);
            if self.promised_bytes > self.owed_bytes + 2 * PROMISE_BYTES {
                store.journal.withdraw_room(PROMISE_BYTES);
                self.promised_bytes -= PROMISE_BYTES;
                self.end_credit(store, CREDIT_BYTES);
            }
        }
        Ok(steps)
    }

    /// Decodes one of its steps, and gives the length of its header too.
    pub(super) fn decode<'a>(&self, lsn: Lsn, record: &'a [u8]) -> Result<(Link<'a>, usize)> {
        let (header, parts) = RecordHeader::decode(lsn, record)?;
        let link = header.link(lsn).filter(|link| link.txn == self.txn);
        Ok((link.ok_or_else(|| malformed(lsn))?, record.len() - parts.len_bytes()))
    }

    /// Undoes the step at `lsn`, which completes the compensation record in `self.record`. If the
    /// step's area is offline, it puts the undo off instead (O2).
    fn undo_step(&mut self, store: &Store, lsn: Lsn, undo: Undo<'_>) -> Result<()> {
        let Some(area) = undo.area().filter(|&area| !store.spaces.is_dropped(area)) else {
            return store.change(&mut self.record, [], []).map(drop);
        };
        let may_change = |space: &Space| {
            space.check_online().is_ok()
                || (self.settles == Some(area) && space.health.cause().is_none())
        };
        // This goes round again only if the area has come back online since it was last looked at.
        loop {
            let space = store.any_space(area)?;
            if may_change(space) {
                match compensate(store, space, undo, &mut self.record) {
                    Err(error) if error.kind() == ErrorKind::AreaOffline => {}
                    Err(error) => space.give_up_for(store, error)?,
                    Ok(()) => return Ok(()),
                }
            }
            let _it_stays_offline = store.spaces.putting_off.lock();
            if store.space(area).is_err() {
                return super::put_off::add(store, area, lsn, undo, &mut self.record);
            }
        }
    }
}

/// The journal that undoing a step may take. Its compensation record holds what the step's header
/// did, with a slot in place of the key.
#[inline]
pub(crate) fn undo_bytes(store: &Store, header_bytes: usize) -> u64 {
    header_bytes as u64 + 16 + store.undo_overhead_bytes
}

/// Carries out `undo`. The one edit that must happen exactly once completes `record`. Any other
/// records that it writes are harmless to repeat after a crash.
fn compensate(store: &Store, space: &Space, undo: Undo<'_>, record: &mut Vec<u8>) -> Result<()> {
    let lost = |leaf: PageId| store.damaged(leaf, "a row that is to be undone is not there");
    match undo {
        Undo::Remove { root, key } => {
            let tree = Tree { store, space, root };
            let leaf = tree.leaf_mut(key)?;
            if root == pending::tree(store).root {
                store.versions.purge_queue.withdrawn.fetch_add(1, SeqCst);
            }
            let slot = Node(&leaf).search(key).map_err(|_| lost(leaf.id()))?;
            tree.remove(leaf, slot, record)
        }
        Undo::Restore { root, key, stamp, splice } => {
            let mut leaf = Tree { store, space, root }.leaf_mut(key)?;
            let can_shrink = |&slot: &usize| {
                let len = Row::of(Node(&leaf).value(slot)).data.len();
                let fits = splice.growth() == 0 && splice.at.saturating_add(splice.cut) <= len;
                fits && stamp.suits(len - splice.cut + splice.bytes.len())
            };
            let slot =
                Node(&leaf).search(key).ok().filter(can_shrink).ok_or_else(|| lost(leaf.id()))?;
            if Row::of(Node(&leaf).value(slot)).stamp.is_ghost() {
                store.revivals.note(root, key);
            }
            store.change(record, [&mut leaf], [Op::Update { slot, stamp, splice }]).map(drop)
        }
        Undo::Note { .. } | Undo::PrepareState(_) => unreachable!("it is in no area"),
        Undo::FreePage(page) => free(store, space, page, record),
        Undo::FreeTree(root) => {
            Tree { store, space, root }.free_all_but_root(Store::pace)?;
            free(store, space, root, record)
        }
    }
}

fn free(store: &Store, space: &Space, page: PageId, record: &mut Vec<u8>) -> Result<()> {
    let MapEdit { mut map, op } = space.free(store, page.number)?;
    store.change(record, [&mut map], [op]).map(drop)
}
