//! Open transactions that checkpoints carry forward.

use std::thread;

use koda_disk::Fault;
use koda_kernel::{LockWait, Transaction, Until, key};
use koda_tests::short::fill;
use koda_tests::{blocked, contents};

use crate::Scene;

/// Writes over a megabyte of journal, and returns whether all from before that has been released.
fn churn(scene: &Scene) -> bool {
    let before = scene.db.stats().journal_end_lsn;
    (2..10).for_each(|byte| fill(&scene.db, &scene.far, 0..300, &[byte; 500]));
    scene.db.checkpoint().unwrap();
    scene.db.stats().journal_start_lsn > before
}

/// Inserts, overwrites and deletes, in `near`.
fn writer(scene: &Scene) -> Transaction {
    let mut txn = scene.db.begin().unwrap();
    txn.put(&scene.near, "new", [2; 20_000]).unwrap();
    txn.put(&scene.near, key::from_u64(1), "shorter").unwrap();
    txn.delete(&scene.near, key::from_u64(2)).unwrap();
    txn
}

#[test]
fn p7_an_open_transaction_holds_no_journal_back_and_keeps_its_savepoints() {
    let scene = Scene::new(0);
    let before = scene.contents();
    let mut txn = writer(&scene);
    let mut undone = scene.db.begin().unwrap();
    let start = undone.savepoint().unwrap();
    undone.put(&scene.near, "undone", "").unwrap();
    undone.rollback_to(&start).unwrap();
    let savepoints = [0, 1, 2].map(|round| {
        let savepoint = txn.savepoint().unwrap();
        txn.put(&scene.near, "round", [round]).unwrap();
        assert!(churn(&scene));
        assert!(scene.crash().contents()["near"] == before["near"]);
        savepoint
    });
    for (savepoint, expected) in savepoints.iter().rev().zip([Some(&[1][..]), Some(&[0]), None]) {
        txn.rollback_to(savepoint).unwrap();
        assert_eq!(txn.get(&scene.near, "round").unwrap().as_deref(), expected);
        assert!(churn(&scene));
    }
    assert_eq!(txn.get(&scene.near, key::from_u64(1)).unwrap().unwrap(), "shorter");
    drop((txn, undone));
    assert!(scene.contents()["near"] == before["near"]);
    scene.db.audit().unwrap();
}

#[test]
fn p7_an_open_transaction_holds_no_journal_back_while_it_waits_for_a_lock() {
    let scene = Scene::new(0);
    let mut txn = writer(&scene);
    let scanner = scene.db.begin().unwrap();
    assert_eq!(scanner.count(&scene.near, "x"..).unwrap(), 0);
    txn.set_lock_wait(LockWait::Forever);
    let id = txn.id();
    thread::scope(|scope| {
        // By the time that it waits, the call has written the record's overflow pages.
        let put = || txn.put(&scene.near, "y", [3; 30_000]);
        let put = blocked(scope, || scene.db.stats().lock_waits, put);
        let has_released = churn(&scene);
        scene.db.interrupt(id);
        assert!(put.join().unwrap().is_err() && has_released);
    });
    drop(scanner);
    txn.commit().unwrap();
    let near = &scene.crash().contents()["near"];
    assert!(near.contains_key(&b"new"[..]) && !near.contains_key(&b"y"[..]));
    scene.db.audit().unwrap();
}

#[test]
fn p7_an_open_transaction_holds_no_journal_back_though_checkpoints_find_it_busy() {
    let scene = Scene::new(0);
    let before = scene.contents();
    let mut txn = writer(&scene);
    // Each checkpoint falls due at a commit, so this one takes it, inside its next call.
    let first_lsn = scene.db.stats().journal_end_lsn;
    for round in 0..200u8 {
        let checkpoints = scene.db.stats().checkpoints;
        let mut other = scene.db.begin().unwrap();
        other.put(&scene.far, key::from_u64(0), [round; 1900]).unwrap();
        other.commit().unwrap();
        txn.delete(&scene.near, "absent").unwrap();
        if round > 100 && scene.db.stats().checkpoints > checkpoints {
            assert!(scene.crash().contents()["near"] == before["near"]);
        }
    }
    assert!(scene.db.stats().journal_start_lsn > first_lsn);
}

#[test]
fn a_power_cut_at_any_point_of_the_carrying_leaves_a_whole_chain() {
    for at in 0.. {
        let scene = Scene::new(0);
        let before = scene.contents();
        let mut txn = writer(&scene);
        (10..40).for_each(|n| txn.put(&scene.near, key::from_u64(n), [3; 500]).unwrap());
        fill(&scene.db, &scene.far, 0..30, &[2; 500]);
        scene.disk.fail_after(at * 3, Fault::PowerCut);
        let far = |txn: &mut Transaction, byte| {
            (0..300).try_for_each(|n| txn.put(&scene.far, key::from_u64(n), [byte; 500]))
        };
        let _ = (2..4).try_for_each(|byte| scene.db.transact(|txn| far(txn, byte)));
        let _ = scene.db.checkpoint();
        let after = Scene::open(scene.disk.after_power_cut(at));
        assert!(after.contents()["near"] == before["near"], "cut at {at}");
        if !scene.disk.has_failed() {
            return;
        }
    }
}

#[test]
fn a_restore_and_the_change_stream_follow_a_transaction_that_is_carried() {
    let scene = Scene::new(0);
    scene.db.control().stream_changes("near", true).unwrap();
    let before = scene.contents();
    let mut txn = writer(&scene);
    let savepoint = txn.savepoint().unwrap();
    txn.put(&scene.near, "undone", "").unwrap();
    assert!(churn(&scene));
    scene.back_up("full", None).unwrap();
    let (_, copy) = scene.restore("/open", &["full"], None).unwrap();
    assert!(contents(&copy).unwrap()["near"] == before["near"]);

    fill(&scene.db, &scene.near, 7..8, b"first");
    txn.rollback_to(&savepoint).unwrap();
    assert!(churn(&scene));
    txn.put(&scene.near, "last", "").unwrap();
    txn.commit().unwrap();
    scene.archive().unwrap();
    let (_, copy) = scene.restore("/committed", &["full"], Some(Until::End)).unwrap();
    assert!(contents(&copy).unwrap() == scene.contents());

    let changes = crate::changes::read(&scene.db, None).unwrap();
    let keys = Vec::from_iter(changes.iter().map(|change| &change.key[..]));
    let [one, two, seven] = [1, 2, 7].map(key::from_u64);
    assert_eq!(keys, [&seven[..], b"new", &one, &two, b"last"]);
    assert!(crate::changes::read(&copy, changes[0].token).unwrap() == changes[1..]);
}
