//! The journal of a member of a cluster. It has two group commits, one behind the other.
//!
//! ```text
//! leader     append ─► group ─► Quorum::propose
//!                        ▲ durable
//! any member         Journal::apply ─► stored ─► the files
//! ```
//!
//! Commits wait only for the first. The second is written behind, or when a page write, a reader or
//! a witness needs it. In a lone journal the two are one.
//!
//! - **N1** What is called durable is what the cluster has committed.
//! - **N2** The files get only committed bytes, and a witness speaks only for what is in them.
//! - **N9** A follower appends nothing of its own.
//! - **N18** A member's segments carry a flag, and a lone open refuses them.

use std::sync::Arc;

use super::Journal;
use crate::group::{Goal, Quorum};
use crate::{Donor, Error, Lsn, Receipt, Result};

#[doc(hidden)]
impl Journal {
    /// Whether it is a member's.
    #[inline]
    pub fn is_replicated(&self) -> bool {
        !Arc::ptr_eq(&self.group, &self.stored)
    }

    /// Takes in whole records that the cluster has committed at `start`, where the last such call
    /// ended. On the leader, that acknowledges their commits. It never waits for the disk.
    pub fn apply(&self, start: Lsn, stream: &[u8]) -> Result<()> {
        let appended = self.stored.append_stream(start, stream);
        let end = appended.inspect_err(|cause| self.group.halt(cause.clone()))?;
        self.group.commit_to(end);
        self.stored.write_behind();
        Ok(())
    }

    /// Makes a follower's journal the leader's, for as long as it is open.
    pub fn lead(&self, quorum: Arc<dyn Quorum>) {
        self.group.lead(quorum);
    }

    /// Refuses new records, and waits until the old ones are committed.
    pub fn resign(&self) -> Result<()> {
        self.group.resign()
    }

    /// Answers [`Quorum::confirm`].
    pub fn confirmed(&self) {
        self.group.confirmed();
    }

    /// Waits until a quorum has confirmed, since this call began, that this member leads (N6). A
    /// lone journal need not ask.
    #[inline]
    pub fn barrier(&self) -> Result<()> {
        if self.is_replicated() { self.group.await_round(self.group.join_round()) } else { Ok(()) }
    }

    /// Like [`Journal::receipt`], and the receipt waits for a [barrier](Journal::barrier) too.
    #[inline]
    pub fn receipt_with_barrier(&self, lsn: Lsn) -> Result<Receipt> {
        let receipt = self.receipt(lsn)?;
        Ok(if self.is_replicated() { receipt.after(self.group.join_round()) } else { receipt })
    }

    /// Has readers ask `donor` for the records that are damaged in its own files (N22).
    pub fn borrow_from(&self, donor: Arc<dyn Donor>) {
        assert!(self.files.donor.set(donor).is_ok(), "N22: a journal has two donors");
    }

    /// Writes no more to the present segment, so that it can be released. At least `slack_bytes`
    /// must be free afterwards.
    pub fn end_segment(&self, slack_bytes: u64) -> Result<()> {
        let unused_bytes = self.files.tail.lock().unused_bytes();
        self.find_room(unused_bytes + slack_bytes)?;
        self.files.tail.lock().fill_up(&self.files.pool);
        Ok(())
    }

    /// What has halted it, if anything.
    pub fn failure(&self) -> Option<Error> {
        self.stored.failure().or_else(|| self.group.failure())
    }

    /// Makes its own files durable up to `lsn`.
    pub(super) fn store(&self, lsn: Lsn) -> Result<()> {
        self.flush(lsn)?;
        self.stored.wait(Goal::Flushed(lsn))
    }
}
