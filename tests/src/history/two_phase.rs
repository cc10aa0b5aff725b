//! The steps of a history that prepare a transaction, and decide on one.

use std::sync::Arc;

use koda_kernel::{Database, Error, ErrorKind, Result};

use super::{Client, History};

impl History {
    pub(super) fn prepare(&mut self, client: Client) -> Result<()> {
        let id = format!("{:x}", self.rng.u64(..));
        let mut after = self.model.clone();
        after.prepared.insert(id.clone(), Arc::new(client.draft));
        self.advance(after, client.txn.prepare(&id).map(|_| None))
    }

    pub(super) fn decide(&mut self, db: &Database) -> Result<()> {
        let mut after = self.model.clone();
        let Some((id, draft)) = after.prepared.pop_first() else { return Ok(()) };
        let outcome = if self.rng.bool() {
            after.commit(&draft);
            db.commit_prepared(&id)
        } else {
            // Whatever stopped it, it may have begun. Then recovery finishes it.
            db.rollback_prepared(&id).map_err(|error| Error::new(ErrorKind::OutcomeUnknown, error))
        };
        self.advance(after, outcome.map(|()| None))
    }
}
