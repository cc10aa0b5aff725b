//! What concurrent transactions and snapshots may see of each other.

mod anomalies;
mod backlogs;
mod bank;
mod cycles;
mod locks;
mod script;
mod snapshots;

use koda_disk::SimDisk;
use koda_kernel::{
    Database, ErrorKind, LockWait, Options, Reader, Result, Table, Transaction, key,
};
use koda_tests::{PATH, roomy};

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

fn get(reader: &Reader, table: &Table, number: u64) -> Option<Vec<u8>> {
    reader.get(table, key::from_u64(number)).unwrap().map(Vec::from)
}

fn failure<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}
