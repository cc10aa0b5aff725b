//! A follower's catalog in memory. It changes only at commits, since no snapshot could see a table
//! any sooner.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::PageId;
use koda_wal::Lsn;

use crate::base::Result;
use crate::base::ids::{CATALOG_TREE, NOBODY, TreeId, TxnId};
use crate::catalog::table_state::TableState;
use crate::catalog::{self, Class, Entry};
use crate::format::page::row::Row;
use crate::txn::engine::Engine;

/// Rows of the catalog by their keys. One that has been deleted has no entry.
pub(super) type TableRows = BTreeMap<Vec<u8>, Option<Entry>>;

/// The entry in a row of the catalog, unless that is missing or a ghost.
pub(super) fn entry_in(engine: &Engine, row: Option<&[u8]>) -> Result<Option<Entry>> {
    let live = row.map(Row::of).filter(|row| !row.stamp.is_ghost());
    live.map(|row| decode(engine, row.trimmed().data)).transpose()
}

pub(super) fn decode(engine: &Engine, record: &[u8]) -> Result<Entry> {
    Entry::decode(record).ok_or_else(|| engine.catalog.malformed(&engine.store))
}

fn table_of(engine: &Engine, entry: Entry) -> Result<Arc<TableState>> {
    engine.catalog.find(entry.number).ok_or_else(|| engine.catalog.malformed(&engine.store))
}

#[derive(Default)]
pub(super) struct Tables {
    committed: BTreeMap<Vec<u8>, Entry>,
    /// A step names its tree only by the root.
    roots: foldhash::HashMap<PageId, TreeId>,
    /// The trees that have been dropped or truncated, and by which commits, oldest first.
    given_up: VecDeque<(Lsn, Entry)>,
}

impl Tables {
    /// Reads the catalog. The rows in `committed` take the place of those that are being changed.
    pub fn load(engine: &Engine, committed: &BTreeMap<Vec<u8>, Option<Vec<u8>>>) -> Result<Self> {
        let names = catalog::tree(&engine.store);
        let mut rows = TableRows::new();
        names.for_each(|key, row| {
            if !catalog::is_note(key) {
                let own = row.to_value();
                let row = committed.get(key).map_or(Some(&own[..]), Option::as_deref);
                rows.insert(key.to_vec(), entry_in(engine, row)?);
            }
            Ok(())
        })?;
        let mut tables = Self::default();
        tables.roots.insert(names.root, CATALOG_TREE);
        tables.commit(engine, NOBODY, Lsn::ZERO, rows).map(|()| tables)
    }

    /// There is none for a tree whose making is not committed.
    pub fn tree_at(&self, root: PageId) -> Option<TreeId> {
        self.roots.get(&root).copied()
    }

    /// Takes on the `rows` that `txn` has written, whose commit ends at `lsn`.
    pub fn commit(&mut self, engine: &Engine, txn: TxnId, lsn: Lsn, rows: TableRows) -> Result<()> {
        let Engine { catalog, store, .. } = engine;
        let replaced = rows.keys().filter_map(|key| self.committed.remove(key));
        let mut replaced = BTreeMap::from_iter(replaced.map(|entry| (entry.number, entry)));
        for (key, entry) in rows.into_iter().filter_map(|(key, entry)| Some((key, entry?))) {
            let (class, name) = Class::split(&key).ok_or_else(|| catalog.malformed(store))?;
            if let Some(old) = replaced.remove(&entry.number) {
                let table = table_of(engine, old)?;
                if old.tree.id != entry.tree.id {
                    catalog.add_tree(entry.tree);
                    table.reshape(txn, Some(entry.tree));
                    self.give_up(lsn, old);
                }
                table.set_name(name.to_owned());
                table.streams.store(entry.streams, SeqCst);
            } else {
                catalog.add(&catalog.new_table(store, class, name, entry, txn)?, entry.tree);
            }
            self.roots.insert(entry.tree.root, entry.tree.id);
            self.committed.insert(key, entry);
        }
        for dropped in replaced.into_values() {
            table_of(engine, dropped)?.reshape(txn, None);
            self.give_up(lsn, dropped);
        }
        Ok(())
    }

    fn give_up(&mut self, lsn: Lsn, entry: Entry) {
        self.roots.remove(&entry.tree.root);
        self.given_up.push_back((lsn, entry));
    }

    /// Forgets the trees that the commits up to `lsn` gave up, before their pages are freed.
    pub fn forget_up_to(&mut self, engine: &Engine, lsn: Lsn) {
        while let Some((_, entry)) = self.given_up.pop_front_if(|(commit, _)| *commit <= lsn) {
            engine.catalog.forget(entry);
        }
    }

    /// Follows a compaction that is putting `record` in the catalog's row at `key`. The new root is
    /// latched, so readers wait for it.
    pub fn move_root(&mut self, engine: &Engine, key: &[u8], record: &[u8]) -> Result<()> {
        let entry = decode(engine, record)?;
        let old = self.committed.insert(key.to_vec(), entry);
        let old = old.ok_or_else(|| engine.catalog.malformed(&engine.store))?;
        self.roots.remove(&old.tree.root);
        self.roots.insert(entry.tree.root, entry.tree.id);
        table_of(engine, entry).map(|table| table.move_root(entry.tree))
    }
}
