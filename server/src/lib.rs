//! Serves a koda database over the PostgreSQL protocol, to other processes in any language.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! let db = koda_kernel::Database::open(folder.path().join("shop.koda"))?;
//! let server = koda_server::Options::new().start(&db)?;
//! println!("psql -h {}", server.socket_dir().display());
//! // The application goes on using `db`, beside the server's clients.
//! server.stop();
//! db.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each connection has a thread, which reads its socket, runs its SQL and writes the answer. So a
//! message costs no hand-over, and one that waits holds up nobody else.

// | Module | Does |
// |---|---|
// | `supervisor` | Accepts connections, and sees to those that cannot look up from their work |
// | `socket`, `tls`, `channel` | Turn bytes into messages and back |
// | `startup`, `scram` | Let a client in |
// | `connection` | Answers its messages with a `koda_sql::Session` |

mod channel;
mod connection;
mod connection_table;
mod error;
mod fault;
mod options;
mod scram;
mod server;
mod shared;
mod socket;
mod startup;
mod supervisor;
mod tls;
mod users;
mod values;

pub use error::{Error, ErrorKind, Result};
pub use options::Options;
pub use server::Server;
pub use users::Users;
