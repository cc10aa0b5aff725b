//! Group commit.
//!
//! Records gather in the *open* group. Whichever waiting thread first finds that the policy
//! says "write" takes the group and leads it. The others sleep on the group's *gate*, a futex.
//! A group that has been taken is a *flight* until it is durable. With the eager policy:
//!
//! ```text
//! A: append ─ lead: write {A} ──────── return
//! B:     append ─ sleep ────────────── lead: write {B, C} ─ return
//! C:          append ─ sleep ────────────────────────────── return
//! ```
//!
//! B and C arrive while the device is busy. A's write ends and wakes B, whose one write serves
//! both.
//!
//! - W1. The durable LSN is the end of the unbroken run of finished writes.
//! - W2. A wait returns `Ok` only once the durable LSN has reached its goal (J1).
//! - W3. The durable LSN never moves back, and never moves after a failure (J6).
//! - W4. An open group that anyone needs always has someone who will look at it again: a sleeper
//!   or the flusher with an alarm, or the leader of a write in flight, who wakes one of those.

mod flusher;
mod lead;
mod quorum;
mod state;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::files::Files;
use crate::limits::{FULL_GROUP_BYTES, WRITE_BEHIND_BYTES};
use crate::policy::{Decision, Leader};
use crate::sync::{AtomicU64, Gate, Mutex};
use crate::{CommitPolicy, Error, Lsn, Patience, Result, Span};
use quorum::Proposer;
pub use quorum::Quorum;
pub(crate) use quorum::Round;
pub(crate) use state::Goal;
use state::State;

/// Group `n` sleeps on gate `n % GATES`. There are more gates than groups in flight.
const GATES: usize = 8;

/// Counts since the journal was opened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Commits made durable.
    pub commits: u64,
    /// Writes that carried at least one commit.
    pub groups: u64,
    /// Those groups by size: place `n` counts the ones with from 2ⁿ to 2ⁿ⁺¹ − 1 commits.
    pub group_sizes: [u64; 32],
    /// All writes, with those that only flushed or witnessed.
    pub writes: u64,
    /// Writes that began while another was in flight.
    pub overlapped_writes: u64,
    /// Bytes written, with padding.
    pub written_bytes: u64,
    /// Times that a waiting thread, or the flusher, went to sleep.
    pub sleeps: u64,
}

/// Where groups go to become durable.
#[derive(Debug)]
enum Sink {
    Files(Arc<Files>),
    Quorum(Proposer),
}

#[derive(Debug)]
pub(crate) struct GroupCommit {
    state: CachePadded<Mutex<State>>,
    gates: [Gate; GATES],
    flusher_gate: Gate,
    /// Counts the sleepers that have run again. It is shared with `state`, since followers leave
    /// without its lock.
    resumed: Arc<AtomicU64>,
    /// Copies from `state`, to be read without its lock.
    durable: AtomicU64,
    end: CachePadded<AtomicU64>,
    last_commit: CachePadded<AtomicU64>,
    writes: AtomicU64,
    written_bytes: AtomicU64,
    /// How far [`GroupCommit::write_behind`] has asked the flusher to write.
    written_behind: AtomicU64,
    opened: Instant,
    sink: Sink,
}

impl GroupCommit {
    /// Starts with everything before `end` durable and witnessed in `files`.
    pub fn writing_to(files: Arc<Files>, end: Lsn, policy: CommitPolicy) -> Self {
        Self::new(Sink::Files(files), State::new(end, policy))
    }

    /// Starts as a follower's, with everything before `end` committed.
    pub fn following(end: Lsn, policy: CommitPolicy) -> Self {
        Self::new(Sink::Quorum(Proposer::default()), State::following(end, policy))
    }

    fn new(sink: Sink, state: State) -> Self {
        let end = state.open.start;
        Self {
            gates: Default::default(),
            flusher_gate: Gate::default(),
            resumed: state.resumed.clone(),
            durable: AtomicU64::new(end.get()),
            end: AtomicU64::new(end.get()).into(),
            last_commit: AtomicU64::new(end.get()).into(),
            writes: AtomicU64::new(0),
            written_bytes: AtomicU64::new(0),
            written_behind: AtomicU64::new(0),
            opened: Instant::now(),
            sink,
            state: Mutex::new(state).into(),
        }
    }

    pub fn durable(&self) -> Lsn {
        Lsn::new(self.durable.load(Acquire))
    }

    pub fn end(&self) -> Lsn {
        Lsn::new(self.end.load(Acquire))
    }

    #[cfg(feature = "internal")]
    pub fn last_commit(&self) -> Lsn {
        Lsn::new(self.last_commit.load(Acquire))
    }

    pub fn writes(&self) -> u64 {
        self.writes.load(Acquire)
    }

    pub fn written_bytes(&self) -> u64 {
        self.written_bytes.load(Acquire)
    }

    pub fn witnessed(&self) -> Lsn {
        self.state.lock().achieved.witnessed
    }

    pub fn stats(&self) -> Stats {
        self.state.lock().stats.clone()
    }

    pub fn policy(&self) -> CommitPolicy {
        self.state.lock().pacer.policy()
    }

    pub fn set_policy(&self, policy: CommitPolicy) {
        let mut state = self.state.lock();
        state.pacer.set_policy(policy);
        self.wake_next_leader(state, self.opened.elapsed());
    }

    /// How long the journal has been quiet, if its last records still lack a witness.
    pub fn unwitnessed_for(&self) -> Option<Duration> {
        let state = self.state.lock();
        let lacking = state.achieved.witnessed < state.achieved.durable && state.failure.is_none();
        lacking.then(|| self.opened.elapsed().saturating_sub(state.last_write))
    }

    /// Adds a record to the open group. With `commit`, the policy counts it as an arrival.
    #[inline]
    pub fn append(&self, record: &[u8], commit: Option<Patience>) -> Result<Span> {
        let arrival = commit.map(|patience| (Instant::now(), patience));
        let mut state = self.state.lock();
        if state.closing || state.is_following || state.failure.is_some() {
            return Err(state.refusal());
        }
        let start = state.open.end();
        let end = start.plus(state.open.frame.push(record));
        debug_assert_eq!(end, state.open.end(), "J2: an LSN is not its position in the stream");
        self.end.store(end.get(), Release);
        if let Some((now, patience)) = arrival {
            self.last_commit.store(end.get(), Release);
            state.siblings = patience.siblings;
            state.pacer.arrive(now - self.opened, patience.age(now), patience);
        }
        Ok(Span { start, end })
    }

    /// Adds whole records that have their place already, at `start`. Returns where they end.
    pub fn append_stream(&self, start: Lsn, stream: &[u8]) -> Result<Lsn> {
        let mut state = self.state.lock();
        if state.closing || state.failure.is_some() {
            return Err(state.refusal());
        }
        assert_eq!(start, state.open.end(), "N3: committed records would leave a hole, or repeat");
        state.open.frame.extend(stream);
        let end = state.open.end();
        self.end.store(end.get(), Release);
        Ok(end)
    }

    /// Has the flusher start on records that no commit follows, once they are many.
    pub fn write_behind(&self) {
        let end = self.end();
        let asked = Lsn::new(self.written_behind.load(Relaxed));
        if end > asked.max(self.durable()).plus(WRITE_BEHIND_BYTES) {
            self.written_behind.store(end.get(), Relaxed);
            self.hand_to_flusher(end);
        }
    }

    /// Like [`GroupCommit::write_behind`], and waits if a full group's worth is not yet durable.
    pub fn spill(&self) -> Result<()> {
        self.write_behind();
        let end = self.end();
        match end > self.durable().plus(FULL_GROUP_BYTES) {
            true => self.wait(Goal::Flushed(Lsn::new(end.get() - FULL_GROUP_BYTES as u64 / 2))),
            false => Ok(()),
        }
    }

    /// Waits for `goal`, leading a write if that falls to this thread.
    pub fn wait(&self, goal: Goal) -> Result<()> {
        let mut slept = false;
        let outcome = self.lead_or_follow(goal, &mut slept);
        if slept {
            self.resumed.fetch_add(1, Relaxed);
        }
        outcome
    }

    fn lead_or_follow(&self, goal: Goal, slept: &mut bool) -> Result<()> {
        let mut my_alarm = None;
        loop {
            // A follower leaves here, without touching the lock that its whole group would want.
            if let Goal::Committed(lsn) | Goal::Flushed(lsn) = goal
                && self.durable() >= lsn
            {
                return Ok(());
            }
            let mut state = self.state.lock();
            if let Some(outcome) = state.outcome(goal) {
                return outcome;
            }
            let place = state.flight_for(goal);
            let gate = self.gate(place.map_or(state.open_number(), |at| state.first_flight + at));
            let mut limit = None;
            if let Some(place) = place {
                state.flights[place].waiters.threads += u64::from(!*slept);
            } else {
                state.open.urgent |= !matches!(goal, Goal::Committed(_));
                if my_alarm.take() == state.open.alarm {
                    state.open.alarm = None;
                }
                let now = self.opened.elapsed();
                match state.decide(now, Leader::Committer) {
                    Decision::Write => {
                        if let Some((lead, write)) = self.take_lead(state, now) {
                            let outcome = write.perform();
                            lead.land(write, outcome);
                        }
                        continue;
                    }
                    Decision::WaitUntil(due) if state.open.alarm.is_none_or(|set| due < set) => {
                        state.open.alarm = Some(due);
                        my_alarm = Some(due);
                        limit = Some(due - now);
                    }
                    Decision::WaitUntil(_) | Decision::WaitForDevice => {}
                }
                state.open.waiters.threads += u64::from(!*slept);
            }
            *slept = true;
            state.stats.sleeps += 1;
            let turn = gate.turn();
            drop(state);
            self.sleep(gate, turn, limit);
        }
    }

    fn sleep(&self, gate: &Gate, turn: u32, limit: Option<Duration>) {
        if !matches!(&self.sink, Sink::Quorum(proposer) if proposer.stand_in_for_sleep()) {
            gate.sleep(turn, limit);
        }
    }

    /// Refuses new records, makes the old ones durable, and writes the closing frame.
    pub fn close(&self) -> Result<()> {
        self.state.lock().closing = true;
        self.flusher_gate.wake_one();
        let closed = self.wait(Goal::Flushed(self.end())).and_then(|()| self.wait(Goal::Closed));
        // After a failure, other writes may still be in flight. None may outlive the file lock, so
        // this wait has no deadline: it sleeps until the system ends them.
        loop {
            let state = self.state.lock();
            if state.flights.iter().all(|flight| flight.finished) {
                let is_durable = state.achieved.durable == state.open.end();
                assert!(is_durable || closed.is_err(), "J1: a close leaves records unwritten");
                return closed;
            }
            let turn = self.gates[0].turn();
            drop(state);
            self.gates[0].sleep(turn, Some(Duration::from_millis(1)));
        }
    }

    /// Acts as if the closing frame had been written.
    #[cfg(feature = "internal")]
    pub fn seal(&self) {
        let mut state = self.state.lock();
        state.closing = true;
        state.achieved.closed = true;
    }

    pub fn is_sealed(&self) -> bool {
        self.state.lock().achieved.closed
    }

    #[cfg(feature = "internal")]
    pub fn is_halted(&self) -> bool {
        self.state.lock().failure.is_some()
    }

    pub fn failure(&self) -> Option<Error> {
        self.state.lock().failure.clone()
    }

    /// Stops the journal for good (J6).
    pub fn halt(&self, cause: Error) {
        let mut state = self.state.lock();
        state.failure.get_or_insert(cause);
        let mut tasks = std::mem::take(&mut state.open.waiters.tasks);
        state.flights.iter_mut().for_each(|flight| tasks.append(&mut flight.waiters.tasks));
        drop(state);
        self.gates.iter().for_each(Gate::wake_all);
        tasks.into_iter().for_each(Waker::wake);
        if let Sink::Quorum(proposer) = &self.sink {
            proposer.wake_all();
        }
    }

    fn gate(&self, group: usize) -> &Gate {
        &self.gates[group % GATES]
    }
}
