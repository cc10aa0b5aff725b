//! Decides who does a committed transaction's chores, and when.
//!
//! A failure here is never the commit's. The chores stay in the pending list, and are tried again
//! with the next ones, at closing, and at the next open.

use parking_lot::Mutex;

use crate::base::{ErrorKind, Result};
use crate::mvcc::backlog::Job;
use crate::store::Store;
use crate::txn::engine::Engine;
use crate::txn::{Commit, Remains, pending};

/// Past this many jobs, pipelined committers help out.
const MAX_BACKLOG: usize = 1024;

#[derive(Debug)]
pub(crate) struct Janitor {
    /// Held while the backlog is being worked through.
    sweeping: Mutex<()>,
}

impl Janitor {
    /// Starts with the chores that were left before this open. Those of `prepared` transactions
    /// wait for their commits.
    pub fn new(store: &Store, prepared: &mut [Remains]) -> Result<Self> {
        let (backlog, mut owners) = (&store.versions.backlog, pending::owners(store)?);
        for remains in &*prepared {
            owners.remove(&remains.txn());
        }
        owners.iter().for_each(|&txn| backlog.add(Job { txn, light: false }));
        prepared.iter_mut().for_each(|remains| remains.hold_ghosts(store));
        owners.iter().for_each(|&txn| backlog.clear(txn));
        Ok(Self { sweeping: Mutex::new(()) })
    }

    /// Tidies up after a commit, which is `durable` unless it is pipelined. Committers do enough
    /// of the work themselves that they cannot outrun the janitor's thread.
    #[inline]
    pub fn take_on(&self, engine: &Engine, commit: &Commit, durable: bool) {
        if !commit.needs_tidying {
            return;
        }
        let (versions, backlog) = (&engine.store.versions, &engine.store.versions.backlog);
        let done = if durable && backlog.bell.is_none() {
            self.sweep(engine)
        } else if durable || backlog.ready() > MAX_BACKLOG {
            versions.retire_some();
            backlog.take_light().map_or(Ok(()), |job| attempt(engine, job))
        } else {
            Ok(())
        };
        if let Err(error) = done {
            tracing::warn!(%error, "cannot clean up after a commit");
        }
        if !commit.is_light || backlog.is_waiting(commit.txn) || backlog.ready() > 0 {
            backlog.ring();
        }
    }

    /// The background thread's work. Pipelined commits ring for it before they are durable.
    pub fn catch_up(&self, engine: &Engine) -> Result<()> {
        let journal = &engine.store.journal;
        journal.wait(journal.last_commit())?;
        self.sweep(engine)
    }

    /// Tries each job that can be done now, and returns the first failure.
    pub fn sweep(&self, engine: &Engine) -> Result<()> {
        let (_sweeping, versions) = (self.sweeping.lock(), &engine.store.versions);
        versions.retire_all();
        let jobs = std::iter::from_fn(|| versions.backlog.take()).take(versions.backlog.ready());
        jobs.map(|job| attempt(engine, job)).fold(Ok(()), Result::and)
    }
}

fn attempt(engine: &Engine, job: Job) -> Result<()> {
    let backlog = &engine.store.versions.backlog;
    pending::drain(engine, job.txn).or_else(|error| {
        backlog.add_ready(Job { light: false, ..job });
        // Then it has not failed, but waits for its area to be restored or dropped.
        if error.kind() == ErrorKind::AreaOffline { Ok(()) } else { Err(error) }
    })
}
