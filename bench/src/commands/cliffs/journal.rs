//! The cliffs of the journal and the files: checkpoints, undo, and running out of space.

use std::collections::VecDeque;
use std::time::Instant;

use anyhow::{Result, ensure};
use koda_kernel::{Error, ErrorKind, Receipt};

use super::rig::{Rig, Timed, Variant};
use crate::workload::rows::mix;

/// The inserts that are timed on a volume of `VOLUME_BYTES`.
pub const LAST_INSERTS: u64 = 10_000;
const VOLUME_BYTES: u64 = 512 << 20;
/// A smaller one has hardly any room beside the journal.
const SMALLEST_VOLUME_BYTES: u64 = 48 << 20;
const INSERT_BYTES: usize = 1_000;

/// One thread pipelines `size` random overwrites of as many rows. The cause is the default bound on
/// redo. The plain case has no bound, and so no checkpoint.
pub fn checkpoints(rig: &Rig) -> Result<Timed> {
    overwrite(rig, rig.size, 400, || Ok(()))
}

/// One thread pipelines `size` overwrites of a few rows. The cause is an earlier put, which stays
/// uncommitted.
pub fn idle_writer(rig: &Rig) -> Result<Timed> {
    let other = rig.fill("other", 1, 20)?;
    let mut idle = rig.db.begin()?;
    overwrite(
        rig,
        1_000,
        1_000,
        || if rig.with_cause { other.put(&mut idle, 0, 1) } else { Ok(()) },
    )
}

/// `prepare` runs between the load and the overwrites.
fn overwrite(
    rig: &Rig,
    count: u64,
    record_bytes: usize,
    prepare: impl FnOnce() -> Result<()>,
) -> Result<Timed> {
    let rows = rig.fill("rows", count, record_bytes)?;
    prepare()?;
    let timed = rig.time(rig.size, || {
        rig.pipeline(1..rig.size + 1, |txn, version| rows.put(txn, mix(version) % count, version))
    })?;
    rows.check(&*rig.db.snapshot()?, mix(rig.size) % count, rig.size)?;
    Ok(timed)
}

/// A transaction makes a savepoint and overwrites a row, `size` times, and undoing that is timed.
/// The cause is that it rolls back to each savepoint in turn, and not straight to the first.
pub fn savepoints(rig: &Rig) -> Result<Timed> {
    let rows = rig.fill("rows", rig.size, 100)?;
    let mut txn = rig.db.begin()?;
    let mut savepoints = Vec::new();
    for row in 0..rig.size {
        savepoints.push(txn.savepoint()?);
        rows.put(&mut txn, row, 1)?;
    }
    let stops = if rig.with_cause { &savepoints[..] } else { &savepoints[..1] };
    let timed = rig.time(rig.size, || {
        stops.iter().rev().try_for_each(|stop| Ok(rig.step(|| txn.rollback_to(stop))?))
    })?;
    (0..rig.size).try_for_each(|row| rows.check(&txn, row, 0))?;
    Ok(timed)
}

/// The file system that [`full_disk`] needs.
pub fn volume_bytes(Variant { with_cause, size }: Variant) -> u64 {
    tight_volume_bytes(size) * if with_cause { 1 } else { 4 }
}

fn tight_volume_bytes(size: u64) -> u64 {
    (size * VOLUME_BYTES / LAST_INSERTS).max(SMALLEST_VOLUME_BYTES)
}

/// One thread pipelines inserts, and the last `size` are timed. The cause is that the next finds the
/// disk full. The plain case makes about as many, on a disk that has room to spare.
pub fn full_disk(rig: &Rig) -> Result<Timed> {
    let rows = rig.fill("rows", 0, INSERT_BYTES)?;
    let most = match rig.with_cause {
        true => u64::MAX,
        false => tight_volume_bytes(rig.size) * 2 / 3 / INSERT_BYTES as u64,
    };
    let is_full = |error: &anyhow::Error| {
        error.downcast_ref().is_some_and(|error: &Error| error.kind() == ErrorKind::DiskFull)
    };
    // When each of the latest inserts ended.
    let mut ends = VecDeque::new();
    let mut inserted = 0;
    rig.time(rig.size, || {
        let mut last = None;
        while inserted < most {
            match rig.submit(|txn| rows.put(txn, inserted, 0)) {
                Err(error) if rig.with_cause && is_full(&error) => break,
                receipt => last = Some(receipt?),
            }
            inserted += 1;
            if ends.len() as u64 > rig.size {
                ends.pop_front();
            }
            ends.push_back(Instant::now());
        }
        Ok(last.map_or(Ok(()), Receipt::wait)?)
    })?;
    ensure!(inserted > rig.size, "the disk was full after only {inserted} inserts");
    rows.check(&*rig.db.snapshot()?, inserted - 1, 0)?;
    Ok(Timed { operations: rig.size, seconds: (ends[ends.len() - 1] - ends[0]).as_secs_f64() })
}
