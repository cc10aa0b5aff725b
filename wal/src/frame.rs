//! A frame is one write: a header, whole records, and padding to the end of the block (J3).

use koda_disk::codec::{Decoder, MAX_VARINT_BYTES, varint_bytes, write_fields};
use koda_disk::{AlignedBuf, BLOCK_BYTES};

use crate::segment::{Header, Segment};
use crate::{Error, Lsn, Result};

pub(crate) const HEADER_BYTES: usize = 33;
const CLOSES: u8 = 1;
const READ_AHEAD_BYTES: usize = 256 << 10;

/// What a frame says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    /// The LSN of its first record.
    pub start: Lsn,
    /// The LSN that was durable when it was written (J5).
    pub witness: Lsn,
    /// The journal was closed, so no record follows in this epoch.
    pub closes: bool,
}

/// The length on disk of a frame with this many bytes of records.
pub(crate) fn padded_bytes(stream_bytes: usize) -> usize {
    (HEADER_BYTES + stream_bytes).next_multiple_of(BLOCK_BYTES)
}

/// Ties a frame to its journal, segment and offset, so that it passes nowhere else (J4).
fn checksum(segment: &Header, offset: u64, frame: &[u8]) -> u32 {
    let place = [segment.journal, segment.number, offset].map(u64::to_le_bytes);
    crc32c::crc32c_append(crc32c::crc32c(place.as_flattened()), &frame[4..])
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

    pub fn stream(&self) -> &[u8] {
        &self.0[HEADER_BYTES..]
    }

    /// Adds a record, and returns how far that moves the stream.
    #[inline]
    pub fn push(&mut self, record: &[u8]) -> usize {
        let (mut length, mut width) = ([0; MAX_VARINT_BYTES], 0);
        varint_bytes(record.len() as u64, |byte| {
            length[width] = byte;
            width += 1;
        });
        self.0.extend_from_slice(&length[..width]);
        self.0.extend_from_slice(record);
        width + record.len()
    }

    /// The bytes to write at `offset` in `segment`.
    pub fn seal(self, label: Label, segment: &Header, offset: u64) -> AlignedBuf {
        let stream_bytes = self.stream().len();
        let mut buf = self.0;
        write_fields(
            &mut buf[4..],
            &[
                &(stream_bytes as u32).to_le_bytes(),
                &segment.epoch.id.to_le_bytes(),
                &label.start.get().to_le_bytes(),
                &label.witness.get().to_le_bytes(),
                &[if label.closes { CLOSES } else { 0 }],
            ],
        );
        let checksum = checksum(segment, offset, &buf);
        write_fields(&mut buf, &[&checksum.to_le_bytes()]);
        buf.resize(padded_bytes(stream_bytes));
        buf
    }
}

/// A frame that was read back and passed its checksum.
#[derive(Debug)]
pub(crate) struct Frame<'a> {
    pub label: Label,
    pub stream: &'a [u8],
    pub next_offset: u64,
}

/// Reads the frames of one segment, through a window that moves forward.
#[derive(Debug)]
pub(crate) struct FrameReader {
    pub segment: Segment,
    window: AlignedBuf,
    window_offset: u64,
}

impl FrameReader {
    pub fn new(segment: Segment) -> Self {
        Self { segment, window: AlignedBuf::default(), window_offset: 0 }
    }

    /// The frame at `offset`, if there is a good one and its label is `wanted`.
    pub fn frame_at(
        &mut self,
        offset: u64,
        wanted: impl FnOnce(&Label) -> bool,
    ) -> Result<Option<Frame<'_>>> {
        let Segment { header, len_bytes, .. } = self.segment;
        if offset >= len_bytes {
            return Ok(None);
        }
        let Some((stored, stream_bytes, label)) =
            decode(self.bytes(offset, HEADER_BYTES)?, &header)
        else {
            return Ok(None);
        };
        let next_offset = offset + padded_bytes(stream_bytes) as u64;
        if offset + (HEADER_BYTES + stream_bytes) as u64 > len_bytes || !wanted(&label) {
            return Ok(None);
        }
        let frame = self.bytes(offset, HEADER_BYTES + stream_bytes)?;
        let good = checksum(&header, offset, frame) == stored;
        Ok(good.then(|| Frame { label, stream: &frame[HEADER_BYTES..], next_offset }))
    }

    /// The epoch that a frame at `offset` would be of.
    #[cfg(feature = "internal")]
    pub fn epoch_at(&mut self, offset: u64) -> Result<u64> {
        Ok(Decoder::new(&self.bytes(offset, HEADER_BYTES)?[8..]).u64().unwrap_or_default())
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

/// The checksum, the length of the records and the label, if the frame is of this epoch.
fn decode(header: &[u8], segment: &Header) -> Option<(u32, usize, Label)> {
    let mut input = Decoder::new(header);
    let (checksum, stream_bytes, epoch) = (input.u32()?, input.u32()?, input.u64()?);
    let (start, witness) = (Lsn::new(input.u64()?), Lsn::new(input.u64()?));
    let label = Label { start, witness, closes: input.u8()? == CLOSES };
    (epoch == segment.epoch.id).then_some((checksum, stream_bytes as usize, label))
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
        frame.seal(Label { start: Lsn::new(9), witness: Lsn::new(8), closes: true }, &SAMPLE, 4096)
    }

    #[test]
    fn a_frame_has_its_documented_bytes() {
        let frame = sample();
        assert_eq!(frame[..8], *b"\xec\xf0\x5a\x82\x03\0\0\0");
        assert_eq!(frame[8..32], *[3u64, 9, 8].map(u64::to_le_bytes).as_flattened());
        assert_eq!(frame[32..36], *b"\x01\x02hi");
        assert_eq!(frame[36..], [0; 4060]);
    }

    #[test]
    fn j4_a_frame_passes_only_in_its_own_journal_epoch_segment_and_place() {
        let file = SimDisk::new(0).open(Path::new("/f"), Access::Create).unwrap();
        file.write_at(4096, &sample()).unwrap();
        file.write_at(8192, &sample()).unwrap();
        let passes = |header, offset| {
            let segment = Segment { header, file: file.clone(), len_bytes: 12288 };
            FrameReader::new(segment).frame_at(offset, |_| true).unwrap().is_some()
        };
        let mut other_epoch = SAMPLE;
        other_epoch.epoch.id += 1;
        assert!(passes(SAMPLE, 4096));
        assert!(!passes(SAMPLE, 8192));
        assert!(!passes(other_epoch, 4096));
        assert!(!passes(Header { journal: 9, ..SAMPLE }, 4096));
        assert!(!passes(Header { number: 9, ..SAMPLE }, 4096));
    }
}
