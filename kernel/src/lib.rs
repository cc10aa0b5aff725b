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
//! | Use one from many processes | [`Options::share`] |
//! | Read | [`Reader`], which a [`Transaction`] and a [`Snapshot`] both are; [`Cursor`], [`key`] |
//! | Write, and make tables | [`Transaction`], [`TableOptions`], [`Receipt`] |
//! | Do so from async code | [`Database::transact_async`], [`Database::read_async`], [`Pending`] |
//! | Back up, check, repair or watch it | [`Control`], [`Vault`], [`Task`], [`Stats`] |
//! | Restore it | [`Options::restore`], [`Restore`], [`Sources`] |
//! | Follow its changes | [`Consumer`], [`Control::changes`] |
//! | Take part in a two-phase commit | [`Transaction::prepare`] |
//!
//! # Errors
//!
//! There is one [`Error`], and its [`ErrorKind`] says what to do next. Each type and call names
//! only the kinds that are its own. These may come from any call that can fail:
//!
//! | Kinds | When |
//! |---|---|
//! | [`Closed`](ErrorKind::Closed), [`Halted`](ErrorKind::Halted) | The database has stopped |
//! | [`Io`](ErrorKind::Io), [`Damaged`](ErrorKind::Damaged), [`AreaOffline`](ErrorKind::AreaOffline) | A file that it needs cannot be used |
//! | [`NotLeader`](ErrorKind::NotLeader) | It is in a cluster, and does not lead |
//! | [`DiskFull`](ErrorKind::DiskFull), [`ReadOnly`](ErrorKind::ReadOnly) | It has to write |
//! | [`LimitExceeded`](ErrorKind::LimitExceeded) | A [key](MAX_KEY_BYTES), [record](MAX_RECORD_BYTES) or [name](MAX_NAME_BYTES) is too long |
//! | [`InvalidInput`](ErrorKind::InvalidInput) | A name is empty, a key is no [`RecordId`] where one is needed, or a handle is from another open |
//!
//! A later release may add kinds, and reword messages.

// The layers, from the bottom up. Each imports only from those before it.

// Plain types and small helpers.
mod base;

// The bytes of pages and journal records.
mod format;

// Which version of a row a snapshot sees.
mod mvcc;

// Journal that recovery has done with, and others still need.
mod retention;

// Allocating, changing and checkpointing pages.
mod store;

// Keeping keys in order.
mod btree;

// Knowing the tables.
mod catalog;

// Running a transaction, and purging after it.
mod txn;

// Analysis, redo and undo at an open.
mod recovery;

// The public handles.
mod db;

// Long maintenance: backups, restores, checks and the like.
mod ops;

// Carrying verbs to a database, directly or by socket.
mod control;

// Following and leading in a cluster.
mod replica;

pub use bytes::Bytes;
pub use koda_wal::CommitPolicy;

pub use base::key;
#[doc(hidden)]
pub use base::peers::{Answers, Peers};
pub use base::{
    Compression, Error, ErrorDetail, ErrorKind, Flow, Guest, Histogram, Isolation, KeyRange,
    LockMode, LockWait, MAIN_AREA, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_RECORD_BYTES, Options,
    Organization, RecordId, RecoveryPhase, RecoveryProgress, Result, Role, TableOptions,
};
pub use control::{
    Changes, Control, ControlSnapshot, Exchange, Setting, Status, TableInfo, TransactionInfo,
};
pub use db::{
    AreaInfo, ClientInfo, Clients, Cursor, Database, Pending, Range, Reader, Receipt, Sequence,
    Snapshot, Stats, Table, Transaction, Vote, Watch,
};
pub use format::ChangeKind;
pub use ops::{
    ArchiveInfo, BackupInfo, Change, ChangeToken, Compaction, Fault, JournalEntry, LostRange,
    Progress, Promotion, Repair, Restore, Restored, Salvage, Sources, Task, Until, Verification,
    inspect_archive, inspect_journal, promote,
};
pub use ops::{ChangeBatch, Consumer, ConsumerInfo, ConsumerSnapshot};
pub use ops::{CommitInfo, StandbyLag, TableChanges, inspect_archived_commits, inspect_commits};
pub use recovery::{Loss, Recovery};
#[doc(hidden)]
pub use replica::Replica;
#[doc(hidden)]
pub use retention::history::Position;
pub use retention::{FolderVault, Vault};
pub use store::healing::Healing;
pub use txn::{Decision, Estimate, Prepared, Savepoint};
