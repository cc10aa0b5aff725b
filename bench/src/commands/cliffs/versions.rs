//! The cliffs of snapshots, old versions and ghosts.

use std::sync::OnceLock;

use anyhow::{Result, ensure};
use koda_kernel::Snapshot;

use super::rig::{Rig, Rows, Timed, in_threads};
use crate::failure::Damage;
use crate::workload::Key;

const RECORD_BYTES: usize = 20;
/// A commit of this many rows is too large for its committer to clean up after.
const MIDDLING_ROWS: u64 = 5_000;
/// A pass over the old versions would be too short to time.
const READ_PASSES: u64 = 50;

/// One transaction deletes `size` rows. A third as many pipelined overwrites in another table are
/// timed. The cause is one middling commit between the two.
pub fn purge_backlog(rig: &Rig) -> Result<Timed> {
    let doomed = rig.fill("doomed", rig.size, RECORD_BYTES)?;
    let busy = rig.fill("busy", MIDDLING_ROWS, RECORD_BYTES)?;
    rig.db.transact(|txn| {
        (0..rig.size).try_for_each(|row| txn.delete(&doomed.table, Key(row).bytes()).map(drop))
    })?;
    if rig.with_cause {
        rig.db.transact(|txn| busy.put_all(txn, 0..MIDDLING_ROWS, 1))?;
    }
    let puts = rig.size.div_ceil(3);
    let timed = rig.time(puts, || {
        rig.pipeline(0..puts, |txn, put| busy.put(txn, put % MIDDLING_ROWS, put + 2))
    })?;
    busy.check(&*rig.db.snapshot()?, (puts - 1) % MIDDLING_ROWS, puts + 1)?;
    Ok(timed)
}

/// One transaction overwrites `size` rows. Another thread takes a snapshot, commits a row and drops
/// the snapshot, over and over. The cause is a further snapshot, which is held throughout.
pub fn huge_commit(rig: &Rig) -> Result<Timed> {
    let rows = rig.fill("rows", rig.size, RECORD_BYTES)?;
    let other = rig.fill("other", 1, RECORD_BYTES)?;
    let held = rig.with_cause.then(|| rig.db.snapshot()).transpose()?;
    let committed = OnceLock::new();
    let overwrite = || {
        let outcome = rig.db.transact(|txn| rows.put_all(txn, 0..rig.size, 1));
        committed.get_or_init(|| ());
        outcome
    };
    let come_and_go = || {
        // It goes on after the commit, since that is when the old versions are moved.
        let mut turns_left = rig.size.div_ceil(1_000);
        let mut version = 0;
        while turns_left > 0 {
            version += 1;
            turns_left -= u64::from(committed.get().is_some());
            rig.step(|| {
                let _snapshot = rig.db.snapshot()?;
                rig.db.transact(|txn| other.put(txn, 0, version))
            })?;
        }
        Ok(())
    };
    let timed = rig.time(rig.size, || {
        in_threads(2, |thread| if thread == 0 { come_and_go() } else { overwrite() })
    })?;
    held.iter().try_for_each(|held| rows.check(held, rig.size / 2, 0))?;
    rows.check(&*rig.db.snapshot()?, rig.size / 2, 1)?;
    Ok(timed)
}

/// Each of `size` pipelined transactions deletes the first row. The cause is an older snapshot,
/// which keeps the ghosts from being purged.
pub fn pop_under_snapshot(rig: &Rig) -> Result<Timed> {
    let rows = rig.fill("rows", rig.size, RECORD_BYTES)?;
    let held = rig.with_cause.then(|| rig.db.snapshot()).transpose()?;
    let timed = rig.time(rig.size, || {
        rig.pipeline(0..rig.size, |txn, row| {
            let first = rows.table.cursor(..).for_update().next(txn)?;
            let key = Key(row).bytes();
            let right = first.is_some_and(|(first, _)| first == key[..]);
            ensure!(right, Damage(format!("row {row} is not the first")));
            Ok(txn.delete(&rows.table, key).map(drop)?)
        })
    })?;
    held.iter().try_for_each(|held| rows.check(held, 0, 0))?;
    Ok(timed)
}

/// Only the reads of old versions, through the newest of [`take_snapshots`], are timed.
pub fn snapshots_read(rig: &Rig) -> Result<Timed> {
    let rows = rig.fill("rows", rig.size, RECORD_BYTES)?;
    let snapshots = take_snapshots(rig, &rows)?;
    let newest = snapshots.last().expect("the size is at least 1");
    let changed = changed_again(rig);
    let reads = changed * READ_PASSES;
    rig.time(reads, || {
        (0..reads).try_for_each(|read| rig.step(|| rows.check(newest, read % changed, 1)))
    })
}

/// All of [`take_snapshots`] is timed, since the plain case drops them as it goes.
pub fn snapshots_drop(rig: &Rig) -> Result<Timed> {
    let rows = rig.fill("rows", rig.size, RECORD_BYTES)?;
    rig.time(rig.size, || {
        let snapshots = take_snapshots(rig, &rows)?;
        rows.check(snapshots.last().expect("the size is at least 1"), 0, 1)?;
        snapshots.into_iter().for_each(|snapshot| rig.step(|| drop(snapshot)));
        Ok(())
    })
}

/// Updates each of `size` rows, and takes a snapshot after each. Then it updates the first rows
/// again. The cause is that every snapshot is kept, and not only the newest.
fn take_snapshots(rig: &Rig, rows: &Rows) -> Result<Vec<Snapshot>> {
    let mut snapshots = Vec::new();
    for row in 0..rig.size {
        rig.step(|| {
            rig.db.transact(|txn| rows.put(txn, row, 1))?;
            if !rig.with_cause {
                snapshots.clear();
            }
            snapshots.push(rig.db.snapshot()?);
            anyhow::Ok(())
        })?;
    }
    rig.pipeline(0..changed_again(rig), |txn, row| rows.put(txn, row, 2))?;
    Ok(snapshots)
}

fn changed_again(rig: &Rig) -> u64 {
    rig.size.div_ceil(5)
}
