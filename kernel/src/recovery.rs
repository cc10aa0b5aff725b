//! Opening a database's files, and recovering them: analysis, redo and undo, after ARIES.
//!
//! The journal always reaches back to the last checkpoint's redo point, and to the first record
//! of every unfinished transaction. So one pass over it finds all that recovery needs to know,
//! and a checkpoint record need list nothing.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use koda_buffer::{Area, Cache, Need, PageNo};
use koda_disk::Disk;
use koda_wal::{Lsn, Record};

use crate::checkpoint::Checkpoints;
use crate::ids::{CATALOG_ROOT, MAIN_AREA, PENDING_ROOT, TxnId};
use crate::layout::{self, Layout};
use crate::numbers::Numbers;
use crate::page::{self, NodeImage, Op, map};
use crate::record::{Head, Upkeep};
use crate::space::Space;
use crate::store::Store;
use crate::txn::Trail;
use crate::{Error, ErrorKind, Options, Result};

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

#[derive(Default)]
struct Analysis {
    redo_from: Lsn,
    /// Where the last record that changes a page ends.
    redo_to: Lsn,
    next_txn: u64,
    /// Each unfinished transaction's next step to undo.
    unfinished: BTreeMap<TxnId, Lsn>,
    failure: Option<Error>,
}

impl Analysis {
    fn visit(&mut self, record: Record<'_>) {
        let (head, parts) = match Head::decode(record.span.start, record.bytes) {
            Ok(decoded) => decoded,
            Err(error) => {
                self.failure.get_or_insert(error);
                return;
            }
        };
        if !parts.is_empty() {
            self.redo_to = record.span.end;
        }
        match head {
            Head::Change { txn, .. } => drop(self.unfinished.insert(txn, record.span.start)),
            Head::Compensation { txn, next: Some(next) } => drop(self.unfinished.insert(txn, next)),
            Head::Compensation { txn, next: None } | Head::Commit { txn, .. } => {
                self.unfinished.remove(&txn);
            }
            Head::Checkpoint { redo_from, next_txn } => {
                self.redo_from = redo_from;
                self.next_txn = self.next_txn.max(next_txn.0);
            }
            Head::Reserve { next_txn } => self.next_txn = self.next_txn.max(next_txn.0),
            Head::Upkeep(_) => {}
        }
    }
}

/// Returns a store that holds the work of every committed transaction, and of no other.
pub(crate) fn open(options: &Options, dir: &Path) -> Result<(Store, Recovery)> {
    let (disk, files) = (options.disk_or_default(), Layout::new(dir));
    let journal_options = options.for_journal(&disk);
    layout::prepare(&*disk, &files, &journal_options, options.create)?;

    let mut analysis = Analysis::default();
    let journal = journal_options.open_and_replay(&files.journal, |record| analysis.visit(record));
    let journal = Arc::new(journal.map_err(|cause| files.rename_in_error(cause.into()))?);
    if let Some(failure) = analysis.failure {
        return Err(failure);
    }
    if journal.start() > analysis.redo_from {
        let (path, lsn) = (files.journal.display(), analysis.redo_from);
        let message =
            format!("{path} has lost its oldest segments: it must reach back to LSN {lsn}");
        return Err(Error::new(ErrorKind::Damaged, message));
    }

    let is_new = journal.end() == Lsn::ZERO;
    let area = Arc::new(open_area(&*disk, &files, journal.id(), is_new)?);
    let (areas, cache_bytes) = ([area.clone()], options.cache_bytes_or_default());
    let cache =
        Cache::open(&*disk, &files.double_write, journal.clone(), &areas, cache_bytes, page::check);
    let inherited = analysis.redo_to > analysis.redo_from;
    let store = Store {
        journal,
        cache: cache.map_err(Error::buffer)?,
        main: Space::new(area),
        checkpoints: Checkpoints::new(options.max_redo_bytes, inherited, options.threads),
        numbers: Numbers::starting_at(TxnId(analysis.next_txn.max(1))),
    };
    if is_new {
        create_trees(&store)?;
        return Ok((store, Recovery::default()));
    }
    let redone_records = redo(&store, analysis.redo_from)?;
    let undone_changes = undo(&store, &analysis.unfinished)?;
    let undone_transactions = analysis.unfinished.len() as u64;
    Ok((store, Recovery { redone_records, undone_transactions, undone_changes }))
}

fn open_area(disk: &dyn Disk, files: &Layout, database: u64, is_new: bool) -> Result<Area> {
    if !files.has_area(disk)? {
        if !is_new {
            return Err(layout::missing(&files.area));
        }
        Area::create(disk, &files.area, database, MAIN_AREA).map_err(Error::buffer)?;
    }
    Area::open(disk, &files.area, database, MAIN_AREA).map_err(Error::buffer)
}

/// The database's first record: its first map page and its own two trees.
fn create_trees(store: &Store) -> Result<()> {
    let latch = |page, need| store.write(&store.main.area, page, need);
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

/// Repeats history, for unfinished transactions too, so that undo finds the trees sound.
fn redo(store: &Store, from: Lsn) -> Result<u64> {
    let header = store.read(&store.main.area, PageNo::HEADER, Need::Keep)?;
    if header.lsn() < from {
        return Err(
            store.damaged(header.id(), "the file is older than the journal's last checkpoint")
        );
    }
    drop(header);

    let (mut reader, mut lsn, mut records) = (store.journal.reader(), from, 0);
    while let Some(record) = reader.read(lsn)? {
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
/// do. All enrol first, since a checkpoint may come in the middle.
fn undo(store: &Store, unfinished: &BTreeMap<TxnId, Lsn>) -> Result<u64> {
    let trails: Vec<_> =
        unfinished.iter().map(|(&txn, &last)| Trail::recovered(store, txn, last)).collect();
    let mut changes = 0;
    for mut trail in trails {
        changes += trail.roll_back_to(store, None)?;
        trail.end(store);
    }
    Ok(changes)
}
