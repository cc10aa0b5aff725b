//! The handle to an open database, and what its clones share.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use crate::base::layout::Layout;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Guest, LockMode, MAIN_AREA, Options, Result, worker};
use crate::db::attached::Attachment;
use crate::db::attached::calls::Call;
use crate::db::attached::transaction::RemoteTxn;
use crate::db::guest::{self, Visit};
use crate::db::instance::Instance;
use crate::db::{AreaInfo, Sequence, Snapshot, Stats, Table, Transaction, area};
use crate::recovery::Recovery;
use crate::txn::engine::Engine;
use koda_wal::CommitPolicy;

/// An open database. Clones share it, and it closes when the last clone, transaction and
/// snapshot have been dropped.
pub struct Database(Arc<CachePadded<Arc<Shared>>>);

/// Each clone counts its own transactions and snapshots, so threads with clones share no counter.
impl Clone for Database {
    fn clone(&self) -> Self {
        Self::of(Arc::clone(&**self.0))
    }
}

/// Starts the control socket, which a higher layer provides. It is given a handle that does not
/// keep the database open, and the journal's mirror. It returns its thread.
pub(crate) type StartService =
    fn(Database, Option<PathBuf>) -> Result<(StopService, JoinHandle<()>)>;
/// Makes the control socket's thread end.
pub(crate) type StopService = Box<dyn Fn() + Send + Sync>;

/// The background threads hold the instance but not this, so they do not keep the database open.
struct Shared {
    home: Home,
    /// `None` once closed, and in the handle that the control socket has.
    threads: Mutex<Option<Vec<JoinHandle<()>>>>,
    stop_service: Option<StopService>,
    /// Set while the database is open for a guest.
    visit: Mutex<Option<Visit>>,
}

enum Home {
    Own(Arc<Instance>),
    Attached(Arc<Attachment>),
}

impl Shared {
    /// One that has nothing of its own to stop.
    fn bare(home: Home) -> Self {
        Self { home, threads: Mutex::new(None), stop_service: None, visit: Mutex::new(None) }
    }

    fn close(&self) -> Result<()> {
        let instance = match &self.home {
            Home::Own(instance) => instance,
            Home::Attached(attachment) => return attachment.close(),
        };
        // Held throughout, so that a second caller too returns only when the files are free.
        let mut threads = self.threads.lock();
        let Some(running) = threads.take() else { return Ok(()) };
        self.stop_service.iter().for_each(|stop| stop());
        let closed = instance.close(running);
        *self.visit.lock() = None;
        // This drops the closures that are queued, whose own drops might call `close`.
        drop(threads);
        if let Err(reason) = instance.engine.check_running() {
            instance.workers.stop(&reason);
        }
        closed
    }

    /// Polls until the last handle has been dropped, or an application knocks, and then closes.
    fn leave_at_a_knock(this: &Weak<Self>, files: &Layout) {
        while this.strong_count() > 0 && !guest::is_knocking(files) {
            thread::sleep(guest::POLL_INTERVAL);
        }
        this.upgrade().inspect(|this| this.close_or_warn());
    }

    fn close_or_warn(&self) {
        if let Err(error) = self.close() {
            tracing::warn!(%error, "the database did not close cleanly");
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.close_or_warn();
    }
}

impl Database {
    /// Makes a database that is only in memory, and is gone once it closes. It suits tests.
    pub fn in_memory() -> Result<Self> {
        Options::new().open_in_memory()
    }

    fn of(shared: Arc<Shared>) -> Self {
        Self(Arc::new(shared.into()))
    }

    pub(super) fn attached(attachment: Attachment) -> Self {
        Self::of(Arc::new(Shared::bare(Home::Attached(Arc::new(attachment)))))
    }

    /// The same handle again, which allocates nothing.
    #[inline]
    pub(crate) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    pub(crate) fn open_with(
        options: &Options,
        path: &Path,
        service: Option<StartService>,
    ) -> Result<Self> {
        let files = Layout::new(path)?;
        let open = |visit| Self::start(options, &files, visit, service);
        match options.guest {
            _ if !options.is_on_real_disk() => open(None),
            None => guest::open_past_guests(&files, options.lock_timeout, || open(None)),
            Some(Guest::Finishes) => open(Some(Visit::begin(&files)?)),
            Some(Guest::Leaves) => {
                let db = open(Some(Visit::begin(&files)?))?;
                let shared = Arc::downgrade(&**db.0);
                worker::spawn("koda-guest", move || Shared::leave_at_a_knock(&shared, &files))?;
                Ok(db)
            }
        }
    }

    pub(super) fn start(
        options: &Options,
        files: &Layout,
        visit: Option<Visit>,
        service: Option<StartService>,
    ) -> Result<Self> {
        let instance = Arc::new(Instance::open(options, files)?);
        let mut threads = Vec::new();
        let started = instance.start(&mut threads);
        let mut stop_service = None;
        if let Some(start_service) = service.filter(|_| started.is_ok()) {
            let handle = Shared::bare(Home::Own(instance.clone()));
            match start_service(Self::of(Arc::new(handle)), options.mirror_dir(files)) {
                Ok((stop, thread)) => {
                    stop_service = Some(stop);
                    threads.push(thread);
                }
                Err(error) => tracing::warn!(%error, "the database has no control socket"),
            }
        }
        let threads = Mutex::new(Some(threads));
        let visit = Mutex::new(visit);
        let home = Home::Own(instance);
        let database = Self::of(Arc::new(Shared { home, threads, stop_service, visit }));
        started.map(|()| database)
    }

    /// Opens a table, and makes it if it is missing. This is a transaction of its own, around
    /// [`Transaction::create_table`].
    pub fn open_table(&self, name: &str) -> Result<Table> {
        self.transact(|txn| txn.create_table(name))
    }

    /// Opens a sequence, and makes it if it is missing, in a transaction of its own.
    pub fn open_sequence(&self, name: &str) -> Result<Sequence> {
        self.transact(|txn| txn.create_sequence(name))
    }

    /// Takes a snapshot of every commit that is durable now.
    ///
    /// On any member of a cluster that takes a round trip, which the callers that wait together
    /// share. It fails with [`NotLeader`](ErrorKind::NotLeader) if no majority answers.
    #[inline]
    pub fn snapshot(&self) -> Result<Snapshot> {
        Snapshot::take(self.share(), Duration::ZERO)
    }

    /// Takes a snapshot that may miss the commits of the last `max_staleness`, and no others. It
    /// still shows the database as it was at one moment.
    ///
    /// A member of a cluster confirms ten times a second that it is up to date, so with a bound of a
    /// second, say, this asks no other member. If it is further behind than the bound, this is
    /// [`snapshot`](Self::snapshot). [`Duration::MAX`] takes whatever it has, even with no majority.
    /// A lone database is never stale.
    #[inline]
    pub fn stale_snapshot(&self, max_staleness: Duration) -> Result<Snapshot> {
        Snapshot::take(self.share(), max_staleness)
    }

    /// Starts a serializable transaction. Dropping it rolls it back.
    ///
    /// It fails with [`LockTimeout`](ErrorKind::LockTimeout) if it has waited too long for its
    /// [turn](Options::max_active_transactions).
    #[inline]
    pub fn begin(&self) -> Result<Transaction> {
        match self.attachment() {
            None => Transaction::begin(self.share(), None),
            Some(attachment) => RemoteTxn::begin(attachment, None)
                .map(|txn| Transaction::attached(self.share(), txn, Vec::new())),
        }
    }

    /// Runs `body` in a serializable transaction. If it returns `Ok`, the transaction is
    /// committed, and is durable when this returns. Otherwise it is rolled back.
    ///
    /// If the transaction becomes a deadlock's victim, `body` is run again in a new one, whatever
    /// it returned, up to [`Options::max_restarts`] times. So it should have no effects outside
    /// the transaction. The same goes for a [`Conflict`](ErrorKind::Conflict) under
    /// [`SerializableSnapshot`](crate::Isolation::SerializableSnapshot), and the new transaction
    /// then locks from the start. After a conflict or a deadlock that has failed only one call,
    /// `body` is run again if it returns an error.
    ///
    /// If the database is [attached](Options::share), `body` is also run again when the owner
    /// changes. There its puts travel with later calls. If one of those fails, `body` is run again
    /// with none held back, and so meets the failure in its place. Nothing else is retried.
    ///
    /// `body` may use any error type that an [`Error`] converts to.
    ///
    /// It fails as [`begin`](Self::begin), `body` and [`Transaction::commit`] do, and with
    /// [`Deadlock`](ErrorKind::Deadlock) or `Conflict` once it has run out of restarts.
    pub fn transact<T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        if let Some(attachment) = self.attachment() {
            let (mut body, mut outcome) = (body, None);
            attachment.transact(self, &mut |txn| outcome.insert(body(txn)).is_ok())?;
            return outcome.expect("the body has run");
        }
        let (txn, outcome) = self.run_with_restarts(body)?;
        if outcome.is_ok() {
            txn.commit()?
        } else {
            txn.rollback()?
        }
        outcome
    }

    /// Runs `body` until it need not or may not be run again. The caller ends the last attempt:
    /// with a commit if its outcome is `Ok`, and otherwise with a rollback.
    #[inline]
    pub(super) fn run_with_restarts<T, E: From<Error>>(
        &self,
        mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<(Transaction, Result<T, E>)> {
        let mut first_attempt = None;
        let mut restarts = 0;
        loop {
            let mut txn = Transaction::begin(self.share(), first_attempt)?;
            let attempt = txn.attempt();
            let outcome = body(&mut txn);
            let reason = txn.parts().1.reason_to_retry(outcome.is_err()).cloned();
            let Some(reason) = reason else { return Ok((txn, outcome)) };
            if restarts == self.engine().max_restarts {
                return Ok((txn, Err(reason.into())));
            }
            txn.discard()?;
            first_attempt.get_or_insert(attempt);
            restarts += 1;
            back_off(restarts);
        }
    }

    /// Writes every changed page to disk, so that a restart now would have nothing to redo.
    /// Commits are durable without this, and it happens by itself as the journal grows.
    pub fn checkpoint(&self) -> Result<()> {
        if let Some(attachment) = self.attachment() {
            return attachment.ask(Call::Checkpoint, &[]);
        }
        let engine = self.engine();
        engine.check_running()?;
        engine.guard(|| {
            engine.store.make_room().and_then(|()| engine.store.checkpoints.take(&engine.store))
        })
    }

    /// Makes a storage area, for [tables to be placed in](crate::TableOptions::area). Its file is
    /// new, and may be on another disk. A relative `path` is from the database's folder.
    ///
    /// This is no part of any transaction, and is durable on return.
    ///
    /// It fails with [`AreaExists`](ErrorKind::AreaExists) if the name or the path is taken, and
    /// with [`InvalidInput`](ErrorKind::InvalidInput) for a path in the journal's folder.
    pub fn create_area(&self, name: &str, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if let Some(attachment) = self.attachment() {
            let done = (!self.has_area(name)).then_some(ErrorKind::AreaExists);
            let made = attachment.ensure(Call::CreateArea, &[&name, &path.to_owned()], done);
            // It may have been the path that was taken, so only a second try can tell.
            return made.and_then(|()| match self.has_area(name) {
                true => Ok(()),
                false => attachment.ask(Call::CreateArea, &[&name, &path.to_owned()]),
            });
        }
        self.engine().check_running()?;
        self.engine().guard(|| area::create(self.engine(), name, path))
    }

    /// The storage areas, oldest first.
    pub fn areas(&self) -> Vec<AreaInfo> {
        self.asked(Call::Areas, Vec::new).unwrap_or_else(|| area::list(self.engine()))
    }

    fn has_area(&self, name: &str) -> bool {
        self.areas().iter().any(|area| area.name == name)
    }

    /// Drops a storage area that holds no table, and removes its file unless it is offline.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, with
    /// [`InUse`](ErrorKind::InUse) if it holds a table, and with
    /// [`InvalidInput`](ErrorKind::InvalidInput) for the main one. It waits for the area's lock as
    /// a [`Transaction`] does.
    pub fn drop_area(&self, name: &str) -> Result<()> {
        if name == MAIN_AREA {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "the main storage area cannot be dropped",
            ));
        }
        if let Some(attachment) = self.attachment() {
            let done = self.has_area(name).then_some(ErrorKind::NotFound);
            return attachment.ensure(Call::DropArea, &[&name], done);
        }
        let mut txn = self.begin()?;
        txn.lock_area(name, LockMode::Exclusive)?;
        self.engine().guard(|| area::remove(self.engine(), name))
    }

    /// Closes the database for every clone, and reports what dropping it could not.
    /// Transactions that are still open fail from here on, and are rolled back at the next open.
    /// If other processes are [attached](Options::share), one of them takes over.
    ///
    /// If it fails, every acknowledged commit is safe all the same, and the next open recovers.
    pub fn close(self) -> Result<()> {
        self.0.close()
    }

    /// The commit policy in force.
    pub fn commit_policy(&self) -> CommitPolicy {
        match self.attachment() {
            Some(it) => it.ask(Call::CommitPolicy, &[]).unwrap_or(it.options.policy()),
            None => self.engine().store.journal.commit_policy(),
        }
    }

    /// Changes the commit policy until the database is closed.
    pub fn set_commit_policy(&self, policy: CommitPolicy) {
        match self.attachment() {
            Some(attachment) => drop(attachment.ask::<()>(Call::SetCommitPolicy, &[&policy])),
            None => self.engine().store.journal.set_commit_policy(policy),
        }
    }

    /// The database's folder, as an absolute path.
    pub fn path(&self) -> &Path {
        &self.attachment().map_or_else(|| &self.engine().files, |it| &it.files).dir
    }

    /// A random number that was chosen when the database was made. Its copies and restores have it
    /// too.
    pub fn id(&self) -> u64 {
        self.attachment().map_or_else(|| self.engine().store.journal.id(), |it| it.database)
    }

    /// A number that its clones have too, and no other open in this process ever has.
    #[doc(hidden)]
    pub fn instance_id(&self) -> u64 {
        self.attachment().map_or_else(|| self.engine().catalog.opening, |it| it.opening).0
    }

    /// The kind of I/O in use: `direct` or `buffered`, a plus sign, and `io_uring` or `plain`.
    /// All four are equally durable.
    pub fn io_path(&self) -> String {
        let own = || self.engine().store.journal.io_path();
        self.asked(Call::IoPath, String::new).unwrap_or_else(own)
    }

    /// What opening the database had to do.
    pub fn recovery(&self) -> Recovery {
        let own = || self.instance().recovery.clone();
        self.asked(Call::Recovery, Recovery::default).unwrap_or_else(own)
    }

    /// Counts since the database was opened. If it is attached, they are its owner's, or all 0 if
    /// it has none.
    pub fn stats(&self) -> Stats {
        self.asked(Call::Stats, Stats::default).unwrap_or_else(|| Stats::of(self.engine()))
    }

    /// Finishes pending clean-up, then checks every tree and that no page or ghost has leaked.
    /// Returns the pages in use. No transaction may be open meanwhile.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn audit(&self) -> Result<u64> {
        if let Some(attachment) = self.attachment() {
            return attachment.ask(Call::Audit, &[]);
        }
        self.engine().purger.sweep(self.engine())?;
        crate::db::audit::audit(&self.engine().store)
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.instance().engine
    }

    /// Only for a database that is not attached. Each public call must look for that first.
    #[inline]
    pub(crate) fn instance(&self) -> &Instance {
        match &self.0.home {
            Home::Own(instance) => instance,
            Home::Attached(_) => unreachable!("an attached database has no engine"),
        }
    }

    #[inline]
    pub(crate) fn attachment(&self) -> Option<&Arc<Attachment>> {
        match &self.0.home {
            Home::Own(_) => None,
            Home::Attached(attachment) => Some(attachment),
        }
    }

    /// If it is attached, the owner's answer, or what stands in for that if there is none.
    fn asked<R: Wire>(&self, call: Call, otherwise: fn() -> R) -> Option<R> {
        Some(self.attachment()?.ask(call, &[]).unwrap_or_else(|_| otherwise()))
    }
}

impl Options {
    /// Makes a database that is only in memory, and is gone once it closes. It suits tests.
    pub fn open_in_memory(&self) -> Result<Database> {
        Database::open_with(&self.in_memory(), Path::new("/memory"), None)
    }
}

/// Lets the survivor of a deadlock get ahead, so that the victim does not run into it again.
pub(super) fn back_off(restarts: u32) {
    match restarts {
        1 => thread::yield_now(),
        _ => thread::sleep(Duration::from_micros(fastrand::u64(..10 << restarts.min(10)))),
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.path()).finish()
    }
}
