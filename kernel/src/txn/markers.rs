//! Writing the marker of an attached process's commit, as its transaction's last step.

use super::TxnState;
use super::rows::{self, Write};
use crate::base::Result;
use crate::btree::Tree;
use crate::format::page::node::Node;
use crate::format::page::row::{Row, Stamp};
use crate::txn::engine::Engine;

impl TxnState {
    /// It takes no lock, so that a commit never waits. Only one transaction at a time has the key.
    pub fn write_marker(&mut self, engine: &Engine, key: &[u8], record: &[u8]) -> Result<()> {
        let catalog = &engine.catalog.table;
        let at = catalog.tree()?;
        let tree = Tree::at(&engine.store, at.root)?;
        let row = Row { stamp: Stamp::new(self.id(), false), data: record };
        let scanner = |leaf: Node<'_>| {
            catalog.ghost_ranges.fill(key, leaf);
            None
        };
        rows::write(tree, at.id, &mut self.undo_chain, key, Write::Put(row), scanner).map(drop)
    }
}
