//! What an open database reports of itself, and the settings that can be changed meanwhile.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use koda_locking::Owner;

use crate::base::ids::TxnId;
use crate::base::wire::wire_struct;
use crate::db::{AreaInfo, ClientInfo, Database, Stats};
use crate::mvcc::TxnEntry;
use crate::recovery::Recovery;
use koda_wal::CommitPolicy;

/// A setting that can be changed on an open database. Each is explained under
/// [`Options`](crate::Options).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// When a group of commits is written.
    CommitPolicy(CommitPolicy),
    /// The longest wait for one lock, in transactions that begin from now on.
    LockTimeout(Duration),
    /// The most journal to hold for backups, archives and the change stream. It is remembered.
    MaxHeldBytes(u64),
    /// The most space for the older versions that snapshots need.
    MaxSnapshotBytes(u64),
}

/// What a database is doing, from [`Control::status`](crate::Control::status).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Its folder, as the process that has it open knows that.
    pub path: PathBuf,
    /// The id of that process.
    pub process: u32,
    /// How long it has been open.
    pub open_for: Duration,
    /// As [`Database::io_path`] gives it.
    pub io_path: String,
    /// What opening it had to do.
    pub recovery: Recovery,
    /// Its storage areas.
    pub areas: Vec<AreaInfo>,
    /// Its counts.
    pub stats: Stats,
    /// Its active transactions, oldest first.
    pub transactions: Vec<TransactionInfo>,
    /// The age of its oldest snapshot.
    pub oldest_snapshot: Option<Duration>,
    /// Its [`CommitPolicy`], as text: that process may have one that this version does not know.
    pub commit_policy: String,
    /// See [`Setting::LockTimeout`].
    pub lock_timeout: Duration,
    /// See [`Setting::MaxHeldBytes`].
    pub max_held_bytes: u64,
    /// See [`Setting::MaxSnapshotBytes`].
    pub max_snapshot_bytes: u64,
    /// Those whom its process [serves](Database::report_clients).
    pub clients: Vec<ClientInfo>,
    /// When its latest backup was finished, to the second. A restored database starts with none.
    pub last_backup: Option<SystemTime>,
    /// The journal, up to the latest commit, that is not yet in every archive. It is `None` if
    /// journal is held for no archive.
    pub archive_lag_bytes: Option<u64>,
    /// Why it can commit nothing more until it is opened again, if that is so.
    pub halted: Option<String>,
}
wire_struct!(Status {
    path,
    process,
    open_for,
    io_path,
    recovery,
    areas,
    stats,
    transactions,
    oldest_snapshot,
    commit_policy,
    lock_timeout,
    max_held_bytes,
    max_snapshot_bytes,
    clients,
    last_backup,
    archive_lag_bytes,
    halted
});

/// A transaction that is active.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TransactionInfo {
    /// Its number.
    pub id: u64,
    /// How long ago it began.
    pub age: Duration,
    /// Whether it has changed anything.
    pub has_written: bool,
    /// The transactions that hold a lock that it is waiting for.
    pub waits_for: Vec<u64>,
}
wire_struct!(TransactionInfo { id, age, has_written, waits_for });

impl Status {
    /// Adds the clients of a server in an attached process.
    pub(super) fn add_clients(&mut self, clients: Vec<ClientInfo>) {
        for mut client in clients {
            client.transaction.take_if(|id| self.transactions.iter().all(|txn| txn.id != *id));
            self.clients.push(client);
        }
    }

    pub(super) fn of(db: &Database) -> Self {
        let engine = db.engine();
        let store = &db.engine().store;
        let describe = |entry: &TxnEntry| TransactionInfo {
            id: entry.id.0,
            age: entry.began.elapsed(),
            has_written: entry.first_step().is_some(),
            waits_for: engine
                .locks
                .blockers(Owner(entry.id.0))
                .iter()
                .map(|owner| owner.0)
                .collect(),
        };
        let mut clients = db.instance().servers.clients();
        for client in &mut clients {
            client.transaction.take_if(|id| store.versions.active_entry(TxnId(*id)).is_none());
        }
        // The engine learns that the journal has halted only from the next commit.
        let of_journal = || store.journal.is_halted().then(|| "the journal has halted".to_owned());
        Self {
            clients,
            halted: engine.stopped().map(|why| why.to_string()).or_else(of_journal),
            last_backup: store.held.last_backup(),
            archive_lag_bytes: store.held.archive_lag_bytes(&store.journal),
            path: db.path().to_owned(),
            process: std::process::id(),
            open_for: db.instance().opened.elapsed(),
            io_path: db.io_path(),
            recovery: db.recovery(),
            areas: db.areas(),
            stats: db.stats(),
            transactions: store
                .versions
                .active_entries()
                .iter()
                .map(|entry| describe(entry))
                .collect(),
            oldest_snapshot: store.versions.oldest_snapshot().map(|began| began.elapsed()),
            commit_policy: db.commit_policy().to_string(),
            lock_timeout: engine.lock_timeout(),
            max_held_bytes: store.held.max_bytes(),
            max_snapshot_bytes: store.versions.max_bytes().load(Relaxed),
        }
    }
}
