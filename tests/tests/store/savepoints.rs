//! Savepoints: nested, misused, and far behind the cache.

use koda_kernel::{Error, ErrorKind, LockWait, Result, key};
use koda_tests::{contents, contents_of};

use crate::{after_power_cut, fill, fresh, numbers, refused};

#[test]
fn they_nest_to_any_depth() {
    let (_, db, table) = fresh();
    let mut txn = db.begin().unwrap();
    let mut savepoints = Vec::new();
    for n in 0..10_000 {
        savepoints.push(txn.savepoint().unwrap());
        txn.put(&table, key::from_u64(n), "").unwrap();
    }
    for depth in [9999, 9998, 5000, 5000, 17] {
        txn.put(&table, key::from_u64(1 << 40), "").unwrap();
        txn.rollback_to(&savepoints[depth]).unwrap();
        assert!(numbers(&txn, &table).into_iter().eq(0..depth as u64));
    }
    txn.release(savepoints.swap_remove(3)).unwrap();
    txn.commit().unwrap();
    assert!(numbers(&db.snapshot().unwrap(), &table).into_iter().eq(0..17));
}

#[test]
fn one_that_is_gone_or_another_s_is_refused_and_changes_nothing() {
    let (_, db, table) = fresh();
    let mut txn = db.begin().unwrap();
    let mut other = db.begin().unwrap();
    let foreign = other.savepoint().unwrap();
    let [first, second, third, fourth] = [(); 4].map(|()| txn.savepoint().unwrap());
    txn.rollback_to(&third).unwrap();
    txn.release(second).unwrap();
    txn.put(&table, key::from_u64(1), "").unwrap();
    let _in_their_place = [(); 3].map(|()| txn.savepoint().unwrap());
    for (savepoint, why) in [(third, "released"), (fourth, "back past"), (foreign, "another")] {
        refused(txn.rollback_to(&savepoint), ErrorKind::InvalidInput, why);
        refused(txn.release(savepoint), ErrorKind::InvalidInput, why);
    }
    assert_eq!(numbers(&txn, &table), [1]);
    txn.rollback_to(&first).unwrap();
    assert!(numbers(&txn, &table).is_empty());
}

#[test]
fn one_from_another_database_is_refused() {
    let [(_, db, table), (_, elsewhere, _)] = [fresh(), fresh()];
    let mut txn = db.begin().unwrap();
    let mut other = elsewhere.begin().unwrap();
    assert_eq!(txn.id(), other.id());
    let _own = txn.savepoint().unwrap();
    let foreign = other.savepoint().unwrap();
    txn.put(&table, key::from_u64(1), "").unwrap();
    refused(txn.rollback_to(&foreign), ErrorKind::InvalidInput, "another");
    assert_eq!(numbers(&txn, &table), [1]);
}

#[test]
fn a_sub_transaction_fails_alone_and_keeps_its_locks() {
    let (_, db, table) = fresh();
    let mut txn = db.begin().unwrap();
    let outer = txn.nested(|txn| {
        txn.insert(&table, key::from_u64(1), "")?;
        let inner = txn.nested(|txn| {
            txn.insert(&table, key::from_u64(2), "")?;
            txn.insert(&table, key::from_u64(1), "")
        });
        Ok::<Result<()>, Error>(inner)
    });
    refused(outer.unwrap(), ErrorKind::KeyExists, "already");
    assert_eq!(numbers(&txn, &table), [1]);
    let mut other = db.begin().unwrap();
    other.set_lock_wait(LockWait::Never);
    refused(other.get(&table, key::from_u64(2)), ErrorKind::LockTimeout, "holds it");
}

#[test]
fn changes_that_have_left_the_cache_are_undone_exactly_across_a_crash_too() {
    let (disk, db, table) = fresh();
    let doomed = db.open_table("doomed").unwrap();
    fill(&db, &table, 0..2000, &[1; 300]);
    fill(&db, &doomed, 0..20, &[1; 10_000]);
    let before = contents(&db).unwrap();
    let mut txn = db.begin().unwrap();
    txn.delete_range(&table, ..key::from_u64(100)).unwrap();
    let at_savepoint = contents_of(&txn).unwrap();
    let savepoint = txn.savepoint().unwrap();

    let written = db.stats().pages_written;
    for n in 0..3000 {
        txn.put(&table, key::from_u64(n), vec![2; [10, 700, 9000][n as usize % 3]]).unwrap();
    }
    txn.delete_range(&table, key::from_u64(1000)..).unwrap();
    txn.truncate_table(&table).unwrap();
    txn.drop_table(&doomed).unwrap();
    txn.rename_table(&table, "doomed").unwrap();
    let made = txn.create_table("t").unwrap();
    assert!(db.stats().pages_written > written + 500);
    txn.rollback_to(&savepoint).unwrap();
    assert!(contents_of(&txn).unwrap() == at_savepoint);
    refused(txn.get(&made, ""), ErrorKind::TableGone, "\"t\"");

    let unfinished = after_power_cut(&disk, 1);
    txn.commit().unwrap();
    for (db, expected) in [(unfinished, before), (after_power_cut(&disk, 2), at_savepoint)] {
        assert!(contents(&db).unwrap() == expected);
        db.audit().unwrap();
    }
}

#[test]
fn rolling_back_to_each_in_turn_reads_the_journal_no_more_than_one_rollback_does() {
    let [at_once, in_turn] = [1, 3000].map(|rollbacks| {
        let (disk, db, table) = fresh();
        let mut txn = db.begin().unwrap();
        let savepoints = Vec::from_iter((0..3000u32).map(|n| {
            let savepoint = txn.savepoint().unwrap();
            txn.put(&table, "k", [n as u8; 500]).unwrap();
            savepoint
        }));
        let before = disk.read_bytes();
        savepoints[..rollbacks].iter().rev().for_each(|mark| txn.rollback_to(mark).unwrap());
        assert_eq!(txn.get(&table, "k").unwrap(), None);
        disk.read_bytes() - before
    });
    assert!(at_once > 1 << 20 && in_turn < 2 * at_once, "{in_turn} bytes against {at_once}");
}

#[test]
fn deletes_before_a_savepoint_are_purged_whatever_is_undone_after_it() {
    for inner_deletes in [0, 1, 1500] {
        let (_, db, table) = fresh();
        fill(&db, &table, 0..2000, b"");
        let mut txn = db.begin().unwrap();
        for first in 0..3 {
            txn.delete(&table, key::from_u64(first)).unwrap();
            let outer = txn.savepoint().unwrap();
            for _ in 0..2 {
                // The inner savepoint of this lists the ghosts, in a step that is then undone.
                let range = key::from_u64(10)..key::from_u64(10 + inner_deletes);
                txn.delete_range(&table, range).unwrap();
                txn.rollback_to(&outer).unwrap();
            }
            txn.release(outer).unwrap();
        }
        txn.commit().unwrap();
        assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), 1997);
        db.audit().unwrap();
    }
}
