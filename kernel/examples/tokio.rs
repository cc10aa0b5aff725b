//! Durable commits from async code, with no thread blocked on the disk.
//!
//! `cargo run --release -p koda-kernel --example tokio -- visits.koda`
//!
//! A transaction's calls are ordinary ones. They return at once unless they must wait for a lock,
//! read a page that is not cached, or let the disk catch up. So keep transactions short, and never
//! hold one across an `.await`. The long wait, for the commit to be durable, is the receipt.

use std::error::Error;
use std::time::Instant;

use koda_kernel::{Database, Receipt, Table};
use tokio::task::JoinSet;

const TASKS: u32 = 1000;
const VISITS_EACH: u32 = 100;

fn count_visit(db: &Database, visits: &Table, page: u32) -> koda_kernel::Result<Receipt> {
    let mut txn = db.begin()?;
    let key = page.to_be_bytes();
    let count = txn.get_for_update(visits, key)?.and_then(|bytes| bytes.first_chunk().copied());
    txn.put(visits, key, (count.map_or(0, u64::from_le_bytes) + 1).to_le_bytes())?;
    txn.commit_pipelined()
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let db = Database::open(std::env::args_os().nth(1).ok_or("usage: tokio FOLDER")?)?;
    let visits = db.open_table("visits")?;

    let began = Instant::now();
    let mut tasks = JoinSet::new();
    for task in 0..TASKS {
        let db = db.clone();
        let visits = visits.clone();
        tasks.spawn(async move {
            for _ in 0..VISITS_EACH {
                count_visit(&db, &visits, task % 10)?.await?;
                // The visit is durable: this is the place to answer the visitor.
            }
            koda_kernel::Result::<()>::Ok(())
        });
    }
    while let Some(task) = tasks.join_next().await {
        task??;
    }

    let stats = db.stats();
    println!("{} commits in {} writes, in {:.2?}", stats.commits, stats.groups, began.elapsed());
    Ok(db.close()?)
}
