//! What lies between `BEGIN` and `COMMIT`.
//!
//! After a failure nothing but a rollback is accepted, so a statement needs no savepoint of its
//! own.

use koda_kernel::{ErrorKind, Isolation, LockWait, Savepoint, Snapshot, Transaction};

use super::{Moment, TransactionStatus};
use crate::Result;
use crate::context::{Access, State};
use crate::settings::Settings;
use crate::syntax::Modes;

pub struct Block {
    work: Work,
    pub isolation: Isolation,
    /// A batch began it, and not `BEGIN`.
    pub is_implicit: bool,
    /// The session's settings as they were at `BEGIN`.
    settings: Settings,
    marks: Vec<Mark>,
    is_used: bool,
    has_failed: bool,
}

enum Work {
    /// With the database's own time-out, and the session's as it was last applied.
    Locking(Transaction, LockWait, LockWait),
    ReadOnly(Snapshot),
    /// It failed with no savepoint to go back to, so its locks were freed at once.
    RolledBack,
}

struct Mark {
    name: String,
    made: Moment,
    savepoint: Option<Savepoint>,
    settings: Settings,
}

/// What a running query reads through.
pub enum Holder<'a> {
    Block(&'a mut Block),
    Snapshot(Snapshot),
    Transaction(&'a mut Transaction),
    Nothing,
}

impl Holder<'_> {
    #[inline]
    pub fn access(&mut self) -> Result<Access<'_>> {
        match self {
            Self::Block(block) => block.access(),
            Self::Snapshot(snapshot) => Ok(Access::Snapshot(snapshot)),
            Self::Transaction(txn) => Ok(Access::Transaction(txn)),
            Self::Nothing => unreachable!("the statement has ended"),
        }
    }

    pub fn fail(&mut self) {
        if let Self::Block(block) = self {
            block.fail();
        }
    }
}

fn aborted() -> crate::Error {
    error!(
        IN_FAILED_TRANSACTION,
        "current transaction is aborted, commands ignored until end of transaction block"
    )
}

impl Work {
    fn begin(state: &State, isolation: Isolation, is_read_only: bool) -> Result<Self> {
        if is_read_only {
            return Ok(Self::ReadOnly(state.db.snapshot()?));
        }
        let mut txn = state.db.begin()?;
        let usual = txn.lock_wait();
        state.interrupts.watch(&txn);
        txn.set_isolation(isolation);
        Ok(Self::Locking(txn, usual, usual))
    }
}

impl Block {
    pub fn begin(state: &State, modes: Modes) -> Result<Self> {
        let settings = state.settings.clone();
        let isolation = modes.isolation.unwrap_or(state.settings.isolation);
        let work = Work::begin(state, isolation, modes.read_only.unwrap_or(settings.read_only))?;
        Ok(Self {
            work,
            isolation,
            is_implicit: false,
            settings,
            marks: Vec::new(),
            is_used: false,
            has_failed: false,
        })
    }

    pub fn set_modes(&mut self, state: &State, modes: Modes) -> Result<()> {
        let wanted = (
            modes.isolation.unwrap_or(self.isolation),
            modes.read_only.unwrap_or(self.is_read_only()),
        );
        if wanted == (self.isolation, self.is_read_only()) {
            return Ok(());
        } else if self.is_used {
            bail!(ACTIVE_TRANSACTION, "SET TRANSACTION must be called before any query");
        }
        self.work = Work::RolledBack;
        self.work = Work::begin(state, wanted.0, wanted.1)?;
        self.isolation = wanted.0;
        Ok(())
    }

    pub fn is_read_only(&self) -> bool {
        matches!(self.work, Work::ReadOnly(_))
    }

    pub fn status(&self) -> TransactionStatus {
        if self.has_failed { TransactionStatus::Failed } else { TransactionStatus::Open }
    }

    pub fn check_alive(&self) -> Result<()> {
        if self.has_failed { Err(aborted()) } else { Ok(()) }
    }

    #[inline]
    fn access(&mut self) -> Result<Access<'_>> {
        match &mut self.work {
            Work::Locking(txn, ..) if !self.has_failed => Ok(Access::Transaction(txn)),
            Work::ReadOnly(snapshot) if !self.has_failed => Ok(Access::Snapshot(snapshot)),
            _ => Err(aborted()),
        }
    }

    /// Makes ready for a statement.
    #[inline]
    pub fn enter(&mut self, state: &State) -> Result<Access<'_>> {
        self.is_used = true;
        self.apply(&state.settings);
        self.access()
    }

    #[inline]
    pub fn apply(&mut self, settings: &Settings) {
        if let Work::Locking(txn, usual, applied) = &mut self.work
            && *applied != settings.wait(*usual)
        {
            *applied = settings.wait(*usual);
            txn.set_lock_wait(*applied);
        }
    }

    pub fn fail(&mut self) {
        self.has_failed = true;
        if self.marks.is_empty() {
            self.work = Work::RolledBack;
        }
    }

    pub fn commit(self) -> Result<()> {
        self.check_alive()?;
        if let Work::Locking(txn, ..) = self.work { Ok(txn.commit()?) } else { Ok(()) }
    }

    pub fn prepare(self, id: &str, state: &State) -> Result<()> {
        let mut txn =
            if let Work::Locking(txn, ..) = self.work { txn } else { state.db.begin()? };
        // SQL has no read-only vote: whatever has been prepared must be there to be decided on.
        txn.always_journal();
        txn.prepare(id).map(drop).map_err(|error| match error.kind() {
            ErrorKind::KeyExists => {
                error!(DUPLICATE_OBJECT, "transaction identifier \"{id}\" is already in use")
            }
            _ => error.into(),
        })
    }

    pub fn roll_back(self, state: &mut State) -> Result<()> {
        state.settings = self.settings;
        if let Work::Locking(txn, ..) = self.work { Ok(txn.rollback()?) } else { Ok(()) }
    }

    pub fn savepoint(&mut self, name: &str, made: Moment, state: &State) -> Result<()> {
        let savepoint = match self.enter(state)? {
            Access::Transaction(txn) => Some(txn.savepoint()?),
            Access::Snapshot(_) => None,
        };
        self.marks.push(Mark {
            name: name.into(),
            made,
            savepoint,
            settings: state.settings.clone(),
        });
        Ok(())
    }

    /// Forgets the marks after the latest with this name.
    fn go_to(&mut self, name: &str) -> Result<Mark> {
        let place = self.marks.iter().rposition(|mark| mark.name == name);
        let place = place
            .ok_or_else(|| error!(INVALID_SAVEPOINT, "savepoint \"{name}\" does not exist"))?;
        self.marks.truncate(place + 1);
        Ok(self.marks.remove(place))
    }

    pub fn release(&mut self, name: &str) -> Result<()> {
        match (self.go_to(name)?.savepoint, &mut self.work) {
            (Some(savepoint), Work::Locking(txn, ..)) => Ok(txn.release(savepoint)?),
            _ => Ok(()),
        }
    }

    /// Returns when the savepoint was made.
    pub fn roll_back_to(&mut self, name: &str, state: &mut State) -> Result<Moment> {
        let mark = self.go_to(name)?;
        if let (Some(savepoint), Work::Locking(txn, ..)) = (&mark.savepoint, &mut self.work) {
            txn.rollback_to(savepoint)?;
        }
        state.settings = mark.settings.clone();
        self.has_failed = false;
        let made = mark.made;
        self.marks.push(mark);
        Ok(made)
    }
}
