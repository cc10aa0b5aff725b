//! A hold asks for the journal to be kept from some LSN on. It is an empty file whose name says
//! everything, so it can be moved forward on a full disk, and cannot be torn.

use koda_wal::Lsn;

use crate::format::record::RecordHeader;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holder {
    /// The latest backup, so that a page or an area can be brought forward from it.
    Backup,
    /// An archive, by a checksum of its place.
    Archive(u32),
    /// An archive as the first format knew it, when a bucket's place did not name its store.
    FormerArchive(u32),
    Changes,
}

impl Holder {
    pub fn archive(place: &str) -> Self {
        Self::Archive(crc32c::crc32c(place.as_bytes()))
    }

    /// Whether the first format may have known the archive at `place` by this.
    pub fn was_archive(self, place: &str) -> bool {
        let without_store = place.strip_prefix('[').and_then(|rest| Some(rest.split_once("] ")?.1));
        let mut texts = without_store.into_iter().chain([place]);
        texts.any(|text| self == Self::FormerArchive(crc32c::crc32c(text.as_bytes())))
    }
}

/// Why the change stream has lost what came before its hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum GapCause {
    /// The held journal passed its limit.
    Limit,
    /// The database was restored without that journal.
    Restore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hold {
    pub holder: Holder,
    /// For the change stream, it delivers the commits after this. For an archive, its last segment
    /// starts here.
    pub after: Lsn,
    /// The oldest LSN that the holder needs.
    pub from: Lsn,
    /// Set when the change stream loses journal, until a reader accepts the loss.
    pub gap: Option<GapCause>,
}

impl Hold {
    pub fn new(holder: Holder, from: Lsn) -> Self {
        Self { holder, after: from, from, gap: None }
    }

    pub fn name(&self) -> String {
        let holder = match self.holder {
            Holder::Backup => "backup".to_owned(),
            Holder::Archive(place) => format!("vault{place:08x}"),
            Holder::FormerArchive(place) => format!("archive{place:08x}"),
            Holder::Changes => "changes".to_owned(),
        };
        let gap = match self.gap {
            None => "",
            Some(GapCause::Limit) => "-limit",
            Some(GapCause::Restore) => "-restore",
        };
        format!("{holder}-{}-{}{gap}.hold", self.from, self.after)
    }

    pub fn from_name(name: &str) -> Option<Self> {
        let mut fields = name.strip_suffix(".hold")?.split('-');
        let holder = match fields.next()? {
            "backup" => Holder::Backup,
            "changes" => Holder::Changes,
            other => {
                let checksum = |prefix| u32::from_str_radix(other.strip_prefix(prefix)?, 16).ok();
                checksum("vault")
                    .map(Holder::Archive)
                    .or(checksum("archive").map(Holder::FormerArchive))?
            }
        };
        let mut lsn = || fields.next()?.parse().ok().map(Lsn::new);
        let from = lsn()?;
        let after = lsn()?;
        let gaps = [None, Some(GapCause::Limit), Some(GapCause::Restore)];
        gaps.into_iter()
            .map(|gap| Self { holder, after, from, gap })
            .find(|hold| hold.name() == name)
    }
}

/// All of a leader's holds at one moment, as its followers learn of them (N12).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HoldSet {
    /// The oldest LSN that anything needed, be it a hold, a consumer or an operation.
    pub floor: Lsn,
    pub max_bytes: u64,
    pub holds: Vec<Hold>,
    /// The time of the latest backup, in seconds since 1970.
    pub backed_up: Option<u64>,
}

impl HoldSet {
    pub fn from_record(floor: Lsn, max_bytes: u64, names: &str) -> Self {
        let holds = names.split('/').filter_map(Hold::from_name).collect();
        Self { floor, max_bytes, holds, backed_up: names.split('/').find_map(backup_time_in) }
    }

    pub fn record(&self) -> Vec<u8> {
        let names = self.holds.iter().map(Hold::name).chain(self.backed_up.map(backup_time_name));
        let names: String = names.map(|name| name + "/").collect();
        RecordHeader::Holds { floor: self.floor, max_bytes: self.max_bytes, names: &names }.record()
    }
}

const BACKED_UP: &str = ".backed-up";

/// The name of the empty file that says when the latest backup was finished.
pub(super) fn backup_time_name(seconds: u64) -> String {
    format!("{seconds}{BACKED_UP}")
}

pub(super) fn backup_time_in(name: &str) -> Option<u64> {
    name.strip_suffix(BACKED_UP)?.parse().ok()
}
