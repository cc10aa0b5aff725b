//! SQL in a transaction that belongs to the caller.

use koda_kernel::{ErrorKind, Transaction};
use koda_values::Value;

use super::Holder;
use crate::context::{Access, Context, State};
use crate::job::Job;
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
    state: &'a mut State,
}

impl<'a> Within<'a> {
    pub(super) fn new(txn: &'a mut Transaction, state: &'a mut State) -> Self {
        state.now = None;
        Self { txn, state }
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
        let job = Job::new(sql.into(), parameters, &mut self.state.reusable)?;
        let started = self.start(job)?;
        Ok(Rows::new(started, Holder::Transaction(self.txn), self.state))
    }

    /// As [`Session::prepare`](crate::Session::prepare). It sees the tables that this transaction
    /// has made.
    pub fn prepare(&mut self, sql: &str) -> Result<Statement> {
        Statement::new(sql, &[], &mut self.context())
    }

    fn context(&mut self) -> Context<'_> {
        Context { access: Access::Transaction(self.txn), state: self.state }
    }

    fn start(&mut self, mut job: Job<'_>) -> Result<Started> {
        self.state.begin_statement();
        let is_concurrent = match job.command() {
            Some(Command::Define(Definition::CreateIndex(index), _)) => index.concurrently,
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
        job.plan(&mut self.context())?;
        if !job.writes() {
            return job.start(&mut self.context());
        }
        let savepoint = self.txn.savepoint()?;
        let started = job.start(&mut self.context());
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
