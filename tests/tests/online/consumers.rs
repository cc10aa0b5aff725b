//! The named consumers of the change stream.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use koda_disk::SimDisk;
use koda_kernel::{
    ArchiveInfo, ChangeBatch, Consumer, ConsumerInfo, Control, Database, ErrorDetail, ErrorKind,
    Isolation, Task, Until, key,
};
use koda_tests::short::{fill, refused};
use koda_tests::{PATH, blocked, cramped, roomy};

use crate::Scene;

/// `near` streams its changes, to consumers with these names.
pub fn with_consumers(names: &[&str]) -> Scene {
    let scene = Scene::new(0);
    scene.db.control().stream_changes("near", true).unwrap();
    names.iter().for_each(|name| assert!(scene.db.control().create_consumer(name).unwrap()));
    scene
}

impl Scene {
    pub fn put(&self, key: &str) {
        self.db.transact(|txn| txn.put(&self.near, key, "")).unwrap();
    }

    /// Journals about 1 MB that has no change for the stream.
    pub fn churn(&self) {
        (0..4).for_each(|byte| fill(&self.db, &self.far, 0..300, &[byte; 500]));
    }

    pub fn held_after_checkpoint(&self) -> u64 {
        self.db.checkpoint().unwrap();
        self.db.stats().held_bytes
    }
}

fn keys(batch: &ChangeBatch) -> String {
    batch.changes().iter().map(|change| str::from_utf8(&change.key).unwrap()).collect()
}

pub fn next(db: &Database, name: &str) -> ChangeBatch {
    db.consumer(name).unwrap().poll().unwrap().unwrap()
}

/// The keys of all that a consumer has waiting, which it acknowledges.
pub fn consume(db: &Database, name: &str) -> String {
    let consumer = db.consumer(name).unwrap();
    let batches = std::iter::from_fn(|| consumer.poll().unwrap());
    batches.map(|batch| db.control().acknowledge(&batch).map(|()| keys(&batch)).unwrap()).collect()
}

pub fn info(db: &Database, name: &str) -> ConsumerInfo {
    let mut all = db.control().consumers().unwrap().into_iter();
    all.find(|consumer| consumer.name.as_deref() == Some(name)).unwrap()
}

#[track_caller]
pub fn assert_gap(db: &Database, name: &str, why: &str) {
    let error = db.consumer(name).unwrap().poll().unwrap_err();
    assert_eq!(
        (error.kind(), error.detail()),
        (ErrorKind::JournalGap, Some(ErrorDetail::LostChanges))
    );
    let gap = info(db, name).gap.unwrap();
    assert!(gap == error.to_string() && gap.contains(name) && gap.contains(why), "{gap}");
}

#[test]
fn a_position_moves_only_with_a_commit_and_only_for_its_own_consumer() {
    let scene = with_consumers(&["one", "two"]);
    let db = &scene.db;
    ["a", "b", "c"].into_iter().for_each(|key| scene.put(key));
    let consumer = db.consumer("one").unwrap().batch_size(2);
    let batch = consumer.poll().unwrap().unwrap();
    let mut txn = db.begin().unwrap();
    txn.acknowledge(&batch).unwrap();
    scene.churn();
    assert_eq!(keys(&consumer.poll().unwrap().unwrap()), "ab");
    assert_eq!(consume(&scene.crash().db, "one"), "abc");
    txn.rollback().unwrap();

    let mut txn = db.begin().unwrap();
    let savepoint = txn.savepoint().unwrap();
    txn.acknowledge(&batch).unwrap();
    txn.rollback_to(&savepoint).unwrap();
    txn.acknowledge(&batch).unwrap();
    refused(txn.acknowledge(&batch), ErrorKind::InUse, "acknowledged already");
    txn.commit().unwrap();
    assert_eq!(keys(&consumer.poll().unwrap().unwrap()), "c");
    let scene = scene.crash();
    assert_eq!([consume(&scene.db, "one"), consume(&scene.db, "two")], ["c", "abc"]);
    assert_eq!(consume(&scene.db, "late"), "");
    scene.db.audit().unwrap();
}

#[test]
fn k1_of_two_readers_of_one_name_only_one_applies_a_change() {
    for isolation in [Isolation::Serializable, Isolation::Snapshot, Isolation::ReadCommitted] {
        let scene = with_consumers(&["c"]);
        let db = &scene.db;
        scene.put("a");
        let short = next(db, "c");
        scene.put("b");
        let long = next(db, "c");
        let mut first = db.begin().unwrap();
        first.acknowledge(&short).unwrap();
        let apply = || {
            db.transact(|txn| {
                txn.set_isolation(isolation);
                txn.get(&scene.far, "k")?;
                txn.acknowledge(&long)
            })
        };
        thread::scope(|scope| {
            let second = blocked(scope, || db.stats().lock_waits, apply);
            first.commit().unwrap();
            assert_eq!(second.join().unwrap().unwrap_err().detail(), Some(ErrorDetail::Overtaken));
        });
        assert_eq!(consume(db, "c"), "b");
    }
}

#[test]
fn a_batch_is_of_no_use_to_another_database_or_a_new_consumer_of_its_name() {
    let scene = with_consumers(&["c"]);
    let fork = scene.crash();
    scene.put("a");
    let batch = next(&scene.db, "c");
    refused(fork.db.control().acknowledge(&batch), ErrorKind::Forked, "batch");
    fork.churn();
    refused(fork.db.control().acknowledge(&batch), ErrorKind::Forked, "batch");
    refused(Scene::new(1).db.control().acknowledge(&batch), ErrorKind::OtherDatabase, "batch");
    let mut control = scene.db.control();
    control.drop_consumer("c").unwrap();
    refused(control.drop_consumer("c"), ErrorKind::NotFound, "no consumer \"c\"");
    refused(control.acknowledge(&batch), ErrorKind::NotFound, "no consumer");
    control.create_consumer("c").unwrap();
    refused(control.acknowledge(&batch), ErrorKind::InUse, "afresh");
    refused(scene.db.consumer(""), ErrorKind::InvalidInput, "name");
    refused(scene.db.consumer(&"n".repeat(1025)), ErrorKind::LimitExceeded, "name");
}

#[test]
fn a_snapshot_and_its_changes_share_out_the_open_the_prepared_and_the_undurable() {
    let scene = with_consumers(&[]);
    let Scene { db, near, .. } = &scene;
    let begin = |key| {
        let mut txn = db.begin().unwrap();
        txn.put(near, key, "").map(|()| txn).unwrap()
    };
    let [open, undone] = ["o", "u"].map(begin);
    begin("p").prepare("g").unwrap();
    scene.put("d");
    let receipt = begin("n").commit_pipelined().unwrap();
    assert!(!receipt.is_durable());
    let snapshot = db.consumer_snapshot("c").unwrap().unwrap();
    scene.put("l");
    scene.churn();
    open.commit().unwrap();
    undone.rollback().unwrap();
    db.commit_prepared("g").unwrap();

    let rows = snapshot.range(near, "a"..).map(|row| row.unwrap().0);
    assert_eq!(Vec::from_iter(rows), ["d", "n"]);
    refused(db.consumer("c").unwrap().poll(), ErrorKind::InUse, "snapshot");
    assert!(info(db, "c").is_copying);
    db.transact(|txn| txn.acknowledge_snapshot(&snapshot)).unwrap();
    assert!(db.consumer_snapshot("c").unwrap().is_none());
    assert_eq!(consume(&scene.crash().db, "c"), "lop");
}

#[test]
fn a_snapshot_that_was_left_unfinished_is_overtaken_and_holds_nothing() {
    let scene = with_consumers(&[]);
    let first = scene.db.consumer_snapshot("c").unwrap().unwrap();
    scene.put("a");
    scene.churn();
    assert!(scene.held_after_checkpoint() > 0);
    assert_eq!(scene.crash().held_after_checkpoint(), 0);
    let second = scene.db.consumer_snapshot("c").unwrap().unwrap();
    assert!(second.get(&scene.near, "a").unwrap().is_some());
    refused(scene.db.transact(|txn| txn.acknowledge_snapshot(&first)), ErrorKind::InUse, "afresh");
    scene.put("b");
    scene.db.transact(|txn| txn.acknowledge_snapshot(&second)).unwrap();
    assert_eq!(consume(&scene.db, "c"), "b");
}

#[test]
fn a_transaction_that_is_too_large_for_a_batch_is_split_and_resumed() {
    let disk = SimDisk::new(0);
    let db = roomy(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().stream_changes("t", true).unwrap();
    let consumer = db.consumer("c").unwrap();
    let put = |keys: &str, record: &[u8]| {
        db.transact(|txn| keys.bytes().try_for_each(|key| txn.put(&table, [key], record))).unwrap();
    };
    put("a", b"");
    put("bcdefgh", &vec![0; 4 << 20]);
    put("i", b"");
    let batch = consumer.poll().unwrap().unwrap();
    assert!(keys(&batch) == "abcdef" && batch.changes()[5].token.is_none());
    db.control().acknowledge(&batch).unwrap();
    assert_eq!(keys(&consumer.poll().unwrap().unwrap()), "gh");
    assert_eq!(consume(&roomy(&disk.after_power_cut(0)).open(PATH).unwrap(), "c"), "ghi");
}

#[test]
fn a_restore_has_each_position_as_of_its_end_and_names_any_gap() {
    let scene = with_consumers(&["quick", "slow"]);
    scene.put("a");
    scene.churn();
    consume(&scene.db, "quick");
    scene.back_up("full", None).unwrap();
    scene.put("b");
    let before = scene.archive().unwrap();
    consume(&scene.db, "quick");
    scene.put("c");
    scene.archive().unwrap();
    ArchiveInfo::prune(&scene.vault("archive"), &[&scene.vault("full")], &Task::new()).unwrap();

    for (path, until, expected) in
        [("/end", Until::End, ["c", "abc"]), ("/before", Until::Lsn(before), ["b", "ab"])]
    {
        let (_, db) = scene.restore(path, &["full"], Some(until)).unwrap();
        assert_eq!(["quick", "slow"].map(|name| consume(&db, name)), expected);
        assert_eq!(db.control().consumers().unwrap().len(), 2);
    }
    let (_, alone) = scene.restore("/alone", &["full"], None).unwrap();
    assert_gap(&alone, "slow", "restored without it");
    alone.transact(|txn| txn.put(&txn.table("near")?.unwrap(), "d", "")).unwrap();
    assert_eq!(consume(&alone, "quick"), "d");
}

#[test]
fn a_salvage_keeps_the_consumers_and_says_that_each_has_a_gap() {
    let scene = with_consumers(&["c", "dropped"]);
    scene.db.control().drop_consumer("dropped").unwrap();
    let _copying = scene.db.consumer_snapshot("copying").unwrap();
    scene.put("a");
    let salvage = scene.db.control().salvage("/saved", &Task::new()).unwrap();
    assert_eq!(salvage.warnings, ["consumer \"c\" has a gap: the copy has none of its changes"]);
    let db = cramped(&scene.disk).open("/saved").unwrap();
    assert_gap(&db, "c", "salvaged");
    assert_eq!(db.control().consumers().unwrap().len(), 1);
    db.control().skip_lost_changes_of("c").unwrap();
    db.transact(|txn| txn.put(&txn.table("near")?.unwrap(), "b", "")).unwrap();
    assert_eq!(consume(&db, "c"), "b");
}

#[test]
fn damage_in_a_consumer_s_held_journal_fails_its_read_and_a_check() {
    let scene = with_consumers(&["c"]);
    scene.put("a");
    scene.churn();
    scene.db.checkpoint().unwrap();
    let files = scene.disk.files().into_iter().map(|(path, _)| path);
    let oldest = files.filter(|path| path.extension() == Some("journal".as_ref())).min().unwrap();
    scene.disk.flip_bit(&oldest, 100, 0).unwrap();
    refused(scene.db.consumer("c").unwrap().poll(), ErrorKind::Damaged, "held");
    assert_eq!(scene.db.control().verify(&Task::new()).unwrap().faults.len(), 1);
}

#[test]
fn no_race_with_writers_and_checkpoints_puts_a_gap_or_an_overlap_after_a_snapshot() {
    let db = roomy(&SimDisk::new(0)).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().stream_changes("t", true).unwrap();
    let count = |row: &str| {
        let mut txn = db.begin().unwrap();
        let old = txn.get_for_update(&table, row).unwrap().and_then(|old| key::to_u64(&old));
        txn.put(&table, row, key::from_u64(old.unwrap_or(0) + 1)).unwrap();
        txn
    };
    let follow = |round: u32| {
        let snapshot = db.consumer_snapshot("c").unwrap().unwrap();
        let rows = snapshot.range(&table, ..).map(Result::unwrap);
        let mut copy = BTreeMap::from_iter(rows);
        db.transact(|txn| txn.acknowledge_snapshot(&snapshot)).unwrap();
        let consumer = db.consumer("c").unwrap().batch_size(2);
        for _ in 0..round % 4 {
            count("own").commit().unwrap();
            let batch = consumer.poll().unwrap().unwrap();
            for change in batch.changes() {
                assert_eq!(
                    copy.insert(change.key.clone(), change.new.clone().unwrap()),
                    change.old
                );
            }
            db.control().acknowledge(&batch).unwrap();
        }
        db.control().drop_consumer("c").unwrap();
    };
    // With no other writer, the checkpoints keep moving the consumer.
    for rows in [&[][..], &["a", "b"]] {
        thread::scope(|scope| {
            let follower = Arc::new(scope.spawn(|| (0..200).for_each(follow)));
            for row in rows {
                let follower = follower.clone();
                scope.spawn(move || {
                    while !follower.is_finished() {
                        count(row).commit().unwrap();
                    }
                });
            }
            while !follower.is_finished() {
                db.checkpoint().unwrap();
            }
        });
    }
}

struct Signal(mpsc::Sender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

/// Awaits the next batch, and polls only when woken. `meanwhile` runs after the first poll.
fn await_next(consumer: &Consumer, meanwhile: impl FnOnce()) -> koda_kernel::Result<ChangeBatch> {
    let (sender, wakes) = mpsc::channel();
    let waker = Waker::from(Arc::new(Signal(sender)));
    let mut future = pin!(consumer.next());
    let mut poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
    assert!(poll().is_pending());
    meanwhile();
    loop {
        wakes.recv().unwrap();
        if let Poll::Ready(outcome) = poll() {
            return outcome;
        }
    }
}

#[test]
fn a_task_is_woken_by_a_change_a_drop_or_a_close() {
    let db = roomy(&SimDisk::new(0)).max_workers(1).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().stream_changes("t", true).unwrap();
    let [consumer, dropped] = ["c", "dropped"].map(|name| db.consumer(name).unwrap());
    // There is one worker, so the consumer's read has ended by the time that this one has.
    let after_its_read = || db.read_async(|_| koda_kernel::Result::<_>::Ok(())).wait().unwrap();
    let batch = await_next(&consumer, || {
        after_its_read();
        let mut txn = db.begin().unwrap();
        txn.put(&table, "a", "").unwrap();
        drop(txn.commit_pipelined().unwrap());
    });
    assert_eq!(keys(&batch.unwrap()), "a");
    assert_eq!([consume(&db, "c"), consume(&db, "dropped")], ["a", "a"]);
    let outcome = await_next(&dropped, || {
        after_its_read();
        db.control().drop_consumer("dropped").unwrap();
    });
    refused(outcome, ErrorKind::NotFound, "dropped");
    let outcome = await_next(&consumer, || {
        after_its_read();
        db.clone().close().unwrap();
    });
    refused(outcome, ErrorKind::Closed, "closed");
}

#[test]
fn a_thread_waits_for_each_change_in_turn_here_or_through_the_socket() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(folder.path()).unwrap();
    let table = db.open_table("t").unwrap();
    let mut remote = Control::connect(folder.path()).unwrap().unwrap();
    remote.stream_changes("t", true).unwrap();
    assert!(remote.create_consumer("there").unwrap() && !remote.create_consumer("there").unwrap());
    assert!(remote.consume("there", Duration::from_millis(1)).unwrap().is_none());
    db.consumer("here").unwrap();
    let (tell, hear) = mpsc::channel();
    thread::scope(|scope| {
        let readers = [("here", db.control()), ("there", remote)].map(|(name, mut control)| {
            let tell = tell.clone();
            scope.spawn(move || -> koda_kernel::Result<()> {
                loop {
                    let batch = control.consume(name, Duration::MAX)?.unwrap();
                    control.acknowledge(&batch)?;
                    tell.send(keys(&batch)).unwrap();
                }
            })
        });
        for key in (0..100).map(|n| n.to_string()) {
            db.transact(|txn| txn.put(&table, &key, "")).unwrap();
            assert!(hear.iter().take(2).all(|found| found == key));
            if key.ends_with('0') {
                db.checkpoint().unwrap();
            }
        }
        db.clone().close().unwrap();
        for reader in readers {
            refused(reader.join().unwrap(), ErrorKind::Closed, "closed");
        }
    });
}
