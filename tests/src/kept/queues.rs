//! A queue with ready, delayed and failed messages, and a sender's last tag.

use std::time::Duration;

use koda_kernel::Database;
use koda_queue::{Envelope, Message, Pool, Queue};

use super::Result;

const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

pub fn make(db: &Database) -> Result {
    let jobs = Queue::open(db, "jobs")?.max_attempts(2);
    let replies = Queue::open(db, "replies")?;
    db.transact(|txn| jobs.enqueue(txn, "poison"))?;
    Pool::start(&jobs, 1, |_, _| Err::<&str, _>("out of pears"))?.drain()?;
    for message in [
        Envelope::new("plain"),
        Envelope::new("urgent").priority(9).sender("till-7").tag("1041").reply_to(&replies),
        Envelope::new("due").delay(Duration::from_micros(1)),
        Envelope::new("not due").delay(CENTURY),
    ] {
        db.transact(|txn| jobs.enqueue(txn, message.clone()))?;
    }
    // This counts a failure.
    let mut txn = db.begin()?;
    jobs.dequeue(&mut txn)?;
    Ok(txn.rollback()?)
}

fn take_all(db: &Database, queue: &Queue) -> Result<Vec<String>> {
    let describe = |message: Message| {
        let Message { id, body, priority, tag, reply_to, failures, last_error, .. } = message;
        let delay = message.due.and_then(|due| due.duration_since(message.queued).ok());
        format!("{id} {body:?} {priority} {tag:?} {reply_to:?} {failures} {last_error:?} {delay:?}")
    };
    let taken = std::iter::from_fn(|| db.transact(|txn| queue.dequeue(txn)).transpose());
    taken.map(|message| Ok(describe(message?))).collect()
}

pub fn check(db: &Database) -> Result {
    let queues = koda_queue::summarize(&mut db.control().snapshot()?)?;
    let counts =
        queues.iter().map(|queue| (&*queue.name, queue.ready, queue.delayed, queue.failed));
    assert_eq!(Vec::from_iter(counts), [("jobs", 3, 1, 1), ("replies", 0, 0, 0)]);
    let jobs = Queue::open(db, "jobs")?;
    assert_eq!(jobs.last_tag(&*db.snapshot()?, "till-7")?, Some("1041".into()));
    let ready = [
        r#"3 b"urgent" 9 b"1041" Some("replies") 1 None None"#,
        r#"4 b"due" 0 b"" None 0 None Some(1µs)"#,
        r#"2 b"plain" 0 b"" None 0 None None"#,
    ];
    assert_eq!(take_all(db, &jobs)?, ready);
    let failed = r#"1 b"poison" 0 b"" None 2 Some("out of pears") None"#;
    assert_eq!(take_all(db, &jobs.failed()?)?, [failed]);
    let mut left = Vec::new();
    koda_queue::browse(
        &mut db.control().snapshot()?,
        "jobs",
        |message| -> koda_kernel::Result<()> {
            left.push((message.body, message.due == Some(message.queued + CENTURY)));
            Ok(())
        },
    )?;
    assert_eq!(left, [("not due".into(), true)]);
    assert!(db.transact(|txn| jobs.enqueue(txn, "new"))? > 5);
    Ok(())
}
