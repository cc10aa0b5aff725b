//! An owner that is killed, and an attached process that is.

use std::thread;

use koda_kernel::{
    CommitPolicy, Control, Database, ErrorKind, LockWait, Organization, Receipt, Setting, Table,
    TableOptions,
};

use super::{Other, STALLED, get, kind, ready, share, until};
use crate::child_folder;

/// In the child, owns the database until it is killed.
fn own_if_child() {
    if let Some(folder) = child_folder() {
        let _db = Database::open(folder).unwrap();
        ready()
    }
}

fn put_pipelined(db: &Database, table: &Table, key: &str) -> Receipt {
    let mut txn = db.begin().unwrap();
    txn.put(table, key, "v").unwrap();
    txn.commit_pipelined().unwrap()
}

#[test]
fn h2_each_commit_in_flight_learns_its_outcome_though_the_successor_dies_too() {
    own_if_child();
    let folder = tempfile::tempdir().unwrap();
    let owner = Other::start(folder.path());
    let (db, late) = (share(&folder), share(&folder));
    let (table, seen_late) = (db.open_table("t").unwrap(), late.open_table("t").unwrap());
    let mut control = Control::connect(&folder).unwrap().unwrap();
    control.set(Setting::CommitPolicy(STALLED)).unwrap();
    let kept = put_pipelined(&late, &seen_late, "kept");
    control.checkpoint().unwrap();
    let lost = put_pipelined(&db, &table, "lost");
    let mut txn = db.begin().unwrap();
    txn.put(&table, "waited", "v").unwrap();
    thread::scope(|scope| {
        let commit = scope.spawn(|| txn.commit());
        until(|| db.stats().active_transactions == 0);
        drop(owner);
        assert_eq!(kind(commit.join().unwrap()), Some(ErrorKind::OwnerChanged));
    });
    assert_eq!(kind(lost.wait()), Some(ErrorKind::OwnerChanged));
    assert_eq!(["lost", "waited"].map(|key| get(&db, &table, key)), [None, None]);
    db.close().unwrap();

    drop(Other::start(folder.path()));
    kept.wait().unwrap();
    assert_eq!(get(&late, &seen_late, "kept").unwrap(), "v");
}

#[test]
fn a_loss_that_nobody_has_waited_for_is_told_by_a_receipt_a_commit_or_the_close() {
    own_if_child();
    let tellers: [fn(&Database, &Table) -> koda_kernel::Result<()>; 3] = [
        |db, table| put_pipelined(db, table, "next").wait(),
        |db, table| db.transact(|txn| txn.put(table, "next", "v")),
        |db, _| db.clone().close(),
    ];
    for tell in tellers {
        let folder = tempfile::tempdir().unwrap();
        let owner = Other::start(folder.path());
        let db = share(&folder);
        let table = db.open_table("t").unwrap();
        db.set_commit_policy(STALLED);
        drop(put_pipelined(&db, &table, "lost"));
        drop(owner);
        assert_eq!(kind(tell(&db, &table)), Some(ErrorKind::OutcomeUnknown));
        tell(&db, &table).unwrap();
    }
}

#[test]
fn a_table_whose_making_was_lost_is_not_taken_for_another() {
    own_if_child();
    let folder = tempfile::tempdir().unwrap();
    let owner = Other::start(folder.path());
    let db = share(&folder);
    db.open_table("first").unwrap();
    db.set_commit_policy(STALLED);
    let mut txn = db.begin().unwrap();
    // The later ones get the numbers that follow the next open's own records.
    let lost = Vec::from_iter((0..50).map(|n| txn.create_table(&format!("lost {n}")).unwrap()));
    drop(owner);
    assert_eq!(kind(txn.commit()), Some(ErrorKind::OwnerChanged));
    assert_eq!(db.commit_policy(), CommitPolicy::adaptive());
    let by_slot = TableOptions::new().organization(Organization::BySlot);
    let mut txn = db.begin().unwrap();
    for n in 0..50 {
        txn.create_table_with(&"n".repeat(n + 1), &by_slot).unwrap();
    }
    assert!(lost.iter().all(|table| kind(txn.count(table, ..)) == Some(ErrorKind::TableGone)));
}

#[test]
fn a_dead_process_is_rolled_back_even_as_it_waits_and_leaves_nothing() {
    if let Some(folder) = child_folder() {
        let db = share(folder);
        let table = db.open_table("t").unwrap();
        db.transact(|txn| txn.put(&table, "committed", "v")).unwrap();
        let _snapshot = db.snapshot().unwrap();
        let mut txn = db.begin().unwrap();
        txn.set_lock_wait(LockWait::Forever);
        txn.put(&table, "open", "v").unwrap();
        thread::spawn(move || txn.put(&table, "held", "v"));
        until(|| db.stats().lock_waiters == 1);
        ready()
    }
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let table = db.open_table("t").unwrap();
    let mut holder = db.begin().unwrap();
    holder.put(&table, "held", "").unwrap();
    let claims = || {
        let paths = crate::tree(folder.path());
        paths.iter().filter(|path| path.extension().is_some_and(|end| end == "attached")).count()
    };
    let other = Other::start(folder.path());
    assert_eq!(claims(), 1);
    drop(other);
    assert_eq!(["committed", "open"].map(|key| get(&db, &table, key).is_some()), [true, false]);
    until(|| db.stats().snapshots == 0);
    // The system may free a dead process's socket before its lock. Then the next to leave tidies.
    drop(share(&folder));
    until(|| claims() == 0);
}
