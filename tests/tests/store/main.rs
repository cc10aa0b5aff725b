//! The record store, as an application meets it.

mod area_files;
mod areas;
mod cursors;
mod ends;
mod estimates;
mod fallbacks;
mod full_disk;
mod numbering;
mod opening;
mod reserve;
mod savepoints;
mod tables;
mod watching;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use koda_disk::SimDisk;
use koda_kernel::{Database, Reader, Table, key};
use koda_tests::short::{create, fill, refused};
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

fn numbers(reader: &Reader, table: &Table) -> Vec<u64> {
    reader.range(table, ..).map(|row| key::to_u64(&row.unwrap().0).unwrap()).collect()
}

/// The bytes of each real file under `dir`, by its path from there.
fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        let path = entry.path();
        if path.is_dir() {
            found.extend(files(&path).into_iter().map(|(rest, bytes)| (name.join(rest), bytes)));
        } else {
            found.insert(name, fs::read(path).unwrap());
        }
    }
    found
}
