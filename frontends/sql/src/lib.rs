//! SQL, in PostgreSQL's dialect, over the koda storage kernel.
//!
//! A [`Session`] runs statements on a [`Database`](koda_kernel::Database), one at a time. Give each
//! thread a session of its own.
//!
//! ```
//! use koda_kernel::Database;
//! use koda_sql::Session;
//!
//! let mut session = Session::new(&Database::in_memory()?);
//! session.execute("CREATE TABLE stock (item text PRIMARY KEY, count integer NOT NULL)", &[])?;
//!
//! let insert = session.prepare("INSERT INTO stock VALUES ($1, $2)")?;
//! session.execute(&insert, &["pears".into(), 5.into()])?;
//! let again = session.execute(&insert, &["pears".into(), 6.into()]);
//! assert_eq!(again.unwrap_err().sqlstate(), "23505");
//!
//! for row in session.query("SELECT item, count FROM stock WHERE count > $1", &[0.into()])? {
//!     let row = row?;
//!     assert_eq!((row.get::<&str>(0)?, row.get::<i32>("count")?), ("pears", 5));
//! }
//! # Ok::<(), koda_sql::Error>(())
//! ```
//!
//! # Errors
//!
//! There is one [`Error`], and its [`sqlstate`](Error::sqlstate) tells the cause as PostgreSQL
//! would. Any call that runs or prepares SQL can give these:
//!
//! | SQLSTATE | Cause | What to do |
//! |---|---|---|
//! | `42...`, `0A000` | The statement is wrong, or is not supported | Mend it, at its [`position`](Error::position) |
//! | `22...`, `23...` | A value does not fit, or breaks a constraint | Mend the data |
//! | `08P01` | There are too many or too few parameters | |
//! | `25...` | It is not allowed in this transaction, which may be read-only or have failed | `ROLLBACK` |
//! | `40001`, `40P01`, `55P03`, `72000` | A conflict with another's commit, a deadlock, a lock's time-out or an expired snapshot | [Run the transaction again](Error::is_retryable) |
//! | `57014` | It was [cancelled](Canceller), or ran out of time | |
//! | `53...`, `54...` | The disk is full, or a limit was passed | |
//! | `08007` | The disk failed during a commit, which may or may not have happened | Open the database again, and look |
//! | `57P01`, `57P02`, `58030`, `XX001` | The database is closed or halted, the disk failed, or data is damaged | See [`kernel_kind`](Error::kernel_kind) |
//!
//! A statement that fails leaves nothing behind, but for the numbers that it took from sequences.

// Each module imports only from those before it in this list. A statement passes through the four
// stages.
//
// | Module | Job |
// |---|---|
// | `error`, `limits`, `ledger`, `strings`, `types`, `copy`, `outside` | What all of them use |
// | `syntax` | **Stage 1.** A command, from text |
// | `cancel`, `settings`, `deferred`, `access`, `catalog`, `advisory`, `notifications`, `peers`, `pending`, `state` | What a session and its transaction have |
// | `functions`, `system`, `expr`, `logical` | What a query can be made of |
// | `bind` | **Stage 2.** A logical query, with its names and types settled |
// | `plan` | **Stage 3.** A tree of nodes |
// | `exec` | **Stage 4.** Rows, and changes to rows |
// | `program`, `ddl` | A statement that has been through the stages, and changes to the catalogue |
// | `literals`, `reuse`, `statement` | Plans that are kept, which spare the first three stages |
// | `block`, `rows`, `job`, `script`, `session` | The transaction or snapshot that a statement runs in |
// | `verify`, `dumping`, `export` | Checks and copies of all that is stored |

#[macro_use]
mod error;

mod access;
mod advisory;
mod bind;
mod block;
mod cancel;
mod catalog;
mod column;
mod copy;
mod ddl;
mod deferred;
#[doc(hidden)]
pub mod dumping;
mod exec;
mod export;
mod expr;
mod functions;
mod job;
mod ledger;
mod limits;
mod literals;
mod logical;
mod notifications;
pub mod outside;
mod peers;
mod pending;
mod plan;
mod program;
mod reuse;
mod rows;
mod script;
mod session;
mod settings;
mod state;
mod statement;
mod strings;
mod syntax;
mod system;
mod tuning;
mod types;
mod verify;

pub use block::TransactionStatus;
pub use cancel::Canceller;
pub use catalog::describe::{ColumnDescription, Description, Part};
pub use column::Column;
pub use copy::CopyFormat;
pub use error::{Error, Position, Result};
pub use export::{Dumped, dump};
#[doc(hidden)]
pub use functions::{Signature, signatures};
pub use koda_values::{
    Array, Date, FromValue, Inet, Interval, Jsonb, Label, Locale, Numeric, Rounding, Time,
    Timestamp, TimestampTz, Uuid, Value,
};
pub use notifications::Notification;
pub use rows::{ColumnIndex, Outcome, Row, Rows};
pub use script::{Piece, Script};
pub use session::{Session, Within};
pub use statement::{Sql, Statement};
pub use syntax::Kind;
#[doc(hidden)]
pub use types::Generic;
pub use types::{Clock, Element, Enumeration, Type};
pub use verify::{Verification, verify};

/// What `koda-server` needs, along with the hidden methods of the other types. None of it is part
/// of the public API, and it may change in any release.
#[doc(hidden)]
pub mod serving {
    pub use crate::block::Moment;
    pub use crate::peers::{Peer, Peers};
    pub use crate::script::statements;
    pub use crate::session::CopyInput;
    pub use crate::session::{SettingsMark, Suspended};
    pub use crate::settings::Severity;
}

/// A name as it must be written in SQL: in double quotes, unless it reads the same without.
pub fn quote_name(name: &str) -> String {
    syntax::quoted(name).into_owned()
}
