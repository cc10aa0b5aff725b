//! Tables of Rust values over the koda storage kernel.
//!
//! A [`Table`] maps [`Key`]s, which sort as their values do, to [`Record`]s, which go through
//! serde. Its [`Index`]es are kept in the same transaction as each write. Every call takes one of
//! the kernel's transactions or snapshots, and fails with the kernel's errors.
//!
//! ```
//! use koda_kernel::Database;
//! use koda_typed::{Record, Table};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct User {
//!     email: String,
//! }
//!
//! impl Record for User {
//!     const NAME: &str = "User";
//! }
//!
//! let db = Database::in_memory()?;
//! let users = Table::<u64, User>::open(&db, "users")?;
//! let by_email = users.open_unique_index(&db, &["email"])?;
//! db.transact(|txn| users.insert(txn, 7, &User { email: "ada@example.org".into() }))?;
//!
//! let found = by_email.get(&*db.snapshot()?, "ada@example.org")?;
//! assert_eq!(found.map(|(id, _)| id), Some(7));
//! # Ok::<(), koda_kernel::Error>(())
//! ```

// The modules, bottom up. Each imports only from the groups before its own.

mod field_names; // Asking a type for its fields.
mod names; // The kernel's tables that make up a typed one.
mod tokens; // Going through a record without its type.
mod tuple; // The bytes of keys.

mod key; // The types that can be keys.
mod record; // The types that can be records, and their bytes.
mod text; // Keys and records as people read them.

mod definition; // What is stored about a table.

mod entry; // An index's entry for a record.

mod ranges; // Ranges of keys, and of indexed values.
mod stored; // Writing a record with its entries, under rules D1 to D3.
mod verify; // Checking tables and indexes.

mod define; // Making, changing and dropping.
mod rows; // Decoding what is read.

#[doc(hidden)]
pub mod dumping; // What the `koda` command needs.
mod index; // The handle to an index.

mod table; // The handle to a table.

pub use define::{drop_index, drop_table};
pub use index::Index;
pub use key::{AsKey, Key, KeyType, Prefix};
pub use ranges::{KeyRange, ValueRange};
pub use record::Record;
pub use rows::Rows;
pub use table::Table;
pub use tokens::MAX_DEPTH;
pub use tuple::{KeyReader, KeyWriter};
pub use verify::{Verification, verify};
