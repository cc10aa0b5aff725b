//! A frame is one write: a header, whole records, and padding to the end of the block (J3).

use koda_disk::codec::{Decoder, MAX_VARINT_BYTES, varint_bytes, write_fields};
use koda_disk::{AlignedBuf, BLOCK_BYTES, SECTOR_BYTES};

use crate::sector::{PAYLOAD_BYTES, Sector, Tags, spread_bytes};
use crate::segment::{FIRST_FRAME, Segment, SegmentHeader};
use crate::{Error, Lsn, Result};

const HEADER_BYTES: usize = 29;
/// In format version 1, a frame had no sectors, and one checksum in front of its header.
const VERSION_1_CHECKSUM_BYTES: usize = 4;
const CLOSES: u8 = 1;
const READ_AHEAD_BYTES: usize = 256 << 10;

/// What a frame says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FrameHeader {
    /// The LSN of its first record.
    pub start: Lsn,
    /// The LSN that was durable when it was written (J5).
    pub witness: Lsn,
    /// The journal was closed, so no record follows in this epoch.
    pub closes: bool,
}

/// The length on disk of a frame with this many bytes of records.
pub(crate) fn padded_bytes(stream_bytes: usize) -> usize {
    spread_bytes(HEADER_BYTES + stream_bytes).next_multiple_of(BLOCK_BYTES)
}

/// A frame being filled. It leaves room for the header, so the records are copied only once.
#[derive(Debug)]
pub(crate) struct FrameBuf(AlignedBuf);

impl FrameBuf {
    pub fn holding(stream: &[u8]) -> Self {
        let mut buf = AlignedBuf::zeroed(HEADER_BYTES);
        buf.extend_from_slice(stream);
        Self(buf)
    }

    /// Takes back the memory of a frame that has been written.
    pub fn reusing(mut buf: AlignedBuf) -> Self {
        buf.resize(HEADER_BYTES);
        Self(buf)
    }

    pub fn into_buf(self) -> AlignedBuf {
        self.0
    }

    /// Adds whole records, each after its length.
    pub fn extend(&mut self, stream: &[u8]) {
        self.0.extend_from_slice(stream);
    }

    pub fn stream(&self) -> &[u8] {
        &self.0[HEADER_BYTES..]
    }

    /// Adds a record, and returns how far that moves the stream.
    #[inline]
    pub fn push(&mut self, record: &[u8]) -> usize {
        let mut length = [0; MAX_VARINT_BYTES];
        let mut width = 0;
        varint_bytes(record.len() as u64, |byte| {
            length[width] = byte;
            width += 1;
        });
        self.0.extend_from_slice(&length[..width]);
        self.0.extend_from_slice(record);
        width + record.len()
    }

    /// The bytes to write at `offset` in `segment`.
    pub fn seal(
        self,
        frame_header: FrameHeader,
        segment: &SegmentHeader,
        offset: u64,
    ) -> AlignedBuf {
        assert!(
            offset >= FIRST_FRAME && offset.is_multiple_of(BLOCK_BYTES as u64),
            "J3: a frame at offset {offset} would share a block"
        );
        assert!(
            frame_header.witness <= frame_header.start,
            "J5: a frame witnesses its own records"
        );
        let stream_bytes = self.stream().len();
        let mut buf = self.0;
        write_fields(
            &mut buf,
            &[
                &(stream_bytes as u32).to_le_bytes(),
                &segment.epoch.id.to_le_bytes(),
                &frame_header.start.get().to_le_bytes(),
                &frame_header.witness.get().to_le_bytes(),
                &[if frame_header.closes { CLOSES } else { 0 }],
            ],
        );
        Tags::of(segment).seal(offset, &mut buf);
        debug_assert_eq!(
            buf.len(),
            padded_bytes(stream_bytes),
            "J3: a frame does not fill its blocks"
        );
        buf
    }
}

/// A frame that was read back and passed its checksum.
#[derive(Debug)]
pub(crate) struct Frame<'a> {
    pub header: FrameHeader,
    pub stream: &'a [u8],
    pub next_offset: u64,
}

/// Reads the frames of one segment, through a window that moves forward.
#[derive(Debug)]
pub(crate) struct FrameReader {
    pub segment: Segment,
    window: AlignedBuf,
    window_offset: u64,
    /// The last frame that was read, gathered from its sectors.
    frame: Vec<u8>,
}

impl FrameReader {
    pub fn new(segment: Segment) -> Self {
        Self { segment, window: AlignedBuf::default(), window_offset: 0, frame: Vec::new() }
    }

    /// The frame at `offset`, if there is a good one and its header is `wanted`.
    pub fn frame_at(
        &mut self,
        offset: u64,
        wanted: impl FnOnce(&FrameHeader) -> bool,
    ) -> Result<Option<Frame<'_>>> {
        if offset >= self.segment.len_bytes {
            return Ok(None);
        }
        if self.segment.header.version == 1 {
            return self.version_1_frame_at(offset, wanted);
        }
        let Some((stream_bytes, frame_header)) = self.header_at(offset)?.filter(|(_, l)| wanted(l))
        else {
            return Ok(None);
        };
        let tags = Tags::of(&self.segment.header);
        let mut frame = std::mem::take(&mut self.frame);
        frame.clear();
        for (at, sector) in self.sectors(offset, stream_bytes)? {
            if !tags.is_new(at, sector) {
                return Ok(None);
            }
            frame.extend_from_slice(&sector[..PAYLOAD_BYTES]);
        }
        self.frame = frame;
        let stream = &self.frame[HEADER_BYTES..][..stream_bytes];
        Ok(Some(Frame {
            header: frame_header,
            stream,
            next_offset: offset + padded_bytes(stream_bytes) as u64,
        }))
    }

    /// Whether a write to `offset` may have finished, and been damaged since (J8). If any of its
    /// sectors is still old, it did not finish, and so no commit in it was acknowledged.
    pub fn is_damaged_at(&mut self, offset: u64) -> Result<bool> {
        if offset >= self.segment.len_bytes || self.segment.header.version == 1 {
            return Ok(false);
        }
        let tags = Tags::of(&self.segment.header);
        let stream_bytes = self.header_at(offset)?.map_or(0, |(stream_bytes, _)| stream_bytes);
        let sectors = self.sectors(offset, stream_bytes)?;
        let found = Vec::from_iter(sectors.map(|(at, sector)| tags.classify(at, sector)));
        Ok(found.contains(&Sector::Damaged) && !found.contains(&Sector::Old))
    }

    /// Takes the version and the epoch from the frame at `offset`, for when the segment's header
    /// cannot be trusted. Returns whether there is a good frame there.
    #[cfg(feature = "internal")]
    pub fn adapt_to(&mut self, offset: u64) -> Result<bool> {
        for (version, skip) in [(crate::segment::VERSION, 4), (1, VERSION_1_CHECKSUM_BYTES + 4)] {
            let epoch = Decoder::new(&self.bytes(offset, SECTOR_BYTES)?[skip..]).u64();
            self.segment.header.version = version;
            self.segment.header.epoch.id = epoch.unwrap_or_default();
            if self.frame_at(offset, |_| true)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The length of the records and the header, if a frame that fits the file starts at `offset`.
    fn header_at(&mut self, offset: u64) -> Result<Option<(usize, FrameHeader)>> {
        let Segment { header, len_bytes, .. } = self.segment;
        let sector = self.bytes(offset, SECTOR_BYTES)?;
        Ok(decode(sector, &header).filter(|&(stream_bytes, _)| {
            offset + spread_bytes(HEADER_BYTES + stream_bytes) as u64 <= len_bytes
                && Tags::of(&header).is_new(offset, sector)
        }))
    }

    /// The sectors of a frame at `offset`, each with its own offset.
    fn sectors(
        &mut self,
        offset: u64,
        stream_bytes: usize,
    ) -> Result<impl Iterator<Item = (u64, &[u8])>> {
        let sectors = self.bytes(offset, spread_bytes(HEADER_BYTES + stream_bytes))?;
        Ok((offset..).step_by(SECTOR_BYTES).zip(sectors.chunks(SECTOR_BYTES)))
    }

    fn version_1_frame_at(
        &mut self,
        offset: u64,
        wanted: impl FnOnce(&FrameHeader) -> bool,
    ) -> Result<Option<Frame<'_>>> {
        const FRONT_BYTES: usize = VERSION_1_CHECKSUM_BYTES + HEADER_BYTES;
        let Segment { header, len_bytes, .. } = self.segment;
        let found = decode(&self.bytes(offset, FRONT_BYTES)?[VERSION_1_CHECKSUM_BYTES..], &header);
        let Some((stream_bytes, frame_header)) = found else { return Ok(None) };
        let frame_bytes = FRONT_BYTES + stream_bytes;
        if offset + frame_bytes as u64 > len_bytes || !wanted(&frame_header) {
            return Ok(None);
        }
        let (stored, frame) = self.bytes(offset, frame_bytes)?.split_at(VERSION_1_CHECKSUM_BYTES);
        let place = [header.journal, header.number, offset].map(u64::to_le_bytes);
        let checksum = crc32c::crc32c_append(crc32c::crc32c(place.as_flattened()), frame);
        let next_offset = offset + frame_bytes.next_multiple_of(BLOCK_BYTES) as u64;
        let frame = Frame { header: frame_header, stream: &frame[HEADER_BYTES..], next_offset };
        Ok((stored == checksum.to_le_bytes()).then_some(frame))
    }

    fn bytes(&mut self, offset: u64, len: usize) -> Result<&[u8]> {
        let window_end = self.window_offset + self.window.len() as u64;
        if offset < self.window_offset || offset + len as u64 > window_end {
            self.window.resize(len.next_multiple_of(BLOCK_BYTES).max(READ_AHEAD_BYTES));
            self.window_offset = offset;
            let read = self.segment.file.read_at(offset, &mut self.window).or_else(|_| {
                // The bad sector may be in what was only being read ahead.
                self.window.resize(len.next_multiple_of(BLOCK_BYTES));
                self.segment.file.read_at(offset, &mut self.window)
            });
            read.inspect_err(|_| self.window.resize(0)).map_err(Error::disk)?;
        }
        Ok(&self.window[(offset - self.window_offset) as usize..][..len])
    }
}

/// The length of the records and the header, if the frame is of this epoch.
fn decode(header: &[u8], segment: &SegmentHeader) -> Option<(usize, FrameHeader)> {
    let mut input = Decoder::new(header);
    let stream_bytes = input.u32()?;
    let epoch = input.u64()?;
    let start = Lsn::new(input.u64()?);
    let witness = Lsn::new(input.u64()?);
    let frame_header = FrameHeader { start, witness, closes: input.u8()? == CLOSES };
    (epoch == segment.epoch.id).then_some((stream_bytes as usize, frame_header))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use koda_disk::{Access, Disk, SimDisk};

    use super::*;
    use crate::segment::tests::SAMPLE;

    fn sample() -> AlignedBuf {
        let mut frame = FrameBuf::holding(&[]);
        assert_eq!(frame.push(b"hi"), 3);
        frame.seal(
            FrameHeader { start: Lsn::new(9), witness: Lsn::new(8), closes: true },
            &SAMPLE,
            4096,
        )
    }

    #[test]
    fn a_frame_has_its_documented_bytes() {
        let frame = sample();
        assert_eq!(frame[..4], *b"\x03\0\0\0");
        assert_eq!(frame[4..28], *[3u64, 9, 8].map(u64::to_le_bytes).as_flattened());
        assert_eq!(frame[28..32], *b"\x01\x02hi");
        assert_eq!(frame[32..504], [0; 472]);
        assert_eq!(frame[504..512], *b"\x0c\xc4\x04\x04\xcd\xb9\xce\x30");
        assert_eq!(frame[512..], [0; 3584]);
    }

    #[test]
    fn frames_of_every_length_about_a_sector_or_a_block_come_back_whole() {
        let file = SimDisk::new(0).open(Path::new("/f"), Access::Create).unwrap();
        let frame_header = FrameHeader { start: Lsn::ZERO, witness: Lsn::ZERO, closes: false };
        for len in (0..1100).chain(3990..4100).chain([70_000]) {
            let stream = Vec::from_iter((0..len).map(|at| (at % 251) as u8 + 1));
            let frame = FrameBuf::holding(&stream).seal(frame_header, &SAMPLE, 4096);
            assert_eq!(frame.len(), padded_bytes(len));
            assert!(frame[spread_bytes(HEADER_BYTES + len)..].iter().all(|&byte| byte == 0));
            file.write_at(4096, &frame).unwrap();
            let len_bytes = 4096 + frame.len() as u64;
            let segment = Segment::whole(SAMPLE, file.clone(), len_bytes);
            let mut reader = FrameReader::new(segment);
            let found = reader.frame_at(4096, |_| true).unwrap().unwrap();
            assert_eq!((found.stream, found.next_offset), (&stream[..], len_bytes));
        }
    }

    #[test]
    fn j4_a_frame_passes_only_in_its_own_journal_epoch_segment_and_place() {
        let file = SimDisk::new(0).open(Path::new("/f"), Access::Create).unwrap();
        file.write_at(4096, &sample()).unwrap();
        file.write_at(8192, &sample()).unwrap();
        let passes = |header, offset| {
            let segment = Segment::whole(header, file.clone(), 12288);
            FrameReader::new(segment).frame_at(offset, |_| true).unwrap().is_some()
        };
        let mut other_epoch = SAMPLE;
        other_epoch.epoch.id += 1;
        assert!(passes(SAMPLE, 4096));
        assert!(!passes(SAMPLE, 8192));
        assert!(!passes(other_epoch, 4096));
        assert!(!passes(SegmentHeader { journal: 9, ..SAMPLE }, 4096));
        assert!(!passes(SegmentHeader { number: 9, ..SAMPLE }, 4096));
    }
}
