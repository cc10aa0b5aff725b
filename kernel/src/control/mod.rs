//! Maintenance, the same from inside the process and from outside it.
//!
//! A [`Control`] turns each call into a [verb](verbs) and its arguments, and a [`Session`] carries
//! that out. Between them is either nothing, or the control socket. The caller's vaults and its
//! [`Task`] stay with the caller, and the session calls back to them.
//!
//! | Modules | Job |
//! |---|---|
//! | [`verbs`], [`session`] | What can be asked, and carrying it out |
//! | [`link`] | The socket's messages, with the rules V1 to V3 that let versions differ |
//! | [`client`], [`server`], [`open`] | The socket's two ends, and starting it |
//! | [`route`] | Choosing between no socket, one owner's, and whoever owns an attached database |
//! | [`attach`], [`tenant`] | The owner's side of an attached process |
//! | [`shield`] | Keeping a caller's panic from halting the database |
//! | [`status`] | The verbs that need no module in `ops` |
//! | [`by_name`], [`exchange`] | Reading and writing by the names of tables, through ordinary handles |
//! | [`changes`], [`consumers`] | The calls for the change stream's readers |
//!
//! The head of [`ops`](crate::ops) says how to add an operation.

mod attach;
mod by_name;
mod changes;
mod client;
mod consumers;
mod exchange;
mod link;
mod open;
mod route;
mod server;
mod session;
mod shield;
mod status;
mod tenant;
mod verbs;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use crate::base::layout::Layout;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::db::Database;
use crate::ops::{
    ArchiveInfo, BackupInfo, ChangeToken, Compaction, Repair, Salvage, Sources, Task, Verification,
};
use crate::retention::Vault;
use crate::txn::{Decision, Prepared};
pub use by_name::{ControlSnapshot, TableInfo};
pub use changes::Changes;
use client::Client;
pub use exchange::Exchange;
use route::Route;
use session::Caller;
pub use status::{Setting, Status, TransactionInfo};
use verbs::Verb;

/// The name of the socket, in the database's folder.
const SOCKET: &str = "control.socket";

/// Backs up, checks, repairs and watches a database while its transactions run.
///
/// Get one from [`Database::control`], or [connect](Self::connect) to a database that another
/// process has open. It does one thing at a time, and there may be many.
///
/// # Errors
///
/// Beside the [common ones](crate#errors), a call gives [`Closed`](ErrorKind::Closed) once the
/// other process has closed the database or has ended, and [`Unsupported`](ErrorKind::Unsupported)
/// if it needs a newer koda on either side. One whose [`Task`] is cancelled gives
/// [`Cancelled`](ErrorKind::Cancelled), and a [`Vault`]'s failure is [`Io`](ErrorKind::Io) or
/// [`DiskFull`](ErrorKind::DiskFull).
///
/// That of an [attached](crate::Options::share) database follows it from owner to owner. A call that
/// must not be made twice, such as a backup, gives [`OwnerChanged`](ErrorKind::OwnerChanged) if its
/// owner goes meanwhile, and may have had its effect.
pub struct Control(Route);

/// Getting one, and watching.
impl Control {
    pub(crate) fn of(db: Database) -> Self {
        Self(Route::to(db))
    }

    /// Connects to the process that has the database in the folder `path` open. There is none if it
    /// is closed, or is open read-only or with no [socket](crate::Options::control_socket).
    ///
    /// It fails with [`Io`](ErrorKind::Io) if that process does not answer within 10 seconds, or is
    /// another user's.
    pub fn connect(path: impl AsRef<Path>) -> Result<Option<Self>> {
        let client = Client::connect(&Layout::new(path.as_ref())?.dir)?;
        Ok(client.map(|client| Self(Route::There(client, None))))
    }

    /// What the database is doing now.
    pub fn status(&mut self) -> Result<Status> {
        let mut status = self.ask(verbs::STATUS, ())?;
        if let Route::Attached(db, _) = &self.0 {
            status.add_clients(db.servers().clients());
        }
        Ok(status)
    }

    /// Changes a setting. Most last only until the database is closed.
    pub fn set(&mut self, setting: Setting) -> Result<()> {
        match setting {
            Setting::CommitPolicy(policy) => self.ask(verbs::SET_POLICY, policy),
            Setting::LockTimeout(timeout) => self.ask(verbs::SET_LOCK_TIMEOUT, timeout),
            Setting::MaxHeldBytes(bytes) => self.ask(verbs::SET_MAX_HELD, bytes),
            Setting::MaxSnapshotBytes(bytes) => self.ask(verbs::SET_MAX_SNAPSHOT, bytes),
        }
    }

    /// Like [`Database::checkpoint`].
    pub fn checkpoint(&mut self) -> Result<()> {
        self.ask(verbs::CHECKPOINT, ())
    }

    /// Rolls back the transaction with this [id](crate::Transaction::id), even if it is idle or is
    /// waiting for a lock. Its own calls then fail with [`ErrorKind::Aborted`]. This fails with
    /// [`ErrorKind::NotFound`] if it has ended, or commits first, and with [`ErrorKind::InUse`] if
    /// it is prepared.
    pub fn abort(&mut self, transaction: u64) -> Result<()> {
        self.ask(verbs::ABORT, transaction)
    }

    /// Takes a snapshot, to be read by the names of its tables.
    pub fn snapshot(&mut self) -> Result<ControlSnapshot<'_>> {
        self.0.database()?.snapshot().map(ControlSnapshot::of)
    }

    /// Makes all of `exchanges` in one durable transaction, if every record is as they expect.
    /// Returns whether they were.
    ///
    /// It fails as a [`Transaction`](crate::Transaction) does, and with
    /// [`NotFound`](ErrorKind::NotFound) if a table is missing.
    pub fn exchange(&mut self, exchanges: Vec<Exchange>) -> Result<bool> {
        exchange::all_or_none(self.0.database()?, &exchanges)
    }
}

/// Prepared transactions.
impl Control {
    /// Like [`Database::prepared`].
    pub fn prepared(&mut self) -> Result<Vec<Prepared>> {
        self.ask(verbs::PREPARED, ())
    }

    /// Ends a prepared transaction without its coordinator, which may have decided otherwise. That
    /// is recorded, and a decision that disagrees fails with [`ErrorKind::Forced`].
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if nothing is prepared under `id`, and with
    /// [`Forced`](ErrorKind::Forced) if it has been forced already.
    pub fn force(&mut self, id: &str, decision: Decision) -> Result<()> {
        self.ask(verbs::FORCE, (id.to_owned(), decision))
    }

    /// Removes the record of a forced outcome.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, and with
    /// [`InUse`](ErrorKind::InUse) if the transaction is still in doubt.
    pub fn forget(&mut self, id: &str) -> Result<()> {
        self.ask(verbs::FORGET, id.to_owned())
    }
}

/// Backups and repairs.
impl Control {
    /// Makes a backup in `vault`, which must be empty. With `since`, it holds only what has changed
    /// after that earlier backup. It fails if a page is damaged or an area is offline, and a
    /// failure removes what it had stored.
    ///
    /// From then on the database [holds](crate::Options::max_held_bytes) its journal, until the
    /// next backup or archiving, so that a page or an area can be brought back from this backup.
    ///
    /// It fails with [`TargetExists`](ErrorKind::TargetExists) unless `vault` is empty, and with
    /// [`InUse`](ErrorKind::InUse) while another backup is being made there. If `since` is not one
    /// of this database's own, that gives [`NotFound`](ErrorKind::NotFound),
    /// [`OtherDatabase`](ErrorKind::OtherDatabase) or [`Forked`](ErrorKind::Forked).
    pub fn backup(
        &mut self,
        vault: &dyn Vault,
        since: Option<&dyn Vault>,
        task: &Task,
    ) -> Result<BackupInfo> {
        let made =
            self.call(verbs::BACKUP, (), &Vec::from_iter([vault].into_iter().chain(since)), task);
        if let (Err(error), Some(client)) = (&made, self.0.client())
            && matches!(error.kind(), ErrorKind::Closed | ErrorKind::OwnerChanged)
        {
            client.remove_stored(vault);
        }
        made
    }

    /// Brings the archive in `vault` up to date with every commit so far. A new one starts with the
    /// oldest journal that is left. The database holds its journal until the next call.
    ///
    /// It fails with [`TargetExists`](ErrorKind::TargetExists) if `vault` holds something else,
    /// with [`OtherDatabase`](ErrorKind::OtherDatabase) or [`Forked`](ErrorKind::Forked) if the
    /// archive is of another history, and with [`JournalGap`](ErrorKind::JournalGap) if the journal
    /// after its end is no longer held. While another database, or a copy of this one, is writing
    /// there, it fails with [`InUse`](ErrorKind::InUse).
    pub fn archive(&mut self, vault: &dyn Vault, task: &Task) -> Result<ArchiveInfo> {
        self.call(verbs::ARCHIVE, (), &[vault], task)
    }

    /// Whether the database holds journal for an archive in `vault`. It does from its first
    /// [`archive`](Self::archive) there, until that passes its
    /// [limit](crate::Options::max_held_bytes). One that has just been restored holds none.
    pub fn archives_to(&mut self, vault: &dyn Vault) -> Result<bool> {
        self.call(verbs::ARCHIVES_TO, (), &[vault], &Task::new())
    }

    /// The random id that the database shares with its backups, and with all that is restored from
    /// those.
    pub fn database_id(&mut self) -> Result<u64> {
        self.ask(verbs::DATABASE_ID, ())
    }

    /// Archives again and again until something fails or `task` is cancelled, and returns that
    /// error. Each commit is in the archive within `max_age`, if a transfer takes no more than half
    /// of that.
    ///
    /// If the archive vanishes, as when its disk is unmounted, that is
    /// [`NotFound`](ErrorKind::NotFound).
    pub fn archive_continuously(
        &mut self,
        vault: &dyn Vault,
        max_age: Duration,
        task: &Task,
    ) -> Error {
        loop {
            let began = std::time::Instant::now();
            let rest = |_| task.rest((max_age / 2).saturating_sub(began.elapsed()));
            // If the archive has vanished, the next round would start a new one, which would take
            // over its hold on the journal.
            let is_still_there =
                |()| crate::ops::archive::start(crate::retention::vault::Place(vault));
            if let Err(error) = self.archive(vault, task).and_then(rest).and_then(is_still_there) {
                return error;
            }
        }
    }

    /// Checks every page as it is on disk, each tree and chain, allocation, and the journal. Damage
    /// is in the result, and is no error.
    pub fn verify(&mut self, task: &Task) -> Result<Verification> {
        self.call(verbs::VERIFY, (), &[], task)
    }

    /// Verifies, and mends each bad page: from the cache if that has it, and otherwise from
    /// `sources` and the journal since.
    ///
    /// It fails as [`Sources`] says. What cannot be mended is in the result, and is no error.
    pub fn repair(&mut self, sources: &Sources<'_>, task: &Task) -> Result<Repair> {
        self.call(verbs::REPAIR, sources.archive.is_some(), &sources.vaults(), task)
    }

    /// Brings back a storage area that is offline, from `sources` and the journal since, with every
    /// commit. Its file is made at `to`, or else where it was; a damaged file there is renamed. A
    /// relative path is from the database's folder.
    ///
    /// If its file has only been deleted, and the database has stayed open, no backup is needed.
    ///
    /// It fails as [`Sources`] says, with [`NotFound`](ErrorKind::NotFound) if there is no such
    /// area, with [`TargetExists`](ErrorKind::TargetExists) if it is online, and with
    /// [`AreaExists`](ErrorKind::AreaExists) if some file is at `to`.
    pub fn restore_area(
        &mut self,
        name: &str,
        to: Option<&Path>,
        sources: &Sources<'_>,
        task: &Task,
    ) -> Result<()> {
        let arguments = ((name.to_owned(), sources.archive.is_some()), to.map(Path::to_owned));
        self.call(verbs::RESTORE_AREA, arguments, &sources.vaults(), task)
    }

    /// Copies all that can still be read to a new database in the folder `to`, with one storage
    /// area. On the way, it needs room there for a second copy.
    ///
    /// It fails with [`TargetExists`](ErrorKind::TargetExists) unless `to` is missing or empty.
    pub fn salvage(&mut self, to: impl AsRef<Path>, task: &Task) -> Result<Salvage> {
        self.call(verbs::SALVAGE, Layout::new(to.as_ref())?.dir, &[], task)
    }

    /// Gives the free space in the storage areas back to the file system.
    pub fn compact(&mut self, task: &Task) -> Result<Compaction> {
        self.call(verbs::COMPACT, (), &[], task)
    }
}

/// The change stream.
impl Control {
    /// Like [`Transaction::stream_changes`](crate::Transaction::stream_changes), in a transaction
    /// of its own.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is no such table.
    pub fn stream_changes(&mut self, table: &str, streams: bool) -> Result<()> {
        self.ask(verbs::STREAM, (table.to_owned(), streams))
    }

    /// The changes that were committed after `token`, or else after the last that was
    /// [acknowledged](Changes::acknowledge). If those are no longer
    /// [held](crate::Options::max_held_bytes), or a restore could not bring them back, it fails
    /// with [`ErrorKind::JournalGap`].
    ///
    /// These readers have no name, and share one position. If a [`Consumer`](crate::Consumer) is
    /// made before any of them has come, that position is [dropped](Self::drop_unnamed_reader). A
    /// read-only open records no reader, so it is also kept if it has changes from an earlier open.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if no table streams its changes and there is
    /// no token. A token from another history gives [`OtherDatabase`](ErrorKind::OtherDatabase) or
    /// [`Forked`](ErrorKind::Forked).
    pub fn changes(&mut self, after: Option<ChangeToken>) -> Result<Changes<'_>> {
        self.ask(verbs::OPEN_CHANGES, after).map(|token| Changes::new(self, token))
    }

    /// Accepts that changes have been lost, if any have. A reader with no token then starts after
    /// the gap.
    pub fn skip_lost_changes(&mut self) -> Result<()> {
        self.ask(verbs::SKIP_LOST, ())
    }
}

impl Control {
    fn ask<A: Wire, R: Wire>(&mut self, verb: Verb<A, R>, arguments: A) -> Result<R> {
        self.call(verb, arguments, &[], &Task::new())
    }

    fn call<A: Wire, R: Wire>(
        &mut self,
        verb: Verb<A, R>,
        arguments: A,
        vaults: &[&dyn Vault],
        task: &Task,
    ) -> Result<R> {
        if !verb.only_reads {
            self.route.check_writable()?;
        }
        let caller = Caller { vaults, listener: &task.listener() };
        let reply = self.0.call(verb.name, verb.repeats, &arguments.to_wire(), caller)?;
        R::from_wire(&reply).ok_or_else(|| {
            let name = verb.name;
            let version = env!("CARGO_PKG_VERSION");
            let message =
                format!("the database's reply to {name:?} needs a newer koda than {version}");
            Error::new(ErrorKind::Unsupported, message)
        })
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control").field("remote", &!matches!(self.0, Route::Here(_))).finish()
    }
}
