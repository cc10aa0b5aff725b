//! A transaction's state, and the two ways that it ends.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, SystemTime};

use koda_locking::{Locker, Owner};
use koda_wal::{Lsn, Patience};
use parking_lot::Mutex;

use super::UndoChain;
use super::lockless::Lockless;
use super::savepoints::Savepoints;
use super::tables::TableChange;
use super::undo_chain::Depth;
use crate::base::ids::{CHANGE_STREAM, TxnId};
use crate::base::{Error, ErrorKind, Isolation, LockWait, Result};
use crate::format::record::RecordHeader;
use crate::mvcc::TxnEntry;
use crate::mvcc::purge_queue::Job;
use crate::txn::engine::Engine;
use crate::txn::pending::PurgeItems;
use crate::txn::tentative::Tentative;

#[derive(Debug)]
pub(super) enum Phase {
    Open,
    /// It takes no more calls, and ends only by a decision.
    Prepared,
    /// It has been rolled back already, for this reason.
    Failed(Error),
    Ended,
}

#[derive(Debug)]
pub(crate) struct TxnState {
    pub(super) undo_chain: UndoChain,
    pub(super) locker: Locker,
    pub(super) table_changes: Vec<TableChange>,
    pub(super) purge_items: PurgeItems,
    pub(super) savepoints: Savepoints,
    pub(super) tentative: Tentative,
    pub(super) lockless: Lockless,
    /// The last conflict or deadlock that has failed a call, but not the transaction.
    setback: Option<Error>,
    pub isolation: Isolation,
    pub lock_wait: LockWait,
    pub(super) phase: Phase,
    pub(super) patience: Patience,
    /// Counts writes, so that a cursor knows when what it read ahead is stale.
    pub(super) writes: u64,
    /// Write a commit record even if nothing has changed.
    pub always_journal: bool,
    /// It has found a lock taken, and has waited for it.
    pub has_met_lock: bool,
    pub has_imported_consumer: bool,
}

/// Names what a reader sees. Rows that a scan has read ahead are valid only while this stays the
/// same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    /// A transaction that locks what it reads, or may yet.
    Transaction {
        id: TxnId,
        writes: u64,
    },
    /// A transaction that never will, since it reads through its own view or one that it has lent.
    Lockless {
        id: TxnId,
        lent: Option<u64>,
        writes: u64,
    },
    Snapshot(u64),
}

/// A transaction whose fate is sealed, though it may not be durable yet.
#[derive(Debug)]
pub(crate) struct Commit {
    /// It may be acknowledged once the journal is durable this far.
    pub lsn: Lsn,
    pub txn: TxnId,
    /// It has a commit record, and so an outcome that a failed write leaves unknown.
    pub journalled: bool,
    /// It leaves purge items, or many older versions.
    pub needs_tidying: bool,
    /// The tidying is little enough for the committer to do itself.
    pub is_light: bool,
}

impl TxnState {
    #[inline]
    pub fn begin(engine: &Engine, first_attempt: Option<TxnId>) -> Result<Arc<Mutex<Self>>> {
        engine.check_running()?;
        let store = &engine.store;
        let timeout = engine.lock_timeout();
        let undo_chain = UndoChain::new(store.versions.begin(timeout)?);
        let mut admitted = engine.check_running();
        if admitted.is_ok() && !store.read_only {
            admitted = store.txn_ids.cover(&store.journal, undo_chain.txn);
        }
        admitted.inspect_err(|_| store.versions.leave(undo_chain.txn))?;
        Ok(Self::new(undo_chain, first_attempt, timeout))
    }

    #[inline]
    pub(super) fn new(
        undo_chain: UndoChain,
        first_attempt: Option<TxnId>,
        timeout: Duration,
    ) -> Arc<Mutex<Self>> {
        let patience = Patience::new().since(undo_chain.txn_entry.began);
        let state = Arc::new(Mutex::new(Self {
            locker: Locker::new(
                Owner(undo_chain.txn.0),
                Owner(first_attempt.unwrap_or(undo_chain.txn).0),
                timeout,
            ),
            undo_chain,
            table_changes: Vec::new(),
            purge_items: PurgeItems::default(),
            savepoints: Savepoints::default(),
            // A retry locks from the start, so that it cannot meet one conflict after another.
            lockless: Lockless::new(first_attempt.is_some()),
            setback: None,
            isolation: Isolation::Serializable,
            lock_wait: LockWait::Timeout(timeout),
            phase: Phase::Open,
            patience,
            writes: 0,
            tentative: Tentative::default(),
            always_journal: false,
            has_met_lock: false,
            has_imported_consumer: false,
        }));
        let _ =
            state.lock().undo_chain.txn_entry.txn_state.set(Arc::<Mutex<Self>>::downgrade(&state));
        state
    }

    /// The state of the transaction that `txn_entry` stands for, unless that has been dropped.
    pub(super) fn of(txn_entry: &TxnEntry) -> Option<Arc<Mutex<Self>>> {
        txn_entry.txn_state.get()?.upgrade()?.downcast().ok()
    }

    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open)
    }

    /// Whether it has ended with no commit, not even of its fallbacks.
    pub fn is_undone(&self) -> bool {
        self.undo_chain.txn_entry.abandoned.load(SeqCst)
    }

    pub fn is_prepared(&self) -> bool {
        matches!(self.phase, Phase::Prepared)
    }

    /// Whether its commit would write a record.
    #[inline]
    pub fn has_written(&self) -> bool {
        self.undo_chain.last.is_some() || self.always_journal
    }

    pub fn id(&self) -> TxnId {
        self.undo_chain.txn
    }

    #[inline]
    pub fn moment(&mut self, engine: &Engine) -> Result<Moment> {
        self.check_open(engine)?;
        let (id, writes) = (self.id(), self.writes);
        Ok(match self.isolation {
            Isolation::Snapshot => Moment::Lockless { id, lent: None, writes },
            _ => Moment::Transaction { id, writes },
        })
    }

    pub fn set_isolation(&mut self, isolation: Isolation) {
        self.isolation = isolation;
        self.resume_turns();
        self.writes += 1;
    }

    pub fn set_lock_wait(&mut self, wait: LockWait) {
        self.lock_wait = wait;
        self.locker.set_timeout(wait.limit());
        self.writes += 1;
    }

    pub fn set_commit_budget(&mut self, budget: Duration) {
        self.patience = self.patience.budget(budget);
    }

    pub fn note_backlog(&mut self) {
        self.patience = self.patience.before_backlog();
    }

    /// The error that has rolled it back, if one has.
    #[inline]
    pub fn failure(&self) -> Option<&Error> {
        match &self.phase {
            Phase::Failed(error) => Some(error),
            _ => None,
        }
    }

    /// The error that made it a deadlock's victim, if it is one.
    pub fn deadlock(&self) -> Option<&Error> {
        self.failure().filter(|error| error.kind() == ErrorKind::Deadlock)
    }

    /// Why it should be run again, if it should, now that its user's work has ended or
    /// `has_failed`.
    #[inline]
    pub fn reason_to_retry(&self, has_failed: bool) -> Option<&Error> {
        let setback = self.setback.as_ref().filter(|_| has_failed && self.is_open());
        self.deadlock().or(self.lockless.conflict.as_ref().filter(|_| self.is_open())).or(setback)
    }

    /// Runs one of the user's calls, so that it has its whole effect or none.
    #[inline]
    pub fn call<T>(
        &mut self,
        engine: &Engine,
        body: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.check_open(engine)?;
        let outcome = engine.guard(|| {
            self.undo_chain.carry_if_asked(&engine.store);
            let mark = self.undo_chain.depth;
            let outcome = match self.undo_chain.txn_entry.doomed.load(Relaxed) {
                true => Err(super::abort::aborted(self.id())),
                false => body(self),
            };
            // A transaction that cannot be rolled back halts the engine, and only then frees its
            // locks. So checking after `body` keeps its changes from ever being returned to a
            // reader.
            engine.check_running().and(outcome).map_err(|error| self.fail(engine, error, mark))
        });
        outcome.map_err(Error::outside_commit)
    }

    /// Like [`TxnState::call`], for one that may write.
    #[inline]
    pub fn change<T>(
        &mut self,
        engine: &Engine,
        mut body: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        // List the ghosts of earlier calls in a call of their own, so that a failure of `body` does
        // not undo the listing.
        if self.purge_items.has_many_ghosts() {
            self.call(engine, |txn| txn.list_ghosts(engine))?;
        }
        let mut may_retry = true;
        loop {
            match self.call(engine, &mut body) {
                // A checkpoint may free journal files, and so make room for an area to grow. None
                // could run under the call's latches, but now the call has been undone.
                Err(error) if error.kind() == ErrorKind::DiskFull && may_retry => {
                    may_retry = false;
                    self.call(engine, |_| engine.store.checkpoints.take_for_room(&engine.store))?;
                }
                outcome => return outcome,
            }
        }
    }

    /// Undoes a call that has failed, and returns the error to report.
    #[cold]
    fn fail(&mut self, engine: &Engine, error: Error, mark: Depth) -> Error {
        let ends = match error.kind() {
            ErrorKind::Deadlock => !self.savepoints.survive_deadlock(),
            kind => kind == ErrorKind::Aborted,
        };
        if !ends && matches!(error.kind(), ErrorKind::Deadlock | ErrorKind::Conflict) {
            self.setback = Some(error.clone());
        }
        match error.kind() {
            _ if ends => match self.undo_and_end(engine) {
                Ok(()) => self.phase = Phase::Failed(error.clone()),
                Err(cause) => return cause,
            },
            ErrorKind::Halted => engine.halt(&error),
            _ => drop(
                self.undo_chain
                    .roll_back_to(&engine.store, mark)
                    .inspect_err(|cause| engine.halt(cause)),
            ),
        }
        error
    }

    #[inline]
    pub(super) fn check_open(&mut self, engine: &Engine) -> Result<()> {
        match &self.phase {
            Phase::Open => {}
            Phase::Failed(error) => return Err(error.clone()),
            Phase::Prepared | Phase::Ended => unreachable!("preparing or ending it consumes it"),
        }
        engine.check_running()
    }

    /// Gives the commit record its place in the journal, and frees the locks (L1). If this
    /// fails, the transaction has not committed, unless the outcome is said to be unknown.
    #[inline]
    pub fn commit(&mut self, engine: &Engine) -> Result<Commit> {
        self.call(engine, |txn| {
            txn.undo_chain.pay_debt(&engine.store)?;
            txn.list_ghosts(engine)
        })?;
        // After a bug check, there is no telling whether the record has its place.
        let sealed =
            engine.guard(|| Ok(self.seal(engine))).map_err(|error| error.in_commit(true))?;
        sealed.map_err(|error| match error.kind() {
            ErrorKind::Closed | ErrorKind::Halted => engine.explain(error),
            _ => error,
        })
    }

    /// Appends the commit record, if there is anything to commit, and frees the locks (L1).
    #[inline]
    pub(super) fn seal(&mut self, engine: &Engine) -> Result<Commit> {
        let store = &engine.store;
        let txn = self.id();
        let journalled = self.has_written();
        debug_assert!(
            self.purge_items.ghosts().is_empty(),
            "S5: a commit would leave ghosts that are not in the pending list"
        );
        if !journalled {
            debug_assert!(
                self.table_changes.is_empty(),
                "P8: a table has changed with no step to show for it"
            );
            let lsn = self.read_to(engine);
            store.versions.leave(txn);
            self.finish(engine, None);
            return Ok(Commit { lsn, txn, journalled, needs_tidying: false, is_light: true });
        }
        if self.undo_chain.last.is_none() {
            store.make_room()?;
        }
        let garbage = self.purge_items.garbage();
        let large = self.undo_chain.txn_entry.is_large();
        let is_light = self.purge_items.is_light() && !large;
        if garbage.is_some() {
            store.versions.purge_queue.add(Job { txn, light: is_light });
        }
        let since_1970 =
            store.disk.now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let txn_entry = self.undo_chain.txn_entry.clone();
        let patience = self.patience;
        let has_notes = self.undo_chain.notes_from.is_some();
        let record = self
            .undo_chain
            .start_record(RecordHeader::Commit { txn, unix_micros: since_1970.as_micros() as u64 });
        let append = |others| {
            let lsn = store.journal.append_commit(record, patience.siblings(others))?.end;
            if has_notes {
                store.stream.changed_at(lsn);
            }
            Ok(lsn)
        };
        let lsn = store.versions.commit(txn_entry, large, garbage, append)?;
        assert!(Some(lsn) > self.undo_chain.last, "L1: the commit record must follow every step");
        self.finish(engine, Some(lsn));
        if has_notes {
            engine.watches.ring(CHANGE_STREAM, Some(lsn), &store.journal);
        }
        Ok(Commit { lsn, txn, journalled, needs_tidying: garbage.is_some() || large, is_light })
    }

    /// Rolls back, and waits until all that was read is durable (L2).
    pub fn roll_back(&mut self, engine: &Engine) -> Result<()> {
        if matches!(self.phase, Phase::Prepared | Phase::Ended) {
            return Ok(());
        }
        let read_to = self.roll_back_unacknowledged(engine)?;
        engine.await_reads(read_to)
    }

    /// Rolls back, and returns how far the journal must be durable before that is told (L2).
    pub fn roll_back_unacknowledged(&mut self, engine: &Engine) -> Result<Lsn> {
        match self.phase {
            Phase::Prepared | Phase::Ended => return Ok(Lsn::ZERO),
            Phase::Failed(_) => self.phase = Phase::Ended,
            Phase::Open => self.undo_and_end(engine)?,
        }
        Ok(self.read_to(engine))
    }

    /// Ends a deadlock's victim whose reads will never be reported, so there is nothing to
    /// wait for.
    pub fn discard(&mut self) {
        assert!(self.deadlock().is_some(), "L2: only a victim may end without waiting");
        self.phase = Phase::Ended;
    }

    /// Undoes every step, and frees the locks. If the undo fails, the database halts.
    pub(super) fn undo_and_end(&mut self, engine: &Engine) -> Result<()> {
        let _span = tracing::trace_span!("rollback", transaction = self.id().0).entered();
        if self.undo_chain.last.is_some() {
            engine.counters.rollbacks.fetch_add(1, Relaxed);
        }
        let running = self.check_open(engine);
        let undone = running.and_then(|()| engine.guard(|| self.undo(engine, Depth::default(), 0)));
        if let Err(cause) = &undone {
            // Our changes are still in the pages, and only recovery can take them out.
            engine.halt(cause);
            engine.locks.release_all(&mut self.locker);
            self.phase = Phase::Failed(cause.clone().outside_commit());
            return Err(cause.clone().outside_commit());
        }
        // Leave the transaction table only after the undo: a snapshot sees every row whose writer
        // is not listed there.
        self.undo_chain.txn_entry.abandoned.store(true, SeqCst);
        engine.store.versions.leave(self.id());
        self.finish(engine, None);
        Ok(())
    }

    /// Frees the locks, and all that a rollback would have needed. `commit` is the end of the
    /// commit record, if there is one.
    #[inline]
    fn finish(&mut self, engine: &Engine, commit: Option<Lsn>) {
        assert!(
            commit.is_some() || self.undo_chain.last.is_none(),
            "L1: locks are freed over steps that are neither committed nor undone"
        );
        // A transaction that only read has changed nothing that a watcher could be waiting for.
        let has_stepped = self.undo_chain.txn_entry.first_step().is_some();
        engine.locks.release_all_and(&mut self.locker, |table| {
            if has_stepped {
                engine.watches.ring(table, commit, &engine.store.journal)
            }
        });
        self.undo_chain.end(&engine.store);
        self.lockless.close_view(engine);
        self.phase = Phase::Ended;
    }
}
