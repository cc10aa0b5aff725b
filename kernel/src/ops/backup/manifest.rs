//! A backup's manifest, and the objects of pages that it lists.

use std::path::PathBuf;
use std::time::SystemTime;

use bytes::Bytes;
use koda_buffer::{AreaId, PAGE_BYTES, PageNo};
use koda_wal::Lsn;

use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, Result};
use crate::ops::Task;
use crate::ops::commits::ListedTable;
use crate::retention::Vault;
use crate::retention::history::{Position, Stretch};
use crate::retention::vault::{Place, object};
use crate::store::location::AreaLocation;

pub(super) const NAME: &str = "manifest";
const PART_SUFFIX: &str = ".pages";

/// Whether only a backup has an object of this name.
pub(crate) fn is_own_name(name: &str) -> bool {
    name == NAME || name.ends_with(PART_SUFFIX)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub id: u64,
    pub database: u64,
    /// The backup that it adds to.
    pub base: Option<u64>,
    pub finished: SystemTime,
    /// Where its journal starts, which is early enough to undo what was unfinished.
    pub start: Position,
    pub redo_from: Lsn,
    pub end: Position,
    pub journal: Vec<Stretch>,
    /// The storage areas beside the main one.
    pub areas: Vec<ListedArea>,
    pub parts: Vec<Part>,
    /// Where its database's archives ended. Pruning knows by these that it is of their branch of
    /// history.
    pub archived: Option<Vec<Position>>,
    /// Where the changes start that had not been acknowledged.
    pub changes_from: Option<Lsn>,
    /// The tables at its start, by which its journal can be described.
    pub tables: Option<Vec<ListedTable>>,
}
wire_struct!(Manifest {
    id,
    database,
    base,
    finished,
    start,
    redo_from,
    end,
    journal,
    areas,
    parts,
    archived,
    changes_from,
    tables
});

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ListedArea {
    pub id: AreaId,
    pub name: String,
    /// Its path, if that was inside the database's folder.
    pub inside: Option<PathBuf>,
}
wire_struct!(ListedArea { id, name, inside });

impl ListedArea {
    pub fn of(location: &AreaLocation) -> Self {
        Self {
            id: location.id,
            name: location.name.clone(),
            inside: location.inside().map(Into::into),
        }
    }
}

/// An object that holds `pages` whole pages of one area, in order, from `first` to `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    pub area: AreaId,
    pub first: PageNo,
    pub last: PageNo,
    pub pages: u64,
}
wire_struct!(Part { area, first, last, pages });

#[derive(PartialEq, Eq)]
pub(super) struct PartHeader {
    pub backup: u64,
    pub area: AreaId,
    pub first: PageNo,
}
wire_struct!(PartHeader { backup, area, first });

impl object::Header for Manifest {
    const MAGIC: [u8; 8] = *b"KODABKUP";
}

impl object::Header for PartHeader {
    const MAGIC: [u8; 8] = *b"KODAPAGE";
}

impl Part {
    pub fn name(&self) -> String {
        format!("{:05}-{:010}{PART_SUFFIX}", self.area.0, self.first.0)
    }

    pub(super) fn header(&self, backup: u64) -> PartHeader {
        PartHeader { backup, area: self.area, first: self.first }
    }

    pub fn len_bytes(&self) -> u64 {
        self.pages.saturating_mul(PAGE_BYTES as u64)
    }

    pub fn fetch(&self, place: Place<'_>, backup: u64) -> Result<Bytes> {
        let (header, images) = object::fetch::<PartHeader>(place, &self.name())?;
        match header == self.header(backup) && images.len() as u64 == self.len_bytes() {
            true => Ok(images),
            false => Err(place.damaged(&self.name(), "it is no part of this backup")),
        }
    }
}

impl Manifest {
    pub fn fetch(place: Place<'_>) -> Result<Self> {
        let names = place.list()?;
        if names.iter().any(|name| name == NAME) {
            return Ok(object::fetch(place, NAME)?.0);
        }
        Err(match names.iter().any(|name| is_own_name(name)) {
            true => Error::new(
                ErrorKind::Damaged,
                format!("{place} is a backup that was never finished: it has no {NAME}"),
            ),
            false => {
                let stray =
                    names.iter().min().map(|name| format!(", which holds {name:?} and no {NAME}"));
                Error::new(
                    ErrorKind::NotFound,
                    format!("there is no backup at {place}{}", stray.unwrap_or_default()),
                )
            }
        })
    }

    pub fn journal_bytes(&self) -> u64 {
        self.end.lsn.get().saturating_sub(self.start.lsn.get())
    }

    pub fn info(&self) -> BackupInfo {
        BackupInfo {
            id: self.id,
            database: self.database,
            base: self.base,
            finished: self.finished,
            end_lsn: self.end.lsn.get(),
            page_bytes: self.parts.iter().map(Part::len_bytes).fold(0, u64::saturating_add),
            journal_bytes: self.journal_bytes(),
        }
    }
}

/// What a backup holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupInfo {
    /// A random number that it is known by.
    pub id: u64,
    /// The id of its database.
    pub database: u64,
    /// The id of the backup that it adds to, if it is incremental.
    pub base: Option<u64>,
    /// When it was finished. It can be restored to this time, or with an archive to a later one.
    pub finished: SystemTime,
    /// It holds every commit before this LSN.
    pub end_lsn: u64,
    /// The size of its pages.
    pub page_bytes: u64,
    /// The size of its journal.
    pub journal_bytes: u64,
}
wire_struct!(BackupInfo { id, database, base, finished, end_lsn, page_bytes, journal_bytes });

impl BackupInfo {
    /// Reads the manifest of the backup in `vault`.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, with
    /// [`Damaged`](ErrorKind::Damaged) if it is unfinished or damaged, and with
    /// [`Unsupported`](ErrorKind::Unsupported) if it is from a later version.
    pub fn read(vault: &dyn Vault) -> Result<Self> {
        Ok(Manifest::fetch(Place(vault))?.info())
    }

    /// Reads the whole backup, and fails unless all of it is there and passes its checksums.
    ///
    /// Its errors are those of [`read`](Self::read), and [`Cancelled`](ErrorKind::Cancelled).
    pub fn verify(vault: &dyn Vault, task: &Task) -> Result<Self> {
        super::check(Place(vault), &task.listener()).map(|manifest| manifest.info())
    }
}
