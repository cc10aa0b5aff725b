//! Opening a database's files, as the journal describes them.

use std::sync::Arc;

use koda_buffer::{Cache, PageRules};
use koda_disk::{BLOCK_BYTES, Disk};
use koda_wal::{Journal, Lsn};

use super::analysis::Analysis;
use super::areas::Suspects;
use crate::base::ids::TxnId;
use crate::base::layout::Layout;
use crate::base::worker::Wakeup;
use crate::base::{Error, ErrorKind, Options, RecoveryPhase, Result};
use crate::catalog::consumers;
use crate::format::{page, record};
use crate::mvcc::purge_queue::PurgeQueue;
use crate::mvcc::{Budget, Versions};
use crate::retention::FolderVault;
use crate::retention::history::Held;
use crate::retention::stream_state::StreamState;
use crate::store::Store;
use crate::store::checkpoint::Checkpoints;
use crate::store::member::{LocalNotes, Member, RestartPoint};
use crate::store::mender::Mender;
use crate::store::pacing::Pacing;
use crate::store::scrub::Scrub;
use crate::store::txn_ids::TxnIdAllocator;
use crate::txn;

pub(crate) fn open_journal(
    options: &Options,
    disk: &Arc<dyn Disk>,
    files: &Layout,
) -> Result<(Journal, Analysis)> {
    let journal_options = options.for_journal(disk, files);

    let mut found = Analysis::for_redo(options.backlog_bytes());
    let held_folder = FolderVault::inside(disk.clone(), &files.held);
    // A lone database is left for the journal to refuse.
    if options.is_member && journal_options.is_replicated(&files.journal) {
        found.restart_point = Some(LocalNotes(&held_folder).restart_point()?.0);
    }
    let mut meter = options.meter(RecoveryPhase::Analysis, None);
    let visit = |record: koda_wal::Record<'_>| {
        meter.advance(record.span.end.get() - record.span.start.get());
        found.visit(record);
    };
    let journal = match options.read_only {
        true => journal_options.open_read_only(&files.journal, visit),
        false => journal_options.open_and_replay(&files.journal, visit).map(Some),
    };
    let journal = journal.map_err(|cause| files.rename_in_error(cause.into()))?;
    if let Some(failure) = found.failure {
        return Err(failure);
    }
    let is_whole = |journal: &Journal| {
        journal.end() > Lsn::ZERO && !found.has_redo() && found.unfinished.is_empty()
    };
    let Some(journal) = journal.filter(|journal| !options.read_only || is_whole(journal)) else {
        let dir = files.dir.display();
        let message = format!("{dir} needs recovery: open it once for writing");
        return Err(Error::new(ErrorKind::NeedsRecovery, message));
    };
    if journal.start() > found.keep_from {
        let path = files.journal.display();
        let lsn = found.keep_from;
        let message =
            format!("{path} has lost its oldest segments: it must reach back to LSN {lsn}");
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    found.epochs.iter().for_each(|&epoch| journal.note_epoch(epoch));
    if options.is_member {
        super::follow::localize(&mut found, LocalNotes(&held_folder))?;
    }
    Ok((journal, found))
}

/// The store as the crash left it.
pub(super) fn open_store(
    options: &Options,
    disk: &Arc<dyn Disk>,
    files: &Layout,
    journal: Arc<Journal>,
    found: &Analysis,
) -> Result<(Store, Suspects)> {
    let mut held = open_held(options, disk, files)?;
    let scrub = Scrub::new(options);
    let member = found.restart_point.map(|end| {
        let point = RestartPoint { end, redo_from: found.redo_from, keep_from: found.keep_from };
        let mender = Arc::new(Mender::new(options.peers.clone(), &journal, scrub.alarm.clone()));
        journal.borrow_from(mender.clone());
        held.donor = Some(mender.clone());
        Member::following(point, found.unreached.clone(), mender)
    });
    let (spaces, suspects) = super::areas::open(options, &**disk, files, &journal, &held, found)?;
    if !options.read_only {
        held.folder.remove_drafts();
        super::areas::keep_or_apply_double_write(&**disk, files, &held, &spaces)?;
    }
    let areas: Vec<_> = spaces.online().map(|space| space.area.clone()).collect();
    let double_write = (!options.read_only).then_some(&*files.double_write);
    let rules =
        PageRules { check: page::check, apply: record::apply_edit, redo: record::redo_page };
    let cache =
        Cache::open(&**disk, double_write, journal.clone(), &areas, options.cache_size(), rules);
    let cache_wakeup = options.threads.then(Arc::<Wakeup>::default);
    let wakeup = cache_wakeup.clone();
    let cache = cache
        .map_err(Error::buffer)?
        .mended_by(member.as_ref().map(|member| member.mender.clone() as _))
        .tended_by(move || wakeup.iter().for_each(|wakeup| wakeup.notify()));

    let first = TxnId(found.next_txn.max(1));
    let threads = options.threads && !options.read_only;
    let budget = Budget::new(
        disk.clone(),
        files.dir.clone(),
        options.working_bytes() / 4,
        options.max_snapshot_bytes,
    );
    let redo_bytes = options.redo_bound_bytes();
    let store = Store {
        undo_overhead_bytes: undo_overhead_bytes(&cache, redo_bytes),
        cache,
        cache_wakeup,
        spaces,
        checkpoints: Checkpoints::new(
            Pacing::new(redo_bytes, found.has_redo()),
            threads,
            txn::carry_forward,
            consumers::tend,
        ),
        txn_ids: TxnIdAllocator::starting_at(first),
        versions: Versions::new(
            journal.clone(),
            first,
            options.max_active,
            budget,
            PurgeQueue::new(threads),
        ),
        stream: StreamState::new(held.oldest(&journal), journal.end()),
        journal,
        held,
        backup_places: Default::default(),
        revivals: Default::default(),
        disk: disk.clone(),
        read_only: options.read_only,
        member,
        scrub,
        has_threads: options.threads,
    };
    Ok((store, suspects))
}

/// What undoing one step may cost in the journal beyond its record (P6). Each batch of pages that
/// leaves the cache takes two padded journal frames, and each checkpoint four.
fn undo_overhead_bytes(cache: &Cache, max_redo_bytes: u64) -> u64 {
    let frames = cache.limit() as u64;
    let full = Cache::BATCH_PAGES as u64;
    // A batch may be half full. In a tiny cache, where other threads may have nearly every frame
    // latched, each step may need a batch of its own.
    let batch_pages = (frames.saturating_sub(64) / 4).clamp(1, full / 2);
    // Only a rollback of the longest rows would take fewer steps from one checkpoint to the next.
    let checkpoint_steps = max_redo_bytes / 2 / (3 << 10);
    2 * BLOCK_BYTES as u64 / batch_pages + 4 * BLOCK_BYTES as u64 / checkpoint_steps
}

pub(crate) fn open_held(options: &Options, disk: &Arc<dyn Disk>, files: &Layout) -> Result<Held> {
    let held = Held::open(FolderVault::inside(disk.clone(), &files.held))?;
    options
        .max_held_bytes
        .filter(|_| !options.read_only)
        .map_or(Ok(()), |bytes| held.set_max_bytes(bytes))?;
    Ok(held)
}
