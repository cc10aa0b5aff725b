//! Reading under locks: one key, or a batch of a scan.

use bytes::Bytes;
use koda_buffer::AccessHint;
use koda_locking::{Locker, Mode, ScanStart};

use super::TxnState;
use super::locks::tree_of;
use crate::base::key_range::{Direction, Interval, edge};
use crate::base::{Isolation, LockWait, Result};
use crate::btree::{Target, Tree, Wanted};
use crate::catalog::TreeRef;
use crate::catalog::ghost_ranges::{Passed, Scanner};
use crate::catalog::table_state::TableState;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::txn::batch::{Batch, Request, Stop, Verdict, stretch_read};
use crate::txn::engine::Engine;

/// How one read locks.
#[derive(Clone, Copy)]
struct ReadLocking {
    isolation: Isolation,
    skips: bool,
    mode: Mode,
}

impl ReadLocking {
    /// Whether it locks the stretches that it reads, gaps and all.
    fn locks_ranges(self) -> bool {
        self.isolation == Isolation::Serializable && !self.skips
    }

    /// Whether its locks on keys last only as long as the call.
    fn is_brief(self) -> bool {
        self.isolation == Isolation::ReadCommitted && self.mode == Mode::Shared
    }

    /// Whether a row needs a lock of its own. Otherwise it is enough that nobody is writing it.
    fn locks_row(self, row: Row<'_>) -> bool {
        match self.mode {
            _ if row.stamp.is_ghost() => false,
            // An overflow chain is read after the leaf has been unlatched, so it needs a lock.
            Mode::Shared if self.is_brief() => row.chain().is_some(),
            Mode::Shared => !self.locks_ranges(),
            _ => true,
        }
    }
}

impl TxnState {
    /// How to lock a read of `table`. The catalog is always read serializably.
    #[inline]
    fn locking(&self, table: &TableState, mode: Mode) -> ReadLocking {
        match table.is_catalog() {
            true => ReadLocking { isolation: Isolation::Serializable, skips: false, mode },
            false => ReadLocking {
                isolation: match self.isolation {
                    Isolation::SerializableSnapshot => Isolation::Serializable,
                    other => other,
                },
                skips: self.lock_wait == LockWait::SkipLocked,
                mode,
            },
        }
    }

    #[inline]
    pub(super) fn get_locked(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        mode: Mode,
        wanted: Wanted,
    ) -> Result<Option<Bytes>> {
        let locking = self.locking(table, mode);
        let mark = self.begin_claim(engine, table)?;
        let Some(at) = self.lock_or_skip(engine, table, key, mode, locking.skips)? else {
            return Ok(None);
        };
        self.check_claim(engine, table, at, key, mark)?;
        let record = self.latest_part(engine, at, key, wanted)?;
        let guards_absence = locking.isolation == Isolation::Serializable || mode != Mode::Shared;
        if locking.is_brief() || (record.is_none() && !guards_absence) {
            engine.locks.unlock_keys_since(&mut self.locker, mark);
        }
        Ok(record)
    }

    /// Locks `key`. If it `skips`, it returns `None` in place of waiting for that.
    #[inline]
    pub(super) fn lock_or_skip(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        mode: Mode,
        skips: bool,
    ) -> Result<Option<TreeRef>> {
        if !skips {
            return self.lock_key(engine, table, key, mode).map(Some);
        }
        let prepared =
            self.request_lock(|locker| engine.locks.prepare_keys(locker, table.id, mode));
        prepared.map_err(|refusal| self.refused(refusal, table))?;
        let is_locked = engine.locks.try_lock_key(&mut self.locker, table.id, key, mode);
        is_locked.then(|| tree_of(engine, table)).transpose()
    }

    /// The record under `key`, which is locked.
    #[inline]
    pub(super) fn latest(
        &mut self,
        engine: &Engine,
        at: TreeRef,
        key: &[u8],
    ) -> Result<Option<Bytes>> {
        self.latest_part(engine, at, key, Wanted::Record)
    }

    #[inline]
    fn latest_part(
        &mut self,
        engine: &Engine,
        at: TreeRef,
        key: &[u8],
        wanted: Wanted,
    ) -> Result<Option<Bytes>> {
        let tree = Tree::at(&engine.store, at.root)?;
        let leaf = tree.leaf(Target::At(key), AccessHint::Keep)?;
        self.undo_chain.leaf_hint = Some(tree.leaf_hint_for(leaf.id()));
        match Node(&leaf).search(key) {
            Ok(slot) => tree.part_in(leaf, slot, wanted),
            Err(_) => Ok(None),
        }
    }

    /// Reads rows from one end of `rest` into `batch`, locks them, and takes the stretch that they
    /// came from off `rest`. The batch is empty only if `rest` has run out.
    ///
    /// It waits only for what stands before its first row, so reading ahead never blocks.
    pub(super) fn scan_locked(
        &mut self,
        engine: &Engine,
        table: &TableState,
        rest: &mut Interval,
        request: Request,
        batch: &mut Batch,
    ) -> Result<()> {
        let locking =
            self.locking(table, if request.for_update { Mode::Update } else { Mode::Shared });
        self.before_lock(engine)?;
        let mark = self.locker.mark(table.id);
        let outcome = self.read_batch(engine, table, rest, request, locking, batch);
        if locking.is_brief() {
            engine.locks.unlock_keys_since(&mut self.locker, mark);
        }
        outcome
    }

    /// Takes the locks that must come before a leaf is read, and its turn if it is at the `start`
    /// of a batch. Returns whether the whole table is locked, so that rows need not be.
    fn prepare_batch(
        &mut self,
        engine: &Engine,
        table: &TableState,
        locking: ReadLocking,
        start: Option<ScanStart<'_>>,
    ) -> Result<bool> {
        let locks = &engine.locks;
        let whole = self.request_lock(|locker| {
            let whole = locks.prepare_keys(locker, table.id, locking.mode)?;
            if locking.locks_ranges() && !whole && !locks.prepare_scan(locker, table.id)? {
                start.map_or(Ok(()), |start| locks.take_scan_turn(locker, table.id, start))?;
            }
            Ok(whole)
        });
        whole.map_err(|refusal| self.refused(refusal, table))
    }

    fn read_batch(
        &mut self,
        engine: &Engine,
        table: &TableState,
        rest: &mut Interval,
        mut request: Request,
        locking: ReadLocking,
        batch: &mut Batch,
    ) -> Result<()> {
        let locks = &engine.locks;
        let hint = request.hint();
        let mut is_first = true;
        let mut ghosts = 0;
        loop {
            let start = std::mem::take(&mut is_first).then(|| match request.direction {
                Direction::Forward => ScanStart::Low(&rest.start),
                Direction::Backward => ScanStart::High(rest.end.as_deref()),
            });
            let whole = self.prepare_batch(engine, table, locking, start)?;
            let at = tree_of(engine, table)?;
            let tree = Tree::at(&engine.store, at.root)?;
            let (txn_entry, revivals) = (&self.undo_chain.txn_entry, &*engine.store.revivals);
            let scanner = Scanner { tree: at, txn_entry, skips: locking.skips, revivals };
            let locker = &mut self.locker;
            let lock_range = |locker: &mut Locker, range: &Interval| match locking.locks_ranges()
                && !whole
                && !range.is_empty()
            {
                true => locks.lock_range(locker, table.id, &range.start, range.end.as_deref()),
                false => Ok(()),
            };
            let leapt = (table.ghost_ranges)
                .leap(scanner, rest, request.direction, |range| lock_range(locker, range));
            if let Err(wanted) = leapt {
                self.lock_key(engine, table, &wanted, Mode::Shared)?;
                continue;
            }
            if rest.is_empty() {
                return Ok(());
            }
            let leaf = tree.leaf(request.target(rest), hint)?;
            let mut passed = Passed { in_all: ghosts, ..Passed::default() };
            let mut first_row = None;
            // A ghost is judged too: its delete may yet be rolled back.
            let stop = batch.fill(Node(&leaf), rest, request, |key, row| {
                match row.stamp.is_ghost() {
                    _ if first_row.is_some() => {}
                    true => passed.add(locking.skips || row.stamp.writer() == txn_entry.id),
                    false => first_row = Some(edge(key)),
                }
                if locking.skips && row.stamp.is_ghost() {
                    return Verdict::Skip;
                }
                let granted = whole
                    || match locking.locks_row(row) {
                        true => locks.try_lock_key(locker, table.id, key, locking.mode),
                        false => locks.is_readable(locker, table.id, key),
                    };
                match granted {
                    true => Verdict::Take,
                    false if locking.skips => Verdict::Skip,
                    false => Verdict::Wait,
                }
            });
            let read = stretch_read(Node(&leaf), rest, request.direction, stop.as_ref());
            // A rollback that is put off frees its locks, and leaves its ghosts for now (O2).
            if (passed.in_leaf > 0 || first_row.is_none()) && tree.space.check_online().is_ok() {
                let mut only_ghosts = read.clone();
                first_row.inspect(|key| only_ghosts.pass(request.direction.reversed(), key));
                table.ghost_ranges.note(scanner, &only_ghosts, passed);
                ghosts = passed.in_all;
            }
            let locked = lock_range(locker, &read);
            drop(leaf); // Before any wait for a lock (L3).
            tree.space.check_online()?; // A rollback may have been put off (O2).

            if let Err(wanted) = locked {
                batch.clear();
                if std::mem::replace(&mut request.limit, 1) == 1 {
                    self.lock_key(engine, table, &wanted, Mode::Shared)?;
                }
                continue;
            }
            batch.resolve(tree, request, rest, read, |_, _| Ok(None))?;
            match stop {
                _ if !batch.rows.is_empty() => return Ok(()),
                Some(Stop::Locked(key)) => {
                    self.lock_key(engine, table, &key, locking.mode)?;
                }
                _ => {}
            }
        }
    }
}
