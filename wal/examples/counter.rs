//! A durable counter that uses the journal alone.
//!
//! Run it twice: `cargo run -p koda-wal --example counter -- counter.journal`. Kill it at any
//! moment, and no increment that was acknowledged is lost.

use std::error::Error;
use std::sync::Mutex;
use std::thread;

use koda_wal::{Journal, Options, Patience};

fn main() -> Result<(), Box<dyn Error>> {
    let dir = std::env::args_os().nth(1).ok_or("usage: counter FOLDER")?;

    // Each record holds the whole count, so the last one wins.
    let mut last = Vec::from(0u64.to_le_bytes());
    let journal = Options::new().open_and_replay(dir, |record| last = record.bytes.to_vec())?;
    let count = Mutex::new(u64::from_le_bytes(last[..].try_into()?));
    println!("recovered a count of {}", count.lock().unwrap());

    thread::scope(|scope| {
        let work = || (0..500).try_for_each(|_| increment(&journal, &count));
        let clients: Vec<_> = (0..16).map(|_| scope.spawn(work)).collect();
        clients.into_iter().try_for_each(|client| client.join().unwrap())
    })?;
    let stats = journal.stats();
    println!("{} commits shared {} writes", stats.commits, stats.groups);

    // Only the newest record is needed from here on.
    let count = count.into_inner()?;
    let newest = journal.commit(&count.to_le_bytes())?;
    journal.release(newest.start)?;
    println!("the count is now {count}");
    Ok(journal.close()?)
}

fn increment(journal: &Journal, count: &Mutex<u64>) -> koda_wal::Result<()> {
    // The lock need only last until the record has its place in the order. Waiting for the
    // disk after letting go is what allows many increments to share a write.
    let span = {
        let mut count = count.lock().unwrap();
        *count += 1;
        journal.append_commit(&count.to_le_bytes(), Patience::new())?
    };
    journal.wait(span.end)
}
