//! A segment is one file of the journal: a header block, then frames.

use std::path::Path;
use std::sync::Arc;

use koda_disk::codec::{Decoder, Format, write_fields};
use koda_disk::{AlignedBuf, BLOCK_BYTES, File};

use crate::{Error, ErrorKind, Lsn, Result};

const MAGIC: [u8; 8] = *b"KODAJRNL";
pub(crate) const VERSION: u32 = 2;
const FORMAT: Format = Format { version: VERSION, units: "blocks", unit_bytes: BLOCK_BYTES };
/// The flag of the one required feature.
const REPLICATED: u32 = 1;
/// The checksum covers this range in every version, so damage is never taken for a new version.
const CHECKED: std::ops::Range<usize> = 12..512;

/// The offset of a segment's first frame.
pub(crate) const FIRST_FRAME: u64 = BLOCK_BYTES as u64;

/// One stretch of the journal's life, from an open to a close or a crash (J4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Epoch {
    pub id: u64,
    /// The epoch before, or zero.
    pub parent: u64,
    /// The number of its first segment.
    pub first_segment: u64,
    /// Where its copy of the parent's unwitnessed tail starts (J7).
    pub copied_from: Lsn,
    /// Where its own records start. The header witnesses this LSN.
    pub first_lsn: Lsn,
    /// The epoch that wrote the byte before `first_lsn`, or zero if that is not known.
    pub follows: u64,
    /// It is a member's of a cluster, and so is no epoch of history (N11, N18).
    pub is_replicated: bool,
}

/// Which of `epochs`, oldest first, wrote the byte before `lsn`.
pub(crate) fn epoch_before(epochs: &[Epoch], lsn: Lsn) -> u64 {
    match epochs.iter().rfind(|epoch| epoch.first_lsn < lsn) {
        Some(epoch) => epoch.id,
        None => epochs.first().map_or(0, |oldest| oldest.follows),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SegmentHeader {
    /// The version of its frames' format. Only the present one is ever written.
    pub version: u32,
    pub journal: u64,
    pub number: u64,
    pub epoch: Epoch,
    /// The LSN that was durable when the segment was made, or zero.
    pub witness: Lsn,
}

impl SegmentHeader {
    pub fn new(journal: u64, number: u64, epoch: Epoch) -> Self {
        Self { version: VERSION, journal, number, epoch, witness: Lsn::ZERO }
    }

    pub fn opens_epoch(&self) -> bool {
        self.number == self.epoch.first_segment
    }

    /// The header block of a file that is `len_bytes` long.
    pub fn encode(&self, len_bytes: u64) -> AlignedBuf {
        assert_eq!(self.version, VERSION, "J8: a segment of an earlier format is only read");
        let mut block = AlignedBuf::zeroed(BLOCK_BYTES);
        write_fields(
            &mut block[CHECKED],
            &[
                &FORMAT.with_flags(if self.epoch.is_replicated { REPLICATED } else { 0 }),
                &self.journal.to_le_bytes(),
                &self.number.to_le_bytes(),
                &self.epoch.id.to_le_bytes(),
                &self.epoch.parent.to_le_bytes(),
                &self.epoch.first_segment.to_le_bytes(),
                &self.epoch.copied_from.get().to_le_bytes(),
                &self.epoch.first_lsn.get().to_le_bytes(),
                &self.epoch.follows.to_le_bytes(),
                &self.witness.get().to_le_bytes(),
                &len_bytes.to_le_bytes(),
            ],
        );
        let checksum = crc32c::crc32c(&block[CHECKED]);
        write_fields(&mut block, &[&MAGIC, &checksum.to_le_bytes()]);
        block
    }

    /// The header, and the length that it gives its file. Format version 1 gave none.
    pub fn decode(block: &[u8], path: &Path) -> Result<(Self, u64)> {
        let mut input = Decoder::new(block);
        if input.array() != Some(MAGIC) || input.u32() != Some(crc32c::crc32c(&block[CHECKED])) {
            return Err(Error::damaged(path, 0, "its header fails its checksum"));
        }
        let unsupported = |message| Error::new(ErrorKind::Unsupported, message);
        let checked = FORMAT.check_with_flags(&mut input, REPLICATED, path.display());
        let (version, flags) = checked.map_err(unsupported)?;
        let mut next = || input.u64().unwrap_or_default();
        let journal = next();
        let number = next();
        let epoch = Epoch {
            id: next(),
            parent: next(),
            first_segment: next(),
            copied_from: Lsn::new(next()),
            first_lsn: Lsn::new(next()),
            follows: next(),
            is_replicated: flags & REPLICATED != 0,
        };
        Ok((Self { version, journal, number, epoch, witness: Lsn::new(next()) }, next()))
    }
}

/// An open segment file.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub header: SegmentHeader,
    pub file: Arc<dyn File>,
    pub len_bytes: u64,
    /// The length that its header gives it (J8). Only the end of its epoch lets it be shorter.
    pub declared_bytes: u64,
}

impl Segment {
    pub fn whole(header: SegmentHeader, file: Arc<dyn File>, len_bytes: u64) -> Self {
        Self { header, file, len_bytes, declared_bytes: len_bytes }
    }
}

/// An offset in a segment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Place {
    pub segment: u64,
    pub offset: u64,
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub const SAMPLE: SegmentHeader = SegmentHeader {
        version: VERSION,
        journal: 1,
        number: 2,
        epoch: Epoch {
            id: 3,
            parent: 4,
            first_segment: 5,
            copied_from: Lsn::new(6),
            first_lsn: Lsn::new(7),
            follows: 8,
            is_replicated: false,
        },
        witness: Lsn::new(9),
    };

    #[test]
    fn the_header_has_its_documented_bytes() {
        let block = SAMPLE.encode(10);
        assert_eq!(block[..24], *b"KODAJRNL\x8d\xd7\xee\x62\x02\0\0\0\0\0\0\0\0\x10\0\0");
        assert_eq!(block[24..104], *(1..11u64).flat_map(u64::to_le_bytes).collect::<Vec<_>>());
        assert_eq!(SegmentHeader::decode(&block, Path::new("f")).unwrap(), (SAMPLE, 10));
    }

    #[test]
    fn what_a_later_version_wrote_is_refused_by_name() {
        for (at, byte, name) in
            [(12, 9, "format version 9"), (16, 4, "feature flag 2"), (21, 32, "blocks of 8192")]
        {
            let mut block = SAMPLE.encode(10);
            block[at] = byte;
            let kind = SegmentHeader::decode(&block, Path::new("f")).unwrap_err().kind();
            assert_eq!(kind, ErrorKind::Damaged);
            let checksum = crc32c::crc32c(&block[CHECKED]);
            block[8..12].copy_from_slice(&checksum.to_le_bytes());
            let error = SegmentHeader::decode(&block, Path::new("f")).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains(name), "{error}");
        }
    }
}
