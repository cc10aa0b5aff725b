//! Changing a node's body. An edit that cannot be made leaves the body as it was.

use std::ops::Range;

use koda_buffer::{BODY_BYTES, Body, PageNo};
use koda_disk::codec::write_fields;
use smallvec::SmallVec;

use super::node::*;
use super::row::{self, Stamp};
use super::{Flaw, Op, Splice, get_u16, kind, set_u16};
use crate::base::MAX_KEY_BYTES;

const NO_ROOM: Flaw = "the node has no room";
const NO_SLOT: Flaw = "the node has no such slot";

/// A node being built from nothing, in key order.
pub(crate) struct NodeImage(Box<Body>);

impl NodeImage {
    pub fn new(level: u8, low: &[u8], high: Option<&[u8]>) -> Self {
        let mut body = Box::new([0; BODY_BYTES]);
        let heap = BODY_BYTES - low.len() - high.map_or(0, <[u8]>::len);
        write_fields(&mut body[..], &[&[kind::NODE, level]]);
        set_u16(&mut body[..], HEAP, heap);
        set_u16(&mut body[..], PREFIX_LEN, prefix_len(low, high));
        set_u16(&mut body[..], LOW_LEN, low.len());
        set_u16(&mut body[..], HIGH_LEN, high.map_or(UNBOUNDED, <[u8]>::len));
        write_fields(&mut body[heap..], &[high.unwrap_or_default(), low]);
        Self(body)
    }

    /// A copy of `node`, without its holes.
    pub fn of(node: Node<'_>) -> Self {
        let image = Self::new(node.level(), node.low(), node.high());
        image.with(node, 0..node.count()).expect("a node's cells fit between its own fences")
    }

    /// Adds cells of another node, if they fit. Their keys must lie between our fences.
    pub fn with(mut self, from: Node<'_>, slots: Range<usize>) -> Option<Self> {
        // Our prefix may be shorter or longer than the one that the cells were stored under.
        let ours = get_u16(&self.0[..], PREFIX_LEN);
        let regained = from.prefix().get(ours..).unwrap_or_default();
        let dropped = ours.saturating_sub(from.prefix().len());
        let mut suffix = Vec::new();
        for slot in slots {
            suffix.clear();
            suffix.extend_from_slice(regained);
            suffix.extend_from_slice(from.suffix(slot).get(dropped..)?);
            self = self.with_cell(&suffix, from.value(slot))?;
        }
        Some(self)
    }

    pub fn with_cell(mut self, suffix: &[u8], value: &[u8]) -> Option<Self> {
        let node = Node(&self.0);
        let slot = node.count();
        let room = node.gap_bytes();
        (cell_bytes(suffix.len(), value.len()) <= room).then(|| {
            place(&mut self.0, slot, suffix, value);
            self
        })
    }

    /// The edit that turns any page into this node.
    pub fn op(&self) -> Op<'_> {
        let slots_end = SLOTS + Node(&self.0).count() * SLOT_BYTES;
        Op::Format { front: &self.0[..slots_end], back: &self.0[get_u16(&self.0[..], HEAP)..] }
    }
}

#[inline]
fn add(body: &mut Body, field: usize, change: isize) {
    let value = get_u16(body, field).wrapping_add_signed(change);
    set_u16(body, field, value);
}

/// Adds a cell for which there is room in the gap.
#[inline]
fn place(body: &mut Body, slot: usize, suffix: &[u8], value: &[u8]) {
    debug_assert!(
        cell_bytes(suffix.len(), value.len()) <= Node(body).gap_bytes(),
        "P1: a cell would overwrite the slots"
    );
    let cell = get_u16(body, HEAP) - CELL_HEADER_BYTES - suffix.len() - value.len();
    set_u16(body, HEAP, cell);
    set_u16(body, cell, suffix.len());
    set_u16(body, cell + 2, value.len());
    write_fields(&mut body[cell + CELL_HEADER_BYTES..], &[suffix, value]);

    let at = SLOTS + slot * SLOT_BYTES;
    let end = SLOTS + Node(body).count() * SLOT_BYTES;
    body.copy_within(at..end, at + SLOT_BYTES);
    set_u16(body, at, cell);
    set_u16(body, at + 2, head(suffix));
    add(body, COUNT, 1);
}

/// Adds a cell for which there is room once the holes are closed.
#[inline]
fn pack_and_place(body: &mut Body, slot: usize, suffix: &[u8], value: &[u8]) {
    if cell_bytes(suffix.len(), value.len()) > Node(body).gap_bytes() {
        *body = *NodeImage::of(Node(body)).0;
    }
    place(body, slot, suffix, value);
}

#[inline]
pub(super) fn insert(
    body: &mut Body,
    slot: usize,
    suffix: &[u8],
    value: &[u8],
) -> Result<(), Flaw> {
    let node = Node(body);
    if slot > node.count() || (slot < node.count() && suffix >= node.suffix(slot)) {
        return Err(NO_SLOT);
    }
    check_cell(node, slot, suffix, value)?;
    if cell_bytes(suffix.len(), value.len()) > node.free_bytes() {
        return Err(NO_ROOM);
    }
    pack_and_place(body, slot, suffix, value);
    Ok(())
}

pub(super) fn remove(body: &mut Body, slot: usize) -> Result<(), Flaw> {
    let node = Node(body);
    if slot >= node.count() {
        return Err(NO_SLOT);
    }
    let freed = node.bytes_of(slot) - SLOT_BYTES;
    let end = SLOTS + node.count() * SLOT_BYTES;
    let at = SLOTS + slot * SLOT_BYTES;
    body.copy_within(at + SLOT_BYTES..end, at);
    add(body, COUNT, -1);
    add(body, HOLES, freed as isize);
    Ok(())
}

/// Restamps a leaf's row, and splices its data.
#[inline]
pub(super) fn update(
    body: &mut Body,
    slot: usize,
    stamp: Stamp,
    splice: Splice<'_>,
) -> Result<(), Flaw> {
    let node = Node(body);
    if node.level() > 0 || slot >= node.count() {
        return Err(NO_SLOT);
    }
    let data = &node.value(slot)[row::STAMP_BYTES..];
    let kept_after = data.get(splice.at..).and_then(|rest| rest.get(splice.cut..));
    let kept_after = kept_after.ok_or("the row is shorter than its edit")?;
    if splice.bytes.len() == splice.cut && stamp.suits(data.len()) {
        let value = node.cell_at(slot) + CELL_HEADER_BYTES + node.suffix(slot).len();
        write_fields(&mut body[value..], &[&stamp.to_bytes()]);
        write_fields(&mut body[value + row::STAMP_BYTES + splice.at..], &[splice.bytes]);
        return Ok(());
    }
    let value = [&stamp.to_bytes(), &data[..splice.at], splice.bytes, kept_after].concat();
    let suffix = SmallVec::<[u8; 64]>::from_slice(node.suffix(slot));
    check_cell(node, slot, &suffix, &value)?;
    if splice.growth() > node.free_bytes() {
        return Err(NO_ROOM);
    }
    remove(body, slot)?;
    pack_and_place(body, slot, &suffix, &value);
    Ok(())
}

pub(super) fn relink(body: &mut Body, slot: usize, child: PageNo) -> Result<(), Flaw> {
    let node = Node(body);
    if node.level() == 0 || slot >= node.count() {
        return Err(NO_SLOT);
    }
    let value = node.cell_at(slot) + CELL_HEADER_BYTES + node.suffix(slot).len();
    write_fields(&mut body[value..], &[&child.0.to_le_bytes()]);
    Ok(())
}

/// Keeps the first `keep` cells, under a lower high fence.
pub(super) fn truncate(body: &mut Body, keep: usize, high: &[u8]) -> Result<(), Flaw> {
    let node = Node(body);
    let fits = keep <= node.count() && high.len() <= MAX_KEY_BYTES && node.covers(high);
    if !fits || high == node.low() || node.rank(high) != keep {
        return Err("the node cannot be split there");
    }
    let left = NodeImage::new(node.level(), node.low(), Some(high));
    *body = *left.with(node, 0..keep).ok_or(NO_ROOM)?.0;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Few letters and many zeros, so that heads and words tie, with each other and with padding.
    #[test]
    fn a_search_agrees_with_a_sorted_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..300 {
            let longest = 1 + round % 12;
            let mut key = || {
                let letters = 0..rng.usize(..=longest);
                Vec::from_iter(letters.map(|_| [0, 0, 0, 1, 254][rng.usize(..5)]))
            };
            let keys = Vec::from_iter(BTreeSet::from_iter((0..round % 200).map(|_| key())));
            let empty = NodeImage::new(0, &[], (round % 2 == 0).then_some(&[255]));
            let add =
                |image: NodeImage, key: &Vec<u8>| image.with_cell(key, &[0; row::STAMP_BYTES]);
            let image = keys.iter().try_fold(empty, add).unwrap();
            for key in keys.iter().cloned().chain((0..100).map(|_| key())) {
                assert_eq!(Node(&image.0).search(&key), keys.binary_search(&key), "{key:?}");
            }
        }
    }
}
