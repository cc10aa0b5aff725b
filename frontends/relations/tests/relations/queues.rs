//! The depths of queues.

use std::time::Duration;

use koda_kernel::Database;
use koda_queue::{Envelope, Queue};

use crate::{ask, lines, session};

#[test]
fn each_queue_has_a_row_as_of_the_statements_snapshot() {
    let db = Database::in_memory().unwrap();
    let mut sql = session(&db);
    let all = "SELECT name, depth, ready, delayed, failed, waiting_since <= now()
               FROM koda_queue.queues ORDER BY 1";
    assert!(ask(&mut sql, all).starts_with("42P01"));
    let (mail, _idle) = (Queue::open(&db, "mail").unwrap(), Queue::open(&db, "idle").unwrap());
    let later = Envelope::new("d").delay(Duration::from_secs(3600));
    for message in ["a".into(), "b".into(), "c".into(), later] {
        db.transact(|txn| mail.enqueue(txn, message.clone())).unwrap();
    }
    let mut txn = db.begin().unwrap();
    mail.clone().max_attempts(1).dequeue(&mut txn).unwrap().unwrap();
    txn.rollback().unwrap();
    sql.execute("BEGIN", &[]).unwrap();
    assert_eq!(ask(&mut sql, all), "idle|0|0|0|0|- mail|3|2|1|1|t");

    let depth = "SELECT depth FROM koda_queue.queues WHERE name = 'mail'";
    let mut txn = db.begin().unwrap();
    mail.dequeue(&mut txn).unwrap().unwrap();
    assert_eq!(lines(session(&db).within(&mut txn).query(depth, &[])).unwrap(), ["2"]);
    txn.commit().unwrap();
    assert_eq!(ask(&mut sql, depth), "3");
    sql.execute("COMMIT", &[]).unwrap();
    assert_eq!(ask(&mut sql, depth), "2");
    assert!(ask(&mut sql, "DELETE FROM koda_queue.queues").starts_with("42501"));
}
