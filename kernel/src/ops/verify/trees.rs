//! One pass over every tree and chain, a leaf at a time.

use std::collections::{BTreeMap, BTreeSet};

use koda_buffer::{AccessHint, AreaId, PAGE_BYTES, PageId, PageNo};
use koda_wal::Lsn;
use parking_lot::RwLock;

use super::Faults;
use crate::base::ids::CATALOG_TREE;
use crate::base::{Error, ErrorKind, Result};
use crate::btree::{Arrival, ListedTree, Target, Tree};
use crate::format::page::node::Node;
use crate::format::page::overflow::{self, PIECE_BYTES};
use crate::format::page::row::{Chain, Row};
use crate::ops::task::Phase;
use crate::store::space::Space;
use crate::txn::engine::Engine;
use crate::txn::pending::{self, PurgeItem};

/// A bit for each page.
#[derive(Default)]
pub(super) struct PageSet(BTreeMap<(AreaId, u32), u64>);

impl PageSet {
    /// Returns whether it is new.
    fn insert(&mut self, page: PageId) -> bool {
        let word = self.0.entry((page.area, page.number.0 / 64)).or_default();
        let bit = 1 << (page.number.0 % 64);
        std::mem::replace(word, *word | bit) & bit == 0
    }

    pub fn contains(&self, page: PageId) -> bool {
        self.0
            .get(&(page.area, page.number.0 / 64))
            .is_some_and(|word| word >> (page.number.0 % 64) & 1 == 1)
    }
}

pub(super) struct Pass<'a, 'b> {
    engine: &'a Engine,
    faults: &'a mut Faults,
    phase: Phase<'b>,
    began: Lsn,
    /// The name of the table that is being walked.
    table: Option<String>,
    pub reached: PageSet,
    /// The areas where some pages in use may not have been reached.
    pub partial: BTreeSet<AreaId>,
}

/// A row that owns a chain.
struct Owner {
    key: Vec<u8>,
    value: Vec<u8>,
}

impl<'a, 'b> Pass<'a, 'b> {
    pub fn run(engine: &'a Engine, faults: &'a mut Faults, phase: Phase<'b>) -> Result<Self> {
        let began = engine.store.journal.end();
        let mut pass = Self {
            engine,
            faults,
            phase,
            began,
            table: None,
            reached: PageSet::default(),
            partial: BTreeSet::new(),
        };
        let tables = engine.catalog.tables();
        let by_number: BTreeMap<_, _> = tables
            .iter()
            .flat_map(|table| table.tree_ids().into_iter().map(move |id| (id, table)))
            .collect();
        for (id, listed) in engine.catalog.trees() {
            pass.table =
                by_number.get(&id).filter(|_| id != CATALOG_TREE).map(|table| table.name());
            pass.walk(&listed)?;
        }
        // Last, since a chain moves from its row to this list.
        pass.table = None;
        pass.walk(&RwLock::new(Some(pending::tree(&engine.store).root))).map(|()| pass)
    }

    fn walk(&mut self, listed: &ListedTree) -> Result<()> {
        let store = &self.engine.store;
        let mut next = Some(Vec::new());
        // If damage hides that, the walk goes on until it meets the damage.
        let reach = Tree::reach_of(store, listed).ok().flatten();
        while let Some(key) = next.take_if(|key| reach.as_ref().is_none_or(|reach| &*key <= reach))
        {
            let root = listed.read();
            let Some(tree) = root.and_then(|root| Tree::at(store, root).ok()) else { break };
            let stepped = self.step(tree, &key);
            drop(root);
            match stepped {
                Err(error) if error.kind() == ErrorKind::AreaOffline => break,
                stepped => next = stepped?,
            }
            self.phase.advance(PAGE_BYTES)?;
        }
        Ok(())
    }

    /// Checks the path to the leaf at `key`, and its chains. Returns where the next leaf starts.
    fn step(&mut self, tree: Tree<'a>, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let arrival = tree.walk_to(key, |page| {
            let flaw = self.reach(tree.space, page.id(), page.lsn(), true);
            flaw.inspect(|flaw| self.note(tree.space, page.id(), flaw));
            Ok(())
        })?;
        let leaf = match arrival {
            Arrival::Leaf(leaf) => leaf,
            Arrival::Lost { page, cause, high } => {
                self.note(tree.space, tree.space.area.page(page), &cause);
                return Ok(high);
            }
        };
        let node = Node(&leaf);
        let is_list = tree.root == pending::tree(tree.store).root;
        let rows = (node.rank(key)..node.count())
            .filter(|&slot| is_list || Row::of(node.value(slot)).chain().is_some());
        let owners: Vec<_> = rows
            .map(|slot| Owner { key: node.key(slot), value: node.value(slot).to_vec() })
            .collect();
        let high = node.high().map(<[u8]>::to_vec);
        let id = leaf.id();
        drop(leaf);
        for owner in owners {
            let row = Row::of(&owner.value);
            match (is_list, row.chain(), PurgeItem::decode(&owner.key, row)) {
                (false, Some(chain), _) => {
                    self.chain(tree, tree.space, &owner, chain, !row.stamp.is_ghost())?
                }
                (true, _, Some(PurgeItem::FreeChain(area, chain))) => {
                    if let Ok(space) = tree.store.space(area) {
                        self.chain(tree, space, &owner, chain, false)?;
                    }
                }
                (true, _, Some(PurgeItem::FreeTree(entry)))
                    if self.engine.catalog.tree(entry.tree.id).is_none() =>
                {
                    self.partial.insert(entry.tree.root.area);
                }
                (true, _, None) => self.note(tree.space, id, &pending::malformed(tree.store)),
                _ => {}
            }
        }
        Ok(high)
    }

    /// A chain that is not `live` may have lost its first pages, and have been met under its row.
    fn chain(
        &mut self,
        tree: Tree<'a>,
        space: &Space,
        owner: &Owner,
        chain: Chain,
        live: bool,
    ) -> Result<()> {
        let mut next = chain.first;
        let mut last = PageNo::HEADER;
        let mut left = (chain.len_bytes as usize).div_ceil(PIECE_BYTES);
        let broken =
            |page| tree.store.damaged(space.area.page(page), "its overflow chain is broken");
        let flaw = loop {
            let Some(number) = next else { break (live && left > 0).then(|| broken(last)) };
            if left == 0 {
                break Some(broken(last));
            }
            last = number;
            left -= 1;
            let (link, lsn) = match tree.store.read(&space.area, number, AccessHint::Once) {
                Ok(page) => (overflow::decode(&page).map(|(_, link)| link), page.lsn()),
                Err(error) if error.is_damage() => break Some(error),
                Err(error) => return Err(error),
            };
            match (link, self.reach(space, space.area.page(number), lsn, live)) {
                (Some(link), None) => next = link,
                (_, flaw) => break flaw.or_else(|| Some(broken(number))),
            }
        };
        // A chain is freed only after its row has changed.
        if let Some(flaw) = flaw {
            let leaf = tree.leaf(Target::At(&owner.key), AccessHint::Once)?;
            if Node(&leaf)
                .search(&owner.key)
                .is_ok_and(|slot| Node(&leaf).value(slot) == owner.value)
            {
                self.note(space, space.area.page(last), &flaw);
            }
        }
        Ok(())
    }

    /// Notes that something links to `page`, and says what is wrong with that.
    fn reach(&mut self, space: &Space, page: PageId, lsn: Lsn, once: bool) -> Option<Error> {
        let store = &self.engine.store;
        self.faults.blame(page, self.table.as_deref());
        if !self.reached.insert(page) && once && lsn <= self.began {
            return Some(store.damaged(page, "it is linked twice"));
        }
        let is_free = space.is_used(store, page.number).is_ok_and(|used| !used);
        is_free.then(|| store.damaged(page, "it is linked, yet free"))
    }

    fn note(&mut self, space: &Space, page: PageId, flaw: &Error) {
        self.partial.insert(page.area);
        self.faults.add(space, page, self.table.as_deref(), flaw);
    }
}
