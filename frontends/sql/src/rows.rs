//! What a statement gives back.

use std::fmt::{self, Display};
use std::sync::Arc;

use koda_values::{FromValue, Locale, Value};

use crate::block::Holder;
use crate::exec::{Context, Replay, Run, State};
use crate::limits::with_stack;
use crate::program::Program;
use crate::{Column, CopyFormat, Result, Type};

/// A row of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    columns: Arc<[Column]>,
    values: Vec<Value>,
}

/// What picks a column of a [`Row`]: its place, from 0, or its name.
pub trait ColumnIndex: sealed::Place {}

impl ColumnIndex for usize {}
impl ColumnIndex for &str {}

mod sealed {
    use super::{Column, Display};

    pub trait Place: Display {
        fn place(&self, columns: &[Column]) -> Option<usize>;
    }

    impl Place for usize {
        fn place(&self, columns: &[Column]) -> Option<usize> {
            (*self < columns.len()).then_some(*self)
        }
    }

    impl Place for &str {
        fn place(&self, columns: &[Column]) -> Option<usize> {
            columns.iter().position(|column| column.name() == *self)
        }
    }
}

impl Row {
    /// One value, as a Rust type. Ask for an `Option` if it may be null.
    ///
    /// It fails with `42703` if there is no such column, `42804` if the value is null or of another
    /// kind, and `22003` if an integer does not fit.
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
            "SELECT" | "UPDATE" | "DELETE" | "COPY" | "FETCH" | "MOVE" => {
                write!(f, "{} {}", self.command, self.rows)
            }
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

/// The rows of a statement. Any of [the errors](crate#errors) can come in place of a row, and ends
/// them.
///
/// A query that only reads runs as its rows are taken, and may be dropped before its end. Any other
/// statement has been carried out, and if it stood alone committed, before this is returned.
#[must_use = "a query does not run until its rows are taken"]
pub struct Rows<'a> {
    pub(crate) started: Started,
    pub(crate) holder: Holder<'a>,
    pub(crate) state: &'a mut State,
    /// Whether the statement is a transaction of its own, which ends with these.
    pub(crate) is_alone: bool,
    /// Where the statement is in its script.
    origin: Option<crate::Position>,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(started: Started, holder: Holder<'a>, state: &'a mut State) -> Self {
        Self { started, holder, state, is_alone: false, origin: None }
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

    /// What the statement has had to say so far, besides its result.
    pub fn notices(&self) -> &[String] {
        &self.state.session.notices
    }

    /// How the session has values written, for [`Value::display_in`].
    pub fn locale(&self) -> &Locale {
        &self.state.session.settings.locale
    }

    /// Runs the statement to its end, and passes over any rows that are left. It fails as computing
    /// one of those does.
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
        let has_row = with_stack(program.course.layout.stack_bytes, || run.next(cx))?;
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
                    if let Type::Char(_) = column.ty() {
                        *value = match column.ty().pad(std::mem::take(value)) {
                            Value::Padded(text) => Value::Text(text),
                            value => value,
                        };
                    }
                }
                Some(Ok(Row { columns, values }))
            }
            ended => {
                self.started.source = Source::Kept(Replay::default());
                let error = self.state.session.interrupts.explain(ended.err()?);
                self.holder.fail();
                Some(Err(self.origin.into_iter().fold(error, crate::Error::within)))
            }
        }
    }
}

impl Drop for Rows<'_> {
    fn drop(&mut self) {
        self.holder.end_statement();
        self.state.end_statement();
        if self.is_alone {
            self.state.session.end_transaction(true);
        }
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("columns", &self.columns()).finish_non_exhaustive()
    }
}
