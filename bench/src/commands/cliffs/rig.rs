//! What every case is built from: a database, a clock, and the usual ways to write.

use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;
use koda_kernel::{Database, Reader, Receipt, Table, Transaction};
use serde::{Deserialize, Serialize};

use crate::child;
use crate::failure::Damage;
use crate::footprint::Footprint;
use crate::output::whole;
use crate::workload::{Key, rows};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(50);
const FILL_BATCH: usize = 1_000;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Variant {
    pub with_cause: bool,
    pub size: u64,
}

impl Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.with_cause { "with the cause" } else { "plain" };
        write!(f, "{kind}, size {}", whole(self.size as f64))
    }
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// The set-up is over.
    Began(Footprint),
    Sample {
        footprint: Footprint,
        longest_step_seconds: f64,
    },
    Checked(Timed),
}

#[derive(Serialize, Deserialize)]
pub struct Timed {
    pub operations: u64,
    pub seconds: f64,
}

/// A table whose records all have one length, and follow from their keys and versions.
pub struct Rows {
    pub table: Table,
    record_bytes: usize,
}

impl Rows {
    /// Random bytes, so that an overwrite changes them all.
    fn record(&self, row: u64, version: u64) -> Vec<u8> {
        let mut record = vec![0; self.record_bytes];
        Rng::with_seed(rows::mix(row) ^ version).fill(&mut record);
        record
    }

    pub fn put(&self, txn: &mut Transaction, row: u64, version: u64) -> Result<()> {
        Ok(txn.put(&self.table, Key(row).bytes(), self.record(row, version))?)
    }

    pub fn put_all(&self, txn: &mut Transaction, mut rows: Range<u64>, version: u64) -> Result<()> {
        rows.try_for_each(|row| self.put(txn, row, version))
    }

    pub fn check(&self, reader: &Reader, row: u64, version: u64) -> Result<()> {
        let found = reader.get(&self.table, Key(row).bytes())?;
        let right = found.is_some_and(|found| found == self.record(row, version));
        ensure!(right, Damage(format!("row {row} is not at version {version}")));
        Ok(())
    }
}

pub struct Rig {
    pub db: Database,
    pub with_cause: bool,
    pub size: u64,
    longest_step_nanos: AtomicU64,
}

impl Rig {
    pub fn new(db: Database, Variant { with_cause, size }: Variant) -> Self {
        Self { db, with_cause, size, longest_step_nanos: AtomicU64::new(0) }
    }

    /// A new table with `count` rows at version 0, which have been written out.
    pub fn fill(&self, name: &str, count: u64, record_bytes: usize) -> Result<Rows> {
        let rows = Rows { table: self.db.open_table(name)?, record_bytes };
        for first in (0..count).step_by(FILL_BATCH) {
            let batch = first..count.min(first + FILL_BATCH as u64);
            self.db.transact(|txn| rows.put_all(txn, batch.clone(), 0))?;
        }
        self.db.checkpoint()?;
        Ok(rows)
    }

    /// The part of a case that is measured. All before it is set-up.
    pub fn time(&self, operations: u64, work: impl FnOnce() -> Result<()>) -> Result<Timed> {
        self.longest_step_nanos.store(0, Relaxed);
        child::tell(&Message::Began(Footprint::of(&self.db)))?;
        let sample = |footprint| {
            let longest_step_seconds = self.longest_step_nanos.load(Relaxed) as f64 / 1e9;
            child::tell(&Message::Sample { footprint, longest_step_seconds })
        };
        Footprint::watch(&self.db, SAMPLE_INTERVAL, sample, || {
            let began = Instant::now();
            work().map(|()| Timed { operations, seconds: began.elapsed().as_secs_f64() })
        })
    }

    /// Does something that should be quick. The longest of these is the longest stall.
    #[inline]
    pub fn step<T>(&self, step: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let outcome = step();
        let nanos = began.elapsed().as_nanos() as u64;
        // Looking first keeps the threads from fighting over this.
        if nanos > self.longest_step_nanos.load(Relaxed) {
            self.longest_step_nanos.fetch_max(nanos, Relaxed);
        }
        outcome
    }

    /// One transaction, as one step that does not wait for the commit to be durable.
    #[inline]
    pub fn submit(&self, body: impl FnOnce(&mut Transaction) -> Result<()>) -> Result<Receipt> {
        self.step(|| {
            let mut txn = self.db.begin()?;
            body(&mut txn)?;
            Ok(txn.commit_pipelined()?)
        })
    }

    /// Submits a transaction for each of `numbers`, and waits until they are all durable.
    pub fn pipeline(
        &self,
        numbers: Range<u64>,
        mut body: impl FnMut(&mut Transaction, u64) -> Result<()>,
    ) -> Result<()> {
        let mut last = None;
        for number in numbers {
            last = Some(self.submit(|txn| body(txn, number))?);
        }
        Ok(self.step(|| last.map_or(Ok(()), Receipt::wait))?)
    }
}

/// Runs `body` on each of `count` threads, and gives it the thread's number.
pub fn in_threads(count: u64, body: impl Fn(u64) -> Result<()> + Sync) -> Result<()> {
    let body = &body;
    thread::scope(|scope| {
        let spawn = |index| thread::Builder::new().spawn_scoped(scope, move || body(index));
        let threads = (0..count).map(spawn).collect::<Result<Vec<_>, _>>()?;
        threads.into_iter().try_for_each(|thread| thread.join().expect("a thread has panicked"))
    })
}
