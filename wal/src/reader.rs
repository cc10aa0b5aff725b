//! Reading records back by LSN, for rollback, redo and archives.

use std::sync::Arc;

use koda_disk::Access;

use crate::files::{Donation, Files};
use crate::folder::{Folder, Role};
use crate::frame::FrameReader;
use crate::group::{Goal, GroupCommit};
use crate::lsn::records;
use crate::segment::Segment;
use crate::{Error, ErrorKind, Lsn, Record, Result};

/// Reads records by LSN, in any order. Nearby reads share one trip to the disk.
#[derive(Debug)]
pub struct Reader {
    /// A record is in the files once it has been through both, which may be one.
    groups: [Arc<GroupCommit>; 2],
    files: Arc<Files>,
    folder: Folder,
    /// A stretch of the stream, and where it starts.
    stream: Vec<u8>,
    start: Lsn,
}

impl Reader {
    pub(crate) fn new(groups: [Arc<GroupCommit>; 2], files: Arc<Files>, folder: Folder) -> Self {
        Self { groups, files, folder, stream: Vec::new(), start: Lsn::ZERO }
    }

    /// The record that starts at `lsn`, or `None` at the end of the journal. If the record is
    /// not yet on disk, it is written first.
    ///
    /// `lsn` must be [`Journal::start`](crate::Journal::start), or come from a record's
    /// [`Span`](crate::Span).
    ///
    /// An LSN that has been released gives [`InvalidInput`](ErrorKind::InvalidInput), and a bad
    /// frame gives [`Damaged`](ErrorKind::Damaged).
    pub fn read(&mut self, lsn: Lsn) -> Result<Option<Record<'_>>> {
        if !(self.start..self.start.plus(self.stream.len())).contains(&lsn) {
            if lsn >= self.groups[0].end() {
                return Ok(None);
            }
            self.groups.iter().try_for_each(|group| group.wait(Goal::Flushed(lsn.plus(1))))?;
            let files = self.files.clone();
            let folder = self.folder.clone();
            let open = |number| files.pool.open_segment(number, Access::Read);
            let loaded = self.load(&folder, open, lsn).or_else(|error| match &folder.mirror {
                Some(mirror) => {
                    let open = |number| mirror.open_segment(number, Access::Read);
                    self.load(mirror, open, lsn).map_err(|_| error)
                }
                None => Err(error),
            });
            loaded.or_else(|error| self.borrow(lsn, error)).inspect_err(|_| self.stream.clear())?;
        }
        let stream = &self.stream[(lsn.get() - self.start.get()) as usize..];
        let invalid = || Error::new(ErrorKind::InvalidInput, format!("no record starts at {lsn}"));
        records(lsn, stream).next().ok_or_else(invalid).map(Some)
    }

    /// Takes from a donor the records around `lsn`, whose loading has failed with `cause`.
    #[cold]
    fn borrow(&mut self, lsn: Lsn, cause: Error) -> Result<()> {
        let is_damage = matches!(cause.kind(), ErrorKind::Damaged | ErrorKind::Io);
        let donor = self.files.donor.get().filter(|_| is_damage && !cause.is_shortage());
        let around = self.files.index.lock().around(lsn);
        let Some((donor, (entry, _))) = donor.zip(around) else { return Err(cause) };
        // An undo reads backwards, and so wants the earlier records too.
        match donor.records(entry.lsn, lsn, &cause) {
            Donation::Records(start, stream) => {
                let durable = self.groups[1].durable();
                (self.start, self.stream) = (start, stream);
                self.stream.truncate((durable.get() - start.get()) as usize);
                Ok(())
            }
            Donation::None => Err(cause),
            Donation::Unavailable(why) => Err(Error::new(ErrorKind::Unavailable, why)),
        }
    }

    /// Reads the durable frames between the two index entries around `lsn`.
    fn load(
        &mut self,
        folder: &Folder,
        open: impl FnOnce(u64) -> Result<Segment>,
        lsn: Lsn,
    ) -> Result<()> {
        let durable = self.groups[1].durable();
        let Some((entry, next)) = self.files.index.lock().around(lsn) else {
            let message = format!("the journal has been released past LSN {lsn}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        };
        let end = next.map_or(durable, |next| next.min(durable));
        let mut frames = FrameReader::new(open(entry.segment)?);
        let mut offset = entry.offset;
        self.stream.clear();
        self.start = entry.lsn;
        while self.start.plus(self.stream.len()) < end {
            let expected = self.start.plus(self.stream.len());
            let Some(frame) = frames.frame_at(offset, |header| header.start == expected)? else {
                let path = folder.name(Role::Segment, entry.segment);
                return Err(Error::damaged(&path, offset, "the frame there is bad"));
            };
            self.stream.extend_from_slice(frame.stream);
            offset = frame.next_offset;
        }
        Ok(())
    }
}
