//! A session, and which transaction or snapshot each statement runs in.
//!
//! E1. Within a block, every error fails the block, even one that comes as rows are taken.
//! E2. Outside one, whatever writes has committed before its first row is given. So it can be run again
//!     after a deadlock, unless it has read a `COPY`'s rows. What only reads keeps a snapshot.

mod block;
mod control;
mod named;
mod serve;
mod within;

use std::fmt;
use std::io::BufRead;

use koda_kernel::{Database, Transaction};
use koda_values::{Type, Value};

pub use block::Holder;
pub use serve::Moment;
pub use within::Within;

use crate::context::{Access, Context, State};
use crate::job::Job;
use crate::rows::Started;
use crate::syntax::{self, Command, Control, Definition};
use crate::{Canceller, Description, Kind, Outcome, Piece, Result, Rows, Script, Sql, Statement};
use block::Block;
use named::Named;

/// One user of a database, with its own settings and at most one transaction. It may move between
/// threads, and dropping it rolls back what is open.
///
/// Outside `BEGIN` and `COMMIT`, a query reads a snapshot. Any other statement is a transaction of
/// its own, which is run again after a deadlock, and is durable on return.
///
/// Each method that runs or reads anything can give any of [the crate's errors](crate#errors). One
/// that runs SQL between `BEGIN` and `COMMIT` then leaves the transaction
/// [failed](TransactionStatus::Failed).
pub struct Session {
    block: Option<Block>,
    state: State,
    is_batching: bool,
    named: Named,
    /// How many savepoints it has ever made.
    moment: Moment,
    /// When the savepoint was made that it last rolled back to, until the server has asked.
    undone_since: Option<Moment>,
}

/// Whether a session is between `BEGIN` and `COMMIT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionStatus {
    /// It is not.
    Idle,
    /// It is.
    Open,
    /// It is, but a statement has failed, so all others do until `ROLLBACK` or `ROLLBACK TO`.
    Failed,
}

impl Session {
    /// A session with the default settings. Making one reads and writes nothing.
    pub fn new(db: &Database) -> Self {
        Self {
            block: None,
            state: State::new(db.clone()),
            is_batching: false,
            named: Named::default(),
            moment: Moment::default(),
            undone_since: None,
        }
    }

    /// Runs one statement to its end. `parameters` are the values of `$1`, `$2` and so on.
    pub fn execute<'a>(
        &mut self,
        sql: impl Into<Sql<'a>>,
        parameters: &[Value],
    ) -> Result<Outcome> {
        self.query(sql, parameters)?.finish()
    }

    /// Runs one statement of any kind, and gives its rows.
    pub fn query<'a>(&mut self, sql: impl Into<Sql<'a>>, parameters: &[Value]) -> Result<Rows<'_>> {
        self.start(sql.into(), parameters, None)
    }

    /// Checks and plans a statement, and finds the types of its parameters.
    pub fn prepare(&mut self, sql: &str) -> Result<Statement> {
        self.prepare_with(sql, &[])
    }

    /// Like [`prepare`](Self::prepare), with the types of the first parameters. Any that is
    /// `Unknown` is found as usual.
    pub fn prepare_with(&mut self, sql: &str, parameters: &[Type]) -> Result<Statement> {
        self.begin_statement();
        // What ends a failed transaction must be possible to prepare in one.
        if self.status() == TransactionStatus::Failed
            && let Command::Control(control) = syntax::statement(sql)?.tree()
        {
            return Ok(Statement::of_control(sql, control));
        }
        let prepared = self.reading(|cx| Statement::new(sql, parameters, cx));
        prepared.inspect_err(|_| self.fail()).map_err(|error| self.state.interrupts.explain(error))
    }

    /// Runs each statement of a script, and stops at the first error. Those before it stay done.
    pub fn execute_script(&mut self, script: &str) -> Result<()> {
        let mut script = Script::new(script.as_bytes());
        while let Some(piece) = script.next_piece()? {
            self.run(&piece, &mut script)?.finish()?;
        }
        Ok(())
    }

    /// Runs the piece that `script` has just given. A `COPY` takes its rows from the script, and an
    /// error has its position there.
    ///
    /// Of psql's commands, those that `pg_dump` writes are passed over, and the others are refused.
    pub fn run(&mut self, piece: &Piece, script: &mut Script<impl BufRead>) -> Result<Rows<'_>> {
        let text = piece.text();
        let origin = piece.position();
        if !piece.is_command() {
            let mut lines = crate::copy::Lines::of(script, origin);
            return self
                .start(text.into(), &[], Some(&mut lines))
                .map(|rows| rows.within(origin))
                .map_err(|error| error.within(origin));
        }
        self.state.begin_statement();
        match text.split_whitespace().next().unwrap_or_default() {
            "\\c" | "\\connect" => self
                .state
                .notices
                .push(format!("{text} is passed over: the database is the one that is open")),
            "\\restrict" | "\\unrestrict" => {}
            other => {
                return Err(
                    crate::Error::unsupported(format_args!("the command {other}")).at(origin)
                );
            }
        }
        Ok(Rows::new(Started::done("", 0), Holder::Nothing, &mut self.state))
    }

    /// Runs a `COPY ... FROM STDIN`, with `rows` as its input. A malformed row gives `22P04`, and
    /// the position of an error in a row is its line in `rows`.
    pub fn copy_in(&mut self, sql: &str, rows: impl BufRead) -> Result<Outcome> {
        let mut script = Script::new(rows);
        self.start(sql.into(), &[], Some(&mut crate::copy::Lines::apart(&mut script)))?.finish()
    }

    /// Runs statements in the caller's own transaction, beside its other work.
    pub fn within<'a>(&'a mut self, txn: &'a mut Transaction) -> Within<'a> {
        Within::new(txn, &mut self.state)
    }

    /// Whether it is in a transaction.
    pub fn status(&self) -> TransactionStatus {
        self.block.as_ref().map_or(TransactionStatus::Idle, Block::status)
    }

    /// What the last statement had to say besides its result, such as that it skipped something.
    pub fn notices(&self) -> &[String] {
        &self.state.notices
    }

    /// A handle with which another thread can stop this session's work.
    pub fn canceller(&self) -> Canceller {
        Canceller { db: self.state.db.clone(), interrupts: self.state.interrupts.clone() }
    }

    /// The name and kind of every relation, in the order of their names.
    pub fn relations(&mut self) -> Result<Vec<(String, Kind)>> {
        let all = self.reading(|cx| cx.definitions())?;
        Ok(all.into_iter().map(|(name, definition)| (name, definition.kind())).collect())
    }

    /// All about the relation with exactly this name, if there is one.
    pub fn describe(&mut self, name: &str) -> Result<Option<Description>> {
        self.reading(|cx| cx.find(name)?.map(|relation| Description::of(&relation, cx)).transpose())
    }

    #[inline]
    fn begin_statement(&mut self) {
        // First, or this statement would have the time-out of the last transaction's `SET LOCAL`.
        if self.block.is_none() {
            self.state.end_transaction();
        }
        self.state.begin_statement();
    }

    fn reading<T>(&mut self, read: impl FnOnce(&mut Context<'_>) -> Result<T>) -> Result<T> {
        let mut holder = match &mut self.block {
            Some(block) => {
                block.apply(&self.state.settings);
                Holder::Block(block)
            }
            None => Holder::Snapshot(self.state.db.snapshot()?),
        };
        read(&mut Context { access: holder.access()?, state: &mut self.state })
    }

    fn start(
        &mut self,
        sql: Sql<'_>,
        values: &[Value],
        input: Option<&mut crate::copy::Lines<'_>>,
    ) -> Result<Rows<'_>> {
        self.begin_statement();
        let job = Job::new(sql, values, &mut self.state.reusable);
        match job.and_then(|job| self.dispatch(job, input)) {
            Ok((started, snapshot)) => {
                let holder =
                    self.block.as_mut().map(Holder::Block).or(snapshot.map(Holder::Snapshot));
                Ok(Rows::new(started, holder.unwrap_or(Holder::Nothing), &mut self.state))
            }
            Err(error) => {
                self.fail();
                self.state.end_statement();
                Err(self.state.interrupts.explain(error))
            }
        }
    }

    /// Also returns the snapshot that a lone query goes on reading.
    fn dispatch(
        &mut self,
        mut job: Job<'_>,
        input: Option<&mut crate::copy::Lines<'_>>,
    ) -> Result<(Started, Option<koda_kernel::Snapshot>)> {
        if self.is_batching
            && self.block.is_none()
            && job.control().is_none_or(Control::joins_batch)
        {
            let block = Block::begin(&self.state, syntax::Modes::default())?;
            self.block.insert(block).is_implicit = true;
        }
        if let Some(control) = job.control() {
            return self.control(control).map(|started| (started, None));
        }
        let is_read_only = self.block.is_none() && self.state.settings.read_only;
        let state = &mut self.state;
        let started = match (job.command(), input, &mut self.block) {
            (Some(Command::Define(Definition::CreateIndex(index), tag)), _, block)
                if index.concurrently && !is_read_only =>
            {
                if block.is_some() {
                    bail!(
                        ACTIVE_TRANSACTION,
                        "CREATE INDEX CONCURRENTLY cannot run inside a transaction block"
                    );
                }
                crate::ddl::create_concurrently(state, index).map(|()| Started::done(tag, 0))?
            }
            (Some(Command::Define(Definition::Lock { .. }, _)), _, None) => {
                bail!(NO_ACTIVE_TRANSACTION, "LOCK TABLE can only be used in transaction blocks");
            }
            (Some(Command::Copy(copy)), Some(lines), block) => {
                // Its input cannot be read twice, so it is never run again.
                let mut own = None;
                let open = match block {
                    Some(block) => block,
                    None => own.insert(Block::begin(state, syntax::Modes::default())?),
                };
                let copied = open
                    .enter(state)
                    .and_then(|access| lines.copy(copy, &mut Context { access, state }));
                let rows = copied.inspect_err(|_| lines.skip_rest())?;
                own.map_or(Ok(()), Block::commit).map(|()| Started::done("COPY", rows))?
            }
            (_, _, Some(block)) => job.run(&mut Context { access: block.enter(state)?, state })?,
            (_, _, None) => {
                if !job.writes() || is_read_only {
                    let snapshot = state.db.snapshot()?;
                    let cx = &mut Context { access: Access::Snapshot(&snapshot), state };
                    job.plan(cx)?;
                    if !job.writes() || is_read_only {
                        return Ok((job.start(cx)?, Some(snapshot)));
                    }
                }
                state.transact(|cx| job.run(cx))?
            }
        };
        Ok((started, None))
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Session").field(&self.state.db).field(&self.status()).finish()
    }
}
