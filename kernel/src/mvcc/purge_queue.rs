//! The committed transactions whose purge items are yet to be done.
//!
//! A *purge item* frees what a transaction left behind: a ghost, padding, a chain or a tree.
//! A job waits until it is *cleared*: its commit is durable, and no snapshot needs what it will
//! take away. It also waits while it is *held* by a transaction that has written over one of its
//! ghosts, since a rollback would bring that ghost back after the job had looked for it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use crate::base::ids::TxnId;
use crate::base::worker::Wakeup;

/// One transaction's purge items.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job {
    pub txn: TxnId,
    /// It is small enough for a committer to do in passing.
    pub light: bool,
}

#[derive(Debug)]
pub(crate) struct PurgeQueue {
    jobs: Mutex<Jobs>,
    /// Wakes the purger's thread, if there is one.
    pub wakeup: Option<Wakeup>,
    /// Counts the purge items that rollbacks have taken back.
    pub withdrawn: AtomicU64,
}

#[derive(Debug, Default)]
struct Jobs {
    /// Each job with its count of holds, plus one until it is cleared.
    waiting: BTreeMap<TxnId, (Job, u32)>,
    light: VecDeque<Job>,
    heavy: VecDeque<Job>,
}

impl Jobs {
    fn push(&mut self, job: Job) {
        if job.light { &mut self.light } else { &mut self.heavy }.push_back(job);
    }
}

impl PurgeQueue {
    pub fn new(threads: bool) -> Self {
        Self { jobs: Mutex::default(), wakeup: threads.then(Wakeup::default), withdrawn: 0.into() }
    }

    /// Adds a job that is yet to be cleared, before its transaction commits.
    pub fn add(&self, job: Job) {
        self.jobs.lock().waiting.insert(job.txn, (job, 1));
    }

    /// Adds a job that can be done now.
    pub fn add_ready(&self, job: Job) {
        self.jobs.lock().push(job);
    }

    /// Holds a job back until [`PurgeQueue::clear`] is called once more. Returns `false` if the job
    /// has stopped waiting, in which case nobody needs the transaction's ghosts.
    pub fn hold(&self, txn: TxnId) -> bool {
        self.jobs.lock().waiting.get_mut(&txn).map(|(_, holds)| *holds += 1).is_some()
    }

    /// Clears a job, or ends one hold on it. The job is ready once nothing keeps it waiting.
    pub fn clear(&self, txn: TxnId) {
        let mut jobs = self.jobs.lock();
        let Some((job, holds)) = jobs.waiting.get_mut(&txn) else { return };
        *holds -= 1;
        if let (job, 0) = (*job, *holds) {
            jobs.waiting.remove(&txn);
            jobs.push(job);
        }
    }

    pub fn is_waiting(&self, txn: TxnId) -> bool {
        self.jobs.lock().waiting.contains_key(&txn)
    }

    /// How many jobs can be done now.
    pub fn ready(&self) -> usize {
        let jobs = self.jobs.lock();
        jobs.light.len() + jobs.heavy.len()
    }

    pub fn take_light(&self) -> Option<Job> {
        self.jobs.lock().light.pop_front()
    }

    pub fn take(&self) -> Option<Job> {
        self.take_light().or_else(|| self.jobs.lock().heavy.pop_front())
    }

    pub fn notify(&self) {
        self.wakeup.iter().for_each(Wakeup::notify);
    }
}
