//! What lies between `BEGIN` and `COMMIT`.
//!
//! After a failure nothing but a rollback is accepted, so a statement needs no savepoint of its
//! own. Nothing begins in the kernel until the first statement, so the modes can be set till then.

use koda_kernel::{ErrorKind, LockWait, Savepoint, Snapshot, Transaction};

use crate::Result;
use crate::access::Access;
use crate::catalog::preparers;
use crate::deferred::{self, Deferred};
use crate::exec::{Context, State};
use crate::pending::PendingMark;
use crate::settings::Settings;
use crate::state::TransactionState;
use crate::syntax::{Level, Modes};

pub struct Block {
    /// The running statement's own, or that of the whole block if it only reads and keeps one.
    snapshot: Option<Snapshot>,
    work: Work,
    /// These two are the [transaction's](TransactionState), as of the running statement.
    level: Level,
    is_read_only: bool,
    /// A batch began it, and not `BEGIN`.
    pub is_implicit: bool,
    /// The session's settings as they were at `BEGIN`.
    settings: Settings,
    marks: Vec<Mark>,
    has_failed: bool,
}

enum Work {
    NotBegun,
    /// With the database's own time-out, and the session's as it was last applied.
    Transaction(Transaction, LockWait, LockWait),
    /// It began on a follower, or as `READ ONLY` at a weaker level or with staleness allowed. So
    /// snapshots are all that it needs.
    Snapshots,
    /// It began before its database could be looked up, and so reads no table.
    Barred(Deferred),
    /// It failed with no savepoint to go back to, so its locks were freed at once.
    RolledBack,
}

struct Mark {
    name: String,
    made: Moment,
    savepoint: Option<Savepoint>,
    settings: Settings,
    is_read_only: bool,
    pending: PendingMark,
    advisory_locks: usize,
}

/// Whether a session is between `BEGIN` and `COMMIT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionStatus {
    /// It is not.
    Idle,
    /// It is.
    Open,
    /// It is, but a statement has failed, so all others do until `ROLLBACK` or `ROLLBACK TO`.
    Failed,
}

/// A time in a session, as told by its savepoints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    pub(crate) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// What a running query reads through.
pub enum Holder<'a> {
    Block(&'a mut Block),
    Snapshot(Deferred),
    Transaction(&'a mut Transaction),
    Nothing,
}

impl Holder<'_> {
    #[inline]
    pub fn access(&mut self) -> Result<Access<'_>> {
        match self {
            Self::Block(block) => block.access(),
            Self::Snapshot(snapshot) => Ok(Access::deferred(snapshot)),
            Self::Transaction(txn) => Ok(Access::callers(txn)),
            Self::Nothing => unreachable!("the statement has ended"),
        }
    }

    pub fn fail(&mut self) {
        if let Self::Block(block) = self {
            block.fail();
        }
    }

    #[inline]
    pub fn end_statement(&mut self) {
        if let Self::Block(block) = self {
            block.swap_statement_snapshot(None);
        }
    }
}

fn aborted() -> crate::Error {
    error!(
        IN_FAILED_TRANSACTION,
        "current transaction is aborted, commands ignored until end of transaction block"
    )
}

/// Beginning, and running statements.
impl Block {
    pub fn begin(state: &State) -> Self {
        Self {
            snapshot: None,
            work: Work::NotBegun,
            level: state.transaction.level,
            is_read_only: state.transaction.is_read_only,
            is_implicit: false,
            settings: state.session.settings.clone(),
            marks: Vec::new(),
            has_failed: false,
        }
    }

    pub fn has_begun(&self) -> bool {
        !matches!(self.work, Work::NotBegun)
    }

    pub fn set_modes(&self, transaction: &mut TransactionState, modes: Modes) -> Result<()> {
        let level = modes.isolation.unwrap_or(transaction.level);
        let is_read_only = modes.read_only.unwrap_or(transaction.is_read_only);
        if self.has_begun() && level != transaction.level {
            let message = "SET TRANSACTION ISOLATION LEVEL must be called before any query";
            bail!(ACTIVE_TRANSACTION, "{message}");
        } else if self.has_begun() && transaction.is_read_only && !is_read_only {
            bail!(ACTIVE_TRANSACTION, "transaction read-write mode must be set before any query");
        }
        (transaction.level, transaction.is_read_only) = (level, is_read_only);
        Ok(())
    }

    pub fn status(&self) -> TransactionStatus {
        if self.has_failed { TransactionStatus::Failed } else { TransactionStatus::Open }
    }

    pub fn check_alive(&self) -> Result<()> {
        if self.has_failed { Err(aborted()) } else { Ok(()) }
    }

    #[inline]
    fn access(&mut self) -> Result<Access<'_>> {
        match (&mut self.work, &mut self.snapshot) {
            _ if self.has_failed => Err(aborted()),
            (Work::Transaction(txn, ..), snapshot) => {
                Ok(Access::at(self.level, txn, snapshot).read_only_if(self.is_read_only))
            }
            (Work::Snapshots, Some(snapshot)) => Ok(Access::snapshot(snapshot)),
            (Work::Barred(barred), _) => Ok(Access::deferred(barred)),
            _ => unreachable!("a statement enters the block first"),
        }
    }

    /// Begins in the kernel if it has not, and takes up the session's modes and time-outs.
    #[inline]
    fn make_ready(&mut self, State { session, transaction, .. }: &State) -> Result<()> {
        self.check_alive()?;
        (self.level, self.is_read_only) = (transaction.level, transaction.is_read_only);
        // A serializable one may yet be prepared, and must then know what it has read.
        let is_weak =
            self.level != Level::Serializable || !session.settings.max_staleness.is_zero();
        if !self.has_begun() && session.barred.is_some() {
            self.work = Work::Barred(session.defer_snapshot()?);
        } else if !self.has_begun() && (session.follows || (self.is_read_only && is_weak)) {
            self.work = Work::Snapshots;
        } else if !self.has_begun() {
            let mut txn = session.db.begin()?;
            let usual = txn.lock_wait();
            session.interrupts.watch(&txn);
            txn.set_isolation(self.level.isolation());
            txn.set_survives_deadlock(true);
            txn.set_escalates_early(false);
            self.work = Work::Transaction(txn, usual, usual);
        }
        if let Work::Transaction(txn, usual, applied) = &mut self.work
            && *applied != session.settings.wait(*usual)
        {
            *applied = session.settings.wait(*usual);
            txn.set_lock_wait(*applied);
        }
        Ok(())
    }

    /// Makes ready for a statement.
    #[inline]
    pub fn enter(&mut self, state: &State) -> Result<Access<'_>> {
        self.make_ready(state)?;
        self.swap_statement_snapshot(None);
        if let (Work::Snapshots, None) = (&self.work, &self.snapshot) {
            let State { session, .. } = state;
            self.snapshot = Some(deferred::snapshot(&session.db, session.settings.max_staleness)?);
        }
        self.access()
    }

    /// Replaces the running statement's own snapshot, at a level where it has one.
    #[inline]
    pub fn swap_statement_snapshot(&mut self, other: Option<Snapshot>) -> Option<Snapshot> {
        self.level.is_by_statement().then(|| std::mem::replace(&mut self.snapshot, other))?
    }
}

/// Ending.
impl Block {
    /// Frees at once the locks that the coming rollback would, since others may be waiting.
    pub fn fail(&mut self) {
        self.has_failed = true;
        let can_go_on = match (self.marks.last(), &mut self.work) {
            (Some(Mark { savepoint: Some(last), .. }), Work::Transaction(txn, ..)) => {
                txn.rollback_to(last).is_ok()
            }
            (mark, _) => mark.is_some(),
        };
        if !can_go_on {
            (self.snapshot, self.work) = (None, Work::RolledBack);
        }
    }

    /// How many of its advisory locks a failure leaves it.
    pub fn kept_advisory_locks(&self) -> usize {
        self.marks.last().map_or(0, |mark| mark.advisory_locks)
    }

    /// Does what was put off until the commit. If that fails, it rolls back.
    #[inline]
    fn finish_work(mut self, state: &mut State) -> Result<Self> {
        if !state.session.has_work_at_commit() || !matches!(self.work, Work::Transaction(..)) {
            return Ok(self);
        }
        let finished = self.enter(state).and_then(|mut access| {
            access.allow_writes();
            Context { access, state }.before_commit()
        });
        match finished {
            Ok(()) => Ok(self),
            Err(error) => self.roll_back(state).and(Err(error)),
        }
    }

    pub fn commit(self, state: &mut State) -> Result<()> {
        self.check_alive()?;
        self.finish_work(state)?
            .end(state, true, |txn, _| txn.map_or(Ok(()), |txn| Ok(txn.commit()?)))
    }

    pub fn prepare(self, id: &str, state: &mut State) -> Result<()> {
        let session = &state.session;
        let refused = [
            (session.cache.has_used_temporary, "has used a temporary relation"),
            (!session.pending.notifications.is_empty(), "has sent a notification"),
            (!session.pending.listening.is_empty(), "has said LISTEN or UNLISTEN"),
            (session.locks.brief_count() > 0, "holds an advisory lock of its own"),
        ];
        if let Some((_, what)) = refused.iter().find(|own| own.0) {
            self.roll_back(state)?;
            bail!(FEATURE_NOT_SUPPORTED, "cannot PREPARE a transaction that {what}");
        }
        self.finish_work(state)?.end(state, true, |txn, State { session, .. }| {
            let mut txn = txn.map_or_else(|| session.db.begin(), Ok)?;
            txn.start_locking()?;
            preparers::record(&session.db, txn.id(), [&session.user, &session.database])?;
            // SQL has no read-only vote: whatever has been prepared must be there to be decided on.
            txn.always_journal();
            txn.prepare(preparers::kernel_id(id)).map(drop).map_err(|error| match error.kind() {
                ErrorKind::KeyExists => {
                    error!(DUPLICATE_OBJECT, "transaction identifier \"{id}\" is already in use")
                }
                _ => error.into(),
            })
        })
    }

    pub fn roll_back(self, state: &mut State) -> Result<()> {
        state.session.settings = self.settings.clone();
        self.end(state, false, |txn, _| txn.map_or(Ok(()), |txn| Ok(txn.rollback()?)))
    }

    /// If `how` fails the transaction has been rolled back, and so are the settings.
    fn end(
        self,
        state: &mut State,
        commits: bool,
        how: impl FnOnce(Option<Transaction>, &State) -> Result<()>,
    ) -> Result<()> {
        drop(self.snapshot);
        let txn = if let Work::Transaction(txn, ..) = self.work { Some(txn) } else { None };
        let ended = how(txn, state).inspect_err(|_| state.session.settings = self.settings);
        state.session.settings.drop_local();
        state.session.end_transaction(commits && ended.is_ok());
        ended
    }
}

/// Savepoints.
impl Block {
    pub fn savepoint(&mut self, name: &str, made: Moment, state: &State) -> Result<()> {
        self.make_ready(state)?;
        let savepoint = match &mut self.work {
            Work::Transaction(txn, ..) => Some(txn.savepoint()?),
            _ => None,
        };
        let (settings, is_read_only) = (state.session.settings.clone(), self.is_read_only);
        let (pending, advisory_locks) =
            (state.session.pending.mark(), state.session.locks.brief_count());
        self.marks.push(Mark {
            name: name.into(),
            made,
            savepoint,
            settings,
            is_read_only,
            pending,
            advisory_locks,
        });
        Ok(())
    }

    /// Forgets the marks after the latest with this name.
    fn go_to(&mut self, name: &str, state: &mut State) -> Result<Mark> {
        let place = self.marks.iter().rposition(|mark| mark.name == name);
        let place = place
            .ok_or_else(|| error!(INVALID_SAVEPOINT, "savepoint \"{name}\" does not exist"))?;
        self.marks.truncate(place + 1);
        state.transaction.is_read_only = self.marks[place].is_read_only;
        Ok(self.marks.remove(place))
    }

    pub fn release(&mut self, name: &str, state: &mut State) -> Result<()> {
        match (self.go_to(name, state)?.savepoint, &mut self.work) {
            (Some(savepoint), Work::Transaction(txn, ..)) => Ok(txn.release(savepoint)?),
            _ => Ok(()),
        }
    }

    /// Returns when the savepoint was made.
    pub fn roll_back_to(&mut self, name: &str, state: &mut State) -> Result<Moment> {
        let mark = self.go_to(name, state)?;
        match (&mark.savepoint, &mut self.work) {
            (Some(savepoint), Work::Transaction(txn, ..)) => txn.rollback_to(savepoint)?,
            (_, Work::RolledBack) => return Err(aborted()),
            _ => {}
        }
        state.session.settings = mark.settings.clone();
        state.session.pending.roll_back_to(&mark.pending);
        state.session.locks.unlock_brief(mark.advisory_locks);
        self.has_failed = false;
        let made = mark.made;
        self.marks.push(mark);
        Ok(made)
    }
}
