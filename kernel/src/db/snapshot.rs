//! Reading with no locks, through a [`View`].

use std::fmt;
use std::ops::Deref;

use bytes::Bytes;
use koda_buffer::{AccessHint, AreaId, PageRef};

use crate::base::key_range::Interval;
use crate::base::{Error, ErrorKind, Result};
use crate::btree::{Target, Tree};
use crate::catalog::TreeRef;
use crate::catalog::table_state::TableState;
use crate::db::reader::Source;
use crate::db::{Database, Reader};
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::mvcc::View;
use crate::store::space::Space;
use crate::txn::batch::{Batch, Request, Verdict, stretch_read};
use crate::txn::engine::Engine;

/// The database as it was at one moment: every commit that had been acknowledged by then, and none
/// that was not durable. It reads as a [`Reader`], from any number of threads.
///
/// It takes no locks, waits for nobody, and makes nobody wait. While it is open, each record that
/// is overwritten has one older version kept for it. If those pass
/// [their limit](crate::Options::max_snapshot_bytes), its reads fail with
/// [`ErrorKind::SnapshotExpired`].
#[must_use]
pub struct Snapshot(Reader);

impl Snapshot {
    #[inline]
    pub(crate) fn take(db: Database) -> Result<Self> {
        db.engine().check_running()?;
        let source = Source::View(db.engine().store.versions.view());
        Ok(Self(Reader { db, source }))
    }
}

impl Deref for Snapshot {
    type Target = Reader;

    #[inline]
    fn deref(&self) -> &Reader {
        &self.0
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[inline]
pub(crate) fn get(
    engine: &Engine,
    view: &View,
    table: &TableState,
    key: &[u8],
) -> Result<Option<Bytes>> {
    checked(engine, view, table, || {
        let versions = &engine.store.versions;
        let (at, tree, leaf) = latch_leaf(engine, view, table, Target::At(key), AccessHint::Keep)?;
        let Ok(slot) = Node(&leaf).search(key) else { return Ok(None) };
        let by = Row::of(Node(&leaf).value(slot)).stamp.writer();
        if view.sees(by) {
            return tree.record_in(leaf, slot);
        }
        let entry = versions.txn_entry(by);
        drop(leaf);
        let older = versions.find(view, at.id, key, entry)?;
        older.map(|value| tree.record(Row::of(&value))).transpose()
    })
}

/// Fills `batch`, which is empty, unless `rest` runs out.
pub(crate) fn scan(
    engine: &Engine,
    view: &View,
    table: &TableState,
    rest: &mut Interval,
    request: Request,
    batch: &mut Batch,
) -> Result<()> {
    if request.for_update {
        let message = format!("a snapshot cannot read {table} for update");
        return Err(Error::new(ErrorKind::ReadOnly, message));
    }
    checked(engine, view, table, || {
        let versions = &engine.store.versions;
        table.tree_in(view)?;
        while batch.rows.is_empty() && !rest.is_empty() {
            let (at, tree, leaf) =
                latch_leaf(engine, view, table, request.target(rest), request.hint())?;
            let stop = batch.fill(Node(&leaf), rest, request, |_, row| match row.stamp.writer() {
                by if view.sees(by) => Verdict::Take,
                by => Verdict::Older(versions.txn_entry(by)),
            });
            let read = stretch_read(Node(&leaf), rest, request.direction, stop.as_ref());
            drop(leaf);
            batch.resolve(tree, request, rest, read, |key, by| {
                versions.find(view, at.id, key, by)
            })?;
        }
        Ok(())
    })
}

/// Once a view expires, its pages may be freed under it. So what was read, or looked damaged,
/// counts only if the view is still good afterwards, and the area is still online (O2).
#[inline]
fn checked<T>(
    engine: &Engine,
    view: &View,
    table: &TableState,
    read: impl FnOnce() -> Result<T>,
) -> Result<T> {
    engine.check_running()?;
    let space = engine.store.spaces.get(AreaId(table.id.area.0));
    let outcome = engine.guard(read);
    engine.check_running().and_then(|()| view.check())?;
    outcome.and_then(|found| space.map_or(Ok(()), Space::check_online).map(|()| found))
}

#[inline]
fn latch_leaf<'a>(
    engine: &'a Engine,
    view: &View,
    table: &TableState,
    target: Target<'_>,
    hint: AccessHint,
) -> Result<(TreeRef, Tree<'a>, PageRef<'a>)> {
    loop {
        let at = table.tree_in(view)?;
        let tree = Tree::at(&engine.store, at.root)?;
        let root = tree.read_root();
        // If the view has expired or the root has moved, this page may be part of another tree by
        // now, and going down from it would latch out of order. Only a moved root causes a retry.
        view.check()?;
        if table.tree_in(view)? == at {
            return Ok((at, tree, tree.descend(root?, target, hint)?));
        }
    }
}
