//! All that an open database's threads share, and its background work.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use koda_locking::LockManager;

use crate::catalog::Catalog;
use crate::janitor::Janitor;
use crate::store::Store;
use crate::txn::Commit;
use crate::worker::{self, Bell};
use crate::{Error, ErrorKind, Options, Receipt, Recovery, Result, recovery};

#[derive(Debug)]
pub(crate) struct Engine {
    pub store: Store,
    pub locks: LockManager,
    pub catalog: Catalog,
    pub janitor: Janitor,
    pub path: PathBuf,
    pub recovery: Recovery,
    pub lock_timeout: Duration,
    pub restart_limit: u32,
    /// Why no more calls are allowed.
    stopped: OnceLock<Error>,
}

impl Engine {
    pub fn open(options: &Options, dir: &Path) -> Result<Self> {
        let (store, recovery) = recovery::open(options, dir)?;
        if recovery != Recovery::default() {
            tracing::info!(?recovery, "recovered");
        }
        Ok(Self {
            catalog: Catalog::load(&store)?,
            janitor: Janitor::new(&store, options.threads)?,
            store,
            locks: LockManager::new(),
            path: dir.to_owned(),
            recovery,
            lock_timeout: options.lock_timeout,
            restart_limit: options.restart_limit,
            stopped: OnceLock::new(),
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
            (
                "koda-janitor",
                |engine| engine.janitor.bell.as_ref(),
                |engine, _| engine.janitor.sweep(engine),
            ),
        ];
        for (name, bell_of, job) in jobs {
            let Some(bell) = bell_of(self) else { continue };
            bell.ring(); // Recovery may have left work.
            let engine = self.clone();
            threads.push(worker::spawn(name, move || {
                while let Some(bell) = bell_of(&engine).filter(|bell| bell.wait()) {
                    match catch_unwind(AssertUnwindSafe(|| job(&engine, bell))) {
                        Ok(Ok(())) => {}
                        Ok(Err(error)) => tracing::warn!(name, %error, "background work failed"),
                        Err(_) => return engine.halt(&format_args!("the thread {name} panicked")),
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
            self.locks.shut_down();
        }
    }

    /// Waits until `commit` is durable, then sees to its chores.
    #[inline]
    pub fn acknowledge(&self, commit: Commit) -> Result<()> {
        let durable = self.store.journal.wait(commit.lsn);
        durable.map_err(|cause| Error::in_commit(cause, commit.journalled))?;
        self.janitor.take_on(self, &commit, true);
        Ok(())
    }

    /// Leaves the waiting to the journal, and the chores to the janitor.
    #[inline]
    pub fn issue_receipt(&self, commit: Commit) -> Result<Receipt> {
        let receipt = Receipt::new(self.store.journal.receipt(commit.lsn)?, commit.journalled);
        self.janitor.take_on(self, &commit, false);
        Ok(receipt)
    }

    /// Stops `threads`, leaves the files with nothing to redo, and lets go of them. Whatever
    /// fails on the way, it lets go.
    pub fn close(&self, threads: Vec<JoinHandle<()>>) -> Result<()> {
        let store = &self.store;
        let closed = Error::new(ErrorKind::Closed, format!("{} is closed", self.path.display()));
        let running = self.stopped.set(closed).or_else(|_| self.check_running());
        self.locks.shut_down();
        store.checkpoints.bell.iter().chain(&self.janitor.bell).for_each(Bell::stop);
        // Or the janitor might be waiting for the commit policy.
        let flushed = store.journal.flush(store.journal.end()).map_err(Error::from);
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let saved = running.and(flushed).and_then(|()| {
            let swept = self.janitor.sweep(self);
            store.checkpoints.take(store).and(swept)
        });
        let cache = store.cache.close().map_err(Error::buffer);
        let journal = store.journal.close().map_err(Error::from);
        saved.and(cache).and(journal).map_err(Error::outside_commit)
    }
}
