//! The handle to a snapshot.

use std::fmt;
use std::ops::Deref;
use std::time::Duration;

use bytes::Bytes;
use koda_wal::Lsn;

use crate::base::Result;
use crate::db::attached::calls::Call;
use crate::db::attached::reader::Remote;
use crate::db::reader::{Side, Source};
use crate::db::{Database, Reader, Table, Transaction};

/// The database as it was at one moment: every commit that had been acknowledged by then, and none
/// that was not durable. It reads as a [`Reader`], from any number of threads.
///
/// It takes no locks, waits for nobody, and makes nobody wait. While it is open, each record that
/// is overwritten has one older version kept for it. If those pass
/// [their limit](crate::Options::max_snapshot_bytes), its reads fail with
/// [`SnapshotExpired`](crate::ErrorKind::SnapshotExpired).
///
/// On a cluster's follower it also expires if the leader changes after a commit that it does not see,
/// or if the follower is out of touch for long.
///
/// One that [a transaction has taken](Transaction::snapshot) sees that one's changes too.
#[must_use]
pub struct Snapshot(Reader);

impl Snapshot {
    #[inline]
    pub(crate) fn take(db: Database, staleness: Duration) -> Result<Self> {
        if let Some(attachment) = db.attachment() {
            let remote = Remote::snapshot(attachment, staleness)?;
            return Ok(Self::attached(db, remote));
        }
        let side = Side::Own(Source::View(db.engine().view(staleness)?));
        Ok(Self(Reader { db, side }))
    }

    pub(crate) fn attached(db: Database, remote: Remote) -> Self {
        Self(Reader { db, side: Side::Remote(remote) })
    }

    /// Also sees the commits that are not durable yet.
    pub(crate) fn of_every_commit(db: Database) -> Result<Self> {
        db.engine().check_running()?;
        let side = Side::Own(Source::View(db.engine().store.versions.view_for_txn(true)));
        Ok(Self(Reader { db, side }))
    }

    /// Also gives the LSN up to which it sees the commits.
    pub(crate) fn take_with_horizon(db: Database) -> Result<(Self, Lsn)> {
        db.engine().check_running()?;
        db.engine().barrier()?;
        let view = db.engine().store.versions.view();
        let horizon = view.horizon;
        Ok((Self(Reader { db, side: Side::Own(Source::View(view)) }), horizon))
    }
}

/// Reading with no locks.
impl Transaction {
    /// Takes a new snapshot that also sees this transaction's own changes, even those that it makes
    /// later. What is read through it is not protected, whatever the isolation.
    ///
    /// Once the transaction has locked anything, the snapshot has every commit so far, durable or
    /// not, so it never lags behind what was read under a lock. Such reads are provisional, like
    /// the transaction's own. Before that, it has the durable commits.
    ///
    /// Its reads take turns with the transaction's calls. Once the transaction has ended or is
    /// prepared, they fail with [`SnapshotExpired`](crate::ErrorKind::SnapshotExpired), or with the
    /// error that ended it. [`for_each`](Reader::for_each) reads ahead, and so may miss a write
    /// that its own closure makes. Ranges and cursors do not.
    pub fn snapshot(&self) -> Result<Snapshot> {
        if let Some(remote) = self.remote() {
            return Ok(Snapshot::attached(self.db.share(), Remote::lent_by(remote)?));
        }
        let (engine, mut state) = self.parts();
        let source = Source::Within(self.txn_state().clone(), state.lend_view(engine)?);
        Ok(Snapshot(Reader { db: self.db.share(), side: Side::Own(source) }))
    }

    /// At a level that reads from one snapshot, takes that now, and not at the first read.
    pub fn fix_snapshot(&mut self) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask(Call::FixSnapshot, &[]);
        }
        let (engine, mut state) = self.parts();
        state.call(engine, |txn| txn.fix_snapshot(engine))
    }

    /// The record under `key` as of the last commit so far, durable or not, or as this transaction
    /// has written it. It takes no lock and never waits, and what it reads is not protected.
    pub fn get_committed(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        let key = key.as_ref();
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::GetCommitted, table, &[&key]);
        }
        let (engine, mut state) = self.parts();
        let table = table.state(engine)?;
        table.check_key(key)?;
        state.call(engine, |txn| txn.get_committed(engine, table, key))
    }
}

impl Deref for Snapshot {
    type Target = Reader;

    #[inline]
    fn deref(&self) -> &Reader {
        &self.0
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
