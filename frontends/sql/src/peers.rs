//! What a server tells a session of its users and its other sessions.

use std::net::SocketAddr;
use std::time::SystemTime;

use koda_kernel::Database;

use crate::catalog::Oid;

/// The role that each session has for itself. It is shown as the owner of everything.
pub const OWNER: Oid = Oid(10);
/// The owner of the schema `public`, by which `pg_dump` knows that it is as it came.
pub const DATABASE_OWNER: (Oid, &str) = (Oid(6171), "pg_database_owner");

/// A server, as its sessions see it.
pub trait Peers: Send + Sync {
    /// Each user's name, and whether it only reads. The error says why they cannot be read.
    fn users(&self, db: &Database) -> Result<Vec<(String, bool)>, String>;

    /// Those that have logged in.
    fn sessions(&self) -> Vec<Peer>;

    /// Cancels a session's statement, and perhaps ends it too. Returns whether there is such a one.
    fn stop(&self, id: u32, ends: bool) -> bool;
}

/// A row of `pg_stat_activity`.
#[derive(Debug)]
pub struct Peer {
    /// Its `pg_backend_pid()`.
    pub id: u32,
    /// The name that it logged in by.
    pub user: String,
    /// The name that it asked for.
    pub database: String,
    /// The name that it gave as it connected.
    pub application: String,
    /// None on the Unix socket.
    pub address: Option<SocketAddr>,
    /// When it logged in.
    pub connected: SystemTime,
    /// When it came to its present state.
    pub changed: SystemTime,
    /// In PostgreSQL's words.
    pub state: &'static str,
    /// The start of its latest statement.
    pub query: String,
}

impl Peer {
    /// Whether this session may watch and stop `other`. Only the database's owner can use the Unix
    /// socket, and so is what PostgreSQL calls a superuser.
    pub(crate) fn oversees(&self, other: &Self) -> bool {
        self.user == other.user || self.address.is_none()
    }
}
