//! What an open database's transactions share, and how it halts.

use std::any::Any;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{
    AtomicBool, AtomicU64,
    Ordering::{Relaxed, SeqCst},
};
use std::time::{Duration, Instant};

use koda_locking::LockManager;
use koda_wal::Lsn;

use crate::base::layout::Layout;
use crate::base::{Error, ErrorKind, Options, Result};
use crate::catalog::{Catalog, bookmark};
use crate::store::Store;
use crate::txn::counters::Counters;
use crate::txn::purger::Purger;
use crate::txn::watches::Watches;
use crate::txn::{Commit, InDoubtTxn, bug_check};

/// Puts the state of the database into words, for the dump of a bug check.
pub(crate) type Describe = Box<dyn Fn(&Engine) -> String + Send + Sync>;

pub(crate) struct Engine {
    pub store: Store,
    pub locks: LockManager,
    pub catalog: Catalog,
    pub purger: Purger,
    pub watches: Watches,
    pub files: Layout,
    pub counters: Counters,
    pub max_restarts: u32,

    lock_timeout_nanos: AtomicU64,
    describe: Describe,
    bug_checked: AtomicBool,
    /// Why no more calls are allowed.
    stopped: OnceLock<Error>,
}

impl Engine {
    /// Takes over a `store` that has been recovered, in which only `in_doubt` are unfinished.
    pub fn new(
        store: Store,
        in_doubt: &mut [InDoubtTxn],
        files: Layout,
        options: &Options,
        describe: Describe,
    ) -> Result<Self> {
        let catalog = Catalog::load(&store, &in_doubt.iter().map(InDoubtTxn::txn).collect())
            .map_err(Error::in_main_area)?;
        if !store.read_only {
            bookmark::check(&store, catalog.any_streams())?;
        }
        let engine = Self {
            catalog,
            purger: Purger::new(&store, in_doubt).map_err(Error::in_main_area)?,
            store,
            locks: LockManager::new(),
            watches: Watches::default(),
            files,
            counters: Counters::default(),
            max_restarts: options.max_restarts,
            lock_timeout_nanos: AtomicU64::new(0),
            describe,
            bug_checked: AtomicBool::new(false),
            stopped: OnceLock::new(),
        };
        engine.set_lock_timeout(options.lock_timeout);
        Ok(engine)
    }

    #[inline]
    pub fn lock_timeout(&self) -> Duration {
        Duration::from_nanos(self.lock_timeout_nanos.load(Relaxed))
    }

    pub fn set_lock_timeout(&self, timeout: Duration) {
        self.lock_timeout_nanos.store(timeout.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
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
        // Halt first, so that nothing more is read or becomes durable while the dump is written.
        self.halt(&format_args!("a bug check; its dump is in {}", self.files.dir.display()));
        let is_first = !self.bug_checked.swap(true, SeqCst);
        let cause = bug_check::report(
            &self.store.disk,
            &self.files,
            panic,
            (is_first && !self.store.read_only).then(|| (self.describe)(self)),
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
            self.wake_waiters();
        }
    }

    /// Waits until every commit so far is durable, for a caller that may have read what they wrote
    /// (L2).
    pub fn await_commits(&self) -> Result<()> {
        self.await_durable(self.store.journal.last_commit()).map_err(Error::outside_commit)
    }

    /// The wait before a commit, a vote or a rollback is reported to a caller that blocks.
    #[inline]
    pub fn await_durable(&self, lsn: Lsn) -> Result<()> {
        let journal = &self.store.journal;
        self.guard(|| {
            journal.wait(lsn)?;
            debug_assert!(
                journal.durable() >= lsn,
                "J1, L2: an outcome is told before {lsn} is durable"
            );
            Ok(())
        })
    }

    /// Waits until `commit` is durable (J1), and then starts on its purge items. Once this has
    /// returned `Ok`, the user may be told of the commit.
    #[inline]
    pub fn acknowledge(&self, commit: Commit) -> Result<()> {
        let began = commit.journalled.then(Instant::now);
        self.await_durable(commit.lsn).map_err(|error| error.in_commit(commit.journalled))?;
        began.inspect(|began| self.counters.note_commit(began.elapsed()));
        self.tidy_after(&commit, true);
        Ok(())
    }

    /// Hands `commit` to the purger. Whatever goes wrong in that, the commit stands.
    #[inline]
    pub fn tidy_after(&self, commit: &Commit, durable: bool) {
        let _ = self.guard(|| {
            self.purger.after_commit(self, commit, durable);
            Ok(())
        });
    }

    /// Refuses all further calls, and wakes whoever is waiting. It fails if the engine had halted.
    pub fn stop(&self) -> Result<()> {
        let closed =
            Error::new(ErrorKind::Closed, format!("{} is closed", self.files.dir.display()));
        let running = self.stopped.set(closed).or_else(|_| self.check_running());
        self.wake_waiters();
        running
    }

    fn wake_waiters(&self) {
        self.locks.shut_down();
        self.store.versions.shut_down();
        self.watches.ring_all();
    }
}

fn halted(cause: &dyn Display) -> Error {
    Error::new(
        ErrorKind::Halted,
        format!("the database has halted, and must be opened again: {cause}"),
    )
}
