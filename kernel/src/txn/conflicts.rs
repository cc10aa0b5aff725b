//! Going on from a snapshot to locks, and finding that the snapshot is out of date.
//!
//! Both levels that use a snapshot lock first, and then check. The lock keeps the check true.
//!
//! **`Snapshot`** checks each key that it *claims*, by a write or a locking read. So of two that
//! write one key, the first wins.
//!
//! **`SerializableSnapshot`** checks all that it has read, before its first lock. If nothing has
//! changed, it is just where it would be had it read all that now, under locks. Checking alone
//! would not do:
//!
//! ```text
//! T1 reads a and b           T2 reads a and b
//! T1 checks them             T2 checks them          neither has changed
//! T1 writes a, and commits   T2 writes b, and commits: write skew
//! ```
//!
//! With the locks, each write waits for the other transaction, and one gives way.

use std::fmt::Display;

use koda_buffer::AccessHint;
use koda_locking::{KeyMark, Mode};

use super::TxnState;
use super::read_set::{ReadSet, TableReads};
use crate::base::key_range::{Direction, Interval};
use crate::base::{Error, ErrorKind, Isolation, LockWait, Result};
use crate::btree::{Target, Tree};
use crate::catalog::TreeRef;
use crate::catalog::table_state::TableState;
use crate::format::page::node::Node;
use crate::format::page::row::{Row, Stamp};
use crate::mvcc::{Sight, Standing, View};
use crate::txn::batch::{Stop, slots_in, stretch_read};
use crate::txn::engine::Engine;

/// Claiming a key.
impl TxnState {
    /// Comes before the lock on a key that will be [checked](Self::check_claim).
    #[inline]
    pub(super) fn begin_claim(&mut self, engine: &Engine, table: &TableState) -> Result<KeyMark> {
        if self.isolation == Isolation::Snapshot {
            self.own_sight(engine);
        }
        self.before_lock(engine)?;
        Ok(self.locker.mark(table.id))
    }

    /// Under `Snapshot` isolation, fails if `key` has changed since the snapshot. It then frees the
    /// locks since `mark`.
    #[inline]
    pub(super) fn check_claim(
        &mut self,
        engine: &Engine,
        table: &TableState,
        at: TreeRef,
        key: &[u8],
        mark: KeyMark,
    ) -> Result<()> {
        if self.isolation != Isolation::Snapshot {
            return Ok(());
        }
        let checked = check_key(engine, self.own_sight(engine), table, at, key);
        checked.inspect_err(|_| engine.locks.unlock_keys_since(&mut self.locker, mark))
    }

    /// Locks and checks a key that is to be written. An insert of one that is there will be
    /// declined in any case, and that says more than a conflict.
    pub(super) fn claim_to_write(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        inserts: bool,
    ) -> Result<TreeRef> {
        let mark = self.begin_claim(engine, table)?;
        let at = self.lock_key(engine, table, key, Mode::Exclusive)?;
        if !inserts || stamp_at(engine, at, key)?.is_none_or(Stamp::is_ghost) {
            self.check_claim(engine, table, at, key, mark)?;
        }
        Ok(at)
    }
}

/// Locking what has been read.
impl TxnState {
    /// Must come before every lock.
    #[inline]
    pub(super) fn before_lock(&mut self, engine: &Engine) -> Result<()> {
        if self.lockless.view.is_some() {
            self.protect_reads(engine)?;
        }
        self.lockless.has_locked = true;
        Ok(())
    }

    pub fn start_locking(&mut self, engine: &Engine) -> Result<()> {
        if self.lockless.view.is_some() {
            self.protect_reads(engine)?;
        }
        self.lockless.will_lock = true;
        self.lockless.must_lock |= self.isolation == Isolation::SerializableSnapshot;
        Ok(())
    }

    /// Locks and checks the reads that have been recorded, and closes the view unless it must stay.
    /// If this fails, the transaction holds no lock, as before, and can still read its snapshot.
    fn protect_reads(&mut self, engine: &Engine) -> Result<()> {
        self.lockless.conflict.clone().map_or(Ok(()), Err)?;
        if !self.lockless.read_set.is_empty() {
            assert!(!self.lockless.has_locked, "L5: a lock has come before the reads were checked");
            // With these two taken out, the locks below do not come back here.
            let view = self.lockless.view.take().expect("reads are recorded only from a view");
            let mut read_set = std::mem::take(&mut self.lockless.read_set);
            let outcome = self.lock_reads(engine, &view, &mut read_set);
            self.lockless.view = Some(view);
            if let Err(error) = outcome {
                engine.locks.release_all(&mut self.locker);
                self.lockless.has_locked = false;
                if error.kind() == ErrorKind::Conflict {
                    // Its end waits for that commit, so that the next attempt's snapshot sees it.
                    self.lockless.note_read(engine.store.journal.last_commit());
                    self.lockless.conflict = Some(error.clone());
                } else {
                    self.lockless.read_set = read_set;
                }
                return Err(error);
            }
            // These reads may be older than any savepoint, so no rollback frees their locks.
            self.locker.forget_grants();
        }
        if !self.lockless.keeps_view && self.isolation != Isolation::Snapshot {
            self.lockless.close_view(engine);
        }
        Ok(())
    }

    fn lock_reads(&mut self, engine: &Engine, view: &View, read_set: &mut ReadSet) -> Result<()> {
        let wait = self.lock_wait;
        // It is too late to skip what has been read.
        self.set_lock_wait(match wait {
            LockWait::SkipLocked => LockWait::Timeout(engine.lock_timeout()),
            _ => wait,
        });
        let sight = Sight { view, own: self.id() };
        let outcome = read_set.tables().try_for_each(|it| self.lock_table_reads(engine, sight, it));
        self.set_lock_wait(wait);
        outcome.and(view.check())
    }

    fn lock_table_reads(
        &mut self,
        engine: &Engine,
        sight: Sight<'_>,
        TableReads { table, reads }: &mut TableReads,
    ) -> Result<()> {
        let at = match self.lock_table(engine, table, Mode::IntentShared) {
            Err(error) if error.kind() == ErrorKind::TableGone => None,
            locked => Some(locked?),
        };
        check_tree(sight, table, at)?;
        let Some(at) = at else { return Ok(()) };
        for key in &reads.keys {
            self.lock_key(engine, table, key, Mode::Shared)?;
            check_key(engine, sight, table, at, key)?;
        }
        reads.merge();
        let mut ranges = reads.ranges.iter().cloned();
        ranges.try_for_each(|range| self.lock_range_read(engine, sight, table, at, range))
    }

    /// Locks and checks `rest` a leaf at a time. As in a scan, a stretch is locked under the latch
    /// that shows it to hold no other transaction's write, so any later writer meets the lock.
    fn lock_range_read(
        &mut self,
        engine: &Engine,
        sight: Sight<'_>,
        table: &TableState,
        at: TreeRef,
        mut rest: Interval,
    ) -> Result<()> {
        let locks = &engine.locks;
        let tree = Tree::at(&engine.store, at.root)?;
        while !rest.is_empty() {
            let prepared = self.request_lock(|locker| locks.prepare_scan(locker, table.id));
            prepared.map_err(|refusal| self.refused(refusal, table))?;
            let leaf = tree.leaf(Target::At(&rest.start), AccessHint::Keep)?;
            let node = Node(&leaf);
            let mut stop = None;
            for slot in slots_in(node, &rest) {
                let by = Row::of(node.value(slot)).stamp.writer();
                match (!sight.sees(by)).then(|| engine.store.versions.standing(by)) {
                    Some(Standing::Open(_)) => {
                        stop = Some(Stop::Locked(node.key(slot)));
                        break;
                    }
                    Some(committed) if committed.is_news_to(sight.view) => {
                        return Err(key_conflict(sight, table, &node.key(slot)));
                    }
                    _ => {}
                }
            }
            let read = stretch_read(node, &rest, Direction::Forward, stop.as_ref());
            let locked = match read.is_empty() {
                true => Ok(()),
                false => {
                    locks.lock_range(&mut self.locker, table.id, &read.start, read.end.as_deref())
                }
            };
            drop(leaf); // Before any wait for a lock (L3).
            tree.space.check_online()?; // A rollback may have been put off (O2).
            if locked.is_ok() {
                rest.remove_from(Direction::Forward, read);
            }
            if let (Err(key), _) | (_, Some(Stop::Locked(key))) = (locked, stop) {
                self.lock_key(engine, table, &key, Mode::Shared)?;
            }
        }
        Ok(())
    }
}

/// The stamp on the row or the ghost at `key`. The caller has a lock on the table.
pub(super) fn stamp_at(engine: &Engine, at: TreeRef, key: &[u8]) -> Result<Option<Stamp>> {
    let leaf = Tree::at(&engine.store, at.root)?.leaf(Target::At(key), AccessHint::Keep)?;
    Ok(Node(&leaf).search(key).ok().map(|slot| Row::of(Node(&leaf).value(slot)).stamp))
}

/// Fails unless `sight` sees the last change to `key`, which is locked. A key that has no row has
/// had no change, since its ghost would have stayed for the view (S6).
fn check_key(
    engine: &Engine,
    sight: Sight<'_>,
    table: &TableState,
    at: TreeRef,
    key: &[u8],
) -> Result<()> {
    let versions = &engine.store.versions;
    if versions.is_latest(sight.view) {
        return Ok(());
    }
    check_tree(sight, table, Some(at))?;
    let unseen = stamp_at(engine, at, key)?.map(Stamp::writer).filter(|&by| !sight.sees(by));
    match unseen.is_some_and(|by| versions.standing(by).is_news_to(sight.view)) {
        true => Err(key_conflict(sight, table, key)),
        false => sight.view.check(),
    }
}

/// Fails unless `sight` sees the tree that `table`, which is locked, has `now`.
fn check_tree(sight: Sight<'_>, table: &TableState, now: Option<TreeRef>) -> Result<()> {
    match table.tree_in(sight).ok().map(|then| then.id) == now.map(|now| now.id) {
        true => Ok(()),
        false => Err(conflict(sight, format_args!("made, truncated or dropped {table}"))),
    }
}

#[cold]
fn key_conflict(sight: Sight<'_>, table: &TableState, key: &[u8]) -> Error {
    conflict(sight, format_args!("changed {}", super::locks::describe_key(table, key)))
}

/// What an expired view seems to show does not count.
#[cold]
fn conflict(sight: Sight<'_>, deed: impl Display) -> Error {
    sight.view.check().err().unwrap_or_else(|| {
        let id = sight.own.0;
        let message = format!("since transaction {id} took its snapshot, another has {deed}");
        Error::new(ErrorKind::Conflict, message)
    })
}
