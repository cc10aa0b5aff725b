//! Prepared statements.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use crate::exec::Context;
use crate::program::Program;
use crate::reuse::Reusable;
use crate::syntax::{self, Command, Control, Request};
use crate::{Column, Result, Type};

/// A statement that has been checked and planned, from
/// [`Session::prepare`](crate::Session::prepare).
///
/// Any session on the same database can run it. It is planned again when a table that it uses has
/// been altered, and may then give other columns than it first told of.
pub struct Statement {
    text: String,
    parameters: Vec<Type>,
    columns: Option<Arc<[Column]>>,
    pub(crate) ready: Ready,
    size_bytes: usize,
    has_fixed_columns: bool,
}

pub enum Ready {
    Program(Latest),
    Control(Arc<Control>),
    /// These two are read again each time.
    Text,
    Copy,
}

/// The plan that any session has last made for a statement.
pub struct Latest(Mutex<Arc<Program>>);

impl Latest {
    #[inline]
    pub fn get(&self) -> Arc<Program> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set(&self, program: Arc<Program>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = program;
    }
}

impl Statement {
    pub(crate) fn new(
        text: &str,
        declared: &[Type],
        reusable: &mut Reusable,
        cx: &mut Context<'_>,
    ) -> Result<Self> {
        reusable.follow(&cx.state.session.settings);
        if let Some(program) = reusable.prepared(text, declared)
            && program.is_current(cx)?
        {
            return Ok(Self::of_program(text, program));
        }
        let parsed = syntax::statement(text)?;
        Ok(match &*parsed {
            Command::Data { .. } => {
                let types = declared.iter().map(|ty| ty.unlimited()).collect();
                let program = Program::new(text, &parsed, types, cx)?;
                reusable.keep_prepared(text, declared, &program);
                Self::of_program(text, program)
            }
            Command::Control(control @ Control::Request(Request::Declare { query, .. })) => {
                let own = Self::new(&query.text, declared, reusable, cx);
                let parameters = own.map_err(|error| error.within(query.at))?.parameters;
                Self { parameters, ..Self::of_control(text, control) }
            }
            Command::Control(control) => Self::of_control(text, control),
            Command::Copy(_) => Self::bare(text, Ready::Copy),
            Command::Define { .. } => Self::bare(text, Ready::Text),
        })
    }

    fn bare(text: &str, ready: Ready) -> Self {
        Self {
            text: text.into(),
            parameters: Vec::new(),
            columns: None,
            ready,
            size_bytes: text.len(),
            has_fixed_columns: false,
        }
    }

    fn of_program(text: &str, program: Arc<Program>) -> Self {
        Self {
            parameters: program.parameters.clone(),
            columns: program.columns.clone().filter(|_| program.copy.is_none()),
            size_bytes: program.size_bytes + size_of_val(&program.parameters[..]),
            ..Self::bare(text, Ready::Program(Latest(program.into())))
        }
    }

    pub(crate) fn of_control(text: &str, control: &Control) -> Self {
        let columns =
            if let Control::Show(name) = control { Some(shown_column(&name.text)) } else { None };
        Self { columns, ..Self::bare(text, Ready::Control(control.clone().into())) }
    }

    pub(crate) fn has_control(&self) -> bool {
        matches!(self.ready, Ready::Control(_))
    }

    pub(crate) fn request(&self) -> Option<&Request> {
        let Ready::Control(control) = &self.ready else { return None };
        if let Control::Request(request) = &**control { Some(request) } else { None }
    }

    pub(crate) fn with_columns(self, columns: Option<Arc<[Column]>>) -> Self {
        Self { columns, ..self }
    }

    pub(crate) fn allows(&self, program: &Program) -> bool {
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

/// For [the server](crate::serving).
#[doc(hidden)]
impl Statement {
    /// Makes it fail with `0A000` where it would give columns of other types than it first told of.
    #[must_use]
    pub fn with_fixed_columns(self) -> Self {
        Self { has_fixed_columns: true, ..self }
    }

    /// Whether it is a `COPY ... FROM STDIN`.
    pub fn takes_input(&self) -> bool {
        matches!(self.ready, Ready::Copy)
    }

    /// Of its text, that of its views, and its constants. Its memory grows with this.
    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Statement").field(&self.text).finish()
    }
}

pub fn shown_column(setting: &str) -> Arc<[Column]> {
    [Column::new(crate::settings::spelled(setting).into(), Type::Text)].into()
}

/// What can be run: a `&str`, a `&String` or a `&`[`Statement`].
#[derive(Clone, Copy, Debug)]
pub struct Sql<'a> {
    pub(crate) text: &'a str,
    pub(crate) prepared: Option<&'a Statement>,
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
