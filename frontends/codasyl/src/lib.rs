//! The CODASYL network model over the koda storage kernel, in the manner of VAX DBMS.
//!
//! A schema, given to [`define`], declares records and the *sets* that link an owner to its
//! members. A [`RunUnit`] works on them a record at a time. Give each thread a run unit of its own.
//!
//! ```
//! use koda_codasyl::{Access, Allow, Find, RunUnit, Status};
//!
//! let db = koda_kernel::Database::in_memory()?;
//! koda_codasyl::define(&db, "
//!     SCHEMA LIBRARY  AREA SHELVES
//!     RECORD AUTHOR WITHIN SHELVES  ITEM SURNAME TYPE CHARACTER 20
//!     RECORD BOOK WITHIN SHELVES    ITEM YEAR TYPE SIGNED WORD
//!     SET WROTE OWNER AUTHOR
//!         MEMBER BOOK INSERTION AUTOMATIC RETENTION MANDATORY ORDER SORTED BY ASCENDING YEAR")?;
//!
//! let mut unit = RunUnit::bind(&db)?;
//! unit.ready(&[], Allow::Concurrent, Access::Update)?;
//! let austen = unit.set("SURNAME", "Austen")?.store("AUTHOR")?;
//! for year in [1815, 1811] {
//!     unit.set("YEAR", year)?.store("BOOK")?;
//! }
//!
//! let years = unit.members("WROTE", austen)?.map(|book| book?.get("YEAR"));
//! assert_eq!(years.collect::<Result<Vec<i32>, _>>()?, [1811, 1815]);
//!
//! unit.find(Find::owner("WROTE"))?;
//! assert_eq!(unit.erase().unwrap_err().status(), Status::EraseMandatory);
//! unit.commit()?;
//! # Ok::<(), koda_codasyl::Error>(())
//! ```
//!
//! | Module | Holds |
//! |---|---|
//! | `item`, `condition` | Types, conversions, checks and filters |
//! | `syntax`, `ddl`, `schema` | The schema language, and what it compiles to |
//! | `store`, `catalog` | Records, sets and the schema in the kernel's tables |
//! | `unit` | The verbs, and currency |
//! | `tabular` | Records and sets as rows, for SQL |
//! | `dbq` | The verbs as text |
//! | `define`, `transfer`, `dumping`, `verify` | Restructuring, loading and unloading, dumps, and checking |

// The modules, bottom up. Each imports only from the groups before its own.

mod status; // The status codes.

#[macro_use]
mod error; // The error type and its macros.

mod name; // How names are compared.

mod item; // The types of items, and their values.

mod syntax; // Tokens, names and literals.

mod condition; // `CHECK` and `WHERE`.

mod schema; // A compiled schema.

mod dbkey; // Database keys.
mod ddl; // The schema compiler.

mod catalog; // The stored schema, and the locks on it.

mod store; // Records and sets in the kernel's tables.

mod define; // Creating and changing a database's schema.
#[doc(hidden)]
pub mod tabular; // What `koda-relations` needs.
mod transfer; // Bulk loading and unloading.
mod unit; // The run unit and its verbs.
mod verify; // Checking sets against their records.

mod dbq; // The query language.
#[doc(hidden)]
pub mod dumping; // What `koda dump` and `koda load` need.

pub use dbkey::DbKey;
pub use dbq::{Dbq, Terminal};
pub use define::{Definition, Forecast, Progress, cancel_restructuring, define};
pub use error::{Error, OrEnd, Result};
pub use koda_values::{Date, FromValue, Numeric, Timestamp, Type, Value};
pub use schema::{Diagram, Schema};
pub use status::Status;
pub use transfer::{Loaded, Loader};
pub use unit::{Access, Allow, Find, KeyId, Members, Record, Retain, RunUnit};
pub use verify::{Verification, verify};

/// The longest text of a schema, or of one DBQ command.
pub const MAX_TEXT_BYTES: usize = 4 << 20;
