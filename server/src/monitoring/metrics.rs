//! The one list of numbers that every format prints.

use std::fmt::{self, Display};
use std::time::Duration;

use koda_kernel::Status;

pub struct Metric {
    /// Without its unit.
    pub name: &'static str,
    pub help: &'static str,
    pub kind: Kind,
    pub value: Value,
}

#[derive(Clone, Copy)]
pub enum Kind {
    /// It only grows, from zero at the open.
    Counter,
    Gauge,
}

#[derive(Clone, Copy)]
pub enum Value {
    Count(u64),
    Bytes(u64),
    Time(Duration),
}

impl Metric {
    pub fn name_with_unit(&self) -> String {
        let unit = match self.value {
            Value::Count(_) => "",
            Value::Bytes(_) => "_bytes",
            Value::Time(_) => "_seconds",
        };
        format!("{}{unit}", self.name)
    }
}

/// In the unit that its name ends with.
impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Count(number) | Self::Bytes(number) => number.fmt(f),
            Self::Time(time) => time.as_secs_f64().fmt(f),
        }
    }
}

#[rustfmt::skip]
pub fn all(status: &Status) -> impl Iterator<Item = Metric> {
    use Kind::{Counter, Gauge};
    use Value::{Bytes, Count, Time};
    let stats = &status.stats;
    let healing = stats.healing;
    let oldest_transaction = status.transactions.iter().map(|txn| txn.age).max().unwrap_or_default();
    let oldest_snapshot = status.oldest_snapshot.unwrap_or_default();
    let offline = status.areas.iter().filter(|area| area.offline.is_some()).count() as u64;
    // With no backup or no archive these are absent, since any number would look like one.
    let backup = status.last_backup.map(|time| {
        ("last_backup_age", Gauge, Time(time.elapsed().unwrap_or_default()), "How long ago the latest backup was finished.")
    });
    let archive = status.archive_lag_bytes.map(|bytes| {
        ("archive_lag", Gauge, Bytes(bytes), "The journal, up to the latest commit, that an archive lacks.")
    });
    [
        ("uptime", Gauge, Time(status.open_for), "How long the database has been open."),
        ("commits", Counter, Count(stats.commits), "Commits made durable."),
        ("rollbacks", Counter, Count(stats.rollbacks), "Transactions rolled back after making changes."),
        ("groups", Counter, Count(stats.groups), "Journal writes that carried commits."),
        ("overlapped_writes", Counter, Count(stats.overlapped_writes), "Journal writes that began while another was in flight."),
        ("commit_sleeps", Counter, Count(stats.commit_sleeps), "Times that a thread slept to wait for the journal."),
        ("journal_written", Counter, Bytes(stats.journal_bytes_written), "Journal written, with padding."),
        ("journal_start_lsn", Gauge, Count(stats.journal_start_lsn), "The LSN of the oldest record in the journal."),
        ("journal_end_lsn", Gauge, Count(stats.journal_end_lsn), "The LSN of the next record."),
        ("journal_held", Gauge, Bytes(stats.held_bytes), "Journal held for backups, archives, streams and offline areas."),
        ("checkpoints", Counter, Count(stats.checkpoints), "Checkpoints finished."),
        ("active_transactions", Gauge, Count(stats.active_transactions), "Transactions that are open."),
        ("oldest_transaction", Gauge, Time(oldest_transaction), "The age of the oldest open transaction, or 0."),
        ("snapshots", Gauge, Count(stats.snapshots), "Snapshots that are open."),
        ("oldest_snapshot", Gauge, Time(oldest_snapshot), "The age of the oldest snapshot, or 0."),
        ("snapshot_area", Gauge, Bytes(stats.snapshot_bytes), "The size of the snapshot area."),
        ("lock_waits", Counter, Count(stats.lock_waits), "Requests for a lock that had to queue."),
        ("lock_waiters", Gauge, Count(stats.lock_waiters), "Transactions that are queued for a lock."),
        ("lock_waiting", Counter, Time(stats.lock_wait_time), "The time that requests for locks have spent queued."),
        ("lock_timeouts", Counter, Count(stats.lock_timeouts), "Requests for a lock that ran out of time."),
        ("deadlocks", Counter, Count(stats.deadlocks), "Transactions rolled back to break a deadlock."),
        ("cache", Gauge, Bytes(stats.cache_bytes), "The memory that holds pages."),
        ("cache_hits", Counter, Count(stats.cache_hits), "Pages that were found in the cache."),
        ("pages_read", Counter, Count(stats.pages_read), "Pages read from disk."),
        ("pages_written", Counter, Count(stats.pages_written), "Pages written to disk."),
        ("areas_offline", Gauge, Count(offline), "Storage areas that are offline."),
        ("scrubs", Counter, Count(healing.scrubs), "Scrubs finished."),
        ("scrubbed", Counter, Bytes(healing.scrubbed_bytes), "What scrubs have read."),
        ("scrub_faults", Gauge, Count(healing.faults), "Damage that the latest scrub could not repair."),
        ("differing_pages", Gauge, Count(healing.differing_pages), "Pages that the latest scrub found to differ from another member's."),
        ("pages_repaired", Counter, Count(healing.pages_repaired), "Damaged or stale pages that were replaced with no backup."),
        ("journal_repairs", Counter, Count(healing.journal_repairs), "Stretches of damaged journal that were taken from another member."),
        ("copies_taken", Counter, Count(healing.copies_taken), "Copies from the leader that took the place of damaged files."),
        ("halted", Gauge, Count(status.halted.is_some().into()), "Whether the database has halted."),
    ]
    .into_iter()
    .chain(backup)
    .chain(archive)
    .map(|(name, kind, value, help)| Metric { name, help, kind, value })
}
