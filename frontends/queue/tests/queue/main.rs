//! The tests of koda-queue, in one program.

mod awaiting;
mod crashes;
mod delivery;
mod kills;
mod pool;
mod retries;

use std::time::Duration;

use koda_kernel::Database;
use koda_queue::{Envelope, Queue, Settings};

fn queue_of(messages: impl IntoIterator<Item = impl Into<Envelope>>) -> (Database, Queue) {
    let db = Database::in_memory().unwrap();
    let queue = Queue::open(&db, "q").unwrap();
    let mut txn = db.begin().unwrap();
    messages.into_iter().for_each(|message| _ = queue.enqueue(&mut txn, message).unwrap());
    txn.commit().unwrap();
    (db, queue)
}

fn set_retries(db: &Database, queue: &Queue, max_attempts: u32, delays: &[Duration]) {
    let mut settings = Settings::default();
    settings.max_attempts = max_attempts;
    settings.retry_delays = delays.into();
    db.transact(|txn| queue.set_settings(txn, &settings)).unwrap();
}

/// Takes every message that is due.
fn drain(db: &Database, queue: &Queue) -> Vec<koda_queue::Message> {
    db.transact(|txn| std::iter::from_fn(|| queue.dequeue(txn).transpose()).collect()).unwrap()
}

fn bodies(db: &Database, queue: &Queue) -> Vec<String> {
    drain(db, queue)
        .into_iter()
        .map(|message| String::from_utf8(message.body.into()).unwrap())
        .collect()
}
