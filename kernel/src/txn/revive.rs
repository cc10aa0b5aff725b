//! Bringing a prepared transaction back to life, before anyone is admitted (S4).
//!
//! Redo has left its changes in the pages. Its locks are in its dossier. The older versions of its
//! rows, and what it did to tables, are worked out by applying its undos to copies of the rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use koda_buffer::PageId;
use parking_lot::Mutex;

use super::prepare::Dossier;
use super::tables::TableChange;
use super::work::Phase;
use super::{Trail, Work};
use crate::base::ids::{NOBODY, TreeId, TxnId};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::btree::Tree;
use crate::catalog::{self, Class, Entry};
use crate::format::page::row::Row;
use crate::format::record::Undo;
use crate::mvcc::Version;
use crate::retention::history::Holder;
use crate::store::Store;
use crate::txn::Prepared;
use crate::txn::engine::Engine;
use crate::txn::pending::{self, Chores};

/// What the journal says of a prepared transaction.
pub(crate) struct Remains {
    trail: Trail,
    dossier: Dossier,
    /// The rows of the catalog that it has written, as they were before.
    catalog: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Those whose ghosts it has written over.
    ghost_makers: BTreeSet<TxnId>,
    has_chores: bool,
    has_notes: bool,
}

impl Remains {
    pub fn read(store: &Store, mut trail: Trail) -> Result<Self> {
        let (txn, names) = (trail.txn, catalog::tree(store));
        let (mut pieces, mut catalog) = (Vec::new(), BTreeMap::<Vec<u8>, Option<Vec<u8>>>::new());
        let (mut ghost_makers, mut has_chores, mut has_notes) = (BTreeSet::new(), false, false);
        let mut first = store.journal.start();
        trail.each_step(store, |trail, lsn, link, head_bytes| {
            trail.owe(store, head_bytes);
            first = lsn;
            match link.undo {
                Undo::Dossier(bytes) => pieces.push(bytes.to_vec()),
                Undo::Note { .. } => has_notes = true,
                Undo::Remove { root, key } | Undo::Restore { root, key, .. }
                    if root == names.root =>
                {
                    let later = catalog.remove(key).map_or_else(|| names.row(key), Ok)?;
                    catalog.insert(key.to_vec(), later.and_then(|row| link.undo.applied_to(&row)));
                }
                Undo::Remove { root, .. } => has_chores |= root == pending::tree(store).root,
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
        trail.writer.hold_journal(first);
        pieces.reverse();
        let dossier = Dossier::from_wire(&pieces.concat()).ok_or_else(|| malformed(txn))?;
        Ok(Self { trail, dossier, catalog, ghost_makers, has_chores, has_notes })
    }

    pub fn txn(&self) -> TxnId {
        self.trail.txn
    }

    /// Keeps waiting the chores that would purge what a rollback brings back.
    pub fn hold_ghosts(&mut self, store: &Store) {
        for &maker in &self.ghost_makers {
            self.trail.hold_ghosts_of(store, maker);
        }
    }

    pub fn revive(mut self, engine: &Engine) -> Result<(Prepared, Arc<Mutex<Work>>)> {
        let (store, txn) = (&engine.store, self.txn());
        let (table_changes, streams) = self.list_tables(engine)?;
        if let Err(cause) = self.shelve_rows(engine) {
            let why = format!(
                "the rows that prepared transaction {} overwrote are out of reach: {cause}",
                txn.0
            );
            self.trail.writer.lose_shelf(&why);
        }
        if (streams || self.has_notes) && !store.read_only {
            // After a restore, the stream starts here. It must meet the notes before their commit.
            store.held.begin(&store.journal, Holder::Changes)?;
            self.trail.carry_or_warn(store);
        }
        let shared = Work::on(self.trail, None, Duration::ZERO);
        let mut work = shared.lock();
        engine.locks.restore(&mut work.locker, &self.dossier.locks).map_err(|_| malformed(txn))?;
        (work.phase, work.table_changes) = (Phase::Prepared, table_changes);
        if self.has_chores {
            work.chores = Chores::unknown();
        }
        drop(work);
        let Dossier { id, since, .. } = self.dossier;
        Ok((Prepared { id, transaction: txn.0, since, forced: None }, shared))
    }

    /// Lists the tables that it has changed, as they were and as they are. Also returns whether any
    /// of them streams its changes.
    fn list_tables(&self, engine: &Engine) -> Result<(Vec<TableChange>, bool)> {
        let (store, catalog, txn) = (&engine.store, &engine.catalog, self.txn());
        let (mut old, mut new, mut changes) = (BTreeMap::new(), Vec::new(), Vec::new());
        let mut streams = false;
        for (key, before) in &self.catalog {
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

    /// Going backwards, each undo applies to the version that the one before it shelved.
    fn shelve_rows(&mut self, engine: &Engine) -> Result<()> {
        let store = &engine.store;
        let trees = engine.catalog.trees().into_iter();
        let ids: BTreeMap<PageId, TreeId> =
            trees.filter_map(|(id, root)| Some(((*root.read())?, id))).collect();
        self.trail.each_step(store, |trail, _, link, _| {
            let Undo::Restore { root, key, .. } = link.undo else { return Ok(()) };
            // Nobody can read a tree that it made and then gave up.
            let Some(&tree) = ids.get(&root) else { return Ok(()) };
            let Some(shelved) = trail.writer.last_shelved(tree, key) else { return Ok(()) };
            let later = match shelved {
                Some(row) => row,
                None => Tree::at(store, root)?.row(key)?.ok_or_else(|| malformed(link.txn))?,
            };
            let earlier = link.undo.applied_to(&later).ok_or_else(|| malformed(link.txn))?;
            let (row, deletes) = (Row::of(&earlier), Row::of(&later).stamp.is_ghost());
            if trail.writer.shelve(Version { tree, key, row, replaced_by: link.txn, deletes }) {
                store.versions.tend(&trail.writer);
            }
            Ok(())
        })
    }
}

fn malformed(txn: TxnId) -> Error {
    let message =
        format!("the journal's records of prepared transaction {} do not fit the database", txn.0);
    Error::new(ErrorKind::Damaged, message)
}
