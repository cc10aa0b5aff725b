//! The kernel's own tables, in each organization, and a sequence.

use koda_kernel::{
    Bytes, Compression, Database, Organization, RecordId, Snapshot, TableOptions, Transaction,
};

use super::Result;
use crate::contents_of;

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

pub fn make(db: &Database) -> Result {
    db.create_area("side", "side.area")?;
    let mut txn = db.begin()?;
    for (name, options) in settings() {
        let table = txn.create_table_with(name, &options)?;
        if ["packed", "plain"].contains(&name) {
            (0..120).try_for_each(|number| txn.put(&table, key(number), record(number)))?;
        }
    }
    let doomed = txn.create_table("doomed")?;
    txn.put(&doomed, "gone", record(1))?;
    Ok(txn.commit()?)
}

/// The snapshot holds the chores back, so that the files have ghosts and a pending list. The transaction is
/// never committed.
pub fn change(db: &Database) -> Result<(Snapshot, Transaction)> {
    let plain = db.open_table("plain")?;
    let packed = db.open_table("packed")?;
    let log = db.open_table("log")?;
    let slots = db.open_table("slots")?;
    let doomed = db.open_table("doomed")?;
    let numbers = db.open_sequence("numbers")?;
    let snapshot = db.snapshot()?;
    db.transact(|txn| {
        txn.delete_range(&plain, key(100)..)?;
        txn.put(&plain, key(1), "shrunk")?;
        txn.drop_table(&doomed)?;
        (1..=3).try_for_each(|number| txn.append(&log, record(number)).map(drop))?;
        txn.put(&slots, id(77), record(77))?;
        txn.next_value_from(&numbers, 1000)
    })?;
    let mut unfinished = db.begin()?;
    unfinished.delete(&plain, key(5))?;
    unfinished.put(&packed, key(6), record(51))?;
    unfinished.create_table("never committed")?;
    Ok((snapshot, unfinished))
}

/// The one commit that came after the incremental backup.
pub fn commit_last(db: &Database) -> Result {
    let slots = db.open_table("slots")?;
    Ok(db.transact(|txn| txn.insert(&slots, id(0), ""))?)
}

pub fn check(db: &Database) -> Result {
    let rows = |count| (0..count).map(|number| (key(number), record(number)));
    let expected = crate::Contents::from([
        ("empty".into(), [].into()),
        ("log".into(), (1..=3).map(|number| (id(number), record(number))).collect()),
        ("packed".into(), rows(120).collect()),
        ("plain".into(), rows(100).chain([(key(1), "shrunk".into())]).collect()),
        ("slots".into(), [(id(0), Bytes::new()), (id(77), record(77))].into()),
    ]);
    let mut found = contents_of(&*db.snapshot()?)?;
    // The others have checks of their own.
    found.retain(|name, _| !name.contains([':', '.']));
    assert!(found == expected);

    let mut txn = db.begin()?;
    for (name, options) in settings() {
        // This fails if the table has other settings.
        txn.create_table_with(name, &options)?;
    }
    let log = txn.create_table("log")?;
    let numbers = txn.sequence("numbers")?.expect("a sequence");
    assert!(txn.append(&log, "")?.get() > 3 && txn.next_value(&numbers)? > 1000);
    let plain = txn.create_table("plain")?;
    let packed = txn.create_table("packed")?;
    txn.delete_range(&plain, ..key(50))?;
    txn.put(&packed, key(1), record(101))?;
    Ok(txn.commit()?)
}
