//! Locking a row or a tag by hand.

use std::thread;

use koda_disk::SimDisk;
use koda_kernel::Isolation::{ReadCommitted, Serializable};
use koda_kernel::LockMode::{Exclusive, IntentShared, Shared, Update};
use koda_kernel::{ErrorKind, LockWait, key};
use koda_tests::short::refused;
use koda_tests::{blocked, roomy};

use crate::{REFUSED, at, begin, failure, fill, fresh, get, is_writable, open, put};

#[test]
fn a_row_stays_locked_in_its_mode_whether_or_not_it_is_there() {
    let (db, table) = fresh();
    fill(&db, &table, 0..1, b"old");
    let modes = [Shared, Update, Exclusive];
    for (number, (first, second)) in (0..9).map(|n| (n as u64 % 2, (modes[n / 3], modes[n % 3]))) {
        let key = key::from_u64(number);
        let [mut holder, mut other] = [(); 2].map(|()| at(&db, ReadCommitted));
        assert_eq!(holder.lock_row(&table, key, first).unwrap().is_some(), number == 0);
        get(&holder, &table, number);
        assert!(!is_writable(&db, &table, number));
        let shares = matches!((first, second), (Shared, Shared | Update) | (Update, Shared));
        assert_eq!(failure(other.lock_row(&table, key, second)), REFUSED.filter(|_| !shares));
        other.lock_row(&table, "free", second).unwrap();
    }
    let mut txn = db.begin().unwrap();
    refused(txn.lock_row(&table, "k", IntentShared), ErrorKind::InvalidInput, "a row cannot");
    refused(txn.lock_tag(&table, "k", Update), ErrorKind::InvalidInput, "a tag cannot");
}

#[test]
fn shared_rows_take_no_turns() {
    let (db, table) = fresh();
    let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
    [&first, &second].iter().for_each(|txn| drop(get(txn, &table, 0)));
    thread::scope(|scope| {
        let waiter = blocked(scope, || db.stats().lock_waiters, || put(&mut first, &table, 0, ""));
        assert!(put(&mut second, &table, 0, "").and(waiter.join().unwrap()).is_err());
    });
    drop((first, second));
    let waits = db.stats().lock_waits;
    let mut holders = [(); 3].map(|()| db.begin().unwrap());
    holders
        .iter_mut()
        .for_each(|txn| drop(txn.lock_row(&table, key::from_u64(0), Shared).unwrap()));
    assert_eq!(db.stats().lock_waits, waits);
}

#[test]
fn tags_meet_only_each_other_and_changes_to_their_table() {
    let (db, table) = fresh();
    let key = key::from_u64(0);
    let [mut first, mut second, mut third] = [(); 3].map(|()| at(&db, Serializable));
    first.lock_tag(&table, key, Shared).unwrap();
    second.lock_tag(&table, key, Shared).unwrap();
    refused(third.lock_tag(&table, key, Exclusive), ErrorKind::LockTimeout, "tag");
    assert_eq!(failure(third.drop_table(&table)), REFUSED);
    third.lock_table(&table, Shared).unwrap();
    second.lock_tag(&table, "other", Exclusive).unwrap();
    drop(third);
    put(&mut first, &table, 0, "").unwrap();
    first.commit().unwrap();
    put(&mut second, &table, 0, "").unwrap();
}

#[test]
fn many_tags_become_one_lock_that_leaves_the_rows_free() {
    let (db, table) = fresh();
    let mut txn = db.begin().unwrap();
    (0..4096).for_each(|n| txn.lock_tag(&table, key::from_u64(n), Shared).unwrap());
    let mut other = begin(&db, LockWait::Never);
    assert_eq!(failure(other.lock_tag(&table, "never taken", Exclusive)), REFUSED);
    other.lock_tag(&table, "never taken", Shared).unwrap();
    assert!(is_writable(&db, &table, 0));
}

#[test]
fn a_prepared_transaction_keeps_its_tags_across_a_restart() {
    let disk = SimDisk::new(0);
    let (db, table) = open(roomy(&disk));
    let mut txn = db.begin().unwrap();
    txn.lock_tag(&table, "tag", Shared).unwrap();
    put(&mut txn, &table, 0, "").unwrap();
    txn.prepare("g").unwrap();
    let (db, table) = open(roomy(&disk.after_power_cut(0)));
    let mut other = begin(&db, LockWait::Never);
    assert_eq!(failure(other.lock_tag(&table, "tag", Exclusive)), REFUSED);
    other.put(&table, "tag", "").unwrap();
    db.commit_prepared("g").unwrap();
    other.lock_tag(&table, "tag", Exclusive).unwrap();
}
