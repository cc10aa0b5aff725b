//! Short ways to set a scene and to judge an outcome. They panic on any failure.

use std::fmt::Debug;

use koda_kernel::{Database, ErrorKind, Result, Table, TableOptions, key};

/// Makes a table.
pub fn create(db: &Database, name: &str, options: TableOptions) -> Table {
    db.transact(|txn| txn.create_table_with(name, &options)).unwrap()
}

/// Stores `record` under each of `keys`, in one transaction.
pub fn fill(db: &Database, table: &Table, keys: std::ops::Range<u64>, record: &[u8]) {
    db.transact(|txn| keys.clone().try_for_each(|n| txn.put(table, key::from_u64(n), record)))
        .unwrap();
}

/// Checks that `outcome` is an error of this kind, with `naming` in its message.
#[track_caller]
pub fn refused<T: Debug>(outcome: Result<T>, kind: ErrorKind, naming: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(naming), "{error:?}");
}
