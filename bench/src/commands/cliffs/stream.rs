//! The cliffs of the change stream.

use anyhow::{Result, ensure};
use koda_kernel::Changes;

use super::rig::{Rig, Rows, Timed};
use crate::failure::Damage;
use crate::workload::Key;

const RECORD_BYTES: usize = 100;
const TRANSACTIONS: u64 = 200;
const RESUME_EVERY: u64 = 1_000;

/// Some transactions put `size` rows among them, and reading the changes is timed. The cause is
/// that they were all open at once, and put their rows in turn.
pub fn interleaved(rig: &Rig) -> Result<Timed> {
    let rows = streamed(rig)?;
    let each = rig.size.div_ceil(TRANSACTIONS);
    let count = rig.size.div_ceil(each);
    let begin = |_| rig.db.begin();
    let mut txns = (0..count).map(begin).collect::<Result<Vec<_>, _>>()?;
    let mut order: Vec<_> = (0..rig.size).collect();
    if rig.with_cause {
        order.sort_by_key(|row| row % each);
    }
    for row in order {
        rows.put(&mut txns[(row / each) as usize], row, 0)?;
    }
    txns.into_iter().try_for_each(|txn| txn.commit())?;

    let mut control = rig.db.control();
    rig.time(rig.size, || read(rig, &mut rig.step(|| control.changes(None))?, 0..rig.size))
}

/// `size` rows are committed one by one, and now and then a reader resumes from its token. The
/// cause is an earlier write to the table, which stays open.
pub fn resume(rig: &Rig) -> Result<Timed> {
    let rows = streamed(rig)?;
    let mut open = rig.db.begin()?;
    if rig.with_cause {
        rows.put(&mut open, rig.size, 0)?;
    }
    let mut control = rig.db.control();
    let mut token = None;
    rig.time(rig.size, || {
        for first in (0..rig.size).step_by(RESUME_EVERY as usize) {
            let batch = first..rig.size.min(first + RESUME_EVERY);
            rig.pipeline(batch.clone(), |txn, row| rows.put(txn, row, 0))?;
            let mut changes = rig.step(|| control.changes(token))?;
            read(rig, &mut changes, batch)?;
            token = Some(changes.token());
        }
        Ok(())
    })
}

fn streamed(rig: &Rig) -> Result<Rows> {
    let rows = rig.fill("rows", 0, RECORD_BYTES)?;
    rig.db.transact(|txn| txn.stream_changes(&rows.table, true))?;
    Ok(rows)
}

/// The stream must give just these rows, in order, and then have caught up.
fn read(rig: &Rig, changes: &mut Changes<'_>, rows: impl Iterator<Item = u64>) -> Result<()> {
    for expected in rows.map(|row| Some(Key(row))).chain([None]) {
        let found = rig.step(|| changes.poll())?.and_then(|change| Key::from_bytes(&change.key));
        ensure!(found == expected, Damage(format!("the stream has {found:?} for {expected:?}")));
    }
    Ok(())
}
