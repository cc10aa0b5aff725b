use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use koda_buffer::PAGE_BYTES;

use crate::engine::Engine;
use crate::wire::{Wire, wire_struct};

const BUCKETS: usize = 32;

/// How often a number had each size, to within a factor of two.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Histogram([u64; BUCKETS]);

impl Histogram {
    /// How many numbers it holds.
    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The numbers that have been added since it was `earlier`.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self(std::array::from_fn(|bucket| self.0[bucket].saturating_sub(earlier.0[bucket])))
    }

    /// Each bucket's highest number and its count, lowest first.
    pub fn buckets(&self) -> impl Iterator<Item = (u64, u64)> + use<> {
        (0..).zip(self.0).map(|(bucket, count)| ((2 << bucket) - 1, count))
    }

    /// A number that at least `fraction` of them do not pass: 0.5 for the median, say. It is
    /// `None` if there are none.
    pub fn quantile(&self, fraction: f64) -> Option<u64> {
        let wanted = ((self.count() as f64 * fraction.min(1.0)).ceil() as u64).max(1);
        let mut passed = 0;
        self.buckets().find_map(|(highest, count)| {
            passed += count;
            (passed >= wanted).then_some(highest)
        })
    }
}

impl Wire for Histogram {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.to_vec().put(out);
    }

    fn get(input: &mut koda_disk::codec::Decoder<'_>) -> Option<Self> {
        Vec::get(input)?.try_into().ok().map(Self)
    }
}

impl fmt::Debug for Histogram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.buckets().filter(|&(_, count)| count > 0)).finish()
    }
}

/// The counts that no lower layer keeps.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct Tally {
    commit_micros: [AtomicU64; BUCKETS],
    commit_wait_micros: AtomicU64,
    pub rollbacks: AtomicU64,
}

impl Tally {
    #[inline]
    pub fn note_commit(&self, waited: Duration) {
        let micros = waited.as_micros() as u64;
        self.commit_wait_micros.fetch_add(micros, Relaxed);
        let bucket = micros.max(1).ilog2() as usize;
        self.commit_micros[bucket.min(BUCKETS - 1)].fetch_add(1, Relaxed);
    }
}

/// Counts since a database was opened, and a few present values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Commits made durable. A transaction that only read is not among them.
    pub commits: u64,
    /// Journal writes that carried commits. `commits / groups` is the mean size of a group.
    pub groups: u64,
    /// The commits in each group.
    pub group_sizes: Histogram,
    /// The microseconds that each commit waited to be durable. Pipelined ones are left out.
    pub commit_micros: Histogram,
    /// The sum of those waits.
    pub commit_wait_time: Duration,
    /// Transactions that had made changes, and were rolled back.
    pub rollbacks: u64,
    /// Transactions that are open now.
    pub active_transactions: u64,
    /// Snapshots that are open now.
    pub snapshots: u64,
    /// The size of the snapshot area now.
    pub snapshot_bytes: u64,
    /// Journal writes that began while another was in flight.
    pub overlapped_writes: u64,
    /// Times that a thread went to sleep to wait for the journal.
    pub commit_sleeps: u64,
    /// Bytes written to the journal, with padding.
    pub journal_bytes_written: u64,
    /// The LSN of the oldest record that the journal keeps.
    pub journal_start_lsn: u64,
    /// The LSN that the next record will have.
    pub journal_end_lsn: u64,
    /// Requests for a lock that had to queue.
    pub lock_waits: u64,
    /// Transactions that are queued for a lock now.
    pub lock_waiters: u64,
    /// The time that requests for locks have spent queued.
    pub lock_wait_time: Duration,
    /// Queued requests that ran out of time.
    pub lock_timeouts: u64,
    /// Transactions rolled back to break a deadlock.
    pub deadlocks: u64,
    /// Checkpoints finished.
    pub checkpoints: u64,
    /// Pages that were found in the cache.
    pub cache_hits: u64,
    /// Pages read from disk.
    pub pages_read: u64,
    /// Pages written to disk.
    pub pages_written: u64,
    /// The memory that holds pages now.
    pub cache_bytes: u64,
    /// The journal that is held now for backups, archives, the change stream and offline areas.
    pub held_bytes: u64,
}

wire_struct!(Stats {
    commits,
    groups,
    group_sizes,
    commit_micros,
    commit_wait_time,
    rollbacks,
    active_transactions,
    snapshots,
    snapshot_bytes,
    overlapped_writes,
    commit_sleeps,
    journal_bytes_written,
    journal_start_lsn,
    journal_end_lsn,
    lock_waits,
    lock_waiters,
    lock_wait_time,
    lock_timeouts,
    deadlocks,
    checkpoints,
    cache_hits,
    pages_read,
    pages_written,
    cache_bytes,
    held_bytes
});

impl Stats {
    pub(crate) fn of(engine: &Engine) -> Self {
        let store = &engine.store;
        let (journal, locks, cache) =
            (store.journal.stats(), engine.locks.stats(), store.cache.stats());
        let (census, tally) = (store.versions.census(), &engine.tally);
        Self {
            group_sizes: Histogram(journal.group_sizes),
            commit_micros: Histogram(
                tally.commit_micros.each_ref().map(|count| count.load(Relaxed)),
            ),
            commit_wait_time: Duration::from_micros(tally.commit_wait_micros.load(Relaxed)),
            rollbacks: tally.rollbacks.load(Relaxed),
            active_transactions: census.transactions as u64,
            snapshots: census.snapshots as u64,
            snapshot_bytes: census.bytes,
            lock_wait_time: locks.waited,
            lock_timeouts: locks.timeouts,
            cache_hits: cache.hits,
            commits: journal.commits,
            groups: journal.groups,
            overlapped_writes: journal.overlapped_writes,
            commit_sleeps: journal.sleeps,
            journal_bytes_written: journal.written_bytes,
            journal_start_lsn: store.journal.start().get(),
            journal_end_lsn: store.journal.end().get(),
            lock_waits: locks.waits,
            lock_waiters: locks.waiting,
            deadlocks: locks.deadlocks,
            checkpoints: store.checkpoints.finished(),
            pages_read: cache.reads,
            pages_written: cache.writes,
            cache_bytes: cache.frames * PAGE_BYTES as u64,
            held_bytes: store.held.bytes(),
        }
    }
}
