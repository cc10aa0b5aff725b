//! Giving free space back to the file system, a page at a time, while transactions run.
//!
//! It joins neighbours that fit in one page, moves what is near the end of each file to free pages
//! before that, and cuts the end off. Nothing ever moves to a later page, so no file grows.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use koda_buffer::{AccessHint, AreaId, PAGE_BYTES, PageNo};

use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, LockWait, Result};
use crate::btree::{ListedTree, Stride, Target, Tree};
use crate::catalog::table_state::TableState;
use crate::db::Database;
use crate::format::page::node::Node;
use crate::format::page::overflow;
use crate::format::page::row::{Chain, Row};
use crate::ops::task::{Listener, Phase, wait_for};
use crate::store::Store;
use crate::store::space::Space;
use crate::txn::engine::Engine;
use crate::txn::{TxnState, pending};

/// Each round may leave work for the next. So may writers, for ever.
const MAX_ROUNDS: usize = 4;
/// Writers queue behind a wait for their table, so it is brief.
const LOCK_WAIT: Duration = Duration::from_millis(20);
const LOCK_TRIES: usize = 3;
/// The file system may hold commits up while it frees this many pages.
const CUT_PAGES: u32 = 1024;
/// A backup or a check may take hours, or its client may have stalled, so the cut does not wait it
/// out.
const CUT_WAIT: Duration = Duration::from_millis(500);

/// What a compaction did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compaction {
    /// The size of the storage areas' files before.
    pub before_bytes: u64,
    /// Their size after.
    pub after_bytes: u64,
    /// The free space that is still in them, since what lies beyond it was locked or is needed by a
    /// snapshot, or the cut was put off. The reserve for a full disk does not count.
    pub free_bytes: u64,
    /// A backup, check, repair or salvage was reading the files, so none was cut short. The next
    /// compaction does that.
    pub cut_put_off: bool,
}
wire_struct!(Compaction { before_bytes, after_bytes, free_bytes, cut_put_off });

pub(crate) fn compact(db: &Database, listener: Listener<'_>) -> Result<Compaction> {
    let engine = db.engine();
    let store = &db.engine().store;
    store.make_room()?;
    let size = || store.spaces.online().map(|space| space.area.len_bytes()).sum();
    let before_bytes = size();
    engine.purger.catch_up_wholly(engine)?;
    let mut phase = Phase::begin(listener, "packing pages", None)?;
    for (_, listed) in engine.catalog.trees() {
        // Joining two parents makes neighbours of their children.
        for _ in 0..MAX_ROUNDS {
            let packed =
                each_node(store, &listed, &mut phase, |tree, key, level| tree.pack_at(key, level));
            if !unless_gone(engine, packed)? {
                break;
            }
        }
    }
    for _ in 0..MAX_ROUNDS {
        let moved = lower_all(db, &mut Phase::begin(listener, "moving pages", None)?)?;
        engine.purger.catch_up_wholly(engine)?;
        if !moved {
            break;
        }
    }
    let alone = || store.spaces.extent.try_write();
    let alone = wait_for(listener, "waiting for a backup or a check", CUT_WAIT, alone)?;
    let cut_put_off = alone.is_none();
    let _shared = cut_put_off.then(|| store.spaces.extent.read());
    let mut free_bytes = 0;
    for space in store.spaces.online() {
        if !cut_put_off {
            unless_gone(engine, cut(engine, space))?;
        }
        let used_bytes = used_pages(store, space)
            .map(|pages| space.with_headroom(PageNo(pages)).offset_bytes() + PAGE_BYTES as u64);
        free_bytes += unless_gone(
            engine,
            used_bytes.map(|used| space.area.len_bytes().saturating_sub(used)),
        )?;
    }
    Ok(Compaction { before_bytes, after_bytes: size(), free_bytes, cut_put_off })
}

/// An area that has gone offline or been dropped meanwhile has nothing more to compact.
fn unless_gone<T: Default>(engine: &Engine, outcome: Result<T>) -> Result<T> {
    outcome.or_else(|error| match error.kind() {
        ErrorKind::AreaOffline | ErrorKind::Closed => engine.check_running().map(|()| T::default()),
        _ => Err(error),
    })
}

/// How many of an area's pages are in use, apart from its header.
fn used_pages(store: &Store, space: &Space) -> Result<u32> {
    Ok(space.usage(store)?.pages().count() as u32)
}

/// Returns whether anything moved.
fn lower_all(db: &Database, phase: &mut Phase<'_>) -> Result<bool> {
    let engine = db.engine();
    let store = &db.engine().store;
    let mut moved = false;
    // If every page in use were at the start of its file, this would be the last.
    let extent = store.spaces.extent.read();
    let mut boundaries = BTreeMap::<AreaId, PageNo>::new();
    for space in store.spaces.online() {
        let used = unless_gone(engine, used_pages(store, space).map(Some))?;
        boundaries.extend(used.map(|pages| (space.area.id(), PageNo(pages))));
    }
    drop(extent);
    let boundary = |area| boundaries.get(&area).copied().unwrap_or(PageNo(u32::MAX));
    let list = std::sync::Arc::new(ListedTree::new(Some(pending::tree(store).root)));
    for listed in engine.catalog.trees().into_iter().map(|(_, listed)| listed).chain([list]) {
        let lower =
            |tree: Tree<'_>, key: &[u8], level| tree.lower_at(key, level, boundary(tree.root.area));
        moved |= unless_gone(engine, each_node(store, &listed, phase, lower))?;
    }
    let mut allowance = Allowance::default();
    for table in engine.catalog.tables() {
        let Some(root) =
            table.tree().ok().map(|tree| tree.root).filter(|root| store.space(root.area).is_ok())
        else {
            continue;
        };
        if root.number > boundary(root.area) {
            let tries = (0..LOCK_TRIES).map(|_| {
                in_brief_txn(db, LockWait::Timeout(LOCK_WAIT), |txn| txn.lower_root(engine, &table))
            });
            moved |= unless_gone(
                engine,
                tries.filter_map(Result::transpose).next().unwrap_or(Ok(false)),
            )?;
        }
        let lowered = lower_chains(db, &table, boundary(root.area), &mut allowance, phase);
        moved |= unless_gone(engine, lowered)?;
    }
    Ok(moved)
}

/// Takes `step` along each level of a tree, from the leaves up. Returns whether any changed it.
fn each_node(
    store: &Store,
    listed: &ListedTree,
    phase: &mut Phase<'_>,
    step: impl Fn(Tree<'_>, &[u8], u8) -> Result<Stride>,
) -> Result<bool> {
    let Some(reach) = Tree::reach_of(store, listed)? else { return Ok(false) };
    let mut changed = false;
    for level in 0..u8::MAX {
        let mut next = Some(Vec::new());
        while let Some(key) = next.filter(|key| *key <= reach) {
            let root = listed.read();
            let Some(tree) = root.and_then(|root| Tree::at(store, root).ok()) else {
                return Ok(changed);
            };
            if key.is_empty() && Node(&*tree.read_root()?).level() <= level {
                return Ok(changed);
            }
            let stride = step(tree, &key, level)?;
            drop(root);
            changed |= stride.changed;
            next = stride.next;
            phase.dirty(store, stride.changed.into())?;
            phase.advance(PAGE_BYTES)?;
        }
    }
    Ok(changed)
}

/// Writes again each record whose chain reaches past `boundary`, if it would then end earlier.
fn lower_chains(
    db: &Database,
    table: &TableState,
    boundary: PageNo,
    allowance: &mut Allowance,
    phase: &mut Phase<'_>,
) -> Result<bool> {
    let engine = db.engine();
    let store = &db.engine().store;
    let Some(listed) = table.tree().ok().and_then(|tree| engine.catalog.tree(tree.id)) else {
        return Ok(false);
    };
    let Some(reach) = Tree::reach_of(store, &listed)? else { return Ok(false) };
    let mut next = Some(Vec::new());
    let mut moved = false;
    while let Some(from) = next.filter(|from| *from <= reach) {
        let root = listed.read();
        let Some(tree) = root.and_then(|root| Tree::at(store, root).ok()) else { break };
        let leaf = tree.leaf(Target::At(&from), AccessHint::Once)?;
        let node = Node(&leaf);
        let chain_at =
            |slot| Some(Row::of(node.value(slot))).filter(|row| !row.stamp.is_ghost())?.chain();
        let chains: Vec<_> = (node.rank(&from)..node.count())
            .filter_map(|slot| chain_at(slot).map(|chain| (node.key(slot), chain)))
            .collect();
        next = node.high().map(<[u8]>::to_vec);
        drop((leaf, root));
        for (key, chain) in chains {
            if would_gain(store, tree.space, chain, boundary)? && allowance.take(engine, chain)? {
                moved |= in_brief_txn(db, LockWait::Never, |txn| txn.rewrite(engine, table, &key))?
                    .is_some();
                phase.dirty(store, chain.len_bytes as usize / PAGE_BYTES + 1)?;
            }
            phase.advance(chain.len_bytes as usize)?;
        }
        phase.advance(PAGE_BYTES)?;
    }
    Ok(moved)
}

/// Whether writing `chain` again would move its last page down. The chain may be freed while it is
/// read, so this is only a guess.
fn would_gain(store: &Store, space: &Space, chain: Chain, boundary: PageNo) -> Result<bool> {
    let pages = (chain.len_bytes as usize).div_ceil(overflow::PIECE_BYTES);
    let next = |&page: &PageNo| {
        overflow::decode(&*store.read(&space.area, page, AccessHint::Once).ok()?)?.1
    };
    let last = std::iter::successors(chain.first, next).take(pages).max();
    let Some(last) = last.filter(|&last| last > boundary) else { return Ok(false) };
    let _extent = store.spaces.extent.read();
    space.has_free_before(store, last, pages)
}

/// Limits how many records are rewritten. Snapshots keep each old chain, and expire if too much is
/// kept for them, so half of their room is left to the writers.
#[derive(Default)]
struct Allowance {
    /// Bytes that have been rewritten, and may not have been charged to the snapshots yet.
    unsettled_bytes: u64,
}

impl Allowance {
    fn take(&mut self, engine: &Engine, chain: Chain) -> Result<bool> {
        let versions = &engine.store.versions;
        let len = u64::from(chain.len_bytes);
        let fits = |bytes| {
            let census = versions.census();
            census.snapshots == 0 || census.bytes + bytes <= versions.max_bytes().load(Relaxed) / 2
        };
        if self.unsettled_bytes > 0 && !fits(self.unsettled_bytes + len) {
            engine.purger.catch_up(engine)?;
            self.unsettled_bytes = 0;
        }
        let is_granted = fits(self.unsettled_bytes + len);
        self.unsettled_bytes += if is_granted { len } else { 0 };
        Ok(is_granted)
    }
}

/// Runs `body` in a transaction that does not wait for the disk. There is no result if it had to
/// give way to another.
fn in_brief_txn<T>(
    db: &Database,
    wait: LockWait,
    mut body: impl FnMut(&mut TxnState) -> Result<T>,
) -> Result<Option<T>> {
    let mut txn = db.begin()?;
    txn.set_lock_wait(wait);
    match txn.call(|_, txn| body(txn)) {
        Ok(value) => txn.commit_pipelined().map(|_| Some(value)),
        Err(error) if error.is_retryable() || error.kind() == ErrorKind::TableGone => Ok(None),
        Err(error) => Err(error),
    }
}

/// Cuts the free end off a file. The caller has the `extent` to itself.
fn cut(engine: &Engine, space: &Space) -> Result<()> {
    let store = &engine.store;
    // While checkpoints are kept out, the area is not dropped or replaced, nor the database closed.
    let keep_in_place = || {
        let running = store.checkpoints.exclude();
        engine.check_running().and(space.check_online())?;
        Ok::<_, Error>(Some(running).filter(|_| !store.spaces.is_dropped(space.area.id())))
    };
    let Some(running) = keep_in_place()? else { return Ok(()) };
    while space.drop_region(store)? {}
    let last = space.plan_cut(store)?;
    store.checkpoints.take_within(store, &running)?;
    drop(running);
    let mut end = (space.area.len_bytes() / PAGE_BYTES as u64).min(u32::MAX.into()) as u32;
    while end > last.0
        && let Some(_running) = keep_in_place()?
    {
        end = end.saturating_sub(CUT_PAGES).max(last.0);
        store.cache.trim(&space.area, PageNo(end)).map_err(Error::buffer)?;
    }
    Ok(())
}
