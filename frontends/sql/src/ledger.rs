//! Rows that can be read by their places, in either direction, and cut back to an earlier length.
//! All but the latest are in a temporary file. Each has its length before and after it.

use std::fs::File;
use std::os::unix::fs::FileExt;

use koda_values::{Value, row};

use crate::Result;

const MEMORY_BYTES: usize = 256 << 10;
const LENGTH_BYTES: u64 = 8;

#[derive(Default)]
pub struct Ledger {
    file: Option<File>,
    /// How much of the file counts. `tail` follows that.
    written: u64,
    tail: Vec<u8>,
}

impl Ledger {
    /// The place of the next row to be added.
    #[inline]
    pub fn end(&self) -> u64 {
        self.written + self.tail.len() as u64
    }

    pub fn push(&mut self, row: &[Value]) -> Result<()> {
        if self.tail.len() >= MEMORY_BYTES {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(tempfile::tempfile()?),
            };
            file.write_all_at(&self.tail, self.written)?;
            self.written = self.end();
            self.tail.clear();
        }
        let record = row::encode(row);
        let length = (record.len() as u64).to_le_bytes();
        [&length[..], &record, &length].iter().for_each(|part| self.tail.extend_from_slice(part));
        Ok(())
    }

    /// `end` is what [`Self::end`] once gave.
    pub fn truncate(&mut self, end: u64) {
        self.written = self.written.min(end);
        self.tail.truncate((end - self.written) as usize);
    }

    /// The row at a place, and the place of the next.
    pub fn read(&self, place: u64) -> Result<(Vec<Value>, u64)> {
        let length = self.length_at(place)?;
        let mut record = vec![0; length as usize];
        self.fill(&mut record, place + LENGTH_BYTES)?;
        Ok((row::decode(&record)?, place + length + 2 * LENGTH_BYTES))
    }

    /// The place of the row that ends at `place`.
    pub fn before(&self, place: u64) -> Result<u64> {
        Ok(place - self.length_at(place - LENGTH_BYTES)? - 2 * LENGTH_BYTES)
    }

    fn length_at(&self, place: u64) -> Result<u64> {
        let mut length = [0; LENGTH_BYTES as usize];
        self.fill(&mut length, place).map(|()| u64::from_le_bytes(length))
    }

    /// No row is partly in the file.
    fn fill(&self, bytes: &mut [u8], place: u64) -> Result<()> {
        match &self.file {
            Some(file) if place < self.written => file.read_exact_at(bytes, place)?,
            _ => {
                bytes.copy_from_slice(&self.tail[(place - self.written) as usize..][..bytes.len()])
            }
        }
        Ok(())
    }
}
