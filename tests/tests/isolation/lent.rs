//! The snapshots that a transaction takes, and its reads of what is committed.

use koda_kernel::Isolation::{ReadCommitted, SerializableSnapshot};
use koda_kernel::{CommitPolicy, Database, ErrorKind, Result, Transaction, key};

use crate::{at, commit_stalled, failure, fill, fresh, get, is_writable, put, tidy};

#[test]
fn a_snapshot_sees_its_transaction_s_changes_even_later_ones() {
    let (db, table) = fresh();
    fill(&db, &table, 0..4, b"old");
    let mut txn = at(&db, ReadCommitted);
    let snapshot = txn.snapshot().unwrap();
    let mut cursor = table.cursor(..);
    cursor.next(&snapshot).unwrap().unwrap();
    fill(&db, &table, 3..5, b"new");
    let savepoint = txn.savepoint().unwrap();
    txn.delete(&table, key::from_u64(1)).unwrap();
    put(&mut txn, &table, 2, &"long".repeat(9000)).unwrap();
    let made = txn.create_table("made").unwrap();
    assert_eq!(cursor.next(&snapshot).unwrap().unwrap().1.len(), 36_000);
    assert!(snapshot.table("made").unwrap().is_some() && snapshot.reads_snapshot());
    txn.rollback_to(&savepoint).unwrap();
    assert_eq!(failure(snapshot.count(&made, ..)), Some(ErrorKind::TableGone));
    assert!(snapshot.range(&table, ..).map(|row| row.unwrap().1).eq(["old"; 4]));
    assert_eq!(txn.snapshot().unwrap().count(&table, ..).unwrap(), 5);
}

#[test]
fn it_fails_by_name_once_its_transaction_is_no_longer_open() {
    type End = fn(&Database, Transaction) -> Result<()>;
    let ends: [(End, _); 4] = [
        (|_, txn| txn.commit(), ErrorKind::SnapshotExpired),
        (|_, txn| txn.rollback(), ErrorKind::SnapshotExpired),
        (|_, txn| txn.prepare("g").map(drop), ErrorKind::SnapshotExpired),
        (
            |db, txn| db.control().abort(txn.id()).map(|()| std::mem::forget(txn)),
            ErrorKind::Aborted,
        ),
    ];
    for (end, kind) in ends {
        let (db, table) = fresh();
        let mut txn = db.begin().unwrap();
        (0..2).for_each(|n| put(&mut txn, &table, n, "").unwrap());
        let snapshot = txn.snapshot().unwrap();
        let mut cursor = table.cursor(..);
        cursor.next(&snapshot).unwrap().unwrap();
        end(&db, txn).unwrap();
        assert_eq!(failure(cursor.next(&snapshot)), Some(kind));
        assert_eq!(failure(snapshot.get(&table, "k")), Some(kind));
        assert_eq!(failure(snapshot.has_changed(&table, ..)), Some(kind));
        drop(snapshot);
        assert_eq!(db.stats().snapshots, 0);
        db.close().unwrap();
    }
}

#[test]
fn once_it_has_locked_it_sees_commits_that_are_not_durable() {
    let (db, table) = fresh();
    fill(&db, &table, 0..1, b"first");
    commit_stalled(&db, |txn| put(txn, &table, 0, "second"));
    let mut txn = at(&db, ReadCommitted);
    let before = txn.snapshot().unwrap();
    put(&mut txn, &table, 1, "").unwrap();
    let early = txn.snapshot().unwrap();
    drop(txn.snapshot().unwrap());
    // This one is younger, and yet sees less.
    let plain = db.snapshot().unwrap();
    commit_stalled(&db, |txn| put(txn, &table, 0, "third"));
    let last = txn.snapshot().unwrap();
    let check = || {
        let found = [&before, &plain, &early, &last].map(|it| get(it, &table, 0).unwrap());
        assert_eq!(found, ["first", "first", "second", "third"].map(str::as_bytes));
        assert_eq!(db.stats().snapshots, 4);
    };
    check();
    db.set_commit_policy(CommitPolicy::eager());
    db.transact(|other| other.delete(&table, key::from_u64(0))).unwrap();
    tidy(&db);
    check();
    drop((before, plain, early, last, txn));
    db.audit().unwrap();
    assert_eq!(db.stats().snapshot_bytes, 0);
}

#[test]
fn get_committed_sees_every_commit_and_its_own_changes_but_protects_nothing() {
    for record in ["short".to_owned(), "long".repeat(9000)] {
        let (db, table) = fresh();
        fill(&db, &table, 0..3, record.as_bytes());
        let mut txn = at(&db, SerializableSnapshot);
        let latest = |txn: &Transaction, n| txn.get_committed(&table, key::from_u64(n)).unwrap();
        assert_eq!(get(&txn, &table, 9), None);
        assert!(latest(&txn, 0).unwrap() == record && latest(&txn, 5).is_none());
        fill(&db, &table, 0..1, b"new");
        let mut writer = db.begin().unwrap();
        [0, 5].iter().for_each(|&n| put(&mut writer, &table, n, "dirty").unwrap());
        assert!(latest(&txn, 0).unwrap() == "new" && latest(&txn, 5).is_none());
        writer.truncate_table(&table).unwrap();
        assert!(latest(&txn, 1).unwrap() == record && txn.reads_snapshot());
        drop(writer);
        put(&mut txn, &table, 1, "own").unwrap();
        assert!(latest(&txn, 1).unwrap() == "own" && is_writable(&db, &table, 0));
    }
}

#[test]
fn l2_its_end_waits_for_just_the_commits_that_it_may_have_read() {
    let (db, table) = fresh();
    fill(&db, &table, 0..2, b"old");
    commit_stalled(&db, |txn| put(txn, &table, 1, "new"));
    let waits = |read: &dyn Fn(&Transaction)| {
        let txn = at(&db, ReadCommitted);
        read(&txn);
        !txn.commit_pipelined().unwrap().is_durable()
    };
    let latest = |txn: &Transaction, n| txn.get_committed(&table, key::from_u64(n)).unwrap();
    assert!(!waits(&|txn| assert_eq!(get(&txn.snapshot().unwrap(), &table, 1).unwrap(), b"old")));
    assert!(!waits(&|txn| assert_eq!(latest(txn, 0).unwrap(), "old")));
    assert!(waits(&|txn| assert_eq!(latest(txn, 1).unwrap(), "new")));
    assert!(waits(&|txn| assert!(txn.snapshot().unwrap().has_changed(&table, ..).unwrap())));
    assert!(waits(&|txn| {
        get(txn, &table, 0);
        assert_eq!(get(&txn.snapshot().unwrap(), &table, 1).unwrap(), b"new");
    }));
    db.set_commit_policy(CommitPolicy::eager());
}

#[test]
fn each_open_has_an_id_of_its_own() {
    let disk = koda_disk::SimDisk::new(0);
    let (db, _) = crate::open(koda_tests::roomy(&disk));
    let (copy, _) = crate::open(koda_tests::roomy(&disk.after_kill()));
    assert_eq!((db.id(), db.instance_id()), (copy.id(), db.clone().instance_id()));
    assert_ne!(db.instance_id(), copy.instance_id());
}
