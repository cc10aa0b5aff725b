//! Changes to rows that belong to no transaction, and are never undone.

use koda_buffer::PageMut;

use super::Tree;
use crate::base::Result;
use crate::base::ids::{NOBODY, TxnId};
use crate::format::page::node::{Node, cell_bytes};
use crate::format::page::row::{Row, Stamp};
use crate::format::page::{Op, Splice};
use crate::format::record::RedoOnly;
use crate::store::Store;

/// How much one visit to a leaf cleans.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scope {
    Row,
    /// All that the transaction left there, so that the leaf is dirtied only once.
    Leaf,
}

impl<'a> Tree<'a> {
    /// Removes the row at `key` and frees its chain, if `is_dead` says that it may.
    pub fn purge(&self, key: &[u8], is_dead: impl Fn(Stamp) -> bool) -> Result<()> {
        while let Some((mut leaf, slot)) = self.row_if(key, &is_dead)? {
            if !self.shorten_chain(&mut leaf, slot)? {
                return self.remove(leaf, slot, &mut RedoOnly::Purge.record());
            }
        }
        Ok(())
    }

    /// Frees what `txn`, which has committed, left at `key`: a ghost, or padding. The key may have
    /// been written again since, or deleted by someone who is not done. `pace` is called before
    /// each step.
    pub fn clean(
        &self,
        key: &[u8],
        txn: TxnId,
        scope: Scope,
        mut pace: impl FnMut(&Store) -> Result<()>,
    ) -> Result<()> {
        let is_left =
            |stamp: Stamp| stamp.writer() == txn && (stamp.is_ghost() || stamp.is_padded());
        loop {
            pace(self.store)?;
            let Some((mut leaf, slot)) = self.row_if(key, is_left)? else { return Ok(()) };
            let is_ghost = Row::of(Node(&leaf).value(slot)).stamp.is_ghost();
            if is_ghost && self.shorten_chain(&mut leaf, slot)? {
                continue;
            }
            let slots = match scope {
                Scope::Row => slot..slot + 1,
                Scope::Leaf => 0..Node(&leaf).count(),
            };
            for slot in slots.rev() {
                let row = Row::of(Node(&leaf).value(slot));
                // A ghost that still has a chain waits for the turn of its own key.
                let has_chain = || row.chain().is_some_and(|chain| chain.first.is_some());
                match (is_left(row.stamp), row.stamp.is_ghost()) {
                    (true, false) => self.trim(&mut leaf, slot)?,
                    (true, true) if !has_chain() => {
                        let record = &mut RedoOnly::Purge.record();
                        self.store.change(record, [&mut leaf], [Op::Remove { slot }])?;
                    }
                    _ => {}
                }
            }
            self.tidy(leaf);
            return Ok(());
        }
    }

    /// Takes the padding off a row whose writer has committed.
    pub fn trim(&self, leaf: &mut PageMut<'_>, slot: usize) -> Result<()> {
        let padded = Row::of(Node(leaf).value(slot));
        debug_assert!(padded.stamp.is_padded(), "P6: only a padded row has space to give back");
        let Row { stamp, data } = padded.trimmed();
        let splice = Splice { at: data.len(), cut: padded.data.len() - data.len(), bytes: &[] };
        let op = Op::Update { slot, stamp, splice };
        self.store.change(&mut RedoOnly::Purge.record(), [leaf], [op]).map(drop)
    }

    /// Stores `count` under `key`, which holds nothing else.
    pub fn set_count(&self, key: &[u8], count: u64) -> Result<()> {
        self.set(key, &count.to_le_bytes(), &mut RedoOnly::Count.record(), Store::make_room)
    }

    /// Removes the row at `key`, if there is one, as the rest of `record`. Its chain is left alone.
    pub fn remove_key(&self, key: &[u8], record: &mut Vec<u8>) -> Result<()> {
        self.row_if(key, |_| true)?.map_or(Ok(()), |(leaf, slot)| self.remove(leaf, slot, record))
    }

    /// Stores `data` under `key` as the rest of `record`, in place of any that is just as long.
    pub fn set(
        &self,
        key: &[u8],
        data: &[u8],
        record: &mut Vec<u8>,
        pace: fn(&Store) -> Result<()>,
    ) -> Result<()> {
        let row = Row { stamp: Stamp::new(NOBODY, false), data };
        let value = row.to_value();
        loop {
            pace(self.store)?;
            let mut leaf = self.leaf_mut(key)?;
            let node = Node(&leaf);
            let splice = Splice { at: 0, cut: data.len(), bytes: data };
            let suffix = node.strip(key);
            let needed = cell_bytes(key.len(), value.len());
            let op = match node.search(key) {
                Ok(slot) if node.value(slot).len() != value.len() => {
                    return Err(self.misplaced(leaf.id()));
                }
                Ok(slot) => Op::Update { slot, stamp: row.stamp, splice },
                Err(slot) if needed <= node.free_bytes() => {
                    Op::Insert { slot, suffix, value: &value }
                }
                Err(_) => {
                    drop(leaf);
                    self.split(key, 0, needed)?;
                    continue;
                }
            };
            return self.store.change(record, [&mut leaf], [op]).map(drop);
        }
    }

    fn row_if(
        &self,
        key: &[u8],
        wanted: impl Fn(Stamp) -> bool,
    ) -> Result<Option<(PageMut<'a>, usize)>> {
        self.store.make_room()?;
        let leaf = self.leaf_mut(key)?;
        let node = Node(&leaf);
        let slot = node.search(key).ok().filter(|&slot| wanted(Row::of(node.value(slot)).stamp));
        Ok(slot.map(|slot| (leaf, slot)))
    }
}
