//! A database's place in a cluster.

use crate::base::wire::wire_enum;

/// What an open database is in its cluster. A follower may become the leader, and nothing else
/// changes but to [`Stopped`](Self::Stopped).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It is in no cluster.
    Lone,
    /// It gives snapshots. Transactions fail with [`NotLeader`](crate::ErrorKind::NotLeader).
    Follower,
    /// It takes transactions.
    Leader,
    /// It is a member's, and has been deposed or closed. Ask the member for the database again.
    Stopped,
}
wire_enum!(Role { Lone, Follower, Leader, Stopped });
