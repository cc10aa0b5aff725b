//! Transactions beside each other, in named orders.

use std::thread;
use std::time::Duration;

use koda_disk::{Fault, SimDisk};
use koda_kernel::{
    CommitPolicy, Database, Error, ErrorKind, LockWait, Result, Table, Transaction, key,
};
use koda_tests::{PATH, blocked, contents, roomy};

/// A table that holds `b`, `d` and `f`.
fn setup() -> (SimDisk, Database, Table) {
    let disk = SimDisk::new(0);
    let db = roomy(&disk).lock_timeout(Duration::MAX).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.transact(|txn| ["b", "d", "f"].iter().try_for_each(|key| txn.put(&table, key, "old")))
        .unwrap();
    (disk, db, table)
}

fn hasty(db: &Database) -> Transaction {
    let mut txn = db.begin().unwrap();
    txn.set_lock_wait(LockWait::Never);
    txn
}

/// No group is written until it has two commits.
fn hold_commits(db: &Database) {
    db.set_commit_policy(CommitPolicy::count(2, Duration::from_secs(3600)));
}

#[test]
fn l1_a_hot_row_is_free_before_its_commit_is_written() {
    let (_disk, db, table) = setup();
    hold_commits(&db);
    let before = db.stats();
    thread::scope(|scope| {
        let write = || db.transact(|txn| txn.put(&table, "b", "first"));
        let first = blocked(scope, || db.stats().commit_sleeps, write);
        let mut second = hasty(&db);
        assert_eq!(second.get_for_update(&table, "b").unwrap().unwrap(), "first");
        second.put(&table, "b", "second").unwrap();
        second.commit().unwrap();
        first.join().unwrap().unwrap();
    });
    assert_eq!((db.stats().commits - before.commits, db.stats().groups - before.groups), (2, 1));
}

#[test]
fn l2_no_outcome_leaves_a_reader_before_what_it_read_is_durable() {
    fn read(db: &Database, table: &Table) -> Transaction {
        let txn = db.begin().unwrap();
        assert_eq!(txn.get(table, "b").unwrap().unwrap(), "new");
        txn
    }
    let endings: [fn(&Database, &Table) -> Result<()>; 4] = [
        |db, table| read(db, table).commit(),
        |db, table| read(db, table).rollback(),
        |db, table| {
            drop(read(db, table));
            db.transact(|_| Ok(()))
        },
        |db, table| match db.transact(|txn| txn.insert(table, "b", "again")) {
            Err(error) if error.kind() == ErrorKind::KeyExists => Ok(()),
            other => other,
        },
    ];
    for (ending, write_fails) in endings.into_iter().flat_map(|e| [(e, false), (e, true)]) {
        let (disk, db, table) = setup();
        db.checkpoint().unwrap(); // So that no witness is due, which would flush the group.
        hold_commits(&db);
        thread::scope(|scope| {
            let sleeps = || db.stats().commit_sleeps;
            let writer = blocked(scope, sleeps, || db.transact(|txn| txn.put(&table, "b", "new")));
            let reader = blocked(scope, sleeps, || ending(&db, &table));
            if write_fails {
                disk.fail_after(0, Fault::PowerCut);
            }
            db.set_commit_policy(CommitPolicy::eager());
            assert_eq!(writer.join().unwrap().is_err(), write_fails);
            assert_eq!(reader.join().unwrap().is_err(), write_fails);
        });
    }
}

#[test]
fn l3_a_waiter_holds_no_latch_on_the_leaf() {
    let (_disk, db, table) = setup();
    let mut holder = db.begin().unwrap();
    holder.put(&table, "f", "new").unwrap();
    assert_eq!(holder.range(&table, "c".."d").count(), 0);
    thread::scope(|scope| {
        let waits = || db.stats().lock_waits;
        let read = || db.transact(|txn| txn.range(&table, "e"..).next().unwrap());
        let scan = blocked(scope, waits, read);
        let insert = blocked(scope, waits, || db.transact(|txn| txn.put(&table, "cc", "")));
        holder.put(&table, "a", "same leaf").unwrap();
        holder.commit().unwrap();
        assert_eq!(scan.join().unwrap().unwrap().1, "new");
        insert.join().unwrap().unwrap();
    });
}

#[test]
fn a_scan_locks_what_it_has_read_and_no_more() {
    let (_disk, db, table) = setup();
    let writable = || {
        let keys = ["a", "b", "c", "d", "e", "f", "g"].into_iter();
        keys.filter(|key| hasty(&db).put(&table, key, "").is_ok()).collect::<String>()
    };
    let txn = db.begin().unwrap();
    txn.range(&table, ..).next().unwrap().unwrap();
    assert_eq!(writable(), "cdefg");
    txn.range(&table, ..).next_back().unwrap().unwrap();
    assert_eq!(writable(), "cde");
    assert_eq!(txn.get(&table, "e").unwrap(), None);
    assert_eq!(writable(), "cd");
    drop(txn);
    assert_eq!(writable(), "abcdefg");
}

#[test]
fn of_two_that_fill_a_range_they_found_empty_only_one_commits() {
    let (_disk, db, table) = setup();
    let mut a = db.begin().unwrap();
    let mut b = db.begin().unwrap();
    let a_id = a.id();
    let b_id = b.id();
    assert_eq!(a.range(&table, "m".."p").count() + b.range(&table, "m".."p").count(), 0);
    thread::scope(|scope| {
        let a = blocked(scope, || db.stats().lock_waits, || a.put(&table, "n", "").and(a.commit()));
        let error = b.put(&table, "o", "").unwrap_err();
        assert!(error.kind() == ErrorKind::Deadlock && error.is_retryable());
        let names = [r#"key "o" of table "t""#.to_owned(), format!("{b_id} -> {a_id} -> {b_id}")];
        assert!(names.iter().all(|name| error.to_string().contains(name)), "{error}");
        a.join().unwrap().expect("the victim's locks are gone, though it has not been dropped");
        assert_eq!(b.get(&table, "b").unwrap_err().kind(), ErrorKind::Deadlock);
        assert_eq!(b.commit().unwrap_err().kind(), ErrorKind::Deadlock);
    });
    assert_eq!(Vec::from_iter(contents(&db).unwrap()["t"].keys().cloned()), ["b", "d", "f", "n"]);
}

#[derive(Debug, PartialEq)]
enum Own {
    Kernel(ErrorKind),
    Disguised,
}

impl From<Error> for Own {
    fn from(error: Error) -> Self {
        Own::Kernel(error.kind())
    }
}

#[test]
fn transact_retries_by_the_state_of_the_transaction_up_to_its_limit() {
    for (limit, expected) in [(1, Ok(2)), (0, Err(Own::Kernel(ErrorKind::Deadlock)))] {
        let db = roomy(&SimDisk::new(0)).max_restarts(limit).open(PATH).unwrap();
        let table = db.open_table("t").unwrap();
        let mut rival = db.begin().unwrap();
        rival.put(&table, "x", "rival").unwrap();
        let mut rival = Some(rival);
        let mut attempts = 0;
        let outcome = thread::scope(|scope| {
            let mut going_on: Option<thread::ScopedJoinHandle<'_, ()>> = None;
            db.transact(|txn| {
                attempts += 1;
                going_on.take().into_iter().for_each(|rival| rival.join().unwrap());
                txn.put(&table, "y", "mine")?;
                if let Some(mut rival) = rival.take() {
                    let table = &table;
                    let go_on = move || rival.put(table, "y", "rival").and(rival.commit()).unwrap();
                    going_on = Some(blocked(scope, || db.stats().lock_waits, go_on));
                }
                txn.put(&table, "x", "mine").map_err(|_| Own::Disguised)?;
                Ok(attempts)
            })
        });
        assert_eq!(outcome, expected);
        assert_eq!(db.transact(|_| Err::<(), _>(Own::Disguised)), Err(Own::Disguised));
    }
}

#[test]
fn k7_clients_that_read_and_then_write_the_same_place_seldom_deadlock() {
    const CLIENTS: u64 = 16;
    const COMMITS: u64 = 100 * CLIENTS;
    type Read = fn(&Transaction, &Table) -> Result<(u64, u64)>;
    fn number(bytes: &[u8]) -> u64 {
        key::to_u64(bytes).unwrap()
    }
    // Each gives the key to write, and the count so far.
    let reads: [Read; 3] = [
        |txn, table| Ok((0, number(&txn.get(table, key::from_u64(0))?.unwrap()))),
        |txn, table| Ok((0, number(&txn.range(table, ..).next().unwrap()?.1))),
        |txn, table| {
            let (key, record) = txn.range(table, ..).next_back().unwrap()?;
            Ok((number(&key) + 1, number(&record)))
        },
    ];
    for read in reads {
        let db = roomy(&SimDisk::new(0)).open(PATH).unwrap();
        let table = db.open_table("t").unwrap();
        db.transact(|txn| txn.put(&table, key::from_u64(0), key::from_u64(0))).unwrap();
        let add_one = |txn: &mut Transaction| {
            let (key, count) = read(txn, &table)?;
            thread::sleep(Duration::from_micros(1)); // Lets all the others read, if they may.
            txn.put(&table, key::from_u64(key), key::from_u64(count + 1))
        };
        let client = || (0..COMMITS / CLIENTS).for_each(|_| db.transact(add_one).unwrap());
        thread::scope(|scope| (0..CLIENTS).for_each(|_| drop(scope.spawn(client))));
        assert_eq!(db.transact(|txn| read(txn, &table)).unwrap().1, COMMITS);
        let deadlocks = db.stats().deadlocks;
        assert!(deadlocks < COMMITS / 2, "{deadlocks} deadlocks");
    }
}

#[test]
fn a_thread_that_waits_for_itself_times_out_naming_the_holder() {
    let (_disk, db, table) = setup();
    let mut first = db.begin().unwrap();
    let mut second = db.begin().unwrap();
    first.put(&table, "b", "first").unwrap();
    db.open_table("t").expect("opening a table does not wait for its writers");
    second.put(&table, "d", "second").unwrap();
    second.set_lock_wait(LockWait::Timeout(Duration::from_millis(2)));
    let error = second.put(&table, "b", vec![1; 50_000]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::LockTimeout);
    assert!(error.to_string().contains(&format!("transaction {} holds it", first.id())), "{error}");
    second.commit().expect("it can go on");
    drop(first);
    assert_eq!(
        Vec::from_iter(contents(&db).unwrap()["t"].values().cloned()),
        ["old", "second", "old"]
    );
}

#[test]
fn closing_ends_a_wait_for_a_lock() {
    let (_disk, db, table) = setup();
    let mut holder = db.begin().unwrap();
    holder.put(&table, "b", "new").unwrap();
    thread::scope(|scope| {
        let read = || db.transact(|txn| txn.get(&table, "b"));
        let waiter = blocked(scope, || db.stats().lock_waits, read);
        db.clone().close().unwrap();
        assert_eq!(waiter.join().unwrap().unwrap_err().kind(), ErrorKind::Closed);
    });
}

#[test]
fn a_panic_rolls_back_and_frees_the_locks() {
    let (_disk, db, table) = setup();
    let before = contents(&db).unwrap();
    let pages = db.audit().unwrap();
    let doomed = || {
        db.transact::<(), Error>(|txn| {
            txn.put(&table, "b", vec![1; 100_000])?;
            panic!("a bug in the application")
        })
    };
    assert!(thread::scope(|scope| scope.spawn(doomed).join()).is_err());
    assert_eq!((contents(&db).unwrap(), db.audit().unwrap()), (before, pages));
}

#[test]
fn dropping_a_table_waits_for_its_users_and_ends_its_handles() {
    let (_disk, db, table) = setup();
    let reader = db.begin().unwrap();
    reader.get(&table, "b").unwrap();
    assert_eq!(hasty(&db).drop_table(&table).unwrap_err().kind(), ErrorKind::LockTimeout);
    drop(reader);
    for commits in [false, true] {
        let mut dropper = db.begin().unwrap();
        dropper.drop_table(&table).unwrap();
        thread::scope(|scope| {
            let read = || db.transact(|txn| txn.get(&table, "b"));
            let late = blocked(scope, || db.stats().lock_waits, read);
            if commits { dropper.commit() } else { dropper.rollback() }.unwrap();
            let found = late.join().unwrap().map_err(|error| error.kind());
            assert_eq!(
                found,
                if commits { Err(ErrorKind::TableGone) } else { Ok(Some("old".into())) }
            );
        });
    }
    db.open_table("t").unwrap();
    assert_eq!(hasty(&db).put(&table, "k", "").unwrap_err().kind(), ErrorKind::TableGone);
}
