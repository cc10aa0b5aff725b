//! Opening read-only and in memory, and letting go in any order.

use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, Options, TableOptions, key};
use koda_tests::{PATH, contents, contents_of, cramped};

use crate::{create, files, fill, fresh, refused};

#[test]
fn a_read_only_open_refuses_every_write_and_changes_no_byte() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    let db = Database::open(&path).unwrap();
    db.create_area("outside", "../outside.area").unwrap();
    db.create_area("empty", "empty.area").unwrap();
    fill(&db, &create(&db, "t", TableOptions::new().area("outside")), 0..500, &[1; 1000]);
    db.open_sequence("s").unwrap();
    // This leaves chores for the next open, which must not do them.
    let table = db.open_table("t").unwrap();
    let _snapshot = db.snapshot().unwrap();
    db.transact(|txn| txn.delete(&table, key::from_u64(1))).unwrap();
    let expected = contents(&db).unwrap();
    db.close().unwrap();
    let before = files(dir.path());

    let db = Options::new().read_only(true).cache_bytes(0).open(&path).unwrap();
    let table = db.open_table("t").unwrap();
    let sequence = db.open_sequence("s").unwrap();
    let mut txn = db.begin().unwrap();
    let outcomes = [
        txn.put(&table, "k", ""),
        txn.put(&table, "k", [0; 50_000]),
        txn.delete_range(&table, ..).map(drop),
        txn.create_table("new").map(drop),
        txn.rename_table(&table, "new"),
        txn.truncate_table(&table),
        txn.drop_table(&table),
        txn.next_value(&sequence).map(drop),
        txn.commit().and_then(|()| db.checkpoint()),
        db.create_area("new", "new.area"),
        db.drop_area("empty"),
    ];
    outcomes.into_iter().for_each(|outcome| refused(outcome, ErrorKind::ReadOnly, "read-only"));
    assert!(contents(&db).unwrap() == expected);
    assert!(contents_of(&db.snapshot().unwrap()).unwrap() == expected);
    db.close().unwrap();
    refused(Options::new().read_only(true).open(dir.path().join("no")), ErrorKind::NotFound, "no");
    assert!(files(dir.path()) == before);
}

#[test]
fn readers_share_a_database_with_each_other_but_not_with_a_writer() {
    let dir = tempfile::tempdir().unwrap();
    let read = || Options::new().read_only(true).open(&dir);
    let writer = Database::open(&dir).unwrap();
    let shown = dir.path().to_str().unwrap();
    refused(read(), ErrorKind::InUse, shown);
    writer.close().unwrap();
    for reader in [read().unwrap(), read().unwrap()] {
        refused(Database::open(&dir), ErrorKind::InUse, shown);
        reader.close().unwrap();
    }
    Database::open(&dir).unwrap();
}

#[test]
fn a_read_only_open_says_when_recovery_is_needed() {
    for unfinished in [false, true] {
        let (disk, db, table) = fresh();
        fill(&db, &table, 0..10, b"");
        let expected = contents(&db).unwrap();
        let mut txn = db.begin().unwrap();
        if unfinished {
            txn.put(&table, "k", "").unwrap();
            db.checkpoint().unwrap();
        }
        let disk = disk.after_power_cut(0);
        let read = || cramped(&disk).read_only(true).open(PATH);
        refused(read(), ErrorKind::NeedsRecovery, PATH);
        assert_eq!(disk.io_count(), 0);
        cramped(&disk).open(PATH).unwrap().close().unwrap();
        let ios = disk.io_count();
        assert_eq!(contents(&read().unwrap()).unwrap(), expected);
        assert_eq!(disk.io_count(), ios);
    }
}

#[test]
fn databases_in_memory_are_apart_and_have_no_files() {
    let [first, second] = [(); 2].map(|()| Database::in_memory().unwrap());
    let dir = tempfile::tempdir().unwrap();
    first.create_area("a", dir.path().join("a.area")).unwrap();
    fill(&first, &create(&first, "t", TableOptions::new().area("a")), 0..100, &[1; 10_000]);
    first.checkpoint().unwrap();
    assert_eq!(contents(&first).unwrap()["t"].len(), 100);
    assert!(contents(&second).unwrap().is_empty() && files(dir.path()).is_empty());
}

#[test]
fn snapshots_and_all_else_can_be_dropped_in_any_order() {
    let disk = SimDisk::new(0);
    for seed in 0..100 {
        // This fails if anything of the last round still holds the database.
        let db = cramped(&disk).threads(true).open(PATH).unwrap();
        db.audit().unwrap();
        let table = db.open_table("t").unwrap();
        fill(&db, &table, 0..10, &[1; 9000]);
        let old = db.snapshot().unwrap();
        let mut cursor = table.cursor(..);
        cursor.next(&old).unwrap();
        assert_eq!(db.transact(|txn| txn.delete_range(&table, ..)).unwrap(), 10);
        let young = db.snapshot().unwrap();
        let mut txn = db.begin().unwrap();
        txn.put(&table, key::from_u64(1), "over a ghost").unwrap();
        txn.put(&table, "never committed", "").unwrap();
        if seed % 2 == 0 {
            db.clone().close().unwrap();
            refused(cursor.next(&old), ErrorKind::Closed, PATH);
        }
        let mut things: [Box<dyn Send + Sync>; 6] = [
            Box::new(db),
            Box::new(table),
            Box::new(txn),
            Box::new(cursor),
            Box::new(old),
            Box::new(young),
        ];
        fastrand::Rng::with_seed(seed).shuffle(&mut things);
    }
}
