//! An attached database is an ordinary one.

use std::time::Duration;

use koda_kernel::{
    Database, Error, ErrorKind, Isolation, LockMode, LockWait, Options, Organization, Result,
    TableOptions, key,
};
use koda_tests::{History, Shapes, blocked};

use super::{get, kind, pair, share};

#[test]
fn random_histories_agree_with_the_model_from_owner_to_owner() {
    for (seed, long_records_percent) in [(1, 1), (2, 30)] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        let mut owner = Some(Database::open(&path).unwrap());
        let db = share(&path);
        let shapes = Shapes { keys: 2000, long_keys_percent: 10, long_records_percent };
        let mut history = History::new(seed, shapes);
        history.waits = true;
        for round in 0..3 {
            history.resume(&db);
            history.run(&db, 700).unwrap();
            history.check(&db).unwrap();
            // The second owner is another open, and the third is the attached handle itself.
            drop(owner.take());
            owner = (round == 0).then(|| Database::open(&path).unwrap());
        }
        assert!(history.commits > 20);
    }
}

#[test]
fn errors_have_the_kinds_and_the_words_of_the_owners() {
    let (_folder, owner, db, _) = pair();
    let errors = |db: &Database| {
        let table = db.open_table("t").unwrap();
        let gone = db.open_table("gone").unwrap();
        db.transact(|txn| txn.drop_table(&gone)).unwrap();
        db.checkpoint().unwrap();
        let by_entry = TableOptions::new().organization(Organization::ByEntry);
        let mut txn = db.begin().unwrap();
        let log = txn.create_table_with("log", &by_entry).unwrap();
        txn.put(&table, "k", "v").unwrap();
        let savepoint = db.begin().unwrap().savepoint().unwrap();
        let other = Database::in_memory().unwrap().open_table("other").unwrap();
        let errors = [
            txn.insert(&table, "k", "v"),
            txn.put(&table, [0; 2000], ""),
            txn.put(&log, key::from_u64(7), ""),
            txn.put(&gone, "k", ""),
            txn.put(&other, "k", ""),
            txn.append(&table, "").map(drop),
            txn.lock_row(&table, "k", LockMode::IntentShared).map(drop),
            txn.lock_area("nowhere", LockMode::Shared),
            txn.create_table("").map(drop),
            txn.create_table_with("t", &by_entry).map(drop),
            txn.rename_table(&table, "log"),
            txn.rollback_to(&savepoint),
            txn.release(savepoint),
            db.commit_prepared("nothing"),
            db.drop_area("nowhere"),
        ];
        assert_eq!(txn.get(&table, "k").unwrap().unwrap(), "v");
        errors
            .map(|outcome| outcome.map_err(|error| (error.kind(), error.to_string())).unwrap_err())
    };
    assert_eq!(errors(&db), errors(&owner));
}

#[test]
fn h1_a_put_that_was_held_back_fails_in_its_own_place() {
    let (folder, owner, _, _) = pair();
    let db = Options::new().share(true).lock_timeout(Duration::ZERO).open(&folder).unwrap();
    let table = db.open_table("t").unwrap();
    let mut holder = owner.begin().unwrap();
    holder.put(&owner.open_table("t").unwrap(), "held", "").unwrap();
    let mut seen = Vec::new();
    let outcome = db.transact(|txn| {
        seen.push(kind(txn.put(&table, "held", "")));
        txn.put(&table, "free", "v")
    });
    outcome.unwrap();
    assert_eq!(seen, [None, Some(ErrorKind::LockTimeout)]);
    assert_eq!(get(&db, &table, "free").unwrap(), "v");
    // Nothing can run this one again, so it is told at once.
    assert_eq!(kind(db.begin().unwrap().put(&table, "held", "")), Some(ErrorKind::LockTimeout));
}

#[test]
fn puts_travel_in_batches_in_transact_and_in_a_table_that_is_locked_whole() {
    let (_folder, owner, db, table) = pair();
    let journal = || owner.stats().journal_end_lsn;
    let hundred = |txn: &mut koda_kernel::Transaction| -> Result<()> {
        let before = journal();
        (0..100).try_for_each(|n| txn.put(&table, key::from_u64(n), "v"))?;
        assert_eq!(journal(), before);
        assert_eq!(txn.count(&table, ..)?, 100);
        Ok(())
    };
    db.transact(hundred).unwrap();
    let mut txn = db.begin().unwrap();
    txn.truncate_table(&table).unwrap();
    txn.put(&table, key::from_u64(0), "v").unwrap();
    hundred(&mut txn).unwrap();
}

#[test]
fn a_scan_waits_only_for_its_first_row_and_sees_its_own_writes() {
    let (_folder, owner, db, table) = pair();
    let put_all = |txn: &mut koda_kernel::Transaction| {
        (0..9000).try_for_each(|n| txn.put(&table, key::from_u64(n), [1; 200]))
    };
    db.transact(put_all).unwrap();
    let snapshot = db.snapshot().unwrap();
    let number = |row: Result<(koda_kernel::Bytes, _)>| key::to_u64(&row.unwrap().0).unwrap();
    let both =
        snapshot.range(&table, ..).map(number).zip(snapshot.range(&table, ..).rev().map(number));
    assert!(both.eq((0..9000).zip((0..9000).rev())));

    let mut holder = owner.begin().unwrap();
    holder.put(&owner.open_table("t").unwrap(), key::from_u64(700), "").unwrap();
    let mut txn = db.begin().unwrap();
    txn.set_lock_wait(LockWait::Forever);
    assert!(txn.range(&table, ..).take(700).map(number).eq(0..700));
    drop(holder);
    let mut cursor = table.cursor(key::from_u64(8000)..);
    let mut count = 0;
    while let Some((found, _)) = cursor.next(&txn).unwrap() {
        txn.delete(&table, key::from_u64(key::to_u64(&found).unwrap() + 1)).unwrap();
        count += 1;
    }
    assert_eq!(count, 500);
}

#[test]
fn a_deadlock_is_retried_and_a_wait_can_be_interrupted() {
    let (_folder, owner, db, table) = pair();
    std::thread::scope(|scope| {
        for keys in [["a", "b"], ["b", "a"]] {
            let (db, table) = (&db, &table);
            let add = move |txn: &mut koda_kernel::Transaction| {
                keys.iter().try_for_each(|key| {
                    let old = txn.get_for_update(table, key)?.unwrap_or_default();
                    txn.put(table, key, [&old[..], b"x"].concat())
                })
            };
            scope.spawn(move || (0..100).for_each(|_| db.transact(add).unwrap()));
        }
    });
    assert_eq!(["a", "b"].map(|key| get(&db, &table, key).unwrap().len()), [200; 2]);

    let (holder, waiter) = (db.begin().unwrap(), db.begin().unwrap());
    holder.get_for_update(&table, "a").unwrap();
    let id = waiter.id();
    std::thread::scope(|scope| {
        let wait = || waiter.get_for_update(&table, "a");
        let waiting = blocked(scope, || owner.stats().lock_waiters, wait);
        db.interrupt(id);
        assert_eq!(kind(waiting.join().unwrap()), Some(ErrorKind::Cancelled));
    });
    db.control().abort(id).unwrap();
    assert_eq!(kind(waiter.commit()), Some(ErrorKind::Aborted));
}

#[test]
fn a_snapshot_transaction_meets_a_conflict_and_lends_its_own_changes() {
    let (_folder, _owner, db, table) = pair();
    let mut txn = db.begin().unwrap();
    txn.set_isolation(Isolation::Snapshot);
    txn.put(&table, "own", "v").unwrap();
    let lent = txn.snapshot().unwrap();
    db.transact(|other| other.put(&table, "k", "new")).unwrap();
    assert!(txn.reads_snapshot() && txn.has_changed(&table, "k"..="k").unwrap());
    assert_eq!(txn.get_committed(&table, "k").unwrap().unwrap(), "new");
    assert_eq!(kind(txn.put(&table, "k", "mine")), Some(ErrorKind::Conflict));
    assert_eq!(lent.count(&table, ..).unwrap(), 1);
    txn.commit().unwrap();
    assert_eq!(kind(lent.get(&table, "own")), Some(ErrorKind::SnapshotExpired));
}

#[test]
fn fallbacks_run_here_even_for_a_prepared_transaction() {
    let (_folder, _owner, db, table) = pair();
    for (key, prepares) in [("dropped", false), ("prepared", true)] {
        let mut txn = db.begin().unwrap();
        let own = table.clone();
        txn.put(&table, key, "work").unwrap();
        txn.on_rollback(move |txn| txn.insert(&own, key, "fallback"));
        if prepares {
            txn.prepare("g").unwrap();
            assert_eq!(db.prepared().unwrap()[0].id, "g");
            db.rollback_prepared("g").unwrap();
        } else {
            drop(txn);
        }
        assert_eq!(get(&db, &table, key).unwrap(), "fallback");
    }
    assert_eq!(db.prepared().unwrap(), []);
}

#[test]
fn async_calls_and_consumers_work_and_no_marker_shows() {
    let (_folder, _owner, db, table) = pair();
    db.transact(|txn| txn.stream_changes(&table, true)).unwrap();
    let copy = db.consumer_snapshot("c").unwrap().unwrap();
    let own = table.clone();
    db.transact_async(move |txn| txn.put(&own, "k", "v")).wait().unwrap();
    assert_eq!(copy.count(&table, ..).unwrap(), 0);
    db.transact(|txn| txn.acknowledge_snapshot(&copy)).unwrap();
    let consumer = db.consumer("c").unwrap();
    let batch = consumer.wait(Duration::MAX).unwrap().unwrap();
    assert_eq!(Vec::from_iter(batch.changes().iter().map(|change| &change.key)), ["k"]);
    db.transact(|txn| txn.acknowledge(&batch)).unwrap();
    assert!(consumer.wait(Duration::ZERO).unwrap().is_none());
    let names = db.read_async(|all| Ok::<_, Error>(all.tables()?.len() + all.sequences()?.len()));
    assert_eq!(names.wait().unwrap(), 1);
    assert_eq!(db.control().verify(&koda_kernel::Task::new()).unwrap().faults, []);
}

#[test]
fn a_plain_open_is_refused_and_a_read_only_one_cannot_write() {
    let (folder, _owner, db, table) = pair();
    assert_eq!(kind(Database::open(&folder)), Some(ErrorKind::InUse));
    db.transact(|txn| txn.put(&table, "k", "v")).unwrap();
    let reader = Options::new().share(true).read_only(true).open(&folder).unwrap();
    let seen = reader.open_table("t").unwrap();
    assert_eq!(get(&reader, &seen, "k").unwrap(), "v");
    assert_eq!(kind(reader.transact(|txn| txn.put(&seen, "k", ""))), Some(ErrorKind::ReadOnly));
    assert_eq!(kind(reader.open_table("new")), Some(ErrorKind::ReadOnly));
    assert_eq!(kind(reader.consumer("c")), Some(ErrorKind::ReadOnly));
    db.consumer("c").and_then(|_| reader.consumer("c")).unwrap();
    let mut control = reader.control();
    assert_eq!(kind(control.stream_changes("t", true)), Some(ErrorKind::ReadOnly));
    assert_eq!(control.consumers().unwrap().len(), 1);
}

#[test]
fn closing_rolls_back_and_settles_receipts() {
    let (_folder, owner, db, table) = pair();
    let mut open = db.begin().unwrap();
    open.put(&table, "open", "").unwrap();
    db.set_commit_policy(super::STALLED);
    let mut txn = db.begin().unwrap();
    txn.put(&table, "k", "v").unwrap();
    let receipt = txn.commit_pipelined().unwrap();
    assert!(!receipt.is_durable());
    db.clone().close().unwrap();
    receipt.wait().unwrap();
    assert_eq!(owner.stats().active_transactions, 0);
    assert_eq!([kind(open.commit()), kind(db.begin())], [Some(ErrorKind::Closed); 2]);
}

#[test]
fn an_expired_snapshot_says_so_though_its_table_has_been_forgotten() {
    let (_folder, owner, db, table) = pair();
    db.transact(|txn| txn.put(&table, "k", [0; 1000])).unwrap();
    let snapshot = db.snapshot().unwrap();
    db.control().set(koda_kernel::Setting::MaxSnapshotBytes(0)).unwrap();
    db.transact(|txn| txn.put(&table, "k", "new")).unwrap();
    db.transact(|txn| txn.drop_table(&table)).unwrap();
    owner.audit().unwrap();
    assert_eq!(kind(snapshot.get(&table, "k")), Some(ErrorKind::SnapshotExpired));
}

#[test]
fn a_close_does_not_wait_for_the_commit_policy() {
    let (_folder, owner, db, table) = pair();
    db.set_commit_policy(super::STALLED);
    let mut txn = db.begin().unwrap();
    txn.put(&table, "k", "v").unwrap();
    std::thread::scope(|scope| {
        let commit = scope.spawn(|| txn.commit());
        super::until(|| owner.stats().active_transactions == 0);
        db.clone().close().unwrap();
        commit.join().unwrap().unwrap();
    });
}
