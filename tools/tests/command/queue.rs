//! `koda queue`.

use std::time::Duration;

use koda_kernel::Database;
use koda_queue::{Envelope, Queue};
use serde_json::Value;

use crate::common::Folder;

/// Two failed messages, with the ids 1 and 2, and a delayed one.
fn fill(db: &Database) -> Queue {
    let queue = Queue::open(db, "jobs").unwrap().max_attempts(1);
    let later = Envelope::new("later").delay(Duration::from_secs(3600));
    for message in [Envelope::new("one\x1b"), Envelope::new("two"), later] {
        db.transact(|txn| queue.enqueue(txn, message.clone())).unwrap();
        queue.dequeue(&mut db.begin().unwrap()).unwrap();
    }
    queue
}

#[test]
fn it_lists_shows_and_retries_in_a_closed_database() {
    let folder = Folder::new();
    drop(fill(&Database::open(folder.path("db")).unwrap()));
    let counts = || {
        let report: Value = serde_json::from_str(&folder.koda("queue db --json").ok()).unwrap();
        ["ready", "delayed", "failed"].map(|name| report["queues"][0][name].as_u64().unwrap())
    };
    assert_eq!(counts(), [0, 1, 2]);
    assert!(folder.koda("queue db").ok().contains("jobs"));
    assert!(folder.koda("queue db jobs").ok().contains("later"));
    let failed = folder.koda("queue db jobs --failed --limit 1").ok();
    assert!(failed.contains("one\\1b") && !failed.contains("two"), "{failed}");
    let message: Value =
        serde_json::from_str(&folder.koda("queue db jobs --failed --id 2 --hex --json").ok())
            .unwrap();
    assert_eq!((&message["body"], &message["failures"]), (&"74776f".into(), &1.into()));

    folder.koda("queue db jbos").says(1, &["no queue \"jbos\""]);
    folder.koda("queue db --retry").says(2, &["QUEUE"]);
    folder.koda("queue db jobs --retry --id 3").says(1, &["no message 3"]);
    assert!(folder.koda("queue db jobs --retry --id 2").ok().contains("1 message"));
    assert_eq!(counts(), [1, 1, 1]);
}

#[test]
fn a_retry_wakes_a_consumer_in_another_process() {
    let folder = Folder::new();
    let db = Database::open(folder.path("db")).unwrap();
    let queue = fill(&db);
    // The database must outlive the consumer, since the command has yet to hear how it went.
    let shared = db.clone();
    let consumer =
        std::thread::spawn(move || shared.transact(|txn| queue.dequeue_within(txn, Duration::MAX)));
    assert!(folder.koda("queue db jobs --retry --id 1").ok().contains("1 message"));
    let message = consumer.join().unwrap().unwrap().unwrap();
    assert_eq!((message.id, message.failures), (1, 0));
}
