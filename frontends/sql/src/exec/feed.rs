//! The keys and records of one key range of a kernel table, in turn.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;
use std::sync::Arc;

use koda_kernel::{Bytes, Cursor, Reader, Table};

use super::Context;
use super::lookup_cache::CachedTable;
use crate::Result;
use crate::plan::Scan;

/// How much is read ahead at first. It grows fourfold each time, up to the second.
const READ_AHEAD_BYTES: (usize, usize) = (4 << 10, 256 << 10);

pub enum Feed {
    /// It locks, or waits for, little more than it is asked for.
    Stepping(Box<Cursor>, Option<(Bytes, Bytes)>),
    /// A snapshot can be read far ahead at no risk, which is faster.
    Bulk(Bulk),
    /// From the lookup cache, with the positions of the entries that are still to come.
    Cached(Arc<CachedTable>, Range<usize>),
}

pub struct Bulk {
    /// What has not been read, if anything is left.
    start: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
    /// Keys and records by turns, and where each pair's two parts end.
    bytes: Vec<u8>,
    ends: Vec<(usize, usize)>,
    given: usize,
    room_bytes: usize,
}

impl Feed {
    pub fn new(
        scan: &Scan,
        table: &Table,
        start: Vec<u8>,
        end: Option<Vec<u8>>,
        cx: &mut Context<'_>,
    ) -> Self {
        if let Some(end) = &end
            && let Some(cached) = CachedTable::of(scan, table, cx)
        {
            let places = cached.range(&start, end);
            return Self::Cached(cached, places);
        }
        if scan.is_from_snapshot(cx) && !scan.is_backward && !scan.is_limited {
            let bytes = Vec::new();
            let ends = Vec::new();
            let room_bytes = READ_AHEAD_BYTES.0;
            return Self::Bulk(Bulk { start: Some(start), end, bytes, ends, given: 0, room_bytes });
        }
        let cursor = table.cursor((Included(start), end.map_or(Unbounded, Excluded)));
        let cursor = if matches!(scan.own_locks(cx), Some((true, _))) {
            cursor.for_update()
        } else {
            cursor
        };
        Self::Stepping(cursor.into(), None)
    }

    #[inline]
    pub fn next(
        &mut self,
        scan: &Scan,
        table: &Table,
        cx: &mut Context<'_>,
    ) -> Result<Option<(&[u8], &[u8])>> {
        match self {
            Self::Bulk(bulk) => bulk.next(table, cx.reader(scan.reading)),
            Self::Cached(cached, places) => {
                let place = if scan.is_backward { places.next_back() } else { places.next() };
                Ok(place.map(|place| cached.entry(place)))
            }
            Self::Stepping(cursor, entry) => {
                let step = if scan.is_backward { Cursor::prev } else { Cursor::next };
                *entry = match scan.own_locks(cx) {
                    None => step(cursor, cx.reader(scan.reading))?,
                    Some((_, wait)) => cx.access.waiting(wait, |txn| step(cursor, txn))?,
                };
                Ok(entry.as_ref().map(|(key, record)| (&key[..], &record[..])))
            }
        }
    }
}

impl Bulk {
    #[inline]
    fn next(&mut self, table: &Table, reader: &Reader) -> Result<Option<(&[u8], &[u8])>> {
        if self.given == self.ends.len() {
            self.read_ahead(table, reader)?;
        }
        let Some(&(middle, end)) = self.ends.get(self.given) else { return Ok(None) };
        let start = self.given.checked_sub(1).map_or(0, |last| self.ends[last].1);
        self.given += 1;
        Ok(Some((&self.bytes[start..middle], &self.bytes[middle..end])))
    }

    fn read_ahead(&mut self, table: &Table, reader: &Reader) -> Result<()> {
        let Some(start) = self.start.take() else { return Ok(()) };
        self.bytes.clear();
        self.ends.clear();
        let range = (Included(&start), self.end.as_ref().map_or(Unbounded, Excluded));
        // `Err(None)` only stops the visit.
        let visited: Result<(), Option<_>> = reader.for_each(table, range, |key, record| {
            if self.bytes.len() >= self.room_bytes {
                self.start = Some(key.to_vec());
                return Err(None);
            }
            self.bytes.extend_from_slice(key);
            self.bytes.extend_from_slice(record);
            self.ends.push((self.bytes.len() - record.len(), self.bytes.len()));
            Ok(())
        });
        self.given = 0;
        self.room_bytes = (4 * self.room_bytes).min(READ_AHEAD_BYTES.1);
        visited.err().flatten().map_or(Ok(()), |error: koda_kernel::Error| Err(error.into()))
    }
}
