use koda_buffer::PAGE_BYTES;

use crate::engine::Engine;

/// Counts since a database was opened, and a few present values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Commits made durable. A transaction that only read is not among them.
    pub commits: u64,
    /// Journal writes that carried commits. `commits / groups` is the mean size of a group.
    pub groups: u64,
    /// Journal writes that began while another was in flight.
    pub overlapped_writes: u64,
    /// Times that a thread went to sleep to wait for the journal.
    pub commit_sleeps: u64,
    /// Bytes written to the journal, with padding.
    pub journal_bytes_written: u64,
    /// The LSN of the oldest record that the journal keeps.
    pub journal_start: u64,
    /// The LSN that the next record will have.
    pub journal_end: u64,
    /// Requests for a lock that had to queue.
    pub lock_waits: u64,
    /// Transactions that are queued for a lock now.
    pub lock_waiters: u64,
    /// Transactions rolled back to break a deadlock.
    pub deadlocks: u64,
    /// Checkpoints finished.
    pub checkpoints: u64,
    /// Pages read from disk.
    pub pages_read: u64,
    /// Pages written to disk.
    pub pages_written: u64,
    /// The memory that holds pages now.
    pub cache_bytes: u64,
}

impl Stats {
    pub(crate) fn of(engine: &Engine) -> Self {
        let store = &engine.store;
        let (journal, locks, cache) =
            (store.journal.stats(), engine.locks.stats(), store.cache.stats());
        Self {
            commits: journal.commits,
            groups: journal.groups,
            overlapped_writes: journal.overlapped_writes,
            commit_sleeps: journal.sleeps,
            journal_bytes_written: journal.written_bytes,
            journal_start: store.journal.start().get(),
            journal_end: store.journal.end().get(),
            lock_waits: locks.waits,
            lock_waiters: locks.waiting,
            deadlocks: locks.deadlocks,
            checkpoints: store.checkpoints.finished(),
            pages_read: cache.reads,
            pages_written: cache.writes,
            cache_bytes: cache.frames * PAGE_BYTES as u64,
        }
    }
}
