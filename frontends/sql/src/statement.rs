//! Prepared statements, and running a query or a change in a given transaction or snapshot.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use koda_values::{Type, Value};

use crate::bind::Binder;
use crate::context::Context;
use crate::exec::Spool;
use crate::limits::with_stack;
use crate::program::{Body, Program};
use crate::rows::{Outcome, Source, Started};
use crate::syntax::{self, Command, Control, Parsed};
use crate::{Column, Result};

/// A statement that has been checked and planned, from
/// [`Session::prepare`](crate::Session::prepare).
///
/// Any session on the same database can run it. It is planned again when a table that it uses has
/// been altered, and may then give other columns than it first told of.
pub struct Statement {
    text: String,
    parameters: Vec<Type>,
    columns: Option<Arc<[Column]>>,
    ready: Ready,
    has_fixed_columns: bool,
}

enum Ready {
    Program(Mutex<Arc<Program>>),
    Control(Control),
    /// These two are read again each time.
    Text,
    Copy,
}

impl Statement {
    pub(crate) fn new(text: &str, declared: &[Type], cx: &mut Context<'_>) -> Result<Self> {
        let parsed = syntax::statement(text)?;
        let mut statement = Self {
            text: text.into(),
            parameters: Vec::new(),
            columns: None,
            ready: Ready::Text,
            has_fixed_columns: false,
        };
        match parsed.tree() {
            Command::Data { .. } => {
                let program =
                    bind(text, &parsed, declared.iter().map(|ty| ty.unlimited()).collect(), cx)?;
                (statement.parameters, statement.columns) = (
                    program.parameters.clone(),
                    program.columns.clone().filter(|_| program.copy.is_none()),
                );
                statement.ready = Ready::Program(program.into());
            }
            Command::Control(control) => return Ok(Self::of_control(text, control)),
            Command::Copy(_) => statement.ready = Ready::Copy,
            Command::Define(..) => {}
        }
        Ok(statement)
    }

    pub(crate) fn of_control(text: &str, control: &Control) -> Self {
        let columns =
            if let Control::Show(name) = control { Some(shown_column(&name.text)) } else { None };
        Self {
            text: text.into(),
            parameters: Vec::new(),
            columns,
            ready: Ready::Control(control.clone()),
            has_fixed_columns: false,
        }
    }

    /// Makes it fail with `0A000` where it would give columns of other types than it first told of.
    #[must_use]
    pub fn with_fixed_columns(self) -> Self {
        Self { has_fixed_columns: true, ..self }
    }

    /// Whether it is a `COPY ... FROM STDIN`.
    pub fn takes_input(&self) -> bool {
        matches!(self.ready, Ready::Copy)
    }

    fn allows(&self, program: &Program) -> bool {
        let (Some(told), Some(now), true) =
            (&self.columns, &program.columns, self.has_fixed_columns)
        else {
            return true;
        };
        let ty = |column: &Column| column.ty().unlimited();
        told.iter().map(ty).eq(now.iter().map(ty))
    }

    /// As it was written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The types of `$1`, `$2` and so on.
    pub fn parameters(&self) -> &[Type] {
        &self.parameters
    }

    /// The columns of its rows, or `None` if it is not the kind of statement that gives rows.
    pub fn columns(&self) -> Option<&[Column]> {
        self.columns.as_deref()
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Statement").field(&self.text).finish()
    }
}

pub fn shown_column(setting: &str) -> Arc<[Column]> {
    [Column::new(setting.into(), Type::Text)].into()
}

/// What can be run: a `&str`, a `&String` or a `&`[`Statement`].
#[derive(Clone, Copy, Debug)]
pub struct Sql<'a> {
    text: &'a str,
    prepared: Option<&'a Statement>,
}

impl<'a> From<&'a str> for Sql<'a> {
    fn from(text: &'a str) -> Self {
        Self { text, prepared: None }
    }
}

impl<'a> From<&'a String> for Sql<'a> {
    fn from(text: &'a String) -> Self {
        text.as_str().into()
    }
}

impl<'a> From<&'a Statement> for Sql<'a> {
    fn from(statement: &'a Statement) -> Self {
        Self { text: &statement.text, prepared: Some(statement) }
    }
}

fn bind(
    text: &str,
    parsed: &Parsed<Command>,
    mut parameters: Vec<Type>,
    cx: &mut Context<'_>,
) -> Result<Arc<Program>> {
    let Command::Data { statement, explain, copy } = parsed.tree() else {
        unreachable!("only these are planned")
    };
    parameters.resize(parsed.parameters.max(parameters.len()), Type::Unknown);
    let bound = Binder::new(cx, text, parameters).program(statement, *explain);
    let program = bound.map_err(|error| match copy.as_ref().and_then(|copy| copy.table) {
        Some(table) => error.without_position().at(table),
        None => error,
    })?;
    if copy.is_some() && program.columns.is_none() {
        bail!(FEATURE_NOT_SUPPORTED, "the query of a COPY must give rows");
    }
    Ok(Program { copy: copy.as_ref().map(|copy| copy.format.clone()), ..program }.into())
}

/// One running of a statement, which may take several attempts.
pub struct Job<'a> {
    sql: Sql<'a>,
    values: &'a [Value],
    parsed: Option<Parsed<Command>>,
    program: Option<Arc<Program>>,
}

impl<'a> Job<'a> {
    #[inline]
    pub fn new(sql: Sql<'a>, values: &'a [Value]) -> Result<Self> {
        let (parsed, program) = match sql.prepared.map(|statement| &statement.ready) {
            Some(Ready::Program(latest)) => {
                (None, Some(latest.lock().unwrap_or_else(PoisonError::into_inner).clone()))
            }
            Some(Ready::Control(_)) => (None, None),
            Some(Ready::Text | Ready::Copy) | None => (Some(syntax::statement(sql.text)?), None),
        };
        let job = Self { sql, values, parsed, program };
        if !values.is_empty()
            && job.program.is_none()
            && !matches!(job.command(), Some(Command::Data { .. }))
        {
            bail!(PROTOCOL_VIOLATION, "only a query, INSERT, UPDATE or DELETE takes parameters");
        }
        Ok(job)
    }

    pub fn command(&self) -> Option<&Command> {
        self.parsed.as_ref().map(Parsed::tree)
    }

    #[inline]
    pub fn control(&self) -> Option<&Control> {
        match (self.sql.prepared.map(|statement| &statement.ready), self.command()) {
            (Some(Ready::Control(control)), _) | (_, Some(Command::Control(control))) => {
                Some(control)
            }
            _ => None,
        }
    }

    /// Whether it is known to need a transaction. A query is not, until it has been bound.
    #[inline]
    pub fn writes(&self) -> bool {
        match (&self.program, self.command()) {
            (Some(program), _) => program.writes,
            (_, Some(Command::Data { statement, explain, .. })) => {
                !explain && !matches!(**statement, sqlparser::ast::Statement::Query(_))
            }
            _ => true,
        }
    }

    /// Makes sure that a query or a change has a plan that holds in this context.
    #[inline]
    pub fn plan(&mut self, cx: &mut Context<'_>) -> Result<()> {
        match (&self.program, self.command()) {
            (Some(program), _) if program.is_current(cx)? => Ok(()),
            (None, Some(Command::Define(..) | Command::Copy(_))) => Ok(()),
            _ => self.plan_anew(cx),
        }
    }

    fn plan_anew(&mut self, cx: &mut Context<'_>) -> Result<()> {
        let parsed = match &mut self.parsed {
            Some(parsed) => parsed,
            none => none.insert(syntax::statement(self.sql.text)?),
        };
        let types = match self.sql.prepared {
            Some(statement) => statement.parameters.clone(),
            None => self.values.iter().take(parsed.parameters).map(literal_type).collect(),
        };
        let program = bind(self.sql.text, parsed, types, cx)?;
        if self.sql.prepared.is_some_and(|statement| !statement.allows(&program)) {
            bail!(FEATURE_NOT_SUPPORTED, "cached plan must not change result type");
        }
        if let Some(Ready::Program(latest)) = self.sql.prepared.map(|statement| &statement.ready) {
            *latest.lock().unwrap_or_else(PoisonError::into_inner) = program.clone();
        }
        self.program = Some(program);
        Ok(())
    }

    /// Carries out a planned statement that writes, or opens one that does not.
    pub fn start(&self, cx: &mut Context<'_>) -> Result<Started> {
        let program = match (&self.program, self.command()) {
            (Some(program), _) => program,
            (_, Some(Command::Define(definition, tag))) => {
                return cx.define(definition).map(|rows| Started::done(tag, rows));
            }
            _ => bail!(
                FEATURE_NOT_SUPPORTED,
                "COPY needs its rows: run it in a script, or with Session::copy_in"
            ),
        };
        program.load(self.values, cx)?;
        if program.writes {
            cx.access.transaction()?;
        }
        let (command, rows, source) = with_stack(program.layout.stack_bytes, || -> Result<_> {
            let (command, (count, kept)) = match &program.body {
                Body::Change(change) => (change.verb(), change.run(cx)?),
                Body::Query(node) if program.writes => {
                    ("SELECT", Spool::keep(&mut *node.clone().open(cx)?, &program.outputs, cx)?)
                }
                Body::Query(node) => {
                    return Ok((
                        "SELECT",
                        0,
                        Source::Running(program.clone(), node.clone().open(cx)?),
                    ));
                }
            };
            Ok((command, count, Source::Kept(kept.replay()?)))
        })?;
        let (columns, copy) = (program.columns.clone(), program.copy.clone().map(Box::new));
        let command = if copy.is_some() { "COPY" } else { command };
        Ok(Started { outcome: Outcome { command, rows }, columns, copy, source })
    }

    #[inline]
    pub fn run(&mut self, cx: &mut Context<'_>) -> Result<Started> {
        self.plan(cx).and_then(|()| self.start(cx))
    }
}

/// A parameter of a statement that was not prepared has the type that its literal would have.
fn literal_type(value: &Value) -> Type {
    match value {
        Value::Text(_) => Type::Unknown,
        Value::Integer(integer) if i32::try_from(*integer).is_ok() => Type::Integer,
        other => other.ty(),
    }
}
