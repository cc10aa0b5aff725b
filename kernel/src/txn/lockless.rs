//! A transaction's reads that take no locks.
//!
//! At the two levels of isolation that use a snapshot, a transaction has a view of its own. At any
//! level it can lend views to its user. [`conflicts`](super::conflicts) has what happens when it
//! goes on to lock.

use std::sync::Arc;

use bytes::Bytes;
use koda_locking::Mode;
use koda_wal::Lsn;

use super::read_set::ReadSet;
use super::txn_state::Phase;
use super::{Moment, TxnState, view_read};
use crate::base::key_range::Interval;
use crate::base::{Error, ErrorKind, Isolation, LockWait, Result};
use crate::btree::Wanted;
use crate::catalog::table_state::TableState;
use crate::mvcc::{Sight, View};
use crate::txn::batch::{Batch, Request};
use crate::txn::engine::Engine;

#[derive(Debug, Default)]
pub(super) struct Lockless {
    pub view: Option<Arc<View>>,
    /// The view has served `Snapshot` isolation, so it stays until the transaction ends.
    pub keeps_view: bool,
    /// What `SerializableSnapshot` has read through the view, and has yet to lock.
    pub read_set: ReadSet,
    /// Some of that was found to have changed, so the transaction can never lock.
    pub conflict: Option<Error>,
    /// `SerializableSnapshot` is to lock what it reads, even if nothing is locked yet.
    pub must_lock: bool,
    pub has_locked: bool,
    /// It has said that it is about to lock or write.
    pub will_lock: bool,
    /// Its reads with no locks stand once the journal is durable this far. `None` if there are
    /// none.
    read_to: Option<Lsn>,
}

impl Lockless {
    pub fn new(must_lock: bool) -> Self {
        Self { must_lock, ..Self::default() }
    }

    pub fn note_read(&mut self, lsn: Lsn) {
        self.read_to = self.read_to.max(Some(lsn));
    }

    #[inline]
    pub fn close_view(&mut self, engine: &Engine) {
        if let Some(view) = self.view.take() {
            engine.store.versions.close(&view);
        }
    }

    /// The wait before a view for reads that a user may take as final (N6). A writer's reads are
    /// provisional, and its commit vouches for them.
    #[inline]
    fn confirm_reader(&self, engine: &Engine) -> Result<()> {
        if self.has_locked || self.will_lock { Ok(()) } else { engine.barrier() }
    }

    /// What it has read under a lock may not be durable, and a view must not lag behind that.
    fn new_view(&mut self, engine: &Engine) -> Arc<View> {
        let view = engine.store.versions.view_for_txn(self.has_locked);
        self.note_read(view.horizon);
        view
    }
}

impl TxnState {
    /// Whether its next plain read would take no lock.
    #[inline]
    pub fn reads_snapshot(&self) -> bool {
        match self.isolation {
            Isolation::Snapshot => true,
            Isolation::SerializableSnapshot => !self.locks_its_reads(),
            _ => false,
        }
    }

    /// Whether `SerializableSnapshot` would now lock what it reads.
    #[inline]
    pub fn locks_its_reads(&self) -> bool {
        self.lockless.must_lock || self.lockless.has_locked
    }

    /// How far the journal must be durable before any outcome is told (L2).
    #[inline]
    pub(super) fn read_to(&self, engine: &Engine) -> Lsn {
        let Lockless { has_locked, read_to, .. } = self.lockless;
        match read_to {
            Some(lsn) if !has_locked => lsn,
            None if !has_locked && self.isolation.uses_snapshot() => Lsn::ZERO,
            // Whatever it has read was written by one of the commits so far.
            _ => engine.store.journal.last_commit(),
        }
    }

    /// What it sees through its own view, which is taken now if it has none.
    pub(super) fn own_sight(&mut self, engine: &Engine) -> Sight<'_> {
        let own = self.id();
        let lockless = &mut self.lockless;
        lockless.keeps_view |= self.isolation == Isolation::Snapshot;
        let view = lockless.view.take().unwrap_or_else(|| lockless.new_view(engine));
        Sight { view: lockless.view.insert(view), own }
    }

    /// The same for a read.
    #[inline]
    fn reading_sight(&mut self, engine: &Engine) -> Result<Sight<'_>> {
        if self.lockless.view.is_none() {
            self.lockless.confirm_reader(engine)?;
        }
        Ok(self.own_sight(engine))
    }

    pub fn fix_snapshot(&mut self, engine: &Engine) -> Result<()> {
        if self.reads_snapshot() { self.reading_sight(engine).map(drop) } else { Ok(()) }
    }

    /// Fails if its own view has expired.
    pub fn check_view(&self) -> Result<()> {
        self.lockless.view.as_ref().map_or(Ok(()), |view| view.check())
    }

    fn records_reads(&self) -> bool {
        self.isolation == Isolation::SerializableSnapshot && self.lockless.conflict.is_none()
    }

    #[inline]
    pub fn get(
        &mut self,
        engine: &Engine,
        table: &Arc<TableState>,
        key: &[u8],
        mode: Mode,
        wanted: Wanted,
    ) -> Result<Option<Bytes>> {
        match self.reads_snapshot() && mode == Mode::Shared {
            true => self.get_from_view(engine, table, key, wanted),
            false => self.get_locked(engine, table, key, mode, wanted),
        }
    }

    fn get_from_view(
        &mut self,
        engine: &Engine,
        table: &Arc<TableState>,
        key: &[u8],
        wanted: Wanted,
    ) -> Result<Option<Bytes>> {
        if self.records_reads() {
            self.lockless.read_set.of(table).reads.add_key(key);
        }
        view_read::get(engine, self.reading_sight(engine)?, table, key, wanted)
    }

    /// Reads rows from one end of `rest` into `batch`, and takes the stretch that they came from
    /// off `rest`. The batch is empty only if `rest` has run out.
    pub fn scan(
        &mut self,
        engine: &Engine,
        table: &Arc<TableState>,
        rest: &mut Interval,
        request: Request,
        batch: &mut Batch,
    ) -> Result<()> {
        if request.for_update && self.isolation == Isolation::Snapshot {
            return self.scan_and_claim(engine, table, rest, request, batch);
        }
        if request.for_update || !self.reads_snapshot() {
            return self.scan_locked(engine, table, rest, request, batch);
        }
        let read = self.records_reads().then(|| rest.clone());
        let outcome =
            view_read::scan(engine, self.reading_sight(engine)?, table, rest, request, batch);
        if let Some(mut read) = read {
            if !rest.is_empty() {
                read.remove_from(request.direction.reversed(), rest.clone());
            }
            self.lockless.read_set.of(table).reads.add_range(read);
        }
        outcome
    }

    /// Finds rows in the snapshot, and locks each for update.
    fn scan_and_claim(
        &mut self,
        engine: &Engine,
        table: &TableState,
        rest: &mut Interval,
        request: Request,
        batch: &mut Batch,
    ) -> Result<()> {
        let request = Request { for_update: false, ..request };
        let skips = self.lock_wait == LockWait::SkipLocked;
        while batch.rows.is_empty() && !rest.is_empty() {
            view_read::scan(engine, self.reading_sight(engine)?, table, rest, request, batch)?;
            for row in std::mem::take(&mut batch.rows) {
                let key = &batch.bytes[row.key.clone()];
                let mark = self.begin_claim(engine, table)?;
                if let Some(at) = self.lock_or_skip(engine, table, key, Mode::Update, skips)? {
                    self.check_claim(engine, table, at, key, mark)?;
                    batch.rows.push(row);
                }
            }
        }
        Ok(())
    }

    pub fn get_committed(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
    ) -> Result<Option<Bytes>> {
        if let Some((record, lsn)) = view_read::get_settled(engine, self.id(), table, key) {
            self.lockless.note_read(lsn);
            return Ok(record);
        }
        let view = engine.store.versions.view_for_txn(true);
        self.lockless.note_read(view.horizon);
        let sight = Sight { view: &view, own: self.id() };
        let record = view_read::get(engine, sight, table, key, Wanted::Record);
        engine.store.versions.close(&view);
        record
    }

    /// Whether `range` has changed since `lent`, or else since its own view if it has one.
    pub fn has_changed(
        &mut self,
        engine: &Engine,
        lent: Option<&View>,
        table: &TableState,
        range: &Interval,
    ) -> Result<bool> {
        let Some(view) = lent.or(self.lockless.view.as_deref()) else { return Ok(false) };
        let changed = view_read::has_changed(engine, Sight { view, own: self.id() }, table, range)?;
        if changed {
            self.lockless.note_read(engine.store.journal.last_commit());
        }
        Ok(changed)
    }

    /// A new view for its user, who must close it.
    pub fn lend_view(&mut self, engine: &Engine) -> Result<Arc<View>> {
        self.call(engine, |txn| {
            txn.lockless.confirm_reader(engine)?;
            Ok(txn.lockless.new_view(engine))
        })
    }

    /// What is seen through a view that it has lent. That holds only while the transaction is open
    /// and cannot move: a rollback frees the pages of its changes, and after a commit others
    /// overwrite them.
    #[inline]
    pub fn lent_sight<'a>(&'a self, view: &'a View) -> Result<Sight<'a>> {
        match &self.phase {
            Phase::Open => Ok(Sight { view, own: self.id() }),
            Phase::Failed(error) => Err(error.clone()),
            Phase::Prepared | Phase::Ended => {
                let (view, txn) = (view.id, self.id().0);
                let message =
                    format!("snapshot {view} has expired: its transaction {txn} is no longer open");
                Err(Error::new(ErrorKind::SnapshotExpired, message))
            }
        }
    }

    #[inline]
    pub fn lent_moment(&self, view: &View) -> Result<Moment> {
        let id = self.lent_sight(view)?.own;
        Ok(Moment::Lockless { id, lent: Some(view.id), writes: self.writes })
    }
}
