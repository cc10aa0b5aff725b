//! Records too long for a leaf, which are kept in chains of overflow pages. A chain is written
//! once and never changed, and the lock on its row's key guards it.

use koda_buffer::{Need, PageMut};

use super::Tree;
use crate::page::node::Node;
use crate::page::overflow::{self, PIECE_BYTES};
use crate::page::row::{Chain, Row};
use crate::page::{Op, Splice};
use crate::record::{Undo, Upkeep};
use crate::space::MapEdit;
use crate::txn::Trail;
use crate::{MAX_RECORD_BYTES, Result};

impl<'a> Tree<'a> {
    /// Stores `record`, a page for each step of the transaction.
    pub fn write_chain(&self, trail: &mut Trail, record: &[u8]) -> Result<Chain> {
        let mut first = None;
        // Last piece first, so that each page knows its successor.
        for piece in record.chunks(PIECE_BYTES).rev() {
            self.store.pace()?;
            let front = overflow::encode(piece, first);
            let (mut page, MapEdit { mut map, op: allocate }) = self.space.allocate(self.store)?;
            let step = trail.step(Undo::FreePage(page.id()));
            let ops = [Op::Format { front: &front, back: &[] }, allocate];
            step.take(self.store, [&mut page, &mut map], ops)?;
            first = Some(page.id().number);
        }
        Ok(Chain { first, len_bytes: record.len() as u32 })
    }

    pub fn read_chain(&self, chain: Chain) -> Result<Vec<u8>> {
        let len = chain.len_bytes as usize;
        let mut record = Vec::with_capacity(len.min(MAX_RECORD_BYTES));
        let (mut next, mut last) = (chain.first, self.root);
        while let Some(number) = next.filter(|_| record.len() < len && len <= MAX_RECORD_BYTES) {
            let page = self.store.read(&self.space.area, number, Need::Once)?;
            last = page.id();
            let (piece, link) = overflow::decode(&page).ok_or_else(|| self.misplaced(last))?;
            record.extend_from_slice(&piece[..PIECE_BYTES.min(len - record.len())]);
            next = link;
        }
        if record.len() == len && next.is_none() { Ok(record) } else { Err(self.misplaced(last)) }
    }

    /// Frees the first page of a dead row's chain, and returns whether it had one. The row
    /// moves on to the next page in the same record, so the work survives a crash.
    pub fn shorten_chain(&self, leaf: &mut PageMut<'a>, slot: usize) -> Result<bool> {
        let row = Row::of(Node(leaf).value(slot));
        let Some(chain @ Chain { first: Some(first), .. }) = row.chain() else { return Ok(false) };
        let misplaced = || self.misplaced(self.space.area.page(first));
        if first == leaf.id().number {
            return Err(misplaced());
        }
        let page = self.store.read(&self.space.area, first, Need::Once)?;
        let (_, next) = overflow::decode(&page).ok_or_else(misplaced)?;
        drop(page);

        let rest = Chain { first: next, ..chain }.to_bytes();
        let splice = Splice { at: 0, cut: rest.len(), bytes: &rest };
        let MapEdit { mut map, op: free } = self.space.free(self.store, first)?;
        let ops = [Op::Update { slot, stamp: row.stamp, splice }, free];
        self.store.change(&mut Upkeep::Purge.record(), [leaf, &mut map], ops)?;
        Ok(true)
    }

    /// Removes the row at `key` and frees its chain, if `is_dead` says that it may.
    pub fn purge(&self, key: &[u8], is_dead: impl Fn(Row<'_>) -> bool) -> Result<()> {
        loop {
            self.store.pace()?;
            let mut leaf = self.leaf_mut(key)?;
            let node = Node(&leaf);
            let Some(slot) = node.search(key).ok().filter(|&at| is_dead(Row::of(node.value(at))))
            else {
                return Ok(());
            };
            if !self.shorten_chain(&mut leaf, slot)? {
                return self.remove(leaf, slot, &mut Upkeep::Purge.record());
            }
        }
    }
}
