//! Going straight back to a leaf. A record is most often written just after it is read, or next to
//! the last one written, and a second descent would latch the upper pages that all threads share.

use koda_buffer::{AccessHint, PageId, PageMut, PageNo};

use super::Tree;
use crate::base::Result;
use crate::format::page::node::Node;

/// A leaf that was in a tree. It still is if no page has been freed since, and its fences tell
/// whether it is the leaf for some key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LeafHint {
    root: PageId,
    leaf: PageNo,
    frees: u64,
}

impl<'a> Tree<'a> {
    /// The caller has `leaf` latched.
    #[inline]
    pub fn leaf_hint_for(&self, leaf: PageId) -> LeafHint {
        LeafHint { root: self.root, leaf: leaf.number, frees: self.space.frees() }
    }

    /// Like [`Tree::leaf_mut`], and tries `leaf_hint` first.
    #[inline]
    pub fn leaf_mut_near(&self, leaf_hint: Option<LeafHint>, key: &[u8]) -> Result<PageMut<'a>> {
        let is_good = |at: &LeafHint| at.root == self.root && at.frees == self.space.frees();
        let leaf = leaf_hint.filter(is_good).and_then(|at| {
            let leaf = self.store.write(&self.space.area, at.leaf, AccessHint::Keep).ok()?;
            // Check again under the latch, since a node is freed only under its own latch.
            (is_good(&at) && Node::level_of(&leaf) == Some(0) && Node(&leaf).covers(key))
                .then_some(leaf)
        });
        leaf.map_or_else(|| self.leaf_mut(key), Ok)
    }
}
