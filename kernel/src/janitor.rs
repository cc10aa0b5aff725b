//! Decides who does a committed transaction's chores, and when.
//!
//! A failure here is never the commit's. The chores stay in the pending list, and are tried again
//! with the next ones, at closing, and at the next open.

use std::collections::VecDeque;

use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::engine::Engine;
use crate::ids::TxnId;
use crate::store::Store;
use crate::txn::Commit;
use crate::worker::Bell;
use crate::{Result, pending};

/// Past this many transactions, pipelined committers help out.
const MAX_BACKLOG: usize = 1024;

/// One transaction's chores.
#[derive(Clone, Copy, Debug)]
struct Job {
    txn: TxnId,
    commit_end: Lsn,
    light: bool,
}

#[derive(Debug)]
pub(crate) struct Janitor {
    backlog: Mutex<VecDeque<Job>>,
    /// Held while the backlog is being worked through.
    sweeping: Mutex<()>,
    /// Wakes the janitor's thread, if there is one.
    pub bell: Option<Bell>,
}

impl Janitor {
    /// Starts with the chores that were left before this open.
    pub fn new(store: &Store, threads: bool) -> Result<Self> {
        let job = |txn| Job { txn, commit_end: Lsn::ZERO, light: false };
        let backlog = Mutex::new(pending::owners(store)?.into_iter().map(job).collect());
        Ok(Self { backlog, sweeping: Mutex::new(()), bell: threads.then(Bell::default) })
    }

    /// Sees to the chores of a commit, which is `durable` unless it is pipelined. Committers do
    /// enough of the work themselves that they cannot outrun the janitor.
    #[inline]
    pub fn take_on(&self, engine: &Engine, commit: &Commit, durable: bool) {
        if commit.chores.is_empty() {
            return;
        }
        let job = Job { txn: commit.txn, commit_end: commit.lsn, light: commit.chores.is_light() };
        let own =
            if durable && (job.light || self.bell.is_none()) { Some(job) } else { self.swap(job) };
        if let Some(Err(error)) = own.map(|job| self.attempt(engine, job)) {
            tracing::warn!(%error, "cannot clean up after a commit");
        }
    }

    /// Tries each job that is in the backlog now, and returns the first failure.
    pub fn sweep(&self, engine: &Engine) -> Result<()> {
        let _sweeping = self.sweeping.lock();
        let (jobs, mut outcome) = (self.backlog.lock().len(), Ok(()));
        for _ in 0..jobs {
            let Some(job) = self.backlog.lock().pop_front() else { break };
            outcome = outcome.and(self.attempt(engine, job));
        }
        outcome
    }

    /// Adds a job to the backlog. If that is long, gives an old, light one back in exchange.
    fn swap(&self, job: Job) -> Option<Job> {
        let mut backlog = self.backlog.lock();
        backlog.push_back(job);
        let place = (backlog.len() > MAX_BACKLOG).then(|| backlog.iter().position(|job| job.light));
        let old = place.flatten().and_then(|place| backlog.remove(place));
        drop(backlog);
        self.bell.iter().for_each(Bell::ring);
        old
    }

    fn attempt(&self, engine: &Engine, job: Job) -> Result<()> {
        let durable = engine.store.journal.wait(job.commit_end).map_err(Into::into);
        let done = durable.and_then(|()| pending::drain(engine, job.txn));
        done.inspect_err(|_| self.backlog.lock().push_back(Job { light: false, ..job }))
    }
}
