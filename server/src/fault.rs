//! What a client is told when something goes wrong.

use std::fmt::Display;

use koda_sql::serving::Severity;
use pgwire::messages::response::{ErrorResponse, NoticeResponse};

pub const CONNECTION_FAILURE: &str = "08006";
pub const PROTOCOL_VIOLATION: &str = "08P01";
pub const FEATURE_NOT_SUPPORTED: &str = "0A000";
pub const INVALID_ENCODING: &str = "22021";
pub const INVALID_BINARY: &str = "22P03";
pub const BAD_COPY_FORMAT: &str = "22P04";
pub const IDLE_TIMEOUT: &str = "25P03";
pub const INVALID_AUTHORIZATION: &str = "28000";
pub const INVALID_PASSWORD: &str = "28P01";
pub const UNDEFINED_PORTAL: &str = "34000";
pub const SERIALIZATION_FAILURE: &str = "40001";
pub const DUPLICATE_PORTAL: &str = "42P03";
pub const TOO_MANY_CONNECTIONS: &str = "53300";
pub const LIMIT_EXCEEDED: &str = "54000";
pub const NOT_IN_PREREQUISITE_STATE: &str = "55000";
pub const QUERY_CANCELED: &str = "57014";
pub const SHUTDOWN: &str = "57P01";
pub const INTERNAL_ERROR: &str = "XX000";

pub type Outcome<T = ()> = Result<T, Fault>;

#[derive(Clone, Debug)]
pub struct Fault(Box<Report>);

#[derive(Clone, Debug, Default)]
struct Report {
    is_fatal: bool,
    sqlstate: &'static str,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    /// Where in the query the error is, in characters from 1.
    position: Option<usize>,
    /// The function of PostgreSQL's that gives this error, where drivers go by that.
    routine: Option<&'static str>,
    /// The schema, table, column and constraint that it is about.
    subject: [Option<String>; 4],
    /// For the log, the statement without its values.
    statement: Option<String>,
}

impl Fault {
    /// The session goes on.
    #[cold]
    pub fn error(sqlstate: &'static str, message: impl Display) -> Self {
        Self(Report { sqlstate, message: message.to_string(), ..Report::default() }.into())
    }

    /// The connection ends.
    pub fn fatal(sqlstate: &'static str, message: impl Display) -> Self {
        Self::error(sqlstate, message).made_fatal()
    }

    pub fn made_fatal(mut self) -> Self {
        self.0.is_fatal = true;
        self
    }

    pub fn shutdown() -> Self {
        Self::fatal(SHUTDOWN, "terminating connection because the server is stopping")
    }

    /// For an error in the statement that starts `offset` bytes into `query`.
    pub fn in_query(error: koda_sql::Error, query: &str, offset: usize) -> Self {
        let end = error.position().map(|at| offset + at.offset_in(&query[offset..]));
        let mut fault = Self::from(error);
        fault.0.position = end.map(|end| query[..end].chars().count() + 1);
        fault
    }

    pub fn with_detail(mut self, detail: impl Display) -> Self {
        self.0.detail = Some(detail.to_string());
        self
    }

    pub fn is_fatal(&self) -> bool {
        self.0.is_fatal
    }

    pub fn of_statement(mut self, redacted: String) -> Self {
        self.0.statement = Some(redacted);
        self
    }

    pub fn statement(&self) -> Option<&str> {
        self.0.statement.as_deref()
    }

    pub fn sqlstate(&self) -> &'static str {
        self.0.sqlstate
    }

    /// It may quote a user's values, so it is only for the client.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn response(&self) -> ErrorResponse {
        ErrorResponse::new(self.fields(if self.0.is_fatal { "FATAL" } else { "ERROR" }))
    }

    fn fields(&self, severity: &str) -> Vec<(u8, String)> {
        let Report { sqlstate, message, detail, hint, position, routine, subject, .. } = &*self.0;
        let position = position.map(|position| position.to_string());
        let fields = [
            (b'S', Some(severity)),
            (b'V', Some(severity)),
            (b'C', Some(*sqlstate)),
            (b'M', Some(message.as_str())),
            (b'D', detail.as_deref()),
            (b'H', hint.as_deref()),
            (b'P', position.as_deref()),
            (b's', subject[0].as_deref()),
            (b't', subject[1].as_deref()),
            (b'c', subject[2].as_deref()),
            (b'n', subject[3].as_deref()),
            (b'R', *routine),
        ];
        // A zero would end its field.
        fields
            .into_iter()
            .filter_map(|(tag, text)| Some((tag, text?.replace('\0', "\\0"))))
            .collect()
    }
}

pub fn notice(severity: Severity, message: &str) -> NoticeResponse {
    let (sqlstate, severity) =
        if severity == Severity::Notice { ("00000", "NOTICE") } else { ("01000", "WARNING") };
    NoticeResponse::new(Fault::error(sqlstate, message).fields(severity))
}

impl From<koda_sql::Error> for Fault {
    fn from(error: koda_sql::Error) -> Self {
        use koda_kernel::ErrorKind::{Closed, Halted};
        let mut fault = Self::error(error.sqlstate(), error.message());
        fault.0.detail = error.detail().map(Into::into);
        fault.0.hint = error.hint().map(Into::into);
        let subject = [error.schema(), error.table(), error.column(), error.constraint()];
        fault.0.subject = subject.map(|name| name.map(Into::into));
        fault.0.routine = error.is_stale_plan().then_some("RevalidateCachedQuery");
        fault.0.is_fatal = matches!(error.kernel_kind(), Some(Closed | Halted));
        fault
    }
}

impl From<std::io::Error> for Fault {
    fn from(cause: std::io::Error) -> Self {
        Self::fatal(CONNECTION_FAILURE, format_args!("the connection failed: {cause}"))
    }
}

impl From<pgwire::error::PgWireError> for Fault {
    fn from(cause: pgwire::error::PgWireError) -> Self {
        Self::fatal(PROTOCOL_VIOLATION, format_args!("a message is malformed: {cause}"))
    }
}
