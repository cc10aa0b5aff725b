//! Waiting for a message.
//!
//! Of the consumers that have found nothing, only the leader watches the table, and the rest wait
//! for the `leader` mutex. So a commit wakes one thread. When the leader finds a message it lets go
//! of the mutex, and the next leader looks for another.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use koda_kernel::{Database, Result, Table, Watch};
use parking_lot::{Mutex, MutexGuard};

/// The system's clock may be set forward during a wait for a delayed message.
const RECHECK_CLOCK: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct WaitQueue {
    leader: Mutex<()>,
    pub watch: Watch,
    /// Tasks have a leader of their own, with its own watch.
    pub leading_task: Arc<async_lock::Mutex<()>>,
}

impl WaitQueue {
    pub fn new(db: &Database, table: &Table) -> Result<Self> {
        Ok(Self { leader: Mutex::new(()), watch: db.watch(table)?, leading_task: Arc::default() })
    }

    pub fn waiter(&self, timeout: Duration) -> Waiter<'_> {
        Waiter { wait_queue: self, leader: None, deadline: Instant::now().checked_add(timeout) }
    }
}

/// One consumer's wait.
pub struct Waiter<'a> {
    wait_queue: &'a WaitQueue,
    leader: Option<MutexGuard<'a, ()>>,
    deadline: Option<Instant>,
}

impl Waiter<'_> {
    /// Call it after finding nothing. It returns when the queue is worth another look, or with
    /// `false` at the deadline.
    pub fn wait(&mut self, next_due: Option<SystemTime>) -> Result<bool> {
        let WaitQueue { leader, watch, .. } = self.wait_queue;
        let left = self
            .deadline
            .map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()));
        if left.is_zero() {
            return Ok(false);
        }
        if self.leader.is_none() {
            self.leader = self
                .deadline
                .map_or_else(|| Some(leader.lock()), |deadline| leader.try_lock_until(deadline));
            return Ok(true);
        }
        watch.wait_unlocked(left.min(time_until(next_due))).map(|_| true)
    }

    /// Stops leading, so that the next waiter watches the table.
    pub fn leave(&mut self) {
        self.leader = None;
    }
}

/// How long to sleep for a message that is due then.
pub fn time_until(next_due: Option<SystemTime>) -> Duration {
    let until = |due: SystemTime| due.duration_since(SystemTime::now()).unwrap_or_default();
    next_due.map_or(Duration::MAX, |due| until(due).min(RECHECK_CLOCK))
}
