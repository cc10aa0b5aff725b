//! A segment is one file of the journal: a header block, then frames.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_disk::codec::{Decoder, Format, write_fields};
use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk, File};

use crate::{Error, ErrorKind, Lsn, Result};

const MAGIC: [u8; 8] = *b"KODAJRNL";
const FORMAT: Format = Format { version: 1, units: "blocks", unit_bytes: BLOCK_BYTES };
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
}

/// Which of `epochs`, oldest first, wrote the byte before `lsn`.
pub(crate) fn epoch_before(epochs: &[Epoch], lsn: Lsn) -> u64 {
    match epochs.iter().rfind(|epoch| epoch.first_lsn < lsn) {
        Some(epoch) => epoch.id,
        None => epochs.first().map_or(0, |oldest| oldest.follows),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub journal: u64,
    pub number: u64,
    pub epoch: Epoch,
}

impl Header {
    pub fn opens_epoch(&self) -> bool {
        self.number == self.epoch.first_segment
    }

    pub fn encode(&self) -> AlignedBuf {
        let mut block = AlignedBuf::zeroed(BLOCK_BYTES);
        write_fields(
            &mut block[CHECKED],
            &[
                &FORMAT.to_bytes(),
                &self.journal.to_le_bytes(),
                &self.number.to_le_bytes(),
                &self.epoch.id.to_le_bytes(),
                &self.epoch.parent.to_le_bytes(),
                &self.epoch.first_segment.to_le_bytes(),
                &self.epoch.copied_from.get().to_le_bytes(),
                &self.epoch.first_lsn.get().to_le_bytes(),
                &self.epoch.follows.to_le_bytes(),
            ],
        );
        let checksum = crc32c::crc32c(&block[CHECKED]);
        write_fields(&mut block, &[&MAGIC, &checksum.to_le_bytes()]);
        block
    }

    fn decode(block: &[u8], path: &Path) -> Result<Self> {
        let mut input = Decoder::new(block);
        if input.array() != Some(MAGIC) || input.u32() != Some(crc32c::crc32c(&block[CHECKED])) {
            return Err(Error::damaged(path, 0, "its header fails its checksum"));
        }
        let unsupported = |message| Error::new(ErrorKind::Unsupported, message);
        FORMAT.check(&mut input, path.display()).map_err(unsupported)?;
        let [journal, number, id, parent, first_segment, copied_from, first_lsn, follows] =
            [(); 8].map(|()| input.u64().unwrap_or_default());
        let (copied_from, first_lsn) = (Lsn::new(copied_from), Lsn::new(first_lsn));
        let epoch = Epoch { id, parent, first_segment, copied_from, first_lsn, follows };
        Ok(Self { journal, number, epoch })
    }
}

/// An open segment file.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub header: Header,
    pub file: Arc<dyn File>,
    pub len_bytes: u64,
}

/// The journal's folder, and the names of the files in it.
#[derive(Clone, Debug)]
pub(crate) struct Folder {
    pub disk: Arc<dyn Disk>,
    pub path: PathBuf,
    /// Another copy to read from, which `disk` keeps in step.
    pub mirror: Option<Arc<Folder>>,
}

/// The kinds of numbered file.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Role {
    /// A file gets this name only once its header is durable.
    Segment,
    /// A file that is being made or waits to be used again. Its contents mean nothing.
    Spare,
    /// Space that is set aside for a segment, and has not been written.
    Blank,
    /// An empty file, which is in a journal and in its mirror while they are kept in step.
    Pair,
}

impl Role {
    fn extension(self) -> &'static str {
        match self {
            Role::Segment => ".segment",
            Role::Spare => ".spare",
            Role::Blank => ".blank",
            Role::Pair => ".pair",
        }
    }
}

impl Folder {
    pub fn name(&self, role: Role, number: u64) -> PathBuf {
        self.path.join(format!("{number:012}{}", role.extension()))
    }

    /// The numbers of the files in `role`, in order.
    pub fn numbers(&self, role: Role) -> Result<Vec<u64>> {
        let names = self.disk.list(&self.path).map_err(Error::disk)?.unwrap_or_default();
        let number = |name: &String| {
            let number = name.strip_suffix(role.extension())?.parse().ok()?;
            self.name(role, number).ends_with(name).then_some(number)
        };
        Ok(names.iter().filter_map(number).collect())
    }

    pub fn open_segment(&self, number: u64, access: Access) -> Result<Segment> {
        let file =
            self.disk.open(&self.name(Role::Segment, number), access).map_err(Error::disk)?;
        let mut block = AlignedBuf::zeroed(BLOCK_BYTES);
        file.read_at(0, &mut block).map_err(Error::disk)?;
        let header = Header::decode(&block, file.path())?;
        if header.number != number {
            let what = format!("its header says that it is segment {}", header.number);
            return Err(Error::damaged(file.path(), 0, what));
        }
        Ok(Segment { header, len_bytes: file.len_bytes().map_err(Error::disk)?, file })
    }

    pub fn remove(&self, role: Role, number: u64) -> Result<()> {
        self.disk.remove(&self.name(role, number)).map_err(Error::disk)
    }

    pub fn remove_all(&self, role: Role) -> Result<()> {
        self.numbers(role)?.into_iter().try_for_each(|number| self.remove(role, number))
    }

    /// Gives segments names that nothing reads or removes, durably, and returns those.
    pub fn set_aside(
        &self,
        numbers: impl Iterator<Item = u64>,
        suffix: &str,
    ) -> Result<Vec<PathBuf>> {
        let rename = |number| {
            let from = self.name(Role::Segment, number);
            let to = from.with_added_extension(suffix);
            self.disk.rename(&from, &to).map_err(Error::disk).map(|()| to)
        };
        let names = numbers.map(rename).collect::<Result<_>>()?;
        self.sync().map(|()| names)
    }

    pub fn rename(&self, from: &Path, role: Role, number: u64) -> Result<()> {
        self.disk.rename(from, &self.name(role, number)).map_err(Error::disk)
    }

    pub fn sync(&self) -> Result<()> {
        self.disk.sync_dir(&self.path).map_err(Error::disk)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub const SAMPLE: Header = Header {
        journal: 1,
        number: 2,
        epoch: Epoch {
            id: 3,
            parent: 4,
            first_segment: 5,
            copied_from: Lsn::new(6),
            first_lsn: Lsn::new(7),
            follows: 8,
        },
    };

    #[test]
    fn the_header_has_its_documented_bytes() {
        let block = SAMPLE.encode();
        assert_eq!(block[..24], *b"KODAJRNL\xce\x4b\xa3\x36\x01\0\0\0\0\0\0\0\0\x10\0\0");
        assert_eq!(block[24..88], *(1..9u64).flat_map(u64::to_le_bytes).collect::<Vec<_>>());
        assert_eq!(Header::decode(&block, Path::new("f")).unwrap(), SAMPLE);
    }

    #[test]
    fn what_a_later_version_wrote_is_refused_by_name() {
        for (at, byte, name) in
            [(12, 9, "format version 9"), (16, 4, "feature flag 2"), (21, 32, "blocks of 8192")]
        {
            let mut block = SAMPLE.encode();
            block[at] = byte;
            let kind = Header::decode(&block, Path::new("f")).unwrap_err().kind();
            assert_eq!(kind, ErrorKind::Damaged);
            let checksum = crc32c::crc32c(&block[CHECKED]);
            block[8..12].copy_from_slice(&checksum.to_le_bytes());
            let error = Header::decode(&block, Path::new("f")).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains(name), "{error}");
        }
    }
}
