//! The child's side: one phase, and what it cost.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use koda_kernel::Options;
use serde::{Deserialize, Serialize};

use super::data::{Data, TABLE, Version};
use super::shuffle::shuffled;
use crate::child;
use crate::machine::peak_resident_bytes;
use crate::workload::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    Commit,
    Rollback,
    /// Reports part of the way through, and goes on until it is killed. It never commits.
    Kill,
    Recover,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Job {
    pub phase: Phase,
    pub data: Data,
    pub cache_bytes: u64,
    /// The puts before [`Phase::Kill`] reports.
    pub kill_after: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Cost {
    pub phase: Phase,
    /// The records that were put, or the changes that recovery undid.
    pub records: u64,
    pub put_seconds: f64,
    /// The commit, the rollback or the recovery.
    pub end_seconds: f64,
    pub close_seconds: f64,
    /// `None` where the system does not tell.
    pub peak_resident_bytes: Option<u64>,
}

pub fn perform(dir: &Path, job: Job) -> Result<()> {
    let mut clock = Instant::now();
    let mut lap = || {
        let last = std::mem::replace(&mut clock, Instant::now());
        (clock - last).as_secs_f64()
    };
    let report = |records, [put_seconds, end_seconds, close_seconds]: [f64; 3]| {
        let phase = job.phase;
        let peak_resident_bytes = peak_resident_bytes();
        let cost =
            Cost { phase, records, put_seconds, end_seconds, close_seconds, peak_resident_bytes };
        child::tell(&cost)
    };
    let db = Options::new().cache_bytes(job.cache_bytes).create(false).open(dir)?;
    let opening = lap();
    if job.phase == Phase::Recover {
        let undone = db.recovery().undone_changes;
        db.close()?;
        return report(undone, [0.0, opening, lap()]);
    }

    let table = db.open_table(TABLE)?;
    let mut record = vec![0; job.data.record_bytes];
    let mut txn = db.begin()?;
    for (count, key) in (1..).zip(shuffled(job.data.records).map(Key)) {
        Data::fill(key, Version::New, &mut record);
        txn.put(&table, key.bytes(), &record)?;
        if job.phase == Phase::Kill && count == job.kill_after {
            report(count, [lap(), 0.0, 0.0])?;
        }
    }
    let putting = lap();
    match job.phase {
        Phase::Commit => txn.commit()?,
        Phase::Rollback => txn.rollback()?,
        Phase::Kill | Phase::Recover => child::await_kill(),
    }
    let ending = lap();
    db.close()?;
    report(job.data.records, [putting, ending, lap()])
}
