//! Disks that fail, files that are damaged, and bugs.

mod bug_check;
mod consumers;
mod journal_end;
mod kept;
mod mirror;
mod recovery;
mod salvage;
mod scrub;
mod simulation;
mod stale;
mod upgrade;

use std::path::{Path, PathBuf};

use koda_disk::SimDisk;
use koda_kernel::Database;

/// Commits `count` records, one at a time, so that each has a frame of its own.
fn commit_each(db: &Database, numbers: std::ops::Range<u32>) {
    let table = db.open_table("t").unwrap();
    for number in numbers {
        db.transact(|txn| txn.put(&table, number.to_be_bytes(), format!("record {number:05}")))
            .unwrap();
    }
}

fn count(db: &Database) -> u64 {
    let snapshot = db.snapshot().unwrap();
    snapshot.count(&snapshot.table("t").unwrap().unwrap(), ..).unwrap()
}

/// The segments under `dir`, with what they hold.
fn segments(disk: &SimDisk, dir: impl AsRef<Path>) -> Vec<(PathBuf, Vec<u8>)> {
    let is_segment =
        |path: &Path| path.starts_with(&dir) && path.extension().is_some_and(|e| e == "segment");
    disk.files().into_iter().filter(|(path, _)| is_segment(path)).collect()
}

/// Flips a bit in the frame under `dir` that holds the record `number`.
fn damage_record(disk: &SimDisk, dir: impl AsRef<Path>, number: u32) {
    let text = format!("record {number:05}");
    let find = |(path, bytes): (PathBuf, Vec<u8>)| {
        Some((path, bytes.windows(text.len()).position(|window| window == text.as_bytes())?))
    };
    let (path, offset) = segments(disk, dir).into_iter().rev().find_map(find).unwrap();
    disk.flip_bit(&path, offset as u64, 0).unwrap();
}
