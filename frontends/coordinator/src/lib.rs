//! Two-phase commit, with presumed abort, across koda databases and other resources.
//!
//! ```
//! use koda_coordinator::Coordinator;
//! use koda_kernel::Database;
//!
//! let east = Database::in_memory()?;
//! let west = Database::in_memory()?;
//! let east_accounts = east.open_table("accounts")?;
//! let west_accounts = west.open_table("accounts")?;
//!
//! let coordinator = Coordinator::open(&east)?; // Its decisions are kept in a table there.
//! let east = coordinator.enlist("east", east)?;
//! let west = coordinator.enlist("west", west)?;
//!
//! let mut txn = coordinator.begin();
//! txn.on(&east)?.put(&east_accounts, "alice", "90")?;
//! txn.on(&west)?.put(&west_accounts, "bob", "110")?;
//! txn.commit()?;
//! # Ok::<(), koda_kernel::Error>(())
//! ```
//!
//! The feature `postgres` adds PostgreSQL as a participant. Errors are the kernel's, and one that
//! is a participant's keeps its kind and gains its name.
//!
//! # Rules
//!
//! - C1. A branch is committed only after its decision is durable, and that only after every branch that
//!   wrote is prepared.
//! - C2. A prepared branch that has no decision, and whose transaction is not running, is rolled back. So
//!   a rollback needs no record.
//! - C3. A decision is forgotten only once its own participant has shown that it needs it no more.
//! - C4. Only the latest coordinator to open a log can decide or settle anything.

// The modules, bottom up. Each imports only from the groups before its own.

mod ids; // Global transaction ids.
mod participant; // What a resource must do to take part.

mod kernel; // A koda database as a participant.
mod log; // The durable decisions.
mod member; // An enlisted participant.
#[cfg(feature = "postgres")]
mod postgresql; // A PostgreSQL database as a participant.

mod shared; // What a coordinator's clones share.
mod verify; // Checking the decisions.

mod settle; // Resolving branches that are in doubt.

mod coordinator; // The handle.

mod global; // A global transaction, and two-phase commit.

pub use coordinator::Coordinator;
pub use global::GlobalTransaction;
pub use member::Member;
pub use participant::{Answer, Participant};
#[cfg(feature = "postgres")]
pub use postgresql::{Postgres, PostgresBranch, PostgresClient};
pub use settle::{Conflict, Settlement};
pub use verify::verify;

/// What `koda load` needs. None of it is part of the public API, and it may change in any release.
#[doc(hidden)]
pub mod dumping {
    pub use crate::log::{HEADER, TABLE};
}
