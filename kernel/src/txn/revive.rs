//! Bringing a prepared transaction back to life, before anyone is admitted (S4).
//!
//! Redo has left its changes in the pages. Its locks are in its prepare state. The older versions
//! of its rows, and what it did to tables, are worked out by applying its undos to copies of the
//! rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use koda_buffer::PageId;
use parking_lot::Mutex;

use super::prepare::PrepareState;
use super::tables::TableChange;
use super::txn_state::Phase;
use super::undo_chain::Depth;
use super::{TxnState, UndoChain};
use crate::base::ids::{NOBODY, TreeId, TxnId};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::btree::Tree;
use crate::catalog::{self, Class, Entry, bookmark};
use crate::format::page::row::Row;
use crate::format::record::Undo;
use crate::mvcc::Version;
use crate::store::Store;
use crate::txn::Prepared;
use crate::txn::engine::Engine;
use crate::txn::pending::{self, PurgeItems};

/// The rows of the catalog that a transaction has written, as they were before.
#[derive(Default)]
pub(crate) struct CatalogRows(pub BTreeMap<Vec<u8>, Option<Vec<u8>>>);

impl CatalogRows {
    /// Goes back over one of the transaction's steps. They must come latest first.
    pub fn step_back(&mut self, store: &Store, undo: Undo<'_>) -> Result<()> {
        let names = catalog::tree(store);
        if let Undo::Remove { root, key } | Undo::Restore { root, key, .. } = undo
            && root == names.root
            && !catalog::is_note(key)
        {
            let later = self.0.remove(key).map_or_else(|| names.row(key), Ok)?;
            self.0.insert(key.to_vec(), later.and_then(|row| undo.applied_to(&row)));
        }
        Ok(())
    }
}

/// What the journal says of a prepared transaction.
pub(crate) struct InDoubtTxn {
    undo_chain: UndoChain,
    prepare_state: PrepareState,
    catalog: CatalogRows,
    /// The transactions whose ghosts it has written over.
    ghost_makers: BTreeSet<TxnId>,
    has_purge_items: bool,
    has_notes: bool,
}

impl InDoubtTxn {
    pub fn read(store: &Store, mut undo_chain: UndoChain) -> Result<Self> {
        let txn = undo_chain.txn;
        let mut chunks = Vec::new();
        let mut catalog = CatalogRows::default();
        let mut ghost_makers = BTreeSet::new();
        let mut has_purge_items = false;
        let mut has_notes = false;
        let mut first = store.journal.start();
        undo_chain.each_step(store, |undo_chain, lsn, link, header_bytes| {
            undo_chain.owe(store, header_bytes);
            first = lsn;
            catalog.step_back(store, link.undo)?;
            match link.undo {
                Undo::PrepareState(bytes) => chunks.push(bytes.to_vec()),
                Undo::Note { .. } => has_notes = true,
                Undo::Remove { root, .. } => has_purge_items |= root == pending::tree(store).root,
                _ => {}
            }
            if let Undo::Restore { stamp, .. } = link.undo
                && stamp.is_ghost()
                && stamp.writer() != txn
            {
                ghost_makers.insert(stamp.writer());
            }
            Ok(())
        })?;
        undo_chain.txn_entry.hold_journal(first);
        chunks.reverse();
        let prepare_state =
            PrepareState::from_wire(&chunks.concat()).ok_or_else(|| malformed(txn))?;
        Ok(Self { undo_chain, prepare_state, catalog, ghost_makers, has_purge_items, has_notes })
    }

    pub fn txn(&self) -> TxnId {
        self.undo_chain.txn
    }

    /// The transactions whose ghosts it has written over.
    pub fn ghost_makers(&self) -> &BTreeSet<TxnId> {
        &self.ghost_makers
    }

    /// Holds back the purge of the ghosts that its rollback would bring back.
    pub fn hold_ghosts(&mut self, store: &Store) {
        for &maker in &self.ghost_makers {
            self.undo_chain.hold_ghosts_of(store, maker);
        }
    }

    pub fn revive(mut self, engine: &Engine) -> Result<(Prepared, Arc<Mutex<TxnState>>)> {
        let store = &engine.store;
        let txn = self.txn();
        debug_assert_eq!(
            store.versions.census().snapshots,
            0,
            "S4: a snapshot has begun before the older versions are rebuilt"
        );
        let (table_changes, streams) = self.list_tables(engine)?;
        if let Err(cause) = rebuild_versions(engine, &mut self.undo_chain) {
            let why = format!(
                "the rows that prepared transaction {} overwrote are out of reach: {cause}",
                txn.0
            );
            self.undo_chain.txn_entry.lose_versions(&why);
        }
        if (streams || self.has_notes) && !store.read_only {
            // After a restore, the change stream starts here. Carrying the steps forward lets it
            // read this transaction's notes before their commit.
            bookmark::resume(store)?;
            self.undo_chain.carry_or_warn(store, true);
        }
        self.undo_chain.notes_from = self.has_notes.then(Depth::default);
        let shared = TxnState::new(self.undo_chain, None, Duration::ZERO);
        let mut state = shared.lock();
        engine
            .locks
            .restore(&mut state.locker, &self.prepare_state.locks)
            .map_err(|_| malformed(txn))?;
        state.phase = Phase::Prepared;
        state.table_changes = table_changes;
        if self.has_purge_items {
            state.purge_items = PurgeItems::unknown();
        }
        drop(state);
        let PrepareState { id, since, .. } = self.prepare_state;
        Ok((Prepared { id, transaction: txn.0, since, forced: None }, shared))
    }

    /// Lists the tables that it has changed, as they were and as they are. Also returns whether any
    /// of them streams its changes.
    fn list_tables(&self, engine: &Engine) -> Result<(Vec<TableChange>, bool)> {
        let store = &engine.store;
        let catalog = &engine.catalog;
        let txn = self.txn();
        let mut old = BTreeMap::new();
        let mut new = Vec::new();
        let mut changes = Vec::new();
        let mut streams = false;
        for (key, before) in &self.catalog.0 {
            let (class, name) = Class::split(key).ok_or_else(|| catalog.malformed(store))?;
            let mut entry_in = |row: Option<&[u8]>| -> Result<Option<Entry>> {
                let Some(row) = row.map(Row::of).filter(|row| !row.stamp.is_ghost()) else {
                    return Ok(None);
                };
                let entry =
                    Entry::decode(row.trimmed().data).ok_or_else(|| catalog.malformed(store))?;
                streams |= entry.streams;
                Ok(Some(entry))
            };
            if let Some(entry) = entry_in(before.as_deref())? {
                let table = catalog.new_table(store, class, name, entry, NOBODY)?;
                catalog.add(&table, entry.tree);
                old.insert(entry.number, (table, entry));
            }
            let after = entry_in(catalog::tree(store).row(key)?.as_deref())?;
            new.extend(after.map(|entry| (class, name, entry)));
        }
        for (class, name, entry) in new {
            let Some((table, before)) = old.remove(&entry.number) else {
                catalog.add(&catalog.new_table(store, class, name, entry, txn)?, entry.tree);
                changes.push(TableChange::NewTree(entry));
                continue;
            };
            if entry.tree != before.tree {
                catalog.add_tree(entry.tree);
                table.reshape(txn, Some(entry.tree));
                changes.push(TableChange::NewTree(entry));
            }
            if table.streams.swap(entry.streams, SeqCst) != entry.streams {
                changes.push(TableChange::Toggled(table.clone()));
            }
            changes.push(TableChange::Renamed { from: table.name(), table: table.clone() });
            table.set_name(name.to_owned());
        }
        for (table, _) in old.into_values() {
            table.reshape(txn, None);
            changes.push(TableChange::Dropped(table));
        }
        Ok((changes, streams))
    }
}

/// Rebuilds the older versions of an unfinished transaction's rows, in the trees that are listed. It
/// goes from the latest step back, and applies each undo to the version that it last stored for that
/// key, or else to the row in the tree.
pub(crate) fn rebuild_versions(engine: &Engine, undo_chain: &mut UndoChain) -> Result<()> {
    let store = &engine.store;
    let trees = engine.catalog.trees().into_iter();
    let ids: BTreeMap<PageId, TreeId> =
        trees.filter_map(|(id, root)| Some(((*root.read())?, id))).collect();
    undo_chain.each_step(store, |undo_chain, _, link, _| {
        let Undo::Restore { root, key, .. } = link.undo else { return Ok(()) };
        // Nobody else can read a tree that the transaction has made.
        let Some(&tree) = ids.get(&root) else { return Ok(()) };
        let Some(kept) = undo_chain.txn_entry.last_version(tree, key) else { return Ok(()) };
        let later = match kept {
            Some(row) => row,
            None => Tree::at(store, root)?.row(key)?.ok_or_else(|| malformed(link.txn))?,
        };
        let earlier = link.undo.applied_to(&later).ok_or_else(|| malformed(link.txn))?;
        let row = Row::of(&earlier);
        let deletes = Row::of(&later).stamp.is_ghost();
        let version = Version { tree, key, row, replaced_by: link.txn, deletes };
        if undo_chain.txn_entry.push_version(version) {
            store.versions.tend(&undo_chain.txn_entry);
        }
        Ok(())
    })
}

fn malformed(txn: TxnId) -> Error {
    let message = format!("the journal's records of transaction {} do not fit the database", txn.0);
    Error::new(ErrorKind::Damaged, message)
}
