//! The pending list: clean-up that may happen only after a commit (P8).
//!
//! It is a tree of the kernel's own, keyed by transaction. A transaction adds its purge items as
//! ordinary steps, so they vanish if it rolls back and survive a crash if it commits.

use koda_buffer::{AccessHint, AreaId};
use koda_disk::codec::{Decoder, put_bytes, put_varint};

use crate::base::Result;
use crate::base::ids::{NOBODY, PENDING_ROOT, TreeId, TxnId};
use crate::btree::{Scope, Target, Tree};
use crate::catalog::Entry;
use crate::format::page::Op;
use crate::format::page::node::Node;
use crate::format::page::row::{Chain, Row};
use crate::format::record::RedoOnly;
use crate::mvcc::Garbage;
use crate::mvcc::purge_queue::Job;
use crate::store::Store;
use crate::store::space::MapEdit;
use crate::txn::engine::Engine;

/// Deleted keys are listed in purge items of about this size.
const GHOST_LIST_BYTES: usize = 2048;
/// A committer does its own purge items if they touch no more pages than this.
const LIGHT_PAGES: u64 = 64;

/// The key of an item in the list: its transaction, its number within that, the area of its chain
/// or else zero, and its kind.
type PurgeKey = [u8; 21];

#[derive(Clone, Copy, Debug)]
pub(crate) enum PurgeItem<'a> {
    /// Rows that were deleted or shrunk: a tree's id and a key for each.
    PurgeGhosts(&'a [u8]),
    /// The overflow chain of a record that was overwritten. The item's row now owns it.
    FreeChain(AreaId, Chain),
    /// The tree of a table that was dropped or truncated.
    FreeTree(Entry),
}

/// The last byte of a [`PurgeKey`].
mod kind {
    pub const PURGE_GHOSTS: u8 = 1;
    pub const FREE_CHAIN: u8 = 2;
    pub const FREE_TREE: u8 = 3;
}

impl<'a> PurgeItem<'a> {
    fn kind(&self) -> u8 {
        match self {
            PurgeItem::PurgeGhosts(_) => kind::PURGE_GHOSTS,
            PurgeItem::FreeChain(..) => kind::FREE_CHAIN,
            PurgeItem::FreeTree(_) => kind::FREE_TREE,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        match *self {
            PurgeItem::PurgeGhosts(list) => list.to_vec(),
            PurgeItem::FreeChain(_, chain) => chain.to_bytes().to_vec(),
            PurgeItem::FreeTree(entry) => entry.encode(),
        }
    }

    pub fn decode(key: &[u8], row: Row<'a>) -> Option<Self> {
        let [.., a, b, c, d, kind] = PurgeKey::try_from(key).ok()?;
        match kind {
            kind::PURGE_GHOSTS => Some(PurgeItem::PurgeGhosts(row.data)),
            kind::FREE_CHAIN => {
                Some(PurgeItem::FreeChain(AreaId(u32::from_be_bytes([a, b, c, d])), row.chain()?))
            }
            kind::FREE_TREE => Entry::decode(row.data).map(PurgeItem::FreeTree),
            _ => None,
        }
    }
}

/// What a transaction knows of the purge items that it has listed.
#[derive(Debug, Default)]
pub(crate) struct PurgeItems {
    count: u64,
    /// A guess at how many pages they will touch.
    pages: u64,
    garbage: Garbage,
    /// Deleted keys that are not in the pending list yet.
    ghosts: Vec<u8>,
}

impl PurgeItems {
    /// For purge items from before this open. They may be long, and any snapshot may need what they
    /// free.
    pub fn unknown() -> Self {
        let garbage = Garbage { bytes: 0, tree_maker: Some(NOBODY) };
        Self { count: 1, pages: LIGHT_PAGES + 1, garbage, ghosts: Vec::new() }
    }

    /// `None` if there are no purge items.
    #[inline]
    pub fn garbage(&self) -> Option<Garbage> {
        (self.count > 0).then_some(self.garbage)
    }

    pub fn is_light(&self) -> bool {
        self.pages <= LIGHT_PAGES
    }

    pub fn next_key(&mut self, txn: TxnId, item: &PurgeItem<'_>) -> PurgeKey {
        self.count += 1;
        let mut key = [0; 21];
        match item {
            PurgeItem::PurgeGhosts(list) => self.garbage.bytes += list.len() as u64,
            PurgeItem::FreeChain(area, chain) => {
                self.note_chain(*chain);
                key[16..20].copy_from_slice(&area.0.to_be_bytes());
            }
            PurgeItem::FreeTree(_) => self.pages += LIGHT_PAGES + 1,
        }
        key[20] = item.kind();
        key[..16].copy_from_slice([txn.0, self.count].map(u64::to_be_bytes).as_flattened());
        key
    }

    /// Notes a key to be purged. If its delete is later undone, the purge leaves the row alone.
    pub fn note_ghost(&mut self, tree: TreeId, key: &[u8]) {
        self.pages += 1;
        put_varint(&mut self.ghosts, tree.0);
        put_bytes(&mut self.ghosts, key);
    }

    /// A chain will be freed, by a purge item of its own or with its ghost.
    pub fn note_chain(&mut self, chain: Chain) {
        self.pages += u64::from(chain.len_bytes).div_ceil(koda_buffer::PAGE_BYTES as u64);
        self.garbage.bytes += u64::from(chain.len_bytes);
    }

    /// A tree that `maker` made will be freed.
    pub fn note_tree(&mut self, maker: TxnId) {
        let lowest = self.garbage.tree_maker.get_or_insert(maker);
        *lowest = maker.min(*lowest);
    }

    #[inline]
    pub fn has_many_ghosts(&self) -> bool {
        self.ghosts.len() >= GHOST_LIST_BYTES
    }

    pub fn ghosts(&self) -> &[u8] {
        &self.ghosts
    }

    /// Puts back what [`Self::ghosts`] once gave.
    pub fn restore_ghosts(&mut self, ghosts: &[u8]) {
        self.ghosts.extend_from_slice(ghosts);
    }

    pub fn clear_ghosts(&mut self) {
        self.ghosts.clear();
    }
}

pub(crate) fn tree(store: &Store) -> Tree<'_> {
    Tree { store, space: store.main(), root: store.main().area.page(PENDING_ROOT) }
}

/// The highest-numbered transaction that has purge items in the list.
pub(crate) fn last_owner(store: &Store) -> Result<Option<TxnId>> {
    tree(store).last_key()?.map(|key| owner(store, &key)).transpose()
}

/// The first transaction from `txn` on that has purge items in the list.
pub(crate) fn owner_from(store: &Store, txn: TxnId) -> Result<Option<TxnId>> {
    let mut from = Some(txn.0.to_be_bytes().to_vec());
    while let Some(key) = from {
        let leaf = tree(store).leaf(Target::At(&key), AccessHint::Keep)?;
        let node = Node(&leaf);
        let slot = node.rank(&key);
        if slot < node.count() {
            return owner(store, &node.key(slot)).map(Some);
        }
        from = node.high().map(<[u8]>::to_vec);
    }
    Ok(None)
}

fn owner(store: &Store, key: &[u8]) -> Result<TxnId> {
    key.first_chunk().map(|id| TxnId(u64::from_be_bytes(*id))).ok_or_else(|| malformed(store))
}

/// When a purge must break off, which it does with the error `Closed`. It can stop between any two
/// steps, and go on later. A step frees a page, or visits a leaf.
#[derive(Debug)]
pub(crate) enum Allowance {
    UntilClose,
    Steps(u32),
}

impl Allowance {
    fn take_step(&mut self, engine: &Engine) -> Result<()> {
        match self {
            Self::UntilClose | Self::Steps(0) => engine.check_running(),
            Self::Steps(left) => {
                *left -= 1;
                Ok(())
            }
        }
    }
}

/// Does the purge items of a transaction whose commit is durable. One thread at a time may do so.
pub(crate) fn drain(engine: &Engine, job: Job, allowance: &mut Allowance) -> Result<()> {
    // The purger's thread also sifts versions, and those take memory, so they come first.
    let give_way = || {
        if !job.light {
            engine.store.versions.retire_all();
        }
    };
    let store = &engine.store;
    let list = tree(&engine.store);
    while let Some((key, value)) = list.first_under(&job.txn.0.to_be_bytes())? {
        let mut pace = |store: &Store| {
            allowance.take_step(engine)?;
            give_way();
            store.make_room_to_purge()
        };
        pace(store)?;
        match PurgeItem::decode(&key, Row::of(&value)).ok_or_else(|| malformed(store))? {
            // An area that is offline can be dropped with pages still in use.
            PurgeItem::FreeChain(area, _) if store.spaces.is_dropped(area) => {}
            PurgeItem::FreeTree(entry) if store.spaces.is_dropped(entry.tree.root.area) => {
                engine.catalog.forget(entry)
            }
            PurgeItem::PurgeGhosts(ghosts) => purge_ghosts(engine, job, ghosts, allowance)?,
            PurgeItem::FreeChain(area, _) => free_chain(store, area, &key, pace)?,
            PurgeItem::FreeTree(entry) => {
                free_tree(engine, entry, &key, pace)?;
                continue;
            }
        }
        list.remove_key(&key, &mut RedoOnly::Purge.record())?;
    }
    Ok(())
}

fn purge_ghosts(engine: &Engine, job: Job, ghosts: &[u8], allowance: &mut Allowance) -> Result<()> {
    let scope = if job.light { Scope::Row } else { Scope::Leaf };
    let mut input = Decoder::new(ghosts);
    while !input.rest().is_empty() {
        let (id, key) =
            input.varint().zip(input.bytes()).ok_or_else(|| malformed(&engine.store))?;
        let Some(listed) = engine.catalog.tree(TreeId(id)) else { continue };
        let root = listed.read();
        if let Some(root) = root.filter(|root| !engine.store.spaces.is_dropped(root.area)) {
            let pace = |store: &Store| {
                allowance.take_step(engine).and_then(|()| store.make_room_to_purge())
            };
            Tree::at(&engine.store, root)?.clean(key, job.txn, scope, pace)?;
        }
    }
    Ok(())
}

fn free_chain(
    store: &Store,
    area: AreaId,
    item_key: &[u8],
    mut pace: impl FnMut(&Store) -> Result<()>,
) -> Result<()> {
    let holder = Tree { space: store.space(area)?, ..tree(store) };
    loop {
        pace(store)?;
        let mut leaf = tree(store).leaf_mut(item_key)?;
        let slot = Node(&leaf).search(item_key).map_err(|_| malformed(store))?;
        if !holder.shorten_chain(&mut leaf, slot)? {
            return Ok(());
        }
    }
}

fn free_tree(
    engine: &Engine,
    entry: Entry,
    item_key: &[u8],
    pace: impl FnMut(&Store) -> Result<()>,
) -> Result<()> {
    let store = &engine.store;
    engine.catalog.forget(entry);
    let doomed = Tree::at(store, entry.tree.root)?;
    doomed.free_all_but_root(pace)?;

    // The root and the purge item go in one record, so that the root is never freed twice.
    let mut leaf = tree(store).leaf_mut(item_key)?;
    let slot = Node(&leaf).search(item_key).map_err(|_| malformed(store))?;
    let MapEdit { mut map, op: free } = doomed.space.free(store, entry.tree.root.number)?;
    store.change(
        &mut RedoOnly::Purge.record(),
        [&mut leaf, &mut map],
        [Op::Remove { slot }, free],
    )?;
    drop(map);
    tree(store).tidy(leaf);
    Ok(())
}

pub(crate) fn malformed(store: &Store) -> crate::base::Error {
    store.damaged(tree(store).root, "the pending list has a malformed entry")
}
