//! The moves of a compaction that need a transaction's locks.

use koda_locking::Mode;

use super::TxnState;
use super::conflicts::stamp_at;
use super::rows::Write;
use crate::base::Result;
use crate::btree::Tree;
use crate::catalog::table_state::TableState;
use crate::catalog::{self, TreeRef};
use crate::txn::engine::Engine;

impl TxnState {
    /// Writes a record again as it is, so that its chain takes the lowest free pages. No
    /// snapshot takes that for a change.
    pub fn rewrite(&mut self, engine: &Engine, table: &TableState, key: &[u8]) -> Result<()> {
        let at = self.lock_key(engine, table, key, Mode::Exclusive)?;
        let Some((record, stamp)) = self.latest(engine, at, key)?.zip(stamp_at(engine, at, key)?)
        else {
            return Ok(());
        };
        assert!(!self.has_written(), "S6: a transaction that moves a row must do nothing else");
        engine.store.versions.note_move(self.id(), stamp.writer());
        self.write_locked(engine, table, at, key, Write::Replace(&record)).map(drop)
    }

    /// Moves a table's root to a lower page, and returns whether there was one. With the table
    /// locked, no step that may yet be undone names that root.
    pub fn lower_root(&mut self, engine: &Engine, table: &TableState) -> Result<bool> {
        let store = &engine.store;
        let at = self.lock_table(engine, table, Mode::Exclusive)?;
        let Some(listed) = engine.catalog.tree(at.id) else { return Ok(false) };
        store.make_room()?;
        // A check may stay long in the tree, and the table's writers are waiting for us.
        let Some(mut listed) = listed.try_write_for(self.lock_wait.limit()) else {
            return Ok(false);
        };
        let key = table.class.key(&table.name())?;
        let leaf = catalog::tree(store).leaf_mut(&key)?;
        let entry = |root| table.entry(TreeRef { root, ..at }).encode();
        Tree::at(store, at.root)?.lower_root(leaf, &key, entry, |root| {
            *listed = Some(root);
            table.move_root(TreeRef { root, ..at });
        })
    }
}
