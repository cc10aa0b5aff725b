//! What a transaction locks, and how long it waits.

use std::time::Duration;

use koda_locking::Mode;

/// What a transaction's reads are protected from. At every level it reads only committed records
/// and its own, and keeps what it writes locked until it ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Isolation {
    /// Nothing that it has read can change until it ends, nor can a key appear where it has looked.
    #[default]
    Serializable,
    /// The records that it has found cannot change until it ends, but new keys may appear.
    RepeatableRead,
    /// A record may change as soon as it has been read.
    ReadCommitted,
    /// Serializable, but with no locks while it only reads: until then it reads from a snapshot of
    /// the durable commits, which is taken at its first read.
    ///
    /// Before its first lock, it [locks all that it has read](crate::Transaction::start_locking).
    /// That call fails with [`Conflict`](crate::ErrorKind::Conflict) if any of it has changed.
    /// Otherwise it goes on as `Serializable`, as does one that has locked something already.
    SerializableSnapshot,
    /// Snapshot isolation. It reads one snapshot, which is taken at its first read or write, and
    /// its own changes. A write or a locking read fails with
    /// [`Conflict`](crate::ErrorKind::Conflict) if a commit that the snapshot does not see has
    /// changed that key.
    ///
    /// It is not serializable: two transactions may each change what the other has only read.
    Snapshot,
}

impl Isolation {
    #[inline]
    pub(crate) fn uses_snapshot(self) -> bool {
        matches!(self, Self::SerializableSnapshot | Self::Snapshot)
    }

    /// Whether what it reads under a lock must stay locked until it ends.
    pub(crate) fn keeps_read_locks(self) -> bool {
        !matches!(self, Self::ReadCommitted | Self::Snapshot)
    }
}

/// What a transaction does when another holds a lock that it needs. A deadlock is broken at once
/// whichever is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockWait {
    /// Wait, with no limit.
    Forever,
    /// Wait this long for each lock, and then fail the call.
    Timeout(Duration),
    /// Fail the call at once.
    Never,
    /// Read as if locked records were not there, which suits a queue with many consumers. Scans
    /// then keep no new keys out, whatever the isolation. Anything else fails at once.
    SkipLocked,
}

impl LockWait {
    pub(crate) fn limit(self) -> Duration {
        match self {
            Self::Forever => Duration::MAX,
            Self::Timeout(limit) => limit,
            Self::Never | Self::SkipLocked => Duration::ZERO,
        }
    }
}

/// How to lock a whole table or storage area. Reading a record takes `IntentShared` on both by
/// itself, and writing one takes `IntentExclusive`. [Rows](crate::Transaction::lock_row) and
/// [tags](crate::Transaction::lock_tag) take some of these modes too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockMode {
    /// Keeps out only `Exclusive`.
    IntentShared,
    /// Lets others read and write records, but not lock the whole.
    IntentExclusive,
    /// Lets others only read.
    Shared,
    /// Like `Shared`, but keeps out another `Update`, so that two who mean to write cannot
    /// deadlock.
    Update,
    /// Lets others read only the records that this transaction has not written.
    SharedIntentExclusive,
    /// Keeps out every other transaction. Snapshots still read.
    Exclusive,
}

impl LockMode {
    pub(crate) fn mode(self) -> Mode {
        match self {
            Self::IntentShared => Mode::IntentShared,
            Self::IntentExclusive => Mode::IntentExclusive,
            Self::Shared => Mode::Shared,
            Self::Update => Mode::Update,
            Self::SharedIntentExclusive => Mode::SharedIntentExclusive,
            Self::Exclusive => Mode::Exclusive,
        }
    }
}
