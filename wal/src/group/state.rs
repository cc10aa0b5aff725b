//! What group commit keeps under its one lock. Nothing here waits or does I/O.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use koda_disk::AlignedBuf;

use super::{GATES, Stats};
use crate::frame::{FrameBuf, FrameHeader};
use crate::limits::FULL_GROUP_BYTES;
use crate::policy::{Decision, Leader, Pacer, Situation};
use crate::sync::AtomicU64;
use crate::{CommitPolicy, Error, ErrorKind, Lsn};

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
pub(super) struct Progress {
    pub durable: Lsn,
    pub witnessed: Lsn,
    pub closed: bool,
}

impl Progress {
    pub fn meets(&self, goal: Goal) -> bool {
        match goal {
            Goal::Committed(lsn) | Goal::Flushed(lsn) => self.durable >= lsn,
            Goal::Witnessed(lsn) => self.witnessed >= lsn,
            Goal::Closed => self.closed,
        }
    }
}

/// Who waits for a group.
#[derive(Debug, Default)]
pub(super) struct Waiters {
    /// The threads that have gone to sleep on its gate.
    pub threads: u64,
    pub tasks: Vec<Waker>,
}

/// A group that is being written, or that waits for an earlier one (W1).
#[derive(Debug)]
pub(super) struct Flight {
    /// What the journal will have achieved once this group is durable.
    pub brings: Progress,
    pub waiters: Waiters,
    pub finished: bool,
    start: Lsn,
    commits: u32,
    began: Duration,
    /// Another write was in flight when it began.
    overlaps: bool,
}

/// The group that records are being added to.
#[derive(Debug)]
pub(super) struct Open {
    pub frame: FrameBuf,
    pub start: Lsn,
    pub waiters: Waiters,
    /// When a sleeper will wake by itself to ask the policy again.
    pub alarm: Option<Duration>,
    /// Someone needs it written without regard to the policy.
    pub urgent: bool,
    /// It has a commit that no thread may ever wait for.
    pub pipelined: bool,
}

impl Open {
    fn new(frame: FrameBuf, start: Lsn) -> Self {
        Self {
            frame,
            start,
            waiters: Waiters::default(),
            alarm: None,
            urgent: false,
            pipelined: false,
        }
    }

    #[inline]
    pub fn end(&self) -> Lsn {
        self.start.plus(self.frame.stream().len())
    }
}

/// When the flusher will next look at the open group without being woken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flusher {
    /// It is running, or has a write in flight.
    Soon,
    At(Duration),
    Never,
}

#[derive(Debug)]
pub(super) struct State {
    pub open: Open,
    pub flights: VecDeque<Flight>,
    /// The number of `flights[0]`. The open group's comes after the last flight's.
    pub first_flight: usize,
    pub achieved: Progress,
    pub pacer: Pacer,
    pub flusher: Flusher,
    pub failure: Option<Error>,
    pub closing: bool,
    /// Its groups are proposed to a cluster.
    is_replicated: bool,
    /// Another member leads that, so it takes no records (N9).
    pub is_following: bool,
    pub last_write: Duration,
    pub stats: Stats,
    /// Sleepers whose groups have become durable, and those of them who have run since. The
    /// difference is waiting for a processor.
    released: u64,
    pub resumed: Arc<AtomicU64>,
    /// What the last commit said of the transactions that were under way beside it.
    pub siblings: u32,
    /// The buffers of finished writes, for later groups to use again.
    spares: Vec<AlignedBuf>,
}

impl State {
    pub fn new(end: Lsn, policy: CommitPolicy) -> Self {
        Self {
            open: Open::new(FrameBuf::holding(&[]), end),
            flights: VecDeque::new(),
            first_flight: 0,
            achieved: Progress { durable: end, witnessed: end, closed: false },
            pacer: Pacer::new(policy),
            flusher: Flusher::Never,
            failure: None,
            closing: false,
            is_replicated: false,
            is_following: false,
            last_write: Duration::ZERO,
            stats: Stats::default(),
            released: 0,
            siblings: 0,
            resumed: Arc::new(AtomicU64::new(0)),
            spares: Vec::new(),
        }
    }

    pub fn following(end: Lsn, policy: CommitPolicy) -> Self {
        Self { is_replicated: true, is_following: true, ..Self::new(end, policy) }
    }

    pub fn open_number(&self) -> usize {
        self.first_flight + self.flights.len()
    }

    /// The place in `flights` of the group that will meet `goal`, unless that is the open one.
    pub fn flight_for(&self, goal: Goal) -> Option<usize> {
        self.flights.iter().position(|flight| flight.brings.meets(goal))
    }

    /// How waiting for `goal` has turned out, if it is over.
    pub fn outcome(&self, goal: Goal) -> Option<Result<(), Error>> {
        if self.achieved.meets(goal) {
            return Some(Ok(()));
        }
        let failure = self.failure.as_ref()?;
        let message = format!("halted, with the outcome of waiting commits unknown: {failure}");
        Some(Err(Error::new(ErrorKind::OutcomeUnknown, message)))
    }

    pub fn decide(&self, now: Duration, leader: Leader) -> Decision {
        let leader = if self.is_replicated { Leader::Proposer } else { leader };
        let urgent = self.open.urgent || self.open.frame.stream().len() >= FULL_GROUP_BYTES;
        let unscheduled = self.released.saturating_sub(self.resumed.load(Relaxed)) as u32;
        let writes_in_flight = self.flights.len();
        let situation =
            Situation { leader, writes_in_flight, urgent, unscheduled, siblings: self.siblings };
        let decision = self.pacer.decide(now, situation);
        debug_assert!(
            decision != Decision::WaitForDevice || writes_in_flight > 0,
            "W4: a group waits for a write, and none is in flight"
        );
        decision
    }

    /// Whether a sleeper of the open group must be woken to ask the policy again (W4).
    pub fn needs_a_sleeper(&self, now: Duration) -> bool {
        self.open.waiters.threads > 0
            && match self.decide(now, Leader::Committer) {
                Decision::Write => true,
                Decision::WaitUntil(due) => self.open.alarm.is_none_or(|set| due < set),
                Decision::WaitForDevice => false,
            }
    }

    /// Whether anyone needs the open group.
    pub fn is_awaited(&self) -> bool {
        (self.open.pipelined || self.open.waiters.threads > 0) && self.failure.is_none()
    }

    /// Whether the open group is the flusher's to lead, since no thread waits for it.
    pub fn is_unattended(&self) -> bool {
        self.open.pipelined && self.open.waiters.threads == 0 && self.failure.is_none()
    }

    /// Whether the flusher must be woken (W4). If so, the caller does it.
    pub fn claim_flusher(&mut self, now: impl FnOnce() -> Duration) -> bool {
        let needed = self.flusher != Flusher::Soon
            && self.is_unattended()
            && match (self.decide(now(), Leader::Flusher), self.flusher) {
                (Decision::WaitForDevice, _) => false,
                (Decision::WaitUntil(due), Flusher::At(set)) => due < set,
                _ => true,
            };
        if needed {
            self.flusher = Flusher::Soon;
        }
        needed
    }

    /// Turns the open group into a flight.
    pub fn take_open_group(&mut self, now: Duration) -> (FrameBuf, FrameHeader) {
        assert!(self.failure.is_none(), "J6: a write starts after a failure");
        assert!(!self.achieved.closed, "J4: a frame follows the one that closed its epoch");
        assert!(self.flights.len() + 1 < GATES, "W4: two live groups would share a gate");
        let end = self.open.end();
        let witness = self.achieved.durable;
        let fresh = self.spares.pop().map_or_else(|| FrameBuf::holding(&[]), FrameBuf::reusing);
        let taken = std::mem::replace(&mut self.open, Open::new(fresh, end));
        let closes = self.closing && witness == end;
        self.flights.push_back(Flight {
            brings: Progress { durable: end, witnessed: witness, closed: closes },
            waiters: taken.waiters,
            finished: false,
            start: taken.start,
            commits: self.pacer.start_write(now),
            began: now,
            overlaps: !self.flights.is_empty(),
        });
        (taken.frame, FrameHeader { start: taken.start, witness, closes })
    }

    /// Notes that a group has been written, whether or not all before it have.
    pub fn wrote(&mut self, number: usize, now: Duration, bytes: u64) {
        let flight = &self.flights[number - self.first_flight];
        self.pacer.wrote(now.saturating_sub(flight.began), flight.overlaps);
        self.last_write = self.last_write.max(now);
        self.stats.writes += 1;
        self.stats.overlapped_writes += u64::from(flight.overlaps);
        self.stats.written_bytes += bytes;
    }

    pub fn recycle(&mut self, buf: AlignedBuf) {
        self.spares.push(buf);
    }

    /// Makes the oldest flight durable, if it has finished (W1). Returns its number and waiters.
    pub fn retire_flight(&mut self, now: Duration) -> Option<(usize, Waiters)> {
        let flight = self.flights.pop_front_if(|flight| flight.finished)?;
        assert!(self.failure.is_none(), "W3: the durable LSN moves after a failure");
        assert_eq!(flight.start, self.achieved.durable, "W1: a gap lies before a durable group");
        assert!(flight.brings.witnessed >= self.achieved.witnessed, "J5: the witness moves back");
        self.first_flight += 1;
        self.achieved = flight.brings;
        self.released += flight.waiters.threads;
        self.pacer.release(now, flight.commits);
        self.stats.commits += u64::from(flight.commits);
        if let Some(size) = flight.commits.checked_ilog2() {
            self.stats.groups += 1;
            self.stats.group_sizes[size as usize] += 1;
        }
        Some((self.first_flight - 1, flight.waiters))
    }

    #[cold]
    pub fn refusal(&self) -> Error {
        match &self.failure {
            Some(cause) => Error::new(ErrorKind::Halted, format!("halted until reopened: {cause}")),
            None if !self.closing => {
                Error::new(ErrorKind::InvalidInput, "a follower's journal takes no records")
            }
            None => Error::new(ErrorKind::Closed, "the journal is closed"),
        }
    }
}
