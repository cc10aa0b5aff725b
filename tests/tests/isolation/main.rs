//! What concurrent transactions and snapshots may see of each other.

mod anomalies;
mod backlogs;
mod bank;
mod changes;
mod cycles;
mod first_updater;
mod freed_locks;
mod late_locking;
mod lent;
mod locks;
mod mixed;
mod rows_and_tags;
mod script;
mod snapshots;

use std::time::Duration;

use koda_disk::SimDisk;
use koda_kernel::{
    CommitPolicy, Database, ErrorKind, Isolation, LockWait, Options, Reader, Result, Table,
    Transaction, key,
};
use koda_tests::{PATH, roomy};

/// Under this, a pipelined commit stays on its way to the disk, and a wait for it would hang.
const STALLED: CommitPolicy = CommitPolicy::timer(Duration::from_secs(3600));
const REFUSED: Option<ErrorKind> = Some(ErrorKind::LockTimeout);
const CONFLICT: Option<ErrorKind> = Some(ErrorKind::Conflict);

/// A new database with one empty table, `t`.
fn open(options: Options) -> (Database, Table) {
    let db = options.open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    (db, table)
}

fn fresh() -> (Database, Table) {
    open(roomy(&SimDisk::new(0)))
}

fn fill(db: &Database, table: &Table, keys: std::ops::Range<u64>, record: &[u8]) {
    db.transact(|txn| keys.clone().try_for_each(|n| txn.put(table, key::from_u64(n), record)))
        .unwrap();
}

fn begin(db: &Database, wait: LockWait) -> Transaction {
    let mut txn = db.begin().unwrap();
    txn.set_lock_wait(wait);
    txn
}

/// A transaction at `level` that never waits.
fn at(db: &Database, level: Isolation) -> Transaction {
    let mut txn = begin(db, LockWait::Never);
    txn.set_isolation(level);
    txn
}

fn put(txn: &mut Transaction, table: &Table, number: u64, record: &str) -> Result<()> {
    txn.put(table, key::from_u64(number), record)
}

/// Whether another transaction could write this key now.
fn is_writable(db: &Database, table: &Table, number: u64) -> bool {
    let outcome = failure(put(&mut begin(db, LockWait::Never), table, number, ""));
    assert!(outcome.is_none() || outcome == REFUSED, "{outcome:?}");
    outcome.is_none()
}

/// Commits, and leaves that on its way to the disk until the commit policy is changed.
fn commit_stalled(db: &Database, body: impl FnOnce(&mut Transaction) -> Result<()>) {
    db.set_commit_policy(STALLED);
    let mut txn = db.begin().unwrap();
    body(&mut txn).unwrap();
    assert!(!txn.commit_pipelined().unwrap().is_durable());
}

/// Retires what is durable, and purges what it can.
fn tidy(db: &Database) {
    db.control().compact(&koda_kernel::Task::new()).unwrap();
}

fn get(reader: &Reader, table: &Table, number: u64) -> Option<Vec<u8>> {
    reader.get(table, key::from_u64(number)).unwrap().map(Vec::from)
}

fn failure<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}
