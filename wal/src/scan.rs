//! Reads a journal from end to end, and decides where it stops and why (J5, J8). It writes nothing.
//!
//! Say that frame C fails its checksum. The frames after it decide what that means:
//!
//! ```text
//! [A] [B] [C, bad] [D: witnesses B]   C may never have finished: a torn tail, dropped with D
//! [A] [B] [C, bad] [D: witnesses C]   C was durable, and is lost: damage, so the scan fails
//! ```

use std::collections::VecDeque;

use koda_disk::{Access, BLOCK_BYTES};

use crate::end::{self, EndMarker};
use crate::folder::{Folder, Role};
use crate::frame::{FrameHeader, FrameReader};
use crate::index::{Index, IndexEntry};
use crate::lsn::records;
use crate::segment::{Epoch, FIRST_FRAME, Place, SegmentHeader};
use crate::{Error, Lsn, Record, Result};

/// What a scan found.
#[derive(Debug, Default)]
pub(crate) struct ScanResult {
    /// The header of the newest segment. There is none in a new journal.
    pub newest: Option<SegmentHeader>,
    pub epochs: Vec<Epoch>,
    pub index: Index,
    pub end: Lsn,
    pub witnessed: Lsn,
    /// The frames from `witnessed` to `end`.
    pub unwitnessed: VecDeque<Unwitnessed>,
    /// Where the frames of each epoch stop.
    pub stops: Vec<Place>,
}

#[derive(Debug)]
pub(crate) struct Unwitnessed {
    pub place: Place,
    pub stream: Vec<u8>,
    end: Lsn,
}

/// Passes each record to `visit`, in order.
pub(crate) fn scan(folder: &Folder, visit: &mut dyn FnMut(Record<'_>)) -> Result<ScanResult> {
    // The marker is read before the segments are listed. A live journal moves it after making a
    // segment, so the other order could report a missing one.
    let marker = EndMarker::read(folder)?;
    let numbers = folder.numbers(Role::Segment)?;
    let header = |&number| Ok(folder.open_segment(number, Access::Read)?.header);
    let headers: Vec<SegmentHeader> = numbers.iter().map(header).collect::<Result<_>>()?;
    check_lineage(folder, &headers)?;

    let mut scan = Scan { folder, visit, found: ScanResult::default(), started: false };
    let mut epochs = headers.chunk_by(|a, b| a.epoch == b.epoch).peekable();
    while let Some(segments) = epochs.next() {
        scan.epoch(segments, epochs.peek().map(|next| next[0].epoch.copied_from))?;
    }
    let mut found = scan.found;
    assert!(found.witnessed <= found.end, "J5: witnessed records are lost without an error");
    assert!(
        found.unwitnessed.back().is_none_or(|last| last.end == found.end),
        "J7: the tail that is to be copied stops short of the end"
    );
    found.newest = headers.last().copied();
    let last = found.newest.map_or(0, |newest| newest.number);
    end::check_marker(folder, marker, last, found.newest.is_some_and(|newest| newest.version > 1))?;
    if let Some(newest) = found.newest {
        // The unwitnessed tail is about to be copied, and is to be read from the copy (J7).
        found.index.truncate(found.witnessed, newest.epoch.first_segment);
    }
    Ok(found)
}

/// Refuses segments from another journal, or from another branch of this one's history (J4).
pub(crate) fn check_lineage(folder: &Folder, headers: &[SegmentHeader]) -> Result<()> {
    for (before, header) in headers.iter().zip(headers.iter().skip(1)) {
        let follows = header.opens_epoch() && header.epoch.parent == before.epoch.id;
        let what = if header.journal != before.journal {
            "it belongs to another journal than the segment before it"
        } else if header.epoch != before.epoch && !follows {
            "it does not follow from the segment before it: one is missing, or is from a copy"
        } else {
            continue;
        };
        return Err(Error::damaged(&folder.name(Role::Segment, header.number), 0, what));
    }
    Ok(())
}

struct Scan<'a> {
    folder: &'a Folder,
    visit: &'a mut dyn FnMut(Record<'_>),
    found: ScanResult,
    /// Whether `found.end` is known. The oldest segment may start anywhere.
    started: bool,
}

impl Scan<'_> {
    /// Reads one epoch, as far as `limit` if a later epoch took over there.
    fn epoch(&mut self, segments: &[SegmentHeader], limit: Option<Lsn>) -> Result<()> {
        let first = segments[0];
        self.found.epochs.push(first.epoch);
        let mut stop = Place { segment: first.number, offset: FIRST_FRAME };
        if first.opens_epoch() {
            let lsn = first.epoch.copied_from;
            self.found.index.note(IndexEntry { lsn, segment: first.number, offset: FIRST_FRAME });
            self.found.end = lsn;
            self.found.witnessed = first.epoch.first_lsn;
            self.found.unwitnessed.clear();
            self.started = true;
        }
        let mut closed = false;
        for header in segments {
            // A segment has no frame if the next record was too long for it.
            if let Some((offset, frame_header)) = self.segment(header.number, limit)? {
                stop = Place { segment: header.number, offset };
                closed = frame_header.closes;
            }
        }
        self.found.stops.push(stop);

        let end = self.found.end;
        let short = !self.started || end < self.found.witnessed || limit.is_some_and(|l| l != end);
        if !short && (closed || limit.is_some()) {
            return Ok(());
        }
        let (resumes, witnessed) = self.search(segments, stop)?;
        if short || witnessed {
            return Err(self.damage(segments, stop, resumes));
        }
        end::check_tail(self.folder, stop, end)
    }

    /// Reads frames for as long as they continue the stream. Returns the offset after the last
    /// one, and its header.
    fn segment(&mut self, number: u64, limit: Option<Lsn>) -> Result<Option<(u64, FrameHeader)>> {
        let mut reader = FrameReader::new(self.folder.open_segment(number, Access::Read)?);
        let path = self.folder.name(Role::Segment, number);
        let found = &mut self.found;
        let mut last = None;
        let mut offset = FIRST_FRAME;
        while !self.started || limit != Some(found.end) {
            let continues =
                |frame_header: &FrameHeader| !self.started || frame_header.start == found.end;
            let Some(frame) = reader.frame_at(offset, continues)? else { break };
            let frame_header = frame.header;
            self.started = true;
            found.end = frame_header.start;
            for record in records(frame_header.start, frame.stream) {
                (self.visit)(record);
                found.end = record.span.end;
            }
            if found.end != frame_header.start.plus(frame.stream.len())
                || frame_header.witness > frame_header.start
            {
                return Err(Error::damaged(&path, offset, "the frame is malformed"));
            }
            found.index.note(IndexEntry { lsn: frame_header.start, segment: number, offset });
            found.witnessed = found.witnessed.max(frame_header.witness);
            let place = Place { segment: number, offset };
            let stream = frame.stream.to_vec();
            found.unwitnessed.push_back(Unwitnessed { place, stream, end: found.end });
            while found.unwitnessed.front().is_some_and(|frame| frame.end <= found.witnessed) {
                found.unwitnessed.pop_front();
            }
            offset = frame.next_offset;
            last = Some((offset, frame_header));
        }
        Ok(last)
    }

    /// Tries every block after `stop`. Returns the first good frame there, and whether any
    /// calls durable something that could not be read.
    fn search(&self, segments: &[SegmentHeader], stop: Place) -> Result<(Option<Place>, bool)> {
        let end = self.found.end;
        let mut resumes = None;
        for segment in segments.iter().map(|h| h.number).filter(|&n| n >= stop.segment) {
            let mut reader = FrameReader::new(self.folder.open_segment(segment, Access::Read)?);
            let from = if segment == stop.segment { stop.offset } else { FIRST_FRAME };
            for offset in (from..reader.segment.len_bytes).step_by(BLOCK_BYTES) {
                if let Some(frame) =
                    reader.frame_at(offset, |frame_header| frame_header.start >= end)?
                {
                    resumes.get_or_insert(Place { segment, offset });
                    if frame.header.witness > end {
                        return Ok((resumes, true));
                    }
                }
            }
        }
        Ok((resumes, false))
    }

    /// Names the likeliest place of the damage. A segment's frames end without a marker, so a
    /// stop there may be a true end, with the fault at the start of the next segment.
    fn damage(&self, segments: &[SegmentHeader], stop: Place, resumes: Option<Place>) -> Error {
        let lost = format!("the records from LSN {} on were durable", self.found.end);
        let next = stop.segment + 1;
        let at = match resumes {
            Some(at) if at.segment > next && segments.iter().all(|h| h.number != next) => {
                let what = format!("the file is missing, and {lost}");
                return Error::damaged(&self.folder.name(Role::Segment, next), 0, what);
            }
            Some(at) if at.segment > stop.segment && at.offset > FIRST_FRAME => {
                Place { segment: at.segment, offset: FIRST_FRAME }
            }
            _ => stop,
        };
        let what = format!("the frame there is bad, yet {lost}");
        Error::damaged(&self.folder.name(Role::Segment, at.segment), at.offset, what)
    }
}
