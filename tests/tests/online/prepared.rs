//! Prepared transactions, through crashes, checkpoints, backups and restores.

use koda_disk::Disk;
use koda_kernel::ErrorKind::{
    Forced, InUse, InvalidInput, KeyExists, LockTimeout, NotFound, ReadOnly, SnapshotExpired,
};
use koda_kernel::{Database, Decision, LockMode, LockWait, Task, Transaction, Until, Vote, key};
use koda_tests::short::{fill, refused};
use koda_tests::{PATH, contents, contents_of, cramped};

use crate::{SIDE, Scene, assert_sound};

fn impatient(db: &Database) -> Transaction {
    let mut txn = db.begin().unwrap();
    txn.set_lock_wait(LockWait::Never);
    txn
}

fn ids(db: &Database) -> Vec<String> {
    db.prepared().unwrap().into_iter().map(|prepared| prepared.id).collect()
}

/// Updates, deletes, inserts and overwrites long records in `far`, and reads a key and a range there.
fn work(scene: &Scene) -> Transaction {
    let mut txn = scene.db.begin().unwrap();
    let far = &scene.far;
    for record in [&[2; 20_000][..], b"short", &[3; 9000]] {
        txn.put(far, key::from_u64(1), record).unwrap();
    }
    txn.delete(far, key::from_u64(2)).unwrap();
    txn.put(far, key::from_u64(1000), "new").unwrap();
    txn.get(far, key::from_u64(3)).unwrap();
    txn.count(far, key::from_u64(2000)..key::from_u64(3000)).unwrap();
    txn
}

fn assert_locked(db: &Database) {
    let mut txn = impatient(db);
    let far = txn.table("far").unwrap().unwrap();
    for number in [1, 2, 1000] {
        refused(txn.get(&far, key::from_u64(number)), LockTimeout, "holds it");
    }
    txn.get(&far, key::from_u64(3)).unwrap();
    for number in [3, 2500] {
        refused(txn.put(&far, key::from_u64(number), ""), LockTimeout, "holds it");
    }
    refused(txn.lock_area("side", LockMode::Shared), LockTimeout, "holds it");
    txn.put(&far, key::from_u64(4), "").unwrap();
}

/// Enough for many checkpoints, with no net change.
fn churn(scene: &Scene) {
    for record in [[9; 500], [1; 500]].iter().cycle().take(12) {
        fill(&scene.db, &scene.near, 0..300, record);
    }
}

#[test]
fn p7_r2_it_outlives_checkpoints_and_crashes_with_its_locks_and_holds_no_journal_back() {
    for decision in [Decision::Commit, Decision::Rollback] {
        let mut scene = Scene::new(1);
        let before = scene.contents();
        let txn = work(&scene);
        let after = contents_of(&txn).unwrap();
        drop(txn);
        assert_eq!(work(&scene).prepare("g").unwrap(), Vote::Prepared);
        for _ in 0..3 {
            let end = scene.db.stats().journal_end_lsn;
            churn(&scene);
            assert!(scene.db.stats().journal_start_lsn > end);
            scene = scene.crash();
            assert_eq!(ids(&scene.db), ["g"]);
            assert_locked(&scene.db);
            assert!(contents_of(&scene.db.snapshot().unwrap()).unwrap() == before);
            assert_sound(&scene.db);
        }
        let older = scene.db.snapshot().unwrap();
        let (outcome, expected) = match decision {
            Decision::Commit => (scene.db.commit_prepared("g"), &after),
            Decision::Rollback => (scene.db.rollback_prepared("g"), &before),
        };
        outcome.unwrap();
        for scene in [&scene.crash(), &scene] {
            assert!(scene.contents() == *expected && ids(&scene.db).is_empty());
        }
        assert!(contents_of(&older).unwrap() == before);
        drop(older);
        scene.db.audit().unwrap();
    }
}

#[test]
fn a_restore_has_it_in_doubt_and_streams_its_changes_when_it_commits() {
    let scene = Scene::new(2);
    scene.db.control().stream_changes("far", true).unwrap();
    let before = scene.contents();
    work(&scene).prepare("g").unwrap();
    churn(&scene);
    scene.back_up("full", None).unwrap();
    churn(&scene);
    let lsn = scene.archive().unwrap();
    scene.db.commit_prepared("g").unwrap();
    scene.archive().unwrap();
    let count_changes = |db: &Database| {
        let mut control = db.control();
        let mut changes = control.changes(None).unwrap();
        std::iter::from_fn(|| changes.poll().unwrap()).count()
    };
    assert_eq!(count_changes(&scene.db), 5);

    for (path, until) in [("/a", None), ("/b", Some(Until::Lsn(lsn)))] {
        let (_, db) = scene.restore(path, &["full"], until).unwrap();
        assert_locked(&db);
        assert!(contents_of(&db.snapshot().unwrap()).unwrap() == before);
        // The backup alone lacks the journal from where the stream began.
        db.control().skip_lost_changes().unwrap();
        assert_eq!(count_changes(&db), 0);
        db.commit_prepared("g").unwrap();
        assert!(contents(&db).unwrap() == scene.contents());
        assert_eq!(count_changes(&db), 5);
    }
    let (_, db) = scene.restore("/c", &["full"], Some(Until::End)).unwrap();
    assert!(ids(&db).is_empty() && contents(&db).unwrap() == scene.contents());
}

#[test]
fn a_reader_votes_without_writing_and_misuse_is_refused_by_name() {
    let scene = Scene::new(3);
    let db = &scene.db;
    let reader = scene.db.begin().unwrap();
    reader.get(&scene.far, key::from_u64(1)).unwrap();
    let ios = scene.disk.io_count();
    let end = db.stats().journal_end_lsn;
    assert_eq!(reader.prepare("r").unwrap(), Vote::ReadOnly);
    assert_eq!((scene.disk.io_count(), db.stats().journal_end_lsn), (ios, end));
    refused(db.commit_prepared("r"), NotFound, "\"r\"");

    let txn = work(&scene);
    let number = txn.id();
    txn.prepare("g").unwrap();
    refused(db.control().abort(number), InUse, "is prepared");
    for (id, kind, naming) in [("g", KeyExists, "\"g\""), ("", InvalidInput, "empty")] {
        let mut other = impatient(db);
        other.put(&scene.near, "k", "v").unwrap();
        refused(other.prepare(id), kind, naming);
    }
    db.clone().close().unwrap();
    let db = cramped(&scene.disk).read_only(true).open(PATH).unwrap();
    assert_eq!(db.prepared().unwrap()[0].transaction, number);
    refused(db.commit_prepared("g"), ReadOnly, "read-only");
    let snapshot = db.snapshot().unwrap();
    assert_eq!(snapshot.count(&snapshot.table("far").unwrap().unwrap(), ..).unwrap(), 300);
}

#[test]
fn r1_neither_a_full_disk_nor_an_abort_nor_the_limit_on_transactions_stops_a_decision() {
    for decide in [Database::commit_prepared, Database::rollback_prepared] {
        let scene = Scene::new(4);
        work(&scene).prepare("g").unwrap();
        let disk = scene.disk.after_power_cut(0);
        let db = cramped(&disk).max_active_transactions(1).open(PATH).unwrap();
        let near = db.open_table("near").unwrap();
        db.control().abort(db.prepared().unwrap()[0].transaction).unwrap_err();
        fill(&db, &near, 0..1, b"");
        disk.set_capacity(Some(disk.used_bytes()));
        (5000..)
            .try_for_each(|n| db.transact(|txn| txn.put(&near, key::from_u64(n), [0; 3000])))
            .unwrap_err();
        let _active = db.begin().unwrap();
        decide(&db, "g").unwrap();
        assert!(ids(&cramped(&disk.after_power_cut(0)).open(PATH).unwrap()).is_empty());
    }
}

#[test]
fn r4_a_forced_outcome_is_recorded_with_it_at_every_crash_until_it_is_forgotten() {
    for (forced, count) in [(Decision::Commit, 301), (Decision::Rollback, 300)] {
        let scene = Scene::new(5);
        let mut txn = scene.db.begin().unwrap();
        txn.put(&scene.far, "k", "v").unwrap();
        txn.prepare("g").unwrap();
        for ios in 0.. {
            let scene = scene.crash();
            scene.disk.fail_after(ios, koda_disk::Fault::PowerCut);
            let is_done = scene.db.control().force("g", forced).is_ok();
            let scene = scene.crash();
            match scene.db.prepared().unwrap()[0].forced {
                Some((decision, _)) => {
                    assert_eq!((decision, scene.contents()["far"].len()), (forced, count))
                }
                None => assert!(!is_done && scene.db.control().force("g", forced).is_ok()),
            }
            let mut decisions = [Database::rollback_prepared, Database::commit_prepared];
            decisions.rotate_left(usize::from(forced == Decision::Rollback));
            refused(decisions[0](&scene.db, "g"), Forced, "by force");
            decisions[1](&scene.db, "g").unwrap();
            assert!(ids(&scene.crash().db).is_empty());
            if is_done {
                break;
            }
        }
    }
}

#[test]
fn it_can_be_decided_while_its_area_is_lost_and_no_snapshot_sees_it_meanwhile() {
    let scene = Scene::new(6);
    let before = scene.contents();
    scene.back_up("full", None).unwrap();
    work(&scene).prepare("g").unwrap();
    let disk = scene.disk.after_power_cut(0);
    disk.remove(SIDE.as_ref()).unwrap();
    for decides_first in [true, false] {
        let disk = disk.after_kill();
        let db = cramped(&disk).open(PATH).unwrap();
        if decides_first {
            db.rollback_prepared("g").unwrap();
        }
        let backup = crate::vault(&disk, "full");
        db.control()
            .restore_area("side", None, &koda_kernel::Sources::new().backup(&backup), &Task::new())
            .unwrap();
        if !decides_first {
            refused(contents_of(&db.snapshot().unwrap()), SnapshotExpired, "prepared transaction");
            db.rollback_prepared("g").unwrap();
        }
        assert!(contents_of(&db.snapshot().unwrap()).unwrap() == before);
        db.audit().unwrap();
    }
}

#[test]
fn undos_that_wait_for_an_area_keep_their_order_though_some_have_been_carried_forward() {
    let scene = Scene::new(8);
    let before = scene.contents();
    let mut txn = scene.db.begin().unwrap();
    txn.put(&scene.far, "k", "first").unwrap();
    let savepoint = txn.savepoint().unwrap();
    txn.put(&scene.far, "k", "second").unwrap();
    scene.disk.remove(SIDE.as_ref()).unwrap();
    scene.db.checkpoint().unwrap();
    txn.rollback_to(&savepoint).unwrap();
    txn.prepare("g").unwrap();
    churn(&scene);
    scene.db.rollback_prepared("g").unwrap();
    scene
        .db
        .control()
        .restore_area("side", None, &koda_kernel::Sources::new(), &Task::new())
        .unwrap();
    assert!(scene.contents() == before);
}

#[test]
fn a_salvage_leaves_it_out_and_says_so() {
    let scene = Scene::new(7);
    let before = scene.contents();
    work(&scene).prepare("g").unwrap();
    churn(&scene);
    let report = scene.db.control().salvage("/copy", &Task::new()).unwrap();
    assert!(report.warnings.concat().contains("in doubt"), "{report:?}");
    assert!(contents(&cramped(&scene.disk).open("/copy").unwrap()).unwrap() == before);
}

#[test]
fn p7_many_are_not_all_copied_again_at_each_checkpoint() {
    let scene = Scene::new(8);
    for number in 1000..1200 {
        let mut txn = scene.db.begin().unwrap();
        txn.put(&scene.near, key::from_u64(number), "").unwrap();
        txn.prepare(&format!("{number:01000}")).unwrap();
    }
    let end = scene.db.stats().journal_end_lsn;
    (0..10).for_each(|_| scene.db.checkpoint().unwrap());
    // Their ids alone are 200,000 bytes, so this allows for one copy.
    let grown = scene.db.stats().journal_end_lsn - end;
    assert!(grown < 400_000, "{grown}");
}
