//! Every edit that can be made to a page. Normal work and redo both go through [`Op::apply`]
//! (P1), which looks at nothing but that page (P3).

use std::fmt::{self, Display};

use koda_buffer::{BODY_BYTES, Body, PageNo};
use koda_disk::codec::{Decoder, put_bytes, put_varint, write_fields};

use super::node::Node;
use super::row::Stamp;
use super::{Flaw, common_prefix, map, node_edit};

/// An edit's first byte. These numbers are stored, so none may change.
mod tag {
    pub const FORMAT: u8 = 1;
    pub const INSERT: u8 = 2;
    pub const REMOVE: u8 = 3;
    pub const UPDATE: u8 = 4;
    pub const TRUNCATE: u8 = 5;
    pub const MARK_USED: u8 = 6;
    pub const MARK_FREE: u8 = 7;
    pub const SET_REGIONS: u8 = 8;
    pub const RELINK: u8 = 9;
    pub const SHIFT: u8 = 10;
}

/// Replaces `cut` bytes at `at` with `bytes`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Splice<'a> {
    pub at: usize,
    pub cut: usize,
    pub bytes: &'a [u8],
}

impl<'a> Splice<'a> {
    /// The splice from `old` to `new`, which leaves out what they start and end with in common,
    /// and the splice back again.
    #[inline]
    pub fn between<'b>(old: &'b [u8], new: &'a [u8]) -> (Self, Splice<'b>) {
        let at = common_prefix(old, new);
        let kept = common_suffix(&old[at..], &new[at..]);
        let old = &old[at..old.len() - kept];
        let new = &new[at..new.len() - kept];
        (Self { at, cut: old.len(), bytes: new }, Splice { at, cut: new.len(), bytes: old })
    }

    #[inline]
    pub fn growth(&self) -> usize {
        self.bytes.len().saturating_sub(self.cut)
    }

    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.at as u64);
        put_varint(out, self.cut as u64);
        put_bytes(out, self.bytes);
    }

    pub fn decode(input: &mut Decoder<'a>) -> Option<Self> {
        Some(Self { at: input.varint()?, cut: input.varint()?, bytes: input.bytes()? })
    }
}

#[inline]
fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_rchunks::<8>().1.iter().rev().zip(b.as_rchunks::<8>().1.iter().rev());
    let same = 8 * words.take_while(|(a, b)| a == b).count();
    let bytes = a.iter().rev().zip(b.iter().rev()).skip(same);
    same + bytes.take_while(|(a, b)| a == b).count()
}

/// An edit of one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op<'a> {
    /// The whole body: these two ends, with zeros between.
    Format {
        front: &'a [u8],
        back: &'a [u8],
    },
    Insert {
        slot: usize,
        suffix: &'a [u8],
        value: &'a [u8],
    },
    Remove {
        slot: usize,
    },
    Update {
        slot: usize,
        stamp: Stamp,
        splice: Splice<'a>,
    },
    /// The left half of a split.
    Truncate {
        keep: usize,
        high: &'a [u8],
    },
    /// In a map page.
    Mark {
        bit: u32,
        used: bool,
    },
    /// In the header page.
    SetRegions {
        count: u32,
    },
    /// In an inner node, whose child has moved.
    Relink {
        slot: usize,
        child: PageNo,
    },
    /// In a map page: one page is freed, and another is allocated.
    Shift {
        from: u32,
        to: u32,
    },
}

impl<'a> Op<'a> {
    /// Whether it overwrites the whole page, so that the old contents need not be read.
    pub fn replaces_page(&self) -> bool {
        matches!(self, Op::Format { .. })
    }

    /// Makes the edit, or says why it does not fit this page.
    #[inline]
    pub fn apply(&self, page: PageNo, body: &mut Body) -> Result<(), Flaw> {
        let is_node = Node::level_of(body).is_some();
        match (*self, page == PageNo::HEADER) {
            (Op::SetRegions { count }, true) => {
                map::set_regions(body, count);
                Ok(())
            }
            (Op::Format { front, back }, false) => format(body, front, back),
            (Op::Mark { bit, used }, false) => map::mark(body, bit, used),
            (Op::Insert { slot, suffix, value }, false) if is_node => {
                node_edit::insert(body, slot, suffix, value)
            }
            (Op::Remove { slot }, false) if is_node => node_edit::remove(body, slot),
            (Op::Update { slot, stamp, splice }, false) if is_node => {
                node_edit::update(body, slot, stamp, splice)
            }
            (Op::Truncate { keep, high }, false) if is_node => {
                node_edit::truncate(body, keep, high)
            }
            (Op::Relink { slot, child }, false) if is_node => node_edit::relink(body, slot, child),
            (Op::Shift { from, to }, false) => {
                map::mark(body, to, true).and_then(|()| map::mark(body, from, false))
            }
            _ => Err("the edit is for another kind of page"),
        }
    }

    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut start = |tag: u8, number: usize| {
            out.push(tag);
            put_varint(out, number as u64);
        };
        match *self {
            Op::Format { front, back } => {
                out.push(tag::FORMAT);
                put_bytes(out, front);
                put_bytes(out, back);
            }
            Op::Insert { slot, suffix, value } => {
                start(tag::INSERT, slot);
                put_bytes(out, suffix);
                put_bytes(out, value);
            }
            Op::Remove { slot } => start(tag::REMOVE, slot),
            Op::Update { slot, stamp, splice } => {
                start(tag::UPDATE, slot);
                put_varint(out, stamp.0);
                splice.encode(out);
            }
            Op::Truncate { keep, high } => {
                start(tag::TRUNCATE, keep);
                put_bytes(out, high);
            }
            Op::Mark { bit, used: true } => start(tag::MARK_USED, bit as usize),
            Op::Mark { bit, used: false } => start(tag::MARK_FREE, bit as usize),
            Op::SetRegions { count } => start(tag::SET_REGIONS, count as usize),
            Op::Relink { slot, child } => {
                start(tag::RELINK, slot);
                put_varint(out, child.0.into());
            }
            Op::Shift { from, to } => {
                start(tag::SHIFT, from as usize);
                put_varint(out, to.into());
            }
        }
    }

    pub fn decode(input: &mut Decoder<'a>) -> Option<Self> {
        Some(match input.u8()? {
            tag::FORMAT => Op::Format { front: input.bytes()?, back: input.bytes()? },
            tag::INSERT => {
                Op::Insert { slot: input.varint()?, suffix: input.bytes()?, value: input.bytes()? }
            }
            tag::REMOVE => Op::Remove { slot: input.varint()? },
            tag::UPDATE => Op::Update {
                slot: input.varint()?,
                stamp: Stamp(input.varint()?),
                splice: Splice::decode(input)?,
            },
            tag::TRUNCATE => Op::Truncate { keep: input.varint()?, high: input.bytes()? },
            tag::MARK_USED => Op::Mark { bit: input.varint()?, used: true },
            tag::MARK_FREE => Op::Mark { bit: input.varint()?, used: false },
            tag::SET_REGIONS => Op::SetRegions { count: input.varint()? },
            tag::RELINK => Op::Relink { slot: input.varint()?, child: PageNo(input.varint()?) },
            tag::SHIFT => Op::Shift { from: input.varint()?, to: input.varint()? },
            _ => return None,
        })
    }
}

fn format(body: &mut Body, front: &[u8], back: &[u8]) -> Result<(), Flaw> {
    if front.len() + back.len() > BODY_BYTES {
        return Err("the image is larger than a page");
    }
    let mut image = [0; BODY_BYTES];
    write_fields(&mut image, &[front]);
    write_fields(&mut image[BODY_BYTES - back.len()..], &[back]);
    super::check_kind(&image)?;
    *body = image;
    Ok(())
}

/// It shows sizes and places, and none of the user's bytes.
impl Display for Op<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Op::Format { front, back } => write!(f, "format ({} B)", front.len() + back.len()),
            Op::Insert { slot, value, .. } => {
                write!(f, "insert at slot {slot} ({} B)", value.len())
            }
            Op::Remove { slot } => write!(f, "remove slot {slot}"),
            Op::Update { slot, stamp, .. } if stamp.is_ghost() => write!(f, "ghost slot {slot}"),
            Op::Update { slot, splice: Splice { at, cut, bytes }, .. } => {
                write!(f, "update slot {slot} ({cut} B to {} B at {at})", bytes.len())
            }
            Op::Truncate { keep, .. } => write!(f, "keep {keep} slots"),
            Op::Mark { bit, used: true } => write!(f, "allocate bit {bit}"),
            Op::Mark { bit, used: false } => write!(f, "free bit {bit}"),
            Op::SetRegions { count } => write!(f, "set regions to {count}"),
            Op::Relink { slot, child } => write!(f, "link slot {slot} to page {}", child.0),
            Op::Shift { from, to } => write!(f, "free bit {from}, and allocate bit {to}"),
        }
    }
}
