//! A server's settings.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use koda_sql::outside::Source;

/// One of SQL's isolation levels, for [`Options::default_isolation`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IsolationLevel {
    /// Each statement reads one snapshot. It is PostgreSQL's default.
    ReadCommitted,
    /// The whole transaction reads one snapshot, and the first to change a row wins.
    RepeatableRead,
    /// Transactions behave as if they ran one at a time.
    #[default]
    Serializable,
}

impl IsolationLevel {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::ReadCommitted => "read committed",
            Self::RepeatableRead => "repeatable read",
            Self::Serializable => "serializable",
        }
    }
}

/// How to [start](Self::start) a server.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) socket_dir: Option<PathBuf>,
    pub(crate) address: Option<SocketAddr>,
    pub(crate) certificate_and_key: Option<(PathBuf, PathBuf)>,
    pub(crate) max_connections: usize,
    pub(crate) max_message_bytes: usize,
    pub(crate) default_isolation: IsolationLevel,
    pub(crate) statement_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) drain_timeout: Duration,
    pub(crate) slow_statement: Duration,
    pub(crate) metrics_address: Option<SocketAddr>,
    pub(crate) outside: Vec<Arc<dyn Source>>,
}

impl Options {
    /// A Unix socket in the database's folder, and no TCP.
    pub fn new() -> Self {
        Self {
            socket_dir: None,
            address: None,
            certificate_and_key: None,
            max_connections: 500,
            max_message_bytes: 64 << 20,
            default_isolation: IsolationLevel::default(),
            statement_timeout: Duration::ZERO,
            idle_timeout: Duration::from_secs(600),
            drain_timeout: Duration::from_secs(10),
            slow_statement: Duration::from_secs(1),
            metrics_address: None,
            outside: Vec::new(),
        }
    }

    /// The folder for the socket `.s.PGSQL.5432`, which is made if it is missing. Only this
    /// process's user can connect there, under any user name and with no password.
    pub fn socket_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { socket_dir: Some(dir.into()), ..self }
    }

    /// Also listens on TCP, for [users](crate::Users) with a password. Beyond loopback that needs
    /// [`tls`](Self::tls). With port 0, the system [chooses one](crate::Server::address).
    pub fn listen(self, address: SocketAddr) -> Self {
        Self { address: Some(address), ..self }
    }

    /// Makes every TCP client use TLS. The files are PEM, and `certificate` may hold a chain. Only
    /// the key's owner may have access to it, or if that is root, its group may also read it.
    pub fn tls(self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { certificate_and_key: Some((certificate.into(), key.into())), ..self }
    }

    /// The most sessions at once. The default is 500.
    pub fn max_connections(self, count: usize) -> Self {
        Self { max_connections: count, ..self }
    }

    /// The largest message that a client may send. The default is 64 MiB, and the most is 1 GiB.
    pub fn max_message_bytes(self, bytes: u64) -> Self {
        Self { max_message_bytes: bytes.min(1 << 30) as usize, ..self }
    }

    /// Each session's `default_transaction_isolation`, unless its database or its client sets
    /// another. The default is serializable.
    pub fn default_isolation(self, level: IsolationLevel) -> Self {
        Self { default_isolation: level, ..self }
    }

    /// Each session's `statement_timeout`, until it sets its own. Zero, the default, is no limit.
    pub fn statement_timeout(self, limit: Duration) -> Self {
        Self { statement_timeout: limit, ..self }
    }

    /// Each session's `idle_in_transaction_session_timeout`, until it sets its own: how long a
    /// client may neither send nor read while it is in a transaction or has rows to take. The
    /// default is 10 minutes, and zero is no limit.
    pub fn idle_timeout(self, limit: Duration) -> Self {
        Self { idle_timeout: limit, ..self }
    }

    /// How long [stopping](crate::Server::stop) waits for open transactions. The default is 10
    /// seconds.
    pub fn drain_timeout(self, limit: Duration) -> Self {
        Self { drain_timeout: limit, ..self }
    }

    /// Logs each statement that takes this long, without its values, as a `tracing` event of the
    /// target `koda_server::log`. The default is a second, and zero logs none.
    pub fn slow_statement(self, limit: Duration) -> Self {
        Self { slow_statement: limit, ..self }
    }

    /// Lets every user read the [outside relations](koda_sql::outside) of these sources. The default
    /// is none.
    pub fn outside(self, sources: impl IntoIterator<Item = Arc<dyn Source>>) -> Self {
        Self { outside: sources.into_iter().collect(), ..self }
    }

    /// Answers HTTP there, with Prometheus's metrics at `/metrics` and a check at `/health`. It has
    /// no password and no TLS, so prefer loopback. With port 0, the system
    /// [chooses one](crate::Server::metrics_address).
    pub fn metrics(self, address: SocketAddr) -> Self {
        Self { metrics_address: Some(address), ..self }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
