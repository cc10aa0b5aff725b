//! All that an open database's threads share, and its background work.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use koda_disk::Disk;
use koda_locking::LockManager;

use crate::catalog::Catalog;
use crate::janitor::Janitor;
use crate::layout::Layout;
use crate::stats::Tally;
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
    pub disk: Arc<dyn Disk>,
    pub files: Layout,
    pub tally: Tally,
    pub recovery: Recovery,
    pub lock_timeout: Duration,
    pub restart_limit: u32,
    /// Why no more calls are allowed.
    stopped: OnceLock<Error>,
}

impl Engine {
    pub fn open(options: &Options, dir: &Path) -> Result<Self> {
        let _span = tracing::info_span!("open", path = %dir.display()).entered();
        let (disk, files) = (options.disk_or_default(), Layout::new(dir));
        let (store, recovery) = recovery::open(options, &disk, &files)?;
        if recovery != Recovery::default() {
            tracing::info!(?recovery, "recovered");
        }
        Ok(Self {
            catalog: Catalog::load(&store)?,
            janitor: Janitor::new(&store)?,
            store,
            locks: LockManager::new(),
            disk,
            files,
            tally: Tally::default(),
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
                |engine| engine.store.versions.backlog.bell.as_ref(),
                |engine, _| engine.janitor.catch_up(engine),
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
            self.store.versions.shut_down();
        }
    }

    /// Waits until `commit` is durable, then sees to its chores.
    #[inline]
    pub fn acknowledge(&self, commit: Commit) -> Result<()> {
        let began = commit.journalled.then(Instant::now);
        let durable = self.store.journal.wait(commit.lsn);
        durable.map_err(|cause| Error::in_commit(cause, commit.journalled))?;
        began.inspect(|began| self.tally.note_commit(began.elapsed()));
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
        let (store, dir) = (&self.store, self.files.dir.display());
        let _span = tracing::info_span!("close", path = %dir).entered();
        let closed = Error::new(ErrorKind::Closed, format!("{dir} is closed"));
        let running = self.stopped.set(closed).or_else(|_| self.check_running());
        self.locks.shut_down();
        store.versions.shut_down();
        store.checkpoints.bell.iter().chain(&store.versions.backlog.bell).for_each(Bell::stop);
        // Or the janitor might be waiting for the commit policy.
        let flushed = store.journal.flush(store.journal.end()).map_err(Error::from);
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let saved = running.and(flushed).and_then(|()| self.save());
        let _no_area_is_being_made = store.checkpoints.exclude();
        let cache = store.cache.close().map_err(Error::buffer);
        store.spaces.iter().for_each(|space| space.area.close());
        let journal = store.journal.close().map_err(Error::from);
        saved.and(cache).and(journal).map_err(Error::outside_commit)
    }

    fn save(&self) -> Result<()> {
        let store = &self.store;
        if store.read_only {
            return Ok(());
        }
        let is_quiet = store.versions.census().transactions == 0;
        let mut tidied = self.janitor.sweep(self);
        for table in self.catalog.tables().iter().filter(|_| is_quiet) {
            if let Ok(tree) = table.tree() {
                tidied = tidied.and(table.counter.settle(store, tree));
            }
        }
        store.checkpoints.take(store)?;
        if is_quiet {
            store.spaces.iter().try_for_each(|space| space.trim(store))?;
        }
        // What there was no room for can wait until the next open.
        tidied
            .or_else(|error| if error.kind() == ErrorKind::DiskFull { Ok(()) } else { Err(error) })
    }
}
