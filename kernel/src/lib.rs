//! An embeddable transactional storage kernel.
//!
//! A [`Database`] is a folder. It holds [`Table`]s, which map keys to records in key order. Both
//! are bytes. Many threads run serializable [`Transaction`]s on it at once, and each is durable
//! when its commit returns. A [`Snapshot`] reads beside them, and takes no locks.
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
//! let snapshot = db.snapshot()?;
//! for row in snapshot.range(&accounts, "a".."b") {
//!     let (key, record) = row?;
//!     assert_eq!((&key[..], &record[..]), (&b"alice"[..], &10i64.to_le_bytes()[..]));
//! }
//! db.close()?;
//! # Ok(()) }
//! ```
//!
//! # Where to look
//!
//! | To | Use |
//! |---|---|
//! | Open a database | [`Database`], [`Options`], [`CommitPolicy`] |
//! | Read | [`Reader`], which a [`Transaction`] and a [`Snapshot`] both are; [`Cursor`], [`key`] |
//! | Write, and make tables | [`Transaction`], [`TableOptions`], [`Receipt`] |
//! | Back up, check, repair or watch it | [`Control`], [`Vault`], [`Task`], [`Stats`] |
//! | Restore it | [`Options::restore`], [`Restore`], [`Sources`] |
//! | Follow its changes | [`Control::changes`] |
//! | Take part in a two-phase commit | [`Transaction::prepare`] |
//!
//! # Errors
//!
//! There is one [`Error`], and its [`ErrorKind`] says what to do next. Each type and call names only
//! the kinds that are its own. These may come from any call that can fail:
//!
//! | Kinds | When |
//! |---|---|
//! | [`Closed`](ErrorKind::Closed), [`Halted`](ErrorKind::Halted) | The database has stopped |
//! | [`Io`](ErrorKind::Io), [`Damaged`](ErrorKind::Damaged), [`AreaOffline`](ErrorKind::AreaOffline) | A file that it needs cannot be used |
//! | [`DiskFull`](ErrorKind::DiskFull), [`ReadOnly`](ErrorKind::ReadOnly) | It has to write |
//! | [`LimitExceeded`](ErrorKind::LimitExceeded) | A [key](MAX_KEY_BYTES), [record](MAX_RECORD_BYTES) or [name](MAX_NAME_BYTES) is too long |
//! | [`InvalidInput`](ErrorKind::InvalidInput) | A name is empty, a key is no [`RecordId`] where one is needed, or a handle is from another open |
//!
//! A later release may add kinds, and reword messages.

mod archive;
mod area;
#[cfg(feature = "internal")]
mod audit;
mod backlog;
mod backup;
mod barrens;
mod batch;
mod bookmark;
mod bug_check;
mod catalog;
mod changes;
mod checkpoint;
mod clients;
mod compact;
mod control;
mod counter;
mod counters;
mod cursor;
mod database;
mod engine;
mod error;
mod fallback;
mod flow;
mod guest;
mod health;
mod histogram;
mod history;
mod ids;
mod inspect;
mod instance;
mod isolation;
mod janitor;
pub mod key;
mod key_range;
mod layout;
mod limits;
mod memory;
mod note;
mod numbers;
mod options;
mod overlap;
mod page;
mod pending;
mod prepared;
mod progress;
mod reader;
mod receipt;
mod record;
mod recovery;
mod restore;
mod salvage;
mod scan;
mod site;
mod snapshot;
mod space;
mod spaces;
mod stats;
mod store;
mod survey;
mod table;
mod table_options;
mod table_state;
mod task;
mod trails;
mod transaction;
mod tree;
mod txn;
mod vault;
mod verify;
mod versions;
mod watch;
mod watches;
mod wire;
mod worker;

pub use archive::ArchiveInfo;
pub use area::AreaInfo;
pub use backup::BackupInfo;
pub use bytes::Bytes;
pub use changes::{Change, ChangeToken};
pub use clients::{ClientInfo, Clients};
pub use compact::Compaction;
pub use control::{
    Changes, Control, ControlSnapshot, Exchange, Setting, Status, TableInfo, TransactionInfo,
};
pub use cursor::Cursor;
pub use database::Database;
pub use error::{Error, ErrorDetail, ErrorKind, Result};
pub use flow::Flow;
pub use histogram::Histogram;
pub use inspect::{JournalEntry, inspect_archive, inspect_journal};
pub use isolation::{Isolation, LockMode, LockWait};
pub use key::RecordId;
pub use key_range::KeyRange;
pub use koda_wal::CommitPolicy;
pub use limits::{MAIN_AREA, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_RECORD_BYTES};
pub use note::ChangeKind;
pub use options::{Guest, Options};
pub use prepared::Vote;
pub use progress::{RecoveryPhase, RecoveryProgress};
pub use reader::Reader;
pub use receipt::Receipt;
pub use recovery::{Loss, Recovery};
pub use restore::{Promotion, Repair, Restore, Restored, Sources, Until, promote};
pub use salvage::{LostRange, Salvage};
pub use scan::Range;
pub use snapshot::Snapshot;
pub use stats::Stats;
pub use table::{Sequence, Table};
pub use table_options::{Compression, Organization, TableOptions};
pub use task::{Progress, Task};
pub use transaction::Transaction;
pub use txn::{Decision, Prepared, Savepoint};
pub use vault::{FolderVault, Vault};
pub use verify::{Fault, Verification};
pub use watch::Watch;
