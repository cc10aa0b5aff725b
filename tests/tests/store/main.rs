//! The record store, as an application meets it.

mod area_files;
mod areas;
mod cursors;
mod full_disk;
mod numbering;
mod opening;
mod savepoints;
mod tables;

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::fs;
use std::path::{Path, PathBuf};

use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, Reader, Result, Table, TableOptions, key};
use koda_tests::{PATH, cramped};

/// A new database with the smallest cache and one empty table, `t`.
fn fresh() -> (SimDisk, Database, Table) {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    (disk, db, table)
}

fn after_power_cut(disk: &SimDisk, seed: u64) -> Database {
    cramped(&disk.after_power_cut(seed)).open(PATH).unwrap()
}

fn create(db: &Database, name: &str, options: TableOptions) -> Table {
    db.transact(|txn| txn.create_table_with(name, &options)).unwrap()
}

fn fill(db: &Database, table: &Table, keys: std::ops::Range<u64>, record: &[u8]) {
    db.transact(|txn| keys.clone().try_for_each(|n| txn.put(table, key::from_u64(n), record)))
        .unwrap();
}

fn numbers(reader: &Reader, table: &Table) -> Vec<u64> {
    reader.range(table, ..).map(|row| key::to_u64(&row.unwrap().0).unwrap()).collect()
}

#[track_caller]
fn refused<T: Debug>(outcome: Result<T>, kind: ErrorKind, naming: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(naming), "{error:?}");
}

/// The bytes of each real file under `dir`, by its path from there.
fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap().map(Result::unwrap) {
        let (name, path) = (PathBuf::from(entry.file_name()), entry.path());
        if path.is_dir() {
            found.extend(files(&path).into_iter().map(|(rest, bytes)| (name.join(rest), bytes)));
        } else {
            found.insert(name, fs::read(path).unwrap());
        }
    }
    found
}
