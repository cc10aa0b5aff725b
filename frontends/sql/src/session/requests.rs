//! The statements about what a session keeps, and letting go of all that.

use std::sync::Arc;
use std::time::{Duration, Instant};

use koda_values::Value;

use super::Session;
use super::cursors::Cursor;
use crate::block::Block;
use crate::deferred::Deferred;
use crate::exec::Context;
use crate::job::Job;
use crate::limits::CHANNELS;
use crate::notifications::{Listening, Notification};
use crate::rows::Started;
use crate::settings::Severity;
use crate::state::CursorFacts;
use crate::syntax::{Explain, Name, Request, Source};
use crate::{Column, Error, Result, Rows, Sql, Statement, TransactionStatus, Type};

impl Session {
    /// The next [notifications](Notification) on the channels that it has said `LISTEN` to, in the
    /// order of their commits. If there are none, it waits up to `timeout` for one. Within a
    /// transaction there are none, and it does not wait.
    ///
    /// It fails once with `54000` if it has fallen so far behind that some have been deleted.
    pub fn notifications(&mut self, timeout: Duration) -> Result<Vec<Notification>> {
        let (session, began) = (&mut self.state.session, Instant::now());
        while let Some(watch) = session.listener.watch().cloned().filter(|_| self.block.is_none()) {
            let found = session.listener.receive(&session.db, session.cache.database)?;
            let left = timeout.saturating_sub(began.elapsed());
            if !found.is_empty() || left.is_zero() || !watch.wait(left)? {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    /// `job` is the request's own. It has the values of a cursor's parameters.
    pub(super) fn answer(
        &mut self,
        request: &Request,
        job: &Job<'_>,
    ) -> Result<(Started, Option<Deferred>)> {
        self.block.iter().try_for_each(Block::check_alive)?;
        let session = &mut self.state.session;
        let tag = match request {
            Request::Declare { name, query, scrolls, is_held, is_binary } => {
                if self.block.is_none() && !is_held {
                    let message = "DECLARE CURSOR can only be used in transaction blocks";
                    bail!(NO_ACTIVE_TRANSACTION, "{message}");
                }
                self.cursors.check_room(&name.text).map_err(|error| error.at(name.at))?;
                let facts = Arc::new(CursorFacts {
                    name: name.text.clone(),
                    query: job.text().into(),
                    is_held: *is_held,
                    is_binary: *is_binary,
                    scrolls: *scrolls,
                    declared: self.state.transaction.statement_began,
                });
                let listed = &mut self.state.session.cursors;
                listed.retain(|own| own.strong_count() > 0);
                listed.push(Arc::downgrade(&facts));
                let cursor =
                    self.declare(query, job, *scrolls, *is_held).map(|own| own.declared_as(facts));
                self.cursors.insert(&name.text, cursor.map_err(|error| error.within(query.at))?);
                if self.block.is_none() {
                    self.cursors.end_transaction(true);
                }
                "DECLARE CURSOR"
            }
            Request::Fetch { name, motion, gives_rows } => {
                return Ok((self.fetch(name, *motion, *gives_rows)?, None));
            }
            Request::Close(Some(name)) => self.cursors.close(name).map(|()| "CLOSE CURSOR")?,
            Request::Close(None) => {
                self.cursors = Default::default();
                "CLOSE CURSOR ALL"
            }
            Request::Prepare { name, types, statement } => {
                let types =
                    types.iter().map(|own| self.type_of(own)).collect::<Result<Vec<_>>>()?;
                let prepared = self.prepare_part(statement, &types);
                let prepared = prepared.map_err(|error| error.within(statement.at))?;
                self.named.insert(&name.text, prepared.with_fixed_columns()).map(|()| "PREPARE")?
            }
            Request::Execute { name, arguments, explain } => {
                return self.execute_named(name, arguments, *explain);
            }
            Request::Listen(_)
                if session.listener.count() + session.pending.listening.len() >= CHANNELS =>
            {
                bail!(PROGRAM_LIMIT_EXCEEDED, "a session can listen to at most {CHANNELS} channels")
            }
            Request::Listen(channel) => {
                let start = session.listener.start(&session.db, &channel.text)?;
                session.pending.listening.push(start);
                "LISTEN"
            }
            Request::Unlisten(channel) => {
                let channel = channel.as_ref().map(|own| own.text.clone());
                session.pending.listening.push(Listening::Stop(channel));
                "UNLISTEN"
            }
            Request::SetConstraints { names, is_deferred } => {
                self.set_constraints(names, *is_deferred).map(|()| "SET CONSTRAINTS")?
            }
            Request::DiscardSequences => {
                session.numbers = Default::default();
                "DISCARD SEQUENCES"
            }
        };
        Ok((Started::done(tag, 0), None))
    }

    fn type_of(&mut self, Source { text, at }: &Source) -> Result<Type> {
        let probe = Source { text: format!("SELECT NULL::{text}"), at: *at };
        let probe =
            self.prepare_part(&probe, &[]).map_err(|error| error.without_position().at(*at))?;
        Ok(probe.columns().and_then(<[_]>::first).map_or(Type::Unknown, Column::ty))
    }

    fn prepare_part(&mut self, source: &Source, types: &[Type]) -> Result<Statement> {
        self.reading(|reusable, cx| Statement::new(&source.text, types, reusable, cx))
    }

    /// Runs a statement as a part of the one that has begun.
    fn run_part(&mut self, sql: Sql<'_>, values: &[Value]) -> Result<Rows<'_>> {
        let job = Job::new(sql, values, &mut self.reusable, &self.state)?;
        let (started, snapshot) = self.dispatch(job, None)?;
        Ok(self.rows_of(started, snapshot))
    }

    fn declare(
        &mut self,
        query: &Source,
        job: &Job<'_>,
        scrolls: bool,
        is_held: bool,
    ) -> Result<Cursor> {
        let now = self.moment;
        let prepared = job.declared().map(|types| self.prepare_part(query, types)).transpose()?;
        let sql = prepared.as_ref().map_or_else(|| Sql::from(&query.text), Sql::from);
        Cursor::of(self.run_part(sql, job.values())?, scrolls, is_held, now)
    }

    fn execute_named(
        &mut self,
        name: &Name,
        given: &[Source],
        explain: Option<Explain>,
    ) -> Result<(Started, Option<Deferred>)> {
        let statement = self.named.get(&name.text).map_err(|error| error.at(name.at))?.clone();
        let types = statement.parameters();
        if statement.has_control() {
            return Err(Error::unsupported("EXECUTE of anything but a query or a change"));
        } else if given.len() != types.len() {
            bail!(SYNTAX_ERROR, "wrong number of parameters for prepared statement {name}");
        }
        let mut values = Vec::new();
        for (Source { text, at }, ty) in given.iter().zip(types) {
            let query = format!("SELECT {text}");
            let row = self.run_part((&query).into(), &[]).and_then(|mut it| it.next().transpose());
            let row = row.map_err(|error| error.without_position().at(*at))?;
            let value = row.and_then(|row| row.into_values().pop()).unwrap_or_default();
            // A number is rounded to fit, as it is for a column.
            let is_number = matches!(value, Value::Numeric(_) | Value::Real(_) | Value::Double(_));
            values.push(if is_number && ty.is_number() { ty.assign(value)? } else { value });
        }
        let explained = explain.map(|Explain { analyzes, is_json }| {
            let format = if is_json { "JSON" } else { "TEXT" };
            let text =
                format!("EXPLAIN (ANALYZE {analyzes}, FORMAT {format}) {}", statement.text());
            self.prepare_part(&Source { text, at: name.at }, types).map_err(Error::without_position)
        });
        let explained = explained.transpose()?;
        let job = Job::new(
            explained.as_ref().unwrap_or(&statement).into(),
            &values,
            &mut self.reusable,
            &self.state,
        )?;
        self.dispatch(job, None).map_err(Error::without_position)
    }

    fn set_constraints(&mut self, names: &[Name], is_deferred: bool) -> Result<()> {
        let state = &mut self.state;
        let Some(block) = &mut self.block else {
            let warning = "SET CONSTRAINTS can only be used in transaction blocks";
            state.session.tell(Severity::Warning, warning);
            return Ok(());
        };
        let mut access = block.enter(state)?;
        access.take_snapshot()?;
        Context { access, state }.set_constraints(names, is_deferred)
    }

    /// The columns of a `FETCH` or an `EXECUTE`, which depend on what the session has now.
    pub(super) fn columns_for(&self, request: &Request) -> Option<Arc<[Column]>> {
        match request {
            Request::Fetch { name, gives_rows: true, .. } => self.cursors.columns(&name.text),
            Request::Execute { explain: Some(explain), .. } => {
                Some(crate::program::plan_column(*explain))
            }
            Request::Execute { name, .. } => {
                self.named.get(&name.text).ok()?.columns().map(Into::into)
            }
            _ => None,
        }
    }

    /// Ends a transaction in the way that is asked, or else rolls it back if it has failed. Returns
    /// whether it committed.
    pub(super) fn end_block(&mut self, block: Block, commits: bool) -> Result<bool> {
        let commits = commits && block.status() == TransactionStatus::Open;
        let state = &mut self.state;
        let ended = if commits { block.commit(state) } else { block.roll_back(state) };
        self.cursors.end_transaction(commits && ended.is_ok());
        ended.map(|()| commits)
    }

    /// Lets go of its cursors, locks, channels and temporary relations, outside any transaction.
    pub(super) fn discard(&mut self) -> Result<()> {
        self.cursors = Default::default();
        let session = &mut self.state.session;
        (session.locks, session.listener) = Default::default();
        self.state.discard_temporary()?;
        self.state.session.temporary_keeper = None;
        Arc::make_mut(&mut self.state.session.cache.naming).temporary = None;
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.block = None;
        // What cannot be dropped now is swept up by a later session.
        if !std::thread::panicking() {
            let _ = self.state.session.interrupts.clone().shielded(|| self.discard());
        }
    }
}
