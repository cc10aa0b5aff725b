//! Makes segments ahead of need and recycles old ones, so that a commit never grows a file. Once a
//! segment is [filled](crate::fill), a commit changes none of the file system's metadata.
//!
//! Where more room has been promised than those have, blank files hold the space. They cost no
//! writes unless they come to be used.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use koda_disk::{Access, File};

use crate::fill::{AT_ONCE, Pace, fill};
use crate::frame::{FrameBuf, Label, padded_bytes};
use crate::room::Room;
use crate::segment::{FIRST_FRAME, Folder, Header, Role, Segment};
use crate::sync::Mutex;
use crate::{Error, Result};

/// An epoch's first segment is this small so that opening is quick.
pub(crate) const OPENING_BYTES: u64 = 256 << 10;
/// Later segments double in size from here, until they reach the configured size.
pub(crate) const SECOND_BYTES: u64 = 2 << 20;

/// The number and length of a spare or blank file.
type Idle = (u64, u64);

#[derive(Debug)]
pub(crate) struct Stock {
    folder: Folder,
    segment_bytes: u64,
    max_spares: usize,
    /// The next segment. This lock is never held during I/O, so a leader can always take it.
    ready: Mutex<Option<Segment>>,
    /// Held while a segment is being prepared.
    workshop: Mutex<Workshop>,
    /// A leader is waiting for that.
    is_awaited: AtomicBool,
    spares: Mutex<Vec<Idle>>,
    blanks: Mutex<Blanks>,
    retiring: Mutex<Retiring>,
    pub room: Room,
}

#[derive(Debug, Default)]
struct Blanks {
    files: VecDeque<Idle>,
    #[cfg(feature = "internal")]
    made: u64,
}

#[derive(Debug, Default)]
struct Retiring {
    queue: VecDeque<u64>,
    /// The folder has a change to sync, and this is the spare that it makes, if any.
    unsynced: Option<Option<Idle>>,
}

#[derive(Debug)]
struct Workshop {
    last: Header,
    next_bytes: u64,
    /// A sync failed, and must not be tried again (J6).
    failure: Option<Error>,
}

impl Stock {
    /// One with nothing in it, that will go on from the segment `last`.
    pub fn new(folder: Folder, last: Header, segment_bytes: u64, spare_bytes: u64) -> Self {
        let next_bytes = SECOND_BYTES.min(segment_bytes);
        Self {
            folder,
            segment_bytes,
            max_spares: spare_bytes.div_ceil(segment_bytes) as usize,
            ready: Mutex::new(None),
            workshop: Mutex::new(Workshop { last, next_bytes, failure: None }),
            is_awaited: AtomicBool::new(false),
            spares: Mutex::default(),
            blanks: Mutex::default(),
            retiring: Mutex::default(),
            room: Room::default(),
        }
    }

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
        let stock = Self::new(folder, header, segment_bytes, spare_bytes);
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
        let segment = stock.make(header, &contents, len_bytes, AT_ONCE)?;
        stock.room.spend(offset - FIRST_FRAME);
        Ok((stock, segment, offset))
    }

    /// Whether a segment of this size is no longer one of the small, early ones.
    pub fn is_full_size(&self, segment: &Segment) -> bool {
        segment.len_bytes >= self.segment_bytes
    }

    /// The next segment, if it has been prepared.
    fn take_ready(&self) -> Option<Segment> {
        self.ready.lock().take()
    }

    /// The next segment. It is made on the spot if nobody prepared it in time.
    pub fn take(&self) -> Result<Segment> {
        loop {
            if let Some(segment) = self.take_ready() {
                return Ok(segment);
            }
            self.awaiting(|| self.prepare(AT_ONCE))?;
        }
    }

    /// The next segment, if it is ready or is being prepared.
    #[cfg(feature = "internal")]
    pub fn take_if_begun(&self) -> Option<Segment> {
        self.awaiting(|| drop(self.workshop.lock()));
        self.take_ready()
    }

    fn awaiting<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.is_awaited.store(true, Relaxed);
        let outcome = wait();
        self.is_awaited.store(false, Relaxed);
        outcome
    }

    pub fn is_awaited(&self) -> bool {
        self.is_awaited.load(Relaxed)
    }

    /// Gets the next segment ready, unless it is.
    pub fn prepare(&self, pace: Pace<'_>) -> Result<()> {
        let mut workshop = self.workshop.lock();
        if let Some(failure) = &workshop.failure {
            return Err(failure.clone());
        }
        if self.ready.lock().is_some() {
            return Ok(());
        }
        let header = Header { number: workshop.last.number + 1, ..workshop.last };
        let made = self
            .next_from_stock(header, pace)
            .transpose()
            .unwrap_or_else(|| self.make(header, &header.encode(), workshop.next_bytes, pace));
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

    /// Sets space aside until `bytes` are free beyond all promises.
    #[cfg(feature = "internal")]
    #[cold]
    pub fn make_room(&self, bytes: u64) -> Result<()> {
        let mut blanks = self.blanks.lock();
        while !self.room.has(bytes) {
            let len_bytes = (SECOND_BYTES << blanks.made.min(16)).min(self.segment_bytes);
            self.allocate(Role::Blank, blanks.made, len_bytes)?;
            let number = blanks.made;
            blanks.files.push_back((number, len_bytes));
            blanks.made += 1;
        }
        Ok(())
    }

    /// Gives back the blank files that neither a promise nor an unwritten record needs any more.
    pub fn drop_blanks(&self, unwritten_bytes: impl Fn() -> u64) -> Result<()> {
        let mut blanks = self.blanks.lock();
        while let Some(&(number, len_bytes)) = blanks.files.back() {
            // Spent first, so that whoever makes a promise meanwhile does not count on it.
            self.room.spend(len_bytes - FIRST_FRAME);
            if !self.room.has(unwritten_bytes() + 2 * SECOND_BYTES.min(self.segment_bytes)) {
                self.room.add(len_bytes - FIRST_FRAME);
                break;
            }
            blanks.files.pop_back();
            self.folder.remove(Role::Blank, number)?;
        }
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
                if let Some((number, len_bytes)) = spare {
                    self.spares.lock().push((number, len_bytes));
                    self.room.add(len_bytes - FIRST_FRAME);
                }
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
            retiring.unsynced = Some(keep.then_some((number, segment.len_bytes)));
        }
    }

    /// Removes the files that were kept for future frames.
    pub fn clear(&self) -> Result<()> {
        if let Some(segment) = self.take_ready() {
            self.folder.remove(Role::Segment, segment.header.number)?;
        }
        let (spares, blanks) = (&mut *self.spares.lock(), &mut self.blanks.lock().files);
        spares.drain(..).try_for_each(|(number, _)| self.folder.remove(Role::Spare, number))?;
        blanks.drain(..).try_for_each(|(number, _)| self.folder.remove(Role::Blank, number))
    }

    /// Turns a spare or a blank into a segment, if there is one.
    fn next_from_stock(&self, header: Header, pace: Pace<'_>) -> Result<Option<Segment>> {
        let spare = self.spares.lock().pop().map(|idle| (Role::Spare, idle));
        let idle = spare.or_else(|| Some((Role::Blank, self.blanks.lock().files.pop_front()?)));
        let Some((role, (number, len_bytes))) = idle else { return Ok(None) };
        let made = self.folder.disk.open(&self.folder.name(role, number), Access::Write);
        let made = made.and_then(|file| match role {
            Role::Blank => fill(&*file, &header.encode(), len_bytes, pace).map(|()| file),
            _ => file.write_durably_at(0, &header.encode()).map(|()| file),
        });
        let made = made.map_err(Error::disk).and_then(|file| self.publish(&*file, header));
        made.map(Some).inspect_err(|_| self.room.spend(len_bytes - FIRST_FRAME))
    }

    fn make(
        &self,
        header: Header,
        contents: &[u8],
        len_bytes: u64,
        pace: Pace<'_>,
    ) -> Result<Segment> {
        let file = self.allocate(Role::Spare, header.number, len_bytes)?;
        let filled = fill(&*file, contents, len_bytes, pace).map_err(Error::disk);
        let filled = filled.inspect_err(|_| drop(self.folder.remove(Role::Spare, header.number)));
        let made = filled.and_then(|()| self.publish(&*file, header));
        made.inspect_err(|_| self.room.spend(len_bytes - FIRST_FRAME))
    }

    /// Makes a file with its space set aside, and counts that as room.
    fn allocate(&self, role: Role, number: u64, len_bytes: u64) -> Result<Arc<dyn File>> {
        let path = self.folder.name(role, number);
        let file = self.folder.disk.open(&path, Access::Create).map_err(Error::disk)?;
        if let Err(cause) = file.reserve(len_bytes) {
            let _ = self.folder.remove(role, number);
            return Err(Error::disk(cause));
        }
        self.room.add(len_bytes - FIRST_FRAME);
        Ok(file)
    }

    fn publish(&self, spare: &dyn File, header: Header) -> Result<Segment> {
        self.folder.rename(spare.path(), Role::Segment, header.number)?;
        self.folder.sync()?;
        self.folder.open_segment(header.number, Access::Write)
    }
}
