//! The names of a repository's objects.
//!
//! A listing in pages is from no one moment. A record sorts before the objects that it names, so a
//! listing that has the record has those too.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::records::Time;

pub const BACKUP: &str = "backup-";
pub const CHECK: &str = "check";
/// An empty object, with the name of a damaged one after this.
pub const DAMAGED: &str = "damaged-";
pub const DATA: &str = "data-";
pub const JOURNAL: &str = "journal-";
pub const LEASE: &str = "lease-";
pub const REACH: &str = "reach-";
/// The header is kept twice, since nothing can be read without it.
pub const HEADERS: [&str; 2] = ["repository", "repository.copy"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BackupId {
    pub series: u32,
    pub began: Time,
    pub random: u32,
}

impl BackupId {
    /// The id that `text` starts with.
    pub fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split('-');
        let id = Self {
            series: fields.next()?.parse().ok()?,
            began: Time(fields.next()?.parse().ok()?),
            random: u32::from_str_radix(fields.next()?, 16).ok()?,
        };
        text.starts_with(&id.to_string()).then_some(id)
    }

    pub fn record(self) -> String {
        format!("{BACKUP}{self}")
    }

    /// What the names of its objects start with.
    pub fn data(self) -> String {
        format!("{DATA}{self}-")
    }
}

impl fmt::Display for BackupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06}-{:016}-{:08x}", self.series, self.began.0, self.random)
    }
}

pub fn reach(series: u32) -> String {
    format!("{REACH}{series:06}")
}

/// The reverse of [`reach`].
pub fn series_of_reach(name: &str) -> Option<u32> {
    name.strip_prefix(REACH)?.parse().ok().filter(|&series| reach(series) == name)
}

/// What the names of the objects in a series' archive start with.
pub fn journal(series: u32) -> String {
    format!("{JOURNAL}{series:06}-")
}

/// The series of an object in an archive, and the kernel's name for it.
pub fn split_journal(name: &str) -> Option<(u32, &str)> {
    let (series, _) = name.strip_prefix(JOURNAL)?.split_once('-')?;
    let series = series.parse().ok()?;
    Some((series, name.strip_prefix(&journal(series))?))
}

/// The LSNs that an archive segment starts and ends at, by the kernel's name for it.
pub fn lsns_of_segment(name: &str) -> Option<(u64, u64)> {
    let mut fields = name.strip_suffix(".journal")?.split('-');
    Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?))
}
