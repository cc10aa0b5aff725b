//! The undo information in a record: how to take one step of a transaction back.

use std::fmt::{self, Display};

use koda_buffer::{AreaId, PageId};
use koda_disk::codec::{Decoder, put_bytes, put_varint};

use super::{put_page, read_page};
use crate::base::error::Key;
use crate::format::page::Splice;
use crate::format::page::row::{Row, Stamp};

/// An undo's first byte. These numbers are stored, so none may change.
mod tag {
    pub const REMOVE: u8 = 1;
    pub const RESTORE: u8 = 2;
    pub const FREE_PAGE: u8 = 3;
    pub const FREE_TREE: u8 = 4;
    pub const NOTE: u8 = 5;
    pub const LAST_NOTE: u8 = 6;
    pub const PREPARE_STATE: u8 = 7;
}

/// How to take a step back. Rows are found by key, since they may have moved to other pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undo<'a> {
    /// The step inserted a row.
    Remove { root: PageId, key: &'a [u8] },
    /// The step overwrote or deleted a row. This stamp and splice bring it back.
    Restore { root: PageId, key: &'a [u8], stamp: Stamp, splice: Splice<'a> },
    /// The step allocated an overflow page.
    FreePage(PageId),
    /// The step made a tree, with this root.
    FreeTree(PageId),
    /// The step changed nothing. It holds one chunk of a note for the change stream.
    Note { is_last: bool, bytes: &'a [u8] },
    /// The step changed nothing. It holds one chunk of a prepared transaction's global id and
    /// locks.
    PrepareState(&'a [u8]),
}

impl<'a> Undo<'a> {
    /// The one area that undoing it changes.
    pub fn area(&self) -> Option<AreaId> {
        match *self {
            Undo::Remove { root, .. } | Undo::Restore { root, .. } => Some(root.area),
            Undo::FreePage(page) | Undo::FreeTree(page) => Some(page.area),
            Undo::Note { .. } | Undo::PrepareState(_) => None,
        }
    }

    /// The row `value` as it was before the step. It is `None` if the step inserted the row, or if
    /// this undo does not fit `value`.
    pub fn applied_to(&self, value: &[u8]) -> Option<Vec<u8>> {
        let Undo::Restore { stamp, splice, .. } = *self else { return None };
        let (before, rest) = Row::of(value).data.split_at_checked(splice.at)?;
        let data = [before, splice.bytes, rest.get(splice.cut..)?].concat();
        stamp.suits(data.len()).then(|| Row { stamp, data: &data }.to_value().into_vec())
    }

    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut start = |tag: u8, page: PageId| {
            out.push(tag);
            put_page(out, page);
        };
        match *self {
            Undo::Remove { root, key } => {
                start(tag::REMOVE, root);
                put_bytes(out, key);
            }
            Undo::Restore { root, key, stamp, splice } => {
                start(tag::RESTORE, root);
                put_bytes(out, key);
                put_varint(out, stamp.0);
                splice.encode(out);
            }
            Undo::FreePage(page) => start(tag::FREE_PAGE, page),
            Undo::FreeTree(root) => start(tag::FREE_TREE, root),
            Undo::Note { is_last, bytes } => {
                out.push(if is_last { tag::LAST_NOTE } else { tag::NOTE });
                put_bytes(out, bytes);
            }
            Undo::PrepareState(bytes) => {
                out.push(tag::PREPARE_STATE);
                put_bytes(out, bytes);
            }
        }
    }

    pub fn decode(input: &mut Decoder<'a>) -> Option<Self> {
        let tag = input.u8()?;
        match tag {
            tag::NOTE | tag::LAST_NOTE => {
                return Some(Undo::Note { is_last: tag == tag::LAST_NOTE, bytes: input.bytes()? });
            }
            tag::PREPARE_STATE => return input.bytes().map(Undo::PrepareState),
            _ => {}
        }
        Some(match (tag, read_page(input)?) {
            (tag::REMOVE, root) => Undo::Remove { root, key: input.bytes()? },
            (tag::RESTORE, root) => Undo::Restore {
                root,
                key: input.bytes()?,
                stamp: Stamp(input.varint()?),
                splice: Splice::decode(input)?,
            },
            (tag::FREE_PAGE, page) => Undo::FreePage(page),
            (tag::FREE_TREE, root) => Undo::FreeTree(root),
            _ => return None,
        })
    }
}

impl Display for Undo<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Undo::Remove { root, key } => write!(f, "new key {} in tree {root}", Key(key)),
            Undo::Restore { root, key, .. } => write!(f, "key {} in tree {root}", Key(key)),
            Undo::FreePage(page) => write!(f, "new overflow page {page}"),
            Undo::FreeTree(root) => write!(f, "new tree {root}"),
            Undo::Note { bytes, .. } => write!(f, "for the change stream ({} B)", bytes.len()),
            Undo::PrepareState(bytes) => write!(f, "its global id and locks ({} B)", bytes.len()),
        }
    }
}
