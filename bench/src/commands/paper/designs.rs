//! The three designs in the paper that koda does not ship.
//!
//! In each, committers queue a packet and one of them writes for all. They write through a real
//! journal, so only the choice of that one, and the way that the others wait, differ from koda's.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use koda_wal::Journal;
use parking_lot::FairMutex;

/// As long as the kernel's commit record.
pub const PACKET: [u8; 13] = [3; 13];
/// The most packets in one write, as in the paper.
pub const MAX_GROUP: u64 = 50;

/// The queue of packets. A packet is known by its place in the order of arrival.
pub struct Queue<'a> {
    journal: &'a Journal,
    queued: AtomicU64,
    written: AtomicU64,
    lock: FairMutex<()>,
    /// Times that a committer has gone to sleep.
    pub sleeps: AtomicU64,
}

impl<'a> Queue<'a> {
    pub fn new(journal: &'a Journal) -> Self {
        let [queued, written, sleeps] = [0; 3].map(AtomicU64::new);
        Self { journal, queued, written, lock: FairMutex::new(()), sleeps }
    }

    /// Commit-Lock: everyone queues for one lock. Its holder writes unless its own packet is done
    /// already, so a group leaves in single file.
    pub fn commit_by_lock(&self) -> Result<()> {
        let packet = self.queued.fetch_add(1, SeqCst);
        let _held = self.lock.try_lock().unwrap_or_else(|| {
            self.sleeps.fetch_add(1, SeqCst);
            self.lock.lock()
        });
        while self.written.load(SeqCst) <= packet {
            self.write_group()?;
        }
        Ok(())
    }

    /// Commit-Stall: the first in the queue writes. The others sleep for `stall`, look whether
    /// they are done or now first, and sleep again.
    pub fn commit_by_stall(&self, stall: Duration) -> Result<()> {
        self.poll(|| stall)
    }

    /// Willing-to-Wait: as Commit-Stall, but each sleeps for its budget, less the time that it has
    /// taken, less one write. With nothing left of that, it sleeps for the time of a write.
    pub fn commit_by_budget(&self, budget: Duration, write_time: Duration) -> Result<()> {
        let began = Instant::now();
        self.poll(|| budget.checked_sub(began.elapsed() + write_time).unwrap_or(write_time))
    }

    fn poll(&self, nap: impl Fn() -> Duration) -> Result<()> {
        let packet = self.queued.fetch_add(1, SeqCst);
        loop {
            match self.written.load(SeqCst) {
                written if written > packet => return Ok(()),
                written if written == packet => return self.write_group(),
                _ => {
                    self.sleeps.fetch_add(1, SeqCst);
                    thread::sleep(nap());
                }
            }
        }
    }

    /// Only one thread at a time may call this.
    fn write_group(&self) -> Result<()> {
        let first = self.written.load(SeqCst);
        let count = (self.queued.load(SeqCst) - first).min(MAX_GROUP);
        let appended = (0..count).try_for_each(|_| self.journal.append(&PACKET).map(drop));
        let outcome = appended.and_then(|()| self.journal.flush(self.journal.end()));
        // After a failure too, so that nobody waits for ever. The run then ends with the error.
        self.written.store(first + count, SeqCst);
        Ok(outcome?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_design_returns_before_its_packet_is_durable() {
        const NAP: Duration = Duration::from_micros(50);
        let designs: [fn(&Queue<'_>) -> Result<()>; 3] = [
            |queue| queue.commit_by_lock(),
            |queue| queue.commit_by_stall(NAP),
            |queue| queue.commit_by_budget(4 * NAP, NAP),
        ];
        for commit in designs {
            let folder = tempfile::tempdir().unwrap();
            let journal = Journal::open(&folder).unwrap();
            let queue = Queue::new(&journal);
            let acknowledged = AtomicU64::new(0);
            let client = || {
                for _ in 0..10 {
                    commit(&queue).unwrap();
                    let count = acknowledged.fetch_add(1, SeqCst) + 1;
                    assert!(journal.durable().get() >= count * (PACKET.len() as u64 + 1));
                }
            };
            thread::scope(|scope| (0..70).for_each(|_| drop(scope.spawn(client))));
            assert_eq!(journal.end().get(), 700 * (PACKET.len() as u64 + 1));
        }
    }
}
