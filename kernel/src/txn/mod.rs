//! Running a transaction, and purging what it leaves behind.
//!
//! A transaction is a series of *steps*. Each is one journal record, which changes some pages, says
//! how to undo that, and points to the step before. Those links are its [`UndoChain`]. A deleted
//! row stays in its leaf as a *ghost*. Removing ghosts and freeing pages are *purge items*, which
//! wait until the commit is durable.
//!
//! # Where things happen
//!
//! - **A commit is acknowledged** in [`Engine::acknowledge`](engine::Engine::acknowledge), which
//!   waits for the journal. Before that, [`TxnState::seal`] has appended the commit record and
//!   freed the locks. A pipelined commit leaves the wait to its [`Receipt`](crate::Receipt).
//! - **Undo runs** in [`UndoChain::roll_back_to`], for a failed call, a savepoint, a whole rollback
//!   and recovery alike. It journals a compensation record for each step that it undoes.
//!
//! | Modules | Job |
//! |---|---|
//! | [`engine`], [`counters`], [`watches`], [`bug_check`] | What all transactions share |
//! | [`txn_state`], [`savepoints`], [`mod@abort`] | Beginning, calls, and the ways to end |
//! | [`locks`], [`read`], [`batch`] | Locking and reading |
//! | [`view_read`], [`lockless`], [`read_set`], [`conflicts`] | Reading from a snapshot, and locking afterwards |
//! | [`estimate`] | Guessing the size of a range |
//! | [`mod@write`], [`rows`], [`tables`], [`notes`], [`consumers`], [`markers`], [`relocate`] | Writing |
//! | [`undo_chain`], [`recent_steps`], [`put_off`] | Undo, now or once an offline area is back |
//! | [`carry`] | Keeping a long transaction from holding the journal back |
//! | [`pending`], [`purger`] | Listing purge items, and doing them |
//! | [`prepare`], [`revive`], [`in_doubt`] | Prepared transactions |
//!
//! # Rules
//!
//! - **L1** A committer frees its locks once its commit record has its place in the journal, before
//!   that is written (early lock release). So a hot row can take many commits in each write.
//! - **L2** What a transaction reads may therefore not be durable yet. No outcome leaves it until
//!   all that it read is.
//! - **L3** No latch is held while waiting for a lock. Under a latch, a lock is only tried.
//! - **L5** A serializable transaction that has read from a snapshot locks all of that, and finds
//!   it unchanged, before it takes any other lock.
//! - **P6** A transaction may outgrow memory, and can always roll back, even on a full disk. Undo
//!   reads old steps from the journal. It needs no room in a page, since a row that is deleted or
//!   shrunk keeps its space until the commit. It needs no more journal than was set aside before
//!   each step.
//! - **P8** Changes to tables are steps like any other. Nothing is purged until its commit is
//!   durable and no snapshot needs it.
//! - **S4** An open rebuilds the locks and older versions of prepared transactions before it admits
//!   anyone.

mod abort;
pub(crate) mod batch;
pub(crate) mod bug_check;
mod carry;
mod conflicts;
mod consumers;
pub(crate) mod counters;
pub(crate) mod engine;
pub(crate) mod estimate;
mod in_doubt;
mod lockless;
mod locks;
mod markers;
mod notes;
pub(crate) mod pending;
mod prepare;
pub(crate) mod purger;
mod put_off;
mod read;
mod read_set;
mod recent_steps;
mod relocate;
mod revive;
mod rows;
mod savepoints;
mod tables;
mod tentative;
mod txn_state;
mod undo_chain;
pub(crate) mod view_read;
pub(crate) mod watches;
mod write;

pub(crate) use abort::abort;
pub(crate) use carry::carry_forward;
pub use estimate::Estimate;
pub use in_doubt::{Decision, Prepared};
pub(crate) use put_off::{forget_put_off, has_put_off, settle, waiting_undos};
pub(crate) use recent_steps::RecentSteps;
pub(crate) use revive::{CatalogRows, InDoubtTxn, rebuild_versions};
pub use savepoints::Savepoint;
pub(crate) use txn_state::{Commit, Moment, TxnState};
pub(crate) use undo_chain::{UndoChain, undo_bytes};
