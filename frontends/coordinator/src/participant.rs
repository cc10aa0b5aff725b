//! What a resource must do to take part in two-phase commit.

use koda_kernel::{Decision, Result};

/// A resource that can take part in a two-phase commit. A kernel
/// [`Database`](koda_kernel::Database) is one. Make errors with
/// [`Error::new`](koda_kernel::Error::new).
///
/// An error of the kind [`OutcomeUnknown`](koda_kernel::ErrorKind::OutcomeUnknown) says that a
/// commit or a prepare may have taken effect. Methods that are added later will have defaults.
pub trait Participant: Send + Sync + 'static {
    /// Its part of one transaction. Dropping that rolls it back.
    type Branch: Send + 'static;

    /// Up to 64 bytes that stay with the resource's data for life, and that others do not have.
    /// They keep a decision from being forgotten because the wrong resource was enlisted under its
    /// name.
    fn identity(&self) -> Result<String>;

    /// Starts a branch. Its waits for locks must time out, since nobody sees a deadlock across
    /// resources.
    ///
    /// The whole transaction is serializable only if the branch keeps others from changing what it
    /// has read until it ends. A resource whose reads take no locks can have its branches take
    /// turns.
    fn begin(&self) -> Result<Self::Branch>;

    /// Whether committing the branch would change anything.
    fn has_written(&self, branch: &mut Self::Branch) -> Result<bool>;

    /// Commits durably in one phase.
    fn commit(&self, branch: Self::Branch) -> Result<()>;

    /// Makes sure, durably, that the branch can be committed or rolled back under `id`, which is
    /// text of under 200 bytes.
    fn prepare(&self, branch: Self::Branch, id: &str) -> Result<()>;

    /// Every id that is prepared, or that has an outcome of its own to report. One that has been
    /// committed may be left out only once that is durable.
    fn in_doubt(&self) -> Result<Vec<String>>;

    /// Carries out a decision. A commit must be durable on return, but a rollback need not be.
    fn decide(&self, id: &str, decision: Decision) -> Result<Answer>;
}

/// What a participant says to a decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// It has been carried out.
    Done,
    /// Nothing is prepared under that id.
    Unknown,
    /// An operator has forced the other outcome.
    Contrary,
}
