//! All that an open database's threads share, and its background work.

use std::any::Any;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{
    AtomicBool, AtomicU64,
    Ordering::{Relaxed, SeqCst},
};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use koda_disk::Disk;
use koda_locking::LockManager;

use crate::catalog::Catalog;
use crate::clients::Servers;
use crate::janitor::Janitor;
use crate::layout::Layout;
use crate::prepared::Register;
use crate::stats::Tally;
use crate::store::Store;
use crate::txn::{Commit, Remains};
use crate::watch::Watches;
use crate::worker::{self, Bell};
use crate::{
    Error, ErrorKind, Options, Receipt, Recovery, Result, Stats, area, bug_check, recovery,
};

#[derive(Debug)]
pub(crate) struct Engine {
    pub store: Store,
    pub locks: LockManager,
    pub catalog: Catalog,
    pub janitor: Janitor,
    pub prepared: Register,
    pub watches: Watches,
    pub servers: Servers,
    pub files: Layout,
    pub tally: Tally,
    pub recovery: Recovery,
    pub opened: Instant,

    lock_timeout_nanos: AtomicU64,
    pub max_restarts: u32,
    bug_checked: AtomicBool,
    /// Why no more calls are allowed.
    stopped: OnceLock<Error>,
}

impl Engine {
    pub fn open(options: &Options, disk: Arc<dyn Disk>, files: Layout) -> Result<Self> {
        let _span = tracing::info_span!("open", path = %files.dir.display()).entered();
        let (store, recovery, trails) = recovery::open(options, &disk, &files)?;
        if recovery != Recovery::default() {
            tracing::info!(?recovery, "recovered");
        }
        let remains = trails.into_iter().map(|trail| Remains::read(&store, trail));
        let mut remains = remains.collect::<Result<Vec<_>>>()?;
        let catalog = Catalog::load(&store, &remains.iter().map(Remains::txn).collect())
            .map_err(Error::in_main_area)?;
        if !store.read_only {
            crate::changes::bookmark::check(&store, catalog.any_streams())?;
        }
        let engine = Self {
            catalog,
            janitor: Janitor::new(&store, &mut remains).map_err(Error::in_main_area)?,
            store,
            locks: LockManager::new(),
            prepared: Register::default(),
            watches: Watches::default(),
            servers: Servers::default(),
            files,
            tally: Tally::default(),
            recovery,
            opened: Instant::now(),

            lock_timeout_nanos: AtomicU64::new(0),
            max_restarts: options.max_restarts,
            bug_checked: AtomicBool::new(false),
            stopped: OnceLock::new(),
        };
        engine.set_lock_timeout(options.lock_timeout);
        engine.prepared.fill(&engine, remains)?;
        Ok(engine)
    }

    #[inline]
    pub fn lock_timeout(&self) -> Duration {
        Duration::from_nanos(self.lock_timeout_nanos.load(Relaxed))
    }

    pub fn set_lock_timeout(&self, timeout: Duration) {
        self.lock_timeout_nanos.store(timeout.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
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
                    if let Err(error) = engine.guard(|| job(&engine, bell)) {
                        tracing::warn!(name, %error, "background work failed");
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

    /// Runs some of the kernel's own code. If that panics, an invariant is broken: the database
    /// writes a dump and halts, and the caller gets an error.
    #[inline]
    pub fn guard<T>(&self, body: impl FnOnce() -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| Err(self.bug_check(&*panic)))
    }

    #[cold]
    fn bug_check(&self, panic: &(dyn Any + Send)) -> Error {
        // At once, so that nothing more is read or becomes durable while the dump is written.
        self.halt(&format_args!("a bug check; its dump is in {}", self.files.dir.display()));
        let is_first = !self.bug_checked.swap(true, SeqCst);
        let state =
            || format!("{:#?}\n{:#?}\n{:#?}", self.recovery, Stats::of(self), area::list(self));
        let cause = bug_check::report(
            &self.store.disk,
            &self.files,
            panic,
            (is_first && !self.store.read_only).then(state),
        );
        halted(&cause)
    }

    /// Refuses all further work. What is in memory can no longer be trusted, so none of it is
    /// written; opening the database again recovers.
    #[cold]
    pub fn halt(&self, cause: &dyn Display) {
        if self.stopped.set(halted(cause)).is_ok() {
            tracing::error!(%cause, "halted");
            self.store.journal.halt(&cause.to_string());
            self.locks.shut_down();
            self.store.versions.shut_down();
            self.watches.ring_all();
        }
    }

    /// Waits until every commit so far is durable, for a caller that has none of its own.
    pub fn await_commits(&self) -> Result<()> {
        let journal = &self.store.journal;
        self.guard(|| Ok(journal.wait(journal.last_commit())?)).map_err(Error::outside_commit)
    }

    /// Waits until `commit` is durable, then sees to its chores.
    #[inline]
    pub fn acknowledge(&self, commit: Commit) -> Result<()> {
        let began = commit.journalled.then(Instant::now);
        let durable = self.guard(|| Ok(self.store.journal.wait(commit.lsn)?));
        durable.map_err(|error| error.in_commit(commit.journalled))?;
        began.inspect(|began| self.tally.note_commit(began.elapsed()));
        self.tidy_after(&commit, true);
        Ok(())
    }

    /// Leaves the waiting to the journal, and the chores to the janitor.
    #[inline]
    pub fn issue_receipt(&self, commit: Commit) -> Result<Receipt> {
        let receipt = Receipt::new(self.store.journal.receipt(commit.lsn)?, commit.journalled);
        self.tidy_after(&commit, false);
        Ok(receipt)
    }

    /// Whatever goes wrong here, the commit stands.
    #[inline]
    fn tidy_after(&self, commit: &Commit, durable: bool) {
        let _ = self.guard(|| {
            self.janitor.take_on(self, commit, durable);
            Ok(())
        });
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
        self.watches.ring_all();
        store.checkpoints.bell.iter().chain(&store.versions.backlog.bell).for_each(Bell::stop);
        // Or the janitor might be waiting for the commit policy.
        let flushed = self.guard(|| Ok(store.journal.flush(store.journal.end())?));
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let saved = running.and(flushed).and_then(|()| self.guard(|| self.save()));
        let _no_area_is_being_made = store.checkpoints.exclude();
        store.held.close();
        let cache = store.cache.close().map_err(Error::buffer);
        store.spaces.iter().for_each(|space| space.area.close());
        let journal = self.guard(|| Ok(store.journal.close()?));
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
            if let Some(tree) = table.tree().ok().filter(|tree| store.space(tree.root.area).is_ok())
            {
                tidied = tidied.and(table.counter.settle(store, tree));
            }
        }
        if is_quiet {
            store.journal.leave_segment();
        }
        // A compaction or a committer's chores may still be freeing pages, on the caller's threads.
        let extent = store.spaces.extent.try_write().filter(|_| is_quiet);
        let spaces = store.spaces.online().filter(|_| extent.is_some());
        let cuts: Vec<_> = spaces.map(|space| (space, space.plan_cut(store))).collect();
        store.checkpoints.take(store)?;
        for (space, last) in cuts.into_iter().filter(|(space, _)| space.check_online().is_ok()) {
            tidied = tidied.and(last.and_then(|last| space.area.trim(last).map_err(Error::buffer)));
        }
        // What there was no room for can wait until the next open.
        tidied
            .or_else(|error| if error.kind() == ErrorKind::DiskFull { Ok(()) } else { Err(error) })
    }
}

fn halted(cause: &dyn Display) -> Error {
    Error::new(
        ErrorKind::Halted,
        format!("the database has halted, and must be opened again: {cause}"),
    )
}
