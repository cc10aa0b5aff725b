//! Transactions that wait long for a lock, beside those that are measured.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use koda_kernel::{Database, Table};
use tokio::runtime::Handle;

const HOLD: Duration = Duration::from_secs(1);
const ROW: &str = "held";

/// Runs `measure`. Meanwhile a thread locks a row for one second after another, and in each of those
/// seconds `count` new tasks wait for that row.
pub fn beside<T>(
    db: &Database,
    runtime: &Handle,
    count: u32,
    measure: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let table = db.open_table("waiters")?;
    let (stop, stopped) = mpsc::channel();
    thread::scope(|scope| {
        let holder = scope.spawn(move || hold(db, &table, runtime, count, &stopped));
        let measured = measure();
        drop(stop);
        holder.join().map_err(|_| anyhow!("the lock's holder has panicked"))?.and(measured)
    })
}

fn hold(
    db: &Database,
    table: &Table,
    runtime: &Handle,
    count: u32,
    stopped: &Receiver<()>,
) -> Result<()> {
    loop {
        let holder = db.begin()?;
        holder.get_for_update(table, ROW)?;
        let waiters = Vec::from_iter((0..count).map(|_| {
            let (db, table) = (db.clone(), table.clone());
            runtime.spawn(async move {
                db.transact_async(move |txn| txn.get_for_update(&table, ROW)).await
            })
        }));
        let goes_on = stopped.recv_timeout(HOLD) == Err(RecvTimeoutError::Timeout);
        holder.rollback()?;
        for waiter in waiters {
            runtime.block_on(waiter)??;
        }
        if !goes_on {
            return Ok(());
        }
    }
}
