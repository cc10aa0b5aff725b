use std::sync::{Arc, Barrier};

use koda_kernel::{ErrorKind, Transaction};
use koda_queue::{Envelope, Message, Pool, Queue};

use crate::{drain, queue_of};

#[test]
fn a_pool_answers_each_request_and_survives_those_that_fail_or_panic() {
    let (db, requests) = queue_of([""; 0]);
    let replies = Queue::open(&db, "replies").unwrap();
    let gone = Queue::open(&db, "gone").unwrap();
    let done = db.open_table("done").unwrap();
    let table = done.clone();
    let handler = move |txn: &mut Transaction, request: &Message| {
        txn.put(&table, &request.body, "").unwrap();
        match &request.body[..] {
            b"panics" => panic!("at attempt {}", request.failures + 1),
            b"fails" => Err("no"),
            b"flaky" if request.failures == 0 => Err("not yet"),
            body => Ok(body.to_ascii_uppercase()),
        }
    };
    let pool = Pool::start(&requests.clone().max_attempts(2), 3, handler).unwrap();
    db.transact(|txn| {
        for body in ["panics", "fails", "flaky", "works"] {
            requests.enqueue(txn, Envelope::new(body).tag(body).reply_to(&replies))?;
        }
        requests.enqueue(txn, Envelope::new("unanswerable").reply_to(&gone))?;
        requests.enqueue(txn, "silent").and_then(|_| gone.remove(txn))
    })
    .unwrap();
    pool.drain().unwrap();

    let mut answers =
        Vec::from_iter(drain(&db, &replies).into_iter().map(|reply| [reply.tag, reply.body]));
    answers.sort();
    assert_eq!(answers, [["flaky", "FLAKY"], ["works", "WORKS"]]);
    assert_eq!(db.snapshot().unwrap().count(&done, ..).unwrap(), 3);
    let errors = drain(&db, &requests.failed().unwrap())
        .into_iter()
        .map(|request| request.last_error.unwrap());
    assert!(errors.eq(["the handler panicked: at attempt 2", "no", "there is no queue \"gone\""]));
}

#[test]
fn stopping_finishes_the_request_in_hand() {
    let (db, queue) = queue_of(["a"]);
    let in_hand = Arc::new(Barrier::new(2));
    let barrier = in_hand.clone();
    let pool =
        Pool::start(&queue, 4, move |_, _| Ok::<_, String>([u8::from(barrier.wait().is_leader())]))
            .unwrap();
    in_hand.wait();
    pool.stop().unwrap();
    assert_eq!(queue.count(&db.snapshot().unwrap()).unwrap(), 0);
}

#[test]
fn a_pool_says_why_it_has_given_up() {
    let (db, queue) = queue_of([""; 0]);
    let start = |servers| Pool::start(&queue, servers, |_, _| Ok::<_, String>(""));
    assert_eq!(start(0).unwrap_err().kind(), ErrorKind::InvalidInput);
    let pool = start(3).unwrap();
    db.close().unwrap();
    assert_eq!(pool.drain().unwrap_err().kind(), ErrorKind::Closed);
}
