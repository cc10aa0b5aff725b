use std::thread;
use std::time::{Duration, SystemTime};

use koda_kernel::{Database, ErrorKind, Isolation, LockWait};
use koda_queue::{Envelope, MAX_LABEL_BYTES, Queue};

use crate::{bodies, drain, queue_of, set_retries};

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn messages_come_by_priority_and_then_in_order_and_none_before_it_is_due() {
    let at = |body, priority| Envelope::new(body).priority(priority);
    let (db, queue) = queue_of([
        at("c", 0),
        at("never", 255).delay(HOUR),
        at("a", 9),
        at("d", 0),
        at("nor", 0).delay(HOUR),
        at("b", 9),
    ]);
    assert_eq!(bodies(&db, &queue), ["a", "b", "c", "d"]);
    assert_eq!(queue.count(&db.snapshot().unwrap()).unwrap(), 2);

    db.transact(|txn| queue.enqueue(txn, at("soon", 0).delay(Duration::from_millis(30)))).unwrap();
    let message = db.transact(|txn| queue.dequeue_within(txn, Duration::MAX)).unwrap().unwrap();
    assert!(message.body == "soon" && message.due.unwrap() <= SystemTime::now());
    assert_eq!(
        db.transact(|txn| queue.dequeue_within(txn, Duration::from_millis(5))).unwrap(),
        None
    );
}

#[test]
fn consumers_pass_over_each_other_and_keep_no_producer_waiting() {
    let (db, queue) = queue_of(["a", "b"]);
    let mut txns = [(); 4].map(|()| db.begin().unwrap());
    txns.iter_mut().for_each(|txn| txn.set_lock_wait(LockWait::Never));
    let [first, second, third, producer] = &mut txns;
    assert_eq!(queue.dequeue(first).unwrap().unwrap().body, "a");
    assert_eq!(queue.dequeue(second).unwrap().unwrap().body, "b");
    assert_eq!(queue.dequeue(third).unwrap(), None);
    queue.enqueue(producer, "c").unwrap();
    assert_eq!(queue.dequeue(third).unwrap(), None);
    assert_eq!((third.isolation(), third.lock_wait()), (Isolation::Serializable, LockWait::Never));
    // The rollback of a message that was queued in the same transaction must not bring it back.
    assert_eq!(queue.dequeue(producer).unwrap().unwrap().body, "c");
    drop(txns);
    assert_eq!(bodies(&db, &queue), ["a", "b"]);
}

#[test]
fn each_kind_of_rollback_is_counted_and_the_last_moves_the_message_to_the_error_queue() {
    let (db, queue) = queue_of([Envelope::new("bad").priority(1), "good".into()]);
    set_retries(&db, &queue, 3, &[]);
    let take = |failures| {
        let mut txn = db.begin().unwrap();
        let savepoint = txn.savepoint().unwrap();
        assert_eq!(queue.dequeue(&mut txn).unwrap().unwrap().failures, failures);
        (txn, savepoint)
    };
    drop(take(0));
    let (mut txn, savepoint) = take(1);
    txn.rollback_to(&savepoint).unwrap();
    txn.commit().unwrap();
    take(2).0.prepare("g").unwrap();
    db.rollback_prepared("g").unwrap();
    assert_eq!(bodies(&db, &queue), ["good"]);

    let failed = queue.failed().unwrap();
    assert_eq!(failed.dequeue(&mut db.begin().unwrap()).unwrap().unwrap().failures, 3);
    assert_eq!(koda_queue::retry(&mut db.control(), "q", |_| true).unwrap(), 1);
    assert!(drain(&db, &failed).is_empty());
    assert_eq!(
        drain(&db, &queue).iter().map(|m| (m.id, m.priority, m.failures)).collect::<Vec<_>>(),
        [(1, 1, 0)]
    );
}

#[test]
fn a_retry_of_many_takes_only_those_that_are_wanted() {
    let (db, queue) = queue_of(vec![[0; 1000]; 300]);
    let queue = queue.max_attempts(1);
    let mut txn = db.begin().unwrap();
    while queue.dequeue(&mut txn).unwrap().is_some() {}
    drop(txn);
    assert_eq!(koda_queue::retry(&mut db.control(), "q", |message| message.id > 100).unwrap(), 200);
    assert!(drain(&db, &queue).iter().map(|message| message.id).eq(101..=300));
}

/// Returns once `count` more transactions are open, and so their threads have begun.
fn await_transactions(db: &Database, count: u64) {
    while db.stats().active_transactions < count {
        thread::yield_now();
    }
}

#[test]
fn one_commit_wakes_as_many_consumers_as_it_has_messages_and_so_does_a_rollback() {
    let (db, queue) = queue_of(["held"]);
    let mut holder = db.begin().unwrap();
    queue.dequeue(&mut holder).unwrap().unwrap();
    let all_have_one = std::sync::Barrier::new(6);
    thread::scope(|scope| {
        // Handles that are opened apart share nothing but the database.
        for queue in [queue.clone(), Queue::open(&db, "q").unwrap()].into_iter().cycle().take(6) {
            let db = &db;
            let all_have_one = &all_have_one;
            scope.spawn(move || {
                let mut txn = db.begin().unwrap();
                queue.dequeue_within(&mut txn, Duration::MAX).unwrap().unwrap();
                all_have_one.wait();
                txn.commit().unwrap();
            });
        }
        await_transactions(&db, 7);
        db.transact(|txn| (0..5).try_for_each(|_| queue.enqueue(txn, "m").map(drop))).unwrap();
        drop(holder);
    });
    assert_eq!(queue.count(&db.snapshot().unwrap()).unwrap(), 0);
}

#[test]
fn a_waiting_consumer_does_not_poll_and_is_told_of_a_close() {
    let (db, queue) = queue_of([Envelope::new("later").delay(HOUR)]);
    let hits = db.stats().cache_hits;
    assert_eq!(
        db.transact(|txn| queue.dequeue_within(txn, Duration::from_millis(200))).unwrap(),
        None
    );
    assert!(db.stats().cache_hits - hits < 12, "it has looked again and again");
    thread::scope(|scope| {
        let consumers = [(); 3]
            .map(|()| scope.spawn(|| db.transact(|txn| queue.dequeue_within(txn, Duration::MAX))));
        await_transactions(&db, 3);
        db.clone().close().unwrap();
        for consumer in consumers {
            assert_eq!(consumer.join().unwrap().unwrap_err().kind(), ErrorKind::Closed);
        }
    });
}

#[test]
fn a_sender_learns_its_last_tag_and_a_prepared_message_arrives_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let open =
        || Database::open(folder.path()).map(|db| (Queue::open(&db, "q").unwrap(), db)).unwrap();
    let request = |tag| Envelope::new(tag).sender("till").tag(tag);
    let (queue, db) = open();
    db.transact(|txn| queue.enqueue(txn, request("1"))).unwrap();
    assert_eq!(bodies(&db, &queue), ["1"]);
    queue.enqueue(&mut db.begin().unwrap(), request("lost")).unwrap();
    let mut txn = db.begin().unwrap();
    queue.enqueue(&mut txn, request("2")).unwrap();
    txn.prepare("g").unwrap();
    db.close().unwrap();

    let (queue, db) = open();
    let last = |sender| queue.last_tag(&db.snapshot().unwrap(), sender).unwrap();
    assert_eq!((last("till"), last("other")), (Some("1".into()), None));
    thread::scope(|scope| {
        let consumer = scope.spawn(|| db.transact(|txn| queue.dequeue_within(txn, Duration::MAX)));
        await_transactions(&db, 1);
        db.commit_prepared("g").unwrap();
        assert_eq!(consumer.join().unwrap().unwrap().unwrap().tag, "2");
    });
    assert_eq!(last("till"), Some("2".into()));
}

#[test]
fn bad_input_is_refused_and_leaves_nothing() {
    let (db, queue) = queue_of([""; 0]);
    let long = "x".repeat(MAX_LABEL_BYTES + 1);
    assert_eq!(Queue::open(&db, "").unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(Queue::open(&db, &long).unwrap_err().kind(), ErrorKind::LimitExceeded);
    let mut txn = db.begin().unwrap();
    let plain = || Envelope::new("").sender("s");
    for envelope in [plain().tag(&long), plain().sender(&long), plain().delay(Duration::MAX)] {
        assert_eq!(queue.enqueue(&mut txn, envelope).unwrap_err().kind(), ErrorKind::LimitExceeded);
    }
    assert_eq!((queue.count(&txn).unwrap(), queue.last_tag(&txn, "s").unwrap()), (0, None));
    txn.put(&txn.table("queue:q").unwrap().unwrap(), "junk", "").unwrap();
    assert_eq!(queue.dequeue(&mut txn).unwrap_err().kind(), ErrorKind::Damaged);
    queue.remove(&mut txn).unwrap();
    assert!(txn.tables().unwrap().is_empty());
}

#[test]
fn a_waiting_consumer_gets_a_message_that_was_locked_and_let_go_with_no_write() {
    let (db, queue) = queue_of(["a"]);
    let table = db.open_table("queue:q").unwrap();
    let holder = db.begin().unwrap();
    table.cursor(..).for_update().next(&holder).unwrap().unwrap();
    let mut txn = db.begin().unwrap();
    let hits = || db.stats().cache_hits;
    let before = hits();
    assert_eq!(queue.dequeue(&mut txn).unwrap(), None);
    let look = hits() - before;
    let patience = Duration::from_secs(10);
    thread::scope(|scope| {
        let consumer = scope.spawn(|| queue.dequeue_within(&mut txn, patience));
        // It looks four times at most for other reasons, so by then it has been to sleep.
        while hits() < before + 7 * look && !consumer.is_finished() {
            thread::yield_now();
        }
        drop(holder);
        assert_eq!(consumer.join().unwrap().unwrap().unwrap().body, "a");
    });
}
