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

// The modules, bottom up. Each imports only from the groups before its own.

mod counters; // What the server counts.
mod error; // Errors for the program that runs the server.
mod fault; // Errors for clients.
mod options; // The settings.
mod saslprep; // The form of a password that is hashed.
mod turns; // When each try at a password may be checked.

mod scram; // The password exchange.
mod throttle; // Makes tries at a password wait for their turns.

mod socket; // Unix and TCP sockets.
mod users; // Who may connect over TCP.

mod connection_table; // The connections, as other threads see them.
mod source; // Where the database comes from.
mod tls; // Certificates, and TLS over a socket.

mod channel; // Turns bytes into messages and back.
mod shared; // What all threads share.

mod log; // Connections, errors and slow statements, without users' values.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod monitoring; // Metrics and a health check. It is public only for `koda stats`.
mod reported; // The settings that a client is kept told of.
mod values; // Values in PostgreSQL's text and binary forms.

mod startup; // Authenticates a client, and makes its session.

mod connection; // Answers a client's messages with a `koda_sql::Session`.

mod supervisor; // Accepts connections, and enforces time-outs and hang-ups.

mod server; // Starts and stops it all.

pub use error::{Error, ErrorKind, Result};
pub use options::{IsolationLevel, Options};
pub use server::Server;
pub use users::Users;
