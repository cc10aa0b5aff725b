//! The databases, backups and archive in `tests/data`, which every later version must read whole.
//!
//! They were made by [`make`] and [`make_vaults`], through the example `keep`. What is here must never change, since
//! it says what they hold.

use std::sync::Arc;

use koda_disk::SimDisk;
use koda_kernel::{
    Bytes, Compression, Database, FolderVault, Organization, RecordId, Result, TableOptions, Task,
};

use crate::{Contents, PATH, contents, cramped};

fn key(number: u64) -> Bytes {
    format!("key {number:04} {}", "k".repeat(number as usize % 7 * 40)).into()
}

fn record(number: u64) -> Bytes {
    let len = if number % 50 == 1 { 9000 } else { number * 13 % 200 };
    (0..len).map(|at| (number + at / 9) as u8).collect()
}

fn id(number: u64) -> Bytes {
    Bytes::copy_from_slice(RecordId::new(number).as_ref())
}

fn settings() -> [(&'static str, TableOptions); 5] {
    let options = TableOptions::new;
    [
        ("empty", options()),
        ("log", options().organization(Organization::ByEntry)),
        ("packed", options().compression(Compression::Lz4).area("side")),
        ("plain", options()),
        ("slots", options().organization(Organization::BySlot)),
    ]
}

/// The folder that has the backups `full` and `incremental`, and the `archive`.
pub const VAULTS: &str = "/vaults";

/// Returns the disk after a crash, and after a clean close.
pub fn make() -> Result<[SimDisk; 2]> {
    live(SimDisk::new(1), |_, _| Ok(()))
}

/// Returns a disk with the [`VAULTS`] of the same database.
pub fn make_vaults() -> Result<SimDisk> {
    let (disk, task) = (SimDisk::new(1), Task::new());
    let vault = |name: &str| FolderVault::on(Arc::new(disk.clone()), format!("{VAULTS}/{name}"));
    let keep = |db: &Database, name: &str| match name {
        "full" => db.control().backup(&vault(name), None, &task).map(drop),
        "incremental" => db.control().backup(&vault(name), Some(&vault("full")), &task).map(drop),
        _ => db.control().archive(&vault(name), &task).map(drop),
    };
    live(disk.clone(), keep).map(|_| disk)
}

/// The one commit that came after the incremental backup.
pub fn commit_last(db: &Database) -> Result<()> {
    let slots = db.open_table("slots")?;
    db.transact(|txn| txn.insert(&slots, id(0), ""))
}

/// Calls `keep` with the name of each vault, when that is due.
fn live(disk: SimDisk, keep: impl Fn(&Database, &str) -> Result<()>) -> Result<[SimDisk; 2]> {
    let db = cramped(&disk).max_redo_bytes(1 << 20).open(PATH)?;
    db.create_area("side", "side.area")?;
    let tables = db.transact(|txn| {
        settings()
            .iter()
            .map(|(name, options)| txn.create_table_with(name, options))
            .collect::<Result<Vec<_>>>()
    })?;
    let ([_, log, packed, plain, slots], doomed) = (&tables[..], db.open_table("doomed")?) else {
        unreachable!()
    };
    let numbers = db.open_sequence("numbers")?;
    db.transact(|txn| {
        for number in 0..120 {
            [plain, packed]
                .into_iter()
                .try_for_each(|table| txn.put(table, key(number), record(number)))?;
        }
        txn.put(&doomed, "gone", record(1))
    })?;
    db.checkpoint()?;
    keep(&db, "full")?;

    // This holds the chores back, so that the files have ghosts and a pending list.
    let snapshot = db.snapshot()?;
    db.transact(|txn| {
        txn.delete_range(plain, key(100)..)?;
        txn.put(plain, key(1), "shrunk")?;
        txn.drop_table(&doomed)?;
        (1..=3).try_for_each(|number| txn.append(log, record(number)).map(drop))?;
        txn.put(slots, id(77), record(77))?;
        txn.next_value_from(&numbers, 1000)
    })?;
    let mut unfinished = db.begin()?;
    unfinished.delete(plain, key(5))?;
    unfinished.put(packed, key(6), record(51))?;
    unfinished.create_table("never committed")?;
    keep(&db, "incremental")?;
    commit_last(&db)?;
    keep(&db, "archive")?;
    let crashed = disk.after_power_cut(1);
    drop((unfinished, snapshot));
    db.close()?;
    Ok([crashed, disk])
}

/// Panics unless `db` holds just what [`make`] committed.
pub fn check(db: &Database) -> Result<()> {
    let rows = |count| (0..count).map(|number| (key(number), record(number)));
    let expected = Contents::from([
        ("empty".into(), [].into()),
        ("log".into(), (1..=3).map(|number| (id(number), record(number))).collect()),
        ("packed".into(), rows(120).collect()),
        ("plain".into(), rows(100).chain([(key(1), "shrunk".into())]).collect()),
        ("slots".into(), [(id(0), Bytes::new()), (id(77), record(77))].into()),
    ]);
    assert!(contents(db)? == expected);
    db.audit()?;
    let mut txn = db.begin()?;
    // This fails if a table has other settings.
    settings()
        .iter()
        .try_for_each(|(name, options)| txn.create_table_with(name, options).map(drop))?;
    let (log, numbers) = (txn.create_table("log")?, txn.sequence("numbers")?.expect("a sequence"));
    assert!(txn.append(&log, "")?.get() > 3 && txn.next_value(&numbers)? > 1000);
    txn.rollback()
}
