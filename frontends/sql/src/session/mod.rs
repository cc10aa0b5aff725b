//! A session, and which transaction or snapshot each statement runs in.
//!
//! E1. Within a block, every error fails the block, even one that comes as rows are taken.
//! E2. Outside one, whatever writes has committed before its first row is given. So it can be run again
//!     after a deadlock, unless it has read a `COPY`'s rows. What only reads keeps a snapshot.

mod control;
mod copy_in;
mod cursors;
mod databases;
mod named;
mod redaction;
mod requests;
mod serve;
mod suspended;
mod within;

use std::fmt;
use std::io::BufRead;
use std::sync::Arc;

use koda_kernel::{Database, Transaction};
use koda_values::Value;

pub use copy_in::CopyInput;
pub use serve::SettingsMark;
pub use suspended::Suspended;
pub use within::Within;

use crate::access::Access;
use crate::block::{Block, Holder, Moment, TransactionStatus};
use crate::catalog::outside::Sources;
use crate::catalog::schemas::is_temporary;
use crate::deferred::{Deferred, on_follower};
use crate::exec::{Context, State};
use crate::job::Job;
use crate::outside::Source;
use crate::reuse::Reusable;
use crate::rows::Started;
use crate::syntax::{self, Command, Control, Definition, Level};
use crate::{
    Canceller, Description, Kind, Outcome, Piece, Result, Rows, Script, Sql, Statement, Type,
};
use copy_in::Lines;
use cursors::Cursors;
use databases::Connection;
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
    reusable: Reusable,
    /// It connects at its first statement, if it has not been told to before.
    connection: Option<Connection>,
    /// The `search_path` to go back to, after a statement of a dump.
    path_before_dump: Option<String>,
    is_batching: bool,
    named: Named,
    cursors: Cursors,
    /// Whether it has looked for temporary relations that a crash left behind.
    has_swept: bool,
    /// How many savepoints it has ever made.
    moment: Moment,
    /// When the savepoint was made that it last rolled back to, until the server has asked.
    undone_since: Option<Moment>,
}

impl Session {
    /// A session with the default settings. Making one reads and writes nothing.
    pub fn new(db: &Database) -> Self {
        Self {
            block: None,
            state: State::new(db.clone()),
            reusable: Reusable::default(),
            connection: None,
            path_before_dump: None,
            is_batching: false,
            named: Named::default(),
            cursors: Cursors::default(),
            has_swept: false,
            moment: Moment::default(),
            undone_since: None,
        }
    }

    /// Lets it read the [outside relations](crate::outside) of these sources. At first it has none.
    #[must_use]
    pub fn with_outside(mut self, sources: impl IntoIterator<Item = Arc<dyn Source>>) -> Self {
        self.state.session.cache.sources = Sources::new(sources);
        self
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
        self.begin_statement()?;
        // What ends a failed transaction must be possible to prepare in one.
        if self.status() == TransactionStatus::Failed
            && let Command::Control(control) = &*syntax::statement(sql)?
        {
            return Ok(Statement::of_control(sql, control));
        }
        let prepared = self.reading(|reusable, cx| Statement::new(sql, parameters, reusable, cx));
        prepared
            .map(|own| match own.request() {
                Some(request) => {
                    let columns = self.columns_for(request);
                    own.with_columns(columns)
                }
                None => own,
            })
            .inspect_err(|_| self.fail())
            .map_err(|error| self.state.session.interrupts.explain(error))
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
    /// Of psql's commands, `\connect` is obeyed, the others that `pg_dump` writes are passed over, and
    /// the rest are refused.
    pub fn run(&mut self, piece: &Piece, script: &mut Script<impl BufRead>) -> Result<Rows<'_>> {
        let text = piece.text();
        let origin = piece.position();
        self.begin_statement()?;
        if !piece.is_command() {
            // A dump empties the path, and the statements that follow it must find its tables.
            if script.is_in_dump() {
                self.path_before_dump = Some(self.setting("search_path")?.into());
            }
            return self
                .go_on(text.into(), &[], Some(&mut Lines::of(script, origin)))
                .map(|rows| rows.within(origin))
                .map_err(|error| error.within(origin));
        }
        let (command, arguments) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        match command {
            "\\c" | "\\connect" => {
                self.obey_connect(arguments).map_err(|error| error.at(origin))?
            }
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
        self.start(sql.into(), &[], Some(&mut Lines::apart(&mut script)))?.finish()
    }

    /// Runs statements in the caller's own transaction, beside its other work.
    pub fn within<'a>(&'a mut self, txn: &'a mut Transaction) -> Within<'a> {
        Within::new(txn, self)
    }

    /// Whether it is in a transaction.
    pub fn status(&self) -> TransactionStatus {
        self.block.as_ref().map_or(TransactionStatus::Idle, Block::status)
    }

    /// What the last statement had to say besides its result, such as that it skipped something.
    pub fn notices(&self) -> &[String] {
        &self.state.session.notices
    }

    /// A handle with which another thread can stop this session's work.
    pub fn canceller(&self) -> Canceller {
        Canceller {
            db: self.state.session.db.clone(),
            interrupts: self.state.session.interrupts.clone(),
        }
    }

    /// The name and kind of every relation, in the order of their names. One that is not in the
    /// schema `public` is named as `schema.name`.
    pub fn relations(&mut self) -> Result<Vec<(String, Kind)>> {
        let all = self.reading(|_, cx| {
            let mut all = cx.catalog().definitions()?;
            let outside = cx.catalog().all_outside(|key| all.iter().any(|own| own.0 == key))?;
            all.extend(outside.iter().map(|own| (own.name.clone(), own.definition.clone())));
            all.sort_by(|a, b| a.0.cmp(&b.0));
            Ok(all)
        })?;
        let own = self.state.session.cache.naming.temporary.as_deref();
        let is_shown = |name: &str| !is_temporary(name) || own == Some(syntax::schema_of(name));
        let all =
            all.into_iter().filter(|(name, own)| own.kind() != Kind::Schema && is_shown(name));
        Ok(all.map(|(name, definition)| (syntax::dotted(&name), definition.kind())).collect())
    }

    /// All about the relation with exactly this name, if there is one. It is looked for in the
    /// search path, and then read as `schema.name`.
    pub fn describe(&mut self, name: &str) -> Result<Option<Description>> {
        self.reading(|_, cx| {
            let catalog = &mut cx.catalog();
            let split = name.match_indices('.').map(|(at, _)| (&name[..at], &name[at + 1..]));
            let others = split.map(|(schema, name)| syntax::with_schema(schema, name));
            let mut names = [name.to_owned()].into_iter().chain(others);
            let found = names.find_map(|name| catalog.search(&name).transpose()).transpose()?;
            found.map(|relation| Description::of(&relation, catalog)).transpose()
        })
    }

    #[inline]
    fn begin_statement(&mut self) -> Result<()> {
        self.settle()?;
        self.state.begin_statement(self.block.is_none());
        Ok(())
    }

    /// Makes the settings what the next statement is to run under.
    #[inline]
    fn settle(&mut self) -> Result<()> {
        if self.connection.is_none() {
            self.connect_to_default()?;
        }
        if self.state.session.follows && self.block.is_none() {
            self.keep_up_with_member()?;
        }
        match self.path_before_dump.take() {
            Some(path) if path != self.setting("search_path")? => {
                self.state.session.settings.set("search_path", Some(&path), false)
            }
            _ => Ok(()),
        }
    }

    /// Reads the catalogue. That does not begin a block's work, so its modes can still be set.
    fn reading<T>(
        &mut self,
        read: impl FnOnce(&mut Reusable, &mut Context<'_>) -> Result<T>,
    ) -> Result<T> {
        let Self { block, state, reusable, .. } = self;
        let Some(block) = block.as_mut().filter(|block| block.has_begun()) else {
            let snapshot = state.session.defer_snapshot()?;
            return read(reusable, &mut Context { access: Access::deferred(&snapshot), state });
        };
        let mut access = block.enter(state)?;
        access.take_snapshot()?;
        let found = read(reusable, &mut Context { access, state });
        block.swap_statement_snapshot(None);
        found
    }

    fn start(
        &mut self,
        sql: Sql<'_>,
        values: &[Value],
        input: Option<&mut Lines<'_>>,
    ) -> Result<Rows<'_>> {
        self.begin_statement()?;
        self.go_on(sql, values, input)
    }

    /// Runs a statement that has [begun](Self::begin_statement).
    fn go_on(
        &mut self,
        sql: Sql<'_>,
        values: &[Value],
        input: Option<&mut Lines<'_>>,
    ) -> Result<Rows<'_>> {
        let job = Job::new(sql, values, &mut self.reusable, &self.state);
        match job.and_then(|job| self.dispatch(job, input)) {
            Ok((started, snapshot)) => {
                let is_alone = self.block.is_none();
                let mut rows = self.rows_of(started, snapshot);
                rows.is_alone = is_alone;
                Ok(rows)
            }
            Err(error) => {
                self.fail();
                self.state.end_statement();
                if self.block.is_none() {
                    self.state.session.end_transaction(false);
                }
                let session = &self.state.session;
                if session.follows && error.sqlstate() == crate::access::read_only().sqlstate() {
                    return Err(on_follower(&session.db));
                }
                Err(self.state.session.interrupts.explain(error))
            }
        }
    }

    #[inline]
    fn rows_of(&mut self, started: Started, snapshot: Option<Deferred>) -> Rows<'_> {
        let holder = self.block.as_mut().map(Holder::Block).or(snapshot.map(Holder::Snapshot));
        Rows::new(started, holder.unwrap_or(Holder::Nothing), &mut self.state)
    }

    /// Whether running it might change a table.
    fn would_write(&mut self, job: &mut Job<'_>) -> bool {
        match job.control() {
            Some(Control::Request(
                syntax::Request::Execute { .. } | syntax::Request::Declare { .. },
            )) => true,
            Some(_) => false,
            // Only its plan shows whether a query locks rows, or has a change in its `WITH`.
            None => {
                job.writes()
                    || self.reading(|reusable, cx| job.plan(reusable, cx)).is_err()
                    || job.writes()
            }
        }
    }

    /// Also returns the snapshot that a lone query goes on reading.
    fn dispatch(
        &mut self,
        mut job: Job<'_>,
        input: Option<&mut Lines<'_>>,
    ) -> Result<(Started, Option<Deferred>)> {
        if self.is_batching
            && self.block.is_none()
            && job.control().is_none_or(Control::joins_batch)
        {
            self.block.insert(Block::begin(&self.state)).is_implicit = true;
        }
        match job.control() {
            Some(Control::Request(request)) => return self.answer(request, &job),
            Some(control) => return self.control(control).map(|started| (started, None)),
            None => {}
        }
        if self.cursors.see_changes()
            && self.status() == TransactionStatus::Open
            && self.would_write(&mut job)
        {
            self.compute_cursors()?;
        }
        if matches!(job.command(), Some(Command::Define { .. }))
            && !self.state.transaction.is_read_only
            && !self.block.as_ref().is_some_and(Block::has_begun)
            && !std::mem::replace(&mut self.has_swept, true)
        {
            // What is in use now is left for a later session.
            let _ = self.state.sweep_temporary();
            self.state.session.cache.has_used_temporary = false;
        }
        let Self { block, state, reusable, .. } = self;
        let is_read_only = state.transaction.is_read_only;
        let definition = match job.command() {
            Some(Command::Define { definition, tag, .. }) => Some((&**definition, *tag)),
            _ => None,
        };
        let started = match (definition, job.command(), input, block) {
            (Some((Definition::CreateIndex(index), tag)), _, _, block)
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
            (Some((Definition::Lock { .. }, _)), _, _, None) => {
                bail!(NO_ACTIVE_TRANSACTION, "LOCK TABLE can only be used in transaction blocks");
            }
            (_, Some(Command::Copy(copy)), Some(lines), block) => {
                // Its input cannot be read twice, so it is never run again.
                let mut own = None;
                let open = block.as_mut().unwrap_or_else(|| own.insert(Block::begin(state)));
                let copied = open
                    .enter(state)
                    .and_then(|access| lines.copy(copy, &mut Context { access, state }));
                let rows = copied.inspect_err(|_| lines.skip_rest())?;
                own.map_or(Ok(()), |own| own.commit(state))?;
                Started::done("COPY", rows)
            }
            (.., Some(block)) => {
                job.run(reusable, &mut Context { access: block.enter(state)?, state })?
            }
            (.., None) => {
                if !job.writes() || is_read_only {
                    let snapshot = state.session.defer_snapshot()?;
                    let cx = &mut Context { access: Access::deferred(&snapshot), state };
                    job.plan(reusable, cx)?;
                    if !job.writes() {
                        return Ok((job.start(cx)?, Some(snapshot)));
                    } else if is_read_only {
                        return Err(crate::access::read_only());
                    }
                }
                // A snapshot from before its wait for a table could only make a lone change to the
                // schema fail, again and again.
                let level = match state.transaction.level {
                    Level::RepeatableRead
                        if matches!(job.command(), Some(Command::Define { .. })) =>
                    {
                        Level::ReadCommitted
                    }
                    level => level,
                };
                state.transact(level, |cx| {
                    cx.state.session.pending.clear();
                    let started = job.run(reusable, cx)?;
                    cx.before_commit().map(|()| started)
                })?
            }
        };
        Ok((started, None))
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Session").field(&self.state.session.db).field(&self.status()).finish()
    }
}
