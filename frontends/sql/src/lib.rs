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
//! A statement passes through these modules:
//!
//! | Module | Makes |
//! |---|---|
//! | `syntax` | A command, from text |
//! | `bind` | Typed expressions over slots, with the names from `catalog` |
//! | `plan` | A tree of operators |
//! | `exec` | Rows |
//! | `write`, `ddl` | Changes to rows and to the catalogue, through `storage` |

#[macro_use]
mod error;

mod bind;
mod cancel;
mod catalog;
mod context;
mod copy;
mod ddl;
mod describe;
mod exec;
mod expr;
mod functions;
mod limits;
mod plan;
mod program;
mod rows;
mod script;
mod session;
mod settings;
mod statement;
mod storage;
mod syntax;
mod system;
mod verify;
mod write;

pub use cancel::Canceller;
pub use copy::{CopyFormat, CopyInput};
pub use describe::{ColumnDescription, Description, Part};
pub use error::{Error, Position, Result};
pub use koda_values::{Date, FromValue, Numeric, Timestamp, Type, Value};
pub use rows::{Column, ColumnIndex, Outcome, Row, Rows, Suspended};
pub use script::{Piece, Script, statements};
pub use session::{Session, TransactionStatus, Within};
pub use statement::{Sql, Statement};
pub use syntax::Kind;
pub use verify::{Verification, verify};

/// A name as it must be written in SQL: in double quotes, unless it reads the same without.
pub fn quote_name(name: &str) -> String {
    syntax::quoted(name).into_owned()
}
