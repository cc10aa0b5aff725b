//! Making a segment out of records that have been written before, for a restore or a salvage.

use std::path::Path;
use std::sync::Arc;

use koda_disk::File;

use crate::end::EndMarker;
use crate::folder::{Folder, Role};
use crate::frame::{FrameBuf, FrameHeader};
use crate::segment::{Epoch, FIRST_FRAME, SegmentHeader};
use crate::{Error, Lsn, Options, Result};

/// A segment that is being filled. It is no part of a journal until it is finished.
#[derive(Debug)]
pub struct SegmentBuilder {
    folder: Folder,
    header: SegmentHeader,
    file: Arc<dyn File>,
    offset: u64,
    end: Lsn,
}

impl Options {
    /// Starts the journal `id` in an empty `dir`, as if `epoch` had written all from `start` on.
    #[doc(hidden)]
    pub fn segment_builder(
        &self,
        dir: &Path,
        id: u64,
        epoch: u64,
        start: Lsn,
    ) -> Result<SegmentBuilder> {
        let folder = self.folder(dir);
        folder.disk.claim_dir(&folder.path).map_err(Error::disk)?;
        let epoch = Epoch {
            id: epoch,
            first_segment: 1,
            copied_from: start,
            first_lsn: start,
            is_replicated: self.is_replicated,
            ..Epoch::default()
        };
        SegmentBuilder::new(folder, SegmentHeader::new(id, 1, epoch))
    }
}

impl SegmentBuilder {
    pub(crate) fn new(folder: Folder, header: SegmentHeader) -> Result<Self> {
        let file = folder.create(Role::Draft, header.number)?;
        file.set_len(0).map_err(Error::disk)?;
        Ok(Self { folder, header, file, offset: FIRST_FRAME, end: header.epoch.copied_from })
    }

    /// Adds whole records, each after its length, as one frame.
    pub fn push(&mut self, stream: &[u8]) -> Result<()> {
        let frame_header = FrameHeader { start: self.end, witness: self.end, closes: false };
        let frame = FrameBuf::holding(stream).seal(frame_header, &self.header, self.offset);
        self.file.write_at(self.offset, &frame).map_err(Error::disk)?;
        self.offset += frame.len() as u64;
        self.end = self.end.plus(stream.len());
        Ok(())
    }

    /// Makes it a durable segment.
    pub fn finish(self) -> Result<()> {
        let written = self.file.write_at(0, &self.header.encode(self.offset));
        written.and_then(|()| self.file.sync()).map_err(Error::disk)?;
        // A segment of this format is never without a marker. An existing marker moves only once
        // the segment is durable, or a journal that has lost its end might pass for sound.
        let before = EndMarker::read(&self.folder)?.unwrap_or(self.header.number);
        let mut marker = EndMarker::establish(&self.folder, before)?;
        self.folder.rename(self.file.path(), Role::Segment, self.header.number)?;
        self.folder.sync()?;
        marker.move_to(&self.folder, self.header.number)
    }
}
