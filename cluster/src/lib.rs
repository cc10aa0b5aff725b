//! Replication and automatic failover for a koda database.
//!
//! Each [`Member`] of a cluster has a whole copy. One of them leads, and its
//! [`Database`](koda_kernel::Database) is an ordinary one, but that a commit returns only once a
//! majority has it durably. If the leader is lost, another takes over by itself. Every member
//! gives snapshots, and mends its damaged files from the others.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("a.koda");
//! # let address = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
//! use koda_cluster::Member;
//! use koda_kernel::{Database, Options};
//!
//! Database::open(&path)?.close()?;
//! koda_cluster::init(&Options::new(), &path, &address)?; // A cluster of one.
//!
//! let member = Member::open(&path)?;
//! let db = member.await_leadership()?;
//! let accounts = db.open_table("accounts")?;
//! db.transact(|txn| txn.put(&accounts, "alice", "10"))?;
//! member.close()?;
//! # Ok(()) }
//! ```
//!
//! Errors are the kernel's. `docs/cluster.md` has the promises, and a recipe for each failure.
//!
//! # How it works
//!
//! ```text
//! leader    cache → group → Raft log → committed → acknowledged → own journal → pages
//!                              ↓ TLS
//! follower                  Raft log → committed → own journal, and redo in the cache → pages
//! ```
//!
//! An entry is *written* when it is durable in one member's Raft log, *committed* when a quorum has
//! written it, and *applied* when that member's kernel has taken it. Its bytes are *stored* once
//! they are durable and witnessed in the member's own journal. Every journal holds the same bytes
//! at the same LSNs, and only the Raft log is on the path of a commit.
//!
//! One thread runs openraft and the network, and never waits for a disk or for the kernel. Such
//! work goes to a *lane*, which is a thread that does its jobs in order.

// The layers, from the bottom up. Each imports only from those before it.

mod base; // Plain types, and what a member needs of its machine.

mod raft; // The log and the state machine that openraft is given.

mod net; // Calls between members.

mod node; // A running member: its kernel, its leadership and its answers.

mod os; // Real threads, sockets and TLS.

mod member; // The public handles.

pub use base::ticket::Ticket;
pub use base::types::{MemberId, MemberStatus, Status};
pub use member::{Admin, Member, detach, init, is_member, join};

/// For the tests, whose simulation stands in for the machine. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::base::host::{Host, Job, Lane, Link, Settings};
    pub use crate::base::identity::KeyPair;
    pub use crate::base::types::{Group, Key, Peer, Position};
    pub use crate::net::dialer::greeting_for;
    pub use crate::net::message::{Order, Outcome};
    pub use crate::node::Node;
    pub use crate::node::setup::{detach, init, join};
    pub use crate::os::Threads;
    pub use crate::raft::log::Log;
    pub use crate::raft::machine::{Kernel, Machine};
    pub use crate::raft::types::Types;
}
