//! Recovery: analysis, redo and undo, after ARIES.

mod analysis;
mod files;
mod progress;
mod salvage;

use std::collections::BTreeMap;
use std::sync::Arc;

use koda_buffer::{Need, PageNo};
use koda_disk::Disk;
use koda_wal::Lsn;

use crate::ids::{CATALOG_ROOT, PENDING_ROOT, TxnId};
use crate::layout::Layout;
use crate::page::{NodeImage, Op, map};
use crate::record::{Head, Upkeep};
use crate::store::Store;
use crate::txn::Trail;
use crate::{Error, Options, Result};
use analysis::Analysis;
pub(crate) use progress::{Meter, Watcher};
pub use progress::{RecoveryPhase, RecoveryProgress};
pub use salvage::Loss;
pub(crate) use salvage::salvage;

/// Reads in flight while pages are fetched for redo.
const READERS: usize = 32;
/// Undo reports its progress after this much journal.
const UNDO_STRIDE_BYTES: u64 = 1 << 20;

/// What opening a database had to do. It is all zero after a clean close.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// Journal records that were checked against their pages, and repeated where missing.
    pub redone_records: u64,
    /// Unfinished transactions that were rolled back.
    pub undone_transactions: u64,
    /// The changes that those had made.
    pub undone_changes: u64,
}

/// Returns a store that holds the work of every committed transaction, and of no other.
pub(crate) fn open(
    options: &Options,
    disk: &Arc<dyn Disk>,
    files: &Layout,
) -> Result<(Store, Recovery)> {
    let (journal, found) = files::open_journal(options, disk, files)?;
    let store = files::open_store(options, disk, files, Arc::new(journal), &found)?;
    if store.journal.end() == Lsn::ZERO {
        create_trees(&store)?;
        return Ok((store, Recovery::default()));
    }
    let mut moved = false;
    for space in store.spaces.iter() {
        // This fails if the file is ahead of the journal.
        store.read(&space.area, PageNo::HEADER, Need::Keep)?;
        moved |= space.site.as_ref() != found.areas.get(&space.area.id()).map(|area| &area.site);
    }
    if options.threads {
        read_ahead(&store, &found);
    }
    let redone_records = redo(&store, found.redo_from, options)?;
    let undone_changes = undo(&store, &found.unfinished, options)?;
    if moved && !store.read_only {
        store.checkpoints.take(&store)?;
    }
    let undone_transactions = found.unfinished.len() as u64;
    Ok((store, Recovery { redone_records, undone_transactions, undone_changes }))
}

/// The database's first record: its first map page and its own two trees.
fn create_trees(store: &Store) -> Result<()> {
    let latch = |page, need| store.write(&store.main().area, page, need);
    let mut header = latch(PageNo::HEADER, Need::Keep)?;
    let mut map = latch(map::page_of(0, 0), Need::Blank)?;
    let (mut catalog, mut pending) =
        (latch(CATALOG_ROOT, Need::Blank)?, latch(PENDING_ROOT, Need::Blank)?);
    let (mut first_map, empty) = (map::FRESH, NodeImage::new(0, &[], None));
    first_map[map::FRESH.len() - 1] = 0b111; // The map itself, and the two roots.
    let ops = [
        Op::SetRegions { count: 1 },
        Op::Format { front: &first_map, back: &[] },
        empty.op(),
        empty.op(),
    ];
    let pages = [&mut header, &mut map, &mut catalog, &mut pending];
    store.change(&mut Upkeep::Create.record(), pages, ops).map(drop)
}

/// Fetches the pages that redo will want, many at a time. It meets any failure again for itself.
fn read_ahead(store: &Store, found: &Analysis) {
    let mut pages: Vec<_> =
        found.touched.keys().copied().take(store.cache.capacity() / 4 * 3).collect();
    if pages.len() < READERS {
        return;
    }
    pages.sort_unstable();
    std::thread::scope(|scope| {
        for share in pages.chunks(pages.len().div_ceil(READERS)) {
            let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                for page in share {
                    let _ = store
                        .space(page.area)
                        .and_then(|space| store.read(&space.area, page.number, Need::Keep));
                }
            });
        }
    });
}

/// Repeats history, for unfinished transactions too, so that undo finds the trees sound.
fn redo(store: &Store, from: Lsn, options: &Options) -> Result<u64> {
    let _span = tracing::debug_span!("redo", %from).entered();
    let (mut reader, mut lsn, mut records) = (store.journal.reader(), from, 0);
    let mut meter =
        options.meter(RecoveryPhase::Redo, Some(store.journal.end().get() - from.get()));
    while let Some(record) = reader.read(lsn)? {
        meter.advance(record.span.end.get() - lsn.get());
        let (_, parts) = Head::decode(lsn, record.bytes)?;
        records += u64::from(!parts.is_empty());
        lsn = record.span.end;
        for part in parts {
            let (page, op) = part?;
            let need = if op.replaces_page() { Need::Blank } else { Need::Keep };
            let (area, apply) =
                (&store.space(page.area)?.area, |body: &mut _| op.apply(page.number, body));
            store.cache.redo(area, page.number, need, lsn, apply).map_err(Error::buffer)?;
        }
    }
    Ok(records)
}

/// The unfinished held their locks to the end, so they touch different rows, and any order will
/// do. All are listed first, since a checkpoint may come in the middle.
fn undo(store: &Store, unfinished: &BTreeMap<TxnId, Lsn>, options: &Options) -> Result<u64> {
    let _span = tracing::debug_span!("undo", transactions = unfinished.len()).entered();
    let trails: Vec<_> =
        unfinished.iter().map(|(&txn, &last)| Trail::recovered(store, txn, last)).collect();
    let start = store.journal.start().get();
    let total = unfinished.values().map(|last| last.get().saturating_sub(start)).sum();
    let (mut meter, mut changes) = (options.meter(RecoveryPhase::Undo, Some(total)), 0);
    for mut trail in trails {
        while let Some(last) = trail.last.map(Lsn::get) {
            changes +=
                trail.roll_back_to(store, last.checked_sub(UNDO_STRIDE_BYTES).map(Lsn::new))?;
            meter.advance(last - trail.last.map_or(start, Lsn::get).min(last));
        }
        store.versions.leave(trail.txn);
    }
    Ok(changes)
}
