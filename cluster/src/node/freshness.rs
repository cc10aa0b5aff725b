//! How up to date a member is known to be, and the readers that wait to know better.
//!
//! A *round* finds out what had been committed when it began, and ends once this member has applied
//! that. So it speaks for the moment of its start, by this member's own clock. No other clock, and no
//! lease, comes into it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::Notify;

use crate::base::host::{Host, stopped};

/// A reader gives up once the member has not been up to date for this long. That outlasts an
/// election, and spares a client the wait at a member that has long been cut off.
const OUT_OF_TOUCH: Duration = Duration::from_secs(5);
/// Even so it waits this long, since the process may only have been stopped.
const LEAST_PATIENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Round {
    number: u64,
    began: Duration,
}

struct Rounds {
    begun: u64,
    /// Before the first, it stands for the member's start.
    finished: Round,
    /// The highest number that a reader waits for.
    wanted: u64,
}

pub(super) struct Freshness {
    host: Arc<dyn Host>,
    rounds: Mutex<Rounds>,
    has_finished: Condvar,
    pub wants_round: Notify,
    /// When the last round to finish began, or else zero, and where the journal then ended. They are
    /// for readers that take no lock.
    as_of_nanos: AtomicU64,
    lsn: AtomicU64,
}

impl Freshness {
    pub fn new(host: Arc<dyn Host>) -> Self {
        let finished = Round { number: 0, began: host.uptime() };
        let rounds = Mutex::new(Rounds { begun: 0, finished, wanted: 0 });
        let (has_finished, wants_round, as_of_nanos, lsn) = Default::default();
        Self { host, rounds, has_finished, wants_round, as_of_nanos, lsn }
    }

    /// An LSN that takes in all that was committed over `staleness` ago, if it knows one.
    pub fn within(&self, staleness: Duration) -> Option<u64> {
        let as_of = Duration::from_nanos(self.as_of_nanos.load(SeqCst));
        let is_fresh = !as_of.is_zero() && self.host.uptime().saturating_sub(as_of) <= staleness;
        is_fresh.then(|| self.lsn.load(SeqCst))
    }

    /// Blocks until a round has finished that began after this call.
    pub fn await_round(&self, has_stopped: impl Fn() -> bool) -> Result<()> {
        let called = self.host.uptime();
        let mut rounds = self.rounds.lock();
        let number = rounds.begun + 1;
        if std::mem::replace(&mut rounds.wanted, number) < number {
            self.wants_round.notify_one();
        }
        loop {
            let has_stood_in = MutexGuard::unlocked(&mut rounds, || self.host.stand_in_for_sleep());
            if rounds.finished.number >= number {
                return Ok(());
            } else if has_stopped() {
                return Err(stopped());
            }
            let deadline = (rounds.finished.began + OUT_OF_TOUCH).max(called + LEAST_PATIENCE);
            let left = deadline.checked_sub(self.host.uptime()).ok_or_else(out_of_touch)?;
            if !has_stood_in {
                self.has_finished.wait_for(&mut rounds, left.min(LEAST_PATIENCE));
            }
        }
    }

    pub fn begin_round(&self) -> Round {
        let mut rounds = self.rounds.lock();
        rounds.begun += 1;
        Round { number: rounds.begun, began: self.host.uptime() }
    }

    /// Whether some reader has yet to get its round.
    pub fn is_awaited(&self) -> bool {
        let rounds = self.rounds.lock();
        rounds.wanted > rounds.finished.number
    }

    /// The kernel has all that `round` found, which ends at `lsn` or before.
    pub fn finish_round(&self, round: Round, lsn: u64) {
        // In this order, a reader never takes a new time with an old LSN.
        self.lsn.store(lsn, SeqCst);
        self.as_of_nanos.store(round.began.as_nanos() as u64, SeqCst);
        self.rounds.lock().finished = round;
        self.has_finished.notify_all();
    }
}

fn out_of_touch() -> Error {
    let message = "this member has not been known to be up to date for 5 s: it reaches no leader \
                   that a majority follows, or is far behind";
    Error::new(ErrorKind::NotLeader, message)
}
