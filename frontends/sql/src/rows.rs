//! What a statement gives back.

use std::fmt::{self, Display};
use std::sync::{Arc, Weak};

use koda_values::{FromValue, Type, Value};

use crate::cancel::Interrupts;
use crate::context::{Context, State};
use crate::exec::{Memo, Mirrors, Replay, Run};
use crate::limits::with_stack;
use crate::program::Program;
use crate::session::Holder;
use crate::{CopyFormat, Result};

/// A column of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    name: Arc<str>,
    ty: Type,
}

impl Column {
    pub(crate) fn new(name: Arc<str>, ty: Type) -> Self {
        Self { name, ty }
    }

    /// Its alias, or the name that PostgreSQL would give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type, which is never `Unknown`.
    pub fn ty(&self) -> Type {
        self.ty
    }
}

/// A row of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    columns: Arc<[Column]>,
    values: Vec<Value>,
}

/// A column's place, from 0, or its name.
pub trait ColumnIndex: Display {
    /// The place of the column that it means.
    fn place(&self, columns: &[Column]) -> Option<usize>;
}

impl ColumnIndex for usize {
    fn place(&self, columns: &[Column]) -> Option<usize> {
        (*self < columns.len()).then_some(*self)
    }
}

impl ColumnIndex for &str {
    fn place(&self, columns: &[Column]) -> Option<usize> {
        columns.iter().position(|column| column.name() == *self)
    }
}

impl Row {
    /// One value, as a Rust type. Ask for an `Option` if it may be null.
    pub fn get<'a, T: FromValue<'a>>(&'a self, column: impl ColumnIndex) -> Result<T> {
        let place = column.place(&self.columns);
        let place =
            place.ok_or_else(|| error!(UNDEFINED_COLUMN, "the row has no column {column}"))?;
        T::from_value(&self.values[place]).map_err(|error| {
            crate::Error::from(error).with_detail(format_args!("in column {column}"))
        })
    }

    /// All of its values.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// All of its values, to keep.
    pub fn into_values(self) -> Vec<Value> {
        self.values
    }
}

/// What a statement did. It displays as PostgreSQL's command tag, such as `INSERT 0 3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub(crate) command: &'static str,
    pub(crate) rows: u64,
}

impl Outcome {
    /// Its kind, such as `INSERT` or `CREATE TABLE`. That of an empty statement is empty.
    pub fn command(&self) -> &'static str {
        self.command
    }

    /// How many rows it changed, or else how many it gave.
    pub fn rows(&self) -> u64 {
        self.rows
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.command {
            "INSERT" => write!(f, "INSERT 0 {}", self.rows),
            "SELECT" | "UPDATE" | "DELETE" | "COPY" => write!(f, "{} {}", self.command, self.rows),
            _ => f.write_str(self.command),
        }
    }
}

/// A statement that has begun, and perhaps ended.
pub struct Started {
    pub outcome: Outcome,
    pub columns: Option<Arc<[Column]>>,
    pub copy: Option<Box<CopyFormat>>,
    pub source: Source,
}

pub enum Source {
    /// The statement has ended, and these are its rows.
    Kept(Replay),
    Running(Arc<Program>, Run),
}

impl Started {
    pub fn done(command: &'static str, rows: u64) -> Self {
        Self {
            outcome: Outcome { command, rows },
            columns: None,
            copy: None,
            source: Source::Kept(Replay::default()),
        }
    }
}

/// The rows of a statement. It ends after an error.
///
/// A query that only reads runs as its rows are taken, and may be dropped before its end. Any other
/// statement has been carried out, and if it stood alone committed, before this is returned.
#[must_use = "a query does not run until its rows are taken"]
pub struct Rows<'a> {
    started: Started,
    holder: Holder<'a>,
    state: &'a mut State,
    /// Where the statement is in its script.
    origin: Option<crate::Position>,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(started: Started, holder: Holder<'a>, state: &'a mut State) -> Self {
        Self { started, holder, state, origin: None }
    }

    pub(crate) fn within(mut self, origin: crate::Position) -> Self {
        self.origin = Some(origin);
        self
    }

    /// Its columns, or `None` if it is not the kind of statement that gives rows.
    pub fn columns(&self) -> Option<&[Column]> {
        self.started.columns.as_deref()
    }

    /// How the rows are to be written, if the statement is a `COPY ... TO STDOUT`.
    pub fn copy_format(&self) -> Option<&CopyFormat> {
        self.started.copy.as_deref()
    }

    /// Sets the rest of the rows aside, so that the session can run other statements before it
    /// [resumes](crate::Session::resume) them.
    pub fn suspend(mut self) -> Suspended {
        Suspended {
            started: std::mem::replace(&mut self.started, Started::done("", 0)),
            slots: std::mem::replace(&mut self.state.slots, vec![Value::Null]),
            memos: std::mem::take(&mut self.state.memos),
            mirrors: std::mem::take(&mut self.state.mirrors),
            home: match std::mem::replace(&mut self.holder, Holder::Nothing) {
                Holder::Snapshot(snapshot) => Home::Snapshot(snapshot),
                Holder::Block(_) => {
                    Home::Block(Arc::downgrade(&self.state.interrupts), self.state.epoch)
                }
                Holder::Nothing => Home::Nothing,
                Holder::Transaction(_) => Home::Lost,
            },
        }
    }

    /// What the statement has had to say so far, besides its result.
    pub fn notices(&self) -> &[String] {
        &self.state.notices
    }

    /// Runs the statement to its end, and passes over any rows that are left.
    pub fn finish(mut self) -> Result<Outcome> {
        while matches!(self.started.source, Source::Running(..)) {
            self.next().transpose()?;
        }
        Ok(self.started.outcome)
    }

    fn next_values(&mut self) -> Result<Option<Vec<Value>>> {
        let (program, run) = match &mut self.started.source {
            Source::Kept(rows) => return rows.next(),
            Source::Running(program, run) => (program, run),
        };
        let cx = &mut Context { access: self.holder.access()?, state: self.state };
        let has_row = with_stack(program.layout.stack_bytes, || run.next(cx))?;
        self.started.outcome.rows += u64::from(has_row);
        Ok(has_row.then(|| cx.copy_of(&program.outputs)))
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        match self.next_values() {
            Ok(Some(mut values)) => {
                let columns = self.started.columns.clone()?;
                for (value, column) in values.iter_mut().zip(&*columns) {
                    if let Type::Char(Some(_)) = column.ty {
                        *value = column.ty.pad(std::mem::take(value));
                    }
                }
                Some(Ok(Row { columns, values }))
            }
            ended => {
                self.started.source = Source::Kept(Replay::default());
                let error = self.state.interrupts.explain(ended.err()?);
                self.holder.fail();
                Some(Err(self.origin.into_iter().fold(error, crate::Error::within)))
            }
        }
    }
}

impl Drop for Rows<'_> {
    fn drop(&mut self) {
        self.state.end_statement();
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("columns", &self.columns()).finish_non_exhaustive()
    }
}

/// Rows that have been [set aside](Rows::suspend). A lone query's keep their snapshot.
pub struct Suspended {
    started: Started,
    slots: Vec<Value>,
    memos: Vec<Memo>,
    mirrors: Mirrors,
    home: Home,
}

/// What they were reading through.
enum Home {
    Snapshot(koda_kernel::Snapshot),
    /// Which session's, and which of its blocks.
    Block(Weak<Interrupts>, u64),
    Nothing,
    /// The caller's own transaction, which cannot be kept.
    Lost,
}

impl Suspended {
    pub(crate) fn resume<'a>(
        self,
        block: Option<Holder<'a>>,
        state: &'a mut State,
    ) -> Result<Rows<'a>> {
        let Self { started, slots, memos, mirrors, home } = self;
        let holder = match home {
            Home::Snapshot(snapshot) => Some(Holder::Snapshot(snapshot)),
            Home::Block(session, epoch) => block.filter(|_| {
                session.as_ptr() == Arc::as_ptr(&state.interrupts) && epoch == state.epoch
            }),
            Home::Nothing => Some(Holder::Nothing),
            Home::Lost => None,
        };
        let mut holder = holder
            .ok_or_else(|| error!(INVALID_CURSOR, "the transaction of these rows has ended"))?;
        if let Source::Running(program, _) = &started.source
            && !program.is_current(&mut Context { access: holder.access()?, state })?
        {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "a table of this query has been altered since it began"
            );
        }
        (state.slots, state.memos, state.mirrors) = (slots, memos, mirrors);
        Ok(Rows::new(started, holder, state))
    }
}

impl fmt::Debug for Suspended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Suspended").field("columns", &self.started.columns).finish_non_exhaustive()
    }
}
