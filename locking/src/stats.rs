//! Counts of the waits for locks.

use std::time::Duration;

/// Counts since the lock manager was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Requests that had to queue.
    pub waits: u64,
    /// Requests that are queued now.
    pub waiting: u64,
    /// Requests that were refused to break a cycle.
    pub deadlocks: u64,
    /// Queued requests that ran out of time.
    pub timeouts: u64,
    /// The time that requests have spent queued.
    pub waited: Duration,
}
