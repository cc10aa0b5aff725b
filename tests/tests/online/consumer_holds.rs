//! The journal that is held for the consumers of the change stream, and for its unnamed reader.

use koda_kernel::{Database, ErrorKind, Setting, Task};
use koda_tests::short::refused;
use koda_tests::{PATH, cramped};

use crate::assert_sound;
use crate::changes::read;
use crate::consumers::{assert_gap, consume, info, next, with_consumers};

#[test]
fn k2_the_journal_is_held_until_an_acknowledgement_has_committed() {
    let scene = with_consumers(&["c"]);
    scene.put("a");
    scene.churn();
    scene.put("b");
    let mut txn = scene.db.begin().unwrap();
    txn.acknowledge(&next(&scene.db, "c")).unwrap();
    txn.prepare("g").unwrap();
    scene.churn();
    let [undone, done] = [(); 2].map(|()| scene.crash());
    for scene in [&undone, &done] {
        assert!(scene.held_after_checkpoint() > 1 << 20);
    }
    undone.db.rollback_prepared("g").unwrap();
    assert_eq!(consume(&undone.db, "c"), "ab");
    done.db.commit_prepared("g").unwrap();
    assert_eq!((done.held_after_checkpoint(), consume(&done.db, "c")), (0, "".into()));
}

#[test]
fn k3_a_consumer_that_has_caught_up_holds_nothing_and_never_passes_the_limit() {
    let mut scene = with_consumers(&["c"]);
    scene.db.control().set(Setting::MaxHeldBytes(0)).unwrap();
    for key in ["a", "b"] {
        scene.put(key);
        assert_eq!(consume(&scene.db, "c"), key);
        // After this, only the journal can tell that it has caught up.
        scene = scene.crash();
        let consumer = scene.db.consumer("c").unwrap();
        let mut txn = scene.db.begin().unwrap();
        let undone =
            txn.nested(|txn| txn.put(&scene.near, "x", "").and(txn.insert(&scene.near, "x", "")));
        refused(undone, ErrorKind::KeyExists, "x");
        txn.put(&scene.far, "y", "").unwrap();
        txn.commit().unwrap();
        scene.churn();
        assert_eq!((info(&scene.db, "c").lag_bytes, info(&scene.db, "c").gap), (0, None));
        let end = scene.db.stats().journal_end_lsn;
        assert!(consumer.poll().unwrap().is_none() && scene.db.stats().journal_end_lsn == end);
    }
    scene.db.close().unwrap();
    let db = cramped(&scene.disk).read_only(true).open(PATH).unwrap();
    assert!(db.consumer("c").unwrap().poll().unwrap().is_none());
    refused(db.consumer("new"), ErrorKind::ReadOnly, "read-only");
}

#[test]
fn k3_a_checkpoint_does_not_move_a_consumer_past_the_notes_of_an_unfinished_transaction() {
    let scene = with_consumers(&["c"]);
    let [mut open, mut prepared] = [(); 2].map(|()| scene.db.begin().unwrap());
    open.put(&scene.near, "o", "").unwrap();
    prepared.put(&scene.near, "p", "").unwrap();
    prepared.prepare("g").unwrap();
    scene.churn();
    assert!(scene.held_after_checkpoint() < 400_000);
    open.commit().unwrap();
    assert_eq!(consume(&scene.db, "c"), "o");
    let scene = scene.crash();
    scene.churn();
    scene.db.commit_prepared("g").unwrap();
    scene.churn();
    assert_eq!(consume(&scene.db, "c"), "p");
}

#[test]
fn k4_only_a_consumer_that_passes_the_limit_has_a_gap() {
    let scene = with_consumers(&["quick", "slow", "dropped"]);
    scene.put("a");
    let reader = scene.db.consumer("slow").unwrap();
    let stale = reader.poll().unwrap().unwrap();
    scene.churn();
    assert_eq!(consume(&scene.db, "quick"), "a");
    scene.put("b");
    let [quick, slow] = ["quick", "slow"].map(|name| info(&scene.db, name).lag_bytes);
    assert!(0 < quick && quick < slow && slow > 500_000, "{quick} and {slow}");
    // This one has lost nothing yet, so it stays where it is.
    scene.db.control().skip_lost_changes_of("quick").unwrap();
    assert_eq!(consume(&scene.db, "quick"), "b");
    scene.put("c");
    scene.db.control().set(Setting::MaxHeldBytes(200_000)).unwrap();
    scene.db.control().drop_consumer("dropped").unwrap();
    scene.db.checkpoint().unwrap();
    // To acknowledge what was read in time does not hide the loss of what came next.
    scene.db.control().acknowledge(&stale).unwrap();
    refused(reader.poll(), ErrorKind::JournalGap, "slow");

    let scene = scene.crash();
    assert_gap(&scene.db, "slow", "limit on held journal is 200000");
    assert_sound(&scene.db);
    assert_eq!((consume(&scene.db, "quick"), scene.held_after_checkpoint()), ("c".into(), 0));
    scene.db.control().skip_lost_changes_of("slow").unwrap();
    scene.put("d");
    assert_eq!(consume(&scene.db, "slow"), "d");
    refused(scene.db.control().skip_lost_changes_of("dropped"), ErrorKind::NotFound, "dropped");
}

#[test]
fn dropping_the_slowest_lets_go_of_its_journal() {
    let scene = with_consumers(&["quick", "slow"]);
    scene.put("a");
    consume(&scene.db, "quick");
    scene.churn();
    assert!(scene.held_after_checkpoint() > 500_000);
    scene.db.control().drop_consumer("slow").unwrap();
    assert_eq!(scene.held_after_checkpoint(), 0);
    scene.db.audit().unwrap();
}

#[test]
fn writers_go_on_once_the_consumer_whose_journal_has_filled_the_disk_moves_or_is_dropped() {
    for way in ["acknowledge", "drop", "acknowledge slowly"] {
        let scene = with_consumers(&["c"]);
        let db = &scene.db;
        scene.put("a");
        scene.churn();
        scene.disk.set_capacity(Some(scene.disk.used_bytes() + (1 << 20)));
        let write = |n: u32| db.transact(|txn| txn.put(&scene.far, "k", [n as u8; 2000]));
        refused((0..).try_for_each(write), ErrorKind::DiskFull, "");
        match way {
            "acknowledge" => assert_eq!(consume(db, "c"), "a"),
            "drop" => db.control().drop_consumer("c").unwrap(),
            _ => {
                let mut txn = db.begin().unwrap();
                txn.acknowledge(&next(db, "c")).unwrap();
                refused((0..).try_for_each(write), ErrorKind::DiskFull, "");
                let end = db.stats().journal_end_lsn;
                refused(write(0), ErrorKind::DiskFull, "");
                assert_eq!(db.stats().journal_end_lsn, end, "a refusal uses up the disk");
                txn.commit().unwrap();
            }
        }
        (0..100).try_for_each(write).expect(way);
        assert_eq!(scene.held_after_checkpoint(), 0);
    }
}

#[test]
fn many_consumers_fill_several_leaves_and_each_is_held_for() {
    let names = Vec::from_iter((0..30).map(|n| format!("{n:04}{}", "x".repeat(1020))));
    let scene = with_consumers(&Vec::from_iter(names.iter().map(String::as_str)));
    scene.put("a");
    names[..29].iter().for_each(|name| assert_eq!(consume(&scene.db, name), "a"));
    scene.churn();
    assert_eq!(consume(&scene.crash().db, &names[29]), "a");
    assert_eq!(consume(&scene.db, &names[29]), "a");
    scene.db.control().compact(&Task::new()).unwrap();
    assert_eq!(scene.held_after_checkpoint(), 0);
    assert_eq!(scene.db.control().consumers().unwrap().len(), 30);
}

#[test]
fn the_unnamed_reader_gives_way_unless_it_has_been_used() {
    let scene = with_consumers(&["c"]);
    scene.put("a");
    consume(&scene.db, "c");
    scene.db.control().stream_changes("far", true).unwrap();
    scene.db.control().stream_changes("far", false).unwrap();
    let scene = scene.crash();
    scene.churn();
    assert_eq!(scene.held_after_checkpoint(), 0);
    refused(read(&scene.db, None), ErrorKind::JournalGap, "only for its named consumers");
    let mut open = scene.db.begin().unwrap();
    open.put(&scene.near, "b", "").unwrap();
    scene.db.control().skip_lost_changes().unwrap();
    open.commit().unwrap();
    scene.db.consumer("another").unwrap();
    assert_eq!(read(&scene.crash().db, None).unwrap()[0].key, "b");

    for has_read in [false, true] {
        let scene = with_consumers(&[]);
        let db = &scene.db;
        if has_read {
            scene.put("a");
        }
        let mut control = db.control();
        let mut changes = control.changes(None).unwrap();
        assert_eq!(changes.poll().unwrap().is_some(), has_read);
        let token = changes.token();
        scene.put("b");
        db.consumer("c").unwrap();
        consume(db, "c");
        scene.churn();
        for token in [None, Some(token)] {
            assert_eq!(read(db, token).unwrap().last().unwrap().key, "b");
        }
        let first = db.control().consumers().unwrap().remove(0);
        assert!(first.name.is_none() && first.lag_bytes > 500_000);
        db.control().drop_unnamed_reader().unwrap();
        refused(changes.acknowledge(token), ErrorKind::JournalGap, "no name");
        assert_eq!(scene.held_after_checkpoint(), 0);
        for token in [None, Some(token)] {
            refused(read(db, token), ErrorKind::JournalGap, "no name");
        }
    }
}

fn holds_for_unnamed(db: &Database) -> bool {
    db.control().consumers().unwrap().iter().any(|consumer| consumer.name.is_none())
}

#[test]
fn changes_that_a_read_only_open_could_have_read_keep_the_unnamed_reader() {
    for (has_change, reopens) in [(true, true), (true, false), (false, true)] {
        let scene = with_consumers(&[]);
        if has_change {
            scene.put("a");
        }
        let scene = if reopens { scene.crash() } else { scene };
        scene.db.consumer("c").unwrap();
        assert_eq!(holds_for_unnamed(&scene.db), has_change && reopens);
    }
}

#[test]
fn the_unnamed_reader_gives_way_only_to_a_consumer_that_commits() {
    let scene = with_consumers(&[]);
    let db = &scene.db;
    let mut txn = db.begin().unwrap();
    txn.import_consumer("c").unwrap();
    txn.rollback().unwrap();
    assert!(holds_for_unnamed(db));
    let mut txn = db.begin().unwrap();
    let savepoint = txn.savepoint().unwrap();
    txn.import_consumer("c").unwrap();
    txn.rollback_to(&savepoint).unwrap();
    txn.commit().unwrap();
    assert!(holds_for_unnamed(db));
    db.transact(|txn| txn.import_consumer("c")).unwrap();
    assert!(!holds_for_unnamed(db));
}
