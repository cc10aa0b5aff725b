//! What can still be read of a damaged journal, and making a sound one of part of that.

use std::ops::Range;
use std::path::{Path, PathBuf};

use koda_disk::{Access, BLOCK_BYTES, LockGuard, LockKind};

use crate::end::{self, EndMarker};
use crate::folder::{Folder, Role};
use crate::frame::FrameReader;
use crate::lsn::records;
use crate::open::{self, take_lock};
use crate::segment::{Epoch, FIRST_FRAME, Place, Segment, SegmentHeader};
use crate::{Error, ErrorKind, Lsn, Options, Record, Result, SegmentBuilder, mirror};

/// The good frames of a journal, which is locked for as long as this lives.
#[derive(Debug)]
pub struct SurvivingFrames {
    folder: Folder,
    id: u64,
    numbers: Vec<u64>,
    /// In the order of the stream.
    frames: Vec<FoundFrame>,
    witnessed: Lsn,
    /// The last good frame: where it ends, and whether it closed the journal.
    last: Option<(Place, bool)>,
    _lock: LockGuard,
}

#[derive(Debug)]
struct FoundFrame {
    segment: u64,
    offset: u64,
    stretch: Range<Lsn>,
}

impl Options {
    /// Finds what can still be read of the damaged journal `id`.
    #[doc(hidden)]
    pub fn surviving_frames(&self, dir: &Path, id: u64) -> Result<SurvivingFrames> {
        SurvivingFrames::find(self, self.folder(dir), id)
    }
}

impl SurvivingFrames {
    fn find(options: &Options, folder: Folder, id: u64) -> Result<Self> {
        let _lock = take_lock(&folder, LockKind::Exclusive)?;
        match options.mirror_folder() {
            // What the mirror can mend is not lost.
            Some(mirror) => match open::join_mirror(folder.clone(), mirror) {
                Err(error) if error.kind() != ErrorKind::Damaged => return Err(error),
                _ => {}
            },
            None if options.ends_mirror => {}
            None => mirror::check_single(&folder)?,
        }
        let numbers = folder.numbers(Role::Segment)?;
        let mut this = Self {
            folder,
            id,
            numbers,
            frames: Vec::new(),
            witnessed: Lsn::ZERO,
            last: None,
            _lock,
        };
        for number in this.numbers.clone() {
            this.search(number)?;
        }
        Ok(this)
    }

    /// Fails if a segment that can still tell says that the journal is a member's (N18).
    pub fn check_lone(&self) -> Result<()> {
        let header = |&number| self.folder.open_segment(number, Access::Read).ok();
        let newest = self.numbers.iter().rev().find_map(header).map(|segment| segment.header);
        Options::new().check_replication(&self.folder, newest)
    }

    /// The unbroken stretches of records, in order.
    pub fn stretches(&self) -> Vec<Range<Lsn>> {
        let runs = self.frames.chunk_by(|a, b| a.stretch.end == b.stretch.start);
        runs.map(|run| run[0].stretch.start..run[run.len() - 1].stretch.end).collect()
    }

    /// The journal is known to have been durable this far.
    pub fn witnessed(&self) -> Lsn {
        self.witnessed
    }

    /// Whether there may have been more frames after the last good one (J8).
    pub fn has_lost_its_end(&self) -> Result<bool> {
        let Some((stop, is_closed)) = self.last else { return Ok(true) };
        let end = self.frames.last().map_or(Lsn::ZERO, |frame| frame.stretch.end);
        let newest = self.numbers.last().copied().unwrap_or(0);
        let check = || {
            let has_marker = self.folder.open_segment(newest, Access::Read)?.header.version > 1;
            end::check_marker(&self.folder, EndMarker::read(&self.folder)?, newest, has_marker)?;
            let is_finished = is_closed && stop.segment == newest;
            if is_finished { Ok(()) } else { end::check_tail(&self.folder, stop, end) }
        };
        match check() {
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(true),
            outcome => outcome.map(|()| false),
        }
    }

    /// Passes each record in `stretch` to `visit`.
    pub fn read(&self, stretch: Range<Lsn>, mut visit: impl FnMut(Record<'_>)) -> Result<()> {
        self.each_frame(stretch, |start, stream| {
            records(start, stream).for_each(&mut visit);
            Ok(())
        })
    }

    /// Makes `stretch` the whole journal. The old files stay, under the names that are returned.
    /// After a crash on the way, the journal is as damaged as it was, or else sound.
    pub fn keep(self, stretch: Range<Lsn>) -> Result<Vec<PathBuf>> {
        let folder = &self.folder;
        let number = self.numbers.last().copied().max(EndMarker::read(folder)?).unwrap_or(0) + 1;
        let id = folder.disk.random().map_err(Error::disk)?.max(1);
        let epoch = Epoch {
            id,
            first_segment: number,
            copied_from: stretch.start,
            first_lsn: stretch.end,
            ..Epoch::default()
        };
        let mut builder =
            SegmentBuilder::new(folder.clone(), SegmentHeader::new(self.id, number, epoch))?;
        self.each_frame(stretch, |_, stream| builder.push(stream))?;
        mirror::unpair(folder)?;
        // A spare may be of an earlier format, and the damaged headers can no longer tell (J8).
        folder.remove_all(Role::Spare)?;
        builder.finish()?;
        folder.set_aside(self.numbers.iter().copied(), &format!("before-{number}"))
    }

    /// A frame's checksum needs nothing from its segment's header, which may be what is damaged.
    fn reader(&self, number: u64) -> Result<FrameReader> {
        let file = self.folder.open(Role::Segment, number, Access::Read)?;
        let len_bytes = file.len_bytes().map_err(Error::disk)?;
        let header = SegmentHeader::new(self.id, number, Epoch::default());
        Ok(FrameReader::new(Segment::whole(header, file, len_bytes)))
    }

    fn search(&mut self, number: u64) -> Result<()> {
        match self.folder.open_segment(number, Access::Read).map(|segment| segment.header) {
            Ok(header) if header.journal == self.id && header.opens_epoch() => {
                self.take_over_at(header.epoch.first_lsn);
                self.witnessed = header.epoch.first_lsn;
                self.last = Some((Place { segment: number, offset: FIRST_FRAME }, false));
            }
            Err(error) if error.kind() != ErrorKind::Damaged => return Err(error),
            _ => {}
        }
        let mut reader = self.reader(number)?;
        let mut offset = FIRST_FRAME;
        while offset < reader.segment.len_bytes {
            let is_good = reader.adapt_to(offset)?;
            let Some(frame) = reader.frame_at(offset, |_| is_good)? else {
                offset += BLOCK_BYTES as u64;
                continue;
            };
            let stretch = frame.header.start..frame.header.start.plus(frame.stream.len());
            self.take_over_at(stretch.start);
            self.witnessed = self.witnessed.max(frame.header.witness);
            if !stretch.is_empty() {
                self.frames.push(FoundFrame { segment: number, offset, stretch });
            }
            offset = frame.next_offset;
            self.last = Some((Place { segment: number, offset }, frame.header.closes));
        }
        Ok(())
    }

    /// Forgets the frames from `lsn` on. A later epoch copied them, or else they were a torn tail.
    fn take_over_at(&mut self, lsn: Lsn) {
        self.frames.truncate(self.frames.partition_point(|frame| frame.stretch.end <= lsn));
    }

    fn each_frame(
        &self,
        stretch: Range<Lsn>,
        mut visit: impl FnMut(Lsn, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let frames: Vec<_> =
            self.frames.iter().filter(|frame| stretch.contains(&frame.stretch.start)).collect();
        for run in frames.chunk_by(|a, b| a.segment == b.segment) {
            let mut reader = self.reader(run[0].segment)?;
            let path = reader.segment.file.path().to_owned();
            for &&FoundFrame { offset, .. } in run {
                reader.adapt_to(offset)?;
                let frame = reader.frame_at(offset, |_| true)?;
                let frame =
                    frame.ok_or_else(|| Error::damaged(&path, offset, "the frame there is bad"))?;
                visit(frame.header.start, frame.stream)?;
            }
        }
        Ok(())
    }
}
