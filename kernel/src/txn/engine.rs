//! What an open database's transactions share, and how it halts.

use std::any::Any;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{
    AtomicBool, AtomicU64,
    Ordering::{Relaxed, SeqCst},
};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_utils::atomic::AtomicCell;
use koda_locking::LockManager;
use koda_wal::Lsn;

use crate::base::layout::Layout;
use crate::base::{Error, ErrorKind, Options, Result, Role};
use crate::catalog::{Catalog, bookmark};
use crate::mvcc::View;
use crate::store::Store;
use crate::store::member::Stage;
use crate::txn::counters::Counters;
use crate::txn::purger::Purger;
use crate::txn::watches::Watches;
use crate::txn::{Commit, InDoubtTxn, bug_check};

/// How long a reader waits for a member that is blind.
const SIGHT_LIMIT: Duration = Duration::from_secs(10);

/// Puts the state of the database into words, for the dump of a bug check.
pub(crate) type Describe = Box<dyn Fn(&Engine) -> String + Send + Sync>;

/// Whether calls are allowed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Admission {
    /// Not yet: it is being opened, or is a follower.
    Waiting,
    Open,
    Stopped,
}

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
    admission: AtomicCell<Admission>,
    /// Why no more calls are allowed.
    stopped: OnceLock<Error>,
}

impl Engine {
    /// Takes over a `store` that has been redone. It allows no calls until it [admits](Self::admit)
    /// them.
    pub fn new(store: Store, files: Layout, options: &Options, describe: Describe) -> Self {
        let engine = Self {
            catalog: Catalog::new(&store),
            purger: Purger::default(),
            store,
            locks: LockManager::new(),
            watches: Watches::default(),
            files,
            counters: Counters::default(),
            max_restarts: options.max_restarts,
            lock_timeout_nanos: AtomicU64::new(0),
            describe,
            bug_checked: AtomicBool::new(false),
            admission: AtomicCell::new(Admission::Waiting),
            stopped: OnceLock::new(),
        };
        engine.set_lock_timeout(options.lock_timeout);
        engine
    }

    /// Reads the tables and the purge items, once only `in_doubt` are unfinished.
    pub fn load(&self, in_doubt: &mut [InDoubtTxn]) -> Result<()> {
        let store = &self.store;
        let prepared = in_doubt.iter().map(InDoubtTxn::txn).collect();
        self.catalog.load(store, &prepared).map_err(Error::in_main_area)?;
        if !store.read_only {
            bookmark::check(store, self.catalog.any_streams())?;
        }
        self.purger.inherit(store, in_doubt).map_err(Error::in_main_area)
    }

    /// Allows calls from now on, unless it has stopped.
    pub fn admit(&self) -> Result<()> {
        let _ = self.admission.compare_exchange(Admission::Waiting, Admission::Open);
        self.check_running()
    }

    pub fn role(&self) -> Role {
        match self.admission.load() {
            _ if self.store.member.is_none() => Role::Lone,
            Admission::Waiting => Role::Follower,
            Admission::Open => Role::Leader,
            Admission::Stopped => Role::Stopped,
        }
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
        if self.admission.load() == Admission::Open { Ok(()) } else { Err(self.refusal()) }
    }

    /// Like [`Engine::check_running`], for what a follower allows too.
    #[inline]
    pub fn check_readable(&self) -> Result<()> {
        if self.admission.load() == Admission::Stopped { Err(self.refusal()) } else { Ok(()) }
    }

    #[cold]
    fn refusal(&self) -> Error {
        let waiting = || self.store.member.as_ref().expect("an open admits calls").not_leader();
        self.stopped().unwrap_or_else(waiting)
    }

    /// Why it will never allow a call again, if that is so.
    pub fn stopped(&self) -> Option<Error> {
        self.stopped.get().cloned()
    }

    /// Refuses all further calls. Returns whether `reason` is the first.
    fn refuse(&self, reason: Error) -> bool {
        let is_first = self.stopped.set(reason).is_ok();
        self.admission.store(Admission::Stopped);
        is_first
    }

    /// Refuses all further calls for `reason`, and wakes whoever is waiting.
    pub fn turn_away(&self, reason: Error) -> bool {
        let is_first = self.refuse(reason);
        self.wake_waiters();
        is_first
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
        if self.refuse(halted(cause)) {
            tracing::error!(%cause, "halted");
            self.store.journal.halt(&cause.to_string());
            self.wake_waiters();
        }
    }

    /// Waits until every commit so far is durable, for a caller that may have read what they wrote
    /// (L2).
    pub fn await_commits(&self) -> Result<()> {
        self.await_reads(self.store.journal.last_commit())
    }

    /// The wait before any outcome that has no record of its own, and rests on the commits up to
    /// `lsn` (L2, N6).
    #[inline]
    pub fn await_reads(&self, lsn: Lsn) -> Result<()> {
        self.await_durable(lsn).map_err(|error| self.explain(error))?;
        self.barrier()
    }

    /// In a cluster, waits until a quorum has confirmed that this member still leads (N6), or on a
    /// follower that it has all that the leader has acknowledged (N21).
    #[inline]
    pub fn barrier(&self) -> Result<()> {
        match &self.store.member {
            None => Ok(()),
            Some(member) if member.stage.load() != Stage::Leading => {
                let confirmed = member.peers().and_then(|peers| peers.barrier());
                self.check_readable().and(confirmed)
            }
            Some(_) => self.store.journal.barrier().map_err(|cause| self.explain(cause.into())),
        }
    }

    /// A view of every commit that was acknowledged over `staleness` ago. It must be closed.
    #[inline]
    pub fn view(&self, staleness: Duration) -> Result<Arc<View>> {
        self.check_readable()?;
        let Some(member) = &self.store.member else { return Ok(self.store.versions.view()) };
        let is_fresh = match staleness {
            Duration::ZERO => false,
            Duration::MAX => true,
            _ => member.is_fresh(staleness, || self.store.journal.durable()),
        };
        if !is_fresh {
            self.barrier()?;
        }
        let mut view = self.store.versions.try_view();
        if view.is_none() {
            self.await_sight(&mut || {
                view = self.store.versions.try_view();
                view.is_some()
            })?;
        }
        Ok(view.expect("the wait has succeeded"))
    }

    /// Waits until `sees`, on a member that may be being promoted, or mending a page.
    #[cold]
    pub fn await_sight(&self, sees: &mut dyn FnMut() -> bool) -> Result<()> {
        let member = self.store.member.as_ref().expect("only a member goes blind");
        let mut has_seen = false;
        member.peers()?.wait_until(SIGHT_LIMIT, &mut || {
            has_seen = sees();
            has_seen || self.check_readable().is_err()
        });
        let message = "this member cannot be read now: it is being promoted, or mended";
        let refusal = || self.stopped().unwrap_or(Error::new(ErrorKind::NotLeader, message));
        has_seen.then_some(()).ok_or_else(refusal)
    }

    /// The error for a step that has failed with nothing of the caller's at stake.
    #[cold]
    pub(super) fn explain(&self, error: Error) -> Error {
        let deposed = self.stopped().filter(|reason| reason.kind() == ErrorKind::NotLeader);
        deposed.unwrap_or_else(|| error.outside_commit())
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
        if !commit.journalled {
            return self.await_reads(commit.lsn);
        }
        let began = Instant::now();
        self.await_durable(commit.lsn).map_err(|error| error.in_commit(true))?;
        self.counters.note_commit(began.elapsed());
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
        if self.turn_away(closed) { Ok(()) } else { self.check_running() }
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
