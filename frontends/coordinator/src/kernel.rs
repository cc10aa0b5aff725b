//! A kernel database as a participant.

use koda_kernel::{Database, Decision, ErrorKind, Result, Transaction};

use crate::{Answer, Participant};

impl Participant for Database {
    type Branch = Transaction;

    fn identity(&self) -> Result<String> {
        Ok(format!("{:016x}", self.id()))
    }

    fn begin(&self) -> Result<Transaction> {
        Database::begin(self)
    }

    fn has_written(&self, branch: &mut Transaction) -> Result<bool> {
        Ok(branch.has_written())
    }

    fn commit(&self, branch: Transaction) -> Result<()> {
        branch.commit()
    }

    fn prepare(&self, branch: Transaction, id: &str) -> Result<()> {
        branch.prepare(id).map(drop)
    }

    fn in_doubt(&self) -> Result<Vec<String>> {
        Ok(self.prepared()?.into_iter().map(|prepared| prepared.id).collect())
    }

    fn decide(&self, id: &str, decision: Decision) -> Result<Answer> {
        let outcome = match decision {
            Decision::Commit => self.commit_prepared(id),
            Decision::Rollback => self.rollback_prepared_lazily(id),
        };
        outcome.map(|()| Answer::Done).or_else(|error| match error.kind() {
            ErrorKind::NotFound => Ok(Answer::Unknown),
            ErrorKind::Forced => Ok(Answer::Contrary),
            _ => Err(error),
        })
    }
}
