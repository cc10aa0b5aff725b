//! Making a bank, and checking it or a copy of it.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use koda_kernel::{Control, Database, Options, Restore, Sources, Task};

use crate::engine::Connection;
use crate::engine::koda::Koda;
use crate::failure::Damage;
use crate::workload::{Books, Case};
use crate::{interrupt, output};

const BALLAST_RECORD_BYTES: usize = 1000;
const BALLAST_BATCH: u64 = 10_000;

/// Leaves it closed, with `free_bytes` of free space in front of the bank's pages.
pub fn make(dir: &Path, case: Case, free_bytes: u64) -> Result<()> {
    output::progress("loading");
    let mut koda = Koda::open(&Options::new(), dir)?;
    let ballast = fill_ballast(&koda.db, free_bytes)?;
    for request in case.load(&Books::default()) {
        interrupt::check()?;
        koda.execute(&[request])?;
    }
    koda.db.transact(|txn| txn.drop_table(&ballast))?;
    koda.close()
}

fn fill_ballast(db: &Database, bytes: u64) -> Result<koda_kernel::Table> {
    let table = db.open_table("ballast")?;
    let records = bytes / BALLAST_RECORD_BYTES as u64;
    for first in (0..records).step_by(BALLAST_BATCH as usize) {
        interrupt::check()?;
        db.transact(|txn| {
            (first..records.min(first + BALLAST_BATCH)).try_for_each(|key| {
                txn.put(&table, key.to_be_bytes(), [b'.'; BALLAST_RECORD_BYTES])
            })
        })?;
    }
    Ok(table)
}

/// A task that Ctrl-C cancels.
pub fn task() -> Task {
    let task = Task::new();
    let handle = task.clone();
    task.on_progress(move |_| {
        if interrupt::happened() {
            handle.cancel();
        }
    })
}

pub fn restore(to: &Path, sources: Sources<'_>) -> Result<()> {
    Options::new().restore(to, &Restore::new(sources), &task())?;
    Ok(())
}

/// Returns how many pages it read. Any fault is an error.
pub fn verify(control: &mut Control, task: &Task) -> Result<u64> {
    let found = control.verify(task)?;
    if let Some(fault) = found.faults.first() {
        bail!(Damage(format!(
            "verifying found {} faults, first: {}",
            found.faults.len(),
            fault.what
        )));
    }
    Ok(found.pages)
}

/// Verifies a closed bank, checks its money, and returns how many payments it has.
pub fn check(dir: &Path, case: Case, acknowledged: u64) -> Result<u64> {
    let koda = Koda::open_existing(&Options::new(), dir)?;
    verify(&mut koda.db.control(), &task())?;
    let Books { branches, history, .. } = Books::audit(&koda)?;
    koda.close()?;
    ensure!(
        branches == u64::from(case.scale),
        Damage(format!("it has {branches} branches of {}", case.scale))
    );
    ensure!(
        history >= acknowledged,
        Damage(format!("it has {history} payments, but {acknowledged} had been acknowledged"))
    );
    Ok(history)
}
