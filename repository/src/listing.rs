//! A survey, for users.

use std::time::SystemTime;

use crate::names::BackupId;
use crate::records::BackupRecord;
use crate::survey::{Series, Survey};

/// What a [`Repository`](crate::Repository) holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// The times that can be restored, oldest first. Those between two spans cannot.
    pub spans: Vec<Span>,
    /// The backups that can be used, oldest first.
    pub backups: Vec<Backup>,
    /// When the last periodic check began.
    pub checked: Option<SystemTime>,
    /// What is known to be damaged or missing. No span needs any of it.
    pub faults: Vec<String>,
}

/// Times that can all be restored, with both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The first.
    pub from: SystemTime,
    /// The last.
    pub to: SystemTime,
    /// This goes up whenever the database did not go on from its archive, as after a restore.
    pub series: u32,
}

/// A backup in a repository.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backup {
    /// See [`Span::series`].
    pub series: u32,
    /// Whether it stands by itself, or is incremental.
    pub is_full: bool,
    /// When it was finished.
    pub finished: SystemTime,
    /// It holds every commit before this LSN.
    pub end_lsn: u64,
    /// Its size, once compressed.
    pub stored_bytes: u64,
}

impl Listing {
    pub(crate) fn of(survey: &Survey) -> Self {
        let spans = |series: &Series| {
            let series_number = series.number;
            series.spans().into_iter().map(move |(from, to)| Span {
                from: from.system(),
                to: to.system(),
                series: series_number,
            })
        };
        let usable = survey.series.iter().flat_map(Series::usable);
        Self {
            spans: survey.series.iter().flat_map(spans).collect(),
            backups: usable.map(|backup| Backup::of(backup.id, &backup.record)).collect(),
            checked: survey.check.map(|check| check.began.system()),
            faults: survey.faults.clone(),
        }
    }
}

impl Backup {
    pub(crate) fn of(id: BackupId, record: &BackupRecord) -> Self {
        Self {
            series: id.series,
            is_full: record.base.is_none(),
            finished: record.finished.system(),
            end_lsn: record.end_lsn,
            stored_bytes: record.stored_bytes,
        }
    }
}
