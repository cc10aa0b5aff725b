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
//! | `40P01`, `55P03`, `72000` | A deadlock, a lock's time-out or an expired snapshot | [Run the transaction again](Error::is_retryable) |
//! | `57014` | It was [cancelled](Canceller), or ran out of time | |
//! | `53...`, `54...` | The disk is full, or a limit was passed | |
//! | `08007` | The disk failed during a commit, which may or may not have happened | Open the database again, and look |
//! | `57P01`, `57P02`, `58030`, `XX001` | The database is closed or halted, the disk failed, or data is damaged | See [`kernel_kind`](Error::kernel_kind) |
//!
//! A statement that fails leaves nothing behind, but for the numbers that it took from sequences.

// A statement passes through these modules:
//
// | Module | Makes |
// |---|---|
// | `session`, `job` | A transaction or a snapshot for it to run in |
// | `reuse` | The plan of an earlier statement, which spares the next three |
// | `syntax` | A command, from text |
// | `bind` | Typed expressions over slots, with the names from `catalog` |
// | `plan` | A tree of operators |
// | `exec` | Rows |
// | `write`, `ddl` | Changes to rows and to the catalogue, through `storage` |

#[macro_use]
mod error;

mod bind;
mod cancel;
mod catalog;
mod context;
mod copy;
mod ddl;
mod describe;
#[doc(hidden)]
pub mod dumping;
mod exec;
mod expr;
mod functions;
mod job;
mod limits;
mod plan;
mod program;
mod reuse;
mod rows;
mod script;
mod session;
mod settings;
mod statement;
mod storage;
mod suspended;
mod syntax;
mod system;
mod verify;
mod write;

pub use cancel::Canceller;
pub use copy::CopyFormat;
pub use describe::{ColumnDescription, Description, Part};
pub use error::{Error, Position, Result};
pub use koda_values::{Date, FromValue, Numeric, Rounding, Timestamp, Type, Value};
pub use rows::{Column, ColumnIndex, Outcome, Row, Rows};
pub use script::{Piece, Script};
pub use session::{Session, TransactionStatus, Within};
pub use statement::{Sql, Statement};
pub use syntax::Kind;
pub use verify::{Verification, verify};

/// What `koda-server` needs, along with the hidden methods of the other types. None of it is part
/// of the public API, and it may change in any release.
#[doc(hidden)]
pub mod serving {
    pub use crate::copy::CopyInput;
    pub use crate::script::statements;
    pub use crate::session::Moment;
    pub use crate::suspended::Suspended;
}

/// A name as it must be written in SQL: in double quotes, unless it reads the same without.
pub fn quote_name(name: &str) -> String {
    syntax::quoted(name).into_owned()
}
