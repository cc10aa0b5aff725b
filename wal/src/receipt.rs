//! The future that a pipelined commit returns.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use crate::group::{Goal, GroupCommit, Round};
use crate::{Lsn, Result};

/// A commit that is on its way to the disk. [Wait](Receipt::wait) for it, or `.await` it on any
/// executor. If it is dropped, the commit goes on all the same.
#[derive(Debug)]
pub struct Receipt {
    group: Arc<GroupCommit>,
    lsn: Lsn,
    /// In a cluster, a round that must also confirm the leader (N6).
    round: Round,
    /// The waker that group commit already has, so that repeated polls do not pile up copies.
    registered: Option<Waker>,
}

impl Receipt {
    pub(crate) fn new(group: Arc<GroupCommit>, lsn: Lsn) -> Self {
        Self { group, lsn, round: Round::default(), registered: None }
    }

    pub(crate) fn after(self, round: Round) -> Self {
        Self { round, ..self }
    }

    /// Whether the commit is durable by now. It never waits.
    #[inline]
    pub fn is_durable(&self) -> bool {
        self.group.durable() >= self.lsn && self.group.is_confirmed(self.round)
    }

    /// Waits until the commit is durable.
    ///
    /// It fails with [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown) if the write does.
    #[inline]
    pub fn wait(self) -> Result<()> {
        self.group.wait(Goal::Committed(self.lsn))?;
        if self.group.is_confirmed(self.round) {
            Ok(())
        } else {
            self.group.await_round(self.round)
        }
    }
}

impl Future for Receipt {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let waker = context.waker();
        if !self.group.is_confirmed(self.round) {
            ready!(self.group.poll_round(self.round, Some(waker)))?;
        }
        let is_new = !self.registered.as_ref().is_some_and(|old| old.will_wake(waker));
        let outcome = self.group.poll(self.lsn, is_new.then_some(waker));
        if outcome.is_pending() && is_new {
            self.registered = Some(waker.clone());
        }
        outcome
    }
}
