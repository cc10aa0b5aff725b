//! Gives each frame its place on disk. No block is ever given out twice (J3).

use koda_disk::DurableWrite;

use crate::frame::{FrameBuf, FrameHeader, padded_bytes};
use crate::index::{Index, IndexEntry};
use crate::lsn::records;
use crate::segment::{FIRST_FRAME, Segment};
use crate::segment_pool::{OPENING_BYTES, SegmentPool};
use crate::sync::Mutex;
use crate::{Error, Result};

/// A frame with a place of its own.
#[derive(Debug)]
pub(crate) struct Placed {
    frame: FrameBuf,
    header: FrameHeader,
    segment: Segment,
    offset: u64,
}

impl Placed {
    pub fn seal(self, tag: usize) -> DurableWrite {
        let buf = self.frame.seal(self.header, &self.segment.header, self.offset);
        DurableWrite { file: self.segment.file, offset: self.offset, buf, tag }
    }
}

/// Where the next frame goes.
#[derive(Debug)]
pub(crate) struct Tail {
    segment: Segment,
    offset: u64,
    asked_for_next: bool,
}

impl Tail {
    pub fn new(segment: Segment, offset: u64) -> Self {
        Self { segment, offset, asked_for_next: false }
    }

    pub fn segment(&self) -> &Segment {
        &self.segment
    }

    /// Places a group: as one frame, or as several where it crosses into another segment.
    /// The last is returned apart.
    pub fn place(
        &mut self,
        group: FrameBuf,
        header: FrameHeader,
        pool: &SegmentPool,
        index: &Mutex<Index>,
    ) -> Result<(Vec<Placed>, Placed)> {
        if self.fits(group.stream().len()) {
            return Ok((Vec::new(), self.take(group, header, pool, index)));
        }
        let mut rest = group.stream();
        let mut start = header.start;
        let mut frames = Vec::new();
        while !self.fits(rest.len()) {
            let ends = records(start, rest).map(|r| (r.span.end.get() - start.get()) as usize);
            if let Some(bytes) = ends.take_while(|&bytes| self.fits(bytes)).last() {
                let header = FrameHeader { start, closes: false, ..header };
                frames.push(self.take(FrameBuf::holding(&rest[..bytes]), header, pool, index));
                rest = &rest[bytes..];
                start = start.plus(bytes);
            }
            if self.offset == FIRST_FRAME {
                // This segment stays empty, and must be released in its turn all the same.
                let segment = self.segment.header.number;
                index.lock().note(IndexEntry { lsn: start, segment, offset: FIRST_FRAME });
            }
            pool.idle_files.space.spend(self.unused_bytes());
            self.move_to(pool.take(header.witness)?);
        }
        Ok((
            frames,
            self.take(FrameBuf::holding(rest), FrameHeader { start, ..header }, pool, index),
        ))
    }

    /// True once for each segment, when it is time to prepare the one after. A journal that
    /// stays small never pays for another.
    pub fn wants_next(&mut self, pool: &SegmentPool) -> bool {
        let due = pool.is_full_size(&self.segment) || self.offset > self.segment.len_bytes / 4;
        due && !std::mem::replace(&mut self.asked_for_next, true)
    }

    #[cfg(feature = "internal")]
    pub fn leave_segment(&mut self, pool: &SegmentPool) {
        if self.offset > OPENING_BYTES
            && let Some(next) = pool.take_if_begun()
        {
            pool.idle_files.space.spend(self.unused_bytes());
            self.move_to(next);
        }
    }

    /// The space in its segment that no frame has yet.
    pub fn unused_bytes(&self) -> u64 {
        self.segment.len_bytes.saturating_sub(self.offset)
    }

    /// Has the next frame go to another segment, unless this one is empty.
    pub fn fill_up(&mut self, pool: &SegmentPool) {
        if self.offset > FIRST_FRAME {
            pool.idle_files.space.spend(self.unused_bytes());
            self.offset = self.segment.len_bytes;
        }
    }

    /// Gives back the unused end of a large segment, once the journal has closed.
    pub fn trim(&self) -> Result<()> {
        match self.segment.len_bytes > self.offset + OPENING_BYTES {
            true => self.segment.file.set_len(self.offset).map_err(Error::disk),
            false => Ok(()),
        }
    }

    fn move_to(&mut self, next: Segment) {
        let current = &self.segment.header;
        assert_eq!(next.header.number, current.number + 1, "J8: a segment is skipped");
        assert_eq!(next.header.epoch, current.epoch, "J4: the next segment is of another epoch");
        *self = Self::new(next, FIRST_FRAME);
    }

    fn fits(&self, stream_bytes: usize) -> bool {
        self.offset + padded_bytes(stream_bytes) as u64 <= self.segment.len_bytes
    }

    fn take(
        &mut self,
        frame: FrameBuf,
        header: FrameHeader,
        pool: &SegmentPool,
        index: &Mutex<Index>,
    ) -> Placed {
        let offset = self.offset;
        self.offset += padded_bytes(frame.stream().len()) as u64;
        assert!(self.offset <= self.segment.len_bytes, "J8: a frame would grow its segment");
        pool.idle_files.space.spend(self.offset - offset);
        index.lock().note(IndexEntry {
            lsn: header.start,
            segment: self.segment.header.number,
            offset,
        });
        Placed { frame, header, segment: self.segment.clone(), offset }
    }
}
