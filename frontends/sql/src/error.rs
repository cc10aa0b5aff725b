//! The error type, with its SQLSTATE and position.

use std::fmt::{self, Display};

use koda_kernel::ErrorKind as Kernel;

/// The result of running SQL.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A place in the text of a statement or a script. Both numbers count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Position {
    /// The line.
    pub line: u64,
    /// The character of that line.
    pub column: u64,
}

impl Position {
    pub(crate) const START: Self = Self { line: 1, column: 1 };

    /// The same place in a larger text, where this one's text starts at `origin`.
    pub(crate) fn within(self, origin: Self) -> Self {
        let column = if self.line == 1 { origin.column + self.column - 1 } else { self.column };
        Self { line: origin.line + self.line - 1, column }
    }

    /// The same place in the part of its text that starts at `origin`.
    pub(crate) fn since(self, origin: Self) -> Self {
        let column =
            if self.line == origin.line { self.column - origin.column + 1 } else { self.column };
        Self { line: self.line - origin.line + 1, column }
    }

    /// How many bytes of `text` come before it.
    pub fn offset_in(self, text: &str) -> usize {
        let lines = text.split_inclusive('\n').take(self.line.saturating_sub(1) as usize);
        let start: usize = lines.map(str::len).sum();
        let column = text[start..].char_indices().nth(self.column.saturating_sub(1) as usize);
        column.map_or(text.len(), |(offset, _)| start + offset)
    }
}

/// A statement that failed. It displays as its position, message, detail and hint.
#[derive(Clone, Debug)]
pub struct Error(Box<Report>);

#[derive(Clone, Debug)]
struct Report {
    sqlstate: &'static str,
    message: String,
    detail: Option<String>,
    position: Option<Position>,
    hint: Option<String>,
    kernel: Option<Kernel>,
    remedy: Option<Remedy>,
    /// The names of a schema and a table.
    table: Option<[String; 2]>,
    column: Option<String>,
    constraint: Option<String>,
}

/// What the session or its client can do about an error, unknown to the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// The statement has written nothing, and can search again in a newer snapshot.
    SearchAgain,
    /// The client can prepare the statement again.
    PrepareAgain,
}

/// Makes an [`Error`] from the name of a [`state`] and a message.
macro_rules! error {
    ($state:ident, $($message:tt)+) => {
        $crate::Error::new($crate::error::state::$state, format_args!($($message)+))
    };
}

/// Returns an [`Error`], made as by `error!`.
macro_rules! bail {
    ($($error:tt)+) => { return Err(error!($($error)+)) };
}

/// A zero byte joins a schema to a name, and people expect a point there.
pub(crate) fn readable(text: impl Display) -> String {
    text.to_string().replace('\0', ".")
}

impl Error {
    #[cold]
    pub(crate) fn new(sqlstate: &'static str, message: impl Display) -> Self {
        Self(Box::new(Report {
            sqlstate,
            message: readable(message),
            detail: None,
            position: None,
            hint: None,
            kernel: None,
            remedy: None,
            table: None,
            column: None,
            constraint: None,
        }))
    }

    pub(crate) fn conflict() -> Self {
        let message = "could not serialize access due to concurrent update";
        koda_kernel::Error::new(Kernel::Conflict, message).into()
    }

    pub(crate) fn with_hint(mut self, hint: impl Display) -> Self {
        self.0.hint = Some(hint.to_string());
        self
    }

    pub(crate) fn with_remedy(mut self, remedy: Remedy) -> Self {
        self.0.remedy = Some(remedy);
        self
    }

    pub(crate) fn remedy(&self) -> Option<Remedy> {
        self.0.remedy
    }

    /// For [the server](crate::serving): whether a prepared statement would now give other columns.
    #[doc(hidden)]
    pub fn is_stale_plan(&self) -> bool {
        self.0.remedy == Some(Remedy::PrepareAgain)
    }

    pub(crate) fn unsupported(what: impl Display) -> Self {
        error!(FEATURE_NOT_SUPPORTED, "{what} is not supported")
    }

    pub(crate) fn with_detail(mut self, detail: impl Display) -> Self {
        self.0.detail = Some(readable(detail));
        self
    }

    pub(crate) fn of_table(mut self, schema: &str, table: &str) -> Self {
        self.0.table = Some([schema, table].map(String::from));
        self
    }

    pub(crate) fn of_column(mut self, column: &str) -> Self {
        self.0.column = Some(column.into());
        self
    }

    pub(crate) fn of_constraint(mut self, constraint: &str) -> Self {
        self.0.constraint = Some(constraint.into());
        self
    }

    /// Gives it a position, unless it has one.
    pub(crate) fn at(mut self, position: Position) -> Self {
        self.0.position.get_or_insert(position);
        self
    }

    /// For an error in a text that starts at `origin` of a larger one.
    pub(crate) fn within(mut self, origin: Position) -> Self {
        self.0.position = Some(self.0.position.map_or(origin, |own| own.within(origin)));
        self
    }

    /// For an error in a text that the user does not have in front of them.
    pub(crate) fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    /// The five characters by which PostgreSQL knows this kind of error, such as `23505`.
    pub fn sqlstate(&self) -> &'static str {
        self.0.sqlstate
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// More about it, such as the key that was there already.
    pub fn detail(&self) -> Option<&str> {
        self.0.detail.as_deref()
    }

    /// What to do about it.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// The schema of its [`table`](Self::table).
    pub fn schema(&self) -> Option<&str> {
        self.0.table.as_ref().map(|[schema, _]| &**schema)
    }

    /// The table whose constraint, or whose `NOT NULL`, a row has broken.
    pub fn table(&self) -> Option<&str> {
        self.0.table.as_ref().map(|[_, table]| &**table)
    }

    /// The column that refused a null.
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }

    /// The constraint or the unique index that a row has broken.
    pub fn constraint(&self) -> Option<&str> {
        self.0.constraint.as_deref()
    }

    /// Where it is in the statement, or in the script.
    pub fn position(&self) -> Option<Position> {
        self.0.position
    }

    /// The kind of the kernel's error, if that was the cause.
    pub fn kernel_kind(&self) -> Option<Kernel> {
        self.0.kernel
    }

    /// Whether running the whole transaction again may succeed.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self.0.kernel,
            Some(
                Kernel::Conflict
                    | Kernel::Deadlock
                    | Kernel::LockTimeout
                    | Kernel::SnapshotExpired
                    | Kernel::OwnerChanged
            )
        )
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Position { line, column }) = self.0.position {
            write!(f, "line {line}, column {column}: ")?;
        }
        f.write_str(&self.0.message)?;
        self.0.detail.iter().chain(&self.0.hint).try_for_each(|more| write!(f, ": {more}"))
    }
}

impl std::error::Error for Error {}

impl From<koda_kernel::Error> for Error {
    fn from(cause: koda_kernel::Error) -> Self {
        let sqlstate = match cause.kind() {
            Kernel::Conflict | Kernel::OwnerChanged => "40001",
            Kernel::Deadlock => "40P01",
            Kernel::LockTimeout => "55P03",
            Kernel::SnapshotExpired => "72000",
            Kernel::ReadOnly | Kernel::NotLeader => state::READ_ONLY_TRANSACTION,
            Kernel::TableGone => state::UNDEFINED_TABLE,
            Kernel::TableExists => state::DUPLICATE_TABLE,
            Kernel::AreaExists => state::DUPLICATE_OBJECT,
            Kernel::NotFound => state::UNDEFINED_OBJECT,
            Kernel::LimitExceeded => state::PROGRAM_LIMIT_EXCEEDED,
            Kernel::InvalidInput => state::INVALID_PARAMETER_VALUE,
            Kernel::InUse => state::OBJECT_IN_USE,
            Kernel::Forced => state::NOT_IN_PREREQUISITE_STATE,
            Kernel::DiskFull => state::DISK_FULL,
            Kernel::Io | Kernel::AreaOffline => state::IO_ERROR,
            Kernel::Damaged => state::DATA_CORRUPTED,
            Kernel::OutcomeUnknown => "08007",
            Kernel::Closed => "57P01",
            Kernel::Halted => "57P02",
            Kernel::Aborted | Kernel::Cancelled => state::QUERY_CANCELED,
            _ => "XX000",
        };
        let mut error = Self::new(sqlstate, &cause);
        error.0.kernel = Some(cause.kind());
        error
    }
}

impl From<koda_values::Error> for Error {
    fn from(cause: koda_values::Error) -> Self {
        Self::new(cause.kind().sqlstate(), cause)
    }
}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        match cause.kind() {
            std::io::ErrorKind::StorageFull => Self::new(state::DISK_FULL, cause),
            _ => Self::new(state::IO_ERROR, cause),
        }
    }
}

/// SQLSTATEs, by PostgreSQL's names for them.
pub(crate) mod state {
    pub const PROTOCOL_VIOLATION: &str = "08P01";
    pub const FEATURE_NOT_SUPPORTED: &str = "0A000";
    pub const CARDINALITY_VIOLATION: &str = "21000";
    pub const OUT_OF_RANGE: &str = "22003";
    pub const NULL_NOT_ALLOWED: &str = "22004";
    pub const INVALID_USE_OF_ESCAPE: &str = "2200C";
    pub const SEQUENCE_LIMIT_EXCEEDED: &str = "2200H";
    pub const SUBSTRING_ERROR: &str = "22011";
    pub const DIVISION_BY_ZERO: &str = "22012";
    pub const INVALID_FRAME_OFFSET: &str = "22013";
    pub const INVALID_NTILE: &str = "22014";
    pub const INVALID_NTH_VALUE: &str = "22016";
    pub const INVALID_REGULAR_EXPRESSION: &str = "2201B";
    pub const INVALID_LOGARITHM: &str = "2201E";
    pub const INVALID_POWER: &str = "2201F";
    pub const INVALID_LIMIT: &str = "2201W";
    pub const INVALID_OFFSET: &str = "2201X";
    pub const INVALID_ENCODING: &str = "22021";
    pub const INVALID_PARAMETER_VALUE: &str = "22023";
    pub const INVALID_ESCAPE: &str = "22025";
    pub const ARRAY_SUBSCRIPT_ERROR: &str = "2202E";
    pub const INVALID_TEXT: &str = "22P02";
    pub const BAD_COPY_FORMAT: &str = "22P04";
    pub const NOT_NULL_VIOLATION: &str = "23502";
    pub const FOREIGN_KEY_VIOLATION: &str = "23503";
    pub const UNIQUE_VIOLATION: &str = "23505";
    pub const CHECK_VIOLATION: &str = "23514";
    pub const ACTIVE_TRANSACTION: &str = "25001";
    pub const READ_ONLY_TRANSACTION: &str = "25006";
    pub const NO_ACTIVE_TRANSACTION: &str = "25P01";
    pub const IN_FAILED_TRANSACTION: &str = "25P02";
    pub const UNDEFINED_STATEMENT: &str = "26000";
    pub const DEPENDENT_OBJECTS: &str = "2BP01";
    pub const INVALID_TRANSACTION_TERMINATION: &str = "2D000";
    pub const INVALID_CURSOR: &str = "34000";
    pub const INVALID_SAVEPOINT: &str = "3B001";
    pub const INVALID_CATALOG_NAME: &str = "3D000";
    pub const INVALID_SCHEMA_NAME: &str = "3F000";
    pub const INSUFFICIENT_PRIVILEGE: &str = "42501";
    pub const SYNTAX_ERROR: &str = "42601";
    pub const INVALID_NAME: &str = "42602";
    pub const NAME_TOO_LONG: &str = "42622";
    pub const DUPLICATE_COLUMN: &str = "42701";
    pub const AMBIGUOUS_COLUMN: &str = "42702";
    pub const UNDEFINED_COLUMN: &str = "42703";
    pub const UNDEFINED_OBJECT: &str = "42704";
    pub const DUPLICATE_OBJECT: &str = "42710";
    pub const DUPLICATE_ALIAS: &str = "42712";
    pub const AMBIGUOUS_FUNCTION: &str = "42725";
    pub const GROUPING_ERROR: &str = "42803";
    pub const DATATYPE_MISMATCH: &str = "42804";
    pub const WRONG_OBJECT_TYPE: &str = "42809";
    pub const INVALID_FOREIGN_KEY: &str = "42830";
    pub const CANNOT_COERCE: &str = "42846";
    pub const UNDEFINED_FUNCTION: &str = "42883";
    pub const GENERATED_ALWAYS: &str = "428C9";
    pub const RESERVED_NAME: &str = "42939";
    pub const UNDEFINED_TABLE: &str = "42P01";
    pub const UNDEFINED_PARAMETER: &str = "42P02";
    pub const DUPLICATE_CURSOR: &str = "42P03";
    pub const DUPLICATE_DATABASE: &str = "42P04";
    pub const DUPLICATE_STATEMENT: &str = "42P05";
    pub const DUPLICATE_SCHEMA: &str = "42P06";
    pub const DUPLICATE_TABLE: &str = "42P07";
    pub const INVALID_COLUMN_REFERENCE: &str = "42P10";
    pub const INVALID_TABLE_DEFINITION: &str = "42P16";
    pub const INVALID_OBJECT_DEFINITION: &str = "42P17";
    pub const INDETERMINATE_DATATYPE: &str = "42P18";
    pub const INVALID_RECURSION: &str = "42P19";
    pub const WINDOWING_ERROR: &str = "42P20";
    pub const COLLATION_MISMATCH: &str = "42P21";
    pub const DISK_FULL: &str = "53100";
    pub const OUT_OF_MEMORY: &str = "53200";
    pub const CONFIGURATION_LIMIT_EXCEEDED: &str = "53400";
    pub const PROGRAM_LIMIT_EXCEEDED: &str = "54000";
    pub const TOO_COMPLEX: &str = "54001";
    pub const TOO_MANY_COLUMNS: &str = "54011";
    pub const NOT_IN_PREREQUISITE_STATE: &str = "55000";
    pub const OBJECT_IN_USE: &str = "55006";
    pub const CANT_CHANGE_SETTING: &str = "55P02";
    pub const QUERY_CANCELED: &str = "57014";
    pub const CANNOT_CONNECT_NOW: &str = "57P03";
    pub const IO_ERROR: &str = "58030";
    pub const DATA_CORRUPTED: &str = "XX001";
}
