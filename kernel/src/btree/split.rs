//! Making room. A writer that finds a node full lets go of it, calls [`Tree::split`] and starts
//! again, so the common case never holds more than its leaf.

use koda_buffer::PageMut;

use super::{Target, Tree};
use crate::base::Result;
use crate::base::ids::PENDING_ROOT;
use crate::format::page::node::{CHILD_BYTES, Node, cell_bytes};
use crate::format::page::{NodeImage, Op, common_prefix};
use crate::format::record::RedoOnly;
use crate::store::space::MapEdit;

/// Where a node is to be divided.
struct Cut {
    /// The cells that stay on the left.
    keep: usize,
    /// The left's new high fence, and the right's low one.
    separator: Vec<u8>,
}

impl<'a> Tree<'a> {
    /// Takes one step towards `bytes` of room in the node at `level` that holds `key`.
    pub fn split(&self, key: &[u8], level: u8, bytes: usize) -> Result<()> {
        let Some(mut parent) = self.node_mut(key, level.saturating_add(1))? else {
            return self.grow(level, bytes);
        };
        let slot = self.slot(&parent, parent.id(), Target::At(key))?;
        let mut left = self.write(Node(&parent).child(slot), level)?;
        self.check_arrival(&left, left.id(), Target::At(key))?;
        let node = Node(&left);
        if node.free_bytes() >= bytes {
            return Ok(()); // Another thread got here first.
        }
        let Cut { keep, separator } =
            choose_cut(node, key).ok_or_else(|| self.misplaced(left.id()))?;
        if !Node(&parent).covers(&separator) || Node(&parent).search(&separator) != Err(slot + 1) {
            return Err(self.misplaced(left.id()));
        }
        let suffix = Node(&parent).strip(&separator);
        let needed = cell_bytes(suffix.len(), CHILD_BYTES);
        if Node(&parent).free_bytes() < needed {
            drop((left, parent));
            return self.split(&separator, level + 1, needed);
        }

        // The record cannot be taken back, so check the cut before it is journalled.
        assert!(
            node.low() < &separator[..] && node.covers(&separator),
            "T3: a split would leave a node with no keys to cover"
        );
        debug_assert_eq!(node.rank(&separator), keep, "T3: a split would misplace a cell");
        let image = NodeImage::new(level, &separator, node.high()).with(node, keep..node.count());
        let image = image.ok_or_else(|| self.misplaced(left.id()))?;
        let (mut right, MapEdit { mut map, op: allocate }) = self.allocate()?;
        let link = right.id().number.0.to_le_bytes();
        let ops = [
            Op::Insert { slot: slot + 1, suffix, value: &link },
            Op::Truncate { keep, high: &separator },
            image.op(),
            allocate,
        ];
        let pages = [&mut parent, &mut left, &mut right, &mut map];
        self.store.change(&mut RedoOnly::Split.record(), pages, ops).map(drop)
    }

    /// The pending list grows only so that space can be freed, so it may use the headroom.
    fn allocate(&self) -> Result<(PageMut<'a>, MapEdit<'a>)> {
        match self.root == self.store.main().area.page(PENDING_ROOT) {
            true => self.space.allocate_from_headroom(self.store),
            false => self.space.allocate(self.store),
        }
    }

    /// Moves all that is in a full root to a new, only child (T2), which can then be split.
    fn grow(&self, level: u8, bytes: usize) -> Result<()> {
        let mut root: PageMut<'_> = self.write_root()?;
        if Node(&root).level() != level || Node(&root).free_bytes() >= bytes {
            return Ok(());
        }
        let moved = NodeImage::of(Node(&root));
        let (mut child, MapEdit { mut map, op: allocate }) = self.allocate()?;
        let taller = NodeImage::new(level.saturating_add(1), &[], None)
            .with_cell(&[], &child.id().number.0.to_le_bytes())
            .expect("an empty node has room for one link");
        let pages = [&mut root, &mut child, &mut map];
        let ops = [taller.op(), moved.op(), allocate];
        self.store.change(&mut RedoOnly::Split.record(), pages, ops).map(drop)
    }
}

/// Chooses how to divide a node that has no room for `key`.
///
/// If the key goes at the very end, keys are likely arriving in order, so the node is left as
/// full as it can be. Otherwise it is halved.
fn choose_cut(node: Node<'_>, key: &[u8]) -> Option<Cut> {
    let count = node.count();
    let is_leaf = node.level() == 0;
    let last = count.checked_sub(1)?;
    let place = node.search(key);
    if is_leaf && place == Err(count) {
        let separator = separate(&node.key(last), key);
        let left = NodeImage::new(0, node.low(), Some(&separator)).with(node, 0..count);
        if left.is_some() {
            return Some(Cut { keep: count, separator });
        }
    }
    if count == 1 {
        let separator = (is_leaf && place == Err(0)).then(|| separate(key, &node.key(0)))?;
        return Some(Cut { keep: 0, separator });
    }
    let keep = if place == Err(count) { last } else { middle(node).clamp(1, last) };
    // Both sides are sure to fit: each gains a fence, but loses a key at least as long.
    let separator = match is_leaf {
        true => separate(&node.key(keep - 1), &node.key(keep)),
        false => node.key(keep),
    };
    Some(Cut { keep, separator })
}

/// How many cells hold half of the node's bytes.
fn middle(node: Node<'_>) -> usize {
    let sizes = || (0..node.count()).map(|slot| node.bytes_of(slot));
    let half = sizes().sum::<usize>() / 2;
    let mut sum = 0;
    let reaches_half = |size| {
        sum += size;
        sum >= half
    };
    sizes().position(reaches_half).map_or(0, |slot| slot + 1)
}

/// A shortest key that is above `below`, and not above `above`.
fn separate(below: &[u8], above: &[u8]) -> Vec<u8> {
    let shared = common_prefix(below, above);
    let mut separator = above[..=shared].to_vec();
    // As low as it can be: keys that then arrive in falling order all go to the emptier right.
    separator[shared] = below.get(shared).map_or(0, |byte| byte + 1);
    debug_assert!(below < &separator[..] && &separator[..] <= above, "T3: a separator is astray");
    separator
}
