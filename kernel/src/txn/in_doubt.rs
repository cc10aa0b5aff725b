//! What users are told of a prepared transaction.

use std::time::SystemTime;

use crate::base::wire::{wire_enum, wire_struct};

/// One of the two ways that a prepared transaction ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// Its changes stay.
    Commit,
    /// Its changes are undone.
    Rollback,
}
wire_enum!(Decision { Commit, Rollback });

/// A transaction that is in doubt, or was until an operator forced its outcome.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Prepared {
    /// The global id that it was prepared under.
    pub id: String,
    /// The [number](crate::Transaction::id) that lock time-outs know it by.
    pub transaction: u64,
    /// When it was prepared.
    pub since: SystemTime,
    /// What was [forced](crate::Control::force) on it, and when.
    pub forced: Option<(Decision, SystemTime)>,
}
wire_struct!(Prepared { id, transaction, since, forced });
