//! Reading with no locks, through a view.

use bytes::Bytes;
use koda_buffer::{AccessHint, AreaId, PageRef};
use koda_wal::Lsn;

use crate::base::ids::TxnId;
use crate::base::key_range::{Direction, Interval};
use crate::base::{Error, ErrorKind, Result};
use crate::btree::{Target, Tree, Wanted};
use crate::catalog::TreeRef;
use crate::catalog::table_state::TableState;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::mvcc::{Sight, Standing};
use crate::store::space::Space;
use crate::txn::batch::{Batch, Request, Verdict, slots_in, stretch_read};
use crate::txn::engine::Engine;

#[inline]
pub(crate) fn get(
    engine: &Engine,
    sight: Sight<'_>,
    table: &TableState,
    key: &[u8],
    wanted: Wanted,
) -> Result<Option<Bytes>> {
    checked(engine, sight, table, || {
        let versions = &engine.store.versions;
        let (at, tree, leaf) = latch_leaf(engine, sight, table, Target::At(key), AccessHint::Keep)?;
        let Ok(slot) = Node(&leaf).search(key) else { return Ok(None) };
        let by = Row::of(Node(&leaf).value(slot)).stamp.writer();
        if sight.sees(by) {
            return tree.part_in(leaf, slot, wanted);
        }
        let entry = versions.txn_entry(by);
        drop(leaf);
        let older = versions.find(sight.view, at.id, key, entry)?;
        match wanted {
            Wanted::Record => older.map(|value| tree.record(Row::of(&value))).transpose(),
            Wanted::Presence => Ok(older.map(|_| Bytes::new())),
        }
    })
}

/// Fills `batch`, which is empty, unless `rest` runs out.
pub(crate) fn scan(
    engine: &Engine,
    sight: Sight<'_>,
    table: &TableState,
    rest: &mut Interval,
    request: Request,
    batch: &mut Batch,
) -> Result<()> {
    if request.for_update {
        let message = format!("a snapshot cannot read {table} for update");
        return Err(Error::new(ErrorKind::ReadOnly, message));
    }
    checked(engine, sight, table, || {
        let versions = &engine.store.versions;
        table.tree_in(sight)?;
        while batch.rows.is_empty() && !rest.is_empty() {
            let (at, tree, leaf) =
                latch_leaf(engine, sight, table, request.target(rest), request.hint())?;
            let stop = batch.fill(Node(&leaf), rest, request, |_, row| match row.stamp.writer() {
                by if sight.sees(by) => Verdict::Take,
                by => Verdict::Older(versions.txn_entry(by)),
            });
            let read = stretch_read(Node(&leaf), rest, request.direction, stop.as_ref());
            drop(leaf);
            batch.resolve(tree, request, rest, read, |key, by| {
                versions.find(sight.view, at.id, key, by)
            })?;
        }
        Ok(())
    })
}

/// Whether a transaction that `sight` does not see has committed a change to a key in `range`, or
/// to the whole table (S6).
pub(crate) fn has_changed(
    engine: &Engine,
    sight: Sight<'_>,
    table: &TableState,
    range: &Interval,
) -> Result<bool> {
    let (versions, view) = (&engine.store.versions, sight.view);
    checked(engine, sight, table, || {
        if table.is_reshaped_since(sight, |by| versions.standing(by).is_news_to(view)) {
            return Ok(true);
        }
        let id = table.tree_in(sight)?.id;
        if versions.is_latest(view) || range.is_empty() {
            return Ok(false);
        }
        let mut rest = range.clone();
        while !rest.is_empty() {
            let target = Target::At(&rest.start);
            let (_, _, leaf) = latch_leaf(engine, sight, table, target, AccessHint::Keep)?;
            let node = Node(&leaf);
            let mut being_written = Vec::new();
            for slot in slots_in(node, &rest) {
                let by = Row::of(node.value(slot)).stamp.writer();
                match (!view.sees(by)).then(|| versions.standing(by)) {
                    Some(Standing::Open(open)) => being_written.push((node.key(slot), open)),
                    Some(committed) if committed.is_news_to(view) => return Ok(true),
                    _ => {}
                }
            }
            let read = stretch_read(node, &rest, Direction::Forward, None);
            drop(leaf);
            for (key, open) in being_written {
                if versions.has_changed_under(view, id, &key, &open)? {
                    return Ok(true);
                }
            }
            rest.remove_from(Direction::Forward, read);
        }
        Ok(versions.has_vanished(view, id, range))
    })
}

/// The last record at `key` that is committed or is by `own`, and how far the journal must be
/// durable for it to stand. It gives up, with `None`, wherever only a view could tell that safely.
pub(super) fn get_settled(
    engine: &Engine,
    own: TxnId,
    table: &TableState,
    key: &[u8],
) -> Option<(Option<Bytes>, Lsn)> {
    let commit_of = |by| match (by != own).then(|| engine.store.versions.standing(by)) {
        Some(Standing::Open(_)) => None,
        Some(Standing::Committed { lsn, .. }) => Some(lsn),
        None => Some(Lsn::ZERO),
    };
    let event @ (maker, at) = table.last_event()?;
    let made = commit_of(maker)?;
    // Nothing keeps the tree from being freed, so this takes the same care as `latch_root`.
    let stands = || (table.last_event() == Some(event)).then_some(());
    let tree = Tree::at(&engine.store, at?.root).ok()?;
    let root = tree.read_root().ok()?;
    stands()?;
    let leaf = tree.descend(root, Target::At(key), AccessHint::Keep).ok()?;
    let found = match Node(&leaf).search(key) {
        Err(_) => (None, made),
        Ok(slot) => {
            let row = Row::of(Node(&leaf).value(slot));
            // An overflow chain is read with no latch, and might be freed meanwhile.
            let written = commit_of(row.stamp.writer()).filter(|_| row.chain().is_none())?;
            (tree.record_in(leaf, slot).ok()?, made.max(written))
        }
    };
    stands().and(tree.space.check_online().ok()).map(|()| found)
}

/// Once a view expires, its pages may be freed under it. So what was read, or looked damaged,
/// counts only if the view is still good afterwards, and the area is still online (O2).
#[inline]
pub(super) fn checked<T>(
    engine: &Engine,
    sight: Sight<'_>,
    table: &TableState,
    read: impl FnOnce() -> Result<T>,
) -> Result<T> {
    engine.check_readable()?;
    let space = engine.store.spaces.get(AreaId(table.id.area.0));
    let outcome = engine.guard(read);
    engine.check_readable().and_then(|()| sight.view.check())?;
    outcome.and_then(|found| space.map_or(Ok(()), Space::check_online).map(|()| found))
}

#[inline]
fn latch_leaf<'a>(
    engine: &'a Engine,
    sight: Sight<'_>,
    table: &TableState,
    target: Target<'_>,
    hint: AccessHint,
) -> Result<(TreeRef, Tree<'a>, PageRef<'a>)> {
    let (at, tree, root) = latch_root(engine, sight, table)?;
    Ok((at, tree, tree.descend(root, target, hint)?))
}

#[inline]
pub(super) fn latch_root<'a>(
    engine: &'a Engine,
    sight: Sight<'_>,
    table: &TableState,
) -> Result<(TreeRef, Tree<'a>, PageRef<'a>)> {
    loop {
        let at = table.tree_in(sight)?;
        let tree = Tree::at(&engine.store, at.root)?;
        let root = tree.read_root();
        // If the view has expired or the root has moved, this page may be part of another tree by
        // now, and going down from it would latch out of order. Only a moved root causes a retry.
        sight.view.check()?;
        if table.tree_in(sight)? == at {
            return Ok((at, tree, root?));
        }
    }
}
