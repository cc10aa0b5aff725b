//! Group commit.
//!
//! Records gather in the *open* group. Whichever waiting thread first finds that the policy
//! says "write" takes the group and leads it. The others sleep on the group's gate.
//!
//! - W1. The durable LSN is the end of the unbroken run of finished writes.
//! - W2. A wait returns `Ok` only once the durable LSN has reached its goal (J1).
//! - W3. The durable LSN never moves back, and never moves after a failure (J6).
//! - W4. An open group with sleepers always has someone who will look at it again: a sleeper
//!   with an alarm, or the leader of a write in flight, who wakes one of them when it ends.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};

use koda_disk::AlignedBuf;

use crate::frame::{FrameBuf, Label};
use crate::index::Index;
use crate::keeper::Chores;
use crate::policy::{Decision, Pacer};
use crate::stock::Stock;
use crate::sync::{AtomicU64, Gate, Mutex, MutexGuard};
use crate::tail::{Placed, Tail};
use crate::{CommitPolicy, Error, ErrorKind, Lsn, Patience, Result, Span};

/// Group `n` sleeps on gate `n % GATES`. There are more gates than groups in flight.
const GATES: usize = 8;
/// A group that has grown this large is written whatever the policy says.
pub(crate) const FULL_GROUP_BYTES: usize = 1 << 20;

/// Counts since the journal was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Commits made durable.
    pub commits: u64,
    /// Writes that carried at least one commit.
    pub groups: u64,
    /// All writes, with those that only flushed or witnessed.
    pub writes: u64,
    /// Bytes written, with padding.
    pub written_bytes: u64,
    /// Times that a waiting thread went to sleep.
    pub sleeps: u64,
}

/// What a thread waits for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    /// Durable that far, when the policy sees fit.
    Committed(Lsn),
    /// Durable that far, as soon as can be.
    Flushed(Lsn),
    /// A durable frame witnesses that LSN, which is itself durable already.
    Witnessed(Lsn),
    /// The closing frame is durable.
    Closed,
}

/// What the journal has achieved, or will have when some write ends.
#[derive(Clone, Copy, Debug)]
struct Progress {
    durable: Lsn,
    witnessed: Lsn,
    closed: bool,
}

impl Progress {
    fn meets(&self, goal: Goal) -> bool {
        match goal {
            Goal::Committed(lsn) | Goal::Flushed(lsn) => self.durable >= lsn,
            Goal::Witnessed(lsn) => self.witnessed >= lsn,
            Goal::Closed => self.closed,
        }
    }
}

/// A group that is being written, or that waits for an earlier one (W1).
#[derive(Debug)]
struct Flight {
    brings: Progress,
    commits: u32,
    has_sleepers: bool,
    finished: bool,
}

/// The group that records are being added to.
#[derive(Debug)]
struct Open {
    frame: FrameBuf,
    start: Lsn,
    has_sleepers: bool,
    /// When a sleeper will wake by itself to ask the policy again.
    alarm: Option<Duration>,
    /// Someone needs it written without regard to the policy.
    urgent: bool,
}

impl Open {
    fn new(frame: FrameBuf, start: Lsn) -> Self {
        Self { frame, start, has_sleepers: false, alarm: None, urgent: false }
    }

    fn end(&self) -> Lsn {
        self.start.plus(self.frame.stream().len())
    }
}

#[derive(Debug)]
struct State {
    open: Open,
    flights: VecDeque<Flight>,
    /// The number of `flights[0]`. The open group's comes after the last flight's.
    first_flight: usize,
    achieved: Progress,
    pacer: Pacer,
    spare: Option<AlignedBuf>,
    failure: Option<Error>,
    closing: bool,
    last_write: Duration,
    stats: Stats,
}

#[derive(Debug)]
pub(crate) struct GroupCommit {
    state: Mutex<State>,
    gates: [Gate; GATES],
    /// Copies from `state`, to be read without its lock.
    durable: AtomicU64,
    end: AtomicU64,
    last_commit: AtomicU64,
    written_bytes: AtomicU64,
    /// Taken before `state` is let go, so that groups are placed in order.
    tail: Mutex<Tail>,
    opened: Instant,
    pub index: Mutex<Index>,
    pub stock: Stock,
    pub chores: Chores,
}

impl GroupCommit {
    /// Starts with everything before `end` durable and witnessed.
    pub fn new(end: Lsn, policy: CommitPolicy, tail: Tail, index: Index, stock: Stock) -> Self {
        let state = State {
            open: Open::new(FrameBuf::holding(&[]), end),
            flights: VecDeque::new(),
            first_flight: 0,
            achieved: Progress { durable: end, witnessed: end, closed: false },
            pacer: Pacer::new(policy),
            spare: None,
            failure: None,
            closing: false,
            last_write: Duration::ZERO,
            stats: Stats::default(),
        };
        Self {
            state: Mutex::new(state),
            gates: Default::default(),
            durable: AtomicU64::new(end.get()),
            end: AtomicU64::new(end.get()),
            last_commit: AtomicU64::new(end.get()),
            written_bytes: AtomicU64::new(0),
            tail: Mutex::new(tail),
            opened: Instant::now(),
            index: Mutex::new(index),
            stock,
            chores: Chores::default(),
        }
    }

    pub fn durable(&self) -> Lsn {
        Lsn::new(self.durable.load(Acquire))
    }

    pub fn end(&self) -> Lsn {
        Lsn::new(self.end.load(Acquire))
    }

    pub fn last_commit(&self) -> Lsn {
        Lsn::new(self.last_commit.load(Acquire))
    }

    pub fn written_bytes(&self) -> u64 {
        self.written_bytes.load(Acquire)
    }

    pub fn witnessed(&self) -> Lsn {
        self.state.lock().achieved.witnessed
    }

    pub fn stats(&self) -> Stats {
        self.state.lock().stats
    }

    pub fn policy(&self) -> CommitPolicy {
        self.state.lock().pacer.policy()
    }

    pub fn set_policy(&self, policy: CommitPolicy) {
        let mut state = self.state.lock();
        state.pacer.set_policy(policy);
        self.gate(state.first_flight + state.flights.len()).wake_one();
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
        if state.closing || state.failure.is_some() {
            return Err(state.refusal());
        }
        let start = state.open.end();
        let end = start.plus(state.open.frame.push(record));
        self.end.store(end.get(), Release);
        if let Some((now, patience)) = arrival {
            self.last_commit.store(end.get(), Release);
            state.pacer.arrive(now - self.opened, patience.age(now), patience.budget);
        }
        Ok(Span { start, end })
    }

    /// Waits for `goal`, leading a write if that falls to this thread.
    pub fn wait(&self, goal: Goal) -> Result<()> {
        let mut my_alarm = None;
        loop {
            // A follower leaves here, without touching the lock that its whole group would want.
            if let Goal::Committed(lsn) | Goal::Flushed(lsn) = goal
                && self.durable() >= lsn
            {
                return Ok(());
            }
            let mut state = self.state.lock();
            if state.achieved.meets(goal) {
                return Ok(());
            }
            if let Some(failure) = &state.failure {
                let message =
                    format!("halted, with the outcome of waiting commits unknown: {failure}");
                return Err(Error::new(ErrorKind::OutcomeUnknown, message));
            }
            let place = state.flights.iter().position(|flight| flight.brings.meets(goal));
            let gate = self.gate(state.first_flight + place.unwrap_or(state.flights.len()));
            let mut limit = None;
            if let Some(place) = place {
                state.flights[place].has_sleepers = true;
            } else {
                state.open.urgent |= !matches!(goal, Goal::Committed(_));
                if my_alarm.take() == state.open.alarm {
                    state.open.alarm = None;
                }
                let now = self.opened.elapsed();
                match state.decide(now) {
                    Decision::Write => {
                        self.lead(state, now);
                        continue;
                    }
                    Decision::WaitUntil(due) if state.open.alarm.is_none_or(|set| due < set) => {
                        (state.open.alarm, my_alarm) = (Some(due), Some(due));
                        limit = Some(due - now);
                    }
                    Decision::WaitUntil(_) | Decision::WaitForDevice => {}
                }
                state.open.has_sleepers = true;
            }
            state.stats.sleeps += 1;
            let turn = gate.turn();
            drop(state);
            gate.sleep(turn, limit);
        }
    }

    /// Refuses new records, makes the old ones durable, and writes the closing frame.
    pub fn close(&self) -> Result<()> {
        self.state.lock().closing = true;
        let closed = self.wait(Goal::Flushed(self.end())).and_then(|()| self.wait(Goal::Closed));
        // After a failure, other writes may still be in flight. None may outlive the file lock.
        loop {
            let state = self.state.lock();
            if state.flights.iter().all(|flight| flight.finished) {
                return closed;
            }
            let turn = self.gates[0].turn();
            drop(state);
            self.gates[0].sleep(turn, Some(Duration::from_millis(1)));
        }
    }

    /// Stops the journal for good (J6).
    pub fn halt(&self, cause: Error) {
        self.state.lock().failure.get_or_insert(cause);
        self.gates.iter().for_each(Gate::wake_all);
    }

    fn gate(&self, group: usize) -> &Gate {
        &self.gates[group % GATES]
    }

    /// Takes the open group and writes it.
    fn lead(&self, mut state: MutexGuard<'_, State>, now: Duration) {
        let number = state.first_flight + state.flights.len();
        let (frame, label) = state.take_open_group();
        let mut tail = self.tail.lock();
        drop(state);

        let mut landing = Landing { group: self, number, began: now, outcome: None };
        let placed = tail.place(frame, label, &self.stock, &self.index);
        let wants_next = tail.wants_next(&self.stock);
        drop(tail);
        if wants_next {
            self.chores.ask_for_segment();
        }
        landing.outcome = Some(placed.and_then(write_all));
    }

    /// Records the end of a write, and wakes those whom that concerns.
    fn land(&self, number: usize, began: Duration, outcome: Result<Written>) {
        let now = self.opened.elapsed();
        let mut state = self.state.lock();
        let first = state.first_flight;
        state.flights[number - first].finished = true;
        let written = match outcome {
            Ok(written) if state.failure.is_none() => written,
            Ok(_) => return,
            Err(cause) => {
                // Set with `finished`, so that no other leader steps over this flight (W3).
                state.failure.get_or_insert(cause.clone());
                drop(state);
                return self.halt(cause);
            }
        };
        state.pacer.wrote(now.saturating_sub(began));
        state.last_write = now;
        state.spare = Some(written.buf);
        state.stats.writes += 1;
        state.stats.written_bytes += written.bytes;
        self.written_bytes.store(state.stats.written_bytes, Release);

        let mut to_wake = [false; GATES];
        while let Some(flight) = state.flights.pop_front_if(|flight| flight.finished) {
            to_wake[state.first_flight % GATES] = flight.has_sleepers;
            state.first_flight += 1;
            state.achieved = flight.brings;
            state.pacer.release(now, flight.commits);
            state.stats.commits += u64::from(flight.commits);
            state.stats.groups += u64::from(flight.commits > 0);
        }
        self.durable.store(state.achieved.durable.get(), Release);
        let next = state.needs_a_look(now).then(|| state.first_flight + state.flights.len());
        drop(state);

        // The next leader goes first, to keep the device busy while this group wakes.
        if let Some(next) = next {
            self.gate(next).wake_one();
        }
        for (gate, _) in self.gates.iter().zip(to_wake).filter(|(_, wake)| *wake) {
            gate.wake_all();
        }
        self.chores.note_write();
    }
}

impl State {
    fn decide(&self, now: Duration) -> Decision {
        let urgent = self.open.urgent || self.open.frame.stream().len() >= FULL_GROUP_BYTES;
        self.pacer.decide(now, self.flights.len(), urgent)
    }

    /// Whether a sleeper of the open group must be woken, now that a write has ended (W4).
    fn needs_a_look(&self, now: Duration) -> bool {
        self.open.has_sleepers
            && match self.decide(now) {
                Decision::Write => true,
                Decision::WaitUntil(due) => self.open.alarm.is_none_or(|set| due < set),
                Decision::WaitForDevice => false,
            }
    }

    fn take_open_group(&mut self) -> (FrameBuf, Label) {
        let (end, witness) = (self.open.end(), self.achieved.durable);
        let fresh = self.spare.take().map_or_else(|| FrameBuf::holding(&[]), FrameBuf::reusing);
        let taken = std::mem::replace(&mut self.open, Open::new(fresh, end));
        let closes = self.closing && witness == end;
        self.flights.push_back(Flight {
            brings: Progress { durable: end, witnessed: witness, closed: closes },
            commits: self.pacer.start_write(),
            has_sleepers: taken.has_sleepers,
            finished: false,
        });
        (taken.frame, Label { start: taken.start, witness, closes })
    }

    #[cold]
    fn refusal(&self) -> Error {
        match &self.failure {
            Some(cause) => Error::new(ErrorKind::Halted, format!("halted until reopened: {cause}")),
            None => Error::new(ErrorKind::Closed, "the journal is closed"),
        }
    }
}

struct Written {
    buf: AlignedBuf,
    bytes: u64,
}

fn write_all(frames: Vec<Placed>) -> Result<Written> {
    let mut written = Written { buf: AlignedBuf::default(), bytes: 0 };
    for frame in frames {
        written.buf = frame.write()?;
        written.bytes += written.buf.len() as u64;
    }
    Ok(written)
}

/// Ends a flight when dropped, so that even a leader that panics leaves nobody asleep.
struct Landing<'a> {
    group: &'a GroupCommit,
    number: usize,
    began: Duration,
    outcome: Option<Result<Written>>,
}

impl Drop for Landing<'_> {
    fn drop(&mut self) {
        let panicked = || Err(Error::new(ErrorKind::Io, "a thread panicked during a write"));
        self.group.land(self.number, self.began, self.outcome.take().unwrap_or_else(panicked));
    }
}
