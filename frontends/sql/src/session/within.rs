//! SQL in a transaction that belongs to the caller.

use koda_kernel::{ErrorKind, Transaction};
use koda_values::Value;

use super::Session;
use crate::access::Access;
use crate::block::Holder;
use crate::exec::Context;
use crate::job::Job;
use crate::reuse::Reusable;
use crate::rows::Started;
use crate::syntax::{Command, Control, Definition};
use crate::{Outcome, Result, Rows, Sql, Statement};

/// A session at work in the caller's own kernel transaction, from
/// [`Session::within`](crate::Session::within).
///
/// A statement that fails is undone, and the transaction can go on, except after a deadlock. The
/// transaction keeps its own isolation and lock wait, and only the caller ends it. So `BEGIN`,
/// `COMMIT`, savepoints and the like are refused, with `2D000`. The other [errors](crate#errors)
/// are a session's.
pub struct Within<'a> {
    txn: &'a mut Transaction,
    session: &'a mut Session,
    /// Whether `now()` is still to be fixed.
    is_new: bool,
}

impl<'a> Within<'a> {
    pub(super) fn new(txn: &'a mut Transaction, session: &'a mut Session) -> Self {
        Self { txn, is_new: session.block.is_none(), session }
    }

    /// As [`Session::execute`](crate::Session::execute).
    pub fn execute<'s>(
        &mut self,
        sql: impl Into<Sql<'s>>,
        parameters: &[Value],
    ) -> Result<Outcome> {
        self.query(sql, parameters)?.finish()
    }

    /// As [`Session::query`](crate::Session::query).
    pub fn query<'s>(&mut self, sql: impl Into<Sql<'s>>, parameters: &[Value]) -> Result<Rows<'_>> {
        self.begin_statement()?;
        let job =
            Job::new(sql.into(), parameters, &mut self.session.reusable, &self.session.state)?;
        let started = self.start(job)?;
        Ok(Rows::new(started, Holder::Transaction(self.txn), &mut self.session.state))
    }

    /// As [`Session::prepare`](crate::Session::prepare). It sees the tables that this transaction
    /// has made.
    pub fn prepare(&mut self, sql: &str) -> Result<Statement> {
        self.begin_statement()?;
        self.with(|reusable, cx| Statement::new(sql, &[], reusable, cx))
    }

    fn begin_statement(&mut self) -> Result<()> {
        self.session.settle()?;
        self.session.state.begin_statement(std::mem::take(&mut self.is_new));
        Ok(())
    }

    fn with<T>(&mut self, work: impl FnOnce(&mut Reusable, &mut Context<'_>) -> T) -> T {
        let Session { reusable, state, .. } = self.session;
        work(reusable, &mut Context { access: Access::callers(self.txn), state })
    }

    fn start(&mut self, mut job: Job<'_>) -> Result<Started> {
        let is_concurrent = match job.command() {
            Some(Command::Define { definition, .. }) => {
                matches!(&**definition, Definition::CreateIndex(index) if index.concurrently)
            }
            _ => false,
        };
        if let Some(Control::PassOver { tag, why: None }) = job.control() {
            return Ok(Started::done(tag, 0));
        } else if job.control().is_some() || is_concurrent {
            bail!(
                INVALID_TRANSACTION_TERMINATION,
                "this statement cannot run in the caller's own transaction"
            );
        }
        if !job.writes() {
            self.with(|reusable, cx| job.plan(reusable, cx))?;
        }
        if !job.writes() {
            return self.with(|_, cx| job.start(cx));
        }
        let savepoint = self.txn.savepoint()?;
        // The session will not see the commit, so the statement's end stands for it.
        let outer = std::mem::take(&mut self.session.state.session.pending);
        let started = self.with(|reusable, cx| {
            job.run(reusable, cx).and_then(|own| cx.before_commit().map(|()| own))
        });
        self.session.state.session.pending = outer;
        match started.as_ref().map_err(|error| error.kernel_kind()) {
            // The whole transaction has been rolled back.
            Err(Some(ErrorKind::Deadlock | ErrorKind::Aborted)) => return started,
            Err(_) => self.txn.rollback_to(&savepoint)?,
            Ok(_) => {}
        }
        self.txn.release(savepoint)?;
        started
    }
}

impl std::fmt::Debug for Within<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Within").field(&self.txn).finish()
    }
}
