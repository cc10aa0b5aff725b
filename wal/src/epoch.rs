//! Starting an epoch in a journal that has been read, even on a full disk.
//!
//! After a crash, the last frames may be readable only from the system's cache. So the new epoch
//! begins with a copy of them (J7). Here no frame witnesses C, and D was torn:
//!
//! ```text
//! segment 7, old epoch:  [A] [B] [C: witnesses B] [D, torn]
//! segment 8, new epoch:  [copy of C] [new frames ...]
//! ```
//!
//! C keeps its LSNs, and is read from the copy from then on.

use koda_disk::{Access, AlignedBuf};

use crate::end::EndMarker;
use crate::folder::{Folder, Role};
use crate::frame::{FrameBuf, FrameHeader};
use crate::idle_files::{IdleFile, LEAST_FILE_BYTES};
use crate::index::IndexEntry;
use crate::scan::ScanResult;
use crate::segment::{Epoch, FIRST_FRAME, Place, SegmentHeader, VERSION, epoch_before};
use crate::segment_pool::{OPENING_BYTES, SegmentPool};
use crate::tail::Tail;
use crate::{Error, ErrorKind, Lsn, Options, Result};

/// Writes the first segment of a new epoch, which holds a copy of the unwitnessed tail (J7), and
/// brings `found` up to date.
pub(crate) fn start(
    folder: &Folder,
    pool: &SegmentPool,
    found: &mut ScanResult,
    options: &Options,
) -> Result<Tail> {
    if found.newest.is_some_and(|newest| newest.version < VERSION) {
        upgrade(folder)?;
    }
    let mut marker = EndMarker::establish(folder, found.newest.map_or(0, |newest| newest.number))?;
    pool.idle_files.adopt()?;
    let last_stop = found.stops.pop();
    found.stops.iter().for_each(|&stop| pool.idle_files.note_dead_end(stop));

    let header = next_header(folder, found, options.is_replicated)?;
    let copy = copy_of_tail(found, &header);
    let is_new_place = found.newest.is_none_or(|newest| newest.number != header.number);
    assert!(is_new_place || copy.is_empty(), "J7: the tail's copy would replace the original");
    let offset = FIRST_FRAME + copy.len() as u64;
    let least_bytes = offset.max(LEAST_FILE_BYTES);
    let wanted_bytes = OPENING_BYTES.min(options.segment_bytes).max(least_bytes);
    let take = || pool.idle_files.take_new(wanted_bytes, least_bytes);
    let file = match (take(), last_stop) {
        (Err(error), Some(stop)) if error.kind() == ErrorKind::DiskFull => {
            take_from_last_epoch(folder, pool, &mut marker, stop, least_bytes, take)?
        }
        (taken, _) => taken?,
    };
    let segment = pool.start_epoch(marker, file, header, &copy)?;

    let copied_from = found.unwitnessed.front().map(|frame| frame.place).or(last_stop);
    if let Some(place) = copied_from.filter(|place| place.segment < header.number) {
        pool.idle_files.note_dead_end(place);
    }
    found.index.note(IndexEntry {
        lsn: header.epoch.copied_from,
        segment: header.number,
        offset: FIRST_FRAME,
    });
    found.epochs.push(header.epoch);
    // Segments that the index does not list may hold frames of the dropped tail. They are retired
    // now, so that they never outlast the segment before them.
    let numbers = folder.numbers(Role::Segment)?.into_iter().filter(|&n| n < header.number);
    let (kept, unused): (Vec<_>, Vec<_>) = numbers.partition(|&n| found.index.has_segment(n));
    let reserve_bytes = pool.idle_files.reserve_bytes(found.end);
    pool.retire(unused.into_iter(), reserve_bytes)?;
    pool.keep_open(&kept)?;
    pool.idle_files.fill_reserve(reserve_bytes)?;
    Ok(Tail::new(segment, offset))
}

/// The most space that [`start`] takes: the first segment, and the reserve.
#[cfg(feature = "internal")]
pub(crate) fn opening_bytes(found: &ScanResult, segment_bytes: u64) -> u64 {
    let copied_bytes = found.unwitnessed.iter().map(|frame| frame.stream.len()).sum();
    let first_bytes = FIRST_FRAME + crate::frame::padded_bytes(copied_bytes) as u64;
    first_bytes.max(OPENING_BYTES) + crate::idle_files::reserve_bytes(found.end, segment_bytes)
}

/// Clears the way for the first segment of the present format. The old segments stay until they are
/// released. A crash at any step leaves this to be done again.
fn upgrade(folder: &Folder) -> Result<()> {
    // The sectors of old idle files have no checksums, so a torn write over one would look like
    // damage (J8).
    folder.remove_all(Role::Spare)?;
    folder.remove_all(Role::Blank)?;
    folder.sync()?;
    folder.make_private()
}

fn next_header(folder: &Folder, found: &ScanResult, is_replicated: bool) -> Result<SegmentHeader> {
    let random = || folder.disk.random().map(|n| n.max(1)).map_err(Error::disk);
    let copied_bytes: usize = found.unwitnessed.iter().map(|frame| frame.stream.len()).sum();
    let is_empty = |last: SegmentHeader| {
        last.opens_epoch() && last.epoch.copied_from == found.end && copied_bytes == 0
    };
    let (number, parent) = match found.newest {
        None => (1, 0),
        // An epoch that holds nothing is replaced, so that opening over and over takes no space.
        Some(last) if is_empty(last) => (last.number, last.epoch.parent),
        Some(last) => (last.number + 1, last.epoch.id),
    };
    let epoch = Epoch {
        id: random()?,
        parent,
        first_segment: number,
        copied_from: Lsn::new(found.end.get() - copied_bytes as u64),
        first_lsn: found.end,
        follows: epoch_before(&found.epochs, found.end),
        is_replicated,
    };
    let journal = found.newest.map_or_else(random, |newest| Ok(newest.journal))?;
    Ok(SegmentHeader::new(journal, number, epoch))
}

/// The first frame of the epoch that `header` opens, or nothing if all has been witnessed.
fn copy_of_tail(found: &ScanResult, header: &SegmentHeader) -> AlignedBuf {
    let start = header.epoch.copied_from;
    if start == found.end {
        return AlignedBuf::default();
    }
    let streams = Vec::from_iter(found.unwitnessed.iter().map(|frame| &frame.stream[..]));
    let frame_header = FrameHeader { start, witness: start, closes: false };
    FrameBuf::holding(&streams.concat()).seal(frame_header, header, FIRST_FRAME)
}

/// Finds a file of `least_bytes` in the space that the last epoch had after `stop`, and never used.
/// Each step leaves a journal whose end passes its checks (J8).
fn take_from_last_epoch(
    folder: &Folder,
    pool: &SegmentPool,
    marker: &mut EndMarker,
    stop: Place,
    least_bytes: u64,
    take: impl Fn() -> Result<IdleFile>,
) -> Result<IdleFile> {
    marker.move_to(folder, stop.segment)?;
    let empty = folder.numbers(Role::Segment)?.into_iter().filter(|&n| n > stop.segment);
    pool.retire(empty.rev(), u64::MAX)?;
    match take() {
        Err(error) if error.kind() == ErrorKind::DiskFull => {}
        taken => return taken,
    }
    let last = folder.open_segment(stop.segment, Access::Write)?;
    if last.header.version == VERSION {
        // Only the header's first sector changes, so this cannot tear.
        last.file.write_durably_at(0, &last.header.encode(stop.offset)).map_err(Error::disk)?;
    }
    last.file.set_len(stop.offset).and_then(|()| last.file.sync()).map_err(Error::disk)?;
    pool.idle_files.remove_shorter_than(least_bytes)?;
    take()
}
