//! koda's side of the queue benchmark.

use std::path::Path;

use anyhow::Result;
use koda_kernel::Database;
use koda_queue::Queue;

use super::flow::{Channel, PATIENCE};

pub struct Koda {
    db: Database,
    queue: Queue,
}

impl Koda {
    pub fn open(dir: &Path) -> Result<Self> {
        let db = Database::open(dir)?;
        Ok(Self { queue: Queue::open(&db, "bench")?, db })
    }
}

impl Channel for Koda {
    fn send(&self, body: &[u8]) -> Result<()> {
        Ok(self.db.transact(|txn| self.queue.enqueue(txn, body)).map(drop)?)
    }

    fn receive(&self) -> Result<Option<Vec<u8>>> {
        let message = self.db.transact(|txn| self.queue.dequeue_within(txn, PATIENCE))?;
        Ok(message.map(|message| message.body.into()))
    }
}
