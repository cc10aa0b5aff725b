//! The B+tree that every table is kept in.
//!
//! ```text
//!                    root: [ "" | "m" ]
//!                     /             \
//!       leaf, "" to "m": a c f      leaf, from "m": m p x
//! ```
//!
//! Each node stores its *fences*: the bounds of the keys that it may hold. Nodes have no links to
//! their neighbours, so a scan that has read a, c and f searches from the root for the fence "m".
//! Fences also let a search check that it has come to the right node, and so catch a stale page.
//!
//! This file descends. [`leaf_hint`] skips a descent, and [`walk`] descends a tree that may be
//! damaged. [`split`], [`merge`], [`relocate`] and [`destroy`] change a tree's shape. [`chain`]
//! reads and frees long records, and [`redo_only`] changes rows outside any transaction.
//!
//! - **T1** Latches are taken from the root down and from left to right, and a child is latched
//!   before its parent is let go. So a search never meets a half-made change, and latches never
//!   deadlock.
//! - **T2** A root's page is the tree's name, so a tree grows and shrinks below it. Only a
//!   compaction moves it, with its table locked.
//! - **T3** A split or merge is one record, and leaves a sound tree. It is never undone.

mod chain;
mod destroy;
mod leaf_hint;
mod merge;
mod redo_only;
mod relocate;
mod split;
mod walk;

use koda_buffer::{AccessHint, Body, PageId, PageMut, PageNo, PageRef};
use parking_lot::RwLock;

use crate::base::Result;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::store::Store;
use crate::store::space::Space;
pub(crate) use chain::Wanted;
pub(crate) use leaf_hint::LeafHint;
pub(crate) use redo_only::Scope;
pub(crate) use relocate::Stride;
pub(crate) use walk::{Arrival, fits_under};

const READ_AHEAD_LEAVES: usize = 32;

/// The root of a tree, or `None` once its pages may be freed. Purges and checks take no table lock,
/// so they hold this for reading to keep the tree in place.
pub(crate) type ListedTree = RwLock<Option<PageId>>;

/// What a search heads for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target<'a> {
    At(&'a [u8]),
    /// The keys just below this one.
    Before(&'a [u8]),
    End,
}

impl Target<'_> {
    /// The slot of the child to follow.
    #[inline]
    fn slot_in(self, node: Node<'_>) -> Option<usize> {
        match self {
            Target::At(key) => node.search(key).map_or_else(|slot| slot.checked_sub(1), Some),
            Target::Before(key) => node.rank(key).checked_sub(1),
            Target::End => node.count().checked_sub(1),
        }
    }

    #[inline]
    fn is_in(self, node: Node<'_>) -> bool {
        match self {
            Target::At(key) => node.covers(key),
            Target::Before(key) => node.low() < key && node.high().is_none_or(|high| key <= high),
            Target::End => node.high().is_none(),
        }
    }
}

/// A handle to one tree. It holds no latch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tree<'a> {
    pub store: &'a Store,
    pub space: &'a Space,
    pub root: PageId,
}

impl<'a> Tree<'a> {
    #[inline]
    pub fn at(store: &'a Store, root: PageId) -> Result<Self> {
        Ok(Self { store, space: store.space(root.area)?, root })
    }

    /// Latches the leaf that holds `target`, for reading.
    #[inline]
    pub fn leaf(&self, target: Target<'_>, hint: AccessHint) -> Result<PageRef<'a>> {
        self.descend(self.read_root()?, target, hint)
    }

    /// The rest of [`Tree::leaf`], once the root is latched as `page`.
    #[inline]
    pub fn descend(
        &self,
        mut page: PageRef<'a>,
        target: Target<'_>,
        hint: AccessHint,
    ) -> Result<PageRef<'a>> {
        debug_assert_eq!(page.id(), self.root, "T1: a descent must start at the root");
        while let level @ 1.. = Node(&page).level() {
            let slot = self.slot(&page, page.id(), target)?;
            let child = self.child(&page, slot)?;
            if level == 1 && hint == AccessHint::Once && !self.space.area.is_cached(child) {
                self.read_ahead(Node(&page), slot, target);
            }
            page = self.read(child, level - 1, if level == 1 { hint } else { AccessHint::Keep })?;
        }
        self.check_arrival(&page, page.id(), target)?;
        Ok(page)
    }

    /// Goes down from `page` to the node at `level` that holds `key`. It reads nothing ahead.
    pub fn descend_to_level(
        &self,
        mut page: PageRef<'a>,
        key: &[u8],
        level: u8,
    ) -> Result<PageRef<'a>> {
        while Node(&page).level() > level {
            let child = self.child(&page, self.slot(&page, page.id(), Target::At(key))?)?;
            page = self.read(child, Node(&page).level() - 1, AccessHint::Keep)?;
        }
        self.check_arrival(&page, page.id(), Target::At(key))?;
        Ok(page)
    }

    /// Fetches the leaves that a scan will come to, from the child in `slot` on.
    #[cold]
    fn read_ahead(&self, parent: Node<'_>, slot: usize, target: Target<'_>) {
        let slots = (0..READ_AHEAD_LEAVES).map_while(|step| match target {
            Target::At(_) => Some(slot + step).filter(|&slot| slot < parent.count()),
            Target::Before(_) | Target::End => slot.checked_sub(step),
        });
        let leaves = slots.map(|slot| parent.child(slot));
        self.store.cache.read_ahead(&self.space.area, leaves, AccessHint::Once);
    }

    /// Visits every row, ghosts too. It takes no locks, so the tree must be quiet.
    pub fn for_each(&self, mut visit: impl FnMut(&[u8], Row<'_>) -> Result<()>) -> Result<()> {
        let mut from = Some(Vec::new());
        while let Some(key) = from {
            let leaf = self.leaf(Target::At(&key), AccessHint::Once)?;
            let node = Node(&leaf);
            (0..node.count()).try_for_each(|at| visit(&node.key(at), Row::of(node.value(at))))?;
            from = node.high().map(<[u8]>::to_vec);
        }
        Ok(())
    }

    /// The first key that starts with `prefix`, and its row. A descent to that key is sure to find
    /// it. So a caller that removes each key in turn comes to an end, even if a stale leaf holds
    /// others.
    pub fn first_under(&self, prefix: &[u8]) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        let mut from = prefix.to_vec();
        loop {
            let leaf = self.leaf(Target::At(&from), AccessHint::Keep)?;
            let node = Node(&leaf);
            let slot = Node(&leaf).rank(&from);
            if slot < node.count() {
                match node.key(slot) {
                    key if !key.starts_with(prefix) => return Ok(None),
                    key if key <= from => return Ok(Some((key, node.value(slot).to_vec()))),
                    key => from = key,
                }
                continue;
            }
            match node.high() {
                Some(high) if high.starts_with(prefix) => from = high.to_vec(),
                _ => return Ok(None),
            }
        }
    }

    /// The row at `key`, even a ghost or an uncommitted one.
    pub fn row(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let leaf = self.leaf(Target::At(key), AccessHint::Keep)?;
        Ok(Node(&leaf).search(key).ok().map(|slot| Node(&leaf).value(slot).to_vec()))
    }

    /// The highest key that has a row, even a ghost or an uncommitted one.
    pub fn last_key(&self) -> Result<Option<Vec<u8>>> {
        let mut before = None;
        loop {
            let leaf =
                self.leaf(before.as_deref().map_or(Target::End, Target::Before), AccessHint::Keep)?;
            let node = Node(&leaf);
            if node.count() > 0 || node.low().is_empty() {
                return Ok(node.count().checked_sub(1).map(|slot| node.key(slot)));
            }
            before = Some(node.low().to_vec());
        }
    }

    /// Latches the leaf that holds `key`, exclusively.
    #[inline]
    pub fn leaf_mut(&self, key: &[u8]) -> Result<PageMut<'a>> {
        Ok(self.node_mut(key, 0)?.expect("every tree has a leaf"))
    }

    /// Latches the node at `level` that holds `key`, exclusively, if the tree is that tall.
    #[inline]
    fn node_mut(&self, key: &[u8], level: u8) -> Result<Option<PageMut<'a>>> {
        let target = Target::At(key);
        let mut page = loop {
            let root = self.read_root()?;
            match Node(&root).level() {
                height if height > level => break root,
                height if height < level => return Ok(None),
                _ => drop(root),
            }
            // The tree may grow or shrink between the two latches.
            let root = self.write_root()?;
            if Node(&root).level() == level {
                self.check_arrival(&root, self.root, target)?;
                return Ok(Some(root));
            }
        };
        loop {
            let below = Node(&page).level() - 1;
            let child = self.child(&page, self.slot(&page, page.id(), target)?)?;
            if below == level {
                let node = self.write(child, level)?;
                self.check_arrival(&node, node.id(), target)?;
                return Ok(Some(node));
            }
            page = self.read(child, below, AccessHint::Keep)?;
        }
    }

    /// The child in `slot`. A damaged node may name itself, and latching it again could deadlock:
    /// the cache detects that only for a thread's exclusive latches.
    #[inline]
    fn child(&self, parent: &PageRef<'_>, slot: usize) -> Result<PageNo> {
        let child = Node(parent).child(slot);
        if child == parent.id().number { Err(self.misplaced(parent.id())) } else { Ok(child) }
    }

    #[inline]
    fn slot(&self, parent: &Body, id: PageId, target: Target<'_>) -> Result<usize> {
        target.slot_in(Node(parent)).ok_or_else(|| self.misplaced(id))
    }

    /// A page that is sound in itself may still be a stale copy, or be wrongly linked.
    #[inline]
    fn check_arrival(&self, node: &Body, id: PageId, target: Target<'_>) -> Result<()> {
        if target.is_in(Node(node)) { Ok(()) } else { Err(self.misplaced(id)) }
    }

    #[inline]
    pub fn read_root(&self) -> Result<PageRef<'a>> {
        let root = self.store.read(&self.space.area, self.root.number, AccessHint::Keep)?;
        Node::level_of(&root).map(|_| root).ok_or_else(|| self.misplaced(self.root))
    }

    #[inline]
    fn write_root(&self) -> Result<PageMut<'a>> {
        let root = self.store.write(&self.space.area, self.root.number, AccessHint::Keep)?;
        Node::level_of(&root).map(|_| root).ok_or_else(|| self.misplaced(self.root))
    }

    #[inline]
    pub fn read(&self, number: PageNo, level: u8, hint: AccessHint) -> Result<PageRef<'a>> {
        let page = self.store.read(&self.space.area, number, hint)?;
        if Node::level_of(&page) == Some(level) { Ok(page) } else { Err(self.misplaced(page.id())) }
    }

    #[inline]
    fn write(&self, number: PageNo, level: u8) -> Result<PageMut<'a>> {
        let page = self.store.write(&self.space.area, number, AccessHint::Keep)?;
        if Node::level_of(&page) == Some(level) { Ok(page) } else { Err(self.misplaced(page.id())) }
    }

    #[cold]
    pub fn misplaced(&self, page: PageId) -> crate::base::Error {
        self.store.damaged(page, format!("it does not fit its place in tree {}", self.root))
    }
}
