//! What one member's kernel asks of another's, and the answers. They travel as these bytes.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use koda_buffer::{AreaId, PageId, PageNo};
use koda_wal::Lsn;

use crate::base::wire::{Wire, wire_struct};

/// The most pages in one [`Question::Fingerprints`].
pub(crate) const MAX_FINGERPRINTS: u32 = 4096;

/// It journals nothing, so it is answered at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Question {
    /// For [`Copies`].
    Page(PageId),
    /// For [`Fingerprints`].
    Fingerprints(AreaId, Range<u32>),
    /// For some whole records from there on. They are empty if it has not come that far, and `None`
    /// if it no longer has them.
    Journal(Lsn),
    /// For the prepared transactions, which a dump waits for. Only the leader can tell.
    Prepared,
}

impl Question {
    pub fn encode(&self) -> Bytes {
        let numbers = match self {
            Self::Page(page) => vec![1, page.area.0.into(), page.number.0.into()],
            Self::Fingerprints(area, pages) => {
                vec![2, area.0.into(), pages.start.into(), pages.end.into()]
            }
            Self::Journal(lsn) => vec![3, lsn.get()],
            Self::Prepared => vec![4],
        };
        numbers.to_wire().into()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let small = |number: u64| u32::try_from(number).ok();
        match Vec::<u64>::from_wire(bytes)?[..] {
            [1, area, number] => Some(Self::Page(PageId {
                area: AreaId(small(area)?),
                number: PageNo(small(number)?),
            })),
            [2, area, start, end] if end.checked_sub(start)? <= MAX_FINGERPRINTS.into() => {
                Some(Self::Fingerprints(AreaId(small(area)?), small(start)?..small(end)?))
            }
            [3, lsn] => Some(Self::Journal(Lsn::new(lsn))),
            [4] => Some(Self::Prepared),
            _ => None,
        }
    }
}

/// The images that a member has of one page. All are committed (N22).
#[derive(Debug, Default)]
pub(crate) struct Copies {
    /// `latest` has every change up to here.
    pub applied: Lsn,
    pub latest: Option<Bytes>,
    /// The one on disk, if that is older.
    pub stored: Option<Bytes>,
    /// It may have the latest if it is asked again.
    pub is_busy: bool,
}
wire_struct!(Copies { applied, latest, stored, is_busy });

#[derive(Debug, Default)]
pub(crate) struct Fingerprints {
    /// The pages have every change up to here.
    pub applied: Lsn,
    /// Each page's checksum, if it can be told, and its LSN. That is zero unless it is cached.
    pub pages: Vec<Option<(u32, Lsn)>>,
}
wire_struct!(Fingerprints { applied, pages });

/// What a follower needs journalled, and so asks of the leader (N9).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Errand {
    /// The answer is where its redo starts.
    Checkpoint,
    /// A backup has all but its manifest.
    BackupCopied {
        id: u64,
        end: Lsn,
    },
    BackupStored {
        end: Lsn,
        finished: SystemTime,
    },
}

impl Errand {
    pub fn encode(self) -> Bytes {
        let numbers = match self {
            Self::Checkpoint => vec![1],
            Self::BackupCopied { id, end } => vec![2, id, end.get()],
            Self::BackupStored { end, finished } => {
                let since_1970 = finished.duration_since(SystemTime::UNIX_EPOCH);
                vec![3, end.get(), since_1970.unwrap_or_default().as_secs()]
            }
        };
        numbers.to_wire().into()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        match Vec::<u64>::from_wire(bytes)?[..] {
            [1] => Some(Self::Checkpoint),
            [2, id, end] => Some(Self::BackupCopied { id, end: Lsn::new(end) }),
            [3, end, seconds] => {
                let finished = SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds))?;
                Some(Self::BackupStored { end: Lsn::new(end), finished })
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn questions_and_errands_have_these_bytes() {
        let page = PageId { area: AreaId(1), number: PageNo(300) };
        let questions: [(_, &[u8]); 4] = [
            (Question::Prepared, &[1, 4]),
            (Question::Page(page), &[3, 1, 1, 0xac, 2]),
            (Question::Fingerprints(AreaId(2), 5..9), &[4, 2, 2, 5, 9]),
            (Question::Journal(Lsn::new(7)), &[2, 3, 7]),
        ];
        for (question, bytes) in questions {
            assert_eq!((&question.encode()[..], Question::decode(bytes)), (bytes, Some(question)));
        }
        let too_many = Question::Fingerprints(AreaId(1), 0..MAX_FINGERPRINTS + 1);
        assert_eq!(Question::decode(&too_many.encode()), None);

        let (end, finished) = (Lsn::new(7), SystemTime::UNIX_EPOCH + Duration::from_secs(8));
        let errands: [(_, &[u8]); 3] = [
            (Errand::Checkpoint, &[1, 1]),
            (Errand::BackupCopied { id: 6, end }, &[3, 2, 6, 7]),
            (Errand::BackupStored { end, finished }, &[3, 3, 7, 8]),
        ];
        for (errand, bytes) in errands {
            assert_eq!((&errand.encode()[..], Errand::decode(bytes)), (bytes, Some(errand)));
        }
    }
}
