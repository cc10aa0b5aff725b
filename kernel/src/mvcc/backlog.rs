//! The committed transactions whose chores are yet to be done.
//!
//! A job waits until it is *cleared*: its commit is durable, and no snapshot needs what it will
//! take away. It also waits while it is *held* by a transaction that has written over one of its
//! ghosts, since a rollback would bring that ghost back after the job had looked for it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use crate::base::ids::TxnId;
use crate::base::worker::Bell;

/// One transaction's chores.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job {
    pub txn: TxnId,
    /// It is small enough for a committer to do in passing.
    pub light: bool,
}

#[derive(Debug)]
pub(crate) struct Backlog {
    jobs: Mutex<Jobs>,
    /// Wakes the janitor's thread, if there is one.
    pub bell: Option<Bell>,
    /// Counts the chores that rollbacks have taken back.
    pub withdrawn: AtomicU64,
}

#[derive(Debug, Default)]
struct Jobs {
    /// Each with its count of holds, plus one until it is cleared.
    waiting: BTreeMap<TxnId, (Job, u32)>,
    light: VecDeque<Job>,
    heavy: VecDeque<Job>,
}

impl Jobs {
    fn push(&mut self, job: Job) {
        if job.light { &mut self.light } else { &mut self.heavy }.push_back(job);
    }
}

impl Backlog {
    pub fn new(threads: bool) -> Self {
        Self { jobs: Mutex::default(), bell: threads.then(Bell::default), withdrawn: 0.into() }
    }

    /// Adds a job that is yet to be cleared, before its transaction commits.
    pub fn add(&self, job: Job) {
        self.jobs.lock().waiting.insert(job.txn, (job, 1));
    }

    /// Adds a job that can be done now.
    pub fn add_ready(&self, job: Job) {
        self.jobs.lock().push(job);
    }

    /// Holds a job back until [`Backlog::clear`] is called once more. Returns `false` if it is too
    /// late for that, and so nobody needs the transaction's ghosts.
    pub fn hold(&self, txn: TxnId) -> bool {
        self.jobs.lock().waiting.get_mut(&txn).map(|(_, holds)| *holds += 1).is_some()
    }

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

    pub fn ring(&self) {
        self.bell.iter().for_each(Bell::ring);
    }
}
