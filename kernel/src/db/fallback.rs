//! Work that is done in place of other work, if that is rolled back.
//!
//! The transaction is taken back, but keeps its locks. Its fallbacks then run in it, and it
//! commits. So nobody can see the rows between the rollback and what the fallbacks make of them.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::base::{Error, ErrorKind, Result};
use crate::db::attached::calls::Call;
use crate::db::{Database, Transaction};
use crate::txn::{Commit, Savepoint};

type Body = dyn Fn(&mut Transaction) -> Result<()> + Send + Sync;
type Otherwise = dyn Fn(&Database) + Send + Sync;

pub(crate) struct Fallback {
    /// How many savepoints had been made before it.
    savepoints: u64,
    body: Box<Body>,
    otherwise: Box<Otherwise>,
}

impl Transaction {
    /// Has `fallback` run if the transaction is rolled back, wholly or to a savepoint from before
    /// this call. It runs after the undoing and before any lock is freed, and its own changes stay.
    /// That suits counting a failed attempt.
    ///
    /// It runs again if a later rollback undoes those changes. If it fails, it has no effect. It
    /// does not run for a deadlock's victim, for an attempt that `transact` makes again, for an
    /// [abort](crate::Control::abort), or after a restart. It should not own a
    /// [`Database`](crate::Database): in a prepared transaction, that would keep the database open.
    pub fn on_rollback(
        &mut self,
        fallback: impl Fn(&mut Transaction) -> Result<()> + Send + Sync + 'static,
    ) {
        self.on_rollback_or_else(fallback, |_| {});
    }

    /// Like [`on_rollback`](Self::on_rollback), but has `otherwise` run if the transaction is undone
    /// without its fallbacks: as a deadlock's victim, to be run again, or by an abort. That runs as
    /// the transaction is dropped, when its locks are free, and may begin another.
    pub fn on_rollback_or_else(
        &mut self,
        fallback: impl Fn(&mut Transaction) -> Result<()> + Send + Sync + 'static,
        otherwise: impl Fn(&Database) + Send + Sync + 'static,
    ) {
        let savepoints = match self.remote() {
            Some(remote) => remote.savepoints_made(),
            None => self.parts().1.savepoints_made(),
        };
        let (body, otherwise) = (Box::new(fallback), Box::new(otherwise));
        self.fallbacks.push(Fallback { savepoints, body, otherwise });
    }

    pub(crate) fn tell_of_skipped_fallbacks(&self) {
        if !self.remote().map_or_else(|| self.parts().1.is_undone(), |it| it.is_undone()) {
            return;
        }
        for Fallback { otherwise, .. } in &self.fallbacks {
            // This is inside a drop, where a second panic would end the process.
            if catch_unwind(AssertUnwindSafe(|| otherwise(&self.db))).is_err() {
                tracing::warn!(transaction = self.id(), "a fallback has panicked");
            }
        }
    }

    /// If it is open and has fallbacks, ends it with their changes alone.
    #[inline]
    pub(crate) fn fall_back(&mut self) -> Result<()> {
        if self.fallbacks.is_empty() {
            return Ok(());
        }
        if self.remote().is_some() {
            return self.fall_back_remotely();
        }
        let Some(commit) = self.commit_fallbacks() else { return Ok(()) };
        self.db.engine().acknowledge(commit).map_err(Error::outside_commit)
    }

    #[cold]
    fn fall_back_remotely(&mut self) -> Result<()> {
        let Some(remote) = self.remote().filter(|it| it.is_open()).cloned() else { return Ok(()) };
        remote.stop_guessing();
        if let Err(error) = remote.ask::<()>(Call::Rewind, &[]) {
            return remote.reason_to_restart().map_or(Ok(()), |_| Err(error));
        }
        self.run_fallbacks(0);
        match remote.commit(true) {
            // The plain rollback comes next.
            Err(_) if remote.is_open() => {
                self.fallbacks.clear();
                Ok(())
            }
            outcome => outcome.map(drop).map_err(Error::outside_commit),
        }
    }

    /// Like [`fall_back`](Self::fall_back), but leaves the waiting to the caller.
    #[inline]
    pub(crate) fn commit_fallbacks(&mut self) -> Option<Commit> {
        if self.fallbacks.is_empty() || !self.parts().1.is_open() {
            return None;
        }
        // Whatever fails here, the plain rollback that follows will tell of it.
        self.call(|engine, txn| txn.rewind(engine)).ok()?;
        self.run_fallbacks(0);
        self.fallbacks.clear();
        let (engine, mut state) = self.parts();
        state.commit(engine).ok()
    }

    #[inline]
    pub(crate) fn has_fallback_since(&self, savepoint: &Savepoint) -> bool {
        self.fallbacks.last().is_some_and(|last| last.savepoints >= savepoint.serial)
    }

    #[inline]
    pub(crate) fn fall_back_to(&mut self, savepoint: &Savepoint) {
        if !self.fallbacks.is_empty() {
            self.run_fallbacks(savepoint.serial);
        }
    }

    fn run_fallbacks(&mut self, serial: u64) {
        let fallbacks = std::mem::take(&mut self.fallbacks);
        let undone =
            &fallbacks[fallbacks.partition_point(|fallback| fallback.savepoints < serial)..];
        for Fallback { body, .. } in undone {
            // This may be inside a drop, where a second panic would end the process.
            let run = |txn: &mut Self| {
                let panicked = |_| Err(Error::new(ErrorKind::InvalidInput, "it panicked"));
                catch_unwind(AssertUnwindSafe(|| body(txn))).unwrap_or_else(panicked)
            };
            if let Err(error) = self.nested(run) {
                tracing::warn!(transaction = self.id(), %error, "a fallback has failed");
            }
        }
        self.fallbacks = fallbacks;
    }
}

impl fmt::Debug for Fallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fallback").finish_non_exhaustive()
    }
}
