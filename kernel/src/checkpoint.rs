//! Fuzzy checkpoints, which bound the work of a restart (P7) while transactions run on.
//!
//! A checkpoint notes the end of the journal, writes out every page that was dirty then, and
//! journals that redo may start there. One begins each time half of the bound has been written,
//! and spreads its writes over most of the other half. Only if it falls behind do writers wait.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use koda_buffer::{Cache, Need, PageNo};
use koda_wal::Lsn;
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::ids::TxnId;
use crate::page::{Op, map};
use crate::record::{Head, Upkeep};
use crate::store::Store;
use crate::worker::Bell;
use crate::{Error, Result};

const SHARDS: usize = 16;
/// A checkpoint that is ahead of its schedule rests this long between batches, at most.
const MAX_REST_MILLIS: u32 = 20;

/// Writers whose records must be kept, each with an LSN at or before its first.
#[derive(Debug, Default)]
#[repr(align(64))]
struct Writers(Mutex<SmallVec<[(TxnId, Lsn); 2]>>);

/// Amounts of journal here are bytes written since opening, with padding.
#[derive(Debug)]
pub(crate) struct Checkpoints {
    bound_bytes: u64,
    /// When the next checkpoint is to begin.
    due: AtomicU64,
    /// When the bound is reached, unless a checkpoint has finished by then.
    overdue: AtomicU64,
    running: Mutex<()>,
    writers: [Writers; SHARDS],
    finished: AtomicU64,
    /// Wakes the thread that takes checkpoints. Without one, writers take them.
    pub bell: Option<Bell>,
}

impl Checkpoints {
    /// `inherited` says that there is journal to redo from before this open.
    pub fn new(bound_bytes: u64, inherited: bool, threads: bool) -> Self {
        let credit = if inherited { 0 } else { bound_bytes / 2 };
        Self {
            bound_bytes,
            due: AtomicU64::new(credit),
            overdue: AtomicU64::new(credit + bound_bytes / 2),
            running: Mutex::new(()),
            writers: Default::default(),
            finished: AtomicU64::new(0),
            bell: threads.then(Bell::default),
        }
    }

    /// Keeps the journal from `lsn` on, for as long as `txn` might need to be undone.
    #[inline]
    pub fn enrol(&self, txn: TxnId, lsn: Lsn) {
        self.writers[txn.0 as usize % SHARDS].0.lock().push((txn, lsn));
    }

    #[inline]
    pub fn discharge(&self, txn: TxnId) {
        self.writers[txn.0 as usize % SHARDS].0.lock().retain(|(writer, _)| *writer != txn);
    }

    pub fn finished(&self) -> u64 {
        self.finished.load(Relaxed)
    }

    /// Starts a checkpoint when one is due, and holds the caller back when it is overdue.
    #[inline]
    pub fn keep_up(&self, store: &Store) -> Result<()> {
        let written = store.journal.written_bytes();
        if written < self.due.load(Relaxed) {
            return Ok(());
        }
        match &self.bell {
            Some(bell) if written < self.overdue.load(Relaxed) => {
                bell.ring();
                Ok(())
            }
            Some(_) => self.take_after(store, &self.overdue, None),
            None => self.take_after(store, &self.due, None),
        }
    }

    /// The background thread's work. `bell` cuts its rests short when the database closes.
    pub fn take_if_due(&self, store: &Store, bell: &Bell) -> Result<()> {
        self.take_after(store, &self.due, Some(bell))
    }

    /// Takes a checkpoint now, at full speed.
    pub fn take(&self, store: &Store) -> Result<()> {
        self.take_after(store, &AtomicU64::new(0), None)
    }

    #[cold]
    fn take_after(&self, store: &Store, threshold: &AtomicU64, paced: Option<&Bell>) -> Result<()> {
        let _running = self.running.lock();
        let began = store.journal.written_bytes();
        if began < threshold.load(SeqCst) {
            return Ok(());
        }
        self.write_pages_and_record(store, began, paced).map_err(Error::outside_commit)?;
        self.due.store(began.saturating_add(self.bound_bytes / 2), SeqCst);
        self.overdue.store(began.saturating_add(self.bound_bytes), SeqCst);
        self.finished.fetch_add(1, Relaxed);
        Ok(())
    }

    fn write_pages_and_record(
        &self,
        store: &Store,
        began: u64,
        paced: Option<&Bell>,
    ) -> Result<()> {
        let redo_from = stamp_header(store)?;
        let dirty = store.cache.dirty_pages();
        let allowance = self.overdue.load(SeqCst).saturating_sub(began) / 4 * 3;
        let batches = dirty.len().div_ceil(Cache::BATCH_PAGES) as u64;
        for (index, batch) in (0..).zip(dirty.chunks(Cache::BATCH_PAGES)) {
            let early = || store.journal.written_bytes() - began < allowance / batches * index;
            for _ in 0..MAX_REST_MILLIS {
                if !paced.is_some_and(|bell| early() && bell.rest(Duration::from_millis(1))) {
                    break;
                }
            }
            store.cache.write_out(batch).map_err(Error::buffer)?;
        }

        // A writer that has left by now has its last record before ours, and so durable with it.
        let oldest = |shard: &Writers| shard.0.lock().iter().map(|&(_, lsn)| lsn).min();
        let keep_from = self.writers.iter().filter_map(oldest).fold(redo_from, Lsn::min);
        let next_txn = store.numbers.limit();
        let span = store.journal.append(&Head::Checkpoint { redo_from, next_txn }.record())?;
        store.journal.witness(span.end)?;
        store.journal.release(keep_from)?;
        tracing::debug!(pages = dirty.len(), %redo_from, %keep_from, "checkpoint");
        Ok(())
    }
}

/// Changes the header page, to no effect but on its LSN, which is where redo will start. An old
/// copy of the area's file then gives itself away.
fn stamp_header(store: &Store) -> Result<Lsn> {
    let mut header = store.write(&store.main.area, PageNo::HEADER, Need::Keep)?;
    let op = Op::SetRegions { count: map::regions(&header) };
    Ok(store.change(&mut Upkeep::BeginCheckpoint.record(), [&mut header], [op])?.end)
}
