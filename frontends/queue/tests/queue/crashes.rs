//! Messages that end their process. The first test starts its own program as that process.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use koda_kernel::{Database, ErrorKind, Isolation, Result, Transaction};
use koda_queue::{Envelope, Message, Pool, Queue};

use crate::{bodies, drain, set_retries};

const FOLDER: &str = "KODA_QUEUE_POISON";
const INNOCENTS: u64 = 400;

fn open(folder: &Path) -> (Database, [Queue; 2]) {
    let db = Database::open(folder).unwrap();
    let queues = ["q", "other"].map(|name| Queue::open(&db, name).unwrap());
    (db, queues)
}

/// Serves one queue with threads and the other with tasks, until both are empty.
fn serve(folder: &Path) {
    let (db, [queue, other]) = open(folder);
    let done = db.open_table("done").unwrap();
    let handler = move |txn: &mut Transaction, message: &Message| -> Result<&'static str> {
        txn.insert(&done, message.id.to_be_bytes(), "")?;
        match &message.body[..] {
            b"poison" => {
                println!("\nkill me");
                loop {
                    thread::park();
                }
            }
            // These are most likely in hand at each kill, unless they are kept apart.
            b"slow" => thread::sleep(Duration::from_millis(150)),
            _ => {}
        }
        Ok("")
    };
    let pool = Pool::start(&queue, 8, handler.clone()).unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for _ in 0..8 {
        let (other, handler) = (other.clone(), handler.clone());
        runtime.spawn(async move { while other.process_async(handler.clone()).await.is_ok() {} });
    }
    for queue in [&queue, &other] {
        while queue.count(&db.snapshot().unwrap()).unwrap() > 0 {
            thread::sleep(Duration::from_millis(5));
        }
    }
    pool.stop().unwrap();
    db.close().unwrap();
}

#[test]
fn messages_that_get_their_process_killed_end_in_the_error_queue_and_no_others_do() {
    if let Some(folder) = env::var_os(FOLDER) {
        return serve(folder.as_ref());
    }
    let folder = tempfile::tempdir().unwrap();
    let (db, queues) = open(folder.path());
    for (queue, poisons) in queues.iter().zip([[2, 390], [5, 6]]) {
        // Even one failure that is wrongly counted would show.
        set_retries(&db, queue, 1, &[]);
        let body = |place| match place {
            _ if poisons.contains(&place) => "poison",
            1 | 389 => "slow",
            _ => "quick",
        };
        db.transact(|txn| {
            (0..INNOCENTS + 2).try_for_each(|n| queue.enqueue(txn, body(n)).map(drop))
        })
        .unwrap();
    }
    db.close().unwrap();

    for kills in 0.. {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["crashes::messages_that", "--nocapture"]).env(FOLDER, folder.path());
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        if !lines.any(|line| line.unwrap() == "kill me") {
            assert!(child.wait().unwrap().success());
            break;
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(kills < 4 * 5, "it goes on for ever");
        // An open that takes nothing, as an operator's, hides no crash and counts none twice.
        open(folder.path()).0.close().unwrap();
    }

    let (db, queues) = open(folder.path());
    for queue in &queues {
        assert_eq!(bodies(&db, &queue.failed().unwrap()), ["poison"; 2]);
        let senders = db.open_table(&format!("queue.senders:{}", queue.name())).unwrap();
        assert_eq!(db.snapshot().unwrap().count(&senders, ..).unwrap(), 1, "a mark is left");
    }
    let done = db.open_table("done").unwrap();
    assert_eq!(db.snapshot().unwrap().count(&done, ..).unwrap(), 2 * INNOCENTS);
}

/// Takes all that it can in one transaction. If that has the poison, it closes the database with
/// the transaction open, which leaves what a crash would. Returns whether it did so.
fn take_batches_until_poisoned(folder: &Path, max_attempts: u32) -> bool {
    let (db, [queue, _]) = open(folder);
    let queue = queue.max_attempts(max_attempts);
    loop {
        let mut txn = db.begin().unwrap();
        txn.set_isolation(Isolation::Snapshot);
        txn.fix_snapshot().unwrap();
        let batch = Vec::from_iter(std::iter::from_fn(|| queue.dequeue(&mut txn).unwrap()));
        if batch.is_empty() || batch.iter().any(|message| message.body == "poison") {
            db.close().unwrap();
            return !batch.is_empty();
        }
        txn.commit().unwrap();
    }
}

#[test]
fn a_batch_is_split_to_find_the_culprit_whose_crashes_count_as_failures() {
    let folder = tempfile::tempdir().unwrap();
    let (db, [queue, _]) = open(folder.path());
    set_retries(&db, &queue, 2, &[]);
    for body in ["a", "poison", "b"] {
        db.transact(|txn| queue.enqueue(txn, body)).unwrap();
    }
    db.close().unwrap();
    let crashes = (0..20).take_while(|_| take_batches_until_poisoned(folder.path(), 6)).count();

    let (db, [queue, _]) = open(folder.path());
    assert_eq!((crashes, queue.count(&db.snapshot().unwrap()).unwrap()), (6, 0));
    let [poison] = &drain(&db, &queue.failed().unwrap())[..] else { panic!() };
    assert_eq!((&poison.body[..], poison.failures), (&b"poison"[..], 6));
    assert_eq!(poison.last_error.as_deref(), Some("its process ended while it was being handled"));
}

fn take_and_be_aborted(db: &Database, queue: &Queue) {
    let mut txn = db.begin().unwrap();
    queue.dequeue(&mut txn).unwrap().unwrap();
    db.control().abort(txn.id()).unwrap();
    assert_eq!(txn.commit().unwrap_err().kind(), ErrorKind::Aborted);
}

fn take_and_meet_a_conflict(db: &Database, queue: &Queue) {
    let table = db.open_table("t").unwrap();
    let mut attempts = 0;
    db.transact(|txn| {
        attempts += 1;
        if attempts > 1 {
            return Ok(());
        }
        txn.set_isolation(Isolation::Snapshot);
        txn.fix_snapshot()?;
        queue.dequeue(txn)?.unwrap();
        db.transact(|other| other.put(&table, "k", "theirs"))?;
        txn.put(&table, "k", "ours")
    })
    .unwrap();
    assert_eq!(attempts, 2);
}

fn take_and_lose_a_deadlock(db: &Database, queue: &Queue) {
    let table = db.open_table("t").unwrap();
    let mut older = db.begin().unwrap();
    (0..100u8).for_each(|key| older.put(&table, [key], "").unwrap());
    let mut txn = db.begin().unwrap();
    queue.dequeue(&mut txn).unwrap().unwrap();
    txn.put(&table, "mine", "").unwrap();
    thread::scope(|scope| {
        scope.spawn(|| older.put(&table, "mine", "").unwrap());
        assert_eq!(txn.put(&table, [0], "").unwrap_err().kind(), ErrorKind::Deadlock);
    });
}

#[test]
fn an_attempt_that_is_undone_uncounted_is_not_taken_for_a_crash() {
    for undo in [take_and_be_aborted, take_and_meet_a_conflict, take_and_lose_a_deadlock] {
        let folder = tempfile::tempdir().unwrap();
        let (db, [queue, _]) = open(folder.path());
        set_retries(&db, &queue, 1, &[]);
        db.transact(|txn| queue.enqueue(txn, "poison")).unwrap();
        db.close().unwrap();
        // It neither brings the trial nearer, nor ends it, nor wipes out the crashes so far.
        for _ in 0..3 {
            let (db, [queue, _]) = open(folder.path());
            undo(&db, &queue);
            db.close().unwrap();
            assert!(take_batches_until_poisoned(folder.path(), 1));
        }
        let (db, [queue, _]) = open(folder.path());
        let [poison] = &drain(&db, &queue.failed().unwrap())[..] else { panic!() };
        assert_eq!(poison.failures, 3);
    }
}

#[test]
fn a_culprit_backs_off_and_lets_the_rest_through() {
    let folder = tempfile::tempdir().unwrap();
    let (db, [queue, _]) = open(folder.path());
    set_retries(&db, &queue, 5, &[Duration::from_secs(3600)]);
    db.transact(|txn| queue.enqueue(txn, "poison").and(queue.enqueue(txn, "a"))).unwrap();
    db.close().unwrap();
    assert_eq!((0..20).take_while(|_| take_batches_until_poisoned(folder.path(), 5)).count(), 3);
    let db = open(folder.path()).0;
    let summaries = koda_queue::summarize(&mut db.control().snapshot().unwrap()).unwrap();
    assert_eq!((summaries[1].ready, summaries[1].delayed, summaries[1].failed), (0, 1, 0));
}

#[test]
fn only_the_front_of_an_old_backlog_costs_a_commit_more_and_a_rollback_leaves_no_mark() {
    let folder = tempfile::tempdir().unwrap();
    let fill = |db: &Database, queue: &Queue, priority| {
        let message = Envelope::new("").priority(priority);
        db.transact(|txn| {
            (0..1000).try_for_each(|_| queue.enqueue(txn, message.clone()).map(drop))
        })
        .unwrap();
    };
    let (db, [queue, _]) = open(folder.path());
    fill(&db, &queue, 0);
    db.close().unwrap();

    let (db, [queue, _]) = open(folder.path());
    queue.dequeue(&mut db.begin().unwrap()).unwrap().unwrap();
    let senders = db.open_table("queue.senders:q").unwrap();
    assert_eq!(db.snapshot().unwrap().count(&senders, ..).unwrap(), 0);
    fill(&db, &queue, 1);
    let second = Queue::open(&db, "q").unwrap();
    let before = db.stats().commits;
    assert_eq!(drain(&db, &second).len(), 2000);
    assert_eq!(db.stats().commits - before, 255 + 1);
}
