//! Making sure that the journal's end has not been lost (J8).
//!
//! A witness reveals damage before the last write (J5). After that there is no witness, so each
//! way to lose the end has a check of its own.
//!
//! | what is lost | what reveals it |
//! |---|---|
//! | the newest segment | the [`EndMarker`] |
//! | a segment before an empty one | the gap in their numbers |
//! | the end of a segment | the length in its header |
//! | some bits of the last frame | its [sectors](crate::sector) |

use koda_disk::Access;

use crate::folder::{Folder, Role};
use crate::frame::FrameReader;
use crate::segment::{FIRST_FRAME, Place};
use crate::{Error, Lsn, Result};

/// An empty file, whose name says that the segments reach some number. It is renamed for a new
/// segment once the segment is durable, and before any frame is written there. Being only a name,
/// it needs no disk space.
#[derive(Debug)]
pub(crate) struct EndMarker(u64);

impl EndMarker {
    /// The number in the marker. A copy of the folder may have several markers, and the highest
    /// counts.
    pub fn read(folder: &Folder) -> Result<Option<u64>> {
        Ok(folder.numbers(Role::Newest)?.pop())
    }

    /// Leaves the folder with one marker, at `number`, durably.
    pub fn establish(folder: &Folder, number: u64) -> Result<Self> {
        let mut found = folder.numbers(Role::Newest)?;
        let Some(highest) = found.pop() else {
            folder.create(Role::Newest, number)?;
            return folder.sync().map(|()| Self(number));
        };
        found.into_iter().try_for_each(|other| folder.remove(Role::Newest, other))?;
        let mut marker = Self(highest);
        if highest != number {
            marker.move_to(folder, number)?;
        }
        Ok(marker)
    }

    pub fn move_to(&mut self, folder: &Folder, number: u64) -> Result<()> {
        if self.0 != number {
            folder.rename(&folder.name(Role::Newest, self.0), Role::Newest, number)?;
            self.0 = number;
        }
        folder.sync()
    }
}

/// Fails unless the segments, which end at `last`, reach the `marker`. Format version 1 had none.
pub(crate) fn check_marker(
    folder: &Folder,
    marker: Option<u64>,
    last: u64,
    is_expected: bool,
) -> Result<()> {
    match marker {
        Some(number) if number > last => Err(missing(folder, number)),
        None if is_expected => {
            let what = "the file is missing, so later segments may be missing too";
            Err(Error::damaged(&folder.name(Role::Newest, last), 0, what))
        }
        _ => Ok(()),
    }
}

/// Fails unless a crash could have left the journal ending at `stop`, with the LSN `end`.
pub(crate) fn check_tail(folder: &Folder, stop: Place, end: Lsn) -> Result<()> {
    let numbers = folder.numbers(Role::Segment)?.into_iter().filter(|&n| n >= stop.segment);
    for (expected, number) in (stop.segment..).zip(numbers) {
        if number != expected {
            return Err(missing(folder, expected));
        }
        let segment = folder.open_segment(number, Access::Read)?;
        let path = folder.name(Role::Segment, number);
        if segment.len_bytes < segment.declared_bytes {
            let what = format!("it has been cut short from {} bytes", segment.declared_bytes);
            return Err(Error::damaged(&path, segment.len_bytes, what));
        }
        if segment.header.witness > end {
            let what =
                format!("the frames stop there, yet the records from LSN {end} on were durable");
            return Err(Error::damaged(
                &folder.name(Role::Segment, stop.segment),
                stop.offset,
                what,
            ));
        }
        // The last write may have gone to any later segment, if it did not fit in this one.
        let offset = if number == stop.segment { stop.offset } else { FIRST_FRAME };
        if FrameReader::new(segment).is_damaged_at(offset)? {
            let what = "the last frame is bad in a way that no torn write explains";
            return Err(Error::damaged(&path, offset, what));
        }
    }
    Ok(())
}

fn missing(folder: &Folder, number: u64) -> Error {
    let what = "the file is missing, and may have held commits";
    Error::damaged(&folder.name(Role::Segment, number), 0, what)
}
