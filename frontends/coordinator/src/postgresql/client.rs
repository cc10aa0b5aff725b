//! All that is known of the client library, so that another release of it needs only another
//! `impl`.

use koda_kernel::{Error, ErrorKind};
use postgres::SimpleQueryMessage;
use postgres::error::Severity::{Fatal, Panic};

/// A connection that a [`Postgres`](crate::Postgres) can work through. So far that is the `Client`
/// of the crate `postgres`, version 0.19. Other crates cannot implement it.
pub trait PostgresClient: Sealed {}

/// Keeps other crates from implementing [`PostgresClient`].
pub trait Sealed: Send + 'static {
    /// Returns the first column of each row, as text.
    fn run_statements(&mut self, statements: &str) -> Result<Vec<String>, Failure>;
}

/// Why statements have not run.
pub struct Failure {
    message: String,
    /// The SQLSTATE, if it was the server that refused.
    pub(super) state: Option<String>,
    /// Whether the connection has ended, and not just the statement.
    pub(super) is_lost: bool,
}

impl Failure {
    pub(super) fn of_connection(error: &dyn std::error::Error) -> Self {
        let cause = error.source().map(|cause| format!(": {cause}")).unwrap_or_default();
        Self { message: format!("{error}{cause}"), state: None, is_lost: true }
    }

    pub(super) fn into_error(self) -> Error {
        let kind = match self.state.as_deref() {
            // A failure to serialize, and a deadlock.
            Some("40001" | "40P01") => ErrorKind::Deadlock,
            Some("55P03") => ErrorKind::LockTimeout,
            // An earlier statement has failed.
            Some("25P02") => ErrorKind::Aborted,
            Some("53100") => ErrorKind::DiskFull,
            _ => ErrorKind::Io,
        };
        Error::new(kind, format_args!("PostgreSQL: {}", self.message))
    }
}

impl PostgresClient for postgres::Client {}

impl Sealed for postgres::Client {
    fn run_statements(&mut self, statements: &str) -> Result<Vec<String>, Failure> {
        let messages = self.simple_query(statements).map_err(|error| {
            let Some(refusal) = error.as_db_error() else { return Failure::of_connection(&error) };
            let hint = refusal.hint().map(|hint| format!(" {hint}")).unwrap_or_default();
            let state = refusal.code().code();
            Failure {
                message: format!("{} (SQLSTATE {state}).{hint}", refusal.message()),
                state: Some(state.to_owned()),
                is_lost: matches!(refusal.parsed_severity(), Some(Fatal | Panic)),
            }
        })?;
        let first_column = |message: &SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => row.try_get(0).ok().flatten().map(str::to_owned),
            _ => None,
        };
        Ok(messages.iter().filter_map(first_column).collect())
    }
}
