//! A PostgreSQL database as a participant.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use koda_kernel::{Decision, Error, ErrorKind, Result};
use parking_lot::Mutex;
use postgres::Client;
use postgres::error::SqlState;

use crate::{Answer, Participant};

/// Stricter settings of the connection's own are kept.
const BEGIN: &str = "BEGIN ISOLATION LEVEL SERIALIZABLE; \
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'; \
    SELECT set_config('lock_timeout', '10s', true) WHERE current_setting('lock_timeout') = '0'";

type Connect = dyn Fn() -> Result<Client, postgres::Error> + Send + Sync;

/// A database of PostgreSQL 13 or later, whose `max_prepared_transactions` is above 0.
///
/// It keeps a connection for each branch that has been open at once. Branches are serializable, and a
/// wait for a lock ends after 10 seconds unless the connection has a `lock_timeout` of its own.
///
/// PostgreSQL keeps no record of an outcome that is forced by hand, so only a transaction that is still
/// committing can notice one.
pub struct Postgres(Arc<Connections>);

struct Connections {
    connect: Box<Connect>,
    idle: Mutex<Vec<Client>>,
}

/// A transaction on a [`Postgres`]. It dereferences to a client of the `postgres` crate. Do not end the
/// transaction through that.
pub struct PostgresBranch {
    /// There until it is dropped.
    client: Option<Client>,
    is_open: bool,
    home: Arc<Connections>,
}

impl Postgres {
    /// `connect` is called for each connection that is needed.
    pub fn new(
        connect: impl Fn() -> Result<Client, postgres::Error> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Connections { connect: Box::new(connect), idle: Mutex::default() }))
    }

    /// Runs `first` on some connection. An idle one may have died unnoticed, so it must be harmless to repeat.
    fn lend<T>(
        &self,
        first: impl Fn(&mut Client) -> Result<T, postgres::Error>,
    ) -> Result<(PostgresBranch, T), postgres::Error> {
        loop {
            let idle = self.0.idle.lock().pop();
            let was_idle = idle.is_some();
            let mut client = idle.map_or_else(&self.0.connect, Ok)?;
            match first(&mut client) {
                Ok(value) => {
                    return Ok((
                        PostgresBranch {
                            client: Some(client),
                            is_open: false,
                            home: self.0.clone(),
                        },
                        value,
                    ));
                }
                Err(error) if was_idle && is_lost(&error) => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn texts(&self, query: &str) -> Result<Vec<String>> {
        let read = |client: &mut Client| {
            client.query(query, &[])?.iter().map(|row| row.try_get(0)).collect()
        };
        Ok(self.lend(read).map_err(failure)?.1)
    }
}

impl Participant for Postgres {
    type Branch = PostgresBranch;

    fn identity(&self) -> Result<String> {
        let query = "SELECT system_identifier || '-' || oid FROM pg_control_system(), pg_database WHERE datname = current_database()";
        Ok(self.texts(query)?.concat())
    }

    fn begin(&self) -> Result<PostgresBranch> {
        let (mut branch, ()) = self.lend(|client| client.batch_execute(BEGIN)).map_err(failure)?;
        branch.is_open = true;
        Ok(branch)
    }

    /// This also fails if a statement has, when a commit or a prepare would roll back and report success.
    fn has_written(&self, branch: &mut PostgresBranch) -> Result<bool> {
        let row = branch.query_one("SELECT pg_current_xact_id_if_assigned() IS NOT NULL", &[]);
        row.and_then(|row| row.try_get(0)).map_err(failure)
    }

    fn commit(&self, branch: PostgresBranch) -> Result<()> {
        branch.end("COMMIT")
    }

    fn prepare(&self, branch: PostgresBranch, id: &str) -> Result<()> {
        branch.end(&format!("PREPARE TRANSACTION {}", literal(id)))
    }

    fn in_doubt(&self) -> Result<Vec<String>> {
        self.texts("SELECT gid FROM pg_prepared_xacts WHERE database = current_database()")
    }

    fn decide(&self, id: &str, decision: Decision) -> Result<Answer> {
        let verb = if decision == Decision::Commit { "COMMIT" } else { "ROLLBACK" };
        let statement = format!("{verb} PREPARED {}", literal(id));
        // Not repeated: had a lost attempt worked, the next would take that for an operator's doing.
        let (mut link, ()) = self.lend(|client| client.batch_execute("")).map_err(failure)?;
        match link.batch_execute(&statement) {
            Ok(()) => Ok(Answer::Done),
            Err(error) if error.code() == Some(&SqlState::UNDEFINED_OBJECT) => Ok(Answer::Unknown),
            Err(error) => Err(failure(error)),
        }
    }
}

impl PostgresBranch {
    fn end(mut self, statement: &str) -> Result<()> {
        self.batch_execute(statement).map_err(|error| match is_lost(&error) {
            true => Error::new(ErrorKind::OutcomeUnknown, failure(error)),
            false => failure(error),
        })?;
        self.is_open = false;
        Ok(())
    }
}

impl Drop for PostgresBranch {
    fn drop(&mut self) {
        let Some(mut client) = self.client.take() else { return };
        if !self.is_open || client.batch_execute("ROLLBACK").is_ok() {
            self.home.idle.lock().push(client);
        }
    }
}

impl Deref for PostgresBranch {
    type Target = Client;

    fn deref(&self) -> &Client {
        self.client.as_ref().expect("it has not been dropped")
    }
}

impl DerefMut for PostgresBranch {
    fn deref_mut(&mut self) -> &mut Client {
        self.client.as_mut().expect("it has not been dropped")
    }
}

/// These statements take no parameters. This form reads the same under every setting.
fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

/// Whether the connection has ended, and not just the statement.
fn is_lost(error: &postgres::Error) -> bool {
    use postgres::error::Severity::{Fatal, Panic};
    error.as_db_error().is_none_or(|error| matches!(error.parsed_severity(), Some(Fatal | Panic)))
}

fn failure(error: postgres::Error) -> Error {
    let Some(refusal) = error.as_db_error() else {
        let cause =
            std::error::Error::source(&error).map(|cause| format!(": {cause}")).unwrap_or_default();
        return Error::new(ErrorKind::Io, format_args!("PostgreSQL: {error}{cause}"));
    };
    let kind = match *refusal.code() {
        SqlState::T_R_SERIALIZATION_FAILURE | SqlState::T_R_DEADLOCK_DETECTED => {
            ErrorKind::Deadlock
        }
        SqlState::LOCK_NOT_AVAILABLE => ErrorKind::LockTimeout,
        SqlState::IN_FAILED_SQL_TRANSACTION => ErrorKind::Aborted,
        SqlState::DISK_FULL => ErrorKind::DiskFull,
        _ => ErrorKind::Io,
    };
    let hint = refusal.hint().map(|hint| format!(" {hint}")).unwrap_or_default();
    Error::new(
        kind,
        format_args!(
            "PostgreSQL: {} (SQLSTATE {}).{hint}",
            refusal.message(),
            refusal.code().code()
        ),
    )
}

impl fmt::Debug for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Postgres").finish_non_exhaustive()
    }
}

impl fmt::Debug for PostgresBranch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PostgresBranch").finish_non_exhaustive()
    }
}
