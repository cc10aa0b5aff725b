//! A row is a leaf's value: a stamp, then the record or a reference to its overflow chain.
//!
//! A transaction never makes a row shorter, so that undoing it never needs more room (P6). It pads
//! the row instead, and the padding is trimmed once it has committed.

use koda_buffer::PageNo;
use smallvec::SmallVec;

use super::get_u32;
use crate::base::ids::TxnId;

pub(crate) const STAMP_BYTES: usize = 8;
const CHAIN_BYTES: usize = 8;
const GHOST: u64 = 1;
const OVERFLOW: u64 = 2;
const PADDED: u64 = 4;
const COMPRESSED: u64 = 8;
/// Padding is this byte, and then zeros.
const PAD_MARK: u8 = 0x80;
const FLAGS: u64 = 0xff;

/// The transaction that last wrote a row, above a byte of flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(pub u64);

impl Stamp {
    #[inline]
    pub fn new(writer: TxnId, overflows: bool) -> Self {
        Self(writer.0 << 8).with_overflow(overflows)
    }

    #[inline]
    pub fn with_overflow(self, set: bool) -> Self {
        self.with(OVERFLOW, set)
    }

    #[inline]
    pub fn with_padding(self, set: bool) -> Self {
        self.with(PADDED, set)
    }

    #[inline]
    pub fn with_compression(self, set: bool) -> Self {
        self.with(COMPRESSED, set)
    }

    #[inline]
    fn with(self, flag: u64, set: bool) -> Self {
        Self(self.0 & !flag | if set { flag } else { 0 })
    }

    /// The same row, deleted by `writer`. A ghost keeps its data, so undo need only restamp it.
    pub fn ghost_by(self, writer: TxnId) -> Self {
        Self(writer.0 << 8 | self.0 & FLAGS | GHOST)
    }

    #[inline]
    pub fn writer(self) -> TxnId {
        TxnId(self.0 >> 8)
    }

    #[inline]
    pub fn is_ghost(self) -> bool {
        self.0 & GHOST != 0
    }

    #[inline]
    pub fn is_padded(self) -> bool {
        self.0 & PADDED != 0
    }

    #[inline]
    pub fn is_compressed(self) -> bool {
        self.0 & COMPRESSED != 0
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; STAMP_BYTES] {
        self.0.to_le_bytes()
    }

    /// Whether its flags are all known, and agree with `data_len` bytes of data.
    #[inline]
    pub fn suits(self, data_len: usize) -> bool {
        let holds_chain = data_len == CHAIN_BYTES || (self.is_padded() && data_len > CHAIN_BYTES);
        self.0 & FLAGS & !(GHOST | OVERFLOW | PADDED | COMPRESSED) == 0
            && (self.0 & OVERFLOW == 0 || holds_chain)
    }
}

#[inline]
pub(super) fn is_valid(value: &[u8]) -> bool {
    value.len() >= STAMP_BYTES && Row::of(value).stamp.suits(value.len() - STAMP_BYTES)
}

/// A leaf's value, split into its stamp and the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row<'a> {
    pub stamp: Stamp,
    pub data: &'a [u8],
}

impl<'a> Row<'a> {
    #[inline]
    pub fn of(value: &'a [u8]) -> Self {
        let (stamp, data) = value.split_first_chunk().expect("a checked row has a stamp");
        Self { stamp: Stamp(u64::from_le_bytes(*stamp)), data }
    }

    #[inline]
    pub fn to_value(self) -> SmallVec<[u8; 256]> {
        let mut value = SmallVec::from_slice(&self.stamp.to_bytes());
        value.extend_from_slice(self.data);
        value
    }

    /// The same row without its padding.
    #[inline]
    pub fn trimmed(self) -> Self {
        if !self.stamp.is_padded() {
            return self;
        }
        let len = match self.chain() {
            Some(_) => CHAIN_BYTES,
            None => self.data.iter().rposition(|&byte| byte != 0).unwrap_or(0),
        };
        Self { stamp: self.stamp.with_padding(false), data: &self.data[..len] }
    }

    /// The same row, made `len` bytes long in `buffer` if it is shorter.
    #[inline]
    pub fn padded_to(self, len: usize, buffer: &'a mut Vec<u8>) -> Self {
        if self.data.len() >= len {
            return self;
        }
        debug_assert!(!self.stamp.is_padded(), "P6: a row that is padded twice cannot be trimmed");
        *buffer = [self.data, &[PAD_MARK]].concat();
        buffer.resize(len, 0);
        Self { stamp: self.stamp.with_padding(true), data: buffer }
    }

    /// Whether its data, less any padding, is the record itself.
    #[inline]
    pub fn is_plain(self) -> bool {
        self.stamp.0 & (OVERFLOW | COMPRESSED) == 0
    }

    /// Where the record is, if it is not here.
    #[inline]
    pub fn chain(self) -> Option<Chain> {
        (self.stamp.0 & OVERFLOW != 0).then(|| Chain {
            first: super::overflow::link(get_u32(self.data, 0)),
            len_bytes: get_u32(self.data, 4),
        })
    }
}

/// A record that is kept in overflow pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Chain {
    /// The first page. As a dead chain is freed this moves along it, and it is `None` when no page
    /// is left.
    pub first: Option<PageNo>,
    pub len_bytes: u32,
}

impl Chain {
    pub fn to_bytes(self) -> [u8; CHAIN_BYTES] {
        (u64::from(self.len_bytes) << 32 | u64::from(self.first.map_or(0, |page| page.0)))
            .to_le_bytes()
    }
}
