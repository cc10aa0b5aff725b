//! A check of a quiet database's whole structure, for tests.

use std::collections::BTreeSet;

use koda_buffer::{AccessHint, PageId, PageNo};

use crate::base::Result;
use crate::base::ids::CATALOG_ROOT;
use crate::btree::Tree;
use crate::catalog::Entry;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::format::page::{self, map, overflow};
use crate::store::Store;
use crate::txn::pending;

/// Returns the pages in use. The pending list must have been drained.
pub(crate) fn audit(store: &Store) -> Result<u64> {
    store.spaces.iter().try_for_each(|space| space.check_online())?;
    if pending::last_owner(store)?.is_some() {
        return Err(store.damaged(pending::tree(store).root, "purge items have been forgotten"));
    }
    let catalog = Tree::at(store, store.main().area.page(CATALOG_ROOT))?;
    let mut roots = vec![catalog.root, pending::tree(store).root];
    catalog.for_each(|key, row| {
        let entry = Entry::decode(row.trimmed().data).filter(|_| !crate::catalog::is_note(key));
        roots.extend(entry.map(|entry| entry.tree.root));
        Ok(())
    })?;
    let mut audit = Audit { store, reached: BTreeSet::new() };
    for root in roots {
        audit.node(root, None, &[], None)?;
    }

    for space in store.spaces.iter() {
        let usage = space.usage(store)?;
        let is_map = |&page: &PageNo| map::locate(page).is_some_and(|(_, bit)| bit == 0);
        let mut used = usage.pages().filter(|page| !is_map(page)).map(|page| space.area.page(page));
        if let Some(page) = used.find(|page| !audit.reached.contains(page)) {
            return Err(store.damaged(page, "it has leaked"));
        }
        let mut linked = audit.reached.iter().filter(|page| page.area == space.area.id());
        if let Some(&page) = linked.find(|page| !usage.contains(page.number)) {
            return Err(store.damaged(page, "it is linked, yet free"));
        }
    }
    Ok(audit.reached.len() as u64)
}

struct Audit<'a> {
    store: &'a Store,
    reached: BTreeSet<PageId>,
}

impl Audit<'_> {
    fn reach(&mut self, id: PageId) -> Result<Box<koda_buffer::Body>> {
        let body = Box::new(*self.store.read(
            &self.store.space(id.area)?.area,
            id.number,
            AccessHint::Once,
        )?);
        page::check(id.number, &body).map_err(|flaw| self.store.damaged(id, flaw))?;
        match self.reached.insert(id) {
            true => Ok(body),
            false => Err(self.store.damaged(id, "it is linked twice")),
        }
    }

    fn node(
        &mut self,
        id: PageId,
        level: Option<u8>,
        low: &[u8],
        high: Option<&[u8]>,
    ) -> Result<()> {
        let store = self.store;
        let body = self.reach(id)?;
        let node = Node(&body);
        let fits = Node::level_of(&body)
            .is_some_and(|found| level.is_none_or(|level| level == found))
            && (node.low(), node.high()) == (low, high)
            && (node.level() == 0 || (node.count() > 0 && node.key(0) == low));
        if !fits {
            return Err(store.damaged(id, "it does not fit its place"));
        }
        for slot in 0..node.count() {
            if let Some(below) = node.level().checked_sub(1) {
                let next = (slot + 1 < node.count()).then(|| node.key(slot + 1));
                let child = PageId { number: node.child(slot), ..id };
                self.node(child, Some(below), &node.key(slot), next.as_deref().or(high))?;
                continue;
            }
            let row = Row::of(node.value(slot));
            if row.stamp.is_ghost() {
                return Err(store.damaged(id, "a ghost has been forgotten"));
            }
            let mut next = row.chain().and_then(|chain| chain.first);
            while let Some(number) = next {
                let piece = self.reach(PageId { number, ..id })?;
                next = overflow::decode(&piece)
                    .ok_or_else(|| store.damaged(id, "a chain is broken"))?
                    .1;
            }
        }
        Ok(())
    }
}
