//! Gives each frame its place on disk. No block is ever given out twice (J3).

use koda_disk::DurableWrite;

use crate::frame::{FrameBuf, Label, padded_bytes};
use crate::index::{Index, Mark};
use crate::lsn::records;
use crate::segment::{FIRST_FRAME, Segment};
use crate::stock::{OPENING_BYTES, Stock};
use crate::sync::Mutex;
use crate::{Error, Result};

/// A frame with a place of its own.
#[derive(Debug)]
pub(crate) struct Placed {
    frame: FrameBuf,
    label: Label,
    segment: Segment,
    offset: u64,
}

impl Placed {
    pub fn seal(self, tag: usize) -> DurableWrite {
        let buf = self.frame.seal(self.label, &self.segment.header, self.offset);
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
        label: Label,
        stock: &Stock,
        index: &Mutex<Index>,
    ) -> Result<(Vec<Placed>, Placed)> {
        if self.fits(group.stream().len()) {
            return Ok((Vec::new(), self.take(group, label, stock, index)));
        }
        let mut rest = group.stream();
        let mut start = label.start;
        let mut frames = Vec::new();
        while !self.fits(rest.len()) {
            let ends = records(start, rest).map(|r| (r.span.end.get() - start.get()) as usize);
            if let Some(bytes) = ends.take_while(|&bytes| self.fits(bytes)).last() {
                let label = Label { start, closes: false, ..label };
                frames.push(self.take(FrameBuf::holding(&rest[..bytes]), label, stock, index));
                rest = &rest[bytes..];
                start = start.plus(bytes);
            }
            if self.offset == FIRST_FRAME {
                // It stays empty, and must be released in its turn all the same.
                let segment = self.segment.header.number;
                index.lock().note(Mark { lsn: start, segment, offset: FIRST_FRAME });
            }
            stock.pool.room.spend(self.segment.len_bytes.saturating_sub(self.offset));
            *self = Self::new(stock.take(label.witness)?, FIRST_FRAME);
        }
        Ok((frames, self.take(FrameBuf::holding(rest), Label { start, ..label }, stock, index)))
    }

    /// True once for each segment, when it is time to prepare the one after. A journal that
    /// stays small never pays for another.
    pub fn wants_next(&mut self, stock: &Stock) -> bool {
        let due = stock.is_full_size(&self.segment) || self.offset > self.segment.len_bytes / 4;
        due && !std::mem::replace(&mut self.asked_for_next, true)
    }

    #[cfg(feature = "internal")]
    pub fn leave_segment(&mut self, stock: &Stock) {
        if self.offset > OPENING_BYTES
            && let Some(next) = stock.take_if_begun()
        {
            stock.pool.room.spend(self.segment.len_bytes.saturating_sub(self.offset));
            *self = Self::new(next, FIRST_FRAME);
        }
    }

    /// Gives back the unused end of a large segment, once the journal has closed.
    pub fn trim(&self) -> Result<()> {
        match self.segment.len_bytes > self.offset + OPENING_BYTES {
            true => self.segment.file.set_len(self.offset).map_err(Error::disk),
            false => Ok(()),
        }
    }

    fn fits(&self, stream_bytes: usize) -> bool {
        self.offset + padded_bytes(stream_bytes) as u64 <= self.segment.len_bytes
    }

    fn take(
        &mut self,
        frame: FrameBuf,
        label: Label,
        stock: &Stock,
        index: &Mutex<Index>,
    ) -> Placed {
        let offset = self.offset;
        self.offset += padded_bytes(frame.stream().len()) as u64;
        stock.pool.room.spend(self.offset - offset);
        index.lock().note(Mark { lsn: label.start, segment: self.segment.header.number, offset });
        Placed { frame, label, segment: self.segment.clone(), offset }
    }
}
