//! Putting rows in key order, in bounded memory: an external merge sort.
//!
//! A tree far larger than the cache pays a read and two writes for each key that comes at random,
//! and almost nothing for keys that come in order.

mod batch;
mod merge;
mod run;

use std::path::Path;

use self::batch::Batch;
use self::merge::Merge;
use self::run::{Run, RunWriter};
use crate::failure::Result;
use crate::format::Row;

/// The most runs in one merge, which bounds its memory and the open files.
const FAN_IN: usize = 64;
/// How far input must go in order before any is passed on. Keys that were passed on too soon
/// would lie in the way of the sorted ones, and split their pages.
const LOOKAHEAD_BYTES: usize = 1 << 20;

/// The memory for rows that wait to be sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget(usize);

impl Budget {
    /// As much as the cache has. Without a size the cache may be large, but a sort gains little.
    pub fn beside_cache(cache_bytes: Option<u64>) -> Self {
        Self(cache_bytes.unwrap_or(64 << 20).clamp(128 << 10, 256 << 20) as usize)
    }
}

/// Takes rows and passes each on once. Rows with the same key keep their order.
///
/// While the input is in order, it is passed on as it comes. From the first row that is not, the
/// rest waits for [`finish`](Self::finish), and then comes in order.
pub struct Sorter<'a> {
    /// Where the temporary files go.
    folder: &'a Path,
    budget: Budget,
    batch: Batch,
    /// The last key, for as long as all have been in order.
    streak: Option<Vec<u8>>,
    /// Each run with the number of merges behind it, most first.
    runs: Vec<(u32, Run)>,
}

impl<'a> Sorter<'a> {
    pub fn new(folder: &'a Path, budget: Budget) -> Self {
        Self { folder, budget, batch: Batch::default(), streak: Some(Vec::new()), runs: Vec::new() }
    }

    pub fn push(&mut self, row: Row<'_>, mut pass_on: impl FnMut(Row<'_>) -> Result) -> Result {
        self.streak.take_if(|last| row.key < last.as_slice());
        let in_order = self.streak.as_mut().map(|last| row.key.clone_into(last)).is_some();
        let room = if in_order { self.budget.0.min(LOOKAHEAD_BYTES) } else { self.budget.0 };
        if !self.batch.has_room(row, room) {
            if in_order { self.batch.drain(&mut pass_on)? } else { self.spill_batch()? }
        }
        if self.batch.has_room(row, room) {
            self.batch.push(row);
            return Ok(());
        }
        // Too large for a batch, so it is never copied in memory.
        if in_order { pass_on(row) } else { self.spill_row(row) }
    }

    /// Passes on the rows that are left.
    pub fn finish(mut self, mut pass_on: impl FnMut(Row<'_>) -> Result) -> Result {
        if self.runs.is_empty() {
            return self.batch.drain(pass_on);
        }
        self.spill_batch()?;
        self.batch = Batch::default();
        while self.runs.len() > FAN_IN {
            self.merge_last(FAN_IN.min(self.runs.len() - FAN_IN + 1))?;
        }
        let mut merge = Merge::new(self.runs.into_iter().map(|(_, run)| run))?;
        let mut record = Vec::new();
        while merge.take_lowest(|run| pass_on(run.read_row(&mut record)?))? {}
        Ok(())
    }

    fn spill_batch(&mut self) -> Result {
        if self.batch.is_empty() {
            return Ok(());
        }
        let mut writer = RunWriter::create(self.folder)?;
        self.batch.drain(|row| writer.write_row(row))?;
        self.add_run(writer.finish()?)
    }

    fn spill_row(&mut self, row: Row<'_>) -> Result {
        let mut writer = RunWriter::create(self.folder)?;
        writer.write_row(row)?;
        self.add_run(writer.finish()?)
    }

    /// Runs merge as digits carry in counting, so a row is copied once for each digit.
    fn add_run(&mut self, run: Run) -> Result {
        self.runs.push((0, run));
        while self.runs.last_chunk::<FAN_IN>().is_some_and(|last| last[0].0 == last[FAN_IN - 1].0) {
            self.merge_last(FAN_IN)?;
        }
        Ok(())
    }

    /// Turns the last `count` runs, which are the shortest, into one.
    fn merge_last(&mut self, count: usize) -> Result {
        let first = self.runs.len() - count;
        let merges = self.runs[first].0 + 1;
        let mut merge = Merge::new(self.runs.drain(first..).map(|(_, run)| run))?;
        let mut writer = RunWriter::create(self.folder)?;
        while merge.take_lowest(|run| writer.copy_row(run))? {}
        self.runs.push((merges, writer.finish()?));
        Ok(())
    }
}

#[cfg(test)]
mod tests;
