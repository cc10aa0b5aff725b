//! One running of a statement, in a given transaction or snapshot. It may take several attempts.
//!
//! Each attempt [plans](Job::plan) before it [starts](Job::start), since the catalogue may have
//! changed since the last. Planning changes nothing in the database.

use std::borrow::Cow;
use std::sync::Arc;

use koda_values::Value;

use crate::error::Remedy;
use crate::exec::{Context, Replay, State};
use crate::limits::with_stack;
use crate::plan::Body;
use crate::program::Program;
use crate::reuse::{Form, Found, Reusable};
use crate::rows::{Outcome, Source, Started};
use crate::statement::Ready;
use crate::syntax::ast::Statement;
use crate::syntax::{self, Command, Control, Explain, Parsed};
use crate::{Result, Sql, Type};

pub struct Job<'a> {
    sql: Sql<'a>,
    /// The caller's own, or else the literals that were lifted out for a [shared
    /// plan](crate::reuse).
    values: Cow<'a, [Value]>,
    parsed: Option<Parsed<Command>>,
    program: Option<Arc<Program>>,
    control: Option<Arc<Control>>,
    /// To be learnt once the statement has been planned.
    form: Option<Form>,
}

impl<'a> Job<'a> {
    #[inline]
    pub fn new(
        sql: Sql<'a>,
        values: &'a [Value],
        reusable: &mut Reusable,
        state: &State,
    ) -> Result<Self> {
        reusable.follow(&state.session.settings);
        let mut job = Self {
            sql,
            values: values.into(),
            parsed: None,
            program: None,
            control: None,
            form: None,
        };
        match sql.prepared.map(|statement| &statement.ready) {
            Some(Ready::Program(latest)) => job.program = Some(latest.get()),
            Some(Ready::Control(control)) => job.control = Some(control.clone()),
            None if values.is_empty() => job.recognize(reusable)?,
            Some(Ready::Text | Ready::Copy) | None => {
                job.parsed = Some(syntax::statement(sql.text)?)
            }
        }
        if !values.is_empty()
            && job.program.is_none()
            && !matches!(job.command(), Some(Command::Data { .. }))
            && !matches!(job.control(), Some(Control::Request(syntax::Request::Declare { .. })))
        {
            bail!(PROTOCOL_VIOLATION, "only a query, INSERT, UPDATE or DELETE takes parameters");
        }
        Ok(job)
    }

    /// Parses the text, unless its like has been run before.
    fn recognize(&mut self, reusable: &mut Reusable) -> Result<()> {
        match reusable.find(self.sql.text) {
            Found::Program(program, literals) => {
                (self.program, self.values) = (Some(program), literals.into())
            }
            Found::Control(control) => self.control = Some(control),
            Found::Repeated(form) => {
                match &**self.parsed.insert(syntax::statement(self.sql.text)?) {
                    Command::Data { .. } => self.form = Some(form),
                    other => form.learn_unplanned(other, reusable),
                }
            }
            Found::Nothing => self.parsed = Some(syntax::statement(self.sql.text)?),
        }
        Ok(())
    }

    pub fn text(&self) -> &str {
        self.sql.text
    }

    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// The types of its parameters, if it was prepared.
    pub fn declared(&self) -> Option<&[Type]> {
        self.sql.prepared.map(crate::Statement::parameters)
    }

    pub fn command(&self) -> Option<&Command> {
        self.parsed.as_deref()
    }

    #[inline]
    pub fn control(&self) -> Option<&Control> {
        match self.command() {
            Some(Command::Control(control)) => Some(control),
            _ => self.control.as_deref(),
        }
    }

    /// Whether it is known to need a transaction. A query is not, until it has been bound.
    #[inline]
    pub fn writes(&self) -> bool {
        match (&self.program, self.command()) {
            (Some(program), _) => program.writes,
            (_, Some(Command::Data { statement, explain, .. })) => {
                Explain::lets_run(*explain) && !matches!(**statement, Statement::Query(_))
            }
            (_, Some(Command::Define { definition, .. })) => {
                !matches!(**definition, syntax::Definition::Find(_))
            }
            _ => true,
        }
    }

    /// Makes sure that a query or a change has a plan that holds in this context.
    #[inline]
    pub fn plan(&mut self, reusable: &mut Reusable, cx: &mut Context<'_>) -> Result<()> {
        match (&self.program, self.command()) {
            (Some(program), _) if program.is_current(cx)? => Ok(()),
            (None, Some(Command::Define { .. } | Command::Copy(_))) => Ok(()),
            _ => self.plan_anew(reusable, cx),
        }
    }

    fn plan_anew(&mut self, reusable: &mut Reusable, cx: &mut Context<'_>) -> Result<()> {
        if let Cow::Owned(_) = self.values {
            self.values = Cow::Borrowed(&[][..]);
            self.program = None;
            reusable.forget(self.sql.text);
        }
        let parsed = match &mut self.parsed {
            Some(parsed) => parsed,
            none => none.insert(syntax::statement(self.sql.text)?),
        };
        let types = match self.sql.prepared {
            Some(statement) => statement.parameters().into(),
            None => self.values.iter().take(parsed.parameters).map(literal_type).collect(),
        };
        let program = Program::new(self.sql.text, parsed, types, cx)?;
        if self.sql.prepared.is_some_and(|statement| !statement.allows(&program)) {
            let error = error!(FEATURE_NOT_SUPPORTED, "cached plan must not change result type");
            return Err(error.with_remedy(Remedy::PrepareAgain));
        }
        if let Some(Ready::Program(latest)) = self.sql.prepared.map(|statement| &statement.ready) {
            latest.set(program.clone());
        }
        if let Some(form) = self.form.take() {
            form.learn(reusable, cx);
        }
        self.program = Some(program);
        Ok(())
    }

    /// Carries out a planned statement that writes, or opens one that does not.
    pub fn start(&self, cx: &mut Context<'_>) -> Result<Started> {
        let program = match (&self.program, self.command()) {
            (Some(program), _) => program,
            (_, Some(Command::Define { definition, tag })) => {
                return cx.define(definition).map(|rows| Started::done(tag, rows));
            }
            _ => bail!(
                FEATURE_NOT_SUPPORTED,
                "COPY needs its rows: run it in a script, or with Session::copy_in"
            ),
        };
        if program.copy.as_ref().is_some_and(|own| own.is_binary && !cx.state.session.is_served) {
            return Err(crate::copy::needs_server());
        }
        program.load(&self.values, cx)?;
        cx.access.take_snapshot()?;
        if program.relations.is_empty() {
            cx.access.fix_snapshot()?;
        }
        let parameters = program.parameters.len();
        let (command, rows, source) =
            with_stack(program.course.layout.stack_bytes, || -> Result<_> {
                let mut tuned = None;
                if let Some(tuning) = &program.tuning {
                    if let Some(lines) = tuning.explained(parameters, cx)? {
                        return Ok(("SELECT", lines.len() as u64, Source::Kept(Replay::of(lines))));
                    }
                    tuned = tuning.course(&program.course, parameters, cx);
                    tuned.iter().for_each(|course| cx.follow(&course.layout));
                }
                let course = tuned.as_deref().unwrap_or(&program.course);
                let command = match &course.body {
                    Body::Query(node) if !program.writes => {
                        return Ok(("SELECT", 0, Source::Running(program.clone(), node.open(cx)?)));
                    }
                    Body::Query(_) => "SELECT",
                    Body::Change(change) => change.verb(),
                };
                let (count, kept) = course.run(&program.outputs, cx)?;
                Ok((command, count, Source::Kept(kept.replay()?)))
            })?;
        let columns = program.columns.clone();
        let mut copy = program.copy.clone();
        copy.iter_mut().for_each(|format| format.locale = cx.locale().clone());
        let command = if copy.is_some() { "COPY" } else { command };
        Ok(Started { outcome: Outcome { command, rows }, columns, copy, source })
    }

    /// Plans it, and takes what it needs if it turns out to write.
    #[inline]
    pub fn prepare(&mut self, reusable: &mut Reusable, cx: &mut Context<'_>) -> Result<()> {
        if !self.writes() {
            cx.access.take_snapshot()?;
            self.plan(reusable, cx)?;
        }
        if self.writes() {
            cx.access.begin_writing()?;
            cx.state.session.locks.show(cx.access.transaction()?)?;
            self.plan(reusable, cx)?;
        }
        Ok(())
    }

    #[inline]
    pub fn run(&mut self, reusable: &mut Reusable, cx: &mut Context<'_>) -> Result<Started> {
        loop {
            match self.prepare(reusable, cx).and_then(|()| self.start(cx)) {
                Err(error) if error.remedy() == Some(Remedy::SearchAgain) => {
                    cx.state.session.interrupts.check()?
                }
                started => return started,
            }
        }
    }
}

/// A parameter of a statement that was not prepared has the type that its literal would have.
fn literal_type(value: &Value) -> Type {
    match value {
        Value::Text(_) => Type::Unknown,
        Value::Integer(integer) if i32::try_from(*integer).is_ok() => Type::Integer,
        Value::Array(array) => {
            let types = array.items().iter().map(literal_type).filter(|ty| *ty != Type::Unknown);
            let widest = types.max_by_key(|ty| *ty == Type::BigInt);
            widest.and_then(|ty| ty.array().ok()).unwrap_or(Type::Unknown)
        }
        other => other.ty().into(),
    }
}
