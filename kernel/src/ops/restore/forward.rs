//! Bringing some pages forward from backups to the end of their own database's journal.

use std::collections::BTreeSet;

use koda_buffer::{AreaId, PageId, PageNo};
use koda_wal::{Journal, Lsn};

use super::{Rebuild, Sources};
use crate::base::{Error, Result};
use crate::ops::backup::Chain;
use crate::ops::task::{Listener, Phase};
use crate::retention::history::{ArchiveIndex, ArchiveReader, Held};

#[derive(Clone, Copy)]
pub(super) enum Scope<'a> {
    Area(AreaId),
    Pages(&'a BTreeSet<PageId>),
}

impl Scope<'_> {
    fn meets(self, area: AreaId, first: PageNo, last: PageNo) -> bool {
        match self {
            Self::Area(own) => own == area,
            Self::Pages(pages) => {
                let mut later = pages.range(PageId { area, number: first }..);
                later.next().is_some_and(|&page| page <= PageId { area, number: last })
            }
        }
    }

    fn contains(self, page: PageId) -> bool {
        self.meets(page.area, page.number, page.number)
    }
}

/// Backups and an archive that are known to be of the right database.
pub(super) struct Base<'a> {
    chain: Chain<'a>,
    archive_index: Option<ArchiveIndex<'a>>,
}

impl<'a> Base<'a> {
    pub fn load(sources: &Sources<'a>, database: u64) -> Result<Self> {
        let chain = sources.chain()?;
        chain.check_database(database)?;
        Ok(Self { chain, archive_index: sources.archive_index(database)? })
    }

    /// Rebuilds what is in `scope` as of `end`.
    pub fn rebuild(
        self,
        rebuild: &mut Rebuild,
        scope: Scope<'_>,
        own: (&'a Held, &'a Journal),
        end: Lsn,
        listener: Listener<'_>,
    ) -> Result<()> {
        let (held, journal) = own;
        let last = self.chain.last();
        let _pin = held.pin(journal, last.end.lsn);
        if last.end.lsn > end {
            return Err(Error::forked("the backup", last.end.lsn));
        }
        let lay = |_: &_, images: bytes::Bytes| rebuild.lay(&images, |page| scope.contains(page));
        self.chain.each_part(
            |part| scope.meets(part.area, part.first, part.last),
            listener,
            lay,
        )?;
        // Play the backup's own journal first. Only at the end of that can it be told whether the
        // backup is on our branch of history.
        let mut reader = self.chain.archive_reader();
        play(&mut reader, rebuild, scope, last.redo_from..last.end.lsn, listener)?;
        let mut reader = ArchiveReader {
            at: last.end,
            archive_indexes: Vec::from_iter(self.archive_index),
            own: Some(own),
        };
        play(&mut reader, rebuild, scope, last.end.lsn..end, listener)?;
        match held.position(journal, end)? == Some(reader.at) {
            true => Ok(()),
            false => Err(Error::forked("the backup", end)),
        }
    }
}

/// Redoes the records that start in `lsns`.
pub(super) fn play(
    reader: &mut ArchiveReader<'_>,
    rebuild: &mut Rebuild,
    scope: Scope<'_>,
    lsns: std::ops::Range<Lsn>,
    listener: Listener<'_>,
) -> Result<()> {
    let total = lsns.end.get().saturating_sub(reader.at.lsn.get());
    let mut phase = Phase::begin(listener, "rolling forward", Some(total))?;
    while let Some(segment) = reader.next(lsns.end)? {
        for record in segment.records().filter(|record| record.span.start >= lsns.start) {
            rebuild.redo(record, |page| scope.contains(page))?;
        }
        phase.advance(segment.stream.len())?;
    }
    Ok(())
}
