//! Making a segment out of records that have been written before.

use std::sync::Arc;

use koda_disk::{Access, File};

use crate::frame::{FrameBuf, Label};
use crate::segment::{Epoch, FIRST_FRAME, Folder, Header, Role};
use crate::{Error, Lsn, Result};

/// A segment that is being filled. It is no part of a journal until it is finished.
#[derive(Debug)]
pub struct Seed {
    folder: Folder,
    header: Header,
    file: Arc<dyn File>,
    offset: u64,
    end: Lsn,
}

impl Seed {
    /// The first segment of a journal that goes on from `start`, as if `epoch` had written it all.
    pub(crate) fn first(folder: Folder, journal: u64, epoch: u64, start: Lsn) -> Result<Self> {
        folder.disk.create_dir_durably(&folder.path).map_err(Error::disk)?;
        let epoch = Epoch {
            id: epoch,
            first_segment: 1,
            copied_from: start,
            first_lsn: start,
            ..Epoch::default()
        };
        Self::new(folder, Header { journal, number: 1, epoch })
    }

    pub(crate) fn new(folder: Folder, header: Header) -> Result<Self> {
        let path = folder.name(Role::Spare, header.number);
        let file = folder.disk.open(&path, Access::Create).map_err(Error::disk)?;
        file.set_len(0).and_then(|()| file.write_at(0, &header.encode())).map_err(Error::disk)?;
        Ok(Self { folder, header, file, offset: FIRST_FRAME, end: header.epoch.copied_from })
    }

    /// Adds whole records, each after its length, as one frame.
    pub fn push(&mut self, stream: &[u8]) -> Result<()> {
        let label = Label { start: self.end, witness: self.end, closes: false };
        let frame = FrameBuf::holding(stream).seal(label, &self.header, self.offset);
        self.file.write_at(self.offset, &frame).map_err(Error::disk)?;
        (self.offset, self.end) = (self.offset + frame.len() as u64, self.end.plus(stream.len()));
        Ok(())
    }

    /// Makes it a durable segment.
    pub fn finish(self) -> Result<()> {
        self.file.sync().map_err(Error::disk)?;
        self.folder.rename(self.file.path(), Role::Segment, self.header.number)?;
        self.folder.sync()
    }
}
