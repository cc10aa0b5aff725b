//! Group commit whose device is a cluster.
//!
//! A group is proposed in place of being written, and is durable once a quorum has committed it
//! (N1). Proposing never blocks, so whoever finds that a group is due sends it off, even the thread
//! that has just announced the last one.
//!
//! A *round* asks the quorum whether this member still leads (N6). It speaks only for those who
//! joined it before it began, so callers that come during one round share the next.

use std::fmt::Debug;
use std::sync::atomic::Ordering::Release;
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::time::Duration;

use super::state::State;
use super::{Goal, GroupCommit, Sink};
use crate::sync::{Gate, Mutex, MutexGuard};
use crate::{Lsn, Result};

/// The cluster, as its leader's journal sees it. No call may wait, or call the journal back.
#[doc(hidden)]
pub trait Quorum: Debug + Send + Sync {
    /// Has the whole records of `stream` committed at `start`, and then given to
    /// [`Journal::apply`](crate::Journal::apply). Calls come in the order of the stream.
    fn propose(&self, start: Lsn, stream: &[u8]);

    /// Finds out whether this member still leads, and if so calls
    /// [`Journal::confirmed`](crate::Journal::confirmed). Calls do not overlap.
    fn confirm(&self);

    /// A thread is about to sleep until the cluster answers. A simulation that has only that
    /// thread runs the cluster for a moment in place of the sleep, and returns true.
    fn stand_in_for_sleep(&self) -> bool {
        false
    }
}

/// The number of a round. Zero needs no answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Round(u64);

#[derive(Debug, Default)]
struct Rounds {
    begun: Round,
    confirmed: Round,
    /// Someone waits for the round after the one that is under way.
    is_next_wanted: bool,
    tasks: Vec<Waker>,
}

#[derive(Debug, Default)]
pub(crate) struct Proposer {
    /// Set once this member leads.
    quorum: OnceLock<Arc<dyn Quorum>>,
    /// Taken before the state is let go, so that groups are proposed in order.
    order: Mutex<()>,
    rounds: Mutex<Rounds>,
    round_gate: Gate,
}

impl Proposer {
    fn quorum(&self) -> &dyn Quorum {
        &**self.quorum.get().expect("N9: only a leader has anything to ask of the cluster")
    }

    pub(super) fn stand_in_for_sleep(&self) -> bool {
        self.quorum.get().is_some_and(|quorum| quorum.stand_in_for_sleep())
    }

    /// Has all who wait for a round look again.
    pub(super) fn wake_all(&self) {
        let tasks = std::mem::take(&mut self.rounds.lock().tasks);
        self.round_gate.wake_all();
        tasks.into_iter().for_each(Waker::wake);
    }
}

impl GroupCommit {
    fn proposer(&self) -> &Proposer {
        match &self.sink {
            Sink::Quorum(proposer) => proposer,
            Sink::Files(_) => panic!("N18: a lone journal is used as a member's"),
        }
    }

    /// From now on it takes records, and proposes them to `quorum`.
    pub fn lead(&self, quorum: Arc<dyn Quorum>) {
        assert!(self.proposer().quorum.set(quorum).is_ok(), "N4: a journal leads twice");
        self.state.lock().is_following = false;
    }

    /// Turns the open group into a flight, and sends it off.
    pub(super) fn propose(&self, mut state: MutexGuard<'_, State>, now: Duration) {
        let proposer = self.proposer();
        let (frame, header) = state.take_open_group(now);
        let in_order = proposer.order.lock();
        drop(state);
        assert!(!frame.stream().is_empty(), "N1: nothing would ever commit an empty group");
        proposer.quorum().propose(header.start, frame.stream());
        drop(in_order);
        self.state.lock().recycle(frame.into_buf());
    }

    /// The cluster has committed the stream up to `end`.
    pub fn commit_to(&self, end: Lsn) {
        let now = self.opened.elapsed();
        let mut state = self.state.lock();
        if state.failure.is_some() {
            return;
        }
        if state.is_following {
            state.open.start = end;
            state.achieved.durable = end;
            for copy in [&*self.end, &*self.last_commit, &self.durable] {
                copy.store(end.get(), Release);
            }
            return;
        }
        assert!(end <= state.open.start, "N3: the leader is given bytes that it never proposed");
        let landed = state.flights.iter().take_while(|flight| flight.brings.durable <= end).count();
        for place in 0..landed {
            state.flights[place].finished = true;
            let number = state.first_flight + place;
            state.wrote(number, now, 0);
        }
        self.release(state, now);
    }

    /// Refuses new records, and waits until the old ones are committed.
    pub fn resign(&self) -> Result<()> {
        self.state.lock().closing = true;
        self.flusher_gate.wake_one();
        self.wait(Goal::Flushed(self.end()))
    }

    /// A round that begins no sooner than this call.
    pub fn join_round(&self) -> Round {
        let proposer = self.proposer();
        let mut rounds = proposer.rounds.lock();
        let round = Round(rounds.begun.0 + 1);
        if rounds.begun > rounds.confirmed {
            rounds.is_next_wanted = true;
        } else {
            rounds.begun = round;
            drop(rounds);
            proposer.quorum().confirm();
        }
        round
    }

    /// The round that was under way has found that this member still leads.
    pub fn confirmed(&self) {
        let proposer = self.proposer();
        let mut rounds = proposer.rounds.lock();
        assert!(rounds.begun > rounds.confirmed, "N6: a round ends that never began");
        rounds.confirmed = rounds.begun;
        let begins_next = std::mem::take(&mut rounds.is_next_wanted);
        rounds.begun.0 += u64::from(begins_next);
        drop(rounds);
        if begins_next {
            proposer.quorum().confirm();
        }
        proposer.wake_all();
    }

    #[inline]
    pub fn is_confirmed(&self, round: Round) -> bool {
        round == Round::default() || self.proposer().rounds.lock().confirmed >= round
    }

    /// How `round` has turned out. If it has not, `waker` is woken when that may have changed.
    pub fn poll_round(&self, round: Round, waker: Option<&Waker>) -> Poll<Result<()>> {
        let mut rounds = self.proposer().rounds.lock();
        if rounds.confirmed >= round {
            return Poll::Ready(Ok(()));
        }
        let is_new = |waker: &&Waker| !rounds.tasks.iter().any(|old| old.will_wake(waker));
        let waker = waker.filter(is_new).cloned();
        rounds.tasks.extend(waker);
        drop(rounds);
        // After the waker is listed, so that a halt either is seen here or wakes it.
        let state = self.state.lock();
        if state.failure.is_some() { Poll::Ready(Err(state.refusal())) } else { Poll::Pending }
    }

    pub fn await_round(&self, round: Round) -> Result<()> {
        let gate = &self.proposer().round_gate;
        loop {
            let turn = gate.turn();
            match self.poll_round(round, None) {
                Poll::Ready(outcome) => return outcome,
                Poll::Pending => self.sleep(gate, turn, None),
            }
        }
    }
}
