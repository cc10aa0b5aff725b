//! Giving back the pages that removals have left nearly empty.

use koda_buffer::{BODY_BYTES, PageMut};

use super::{Target, Tree};
use crate::base::Result;
use crate::format::page::node::Node;
use crate::format::page::{NodeImage, Op};
use crate::format::record::RedoOnly;
use crate::store::space::MapEdit;

/// When two neighbours are joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MergePolicy {
    IfSparse,
    IfTheyFit,
}

impl<'a> Tree<'a> {
    /// Removes the row in `slot` as the rest of `record`, and merges the leaf if that leaves it
    /// sparse.
    pub fn remove(&self, mut leaf: PageMut<'a>, slot: usize, record: &mut Vec<u8>) -> Result<()> {
        self.store.change(record, [&mut leaf], [Op::Remove { slot }])?;
        self.tidy(leaf);
        Ok(())
    }

    /// Merges `leaf` if it is sparse. The tree is sound either way, so a failure is not passed
    /// on: the caller's own edit has been made, and must not look as if it had not.
    pub fn tidy(&self, leaf: PageMut<'a>) {
        if Node(&leaf).is_sparse() && leaf.id() != self.root {
            let key = Node(&leaf).low().to_vec();
            drop(leaf);
            if let Err(error) = self.merge(&key) {
                tracing::debug!(%error, "cannot merge a sparse page");
            }
        }
    }

    /// Merges sparse nodes on the path to `key` with their neighbours.
    fn merge(&self, key: &[u8]) -> Result<()> {
        let mut level = 0;
        loop {
            self.store.check_room()?;
            let Some(mut parent) = self.node_mut(key, level + 1)? else { break };
            let slot = self.slot(&parent, parent.id(), Target::At(key))?;
            let merged = (slot > 0 && self.join(&mut parent, slot - 1, MergePolicy::IfSparse)?)
                || (slot + 1 < Node(&parent).count()
                    && self.join(&mut parent, slot, MergePolicy::IfSparse)?);
            if merged {
                // A node that was an only child may have a neighbour now.
                level = 0;
            } else if parent.id() == self.root && Node(&parent).count() == 1 {
                self.shrink(parent)?;
                level = 0;
            } else if Node(&parent).is_sparse() && level < u8::MAX - 1 {
                level += 1;
            } else {
                break;
            }
        }
        Ok(())
    }

    /// Moves the cells of the child after `slot` into the child at `slot`, if they fit and
    /// `merge_policy` allows it. Returns whether it did.
    pub(super) fn join(
        &self,
        parent: &mut PageMut<'a>,
        slot: usize,
        merge_policy: MergePolicy,
    ) -> Result<bool> {
        assert!(slot + 1 < Node(parent).count(), "T3: only children of one parent can be joined");
        let level = Node(parent).level() - 1;
        let mut left = self.write(Node(parent).child(slot), level)?;
        let right = self.write(Node(parent).child(slot + 1), level)?;
        let a = Node(&left);
        let b = Node(&right);
        if a.high() != Some(b.low()) {
            return Err(self.misplaced(right.id()));
        }
        // The result must have room to spare, or the next insert would split it again.
        let roomy = a.free_bytes() + b.free_bytes() > BODY_BYTES + BODY_BYTES / 8;
        let is_empty = |node: Node<'_>| node.count() <= usize::from(level > 0);
        let pays = is_empty(a) || is_empty(b) || (roomy && (a.is_sparse() || b.is_sparse()));
        if !pays && merge_policy == MergePolicy::IfSparse {
            return Ok(false);
        }
        let both = NodeImage::new(level, a.low(), b.high()).with(a, 0..a.count());
        let Some(both) = both.and_then(|image| image.with(b, 0..b.count())) else {
            return Ok(false);
        };
        let MapEdit { mut map, op: free } = self.space.free(self.store, right.id().number)?;
        let ops = [Op::Remove { slot: slot + 1 }, both.op(), free];
        self.store.change(&mut RedoOnly::Merge.record(), [parent, &mut left, &mut map], ops)?;
        Ok(true)
    }

    /// Replaces a root with its only child (T2).
    pub(super) fn shrink(&self, mut root: PageMut<'a>) -> Result<()> {
        assert_eq!(root.id(), self.root, "T2: a tree shrinks only at its root");
        assert_eq!(Node(&root).count(), 1, "T3: shrinking would lose the root's other children");
        let child = self.write(Node(&root).child(0), Node(&root).level() - 1)?;
        let image = NodeImage::of(Node(&child));
        let MapEdit { mut map, op: free } = self.space.free(self.store, child.id().number)?;
        let pages = [&mut root, &mut map];
        let ops = [image.op(), free];
        self.store.change(&mut RedoOnly::Merge.record(), pages, ops).map(drop)
    }
}
