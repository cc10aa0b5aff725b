//! Rows that are kept to be read by their numbers, in a temporary file if they are many.

use std::fs::File;
use std::os::unix::fs::FileExt;

use koda_values::{Value, row};

use super::spool::{failed, private_file};
use crate::Result;
use crate::limits::KEPT_FILE_BYTES;

/// Rows go to the file in blocks of about this much memory.
const BLOCK_BYTES: usize = 16 << 10;
/// So many readers can each go on in its own block.
const CACHED_BLOCKS: usize = 16;

/// All of its rows have the same number of values.
#[derive(Default)]
pub struct RowStore {
    width: usize,
    len: usize,
    /// The first rows, and how many they are.
    first: Vec<Value>,
    first_len: usize,
    first_bytes: usize,
    rest: Option<Box<Rest>>,
}

struct Rest {
    file: File,
    /// For each block, the number of the row after it, and where it ends in the file.
    blocks: Vec<(usize, u64)>,
    /// The rows after the last block.
    tail: Vec<Value>,
    tail_bytes: usize,
    /// The blocks that were read last, the latest first.
    cached: Vec<(usize, Vec<Value>)>,
}

impl RowStore {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn clear(&mut self) {
        self.first.clear();
        *self = Self { first: std::mem::take(&mut self.first), ..Self::default() };
    }

    #[inline]
    pub fn push(&mut self, row: &[Value], room_bytes: usize) -> Result<()> {
        let bytes = row.iter().map(Value::size_bytes).sum::<usize>();
        self.width = row.len();
        self.len += 1;
        if self.rest.is_none() && self.first_bytes + bytes <= room_bytes {
            self.first.extend_from_slice(row);
            (self.first_len, self.first_bytes) = (self.len, self.first_bytes + bytes);
            return Ok(());
        }
        let rest = match &mut self.rest {
            Some(rest) => rest,
            none => none.insert(Box::new(Rest {
                file: private_file().map_err(failed)?,
                blocks: Vec::new(),
                tail: Vec::new(),
                tail_bytes: 0,
                cached: Vec::new(),
            })),
        };
        rest.tail.extend_from_slice(row);
        rest.tail_bytes += bytes;
        if rest.tail_bytes >= BLOCK_BYTES { rest.write_tail(self.len) } else { Ok(()) }
    }

    #[inline]
    pub fn get(&mut self, number: usize) -> Result<&[Value]> {
        let (values, first) = match &mut self.rest {
            Some(rest) if number >= self.first_len => {
                let block = rest.blocks.partition_point(|(end, _)| *end <= number);
                let first = block.checked_sub(1).map_or(self.first_len, |last| rest.blocks[last].0);
                (rest.block(block)?, first)
            }
            _ => (&self.first[..], 0),
        };
        Ok(&values[(number - first) * self.width..][..self.width])
    }
}

impl Rest {
    fn write_tail(&mut self, rows: usize) -> Result<()> {
        let record = row::encode(&self.tail);
        let start = self.blocks.last().map_or(0, |(_, end)| *end);
        if start > KEPT_FILE_BYTES {
            let most = KEPT_FILE_BYTES >> 30;
            bail!(
                CONFIGURATION_LIMIT_EXCEEDED,
                "a query of WITH or a window can keep at most {most} GiB"
            );
        }
        self.file.write_all_at(&record, start).map_err(failed)?;
        self.blocks.push((rows, start + record.len() as u64));
        self.tail.clear();
        self.tail_bytes = 0;
        Ok(())
    }

    fn block(&mut self, block: usize) -> Result<&[Value]> {
        let Some(&(_, end)) = self.blocks.get(block) else { return Ok(&self.tail) };
        match self.cached.iter().position(|(own, _)| *own == block) {
            Some(place) => self.cached[..=place].rotate_right(1),
            None => {
                let start = block.checked_sub(1).map_or(0, |last| self.blocks[last].1);
                let mut record = vec![0; (end - start) as usize];
                self.file.read_exact_at(&mut record, start).map_err(failed)?;
                self.cached.truncate(CACHED_BLOCKS - 1);
                self.cached.insert(0, (block, row::decode(&record)?));
            }
        }
        Ok(&self.cached[0].1)
    }
}
