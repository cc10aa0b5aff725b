//! Internal to koda, with no stable API: the lock manager.
//!
//! It gives strict two-phase locking over storage areas, their tables, and keys and ranges of
//! keys. It knows nothing of pages or the journal.
//!
//! - K1. No two owners hold one resource in modes that conflict.
//! - K2. A running thread may pass a waiter, but only a bounded number of times. Strict order
//!   would hand a hot lock to one sleeping thread after another, in a convoy that never clears.
//! - K3. Every cycle of waits is found by the wait that closes it.
//! - K4. An owner's locks on one table take bounded memory: past a limit they become one lock
//!   on the table (L4).
//! - K5. An owner waits for one resource at a time.
//! - K6. Whoever locks something holds the matching intention lock on all that contains it.
//! - K7. Readers that keep deadlocking over what they go on to write are made to take turns. A wait
//!   for a turn never ends in a deadlock or a time-out, and is brief unless someone writes.
//!
//! # The source, bottom up
//!
//! | module | its job |
//! |---|---|
//! | `spin`, `sync` | the mutexes and atomics, which loom stands in for |
//! | `mode` | say which modes conflict |
//! | `stats` | count the waits |
//! | `lock_table` | grant locks, queue the waiters, and break deadlocks |
//! | `intents` | keep intention locks out of that table while they cannot conflict |
//! | `ranges` | lock intervals of keys |
//! | `locker` | record one transaction's locks |
//! | `manager` | lock down the hierarchy, and escalate |
//! | `upgrades` | learn which reads lead to writes |
//! | `grants` | go back to the locks of a savepoint |
//! | `holdings` | save and restore the locks of a prepared transaction |

mod grants;
mod holdings;
mod intents;
mod lock_table;
mod locker;
mod manager;
mod mode;
mod ranges;
mod spin;
mod stats;
mod sync;
mod upgrades;

pub use grants::GrantMark;
pub use holdings::{Holdings, TableHoldings};
pub use locker::{KeyMark, Locker};
pub use manager::LockManager;
pub use mode::Mode;
pub use spin::spin_lock;
pub use stats::Stats;
pub use sync::{LANES, lane};
pub use upgrades::ScanStart;

/// A transaction, as the lock manager knows it. A higher number is a younger one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Owner(pub u64);

/// A storage area, as the lock manager knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AreaId(pub u32);

/// A table, as the lock manager knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId {
    /// The area that holds it.
    pub area: AreaId,
    /// No other table has this, in any area. It is below 2⁶³, except for [tags](Self::tags).
    pub number: u64,
}

impl TableId {
    /// Where this table's tags are locked: names that are apart from its keys and ranges. They are
    /// the keys of a table of their own, so not even an escalation makes the two kinds meet.
    /// [`Holdings`] are stored, so this is part of the format.
    pub fn tags(self) -> Self {
        Self { number: self.number | 1 << 63, ..self }
    }

    pub(crate) fn is_tags(self) -> bool {
        self == self.tags()
    }
}

/// Why a lock was not granted. The owner keeps the locks that it had.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LockError {
    /// This owner was chosen to break a cycle, and the others wait until it lets go.
    Deadlock {
        /// Each of these waits for the next, and the last for the first, which is the victim.
        cycle: Vec<Owner>,
    },
    /// The wait ran out.
    TimedOut {
        /// One of the owners that stood in the way.
        holder: Owner,
    },
    /// The lock manager has been shut down.
    ShutDown,
    /// Someone has [interrupted](LockManager::interrupt) this wait.
    Interrupted,
}

/// Something that can be locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Resource {
    Area(AreaId),
    Table(u64),
    /// A hash of a table and a key, so that a lock's size is fixed. If two keys collide, one
    /// transaction waits needlessly, and nothing worse.
    Key(u64),
    /// Held by an owner of ranges, so that a writer can wait for it in the usual way.
    RangesOf(Owner),
}
