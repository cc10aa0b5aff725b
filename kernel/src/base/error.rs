//! The one error type, and how the errors of the crates below become it.

use std::fmt::{self, Display};
use std::sync::Arc;

use koda_disk::codec::Decoder;
use koda_wal::Lsn;

use crate::base::wire::{Wire, wire_enum};

/// The result of a call on a database.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in terms of what the caller can do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The transaction was rolled back to break a cycle of waits. Run it again. If it
    /// [survives deadlocks](crate::Transaction::set_survives_deadlock), only the call has failed.
    Deadlock,
    /// A lock was not granted in time. The call did nothing, and the transaction can go on.
    LockTimeout,
    /// The key is already in the table, or the global id is in use.
    KeyExists,
    /// Another table has that name.
    TableExists,
    /// Another storage area has that name, or some file has that path.
    AreaExists,
    /// The versions that a snapshot needs could not be kept. Take a new one.
    SnapshotExpired,
    /// The database was opened read-only.
    ReadOnly,
    /// The database was not closed, and a read-only open cannot recover it.
    NeedsRecovery,
    /// The table has been dropped, or its creation was rolled back.
    TableGone,
    /// A key, record, name or file would pass a limit.
    LimitExceeded,
    /// An argument was not acceptable.
    InvalidInput,
    /// There is no such database, storage area, record id or prepared transaction.
    NotFound,
    /// The database is open elsewhere, the storage area still holds a table, or the transaction is
    /// prepared.
    InUse,
    /// The system refused a call.
    Io,
    /// The disk is full.
    DiskFull,
    /// Stored bytes are wrong or missing.
    Damaged,
    /// The files need a newer version of koda.
    Unsupported,
    /// A write failed while this commit waited. After reopening, the transaction is either
    /// wholly there or wholly absent: look before running it again.
    OutcomeUnknown,
    /// The database has stopped after a failure, so this call did nothing. Open it again.
    Halted,
    /// The database has been closed, so this call did nothing.
    Closed,
    /// Someone has [aborted](crate::Control::abort) the transaction, and it has been rolled back.
    Aborted,
    /// The operation's [`Task`](crate::Task) was cancelled, or its wait for a lock was
    /// [interrupted](crate::Database::interrupt).
    Cancelled,
    /// The storage area's file is lost or damaged. The rest of the database goes on.
    AreaOffline,
    /// Journal that is needed is missing from an archive, or is no longer held.
    JournalGap,
    /// A backup, archive or token is from another database.
    OtherDatabase,
    /// A backup, archive or token is from another branch of this database's history, as after a
    /// restore to an earlier time.
    Forked,
    /// The place for a backup or a restore holds something already.
    TargetExists,
    /// An operator has [forced](crate::Control::force) another outcome on the prepared transaction.
    Forced,
    /// A transaction that [reads from a snapshot](crate::Isolation) has met a commit that the
    /// snapshot does not see. Roll it back, and run it again.
    Conflict,
    /// The process that this one was [attached](crate::Options::share) to has closed the database,
    /// or has died. The transaction has been rolled back. Run it again.
    OwnerChanged,
    /// The database is a member's of a cluster, and does not lead it, or is out of touch with the
    /// others. Nothing was committed. The message names the leader, if that is known.
    NotLeader,
}

wire_enum!(ErrorKind {
    Deadlock,
    LockTimeout,
    KeyExists,
    TableExists,
    AreaExists,
    SnapshotExpired,
    ReadOnly,
    NeedsRecovery,
    TableGone,
    LimitExceeded,
    InvalidInput,
    NotFound,
    InUse,
    Io,
    DiskFull,
    Damaged,
    Unsupported,
    OutcomeUnknown,
    Halted,
    Closed,
    Aborted,
    Cancelled,
    AreaOffline,
    JournalGap,
    OtherDatabase,
    Forked,
    TargetExists,
    Forced,
    Conflict,
    OwnerChanged,
    NotLeader,
});

/// Singles out a failure that has a remedy of its own, among others of its [kind](ErrorKind).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorDetail {
    /// [`ErrorKind::InUse`]: another open has the database's lock.
    Locked,
    /// [`ErrorKind::InUse`]: the database is a copy, and needs an
    /// [`area_path`](crate::Options::area_path) to its own copy of a storage area.
    SharedArea,
    /// [`ErrorKind::InvalidInput`]: the journal's [mirror](crate::Options::mirror) was not named.
    MirrorNeeded,
    /// [`ErrorKind::NotFound`]: no table has that name.
    NoTable,
    /// [`ErrorKind::NotFound`]: no table [streams its changes](crate::Control::stream_changes).
    NoStream,
    /// [`ErrorKind::Damaged`]: the database will not open until its main storage area is
    /// [restored](crate::Options::restore_main_area).
    MainArea,
    /// [`ErrorKind::JournalGap`]: changes that nobody acknowledged may be missing from the stream,
    /// which can go on [without them](crate::Control::skip_lost_changes), as can a
    /// [consumer](crate::Control::skip_lost_changes_of).
    LostChanges,
    /// [`ErrorKind::Io`]: a [`Vault`](crate::Vault) refuses the caller's credentials, so waiting
    /// will not help.
    Denied,
    /// [`ErrorKind::InUse`]: another transaction has moved the [consumer](crate::Consumer) first.
    /// Roll back, and read it again.
    Overtaken,
    /// [`ErrorKind::InvalidInput`]: the database is a member's of a cluster and was opened alone, or
    /// the reverse.
    Member,
}

wire_enum!(ErrorDetail {
    Locked,
    SharedArea,
    MirrorNeeded,
    NoTable,
    NoStream,
    MainArea,
    LostChanges,
    Denied,
    Overtaken,
    Member,
});

/// A failed call. Its message names the file, table or key involved.
#[derive(Clone)]
pub struct Error(Arc<Report>);

/// An error's contents. They are behind a pointer, so that a `Result` costs next to nothing when
/// all is well.
#[derive(Clone, Debug)]
struct Report {
    kind: ErrorKind,
    detail: Option<ErrorDetail>,
    /// The system had run short of space, descriptors, memory or time, so no file is at fault.
    is_shortage: bool,
    message: String,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// What else is known of it, if that calls for a remedy of its own.
    pub fn detail(&self) -> Option<ErrorDetail> {
        self.0.detail
    }

    /// Whether the same transaction may well succeed if it is simply run again.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self.kind(),
            ErrorKind::Deadlock
                | ErrorKind::Conflict
                | ErrorKind::LockTimeout
                | ErrorKind::SnapshotExpired
                | ErrorKind::OwnerChanged
        )
    }

    /// For a layer above the kernel that has no need of an error type of its own.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self(Arc::new(Report {
            kind,
            detail: None,
            is_shortage: false,
            message: message.to_string(),
        }))
    }

    pub(crate) fn with(mut self, detail: impl Into<Option<ErrorDetail>>) -> Self {
        Arc::make_mut(&mut self.0).detail = detail.into();
        self
    }

    fn with_kind(mut self, kind: ErrorKind) -> Self {
        Arc::make_mut(&mut self.0).kind = kind;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_shortage(mut self, is_shortage: bool) -> Self {
        Arc::make_mut(&mut self.0).is_shortage = is_shortage;
        self
    }

    /// For a step of opening in which any damage must be the main area's.
    pub(crate) fn in_main_area(self) -> Self {
        if self.kind() == ErrorKind::Damaged { self.with(ErrorDetail::MainArea) } else { self }
    }

    #[cold]
    pub(crate) fn too_long(what: impl Display, len: usize, limit: usize) -> Self {
        let message = format!("{what} is {len} bytes long, and the limit is {limit}");
        Self::new(ErrorKind::LimitExceeded, message)
    }

    /// Whether the system had run short of something, so that the same call may work later.
    #[doc(hidden)]
    pub fn is_shortage(&self) -> bool {
        self.0.is_shortage
    }

    /// Whether one file is wrong or unreadable, as opposed to a shortage or a halt of the whole
    /// database.
    pub(crate) fn is_damage(&self) -> bool {
        matches!(self.kind(), ErrorKind::Damaged | ErrorKind::Io) && !self.0.is_shortage
    }

    pub(crate) fn foreign(what: impl Display) -> Self {
        Self::new(ErrorKind::OtherDatabase, format!("{what} is from another database"))
    }

    pub(crate) fn forked(what: impl Display, lsn: Lsn) -> Self {
        let message = format!("history has forked: {what} is on another branch of it at LSN {lsn}");
        Self::new(ErrorKind::Forked, message)
    }

    // `disk` and `buffer` are not `From`, which would make the internal crates' types part of the
    // API.
    #[doc(hidden)]
    pub fn disk(cause: koda_disk::Error) -> Self {
        let kind = if cause.is_full() { ErrorKind::DiskFull } else { ErrorKind::Io };
        Self::new(kind, &cause).with_shortage(cause.is_shortage())
    }

    pub(crate) fn buffer(cause: koda_buffer::Error) -> Self {
        use koda_buffer::Error as Buffer;
        match cause {
            Buffer::Disk(cause) => Self::disk(cause),
            Buffer::Journal(cause) => Self::journal(cause),
            Buffer::Damaged(_) => Self::new(ErrorKind::Damaged, cause),
            // Another member will do, and a later snapshot of this one.
            Buffer::Unavailable(_) => Self::new(ErrorKind::NotLeader, cause),
            Buffer::Ahead(..) => Self::new(ErrorKind::SnapshotExpired, cause),
            Buffer::Unsupported(_) => Self::new(ErrorKind::Unsupported, cause),
            Buffer::InUse(_) => Self::new(ErrorKind::InUse, cause),
            Buffer::Detached(_) => Self::new(ErrorKind::AreaOffline, cause),
            // No file is at fault, so this must not take an area offline.
            Buffer::TimedOut(_) => Self::new(ErrorKind::Io, cause).with_shortage(true),
            Buffer::Closed => Self::new(ErrorKind::Closed, cause),
        }
    }

    /// A failure of the journal that no commit was waiting for.
    pub(crate) fn journal(cause: koda_wal::Error) -> Self {
        Self::from(cause).outside_commit()
    }

    /// A failure to make a commit durable. A transaction that only read has no commit record, and
    /// so no outcome to be unknown.
    pub(crate) fn in_commit(self, journalled: bool) -> Self {
        self.with_kind(if journalled { ErrorKind::OutcomeUnknown } else { ErrorKind::Halted })
    }

    /// Only a commit has an outcome to be unknown. To any other call, a failed write is a halt.
    pub(crate) fn outside_commit(self) -> Self {
        match self.kind() {
            ErrorKind::OutcomeUnknown => self.with_kind(ErrorKind::Halted),
            _ => self,
        }
    }
}

impl From<koda_wal::Error> for Error {
    fn from(cause: koda_wal::Error) -> Self {
        use koda_wal::ErrorKind as Wal;
        let kind = match cause.kind() {
            Wal::DiskFull => ErrorKind::DiskFull,
            Wal::NotFound => ErrorKind::NotFound,
            Wal::InUse => ErrorKind::InUse,
            Wal::Unavailable => ErrorKind::NotLeader,
            Wal::Damaged => ErrorKind::Damaged,
            Wal::Unsupported => ErrorKind::Unsupported,
            Wal::InvalidInput | Wal::MirrorNeeded | Wal::Replication => ErrorKind::InvalidInput,
            Wal::OutcomeUnknown => ErrorKind::OutcomeUnknown,
            Wal::Halted => ErrorKind::Halted,
            Wal::Closed => ErrorKind::Closed,
            _ => ErrorKind::Io,
        };
        let detail = match cause.kind() {
            Wal::InUse => Some(ErrorDetail::Locked),
            Wal::MirrorNeeded => Some(ErrorDetail::MirrorNeeded),
            Wal::Replication => Some(ErrorDetail::Member),
            _ => None,
        };
        Self::new(kind, &cause).with(detail).with_shortage(cause.is_shortage())
    }
}

impl Wire for Error {
    fn put(&self, out: &mut Vec<u8>) {
        (self.to_string(), (self.kind(), self.detail())).put(out);
    }

    /// A kind from a later version passes for a plain failure.
    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        let message = String::get(input)?;
        let kind = ErrorKind::get(input).unwrap_or(ErrorKind::Io);
        Some(Self::new(kind, message).with(Option::get(input).flatten()))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Error {}

/// Shows a key in a message: quoted, escaped, and cut short if it is long.
pub(crate) struct Key<'a>(pub &'a [u8]);

impl Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_BYTES: usize = 64;
        let shown = &self.0[..self.0.len().min(SHOWN_BYTES)];
        match str::from_utf8(shown) {
            Ok(text) if !text.contains(char::is_control) => write!(f, "{text:?}")?,
            _ => write!(f, "\"{}\"", shown.escape_ascii())?,
        }
        f.write_str(if self.0.len() > SHOWN_BYTES { "..." } else { "" })
    }
}
