//! Decides who does a committed transaction's purge items, and when.
//!
//! A failure here is never the commit's. The purge items stay in the pending list, and are tried
//! again with the next ones, at closing, and at the next open.

use parking_lot::Mutex;

use crate::base::{ErrorKind, Result};
use crate::mvcc::purge_queue::Job;
use crate::store::Store;
use crate::txn::engine::Engine;
use crate::txn::{Commit, InDoubtTxn, pending};

/// Past this many jobs, pipelined committers help out.
const MAX_QUEUED_JOBS: usize = 1024;

#[derive(Debug)]
pub(crate) struct Purger {
    /// Held while the purge queue is being worked through.
    sweeping: Mutex<()>,
}

impl Purger {
    /// Starts with the purge items that were left before this open. Those of `prepared`
    /// transactions wait for their commits.
    pub fn new(store: &Store, prepared: &mut [InDoubtTxn]) -> Result<Self> {
        let purge_queue = &store.versions.purge_queue;
        let mut owners = pending::owners(store)?;
        for in_doubt in &*prepared {
            owners.remove(&in_doubt.txn());
        }
        owners.iter().for_each(|&txn| purge_queue.add(Job { txn, light: false }));
        prepared.iter_mut().for_each(|in_doubt| in_doubt.hold_ghosts(store));
        owners.iter().for_each(|&txn| purge_queue.clear(txn));
        Ok(Self { sweeping: Mutex::new(()) })
    }

    /// Tidies up after a commit, which is `durable` unless it is pipelined. Committers do enough
    /// of the work themselves that they cannot outrun the purger's thread.
    #[inline]
    pub fn after_commit(&self, engine: &Engine, commit: &Commit, durable: bool) {
        if !commit.needs_tidying {
            return;
        }
        let versions = &engine.store.versions;
        let purge_queue = &engine.store.versions.purge_queue;
        debug_assert!(
            !durable || engine.store.journal.durable() >= commit.lsn,
            "P8: a committer purges before its commit is durable"
        );
        let done = if durable && purge_queue.wakeup.is_none() {
            self.sweep(engine)
        } else if durable || purge_queue.ready() > MAX_QUEUED_JOBS {
            versions.retire_some();
            purge_queue.take_light().map_or(Ok(()), |job| attempt(engine, job))
        } else {
            Ok(())
        };
        if let Err(error) = done {
            tracing::warn!(%error, "cannot clean up after a commit");
        }
        if !commit.is_light || purge_queue.is_waiting(commit.txn) || purge_queue.ready() > 0 {
            purge_queue.notify();
        }
    }

    /// The background thread's work. A pipelined commit wakes it before being durable, so it waits
    /// for the journal first (P8).
    pub fn catch_up(&self, engine: &Engine) -> Result<()> {
        let journal = &engine.store.journal;
        journal.wait(journal.last_commit())?;
        self.sweep(engine)
    }

    /// Tries each job that can be done now, and returns the first failure.
    pub fn sweep(&self, engine: &Engine) -> Result<()> {
        let _sweeping = self.sweeping.lock();
        let versions = &engine.store.versions;
        versions.retire_all();
        let jobs =
            std::iter::from_fn(|| versions.purge_queue.take()).take(versions.purge_queue.ready());
        jobs.map(|job| attempt(engine, job)).fold(Ok(()), Result::and)
    }
}

fn attempt(engine: &Engine, job: Job) -> Result<()> {
    let purge_queue = &engine.store.versions.purge_queue;
    pending::drain(engine, job.txn).or_else(|error| {
        purge_queue.add_ready(Job { light: false, ..job });
        // A job in an offline area has not failed. It waits for the area to be restored or dropped.
        if error.kind() == ErrorKind::AreaOffline { Ok(()) } else { Err(error) }
    })
}
