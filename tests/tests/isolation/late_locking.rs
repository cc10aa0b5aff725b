//! `SerializableSnapshot`: reading with no locks, and locking all of that before the first write.

use std::thread;

use koda_kernel::Isolation::{ReadCommitted, Serializable, SerializableSnapshot};
use koda_kernel::{
    CommitPolicy, Database, Error, LockMode, LockWait, MAIN_AREA, Result, Table, Transaction, key,
};
use koda_tests::blocked;

use crate::{
    CONFLICT, REFUSED, at, commit_stalled, failure, fill, fresh, get, is_writable, put, tidy,
};

type Step = fn(&mut Transaction, &Table) -> Result<()>;

/// The even keys below 2,000.
fn evens() -> (Database, Table) {
    let (db, table) = fresh();
    let fill = |txn: &mut Transaction| (0..1000).try_for_each(|n| put(txn, &table, 2 * n, "old"));
    db.transact(fill).unwrap();
    (db, table)
}

/// It has read 10, the absent 11, all from 100 to 1,500, and the first and last rows beyond those.
fn reader(db: &Database, table: &Table) -> Transaction {
    let txn = at(db, SerializableSnapshot);
    assert!(get(&txn, table, 10).is_some() && get(&txn, table, 11).is_none());
    assert_eq!(txn.count(table, key::from_u64(100)..=key::from_u64(1500)).unwrap(), 701);
    table.cursor(key::from_u64(1601)..).next(&txn).unwrap().unwrap();
    table.cursor(..).prev(&txn).unwrap().unwrap();
    txn
}

const READ: [u64; 10] = [10, 11, 100, 777, 1000, 1500, 1601, 1602, 1998, 5000];
const UNREAD: [u64; 8] = [9, 12, 99, 1501, 1600, 1603, 1604, 1997];

#[test]
fn it_conflicts_with_changes_to_just_what_it_has_read() {
    let (db, table) = evens();
    for number in READ.into_iter().chain(UNREAD) {
        for deletes in [false, true].into_iter().take(2 - number as usize % 2) {
            let had = get(&db.snapshot().unwrap(), &table, number).is_some();
            let mut txn = reader(&db, &table);
            let delete =
                |txn: &mut Transaction| txn.delete(&table, key::from_u64(number)).map(drop);
            let write = |txn: &mut Transaction| put(txn, &table, number, "new");
            db.transact(|other| if deletes && had { delete(other) } else { write(other) }).unwrap();
            tidy(&db);
            let expected = CONFLICT.filter(|_| READ.contains(&number));
            assert_eq!(failure(put(&mut txn, &table, 1, "")), expected, "{number}");
            drop(txn);
            db.transact(|other| if had { write(other) } else { delete(other) }).unwrap();
        }
    }
    db.audit().unwrap();
}

#[test]
fn l5_every_way_to_lock_first_locks_and_checks_all_that_was_read() {
    let steps: [Step; 12] = [
        |txn, _| txn.start_locking(),
        |txn, table| put(txn, table, 1, ""),
        |txn, table| txn.delete_range(table, key::from_u64(2)..key::from_u64(5)).map(drop),
        |txn, table| txn.get_for_update(table, key::from_u64(2)).map(drop),
        |txn, table| table.cursor(..).for_update().next(txn).map(drop),
        |txn, table| txn.lock_row(table, "k", LockMode::Shared).map(drop),
        |txn, table| txn.lock_tag(table, "k", LockMode::Shared),
        |txn, table| txn.lock_table(table, LockMode::IntentShared),
        |txn, _| txn.lock_area(MAIN_AREA, LockMode::IntentShared),
        |txn, _| txn.create_table("new").map(drop),
        |txn, table| {
            txn.set_isolation(Serializable);
            txn.count(table, ..key::from_u64(3)).map(drop)
        },
        |txn, table| {
            txn.set_isolation(ReadCommitted);
            txn.get(table, "k").map(drop)
        },
    ];
    let (db, table) = evens();
    for (place, step) in steps.into_iter().enumerate() {
        let mut txn = reader(&db, &table);
        assert!(txn.reads_snapshot() && READ.iter().all(|&n| is_writable(&db, &table, n)));
        step(&mut txn, &table).unwrap();
        assert!(!txn.reads_snapshot() && db.stats().snapshots == 0, "{place}");
        assert!(READ.iter().all(|&n| !is_writable(&db, &table, n)), "{place}");
        assert!(UNREAD.iter().all(|&n| is_writable(&db, &table, n)), "{place}");
        drop(txn);
        let mut txn = reader(&db, &table);
        fill(&db, &table, 10..11, b"new");
        assert_eq!(failure(step(&mut txn, &table)), CONFLICT, "{place}");
    }
    let txn = reader(&db, &table);
    fill(&db, &table, 10..11, b"new");
    assert_eq!(failure(txn.prepare("g")), CONFLICT);
}

#[test]
fn it_conflicts_with_changes_to_the_tables_that_it_has_used() {
    let cases: [(Step, Step); 6] = [
        (|txn, table| txn.get(table, "k").map(drop), |txn, table| txn.truncate_table(table)),
        (|txn, table| txn.count(table, ..).map(drop), |txn, table| txn.drop_table(table)),
        (|txn, _| txn.table("t").map(drop), |txn, table| txn.rename_table(table, "u")),
        (|txn, _| txn.table("u").map(drop), |txn, _| txn.create_table("u").map(drop)),
        (|txn, _| txn.tables().map(drop), |txn, _| txn.create_table("u").map(drop)),
        (|txn, _| txn.sequence("s").map(drop), |txn, _| txn.create_sequence("s").map(drop)),
    ];
    for (place, (read, change)) in cases.into_iter().enumerate() {
        let (db, table) = fresh();
        let mut txn = at(&db, SerializableSnapshot);
        read(&mut txn, &table).unwrap();
        db.transact(|other| change(other, &table)).unwrap();
        assert_eq!(failure(txn.start_locking()), CONFLICT, "{place}");
    }
}

#[test]
fn after_a_conflict_it_holds_no_lock_and_can_only_read() {
    let (db, table) = evens();
    let mut txn = reader(&db, &table);
    let savepoint = txn.savepoint().unwrap();
    fill(&db, &table, 1000..1001, b"new");
    let error = put(&mut txn, &table, 1, "").unwrap_err();
    assert!(error.is_retryable() && error.to_string().contains("table \"t\""), "{error}");
    assert!(is_writable(&db, &table, 10));
    txn.rollback_to(&savepoint).unwrap();
    assert_eq!(get(&txn, &table, 1000).unwrap(), b"old");
    assert_eq!(failure(put(&mut txn, &table, 1, "")), CONFLICT);
    txn.set_isolation(ReadCommitted);
    assert_eq!(failure(put(&mut txn, &table, 1, "")), CONFLICT);
    txn.commit().unwrap();
    assert_eq!(db.stats().snapshots, 0);
    assert_eq!(get(&db.snapshot().unwrap(), &table, 1), None);
}

#[test]
fn a_commit_that_is_not_durable_is_neither_seen_nor_awaited_but_conflicts() {
    let (db, table) = evens();
    commit_stalled(&db, |txn| put(txn, &table, 10, "new"));
    let [first, second, mut third] = [(); 3].map(|()| reader(&db, &table));
    assert_eq!(get(&first, &table, 10).unwrap(), b"old");
    first.commit().unwrap();
    second.rollback().unwrap();
    assert_eq!(failure(third.start_locking()), CONFLICT);
    db.set_commit_policy(CommitPolicy::eager());
}

#[test]
fn it_waits_for_a_writer_under_way_even_if_it_skips() {
    for (number, commits) in [10, 777, 1000].into_iter().flat_map(|n| [(n, false), (n, true)]) {
        let (db, table) = evens();
        let mut writer = db.begin().unwrap();
        put(&mut writer, &table, number, "new").unwrap();
        let mut txn = reader(&db, &table);
        assert_eq!(failure(txn.start_locking()), REFUSED);
        assert!(txn.reads_snapshot() && is_writable(&db, &table, 11));
        txn.set_lock_wait(LockWait::SkipLocked);
        let outcome = thread::scope(|scope| {
            let waiter = blocked(scope, || db.stats().lock_waiters, || txn.start_locking());
            // The wait does not keep the writer from its own row.
            put(&mut writer, &table, number, "newer").unwrap();
            if commits { writer.commit() } else { writer.rollback() }.unwrap();
            waiter.join().unwrap()
        });
        assert_eq!(failure(outcome), CONFLICT.filter(|_| commits));
        assert_eq!(
            (txn.lock_wait(), is_writable(&db, &table, number)),
            (LockWait::SkipLocked, commits)
        );
    }
}

#[test]
fn a_cursor_goes_on_across_the_switch() {
    let (db, table) = evens();
    let mut txn = at(&db, SerializableSnapshot);
    let mut cursor = table.cursor(..);
    let mut next = |txn: &Transaction| key::to_u64(&cursor.next(txn).unwrap().unwrap().0).unwrap();
    assert!((0..5).all(|n| next(&txn) == 2 * n));
    fill(&db, &table, 41..42, b"");
    put(&mut txn, &table, 9, "").unwrap();
    let rest = Vec::from_iter((0..18).map(|_| next(&txn)));
    assert!(rest.into_iter().eq([9].into_iter().chain((10..=40).step_by(2)).chain([41])));
    assert!(!is_writable(&db, &table, 3) && !is_writable(&db, &table, 39));
}

#[test]
fn transact_locks_from_the_start_when_it_tries_again() {
    let (db, table) = evens();
    let mut attempts = Vec::new();
    let outcome = db.transact(|txn| {
        txn.set_isolation(SerializableSnapshot);
        attempts.push((txn.reads_snapshot(), get(txn, &table, 10).unwrap()));
        if is_writable(&db, &table, 10) {
            fill(&db, &table, 10..11, b"new");
        }
        let _ = put(txn, &table, 1, "done");
        Ok::<_, Error>(())
    });
    outcome.unwrap();
    assert_eq!(attempts, [(true, b"old".into()), (false, b"new".into())]);
    assert_eq!(get(&db.snapshot().unwrap(), &table, 1).unwrap(), b"done");
}

#[test]
fn past_its_limit_the_record_of_reads_grows_coarse_and_misses_nothing() {
    let (db, table) = fresh();
    let long = |number: u64| key::from_u64(number).repeat(190);
    // 100 is read. Either 1 or 3 lies between neighbours that are joined, and the last lies apart.
    let conflicts = [100, 1, 3, 1 << 20].map(|number| {
        let mut txn = at(&db, SerializableSnapshot);
        (0..3000).for_each(|n| drop(txn.get(&table, long(2 * n)).unwrap()));
        db.transact(|other| other.put(&table, long(number), "")).unwrap();
        failure(txn.start_locking()) == CONFLICT
    });
    assert!(matches!(conflicts, [true, true, _, false] | [true, _, true, false]), "{conflicts:?}");
}
