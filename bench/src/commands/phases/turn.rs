//! The child's side: one engine goes through the phases, on a new database.

use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::child;
use crate::engine::{KeyValue, RowReader};
use crate::failure::Damage;
use crate::machine::peak_resident_bytes;
use crate::output::whole;
use crate::peers::{Caching, Contender};
use crate::workload::rows::{self, RowKey};
use crate::workload::{Case, Workload};

/// With fewer rows than this, the phases do less in proportion.
const FULL_ROWS: u64 = 1_000_000;
const BATCH_ROWS: u64 = 1_000;
const RANGE_ROWS: u32 = 10;
/// The most rows that are looked up after the last phase.
const CHECKED_ROWS: u64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Put every row
    Load,
    /// 1,000 commits of one new row
    Commits,
    /// 100 commits of 1,000 new rows
    Batches,
    /// A million point reads
    Reads,
    /// 500,000 ranges of ten rows
    Ranges,
    /// Delete half of the loaded rows, in one transaction
    Delete,
    /// Close the database
    Close,
}

impl Phase {
    /// Its rows, commits, reads or ranges, after a load of `rows`.
    pub fn count(self, rows: u64) -> u64 {
        let scaled = |full: u64| (full * rows.min(FULL_ROWS)).div_ceil(FULL_ROWS);
        match self {
            Self::Load => rows,
            Self::Commits => scaled(1_000),
            Self::Batches => scaled(100),
            Self::Reads => scaled(1_000_000),
            Self::Ranges => scaled(500_000),
            Self::Delete => rows / 2,
            Self::Close => 1,
        }
    }

    pub fn title(self, rows: u64) -> String {
        let count = whole(self.count(rows) as f64);
        let plural = if count == "1" { "" } else { "s" };
        match self {
            Self::Load => "load".into(),
            Self::Commits => format!("{count} commit{plural} of one row"),
            Self::Batches => format!("{count} commit{plural} of 1,000 rows"),
            Self::Reads => format!("{count} point read{plural}"),
            Self::Ranges => format!("{count} range{plural} of ten rows"),
            Self::Delete => "delete half".into(),
            Self::Close => "close".into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub engine: String,
    pub rows: u64,
    /// Rows in each transaction of the load.
    pub batch: u64,
    /// In the order in which they are declared.
    pub phases: Vec<Phase>,
    pub caching: Caching,
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// One for each phase.
    Ended {
        seconds: f64,
        peak_resident_bytes: Option<u64>,
    },
    Checked,
}

pub fn perform(dir: &Path, job: Job) -> Result<()> {
    let contender = Contender::all().into_iter().find(|contender| contender.name() == job.engine);
    let contender = contender.context("this build has no such engine")?;
    let case = Case { workload: Workload::Read, clients: 1, scale: 1 };
    let open = || contender.open(dir, case, job.caching)?.key_value();

    let mut table = Contents { db: open()?, present: 0..0 };
    // The system may still be writing out what the last engine left.
    nix::unistd::sync();
    for &phase in &job.phases {
        let count = phase.count(job.rows);
        let last_key = (phase == Phase::Ranges).then(|| table.last_key()).flatten();
        let began = Instant::now();
        let ended = || {
            let seconds = began.elapsed().as_secs_f64();
            child::tell(&Message::Ended { seconds, peak_resident_bytes: peak_resident_bytes() })
        };
        match phase {
            Phase::Load => table.add(count, job.batch)?,
            Phase::Commits => table.add(count, 1)?,
            Phase::Batches => table.add(count * BATCH_ROWS, BATCH_ROWS)?,
            Phase::Reads => table.read(count)?,
            Phase::Ranges => table.read_ranges(count, last_key)?,
            Phase::Delete => table.delete(count)?,
            Phase::Close => {
                drop(table.db);
                ended()?;
                table.db = open()?;
                continue;
            }
        }
        ended()?;
    }
    table.check()?;
    child::tell(&Message::Checked)?;
    // The files are of no more use, so nobody waits for a close.
    child::await_kill()
}

/// A table, and the numbers of the rows that it should hold.
struct Contents {
    db: Box<dyn KeyValue>,
    present: Range<u64>,
}

impl Contents {
    fn add(&mut self, count: u64, batch: u64) -> Result<()> {
        let end = self.present.end + count;
        while self.present.end < end {
            let numbers = self.present.end..end.min(self.present.end + batch);
            self.db.write(&mut |txn| {
                numbers.clone().map(rows::key).try_for_each(|key| txn.put(&key, &rows::value(&key)))
            })?;
            self.present.end = numbers.end;
        }
        Ok(())
    }

    /// The oldest rows go. Their keys are spread over the whole table, and in no order.
    fn delete(&mut self, count: u64) -> Result<()> {
        let numbers = self.present.start..self.present.start + count;
        self.db
            .write(&mut |txn| numbers.clone().try_for_each(|row| txn.delete(&rows::key(row))))?;
        self.present.start = numbers.end;
        Ok(())
    }

    fn read(&mut self, count: u64) -> Result<()> {
        let mut random = Rng::with_seed(Phase::Reads as u64);
        self.db.read(&mut |txn| {
            (0..count).try_for_each(|_| check_row(txn, random.u64(self.present.clone()), true))
        })
    }

    fn last_key(&self) -> Option<RowKey> {
        self.present.clone().map(rows::key).max()
    }

    /// A range may be short only if it ends at `last_key`.
    fn read_ranges(&mut self, count: u64, last_key: Option<RowKey>) -> Result<()> {
        let mut random = Rng::with_seed(Phase::Ranges as u64);
        let mut read_range = |txn: &mut dyn RowReader| {
            let number = random.u64(self.present.clone());
            let wrong = || Damage(format!("the range from row {number} is short or wrong"));
            let from = rows::key(number);
            let mut latest = None;
            let mut left = RANGE_ROWS;
            txn.range(&from, &mut |key, value| {
                let key: RowKey = key.try_into().map_err(|_| wrong())?;
                let in_order = latest.replace(key).map_or(key == from, |before| before < key);
                ensure!(in_order && rows::looks_right(&key, value), wrong());
                left -= 1;
                Ok(if left == 0 { Break(()) } else { Continue(()) })
            })?;
            ensure!(left == 0 || latest == last_key, wrong());
            Ok(())
        };
        self.db.read(&mut |txn| (0..count).try_for_each(|_| read_range(txn)))
    }

    /// Looks up an even sample of all the rows that were ever put, from the newest back.
    fn check(&mut self) -> Result<()> {
        let step = self.present.end.div_ceil(CHECKED_ROWS) as usize;
        self.db.read(&mut |txn| {
            let mut sample = (0..self.present.end).rev().step_by(step);
            sample.try_for_each(|number| check_row(txn, number, self.present.contains(&number)))
        })
    }
}

#[inline]
fn check_row(txn: &mut dyn RowReader, number: u64, present: bool) -> Result<()> {
    let key = rows::key(number);
    let mut right = !present;
    txn.get(&key, &mut |value| right = present && value == rows::value(&key))?;
    let fault = if present { "is missing or wrong" } else { "outlived its deletion" };
    ensure!(right, Damage(format!("row {number} {fault}")));
    Ok(())
}

#[cfg(test)]
mod tests {
    use koda_kernel::Options;

    use super::*;
    use crate::engine::koda::Koda;

    #[test]
    fn a_lost_row_a_wrong_value_and_a_lost_deletion_are_damage() {
        let folder = tempfile::tempdir().unwrap();
        let db = Box::new(Koda::open(&Options::new(), folder.path()).unwrap());
        let mut table = Contents { db, present: 0..0 };
        let findings = |table: &mut Contents| {
            [table.read(300), table.read_ranges(300, table.last_key()), table.check()]
                .map(|outcome| outcome.is_err_and(|error| error.downcast::<Damage>().is_ok()))
        };
        table.add(30, 7).unwrap();
        table.delete(15).unwrap();
        assert_eq!(findings(&mut table), [false; 3]);

        table.present = 14..30;
        assert_eq!(findings(&mut table), [true; 3]);
        table.present = 16..30;
        assert!(table.check().unwrap_err().is::<Damage>());
        table.present = 15..30;
        let other = rows::value(&rows::key(21));
        table.db.write(&mut |txn| txn.put(&rows::key(20), &other)).unwrap();
        assert_eq!(findings(&mut table), [true; 3]);
    }
}
