//! A PostgreSQL database as a participant.

mod client;
mod ticket;

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use koda_kernel::{Decision, Error, ErrorKind, Result};
use parking_lot::Mutex;

use crate::{Answer, Participant};
use client::Failure;
pub use client::PostgresClient;

/// The SQLSTATE for an id that nothing is prepared under.
const UNDEFINED_OBJECT: &str = "42704";

/// A database of PostgreSQL 13 or later, whose `max_prepared_transactions` is above 0.
///
/// The branches in one database take turns, whichever coordinator they belong to: that makes each
/// whole transaction serializable. A wait for a turn or for a lock ends after 10 seconds, unless
/// the connection has a `lock_timeout` of its own. It keeps a connection for each branch that has
/// been open or waiting at once.
///
/// PostgreSQL keeps no record of an outcome that is forced by hand, so only a transaction that is
/// still committing can notice one.
///
/// # Errors
///
/// A failure to serialize is a [`Deadlock`](ErrorKind::Deadlock), and a branch in which a statement
/// has failed is [`Aborted`](ErrorKind::Aborted). [`LockTimeout`](ErrorKind::LockTimeout) and
/// [`DiskFull`](ErrorKind::DiskFull) mean what they do in the kernel. A connection that is lost in
/// a commit gives [`OutcomeUnknown`](ErrorKind::OutcomeUnknown), and all else is
/// [`Io`](ErrorKind::Io).
pub struct Postgres<C: PostgresClient>(Arc<Connections<C>>);

struct Connections<C> {
    connect: Box<dyn Fn() -> Result<C, Failure> + Send + Sync>,
    idle: Mutex<Vec<C>>,
}

/// A transaction on a [`Postgres`]. It dereferences to its client. Do not end the transaction
/// through that.
pub struct PostgresBranch<C: PostgresClient> {
    /// There until it is dropped.
    client: Option<C>,
    is_open: bool,
    home: Arc<Connections<C>>,
}

impl<C: PostgresClient> Postgres<C> {
    /// `connect` is called for each connection that is needed.
    pub fn new<E: std::error::Error>(
        connect: impl Fn() -> Result<C, E> + Send + Sync + 'static,
    ) -> Self {
        let connect = Box::new(move || connect().map_err(|error| Failure::of_connection(&error)));
        Self(Arc::new(Connections { connect, idle: Mutex::default() }))
    }

    /// Runs `first` on some connection. An idle one may have died unnoticed, so it must be harmless
    /// to repeat.
    fn lend(&self, first: &str) -> Result<(PostgresBranch<C>, Vec<String>)> {
        loop {
            let idle = self.0.idle.lock().pop();
            let was_idle = idle.is_some();
            let mut client = idle.map_or_else(&self.0.connect, Ok).map_err(Failure::into_error)?;
            match client.run_statements(first) {
                Ok(rows) => {
                    let client = Some(client);
                    let home = self.0.clone();
                    return Ok((PostgresBranch { client, is_open: false, home }, rows));
                }
                Err(failure) if was_idle && failure.is_lost => {}
                Err(failure) => return Err(failure.into_error()),
            }
        }
    }
}

impl<C: PostgresClient> Participant for Postgres<C> {
    type Branch = PostgresBranch<C>;

    fn identity(&self) -> Result<String> {
        let query = "SELECT system_identifier || '-' || oid FROM pg_control_system(), pg_database WHERE datname = current_database()";
        Ok(self.lend(query)?.1.concat())
    }

    fn begin(&self) -> Result<Self::Branch> {
        let explain = |error: Error| match error.kind() {
            ErrorKind::LockTimeout => Error::new(
                error.kind(),
                format_args!("{error} Another branch in that database is open or in doubt"),
            ),
            _ => error,
        };
        let (mut branch, _) = self.lend(&ticket::begin_statements()).map_err(explain)?;
        branch.is_open = true;
        Ok(branch)
    }

    /// This also fails if a statement has, when a commit or a prepare would roll back and report
    /// success.
    fn has_written(&self, branch: &mut Self::Branch) -> Result<bool> {
        let rows =
            branch.run_statements("SELECT 1 WHERE pg_current_xact_id_if_assigned() IS NOT NULL");
        rows.map(|rows| !rows.is_empty()).map_err(Failure::into_error)
    }

    fn commit(&self, branch: Self::Branch) -> Result<()> {
        branch.end("COMMIT")
    }

    fn prepare(&self, branch: Self::Branch, id: &str) -> Result<()> {
        branch.end(&format!("PREPARE TRANSACTION {}", literal(id)))
    }

    fn in_doubt(&self) -> Result<Vec<String>> {
        Ok(self.lend("SELECT gid FROM pg_prepared_xacts WHERE database = current_database()")?.1)
    }

    fn decide(&self, id: &str, decision: Decision) -> Result<Answer> {
        let verb = if decision == Decision::Commit { "COMMIT" } else { "ROLLBACK" };
        // Not repeated: had a lost attempt worked, the next would take that for an operator's
        // doing.
        let (mut link, _) = self.lend("")?;
        match link.run_statements(&format!("{verb} PREPARED {}", literal(id))) {
            Ok(_) => Ok(Answer::Done),
            Err(failure) if failure.state.as_deref() == Some(UNDEFINED_OBJECT) => {
                Ok(Answer::Unknown)
            }
            Err(failure) => Err(failure.into_error()),
        }
    }
}

impl<C: PostgresClient> PostgresBranch<C> {
    fn end(mut self, statement: &str) -> Result<()> {
        self.run_statements(statement).map_err(|failure| match failure.is_lost {
            true => Error::new(ErrorKind::OutcomeUnknown, failure.into_error()),
            false => failure.into_error(),
        })?;
        self.is_open = false;
        Ok(())
    }
}

impl<C: PostgresClient> Drop for PostgresBranch<C> {
    fn drop(&mut self) {
        let Some(mut client) = self.client.take() else { return };
        if !self.is_open || client.run_statements("ROLLBACK").is_ok() {
            self.home.idle.lock().push(client);
        }
    }
}

impl<C: PostgresClient> Deref for PostgresBranch<C> {
    type Target = C;

    fn deref(&self) -> &C {
        self.client.as_ref().expect("it has not been dropped")
    }
}

impl<C: PostgresClient> DerefMut for PostgresBranch<C> {
    fn deref_mut(&mut self) -> &mut C {
        self.client.as_mut().expect("it has not been dropped")
    }
}

/// These statements take no parameters. This form reads the same under every setting.
fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

impl<C: PostgresClient> fmt::Debug for Postgres<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Postgres").finish_non_exhaustive()
    }
}

impl<C: PostgresClient> fmt::Debug for PostgresBranch<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PostgresBranch").finish_non_exhaustive()
    }
}
