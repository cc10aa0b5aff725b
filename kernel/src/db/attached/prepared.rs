//! Deciding prepared transactions through the owner. Their fallbacks stay in this process.

use std::sync::Arc;

use super::Attachment;
use super::calls::Call;
use super::transaction::{RemoteTxn, unknown};
use crate::base::{ErrorKind, Result};
use crate::db::fallback::Fallback;
use crate::db::{Database, Transaction};
use crate::txn::{Decision, Prepared};

/// With this many, or twice as many and so on, it looks for those that others have decided.
const FIRST_SWEEP: usize = 64;

impl Attachment {
    pub fn keep_fallbacks(&self, id: &str, transaction: u64, fallbacks: Vec<Fallback>) {
        if fallbacks.is_empty() {
            return;
        }
        let mut kept = self.fallbacks.lock();
        if kept.len() >= FIRST_SWEEP
            && kept.len().is_power_of_two()
            && let Ok(all) = self.ask::<Vec<Prepared>>(Call::Prepared, &[])
        {
            kept.retain(|id, _| all.binary_search_by(|one| one.id.cmp(id)).is_ok());
        }
        kept.insert(id.to_owned(), (transaction, fallbacks));
    }

    pub fn decide(self: &Arc<Self>, db: &Database, id: &str, decision: Decision) -> Result<()> {
        self.check_allowed(Call::Decide)?;
        // If it is there now, and the next owner does not have it, this decision has ended it.
        let number: Option<u64> = self.ask(Call::FindPrepared, &[&id])?;
        let kept = self.fallbacks.lock().remove(id);
        let is_wanted = |own: u64| Some(own) == number && decision == Decision::Rollback;
        let mut may_be_done = false;
        if let Some((_, fallbacks)) = kept.filter(|(own, _)| is_wanted(*own)) {
            match self.fall_back(db, id, fallbacks) {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                Err(error)
                    if matches!(error.kind(), ErrorKind::OwnerChanged | ErrorKind::NotFound) =>
                {
                    may_be_done = true
                }
                Err(error) => return Err(error),
            }
        }
        match self.ensure(Call::Decide, &[&id, &decision], number.map(|_| ErrorKind::NotFound)) {
            Err(error) if may_be_done && error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// An owner that goes before the flush may take the rollback with it.
    pub fn roll_back_durably(self: &Arc<Self>, db: &Database, id: &str) -> Result<()> {
        let mut tenant = self.tenure()?.tenant;
        self.decide(db, id, Decision::Rollback)?;
        loop {
            let flushed = self.ask_at::<()>(Call::Flush, &[]);
            let flusher = flushed.map_err(|cause| unknown(Some(cause)))?.1.tenant;
            if std::mem::replace(&mut tenant, flusher) == flusher {
                return Ok(());
            }
            match self.decide(db, id, Decision::Rollback) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
    }

    /// Rolls it back here, so that its fallbacks can run. Returns `false` if it has been forced.
    fn fall_back(
        self: &Arc<Self>,
        db: &Database,
        id: &str,
        fallbacks: Vec<Fallback>,
    ) -> Result<bool> {
        let remote = RemoteTxn::new(self);
        if !remote.ask::<bool>(Call::Reopen, &[&id])? {
            return Ok(false);
        }
        Transaction::attached(db.share(), remote, fallbacks).rollback().map(|()| true)
    }
}
