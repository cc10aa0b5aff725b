//! A participant's side of two-phase commit.
//!
//! - R1. Once prepared, a transaction ends only by a decision. Nothing but a halt can fail its
//!   commit.
//! - R2. Until then it keeps its locks and stays out of snapshots, in this open and in every later
//!   one.
//! - R3. No answer says that a transaction has been committed, or is no longer in doubt, before its
//!   commit is durable. A coordinator forgets its decision on that word.
//! - R4. A forced outcome is noted before it is carried out, and the note stays until it is
//!   forgotten.

mod register;

use std::time::SystemTime;

use koda_wal::Lsn;

use crate::base::{Error, ErrorKind, Result};
use crate::catalog::check_name;
use crate::db::attached::calls::Call;
use crate::db::{Database, Transaction};
use crate::txn::{Decision, Prepared};
pub(crate) use register::Register;
use register::{Parked, Taken};

/// How [preparing](Transaction::prepare) has left a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Vote {
    /// It waits for a decision.
    Prepared,
    /// It had only read, so it has ended, and nothing has been written.
    ReadOnly,
}

/// Two-phase commit.
impl Transaction {
    /// Whether a commit would write anything. If not, [`prepare`](Self::prepare) would end it.
    pub fn has_written(&self) -> bool {
        self.remote().map_or_else(|| self.parts().1.has_written(), |remote| remote.has_written())
    }

    /// Makes sure that the transaction can commit, whatever happens, and leaves it in doubt under
    /// the global `id`. It is durable on return, and shares its write with other commits.
    ///
    /// It then keeps its locks and stays out of snapshots, through crashes, backups and restores,
    /// until [`Database::commit_prepared`] or [`Database::rollback_prepared`].
    ///
    /// It fails with [`ErrorKind::KeyExists`] if `id` is [in use](Database::prepared). After
    /// [`ErrorKind::OutcomeUnknown`] it may be prepared. After any other error it has been rolled
    /// back.
    pub fn prepare(mut self, id: &str) -> Result<Vote> {
        check_name("prepared transaction", id)?;
        self.start_locking()?;
        if !self.has_written() {
            return self.commit().map(|()| Vote::ReadOnly);
        }
        if let Some(remote) = self.remote().cloned() {
            remote.prepare(id)?;
            remote.attachment.keep_fallbacks(id, self.id(), std::mem::take(&mut self.fallbacks));
            return Ok(Vote::Prepared);
        }
        let lsn = self.seal_prepared(id)?;
        self.park(id, lsn)
    }

    /// The first half of a prepare, which leaves the handle for a rollback if it fails.
    pub(crate) fn seal_prepared(&self, id: &str) -> Result<Lsn> {
        let db = &self.db;
        let since = SystemTime::now();
        let engine = db.engine();
        let prepared = Prepared { id: id.to_owned(), transaction: self.id(), since, forced: None };
        db.instance().prepared.reserve(prepared)?;
        let appended = self.parts().1.prepare(engine, id, since);
        appended.inspect_err(|_| db.instance().prepared.remove(id))
    }

    /// The second half.
    pub(crate) fn park(mut self, id: &str, lsn: Lsn) -> Result<Vote> {
        let db = self.db.clone();
        let engine = db.engine();
        let parked = Parked {
            txn_state: self.txn_state().clone(),
            fallbacks: std::mem::take(&mut self.fallbacks),
        };
        // Drop the handle before parking. Afterwards another thread may reopen the transaction, and
        // the drop would then roll it back.
        drop(self);
        db.instance().prepared.park(id, parked);
        engine.await_durable(lsn).map(|()| Vote::Prepared).map_err(|error| error.in_commit(true))
    }
}

/// Two-phase commit.
impl Database {
    /// The transactions that are in doubt, and the forced outcomes that have not been forgotten, in
    /// the order of their global ids.
    pub fn prepared(&self) -> Result<Vec<Prepared>> {
        if let Some(attachment) = self.attachment() {
            return attachment.ask(Call::Prepared, &[]);
        }
        let list = self.instance().prepared.list();
        self.await_commits().map(|()| list)
    }

    /// Commits the transaction that is prepared under `id`, and returns once that is durable.
    ///
    /// It fails with [`ErrorKind::NotFound`] if there is none, with [`ErrorKind::InUse`] while
    /// another thread is preparing or ending it, and with [`ErrorKind::Forced`] if an operator has
    /// rolled it back. If an operator has committed it, that is forgotten, and this succeeds.
    pub fn commit_prepared(&self, id: &str) -> Result<()> {
        self.decide(id, Decision::Commit)
    }

    /// Rolls back the transaction that is prepared under `id`, and returns once that is durable. It
    /// fails as [`commit_prepared`](Self::commit_prepared) does.
    pub fn rollback_prepared(&self, id: &str) -> Result<()> {
        if let Some(attachment) = self.attachment() {
            return attachment.roll_back_durably(self, id);
        }
        self.rollback_prepared_lazily(id).and_then(|()| self.flush())
    }

    /// Like [`rollback_prepared`](Self::rollback_prepared), but forces no write. After a crash, the
    /// transaction may be in doubt again. That suits a coordinator that presumes abort.
    pub fn rollback_prepared_lazily(&self, id: &str) -> Result<()> {
        self.decide(id, Decision::Rollback)
    }

    pub(crate) fn decide(&self, id: &str, decision: Decision) -> Result<()> {
        if let Some(attachment) = self.attachment() {
            return attachment.decide(self, id, decision);
        }
        match self.take_prepared(id)? {
            Taken::InDoubt(parked) => {
                self.carry_out(parked, decision, || self.instance().prepared.remove(id))
            }
            Taken::Forced(forced) if forced == decision => self.erase_forced(id),
            Taken::Forced(forced) => {
                self.instance().prepared.put_back(id);
                Err(was_forced(id, forced))
            }
        }
    }

    /// Begins to roll back a prepared transaction, whose fallbacks are in another process. There is
    /// none if it has been forced.
    pub(crate) fn reopen_prepared(&self, id: &str) -> Result<Option<(Transaction, Reopened)>> {
        let Taken::InDoubt(Parked { txn_state, fallbacks }) = self.take_prepared(id)? else {
            self.instance().prepared.put_back(id);
            return Ok(None);
        };
        txn_state.lock().reopen(self.engine());
        let txn = Transaction::resume(self.clone(), txn_state, fallbacks);
        Ok(Some((txn, Reopened { db: self.clone(), id: id.to_owned() })))
    }

    pub(crate) fn force(&self, id: &str, decision: Decision) -> Result<()> {
        let engine = self.engine();
        let register = &self.instance().prepared;
        let parked = match self.take_prepared(id)? {
            Taken::InDoubt(parked) => parked,
            Taken::Forced(forced) => {
                register.put_back(id);
                return Err(was_forced(id, forced));
            }
        };
        if let Err(error) = engine.guard(|| register.note_forced(&engine.store, id, decision)) {
            register.park(id, parked);
            return Err(error);
        }
        self.carry_out(parked, decision, || register.put_back(id)).and_then(|()| self.flush())
    }

    pub(crate) fn forget_forced(&self, id: &str) -> Result<()> {
        match self.take_prepared(id)? {
            Taken::Forced(_) => self.erase_forced(id),
            Taken::InDoubt(parked) => {
                self.instance().prepared.park(id, parked);
                let message = format!(
                    "prepared transaction {id:?} is still in doubt, so it cannot be forgotten"
                );
                Err(Error::new(ErrorKind::InUse, message))
            }
        }
    }

    fn take_prepared(&self, id: &str) -> Result<Taken> {
        self.engine().check_running()?;
        self.engine().store.check_writable()?;
        self.instance().prepared.take(id).or_else(|error| self.await_commits().and(Err(error)))
    }

    /// `sealed` is called once the outcome has its place in the journal.
    fn carry_out(&self, parked: Parked, decision: Decision, sealed: impl FnOnce()) -> Result<()> {
        let engine = self.engine();
        let Parked { txn_state, fallbacks } = parked;
        if decision == Decision::Commit {
            let commit = txn_state.lock().commit_prepared(engine)?;
            sealed();
            return engine.acknowledge(commit);
        }
        txn_state.lock().reopen(engine);
        let mut txn = Transaction::resume(self.clone(), txn_state, fallbacks);
        txn.fall_back()?;
        txn.parts().1.roll_back_lazily(engine)?;
        sealed();
        Ok(())
    }

    /// Erases the note of a forced outcome, durably. Otherwise it might come back after a crash,
    /// once the coordinator has forgotten what it decided.
    fn erase_forced(&self, id: &str) -> Result<()> {
        let engine = self.engine();
        let erased =
            engine.guard(|| register::erase_note(&engine.store, id)).and_then(|()| self.flush());
        if erased.is_ok() {
            self.instance().prepared.remove(id)
        } else {
            self.instance().prepared.put_back(id)
        }
        erased
    }

    /// Waits until every commit so far is durable, before an answer that may rest on one (R3).
    fn await_commits(&self) -> Result<()> {
        self.engine().check_running()?;
        self.engine().await_commits()
    }

    pub(crate) fn flush(&self) -> Result<()> {
        if let Some(attachment) = self.attachment() {
            return attachment.ask(Call::Flush, &[]);
        }
        let engine = self.engine();
        let journal = &self.engine().store.journal;
        engine.guard(|| Ok(journal.flush(journal.end())?))
    }
}

/// Keeps a global id in use until it is dropped, which must be after its transaction has ended.
pub(crate) struct Reopened {
    db: Database,
    id: String,
}

impl Drop for Reopened {
    fn drop(&mut self) {
        self.db.instance().prepared.remove(&self.id);
    }
}

fn was_forced(id: &str, forced: Decision) -> Error {
    let how = if forced == Decision::Commit { "committed" } else { "rolled back" };
    Error::new(
        ErrorKind::Forced,
        format!("an operator has {how} prepared transaction {id:?} by force"),
    )
}
