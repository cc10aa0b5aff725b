//! Records too long for a leaf, which are kept in chains of overflow pages. A chain is written
//! once and never changed, and the lock on its row's key guards it.

use bytes::Bytes;
use koda_buffer::{AccessHint, PageMut, PageRef};

use super::Tree;
use crate::base::{MAX_RECORD_BYTES, Result};
use crate::format::page::node::Node;
use crate::format::page::overflow::{self, PIECE_BYTES};
use crate::format::page::row::{Chain, Row};
use crate::format::page::{Op, Splice, compress};
use crate::format::record::RedoOnly;
use crate::store::space::MapEdit;

/// What a read of one key is for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Wanted {
    Record,
    /// Only whether there is a record, which may be long.
    Presence,
}

impl<'a> Tree<'a> {
    /// Adds the record to the end of `out`.
    fn read_chain(&self, chain: Chain, out: &mut Vec<u8>) -> Result<()> {
        let mut left = Some(chain.len_bytes as usize).filter(|&len| len <= MAX_RECORD_BYTES);
        out.reserve_exact(left.unwrap_or(0));
        let mut next = chain.first;
        let mut last = self.root;
        while let (Some(number), Some(bytes @ 1..)) = (next, left) {
            let page = self.store.read(&self.space.area, number, AccessHint::Once)?;
            last = page.id();
            let (piece, link) = overflow::decode(&page).ok_or_else(|| self.misplaced(last))?;
            out.extend_from_slice(&piece[..PIECE_BYTES.min(bytes)]);
            next = link;
            left = Some(bytes.saturating_sub(PIECE_BYTES));
        }
        if (next, left) == (None, Some(0)) { Ok(()) } else { Err(self.misplaced(last)) }
    }

    /// Adds the record that a live row stands for to `out`. The caller should hold no latch.
    pub fn read_record(&self, row: Row<'_>, out: &mut Vec<u8>) -> Result<()> {
        let mut packed = Vec::new();
        let stored = if row.stamp.is_compressed() { &mut packed } else { &mut *out };
        match row.chain() {
            Some(chain) => self.read_chain(chain, stored)?,
            None => stored.extend_from_slice(row.trimmed().data),
        }
        if row.stamp.is_compressed() {
            let malformed =
                || self.store.damaged(self.root, "a compressed record below it is malformed");
            compress::decompress(&packed, out).ok_or_else(malformed)?;
        }
        Ok(())
    }

    /// The record of the row in `slot`, unless that is a ghost.
    #[inline]
    pub fn record_in(&self, leaf: PageRef<'_>, slot: usize) -> Result<Option<Bytes>> {
        let row = Row::of(Node(&leaf).value(slot));
        if row.stamp.is_ghost() {
            return Ok(None);
        }
        if row.is_plain() {
            return Ok(Some(Bytes::copy_from_slice(row.trimmed().data)));
        }
        let value = row.to_value();
        drop(leaf);
        self.record(Row::of(&value)).map(Some)
    }

    /// Like [`Tree::record_in`], but any record is empty unless it is `wanted`.
    #[inline]
    pub fn part_in(&self, leaf: PageRef<'_>, slot: usize, wanted: Wanted) -> Result<Option<Bytes>> {
        match wanted {
            Wanted::Record => self.record_in(leaf, slot),
            Wanted::Presence => {
                Ok((!Row::of(Node(&leaf).value(slot)).stamp.is_ghost()).then(Bytes::new))
            }
        }
    }

    pub fn record(&self, row: Row<'_>) -> Result<Bytes> {
        let mut record = Vec::new();
        self.read_record(row, &mut record)?;
        Ok(record.into())
    }

    /// Frees the first page of a dead row's chain, and returns whether it had one. The row
    /// moves on to the next page in the same record, so the work survives a crash.
    pub fn shorten_chain(&self, leaf: &mut PageMut<'a>, slot: usize) -> Result<bool> {
        let row = Row::of(Node(leaf).value(slot));
        let Some(chain @ Chain { first: Some(first), .. }) = row.chain() else { return Ok(false) };
        let misplaced = || self.misplaced(self.space.area.page(first));
        let page = self.store.read(&self.space.area, first, AccessHint::Once)?;
        let (_, next) = overflow::decode(&page).ok_or_else(misplaced)?;
        drop(page);

        let rest = Chain { first: next, ..chain }.to_bytes();
        let splice = Splice { at: 0, cut: rest.len(), bytes: &rest };
        let MapEdit { mut map, op: free } = self.space.free(self.store, first)?;
        let ops = [Op::Update { slot, stamp: row.stamp, splice }, free];
        self.store.change(&mut RedoOnly::Purge.record(), [leaf, &mut map], ops)?;
        Ok(true)
    }
}
