//! Delays between attempts, and the settings that choose them.

use std::time::{Duration, SystemTime};

use koda_kernel::{Database, Error, ErrorKind, Options};
use koda_queue::{Message, Pool, Queue, Settings};

use crate::{bodies, drain, queue_of, set_retries};

const HOUR: Duration = Duration::from_secs(3600);

fn first(db: &Database) -> Message {
    let mut found = Vec::new();
    let note = |message| {
        found.push(message);
        Ok::<_, Error>(())
    };
    koda_queue::browse(&mut db.control().snapshot().unwrap(), "q", note).unwrap();
    found.remove(0)
}

/// Takes a message, rolls back, and checks that it is due after `delay`.
fn fail(db: &Database, queue: &Queue, delay: Duration) {
    let mut txn = db.begin().unwrap();
    queue.dequeue_within(&mut txn, Duration::MAX).unwrap().unwrap();
    let before = SystemTime::now() - Duration::from_micros(1);
    drop(txn);
    assert!((before..=SystemTime::now()).contains(&(first(db).due.unwrap() - delay)));
}

#[test]
fn by_default_the_first_retry_is_at_once_and_later_ones_back_off() {
    let (db, queue) = queue_of(["bad"]);
    queue.dequeue(&mut db.begin().unwrap()).unwrap().unwrap();
    assert_eq!((first(&db).failures, first(&db).due), (1, None));
    fail(&db, &queue, Duration::from_millis(100));
    fail(&db, &queue, Duration::from_secs(1));
}

#[test]
fn stored_settings_hold_for_every_handle_and_open_and_others_pass_a_delayed_message() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let queue = Queue::open(&db, "q").unwrap();
    set_retries(&db, &queue, 9, &[HOUR]);
    db.transact(|txn| queue.enqueue(txn, "bad").and(queue.enqueue(txn, "good"))).unwrap();
    db.close().unwrap();

    let db = Database::open(&folder).unwrap();
    let queue = Queue::open(&db, "q").unwrap();
    fail(&db, &queue, HOUR);
    assert_eq!(bodies(&db, &queue), ["good"]);
    db.close().unwrap();

    let db = Options::new().read_only(true).open(&folder).unwrap();
    let settings = Queue::open(&db, "q").unwrap().settings(&db.snapshot().unwrap()).unwrap();
    assert_eq!((settings.max_attempts, settings.retry_delays), (9, vec![HOUR]));
}

#[test]
fn a_drain_waits_for_its_own_retries() {
    let (db, queue) = queue_of(["a", "b", "c"]);
    set_retries(&db, &queue, 3, &[Duration::from_millis(20)]);
    Pool::start(&queue, 2, |_, _| Err::<&str, _>("no")).unwrap().drain().unwrap();
    let failed = drain(&db, &queue.failed().unwrap());
    assert!(failed.iter().map(|message| (message.failures, message.due)).eq([(3, None); 3]));
}

#[test]
fn bad_settings_are_refused_and_damaged_ones_are_reported_but_stop_nothing() {
    let (db, queue) = queue_of(["a"]);
    let mut settings = Settings::default();
    for delays in [vec![Duration::MAX], vec![HOUR; 101]] {
        settings.retry_delays = delays;
        let refused = db.transact(|txn| queue.set_settings(txn, &settings)).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::LimitExceeded);
    }
    let senders = db.open_table("queue.senders:q").unwrap();
    db.transact(|txn| txn.put(&senders, [0xff], "")).unwrap();
    let faults = koda_queue::verify(&mut db.control().snapshot().unwrap()).unwrap().faults;
    assert_eq!(faults, ["queue \"q\" has malformed settings"]);
    queue.dequeue(&mut db.begin().unwrap()).unwrap();
    assert_eq!(first(&db).failures, 1);
}
