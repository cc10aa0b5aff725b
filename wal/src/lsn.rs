//! Positions in the stream of records.

use std::fmt::{self, Display};

use koda_disk::codec::Decoder;

/// A position in the stream of records: the number of bytes that came before it (J2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(u64);

impl Lsn {
    /// Where a journal's first record starts.
    pub const ZERO: Self = Self(0);

    /// The position with this number.
    pub const fn new(position: u64) -> Self {
        Self(position)
    }

    /// This position's number.
    pub const fn get(self) -> u64 {
        self.0
    }

    pub(crate) fn plus(self, bytes: usize) -> Self {
        Self(self.0.saturating_add(bytes as u64))
    }
}

impl Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a record lies in the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The record's own LSN, by which it is read.
    pub start: Lsn,
    /// The next record's LSN. This record is durable once the journal is durable that far.
    pub end: Lsn,
}

/// A record that was read back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// Where it lies.
    pub span: Span,
    /// What was appended.
    pub bytes: &'a [u8],
}

/// The whole records at the front of `stream`, whose first byte is at `start`.
#[doc(hidden)]
pub fn records(mut start: Lsn, stream: &[u8]) -> impl Iterator<Item = Record<'_>> {
    let mut input = Decoder::new(stream);
    std::iter::from_fn(move || {
        let before = input.rest().len();
        let bytes = input.bytes()?;
        let span = Span { start, end: start.plus(before - input.rest().len()) };
        start = span.end;
        Some(Record { span, bytes })
    })
}
