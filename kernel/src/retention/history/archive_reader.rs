//! Reading history in order, across the archives and the database that each have some of it.

use koda_wal::{Journal, Lsn};

use super::{ArchiveIndex, ArchiveSegment, Held, Position};
use crate::base::{Error, ErrorKind, Result};

/// Reads one branch of history forwards, from wherever each part of it is kept (H1).
#[derive(Clone)]
pub(crate) struct ArchiveReader<'a> {
    pub at: Position,
    pub archive_indexes: Vec<ArchiveIndex<'a>>,
    /// The database itself, which is asked first.
    pub own: Option<(&'a Held, &'a Journal)>,
}

impl ArchiveReader<'_> {
    /// The next records, up to `limit` at most. There are none at `limit`, or at the end of all.
    pub fn next(&mut self, limit: Lsn) -> Result<Option<ArchiveSegment>> {
        let lsn = self.at.lsn;
        if lsn >= limit {
            return Ok(None);
        }
        let own_from = self.own.map_or(limit, |(held, journal)| held.oldest(journal));
        let in_archive = self
            .archive_indexes
            .iter()
            .find_map(|archive_index| Some((archive_index.place, archive_index.around(lsn)?)));
        let (segment, source) = match (self.own, in_archive) {
            (Some((held, journal)), _) if lsn >= own_from => {
                (held.read(journal, lsn, limit)?, "the database".to_owned())
            }
            (_, Some((place, stretch))) => (
                ArchiveSegment::fetch(place, stretch)?.part(lsn, limit.min(own_from)),
                place.to_string(),
            ),
            (Some((held, _)), None) => return Err(self.gap().unwrap_or(held.gone(lsn, own_from))),
            (None, None) => return self.gap().map_or(Ok(None), Err),
        };
        if segment.stretch.start != self.at {
            return Err(Error::forked(source, lsn));
        }
        self.at = segment.stretch.end;
        Ok(Some(segment))
    }

    /// The error for an archive that lacks the next records but has later ones, if there is such an
    /// archive.
    fn gap(&self) -> Option<Error> {
        let lsn = self.at.lsn;
        self.archive_indexes.iter().rev().find_map(|archive_index| {
            let to =
                archive_index.stretches.iter().find(|stretch| stretch.start.lsn > lsn)?.start.lsn;
            let message = format!("{} has a gap from LSN {lsn} to {to}", archive_index.place);
            Some(Error::new(ErrorKind::JournalGap, message))
        })
    }
}
