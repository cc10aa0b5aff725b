//! Ending what is in doubt on one participant.

use std::sync::atomic::Ordering::SeqCst;

use koda_kernel::{Decision, Error, Result};

use crate::member::AnyParticipantState;
use crate::shared::Shared;
use crate::{Answer, ids};

/// What [`Coordinator::settle`](crate::Coordinator::settle) did and found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settlement {
    /// How many branches it committed.
    pub committed: u64,
    /// How many it rolled back.
    pub rolled_back: u64,
    /// Each is reported again until the operator has the participant forget it.
    pub conflicts: Vec<Conflict>,
    /// One for each participant that may still have branches in doubt.
    pub failures: Vec<Error>,
}

/// A branch on which an operator has forced the opposite of what was decided. The other branches of
/// its transaction have followed the decision, so the data needs mending by hand.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The participant's name.
    pub participant: String,
    /// The branch's global id.
    pub id: String,
    /// What the coordinator had decided.
    pub decided: Decision,
}

impl Shared {
    /// The caller has locked the participants.
    pub fn settle(&self, state: &AnyParticipantState, settlement: &mut Settlement) -> Result<()> {
        state.is_behind.store(false, SeqCst);
        self.settle_ended(state, settlement).inspect_err(|_| state.is_behind.store(true, SeqCst))
    }

    fn settle_ended(&self, state: &AnyParticipantState, settlement: &mut Settlement) -> Result<()> {
        // C2. The running transactions are copied first. Any that had ended by then has made all of
        // its prepares and its decision, so the two reads that follow see them.
        let running = self.running.lock().clone();
        let in_doubt = state.participant.in_doubt().map_err(|error| state.name_in(error))?;
        let mut decisions = self.log.decisions()?;

        let ours = ids::log_prefix(self.log.id);
        for id in in_doubt.into_iter().filter(|id| id.starts_with(&ours) && running.has_ended(id)) {
            let decided = if decisions.remove(&id) { Decision::Commit } else { Decision::Rollback };
            match (
                state.participant.decide(&id, decided).map_err(|error| state.name_in(error))?,
                decided,
            ) {
                (Answer::Contrary, _) => {
                    tracing::error!(
                        participant = state.name,
                        id,
                        ?decided,
                        "an operator has forced the other outcome"
                    );
                    settlement.conflicts.push(Conflict {
                        participant: state.name.clone(),
                        id,
                        decided,
                    });
                }
                (Answer::Unknown, _) => {}
                (Answer::Done, Decision::Rollback) => settlement.rolled_back += 1,
                (Answer::Done, Decision::Commit) => {
                    settlement.committed += 1;
                    // C3. Under another name, this may be a copy of the participant that needs it.
                    self.log.forget(id.starts_with(&state.prefix).then_some(id));
                }
            }
        }
        // C3. A decision is forgotten once its branch is no longer in doubt on this participant.
        let is_spent = |id: &String| id.starts_with(&state.prefix) && running.has_ended(id);
        self.log.forget(decisions.into_iter().filter(is_spent));
        Ok(())
    }
}
