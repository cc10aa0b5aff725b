//! The CODASYL network model over the koda storage kernel, in the manner of VAX DBMS.
//!
//! A schema, given to [`define`], declares records and the *sets* that link an owner to its members.
//! A [`RunUnit`] works on them a record at a time. Give each thread a run unit of its own.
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
//! | `dbq` | The verbs as text |
//! | `define`, `transfer`, `dumping`, `verify` | Restructuring, loading and unloading, dumps, and checking |

#[macro_use]
mod error;

mod catalog;
mod condition;
mod dbkey;
mod dbq;
mod ddl;
mod define;
#[doc(hidden)]
pub mod dumping;
mod item;
mod name;
mod schema;
mod status;
mod store;
mod syntax;
mod transfer;
mod unit;
mod verify;

pub use dbkey::DbKey;
pub use dbq::{Dbq, Terminal};
pub use define::define;
pub use error::{Error, OrEnd, Result};
pub use koda_values::{Date, FromValue, Numeric, Timestamp, Type, Value};
pub use schema::{Diagram, Schema};
pub use status::Status;
pub use transfer::{Loaded, Loader};
pub use unit::{Access, Allow, Find, KeyId, Members, Record, Retain, RunUnit};
pub use verify::{Verification, verify};

/// The longest text of a schema, or of one DBQ command.
pub const MAX_TEXT_BYTES: usize = 4 << 20;
