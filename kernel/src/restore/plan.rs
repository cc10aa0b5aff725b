//! What a restore of a whole database is asked, and what it answers.

use std::time::{Duration, SystemTime};

use koda_wal::Record;

use super::Sources;

/// Where a restore stops.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Until {
    /// At the end of the archive, or with none at the end of the last backup.
    #[default]
    End,
    /// Just before the first commit that was made after this time.
    Time(SystemTime),
    /// Just before the record at this LSN.
    Lsn(u64),
}

impl Until {
    pub(super) fn excludes(&self, record: Record<'_>, time: Option<SystemTime>) -> bool {
        match *self {
            Self::End => false,
            Self::Time(limit) => time.is_some_and(|time| time > limit),
            Self::Lsn(limit) => record.span.end.get() > limit,
        }
    }
}

/// What [`Options::restore`](crate::Options::restore) is to do.
#[derive(Clone, Debug)]
#[must_use]
pub struct Restore<'a> {
    pub(super) sources: Sources<'a>,
    pub(super) until: Until,
    pub(super) follow: Option<Duration>,
}

impl<'a> Restore<'a> {
    /// Rolls forward to the end of `sources`.
    pub fn new(sources: Sources<'a>) -> Self {
        Self { sources, until: Until::End, follow: None }
    }

    /// Stops earlier, though not before the end of the last backup.
    pub fn until(mut self, until: Until) -> Self {
        self.until = until;
        self
    }

    /// Makes it a standby: at the end of the archive it looks for more after each `interval`, until
    /// it is [promoted](crate::promote). If it is cancelled or its process dies, it must start again.
    pub fn follow(mut self, interval: Duration) -> Self {
        self.follow = Some(interval);
        self
    }
}

/// Where a restore stopped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// The database has every commit before this LSN, and no other.
    pub end_lsn: u64,
    /// When the last commit that it rolled forward was made, if there was one.
    pub last_commit: Option<SystemTime>,
    /// Whether it left some of the journal out, as [`Until`] asked. If not, the journal ended first.
    pub stopped_early: bool,
    /// Transactions that were unfinished there, and have been rolled back.
    pub undone_transactions: u64,
}
