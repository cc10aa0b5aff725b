//! An embeddable transactional storage kernel.
//!
//! A [`Database`] is a folder. It holds [`Table`]s, which map keys to records in key order. Both
//! are bytes. Many threads run serializable [`Transaction`]s on it at once, and each is durable
//! when its commit returns.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! use koda_kernel::Database;
//!
//! let db = Database::open(folder.path().join("bank.koda"))?;
//! let accounts = db.open_table("accounts")?;
//!
//! db.transact(|txn| {
//!     let record = txn.get_for_update(&accounts, "alice")?;
//!     let balance = record.and_then(|bytes| bytes.first_chunk().copied());
//!     let balance = balance.map_or(0, i64::from_le_bytes);
//!     txn.put(&accounts, "alice", (balance + 10).to_le_bytes())
//! })?;
//!
//! let txn = db.begin()?;
//! for row in txn.range(&accounts, "a".."b") {
//!     let (key, record) = row?;
//!     assert_eq!((&key[..], &record[..]), (&b"alice"[..], &10i64.to_le_bytes()[..]));
//! }
//! txn.commit()?;
//! db.close()?;
//! # Ok(()) }
//! ```

#[cfg(feature = "internal")]
mod audit;
mod catalog;
mod checkpoint;
mod cursor;
mod database;
mod engine;
mod error;
mod ids;
mod inspect;
mod janitor;
mod key_range;
mod layout;
mod memory;
mod numbers;
mod options;
mod page;
mod pending;
mod receipt;
mod record;
mod recovery;
mod space;
mod stats;
mod store;
mod table;
mod transaction;
mod tree;
mod txn;
mod worker;

pub use bytes::Bytes;
pub use cursor::{Cursor, Range};
pub use database::Database;
pub use error::{Error, ErrorKind, Result};
pub use inspect::{JournalEntry, inspect_journal};
pub use key_range::KeyRange;
pub use koda_wal::CommitPolicy;
pub use options::Options;
pub use receipt::Receipt;
pub use recovery::Recovery;
pub use stats::Stats;
pub use table::Table;
pub use transaction::Transaction;

/// The longest key. The empty key is allowed.
pub const MAX_KEY_BYTES: usize = 1536;
/// The longest record: 1 GiB. The empty record is allowed.
pub const MAX_RECORD_BYTES: usize = 1 << 30;
/// The longest name of a table, in bytes of UTF-8.
pub const MAX_TABLE_NAME_BYTES: usize = 1024;
