//! What a member's kernel may ask of the rest of its cluster.

use std::fmt::Debug;
use std::time::Duration;

use bytes::Bytes;
use koda_wal::Lsn;

use crate::base::Result;

/// The other members, by their numbers. Questions, errands and answers are the kernel's own bytes,
/// which the cluster only carries. No call may be made from the cluster's async thread.
#[doc(hidden)]
pub trait Peers: Debug + Send + Sync {
    /// Who they are. That is not known before this member has started, or after it has stopped.
    fn others(&self) -> Option<Vec<u64>>;

    /// Puts `question` to all of `members` at once, and yields each one's answer as it comes.
    fn ask(&self, members: &[u64], question: Bytes) -> Answers<'_>;

    /// Has the leader carry out `errand`, however long that takes.
    fn ask_leader(&self, errand: Bytes) -> Result<Bytes>;

    /// Waits until this member has applied every commit that was acknowledged before the call.
    fn barrier(&self) -> Result<()>;

    /// An LSN that takes in every commit that was acknowledged over `staleness` ago, if one is
    /// known without asking.
    fn fresh_to(&self, staleness: Duration) -> Option<Lsn>;

    /// Polls `is_done` for up to `limit`, and returns its last answer.
    fn wait_until(&self, limit: Duration, is_done: &mut dyn FnMut() -> bool) -> bool;

    /// How many copies have taken the place of damaged files, since this member started.
    fn copies_taken(&self) -> u64;
}

/// What [`Peers::ask`] yields.
#[doc(hidden)]
pub type Answers<'a> = Box<dyn Iterator<Item = (u64, Result<Bytes>)> + 'a>;
