//! Reading a node of the B+tree.
//!
//! ```text
//! | header | slots →     free     ← cells | high fence | low fence |
//! ```
//!
//! A node holds the keys from its low fence up to, but not including, its high fence. They all
//! start with whatever the two fences start with, so cells store only the rest: the *suffix*.
//! Slots are in key order, and each carries its suffix's first two bytes, so that most steps of
//! a search never leave the slot array.
//!
//! A leaf's values are [rows](super::row). An inner node's are page numbers, each under the low
//! fence of the child that it leads to.

use std::cmp::Ordering;

use koda_buffer::{BODY_BYTES, Body, PageNo};

use super::{Flaw, common_prefix, get_u16, get_u32, kind, row};
use crate::base::MAX_KEY_BYTES;

pub(super) const LEVEL: usize = 1;
pub(super) const COUNT: usize = 2;
/// Where the cells start.
pub(super) const HEAP: usize = 4;
/// Bytes among the cells that no cell uses any more.
pub(super) const HOLES: usize = 6;
pub(super) const PREFIX_LEN: usize = 8;
pub(super) const LOW_LEN: usize = 10;
pub(super) const HIGH_LEN: usize = 12;
pub(super) const SLOTS: usize = 14;

pub(super) const SLOT_BYTES: usize = 4;
/// A cell starts with the lengths of its suffix and its value.
pub(super) const CELL_HEADER_BYTES: usize = 4;
/// As a high fence's length: the node reaches past every key.
pub(super) const UNBOUNDED: usize = 0xffff;
pub(crate) const CHILD_BYTES: usize = 4;

/// The longest key and value together. One such cell fits between any two fences, so splitting
/// always makes room in the end.
pub(crate) const MAX_ENTRY_BYTES: usize = 5008;
const _: () = assert!(SLOTS + 2 * MAX_KEY_BYTES + cell_bytes(0, MAX_ENTRY_BYTES) <= BODY_BYTES);
/// An inner node that is full has at least three children, so splitting one gains something.
const _: () =
    assert!(SLOTS + 2 * MAX_KEY_BYTES + 3 * cell_bytes(MAX_KEY_BYTES, CHILD_BYTES) <= BODY_BYTES);

/// The room that a cell takes, with its slot.
pub(crate) const fn cell_bytes(suffix_len: usize, value_len: usize) -> usize {
    SLOT_BYTES + CELL_HEADER_BYTES + suffix_len + value_len
}

/// A number that orders as the suffix does, except that some different suffixes tie.
#[inline]
pub(super) fn head(suffix: &[u8]) -> usize {
    match *suffix {
        [] => 0,
        [first] => usize::from(first) << 8,
        [first, second, ..] => usize::from(first) << 8 | usize::from(second),
    }
}

/// Like [`head`], from the first eight bytes.
#[inline]
fn word(suffix: &[u8]) -> u64 {
    match suffix.first_chunk() {
        Some(bytes) => u64::from_be_bytes(*bytes),
        None => suffix.iter().rev().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56),
    }
}

/// How many slots have a number below `wanted`, and the slots that have that number. It compares
/// only numbers, so its steps need no branches, which a processor would guess wrong half of the
/// time.
#[inline(always)]
fn run_of<S, N: Ord>(slots: &[S], wanted: N, number: impl Fn(&S) -> N) -> (usize, &[S]) {
    let ties = |slot: Option<&S>| slot.is_some_and(|slot| number(slot) == wanted);
    if ties(slots.first()) && ties(slots.last()) {
        return (0, slots);
    }
    let start = slots.partition_point(|slot| number(slot) < wanted);
    let rest = &slots[start..];
    let len = match ties(rest.get(1)) {
        true => rest.partition_point(|slot| number(slot) == wanted),
        false => ties(rest.first()).into(),
    };
    (start, &rest[..len])
}

/// Orders as byte strings do. Most keys differ early, and then this spares a call to `memcmp`.
#[inline(always)]
fn compare(a: &[u8], b: &[u8]) -> Ordering {
    match (a.split_first_chunk(), b.split_first_chunk()) {
        (Some((a, rest_a)), Some((b, rest_b))) => {
            match u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b)) {
                Ordering::Equal => rest_a.cmp(rest_b),
                unequal => unequal,
            }
        }
        _ => a.iter().cmp(b),
    }
}

pub(super) fn prefix_len(low: &[u8], high: Option<&[u8]>) -> usize {
    high.map_or(0, |high| common_prefix(low, high))
}

/// A page's body, read as a node. The accessors trust it, since it has passed [`check`].
#[derive(Clone, Copy)]
pub(crate) struct Node<'a>(pub &'a Body);

impl<'a> Node<'a> {
    /// Its level, where leaves are 0, or `None` if the page is not a node.
    #[inline]
    pub fn level_of(body: &Body) -> Option<u8> {
        (body[0] == kind::NODE).then_some(body[LEVEL])
    }

    #[inline]
    pub fn level(self) -> u8 {
        self.0[LEVEL]
    }

    #[inline]
    pub fn count(self) -> usize {
        get_u16(self.0, COUNT)
    }

    #[inline]
    pub fn low(self) -> &'a [u8] {
        &self.0[BODY_BYTES - get_u16(self.0, LOW_LEN)..]
    }

    #[inline]
    pub fn high(self) -> Option<&'a [u8]> {
        let len = get_u16(self.0, HIGH_LEN);
        let end = BODY_BYTES - self.low().len();
        (len != UNBOUNDED).then(|| &self.0[end - len..end])
    }

    #[inline]
    pub fn prefix(self) -> &'a [u8] {
        &self.low()[..get_u16(self.0, PREFIX_LEN)]
    }

    /// Whether `key` lies between the fences.
    #[inline]
    pub fn covers(self, key: &[u8]) -> bool {
        compare(self.low(), key).is_le()
            && self.high().is_none_or(|high| compare(key, high).is_lt())
    }

    /// The part of a covered key that a cell stores.
    #[inline]
    pub fn strip(self, key: &[u8]) -> &[u8] {
        key.get(get_u16(self.0, PREFIX_LEN)..).unwrap_or_default()
    }

    #[inline]
    pub(super) fn cell_at(self, slot: usize) -> usize {
        get_u16(self.0, SLOTS + slot * SLOT_BYTES)
    }

    #[inline]
    pub fn suffix(self, slot: usize) -> &'a [u8] {
        self.suffix_in(self.cell_at(slot))
    }

    #[inline]
    fn suffix_in(self, cell: usize) -> &'a [u8] {
        &self.0[cell + CELL_HEADER_BYTES..][..get_u16(self.0, cell)]
    }

    #[inline]
    pub fn value(self, slot: usize) -> &'a [u8] {
        let cell = self.cell_at(slot);
        &self.0[cell + CELL_HEADER_BYTES + get_u16(self.0, cell)..][..get_u16(self.0, cell + 2)]
    }

    pub fn key(self, slot: usize) -> Vec<u8> {
        [self.prefix(), self.suffix(slot)].concat()
    }

    #[inline]
    pub fn child(self, slot: usize) -> PageNo {
        PageNo(get_u32(self.value(slot), 0))
    }

    /// The high fence that the child in `slot` must have.
    pub fn high_of_child(self, slot: usize) -> Option<Vec<u8>> {
        if slot + 1 < self.count() {
            Some(self.key(slot + 1))
        } else {
            self.high().map(<[u8]>::to_vec)
        }
    }

    /// The room that the cell in `slot` takes.
    pub fn bytes_of(self, slot: usize) -> usize {
        cell_bytes(self.suffix(slot).len(), self.value(slot).len())
    }

    #[inline]
    pub fn free_bytes(self) -> usize {
        self.gap_bytes() + get_u16(self.0, HOLES)
    }

    /// The free bytes between the slots and the cells.
    #[inline]
    pub(super) fn gap_bytes(self) -> usize {
        get_u16(self.0, HEAP) - SLOTS - self.count() * SLOT_BYTES
    }

    /// Whether so little is in it that it should join a neighbour.
    pub fn is_sparse(self) -> bool {
        self.count() <= usize::from(self.level() > 0) || self.free_bytes() > BODY_BYTES * 3 / 4
    }

    /// The slot of a covered key, or else the slot that it would be put in.
    #[inline]
    pub fn search(self, key: &[u8]) -> Result<usize, usize> {
        let suffix = self.strip(key);
        // The last node of a level is where ordered keys go. It has no prefix, so its heads tie.
        if let Some(last) =
            self.count().checked_sub(1).filter(|_| get_u16(self.0, HIGH_LEN) == UNBOUNDED)
            && compare(self.suffix(last), suffix).is_lt()
        {
            return Err(last + 1);
        }
        let slots = &self.0[SLOTS..].as_chunks::<SLOT_BYTES>().0[..self.count()];
        if let Some(at) = self.guess(head(suffix))
            && let Some(slot) = slots.get(at).filter(|slot| get_u16(*slot, 2) == head(suffix))
            && compare(self.suffix_in(get_u16(slot, 0)), suffix).is_eq()
        {
            return Ok(at);
        }
        let (mut start, mut ties) = run_of(slots, head(suffix), |slot| get_u16(slot, 2));
        if ties.len() > 1 {
            let passed;
            (passed, ties) = run_of(ties, word(suffix), |slot| self.word_in(get_u16(slot, 0)));
            start += passed;
        }
        ties.binary_search_by(|slot| compare(self.suffix_in(get_u16(slot, 0)), suffix))
            .map(|at| start + at)
            .map_err(|at| start + at)
    }

    /// Where this head would be in a leaf whose keys were spread evenly between its fences, as
    /// serial numbers are. A right guess costs one cache miss, where a binary search costs several.
    #[inline(always)]
    fn guess(self, wanted: usize) -> Option<usize> {
        let high = self.high().filter(|_| self.level() == 0)?;
        let low = head(self.strip(self.low()));
        let high = head(self.strip(high));
        let ahead = wanted.checked_sub(low)? * self.count();
        Some((ahead as u32).checked_div(high.checked_sub(low)? as u32)? as usize)
    }

    /// The [`word`] of a cell's suffix, with no branch on its length.
    #[inline(always)]
    fn word_in(self, cell: usize) -> u64 {
        let len = get_u16(self.0, cell).min(8);
        let bytes = self.0[..cell + CELL_HEADER_BYTES + len].last_chunk();
        let bytes = *bytes.expect("the node's header comes before its cells");
        u64::from_be_bytes(bytes).unbounded_shl(64 - 8 * len as u32)
    }

    /// How many of its keys are below `key`, which need not be covered.
    pub fn rank(self, key: &[u8]) -> usize {
        match self.covers(key) {
            true => self.search(key).unwrap_or_else(|slot| slot),
            false if key < self.low() => 0,
            false => self.count(),
        }
    }
}

/// Makes sure that every accessor stays in bounds, and that the keys are in order.
pub(super) fn check(body: &Body) -> Result<(), Flaw> {
    let node = Node(body);
    let high_len = Some(get_u16(body, HIGH_LEN)).filter(|&len| len != UNBOUNDED).unwrap_or(0);
    let low_len = get_u16(body, LOW_LEN);
    if low_len.max(high_len) > MAX_KEY_BYTES
        || get_u16(body, PREFIX_LEN) != prefix_len(node.low(), node.high())
        || !node.covers(node.low())
    {
        return Err("its fences are malformed");
    }
    let heap = get_u16(body, HEAP)..BODY_BYTES - low_len - high_len;
    if heap.start < SLOTS + node.count() * SLOT_BYTES || heap.start > heap.end {
        return Err("its slots run into its cells");
    }
    let mut used = get_u16(body, HOLES);
    for slot in 0..node.count() {
        let cell = node.cell_at(slot);
        if cell < heap.start || cell + CELL_HEADER_BYTES > heap.end {
            return Err("a slot points outside its cells");
        }
        let len = CELL_HEADER_BYTES + get_u16(body, cell) + get_u16(body, cell + 2);
        if cell + len > heap.end {
            return Err("a cell is too long");
        }
        used += len;
        check_cell(node, slot, node.suffix(slot), node.value(slot))?;
        if get_u16(body, SLOTS + slot * SLOT_BYTES + 2) != head(node.suffix(slot)) {
            return Err("a slot does not match its cell");
        }
    }
    if used == heap.len() { Ok(()) } else { Err("its cells do not add up") }
}

/// Checks a cell that is in `slot`, or is about to be put there, against what comes before it.
#[inline]
pub(super) fn check_cell(
    node: Node<'_>,
    slot: usize,
    suffix: &[u8],
    value: &[u8],
) -> Result<(), Flaw> {
    let prefix_len = get_u16(node.0, PREFIX_LEN);
    let key_len = prefix_len + suffix.len();
    let well_formed =
        if node.level() == 0 { row::is_valid(value) } else { value.len() == CHILD_BYTES };
    if !well_formed || key_len > MAX_KEY_BYTES || key_len + value.len() > MAX_ENTRY_BYTES {
        return Err("a cell is malformed");
    }
    let after_last = match slot {
        0 => *suffix >= node.low()[prefix_len..],
        _ => compare(suffix, node.suffix(slot - 1)).is_gt(),
    };
    let below_high = node.high().is_none_or(|high| *suffix < high[prefix_len..]);
    if after_last && below_high { Ok(()) } else { Err("its keys are out of order") }
}
