//! Archive segments: their names, their bytes, and the index that a vault's listing makes of them.

use bytes::Bytes;
use koda_disk::codec::put_bytes;
use koda_wal::{Journal, Lsn, Record};

use crate::base::Result;
use crate::base::wire::wire_struct;
use crate::format::record::RecordHeader;
use crate::retention::vault::{Place, object};

const SUFFIX: &str = ".journal";

/// A point in one branch of a database's history.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub lsn: Lsn,
    /// The epoch that wrote the byte before `lsn`.
    pub epoch: u64,
}
wire_struct!(Position { lsn, epoch });

impl Position {
    pub(crate) fn in_journal(journal: &Journal, lsn: Lsn) -> Self {
        Self { lsn, epoch: journal.epoch_before(lsn) }
    }
}

/// The span of history that an archive segment holds. The segment's name says all of this, so a
/// listing is an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stretch {
    pub database: u64,
    pub start: Position,
    pub end: Position,
}
wire_struct!(Stretch { database, start, end });

impl object::Header for Stretch {
    const MAGIC: [u8; 8] = *b"KODAHIST";
}

impl Stretch {
    pub fn name(&self) -> String {
        let Self { database, start, end } = self;
        let lsns = format!("{:020}-{:020}", start.lsn, end.lsn);
        format!("{lsns}-{database:016x}-{:016x}-{:016x}{SUFFIX}", start.epoch, end.epoch)
    }

    /// A name that sorts after those of the segments that start before `lsn`, and before the rest.
    pub fn name_before(lsn: Lsn) -> String {
        format!("{lsn:020}")
    }

    pub fn from_name(name: &str) -> Option<Self> {
        let mut fields = name.strip_suffix(SUFFIX)?.split('-');
        let mut next = |radix| u64::from_str_radix(fields.next()?, radix).ok();
        let start = Lsn::new(next(10)?);
        let end = Lsn::new(next(10)?);
        let database = next(16)?;
        let start = Position { lsn: start, epoch: next(16)? };
        let stretch = Self { database, start, end: Position { lsn: end, epoch: next(16)? } };
        (start.lsn < end && stretch.name() == name).then_some(stretch)
    }

    pub fn len_bytes(&self) -> u64 {
        self.end.lsn.get() - self.start.lsn.get()
    }

    pub fn contains(&self, lsn: Lsn) -> bool {
        (self.start.lsn..self.end.lsn).contains(&lsn)
    }

    /// The position at `lsn`, which is in it or at its end.
    pub fn position(&self, lsn: Lsn) -> Position {
        debug_assert!(
            self.contains(lsn) || lsn == self.end.lsn,
            "H1: a segment knows no epoch for LSN {lsn}, which is outside it"
        );
        if lsn == self.start.lsn { self.start } else { Position { lsn, ..self.end } }
    }
}

/// Whole records, each after its length, as in the journal's stream.
#[derive(Clone, Debug)]
pub(crate) struct ArchiveSegment {
    pub stretch: Stretch,
    pub stream: Bytes,
}

impl ArchiveSegment {
    /// Copies records from `start` up to `limit`. It stops sooner when it is full, or at the end of
    /// an epoch (H1).
    pub fn from_journal(journal: &Journal, start: Lsn, limit: Lsn) -> Result<Self> {
        let mut reader = journal.reader();
        let mut stream = Vec::new();
        let mut end = start;
        let epoch = journal.epoch_before(Lsn::new(start.get() + 1));
        while end < limit && stream.len() < object::FULL_BYTES {
            let is_ours = |record: &Record<'_>| journal.epoch_before(record.span.end) == epoch;
            let Some(record) = reader.read(end)?.filter(is_ours) else { break };
            put_bytes(&mut stream, record.bytes);
            end = record.span.end;
        }
        let [start, end] = [start, end].map(|lsn| Position::in_journal(journal, lsn));
        Ok(Self { stretch: Stretch { database: journal.id(), start, end }, stream: stream.into() })
    }

    pub fn fetch(place: Place<'_>, stretch: Stretch) -> Result<Self> {
        let name = stretch.name();
        let (found, stream) = object::fetch::<Stretch>(place, &name)?;
        let segment = Self { stretch, stream };
        let is_whole =
            segment.records().last().is_some_and(|last| last.span.end == stretch.end.lsn);
        match found == stretch && is_whole && segment.stream.len() as u64 == stretch.len_bytes() {
            true => Ok(segment),
            false => Err(place.damaged(&name, "it does not hold what its name says")),
        }
    }

    pub fn store(&self, place: Place<'_>) -> Result<()> {
        let mut object = object::begin(&self.stretch);
        object.extend_from_slice(&self.stream);
        place.put(&self.stretch.name(), object::seal(object))
    }

    /// Fails unless each of its records can be decoded.
    pub fn checked(self) -> Result<Self> {
        for record in self.records() {
            RecordHeader::decode(record.span.start, record.bytes)?
                .1
                .try_for_each(|part| part.map(drop))?;
        }
        Ok(self)
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.records_from(self.stretch.start.lsn)
    }

    pub fn records_from(&self, lsn: Lsn) -> impl Iterator<Item = Record<'_>> {
        koda_wal::records(lsn, &self.stream[self.offset(lsn)..])
    }

    /// The records from `start`, which is in this segment, up to `limit`.
    pub fn part(&self, start: Lsn, limit: Lsn) -> Self {
        let end = limit.min(self.stretch.end.lsn);
        assert!(
            (self.stretch.start.lsn..=end).contains(&start),
            "H1: a part from {start} to {end} is outside its segment"
        );
        let stream = self.stream.slice(self.offset(start)..self.offset(end));
        let [start, end] = [start, end].map(|lsn| self.stretch.position(lsn));
        Self { stretch: Stretch { start, end, ..self.stretch }, stream }
    }

    fn offset(&self, lsn: Lsn) -> usize {
        (lsn.get() - self.stretch.start.lsn.get()) as usize
    }
}

/// The archive segments in one vault, in order. They may overlap, or leave gaps.
#[derive(Clone)]
pub(crate) struct ArchiveIndex<'a> {
    pub place: Place<'a>,
    pub stretches: Vec<Stretch>,
}

impl<'a> ArchiveIndex<'a> {
    pub fn of(place: Place<'a>, names: &[String]) -> Self {
        let mut stretches: Vec<_> = names.iter().filter_map(|n| Stretch::from_name(n)).collect();
        stretches.sort_by_key(|stretch| stretch.start.lsn);
        Self { place, stretches }
    }

    pub fn around(&self, lsn: Lsn) -> Option<Stretch> {
        let begun = self.stretches.partition_point(|stretch| stretch.start.lsn <= lsn);
        self.stretches[..begun].iter().rfind(|stretch| stretch.contains(lsn)).copied()
    }

    /// A segment that has the byte before `position`, on the same branch of history.
    pub fn leading_to(&self, position: Position) -> Option<Stretch> {
        let begun = self.stretches.partition_point(|stretch| stretch.start.lsn < position.lsn);
        let leads = |stretch: &&Stretch| {
            stretch.end.lsn >= position.lsn && stretch.position(position.lsn) == position
        };
        self.stretches[..begun].iter().rfind(leads).copied()
    }

    pub fn end(&self) -> Option<Position> {
        self.stretches.iter().map(|stretch| stretch.end).max_by_key(|end| end.lsn)
    }

    pub fn check_database(&self, database: u64) -> Result<()> {
        match self.stretches.iter().all(|stretch| stretch.database == database) {
            true => Ok(()),
            false => Err(crate::base::Error::foreign(format_args!("the archive {}", self.place))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_archive_segment_has_its_documented_name_and_bytes() {
        let at = |lsn, epoch| Position { lsn: Lsn::new(lsn), epoch };
        let stretch = Stretch { database: 1, start: at(20, 2), end: at(22, 255) };
        let name = "00000000000000000020-00000000000000000022-\
                    0000000000000001-0000000000000002-00000000000000ff.journal";
        assert_eq!((&*stretch.name(), Stretch::from_name(name)), (name, Some(stretch)));
        assert_eq!(Stretch::from_name(&name[1..]), None);
        let object = object::seal(object::begin(&stretch));
        assert_eq!(object[..8], *b"KODAHIST");
        assert_eq!(object[8..12], crc32c::crc32c(&object[12..]).to_le_bytes());
        assert_eq!(
            object[12..],
            *b"\x01\0\0\0\0\0\0\0\0\x20\0\0\x08\x01\x02\x14\x02\x03\x16\xff\x01"
        );
    }
}
