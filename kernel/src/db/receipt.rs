//! Waiting for a pipelined commit to be durable (J1).

use std::pin::Pin;
use std::task::{Context, Poll};

use koda_wal::Lsn;

use crate::base::{Error, Result};
use crate::txn::Commit;
use crate::txn::engine::Engine;

/// A commit that is on its way to the disk, from [`Transaction::commit_pipelined`].
///
/// [Wait](Receipt::wait) for it, or `.await` it on any executor. Commits become durable in the
/// order that they were made, so a receipt speaks for all before it too, unless its transaction has
/// only read from snapshots. If it is dropped, the commit goes on all the same. It does not keep
/// the database open, and closing settles it.
///
/// [`Transaction::commit_pipelined`]: crate::Transaction::commit_pipelined
#[derive(Debug)]
#[must_use = "only the receipt can tell that the commit is durable"]
pub struct Receipt {
    journal: koda_wal::Receipt,
    journalled: bool,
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
        Ok(Self { journal, journalled: true })
    }

    /// For a transaction that has not committed, and may have read the commits up to `lsn` (L2, N6).
    pub(crate) fn for_reads(engine: &Engine, lsn: Lsn) -> Result<Self> {
        Ok(Self { journal: engine.store.journal.receipt_with_barrier(lsn)?, journalled: false })
    }

    /// Whether the commit is durable by now. It never waits. After a failure this stays `false`,
    /// and waiting gives the error.
    #[inline]
    pub fn is_durable(&self) -> bool {
        self.journal.is_durable()
    }

    /// Waits until the commit is durable. It fails as [`commit`](crate::Transaction::commit) does.
    #[inline]
    pub fn wait(self) -> Result<()> {
        self.journal.wait().map_err(|cause| Error::from(cause).in_commit(self.journalled))
    }
}

impl Future for Receipt {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let journalled = self.journalled;
        Pin::new(&mut self.journal)
            .poll(context)
            .map_err(|cause| Error::from(cause).in_commit(journalled))
    }
}
