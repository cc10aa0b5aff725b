//! Taking locks, and saying why one was refused.

use std::fmt::Display;
use std::sync::atomic::Ordering::SeqCst;

use bytes::Bytes;
use koda_locking::{LockError, Locker, Mode};

use super::TxnState;
use crate::base::error::Key;
use crate::base::ids::lockable;
use crate::base::{Error, ErrorKind, Isolation, Result};
use crate::catalog::table_state::TableState;
use crate::catalog::{CONSUMER_NOTE, TreeRef};
use crate::store::space::Space;
use crate::txn::engine::Engine;

/// The table's tree, for a caller that has just been granted a lock. The last holder may have
/// dropped or truncated the table, or have halted the database by failing to roll back.
#[inline]
pub(super) fn tree_of(engine: &Engine, table: &TableState) -> Result<TreeRef> {
    engine.check_running()?;
    table.tree()
}

/// Names a key in a message.
pub(super) fn describe_key(table: &TableState, key: &[u8]) -> String {
    match table.is_catalog() {
        true if key.starts_with(&[CONSUMER_NOTE]) => format!("consumer {}", Key(&key[1..])),
        true => format!("the name {} in {table}", Key(key.get(1..).unwrap_or(key))),
        false => format!("key {} of {table}", Key(key)),
    }
}

impl TxnState {
    /// Makes a request that may wait for a lock.
    #[inline]
    pub(super) fn request_lock<T>(
        &mut self,
        mut request: impl FnMut(&mut Locker) -> Result<T, LockError>,
    ) -> Result<T, LockError> {
        debug_assert!(!koda_buffer::holds_a_latch(), "L3: a latch would be held in a wait");
        match self.locker.without_waiting(&mut request) {
            Some(granted) => Ok(granted),
            None if self.lock_wait.limit().is_zero() => request(&mut self.locker),
            None => {
                self.has_met_lock = true;
                self.undo_chain.lend(&mut || request(&mut self.locker))
            }
        }
    }

    #[inline]
    pub(super) fn lock_key(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        mode: Mode,
    ) -> Result<TreeRef> {
        self.before_lock(engine)?;
        let locked = self.request_lock(|locker| engine.locks.lock_key(locker, table.id, key, mode));
        locked.map_err(|refusal| self.refused_key(refusal, table, key))?;
        tree_of(engine, table)
    }

    /// Locks `key` until the end, and returns its latest record.
    pub fn lock_row(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        mode: Mode,
    ) -> Result<Option<Bytes>> {
        table.check_key(key)?;
        let mark = self.begin_claim(engine, table)?;
        let at = self.out_of_turn(|txn| txn.lock_key(engine, table, key, mode))?;
        self.check_claim(engine, table, at, key, mark)?;
        self.note_tentative(table.id, mark);
        self.latest(engine, at, key)
    }

    pub fn lock_tag(
        &mut self,
        engine: &Engine,
        table: &TableState,
        tag: &[u8],
        mode: Mode,
    ) -> Result<()> {
        // This keeps the table from being dropped or truncated, and stands in nobody else's way.
        self.lock_table(engine, table, Mode::IntentShared)?;
        let tags = table.id.tags();
        let mark = self.locker.mark(tags);
        let lock = |locker: &mut Locker| engine.locks.lock_key(locker, tags, tag, mode);
        let locked = self.out_of_turn(|txn| txn.request_lock(lock));
        locked.map_err(|refusal| {
            self.refused(refusal, format_args!("tag {} of {table}", Key(tag)))
        })?;
        self.note_tentative(tags, mark);
        Ok(())
    }

    pub fn holds_whole(&self, table: &TableState) -> bool {
        self.locker.holds_whole(table.id)
    }

    pub fn set_escalates_early(&mut self, escalates_early: bool) {
        self.locker.set_escalates_early(escalates_early);
    }

    /// Runs `body`, whose requests wait only for locks that really conflict.
    fn out_of_turn<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        self.locker.set_takes_turns(false);
        let outcome = body(self);
        self.resume_turns();
        outcome
    }

    pub(super) fn resume_turns(&mut self) {
        self.locker.set_takes_turns(self.isolation != Isolation::ReadCommitted);
    }

    pub fn lock_table(
        &mut self,
        engine: &Engine,
        table: &TableState,
        mode: Mode,
    ) -> Result<TreeRef> {
        self.before_lock(engine)?;
        let locked = self.request_lock(|locker| engine.locks.lock_table(locker, table.id, mode));
        locked.map_err(|refusal| self.refused(refusal, table))?;
        tree_of(engine, table)
    }

    pub fn lock_area<'a>(
        &mut self,
        engine: &'a Engine,
        name: &str,
        mode: Mode,
    ) -> Result<&'a Space> {
        self.before_lock(engine)?;
        let mut locked = None;
        loop {
            // The area may be dropped, and another made with its name, while we wait. Only that
            // causes a further round.
            let space = engine.store.spaces.named(name)?;
            if locked.replace(space.area.id()) == Some(space.area.id()) {
                return Ok(space);
            }
            let area = lockable(space.area.id());
            let granted = self.request_lock(|locker| engine.locks.lock_area(locker, area, mode));
            granted
                .map_err(|refusal| self.refused(refusal, format_args!("storage area {name:?}")))?;
        }
    }

    #[cold]
    pub(super) fn refused_key(&self, refusal: LockError, table: &TableState, key: &[u8]) -> Error {
        self.refused(refusal, describe_key(table, key))
    }

    #[cold]
    pub(super) fn refused(&self, refusal: LockError, what: impl Display) -> Error {
        let id = self.id().0;
        match refusal {
            // The engine has stopped, and `call` puts its reason in place of this.
            LockError::ShutDown => Error::new(ErrorKind::Halted, what),
            LockError::Interrupted if self.undo_chain.txn_entry.doomed.load(SeqCst) => {
                super::abort::aborted(self.id())
            }
            LockError::Interrupted => Error::new(
                ErrorKind::Cancelled,
                format!("transaction {id} was interrupted as it waited for {what}"),
            ),
            LockError::TimedOut { holder } => {
                let wait = match self.lock_wait.limit().is_zero() {
                    true => format!("would not wait for {what}"),
                    false => format!("waited for {what} until it timed out"),
                };
                let message = format!("transaction {id} {wait}: transaction {} holds it", holder.0);
                Error::new(ErrorKind::LockTimeout, message)
            }
            LockError::Deadlock { cycle } => {
                let ids: Vec<_> =
                    cycle.iter().chain(cycle.first()).map(|o| o.0.to_string()).collect();
                let cycle = ids.join(" -> ");
                let fate =
                    if self.savepoints.survive_deadlock() { "gave way" } else { "was rolled back" };
                let message = format!(
                    "transaction {id} waited for {what} in a deadlock ({cycle}), and {fate}"
                );
                Error::new(ErrorKind::Deadlock, message)
            }
        }
    }
}
