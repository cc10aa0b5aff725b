//! The cliffs of one hot row.

use anyhow::{Result, ensure};
use koda_kernel::{Bytes, Table, Transaction};

use super::rig::{Rig, Timed, in_threads};
use crate::failure::Damage;

const COUNTER: &str = "counter";
const COMMITS_PER_THREAD: u64 = 400;

/// `size` threads add to one counter. The cause is that they read it with `get`.
pub fn hot_get(rig: &Rig) -> Result<Timed> {
    let table = rig.db.open_table(COUNTER)?;
    let add = |txn: &mut Transaction| {
        let old = match rig.with_cause {
            true => txn.get(&table, COUNTER)?,
            false => txn.get_for_update(&table, COUNTER)?,
        };
        txn.put(&table, COUNTER, (count_in(old) + 1).to_be_bytes())
    };
    let client =
        |_| (0..COMMITS_PER_THREAD).try_for_each(|_| Ok(rig.step(|| rig.db.transact(add))?));
    let timed = rig.time(rig.size * COMMITS_PER_THREAD, || in_threads(rig.size, client))?;
    check(rig, &table, timed)
}

/// `size` pipelined commits add to one counter. The cause is that two threads share them.
pub fn two_pipelines(rig: &Rig) -> Result<Timed> {
    let table = rig.db.open_table(COUNTER)?;
    let threads = if rig.with_cause { 2 } else { 1 };
    let client = |index| {
        rig.pipeline(0..(rig.size + index) / threads, |txn, _| {
            let old = txn.get_for_update(&table, COUNTER)?;
            Ok(txn.put(&table, COUNTER, (count_in(old) + 1).to_be_bytes())?)
        })
    };
    let timed = rig.time(rig.size, || in_threads(threads, client))?;
    check(rig, &table, timed)
}

/// Anything but a count reads as zero, which the check will notice.
fn count_in(record: Option<Bytes>) -> u64 {
    record.and_then(|record| record[..].try_into().ok()).map_or(0, u64::from_be_bytes)
}

fn check(rig: &Rig, table: &Table, timed: Timed) -> Result<Timed> {
    let count = count_in(rig.db.snapshot()?.get(table, COUNTER)?);
    let commits = timed.operations;
    ensure!(count == commits, Damage(format!("the counter is {count} after {commits} commits")));
    Ok(timed)
}
