//! A batching queue in front of an engine: many clients' work shares one durable transaction.
//!
//! The first client to join a batch leads it, so a lone client hands nothing to another thread.
//! The others sleep once, and one call wakes them all. A leader waits briefly for the clients that
//! the last batch released; otherwise they would split into two batches that take turns.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{mem, thread};

use anyhow::{Result, anyhow, bail};
use parking_lot::Mutex;

use super::{Connection, Engine, Visitor};
use crate::failure::Damage;
use crate::workload::{Key, Request, Table};

pub struct Batched {
    queue: Arc<Queue>,
    engine: Box<dyn Engine>,
}

impl Batched {
    pub fn new(engine: Box<dyn Engine>) -> Result<Self> {
        Ok(Self { queue: Queue::new(engine.connect()?), engine })
    }
}

impl Engine for Batched {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.queue.clone()))
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.engine.scan(table, visit)
    }
}

struct Queue {
    filling: Mutex<Batch>,
    /// The clients in `filling`. It changes under that lock, but a leader can watch it without.
    members: AtomicUsize,
    writer: Mutex<Writer>,
}

#[derive(Default)]
struct Batch {
    requests: Vec<Request>,
    outcome: Arc<OnceLock<Result<()>>>,
}

struct Writer {
    connection: Box<dyn Connection>,
    /// The clients that were in the last batch or waiting behind it.
    expected: usize,
    /// How long to wait for them: as long as one more transaction would take.
    patience: Duration,
}

impl Queue {
    fn new(connection: Box<dyn Connection>) -> Arc<Self> {
        let writer = Mutex::new(Writer { connection, expected: 0, patience: Duration::ZERO });
        Arc::new(Self { filling: Mutex::default(), members: AtomicUsize::new(0), writer })
    }

    fn lead(&self) -> Result<()> {
        let mut writer = self.writer.lock();
        let deadline = Instant::now() + writer.patience;
        while self.members.load(Ordering::Relaxed) < writer.expected && Instant::now() < deadline {
            thread::yield_now();
        }
        let (batch, members) = {
            let mut filling = self.filling.lock();
            (mem::take(&mut *filling), self.members.swap(0, Ordering::Relaxed))
        };
        let began = Instant::now();
        let outcome = writer.connection.execute(&batch.requests);
        writer.patience = began.elapsed();
        writer.expected = members + self.members.load(Ordering::Relaxed);
        outcome
    }
}

impl Connection for Arc<Queue> {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        let (outcome, leads) = {
            let mut filling = self.filling.lock();
            filling.requests.extend_from_slice(requests);
            (filling.outcome.clone(), self.members.fetch_add(1, Ordering::Relaxed) == 0)
        };
        match if leads { outcome.get_or_init(|| self.lead()) } else { outcome.wait() } {
            Ok(()) => Ok(()),
            Err(error) => match error.downcast_ref::<Damage>() {
                Some(damage) => bail!(damage.clone()),
                None => Err(anyhow!("{error:#}")),
            },
        }
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        self.writer.lock().connection.read(table, key)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Sender};

    use super::*;

    /// Reports the size of each batch, and fails any of more than one request.
    struct Fussy(Sender<usize>);

    impl Connection for Fussy {
        fn execute(&mut self, requests: &[Request]) -> Result<()> {
            self.0.send(requests.len())?;
            anyhow::ensure!(requests.len() == 1, "too many");
            Ok(())
        }

        fn read(&mut self, _: Table, _: Key) -> Result<Option<usize>> {
            Ok(None)
        }
    }

    #[test]
    fn waiting_clients_share_one_transaction_and_its_outcome() {
        let (sizes, batches) = mpsc::channel();
        let mut queue = Queue::new(Box::new(Fussy(sizes)));
        thread::scope(|scope| {
            let busy = queue.writer.lock();
            let clients = [(); 5].map(|()| scope.spawn(|| queue.clone().execute(&[Request::Null])));
            while queue.members.load(Ordering::Relaxed) < clients.len() {
                thread::yield_now();
            }
            drop(busy);
            for client in clients {
                assert_eq!(client.join().unwrap().unwrap_err().to_string(), "too many");
            }
        });
        queue.execute(&[Request::Null]).unwrap();
        assert_eq!(batches.try_iter().collect::<Vec<_>>(), [5, 1]);
    }
}
