//! `Queue::process_async`, under tokio.

use std::sync::{Arc, Barrier};
use std::task::{Context, Waker};
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Options, Result};
use koda_queue::{Envelope, Queue};
use tokio::task::JoinSet;

use crate::{bodies, drain, queue_of, set_retries};

#[tokio::test]
async fn waiting_tasks_handle_messages_side_by_side_and_are_told_of_a_close() {
    let (db, queue) = queue_of([""; 0]);
    let all_have_one = Arc::new(Barrier::new(6));
    let mut tasks = JoinSet::new();
    for _ in 0..9 {
        let (queue, all_have_one) = (queue.clone(), all_have_one.clone());
        tasks.spawn(async move {
            let handled = queue.process_async(move |_, message| -> Result<u64> {
                all_have_one.wait();
                Ok(message.id)
            });
            handled.await.map_err(|error| error.kind())
        });
    }
    tokio::task::yield_now().await;
    // By the time that these are due, the tasks have most likely found nothing.
    let later = Envelope::new("").delay(Duration::from_millis(30));
    db.transact(|txn| (0..6).try_for_each(|_| queue.enqueue(txn, later.clone()).map(drop)))
        .unwrap();
    let mut ids = Vec::new();
    while ids.len() < 6 {
        ids.push(tasks.join_next().await.unwrap().unwrap().unwrap());
    }
    ids.sort_unstable();
    assert_eq!((ids, queue.count(&db.snapshot().unwrap()).unwrap()), (vec![1, 2, 3, 4, 5, 6], 0));
    db.close_async().await.unwrap();
    assert_eq!(tasks.join_all().await, [Err(ErrorKind::Closed); 3]);
}

#[tokio::test]
async fn an_error_or_a_panic_is_counted_and_passed_on_and_the_next_call_waits_for_the_retry() {
    let (db, queue) = queue_of(["a"]);
    set_retries(&db, &queue, 2, &[Duration::from_millis(20)]);
    let failed = queue.process_async(|_, _| Err::<(), _>(Error::new(ErrorKind::Io, "no"))).await;
    assert_eq!(failed.unwrap_err().to_string(), "no");
    let shared = queue.clone();
    let panicked = tokio::spawn(async move {
        let panics = shared.process_async(|_, message| -> Result<()> {
            panic!("after {}", message.last_error.as_ref().unwrap())
        });
        panics.await
    });
    assert!(panicked.await.unwrap_err().is_panic());
    let [message] = &drain(&db, &queue.failed().unwrap())[..] else { panic!() };
    assert_eq!(message.last_error.as_deref(), Some("the handler panicked: after no"));
}

#[test]
fn a_future_that_is_dropped_before_its_handler_begins_takes_nothing() {
    let db = Options::new().max_workers(1).open_in_memory().unwrap();
    let queue = Queue::open(&db, "q").unwrap();
    db.transact(|txn| queue.enqueue(txn, "a")).unwrap();
    let (release, released) = std::sync::mpsc::channel::<()>();
    drop(db.transact_async(move |_| Ok::<_, Error>(released.recv())));
    let mut future = Box::pin(queue.process_async(|_, _| Ok::<_, Error>(())));
    assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    drop((future, release));
    db.transact_async(|_| Ok::<_, Error>(())).wait().unwrap();
    assert_eq!(bodies(&db, &queue), ["a"]);
}
