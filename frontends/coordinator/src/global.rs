//! One transaction across participants, and the protocol that commits it.

use std::fmt;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use koda_kernel::{Decision, Error, ErrorKind, Result};
use parking_lot::Mutex;

use crate::ids::{self, Number};
use crate::member::{AnyBranch, AnyParticipantState, OWN_BRANCH};
use crate::{Answer, Coordinator, Member, Participant, Settlement};

/// A transaction with a branch on each participant that it uses. Dropping it rolls them all back.
#[must_use = "a transaction is rolled back unless it is committed"]
pub struct GlobalTransaction {
    coordinator: Coordinator,
    branches: Vec<(Arc<AnyParticipantState>, AnyBranch)>,
}

impl Coordinator {
    /// Starts a transaction. This reads and writes nothing.
    pub fn begin(&self) -> GlobalTransaction {
        GlobalTransaction { coordinator: self.clone(), branches: Vec::new() }
    }
}

impl GlobalTransaction {
    /// Its branch on `member`, which begins at the first call.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) if `member` is another
    /// coordinator's, or the transaction has used another of that name, and with any error of the
    /// participant's.
    pub fn on<P: Participant>(&mut self, member: &Member<P>) -> Result<&mut P::Branch> {
        let shared = &self.coordinator.0;
        let state = &member.0;
        let place = match self.branches.iter().position(|(known, _)| known.name == state.name) {
            Some(place) if std::ptr::addr_eq(&*self.branches[place].0, &**state) => place,
            None if state.prefix.starts_with(&ids::log_prefix(shared.log.id)) => {
                if state.is_behind.load(SeqCst) {
                    let _participants = shared.participants.lock();
                    shared.settle(&**state, &mut Settlement::default())?;
                }
                let branch = Participant::begin(&state.participant).map_err(|error| {
                    // It may have waited for a branch that was prepared too late for the last
                    // settling.
                    state.is_behind.fetch_or(error.kind() == ErrorKind::LockTimeout, SeqCst);
                    state.name_in(error)
                })?;
                self.branches.push((state.clone(), Box::new(branch)));
                self.branches.len() - 1
            }
            _ => {
                let message =
                    "it is another coordinator's, or the transaction has used another of that name";
                return Err(state.name_in(Error::new(ErrorKind::InvalidInput, message)));
            }
        };
        Ok(self.branches[place].1.downcast_mut().expect(OWN_BRANCH))
    }

    /// Commits every branch, or none. `Ok` means that the decision is durable. A participant that
    /// fails after that is brought up to date when it is next used, enlisted or
    /// [settled](Coordinator::settle).
    ///
    /// After [`ErrorKind::OutcomeUnknown`] it may have committed: open the failed database again,
    /// and settle. [`ErrorKind::Forced`] means that it has followed the decision, which may be
    /// either and is in the message, but for a branch that an operator has ended first. After any
    /// other error it has not committed.
    pub fn commit(self) -> Result<()> {
        let mut readers = Vec::new();
        let mut writers = Vec::new();
        for (state, mut branch) in self.branches {
            let has_written =
                state.participant.has_written(&mut branch).map_err(|error| state.name_in(error))?;
            if has_written { &mut writers } else { &mut readers }.push((state, branch));
        }
        // A reader's commit is its vote: it says that what was read still stands.
        for (state, branch) in readers {
            state.participant.commit(branch).map_err(|error| surely_not(state.name_in(error)))?;
        }
        if writers.len() > 1 {
            return TwoPhaseCommit::begin(&self.coordinator).commit(writers);
        }
        writers.pop().map_or(Ok(()), |(state, branch)| {
            state.participant.commit(branch).map_err(|error| state.name_in(error))
        })
    }
}

/// The two phases of one transaction. While it lasts, nobody else settles its branches.
struct TwoPhaseCommit<'a> {
    coordinator: &'a Coordinator,
    number: Number,
    /// The participants that may be left with a branch in doubt.
    behind: Vec<Arc<AnyParticipantState>>,
}

impl<'a> TwoPhaseCommit<'a> {
    fn begin(coordinator: &'a Coordinator) -> Self {
        Self { coordinator, number: coordinator.0.running.lock().add(), behind: Vec::new() }
    }

    fn commit(mut self, writers: Vec<(Arc<AnyParticipantState>, AnyBranch)>) -> Result<()> {
        let log = &self.coordinator.0.log;
        let (participants, branches): (Vec<_>, Vec<_>) = writers.into_iter().unzip();
        let ids = Vec::from_iter(
            participants.iter().map(|state| format!("{}{}", state.prefix, self.number)),
        );
        self.behind = participants.clone();

        let votes =
            in_parallel(participants.iter().zip(&ids).zip(branches), |((state, id), branch)| {
                state
                    .participant
                    .prepare(branch, id)
                    .map_err(|error| surely_not(state.name_in(error)))
            });
        let decided = votes.iter().cloned().collect::<Result<()>>().and_then(|()| log.decide(&ids));
        let decision = match &decided {
            Ok(()) => Decision::Commit,
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown => return decided,
            Err(_) => Decision::Rollback,
        };

        let answers = in_parallel(participants.iter().zip(&ids), |(state, id)| {
            state.participant.decide(id, decision)
        });
        self.behind.clear();
        let mut outcome = decided;
        for (((state, id), vote), answer) in
            participants.into_iter().zip(ids).zip(votes).zip(answers)
        {
            match (answer, decision) {
                (Ok(Answer::Done), Decision::Commit) => log.forget([id]),
                (Ok(Answer::Contrary), _) | (Ok(Answer::Unknown), Decision::Commit) => {
                    let message = format!(
                        "the decision on {id:?} is {decision:?}, but an operator has ended that branch first"
                    );
                    outcome = Err(state.name_in(Error::new(ErrorKind::Forced, message)));
                }
                // A prepare that seemed to fail may yet take effect.
                (Ok(_), _) => self.behind.extend(vote.is_err().then_some(state)),
                (Err(error), _) => {
                    tracing::warn!(participant = state.name, id, %error, "a branch is left in doubt");
                    self.behind.push(state);
                }
            }
        }
        outcome
    }
}

impl Drop for TwoPhaseCommit<'_> {
    fn drop(&mut self) {
        self.coordinator.0.running.lock().remove(self.number);
        // The flags are set after the transaction has stopped running. Any earlier, a settling
        // could skip its branch as still running, and then clear the flag.
        for state in &self.behind {
            state.is_behind.store(true, SeqCst);
            // If the participant was enlisted again meanwhile, that settling skipped this branch
            // too, since it was still running. So the new entry is behind as well.
            let participants = self.coordinator.0.participants.lock();
            participants.get(&state.name).inspect(|latest| latest.is_behind.store(true, SeqCst));
        }
    }
}

/// Converts a failure from before the decision. The transaction will be rolled back, so its outcome
/// is known even if the participant's error says that it is not.
fn surely_not(error: Error) -> Error {
    match error.kind() {
        ErrorKind::OutcomeUnknown => {
            Error::new(ErrorKind::Halted, format_args!("{error}; the transaction is rolled back"))
        }
        _ => error,
    }
}

/// Runs `step` on the first item in this thread, and on each other in a thread of its own, if one
/// can be had.
fn in_parallel<T: Send, R: Send>(
    items: impl Iterator<Item = T>,
    step: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let items = Vec::from_iter(items.map(|item| Mutex::new(Some(item))));
    let run = |item: &Mutex<Option<T>>| step(item.lock().take().expect("each is run once"));
    thread::scope(|scope| {
        let spawn = |item| thread::Builder::new().spawn_scoped(scope, move || run(item)).ok();
        let threads = Vec::from_iter([None].into_iter().chain(items.iter().skip(1).map(spawn)));
        let finish = |(item, thread): (_, Option<thread::ScopedJoinHandle<'_, R>>)| match thread {
            Some(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
            None => run(item),
        };
        items.iter().zip(threads).map(finish).collect()
    })
}

impl fmt::Debug for GlobalTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let participants = Vec::from_iter(self.branches.iter().map(|(state, _)| state));
        f.debug_tuple("GlobalTransaction").field(&participants).finish()
    }
}
