//! `Snapshot` isolation: one snapshot and its own changes, and the first updater wins.

use std::thread;

use koda_kernel::Isolation::{Serializable, Snapshot};
use koda_kernel::{ErrorKind, LockMode, LockWait, Result, Table, Transaction, key};
use koda_tests::blocked;

use crate::{CONFLICT, at, failure, fill, fresh, get, is_writable, put, tidy};

type Step = fn(&mut Transaction, &Table, [u8; 8]) -> Result<()>;

fn keys(txn: &Transaction, table: &Table) -> Vec<u64> {
    txn.range(table, ..).map(|row| key::to_u64(&row.unwrap().0).unwrap()).collect()
}

#[test]
fn it_reads_one_snapshot_and_its_own_changes_and_locks_only_those() {
    let (db, table) = fresh();
    fill(&db, &table, 0..4, b"old");
    let mut txn = at(&db, Snapshot);
    fill(&db, &table, 4..5, b"old");
    put(&mut txn, &table, 9, "own").unwrap();
    fill(&db, &table, 3..7, b"new");
    txn.delete(&table, key::from_u64(1)).unwrap();
    assert_eq!((keys(&txn, &table), txn.reads_snapshot()), (vec![0, 2, 3, 4, 9], true));
    assert_eq!(get(&txn, &table, 3).unwrap(), b"old");
    assert!(is_writable(&db, &table, 0) && !is_writable(&db, &table, 1));

    let made = txn.create_table("made").unwrap();
    put(&mut txn, &made, 1, "").unwrap();
    txn.rename_table(&made, "renamed").unwrap();
    db.open_table("later").unwrap();
    let savepoint = txn.savepoint().unwrap();
    txn.truncate_table(&made).unwrap();
    txn.drop_table(&table).unwrap();
    assert_eq!(Vec::from_iter(txn.tables().unwrap().iter().map(Table::name)), ["renamed"]);
    assert_eq!(txn.count(&made, ..).unwrap(), 0);
    assert_eq!(failure(txn.count(&table, ..)), Some(ErrorKind::TableGone));
    txn.rollback_to(&savepoint).unwrap();
    assert_eq!((keys(&txn, &made), keys(&txn, &table)), (vec![1], vec![0, 2, 3, 4, 9]));
    txn.commit().unwrap();
    db.audit().unwrap();
}

#[test]
fn claiming_a_key_that_has_changed_fails_only_that_call() {
    let claims: [Step; 5] = [
        |txn, table, key| txn.put(table, key, ""),
        |txn, table, key| txn.delete(table, key).map(drop),
        |txn, table, key| txn.get_for_update(table, key).map(drop),
        |txn, table, key| txn.lock_row(table, key, LockMode::Shared).map(drop),
        |txn, table, key| txn.insert(table, key, ""),
    ];
    for (place, claim) in claims.into_iter().enumerate() {
        let (db, table) = fresh();
        fill(&db, &table, 0..2, b"old");
        let mut txn = at(&db, Snapshot);
        assert_eq!(keys(&txn, &table), [0, 1]);
        // 0 is deleted, 1 updated and 2 inserted, and 3 comes and goes.
        fill(&db, &table, 1..4, b"new");
        for number in [0, 3] {
            db.transact(|other| other.delete(&table, key::from_u64(number))).unwrap();
        }
        tidy(&db);
        for number in 0..4 {
            let exists = place == 4 && (1..3).contains(&number);
            let expected = if exists { Some(ErrorKind::KeyExists) } else { CONFLICT };
            assert_eq!(failure(claim(&mut txn, &table, key::from_u64(number))), expected);
            assert_eq!(is_writable(&db, &table, number), !exists);
        }
        claim(&mut txn, &table, key::from_u64(4)).unwrap();
        txn.commit().unwrap();
        db.audit().unwrap();
    }
}

#[test]
fn it_waits_for_a_writer_and_wins_if_that_rolls_back() {
    for commits in [false, true] {
        let (db, table) = fresh();
        let mut writer = db.begin().unwrap();
        put(&mut writer, &table, 1, "first").unwrap();
        let mut txn = at(&db, Snapshot);
        txn.set_lock_wait(LockWait::Forever);
        let outcome = thread::scope(|scope| {
            let waiter =
                blocked(scope, || db.stats().lock_waiters, || put(&mut txn, &table, 1, ""));
            if commits { writer.commit() } else { writer.rollback() }.unwrap();
            waiter.join().unwrap()
        });
        assert_eq!(failure(outcome), CONFLICT.filter(|_| commits));
    }
}

#[test]
fn a_scan_for_update_claims_the_rows_of_the_snapshot() {
    let (db, table) = fresh();
    fill(&db, &table, 1..5, b"old");
    let mut txn = at(&db, Snapshot);
    txn.set_lock_wait(LockWait::SkipLocked);
    assert_eq!(keys(&txn, &table), [1, 2, 3, 4]);
    fill(&db, &table, 0..1, b"new");
    db.transact(|other| other.delete(&table, key::from_u64(4))).unwrap();
    let mut holder = db.begin().unwrap();
    put(&mut holder, &table, 1, "").unwrap();
    let mut cursor = table.cursor(..).for_update();
    assert_eq!(key::to_u64(&cursor.next(&txn).unwrap().unwrap().0), Some(2));
    assert!(!is_writable(&db, &table, 2) && is_writable(&db, &table, 3));
    assert_eq!(key::to_u64(&cursor.next(&txn).unwrap().unwrap().0), Some(3));
    assert_eq!(failure(cursor.next(&txn)), CONFLICT);
    assert_eq!(failure(txn.delete_range(&table, ..)), CONFLICT);
    assert_eq!(keys(&txn, &table), [1, 2, 3, 4]);
}

#[test]
fn it_can_lock_for_a_while_and_go_back_to_the_same_snapshot() {
    let (db, table) = fresh();
    fill(&db, &table, 0..2, b"old");
    let mut txn = at(&db, Snapshot);
    assert_eq!(keys(&txn, &table), [0, 1]);
    fill(&db, &table, 0..3, b"new");
    txn.set_isolation(Serializable);
    assert!(!txn.reads_snapshot() && txn.has_changed(&table, ..).unwrap());
    assert_eq!(get(&txn, &table, 0).unwrap(), b"new");
    put(&mut txn, &table, 1, "own").unwrap();
    txn.set_isolation(Snapshot);
    assert_eq!((keys(&txn, &table), get(&txn, &table, 0).unwrap()), (vec![0, 1], b"old".into()));
    assert!(!is_writable(&db, &table, 0));
    put(&mut txn, &table, 1, "own again").unwrap();
    assert_eq!(failure(put(&mut txn, &table, 0, "")), CONFLICT);

    txn.prepare("g").unwrap();
    assert_eq!(db.stats().snapshots, 0);
    db.commit_prepared("g").unwrap();
    assert_eq!(get(&db.snapshot().unwrap(), &table, 1).unwrap(), b"own again");
}

#[test]
fn a_table_that_was_truncated_or_made_since_takes_no_write() {
    let (db, table) = fresh();
    fill(&db, &table, 0..1, b"old");
    let mut txn = at(&db, Snapshot);
    assert_eq!(keys(&txn, &table), [0]);
    db.transact(|other| other.truncate_table(&table)).unwrap();
    let later = db.open_table("later").unwrap();
    assert_eq!(failure(put(&mut txn, &table, 5, "")), CONFLICT);
    assert_eq!(failure(put(&mut txn, &later, 5, "")), CONFLICT);
    assert_eq!(failure(txn.create_table("later")), CONFLICT);
    assert_eq!(keys(&txn, &table), [0]);
}
