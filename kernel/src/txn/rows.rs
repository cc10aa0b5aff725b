//! Writing one row of a tree, as a step of a transaction.

use koda_buffer::PageMut;
use koda_locking::Owner;

use super::Trail;
use crate::Result;
use crate::page::node::{Node, cell_bytes};
use crate::page::row::{Chain, Row, STAMP_BYTES};
use crate::page::{Op, Splice};
use crate::record::Undo;
use crate::tree::Tree;

/// A write of a record, or of the row that stands for it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Write<T> {
    Put(T),
    /// Like `Put`, unless the key is there.
    Insert(T),
    Delete,
}

#[derive(Debug)]
pub(super) enum Outcome {
    /// Nothing was written: an insert found the key, or a delete did not.
    Declined,
    /// Nothing was written, since this transaction's scan has covered the key.
    Blocked(Owner),
    /// `displaced` is the chain of the record that was overwritten.
    Done { displaced: Option<Chain> },
}

/// The caller holds the key's exclusive lock. `scanner` is asked under the leaf's latch.
#[inline]
pub(super) fn write(
    tree: Tree<'_>,
    trail: &mut Trail,
    key: &[u8],
    write: Write<Row<'_>>,
    mut scanner: impl FnMut() -> Option<Owner>,
) -> Result<Outcome> {
    loop {
        let mut leaf = tree.leaf_mut(key)?;
        let node = Node(&leaf);
        let place = node.search(key);
        let old = place.ok().map(|slot| Row::of(node.value(slot)));
        let live = old.is_some_and(|old| !old.stamp.is_ghost());
        let new = match write {
            Write::Insert(_) if live => return Ok(Outcome::Declined),
            Write::Delete if !live => return Ok(Outcome::Declined),
            Write::Put(new) | Write::Insert(new) => Some(new),
            Write::Delete => None,
        };
        if let Some(old) = old.filter(|old| !live && old.stamp.writer() != trail.txn) {
            // Its purge is pending, and would miss it if our rollback brought it back later.
            let ghost = old.stamp;
            drop(leaf);
            tree.purge(key, |row| row.stamp == ghost)?;
            continue;
        }
        if let Some(holder) = scanner() {
            return Ok(Outcome::Blocked(holder));
        }
        let displaced = new.and(old).and_then(Row::chain);
        let lacking = match (place, new) {
            (Ok(slot), _) => update(tree, trail, &mut leaf, slot, key, new)?,
            (Err(slot), Some(new)) => insert(tree, trail, &mut leaf, slot, key, new)?,
            (Err(_), None) => unreachable!("a delete of an absent key is declined"),
        };
        let Some(bytes) = lacking else { return Ok(Outcome::Done { displaced }) };
        drop(leaf);
        tree.split(key, 0, bytes)?;
    }
}

/// Returns the room that it needs, if the leaf lacks it.
#[inline]
fn insert(
    tree: Tree<'_>,
    trail: &mut Trail,
    leaf: &mut PageMut<'_>,
    slot: usize,
    key: &[u8],
    new: Row<'_>,
) -> Result<Option<usize>> {
    let suffix = Node(leaf).strip(key);
    let needed = cell_bytes(suffix.len(), STAMP_BYTES + new.data.len());
    if needed > Node(leaf).free_bytes() {
        return Ok(Some(needed));
    }
    let op = Op::Insert { slot, suffix, value: &new.to_value() };
    trail.step(Undo::Remove { root: tree.root, key }).take(tree.store, [leaf], [op])?;
    Ok(None)
}

/// Replaces the row, or with `None` makes it a ghost. Returns the room that it needs, if the
/// leaf lacks it.
#[inline]
fn update(
    tree: Tree<'_>,
    trail: &mut Trail,
    leaf: &mut PageMut<'_>,
    slot: usize,
    key: &[u8],
    new: Option<Row<'_>>,
) -> Result<Option<usize>> {
    let old = Row::of(Node(leaf).value(slot));
    let (stamp, (splice, back)) = match new {
        Some(new) => (new.stamp, Splice::between(old.data, new.data)),
        None => (old.stamp.ghost_by(trail.txn), Default::default()),
    };
    if splice.growth() > Node(leaf).free_bytes() {
        return Ok(Some(splice.growth()));
    }
    let step = trail.step(Undo::Restore { root: tree.root, key, stamp: old.stamp, splice: back });
    step.take(tree.store, [leaf], [Op::Update { slot, stamp, splice }])?;
    Ok(None)
}
