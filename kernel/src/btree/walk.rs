//! A careful descent, for those who go through a whole tree and expect to find it damaged.

use koda_buffer::{AccessHint, Body, PageNo, PageRef};

use super::{Target, Tree};
use crate::base::{Error, Result};
use crate::btree::ListedTree;
use crate::format::page::map;
use crate::format::page::node::Node;
use crate::store::Store;

/// Where a careful descent has ended.
pub(crate) enum Arrival<'a> {
    Leaf(PageRef<'a>),
    /// A node is unreadable or out of place, and so are the keys up to `high`.
    Lost {
        page: PageNo,
        cause: Error,
        high: Option<Vec<u8>>,
    },
}

/// Whether `body` is what the slot of a parent leads to, or with no parent a root.
pub(crate) fn fits_under(parent: Option<(Node<'_>, usize)>, body: &Body) -> bool {
    let Some(level) = Node::level_of(body) else { return false };
    let node = Node(body);
    let fences_fit = match parent {
        None => node.low().is_empty() && node.high().is_none(),
        Some((parent, slot)) => {
            parent.level().checked_sub(1) == Some(level)
                && node.low() == parent.key(slot)
                && node.high() == parent.high_of_child(slot).as_deref()
        }
    };
    fences_fit && (level == 0 || (node.count() > 0 && node.key(0) == node.low()))
}

impl<'a> Tree<'a> {
    /// The highest key in the tree now. A walk that stops there ends however fast rows are
    /// appended. It is the greatest over all levels, so that one stale node cannot hide the rest.
    pub fn reach_of(store: &'a Store, listed: &ListedTree) -> Result<Option<Vec<u8>>> {
        let root = listed.read();
        let Some(tree) = root.and_then(|root| Self::at(store, root).ok()) else { return Ok(None) };
        let mut page = tree.read_root()?;
        let mut reach = Vec::new();
        while let Some(slot) = Node(&page).count().checked_sub(1) {
            reach = reach.max(Node(&page).key(slot));
            let Some(below) = Node(&page).level().checked_sub(1) else { break };
            page = tree.read(tree.child(&page, slot)?, below, AccessHint::Keep)?;
        }
        Ok(Some(reach))
    }

    /// Goes down to `key`, and checks each node's fences against its parent. Each node that starts
    /// at `key` is shown to `meet` while it is latched, so a walk from leaf to leaf meets each node
    /// once.
    pub fn walk_to(
        &self,
        key: &[u8],
        mut meet: impl FnMut(&PageRef<'a>) -> Result<()>,
    ) -> Result<Arrival<'a>> {
        let mut number = self.root.number;
        let mut parent = None::<(PageRef<'a>, usize)>;
        loop {
            let above = parent.as_ref().map(|(page, slot)| (Node(page), *slot));
            let hint = if above.is_some_and(|(node, _)| node.level() == 1) {
                AccessHint::Once
            } else {
                AccessHint::Keep
            };
            let misplaced = || self.misplaced(self.space.area.page(number));
            // A damaged link may lead to the parent, which is latched already, or to a map, which
            // `meet` may latch. Either could deadlock.
            let is_parent = parent.as_ref().is_some_and(|(page, _)| page.id().number == number);
            let page = match is_parent || matches!(map::locate(number), Some((_, 0))) {
                true => Err(misplaced()),
                false => self.store.read(&self.space.area, number, hint),
            };
            let page = match page
                .and_then(|page| fits_under(above, &page).then_some(page).ok_or_else(misplaced))
            {
                Ok(page) => page,
                Err(cause) if cause.is_damage() => {
                    let high = above.and_then(|(node, slot)| node.high_of_child(slot));
                    return Ok(Arrival::Lost { page: number, cause, high });
                }
                Err(cause) => return Err(cause),
            };
            if Node(&page).low() == key {
                meet(&page)?;
            }
            if Node(&page).level() == 0 {
                return Ok(Arrival::Leaf(page));
            }
            let slot = self.slot(&page, page.id(), Target::At(key))?;
            number = Node(&page).child(slot);
            if Node(&page).level() == 1 && !self.space.area.is_cached(number) {
                self.read_ahead(Node(&page), slot, Target::At(key));
            }
            parent = Some((page, slot));
        }
    }
}
