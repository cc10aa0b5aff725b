//! What a follower's snapshots need: the leader's open transactions, and the rows that those have
//! overwritten.
//!
//! Redo does for each step what the transaction did on the leader. It lists the transaction, and
//! saves the old row in its version store just before the edit. From there on all is as on a lone
//! database, but that purges are the leader's to make (N21).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::PageMut;
use koda_wal::{Lsn, Reader, Record, Span};

use super::tables::{TableRows, Tables, entry_in};
use crate::base::Result;
use crate::base::ids::{CATALOG_TREE, NOBODY, TreeId, TxnId};
use crate::catalog;
use crate::format::page::Op;
use crate::format::page::node::Node;
use crate::format::page::row::{Row, Stamp};
use crate::format::record::{RecordHeader, RedoOnly, Undo, malformed};
use crate::mvcc::{TxnEntry, Version};
use crate::recovery::Analysis;
use crate::store::Store;
use crate::txn::engine::Engine;
use crate::txn::{CatalogRows, RecentSteps, UndoChain, rebuild_versions};

/// The first page of a record, and what the record does to it.
type Leaf<'a> = Option<(&'a PageMut<'a>, Op<'a>)>;

/// The row that a record changes, as a step of a transaction or to undo one.
#[derive(Clone, Copy)]
pub(super) struct RowStep<'a> {
    txn: TxnId,
    tree: TreeId,
    key: &'a [u8],
}

/// A transaction that has taken steps, and has not ended.
struct Open {
    txn_entry: Arc<TxnEntry>,
    /// A compensation does not say what it undoes.
    recent: RecentSteps,
    has_undone: bool,
    tables: TableRows,
}

impl Open {
    fn new(txn_entry: Arc<TxnEntry>) -> Self {
        Self {
            txn_entry,
            recent: RecentSteps::default(),
            has_undone: false,
            tables: BTreeMap::new(),
        }
    }
}

pub(super) struct Sight {
    open: foldhash::HashMap<TxnId, Open>,
    tables: Tables,
    /// For the steps that are no longer recent.
    reader: Reader,
    /// No commit ends after this.
    last_commit: Lsn,
    /// A transaction whose version store has grown enough to need tending.
    grown: Option<Arc<TxnEntry>>,
}

impl Sight {
    /// Works it out from the pages and the undo chains. No view may be open.
    pub fn rebuild(engine: &Engine, found: &Analysis) -> Result<Self> {
        let store = &engine.store;
        store.versions.number_from(TxnId(found.next_txn.max(1)));
        let lasts = BTreeMap::from_iter(found.prepared.iter().chain(&found.unfinished));
        let mut open = foldhash::HashMap::default();
        let mut undo_chains = Vec::new();
        let mut committed = BTreeMap::new();
        for (&txn, &last) in lasts {
            let mut undo_chain = UndoChain::new(store.versions.adopt(txn, last));
            undo_chain.last = Some(last);
            let mut before = CatalogRows::default();
            undo_chain.each_step(store, |_, _, link, _| before.step_back(store, link.undo))?;
            let mut state = Open::new(undo_chain.txn_entry.clone());
            for key in before.0.keys() {
                let row = catalog::tree(store).row(key)?;
                state.tables.insert(key.clone(), entry_in(engine, row.as_deref())?);
            }
            committed.append(&mut before.0);
            open.insert(txn, state);
            undo_chains.push(undo_chain);
        }
        let tables = Tables::load(engine, &committed)?;
        undo_chains.iter_mut().try_for_each(|undo_chain| rebuild_versions(engine, undo_chain))?;
        let (reader, last_commit) = (store.journal.reader(), store.journal.end());
        Ok(Self { open, tables, reader, last_commit, grown: None })
    }

    /// The row that `record` changes, if a snapshot could read it. For a compensation, the step that
    /// it undoes is put in `undone`. If this fails, it may be called again.
    pub fn step_of<'a>(
        &mut self,
        store: &Store,
        found: &Analysis,
        header: RecordHeader<'a>,
        record: Record<'_>,
        undone: &'a mut Vec<u8>,
    ) -> Result<Option<RowStep<'a>>> {
        let (txn, undo) = match header {
            RecordHeader::Change { txn, undo, .. } => (txn, undo),
            RecordHeader::Compensation { txn, next } => {
                let last = found.unfinished.get(&txn).or(found.prepared.get(&txn));
                // One that leads forward only makes a copy of the undo chain take over.
                let last = last.copied().filter(|&last| next < Some(last));
                let Some((last, open)) = last.zip(self.open.get_mut(&txn)) else { return Ok(None) };
                if !open.recent.pop_into(undone) {
                    let step =
                        self.reader.read(last)?.ok_or_else(|| malformed(record.span.start))?;
                    undone.extend_from_slice(step.bytes);
                }
                // It may move a chain between two trees, which a check must know.
                store.versions.purge_queue.withdrawn.fetch_add(1, SeqCst);
                let link = RecordHeader::decode(last, undone)?.0.link(last);
                (txn, link.ok_or_else(|| malformed(last))?.undo)
            }
            _ => return Ok(None),
        };
        let (Undo::Remove { root, key } | Undo::Restore { root, key, .. }) = undo else {
            return Ok(None);
        };
        Ok(self.tables.tree_at(root).map(|tree| RowStep { txn, tree, key }))
    }

    /// Comes before the record is in the journal, and before a view could see its edits.
    pub fn before(
        &mut self,
        engine: &Engine,
        header: RecordHeader<'_>,
        span: Span,
        step: Option<RowStep<'_>>,
        leaf: Leaf<'_>,
    ) -> Result<()> {
        let versions = &engine.store.versions;
        match (header, leaf) {
            (RecordHeader::Change { txn, .. }, _) => {
                let adopt = || Open::new(versions.adopt(txn, span.start));
                let open = self.open.entry(txn).or_insert_with(adopt);
                if step.zip(leaf).is_some_and(|(step, (leaf, op))| open.save(step, leaf, op)) {
                    self.grown = Some(open.txn_entry.clone());
                }
            }
            (RecordHeader::Commit { txn, .. }, _) => {
                let Some(Open { txn_entry, tables, .. }) = self.open.remove(&txn) else {
                    return Ok(());
                };
                self.tables.commit(engine, txn, span.end, tables)?;
                let is_large = txn_entry.is_large();
                self.last_commit = versions.commit(txn_entry, is_large, None, |_| Ok(span.end))?;
            }
            (RecordHeader::Floor(lsn), _) => {
                self.give_way(engine, lsn, "the leader could keep what it needs no longer")
            }
            // A new leader knows nothing of what its predecessor had put off.
            (RecordHeader::Epoch(epoch), _) if epoch.first_lsn == span.start => {
                self.give_way(engine, self.last_commit, "the cluster has a new leader")
            }
            (
                RecordHeader::RedoOnly(RedoOnly::Move),
                Some((leaf, Op::Update { slot, splice, .. })),
            ) => {
                let key = (slot < Node(leaf).count()).then(|| Node(leaf).key(slot));
                self.tables.move_root(engine, &key.unwrap_or_default(), splice.bytes)?
            }
            _ => {}
        }
        Ok(())
    }

    /// Comes after the record's edits, while its pages are still latched.
    pub fn after(
        &mut self,
        engine: &Engine,
        header: RecordHeader<'_>,
        header_bytes: &[u8],
        step: Option<RowStep<'_>>,
        leaf: Leaf<'_>,
    ) -> Result<()> {
        let Some(open) = header.txn().and_then(|txn| self.open.get_mut(&txn)) else {
            return Ok(());
        };
        let undoes = matches!(header, RecordHeader::Compensation { .. });
        if let Some((RowStep { txn, tree, key }, (leaf, _))) = step.zip(leaf)
            && (undoes || tree == CATALOG_TREE)
        {
            let row = Node(leaf).search(key).ok().map(|slot| Node(leaf).value(slot));
            let is_own = row.is_some_and(|row| Row::of(row).stamp.writer() == txn);
            if row.is_some() && !is_own {
                open.has_undone = true;
                open.txn_entry.roll_back_row(tree, key);
            }
            if tree == CATALOG_TREE && !catalog::is_note(key) {
                match is_own {
                    true => open.tables.insert(key.to_vec(), entry_in(engine, row)?),
                    false => open.tables.remove(key),
                };
            }
        }
        match header {
            RecordHeader::Change { .. } => open.recent.push(header_bytes),
            RecordHeader::Compensation { txn, next: None } => {
                self.open.remove(&txn);
                engine.store.versions.leave(txn);
            }
            _ => {}
        }
        Ok(())
    }

    /// Keeps the version stores within their limits. The caller holds no latch.
    pub fn tend(&mut self, store: &Store) {
        self.grown.take().inspect(|txn_entry| store.versions.tend(txn_entry));
    }

    /// Makes way for the purges of the commits up to `lsn`.
    fn give_way(&mut self, engine: &Engine, lsn: Lsn, why: &str) {
        engine.store.versions.expire_before(lsn, why);
        self.tables.forget_up_to(engine, lsn);
    }
}

impl Open {
    /// Saves the row that `op` is about to overwrite. Returns whether its store needs tending.
    fn save(&self, step: RowStep<'_>, leaf: &PageMut<'_>, op: Op<'_>) -> bool {
        let RowStep { txn: replaced_by, tree, key } = step;
        let (row, deletes) = match (op, Node(leaf).search(key)) {
            (Op::Update { stamp, .. }, Ok(slot)) => {
                (Row::of(Node(leaf).value(slot)).trimmed(), stamp.is_ghost())
            }
            // It has saved a row here and undone that, and another has since deleted the row.
            (Op::Insert { .. }, _)
                if self.has_undone
                    && self.txn_entry.last_version(tree, key).flatten().is_some() =>
            {
                (Row { stamp: Stamp::new(NOBODY, false).ghost_by(NOBODY), data: &[] }, false)
            }
            _ => return false,
        };
        row.stamp.writer() != replaced_by
            && self.txn_entry.push_version(Version { tree, key, row, replaced_by, deletes })
    }
}
