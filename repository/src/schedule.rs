//! How often a keeper does each thing, and how long it keeps what it has stored.

use std::time::Duration;

const DAY: Duration = Duration::from_secs(86_400);

/// What a [`Keeper`](crate::Keeper) does when. Intervals count from what the repository holds, so a
/// restart puts nothing off.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Schedule {
    pub(crate) full_every: Duration,
    pub(crate) incremental_every: Duration,
    pub(crate) check_every: Duration,
    pub(crate) keep: Duration,
    pub(crate) max_age: Duration,
}

impl Schedule {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            full_every: DAY * 7,
            incremental_every: DAY,
            check_every: DAY * 7,
            keep: DAY * 14,
            max_age: Duration::from_secs(60),
        }
    }

    /// How often to take a full backup. The default is 7 days.
    pub fn full_every(self, full_every: Duration) -> Self {
        Self { full_every, ..self }
    }

    /// How long after any backup to take an incremental one. The default is a day.
    pub fn incremental_every(self, incremental_every: Duration) -> Self {
        Self { incremental_every, ..self }
    }

    /// How often to read the whole repository back. The default is 7 days.
    pub fn check_every(self, check_every: Duration) -> Self {
        Self { check_every, ..self }
    }

    /// How far back it must be possible to restore. The default is 14 days. All from the last full
    /// backup before then is kept.
    pub fn keep(self, keep: Duration) -> Self {
        Self { keep, ..self }
    }

    /// How long a commit may wait to be archived, if a transfer takes under a third of that. The
    /// default is a minute, and the least is 100 ms.
    pub fn max_age(self, max_age: Duration) -> Self {
        Self { max_age: max_age.max(Duration::from_millis(100)), ..self }
    }

    /// The time between passes. A commit may sit out two, if its database closes.
    pub(crate) fn pause(&self) -> Duration {
        self.max_age / 3
    }

    /// How often to look at what is due, which takes a listing of everything. Work may be this much
    /// early, so that a daily call finds the daily backup due.
    pub(crate) fn slack(&self) -> Duration {
        self.full_every.min(self.incremental_every).min(self.check_every).min(DAY) / 100
    }
}

impl Default for Schedule {
    fn default() -> Self {
        Self::new()
    }
}
