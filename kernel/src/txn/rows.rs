//! Writing one row of a tree, as a step of a transaction.

use koda_buffer::PageMut;
use koda_locking::Owner;

use super::UndoChain;
use crate::base::Result;
use crate::base::ids::{CATALOG_TREE, NOBODY, PENDING_TREE, TreeId};
use crate::btree::Tree;
use crate::catalog::MARKER_NOTE;
use crate::format::page::node::{Node, cell_bytes};
use crate::format::page::row::{Chain, Row, STAMP_BYTES, Stamp};
use crate::format::page::{Op, Splice};
use crate::format::record::Undo;
use crate::mvcc::Version;

/// A write of a record, or of the row that stands for it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Write<T> {
    Put(T),
    /// Like `Put`, unless the key is there.
    Insert(T),
    /// Like `Put`, if the key is there.
    Replace(T),
    Delete,
}

impl<T> Write<T> {
    #[inline]
    pub fn content(self) -> Option<T> {
        match self {
            Self::Put(new) | Self::Insert(new) | Self::Replace(new) => Some(new),
            Self::Delete => None,
        }
    }

    #[inline]
    pub fn with<U>(self, new: U) -> Write<U> {
        match self {
            Self::Put(_) => Write::Put(new),
            Self::Insert(_) => Write::Insert(new),
            Self::Replace(_) => Write::Replace(new),
            Self::Delete => Write::Delete,
        }
    }
}

#[derive(Debug)]
pub(super) enum Outcome {
    /// Nothing was written, because the key was there or because it was not.
    Declined,
    /// Nothing was written, since a scan by this other transaction has locked a range around the
    /// key.
    Blocked(Owner),
    Done(Leftovers),
}

/// What a write leaves to be freed after the commit.
#[derive(Debug, Default)]
pub(super) struct Leftovers {
    /// The chain of the record that was overwritten or deleted.
    pub chain: Option<Chain>,
    pub padding_bytes: usize,
}

/// Writes one row. The caller holds the key's exclusive lock. `scanner` is called under the leaf's
/// latch, and names any other transaction that has locked a range around the key.
#[inline]
pub(super) fn write(
    tree: Tree<'_>,
    id: TreeId,
    undo_chain: &mut UndoChain,
    key: &[u8],
    write: Write<Row<'_>>,
    mut scanner: impl FnMut(Node<'_>) -> Option<Owner>,
) -> Result<Outcome> {
    // In the catalog, only a consumer's row is replaced. That lets go of journal.
    // A marker must not stop the commit of a transaction that has freed space.
    let is_exempt = id == CATALOG_TREE
        && (matches!(write, Write::Replace(_)) || key.first() == Some(&MARKER_NOTE));
    let frees_space = matches!(write, Write::Delete) || id == PENDING_TREE || is_exempt;
    loop {
        match frees_space {
            true => undo_chain.make_room(tree.store)?,
            false => undo_chain.make_room_to_grow(tree.store)?,
        }
        let mut leaf = tree.leaf_mut_near(undo_chain.leaf_hint.take(), key)?;
        let place = Node(&leaf).search(key);
        let old = place.ok().map(|slot| Row::of(Node(&leaf).value(slot)).stamp);
        match (write, old.is_some_and(|old| !old.is_ghost())) {
            (Write::Insert(_), true) | (Write::Replace(_) | Write::Delete, false) => {
                return Ok(Outcome::Declined);
            }
            _ => {}
        }
        // The row's last writer may not have been purged yet. Our rollback would bring its ghost
        // back, so that purge must wait for us. If it has already begun, we purge the ghost first.
        if let (Ok(slot), Some(old)) = (place, old.filter(|old| old.writer() != undo_chain.txn)) {
            if old.is_ghost() && !undo_chain.hold_ghosts_of(tree.store, old.writer()) {
                drop(leaf);
                tree.purge(key, |stamp| stamp == old)?;
                continue;
            }
            if old.is_padded() {
                tree.trim(&mut leaf, slot)?;
            }
        }
        if let Some(holder) = scanner(Node(&leaf)) {
            return Ok(Outcome::Blocked(holder));
        }
        let written = match (place, write.content()) {
            (Ok(slot), new) => update(tree, id, undo_chain, &mut leaf, slot, key, new)?,
            (Err(slot), Some(new)) => insert(tree, id, undo_chain, &mut leaf, slot, key, new)?,
            (Err(_), None) => unreachable!("a delete of an absent key is declined"),
        };
        // A split goes down from the root, so the next try must too, in case this leaf is stale.
        undo_chain.leaf_hint = written.is_ok().then(|| tree.leaf_hint_for(leaf.id()));
        drop(leaf);
        match written {
            Ok(leftovers) => return Ok(Outcome::Done(leftovers)),
            Err(NeedsSplit(bytes)) => tree.split(key, 0, bytes)?,
        }
    }
}

/// The leaf must first be split, to make this many bytes free.
struct NeedsSplit(usize);

#[inline]
fn insert(
    tree: Tree<'_>,
    id: TreeId,
    undo_chain: &mut UndoChain,
    leaf: &mut PageMut<'_>,
    slot: usize,
    key: &[u8],
    new: Row<'_>,
) -> Result<Result<Leftovers, NeedsSplit>> {
    let suffix = Node(leaf).strip(key);
    let needed = cell_bytes(suffix.len(), STAMP_BYTES + new.data.len());
    if needed > Node(leaf).free_bytes() {
        return Ok(Err(NeedsSplit(needed)));
    }
    // It may have saved a version of this key, rolled back, and let another delete the row. A
    // reader must then find that there was no row, and not that version.
    if undo_chain.has_freed_locks && id != PENDING_TREE {
        let row = Row { stamp: Stamp::new(NOBODY, false).ghost_by(NOBODY), data: &[] };
        let replaced_by = undo_chain.txn;
        undo_chain.push_version(Version { tree: id, key, row, replaced_by, deletes: false });
    }
    let op = Op::Insert { slot, suffix, value: &new.to_value() };
    undo_chain.step(Undo::Remove { root: tree.root, key }).take(tree.store, [leaf], [op])?;
    Ok(Ok(Leftovers::default()))
}

/// Replaces the row, or with `None` makes it a ghost.
#[inline]
fn update(
    tree: Tree<'_>,
    id: TreeId,
    undo_chain: &mut UndoChain,
    leaf: &mut PageMut<'_>,
    slot: usize,
    key: &[u8],
    new: Option<Row<'_>>,
) -> Result<Result<Leftovers, NeedsSplit>> {
    let old = Row::of(Node(leaf).value(slot));
    let mut buffer = Vec::new();
    let padding_bytes = new.map_or(0, |new| old.data.len().saturating_sub(new.data.len()));
    let (stamp, (splice, back)) = match new {
        Some(new) => {
            // A shorter record keeps the old length until the commit, so that undo fits (P6).
            let new = new.padded_to(old.data.len(), &mut buffer);
            (new.stamp, Splice::between(old.data, new.data))
        }
        None => (old.stamp.ghost_by(undo_chain.txn), Default::default()),
    };
    debug_assert_eq!(back.growth(), 0, "P6: undoing this update would need room in its leaf");
    if splice.growth() > Node(leaf).free_bytes() {
        return Ok(Err(NeedsSplit(splice.growth())));
    }
    if old.stamp.writer() != undo_chain.txn || new.is_none() {
        let row = old.trimmed();
        let replaced_by = undo_chain.txn;
        undo_chain.push_version(Version {
            tree: id,
            key,
            row,
            replaced_by,
            deletes: new.is_none(),
        });
    }
    let leftovers = Leftovers { chain: old.chain(), padding_bytes };
    let step =
        undo_chain.step(Undo::Restore { root: tree.root, key, stamp: old.stamp, splice: back });
    step.take(tree.store, [leaf], [Op::Update { slot, stamp, splice }])?;
    Ok(Ok(leftovers))
}
