//! Fuzzy checkpoints, which bound the work of a restart (P7) while transactions run on.
//!
//! A checkpoint notes the end of the journal, writes out every page that was dirty then, and
//! saves the areas' checksum maps (P10). Then it journals that redo may start there, which also
//! vouches for those maps. It spreads its writes over most of the time until the next is due.
//! [`Pacing`] says when that is, and holds writers back if they outrun it.

mod follower;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;
use koda_buffer::{AccessHint, Cache, PageNo, Stamp};
use koda_wal::{Lsn, Span};
use parking_lot::{Mutex, MutexGuard};

use crate::base::worker::Wakeup;
use crate::base::{Error, Result};
use crate::format::page::{Op, map};
use crate::format::record::{Outage, RecordHeader, RedoOnly};
use crate::store::member::{LocalNotes, RestartPoint, Stage};
use crate::store::pacing::{Pacing, WorkDone};
use crate::store::space::Space;
use crate::store::{Store, health, redo};

/// On a full disk, a checkpoint that frees no more segments than the last is tried only if this
/// much has been journalled since that began.
const WORTHWHILE_BYTES: u64 = 64 << 10;
/// A writer that has waited this long, with no checkpoint under way, takes one itself.
const PATIENCE: Duration = Duration::from_millis(20);
/// A checkpoint that is ahead of its schedule rests this long between batches, at most.
const MAX_REST_MILLIS: u32 = 20;

/// Proof that no checkpoint is being taken, and that no area comes or goes.
pub(crate) struct Running<'a> {
    _guard: MutexGuard<'a, ()>,
}

/// Every change before `redo_from` is in the files, and recovery needs nothing before `keep_from`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Checkpoint {
    pub redo_from: Lsn,
    pub keep_from: Lsn,
}

/// A checkpoint began at a debt of `owed`, and has done this `share` of its work.
#[derive(Clone, Copy, Debug)]
struct Progress {
    owed: u64,
    share: f64,
}

#[derive(Debug)]
pub(crate) struct Checkpoints {
    pub pacing: Pacing,
    running: Mutex<()>,
    /// The threads that wait for `running`. A checkpoint does not rest while there are any.
    awaited: AtomicU64,
    finished: AtomicU64,
    /// How far the last checkpoint to finish released the journal, if it did.
    released_to: Mutex<Option<Lsn>>,
    /// Wakes the thread that takes checkpoints. Without one, writers take them.
    pub wakeup: Option<Wakeup>,
    /// Copies the old records of unfinished transactions forward, which only a higher layer can do.
    carry_forward: fn(&Store),
    /// Finds the journal that the change stream's consumers need, which is a higher layer's too.
    tend_consumers: fn(&Store),
}

impl Checkpoints {
    pub fn new(
        pacing: Pacing,
        threads: bool,
        carry_forward: fn(&Store),
        tend_consumers: fn(&Store),
    ) -> Self {
        Self {
            pacing,
            running: Mutex::new(()),
            awaited: AtomicU64::new(0),
            finished: AtomicU64::new(0),
            released_to: Mutex::new(None),
            wakeup: threads.then(Wakeup::default),
            carry_forward,
            tend_consumers,
        }
    }

    pub fn finished(&self) -> u64 {
        self.finished.load(Relaxed)
    }

    /// Starts a checkpoint when one is due, and holds the caller back when it is overdue.
    #[inline]
    pub fn keep_up(&self, store: &Store) -> Result<()> {
        if self.pacing.is_due(store) { self.keep_up_when_due(store) } else { Ok(()) }
    }

    fn keep_up_when_due(&self, store: &Store) -> Result<()> {
        let Some(wakeup) = &self.wakeup else { return self.take_if_due(store, None) };
        wakeup.notify();
        while self.pacing.is_overdue(store) {
            // The thread may have failed, or may not be running during an open or a close.
            if !self.pacing.await_progress(store, PATIENCE)
                && let Some(_guard) = self.running.try_lock()
                && self.pacing.is_overdue(store)
            {
                self.run(store, &Running { _guard }, None)?;
            }
        }
        Ok(())
    }

    /// Whether a checkpoint is under way and due. Work that can wait should then leave the rest of
    /// the bound to transactions.
    pub fn is_pressed(&self, store: &Store) -> bool {
        self.running.is_locked() && self.pacing.is_due(store)
    }

    /// With `paced`, it spreads its writes, until that says that the database is closing.
    #[cold]
    pub fn take_if_due(&self, store: &Store, paced: Option<&Wakeup>) -> Result<()> {
        match store.stage() {
            Some(Stage::Following) => return self.reach(store, paced),
            // As during an open, only the thread that is undoing takes checkpoints.
            Some(Stage::Promoting) if paced.is_some() => return Ok(()),
            _ => {}
        }
        let running = self.exclude();
        if self.pacing.is_due(store) { self.run(store, &running, paced).map(drop) } else { Ok(()) }
    }

    /// Brings the debt back within the bound, for a large transaction that is about to give up its
    /// credit.
    pub fn pay_debt(&self, store: &Store) -> Result<()> {
        match self.pacing.debt(store) < self.pacing.plain_limit() {
            true => Ok(()),
            false => self.take_after(store, self.pacing.plain_limit()),
        }
    }

    /// Takes back credit. That may make a checkpoint due, though no writer comes to notice.
    pub fn end_credit(&self, store: &Store, bytes: u64) {
        self.pacing.remove_credit(bytes);
        self.wakeup.iter().filter(|_| self.pacing.is_due(store)).for_each(Wakeup::notify);
    }

    /// A large transaction has ended. A restart would still read all the journal that it held, so
    /// if that is much, a checkpoint is due.
    #[cold]
    pub fn release_soon(&self, store: &Store) {
        self.pacing.note_kept(store.journal.end().get() - store.journal.start().get());
        self.wakeup.iter().filter(|_| self.pacing.is_due(store)).for_each(Wakeup::notify);
    }

    /// Takes a checkpoint now, at full speed.
    pub fn take(&self, store: &Store) -> Result<()> {
        self.take_within(store, &self.exclude()).map(drop)
    }

    /// Takes a checkpoint if that might free some of the journal.
    pub fn take_for_room(&self, store: &Store) -> Result<()> {
        let running = self.exclude();
        let keep_from = store.versions.oldest_step().unwrap_or_else(|| store.journal.end());
        let released_to = *self.released_to.lock();
        // Records take twice their room until they are durable, and a checkpoint writes them.
        let durable = store.journal.durable();
        let unwritten_bytes = store.journal.end().get() - durable.get();
        let is_little = self.pacing.debt(store) + unwritten_bytes < WORTHWHILE_BYTES;
        match released_to.filter(|_| !consumers_may_have_moved(store)) {
            Some(lsn) if is_little && !store.journal.frees_more(lsn, keep_from) => {
                // What held the journal at the last checkpoint may have let go since.
                let _ = release(store, lsn);
                Ok(())
            }
            _ => self.run(store, &running, None).map(drop),
        }
    }

    /// Waits for any checkpoint to end, and keeps others from starting.
    pub fn exclude(&self) -> Running<'_> {
        self.awaited.fetch_add(1, Relaxed);
        let _guard = self.running.lock();
        self.awaited.fetch_sub(1, Relaxed);
        Running { _guard }
    }

    pub fn take_within(&self, store: &Store, running: &Running<'_>) -> Result<Checkpoint> {
        self.run(store, running, None)
    }

    /// Takes a checkpoint for an operation that goes on to read every page. It releases no journal,
    /// since that may yet mend a stale page that the operation finds (P10).
    pub fn take_before_reading(&self, store: &Store, running: &Running<'_>) -> Result<Checkpoint> {
        self.write(store, running, None)
    }

    /// Takes a checkpoint, unless the debt is below `debt` once any other has ended.
    #[cold]
    fn take_after(&self, store: &Store, debt: u64) -> Result<()> {
        let running = self.exclude();
        match self.pacing.debt(store) < debt {
            true => Ok(()),
            false => self.run(store, &running, None).map(drop),
        }
    }

    fn write(&self, store: &Store, _: &Running<'_>, paced: Option<&Wakeup>) -> Result<Checkpoint> {
        let _span = tracing::debug_span!("checkpoint").entered();
        let mut began = None;
        let taken = self.finish_redo(store).and_then(|progress| {
            began = Some(WorkDone::now(store));
            self.write_pages_and_record(store, progress, paced)
        });
        self.pacing.end_checkpoint(began.filter(|_| taken.is_ok()));
        let taken = taken.map_err(Error::outside_commit)?;
        self.finished.fetch_add(1, Relaxed);
        *self.released_to.lock() = None;
        Ok(taken)
    }

    /// Takes a checkpoint, and releases the journal that recovery no longer needs.
    fn run(
        &self,
        store: &Store,
        running: &Running<'_>,
        paced: Option<&Wakeup>,
    ) -> Result<Checkpoint> {
        let taken = self.write(store, running, paced)?;
        *self.released_to.lock() = Some(taken.keep_from);
        // The checkpoint stands. A failure that will not pass has halted the journal.
        if let Err(error) = release(store, taken.keep_from) {
            tracing::warn!(%error, "cannot release the journal");
        }
        Ok(taken)
    }

    /// Does any redo that the open has left, which counts as half of the checkpoint's work.
    fn finish_redo(&self, store: &Store) -> Result<Progress> {
        let mut progress = Progress { owed: self.pacing.debt(store), share: 0.0 };
        self.pacing.grant(progress.owed, progress.share);
        let redone = redo::finish(store, |done, total| {
            progress.share = done as f64 / total as f64 / 2.0;
            self.pacing.grant(progress.owed, progress.share);
        });
        // Had redo come to this before the open returned, the open would have failed.
        if let Some(damage) = redone.as_ref().err().filter(|error| error.is_damage()) {
            store.journal.halt(&format!("{damage}; `koda repair` can mend that from a backup"));
        }
        redone.map(|()| progress)
    }

    /// Writes out the pages that are dirty now, and returns how many they were.
    fn write_pages(&self, store: &Store, from: Progress, paced: Option<&Wakeup>) -> Result<usize> {
        let dirty = store.cache.dirty_pages();
        let batches = dirty.len().div_ceil(Cache::BATCH_PAGES) as f64;
        let spread_bytes = self.pacing.interval(store) as f64 * 0.7;
        for (index, batch) in (0..).zip(dirty.chunks(Cache::BATCH_PAGES)) {
            let share = |batch: u32| from.share + (1.0 - from.share) * f64::from(batch) / batches;
            let is_early = || {
                self.pacing.debt(store) < from.owed + (spread_bytes * share(index)) as u64
                    && self.awaited.load(Relaxed) == 0
            };
            for _ in 0..MAX_REST_MILLIS {
                if !paced.is_some_and(|wakeup| is_early() && wakeup.rest(Duration::from_millis(1)))
                {
                    break;
                }
            }
            store.cache.write_out(batch).map_err(Error::buffer)?;
            self.pacing.grant(from.owed, share(index + 1));
        }
        Ok(dirty.len())
    }

    fn write_pages_and_record(
        &self,
        store: &Store,
        progress: Progress,
        paced: Option<&Wakeup>,
    ) -> Result<Checkpoint> {
        health::confirm_files(store)?;
        let notes_from = store.journal.end();
        // Before the pages are written, so that a close leaves nothing to redo.
        (self.tend_consumers)(store);
        if let Some(epoch) = store.member.as_ref().and_then(|_| store.journal.epochs().pop()) {
            store.journal.append(&RecordHeader::Epoch(epoch).record())?;
        }
        let mut stamped = Vec::new();
        for space in store.spaces.iter().skip(1) {
            stamped.extend(note_area(store, space)?.map(|stamp| (space, stamp)));
        }
        let redo_from = stamp_header(store, store.main())?.end;
        let pages = self.write_pages(store, progress, paced)?;

        save_checksums(store, &stamped, redo_from)?;

        (self.carry_forward)(store);
        self.pacing.forget_kept();
        // Undo needs the journal from the oldest open transaction's first step. A transaction that
        // has ended by now has its last record before the checkpoint's, and so is durable with it.
        let keep_from = store.versions.oldest_step().map_or(notes_from, |lsn| lsn.min(notes_from));
        // A transaction reads the journal's end, and then publishes that as its first LSN. In
        // between, a checkpoint may release the journal past it. Its records all come later, so
        // skipping ahead is safe.
        let kept_from = store.member.as_ref().map(|member| &member.kept_from);
        let keep_from = keep_from.max(kept_from.map_or(store.journal.start(), AtomicCell::load));
        assert!(keep_from <= redo_from, "P7: redo from {redo_from} would be released");
        assert!(
            keep_from <= notes_from,
            "O1: the areas' records at {notes_from} would be released"
        );
        let next_txn = store.txn_ids.limit();
        let next_area = store.spaces.next_id();
        if store.member.is_some() {
            store.held.journal_holds(&store.journal, &store.stream.needed.lock())?;
        }
        let checkpoint = RecordHeader::Checkpoint { redo_from, keep_from, next_txn, next_area };
        let span = store.journal.append(&checkpoint.record())?;
        kept_from.inspect(|kept_from| kept_from.store(keep_from));
        store.journal.witness(span.end)?;
        if let Some(member) = &store.member {
            let point = RestartPoint { end: span.end, redo_from, keep_from };
            member.reach(LocalNotes(&store.held.folder), point)?;
        }
        for (space, stamp) in stamped {
            *space.health.saved.lock() = Outage { stamp, redo_from };
        }
        tracing::debug!(pages, %redo_from, %keep_from, "checkpoint");
        Ok(Checkpoint { redo_from, keep_from })
    }
}

/// Saves the map of each area that was `stamped`, and of the main one (P10).
fn save_checksums(store: &Store, stamped: &[(&Space, Lsn)], redo_from: Lsn) -> Result<()> {
    for &(space, lsn) in stamped.iter().chain(&[(store.main(), redo_from)]) {
        let epoch = store.journal.epoch_before(lsn);
        let stamp = Stamp { lsn, epoch, identity: space.health.file.unwrap_or_default() };
        store.cache.save_checksums(&space.area, stamp).map_err(Error::buffer)?;
    }
    Ok(())
}

/// Whether the consumers may need less journal than the last checkpoint found. A writer that stays
/// open does not count, or each refused write would spend the last of the disk on checkpoints.
fn consumers_may_have_moved(store: &Store) -> bool {
    let unseen = store.stream.unseen.lock();
    unseen.has_write
        || unseen.outcomes.iter().any(|&txn| store.versions.active_entry(txn).is_none())
}

/// Releases the journal before `keep_from`, which a finished checkpoint does not need.
fn release(store: &Store, keep_from: Lsn) -> Result<()> {
    let outages = store.spaces.iter().filter_map(|space| space.health.outage());
    let needed_from = outages.map(|outage| outage.redo_from).min();
    store.held.release(&store.journal, keep_from, needed_from, &store.stream.needed.lock())
}

/// Journals where an area is, or that it is offline (O1). Returns its new stamp, if it has one.
fn note_area(store: &Store, space: &Space) -> Result<Option<Lsn>> {
    if space.health.cause().is_none() {
        match stamp_header(store, space) {
            Ok(span) => return Ok(Some(span.end)),
            Err(error) => space.give_up_for(store, error)?,
        }
    }
    assert!(space.health.outage().is_some(), "O1: an online area has missed its checkpoint");
    let note = space
        .location
        .as_ref()
        .map(|location| RecordHeader::Area(location.note(space.health.outage())));
    note.into_iter().try_for_each(|note| store.journal.append(&note.record()).map(drop))?;
    Ok(None)
}

/// Changes an area's header page, to no effect but on its LSN. An old copy of its file then gives
/// itself away. The record also says where the area is, unless it is the main one.
pub(crate) fn stamp_header(store: &Store, space: &Space) -> Result<Span> {
    let mut header = store.write(&space.area, PageNo::HEADER, AccessHint::Keep)?;
    let op = Op::SetRegions { count: map::regions(&header) };
    let record_header = match &space.location {
        Some(location) => RecordHeader::Area(location.note(None)),
        None => RecordHeader::RedoOnly(RedoOnly::BeginCheckpoint),
    };
    store.change(&mut record_header.record(), [&mut header], [op])
}
