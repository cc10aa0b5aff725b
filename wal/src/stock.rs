//! Makes segments ahead of need and recycles old ones, so that a commit only ever overwrites
//! blocks that exist. That spares it any change to the file system's metadata.

use std::collections::VecDeque;

use koda_disk::{Access, AlignedBuf, File};

use crate::frame::{FrameBuf, Label, padded_bytes};
use crate::segment::{FIRST_FRAME, Folder, Header, Role, Segment};
use crate::sync::Mutex;
use crate::{Error, Result};

/// An epoch's first segment is this small so that opening is quick.
const OPENING_BYTES: u64 = 256 << 10;
/// Later segments double in size from here, until they reach the configured size.
pub(crate) const SECOND_BYTES: u64 = 2 << 20;
/// A commit's sync also pays for whatever zeros have just been written. Smaller pieces would slow
/// more commits, and larger ones would stall a few for longer.
const FILL_BYTES: u64 = 1 << 20;

#[derive(Debug)]
pub(crate) struct Stock {
    folder: Folder,
    segment_bytes: u64,
    max_spares: usize,
    /// The next segment. This lock is never held during I/O, so a leader can always take it.
    ready: Mutex<Option<Segment>>,
    /// Held while a segment is being prepared.
    workshop: Mutex<Workshop>,
    spares: Mutex<Vec<u64>>,
    retiring: Mutex<Retiring>,
}

#[derive(Debug, Default)]
struct Retiring {
    queue: VecDeque<u64>,
    /// The folder has a change to sync, and this is the spare that it makes, if any.
    unsynced: Option<Option<u64>>,
}

#[derive(Debug)]
struct Workshop {
    last: Header,
    next_bytes: u64,
    /// A sync failed, and must not be tried again (J6).
    failure: Option<Error>,
}

impl Stock {
    /// Writes the first segment of an epoch, holding `copied`: the unwitnessed tail of the
    /// epoch before (J7). Returns the segment and the offset of its next frame.
    pub fn start_epoch(
        folder: Folder,
        header: Header,
        copied: &[u8],
        segment_bytes: u64,
        spare_bytes: u64,
    ) -> Result<(Self, Segment, u64)> {
        let copy_bytes = if copied.is_empty() { 0 } else { padded_bytes(copied.len()) };
        let offset = FIRST_FRAME + copy_bytes as u64;
        let stock = Self {
            folder,
            segment_bytes,
            max_spares: spare_bytes.div_ceil(segment_bytes) as usize,
            ready: Mutex::new(None),
            workshop: Mutex::new(Workshop {
                last: header,
                next_bytes: SECOND_BYTES.min(segment_bytes),
                failure: None,
            }),
            spares: Mutex::new(Vec::new()),
            retiring: Mutex::new(Retiring::default()),
        };
        let mut contents = header.encode();
        if !copied.is_empty() {
            let start = header.epoch.copied_from;
            let label = Label { start, witness: start, closes: false };
            contents.extend_from_slice(&FrameBuf::holding(copied).seal(
                label,
                &header,
                FIRST_FRAME,
            ));
        }
        let len_bytes = OPENING_BYTES.min(segment_bytes).max(offset);
        let segment = stock.make(header, &contents, len_bytes)?;
        Ok((stock, segment, offset))
    }

    /// Whether a segment of this size is no longer one of the small, early ones.
    pub fn is_full_size(&self, segment: &Segment) -> bool {
        segment.len_bytes >= self.segment_bytes
    }

    /// The next segment. It is made on the spot if nobody prepared it in time.
    pub fn take(&self) -> Result<Segment> {
        loop {
            if let Some(segment) = self.ready.lock().take() {
                return Ok(segment);
            }
            self.prepare()?;
        }
    }

    /// Gets the next segment ready, unless it is.
    pub fn prepare(&self) -> Result<()> {
        let mut workshop = self.workshop.lock();
        if let Some(failure) = &workshop.failure {
            return Err(failure.clone());
        }
        if self.ready.lock().is_some() {
            return Ok(());
        }
        let header = Header { number: workshop.last.number + 1, ..workshop.last };
        let spare = self.spares.lock().pop();
        let made = match spare {
            Some(spare) => self.recycle(header, spare),
            None => self.make(header, &header.encode(), workshop.next_bytes),
        };
        match made {
            Ok(segment) => *self.ready.lock() = Some(segment),
            // The next attempt starts again with a new file.
            Err(error) if error.is_shortage() => return Err(error),
            Err(error) => return Err(workshop.failure.insert(error).clone()),
        }
        workshop.last = header;
        workshop.next_bytes = (workshop.next_bytes * 2).min(self.segment_bytes);
        Ok(())
    }

    /// Keeps the oldest segments for use again, or removes them. Each step is durable before the
    /// next, so that a crash never leaves a gap. After a failure, the next call takes it up.
    pub fn retire(&self, numbers: impl Iterator<Item = u64>) -> Result<()> {
        let mut retiring = self.retiring.lock();
        retiring.queue.extend(numbers);
        loop {
            if let Some(spare) = retiring.unsynced {
                self.folder.sync()?;
                self.spares.lock().extend(spare);
                retiring.unsynced = None;
            }
            let Some(&number) = retiring.queue.front() else { return Ok(()) };
            let segment = self.folder.open_segment(number, Access::Read)?;
            let keep = self.is_full_size(&segment) && self.spares.lock().len() < self.max_spares;
            match keep {
                true => self.folder.rename(segment.file.path(), Role::Spare, number)?,
                false => self.folder.remove(Role::Segment, number)?,
            }
            retiring.queue.pop_front();
            retiring.unsynced = Some(keep.then_some(number));
        }
    }

    /// Removes the files that were kept for future frames.
    pub fn clear(&self) -> Result<()> {
        if let Some(segment) = self.ready.lock().take() {
            self.folder.remove(Role::Segment, segment.header.number)?;
        }
        self.spares.lock().drain(..).try_for_each(|spare| self.folder.remove(Role::Spare, spare))
    }

    fn make(&self, header: Header, contents: &[u8], len_bytes: u64) -> Result<Segment> {
        let path = self.folder.name(Role::Spare, header.number);
        let file = self.folder.disk.open(&path, Access::Create).map_err(Error::disk)?;
        if let Err(cause) = fill(&*file, contents, len_bytes) {
            let _ = self.folder.remove(Role::Spare, header.number);
            return Err(Error::disk(cause));
        }
        self.publish(&*file, header)
    }

    fn recycle(&self, header: Header, spare: u64) -> Result<Segment> {
        let path = self.folder.name(Role::Spare, spare);
        let file = self.folder.disk.open(&path, Access::Write).map_err(Error::disk)?;
        file.write_durably_at(0, &header.encode()).map_err(Error::disk)?;
        self.publish(&*file, header)
    }

    fn publish(&self, spare: &dyn File, header: Header) -> Result<Segment> {
        self.folder.rename(spare.path(), Role::Segment, header.number)?;
        self.folder.sync()?;
        self.folder.open_segment(header.number, Access::Write)
    }
}

/// Writes `contents` and then zeros. Merely allocating the space would leave the file system
/// with metadata to change at each first write.
fn fill(file: &dyn File, contents: &[u8], len_bytes: u64) -> koda_disk::Result<()> {
    file.write_at(0, contents)?;
    let zeros = AlignedBuf::zeroed(FILL_BYTES.min(len_bytes) as usize);
    for offset in (contents.len() as u64..len_bytes).step_by(FILL_BYTES as usize) {
        file.write_at(offset, &zeros[..FILL_BYTES.min(len_bytes - offset) as usize])?;
    }
    file.sync()
}
