//! What a restore of a whole database is asked, and what it answers.

use std::fmt;
use std::time::{Duration, SystemTime};

use koda_wal::{Lsn, Record};

use super::Sources;
use crate::base::{Error, ErrorKind, Result};
use crate::format::record::{RecordHeader, time_of};
use crate::ops::backup::Chain;
use crate::retention::history::ArchiveSegment;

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
    pub(super) fn is_reached(&self, lsn: Lsn) -> bool {
        matches!(*self, Self::Lsn(limit) if lsn.get() >= limit)
    }

    /// The part of `segment` that comes before it.
    pub(super) fn cut(&self, segment: &ArchiveSegment) -> Result<ArchiveSegment> {
        for record in segment.records().take_while(|_| *self != Self::End) {
            if self.excludes(record)? {
                return Ok(segment.part(segment.stretch.start.lsn, record.span.start));
            }
        }
        Ok(segment.clone())
    }

    fn excludes(&self, record: Record<'_>) -> Result<bool> {
        Ok(match *self {
            Self::End => false,
            Self::Time(limit) => match RecordHeader::decode(record.span.start, record.bytes)?.0 {
                RecordHeader::Commit { unix_micros, .. } => time_of(unix_micros) > Some(limit),
                _ => false,
            },
            Self::Lsn(limit) => record.span.end.get() > limit,
        })
    }
}

pub(super) fn too_early(what: &str) -> Error {
    let message = format!("{what} is before the backup's end: use an earlier backup");
    Error::new(ErrorKind::InvalidInput, message)
}

type SetbackWatcher<'a> = &'a (dyn Fn(Option<&Error>) + Sync);

/// What [`Options::restore`](crate::Options::restore) is to do.
#[derive(Clone)]
#[must_use]
pub struct Restore<'a> {
    pub(super) sources: Sources<'a>,
    pub(super) until: Until,
    pub(super) follow: Option<Duration>,
    pub(super) on_setback: Option<SetbackWatcher<'a>>,
}

impl<'a> Restore<'a> {
    /// Rolls forward to the end of `sources`.
    pub fn new(sources: Sources<'a>) -> Self {
        Self { sources, until: Until::End, follow: None, on_setback: None }
    }

    /// Stops earlier, though not before the end of the last backup.
    pub fn until(mut self, until: Until) -> Self {
        self.until = until;
        self
    }

    /// Makes it a standby: at the end of the archive it looks for more after each `interval`, until
    /// it is [promoted](crate::promote). It waits for an archive that is out of reach, or has a gap
    /// or a damaged segment. Whatever stops it, its folder stays, and the same call goes on from
    /// there. [`StandbyLag`](crate::StandbyLag) says how far behind it is.
    pub fn follow(mut self, interval: Duration) -> Self {
        self.follow = Some(interval);
        self
    }

    /// Has a standby call `watcher` with the reason when it has to wait for its archive, and with
    /// `None` once it has caught up again.
    pub fn on_setback(mut self, watcher: &'a (dyn Fn(Option<&Error>) + Sync)) -> Self {
        self.on_setback = Some(watcher);
        self
    }

    /// Its backups, if they end early enough.
    pub(super) fn chain(&self) -> Result<Chain<'a>> {
        let chain = self.sources.chain()?;
        match self.until {
            Until::Time(time) if time < chain.last().finished => Err(too_early("that time")),
            _ => Ok(chain),
        }
    }
}

impl fmt::Debug for Restore<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Restore");
        fields.field("sources", &self.sources).field("until", &self.until);
        fields.field("follow", &self.follow).finish_non_exhaustive()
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
    /// Whether it left some of the journal out, as [`Until`] asked. If not, the journal ended
    /// first.
    pub stopped_early: bool,
    /// Transactions that were unfinished there, and have been rolled back.
    pub undone_transactions: u64,
}
