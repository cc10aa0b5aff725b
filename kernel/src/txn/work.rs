//! A transaction's state, its writes, and the two ways that it ends.

use std::time::{Duration, Instant, SystemTime};

use koda_locking::{Locker, Mode, Owner, Refusal};
use koda_wal::{Lsn, Patience};

use super::Trail;
use super::rows::{self, Outcome, Write};
use super::tables::TableChange;
use super::voids::Voids;
use crate::engine::Engine;
use crate::error::Key;
use crate::ids::TxnId;
use crate::page::node::MAX_ENTRY_BYTES;
use crate::page::row::{Row, STAMP_BYTES, Stamp};
use crate::pending::{Chore, Chores};
use crate::record::Head;
use crate::table::TableState;
use crate::tree::Tree;
use crate::{Error, ErrorKind, MAX_KEY_BYTES, MAX_RECORD_BYTES, Result};

#[derive(Debug)]
enum Phase {
    Open,
    /// In a call. To find this at the start of another is to learn that the kernel panicked.
    Busy,
    /// It has been rolled back already, for this reason.
    Failed(Error),
    Ended,
}

#[derive(Debug)]
pub(crate) struct Work {
    pub(super) trail: Trail,
    pub(super) locker: Locker,
    pub(super) table_changes: Vec<TableChange>,
    /// Kept only once it has deleted something.
    pub(super) voids: Option<Voids>,
    chores: Chores,
    phase: Phase,
    patience: Patience,
    /// Counts writes, so that a cursor knows when what it read ahead is stale.
    pub writes: u64,
    /// Write a commit record even if nothing has changed.
    pub always_journal: bool,
}

/// A transaction whose fate is sealed, though it may not be durable yet.
#[derive(Debug)]
pub(crate) struct Commit {
    /// It may be acknowledged once the journal is durable this far.
    pub lsn: Lsn,
    pub txn: TxnId,
    /// It has a commit record, and so an outcome that a failed write leaves unknown.
    pub journalled: bool,
    pub chores: Chores,
}

/// What to look at on being granted a lock: its last holder may have dropped the table, or have
/// been unable to roll back.
#[inline]
pub(super) fn check_usable(engine: &Engine, table: &TableState) -> Result<()> {
    engine.check_running()?;
    table.check_alive()
}

impl Work {
    #[inline]
    pub fn new(txn: TxnId, first_attempt: TxnId, lock_timeout: Duration) -> Self {
        Self {
            trail: Trail::new(txn),
            locker: Locker::new(Owner(txn.0), Owner(first_attempt.0), lock_timeout),
            table_changes: Vec::new(),
            voids: None,
            chores: Chores::default(),
            phase: Phase::Open,
            patience: Patience::new().since(Instant::now()),
            writes: 0,
            always_journal: false,
        }
    }

    pub fn id(&self) -> TxnId {
        self.trail.txn
    }

    pub fn set_lock_timeout(&mut self, timeout: Duration) {
        self.locker.set_timeout(timeout);
    }

    pub fn set_commit_budget(&mut self, budget: Duration) {
        self.patience = self.patience.budget(budget);
    }

    /// The error that made it a deadlock's victim, if it is one.
    pub fn deadlock(&self) -> Option<&Error> {
        match &self.phase {
            Phase::Failed(error) if error.kind() == ErrorKind::Deadlock => Some(error),
            _ => None,
        }
    }

    /// Runs one of the user's calls, so that it has its whole effect or none.
    #[inline]
    pub fn call<T>(
        &mut self,
        engine: &Engine,
        body: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.check_open(engine)?;
        self.phase = Phase::Busy;
        // Before the mark: this speaks for earlier calls, so it must outlast a failure of this one.
        let listed = if self.chores.has_many_ghosts() { self.leave_ghosts(engine) } else { Ok(()) };
        let mark = self.trail.last;
        // A transaction that cannot be rolled back halts the engine, and only then frees its
        // locks. So looking afterwards keeps its changes from ever being returned.
        let outcome = listed.and_then(|()| body(self));
        let outcome = engine.check_running().and(outcome);
        self.phase = Phase::Open;
        if let Err(error) = &outcome {
            if error.kind() == ErrorKind::Deadlock {
                self.abandon(engine)?;
                self.phase = Phase::Failed(error.clone());
            } else if error.kind() == ErrorKind::Halted {
                engine.halt(error);
            } else if let Err(cause) = self.trail.roll_back_to(&engine.store, mark) {
                engine.halt(&cause);
            }
        }
        outcome.map_err(Error::outside_commit)
    }

    #[inline]
    fn check_open(&mut self, engine: &Engine) -> Result<()> {
        match &self.phase {
            Phase::Open => {}
            Phase::Failed(error) => return Err(error.clone()),
            Phase::Busy => engine.halt(&"a thread panicked inside the kernel"),
            Phase::Ended => unreachable!("ending a transaction consumes it"),
        }
        engine.check_running()
    }

    /// Locks a key of a table that is still there.
    #[inline]
    pub(super) fn lock_key(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        mode: Mode,
    ) -> Result<()> {
        if key.len() > MAX_KEY_BYTES {
            return Err(Error::too_long(
                format_args!("a key for {table}"),
                key.len(),
                MAX_KEY_BYTES,
            ));
        }
        let locked = engine.locks.lock_key(&mut self.locker, table.id, key, mode);
        locked.map_err(|refusal| self.refused(refusal, table, Some(key)))?;
        check_usable(engine, table)
    }

    #[cold]
    pub(super) fn refused(
        &self,
        refusal: Refusal,
        table: &TableState,
        key: Option<&[u8]>,
    ) -> Error {
        let key = key.map(|key| format!("key {} of ", Key(key))).unwrap_or_default();
        let wait = format!("transaction {} waited for {key}{table}", self.id().0);
        match refusal {
            // The engine has stopped, and `call` puts its reason in place of this.
            Refusal::ShutDown => Error::new(ErrorKind::Halted, wait),
            Refusal::TimedOut { holder } => Error::new(
                ErrorKind::LockTimeout,
                format!("{wait} until it timed out: transaction {} holds it", holder.0),
            ),
            Refusal::Deadlock { cycle } => {
                let ids: Vec<_> =
                    cycle.iter().chain(cycle.first()).map(|o| o.0.to_string()).collect();
                let cycle = ids.join(" -> ");
                Error::new(
                    ErrorKind::Deadlock,
                    format!("{wait} in a deadlock ({cycle}), and was rolled back"),
                )
            }
        }
    }

    /// Returns whether it wrote: an insert may find the key there, and a delete may not.
    #[inline]
    pub fn write(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        write: Write<&[u8]>,
    ) -> Result<bool> {
        if let Write::Put(record) | Write::Insert(record) = write
            && record.len() > MAX_RECORD_BYTES
        {
            let what = format_args!("the record for key {} of {table}", Key(key));
            return Err(Error::too_long(what, record.len(), MAX_RECORD_BYTES));
        }
        engine.store.pace()?;
        self.lock_key(engine, table, key, Mode::Exclusive)?;
        let (tree, mark) = (Tree::at(&engine.store, table.root)?, self.trail.last);
        let mut reference = [0; 8];
        let write = match write {
            Write::Put(record) => Write::Put(self.row_for(tree, key, record, &mut reference)?),
            Write::Insert(record) => {
                Write::Insert(self.row_for(tree, key, record, &mut reference)?)
            }
            Write::Delete => Write::Delete,
        };
        let displaced = loop {
            let scanner = || engine.locks.range_holder(&mut self.locker, table.id, key);
            match rows::write(tree, &mut self.trail, key, write, scanner)? {
                Outcome::Done { displaced } => break displaced,
                Outcome::Declined => {
                    return self.trail.roll_back_to(tree.store, mark).map(|_| false);
                }
                Outcome::Blocked(holder) => {
                    let waited = engine.locks.wait_for_ranges(&self.locker, holder);
                    waited.map_err(|refusal| self.refused(refusal, table, Some(key)))?;
                }
            }
        };
        self.writes += 1;
        if let Some(chain) = displaced {
            self.leave_chore(engine, Chore::FreeChain(chain))?;
        }
        if matches!(write, Write::Delete) {
            self.chores.note_ghost(table.id, key);
            self.voids.get_or_insert_default();
        } else if let Some(voids) = &mut self.voids {
            voids.fill(table.id, key);
        }
        Ok(true)
    }

    /// The row that stands for `record`, after writing its chain if it needs one.
    #[inline]
    fn row_for<'a>(
        &mut self,
        tree: Tree<'_>,
        key: &[u8],
        record: &'a [u8],
        reference: &'a mut [u8; 8],
    ) -> Result<Row<'a>> {
        if key.len() + STAMP_BYTES + record.len() <= MAX_ENTRY_BYTES {
            return Ok(Row { stamp: Stamp::new(self.id(), false), data: record });
        }
        *reference = tree.write_chain(&mut self.trail, record)?.to_bytes();
        Ok(Row { stamp: Stamp::new(self.id(), true), data: reference })
    }

    /// Adds to the pending list, as a step that a rollback undoes like any other (P8).
    pub(super) fn leave_chore(&mut self, engine: &Engine, chore: Chore<'_>) -> Result<()> {
        let (key, data) = (self.chores.next_key(self.id(), &chore), chore.encode());
        let row =
            Row { stamp: Stamp::new(self.id(), matches!(chore, Chore::FreeChain(_))), data: &data };
        let pending = crate::pending::tree(&engine.store);
        rows::write(pending, &mut self.trail, &key, Write::Put(row), || None).map(drop)
    }

    fn leave_ghosts(&mut self, engine: &Engine) -> Result<()> {
        let ghosts = self.chores.ghosts().to_vec();
        if !ghosts.is_empty() {
            self.leave_chore(engine, Chore::PurgeGhosts(&ghosts))?;
            self.chores.clear_ghosts();
        }
        Ok(())
    }

    /// Gives the commit record its place in the journal, and frees the locks (L1). If this
    /// fails, the transaction has not committed.
    #[inline]
    pub fn commit(&mut self, engine: &Engine) -> Result<Commit> {
        let store = &engine.store;
        self.call(engine, |work| work.leave_ghosts(engine))?;
        let txn = self.id();
        let journalled = self.trail.last.is_some() || self.always_journal;
        let lsn = if journalled {
            if self.trail.last.is_none() {
                store.pace()?;
            }
            let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let head = Head::Commit { txn, unix_micros: since_1970.as_micros() as u64 };
            store.journal.append_commit(self.trail.start_record(head), self.patience)?.end
        } else {
            // Whatever we read was written by one of the commits so far (L2).
            store.journal.last_commit()
        };
        self.finish(engine);
        Ok(Commit { lsn, txn, journalled, chores: std::mem::take(&mut self.chores) })
    }

    /// Rolls back, and waits until all that was read is durable (L2).
    pub fn roll_back(&mut self, engine: &Engine) -> Result<()> {
        match self.phase {
            Phase::Ended => return Ok(()),
            Phase::Failed(_) => self.phase = Phase::Ended,
            Phase::Open | Phase::Busy => self.abandon(engine)?,
        }
        let journal = &engine.store.journal;
        journal.wait(journal.last_commit()).map_err(|cause| Error::from(cause).outside_commit())
    }

    /// Ends a deadlock's victim whose reads will never be reported, so there is nothing to
    /// wait for.
    pub fn discard(&mut self) {
        assert!(self.deadlock().is_some(), "L2: only a victim may end without waiting");
        self.phase = Phase::Ended;
    }

    fn abandon(&mut self, engine: &Engine) -> Result<()> {
        let running = self.check_open(engine);
        self.phase = Phase::Busy;
        let undone = running.and_then(|()| self.trail.roll_back_to(&engine.store, None));
        if let Err(cause) = &undone {
            // Our changes are still in the pages, and only recovery can take them out.
            engine.halt(cause);
            engine.locks.release_all(&mut self.locker);
            self.phase = Phase::Failed(cause.clone().outside_commit());
            return Err(cause.clone().outside_commit());
        }
        self.table_changes.drain(..).rev().for_each(|change| change.undo(engine));
        self.finish(engine);
        Ok(())
    }

    #[inline]
    fn finish(&mut self, engine: &Engine) {
        engine.locks.release_all(&mut self.locker);
        self.trail.end(&engine.store);
        self.phase = Phase::Ended;
    }
}
