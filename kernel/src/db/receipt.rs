//! Waiting for a pipelined commit to be durable (J1).

use std::pin::Pin;
use std::task::{Context, Poll};

use koda_wal::Lsn;

use crate::base::{Error, Result};
use crate::db::attached::receipt::RemoteReceipt;
use crate::txn::Commit;
use crate::txn::engine::Engine;

/// A commit that is on its way to the disk, from [`Transaction::commit_pipelined`].
///
/// [Wait](Receipt::wait) for it, or `.await` it on any executor. Commits become durable in the
/// order that they were made, so a receipt speaks for all before it too, unless its transaction has
/// only read from snapshots. If it is dropped, the commit goes on all the same. It does not keep
/// the database open, and closing settles it.
///
/// If the database is [attached](crate::Options::share) and its owner dies, the commit may be lost,
/// and waiting then gives [`OwnerChanged`](crate::ErrorKind::OwnerChanged). If nobody has been told
/// that, the same thread's next receipt gives [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown).
///
/// [`Transaction::commit_pipelined`]: crate::Transaction::commit_pipelined
#[derive(Debug)]
#[must_use = "only the receipt can tell that the commit is durable"]
pub struct Receipt(Kind);

#[derive(Debug)]
enum Kind {
    Own { journal: koda_wal::Receipt, journalled: bool },
    Remote(Box<RemoteReceipt>),
}

impl Receipt {
    /// Leaves the waiting to the journal, and the purge items to the purger.
    #[inline]
    pub(crate) fn issue(engine: &Engine, commit: Commit) -> Result<Self> {
        if !commit.journalled {
            return Self::for_reads(engine, commit.lsn);
        }
        let journal = engine.store.journal.receipt(commit.lsn)?;
        engine.tidy_after(&commit, false);
        Ok(Self(Kind::Own { journal, journalled: true }))
    }

    pub(crate) fn attached(receipt: RemoteReceipt) -> Self {
        Self(Kind::Remote(Box::new(receipt)))
    }

    /// For a transaction that has not committed, and may have read the commits up to `lsn` (L2, N6).
    pub(crate) fn for_reads(engine: &Engine, lsn: Lsn) -> Result<Self> {
        let journal = engine.store.journal.receipt_with_barrier(lsn)?;
        Ok(Self(Kind::Own { journal, journalled: false }))
    }

    /// Whether the commit is durable by now. It never waits. After a failure this stays `false`,
    /// and waiting gives the error.
    #[inline]
    pub fn is_durable(&self) -> bool {
        match &self.0 {
            Kind::Own { journal, .. } => journal.is_durable(),
            Kind::Remote(remote) => remote.is_durable(),
        }
    }

    /// Waits until the commit is durable. It fails as [`commit`](crate::Transaction::commit) does.
    #[inline]
    pub fn wait(self) -> Result<()> {
        match self.0 {
            Kind::Own { journal, journalled } => {
                journal.wait().map_err(|cause| Error::from(cause).in_commit(journalled))
            }
            Kind::Remote(remote) => remote.wait(),
        }
    }
}

impl Future for Receipt {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        match &mut self.0 {
            Kind::Own { journal, journalled } => Pin::new(journal)
                .poll(context)
                .map_err(|cause| Error::from(cause).in_commit(*journalled)),
            Kind::Remote(remote) => remote.poll(context),
        }
    }
}
