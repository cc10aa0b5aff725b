//! Reading the change stream through a [`Control`], with no name.

use std::collections::VecDeque;

use super::{Control, verbs};
use crate::base::{ErrorKind, Result};
use crate::ops::{Change, ChangeToken};

/// A reader of the change stream, from [`Control::changes`]. Transactions come whole, in the order
/// of their commits, and only once they are durable.
#[derive(Debug)]
pub struct Changes<'a> {
    control: &'a mut Control,
    token: ChangeToken,
    batch: VecDeque<Change>,
    /// Where the stream is at the end of `batch`.
    after_batch: ChangeToken,
    /// How many changes have been given out since `token`.
    given: usize,
    /// The tenure that has its stream, if the database is attached.
    tenant: Option<u64>,
}

impl<'a> Changes<'a> {
    pub(super) fn new(control: &'a mut Control, token: ChangeToken) -> Self {
        let tenant = control.0.tenant();
        Self { control, tenant, token, batch: VecDeque::new(), after_batch: token, given: 0 }
    }

    /// The next change. There is none if it has caught up, but a later call may find more.
    ///
    /// It fails with [`JournalGap`](ErrorKind::JournalGap) if it has fallen further behind
    /// than the database [holds](crate::Options::max_held_bytes) its journal.
    pub fn poll(&mut self) -> Result<Option<Change>> {
        if self.batch.is_empty() {
            self.read()?;
        }
        let change = self.batch.pop_front();
        (self.token, self.given) = match change.as_ref().map(|change| change.token) {
            None => (self.after_batch, self.given),
            Some(None) => (self.token, self.given + 1),
            Some(Some(token)) => (token, 0),
        };
        Ok(change)
    }

    /// If the database is attached, a new owner has no stream for it. That is opened at the token,
    /// and what has been given out since is passed over.
    fn read(&mut self) -> Result<()> {
        let mut skips = 0;
        loop {
            let read = self.control.ask(verbs::CHANGES, ());
            if self.control.0.tenant() != self.tenant
                || read.as_ref().is_err_and(|error| error.kind() == ErrorKind::OwnerChanged)
            {
                self.control.ask(verbs::OPEN_CHANGES, Some(self.token))?;
                (self.tenant, skips) = (self.control.0.tenant(), self.given);
                continue;
            }
            let (batch, token) = read?;
            let skipped = skips.min(batch.len());
            skips -= skipped;
            self.batch = batch.into_iter().skip(skipped).collect();
            self.after_batch = token;
            if skipped == 0 || !self.batch.is_empty() {
                return Ok(());
            }
        }
    }

    /// Where to resume, so as to get every transaction that has not been given out whole. It moves
    /// on even while only other tables change.
    pub fn token(&self) -> ChangeToken {
        self.token
    }

    /// Lets the database stop holding the changes before `token`, for every reader that has no
    /// name.
    ///
    /// It refuses the tokens that [`Control::changes`] does, and fails with
    /// [`JournalGap`](crate::ErrorKind::JournalGap) if the position has been
    /// [dropped](Control::drop_unnamed_reader).
    pub fn acknowledge(&mut self, token: ChangeToken) -> Result<()> {
        self.control.ask(verbs::ACKNOWLEDGE, token)
    }
}
