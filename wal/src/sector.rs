//! Each sector of a frame ends in a check of its own, which tells a torn write from damage (J8).
//!
//! A write that is cut short leaves each sector wholly old or wholly new. An old sector is blank,
//! or is from a frame of the file's earlier life, and so passes its checksum too. The tag tells old
//! from new. A sector that passes as neither was damaged after it had been written.

use koda_disk::codec::write_fields;
use koda_disk::{AlignedBuf, BLOCK_BYTES, SECTOR_BYTES};

use crate::segment::SegmentHeader;

/// The part of a sector that holds its frame. The tag and the checksum follow.
pub(crate) const PAYLOAD_BYTES: usize = SECTOR_BYTES - 8;
const CHECKED_BYTES: usize = SECTOR_BYTES - 4;

/// What a sector turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sector {
    /// It was written to this place in this epoch.
    New,
    /// It is as it was before this segment was put to use.
    Old,
    Damaged,
}

/// Ties a sector to its journal, epoch, segment and offset, so that it passes nowhere else (J4).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tags(u32);

impl Tags {
    pub fn of(segment: &SegmentHeader) -> Self {
        let ids = [segment.journal, segment.number, segment.epoch.id].map(u64::to_le_bytes);
        Self(crc32c::crc32c(ids.as_flattened()))
    }

    fn at(self, offset: u64) -> [u8; 4] {
        (self.0 ^ (offset / SECTOR_BYTES as u64) as u32).to_le_bytes()
    }

    /// Whether `sector`, from `offset`, is [new](Sector::New).
    pub fn is_new(self, offset: u64, sector: &[u8]) -> bool {
        sector[PAYLOAD_BYTES..CHECKED_BYTES] == self.at(offset) && is_sound(sector)
    }

    pub fn classify(self, offset: u64, sector: &[u8]) -> Sector {
        if self.is_new(offset, sector) {
            Sector::New
        } else if is_sound(sector) || sector.iter().all(|&byte| byte == 0) {
            Sector::Old
        } else {
            Sector::Damaged
        }
    }

    /// Spreads `frame` over sectors for `offset`, and pads it with zeros to the end of a block.
    pub fn seal(self, offset: u64, frame: &mut AlignedBuf) {
        let sectors = frame.len().div_ceil(PAYLOAD_BYTES);
        frame.resize((sectors * SECTOR_BYTES).next_multiple_of(BLOCK_BYTES));
        // Last first, since each payload moves onto the front of the next one's old place.
        for index in (0..sectors).rev() {
            let start = index * SECTOR_BYTES;
            frame.copy_within(index * PAYLOAD_BYTES..(index + 1) * PAYLOAD_BYTES, start);
            let sector = &mut frame[start..start + SECTOR_BYTES];
            write_fields(&mut sector[PAYLOAD_BYTES..], &[&self.at(offset + start as u64)]);
            let checksum = checksum(sector);
            write_fields(&mut sector[CHECKED_BYTES..], &[&checksum]);
        }
        debug_assert!(
            self.is_new(offset, &frame[..SECTOR_BYTES]),
            "J4: a frame fails in its own place"
        );
    }
}

/// The length of the sectors that hold a frame of `bytes`.
pub(crate) fn spread_bytes(bytes: usize) -> usize {
    bytes.div_ceil(PAYLOAD_BYTES) * SECTOR_BYTES
}

fn checksum(sector: &[u8]) -> [u8; 4] {
    crc32c::crc32c(&sector[..CHECKED_BYTES]).to_le_bytes()
}

fn is_sound(sector: &[u8]) -> bool {
    sector[CHECKED_BYTES..] == checksum(sector)
}
