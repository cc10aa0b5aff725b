//! Recovery: analysis, redo and undo, after ARIES. Every open runs it.
//!
//! # An example
//!
//! Say that a crash leaves this journal, and that only page 7 had been written since the
//! checkpoint:
//!
//! ```text
//! LSN  record                                    on disk
//! 100  T1 changes "ann" in page 5                page 5 has it
//! 200  checkpoint: redo from 150, keep from 100
//! 300  T2 changes "bob" in page 7                page 7 has it
//! 400  T2 changes "cat" in page 9                page 9 lacks it
//! 500  T2 commits
//! 600  T1 changes "dan" in page 9                page 9 lacks it
//! ```
//!
//! 1. **Analysis** reads the journal once. It finds that redo starts at 150, and that T1 has no
//!    commit record and took its last step at 600. It keeps the edits since 150, by page.
//! 2. **Redo** repeats history from 150. Page 7's LSN shows that it has 300 already. Page 9 gets
//!    400, and 600 too, though T1 will be undone. The pages are now as they were at the crash.
//!    Were there many pages, each would get its edits only when it was first needed.
//! 3. **Undo** follows T1 back from 600 to 100, which is why the journal was kept from there. It
//!    finds each row by its key, and journals a compensation record that names the next step to
//!    undo. So after a second crash, no step is undone twice.
//!
//! Had T1 been prepared, undo would have left it alone, and [`open`] would return its undo chain.
//!
//! | Module | Job |
//! |---|---|
//! | this one | The order of the phases, and undo |
//! | [`analysis`] | The pass over the journal |
//! | [`redo`] | Giving the areas their backlogs of edits |
//! | [`files`], [`areas`] | Opening the journal, the storage areas and the cache |
//! | [`checksums`] | Refusing files that do not belong together |
//! | [`follow`] | Going on with analysis and redo, on a follower in a cluster |
//! | [`upgrade`] | Finding the space for an upgrade before it begins |
//! | [`loss`] | Cutting a damaged journal short, if the user accepts that |
//!
//! # Rules
//!
//! - **P1** Redo runs the code that first changed the page, and journals nothing.
//! - **P7** The journal reaches back to all that the last checkpoint needs, and to the first step
//!   of each transaction that is yet to be undone.
//! - **P11** Files from different moments never pass for one database.
//! - **S4** Once an open has returned, each transaction from before it has ended or is prepared.
//!
//! The files may hold anything, so whatever is wrong in them is an error, and never a panic.

mod analysis;
mod areas;
mod checksums;
mod files;
mod follow;
mod loss;
mod redo;
mod upgrade;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::{AccessHint, PageNo};
use koda_disk::Disk;
use koda_wal::Lsn;

use crate::base::ids::{CATALOG_ROOT, PENDING_ROOT};
use crate::base::layout::{self, Layout};
use crate::base::wire::wire_struct;
use crate::base::{Error, Options, RecoveryPhase, Result};
use crate::format::page::{NodeImage, Op, map};
use crate::format::record::RedoOnly;
use crate::store::Store;
use crate::store::space::Space;
use crate::txn::{self, UndoChain};
pub(crate) use analysis::Analysis;
use analysis::Steps;
pub(crate) use areas::forget_double_writes;
pub(crate) use files::{open_held, open_journal};
pub(crate) use follow::{Follower, place_area};
pub use loss::Loss;
pub(crate) use upgrade::explain_full_disk;

/// Undo reports its progress after this much journal.
const UNDO_STRIDE_BYTES: u64 = 1 << 20;

/// What opening a database had to do. It is all zero after a clean close.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// Journal records that are checked against their pages, and repeated where missing. If those
    /// are many, that goes on after the open.
    pub redone_records: u64,
    /// Unfinished transactions that were rolled back.
    pub undone_transactions: u64,
    /// The changes that those had made.
    pub undone_changes: u64,
}
wire_struct!(Recovery { redone_records, undone_transactions, undone_changes });

/// What is left of recovery once an open has returned.
pub(crate) enum Remainder {
    /// The undo chains of the prepared transactions. Every other has ended.
    Prepared(Vec<UndoChain>),
    /// The undo, which waits for this member to lead its cluster.
    Following(Box<Follower>),
}

/// Recovers a database. Unless it is a follower's, the store holds the work of every transaction
/// that is committed or prepared, and of no other.
pub(crate) fn open(
    options: &Options,
    disk: &Arc<dyn Disk>,
    files: &Layout,
) -> Result<(Store, Recovery, Remainder)> {
    layout::prepare(&**disk, files, &options.for_journal(disk, files), options)?;
    upgrade::check_room(options, disk, files)?;
    let (journal, mut found) = files::open_journal(options, disk, files)?;
    let (store, suspects) = files::open_store(options, disk, files, Arc::new(journal), &found)?;
    if !store.read_only {
        checksums::upgrade(&store, files, &found)?;
    }
    if store.journal.end() == Lsn::ZERO {
        create_trees(&store)?;
        return Ok((store, Recovery::default(), Remainder::Prepared(Vec::new())));
    }
    for space in store.spaces.online().filter(|_| !store.read_only) {
        space.area.begin_redo(found.saved(space.area.id()).redo_from..=store.journal.end());
    }
    // A bad copy is to be refused by its open, and not later. Maintenance too must learn from its
    // open if the main area is damaged.
    // A member gives pages to others, and so must have the latest of each.
    let may_defer = suspects.is_empty() && options.guest.is_none() && !options.is_member;
    for (area, suspicion) in suspects {
        store
            .space(area)
            .map_or(Ok(()), |space| checksums::check_every_page(&store, space, suspicion))?;
    }
    let mut moved = false;
    for space in store.spaces.online() {
        check_header(&store, space)?;
        if let Some(area) = found.areas.get(&space.area.id()) {
            moved |= space.location.as_ref() != Some(&area.location) || area.outage.is_some();
        }
        redo::roll_forward(&store, space, found.saved(space.area.id()).redo_from, found.redo_from)?;
    }
    assert!(store.journal.start() <= found.keep_from, "P7: journal was released before redo");
    let end = store.journal.end();
    let redone_records =
        redo::run(&store, found.redo_from, found.backlog.take(), may_defer, options)?;
    assert_eq!(store.journal.end(), end, "P1: redo has journalled something");
    if !store.read_only {
        checksums::remove_strays(&**disk, files, &store.spaces)?;
    }
    if options.is_member {
        let recovery = Recovery { redone_records, ..Recovery::default() };
        return Ok((store, recovery, Remainder::Following(Box::new(Follower::new(found)))));
    }
    let (undone_changes, prepared) = finish(&store, &found, options)?;
    if moved && !store.read_only {
        store.checkpoints.take(&store)?;
    }
    let undone_transactions = found.unfinished.len() as u64;
    let recovery = Recovery { redone_records, undone_transactions, undone_changes };
    Ok((store, recovery, Remainder::Prepared(prepared)))
}

/// All that comes after redo. Returns how many changes it has undone, and the undo chains of the
/// prepared transactions.
pub(crate) fn finish(
    store: &Store,
    found: &Analysis,
    options: &Options,
) -> Result<(u64, Vec<UndoChain>)> {
    if !store.read_only {
        // Format version 1 kept no headroom, nor does a follower. If this fails, so will the first
        // write that needs a page.
        let _ = store.main().keep_headroom(store);
    }
    let (prepared, unfinished) = list_transactions(store, found);
    // The journal has been read whole, and damage in any other area only takes that offline.
    let undone_changes = resolve(store, found, unfinished, options).map_err(Error::in_main_area)?;
    Ok((undone_changes, prepared))
}

/// Enters the prepared and the unfinished transactions in the transaction table, and returns their
/// undo chains. All are entered before any is undone, so that a checkpoint during undo keeps the
/// journal of each (P7).
fn list_transactions(store: &Store, found: &Analysis) -> (Vec<UndoChain>, Vec<UndoChain>) {
    let mut all = Vec::from_iter(found.prepared.iter().chain(&found.unfinished));
    all.sort_unstable();
    all.dedup_by_key(|(txn, _)| *txn);
    let undo_chains = all.into_iter().map(|(&txn, &last)| UndoChain::recovered(store, txn, last));
    let (prepared, unfinished): (Vec<_>, _) =
        undo_chains.partition(|undo_chain| found.prepared.contains_key(&undo_chain.txn));
    for _ in &prepared {
        store.versions.set_aside();
    }
    (prepared, unfinished)
}

/// Undoes the unfinished transactions, and the steps that earlier rollbacks put off. Returns how
/// many changes the unfinished had made.
fn resolve(
    store: &Store,
    found: &Analysis,
    unfinished: Vec<UndoChain>,
    options: &Options,
) -> Result<u64> {
    // A step that was put off is later than any in its area that is yet to be undone, so it must go
    // first. Keeping the area shut makes undo put those off too, and then all go in order.
    let mut unsettled = Vec::new();
    for space in store.spaces.online().skip(1) {
        if txn::has_put_off(store, space.area.id())? {
            space.health.settling.store(true, SeqCst);
            unsettled.push(space);
        }
    }
    // Undo merges the leaves that it empties. On a full disk, that must not take the room that was
    // set aside before the crash for the steps that remain (P6).
    let cost = |steps: &Steps| steps.header_bytes + steps.count * txn::undo_bytes(store, 0);
    let owed_bytes = found.steps.values().map(cost).sum();
    store.journal.promise_room(owed_bytes);
    let undone_changes = undo(store, unfinished, options)?;
    store.journal.withdraw_room(owed_bytes);
    if !store.read_only {
        unsettled.into_iter().try_for_each(|space| txn::settle(store, space))?;
    }
    Ok(undone_changes)
}

fn check_header(store: &Store, space: &Space) -> Result<()> {
    let Err(error) = store.read(&space.area, PageNo::HEADER, AccessHint::Keep) else {
        return Ok(());
    };
    // If the file is ahead of the journal, the fault is the journal's.
    let is_ahead = space.area.header_lsn().is_ok_and(|lsn| lsn > Some(store.journal.end()));
    if is_ahead { Err(error) } else { space.give_up_for(store, error).map_err(Error::in_main_area) }
}

/// The database's first record: its first map page and its own two trees.
fn create_trees(store: &Store) -> Result<()> {
    let latch = |page, hint| store.write(&store.main().area, page, hint);
    let mut header = latch(PageNo::HEADER, AccessHint::Keep)?;
    let mut map = latch(map::page_of(0, 0), AccessHint::Blank)?;
    let mut catalog = latch(CATALOG_ROOT, AccessHint::Blank)?;
    let mut pending = latch(PENDING_ROOT, AccessHint::Blank)?;
    let mut first_map = map::FRESH;
    let empty = NodeImage::new(0, &[], None);
    first_map[map::FRESH.len() - 1] = 0b111; // The map itself, and the two roots.
    let ops = [
        Op::SetRegions { count: 1 },
        Op::Format { front: &first_map, back: &[] },
        empty.op(),
        empty.op(),
    ];
    let pages = [&mut header, &mut map, &mut catalog, &mut pending];
    store.change(&mut RedoOnly::Create.record(), pages, ops).map(drop)
}

/// Rolls back the unfinished transactions. They held their locks until the crash, so they touch
/// different rows, and any order will do.
fn undo(store: &Store, undo_chains: Vec<UndoChain>, options: &Options) -> Result<u64> {
    let _span = tracing::debug_span!("undo", transactions = undo_chains.len()).entered();
    let start = store.journal.start().get();
    let lasts = undo_chains.iter().filter_map(|undo_chain| undo_chain.last);
    let total = lasts.map(|last| last.get().saturating_sub(start)).sum();
    let mut meter = options.meter(RecoveryPhase::Undo, Some(total));
    let mut changes = 0;
    for mut undo_chain in undo_chains {
        assert!(
            undo_chain.txn_entry.first_step().is_some(),
            "P7: a checkpoint could release the steps that are to be undone"
        );
        while let Some(last) = undo_chain.last.map(Lsn::get) {
            changes += undo_chain
                .roll_back_to_lsn(store, last.checked_sub(UNDO_STRIDE_BYTES).map(Lsn::new))?;
            meter.advance(last - undo_chain.last.map_or(start, Lsn::get).min(last));
        }
        store.versions.leave(undo_chain.txn);
    }
    Ok(changes)
}
