//! Making, renaming, truncating and dropping tables, as ordinary writes to the catalog (P8).

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_locking::Mode;

use super::TxnState;
use super::rows::Write;
use super::undo_chain::Depth;
use crate::base::ids::TreeId;
use crate::base::{Error, ErrorKind, Organization, Result, TableOptions, key};
use crate::btree::Wanted;
use crate::catalog::table_state::TableState;
use crate::catalog::{Class, Entry, TreeRef};
use crate::format::ChangeKind;
use crate::format::page::NodeImage;
use crate::format::record::Undo;
use crate::store::space::{MapEdit, Space};
use crate::txn::engine::Engine;
use crate::txn::pending::PurgeItem;

impl TableState {
    /// Refuses a table that has no counter.
    pub fn check_by_entry(&self) -> Result<()> {
        if self.organization == Organization::ByEntry {
            return Ok(());
        }
        Err(Error::new(ErrorKind::InvalidInput, format!("{self} is not organized by entry")))
    }
}

/// A change to a table's state in memory, which a rollback must take back by hand.
#[derive(Debug)]
pub(super) enum TableChange {
    /// The table was made, or truncated.
    NewTree(Entry),
    Dropped(Arc<TableState>),
    /// It has joined the change stream, or left it.
    Toggled(Arc<TableState>),
    Renamed {
        table: Arc<TableState>,
        from: String,
    },
}

impl TxnState {
    /// Undoes the steps after `mark`, and all but the first `keep` changes to tables. The tables go
    /// first: checks and compactions take no locks, so a tree must leave the catalog before it is
    /// freed.
    pub(super) fn undo(&mut self, engine: &Engine, mark: Depth, keep: usize) -> Result<()> {
        for change in self.table_changes.drain(keep..).rev() {
            match change {
                TableChange::NewTree(entry) => engine.catalog.forget(entry),
                TableChange::Dropped(table) => table.revive(),
                TableChange::Toggled(table) => table.streams.store(!table.streams(), SeqCst),
                TableChange::Renamed { table, from } => table.set_name(from),
            }
        }
        self.undo_chain.roll_back_to(&engine.store, mark)
    }

    /// Finds the table or sequence with this name, or else makes it.
    pub fn create(
        &mut self,
        engine: &Engine,
        class: Class,
        name: &str,
        options: &TableOptions,
    ) -> Result<Arc<TableState>> {
        let store = &engine.store;
        let catalog = &engine.catalog;
        let key = class.key(name)?;
        let found = self.get_locked(engine, &catalog.table, &key, Mode::Shared, Wanted::Record)?;
        if let Some(entry) = found {
            return catalog.resolve(store, &entry);
        }
        self.lock_key(engine, &catalog.table, &key, Mode::Exclusive)?;
        let space = self.lock_area(engine, options.area_name(), Mode::IntentExclusive)?;
        let tree = self.create_tree(engine, space)?;
        let TableOptions { organization, compression, .. } = *options;
        let entry = Entry { number: tree.id.0, tree, organization, compression, streams: false };
        let table = catalog.new_table(store, class, name, entry, self.id())?;
        self.lock_table(engine, &table, Mode::Exclusive)?;
        self.write(engine, &catalog.table, &key, Write::Put(&entry.encode()))?;
        catalog.add(&table, tree);
        self.table_changes.push(TableChange::NewTree(entry));
        Ok(table)
    }

    /// Gives it a new tree. The old one stays whole until after the commit.
    pub fn truncate_table(&mut self, engine: &Engine, table: &TableState) -> Result<()> {
        let store = &engine.store;
        let catalog = &engine.catalog;
        let old = self.lock_table(engine, table, Mode::Exclusive)?;
        let new = self.create_tree(engine, store.space(old.root.area)?)?;
        if table.organization == Organization::ByEntry {
            table.counter.carry_over(store, old, new)?;
        }
        let key = table.class.key(&table.name())?;
        let entry = table.entry(new);
        self.write(engine, &catalog.table, &key, Write::Put(&entry.encode()))?;
        self.note_table(engine, table, ChangeKind::Truncate, "")?;
        self.give_up_tree(engine, table, old)?;
        catalog.add_tree(new);
        table.reshape(self.id(), Some(new));
        self.table_changes.push(TableChange::NewTree(entry));
        Ok(())
    }

    pub fn drop_table(&mut self, engine: &Engine, table: &Arc<TableState>) -> Result<()> {
        let tree = self.lock_table(engine, table, Mode::Exclusive)?;
        self.write(engine, &engine.catalog.table, &table.class.key(&table.name())?, Write::Delete)?;
        self.note_table(engine, table, ChangeKind::Drop, "")?;
        self.give_up_tree(engine, table, tree)?;
        table.reshape(self.id(), None);
        self.table_changes.push(TableChange::Dropped(table.clone()));
        Ok(())
    }

    pub fn rename_table(
        &mut self,
        engine: &Engine,
        table: &Arc<TableState>,
        to: &str,
    ) -> Result<()> {
        let key = table.class.key(to)?;
        let catalog = &engine.catalog.table;
        let entry = table.entry(self.lock_table(engine, table, Mode::Exclusive)?);
        let from = table.name();
        if from == to {
            return Ok(());
        }
        if !self.write(engine, catalog, &key, Write::Insert(&entry.encode()))? {
            let message = format!("cannot rename {table}: there is a table {to:?} already");
            return Err(Error::new(ErrorKind::TableExists, message));
        }
        self.write(engine, catalog, &table.class.key(&from)?, Write::Delete)?;
        self.note_table(engine, table, ChangeKind::Rename, to)?;
        table.set_name(to.to_owned());
        self.table_changes.push(TableChange::Renamed { table: table.clone(), from });
        Ok(())
    }

    pub fn stream_changes(
        &mut self,
        engine: &Engine,
        table: &Arc<TableState>,
        streams: bool,
    ) -> Result<()> {
        let store = &engine.store;
        let tree = self.lock_table(engine, table, Mode::Exclusive)?;
        if table.streams() == streams {
            return Ok(());
        }
        let key = table.class.key(&table.name())?;
        let entry = Entry { streams, ..table.entry(tree) };
        self.write(engine, &engine.catalog.table, &key, Write::Put(&entry.encode()))?;
        if streams {
            crate::catalog::bookmark::begin(store)?;
        }
        table.streams.store(streams, SeqCst);
        self.table_changes.push(TableChange::Toggled(table.clone()));
        Ok(())
    }

    pub fn skip_ids(&mut self, engine: &Engine, table: &TableState, least: u64) -> Result<()> {
        table.check_by_entry()?;
        let tree = self.lock_table(engine, table, Mode::IntentExclusive)?;
        // The commit must wait until the count is durable.
        self.always_journal = true;
        table.counter.skip_to(&engine.store, tree, least)
    }

    pub fn insert_entry(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        record: &[u8],
    ) -> Result<()> {
        table.check_key(key)?;
        let id = key::to_u64(key).unwrap_or_default();
        if !(1..u64::MAX).contains(&id) {
            let message = format!("{table} cannot have the record id {id}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        self.skip_ids(engine, table, id + 1)?;
        if self.write(engine, table, key, Write::Insert(record))? {
            return Ok(());
        }
        Err(Error::new(ErrorKind::KeyExists, format!("record {id} is already in {table}")))
    }

    /// Has a table's present tree freed after the commit.
    fn give_up_tree(&mut self, engine: &Engine, table: &TableState, tree: TreeRef) -> Result<()> {
        self.purge_items.note_tree(table.tree_maker());
        self.add_purge_item(engine, PurgeItem::FreeTree(table.entry(tree)))
    }

    /// Makes an empty tree.
    fn create_tree(&mut self, engine: &Engine, space: &Space) -> Result<TreeRef> {
        self.undo_chain.make_room(&engine.store)?;
        space.check_online()?;
        let (mut page, MapEdit { mut map, op: allocate }) = space.allocate(&engine.store)?;
        let root = page.id();
        let empty = NodeImage::new(0, &[], None);
        let step = self.undo_chain.step(Undo::FreeTree(root));
        let span = step.take(&engine.store, [&mut page, &mut map], [empty.op(), allocate])?;
        Ok(TreeRef { id: TreeId(span.start.get()), root })
    }
}
