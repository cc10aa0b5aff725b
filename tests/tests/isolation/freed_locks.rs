//! Savepoints that free locks, and so let a deadlock's victim go on.

use std::thread;
use std::time::Duration;

use koda_kernel::Isolation::{self, ReadCommitted, Serializable, SerializableSnapshot};
use koda_kernel::{Database, ErrorKind, LockMode, LockWait, Transaction, key};
use koda_tests::blocked;

use crate::{REFUSED, at, failure, fill, fresh, get, is_writable, put, tidy};

fn survivor(db: &Database, level: Isolation) -> Transaction {
    let mut txn = at(db, level);
    txn.set_survives_deadlock(true);
    txn
}

#[test]
fn a_victim_with_a_savepoint_goes_back_to_it_and_both_commit() {
    for (level, has_savepoint) in
        [(ReadCommitted, true), (Serializable, true), (Serializable, false)]
    {
        let (db, table) = fresh();
        fill(&db, &table, 0..9, b"old");
        let mut other = db.begin().unwrap();
        (2..9).for_each(|n| put(&mut other, &table, n, "other").unwrap());
        let mut victim = survivor(&db, level);
        victim.set_lock_wait(LockWait::Forever);
        put(&mut victim, &table, 0, "kept").unwrap();
        let savepoint = has_savepoint.then(|| victim.savepoint().unwrap());
        put(&mut victim, &table, 1, "undone").unwrap();
        thread::scope(|scope| {
            let waiter =
                blocked(scope, || db.stats().lock_waiters, || put(&mut other, &table, 1, ""));
            let outcome = victim.delete_range(&table, key::from_u64(2)..);
            assert_eq!(failure(outcome), Some(ErrorKind::Deadlock));
            if let Some(savepoint) = &savepoint {
                assert_eq!(db.stats().lock_waiters, 1);
                victim.rollback_to(savepoint).unwrap();
            }
            waiter.join().unwrap().unwrap();
        });
        other.commit().unwrap();
        assert_eq!(victim.commit().is_ok(), has_savepoint);
        assert_eq!(get(&db.snapshot().unwrap(), &table, 0).unwrap() == b"kept", has_savepoint);
    }
}

#[test]
fn going_back_frees_later_locks_but_for_those_that_guard_serializable_reads() {
    for level in [ReadCommitted, Serializable] {
        let (db, table) = fresh();
        let whole = db.open_table("whole").unwrap();
        let mut txn = survivor(&db, level);
        txn.lock_row(&table, key::from_u64(0), LockMode::Shared).unwrap();
        put(&mut txn, &table, 1, "").unwrap();
        let savepoint = txn.savepoint().unwrap();
        txn.get_for_update(&table, key::from_u64(2)).unwrap();
        (0..4).for_each(|n| put(&mut txn, &table, n, "").unwrap());
        txn.insert(&table, key::from_u64(4), "").unwrap();
        txn.set_isolation(Serializable);
        txn.count(&table, key::from_u64(5)..key::from_u64(6)).unwrap();
        txn.set_isolation(level);
        txn.truncate_table(&whole).unwrap();
        let watch = db.watch(&table).unwrap();
        txn.rollback_to(&savepoint).unwrap();

        let frees = level == ReadCommitted;
        let writable = [0, 1, 2, 3, 4, 5].map(|n| is_writable(&db, &table, n));
        assert_eq!(writable, [false, false, frees, true, frees, frees], "{level:?}");
        assert!(watch.wait(Duration::ZERO).unwrap());
        let mut other = at(&db, Serializable);
        let readable = [0, 1, 2, 4].map(|n| other.get(&table, key::from_u64(n)).is_ok());
        assert_eq!(readable, [true, false, true, true]);
        assert_eq!(other.count(&whole, ..).unwrap(), 0);
        assert_eq!(failure(other.drop_table(&whole)), REFUSED.filter(|_| !frees));
    }
}

#[test]
fn reads_from_the_snapshot_and_the_locks_of_a_fallback_stay_locked() {
    let (db, table) = fresh();
    let mut txn = survivor(&db, SerializableSnapshot);
    get(&txn, &table, 0);
    txn.set_isolation(ReadCommitted);
    let savepoint = txn.savepoint().unwrap();
    (0..2).for_each(|n| put(&mut txn, &table, n, "").unwrap());
    txn.rollback_to(&savepoint).unwrap();
    assert!(!is_writable(&db, &table, 0) && is_writable(&db, &table, 1));
    put(&mut txn, &table, 1, "").unwrap();
    txn.on_rollback(|_| Ok(()));
    txn.rollback_to(&savepoint).unwrap();
    assert!(!is_writable(&db, &table, 1));
}

#[test]
fn snapshots_are_not_shown_the_versions_that_it_saved_under_a_freed_lock() {
    let (db, table) = fresh();
    fill(&db, &table, 0..2, b"old");
    fill(&db, &table, 10..400, &[0; 1000]);
    let mut txn = survivor(&db, ReadCommitted);
    let savepoint = txn.savepoint().unwrap();
    (0..2).for_each(|n| put(&mut txn, &table, n, "undone").unwrap());
    txn.rollback_to(&savepoint).unwrap();
    db.transact(|other| put(other, &table, 1, "new").and(other.delete(&table, key::from_u64(0))))
        .unwrap();
    tidy(&db);
    let snapshot = db.snapshot().unwrap();
    let check =
        || assert_eq!([0, 1].map(|n| get(&snapshot, &table, n)), [None, Some("new".into())]);
    put(&mut txn, &table, 0, "again").unwrap();
    check();
    // So many versions are searched where they are, until they have been sifted.
    (10..400).for_each(|n| put(&mut txn, &table, n, "").unwrap());
    txn.commit().unwrap();
    for _ in 0..40 {
        fill(&db, &table, 1..2, b"newer");
        check();
    }
}
