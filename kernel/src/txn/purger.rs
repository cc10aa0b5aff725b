//! Decides who does a committed transaction's purge items, and when.
//!
//! A failure here is never the commit's. The purge items stay in the pending list, and are tried
//! again with the next ones, at closing, and at the next open. A close stops a purge that is under
//! way, and does only a little itself.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::ids::TxnId;
use crate::base::worker::Wakeup;
use crate::base::{ErrorKind, Result};
use crate::mvcc::purge_queue::Job;
use crate::store::Store;
use crate::txn::engine::Engine;
use crate::txn::pending::{self, Allowance};
use crate::txn::{Commit, InDoubtTxn};

/// Past this many jobs, pipelined committers help out.
const MAX_QUEUED_JOBS: usize = 1024;
/// The most steps of purging that a close takes.
const CLOSING_STEPS: u32 = 2048;
const FLOOR_LIMIT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(crate) struct Purger {
    /// Held while the purge queue is being worked through.
    sweeping: Mutex<Inherited>,
}

/// The jobs that were left before this open. They are looked up one at a time, so that an open
/// need not read the pending list.
#[derive(Debug, Default)]
struct Inherited {
    /// The numbers of the transactions that are yet to be looked for.
    txns: Range<u64>,
    /// Those that come by way of the purge queue instead.
    queued: BTreeSet<TxnId>,
}

impl Inherited {
    fn next(&mut self, store: &Store) -> Result<Option<Job>> {
        while !self.txns.is_empty() {
            let owner = pending::owner_from(store, TxnId(self.txns.start))?;
            let Some(txn) = owner.filter(|txn| self.txns.contains(&txn.0)) else { break };
            self.txns.start = txn.0 + 1;
            if !self.queued.contains(&txn) {
                return Ok(Some(Job { txn, light: false }));
            }
        }
        self.txns.start = self.txns.end;
        Ok(None)
    }
}

impl Purger {
    /// Takes on the purge items that were left before this open. Those of `prepared`
    /// transactions wait for their commits, and so do the ghosts that they have written over.
    pub fn inherit(&self, store: &Store, prepared: &mut [InDoubtTxn]) -> Result<()> {
        let purge_queue = &store.versions.purge_queue;
        let txns = 0..pending::last_owner(store)?.map_or(0, |last| last.0.saturating_add(1));
        let mut queued: BTreeSet<_> =
            prepared.iter().flat_map(InDoubtTxn::ghost_makers).copied().collect();
        queued.iter().for_each(|&txn| purge_queue.add(Job { txn, light: false }));
        prepared.iter_mut().for_each(|in_doubt| in_doubt.hold_ghosts(store));
        queued.iter().for_each(|&txn| purge_queue.clear(txn));
        queued.extend(prepared.iter().map(InDoubtTxn::txn));
        *self.sweeping.lock() = Inherited { txns, queued };
        Ok(())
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
        let done = if engine.store.main().take_shortage() {
            // The disk is full, so the pending list must shrink before it can grow again.
            self.catch_up(engine)
        } else if durable && purge_queue.wakeup.is_none() {
            self.sweep(engine)
        } else if durable || purge_queue.ready() > MAX_QUEUED_JOBS {
            versions.retire_some();
            purge_queue
                .take_light()
                .map_or(Ok(()), |job| attempt(engine, job, &mut Allowance::UntilClose))
        } else {
            Ok(())
        };
        if let Err(error) = unless_closed(done) {
            tracing::warn!(%error, "cannot clean up after a commit");
        }
        if !commit.is_light || purge_queue.is_waiting(commit.txn) || purge_queue.ready() > 0 {
            purge_queue.notify();
        }
    }

    /// The background thread's work. Nothing tells it when a full disk has room again, as when the
    /// transaction that held the journal ends, so it keeps trying.
    pub fn work(&self, engine: &Engine, wakeup: &Wakeup) -> Result<()> {
        // In a cluster, only the leader purges, and not before it has been wholly promoted.
        if engine.check_running().is_err() {
            engine.check_readable().iter().for_each(|()| engine.store.versions.retire_all());
            return Ok(());
        }
        loop {
            match self.catch_up(engine) {
                Err(error)
                    if error.kind() == ErrorKind::DiskFull
                        && wakeup.wait_at_most(RETRY_INTERVAL) => {}
                outcome => return unless_closed(outcome),
            }
        }
    }

    /// Like [`Purger::sweep`], for every commit so far. A pipelined one may not be durable yet, so
    /// it waits for the journal first (P8).
    pub fn catch_up(&self, engine: &Engine) -> Result<()> {
        let journal = &engine.store.journal;
        journal.wait(journal.last_commit())?;
        self.sweep(engine)
    }

    /// Like [`Purger::catch_up`], for maintenance that needs the space. In a cluster it first gives the
    /// followers a moment to say that no snapshot of theirs does.
    pub fn catch_up_wholly(&self, engine: &Engine) -> Result<()> {
        let Store { journal, versions, member, .. } = &engine.store;
        let last = journal.last_commit();
        if let Some(member) = member {
            member.peers()?.wait_until(FLOOR_LIMIT, &mut || !versions.waits_for_followers(last));
        }
        self.catch_up(engine)
    }

    /// Tries each job that can be done now, and returns the first failure.
    pub fn sweep(&self, engine: &Engine) -> Result<()> {
        self.sweep_within(engine, Allowance::UntilClose)
    }

    /// The purging that a close does. It is enough to leave a small database tidy.
    pub fn sweep_briefly(&self, engine: &Engine) -> Result<()> {
        unless_closed(self.sweep_within(engine, Allowance::Steps(CLOSING_STEPS)))
    }

    fn sweep_within(&self, engine: &Engine, mut allowance: Allowance) -> Result<()> {
        let mut inherited = self.sweeping.lock();
        let versions = &engine.store.versions;
        versions.retire_all();
        if versions.is_floor_due() {
            engine.store.make_room_to_purge().and_then(|()| versions.release_to_floor())?;
        }
        let queued =
            std::iter::from_fn(|| versions.purge_queue.take()).take(versions.purge_queue.ready());
        let inherited = std::iter::from_fn(|| inherited.next(&engine.store).transpose());
        let mut outcome = Ok(());
        for job in queued.map(Ok).chain(inherited) {
            match attempt(engine, job?, &mut allowance) {
                Err(error)
                    if engine.check_running().is_err() || error.kind() == ErrorKind::Halted =>
                {
                    return outcome.and(Err(error));
                }
                done => outcome = outcome.and(done),
            }
        }
        outcome
    }
}

fn attempt(engine: &Engine, job: Job, allowance: &mut Allowance) -> Result<()> {
    let purge_queue = &engine.store.versions.purge_queue;
    pending::drain(engine, job, allowance).or_else(|error| {
        purge_queue.add_ready(Job { light: job.light && error.kind() == ErrorKind::Closed, ..job });
        // A job in an offline area has not failed. It waits for the area to be restored or dropped.
        if error.kind() == ErrorKind::AreaOffline { Ok(()) } else { Err(error) }
    })
}

/// A purge that a close has cut short has not failed.
fn unless_closed(outcome: Result<()>) -> Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::Closed { Ok(()) } else { Err(error) })
}
