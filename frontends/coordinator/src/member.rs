//! Enlisted participants and their branches, with their types erased so that they can share a list.

use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use koda_kernel::{Decision, Error, Result};

use crate::{Answer, Participant};

/// A participant that has been [enlisted](crate::Coordinator::enlist). It is cheap to clone, and
/// dereferences to the participant.
pub struct Member<P>(pub(crate) Arc<ParticipantState<P>>);

/// What a coordinator keeps for each participant.
pub(crate) struct ParticipantState<P: ?Sized> {
    pub name: String,
    /// What the global ids of its branches start with.
    pub prefix: String,
    /// It has missed a decision, so a branch may be holding locks there.
    pub is_behind: AtomicBool,
    pub participant: P,
}

pub(crate) type AnyParticipantState = ParticipantState<dyn AnyParticipant>;
pub(crate) type AnyBranch = Box<dyn Any + Send>;

pub(crate) trait AnyParticipant: Send + Sync {
    fn has_written(&self, branch: &mut AnyBranch) -> Result<bool>;
    fn commit(&self, branch: AnyBranch) -> Result<()>;
    fn prepare(&self, branch: AnyBranch, id: &str) -> Result<()>;
    fn in_doubt(&self) -> Result<Vec<String>>;
    fn decide(&self, id: &str, decision: Decision) -> Result<Answer>;
}

pub(crate) const OWN_BRANCH: &str = "a branch is kept beside the participant that began it";

impl<P: Participant> AnyParticipant for P {
    fn has_written(&self, branch: &mut AnyBranch) -> Result<bool> {
        Participant::has_written(self, branch.downcast_mut().expect(OWN_BRANCH))
    }

    fn commit(&self, branch: AnyBranch) -> Result<()> {
        Participant::commit(self, *branch.downcast().expect(OWN_BRANCH))
    }

    fn prepare(&self, branch: AnyBranch, id: &str) -> Result<()> {
        Participant::prepare(self, *branch.downcast().expect(OWN_BRANCH), id)
    }

    fn in_doubt(&self) -> Result<Vec<String>> {
        Participant::in_doubt(self)
    }

    fn decide(&self, id: &str, decision: Decision) -> Result<Answer> {
        Participant::decide(self, id, decision)
    }
}

impl<P: ?Sized> ParticipantState<P> {
    /// Names the participant in one of its errors.
    pub fn name_in(&self, error: Error) -> Error {
        Error::new(error.kind(), format_args!("participant {:?}: {error}", self.name))
    }
}

impl<P> Clone for Member<P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P> Deref for Member<P> {
    type Target = P;

    fn deref(&self) -> &P {
        &self.0.participant
    }
}

impl<P: ?Sized> fmt::Debug for ParticipantState<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Member").field(&self.name).finish()
    }
}

impl<P> fmt::Debug for Member<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
