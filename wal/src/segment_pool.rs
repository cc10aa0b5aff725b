//! Makes segments ahead of need and retires old ones, so that a commit never grows a file. Once a
//! segment is [filled](crate::fill), a commit changes none of the file system's metadata.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use koda_disk::{Access, BLOCK_BYTES};

use crate::end::EndMarker;
use crate::fill::{AT_ONCE, Pace, fill};
use crate::folder::{Folder, Role};
use crate::idle_files::{IdleFile, IdleFiles};
use crate::segment::{FIRST_FRAME, Segment, SegmentHeader};
use crate::sync::Mutex;
use crate::{Error, ErrorKind, Lsn, Result};

/// An epoch's first segment is this small so that opening is quick.
pub(crate) const OPENING_BYTES: u64 = 256 << 10;
/// Later segments double in size from here, until they reach the configured size.
pub(crate) const SECOND_BYTES: u64 = 2 << 20;
/// This many segments are kept open, so that a rollback can read them when descriptors have run
/// out.
const MAX_OPEN_SEGMENTS: usize = 16;

/// The segments that are open or ready, and the idle files that new ones are made from.
#[derive(Debug)]
pub(crate) struct SegmentPool {
    folder: Folder,
    segment_bytes: u64,
    pub idle_files: IdleFiles,
    /// The next segment. This lock is never held during I/O, so a leader can always take it.
    ready: Mutex<Option<Segment>>,
    /// Held while a segment is being prepared. There is none in a journal that is only read.
    allocator: Mutex<Option<SegmentAllocator>>,
    /// A leader is waiting for the segment that is being prepared.
    is_awaited: AtomicBool,
    /// The newest segments, oldest first.
    open_segments: Mutex<VecDeque<Segment>>,
    retiring: Mutex<Retiring>,
}

/// The segments that have been released, and have yet to leave the folder.
#[derive(Debug, Default)]
struct Retiring {
    queue: VecDeque<u64>,
    /// The folder has a change to sync, and this is the idle file that it makes.
    unsynced: Option<IdleFile>,
}

/// What the next segment is made from: the last header, and the size to aim for.
#[derive(Debug)]
struct SegmentAllocator {
    last: SegmentHeader,
    marker: EndMarker,
    next_bytes: u64,
    /// A sync failed, and must not be tried again (J6).
    failure: Option<Error>,
}

impl SegmentPool {
    /// An empty pool, which makes no segment until an epoch is started.
    pub fn new(folder: Folder, segment_bytes: u64, spare_bytes: u64) -> Self {
        Self {
            idle_files: IdleFiles::new(folder.clone(), segment_bytes, spare_bytes),
            folder,
            segment_bytes,
            ready: Mutex::new(None),
            allocator: Mutex::new(None),
            is_awaited: AtomicBool::new(false),
            open_segments: Mutex::default(),
            retiring: Mutex::default(),
        }
    }

    /// Makes `file` the first segment of an epoch, with `frames` in it.
    pub fn start_epoch(
        &self,
        mut marker: EndMarker,
        file: IdleFile,
        header: SegmentHeader,
        frames: &[u8],
    ) -> Result<Segment> {
        assert!(header.opens_epoch(), "J4: an open goes on in an earlier epoch");
        // A larger file was taken for want of space, and filling it would slow the open.
        let pace: Pace<'_> = if file.len_bytes > OPENING_BYTES { &|| None } else { AT_ONCE };
        let segment = self.publish(&mut marker, file, header, frames, pace)?;
        self.idle_files.space.spend(frames.len() as u64);
        let next_bytes = SECOND_BYTES.min(self.segment_bytes);
        *self.allocator.lock() =
            Some(SegmentAllocator { last: header, marker, next_bytes, failure: None });
        Ok(segment)
    }

    /// Keeps open the newest of the segments from before this epoch, which are `older`.
    pub fn keep_open(&self, older: &[u64]) -> Result<()> {
        let mut open = self.open_segments.lock();
        for &number in older.iter().rev().take(MAX_OPEN_SEGMENTS - open.len()) {
            open.push_front(self.folder.open_segment(number, Access::Write)?);
        }
        Ok(())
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
    pub fn take(&self, durable: Lsn) -> Result<Segment> {
        loop {
            if let Some(segment) = self.take_ready() {
                return Ok(segment);
            }
            self.awaiting(|| self.with_a_descriptor(|| self.prepare(durable, AT_ONCE)))?;
        }
    }

    /// The next segment, if it is ready or is being prepared.
    #[cfg(feature = "internal")]
    pub fn take_if_begun(&self) -> Option<Segment> {
        self.awaiting(|| drop(self.allocator.lock()));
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

    /// Gets the next segment ready, unless it is. The journal is known to be `durable` that far.
    pub fn prepare(&self, durable: Lsn, pace: Pace<'_>) -> Result<()> {
        let mut allocator = self.allocator.lock();
        let allocator = allocator.as_mut().expect("only a journal that has an epoch takes records");
        if let Some(failure) = &allocator.failure {
            return Err(failure.clone());
        }
        if self.ready.lock().is_some() {
            return Ok(());
        }
        let header =
            SegmentHeader { number: allocator.last.number + 1, witness: durable, ..allocator.last };
        let file = self.idle_files.take(allocator.next_bytes);
        match file.and_then(|file| self.publish(&mut allocator.marker, file, header, &[], pace)) {
            Ok(segment) => *self.ready.lock() = Some(segment),
            // The next attempt starts again with another file.
            Err(error) if error.is_shortage() => return Err(error),
            Err(error) => return Err(allocator.failure.insert(error).clone()),
        }
        allocator.last = header;
        allocator.next_bytes = (allocator.next_bytes * 2).min(self.segment_bytes);
        Ok(())
    }

    /// Opens a segment, or makes do with a handle that has been kept if descriptors have run out.
    pub fn open_segment(&self, number: u64, access: Access) -> Result<Segment> {
        self.with_a_descriptor(|| {
            self.folder.open_segment(number, access).or_else(|error| {
                let open = self.open_segments.lock();
                let kept = open.iter().find(|segment| segment.header.number == number);
                kept.filter(|_| error.is_shortage()).cloned().ok_or(error)
            })
        })
    }

    /// Takes the oldest segments out of the journal. Each step is durable before the next, so that
    /// a crash never leaves a gap. After a failure, the next call goes on from there.
    pub fn retire(&self, numbers: impl Iterator<Item = u64>, reserve_bytes: u64) -> Result<()> {
        let mut retiring = self.retiring.lock();
        retiring.queue.extend(numbers);
        loop {
            if retiring.unsynced.is_some() {
                self.folder.sync()?;
            }
            if let Some(file) = retiring.unsynced.take() {
                self.idle_files.settle(file)?;
            }
            let Some(&number) = retiring.queue.front() else { return Ok(()) };
            retiring.unsynced = Some(match self.open_segment(number, Access::Write) {
                // Nothing in it is needed any more.
                Err(cause) if cause.kind() == ErrorKind::Damaged => {
                    self.idle_files.scrap(number)?
                }
                segment => self.idle_files.recycle(segment?, reserve_bytes)?,
            });
            retiring.queue.pop_front();
            self.open_segments.lock().retain(|segment| segment.header.number != number);
        }
    }

    /// Gives up all that was kept for future frames, but for the reserve. Returns whether that is
    /// whole.
    pub fn clear(&self, reserve_bytes: u64) -> Result<bool> {
        if let Some(ready) = self.take_ready()
            && let Some(allocator) = &mut *self.allocator.lock()
        {
            allocator.marker.move_to(&self.folder, ready.header.number - 1)?;
            self.idle_files.space.spend(ready.len_bytes - FIRST_FRAME);
            self.retire([ready.header.number].into_iter(), reserve_bytes)?;
        }
        self.idle_files.give_back(&[Role::Spare, Role::Blank], reserve_bytes, || None)?;
        self.idle_files.fill_reserve(reserve_bytes)
    }

    /// Lets go of the descriptors.
    pub fn close(&self) {
        self.ready.lock().take();
        self.open_segments.lock().clear();
        self.idle_files.close();
    }

    /// Runs a call that must not fail for want of a descriptor. Each time that it does, one of the
    /// segments or idle files that were kept open is closed, and the call is tried again.
    fn with_a_descriptor<T>(&self, call: impl Fn() -> Result<T>) -> Result<T> {
        loop {
            match call() {
                Err(error) if error.is_out_of_descriptors() && self.close_one() => {}
                outcome => return outcome,
            }
        }
    }

    /// Returns whether there was a file to close.
    fn close_one(&self) -> bool {
        let segment = self.open_segments.lock().pop_front();
        segment.is_some() || self.idle_files.close_one()
    }

    /// Makes `idle` a segment, whose first bytes after the header are `frames`.
    fn publish(
        &self,
        marker: &mut EndMarker,
        idle: IdleFile,
        header: SegmentHeader,
        frames: &[u8],
        pace: Pace<'_>,
    ) -> Result<Segment> {
        let file = match idle.open(&self.folder) {
            Ok(file) => file,
            Err(error) => {
                self.idle_files.put_back(idle);
                return Err(error);
            }
        };
        let len_bytes = idle.len_bytes;
        let mut contents = header.encode(len_bytes);
        contents.extend_from_slice(frames);
        assert!(contents.len() as u64 <= len_bytes, "J8: a segment outgrows its declared length");
        assert!(len_bytes.is_multiple_of(BLOCK_BYTES as u64), "J3: a segment ends inside a block");
        let pace: Pace<'_> = if idle.role == Role::Spare { &|| None } else { pace };
        let old_name = self.folder.name(idle.role, idle.number);
        // A crash may leave the segment in one copy of a mirrored journal. The other must then have
        // the file under its old name, since mending needs that space.
        let is_name_at_risk = idle.role == Role::Draft && self.folder.mirror.is_some();
        let published = fill(&*file, &contents, len_bytes, pace)
            .map_err(Error::disk)
            .and_then(|()| if is_name_at_risk { self.folder.sync() } else { Ok(()) })
            .and_then(|()| self.folder.rename(&old_name, Role::Segment, header.number))
            .and_then(|()| self.folder.sync())
            .and_then(|()| marker.move_to(&self.folder, header.number));
        published.inspect_err(|_| self.idle_files.discard(idle))?;

        // The old handle works as well, but its errors would name the file as it was.
        let file = self.folder.open(Role::Segment, header.number, Access::Write).unwrap_or(file);
        let segment = Segment::whole(header, file, len_bytes);
        let mut open = self.open_segments.lock();
        if open.len() == MAX_OPEN_SEGMENTS {
            open.pop_front();
        }
        open.push_back(segment.clone());
        Ok(segment)
    }
}
