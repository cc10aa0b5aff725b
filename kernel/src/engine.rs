//! All that an open database's threads share, and its background work.

use std::collections::VecDeque;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use koda_locking::LockManager;
use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::catalog::Catalog;
use crate::ids::TxnId;
use crate::store::Store;
use crate::txn::Commit;
use crate::worker::{self, Bell};
use crate::{Error, ErrorKind, Options, Receipt, Recovery, Result, pending, recovery};

/// Past this many transactions, pipelined committers help the janitor.
const MAX_BACKLOG: usize = 1024;

#[derive(Debug)]
pub(crate) struct Engine {
    pub store: Store,
    pub locks: LockManager,
    pub catalog: Catalog,
    pub path: PathBuf,
    pub recovery: Recovery,
    pub lock_timeout: Duration,
    pub restart_limit: u32,
    /// Why no more calls are allowed.
    stopped: OnceLock<Error>,
    /// Transactions with chores for the janitor, where each one's commit ends, and whether
    /// they are light.
    backlog: Mutex<VecDeque<(TxnId, Lsn, bool)>>,
    /// Held while the backlog is being worked on.
    sweeping: Mutex<()>,
    janitor: Option<Bell>,
}

impl Engine {
    pub fn open(options: &Options, dir: &Path) -> Result<Self> {
        let (store, recovery) = recovery::open(options, dir)?;
        if recovery != Recovery::default() {
            tracing::info!(?recovery, "recovered");
        }
        let backlog =
            pending::owners(&store)?.into_iter().map(|txn| (txn, Lsn::ZERO, false)).collect();
        Ok(Self {
            catalog: Catalog::load(&store)?,
            store,
            locks: LockManager::new(),
            path: dir.to_owned(),
            recovery,
            lock_timeout: options.lock_timeout,
            restart_limit: options.restart_limit,
            stopped: OnceLock::new(),
            backlog: Mutex::new(backlog),
            sweeping: Mutex::new(()),
            janitor: options.threads.then(Bell::default),
        })
    }

    /// Starts the threads, adding each to `threads` so that a failure can still stop them.
    pub fn start(self: &Arc<Self>, threads: &mut Vec<JoinHandle<()>>) -> Result<()> {
        type Job = (&'static str, fn(&Engine) -> Option<&Bell>, fn(&Engine, &Bell) -> Result<()>);
        let jobs: [Job; 2] = [
            (
                "koda-checkpoint",
                |engine| engine.store.checkpoints.bell.as_ref(),
                |engine, bell| engine.store.checkpoints.take_if_due(&engine.store, bell),
            ),
            ("koda-janitor", |engine| engine.janitor.as_ref(), |engine, _| engine.sweep()),
        ];
        for (name, bell_of, job) in jobs {
            let Some(bell) = bell_of(self) else { continue };
            bell.ring(); // Recovery may have left work.
            let engine = self.clone();
            threads.push(worker::spawn(name, move || {
                while let Some(bell) = bell_of(&engine).filter(|bell| bell.wait()) {
                    if let Err(error) = job(&engine, bell) {
                        tracing::warn!(thread = name, %error, "background work failed");
                    }
                }
            })?);
        }
        Ok(())
    }

    #[inline]
    pub fn check_running(&self) -> Result<()> {
        self.stopped.get().map_or(Ok(()), |reason| Err(reason.clone()))
    }

    /// Refuses all further work. What is in memory can no longer be trusted, so none of it is
    /// written; opening the database again recovers.
    #[cold]
    pub fn halt(&self, cause: &dyn Display) {
        let message = format!("the database has halted, and must be opened again: {cause}");
        if self.stopped.set(Error::new(ErrorKind::Halted, message)).is_ok() {
            tracing::error!(%cause, "halted");
            self.store.journal.halt(&cause.to_string());
        }
    }

    /// Waits until `commit` is durable, then sees to its chores.
    #[inline]
    pub fn acknowledge(&self, commit: Commit) -> Result<()> {
        self.store
            .journal
            .wait(commit.lsn)
            .map_err(|cause| Error::in_commit(cause, commit.journalled))?;
        if commit.chores.is_empty() {
            return Ok(());
        }
        // A committer that cleans up after itself cannot outrun the janitor. Either way a
        // failure is not the commit's: the chores stay in the pending list for the next open.
        match self.janitor.as_ref().filter(|_| !commit.chores.is_light()) {
            Some(janitor) => {
                self.backlog.lock().push_back((commit.txn, commit.lsn, false));
                janitor.ring();
            }
            None => pending::drain(self, commit.txn)
                .unwrap_or_else(|error| tracing::warn!(%error, "cannot clean up after a commit")),
        }
        Ok(())
    }

    /// Leaves the waiting to the journal, and the chores to the janitor.
    #[inline]
    pub fn issue_receipt(&self, commit: Commit) -> Result<Receipt> {
        let receipt = Receipt::new(self.store.journal.receipt(commit.lsn)?, commit.journalled);
        if !commit.chores.is_empty() {
            let mut backlog = self.backlog.lock();
            backlog.push_back((commit.txn, commit.lsn, commit.chores.is_light()));
            // If the janitor is falling behind, take on one old chore for each new one.
            let behind = backlog.len() > MAX_BACKLOG;
            let oldest_light =
                behind.then(|| backlog.iter().position(|&(.., light)| light)).flatten();
            let adopted = oldest_light.and_then(|place| backlog.remove(place));
            drop(backlog);
            self.janitor.iter().for_each(Bell::ring);
            if let Some(Err(error)) = adopted.map(|(txn, lsn, _)| self.clean_up(txn, lsn)) {
                tracing::warn!(%error, "cannot clean up after a commit");
            }
        }
        Ok(receipt)
    }

    /// Does all the chores in the backlog.
    pub fn sweep(&self) -> Result<()> {
        let _sweeping = self.sweeping.lock();
        loop {
            let Some((txn, lsn, _)) = self.backlog.lock().pop_front() else { return Ok(()) };
            self.clean_up(txn, lsn)?;
        }
    }

    fn clean_up(&self, txn: TxnId, commit_end: Lsn) -> Result<()> {
        self.store.journal.wait(commit_end)?;
        pending::drain(self, txn)
    }

    /// Stops `threads`, leaves the files with nothing to redo, and lets go of them. Whatever
    /// fails on the way, it lets go.
    pub fn close(&self, threads: Vec<JoinHandle<()>>) -> Result<()> {
        let store = &self.store;
        let closed = Error::new(ErrorKind::Closed, format!("{} is closed", self.path.display()));
        let running = self.stopped.set(closed).or_else(|_| self.check_running());
        store.checkpoints.bell.iter().chain(&self.janitor).for_each(Bell::stop);
        // Or the janitor might be waiting for the commit policy.
        let flushed = store.journal.flush(store.journal.end()).map_err(Error::from);
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let saved = running.and(flushed).and_then(|()| {
            let swept = self.sweep();
            store.checkpoints.take(store).and(swept)
        });
        let cache = store.cache.close().map_err(Error::buffer);
        let journal = store.journal.close().map_err(Error::from);
        saved.and(cache).and(journal).map_err(Error::outside_commit)
    }
}
