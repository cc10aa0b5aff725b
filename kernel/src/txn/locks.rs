//! Taking locks, and saying why one was refused.

use std::fmt::Display;
use std::sync::atomic::Ordering::SeqCst;

use koda_locking::{LockError, Locker, Mode};

use super::TxnState;
use crate::base::error::Key;
use crate::base::ids::lockable;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::TreeRef;
use crate::catalog::table_state::TableState;
use crate::store::space::Space;
use crate::txn::engine::Engine;

/// The table's tree, for a caller that has just been granted a lock. The last holder may have
/// dropped or truncated the table, or have halted the database by failing to roll back.
#[inline]
pub(super) fn tree_of(engine: &Engine, table: &TableState) -> Result<TreeRef> {
    engine.check_running()?;
    table.tree()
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
            None => self.undo_chain.lend(&mut || request(&mut self.locker)),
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
        let locked = self.request_lock(|locker| engine.locks.lock_key(locker, table.id, key, mode));
        locked.map_err(|refusal| self.refused_key(refusal, table, key))?;
        tree_of(engine, table)
    }

    pub fn lock_table(
        &mut self,
        engine: &Engine,
        table: &TableState,
        mode: Mode,
    ) -> Result<TreeRef> {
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
        match table.is_catalog() {
            true => self.refused(
                refusal,
                format_args!("the name {} in {table}", Key(key.get(1..).unwrap_or(key))),
            ),
            false => self.refused(refusal, format_args!("key {} of {table}", Key(key))),
        }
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
                let message = format!(
                    "transaction {id} waited for {what} in a deadlock ({cycle}), and was rolled back"
                );
                Error::new(ErrorKind::Deadlock, message)
            }
        }
    }
}
