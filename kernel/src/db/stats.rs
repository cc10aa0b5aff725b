//! A database's statistics, gathered from every layer.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use koda_buffer::PAGE_BYTES;

use crate::base::Histogram;
use crate::base::wire::wire_struct;
use crate::store::healing::Healing;
use crate::txn::engine::Engine;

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
    /// The damage that has been found, and repaired.
    pub healing: Healing,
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
    held_bytes,
    healing
});

impl Stats {
    pub(crate) fn of(engine: &Engine) -> Self {
        let store = &engine.store;
        let journal = store.journal.stats();
        let locks = engine.locks.stats();
        let cache = store.cache.stats();
        let census = store.versions.census();
        let counters = &engine.counters;
        Self {
            group_sizes: Histogram(journal.group_sizes),
            commit_micros: Histogram(
                counters.commit_micros.each_ref().map(|count| count.load(Relaxed)),
            ),
            commit_wait_time: Duration::from_micros(counters.commit_wait_micros.load(Relaxed)),
            rollbacks: counters.rollbacks.load(Relaxed),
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
            healing: Healing::of(store),
        }
    }
}
