//! The inside of a transaction.
//!
//! - **L1** A committer frees its locks once its commit record has its place in the journal,
//!   before that is written. So a hot row can take many commits in each write.
//! - **L2** What a transaction reads may therefore not be durable yet. No outcome leaves it
//!   until all that it read is.
//! - **L3** No latch is held while waiting for a lock.

mod abort;
pub(crate) mod batch;
pub(crate) mod bug_check;
mod carry;
pub(crate) mod counters;
mod empty_ranges;
pub(crate) mod engine;
mod in_doubt;
mod locks;
mod notes;
pub(crate) mod pending;
mod prepare;
pub(crate) mod purger;
mod put_off;
mod read;
mod relocate;
mod revive;
mod rows;
mod savepoints;
mod tables;
mod txn_state;
mod undo_chain;
pub(crate) mod watches;
mod write;

pub(crate) use abort::abort;
pub(crate) use carry::carry_prepared;
pub use in_doubt::{Decision, Prepared};
pub(crate) use put_off::{forget_put_off, has_put_off, settle, waiting_undos};
pub(crate) use revive::InDoubtTxn;
pub use savepoints::Savepoint;
pub(crate) use txn_state::{Commit, Moment, TxnState};
pub(crate) use undo_chain::UndoChain;
