//! Asking whether keys have changed since a snapshot (S6).

use koda_kernel::Isolation::{ReadCommitted, SerializableSnapshot, Snapshot};
use koda_kernel::{CommitPolicy, Database, Reader, Table, Task, key};

use crate::{CONFLICT, at, commit_stalled, failure, fill, fresh, get, put, tidy};

fn changed(reader: &Reader, table: &Table, numbers: std::ops::Range<u64>) -> Vec<u64> {
    let has = |n| reader.has_changed(table, key::from_u64(n)..=key::from_u64(n)).unwrap();
    numbers.filter(|&n| has(n)).collect()
}

fn come_and_go(db: &Database, table: &Table, number: u64) {
    db.transact(|txn| put(txn, table, number, "").and(txn.delete(table, key::from_u64(number))))
        .unwrap();
}

#[test]
fn s6_every_kind_of_reader_is_told_of_just_the_committed_changes() {
    for kind in 0..4 {
        let (db, table) = fresh();
        fill(&db, &table, 0..6, b"old");
        let txn = at(&db, [ReadCommitted, ReadCommitted, Snapshot, SerializableSnapshot][kind]);
        assert!(!txn.has_changed(&table, ..).unwrap());
        let snapshot = match kind {
            0 => db.snapshot().ok(),
            1 => txn.snapshot().ok(),
            _ => None,
        };
        let reader = snapshot.as_deref().unwrap_or(&txn);
        get(reader, &table, 0);
        fill(&db, &table, 1..3, b"new");
        db.transact(|other| other.delete(&table, key::from_u64(3))).unwrap();
        [7, 8].into_iter().for_each(|number| come_and_go(&db, &table, number));
        db.transact(|other| {
            let savepoint = other.savepoint()?;
            put(other, &table, 0, "undone")?;
            other.rollback_to(&savepoint).and_then(|()| put(other, &table, 6, "new"))
        })
        .unwrap();
        tidy(&db);
        let mut writer = db.begin().unwrap();
        [2, 4, 8, 9, 4].into_iter().for_each(|n| put(&mut writer, &table, n, "dirty").unwrap());
        commit_stalled(&db, |other| put(other, &table, 5, "new"));
        assert_eq!(changed(reader, &table, 0..12), [1, 2, 3, 5, 6, 7, 8], "{kind}");
        assert!(reader.has_changed(&table, key::from_u64(7)..).unwrap());
        assert!(!reader.has_changed(&table, key::from_u64(9)..).unwrap());
        db.set_commit_policy(CommitPolicy::eager());
        drop((writer, snapshot, txn));
        db.audit().unwrap();
    }
}

#[test]
fn own_changes_do_not_count_but_those_under_them_and_to_the_table_do() {
    let (db, table) = fresh();
    let mut txn = at(&db, ReadCommitted);
    let snapshot = txn.snapshot().unwrap();
    fill(&db, &table, 1..2, b"new");
    (0..3).for_each(|n| put(&mut txn, &table, n, "own").unwrap());
    assert_eq!(changed(&snapshot, &table, 0..3), [1]);
    assert!(!txn.has_changed(&table, ..).unwrap());
    drop((snapshot, txn));

    let snapshot = db.snapshot().unwrap();
    let mut txn = db.begin().unwrap();
    txn.truncate_table(&table).unwrap();
    assert!(!snapshot.has_changed(&table, ..).unwrap());
    txn.commit().unwrap();
    assert_eq!(changed(&snapshot, &table, 0..2), [0, 1]);
}

#[test]
fn of_many_keys_that_came_and_went_none_is_missed_and_a_transaction_is_told_exactly() {
    let (db, table) = fresh();
    let plain = db.snapshot().unwrap();
    (0..300).for_each(|n| come_and_go(&db, &table, 2 * n));
    tidy(&db);
    let found = changed(&plain, &table, 0..700);
    assert!((0..300).all(|n| found.contains(&(2 * n))));
    assert!(found.iter().filter(|&&n| n >= 90).copied().eq((90..600).step_by(2)));

    let txn = at(&db, Snapshot);
    get(&txn, &table, 0);
    (0..300).for_each(|n| come_and_go(&db, &table, 2 * n + 1));
    tidy(&db);
    assert!(changed(&txn, &table, 0..700).into_iter().eq((1..600).step_by(2)));
}

#[test]
fn a_compaction_changes_nothing_and_hides_no_change() {
    let (db, filler) = fresh();
    fill(&db, &filler, 0..2000, &[0; 900]);
    let table = db.open_table("late").unwrap();
    fill(&db, &table, 0..2, &[1; 20_000]);
    // This record's pages are at the end of the file, and are written before there is room below.
    let mut writer = db.begin().unwrap();
    writer.put(&table, key::from_u64(1), [2; 20_000]).unwrap();
    db.transact(|txn| txn.drop_table(&filler)).unwrap();

    let (mut txn, mut late) = (at(&db, Snapshot), at(&db, SerializableSnapshot));
    get(&txn, &table, 0);
    late.table("late").unwrap().unwrap();
    get(&late, &table, 0);
    assert_eq!(late.count(&table, ..key::from_u64(1)).unwrap(), 1);
    writer.commit().unwrap();
    let commits = db.stats().commits;
    db.control().compact(&Task::new()).unwrap();
    assert!(db.stats().commits >= commits + 2, "both records are written again");

    assert_eq!(changed(&txn, &table, 0..2), [1]);
    late.start_locking().unwrap();
    drop(late);
    put(&mut txn, &table, 0, "").unwrap();
    assert_eq!(failure(put(&mut txn, &table, 1, "")), CONFLICT);
}
