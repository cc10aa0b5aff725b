//! What a server needs of a session: batches, statements by name, and queries that are set aside.

use std::sync::Arc;
use std::time::Duration;

use koda_values::Value;

use super::block::Block;
use super::{Holder, Session};
use crate::copy::{Lines, Remote};
use crate::job::Job;
use crate::serving::{CopyInput, Suspended};
use crate::{Result, Rows, Script, Sql, Statement, TransactionStatus};

/// A time in a session, as told by its savepoints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    pub(super) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// For [the server](crate::serving).
#[doc(hidden)]
impl Session {
    /// Sets what `current_user` and `current_database()` say.
    pub fn identify(&mut self, user: &str, database: &str) {
        self.state.user = user.into();
        self.state.database = database.into();
    }

    /// Like `SET`, but `RESET` comes back to this value too.
    pub fn set_default(&mut self, setting: &str, value: &str) -> Result<()> {
        self.state.settings.set_default(setting, value)
    }

    /// What `SHOW` would say.
    pub fn setting(&self, name: &str) -> Result<&str> {
        self.state.settings.show(name)
    }

    /// The setting `idle_in_transaction_session_timeout`, which is for the caller to enforce.
    pub fn idle_timeout(&self) -> Option<Duration> {
        self.state.settings.idle_timeout
    }

    /// Like [`query`](Self::query). A `COPY ... FROM STDIN` takes its rows from `input`.
    pub fn query_with_input<'a>(
        &mut self,
        sql: impl Into<Sql<'a>>,
        parameters: &[Value],
        input: &mut dyn CopyInput,
    ) -> Result<Rows<'_>> {
        let mut remote = Remote(Script::new(input));
        self.start(sql.into(), parameters, Some(&mut Lines::remote(&mut remote)))
    }

    /// Whether running this might change a table. It runs nothing.
    pub fn may_write(&mut self, sql: Sql<'_>, parameters: &[Value]) -> bool {
        self.begin_statement();
        let may_write = Job::new(sql, parameters, &mut self.state.reusable).is_ok_and(|mut job| {
            // Only its plan shows whether a query has a change in its `WITH`.
            job.control().is_none()
                && (job.writes() || self.reading(|cx| job.plan(cx)).is_err() || job.writes())
        });
        self.state.end_statement();
        may_write
    }

    /// While this is on, a statement that would stand alone begins a transaction, which the next
    /// ones join until [`end_batch`](Self::end_batch). A `BEGIN` among them makes it an ordinary
    /// one.
    pub fn set_batching(&mut self, is_on: bool) {
        self.is_batching = is_on;
    }

    /// Commits the transaction that a batch began, or rolls it back if a statement failed.
    pub fn end_batch(&mut self) -> Result<()> {
        self.is_batching = false;
        match self.block.take_if(|block| block.is_implicit) {
            Some(block) if block.status() == TransactionStatus::Open => block.commit(),
            Some(block) => block.roll_back(&mut self.state),
            None => Ok(()),
        }
    }

    /// From the first call on, a cancel is not forgotten with each statement but only at the next
    /// call. So one that falls between two statements is not lost.
    pub fn forget_cancel(&mut self) {
        self.state.interrupts.forget_cancel();
    }

    /// Fails if it has been cancelled since [`forget_cancel`](Self::forget_cancel).
    pub fn check_cancel(&self) -> Result<()> {
        self.state.interrupts.check_cancel()
    }

    /// The present.
    pub fn moment(&self) -> Moment {
        self.moment
    }

    /// If there has been a `ROLLBACK TO` since the last call, the first moment that it undid.
    pub fn take_undone(&mut self) -> Option<Moment> {
        self.undone_since.take()
    }

    /// Fails the open transaction, if there is one, as an error in a statement does.
    pub fn fail(&mut self) {
        self.block.iter_mut().for_each(Block::fail);
    }

    /// Goes on with rows that were [set aside](Rows::suspend). Those of a transaction last only
    /// until it ends or fails.
    pub fn resume(&mut self, rows: Suspended) -> Result<Rows<'_>> {
        self.begin_statement();
        self.block.iter().try_for_each(Block::check_alive)?;
        rows.resume(self.block.as_mut().map(Holder::Block), &mut self.state)
    }

    /// Keeps a statement under a name, until it is [forgotten](Self::forget) or `DEALLOCATE`d. Only
    /// the empty name may be in use already.
    pub fn remember(&mut self, name: &str, statement: Statement) -> Result<()> {
        self.named.insert(name, statement)
    }

    /// The statement that is kept under a name.
    pub fn recall(&self, name: &str) -> Result<Arc<Statement>> {
        self.named.get(name).cloned()
    }

    /// Lets go of the statement that is kept under a name, if there is one.
    pub fn forget(&mut self, name: &str) {
        self.named.remove(name);
    }
}
