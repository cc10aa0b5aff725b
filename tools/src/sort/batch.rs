//! The rows that wait in memory.

use crate::failure::Result;
use crate::format::{LineNumber, Row};

#[derive(Default)]
pub struct Batch {
    /// Each key, followed by its record.
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

/// Where a row is in the bytes.
struct Entry {
    line: LineNumber,
    key_at: usize,
    record_at: usize,
    end: usize,
}

impl Entry {
    fn row<'a>(&self, bytes: &'a [u8]) -> Row<'a> {
        let key = &bytes[self.key_at..self.record_at];
        let record = &bytes[self.record_at..self.end];
        Row { line: self.line, key, record }
    }
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether it would stay within `limit_bytes` with `row` added.
    pub fn has_room(&self, row: Row<'_>, limit_bytes: usize) -> bool {
        let entry_bytes = (self.entries.len() + 1) * size_of::<Entry>();
        entry_bytes + self.bytes.len() + row.key.len() + row.record.len() <= limit_bytes
    }

    pub fn push(&mut self, row: Row<'_>) {
        let key_at = self.bytes.len();
        self.bytes.extend_from_slice(row.key);
        let record_at = self.bytes.len();
        self.bytes.extend_from_slice(row.record);
        self.entries.push(Entry { line: row.line, key_at, record_at, end: self.bytes.len() });
    }

    /// Gives up its rows in the order of their keys, and then of their lines.
    pub fn drain(&mut self, mut take: impl FnMut(Row<'_>) -> Result) -> Result {
        let bytes = &self.bytes;
        self.entries
            .sort_unstable_by_key(|entry| (&bytes[entry.key_at..entry.record_at], entry.line));
        let taken = self.entries.drain(..).try_for_each(|entry| take(entry.row(bytes)));
        self.bytes.clear();
        taken
    }
}
