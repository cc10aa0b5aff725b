//! Beginning a branch so that the whole transaction is serializable.
//!
//! `SERIALIZABLE` alone is not enough, since PostgreSQL's reads block nobody. T1 may read there
//! what T2 then overwrites, and so come first, while in another participant it comes after T2.
//! Neither sees a cycle.
//!
//! So each branch holds its database's *ticket*, an advisory lock, from before its snapshot until
//! its outcome. Branches then follow two-phase locking, as the kernel's do. PostgreSQL's own
//! serializable transactions cannot put two branches in the other order: that takes two read-write
//! conflicts in a row, which it refuses.
//!
//! The ticket is a lock and not a row, so it needs no table or privilege, and a reader still writes
//! nothing.

/// The key of the advisory lock. Every coordinator must use the same, in every release.
const TICKET: i64 = i64::from_be_bytes(*b"koda:2pc");

/// Stricter settings of the connection's own are kept.
const SETTINGS: &str = "\
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'; \
    SELECT set_config('lock_timeout', '10s', true) WHERE current_setting('lock_timeout') = '0'";

/// If they fail, the connection may still hold the ticket, and must be closed.
pub fn begin_statements() -> String {
    // A query takes its snapshot before it waits. So the session waits, in a transaction of its
    // own, and then hands the lock to the branch. A lock of the branch's lasts through a prepare
    // and a restart.
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; {SETTINGS}; SELECT pg_advisory_lock({TICKET}); COMMIT; \
         BEGIN ISOLATION LEVEL SERIALIZABLE; {SETTINGS}; \
         SELECT pg_advisory_xact_lock({TICKET}); SELECT pg_advisory_unlock({TICKET})"
    )
}
