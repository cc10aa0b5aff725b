//! Journal records. A record is a header, then a part for each page that it changes.
//!
//! ```text
//! | Change: txn 7, previous step, undo "remove key k" | page 1:40, insert at slot 3 |
//! | RedoOnly: split | parent, insert link | left, truncate | right, format | map, mark used |
//! ```
//!
//! The header says whose record it is, and carries any [`Undo`]. Redo looks only at the [`Parts`].
//! A *step* is a transaction's record that can be undone: an update record, in ARIES's terms.

mod parts;
mod undo;

use std::time::{Duration, SystemTime};

use koda_buffer::{AreaId, PageId, PageNo};
use koda_disk::codec::{Decoder, put_bytes, put_varint};
use koda_wal::{EpochStart, Lsn};

use crate::base::ids::{MAIN_AREA, TxnId};
use crate::base::{Error, ErrorKind, Result};
pub(crate) use parts::{Parts, apply_edit, put_part, redo_page};
pub(crate) use undo::Undo;

/// A record's first byte. These numbers are stored, so none may change.
mod tag {
    pub const CHANGE: u8 = 1;
    pub const COMPENSATION: u8 = 2;
    pub const COMMIT: u8 = 3;
    pub const CHECKPOINT: u8 = 4;
    pub const REDO_ONLY: u8 = 5;
    pub const RESERVE: u8 = 6;
    pub const AREA: u8 = 7;
    pub const DROP_AREA: u8 = 8;
    pub const OFFLINE_AREA: u8 = 9;
    pub const PREPARE: u8 = 10;
    pub const CARRIED: u8 = 11;
    pub const EPOCH: u8 = 12;
    pub const HOLDS: u8 = 13;
    pub const FLOOR: u8 = 14;
}

/// What kind of record it is, and all that it says apart from its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RecordHeader<'a> {
    /// A step of a transaction. `previous` is the step to undo after this one.
    Change {
        txn: TxnId,
        previous: Option<Lsn>,
        undo: Undo<'a>,
    },
    /// A compensation record undoes a step, and is never undone itself. `next` is the step to undo
    /// after that, if any is left. One that follows `Carried` steps and leads to the last of them
    /// undoes nothing.
    Compensation {
        txn: TxnId,
        next: Option<Lsn>,
    },
    Commit {
        txn: TxnId,
        unix_micros: u64,
    },
    /// The transaction now waits for a decision. `last` is the step that a rollback would undo
    /// first.
    Prepare {
        txn: TxnId,
        last: Lsn,
    },
    /// A copy of the step at `origin`, made so that the old journal can be released (P7). It counts
    /// only once a `Prepare` or a `Compensation` leads to it.
    Carried {
        txn: TxnId,
        previous: Option<Lsn>,
        origin: Lsn,
        undo: Undo<'a>,
    },
    /// A change that no reader can see, which belongs to no transaction and is never undone.
    RedoOnly(RedoOnly),
    /// Every change before `redo_from` is in the area files, and recovery needs no record from
    /// before `keep_from`.
    Checkpoint {
        redo_from: Lsn,
        keep_from: Lsn,
        next_txn: TxnId,
        next_area: AreaId,
    },
    /// A storage area other than the main one exists. Each checkpoint says so again.
    Area(AreaNote<'a>),
    DropArea(AreaId),
    /// Numbers below `next_txn` may have been given to transactions.
    Reserve {
        next_txn: TxnId,
    },
    /// In a cluster, an epoch of history. Each checkpoint names the latest again (N11).
    Epoch(EpochStart),
    /// In a cluster, the leader's holds on the journal. Each checkpoint says so again (N12).
    Holds {
        /// The oldest LSN that anything needs, be it a hold, a consumer or an operation.
        floor: Lsn,
        max_bytes: u64,
        /// The names of the holds' files and of the latest backup's, each followed by a slash.
        names: &'a str,
    },
    /// In a cluster, what the commits up to this LSN have left behind may be purged from here on. A
    /// follower's snapshots that miss any of those expire (N21).
    Floor(Lsn),
}

/// One step in a transaction's undo chain: the original record, or a copy that was carried forward.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link<'a> {
    pub txn: TxnId,
    pub previous: Option<Lsn>,
    /// The LSN of the original record.
    pub origin: Lsn,
    pub undo: Undo<'a>,
}

/// Where an area is, and how to know its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AreaNote<'a> {
    pub id: AreaId,
    pub instance: u64,
    /// The identities of the database's folder and of the area's file, by which a copy is known.
    pub identities: [u64; 2],
    pub name: &'a str,
    /// Absolute, or from the database's folder.
    pub path: &'a [u8],
    pub outage: Option<Outage>,
}

/// What it would take to go on from the file of an area that is offline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Outage {
    /// A file whose header page has an earlier LSN than this is an old copy.
    pub stamp: Lsn,
    pub redo_from: Lsn,
}

/// The reason for a change that is no transaction's. Redo does not care which it is. The numbers
/// are stored, so none may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RedoOnly {
    /// The database's first record.
    Create = 1,
    /// An area gains a region.
    Extend = 2,
    Split = 3,
    Merge = 4,
    /// Space that a committed transaction left behind is freed.
    Purge = 5,
    BeginCheckpoint = 6,
    /// A counter, or a note of the kernel's own, is stored.
    Count = 7,
    /// Compaction moves a page, or gives up a region.
    Move = 8,
    /// The list of undos that wait for an offline area changes.
    PutOff = 9,
    /// The list of outcomes that operators have forced changes.
    Forced = 10,
}

impl RedoOnly {
    const ALL: [Self; 10] = [
        Self::Create,
        Self::Extend,
        Self::Split,
        Self::Merge,
        Self::Purge,
        Self::BeginCheckpoint,
        Self::Count,
        Self::Move,
        Self::PutOff,
        Self::Forced,
    ];

    /// A record with this header and no parts yet.
    pub fn record(self) -> Vec<u8> {
        RecordHeader::RedoOnly(self).record()
    }
}

impl<'a> RecordHeader<'a> {
    /// A record with this header and no parts yet.
    pub fn record(&self) -> Vec<u8> {
        let mut record = Vec::with_capacity(128);
        self.encode(&mut record);
        record
    }

    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut start = |tag: u8, first: u64, second: u64| {
            out.push(tag);
            put_varint(out, first);
            put_varint(out, second);
        };
        // No step has LSN 0, where the record that creates the database is.
        let link = |lsn: Option<Lsn>| lsn.map_or(0, Lsn::get);
        match *self {
            RecordHeader::Change { txn, previous, undo } => {
                start(tag::CHANGE, txn.0, link(previous));
                undo.encode(out);
            }
            RecordHeader::Compensation { txn, next } => start(tag::COMPENSATION, txn.0, link(next)),
            RecordHeader::Commit { txn, unix_micros } => start(tag::COMMIT, txn.0, unix_micros),
            RecordHeader::Prepare { txn, last } => start(tag::PREPARE, txn.0, last.get()),
            RecordHeader::Carried { txn, previous, origin, undo } => {
                start(tag::CARRIED, txn.0, link(previous));
                put_varint(out, origin.get());
                undo.encode(out);
            }
            RecordHeader::Checkpoint { redo_from, keep_from, next_txn, next_area } => {
                start(tag::CHECKPOINT, next_txn.0, redo_from.get());
                put_varint(out, keep_from.get());
                put_varint(out, next_area.0.into());
            }
            RecordHeader::Area(AreaNote { id, instance, identities, name, path, outage }) => {
                let tag = if outage.is_some() { tag::OFFLINE_AREA } else { tag::AREA };
                start(tag, id.0.into(), instance);
                identities.into_iter().for_each(|identity| put_varint(out, identity));
                put_bytes(out, name.as_bytes());
                put_bytes(out, path);
                let lsns = outage.into_iter().flat_map(|outage| [outage.stamp, outage.redo_from]);
                lsns.for_each(|lsn| put_varint(out, lsn.get()));
            }
            RecordHeader::DropArea(id) => start(tag::DROP_AREA, id.0.into(), 0),
            RecordHeader::Reserve { next_txn } => start(tag::RESERVE, next_txn.0, 0),
            RecordHeader::Epoch(EpochStart { id, first_lsn, follows }) => {
                start(tag::EPOCH, first_lsn.get(), id);
                put_varint(out, follows);
            }
            RecordHeader::Holds { floor, max_bytes, names } => {
                start(tag::HOLDS, floor.get(), max_bytes);
                put_bytes(out, names.as_bytes());
            }
            RecordHeader::Floor(lsn) => start(tag::FLOOR, 0, lsn.get()),
            RecordHeader::RedoOnly(reason) => out.extend([tag::REDO_ONLY, reason as u8]),
        }
    }

    /// Splits the record at `lsn` into its header and its parts.
    pub fn decode(lsn: Lsn, record: &'a [u8]) -> Result<(Self, Parts<'a>)> {
        let mut input = Decoder::new(record);
        let header = Self::read(&mut input, lsn).ok_or_else(|| malformed(lsn))?;
        Ok((header, Parts::new(input, lsn)))
    }

    fn read(input: &mut Decoder<'a>, lsn: Lsn) -> Option<Self> {
        let tag = input.u8()?;
        if tag == tag::REDO_ONLY {
            let reason = input.u8()?;
            return RedoOnly::ALL
                .into_iter()
                .find(|known| *known as u8 == reason)
                .map(RecordHeader::RedoOnly);
        }
        let txn = TxnId(input.varint().filter(|&id: &u64| id < 1 << 56)?);
        let second: u64 = input.varint()?;
        // A link must lead backwards, so that following links always ends. `link` is `None` if it
        // does not, and `Some(None)` at the start of a chain.
        let earlier = Some(Lsn::new(second)).filter(|&target| target <= lsn);
        let link = earlier.filter(|&target| target < lsn).map(|to| (second != 0).then_some(to));
        let area =
            u16::try_from(txn.0).ok().map(|id| AreaId(id.into())).filter(|&id| id > MAIN_AREA);
        Some(match tag {
            tag::CHANGE => {
                RecordHeader::Change { txn, previous: link?, undo: Undo::decode(input)? }
            }
            tag::COMPENSATION => RecordHeader::Compensation { txn, next: link? },
            tag::COMMIT => RecordHeader::Commit { txn, unix_micros: second },
            tag::CHECKPOINT => {
                let keep_from = Lsn::new(input.varint().filter(|&keep: &u64| keep <= second)?);
                let next_area = AreaId(input.varint()?);
                RecordHeader::Checkpoint {
                    redo_from: earlier?,
                    keep_from,
                    next_txn: txn,
                    next_area,
                }
            }
            tag::RESERVE => RecordHeader::Reserve { next_txn: txn },
            tag::AREA | tag::OFFLINE_AREA => RecordHeader::Area(AreaNote {
                id: area?,
                instance: second,
                identities: [input.varint()?, input.varint()?],
                name: str::from_utf8(input.bytes()?).ok()?,
                path: input.bytes()?,
                outage: match tag {
                    tag::AREA => None,
                    _ => Some(Outage {
                        stamp: Lsn::new(input.varint()?),
                        redo_from: Lsn::new(input.varint()?),
                    }),
                },
            }),
            tag::DROP_AREA => RecordHeader::DropArea(area?),
            tag::PREPARE => RecordHeader::Prepare { txn, last: link?? },
            tag::CARRIED => RecordHeader::Carried {
                txn,
                previous: link?,
                origin: Lsn::new(input.varint()?),
                undo: Undo::decode(input)?,
            },
            tag::EPOCH => RecordHeader::Epoch(EpochStart {
                first_lsn: Some(Lsn::new(txn.0)).filter(|&first| first <= lsn)?,
                id: second,
                follows: input.varint()?,
            }),
            tag::HOLDS => RecordHeader::Holds {
                floor: Lsn::new(txn.0),
                max_bytes: second,
                names: str::from_utf8(input.bytes()?).ok()?,
            },
            tag::FLOOR => RecordHeader::Floor(earlier?),
            _ => return None,
        })
    }

    /// The step that the record at `lsn` is, if it is one.
    pub fn link(self, lsn: Lsn) -> Option<Link<'a>> {
        match self {
            RecordHeader::Change { txn, previous, undo } => {
                Some(Link { txn, previous, origin: lsn, undo })
            }
            RecordHeader::Carried { txn, previous, origin, undo } => {
                Some(Link { txn, previous, origin, undo })
            }
            _ => None,
        }
    }

    pub fn txn(&self) -> Option<TxnId> {
        match *self {
            RecordHeader::Change { txn, .. }
            | RecordHeader::Compensation { txn, .. }
            | RecordHeader::Prepare { txn, .. }
            | RecordHeader::Carried { txn, .. }
            | RecordHeader::Commit { txn, .. } => Some(txn),
            _ => None,
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            RecordHeader::Change { .. } => "change",
            RecordHeader::Compensation { .. } => "undo",
            RecordHeader::Commit { .. } => "commit",
            RecordHeader::Prepare { .. } => "prepare",
            RecordHeader::Carried { .. } => "carried",
            RecordHeader::Checkpoint { .. } => "checkpoint",
            RecordHeader::Reserve { .. } => "reserve",
            RecordHeader::Area(_) => "area",
            RecordHeader::DropArea(_) => "drop-area",
            RecordHeader::Epoch(_) => "epoch",
            RecordHeader::Holds { .. } => "holds",
            RecordHeader::Floor(_) => "floor",
            RecordHeader::RedoOnly(RedoOnly::Count) => "count",
            RecordHeader::RedoOnly(RedoOnly::Move) => "move",
            RecordHeader::RedoOnly(RedoOnly::PutOff) => "put-off",
            RecordHeader::RedoOnly(RedoOnly::Forced) => "forced",
            RecordHeader::RedoOnly(RedoOnly::Create) => "create",
            RecordHeader::RedoOnly(RedoOnly::Extend) => "extend",
            RecordHeader::RedoOnly(RedoOnly::Split) => "split",
            RecordHeader::RedoOnly(RedoOnly::Merge) => "merge",
            RecordHeader::RedoOnly(RedoOnly::Purge) => "purge",
            RecordHeader::RedoOnly(RedoOnly::BeginCheckpoint) => "begin-checkpoint",
        }
    }
}

/// The time in a commit record.
pub(crate) fn time_of(unix_micros: u64) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_micros(unix_micros))
}

#[inline]
pub(crate) fn put_page(out: &mut Vec<u8>, page: PageId) {
    put_varint(out, page.area.0.into());
    put_varint(out, page.number.0.into());
}

pub(crate) fn read_page(input: &mut Decoder<'_>) -> Option<PageId> {
    Some(PageId { area: AreaId(input.varint()?), number: PageNo(input.varint()?) })
}

pub(crate) fn malformed(lsn: Lsn) -> Error {
    Error::new(ErrorKind::Damaged, format!("the journal's record at LSN {lsn} is malformed"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::page::row::Stamp;
    use crate::format::page::{Op, Splice};

    const PAGE: PageId = PageId { area: AreaId(1), number: PageNo(300) };
    const SPLICE: Splice<'_> = Splice { at: 4, cut: 2, bytes: b"v" };

    #[test]
    fn headers_have_their_documented_bytes() {
        let txn = TxnId(7);
        let stamp = Stamp(0x601);
        let key = &b"k"[..];
        let change = |undo| RecordHeader::Change { txn, previous: Some(Lsn::new(9)), undo };
        let id = AreaId(2);
        let note =
            AreaNote { id, instance: 3, identities: [4, 5], name: "n", path: b"p", outage: None };
        let outage = Some(Outage { stamp: Lsn::new(6), redo_from: Lsn::new(7) });
        let cases: [(RecordHeader<'_>, &[u8]); 20] = [
            (RecordHeader::Area(note), b"\x07\x02\x03\x04\x05\x01n\x01p"),
            (RecordHeader::Reserve { next_txn: txn }, b"\x06\x07\x00"),
            (change(Undo::Remove { root: PAGE, key }), b"\x01\x07\x09\x01\x01\xac\x02\x01k"),
            (
                change(Undo::Restore { root: PAGE, key, stamp, splice: SPLICE }),
                b"\x01\x07\x09\x02\x01\xac\x02\x01k\x81\x0c\x04\x02\x01v",
            ),
            (change(Undo::FreePage(PAGE)), b"\x01\x07\x09\x03\x01\xac\x02"),
            (change(Undo::FreeTree(PAGE)), b"\x01\x07\x09\x04\x01\xac\x02"),
            (RecordHeader::Compensation { txn, next: None }, b"\x02\x07\x00"),
            (RecordHeader::Commit { txn, unix_micros: 128 }, b"\x03\x07\x80\x01"),
            (
                RecordHeader::Checkpoint {
                    redo_from: Lsn::new(9),
                    keep_from: Lsn::new(8),
                    next_txn: txn,
                    next_area: id,
                },
                b"\x04\x07\x09\x08\x02",
            ),
            (
                RecordHeader::Epoch(EpochStart { id: 3, first_lsn: Lsn::new(9), follows: 2 }),
                b"\x0c\x09\x03\x02",
            ),
            (
                RecordHeader::Holds { floor: Lsn::new(8), max_bytes: 5, names: "h/" },
                b"\x0d\x08\x05\x02h/",
            ),
            (RecordHeader::Floor(Lsn::new(9)), b"\x0e\x00\x09"),
            (RecordHeader::DropArea(id), b"\x08\x02\x00"),
            (
                RecordHeader::Area(AreaNote { outage, ..note }),
                b"\x09\x02\x03\x04\x05\x01n\x01p\x06\x07",
            ),
            (change(Undo::Note { is_last: true, bytes: key }), b"\x01\x07\x09\x06\x01k"),
            (change(Undo::Note { is_last: false, bytes: key }), b"\x01\x07\x09\x05\x01k"),
            (RecordHeader::RedoOnly(RedoOnly::BeginCheckpoint), b"\x05\x06"),
            (RecordHeader::Prepare { txn, last: Lsn::new(9) }, b"\x0a\x07\x09"),
            (change(Undo::PrepareState(key)), b"\x01\x07\x09\x07\x01k"),
            (
                RecordHeader::Carried {
                    txn,
                    previous: None,
                    origin: Lsn::new(4),
                    undo: Undo::FreePage(PAGE),
                },
                b"\x0b\x07\x00\x04\x03\x01\xac\x02",
            ),
        ];
        for (header, bytes) in cases {
            assert_eq!(header.record(), bytes);
            assert_eq!(RecordHeader::decode(Lsn::new(10), bytes).unwrap().0, header);
            assert!(RecordHeader::decode(Lsn::new(10), &bytes[..bytes.len() - 1]).is_err());
        }
        assert!(RecordHeader::decode(Lsn::new(9), cases[2].1).is_err(), "a link to itself");
    }

    #[test]
    fn redo_only_reasons_have_their_documented_bytes() {
        let cases = [
            (RedoOnly::Create, b"\x05\x01"),
            (RedoOnly::Extend, b"\x05\x02"),
            (RedoOnly::Split, b"\x05\x03"),
            (RedoOnly::Merge, b"\x05\x04"),
            (RedoOnly::Purge, b"\x05\x05"),
            (RedoOnly::BeginCheckpoint, b"\x05\x06"),
            (RedoOnly::Count, b"\x05\x07"),
            (RedoOnly::Move, b"\x05\x08"),
            (RedoOnly::PutOff, b"\x05\x09"),
            (RedoOnly::Forced, b"\x05\x0a"),
        ];
        assert_eq!(cases.map(|(reason, _)| reason), RedoOnly::ALL);
        for (reason, bytes) in cases {
            assert_eq!(reason.record(), bytes);
            let (header, _) = RecordHeader::decode(Lsn::ZERO, bytes).unwrap();
            assert_eq!(header, RecordHeader::RedoOnly(reason));
        }
    }

    #[test]
    fn parts_have_their_documented_bytes() {
        let cases: [(Op<'_>, &[u8]); 10] = [
            (Op::Format { front: b"f", back: b"b" }, b"\x01\x01f\x01b"),
            (Op::Insert { slot: 5, suffix: b"k", value: b"v" }, b"\x02\x05\x01k\x01v"),
            (Op::Remove { slot: 5 }, b"\x03\x05"),
            (Op::Update { slot: 5, stamp: Stamp(2), splice: SPLICE }, b"\x04\x05\x02\x04\x02\x01v"),
            (Op::Truncate { keep: 5, high: b"h" }, b"\x05\x05\x01h"),
            (Op::Mark { bit: 5, used: true }, b"\x06\x05"),
            (Op::Mark { bit: 5, used: false }, b"\x07\x05"),
            (Op::SetRegions { count: 5 }, b"\x08\x05"),
            (Op::Relink { slot: 5, child: PageNo(6) }, b"\x09\x05\x06"),
            (Op::Shift { from: 6, to: 5 }, b"\x0a\x06\x05"),
        ];
        for (op, bytes) in cases {
            let mut record = RedoOnly::Split.record();
            put_part(&mut record, PAGE, &op);
            assert_eq!(record, [b"\x05\x03\x01\xac\x02", bytes].concat());
            let parts: Result<Vec<_>> =
                RecordHeader::decode(Lsn::ZERO, &record).unwrap().1.collect();
            assert_eq!(parts.unwrap(), [(PAGE, op)]);
        }
    }
}
